"""Vertical reference systems: by name, by code and in GeoKeys, as DGIWG-108 Table 5 has them."""

import contextlib
import functools
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.database import query_crs_info
from pyproj.enums import PJType
from pyproj.exceptions import CRSError

from .._arguments import check_text
from .._errors import InputError
from .._fixes import Fix, Option, worded
from .._options import VERTICAL_CRS
from .._tiff.ifd import Entry, Ifd, short, string
from .._tiff.text import ascii_spelling
from . import proj
from .keys import METRE, USER_DEFINED, Key
from .units import metres_in_code, unit_code

WGS84_ELLIPSOID = 4979
MSL_DEPTH = 5715
# The citation that is written, then other names for the same thing.
_NAMES = {
    WGS84_ELLIPSOID: ("WGS84 Ellipsoid", "WGS84", "ellipsoid", "ellipsoidal"),
    5773: ("EGM96", "EGM96 height"),
    3855: ("EGM2008", "EGM08", "EGM2008 height"),
    5798: ("EGM84", "EGM84 height"),
    5714: ("MSL height", "mean sea level height"),
    MSL_DEPTH: ("MSL depth", "mean sea level depth"),
}
CITATIONS = {code: names[0] for code, names in _NAMES.items()}
_METRES_UP, _METRES_DOWN = 6499, 6498  # EPSG's coordinate systems
_CRS_NAMED = (
    "SELECT code FROM vertical_crs WHERE auth_name = 'EPSG' AND NOT deprecated "
    "AND (name = ?1 COLLATE NOCASE OR replace(name, ' (vertical)', '') = ?1 COLLATE NOCASE)"
)
_DATUMS_OF_CRS_NAMED = (
    "SELECT DISTINCT datum_code FROM vertical_crs WHERE auth_name = 'EPSG' AND NOT deprecated "
    "AND (name = ?1 COLLATE NOCASE OR code IN (SELECT code FROM alias_name WHERE source = 'EPSG' "
    "AND table_name = 'vertical_crs' AND alt_name = ?1 COLLATE NOCASE))"
)
UNIT_IN_NAME = re.compile(r"\s*\((ft\w*|[^()]*(foot|feet)[^()]*)\)", re.I)


@dataclass(frozen=True)
class UserVerticalCrs:
    """A sounding datum or local vertical reference in metres, known only by its citation."""

    citation: str

    def __post_init__(self) -> None:
        check_text("The citation", self.citation)


@dataclass(frozen=True)
class VerticalCrs:
    """A vertical CRS as GeoKeys state it. Table 5 has codes for few; the rest are user-defined."""

    code: int
    citation: str
    unit: int = METRE
    only_a_label: bool = field(default=False, compare=False, repr=False)
    """Whether a source gave only a free text for it, so that the caller may name it properly."""

    @classmethod
    def of_keys(cls, keys: Ifd) -> "VerticalCrs | None":
        if Key.VERTICAL_CS_TYPE not in keys:
            return None
        return cls(
            keys.integer(Key.VERTICAL_CS_TYPE),
            keys.text(Key.VERTICAL_CITATION) or "",
            keys.integer(Key.VERTICAL_UNITS, METRE),
        )

    def geokeys(self) -> list[Entry]:
        # GeoTIFF 1.1 demands the datum's key of a user-defined CRS; Table 5 allows it only there.
        datum = [short(Key.VERTICAL_DATUM, USER_DEFINED)] if self.code == USER_DEFINED else []
        return [
            short(Key.VERTICAL_CS_TYPE, self.code),
            string(Key.VERTICAL_CITATION, self.citation),
            *datum,
            short(Key.VERTICAL_UNITS, self.unit),
        ]

    @property
    def epsg(self) -> int | None:
        """The key's code or, for a user-defined CRS, the one that its citation gives."""
        if self.code != USER_DEFINED:
            return self.code
        cited = re.search(r"EPSG(?: code)?[ :=]*(\d{4,5})\b", self.citation, re.ASCII)
        return int(cited[1]) if cited else None

    @property
    def metres(self) -> float | None:
        """The length of its unit, if that is known."""
        return 1.0 if self.unit == METRE else metres_in_code(self.unit)

    def in_metres(self) -> "VerticalCrs":
        """The same datum and direction, in metres."""
        if self.unit == METRE:
            return self
        if self.code == USER_DEFINED and self.epsg and (twin := _twin_in_metres(self.epsg)):
            return twin
        citation = re.sub(r"\s*\(\w+:\d+\)", "", UNIT_IN_NAME.sub("", self.citation))
        with contextlib.suppress(InputError):
            return replace(parse_vertical_crs(citation), unit=METRE)
        return VerticalCrs(self.code, citation)

    @property
    def is_depth(self) -> bool:
        return self.code == MSL_DEPTH or bool(re.search(r"\bdepth\b", self.citation, re.I))

    @property
    def citation_fits_code(self) -> bool:
        names = (*_NAMES.get(self.code, ("",)), str(self.code))
        return any(_squeezed(name) in _squeezed(self.citation) for name in names)


ELLIPSOIDAL = VerticalCrs(WGS84_ELLIPSOID, CITATIONS[WGS84_ELLIPSOID])


def parse_vertical_crs(value: Any, option: Option = VERTICAL_CRS) -> VerticalCrs:
    """Any way of naming a vertical CRS. `option` is the argument that an error names."""
    if isinstance(value, VerticalCrs):
        return value
    if isinstance(value, UserVerticalCrs):
        return VerticalCrs(USER_DEFINED, value.citation)
    if isinstance(value, str):
        for code, names in _NAMES.items():
            if _squeezed(value) in map(_squeezed, names):
                return VerticalCrs(code, names[0])
    try:
        crs = CRS.from_user_input(value)
    except (CRSError, TypeError, ValueError, AttributeError):
        crs = None
    # PROJ matches a bare name loosely, and a guessed datum is worse than none.
    bare_name = isinstance(value, str) and not re.search(r"[:\[=]|^\s*\d+\s*$", value)
    if crs is not None and bare_name and _squeezed(crs.name) != _squeezed(value):
        crs = None
    if crs is None or not (crs.is_vertical or (len(crs.axis_info) == 3 and not crs.is_geocentric)):
        named = vertical_named(value) if bare_name else None
        if named and named.code not in CITATIONS:  # "MSL" may mean heights or depths
            return named
        raise InputError(
            Fix(
                option.spelt(option.dest),
                f" is {str(value)[:120]!r}, which is not a vertical CRS; give an EPSG "
                f"code, one of {', '.join(CITATIONS.values())}, a national datum's exact name, "
                "such as NAVD88 or DHHN2016, or ",
                worded("gp.UserVerticalCrs(citation)", "user:CITATION"),
                ".",
            )
        )
    return _vertical_of_crs(crs)


@functools.lru_cache(maxsize=64)
def vertical_of_code(code: int) -> VerticalCrs | None:
    try:
        return parse_vertical_crs(code)
    except InputError:
        return None


@functools.lru_cache(maxsize=64)
def vertical_on_datum(datum: int, *, depth: bool = False) -> VerticalCrs | None:
    """The EPSG CRS of heights, or of depths, in metres on the vertical datum with this code."""
    query = (
        "SELECT code FROM vertical_crs WHERE auth_name = 'EPSG' AND datum_code = ? "
        "AND coordinate_system_code = ? AND NOT deprecated ORDER BY code"
    )
    codes = proj.query_database(query, datum, _METRES_DOWN if depth else _METRES_UP)
    return vertical_of_code(int(codes[0])) if codes else None


@functools.lru_cache(maxsize=64)
def vertical_named(name: str) -> VerticalCrs | None:
    """The heights on a datum, by its exact name or abbreviation, such as NAVD88 or DHHN2016."""
    # The CRS's own name comes first: in newer editions, the datum DVR90 is only one realisation.
    if codes := proj.query_database(_CRS_NAMED, f"{name.strip()} height"):
        return vertical_of_code(int(codes[0]))
    query = (
        "SELECT DISTINCT code FROM (SELECT code, name FROM vertical_datum WHERE auth_name = 'EPSG' "
        "UNION SELECT code, alt_name FROM alias_name WHERE table_name = 'vertical_datum' "
        "AND auth_name = 'EPSG') WHERE name = ? COLLATE NOCASE"
    )
    datums = proj.query_database(query, name.strip())
    if len(datums) != 1:
        datums = proj.query_database(_DATUMS_OF_CRS_NAMED, f"{name.strip()} height")
    # A name that several countries use names none of them.
    return vertical_on_datum(int(datums[0])) if len(datums) == 1 else None


@functools.lru_cache(maxsize=64)
def _twin_in_metres(code: int) -> VerticalCrs | None:
    """The EPSG CRS that differs from this one at most in its unit."""
    try:
        crs = CRS.from_epsg(code)
    except CRSError:
        return None
    for info in query_crs_info("EPSG", PJType.VERTICAL_CRS):
        if info.name.split()[0] == crs.name.split()[0]:
            other = CRS.from_epsg(info.code)
            axis, own = other.axis_info[-1], crs.axis_info[-1]
            alike = other.datum == crs.datum and axis.direction == own.direction
            if alike and axis.unit_conversion_factor == 1:
                return _vertical_of_crs(other)
    return None


def _vertical_of_crs(crs: CRS) -> VerticalCrs:
    if crs.is_compound:
        return _vertical_of_crs(crs.sub_crs_list[-1])
    if crs.is_bound and crs.source_crs is not None:
        return _vertical_of_crs(crs.source_crs)
    authority = crs.to_authority(min_confidence=90)
    if authority and authority[0] == "EPSG" and int(authority[1]) in CITATIONS:
        return VerticalCrs(int(authority[1]), CITATIONS[int(authority[1])])
    datum_code = crs.datum.to_json_dict().get("id", {}).get("code") if crs.datum else None
    if not authority and crs.is_vertical and crs.axis_info[-1].unit_conversion_factor == 1:
        depth = crs.axis_info[-1].direction == "down"
        if datum_code and (known := vertical_on_datum(datum_code, depth=depth)):
            return known
    # Table 5 admits any other system only as user-defined, with its identity in the citation.
    citation = crs.name if crs.is_vertical else f"{crs.name} ellipsoidal height"
    if (
        crs.is_vertical
        and crs.axis_info[-1].direction == "down"
        and "depth" not in citation.lower()
    ):
        citation = f"{citation.replace(' height', '')} depth"  # ESRI keeps the name of the heights
    if authority:
        citation += f" ({authority[0]}:{authority[1]})"
    unit = unit_code(crs.axis_info[-1].unit_conversion_factor) or USER_DEFINED
    return VerticalCrs(USER_DEFINED, ascii_spelling(citation).replace("|", "/"), unit)


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name).upper()


@dataclass(frozen=True)
class Heights:
    """What stored heights mean: metres = stored × `z_scale` + `z_offset`, on `vertical`."""

    vertical: VerticalCrs | None
    z_scale: float = 1.0
    z_offset: float = 0.0
    store_as: np.dtype[Any] | None = None


def is_earth_datum(vertical: VerticalCrs | None) -> bool:
    """Whether heights are known to be the Earth's. A user's own datum may lie anywhere."""
    return vertical is not None and vertical.epsg is not None
