"""Blocks of pixels, and laying one over another."""

from typing import Any, NamedTuple

import numpy as np

from ..._pixels.source import Array, Window
from .lattice import inside


class Block(NamedTuple):
    window: Window
    values: Array
    """(bands, rows, cols). Anything may lie under a void."""
    void: Array | None
    """(bands or 1, rows, cols)."""
    rank: int | Array
    """The place in the mosaic of the member that each value is from; the highest is on top."""


class Canvas:
    """Starts void. A void that is painted never covers anything."""

    def __init__(self, window: Window, bands: int, dtype: np.dtype[Any], *, ranked: bool) -> None:
        """Unless `ranked`, blocks come from the bottom up."""
        self._window = window
        self._values = np.zeros((bands, *window.shape), dtype)
        self._void = np.ones((1, *window.shape), bool)
        self._ranks = np.full(self._values.shape, -1, np.int32) if ranked else None
        self._rank = -1

    def paint(self, block: Block) -> None:
        place = inside(block.window, self._window)
        shown: Any = True if block.void is None else ~block.void
        if self._ranks is None:
            self._rank = max(self._rank, int(np.max(block.rank)))
        else:
            shown = shown & (block.rank >= self._ranks[place])
            np.copyto(self._ranks[place], block.rank, where=shown)
        np.copyto(self._values[place], block.values, where=shown)
        if shown is True:
            self._void[place] = False
            return
        if len(shown) > len(self._void):
            self._void = self._void.repeat(len(shown), axis=0)
        self._void[place] &= ~shown

    @property
    def block(self) -> Block:
        void = self._void if self._void.any() else None
        rank = self._rank if self._ranks is None else self._ranks
        return Block(self._window, self._values, void, rank)


def padded(block: Block, window: Window) -> Block:
    if block.window == window:
        return block
    ranked = isinstance(block.rank, np.ndarray)
    canvas = Canvas(window, len(block.values), block.values.dtype, ranked=ranked)
    canvas.paint(block)
    return canvas.block
