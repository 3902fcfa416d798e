"""Reads segments back, never into more memory than the tags promise."""

from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np

from .._tiff.ifd import ByteOrder, Ifd
from .._tiff.layout import Layout
from .._tiff.parse import Reader
from .._tiff.tags import Compression, Photometric, Tag
from . import jpeg
from .source import Array

MAX_SEGMENT_BYTES = 128 * 2**20
_RUN_BYTES = 4 * 2**20
_BYTE_CODECS: dict[int, Any] = {
    Compression.LZW: imagecodecs.lzw_decode,
    Compression.DEFLATE: imagecodecs.deflate_decode,
    Compression.ADOBE_DEFLATE: imagecodecs.deflate_decode,
    Compression.PACKBITS: imagecodecs.packbits_decode,
}
_KINDS = {1: "u", 2: "i", 3: "f"}
_MOST_EXPANSION = 4096  # beyond what LZW, the most expansive of these codecs, can reach


class DecodeError(Exception):
    """A segment is damaged."""


class NotDecodable(Exception):
    """The image may be sound, but is of a kind or size that is not decoded here."""


def sample_type(ifd: Ifd) -> np.dtype[Any] | None:
    bits, kind = ifd.integer(Tag.BITS_PER_SAMPLE, 1), _KINDS.get(ifd.integer(Tag.SAMPLE_FORMAT, 1))
    if bits == 1 and kind == "u":
        return np.dtype(bool)
    if kind is None or bits not in (8, 16, 32, 64) or (kind, bits) == ("f", 8):
        return None
    return np.dtype(f"{kind}{bits // 8}")


class SegmentReader:
    """For an IFD whose segment tables have passed the structure rules."""

    def __init__(self, reader: Reader, ifd: Ifd, order: ByteOrder) -> None:
        layout, dtype = Layout.of(ifd), sample_type(ifd)
        self._compression = ifd.integer(Tag.COMPRESSION, 1)
        known = (Compression.NONE, Compression.JPEG, Compression.HUFFMAN, *_BYTE_CODECS)
        if layout is None or dtype is None or self._compression not in known:
            raise NotDecodable("its sample type or compression is not one that the profiles use")
        if ifd.integer(Tag.PREDICTOR, 1) != 1:
            raise NotDecodable("it uses a predictor")
        self.layout, self.dtype = layout, dtype.newbyteorder(order)
        self.raw = self._compression == Compression.NONE
        self._row_memory = layout.segment_width * layout.segment_samples * dtype.itemsize
        if self._row_memory * (1 if self.raw else layout.segment_height) > MAX_SEGMENT_BYTES:
            raise NotDecodable(f"a {layout.noun} is over {MAX_SEGMENT_BYTES // 2**20} MiB decoded")
        self._reader, self._ifd = reader, ifd
        self.offsets, self._lengths = (ifd.array(tag) for tag in layout.table_tags)

    def blocks(self, index: int) -> Iterator[tuple[int, Array]]:
        """A segment as (first row within it, samples); an uncompressed one comes in runs."""
        rows, offset = self.layout.rows_in(index), int(self.offsets[index])
        if not self.raw:
            yield 0, self._decoded(offset, int(self._lengths[index]), rows)
            return
        row_bytes, step = self.layout.row_bytes, max(1, _RUN_BYTES // self._row_memory)
        for top in range(0, rows, step):
            count = min(step, rows - top)
            data = self._reader.read(offset + top * row_bytes, count * row_bytes)
            yield top, self._samples(data, count)

    def _decoded(self, offset: int, length: int, rows: int) -> Array:
        layout = self.layout
        expected = rows * layout.row_bytes
        if length > 2 * layout.segment_height * self._row_memory + 2**20:
            raise DecodeError(f"it has {length} bytes, far more than its pixels need")
        if length * _MOST_EXPANSION < expected:
            raise DecodeError(f"its {length} bytes cannot hold {expected} bytes of pixels")
        data = self._reader.read(offset, length)
        try:
            if self._compression == Compression.JPEG:
                return self._jpeg(data, rows)
            if self._compression == Compression.HUFFMAN:
                return self._huffman(data, rows)
            # Some writers pad the last strip. One byte more shows a segment that overflows.
            most = layout.segment_height * layout.row_bytes
            decoded = _BYTE_CODECS[self._compression](data, out=most + 1)
        except (RuntimeError, ValueError, IndexError) as error:
            raise DecodeError(f"the codec reports: {error}") from error
        if len(decoded) > most:
            raise DecodeError(f"it expands beyond the {most} bytes of its pixels")
        return self._samples(decoded, rows)

    def _samples(self, data: bytes, rows: int) -> Array:
        layout = self.layout
        expected = rows * layout.row_bytes
        if len(data) < expected:
            raise DecodeError(f"it gives {len(data)} bytes, but its pixels need {expected}")
        packed = np.frombuffer(data, np.uint8, expected).reshape(rows, -1)
        if self.dtype == bool:
            packed = np.unpackbits(packed, 1, layout.segment_width * layout.segment_samples)
        return packed.view(self.dtype).reshape(rows, layout.segment_width, -1)

    def _huffman(self, data: bytes, rows: int) -> Array:
        if len(data) < rows:  # each row starts on a byte
            raise DecodeError(f"its {len(data)} bytes cannot hold {rows} rows")
        bits = imagecodecs.ccittrle_decode(data, rows, self.layout.segment_width)
        return bits.astype(bool)[:, :, np.newaxis]

    def _jpeg(self, data: bytes, rows: int) -> Array:
        layout, shape = self.layout, jpeg.frame_shape(data)
        expected = (layout.segment_width, layout.segment_samples)
        if shape is None or shape[1:] != expected or shape[0] not in (rows, layout.segment_height):
            raise DecodeError(f"its JPEG frame is {shape}, not {(rows, *expected)}")
        if not data.rstrip(b"\0").endswith(jpeg.END):
            raise DecodeError("its JPEG stream is cut short")
        stored = None
        if layout.segment_samples == 3:
            ycbcr = self._ifd.integer(Tag.PHOTOMETRIC_INTERPRETATION) == Photometric.YCBCR
            stored = "YCBCR" if ycbcr else "RGB"
        decoded = imagecodecs.jpeg8_decode(
            data,
            tables=self._ifd.data(Tag.JPEG_TABLES) or None,
            colorspace=stored,
            outcolorspace=stored and "RGB",
        )
        return np.asarray(decoded.reshape(shape)[:rows])
