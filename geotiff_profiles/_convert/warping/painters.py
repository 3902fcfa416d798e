"""What gives the pixels of a window of the target, and laying several of those together."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..._pixels.segments import windows
from ..._pixels.source import Array, Window
from .canvas import Block, Canvas
from .lattice import around, meeting

PIECE = 2**17  # pixels of the target at a time


class Painter(Protocol):
    @property
    def reach(self) -> Array:
        """Rows of (top, left, bottom, right), outside which it paints nothing."""

    def paint(self, window: Window) -> Block | None:
        """Some part of the window, the rest being void."""

    def within(self, window: Window) -> "Painter":
        """One that paints this window the same, and holds no member that it does not need."""


def pieces(window: Window, pixels: int) -> list[Window]:
    rows = min(window.shape[0], max(1, math.isqrt(pixels // 2)))
    cols = min(pixels // rows, 3 * math.isqrt(pixels))  # a long one, if turned, reads too much
    return list(windows(window, (rows, max(1, cols))))


def reached(painter: Painter, window: Window) -> Window | None:
    near = painter.reach[meeting(painter.reach, window)]
    return around(near).overlap(window) if len(near) else None


def laid(blocks: Sequence[Block | None], window: Window) -> Block | None:
    found = [block for block in blocks if block is not None]
    if len(found) < 2:
        return found[0] if found else None
    dtype = np.result_type(*{block.values.dtype for block in found})
    canvas = Canvas(window, len(found[0].values), dtype, ranked=True)
    for block in found:
        canvas.paint(block)
    return canvas.block


class Overlay:
    """Several painters, of which the highest member shows."""

    def __init__(self, painters: Sequence[Painter]) -> None:
        self._painters = painters
        self.reach = np.vstack([np.empty((0, 4), int), *(painter.reach for painter in painters)])
        self._owners = np.repeat(np.arange(len(painters)), [len(one.reach) for one in painters])

    def _near(self, window: Window) -> list[Painter]:
        return [self._painters[n] for n in np.unique(self._owners[meeting(self.reach, window)])]

    def within(self, window: Window) -> "Overlay":
        return Overlay([painter.within(window) for painter in self._near(window)])

    def paint(self, window: Window) -> Block | None:
        held: list[Block | None] = []
        pixels = 0
        for painter in self._near(window):
            if block := painter.paint(window):
                held.append(block)
                pixels += math.prod(block.window.shape)
            if pixels > 4 * math.prod(window.shape):  # however many lie over one another
                held, pixels = [laid(held, window)], 0
        return laid(held, window)
