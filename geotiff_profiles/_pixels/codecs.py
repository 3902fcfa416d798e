"""Compression of one segment."""

import io
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from .._errors import GeoTiffError
from .._tiff.parse import Reader, parse
from .._tiff.tags import Compression, Tag
from . import jpeg
from .source import Array

Buffer = bytes | bytearray | memoryview

DEFAULT_QUALITY = 85
_PROBE_BYTES = 2**14


@dataclass(frozen=True)
class Codec:
    compression: Compression = Compression.NONE
    level: int | None = None
    """None chooses one for each segment."""
    quality: int = DEFAULT_QUALITY
    ycbcr: bool = False

    def encode(self, samples: Array) -> Buffer:
        """`samples` is (rows, cols, samples) in the file's byte order; contiguous, but for JPEG."""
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
            return _huffman(samples[:, :, 0])
        rows = samples.reshape(len(samples), -1)
        rows = np.packbits(rows, axis=1) if samples.dtype == bool else rows.view(np.uint8)
        if self.compression == Compression.PACKBITS:
            return imagecodecs.packbits_encode(rows, axis=-1)  # no run may cross a row
        data: Any = rows.reshape(-1).data  # the codecs take any buffer, whatever their stubs say
        if self.compression == Compression.LZW:
            return imagecodecs.lzw_encode(data)
        if self.compression == Compression.DEFLATE:
            return imagecodecs.deflate_encode(data, self.level or _level_for(data))
        return memoryview(data)


def _level_for(data: Any) -> int:
    """Searching harder pays only where there are repeats to find, which a quick probe shows."""
    if len(data) < 8 * _PROBE_BYTES:
        return 4
    probe = data[(len(data) - _PROBE_BYTES) // 2 :][:_PROBE_BYTES]
    quick = len(imagecodecs.deflate_encode(probe, 1))
    if quick < 0.1 * _PROBE_BYTES:  # long runs, which cost little time at any level
        return 5
    return 1 if quick <= 1.002 * len(imagecodecs.deflate_encode(probe, 4)) else 4


def _huffman(bits: Array) -> bytes:
    # imagecodecs offers Modified Huffman only inside a whole TIFF, so lift the strip out of one.
    tiff = imagecodecs.tiff_encode(
        bits,
        compression=int(Compression.HUFFMAN),
        photometric="minisblack",
        rowsperstrip=len(bits),
        out=bytearray(bits.size + 8 * len(bits) + 4096),  # alternating pixels take 4.5 bits each
    )
    reader = Reader(io.BytesIO(tiff))
    ifd = parse(reader).ifds[0]
    spans = zip(ifd.numbers(Tag.STRIP_OFFSETS), ifd.numbers(Tag.STRIP_BYTE_COUNTS), strict=True)
    return b"".join(reader.read(offset, length) for offset, length in spans)
