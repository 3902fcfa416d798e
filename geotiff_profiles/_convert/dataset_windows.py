"""Reads windows of a GDAL dataset, each band masked where it is void."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._pixels.pipeline import default_workers
from .._pixels.segments import WINDOW_BYTES, windows
from .._pixels.source import Array, Window
from .handles import Handles
from .virtual_files import shown_name
from .voids import found_in

# These decode from the start of the file, so a second reader would repeat the first one's work.
_SEQUENTIAL_DRIVERS = {"AAIGrid", "BIGGIF", "GIF", "GRIB", "JPEG", "PNG", "WEBP", "XYZ"}
_SEQUENTIAL_FILES = ("/vsizip/", "/vsigzip/", "/vsitar/")
_LARGEST_BLOCK = 2**22  # pixels
_PATCH = (512, 1024)  # rows and columns, made whole blocks
_RUN_BYTES = 4 * WINDOW_BYTES  # of whole rows; each call of rasterio has its cost


class BandVoids(NamedTuple):
    values: tuple[float, ...]
    has_mask: bool
    asks_gdal: bool
    """Whether GDAL's mask of the band says more than `values` do."""


class DatasetWindows:
    """The bands come first."""

    def __init__(
        self, handles: Handles, dataset: Any, bands: Sequence[int], voids: Sequence[BandVoids]
    ) -> None:
        self._handles, self._bands, self._voids = handles, list(bands), voids
        types = {dataset.dtypes[band - 1] for band in bands}
        self._one_type = len(types) == 1
        self.shape, self.dtype = (len(bands), *dataset.shape), np.result_type(*types)
        self._has_voids = self.dtype.kind == "f" or any(v.values or v.asks_gdal for v in voids)
        if self._has_voids:
            self._meta = np.ma.MaskedArray([])  # how a lazy array says that it brings its own voids
        rows, cols = dataset.block_shapes[0]
        sequential = dataset.driver in _SEQUENTIAL_DRIVERS or any(
            name.startswith(_SEQUENTIAL_FILES) for name in dataset.files[:1]
        )
        self.reads_on_workers = not sequential and rows * cols <= _LARGEST_BLOCK
        self._lanes, self._patch = 1, dataset.shape
        if self.reads_on_workers and not handles.lent:
            row_bytes = dataset.width * len(bands) * self.dtype.itemsize
            down = _RUN_BYTES // row_bytes if cols >= dataset.width else _PATCH[0]
            self._patch = max(1, down // rows) * rows, max(1, _PATCH[1] // cols) * cols
            self._lanes = default_workers()
            self.window_rows = min(self._patch[0], max(1, _RUN_BYTES // row_bytes))

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        window = Window.of(key[1:])
        block = np.empty((len(self._bands), *window.shape), self.dtype)
        void = np.empty(block.shape, bool) if self._has_voids else None
        waiting = self._by_lane(window)
        while waiting:
            lane = min(waiting, key=self._handles.busy)
            with self._handles.borrowed(lane) as dataset:
                for part in waiting.pop(lane):
                    into = (slice(None), *part.moved(-window.top, -window.left).slices)
                    self._read(dataset, part, block[into], None if void is None else void[into])
        if void is None:
            return block
        return np.ma.MaskedArray(block, void if void.any() else np.ma.nomask)

    def _by_lane(self, window: Window) -> dict[int, list[Window]]:
        """Each dataset has its own cache, so a patch is always read from the same one.

        Threads whose windows share blocks then share the decoding, and do not each repeat it.
        """
        (rows, cols), lanes = self._patch, defaultdict(list)
        around = window._replace(top=window.top // rows * rows, left=window.left // cols * cols)
        for patch in windows(around, self._patch):
            if part := patch.overlap(window):
                lanes[(patch.top // rows + patch.left // cols) % self._lanes].append(part)
        return lanes

    def _read(self, dataset: Any, part: Window, block: Array, void: Array | None) -> None:
        window = (part.top, part.bottom), (part.left, part.right)
        try:
            if self._one_type:
                dataset.read(self._bands, window=window, out=block)
            for index, (band, voids) in enumerate(zip(self._bands, self._voids, strict=True)):
                plane = block[index]
                if not self._one_type:
                    block[index] = plane = dataset.read(band, window=window)
                if void is not None:
                    void[index] = found_in(plane, voids.values)
                    if voids.asks_gdal:
                        void[index] |= dataset.read_masks(band, window=window) == 0
        except OSError as error:
            raise InputError(
                f"{shown_name(self._handles.name)} cannot be read at rows {part.top} to "
                f"{part.bottom} ({error.__cause__ or error}); get a sound copy of it."
            ) from error
