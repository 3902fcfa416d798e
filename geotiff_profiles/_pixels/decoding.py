"""Decompresses one strip or tile, never into more memory than its tags promise.

`SegmentReader` is the entry point. It finds its decoder in one of two tables: the codecs in
`TO_BYTES` give plain bytes, and those in `TO_SAMPLES` give an array of pixels.
"""

import copy
import lzma
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import imagecodecs
import numpy as np

from .._tiff.ifd import ByteOrder, Ifd
from .._tiff.layout import Layout, ceil_div
from .._tiff.parse import ByteReader
from .._tiff.tags import Compression, Photometric, Tag
from . import jpeg, lzw
from .nodata import parse_nodata, stored_value
from .source import Array

_CCITT_3, _CCITT_4, _LERC, _LZMA, _ZSTD, WEBP = 3, 4, 34887, 34925, 50000, 50001
_NAMES = {
    _CCITT_3: "CCITT 3", _CCITT_4: "CCITT 4", _LERC: "LERC", _LZMA: "LZMA", _ZSTD: "ZSTD",
    WEBP: "WebP", Compression.ADOBE_DEFLATE: "DEFLATE",
} | {int(code): code.name for code in Compression if code != Compression.ADOBE_DEFLATE}  # fmt: skip
_MOST_EXPANSION = 4096  # beyond what LZW can reach, and DEFLATE, PackBits and JPEG with it
_LZMA_MEMORY = 2**27
MAX_SEGMENT_BYTES = 128 * 2**20
_RUN_BYTES = 4 * 2**20
_KINDS = {1: "u", 2: "i", 3: "f"}
_UNDEFINED, _COMPLEX = 4, 6  # values of SampleFormat
_DIFFERENCES, _FLOATING_POINT = 2, 3  # values of Predictor


class DecodeError(Exception):
    """A segment is damaged."""


class NotDecodable(Exception):
    """The image may be sound, but is of a kind or size that is not decoded here."""


class SegmentInfo(NamedTuple):
    """What the tags say of a segment."""

    ifd: Ifd
    shape: tuple[int, int, int]
    full_rows: int
    """The rows in a whole segment. Some writers pad the last strip to this many."""
    plane: int


def compression_name(code: int) -> str:
    return _NAMES.get(code, f"Compression {code}")


def could_hold(compression: int, length: int, expected: int) -> bool:
    """Whether `length` bytes can expand to `expected`; the newer codecs have no such bound."""
    unbounded = compression in (_CCITT_3, _CCITT_4, _LZMA, _ZSTD, WEBP)
    return unbounded or length * _MOST_EXPANSION >= expected


def _decode_deflate(data: bytes, max_bytes: int) -> bytes:
    return bytes(imagecodecs.deflate_decode(data, out=max_bytes))


def _decode_packbits(data: bytes, max_bytes: int) -> bytes:
    return bytes(imagecodecs.packbits_decode(data, out=max_bytes))


def _decode_zstd(data: bytes, max_bytes: int) -> bytes:
    return bytes(imagecodecs.zstd_decode(data, out=max_bytes))


def _decode_lzma(data: bytes, max_bytes: int) -> bytes:
    try:
        return lzma.LZMADecompressor(memlimit=_LZMA_MEMORY).decompress(data, max_bytes)
    except lzma.LZMAError as error:
        raise ValueError(error) from error


TO_BYTES: dict[int, Callable[[bytes, int], bytes]] = {
    Compression.LZW: lzw.decode,
    Compression.DEFLATE: _decode_deflate,
    Compression.ADOBE_DEFLATE: _decode_deflate,
    Compression.PACKBITS: _decode_packbits,
    _LZMA: _decode_lzma,
    _ZSTD: _decode_zstd,
}
"""Decoders that take the data and the largest number of bytes that they may return."""


def _decode_huffman(data: bytes, segment: SegmentInfo) -> Array:
    rows, cols, _ = segment.shape
    if len(data) < rows:  # each row starts on a byte
        raise DecodeError(f"its {len(data)} bytes cannot hold {rows} rows")
    return imagecodecs.ccittrle_decode(data, rows, cols).astype(bool)[:, :, np.newaxis]


def _decode_fax(data: bytes, segment: SegmentInfo) -> Array:
    rows, cols, _ = segment.shape
    if 8 * len(data) < rows:
        raise DecodeError(f"its {len(data)} bytes cannot hold {rows} rows")
    if segment.ifd.integer(Tag.COMPRESSION) == _CCITT_4:
        bits = imagecodecs.ccittfax4_decode(data, rows, cols)
    else:
        options = segment.ifd.integer(Tag.T4_OPTIONS) & 7
        bits = imagecodecs.ccittfax3_decode(data, rows, cols, t4options=options)
    return bits.astype(bool)[:, :, np.newaxis]


def _decode_jpeg(data: bytes, segment: SegmentInfo) -> Array:
    ifd, (rows, cols, samples) = segment.ifd, segment.shape
    ycbcr = ifd.integer(Tag.PHOTOMETRIC_INTERPRETATION) == Photometric.YCBCR
    across = down = 1
    if ycbcr and segment.plane:  # Technical Note 2: a plane of chroma is stored reduced
        factors = ifd.array(Tag.YCBCR_SUB_SAMPLING)
        across, down = factors.clip(1, 4).tolist() if factors.size == 2 else (2, 2)
    shape = jpeg.frame_shape(data)
    fitting = [
        (ceil_div(height, down), ceil_div(cols, across), samples)
        for height in (rows, segment.full_rows)
    ]
    if shape is None or shape not in fitting:
        raise DecodeError(f"its JPEG frame is {shape}, not {fitting[0]}")
    if not data.rstrip(b"\0").endswith(jpeg.END):
        raise DecodeError("its JPEG stream is cut short")
    stored = {3: "YCBCR" if ycbcr else "RGB", 4: "CMYK"}.get(samples)
    decoded: Array = imagecodecs.jpeg8_decode(
        data,
        tables=ifd.data(Tag.JPEG_TABLES) or None,
        colorspace=stored,
        outcolorspace="RGB" if samples == 3 else stored,
    ).reshape(shape)
    if (across, down) != (1, 1):
        decoded = decoded.repeat(down, 0).repeat(across, 1)
    return decoded[:rows, :cols]


def _decode_webp(data: bytes, segment: SegmentInfo) -> Array:
    out = np.empty(segment.shape, np.uint8)  # the codec refuses a picture of another size
    return np.asarray(imagecodecs.webp_decode(data, hasalpha=segment.shape[2] == 4, out=out))


# LERC is left out: its decoder crashes the process on damaged data.
TO_SAMPLES: dict[int, Callable[[bytes, SegmentInfo], Array]] = {
    Compression.HUFFMAN: _decode_huffman,
    _CCITT_3: _decode_fax,
    _CCITT_4: _decode_fax,
    Compression.JPEG: _decode_jpeg,
    WEBP: _decode_webp,
}
BI_LEVEL = (Compression.HUFFMAN, _CCITT_3, _CCITT_4)
"""The codecs in `TO_SAMPLES` that hold one bit a pixel. The others hold 8-bit samples."""


def sample_dtype(ifd: Ifd) -> np.dtype[Any] | None:
    """The numpy type that is exactly the IFD's real sample type, or None if there is none."""
    bits, kind = ifd.integer(Tag.BITS_PER_SAMPLE, 1), _KINDS.get(ifd.integer(Tag.SAMPLE_FORMAT, 1))
    if bits == 1 and kind == "u":
        return np.dtype(bool)
    if kind is None or bits not in (8, 16, 32, 64) or (kind, bits) == ("f", 8):
        return None
    return np.dtype(f"{kind}{bits // 8}")


def decoded_dtype(ifd: Ifd) -> np.dtype[Any] | None:
    """The type that holds the samples once decoded, also where numpy has none of their size."""
    bits, kind = ifd.integer(Tag.BITS_PER_SAMPLE, 1), ifd.integer(Tag.SAMPLE_FORMAT, 1)
    if any(len(set(ifd.numbers(tag))) > 1 for tag in (Tag.BITS_PER_SAMPLE, Tag.SAMPLE_FORMAT)):
        return None
    if kind in (1, _UNDEFINED) and 1 < bits <= 32 and bits != 24:  # readers differ on 24
        return np.min_scalar_type(2**bits - 1)
    if kind == _COMPLEX and bits in (64, 128):
        return np.dtype(f"c{bits // 8}")
    return sample_dtype(ifd)


class SegmentReader:
    """Reads and decodes the segments of one IFD. They must be known to lie inside the file."""

    def __init__(self, reader: ByteReader, ifd: Ifd, order: ByteOrder) -> None:
        layout, dtype = Layout.of(ifd), decoded_dtype(ifd)
        if layout is None or dtype is None:
            raise NotDecodable("its samples are of mixed types, or of one that is not read here")
        self._compression = ifd.integer(Tag.COMPRESSION, 1)
        self.raw = self._compression == Compression.NONE
        # As in libtiff, the tag means nothing to a codec that takes no predictor.
        predicts = self._compression in TO_BYTES and self._compression != Compression.PACKBITS
        self._predictor = ifd.integer(Tag.PREDICTOR, 1) if predicts else 1
        self.layout, self.dtype = layout, dtype.newbyteorder(order)
        self._reader, self._ifd = reader, ifd
        self._packed = layout.bits != 8 * dtype.itemsize
        self._row_memory = layout.segment_width * layout.segment_samples * dtype.itemsize
        if reason := self._why_not_decodable():
            raise NotDecodable(reason)
        self.offsets, self._lengths = (ifd.array(tag) for tag in layout.table_tags)

    def _why_not_decodable(self) -> str | None:
        """Says why the image cannot be decoded here, or returns None if it can."""
        layout, code, name = self.layout, self._compression, compression_name(self._compression)
        if not (self.raw or code in TO_BYTES or code in TO_SAMPLES):
            return f"its compression is {name}"
        if code in TO_SAMPLES:
            bi_level = (layout.bits, layout.segment_samples) == (1, 1)
            tones = self.dtype == np.uint8 and not self._packed
            if not (bi_level if code in BI_LEVEL else tones):
                return f"it has {name} on {layout.samples} × {layout.bits} bits"
        kinds = {1: "buifc", _DIFFERENCES: "uif", _FLOATING_POINT: "f"}.get(self._predictor, "")
        if self.dtype.kind not in kinds or (self._packed and self._predictor != 1):
            return f"it has Predictor {self._predictor} on {layout.bits}-bit samples"
        ycbcr = self._ifd.integer(Tag.PHOTOMETRIC_INTERPRETATION) == Photometric.YCBCR
        if ycbcr and code != Compression.JPEG:
            return "it is YCbCr without JPEG"
        if self._row_memory * (1 if self.raw else layout.segment_height) > MAX_SEGMENT_BYTES:
            return f"a {layout.noun} is over {MAX_SEGMENT_BYTES // 2**20} MiB decoded"
        return None

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out the open file. `through` gives a copy another."""
        return vars(self) | {"_reader": None}

    def through(self, reader: ByteReader) -> "SegmentReader":
        """The same segments, from another opening of the file."""
        other = copy.copy(self)
        other._reader = reader
        return other

    def encoded(self, index: int) -> bytes:
        """A compressed segment as it is stored."""
        length = int(self._lengths[index])
        if length > 2 * self.layout.segment_height * self._row_memory + 2**20:
            raise DecodeError(f"it has {length} bytes, far more than its pixels need")
        return self._reader.read(int(self.offsets[index]), length)

    def blocks(
        self, index: int, first: int = 0, end: int | None = None
    ) -> Iterator[tuple[int, Array]]:
        """Yields a segment's samples in blocks, each with its first row within the segment.

        A compressed segment is one block. An uncompressed one comes in runs of rows, and only from
        row `first` up to `end`.
        """
        rows, offset = self.layout.rows_in(index), int(self.offsets[index])
        if not self._lengths[index]:
            yield 0, self._fill_sparse(rows)
        elif not self.raw:
            yield 0, self._decode(index, rows)
        else:
            row_bytes, step = self.layout.row_bytes, max(1, _RUN_BYTES // self._row_memory)
            end = rows if end is None else min(end, rows)
            for top in range(first, end, step):
                count = min(step, end - top)
                data = self._reader.read(offset + top * row_bytes, count * row_bytes)
                yield top, self._to_samples(self._in_bit_order(data), count)

    def _fill_sparse(self, rows: int) -> Array:
        """Fills in a segment that GDAL left out, being all nodata or, without that, all zero."""
        nodata = parse_nodata(self._ifd.text(Tag.GDAL_NODATA) or "0")
        value = None
        if nodata is not None and self.dtype.kind != "c":
            value = stored_value(nodata, self.dtype)
        shape = (rows, self.layout.segment_width, self.layout.segment_samples)
        return np.broadcast_to(np.array(value or 0, self.dtype), shape)

    def _in_bit_order(self, data: bytes) -> bytes:
        reversed_bits = self._ifd.integer(Tag.FILL_ORDER) == 2
        if reversed_bits and self._compression != Compression.JPEG:
            return bytes(imagecodecs.bitorder_decode(data))
        return data

    def _decode(self, index: int, rows: int) -> Array:
        layout, data = self.layout, self._in_bit_order(self.encoded(index))
        expected = rows * layout.row_bytes
        if not could_hold(self._compression, len(data), expected):
            raise DecodeError(f"its {len(data)} bytes cannot hold {expected} bytes of pixels")
        try:
            if self._compression in TO_SAMPLES:
                shape = (rows, layout.segment_width, layout.segment_samples)
                segment = SegmentInfo(
                    self._ifd, shape, layout.segment_height, layout.place(index)[0]
                )
                return TO_SAMPLES[self._compression](data, segment)
            # Some writers pad the last strip. One byte more shows a segment that overflows.
            max_bytes = layout.segment_height * layout.row_bytes
            decoded = TO_BYTES[self._compression](data, max_bytes + 1)
        except (RuntimeError, ValueError, IndexError) as error:
            raise DecodeError(f"the codec reports: {error}") from error
        if len(decoded) > max_bytes:
            raise DecodeError(f"it expands beyond the {max_bytes} bytes of its pixels")
        return self._to_samples(decoded, rows)

    def _to_samples(self, data: bytes, rows: int) -> Array:
        """Turns decompressed bytes into (rows, cols, samples), and undoes any predictor."""
        layout = self.layout
        expected, shape = rows * layout.row_bytes, (rows, layout.segment_width, -1)
        if len(data) < expected:
            raise DecodeError(f"it gives {len(data)} bytes, but its pixels need {expected}")
        stored = np.frombuffer(data, np.uint8, expected).reshape(rows, -1)
        if self._packed:
            return self._unpack_bits(stored).reshape(shape)
        if self._predictor == _FLOATING_POINT:
            return self._from_byte_planes(stored).reshape(shape)
        samples = stored.view(self.dtype).reshape(shape)
        if self._predictor == _DIFFERENCES:  # of whole numbers, even where the samples are floats
            whole = np.dtype(f"u{self.dtype.itemsize}")
            steps = samples.view(whole.newbyteorder(self.dtype.byteorder))
            return np.cumsum(steps, 1, whole).view(self.dtype.newbyteorder("="))
        return samples

    def _unpack_bits(self, stored: Array) -> Array:
        """Widens samples that do not fill their numpy type, such as those of 1 or 12 bits."""
        bits, count = self.layout.bits, self.layout.segment_width * self.layout.segment_samples
        if bits == 1:
            return np.unpackbits(stored, 1, count).view(bool)
        starts = np.arange(count) * bits
        padded = np.pad(stored, ((0, 0), (0, 4)))
        words = np.zeros((len(stored), count), np.uint64)
        for byte in range(5):  # a sample of up to 32 bits lies within five bytes
            words = words << 8 | padded[:, starts // 8 + byte]
        shifts = (40 - bits - starts % 8).astype(np.uint64)
        return np.asarray((words >> shifts) & (2**bits - 1)).astype(self.dtype)

    def _from_byte_planes(self, stored: Array) -> Array:
        """Undoes the floating-point predictor of TIFF Technical Note 3.

        Each row holds the first byte of every value, then the second, and so on, as differences.
        """
        rows, size = len(stored), self.dtype.itemsize
        summed = np.cumsum(stored.reshape(rows, -1, self.layout.segment_samples), 1, np.uint8)
        values = np.ascontiguousarray(summed.reshape(rows, size, -1).transpose(0, 2, 1))
        return values.view(self.dtype.newbyteorder(">"))
