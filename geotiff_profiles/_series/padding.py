"""A window of a source that reaches beyond it."""

from dataclasses import dataclass

import numpy as np

from .._pixels.source import Array, Source, Window
from .._pixels.views import source_of


def padded_part(source: Source, window: Window, *, masked: bool) -> Source:
    """Zeros lie around the source. With `masked`, they are voids."""
    inside = window.overlap(Window(0, 0, source.height, source.width))
    assert inside is not None
    if inside == window:
        return source.part(window)
    shape, at = (*window.shape, source.bands), inside.moved(-window.top, -window.left)
    return source_of(Padded(source.part(inside), at, shape, masked))


@dataclass(frozen=True)
class Padded:
    inner: Source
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
