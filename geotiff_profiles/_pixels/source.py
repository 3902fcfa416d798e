"""Pixels as users hold them, read a window at a time."""

import bisect
import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._arguments import check_int
from .._errors import InputError

Array = NDArray[Any]
_MOST_BANDS = 9  # that any profile holds; only used to spot swapped axes


class Sliceable(Protocol):
    """An ndarray, a memmap, or a dask, zarr, h5py or xarray array."""

    @property
    def shape(self) -> tuple[Any, ...]: ...
    @property
    def dtype(self) -> Any: ...
    def __getitem__(self, key: Any, /) -> Any: ...


@dataclass(frozen=True, init=False)
class Streamed:
    """Stands for pixels, or a mask, whose rows arrive later through `write_rows`."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike = bool) -> None:
        try:
            sizes, kind = tuple(shape), np.dtype(dtype)
        except (TypeError, ValueError):
            raise InputError(
                f"Streamed({shape!r}, {dtype!r}) needs a shape such as (rows, cols) "
                "and a numpy type such as 'uint8'."
            ) from None
        object.__setattr__(self, "shape", sizes)
        object.__setattr__(self, "dtype", kind)


class Window(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @classmethod
    def of(cls, key: tuple[slice, ...]) -> "Window":
        """The inverse of `slices`."""
        return cls(key[0].start, key[1].start, key[0].stop, key[1].stop)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def moved(self, rows: int, cols: int) -> "Window":
        return Window(self.top + rows, self.left + cols, self.bottom + rows, self.right + cols)

    def overlap(self, other: "Window") -> "Window | None":
        both = Window(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))
        return both if min(both.shape) > 0 else None


@dataclass(frozen=True, eq=False)
class PixelSource:
    """An array of any band order, seen as (rows, cols, bands)."""

    array: Any
    bands_first: bool
    height: int
    width: int
    bands: int
    dtype: np.dtype[Any]
    """Of one sample, in this machine's byte order."""
    origin: tuple[int, int] = (0, 0)
    scheduler: str | None = None
    """For a dask array; None leaves the choice to dask."""

    @classmethod
    def of(
        cls, array: Any, what: str, *, bands_first: bool = False, spot_swap: bool = True
    ) -> "PixelSource":
        shape, dtype = _shape_and_type(array, what)
        bands_first = bands_first and len(shape) == 3
        if dtype.names:  # one field a band, as sarkit gives RGB
            types = {dtype[name] for name in dtype.names}
            if len(types) != 1 or len(shape) != 2:
                raise InputError(
                    f"{what} has fields {dtype} and shape {shape}; a structured array needs two "
                    "dimensions and fields of one type."
                )
            shape, dtype = (*shape, len(dtype.names)), types.pop()
        if dtype.kind not in "buif":
            fix = "take its magnitude" if dtype.kind == "c" else "convert it to numbers"
            raise InputError(f"{what} has type {dtype}, which is not a real number; {fix} first.")
        height, width, bands = (*shape[1:], shape[0]) if bands_first else (*shape, 1)[:3]
        other_end = width if bands_first else height
        swapped = min(bands, shape[1]) > _MOST_BANDS >= other_end
        if (swapped and spot_swap) or bands > 2**16 - 1:
            other = "last" if bands_first else "first"
            raise InputError(
                f"{what} has shape {shape}, which would be {bands} bands; "
                f"if the bands come {other}, pass bands='{other}'."
            )
        return cls(array, bands_first, height, width, bands, dtype.newbyteorder("="))

    @property
    def streamed(self) -> bool:
        return isinstance(self.array, Streamed)

    @property
    def masked(self) -> bool:
        """Whether the array brings its own voids, known without reading it."""
        if isinstance(self.array, np.ma.MaskedArray):
            return self.array.mask is not np.ma.nomask
        return isinstance(getattr(self.array, "_meta", None), np.ma.MaskedArray)  # as dask has it

    @property
    def is_dask(self) -> bool:
        return getattr(self.array, "__dask_graph__", lambda: None)() is not None

    @property
    def reads_on_workers(self) -> bool:
        """Whether the array says that any window of it is cheap to read, from any thread."""
        return getattr(self.array, "reads_on_workers", False) is True

    def read(self, window: Window) -> Array:
        block = self.array[self._key(window)]
        if not isinstance(block, np.ndarray):
            if self.is_dask:
                block = block.compute(scheduler=self.scheduler)
            block = np.asanyarray(block)
        block = _bands_last(block, self.bands_first)
        if block.shape != (*window.shape, self.bands) or (
            block.dtype.newbyteorder("=") != self.dtype
        ):
            raise InputError(
                f"A slice of the array came back as {block.dtype} {block.shape}, but its own type "
                f"and shape promise {self.dtype} {(*window.shape, self.bands)}; mend the array."
            )
        return block

    def part(self, window: Window) -> "PixelSource":
        """A window as a source of its own, reading nothing and pickling no other pixels."""
        height, width = window.shape
        if hasattr(self.array, "cut_to"):  # a mosaic, which can leave out whole members
            return replace(self, array=self.array.cut_to(window), height=height, width=width)
        if isinstance(self.array, np.ndarray) or self.is_dask:
            return replace(self, array=self.array[self._key(window)], height=height, width=width)
        return replace(self, origin=window.moved(*self.origin)[:2], height=height, width=width)

    def chunk_ends(self) -> list[int]:
        """The row at which each row of chunks ends; empty unless the array is chunked."""
        chunks = getattr(self.array, "chunks", None)
        if not isinstance(chunks, tuple) or len(chunks) != len(self.array.shape):
            return []
        rows, first = chunks[int(self.bands_first)], self.origin[0]
        if isinstance(rows, tuple):
            ends = [end - first for end in itertools.accumulate(rows)]
        else:
            ends = list(range(rows - first % rows, self.height, rows))
        return [*(end for end in ends if 0 < end < self.height), self.height]

    def _key(self, window: Window) -> tuple[slice, ...]:
        slices = window.moved(*self.origin).slices
        if len(self.array.shape) == 2:
            return slices
        return (slice(None), *slices) if self.bands_first else (*slices, slice(None))


class WindowReader:
    """Serves windows from the top down, fetching each chunk of a chunked source once."""

    def __init__(self, source: PixelSource) -> None:
        self._source = source
        self._ends = source.chunk_ends()
        self._slabs: list[tuple[int, Array]] = []
        self._fetched = 0

    def read(self, window: Window) -> Array:
        if not self._ends:
            return self._source.read(window)
        if self._fetched < window.bottom:
            self._fetch(window)
        parts = [
            slab[max(window.top - top, 0) : window.bottom - top, window.left : window.right]
            for top, slab in self._slabs
            if top < window.bottom and top + len(slab) > window.top
        ]
        return join_rows(parts)  # a copy, so that queued work keeps no slab alive

    def for_worker(self, window: Window) -> Callable[[], Array]:
        """Leaves the reading to whoever calls the result, if the source allows; else reads now."""
        if self._source.reads_on_workers:
            return functools.partial(self._source.read, window)
        block = self.read(window)
        return lambda: block

    def _fetch(self, window: Window) -> None:
        self._slabs = [
            (max(top, window.top), slab[max(window.top - top, 0) :].copy())
            for top, slab in self._slabs
            if top + len(slab) > window.top
        ]
        end = self._ends[bisect.bisect_left(self._ends, window.bottom)]
        slab = self._source.read(Window(self._fetched, 0, end, self._source.width))
        self._slabs.append((self._fetched, slab))
        self._fetched = end


def join_rows(parts: list[Array]) -> Array:
    """A new array of the parts one under another, masked if any part is."""
    if any(isinstance(part, np.ma.MaskedArray) for part in parts):
        values = np.concatenate([np.ma.getdata(part) for part in parts])
        return np.ma.MaskedArray(values, np.concatenate([np.ma.getmaskarray(p) for p in parts]))
    return np.concatenate(parts)


def _shape_and_type(array: Any, what: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
    try:
        shape, dtype = tuple(array.shape), np.dtype(array.dtype)
        sliceable = isinstance(array, Streamed) or hasattr(array, "__getitem__")
    except (AttributeError, TypeError):
        sliceable = False
    if not sliceable:
        raise InputError(
            f"{what} is a {type(array).__name__}; give an array with shape, dtype and slicing, "
            "such as numpy.asarray(...) returns."
        )
    if len(shape) not in (2, 3):
        raise InputError(f"{what} has shape {shape}; give (rows, cols) or (rows, cols, bands).")
    if 0 in shape:
        raise InputError(f"{what} is empty, with shape {shape}; give at least one pixel.")
    return tuple(check_int(f"A size of {what}", size) for size in shape), dtype


def _bands_last(block: Array, bands_first: bool) -> Array:
    if block.dtype.names:
        from numpy.lib.recfunctions import structured_to_unstructured  # slow to import

        plain: Array = structured_to_unstructured(np.asarray(block))
        if isinstance(block, np.ma.MaskedArray):
            void: Array = np.ma.getmaskarray(block)
            return np.ma.MaskedArray(plain, structured_to_unstructured(void))
        return plain
    if not isinstance(block, np.ma.MaskedArray):
        block = np.asarray(block)  # sheds memmap and matrix
    if block.ndim == 2:
        return block[:, :, np.newaxis]
    return block.transpose(1, 2, 0) if bands_first and block.ndim == 3 else block


@dataclass(frozen=True)
class RawRows:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    runs: tuple[tuple[int, int], ...]
    """The offset of each run of whole rows, and how many it has."""

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        top, bottom, _ = key[0].indices(self.shape[0])
        block = np.empty((bottom - top, *self.shape[1:]), self.dtype)
        first = 0
        with self.path.open("rb") as file:
            for offset, count in self.runs:
                start, end = max(top, first), min(bottom, first + count)
                if start < end:
                    part = block[start - top : end - top].reshape(-1).view(np.uint8)
                    file.seek(offset + (start - first) * block.strides[0])
                    if file.readinto(part.data) != part.size:
                        raise InputError(f"{self.path} ends before row {end}; get a whole copy.")
                first += count
        return block[(slice(None), *key[1:])]
