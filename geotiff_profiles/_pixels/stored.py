"""The pixels of an IFD as a lazy array, which decodes only the segments that a slice touches."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import Any

from .._tiff.parse import Reader
from .decode import DecodeError, SegmentReader
from .lazy import LazyArray, new_array, within
from .pipeline import default_workers
from .source import Array

_CACHE_BYTES = 16 * 2**20
_WORTH_THREADS = 2**21  # bytes to decode


class StoredPixels(LazyArray):
    """Safe under threads. `reading` opens the file for one slice; else the segments' own serves.

    A damaged segment raises what `damaged` makes of the fault, or else `DecodeError`.
    """

    def __init__(
        self,
        segments: SegmentReader,
        reading: Callable[[], AbstractContextManager[Reader]] | None = None,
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
        self._recent = _Recent()

    def _read(self, rows: range, cols: range, bands: range) -> Array:
        if self._reading is None:
            return self._filled(self._segments, rows, cols, bands)
        with self._reading() as reader:
            return self._filled(self._segments.through(reader), rows, cols, bands)

    def _filled(self, segments: SegmentReader, rows: range, cols: range, bands: range) -> Array:
        layout = self._layout
        out = new_array((len(rows), len(cols), len(bands)), self.dtype)
        touched = [
            plane * layout.per_plane + down * layout.across + across
            for plane, down, across in itertools.product(
                bands if layout.planar else [0],
                _touched(rows, layout.segment_height),
                _touched(cols, layout.segment_width),
            )
        ]
        fill = functools.partial(self._fill, segments, out, (rows, cols, bands))
        work = 0 if segments.raw else len(touched) * layout.segment_height * layout.row_bytes
        workers = min(default_workers(), len(touched)) if work > _WORTH_THREADS else 1
        if workers == 1:
            fill(touched)
        else:
            with ThreadPoolExecutor(workers, "geotiff-profiles") as pool:
                list(pool.map(fill, [touched[start::workers] for start in range(workers)]))
        return out

    def _fill(
        self, segments: SegmentReader, out: Array, spans: tuple[range, ...], indices: Sequence[int]
    ) -> None:
        layout, (rows, cols, bands) = self._layout, spans
        for index in indices:
            plane, top, left = layout.place(index)
            to_cols, from_cols = within(cols, left, left + layout.segment_width)
            to_bands, from_bands = within(bands, plane, plane + layout.segment_samples)
            try:
                for first, block in self._blocks(segments, index, rows, top):
                    to_rows, from_rows = within(rows, top + first, top + first + len(block))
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


def _touched(span: range, side: int) -> Sequence[int]:
    if span.step > side:
        return [position // side for position in span]
    return range(span[0] // side, span[-1] // side + 1)


class _Recent:
    """The segments last decoded, so that reading by small windows does not decode them again."""

    def __init__(self) -> None:
        self._blocks: dict[int, Array] = {}
        self._bytes, self._lock = 0, threading.Lock()
        self.get = self._blocks.get

    def __reduce__(self) -> tuple[Any, ...]:
        return _Recent, ()

    def put(self, index: int, block: Array) -> None:
        with self._lock:
            if self._blocks.setdefault(index, block) is block:
                self._bytes += block.nbytes
            while self._bytes > _CACHE_BYTES and len(self._blocks) > 1:
                self._bytes -= self._blocks.pop(next(iter(self._blocks))).nbytes
