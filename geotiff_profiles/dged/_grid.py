"""The DGED grid: its levels, its tiles, and the tiles' file names.

A level fixes the step between posts and the side of its usual tile. Towards the poles, the step
in longitude grows by latitude zone. Figures are exact fractions, so that neighbouring tiles agree
on the posts that they share.
"""

import numbers
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, NamedTuple

from .._errors import InputError
from .._geo.epsg import WGS84
from .._geo.grid import Grid
from .._marking.marking import Marking
from .._marking.vocabulary import rank
from .._series.positions import SeriesPosition

GridKind = Literal["geographic", "utm"]
VOID = -32767
EGM2008 = 3855
UTM_NORTH, UTM_SOUTH = 32600, 32700  # plus the zone
EQUATOR_IN_THE_SOUTH = 10_000_000  # its northing
# Each zone's poleward limit in degrees, and its longitude step over the latitude step.
_LATITUDE_ZONES = {50: 1, 60: 1.5, 70: 2, 80: 3, 85: 5, 90: 10}
WIDEST_EASTING = 1_000_000
_STEP_NOISE = 1e-4  # of a step: what decimal text and doubles make of a post's position

SOURCE_TYPES = tuple("ABCFGHKLMNOPTUVXY")
PRODUCER_PATTERN = "[A-Z]{3}"
_SECURITY_LETTERS = "URCST"  # by rank
# Levels, by how exactly a name gives the position. The others give seconds.
_NAMED_IN_DEGREES = ("0", "1", "2", "3")
_NAMED_IN_MINUTES = ("4b", "4", "5", "6")
_NAME = re.compile(
    rf"DGEDL(?P<level>4b|\d)(?P<tiling>[GU]t[A-Z])?(?:_?(?P<producer>{PRODUCER_PATTERN}))?"
    r"_(?P<position>\d+[NS]\d+[EW]|\d\d?[NS]\d+_\d+)"
    rf"_(?P<source_type>[{''.join(SOURCE_TYPES)}])"
    rf"_(?P<security>[{_SECURITY_LETTERS}])_(?P<version>\d\d)"
    r"\.(?i:tiff?)",
    re.ASCII,
)
NAME_FORM = "DGEDL<level>[<G|U>t<letter>]_<position>_<source type>_<class>_<version>.tif"


class Spacing(NamedTuple):
    """A level's step between posts and its tile's side, in degrees of latitude or in metres."""

    step: Fraction
    side: Fraction
    letter: str
    """The letter for the tile's size in a file name."""


@dataclass(frozen=True, eq=False)
class Level:
    """A level of detail, with its sample type and its spacing on each kind of grid."""

    name: str
    dtype: str
    spacings: dict[GridKind, Spacing]

    @property
    def keyword(self) -> str:
        """The keyword for this level in an ISO record."""
        return f"L{self.name}"


def _make_level(
    name: str, dtype: str, geographic: tuple[str, str, str], utm: tuple[str, str, str] | None = None
) -> Level:
    seconds, minutes, letter = geographic
    spacings: dict[GridKind, Spacing] = {
        "geographic": Spacing(Fraction(seconds) / 3600, Fraction(minutes) / 60, letter)
    }
    if utm:
        metres, kilometres, letter = utm
        spacings["utm"] = Spacing(Fraction(metres), Fraction(kilometres) * 1000, letter)
    return Level(name, dtype, spacings)


# Step in arc-seconds, tile in minutes, letter; then step in metres, tile in kilometres, letter.
LEVELS = {
    level.name: level
    for level in (
        _make_level("0", "int16", ("30", "60", "A")),
        _make_level("1", "int16", ("3", "60", "A")),
        _make_level("2", "int16", ("1", "60", "A")),
        _make_level("3", "float32", ("0.4", "60", "A")),
        _make_level("4b", "float32", ("0.15", "15", "C"), utm=("5", "25", "C")),
        _make_level("4", "float32", ("0.12", "15", "C"), utm=("4", "25", "C")),
        _make_level("5", "float32", ("0.06", "6", "D"), utm=("2", "10", "D")),
        _make_level("6", "float32", ("0.03", "3", "E"), utm=("1", "5", "E")),
        _make_level("7", "float32", ("0.015", "1.5", "F"), utm=("0.5", "2.5", "F")),
        _make_level("8", "float32", ("0.0075", "1.5", "F"), utm=("0.25", "1.25", "G")),
        _make_level("9", "float32", ("0.00375", "1.5", "F"), utm=("0.125", "1.25", "G")),
    )
}


# Levels 8 and 9 also have a geographic tile of one minute. It is accepted but not written, since
# the longitude steps of some zones do not divide it.
_MINUTE_SPACINGS = {
    name: Spacing(LEVELS[name].spacings["geographic"].step, Fraction(1, 60), "G") for name in "89"
}


def parse_level(value: object) -> Level:
    is_plain = isinstance(value, str | numbers.Integral) and not isinstance(value, bool)
    if not is_plain or str(value).lower() not in LEVELS:
        raise InputError(f"level is {value!r}; give 0 to 9, or '4b'.")
    return LEVELS[str(value).lower()]


def longitude_factor(latitude: float | Fraction) -> Fraction:
    """How many times the step in longitude is that in latitude, at this latitude.

    On the limit between two latitude zones, it is the factor of the one nearer the equator.
    """
    degrees = min(abs(float(latitude)), 90)
    return Fraction(next(factor for limit, factor in _LATITUDE_ZONES.items() if degrees <= limit))


def utm_zone(epsg: int | None) -> int | None:
    """The zone of a UTM CRS on WGS 84."""
    base, zone = divmod(epsg or 0, 100)
    return zone if base * 100 in (UTM_NORTH, UTM_SOUTH) and 1 <= zone <= 60 else None


def grid_kind_of(epsg: int | None) -> GridKind | None:
    """The kind of grid in this CRS, or None if DGED does not use the CRS."""
    if epsg == WGS84:
        return "geographic"
    return "utm" if utm_zone(epsg) else None


def steps_between(start: float, end: float, step: float) -> int | None:
    """The number of steps from `start` to `end`, or None if it is not a whole number."""
    steps = (end - start) / step
    return round(steps) if abs(steps) < 2**52 and abs(steps - round(steps)) <= _STEP_NOISE else None


def is_step(distance: float, step: Fraction, posts: int) -> bool:
    """Whether `distance` is so near to `step` that this many posts stay on the grid."""
    return abs(distance / step - 1) * max(posts, 1000) <= _STEP_NOISE


@dataclass(frozen=True)
class Tile:
    """A level's tile, placed by its south-west post."""

    level: Level
    epsg: int
    west: Fraction
    south: Fraction
    one_minute: bool = False
    """Whether it is the level's tile of one minute, and not its usual one."""

    def with_rows(self, rows: int) -> "Tile":
        """The level's tile that has this many rows of posts, or else this one."""
        if self.epsg != WGS84 or self.level.name not in _MINUTE_SPACINGS:
            return self
        smaller = replace(self, one_minute=True)
        return smaller if smaller.shape[0] == rows else self

    @property
    def spacing(self) -> Spacing:
        if self.one_minute:
            return _MINUTE_SPACINGS[self.level.name]
        return self.level.spacings["geographic" if self.epsg == WGS84 else "utm"]

    @property
    def east(self) -> Fraction:
        return self.west + self.spacing.side

    @property
    def north(self) -> Fraction:
        return self.south + self.spacing.side

    @property
    def x_step(self) -> Fraction:
        middle = (self.south + self.north) / 2
        return self.spacing.step * (longitude_factor(middle) if self.epsg == WGS84 else 1)

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of posts, with those on all four edges."""
        side = self.spacing.side
        return int(side / self.spacing.step) + 1, int(side / self.x_step) + 1

    @property
    def grid(self) -> Grid:
        x, y, dx, dy = map(float, (self.west, self.north, self.x_step, self.spacing.step))
        return Grid(x, y, dx, -dy, posts=True)

    @property
    def position(self) -> SeriesPosition:
        """Its place in a series, counted over the whole Earth so that no other tile changes it."""
        down, across = 90 - self.north, self.west + 180
        if zone := utm_zone(self.epsg):
            down = EQUATOR_IN_THE_SOUTH * (2 if self.epsg > UTM_SOUTH else 1) - self.north
            across = (zone - 1) * WIDEST_EASTING + self.west
        row, col = (int(distance / self.spacing.side) for distance in (down, across))
        sides = map(float, (self.west, self.south, self.east, self.north))
        return SeriesPosition(row, col, 0, 0, *self.shape, *sides)

    def continues(self, epsg: int, grid: Grid, height: int, width: int) -> bool:
        """Whether a raster's posts lie on this tile's grid, if that is extended beyond the tile."""
        tile_grid = self.grid
        same_zone = epsg == self.epsg or (utm_zone(epsg) or 0) == utm_zone(self.epsg)
        return (
            same_zone
            and grid.north_up
            and is_step(grid.x_per_col, self.x_step, width)
            and is_step(-grid.y_per_row, self.spacing.step, height)
            and steps_between(tile_grid.x, grid.x, tile_grid.x_per_col) is not None
            and steps_between(tile_grid.y, grid.y, tile_grid.y_per_row) is not None
        )


class TileName(NamedTuple):
    """The parts of a tile's file name. `str` joins them."""

    level: str
    tiling: str | None
    producer: str | None
    position: str
    source_type: str
    security: str
    version: str

    @classmethod
    def parse(cls, text: str) -> "TileName | None":
        """The parts of a name, or None if it does not have the form."""
        match = _NAME.fullmatch(text)
        return cls(**match.groupdict()) if match else None

    def __str__(self) -> str:
        product = f"DGEDL{self.level}{self.tiling or ''}"
        parts = [product, self.producer, self.position, self.source_type, self.security]
        return "_".join(filter(None, [*parts, self.version])) + ".tif"


def security_letter(marking: Marking) -> str:
    return _SECURITY_LETTERS[rank(marking.level)]


def tiling_code(tile: Tile) -> str | None:
    """The part of a name for the kind of grid and the size of the tile. Levels 0 to 3 have none."""
    if tile.level.name in _NAMED_IN_DEGREES:
        return None
    return f"{'U' if utm_zone(tile.epsg) else 'G'}t{tile.spacing.letter}"


def position_code(tile: Tile) -> str:
    """The part of a name for the south-west post."""
    level = tile.level.name
    if zone := utm_zone(tile.epsg):
        unit, digits = (1000, 4) if level in _NAMED_IN_MINUTES else (1, 7)
        hemisphere = "S" if tile.epsg > UTM_SOUTH else "N"
        northing, easting = tile.south // unit, tile.west // unit
        return f"{zone:02}{hemisphere}{northing:0{digits}}_{easting:0{digits - 1}}"
    if level in _NAMED_IN_DEGREES:
        parts = 1
    elif level in _NAMED_IN_MINUTES:
        parts = 2
    else:
        parts = 3
    return _format_angle(tile.south, 2, parts, "NS") + _format_angle(tile.west, 3, parts, "EW")


def _format_angle(degrees: Fraction, digits: int, parts: int, hemispheres: str) -> str:
    """The first `parts` of degrees, minutes and seconds, and then the letter of the hemisphere."""
    minutes, seconds = divmod(round(abs(degrees) * 3600), 60)
    texts = (f"{minutes // 60:0{digits}}", f"{minutes % 60:02}", f"{seconds:02}")
    return "".join(texts[:parts]) + hemispheres[1 if degrees < 0 else 0]
