"""Copies the strips or tiles of an existing file, without decoding them.

A repair offers its source's segments. Planning takes them only if they hold exactly what encoding
would store.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._pixels.encoding import Codec
from .._pixels.samples import SampleConversion
from .._pixels.segments import Storage
from .._pixels.source import PixelSource
from .._pixels.views import StoredVoids
from .._tiff.ifd import ByteOrder, Entry
from .._tiff.layout import Layout
from .._tiff.parse import ByteReader

_RUN_BYTES = 2**19  # stays in cache between the read and the write
_GAP_BYTES = 2**12


@dataclass(frozen=True, eq=False)
class CopiedSegments:
    """The encoded segments of one IFD in an existing file."""

    source: PixelSource
    """The pixels that they decode to."""
    layout: Layout
    codec: Codec
    byte_order: ByteOrder
    entries: tuple[Entry, ...]
    """The tags without which they would decode to something else."""
    offsets: NDArray[np.int64]
    lengths: NDArray[np.int64]
    reading: Callable[[], AbstractContextManager[ByteReader]]

    def runs(self) -> Iterator[bytes]:
        """Yields the bytes of all the segments in order, in as few reads as their places allow."""
        with self.reading() as reader:
            for spans in _group_nearby(self._spans()):
                first, length = spans[0][0], spans[-1][1] - spans[0][0]
                if len(data := reader.read(first, length)) != length:
                    raise InputError("The source was cut short while it was copied; try again.")
                view = memoryview(data)
                parts = [view[start - first : end - first] for start, end in spans]
                yield b"".join(parts) if len(parts) > 1 else data

    def _spans(self) -> Iterator[tuple[int, int]]:
        """Starts and ends, with segments that touch taken as one, and none longer than a run."""
        ends = self.offsets + self.lengths
        breaks = np.flatnonzero(self.offsets[1:] != ends[:-1])
        firsts, lasts = np.append(0, breaks + 1), np.append(breaks, -1)
        for first, end in zip(self.offsets[firsts].tolist(), ends[lasts].tolist(), strict=True):
            for start in range(first, end, _RUN_BYTES):
                yield start, min(start + _RUN_BYTES, end)

    def fit(self, source: PixelSource | None, storage: Storage, order: ByteOrder) -> bool:
        """Whether they hold this source's pixels, in this layout and byte order."""
        same_order = order == self.byte_order or self.layout.bits <= 8
        return source is self.source and storage.layout == self.layout and same_order


def _group_nearby(spans: Iterable[tuple[int, int]]) -> Iterator[list[tuple[int, int]]]:
    """Groups spans that one read covers with little waste, such as the tiles of a COG."""
    run: list[tuple[int, int]] = []
    for start, end in spans:
        if run and not (0 <= start - run[-1][1] <= _GAP_BYTES and end - run[0][0] <= _RUN_BYTES):
            yield run
            run = []
        run.append((start, end))
    yield run


@dataclass(frozen=True, eq=False)
class CopyableSegments:
    """The segments that may be copied, and the voids that they were found with."""

    image: CopiedSegments | None
    mask: CopiedSegments | None
    mask_source: PixelSource | None
    nodata: float | None
    checked: bool = False
    """Whether they have been decoded, and nothing was found in them to report."""

    def fitting(
        self,
        pixels: PixelSource,
        mask: PixelSource | None,
        nodata: float | None,
        storages: Sequence[Storage],
        conversion: SampleConversion,
        order: ByteOrder,
    ) -> tuple[CopiedSegments | None, ...]:
        """For each storage, the segments that hold what encoding would store, if any do."""
        source_has_voids = pixels.masked
        same_voids = mask is self.mask_source and repr(nodata) == repr(self.nodata)
        # Other voids are filled with the nodata, which changes pixels.
        may_have_voids = mask is not None or conversion.stored.kind == "f"
        has_other_voids = source_has_voids or (may_have_voids and not same_voids)
        fills = conversion.nodata is not None and has_other_voids
        changed = fills or conversion.quantise or conversion.premultiply
        offered = (None if changed else self.image, None if source_has_voids else self.mask)
        stored = pixels.inner if isinstance(pixels, StoredVoids) else pixels
        return tuple(
            segments if segments and segments.fit(source, storage, order) else None
            for segments, source, storage in zip(offered, (stored, mask), storages, strict=False)
        )


def as_copied(storage: Storage, segments: CopiedSegments | None) -> Storage:
    """The storage as it is when these segments, if any, are copied into it."""
    return storage if segments is None else replace(storage, codec=segments.codec, copied=True)
