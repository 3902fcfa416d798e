"""Sources that are another source, flipped or with a function applied to each window."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .nodata import find_nodata
from .source import Array, PixelSource, Window, join_rows


class _MappedSource:
    def __init__(
        self,
        sources: tuple[PixelSource, ...],
        function: Callable[..., Array] | None,
        flips: tuple[bool, bool] = (False, False),
    ) -> None:
        self._sources = sources
        self._function, self._flips, first = function, flips, sources[0]
        probe = self._applied([_probe(source) for source in sources])
        self.shape, self.dtype = (first.height, first.width, probe.shape[2]), probe.dtype
        self._meta = probe  # a masked one is how a lazy array says that it brings its own voids
        self.reads_on_workers = all(source.reads_on_workers for source in sources)
        self._markings = tuple(m for one in sources for m in getattr(one.array, "_markings", ()))
        if hasattr(first.array, "window_rows"):
            self.window_rows = first.array.window_rows
        rows = np.diff([0, *first.chunk_ends()]).tolist()[:: -1 if flips[0] else 1]
        self.chunks = (tuple(rows), self.shape[1:2], self.shape[2:]) if rows else None

    def _applied(self, blocks: list[Array]) -> Array:
        return blocks[0] if self._function is None else self._function(*blocks)

    def _behind(self, key: tuple[slice, ...]) -> Window:
        (top, bottom), (left, right) = (
            (size - side.stop, size - side.start) if flip else (side.start, side.stop)
            for side, size, flip in zip(key, self.shape, self._flips, strict=False)
        )
        return Window(top, left, bottom, right)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        block = self._applied([source.read(self._behind(key)) for source in self._sources])
        return block[:: -1 if self._flips[0] else 1, :: -1 if self._flips[1] else 1]

    def cut_to(self, window: Window) -> "_MappedSource":
        """A part that pickles no other pixels."""
        parts = (on_its_own(source.part(self._behind(window.slices))) for source in self._sources)
        return _MappedSource(tuple(parts), self._function, self._flips)


def _probe(source: PixelSource) -> Array:
    empty = np.zeros((0, 0, source.bands), source.dtype)
    return np.ma.MaskedArray(empty) if source.masked else empty


def source_of(array: Any) -> PixelSource:
    return PixelSource.of(array, "The raster", spot_swap=False)


def _in_place(*sources: PixelSource) -> tuple[PixelSource, ...]:
    """A window may be read inside a task of the caller's own cluster, so it is computed here."""
    return tuple(
        source if source.scheduler or is_persisted(source) else replace(source, scheduler="threads")
        for source in sources
    )


def is_persisted(source: PixelSource) -> bool:
    """Whether a dask array's chunks already live on a cluster."""
    # A worker's thread may be half-way through importing it, and then there is no cluster.
    futures_of = getattr(sys.modules.get("distributed"), "futures_of", None)
    return bool(futures_of and source.is_dask and futures_of(source.array))


def on_its_own(source: PixelSource) -> PixelSource:
    """A dask array is cut down to the tasks that it needs, and computed in place."""
    if not source.is_dask or is_persisted(source):
        return source
    (array,) = sys.modules["dask"].optimize(source.array)
    return replace(source, array=array, scheduler="synchronous")


def map_windows(function: Callable[..., Array], *sources: PixelSource) -> PixelSource:
    """`function` takes a window of each, as (rows, cols, bands), and must pickle."""
    view = _MappedSource(_in_place(*sources), function)
    if len(sources) > 1 or not is_persisted(sources[0]):
        return source_of(view)
    array = sources[0].array  # it stays a dask array, so that work goes to where its chunks are
    array = array.transpose(1, 2, 0) if sources[0].bands_first else array
    whole = array[:, :, np.newaxis] if array.ndim == 2 else array.rechunk({2: -1})
    chunks = (*whole.chunks[:2], view.shape[2:])
    return source_of(whole.map_blocks(function, chunks=chunks, dtype=view.dtype, meta=view._meta))


def map_values(function: Callable[[Array], Array], source: PixelSource) -> PixelSource:
    """`function` takes plain values, and voids stay voids. If it adds bands, it takes one."""
    return map_windows(partial(_keeping_voids, function), source)


def _keeping_voids(function: Callable[[Array], Array], block: Array) -> Array:
    values = function(np.ma.getdata(block))
    if not isinstance(block, np.ma.MaskedArray):
        return values
    void = np.ma.getmask(block)
    return np.ma.MaskedArray(values) if void is np.ma.nomask else with_voids(values, void)


def with_voids(block: Array, void: Any) -> Array:
    """A masked array, void also where `void` is true. One band of `void` serves every band."""
    own = np.ma.getmask(block)
    if not void.any():
        return np.ma.MaskedArray(np.ma.getdata(block), own)
    if void.shape != block.shape:
        void = np.repeat(void, block.shape[2], axis=2)
    return np.ma.MaskedArray(np.ma.getdata(block), void if own is np.ma.nomask else own | void)


class _Rolled:
    def __init__(self, source: PixelSource, first: int, width: int) -> None:
        (self._source,), self._first = _in_place(source), first
        self.shape, self.dtype = (source.height, width, source.bands), source.dtype
        self._meta, self.reads_on_workers = _probe(source), source.reads_on_workers

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        width = self.shape[1]
        left = (key[1].start + self._first) % width
        right = left + key[1].stop - key[1].start
        spans = [(left, min(right, width)), *[(0, right - width)] * (right > width)]
        parts = [self._source.read(Window(key[0].start, a, key[0].stop, b)) for a, b in spans]
        return join_rows([part.swapaxes(0, 1) for part in parts]).swapaxes(0, 1)


def roll_columns(source: PixelSource, first: int, width: int) -> PixelSource:
    """The first `width` columns, starting at `first` and going round."""
    return source_of(_Rolled(source, first, width))


def flip(source: PixelSource, rows: bool, cols: bool) -> PixelSource:
    return source_of(_MappedSource(_in_place(source), None, (rows, cols)))


def padded_part(source: PixelSource, window: Window, *, masked: bool) -> PixelSource:
    """Zeros lie around the source. With `masked`, they are voids."""
    inside = window.overlap(Window(0, 0, source.height, source.width))
    assert inside is not None
    if inside == window:
        return source.part(window)
    shape, at = (*window.shape, source.bands), inside.moved(-window.top, -window.left)
    return source_of(Padded(source.part(inside), at, shape, masked))


@dataclass(frozen=True)
class Padded:
    inner: PixelSource
    at: Window
    shape: tuple[int, int, int]
    masked: bool

    @property
    def dtype(self) -> np.dtype[np.generic]:
        return self.inner.dtype

    @property
    def reads_on_workers(self) -> bool:
        return self.inner.reads_on_workers

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...] | None:
        """The inner source's rows of chunks, and padding in runs no taller than those."""
        if not (ends := self.inner.chunk_ends()):
            return None
        tallest, height = int(np.diff([0, *ends]).max()), self.shape[0]
        cuts = {*range(0, self.at.top, tallest), *range(self.at.bottom, height, tallest)}
        cuts |= {self.at.top, height, *(self.at.top + end for end in ends)}
        return tuple(np.diff(sorted(cuts)).tolist()), self.shape[1:2], self.shape[2:]

    @property
    def _meta(self) -> Array | None:
        return np.ma.MaskedArray([]) if self.masked or self.inner.masked else None

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        asked = Window.of(key)
        values = np.zeros((*asked.shape, self.shape[2]), self.dtype)
        void = np.full(values.shape, self.masked)
        if both := asked.overlap(self.at):
            block = self.inner.read(both.moved(-self.at.top, -self.at.left))
            there = both.moved(-asked.top, -asked.left).slices
            values[there], void[there] = np.ma.getdata(block), np.ma.getmask(block)
        return np.ma.MaskedArray(values, void) if void.any() else values


def mask_nodata(pixels: PixelSource, values: Sequence[float]) -> PixelSource:
    """With NaN and `values` as voids."""
    if not values and pixels.dtype.kind != "f":
        return pixels
    return map_windows(partial(_voided, tuple(values)), pixels)


def _voided(values: Sequence[float], block: Array) -> Array:
    return with_voids(block, find_nodata(np.ma.getdata(block), values))


class AllValid:
    """Asks for a mask; the writer takes the pixels' own voids out of it."""

    dtype = np.dtype(bool)
    reads_on_workers = True

    def __init__(self, height: int, width: int) -> None:
        self.shape = (height, width)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return np.ones([side.stop - side.start for side in key], bool)
