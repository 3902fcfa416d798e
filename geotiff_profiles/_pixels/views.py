"""Sources that are another source, flipped or with a function applied to each window."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .source import Array, Source, Window


class View:
    def __init__(
        self,
        sources: tuple[Source, ...],
        function: Callable[..., Array] | None,
        flips: tuple[bool, bool] = (False, False),
    ) -> None:
        self._sources = sources
        self._function, self._flips, first = function, flips, sources[0]
        probe = self._applied([np.zeros((1, 1, source.bands), source.dtype) for source in sources])
        self.shape, self.dtype = (first.height, first.width, probe.shape[2]), probe.dtype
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


def source_of(array: Any) -> Source:
    return Source.of(array, "The raster", spot_swap=False)


def _in_place(*sources: Source) -> tuple[Source, ...]:
    """A window is small, and may be read inside a task of the caller's own cluster."""
    return tuple(replace(source, scheduler="synchronous") for source in sources)


def mapped(function: Callable[..., Array], *sources: Source) -> Source:
    """`function` takes a window of each, as (rows, cols, bands), and must pickle."""
    return source_of(View(_in_place(*sources), function))


def flipped(source: Source, rows: bool, cols: bool) -> Source:
    return source_of(View(_in_place(source), None, (rows, cols)))
