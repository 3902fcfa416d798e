"""DEFLATE by whichever of ISA-L and libdeflate suits a segment, judged from its own bytes."""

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
_TOLERATED = 1.042  # on the sample; then the whole is within 5% of libdeflate's default
_PLACES = (0.09, 0.37, 0.62, 0.88, 0.23, 0.51, 0.74, 0.97)  # uneven, so as not to keep step
_NEEDLE = 24


def implementation() -> str:
    return "ISA-L and libdeflate" if _isal else "libdeflate"


def encode(data: memoryview, level: int | None) -> bytes:
    level = level or _level_needed(data)
    return _libdeflate(data, level) if level else _compress_fast(data)


def _libdeflate(data: Any, level: int) -> bytes:
    return bytes(imagecodecs.deflate_encode(data, level))


def _compress_fast(data: bytes | memoryview) -> bytes:
    if _isal is None:
        return _libdeflate(data, 1)
    # ISA-L hashes a stack address together with the first byte of a stream, so its output would
    # differ from thread to thread. A flush after that byte keeps the address out of the result.
    compressor = _isal.compressobj(_ISAL_LEVEL)
    start = compressor.compress(data[:1]) + compressor.flush(_isal.Z_SYNC_FLUSH)
    return b"".join([start, compressor.compress(data[1:]), compressor.flush()])


def _level_needed(data: memoryview) -> int | None:
    """Searching harder pays only where there are repeats to find. None where there are few."""
    if len(data) < _WINDOW:  # a probe would cost much of what it saves
        return 5
    piece = 4096 if len(data) > 2**19 else 2048
    starts = [int(place * (len(data) - piece)) for place in _PLACES]
    sample = b"".join(data[start : start + piece] for start in starts[:4])
    quick = len(_compress_fast(sample))
    if quick < 0.1 * len(sample):  # long runs, on which level 4 can lose half as much again
        return 5
    if quick <= _TOLERATED * len(_libdeflate(sample, 4)) and not _repeats_afar(data, starts):
        return None
    return 4 if quick > 0.5 * len(sample) else 5


def _repeats_afar(data: memoryview, starts: list[int]) -> bool:
    """Doubled rows and repeated patterns may lie too far apart to show in the sample."""
    for start in starts:
        needle = bytes(data[start : start + _NEEDLE])
        varied = len(set(needle)) > _NEEDLE // 3
        if varied and needle in bytes(data[max(start - _WINDOW, 0) : start]):
            return True
    return False
