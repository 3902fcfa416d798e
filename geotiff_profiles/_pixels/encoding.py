"""Compresses one strip or tile, by whichever method its `Codec` names."""

import io
from dataclasses import dataclass

import imagecodecs
import numpy as np

from .._errors import GeoTiffError
from .._tiff.parse import ByteReader, parse_tiff
from .._tiff.tags import Compression, Tag
from . import deflate, jpeg, lzw
from .source import Array

Buffer = bytes | bytearray | memoryview

DEFAULT_QUALITY = 85


@dataclass(frozen=True)
class Codec:
    """A compression method with its settings."""

    compression: Compression = Compression.NONE
    level: int | None = None
    """The level of libdeflate. None chooses an encoder and a level for each segment."""
    quality: int = DEFAULT_QUALITY
    ycbcr: bool = False

    def encode(self, samples: Array) -> Buffer:
        """Compresses samples of shape (rows, cols, samples), in the file's byte order.

        They must be contiguous in memory. For JPEG, only each row must be.
        """
        try:
            return self._encode(samples)
        except (RuntimeError, ValueError, OverflowError) as error:
            raise GeoTiffError(
                f"The {self.compression.name} codec failed on a segment of {samples.dtype} "
                f"{samples.shape} ({error}); use smaller strips or tiles, or another method."
            ) from error

    def _encode(self, samples: Array) -> Buffer:
        if self.compression == Compression.JPEG:
            return jpeg.encode(samples, self.quality, self.ycbcr)
        if self.compression == Compression.HUFFMAN:
            return _encode_huffman(samples[:, :, 0])
        rows = samples.reshape(len(samples), -1)
        rows = np.packbits(rows, axis=1) if samples.dtype == bool else rows.view(np.uint8)
        if self.compression == Compression.PACKBITS:
            return imagecodecs.packbits_encode(rows, axis=-1)  # no run may cross a row
        data = rows.reshape(-1).data
        if self.compression == Compression.LZW:
            return lzw.encode(data)
        if self.compression == Compression.DEFLATE:
            return deflate.encode(data, self.level)
        return data


def describe_codecs() -> str:
    """What this installation compresses with, where it has a choice."""
    return f"LZW: {lzw.implementation()}\nDEFLATE: {deflate.implementation()}"


def _encode_huffman(bits: Array) -> bytes:
    # imagecodecs offers Modified Huffman only inside a whole TIFF, so lift the strip out of one.
    tiff = imagecodecs.tiff_encode(
        bits,
        compression=int(Compression.HUFFMAN),
        photometric="minisblack",
        rowsperstrip=len(bits),
        out=bytearray(bits.size + 8 * len(bits) + 4096),  # alternating pixels take 4.5 bits each
    )
    reader = ByteReader(io.BytesIO(tiff))
    ifd = parse_tiff(reader).ifds[0]
    spans = zip(ifd.numbers(Tag.STRIP_OFFSETS), ifd.numbers(Tag.STRIP_BYTE_COUNTS), strict=True)
    return b"".join(reader.read(offset, length) for offset, length in spans)
