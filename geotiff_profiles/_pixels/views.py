"""Sources that are another source, flipped or with a function applied to each window."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .source import Array, Source, Window, join_rows


class View:
    def __init__(
        self,
        sources: tuple[Source, ...],
        function: Callable[..., Array] | None,
        flips: tuple[bool, bool] = (False, False),
    ) -> None:
        self._sources = sources
        self._function, self._flips, first = function, flips, sources[0]
        probe = self._applied([_probe(source) for source in sources])
        self.shape, self.dtype = (first.height, first.width, probe.shape[2]), probe.dtype
        self._meta = probe  # a masked one is how a lazy array says that it brings its own voids
        self.reads_on_workers = all(source.reads_on_workers for source in sources)
        rows = np.diff([0, *first.chunk_ends()]).tolist()[:: -1 if flips[0] else 1]
        self.chunks = (tuple(rows), self.shape[1:2], self.shape[2:]) if rows else None

    def _applied(self, blocks: list[Array]) -> Array:
        return blocks[0] if self._function is None else self._function(*blocks)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        (top, bottom), (left, right) = (
            (size - side.stop, size - side.start) if flip else (side.start, side.stop)
            for side, size, flip in zip(key, self.shape, self._flips, strict=False)
        )
        block = self._applied([s.read(Window(top, left, bottom, right)) for s in self._sources])
        return block[:: -1 if self._flips[0] else 1, :: -1 if self._flips[1] else 1]


def _probe(source: Source) -> Array:
    empty = np.zeros((0, 0, source.bands), source.dtype)
    return np.ma.MaskedArray(empty) if source.masked else empty


def source_of(array: Any) -> Source:
    return Source.of(array, "The raster", spot_swap=False)


def _in_place(*sources: Source) -> tuple[Source, ...]:
    """A window is small, and may be read inside a task of the caller's own cluster."""
    return tuple(replace(source, scheduler="synchronous") for source in sources)


def mapped(function: Callable[..., Array], *sources: Source) -> Source:
    """`function` takes a window of each, as (rows, cols, bands), and must pickle."""
    return source_of(View(_in_place(*sources), function))


def revalued(function: Callable[[Array], Array], source: Source) -> Source:
    """`function` takes plain values, and voids stay voids. If it adds bands, it takes one."""
    return mapped(partial(_keeping_voids, function), source)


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


class _Rolled(View):
    def __init__(self, source: Source, first: int, width: int) -> None:
        super().__init__(_in_place(source), None)
        self._first, self.shape = first, (source.height, width, source.bands)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        width = self.shape[1]
        left = (key[1].start + self._first) % width
        right = left + key[1].stop - key[1].start
        spans = [slice(left, min(right, width)), *[slice(0, right - width)] * (right > width)]
        read = super().__getitem__
        return join_rows([read((key[0], span)).swapaxes(0, 1) for span in spans]).swapaxes(0, 1)


def rolled(source: Source, first: int, width: int) -> Source:
    """The first `width` columns, starting at `first` and going round."""
    return source_of(_Rolled(source, first, width))


def flipped(source: Source, rows: bool, cols: bool) -> Source:
    return source_of(View(_in_place(source), None, (rows, cols)))
