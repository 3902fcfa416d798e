"""Reads windows of a GDAL dataset, each band masked where it is void."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._pixels.source import Array
from .handles import Handles
from .virtual_files import shown_name
from .voids import found_in

# These decode from the start of the file, so a second reader would repeat the first one's work.
_SEQUENTIAL_DRIVERS = {"AAIGrid", "BIGGIF", "GIF", "GRIB", "JPEG", "PNG", "WEBP", "XYZ"}
_SEQUENTIAL_FILES = ("/vsizip/", "/vsigzip/", "/vsitar/")
_LARGEST_BLOCK = 2**22  # pixels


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

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        window = tuple((side.start, side.stop) for side in key[1:])
        try:
            with self._handles.borrowed() as dataset:
                return self._read(dataset, window)
        except OSError as error:
            raise InputError(
                f"{shown_name(self._handles.name)} cannot be read at rows {window[0][0]} to "
                f"{window[0][1]} ({error.__cause__ or error}); get a sound copy of it."
            ) from error

    def _read(self, dataset: Any, window: Any) -> Array:
        block: Array
        if self._one_type:
            planes = block = dataset.read(self._bands, window=window)
        else:
            planes = [dataset.read(band, window=window) for band in self._bands]
            block = np.stack(planes)
        if not self._has_voids:
            return block
        void = np.empty(block.shape, bool)
        for index, (band, voids) in enumerate(zip(self._bands, self._voids, strict=True)):
            void[index] = found_in(planes[index], voids.values)
            if voids.asks_gdal:
                void[index] |= dataset.read_masks(band, window=window) == 0
        return np.ma.MaskedArray(block, void if void.any() else np.ma.nomask)
