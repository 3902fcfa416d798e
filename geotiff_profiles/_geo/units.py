"""Units of length, from PROJ's tables, in the spellings that rasters use."""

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


def _spelling(name: str) -> str:
    """The same for any order, case and number of the words: `Foot_US` and `us feet`."""
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=\w)(?=[A-Z][a-z]{3})", " ", name).lower())
    singular = (word.removesuffix("s") if len(word) > 4 else word for word in words)
    text = " ".join(singular)
    for word, usual in _SAME_WORD.items():
        text = text.replace(word, usual)
    return " ".join(sorted(text.replace("è", "e").split()))


@functools.cache
def _lengths() -> dict[str, float]:
    lengths = {
        _spelling(name): unit.conv_factor
        for unit in get_units_map(category="linear").values()
        for name in (unit.name, unit.proj_short_name, *_OTHER_NAMES.get(unit.name, ()))
        if name
    }
    return lengths | {"dm": 0.1, "decimetre": 0.1}  # PROJ 9.5's database has it as 0.01


@functools.cache
def _epsg_units() -> dict[int, float]:
    return {int(u.code): u.conv_factor for u in get_units_map("EPSG", "linear").values()}


def metres_in(unit: str) -> float | None:
    """The length of a unit such as `ft`, `US_survey_foot` or `0.01 m`; None if it is not one."""
    name, times = _DATUM_WORDS.sub("", unit.strip()), 1.0
    if multiple := _MULTIPLE.fullmatch(name):
        times, name = float(multiple[1]), multiple[2]
    length = _lengths().get(_spelling(name))
    return length * times if length and 0 < times < math.inf and "/" not in name else None


def metres_in_code(code: int) -> float | None:
    return _epsg_units().get(code)


def unit_code(metres: float) -> int | None:
    """The EPSG code of the unit that has this length."""
    units = _epsg_units().items()
    return next((code for code, own in units if math.isclose(own, metres, rel_tol=1e-9)), None)
