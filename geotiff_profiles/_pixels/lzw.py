"""TIFF's LZW (TIFF 6.0, section 13): by our C module if it was built, or else by imagecodecs.

The C module uses the stable ABI, so one wheel serves Python 3.11 and later. It encodes a busy
segment as two halves, which wastes some hundred bytes, so small or flat segments stay whole.

imagecodecs 2026.3.6 can crash on a damaged stream. Without the C module, every code is therefore
checked before imagecodecs sees it, which makes decoding about three times slower.
"""

import importlib
from types import ModuleType
from typing import Any

import imagecodecs
import numpy as np

try:
    _compiled: ModuleType | None = importlib.import_module("._lzw", __package__)
except ImportError:
    _compiled = None

_CLEAR, _END = 256, 257
_LONGEST_RUN = 4862  # codes from one Clear to the next; libtiff too lets a full table overrun
_NINE_BIT_CODES = 254
# For each place after a Clear code: the width of the code there, and where its bits start and end.
_PLACES = np.arange(_LONGEST_RUN + 1)
_WIDTHS = 9 + np.searchsorted([_NINE_BIT_CODES, 766, 1790], _PLACES, "right")
_ENDS = np.cumsum(_WIDTHS)
_STARTS = _ENDS - _WIDTHS


def implementation() -> str:
    return "the C module" if _compiled else "imagecodecs, since the C module is not built"


def encode(data: Any) -> bytes:
    return bytes(_compiled.encode(data) if _compiled else imagecodecs.lzw_encode(data))


def decode(data: bytes, most: int) -> bytes:
    """Decodes up to `most` bytes. It is safe on any input: earlier damage raises ValueError."""
    if len(data) < 2 or int.from_bytes(data[:2]) >> 7 != _CLEAR:
        raise ValueError("the LZW stream does not begin with a Clear code")
    decoder = _compiled.decode if _compiled else _guarded_decode
    decoded, damage = decoder(data, most)
    if damage >= 0 and len(decoded) < most:
        raise ValueError(f"the LZW stream has an undefined code at byte {damage}")
    return bytes(decoded)


def _guarded_decode(data: bytes, most: int) -> tuple[bytes | bytearray, int]:
    """Decodes with imagecodecs. Also returns the offset of an undefined code, or else -1."""
    # Some releases of imagecodecs follow such a code into stray memory, so it is given only the
    # sound part of the stream, properly ended.
    bit, width, damaged = _sound_part(data)
    whole, spare = divmod(bit, 8)
    last = int.from_bytes(data[whole : whole + 1]) >> (8 - spare)
    ending = ((last << width | _END) << (40 - spare - width)).to_bytes(5)
    decoded = imagecodecs.lzw_decode(data[:whole] + ending, out=most) if most else b""
    return decoded, whole if damaged else -1


def _sound_part(data: bytes) -> tuple[int, int, bool]:
    """The bit at which sound codes end, the width of a code there, and whether damage follows."""
    words = np.ndarray(len(data) + 1, ">u4", data + bytes(4), strides=1)  # one at every byte
    bit = 9
    while True:
        # A code's width follows from its place after a Clear, so a whole run is read at once.
        count = int(np.searchsorted(_ENDS, 8 * len(data) - bit, "right"))
        starts, places = bit + _STARTS[:count], _PLACES[:count]
        codes = (words[starts >> 3] << (starts & 7) & 0xFFFFFFFF) >> (32 - _WIDTHS[:count])
        clears = np.flatnonzero(codes == _CLEAR)
        early = clears[clears < _NINE_BIT_CODES]  # short runs are all of one width
        if early.size:
            stop = int(early[-1])
        elif clears.size:
            stop = int(clears[0])
        else:
            stop = count
        codes, places = codes[:stop], places[:stop]
        if early.size:
            places = places - np.maximum.accumulate(np.where(codes == _CLEAR, places + 1, 0))
        ends = np.flatnonzero((codes == _END) | (codes > _END + places) | (places == _LONGEST_RUN))
        if ends.size:
            return int(starts[ends[0]]), int(_WIDTHS[ends[0]]), bool(codes[ends[0]] != _END)
        if stop == count:
            return bit + int(_STARTS[stop]), int(_WIDTHS[stop]), False
        bit += int(_ENDS[stop])
