"""Whether a JPEG stream's coded data is as long as its frame needs.

libjpeg decodes too little or too much with only a warning, which imagecodecs does not pass on. So
a suspect stream is decoded again with another end: sound ones use all their bytes and no more.
"""

import imagecodecs
import numpy as np

from .jpeg import END
from .source import Array

_SCAN = b"\xff\xda"
_GREY = 128  # what libjpeg makes of every block after the data has ended
_MORE = bytes(range(1, 255, 3)) * 4  # without a marker
_TAIL = 32
_ERASED = bytes(_TAIL)


def length_fault(stream: bytes, tables: bytes, decoded: Array) -> str | None:
    """`decoded` is what the stream gave."""
    body = stream.rstrip(b"\0").removesuffix(END)
    if (decoded[-1, -1] == _GREY).all():
        whole = _decode_alike(body, body + _MORE, tables)
        return None if whole else "its JPEG data ends before its last block"
    suspect = body.find(_ERASED, body.find(_SCAN) + _TAIL) > 0 and body.count(_SCAN) == 1
    if suspect and _decode_alike(body, body[:-_TAIL], tables):
        return "its JPEG data goes on after its last block, so some of it is garbled"
    return None


def _decode_alike(first: bytes, second: bytes, tables: bytes) -> bool:
    try:
        pixels = [imagecodecs.jpeg8_decode(b + END, tables=tables or None) for b in (first, second)]
    except (RuntimeError, ValueError):
        return False
    return np.array_equal(pixels[0], pixels[1])
