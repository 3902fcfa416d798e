"""Encodes and inspects JPEG segments, as TIFF Technical Note 2 lays them out.

The quantisation and Huffman tables are stored once, in the JPEGTables tag. Each segment is an
"abbreviated" stream, which lacks them.
"""

import functools
import re
from collections.abc import Iterator

import imagecodecs
import numpy as np

from .source import Array

MAX_SIDE = 65_500
START, END = b"\xff\xd8", b"\xff\xd9"
_DQT, _DHT, _DAC, _DRI, _SOS, _COM = 0xDB, 0xC4, 0xCC, 0xDD, 0xDA, 0xFE
_APPLICATION = range(0xE0, 0xF0)
_SEQUENTIAL_FRAMES = (0xC0, 0xC1, 0xC9)
_FILL = re.compile(rb"\xff++(?=.)", re.DOTALL)  # any number of 0xFF may come before a marker
_SCAN = b"\xff\xda"
_GREY = 128  # what libjpeg makes of every block after the data has ended
_EXTRA_DATA = bytes(range(1, 255, 3)) * 4  # without a marker
_TAIL_BYTES = 32
_ERASED = bytes(_TAIL_BYTES)


def encode(samples: Array, quality: int, ycbcr: bool) -> bytes:
    """Compresses one segment, without the tables that `shared_tables` gives."""
    stream = _encode_whole(samples, quality, ycbcr)
    kept = [START]
    for marker, start, end in _markers(stream):
        if marker == _SOS:
            return b"".join([*kept, memoryview(stream)[start:]])
        if marker not in (_DQT, _DHT) and marker not in _APPLICATION:
            kept.append(stream[start:end])
    raise ValueError("the JPEG encoder wrote no scan")


@functools.lru_cache(maxsize=64)
def shared_tables(samples: int, quality: int, ycbcr: bool) -> bytes:
    """The value of JPEGTables for segments that are encoded with these settings."""
    stream = _encode_whole(np.zeros((16, 16, samples), np.uint8), quality, ycbcr)
    tables = [stream[start:end] for kind, start, end in _markers(stream) if kind in (_DQT, _DHT)]
    return b"".join([START, *tables, END])


def are_tables(stream: bytes) -> bool:
    """Whether `stream` is an abbreviated table specification, and nothing else."""
    position = 2
    for marker, _, end in _markers(stream):
        if marker not in (_DQT, _DHT, _DAC, _DRI, _COM) and marker not in _APPLICATION:
            return False
        position = end
    return (
        stream[:2] == START
        and stream[position:].lstrip(b"\xff") == END[1:]
        and stream.endswith(END)
    )


def frame_shape(stream: bytes) -> tuple[int, int, int] | None:
    """Rows, columns and components of a sequential 8-bit frame, read without decoding it."""
    for marker, start, end in _markers(stream):
        if marker in _SEQUENTIAL_FRAMES and end - start >= 10 and stream[start + 4] == 8:
            rows, cols = (
                int.from_bytes(stream[offset : offset + 2]) for offset in (start + 5, start + 7)
            )
            return rows, cols, stream[start + 9]
        if 0xC0 <= marker <= 0xCF and marker not in (_DHT, _DAC):
            break
    return None


def sampling(stream: bytes) -> tuple[tuple[int, int], ...]:
    """Each component's horizontal and vertical factor, or none if there is no frame."""
    for marker, start, end in _markers(stream):
        if marker in _SEQUENTIAL_FRAMES:
            return tuple(divmod(factors, 16) for factors in stream[start + 11 : end : 3])
    return ()


def _encode_whole(samples: Array, quality: int, ycbcr: bool) -> bytes:
    """Compresses samples into a whole JPEG stream, with its tables."""
    _, cols, bands = samples.shape
    # The encoder takes rows wherever they lie, but checks even the stride of an axis of one.
    row, pixel, band = samples.strides
    if row < cols * bands or pixel != bands or (bands > 1 and band != 1):
        samples = samples.copy()
    # Optimised Huffman tables would differ from segment to segment, and could not be shared.
    if bands == 1:
        return bytes(imagecodecs.jpeg8_encode(samples[:, :, 0], quality, optimize=False))
    encoded = imagecodecs.jpeg8_encode(
        samples,
        quality,
        colorspace="RGB",
        outcolorspace="YCBCR" if ycbcr else "RGB",
        subsampling=(2, 2) if ycbcr else (1, 1),
        optimize=False,
    )
    return bytes(encoded)


def _markers(stream: bytes) -> Iterator[tuple[int, int, int]]:
    """Each marker segment's kind, start and end, up to the first scan."""
    start = 2
    while fill := _FILL.match(stream, start):
        start = fill.end() - 1
        marker, end = stream[start + 1], start + 2 + int.from_bytes(stream[start + 2 : start + 4])
        if not start + 4 <= end <= len(stream):
            return
        yield marker, start, end
        if marker == _SOS:
            return
        start = end


def find_length_fault(stream: bytes, tables: bytes, decoded: Array) -> str | None:
    """Says whether a stream's data ends too early or too late, which libjpeg lets pass.

    `decoded` is what the stream decoded to. If adding data changes the pixels, the stream was
    short. If taking data away changes nothing, it was too long.
    """
    body = stream.rstrip(b"\0").removesuffix(END)
    if (decoded[-1, -1] == _GREY).all():
        whole = _decode_alike(body, body + _EXTRA_DATA, tables)
        return None if whole else "its JPEG data ends before its last block"
    suspect = body.find(_ERASED, body.find(_SCAN) + _TAIL_BYTES) > 0 and body.count(_SCAN) == 1
    if suspect and _decode_alike(body, body[:-_TAIL_BYTES], tables):
        return "its JPEG data goes on after its last block, so some of it is garbled"
    return None


def _decode_alike(first: bytes, second: bytes, tables: bytes) -> bool:
    try:
        pixels = [imagecodecs.jpeg8_decode(b + END, tables=tables or None) for b in (first, second)]
    except (RuntimeError, ValueError):
        return False
    return np.array_equal(pixels[0], pixels[1])
