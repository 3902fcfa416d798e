"""Vertical reference systems, as DGIWG-108 Table 5 names them."""

import re
from dataclasses import dataclass
from typing import Any

from pyproj import CRS
from pyproj.exceptions import CRSError

from .._arguments import text
from .._errors import InputError
from .._tiff.ifd import Entry, Ifd, short, string
from .._tiff.text import ascii_spelling
from .keys import METRE, USER_DEFINED, Key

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
_UNITS = {"metre": METRE, "foot": 9002, "US survey foot": 9003}


@dataclass(frozen=True)
class UserVerticalCrs:
    """A sounding datum or local vertical reference in metres, known only by its citation."""

    citation: str

    def __post_init__(self) -> None:
        text("The citation", self.citation)


@dataclass(frozen=True)
class Vertical:
    code: int
    citation: str
    unit: int = METRE

    @classmethod
    def of_keys(cls, keys: Ifd) -> "Vertical | None":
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
    def is_depth(self) -> bool:
        return self.code == MSL_DEPTH or bool(re.search(r"\bdepth\b", self.citation, re.I))

    @property
    def citation_fits_code(self) -> bool:
        names = (*_NAMES.get(self.code, ("",)), str(self.code))
        return any(_squeezed(name) in _squeezed(self.citation) for name in names)


ELLIPSOIDAL = Vertical(WGS84_ELLIPSOID, CITATIONS[WGS84_ELLIPSOID])


def vertical_of(value: Any) -> Vertical:
    if isinstance(value, Vertical):
        return value
    if isinstance(value, UserVerticalCrs):
        return Vertical(USER_DEFINED, value.citation)
    if isinstance(value, str):
        for code, names in _NAMES.items():
            if _squeezed(value) in map(_squeezed, names):
                return Vertical(code, names[0])
    try:
        crs = CRS.from_user_input(value)
    except (CRSError, TypeError, ValueError, AttributeError):
        crs = None
    # PROJ matches a bare name loosely, and a guessed datum is worse than none.
    bare_name = isinstance(value, str) and not re.search(r"[:\[=]|^\s*\d+\s*$", value)
    if crs is not None and bare_name and _squeezed(crs.name) != _squeezed(value):
        crs = None
    if crs is None or not (crs.is_vertical or (len(crs.axis_info) == 3 and not crs.is_geocentric)):
        raise InputError(
            f"vertical_crs is {str(value)[:120]!r}, which is not a vertical CRS; give an EPSG "
            f"code, one of {', '.join(CITATIONS.values())}, or gp.UserVerticalCrs(citation)."
        )
    return _of_crs(crs)


def _of_crs(crs: CRS) -> Vertical:
    if crs.is_compound:
        return _of_crs(crs.sub_crs_list[-1])
    if crs.is_bound and crs.source_crs is not None:
        return _of_crs(crs.source_crs)
    authority = crs.to_authority(min_confidence=90)
    if authority and authority[0] == "EPSG" and int(authority[1]) in CITATIONS:
        return Vertical(int(authority[1]), CITATIONS[int(authority[1])])
    # Table 5 admits any other system only as user-defined, with its identity in the citation.
    citation = crs.name if crs.is_vertical else f"{crs.name} ellipsoidal height"
    if authority:
        citation += f" ({authority[0]}:{authority[1]})"
    unit = _UNITS.get(crs.axis_info[-1].unit_name, USER_DEFINED)
    return Vertical(USER_DEFINED, ascii_spelling(citation).replace("|", "/"), unit)


def _squeezed(name: str) -> str:
    return re.sub(r"[\W_]", "", name).upper()
