"""Finds the length in metres of a unit that a raster names, or that an EPSG code stands for.

The lengths come from PROJ's tables. Rasters spell units in many ways, so names are compared in a
normal form.
"""

import functools
import math
import re

from pyproj.database import get_units_map

_SAME_WORD = {"meter": "metre", "feet": "foot", "inche": "inch", "intl": "", "international": ""}
_OTHER_NAMES = {
    "US survey foot": ("US foot", "ftUS", "usft", "survey foot", "US survey ft", "sft"),
    "foot": ("ift", "intl ft"),
    "Clarke's foot": ("Foot_Clarke", "ftCla"),
    "metre": ("masl", "m a.s.l.", "mamsl"),
}
_DATUM_WORDS = re.compile(r"[\s_]+(above[\s_].*|a?msl|asl)$", re.I)
_MULTIPLE = re.compile(r"(\d*\.?\d+(?:e-?\d+)?)[\s*]*(\D.*)", re.I | re.ASCII)


def metres_in(unit: str) -> float | None:
    """The length of a unit such as `ft`, `US_survey_foot` or `0.01 m`; None if it is not one."""
    name, factor = _DATUM_WORDS.sub("", unit.strip()), 1.0
    if multiple := _MULTIPLE.fullmatch(name):
        factor, name = float(multiple[1]), multiple[2]
    length = _metres_by_name().get(_normalise_name(name))
    return length * factor if length and 0 < factor < math.inf and "/" not in name else None


def metres_in_code(code: int) -> float | None:
    """The length of the unit that has this EPSG code. None if it is no unit of length."""
    return _metres_by_code().get(code)


def unit_code(metres: float) -> int | None:
    """The EPSG code of the unit that has this length."""
    units = _metres_by_code().items()
    return next(
        (code for code, length in units if math.isclose(length, metres, rel_tol=1e-9)), None
    )


def _normalise_name(name: str) -> str:
    """One form for any order, case and number of the words, as in `Foot_US` and `us feet`."""
    spaced = re.sub(r"(?<=\w)(?=[A-Z][a-z]{3})", " ", name)  # splits CamelCase
    words = re.findall(r"[^\W_]+", spaced.lower())
    singular = (word.removesuffix("s") if len(word) > 4 else word for word in words)
    text = " ".join(singular)
    for word, usual in _SAME_WORD.items():
        text = text.replace(word, usual)
    return " ".join(sorted(text.replace("è", "e").split()))


@functools.cache
def _metres_by_name() -> dict[str, float]:
    lengths = {
        _normalise_name(name): unit.conv_factor
        for unit in get_units_map(category="linear").values()
        for name in (unit.name, unit.proj_short_name, *_OTHER_NAMES.get(unit.name, ()))
        if name
    }
    return lengths | {"dm": 0.1, "decimetre": 0.1}  # PROJ 9.5's database has it as 0.01


@functools.cache
def _metres_by_code() -> dict[int, float]:
    return {int(unit.code): unit.conv_factor for unit in get_units_map("EPSG", "linear").values()}
