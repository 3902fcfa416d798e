"""How pixels are asked for: the `PixelSource` contract, and its adapter for users' arrays.

Everything that supplies pixels inside the library is a `PixelSource`, and is read a window at a
time. `ArraySource` is the only code that looks at a user's array, and so the only code that knows
how numpy, dask, zarr and xarray differ.
"""

import bisect
import copy
import functools
import itertools
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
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
    """A rectangle of pixels. `bottom` and `right` lie just outside it."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def moved(self, rows: int, cols: int) -> "Window":
        return Window(self.top + rows, self.left + cols, self.bottom + rows, self.right + cols)

    def overlap(self, other: "Window") -> "Window | None":
        both = Window(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))
        return both if min(both.shape) > 0 else None


class Stamp(Protocol):
    """The state of a file when its facts were read."""

    def check(self) -> None:
        """Raises `InputError` if the file has changed since."""


class PixelSource(ABC):
    """A raster's pixels, read a window at a time.

    A subclass implements `read`, and overrides whatever else it can do better than the default.
    It must pickle, since a series sends parts of it to other processes, and it never changes.
    """

    masked: bool = False
    """Whether `read` may return masked arrays, whose masks are voids. Planning relies on this."""
    masks_every_void: bool = False
    """Whether a pixel that is not masked is valid, even if it equals the file's nodata."""
    reads_on_workers: bool = False
    """Whether any thread may read any window cheaply. If not, one thread reads from the top."""
    window_rows: int | None = None
    """How many whole rows it is best to ask for at once, if that matters."""
    markings: tuple[Any, ...] = ()
    """The security markings (`Marking` values) of the files that the pixels come from."""
    streamed: bool = False
    """Whether it only stands for rows that arrive later, so that it cannot be read."""
    persisted: bool = False
    """Whether it is a dask array whose chunks already live on a cluster."""

    def __init__(self, height: int, width: int, bands: int, dtype: DTypeLike) -> None:
        self.height, self.width, self.bands = height, width, bands
        self.dtype: np.dtype[Any] = np.dtype(dtype).newbyteorder("=")

    @abstractmethod
    def read(self, window: Window) -> Array:
        """The pixels of a window that lies inside the raster, as (rows, cols, bands).

        The array has `dtype`, in either byte order. The caller must not modify it.
        """

    def part(self, window: Window) -> "PixelSource":
        """A window as a source of its own. It reads nothing, and should pickle no other pixels."""
        return _Cropped(self, window)

    def chunk_ends(self) -> list[int]:
        """The row at which each row of chunks ends. Empty unless it is cheaper to read by those."""
        return []

    def stamps(self) -> Iterable[Stamp]:
        """Those of the files that it reads. The writer checks them after the last window."""
        return ()

    def numpy_array(self) -> Array | None:
        """All the pixels as (rows, cols, bands), if they are in memory or memory-mapped."""
        return None

    def standalone(self) -> "PixelSource":
        """The same pixels for a worker, with any dask graph cut down to the tasks that it needs."""
        return self

    def with_dask_scheduler(self, scheduler: str) -> "PixelSource":
        """The same pixels. If they are a dask array, this scheduler computes them."""
        return self


PixelsLike = Sliceable | Streamed | PixelSource
"""What a builder takes as pixels."""


class DerivedSource(PixelSource):
    """Base of sources that are made from one other, and inherit what is not said to differ."""

    def __init__(self, inner: PixelSource, shape: tuple[int, int] | None = None) -> None:
        super().__init__(*(shape or (inner.height, inner.width)), inner.bands, inner.dtype)
        self.inner = inner
        self.masked, self.masks_every_void = inner.masked, inner.masks_every_void
        self.reads_on_workers = inner.reads_on_workers
        self.markings = inner.markings

    def stamps(self) -> Iterable[Stamp]:
        return self.inner.stamps()


class _Cropped(DerivedSource):
    def __init__(self, inner: PixelSource, window: Window) -> None:
        super().__init__(inner, window.shape)
        self._window = window
        self.window_rows = inner.window_rows

    def read(self, window: Window) -> Array:
        return self.inner.read(window.moved(self._window.top, self._window.left))

    def chunk_ends(self) -> list[int]:
        ends = [end - self._window.top for end in self.inner.chunk_ends()]
        return [*(end for end in ends if 0 < end < self.height), self.height] if ends else []


def even_chunk_ends(height: int, chunk_rows: int) -> list[int]:
    """`PixelSource.chunk_ends` for chunks that all have the same height."""
    return [*range(chunk_rows, height, chunk_rows), height]


class ArraySource(PixelSource):
    """A user's array, in any band order. `as_pixel_source` checks one, and makes this."""

    def __init__(
        self, array: Any, bands_first: bool, shape: tuple[int, int, int], dtype: np.dtype[Any]
    ) -> None:
        super().__init__(*shape, dtype)
        self.array, self.bands_first = array, bands_first
        self.dask_scheduler: str | None = None
        self.is_dask = getattr(array, "__dask_graph__", lambda: None)() is not None
        self.streamed = isinstance(array, Streamed)
        if isinstance(array, np.ma.MaskedArray):
            self.masked = array.mask is not np.ma.nomask
        else:  # dask keeps an empty example of its chunks
            self.masked = isinstance(getattr(array, "_meta", None), np.ma.MaskedArray)
        self.file_stamps: tuple[Stamp, ...] = ()
        if isinstance(array, MarkedArray):
            self.markings, self.file_stamps = array._markings, array._stamps
        # A worker's thread may be half-way through importing it, and then there is no cluster.
        futures_of = getattr(sys.modules.get("distributed"), "futures_of", None)
        self.persisted = bool(self.is_dask and futures_of and futures_of(array))

    def read(self, window: Window) -> Array:
        block = self.array[self._key(window)]
        if not isinstance(block, np.ndarray):
            if self.is_dask:
                block = block.compute(scheduler=self.dask_scheduler)
            block = np.asanyarray(block)
        block = _bands_last(block, self.bands_first)
        promised = (*window.shape, self.bands)
        if block.shape != promised or block.dtype.newbyteorder("=") != self.dtype:
            raise InputError(
                f"A slice of the array came back as {block.dtype} {block.shape}, but its own type "
                f"and shape promise {self.dtype} {promised}; correct the array."
            )
        return block

    def part(self, window: Window) -> PixelSource:
        if not (isinstance(self.array, np.ndarray) or self.is_dask):  # slicing would read it
            return super().part(window)
        part = self._with_array(self.array[self._key(window)])
        part.height, part.width = window.shape
        return part

    def chunk_ends(self) -> list[int]:
        chunks = getattr(self.array, "chunks", None)
        if not isinstance(chunks, tuple) or len(chunks) != len(self.array.shape):
            return []
        rows = chunks[int(self.bands_first)]
        if not isinstance(rows, tuple):
            return even_chunk_ends(self.height, rows)
        return [*(end for end in itertools.accumulate(rows) if 0 < end < self.height), self.height]

    def stamps(self) -> Iterable[Stamp]:
        return self.file_stamps

    def numpy_array(self) -> Array | None:
        if not isinstance(self.array, np.ndarray):
            return None
        return _bands_last(self.array, self.bands_first)

    def standalone(self) -> PixelSource:
        if not self.is_dask or self.persisted:
            return self
        (optimised,) = sys.modules["dask"].optimize(self.array)
        return self._with_array(optimised).with_dask_scheduler("synchronous")

    def with_dask_scheduler(self, scheduler: str) -> PixelSource:
        if not self.is_dask or self.dask_scheduler == "synchronous":
            return self
        scheduled = copy.copy(self)
        scheduled.dask_scheduler = scheduler
        return scheduled

    def _with_array(self, array: Any) -> "ArraySource":
        other = copy.copy(self)
        other.array = array
        return other

    def _key(self, window: Window) -> tuple[slice, ...]:
        if len(self.array.shape) == 2:
            return window.slices
        return (slice(None), *window.slices) if self.bands_first else (*window.slices, slice(None))


class MarkedArray:
    """Base of the arrays that we hand to users, which remember their file's security markings."""

    _markings: tuple[Any, ...] = ()
    _stamps: tuple[Stamp, ...] = ()


def as_pixel_source(
    array: Any, what: str = "The raster", *, bands_first: bool = False, spot_swap: bool = False
) -> PixelSource:
    """Checks a user's array, and wraps it. `what` names it in errors.

    With `spot_swap`, a shape that looks as if the bands were at the other end is refused.
    """
    if isinstance(array, PixelSource):
        return array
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
    return ArraySource(array, bands_first, (height, width, bands), dtype)


class RawRows(PixelSource):
    """Uncompressed rows in someone else's file.

    `runs` has the offset of each run of whole rows, and how many rows it holds.
    """

    def __init__(
        self,
        path: Path,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        runs: tuple[tuple[int, int], ...],
    ) -> None:
        super().__init__(shape[0], shape[1], shape[2] if len(shape) == 3 else 1, dtype)
        self.path, self._stored_dtype, self._runs = path, dtype, runs

    def read(self, window: Window) -> Array:
        top, bottom = window.top, window.bottom
        block = np.empty((bottom - top, self.width, self.bands), self._stored_dtype)
        first = 0
        with self.path.open("rb") as file:
            for offset, count in self._runs:
                start, end = max(top, first), min(bottom, first + count)
                if start < end:
                    part = block[start - top : end - top].reshape(-1).view(np.uint8)
                    file.seek(offset + (start - first) * block.strides[0])
                    if file.readinto(part.data) != part.size:
                        raise InputError(f"{self.path} ends before row {end}; get a whole copy.")
                first += count
        return block[:, window.left : window.right]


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
