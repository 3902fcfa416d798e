"""Decompression of one segment, never into more memory than its tags promise."""

import lzma
from collections.abc import Callable
from typing import NamedTuple

import imagecodecs
import numpy as np

from .._tiff.ifd import Ifd
from .._tiff.tags import Compression, Photometric, Tag
from . import jpeg, lzw
from .source import Array

_CCITT_3, _CCITT_4, _LERC, _LZMA, _ZSTD, WEBP = 3, 4, 34887, 34925, 50000, 50001
_NAMES = {
    _CCITT_3: "CCITT 3", _CCITT_4: "CCITT 4", _LERC: "LERC", _LZMA: "LZMA", _ZSTD: "ZSTD",
    WEBP: "WebP", Compression.ADOBE_DEFLATE: "DEFLATE",
} | {int(code): code.name for code in Compression if code != Compression.ADOBE_DEFLATE}  # fmt: skip
_MOST_EXPANSION = 4096  # beyond what LZW can reach, and DEFLATE, PackBits and JPEG with it
_LZMA_MEMORY = 2**27


class DecodeError(Exception):
    """A segment is damaged."""


class Segment(NamedTuple):
    """What the tags say of a segment."""

    ifd: Ifd
    shape: tuple[int, int, int]
    full_rows: int
    """Some writers pad the last strip to this many."""
    plane: int


def compression_name(code: int) -> str:
    return _NAMES.get(code, f"Compression {code}")


def could_hold(compression: int, length: int, expected: int) -> bool:
    """Whether `length` bytes can expand to `expected`; the newer codecs have no such bound."""
    unbounded = compression in (_CCITT_3, _CCITT_4, _LZMA, _ZSTD, WEBP)
    return unbounded or length * _MOST_EXPANSION >= expected


def _deflate(data: bytes, most: int) -> bytes:
    return bytes(imagecodecs.deflate_decode(data, out=most))


def _packbits(data: bytes, most: int) -> bytes:
    return bytes(imagecodecs.packbits_decode(data, out=most))


def _zstd(data: bytes, most: int) -> bytes:
    return bytes(imagecodecs.zstd_decode(data, out=most))


def _lzma(data: bytes, most: int) -> bytes:
    try:
        return lzma.LZMADecompressor(memlimit=_LZMA_MEMORY).decompress(data, most)
    except lzma.LZMAError as error:
        raise ValueError(error) from error


TO_BYTES: dict[int, Callable[[bytes, int], bytes]] = {
    Compression.LZW: lzw.decode,
    Compression.DEFLATE: _deflate,
    Compression.ADOBE_DEFLATE: _deflate,
    Compression.PACKBITS: _packbits,
    _LZMA: _lzma,
    _ZSTD: _zstd,
}
"""Each gives at most so many bytes."""


def _huffman(data: bytes, segment: Segment) -> Array:
    rows, cols, _ = segment.shape
    if len(data) < rows:  # each row starts on a byte
        raise DecodeError(f"its {len(data)} bytes cannot hold {rows} rows")
    return imagecodecs.ccittrle_decode(data, rows, cols).astype(bool)[:, :, np.newaxis]


def _fax(data: bytes, segment: Segment) -> Array:
    rows, cols, _ = segment.shape
    if 8 * len(data) < rows:
        raise DecodeError(f"its {len(data)} bytes cannot hold {rows} rows")
    if segment.ifd.integer(Tag.COMPRESSION) == _CCITT_4:
        bits = imagecodecs.ccittfax4_decode(data, rows, cols)
    else:
        options = segment.ifd.integer(Tag.T4_OPTIONS) & 7
        bits = imagecodecs.ccittfax3_decode(data, rows, cols, t4options=options)
    return bits.astype(bool)[:, :, np.newaxis]


def _jpeg(data: bytes, segment: Segment) -> Array:
    ifd, (rows, cols, samples) = segment.ifd, segment.shape
    ycbcr = ifd.integer(Tag.PHOTOMETRIC_INTERPRETATION) == Photometric.YCBCR
    across = down = 1
    if ycbcr and segment.plane:  # Technical Note 2: a plane of chroma is stored reduced
        given = ifd.array(Tag.YCBCR_SUB_SAMPLING)
        across, down = given.clip(1, 4).tolist() if given.size == 2 else (2, 2)
    shape = jpeg.frame_shape(data)
    fitting = [(-(-n // down), -(-cols // across), samples) for n in (rows, segment.full_rows)]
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


def _webp(data: bytes, segment: Segment) -> Array:
    out = np.empty(segment.shape, np.uint8)  # the codec refuses a picture of another size
    return np.asarray(imagecodecs.webp_decode(data, hasalpha=segment.shape[2] == 4, out=out))


# LERC is left out: its decoder crashes the process on damaged data.
TO_SAMPLES: dict[int, Callable[[bytes, Segment], Array]] = {
    Compression.HUFFMAN: _huffman,
    _CCITT_3: _fax,
    _CCITT_4: _fax,
    Compression.JPEG: _jpeg,
    WEBP: _webp,
}
BI_LEVEL = (Compression.HUFFMAN, _CCITT_3, _CCITT_4)
"""The others of those hold 8-bit tones."""
