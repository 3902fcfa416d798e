"""Pixel sources that are made from others: mapped, flipped, rolled or padded."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .nodata import find_nodata, in_every_band
from .source import (
    Array,
    ArraySource,
    DerivedSource,
    PixelSource,
    Stamp,
    Window,
    as_pixel_source,
    join_rows,
)


class _MappedSource(PixelSource):
    """A function of the same window of several sources, with rows or columns reversed or not."""

    def __init__(
        self,
        sources: tuple[PixelSource, ...],
        function: Callable[..., Array] | None,
        flips: tuple[bool, bool] = (False, False),
    ) -> None:
        self._sources, self._function, self._flips = sources, function, flips
        # The function's result for an empty window tells its bands and type, and if it masks.
        self.example = self._apply([_empty_window(source) for source in sources])
        first = sources[0]
        super().__init__(first.height, first.width, self.example.shape[2], self.example.dtype)
        self.masked = isinstance(self.example, np.ma.MaskedArray)
        self.reads_on_workers = all(source.reads_on_workers for source in sources)
        self.markings = tuple(marking for source in sources for marking in source.markings)
        self.window_rows = first.window_rows

    def read(self, window: Window) -> Array:
        block = self._apply([source.read(self._unflipped(window)) for source in self._sources])
        return block[:: -1 if self._flips[0] else 1, :: -1 if self._flips[1] else 1]

    def part(self, window: Window) -> PixelSource:
        parts = (source.part(self._unflipped(window)).standalone() for source in self._sources)
        return _MappedSource(tuple(parts), self._function, self._flips)

    def chunk_ends(self) -> list[int]:
        ends = self._sources[0].chunk_ends()
        if ends and self._flips[0]:
            return [self.height - end for end in reversed([0, *ends[:-1]])]
        return ends

    def stamps(self) -> Iterable[Stamp]:
        return (stamp for source in self._sources for stamp in source.stamps())

    def _apply(self, blocks: list[Array]) -> Array:
        return blocks[0] if self._function is None else self._function(*blocks)

    def _unflipped(self, window: Window) -> Window:
        top, left, bottom, right = window
        if self._flips[0]:
            top, bottom = self.height - bottom, self.height - top
        if self._flips[1]:
            left, right = self.width - right, self.width - left
        return Window(top, left, bottom, right)


def _empty_window(source: PixelSource) -> Array:
    empty = np.zeros((0, 0, source.bands), source.dtype)
    return np.ma.MaskedArray(empty) if source.masked else empty


def _computed_here(source: PixelSource) -> PixelSource:
    """Has dask compute with local threads, since a task on a cluster must not start others."""
    return source if source.persisted else source.with_dask_scheduler("threads")


def map_windows(function: Callable[..., Array], *sources: PixelSource) -> PixelSource:
    """Applies a function to the same window of each source, whenever that is read.

    `function` takes arrays of (rows, cols, bands). It must pickle.
    """
    mapped, first = _MappedSource(tuple(map(_computed_here, sources)), function), sources[0]
    if len(sources) > 1 or not (isinstance(first, ArraySource) and first.persisted):
        return mapped
    # It stays a dask array, so that the work goes to where its chunks are.
    array = first.array.transpose(1, 2, 0) if first.bands_first else first.array
    array = array[:, :, np.newaxis] if array.ndim == 2 else array.rechunk({2: -1})
    chunks = (*array.chunks[:2], (mapped.bands,))
    return as_pixel_source(
        array.map_blocks(function, chunks=chunks, dtype=mapped.dtype, meta=mapped.example)
    )


def map_values(function: Callable[[Array], Array], source: PixelSource) -> PixelSource:
    """Applies a function to plain values, while voids stay voids.

    A function that adds bands must be given a source of one band.
    """
    return map_windows(partial(_keeping_voids, function), source)


def _keeping_voids(function: Callable[[Array], Array], block: Array) -> Array:
    values = function(np.ma.getdata(block))
    if not isinstance(block, np.ma.MaskedArray):
        return values
    void = np.ma.getmask(block)
    return np.ma.MaskedArray(values) if void is np.ma.nomask else with_voids(values, void)


def with_voids(block: Array, void: Any) -> Array:
    """A masked array, void also where `void` is true. One band of `void` serves every band."""
    existing = np.ma.getmask(block)
    if not void.any():
        return np.ma.MaskedArray(np.ma.getdata(block), existing)
    if void.shape != block.shape:
        void = np.repeat(void, block.shape[2], axis=2)
    return np.ma.MaskedArray(
        np.ma.getdata(block), void if existing is np.ma.nomask else existing | void
    )


class _Rolled(DerivedSource):
    def __init__(self, source: PixelSource, first: int, width: int) -> None:
        super().__init__(_computed_here(source), (source.height, width))
        self._first = first

    def read(self, window: Window) -> Array:
        left = (window.left + self._first) % self.width
        right = left + window.shape[1]
        spans = [(left, min(right, self.width))]
        if right > self.width:
            spans.append((0, right - self.width))
        parts = [self.inner.read(window._replace(left=start, right=end)) for start, end in spans]
        return join_rows([part.swapaxes(0, 1) for part in parts]).swapaxes(0, 1)


def roll_columns(source: PixelSource, first: int, width: int) -> PixelSource:
    """The first `width` columns, starting at `first` and going round."""
    return _Rolled(source, first, width)


def flip(source: PixelSource, rows: bool, cols: bool) -> PixelSource:
    return _MappedSource((_computed_here(source),), None, (rows, cols))


def padded_part(source: PixelSource, window: Window, *, masked: bool) -> PixelSource:
    """A window that may reach beyond the source. Zeros lie there, and are voids if `masked`."""
    inside = window.overlap(Window(0, 0, source.height, source.width))
    assert inside is not None
    if inside == window:
        return source.part(window)
    place = inside.moved(-window.top, -window.left)
    return _Padded(source.part(inside), place, window.shape, masked)


class _Padded(DerivedSource):
    """A larger raster of `shape`, in which `inner` lies at `place`."""

    def __init__(
        self, inner: PixelSource, place: Window, shape: tuple[int, int], void_padding: bool
    ) -> None:
        super().__init__(inner, shape)
        self._place, self._void_padding = place, void_padding
        self.masked = void_padding or inner.masked

    def read(self, window: Window) -> Array:
        values = np.zeros((*window.shape, self.bands), self.dtype)
        void = np.full(values.shape, self._void_padding)
        if both := window.overlap(self._place):
            block = self.inner.read(both.moved(-self._place.top, -self._place.left))
            there = both.moved(-window.top, -window.left).slices
            values[there], void[there] = np.ma.getdata(block), np.ma.getmask(block)
        return np.ma.MaskedArray(values, void) if void.any() else values

    def chunk_ends(self) -> list[int]:
        """The inner source's rows of chunks, and padding in runs no taller than those."""
        if not (ends := self.inner.chunk_ends()):
            return []
        tallest, (top, _, bottom, _) = int(np.diff([0, *ends]).max()), self._place
        cuts = {*range(0, top, tallest), *range(bottom, self.height, tallest)}
        cuts |= {top, self.height, *(top + end for end in ends)}
        return sorted(cuts - {0})

    def standalone(self) -> PixelSource:
        shape = (self.height, self.width)
        return _Padded(self.inner.standalone(), self._place, shape, self._void_padding)


def mask_nodata(pixels: PixelSource, values: Sequence[float], colour: bool = False) -> PixelSource:
    """The same pixels, with NaN and each of `values` masked as voids.

    In a `colour` image, a pixel is void only if all its bands are.
    """
    if not values and pixels.dtype.kind != "f":
        return pixels
    return map_windows(partial(_voided, tuple(values), colour), pixels)


def _voided(values: Sequence[float], colour: bool, block: Array) -> Array:
    void = find_nodata(np.ma.getdata(block), values)
    return with_voids(block, in_every_band(void[:, :, :3])[:, :, np.newaxis] if colour else void)


class StoredVoids(DerivedSource):
    """A file's own pixels, masked by its nodata and by its mask.

    A product that stores its voids just as the file does can take `inner` as it is.
    """

    def __init__(
        self,
        inner: PixelSource,
        nodata: float | None,
        mask: PixelSource | None = None,
        colour: bool = False,
    ) -> None:
        super().__init__(inner)
        self.nodata, self.mask, self.colour = nodata, mask, colour
        self.masked, self.masks_every_void = True, nodata is not None
        self.window_rows = inner.window_rows

    def read(self, window: Window) -> Array:
        block = self.inner.read(window)
        if self.nodata is not None:
            block = _voided([self.nodata], self.colour, block)
        return block if self.mask is None else with_voids(block, ~self.mask.read(window))

    def chunk_ends(self) -> list[int]:
        return self.inner.chunk_ends()


class AllValid(PixelSource):
    """A mask that hides nothing. The writer takes the pixels' own voids out of it."""

    reads_on_workers = True

    def __init__(self, height: int, width: int) -> None:
        super().__init__(height, width, 1, bool)

    def read(self, window: Window) -> Array:
        return np.ones((*window.shape, 1), bool)
