"""Reads windows of a GDAL dataset from many threads.

A GDAL dataset serves one thread at a time, so a file is opened once for each lane, and threads
borrow a lane's dataset. A pool keeps the idle ones of a conversion, up to a limit.
"""

import contextlib
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._pixels.nodata import find_nodata
from .._pixels.pipeline import default_workers
from .._pixels.segments import WINDOW_BYTES, split_window
from .._pixels.source import Array, PixelSource, Stamp, Window
from .gdal_library import (
    GdalOptions,
    gdal_settings,
    open_dataset,
    reading_settings,
    shown_name,
)

Lane = tuple[str, int]
"""A file's name, and which of its datasets is meant."""
_MOST_IDLE = 64
_LENT = threading.Lock()  # a caller's dataset may serve several builders at once


class DatasetPool:
    """The datasets of one conversion that no thread is reading. The least recent is closed.

    `options` are the caller's GDAL options, under which every one of them is opened and read.
    """

    def __init__(self, options: GdalOptions) -> None:
        self._idle: list[tuple[Lane, Any]] = []
        self._lock = threading.Lock()
        self._turns: dict[Lane, threading.Lock] = {}
        self.options = options

    def __reduce__(self) -> tuple[Any, ...]:
        return DatasetPool, (self.options,)

    def turn(self, lane: Lane) -> threading.Lock:
        return self._turns.setdefault(lane, threading.Lock())

    def take(self, lane: Lane) -> Any:
        with self._lock:
            for index in reversed(range(len(self._idle))):
                if self._idle[index][0] == lane:
                    return self._idle.pop(index)[1]
        return None

    def give(self, lane: Lane, dataset: Any) -> None:
        with self._lock:
            self._idle.append((lane, dataset))
        self.close(keeping=_MOST_IDLE)

    def close(self, keeping: int = 0) -> None:
        with self._lock:
            count = max(0, len(self._idle) - keeping)
            closing, self._idle = self._idle[:count], self._idle[count:]
        for _, dataset in closing:
            dataset.close()


class DatasetHandles:
    """Lends the datasets of one file. A dataset that is `lent` by the caller serves while open."""

    def __init__(self, name: str, dataset: Any, pool: DatasetPool, *, lent: bool) -> None:
        self.name, self._pool, self._fingerprint = name, pool, _fingerprint(dataset)
        self.lent = lent
        self._lent: Any = dataset if lent else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lent": None}

    def busy(self, number: int) -> bool:
        return self._pool.turn((self.name, number)).locked()

    @contextlib.contextmanager
    def borrowed(self, number: int = 0) -> Iterator[Any]:
        if self._lent is not None and not self._lent.closed:
            with _LENT, reading_settings(self.name, self._pool.options):
                yield self._lent
            return
        with self._pool.turn(lane := (self.name, number)):
            dataset = self._pool.take(lane) or self._reopen()
            try:
                with reading_settings(self.name, self._pool.options):
                    yield dataset
            finally:
                self._pool.give(lane, dataset)

    def _reopen(self) -> Any:
        with gdal_settings(self.name, self._pool.options), contextlib.suppress(InputError):
            dataset = open_dataset(self.name)
            if _fingerprint(dataset) == self._fingerprint:
                return dataset
            dataset.close()
        raise InputError(
            f"{shown_name(self.name)} cannot be opened again as the raster that was first read; "
            "keep it in place, open and unchanged until the write is done."
        )


def _fingerprint(dataset: Any) -> tuple[Any, ...]:
    """Enough of a dataset to tell that it opens again as it did before."""
    voids = repr(dataset.nodatavals), dataset.mask_flag_enums
    return dataset.shape, dataset.dtypes, tuple(dataset.transform), voids


# These decode from the start of the file, so a second reader would repeat the first one's work.
_SEQUENTIAL_DRIVERS = {"AAIGrid", "BIGGIF", "GIF", "GRIB", "JPEG", "PNG", "WEBP", "XYZ"}
_SEQUENTIAL_FILES = ("/vsizip/", "/vsigzip/", "/vsitar/")
_LARGEST_BLOCK = 2**22  # pixels
_PATCH = (512, 1024)  # rows and columns, made whole blocks
_RUN_BYTES = 4 * WINDOW_BYTES  # of whole rows; each call of rasterio has its cost


class BandVoids(NamedTuple):
    """How one band marks its voids."""

    values: tuple[float, ...]
    has_mask: bool
    asks_gdal: bool
    """Whether GDAL's mask of the band says more than `values` do."""


class DatasetPixels(PixelSource):
    """Some bands of a GDAL dataset, each masked where it is void, or all at once if `colour`."""

    def __init__(
        self,
        handles: DatasetHandles,
        dataset: Any,
        bands: Sequence[int],
        voids: Sequence[BandVoids],
        stamps: Sequence[Stamp],
        colour: bool = False,
    ) -> None:
        self._handles, self._bands, self._voids = handles, list(bands), voids
        self._stamps, self._colour = stamps, colour
        types = {dataset.dtypes[band - 1] for band in bands}
        self._one_type = len(types) == 1
        super().__init__(dataset.height, dataset.width, len(bands), np.result_type(*types))
        self.masked = self.dtype.kind == "f" or any(v.values or v.asks_gdal for v in voids)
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

    def stamps(self) -> Iterable[Stamp]:
        return self._stamps

    def read(self, window: Window) -> Array:
        block = np.empty((len(self._bands), *window.shape), self.dtype)
        void = np.empty(block.shape, bool) if self.masked else None
        waiting = self._by_lane(window)
        while waiting:
            lane = min(waiting, key=self._handles.busy)
            with self._handles.borrowed(lane) as dataset:
                for part in waiting.pop(lane):
                    into = (slice(None), *part.moved(-window.top, -window.left).slices)
                    self._read(dataset, part, block[into], None if void is None else void[into])
        pixels = block.transpose(1, 2, 0)
        if void is None:
            return pixels
        if self._colour:
            void[:] = void[0] & void[1] & void[2]
        return np.ma.MaskedArray(pixels, void.transpose(1, 2, 0) if void.any() else np.ma.nomask)

    def _by_lane(self, window: Window) -> dict[int, list[Window]]:
        """Each dataset has its own cache, so a patch is always read from the same one.

        Threads whose windows share blocks then share the decoding, and do not each repeat it.
        """
        (rows, cols), lanes = self._patch, defaultdict(list)
        around = window._replace(top=window.top // rows * rows, left=window.left // cols * cols)
        for patch in split_window(around, self._patch):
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
                    void[index] = find_nodata(plane, voids.values)
                    if voids.asks_gdal:
                        void[index] |= dataset.read_masks(band, window=window) == 0
        except OSError as error:
            raise InputError(
                f"{shown_name(self._handles.name)} cannot be read at rows {part.top} to "
                f"{part.bottom} ({error.__cause__ or error}); get a sound copy of it."
            ) from error
