"""Digests of all the pixels that go into a file, by which a later run can keep it."""

import hashlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._pixels.segments import WINDOW_BYTES, windows
from .._pixels.source import Array, Source, Window, WindowReader


def runs(source: Source, width: int | None = None) -> Iterator[Window]:
    """Windows that cover the source, `width` wide or as wide as it is."""
    width = width or source.width
    rows = max(1, WINDOW_BYTES // (width * source.bands * source.dtype.itemsize))
    return windows(Window(0, 0, source.height, source.width), (rows, width))


class _Column:
    """Takes the blocks of one column of windows in any order, and of any heights."""

    def __init__(self) -> None:
        self.rows = 0
        self._lock, self._early = threading.Lock(), dict[int, Array]()
        self._values, self._void_rows, self._voids = (hashlib.sha256() for _ in range(3))

    def add(self, top: int, block: Array) -> None:
        with self._lock:
            if top > self.rows:
                self._early[top] = block.copy()  # a lazy array may reuse its buffer
            elif top == self.rows:
                self._take(block)
                while self.rows in self._early:
                    self._take(self._early.pop(self.rows))

    def _take(self, block: Array) -> None:
        values = np.ascontiguousarray(np.ma.filled(block, 0), block.dtype.newbyteorder("<"))
        self._values.update(values.data)
        if np.ma.is_masked(block):
            void = np.ma.getmaskarray(block).reshape(len(block), -1)
            rows = np.flatnonzero(void.any(axis=1))
            self._void_rows.update((rows + self.rows).astype("<i8").tobytes())
            self._voids.update(np.packbits(void[rows], axis=1).tobytes())
        self.rows += len(block)

    def digest(self) -> bytes:
        return self._values.digest() + self._void_rows.digest() + self._voids.digest()


@dataclass(frozen=True, eq=False)
class Watched(Source):
    """Digests its windows as they are written, so that a lazy source is computed once."""

    columns: dict[tuple[int, int], _Column] = field(default_factory=dict)

    @classmethod
    def over(cls, source: Source) -> "Watched":
        return cls(**vars(source))

    def read(self, window: Window) -> Array:
        block = super().read(window)
        self.columns.setdefault((window.left, window.right), _Column()).add(window.top, block)
        return block

    def proof(self) -> str | None:
        """The width of the columns and their digest; None unless every pixel went by."""
        sides = sorted(self.columns)
        width = sides[0][1] if sides else self.width
        every = [(left, min(left + width, self.width)) for left in range(0, self.width, width)]
        if sides != every or any(column.rows != self.height for column in self.columns.values()):
            return None
        whole = hashlib.sha256(b"".join(self.columns[side].digest() for side in sides))
        return f"{width}:{whole.hexdigest()}"


def proof_of(source: Source, like: str = "") -> str:
    """Reads every pixel, in columns as wide as those of an earlier proof."""
    earlier = like.partition(":")[0]
    width = min(int(earlier), source.width) if earlier.isdecimal() and int(earlier) else None
    seen = Watched.over(source)
    # A chunked source is fetched in whole rows, which are cut into columns here.
    reader = WindowReader(source)
    for window in runs(source, width):
        column = seen.columns.setdefault((window.left, window.right), _Column())
        column.add(window.top, reader.read(window))
    proof = seen.proof()
    assert proof is not None
    return proof
