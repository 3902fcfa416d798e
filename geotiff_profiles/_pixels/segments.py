"""Cuts an image into windows of work, and a window into encoded strips or tiles.

A window is what one thread handles at a time. It holds whole segments, except in uncompressed
strips, where it is any run of rows.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._tiff.ifd import ByteOrder
from .._tiff.layout import Layout
from .._tiff.tags import Compression
from .encoding import Buffer, Codec
from .samples import SampleConversion, ValueRange, to_samples
from .source import Array, PixelSource, Window

WINDOW_BYTES = 2**20  # small enough to stay in cache, large enough to hide the hand-over
_MOST_FLAT_SEGMENTS = 16


@dataclass(frozen=True)
class Storage:
    """How the pixels of one IFD are stored."""

    layout: Layout
    codec: Codec
    copied: bool = False
    """Whether its segments come ready encoded from another file."""

    @property
    def raw(self) -> bool:
        """Whether the pixels are stored without compression."""
        return self.codec.compression == Compression.NONE

    @property
    def by_rows(self) -> bool:
        """Whether it has uncompressed strips, which are written in runs of rows, never whole."""
        return self.raw and not self.layout.tiled


class EncodedPiece(NamedTuple):
    """A segment or a run of rows, ready to be written."""

    storage: int
    """0 for the image, 1 for its mask."""
    plane: int
    position: int
    """Within the plane: the segment's number or, when written by rows, the first row."""
    data: Buffer


class EncodedWindow(NamedTuple):
    window: Window
    pieces: list[EncodedPiece]
    range: ValueRange | None


def window_shape(storage: Storage, source: PixelSource) -> tuple[int, int]:
    """The rows and columns of a window: whole segments, of about `WINDOW_BYTES` in all.

    For strips, the source's `window_rows` sets the size instead, if it has any.
    """
    layout = storage.layout
    # JPEG is so fast that the hand-over shows, unless its windows are larger.
    size = WINDOW_BYTES * (3 if storage.codec.compression == Compression.JPEG else 1)
    pixels = size // (layout.samples * max(source.dtype.itemsize, layout.bits // 8))
    if layout.tiled:
        tiles = max(1, pixels // (layout.segment_height * layout.segment_width))
        return layout.segment_height, tiles * layout.segment_width
    step = 1 if storage.by_rows else layout.segment_height
    rows = source.window_rows or pixels // layout.width
    return max(1, rows // step) * step, layout.width


def split_window(area: Window, shape: tuple[int, int]) -> Iterator[Window]:
    rows, cols = shape
    for top in range(area.top, area.bottom, rows):
        for left in range(area.left, area.right, cols):
            yield Window(top, left, min(top + rows, area.bottom), min(left + cols, area.right))


class WindowEncoder:
    """Turns a window of pixels into encoded pieces. Several threads may call it at once."""

    def __init__(
        self, storages: tuple[Storage, ...], conversion: SampleConversion, order: ByteOrder
    ) -> None:
        self._storages = storages
        self._conversion = conversion
        self._file_type = conversion.stored.newbyteorder(order)
        self._flat_segments: dict[tuple[object, ...], Buffer] = {}

    def __call__(self, window: Window, block: Array, valid: Array | None) -> EncodedWindow:
        samples, mask, measured = to_samples(block, valid, window, self._conversion)
        pieces = list(self._encode_pieces(0, window, samples, self._file_type))
        if mask is not None:
            pieces += self._encode_pieces(1, window, mask[:, :, np.newaxis], mask.dtype)
        return EncodedWindow(window, pieces, measured)

    @property
    def only_copies(self) -> bool:
        """Whether encoding is a mere copy, which is quicker to make than to hand to a thread."""
        conversion = self._conversion
        changes = conversion.quantise or conversion.premultiply
        searches = conversion.measure or conversion.stored_heights
        return self._storages[0].raw and not (changes or searches)

    def passes_through(self, source: PixelSource) -> bool:
        """Whether the file's rows are the array's own bytes, so that a window costs no memory."""
        storage, conversion = self._storages[0], self._conversion
        if conversion.nodata is not None and math.isnan(conversion.nodata):  # which fills nothing
            conversion = replace(conversion, nodata=None)
        stored = conversion.stored
        unchanged = conversion == SampleConversion(stored) and stored.kind != "b"
        if not (unchanged and storage.by_rows) or storage.layout.planar:
            return False
        array = source.numpy_array()
        return array is not None and array.flags.c_contiguous and array.dtype == self._file_type

    def _encode_pieces(
        self, number: int, window: Window, samples: Array, dtype: np.dtype[Any]
    ) -> Iterator[EncodedPiece]:
        storage = self._storages[number]
        if storage.copied:
            return
        layout, codec = storage.layout, storage.codec
        step = len(samples) if storage.by_rows else layout.segment_height
        for cut in split_window(window, (step, layout.segment_width)):
            part = samples[cut.moved(-window.top, -window.left).slices]
            shape = (step, layout.segment_width) if layout.tiled else cut.shape
            position = cut.top // step * layout.across + cut.left // layout.segment_width
            for plane in range(layout.planes):
                bands = part[:, :, plane : plane + 1] if layout.planar else part
                segment = _make_contiguous(
                    bands, shape, dtype, codec.compression == Compression.JPEG
                )
                data = codec.encode(segment) if storage.raw else self._compress(codec, segment)
                yield EncodedPiece(number, plane, cut.top if storage.by_rows else position, data)

    def _compress(self, codec: Codec, segment: Array) -> Buffer:
        """Compresses a segment. One of a single value, such as a void, is encoded only once."""
        words = segment.view(f"u{segment.itemsize}")
        first = words.item(0)
        if (
            first != words.item(-1)
            or first != words.item(words.size // 2)
            or (words != first).any()
        ):
            return codec.encode(segment)
        key = (codec, segment.shape, segment.dtype, first)
        data = self._flat_segments.get(key) or codec.encode(segment)
        if len(self._flat_segments) < _MOST_FLAT_SEGMENTS:
            self._flat_segments[key] = data
        return data


def _make_contiguous(
    part: Array, shape: tuple[int, int], dtype: np.dtype[Any], jpeg: bool
) -> Array:
    """Lays pixels out as a codec needs them, padded to `shape`. It copies only if it must."""
    rows, cols, bands = part.shape
    full = (rows, cols) == shape
    # The JPEG encoder takes rows wherever they lie.
    must_be_contiguous = part[0] if jpeg and part.strides[0] > 0 else part
    if full and part.dtype == dtype and must_be_contiguous.flags.c_contiguous:
        return part
    allocate = np.empty if full else np.zeros
    out = allocate((*shape, bands), dtype)
    if part.strides[2] == part.itemsize:
        out[:rows, :cols] = part
    else:  # numpy interleaves several times faster a band at a time
        for band in range(bands):
            out[:rows, :cols, band] = part[:, :, band]
    if jpeg and not full:  # black padding would bleed into a lossy image
        out[:rows, cols:] = out[:rows, cols - 1 : cols]
        out[rows:] = out[rows - 1]
    return out
