"""A tile's file name, written and read."""

import re
from fractions import Fraction
from typing import NamedTuple

from .._marking.marking import Marking
from .._marking.vocabulary import rank
from ._levels import UTM_SOUTH, utm_zone
from ._tiles import Tile

SOURCE_TYPES = tuple("ABCFGHKLMNOPTUVXY")
PRODUCER = "[A-Z]{3}"
_CLASSES = "URCST"  # by rank
_PLAIN, _IN_MINUTES = ("0", "1", "2", "3"), ("4b", "4", "5", "6")
_NAME = re.compile(
    rf"DGEDL(?P<level>4b|\d)(?P<tiling>[GU]t[A-Z])?(?:_?(?P<producer>{PRODUCER}))?"
    r"_(?P<position>\d+[NS]\d+[EW]|\d\d?[NS]\d+_\d+)"
    rf"_(?P<source_type>[{''.join(SOURCE_TYPES)}])_(?P<security>[{_CLASSES}])_(?P<version>\d\d)"
    r"\.(?i:tiff?)",
    re.ASCII,
)
FORM = "DGEDL<level>[<G|U>t<letter>]_<position>_<source type>_<class>_<version>.tif"


class Name(NamedTuple):
    level: str
    tiling: str | None
    producer: str | None
    position: str
    source_type: str
    security: str
    version: str

    @classmethod
    def read(cls, text: str) -> "Name | None":
        found = _NAME.fullmatch(text)
        return cls(**found.groupdict()) if found else None

    def __str__(self) -> str:
        return "_".join(filter(None, [f"DGEDL{self.level}{self.tiling or ''}", *self[2:]])) + ".tif"


def class_of(marking: Marking) -> str:
    return _CLASSES[rank(marking.level)]


def tiling_of(tile: Tile) -> str | None:
    if tile.level.name in _PLAIN:
        return None
    return f"{'U' if utm_zone(tile.epsg) else 'G'}t{tile.spacing.letter}"


def position_of(tile: Tile) -> str:
    level = tile.level.name
    if zone := utm_zone(tile.epsg):
        unit, digits = (1000, 4) if level in _IN_MINUTES else (1, 7)
        half = "S" if tile.epsg > UTM_SOUTH else "N"
        return f"{zone:02}{half}{tile.south // unit:0{digits}}_{tile.west // unit:0{digits - 1}}"
    parts = 1 if level in _PLAIN else 2 if level in _IN_MINUTES else 3
    return _angle(tile.south, 2, parts, "NS") + _angle(tile.west, 3, parts, "EW")


def _angle(degrees: Fraction, digits: int, parts: int, halves: str) -> str:
    minutes, seconds = divmod(round(abs(degrees) * 3600), 60)
    texts = (f"{minutes // 60:0{digits}}", f"{minutes % 60:02}", f"{seconds:02}")
    return "".join(texts[:parts]) + halves[degrees < 0]
