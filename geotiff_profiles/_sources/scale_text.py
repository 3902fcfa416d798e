"""The line of ImageDescription that states the scale, offset and unit of an image.

Only heights have tags for these, so a conversion or a repair words them in this line. Every route
reads it back as a fact of the file, unless the file's tags give its values another meaning.
"""

import re
from collections.abc import Sequence

from .._geo.units import metres_in
from .._tiff.text import to_ascii
from .scaling import Scaling

_SCALE_START, _UNIT_START = "Value = stored * scale + offset; by band, ", "Unit: "
_NUMBERS = r"((?: -?\d+(?:\.\d+)?(?:e[+-]\d+)?)+)"
_SCALE_LINE = re.compile(
    f"{re.escape(_SCALE_START)}scale{_NUMBERS}, offset{_NUMBERS}(?:; unit (.*))?"
)
_EITHER_LINE = re.compile(f"^(?:{re.escape(_SCALE_START)}|{_UNIT_START}).*", re.MULTILINE)


def write_scale_line(scales: Sequence[float], offsets: Sequence[float], unit: str) -> str:
    """The line for these bands. It is empty if there is nothing to state."""
    unit = to_ascii(" ".join(unit.split()))
    if set(scales) == {1} and set(offsets) == {0}:
        return _UNIT_START + unit if unit else ""
    scale_text, offset_text = (" ".join(map(str, values)) for values in (scales, offsets))
    line = f"{_SCALE_START}scale {scale_text}, offset {offset_text}"
    return f"{line}; unit {unit}" if unit else line


def read_scale_line(line: str) -> list[Scaling]:
    """The scaling of each band, or one for all bands. It is empty for any other line."""
    if match := _SCALE_LINE.fullmatch(line.strip()):
        scales, offsets = ([float(number) for number in match[group].split()] for group in (1, 2))
        if len(scales) == len(offsets):
            return [Scaling(*pair, match[3] or "") for pair in zip(scales, offsets, strict=True)]
    # A unit may also be a military one, so only a length counts.
    unit = line.removeprefix(_UNIT_START).strip()
    return [Scaling(unit=unit)] if line.startswith(_UNIT_START) and metres_in(unit) else []


def scalings_in_description(description: str, bands: int) -> list[Scaling] | None:
    """The scaling that a description states for each band, if it states any."""
    lines = (match[0] for match in _EITHER_LINE.finditer(description))
    stated = next(filter(None, map(read_scale_line, lines)), [])
    if len(stated) == 1 and not stated[0].scaled:
        return stated * bands
    return stated if len(stated) == bands else None
