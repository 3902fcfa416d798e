"""Arrays that are sliced as numpy's are, and read only the window that a slice needs.

`LazyArray` turns any index into ranges of rows, columns and bands. `StoredPixels` reads those from
a file's strips or tiles, and `DerivedBand` computes them from other lazy arrays.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .._errors import InputError
from .._tiff.parse import ByteReader
from .decoding import DecodeError, SegmentReader
from .pipeline import default_workers
from .source import Array, MarkedArray

_CACHE_BYTES = 16 * 2**20
_WORTH_THREADS = 2**21  # bytes to decode


class LazyArray(MarkedArray):
    """An array of (rows, cols) or (rows, cols, bands) that is read only when it is sliced.

    A slice is a numpy array. `array[:]` or `numpy.asarray(array)` reads all of it.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None = None
    """The size of the pieces that are decoded whole, if there are such."""
    _stored_as: tuple[float, float, float | None] | None = None
    """The scale, offset and nodata of a file's own values, where it states them."""

    @property
    def _stored_nodata(self) -> float | None:
        return None if self._stored_as is None else self._stored_as[2]

    def _check_scaling(self, scaling: tuple[float, float]) -> None:
        """Refuses to serve as heights under another scale and offset than the file's own."""
        if self._stored_as is None:
            return
        scale, offset, _ = self._stored_as
        if (scale, offset) != (1, 0) and not np.allclose(scaling, (scale, offset), 1e-9, 0):
            raise InputError(
                f"These are a file's stored values: metres are value × {scale!r} + {offset!r}; "
                "give that z_scale and z_offset without store_as, or give the file's .heights."
            )

    def _read(self, rows: range, cols: range, bands: range) -> Array:
        """Reads a new array of three dimensions. The ranges ascend, and are not empty."""
        raise NotImplementedError

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<LazyArray {' × '.join(map(str, self.shape))} {self.dtype}>"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __getitem__(self, key: Any) -> Any:
        parts = self._expand_index(key)
        spans: list[range] = []
        block_index: list[Any] = []
        for part in parts:
            if part is None:
                block_index.append(part)
                continue
            span, within = _span(part, self.shape[len(spans)])
            spans.append(span)
            block_index.append(within)
        rows, cols, bands = (*spans, range(1))[:3]
        if not (rows and cols and bands):
            return np.empty([len(span) for span in spans], self.dtype)[tuple(block_index)]
        block = self._read(rows, cols, bands)
        return (block if self.ndim == 3 else block[:, :, 0])[tuple(block_index)]

    def _expand_index(self, key: Any) -> list[Any]:
        """Gives an index one part for each axis, by filling in for an ellipsis or missing axes."""
        parts = list(key) if isinstance(key, tuple) else [key]
        indexed_axes = sum(part is not None and part is not Ellipsis for part in parts)
        ellipses = [number for number, part in enumerate(parts) if part is Ellipsis]
        if indexed_axes > self.ndim or len(ellipses) > 1:
            raise IndexError(f"too many indices for an array of shape {self.shape}")
        start = ellipses[0] if ellipses else len(parts)
        parts[start : start + 1] = [slice(None)] * (self.ndim - indexed_axes)
        return parts


class DerivedBand(LazyArray):
    """One band, computed from windows of others. `function` takes each with all its bands."""

    def __init__(self, function: Callable[..., Array], *arrays: LazyArray) -> None:
        self._function, self._arrays, first = function, arrays, arrays[0]
        probes = [np.zeros((1, 1, _band_count(array)), array.dtype) for array in arrays]
        self.shape, self.dtype = first.shape[:2], function(*probes).dtype
        self.chunks = None if first.chunks is None else first.chunks[:2]

    def _read(self, rows: range, cols: range, bands: range) -> Array:
        blocks = [array._read(rows, cols, range(_band_count(array))) for array in self._arrays]
        return self._function(*blocks)[:, :, np.newaxis]


def _band_count(array: LazyArray) -> int:
    return array.shape[2] if array.ndim == 3 else 1


def _span(part: Any, size: int) -> tuple[range, Any]:
    """What to read along an axis, and the index that then gives `part`."""
    if isinstance(part, slice):
        span = range(size)[part]
        return (span, slice(None)) if span.step > 0 else (span[::-1], slice(None, None, -1))
    picked = np.asarray(part)
    if picked.dtype == bool and picked.shape == (size,):
        picked = np.flatnonzero(picked)
    if picked.dtype.kind not in "iu":
        raise IndexError(
            f"{part!r:.60} cannot index a lazy array; give slices or whole numbers, or read the "
            "array first, with array[:]."
        )
    if not picked.size:
        return range(0), picked
    if not -size <= picked.min() <= picked.max() < size:
        raise IndexError(f"index {part!r:.60} is out of bounds for an axis of size {size}")
    picked = picked.astype(np.intp) % size
    low = int(picked.min())
    return range(low, picked.max() + 1), picked - low if picked.ndim else 0


def new_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    try:
        return np.empty(shape, dtype)
    except (MemoryError, ValueError):
        raise InputError(
            f"{' × '.join(map(str, shape))} samples do not fit in memory; read a smaller slice."
        ) from None


def split_range(span: range, start: int, end: int) -> tuple[slice, slice]:
    """Finds the members of `span` that lie from `start` up to `end`.

    Returns two slices: their places in `span`, and their distances from `start`.
    """
    first, last = (len(range(span.start, min(edge, span.stop), span.step)) for edge in (start, end))
    part = span[first:last]
    return slice(first, last), slice(part.start - start, part.stop - start, span.step)


class StoredPixels(LazyArray):
    """The pixels of one IFD, decoded as they are asked for. Threads may share it.

    `reading` opens the file for each slice; without it, the reader in `segments` is used. A damaged
    segment raises the error that `damaged` makes from a description of the fault.
    """

    def __init__(
        self,
        segments: SegmentReader,
        reading: Callable[[], AbstractContextManager[ByteReader]] | None = None,
        damaged: Callable[[str], Exception] = DecodeError,
        *,
        band_axis: bool = True,
    ) -> None:
        self._segments, self._reading, self._damaged = segments, reading, damaged
        layout = self._layout = segments.layout
        axes = 3 if band_axis or layout.samples > 1 else 2
        self.shape = (layout.height, layout.width, layout.samples)[:axes]
        self.dtype = segments.dtype.newbyteorder("=")
        if not segments.raw:
            sides = (layout.segment_height, layout.segment_width, layout.samples)
            self.chunks = tuple(map(min, sides, self.shape))
        self._recent = _SegmentCache()

    def _read(self, rows: range, cols: range, bands: range) -> Array:
        if self._reading is None:
            return self._read_segments(self._segments, rows, cols, bands)
        with self._reading() as reader:
            return self._read_segments(self._segments.through(reader), rows, cols, bands)

    def _read_segments(
        self, segments: SegmentReader, rows: range, cols: range, bands: range
    ) -> Array:
        layout = self._layout
        out = new_array((len(rows), len(cols), len(bands)), self.dtype)
        touched = [
            plane * layout.per_plane + down * layout.across + across
            for plane, down, across in itertools.product(
                bands if layout.planar else [0],
                _segments_touched(rows, layout.segment_height),
                _segments_touched(cols, layout.segment_width),
            )
        ]
        fill = functools.partial(self._copy_segments, segments, out, (rows, cols, bands))
        work = 0 if segments.raw else len(touched) * layout.segment_height * layout.row_bytes
        workers = min(default_workers(), len(touched)) if work > _WORTH_THREADS else 1
        if workers == 1:
            fill(touched)
        else:
            with ThreadPoolExecutor(workers, "geotiff-profiles") as pool:
                list(pool.map(fill, [touched[start::workers] for start in range(workers)]))
        return out

    def _copy_segments(
        self, segments: SegmentReader, out: Array, spans: tuple[range, ...], indices: Sequence[int]
    ) -> None:
        layout, (rows, cols, bands) = self._layout, spans
        for index in indices:
            plane, top, left = layout.place(index)
            to_cols, from_cols = split_range(cols, left, left + layout.segment_width)
            to_bands, from_bands = split_range(bands, plane, plane + layout.segment_samples)
            try:
                for first, block in self._blocks(segments, index, rows, top):
                    to_rows, from_rows = split_range(rows, top + first, top + first + len(block))
                    out[to_rows, to_cols, to_bands] = block[from_rows, from_cols, from_bands]
            except DecodeError as error:
                fault = f"{layout.noun.title()} {index} does not decode: {error}"
                raise self._damaged(fault) from error

    def _blocks(
        self, segments: SegmentReader, index: int, rows: range, top: int
    ) -> Iterator[tuple[int, Array]]:
        if segments.raw:
            yield from segments.blocks(index, max(0, rows[0] - top), rows[-1] + 1 - top)
            return
        block = self._recent.get(index)
        if block is None:
            ((_, block),) = segments.blocks(index)
            self._recent.put(index, block)
        yield 0, block


def _segments_touched(span: range, side: int) -> Sequence[int]:
    """The numbers of the segments, each `side` long, in which the members of `span` lie."""
    if span.step > side:
        return [position // side for position in span]
    return range(span[0] // side, span[-1] // side + 1)


class _SegmentCache:
    """The segments last decoded, so that reading by small windows does not decode them again."""

    def __init__(self) -> None:
        self._blocks: dict[int, Array] = {}
        self._bytes, self._lock = 0, threading.Lock()
        self.get = self._blocks.get

    def __reduce__(self) -> tuple[Any, ...]:
        return _SegmentCache, ()

    def put(self, index: int, block: Array) -> None:
        with self._lock:
            if self._blocks.setdefault(index, block) is block:
                self._bytes += block.nbytes
            while self._bytes > _CACHE_BYTES and len(self._blocks) > 1:
                self._bytes -= self._blocks.pop(next(iter(self._blocks))).nbytes
