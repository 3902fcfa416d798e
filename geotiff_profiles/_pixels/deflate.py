"""Compresses with DEFLATE, choosing between two encoders for each segment.

ISA-L is much faster, and libdeflate finds more repeats. A sample of the segment is compressed with
both, and ISA-L is used unless it loses too much. The choice depends only on the segment's bytes.

The aim is a file within 5% of libdeflate's level 6, which GDAL and tifffile use:

- Data with few repeats, such as photographs and speckle, goes to ISA-L at level 2. Where `isal` has
  no wheels, it goes to libdeflate at level 1.
- Data with repeats that ISA-L would miss, such as rounded heights, goes to libdeflate at level 4.
- If such data shrinks by half or more, as classes and masks do, the level is 5.
- A segment under 32 KiB goes to libdeflate at level 5, and no sample is tried.

A level that the caller gives is always libdeflate's.
"""

import importlib
from types import ModuleType
from typing import Any

import imagecodecs

try:
    _isal: ModuleType | None = importlib.import_module("isal.isal_zlib")
except ImportError:  # it has no wheels for this processor
    _isal = None

_ISAL_LEVEL = 2
_WINDOW = 2**15  # how far back DEFLATE can refer
_TOLERATED_RATIO = 1.042  # on the sample; then the whole is within 5% of libdeflate's default
_SAMPLE_POSITIONS = (0.09, 0.37, 0.62, 0.88, 0.23, 0.51, 0.74, 0.97)  # uneven, unlike rows
_NEEDLE_BYTES = 24


def implementation() -> str:
    return "ISA-L and libdeflate" if _isal else "libdeflate"


def encode(data: memoryview, level: int | None) -> bytes:
    """Compresses one segment. A `level` is libdeflate's; None chooses from the data."""
    level = level or _level_needed(data)
    return _compress_with_libdeflate(data, level) if level else _compress_fast(data)


def _compress_with_libdeflate(data: Any, level: int) -> bytes:
    return bytes(imagecodecs.deflate_encode(data, level))


def _compress_fast(data: bytes | memoryview) -> bytes:
    if _isal is None:
        return _compress_with_libdeflate(data, 1)
    # ISA-L hashes a stack address together with the first byte of a stream, so its output would
    # differ from thread to thread. A flush after that byte keeps the address out of the result.
    compressor = _isal.compressobj(_ISAL_LEVEL)
    start = compressor.compress(data[:1]) + compressor.flush(_isal.Z_SYNC_FLUSH)
    return b"".join([start, compressor.compress(data[1:]), compressor.flush()])


def _level_needed(data: memoryview) -> int | None:
    """The level of libdeflate that the data needs, or None if the fast encoder will do.

    Searching harder pays only where there are repeats to find.
    """
    if len(data) < _WINDOW:  # a probe would cost much of what it saves
        return 5
    piece_bytes = 4096 if len(data) > 2**19 else 2048
    starts = [int(place * (len(data) - piece_bytes)) for place in _SAMPLE_POSITIONS]
    sample = b"".join(data[start : start + piece_bytes] for start in starts[:4])
    fast_size = len(_compress_fast(sample))
    if fast_size < 0.1 * len(sample):  # long runs, on which level 4 can lose half as much again
        return 5
    if fast_size <= _TOLERATED_RATIO * len(
        _compress_with_libdeflate(sample, 4)
    ) and not _has_distant_repeats(data, starts):
        return None
    return 4 if fast_size > 0.5 * len(sample) else 5


def _has_distant_repeats(data: memoryview, starts: list[int]) -> bool:
    """Whether there are repeats too far apart to show in the sample, such as doubled rows."""
    for start in starts:
        needle = bytes(data[start : start + _NEEDLE_BYTES])
        varied = len(set(needle)) > _NEEDLE_BYTES // 3
        if varied and needle in bytes(data[max(start - _WINDOW, 0) : start]):
            return True
    return False
