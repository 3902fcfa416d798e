"""The DGED grid: each level's post spacing and smallest tile, and the latitude zones."""

import numbers
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, NamedTuple

from .._errors import InputError

GridKind = Literal["geographic", "utm"]
VOID, EGM2008 = -32767, 3855
UTM_NORTH, UTM_SOUTH = 32600, 32700  # plus the zone
EQUATOR_IN_THE_SOUTH = 10_000_000  # its northing
# Each zone's poleward limit in degrees, and its longitude step over the latitude step.
_ZONES = {50: 1, 60: 1.5, 70: 2, 80: 3, 85: 5, 90: 10}


class Spacing(NamedTuple):
    """In degrees of latitude, or in metres."""

    step: Fraction
    side: Fraction
    letter: str
    """Of the tile's size."""


@dataclass(frozen=True, eq=False)
class Level:
    name: str
    dtype: str
    spacings: dict[GridKind, Spacing]

    @property
    def keyword(self) -> str:
        return f"L{self.name}"


def _level(name: str, dtype: str, seconds: str, minutes: str, letter: str, *utm: str) -> Level:
    spacings: dict[GridKind, Spacing] = {
        "geographic": Spacing(Fraction(seconds) / 3600, Fraction(minutes) / 60, letter)
    }
    if utm:
        spacings["utm"] = Spacing(Fraction(utm[0]), Fraction(utm[1]) * 1000, utm[2])
    return Level(name, dtype, spacings)


# Step in arc-seconds, tile in minutes, letter; then step in metres, tile in kilometres, letter.
LEVELS = {
    level.name: level
    for level in (
        _level("0", "int16", "30", "60", "A"),
        _level("1", "int16", "3", "60", "A"),
        _level("2", "int16", "1", "60", "A"),
        _level("3", "float32", "0.4", "60", "A"),
        _level("4b", "float32", "0.15", "15", "C", "5", "25", "C"),
        _level("4", "float32", "0.12", "15", "C", "4", "25", "C"),
        _level("5", "float32", "0.06", "6", "D", "2", "10", "D"),
        _level("6", "float32", "0.03", "3", "E", "1", "5", "E"),
        _level("7", "float32", "0.015", "1.5", "F", "0.5", "2.5", "F"),
        _level("8", "float32", "0.0075", "1.5", "F", "0.25", "1.25", "G"),
        _level("9", "float32", "0.00375", "1.5", "F", "0.125", "1.25", "G"),
    )
}


def level_of(value: Any) -> Level:
    plain = isinstance(value, str | numbers.Integral) and not isinstance(value, bool)
    if not plain or str(value).lower() not in LEVELS:
        raise InputError(f"level is {value!r}; give 0 to 9, or '4b'.")
    return LEVELS[str(value).lower()]


def longitude_factor(latitude: float | Fraction) -> Fraction:
    """At a latitude inside a tile. On a zone's limit, that of the zone nearer the equator."""
    degrees = min(abs(float(latitude)), 90)
    return Fraction(next(factor for limit, factor in _ZONES.items() if degrees <= limit))


def utm_zone(epsg: int | None) -> int | None:
    """The zone of a UTM CRS on WGS 84."""
    base, zone = divmod(epsg or 0, 100)
    return zone if base * 100 in (UTM_NORTH, UTM_SOUTH) and 1 <= zone <= 60 else None
