"""The vertical CRS that another producer's GeoKeys mean, in any of the ways that are in use."""

import contextlib
import re
from dataclasses import replace

from pyproj import CRS
from pyproj.exceptions import CRSError

from .._errors import InputError
from .._geo import proj
from .._geo.keys import METRE, USER_DEFINED, Key
from .._geo.units import metres_in_code
from .._geo.vertical import (
    ELLIPSOIDAL,
    UNIT_IN_NAME,
    VerticalCrs,
    parse_vertical_crs,
    vertical_named,
    vertical_of_code,
    vertical_on_datum,
)
from .._tiff.ifd import Ifd
from .doubts import Doubt
from .geokeys import ESRI_PREFIX, citations

_VERTICAL_KEYS = (
    Key.VERTICAL_CS_TYPE,
    Key.VERTICAL_CITATION,
    Key.VERTICAL_DATUM,
    Key.VERTICAL_UNITS,
)
# GeoTIFF 1.0 gave ellipsoids and datums codes of their own, which are no codes of CRSs.
_OLD_ELLIPSOIDS, _OLD_WGS84, _ELLIPSOID_OFFSET = range(5001, 5034), 5030, 2000
_OLD_DATUMS, _CRS_OFFSET = range(5101, 5107), 600
_GEOID = re.compile(r"EGM[ _-]?(?:19|20)?(84|96|08)", re.I)
_ESRI_SHIFT = re.compile(r'"Vertical_Shift", ?(-?[0.]*[1-9][\d.]*)')  # any but zero


def has_vertical_keys(keys: Ifd) -> bool:
    return any(key in keys for key in _VERTICAL_KEYS)


def read_vertical_unit(keys: Ifd) -> str:
    """The unit of VerticalUnitsGeoKey, spelt as `metres_in` takes it. Empty if there is none."""
    code = keys.integer(Key.VERTICAL_UNITS)
    if code in (0, METRE):
        return "m" if code else ""
    length = metres_in_code(code)
    return f"{length!r} m" if length else f"GeoKey value {code}"


def read_vertical_crs(keys: Ifd) -> tuple[VerticalCrs | None, list[Doubt]]:
    code, datum = keys.integer(Key.VERTICAL_CS_TYPE), keys.integer(Key.VERTICAL_DATUM)
    citation = (keys.text(Key.VERTICAL_CITATION) or "").strip()
    if citation.lower() == "unknown":
        citation = ""
    by_code = _by_code(code, citation) if 0 < code < USER_DEFINED else None
    by_datum = _by_datum(datum, citation) if 0 < datum < USER_DEFINED else None
    if by_code and by_datum and _datum_of(by_code) not in (None, datum):
        reason = f"its keys name both {by_code.citation!r} and {by_datum.citation!r}"
        return by_code, [Doubt("vertical", reason)]
    if by_code and _names_another_geoid(citation, by_code):
        reason = f"its code is that of {by_code.citation!r}, but its citation is {citation!r}"
        return by_code, [Doubt("vertical", reason)]
    vertical = (
        by_code or by_datum or _by_esri_string(keys, citation) or _by_citation(keys, citation)
    )
    unknown = [value for value in (code, datum) if 0 < value < USER_DEFINED]
    if vertical is None and unknown:
        return None, [Doubt("vertical", f"its keys give {unknown[0]}, which is no vertical CRS")]
    if shift := _ESRI_SHIFT.search(" ".join([citation, *citations(keys)])):
        return vertical, [Doubt("vertical", f"it has ESRI's Vertical_Shift of {shift[1]}")]
    return vertical, []


def _names_another_geoid(citation: str, by_code: VerticalCrs) -> bool:
    cited, coded = (_GEOID.findall(text) for text in (citation, by_code.citation))
    return bool(cited and coded) and coded[0] not in cited


def doubt_cited_unit(keys: Ifd, vertical: VerticalCrs | None) -> Doubt | None:
    """Where only a citation says that heights are in feet, readers take them as metres."""
    citation = keys.text(Key.VERTICAL_CITATION) or ""
    is_taken_as_metres = vertical and vertical.metres == 1 and Key.VERTICAL_UNITS not in keys
    if not (is_taken_as_metres and UNIT_IN_NAME.search(citation)):
        return None
    return Doubt("scale", f"its citation {citation[:80]!r} says feet, but no key does")


def _by_code(code: int, citation: str) -> VerticalCrs | None:
    if code == _OLD_WGS84:
        return ELLIPSOIDAL
    if known := vertical_of_code(code + _CRS_OFFSET if code in _OLD_DATUMS else code):
        return known
    if code in _OLD_ELLIPSOIDS and (name := _name_in("ellipsoid", code + _ELLIPSOID_OFFSET)):
        return VerticalCrs(USER_DEFINED, f"{name} ellipsoidal height", only_a_label=True)
    return _by_datum(code, citation)


def _by_datum(datum: int, citation: str) -> VerticalCrs | None:
    depth = re.search(r"\bdepth\b", citation, re.I) is not None
    if known := vertical_on_datum(datum, depth=depth):
        return known
    name = _name_in("vertical_datum", datum)  # as with tidal datums, for which EPSG has only depths
    if name is None:
        return None
    return VerticalCrs(USER_DEFINED, _as_citation(citation) or f"{name} height", only_a_label=True)


def _by_esri_string(keys: Ifd, citation: str) -> VerticalCrs | None:
    for text in (citation, *citations(keys)):
        if text.startswith(ESRI_PREFIX) and "VERTCS" in text:
            with contextlib.suppress(InputError):
                return parse_vertical_crs(text.removeprefix(ESRI_PREFIX))
    return None


def _by_citation(keys: Ifd, citation: str) -> VerticalCrs | None:
    if not citation:
        return None
    if citation.startswith("VCS Name = "):  # as ArcGIS writes it, with further fields after "|"
        fields = dict(field.partition(" = ")[::2] for field in citation.split("|"))
        if known := vertical_named(fields.get("Datum", "")):
            return known
    unit = keys.integer(Key.VERTICAL_UNITS, METRE)
    cited = VerticalCrs(USER_DEFINED, _as_citation(citation), unit)
    if Key.VERTICAL_CS_TYPE in keys:  # it is meant as user-defined
        return cited
    with contextlib.suppress(InputError):
        return parse_vertical_crs(citation)
    return vertical_named(citation) or replace(cited, only_a_label=True)


def _as_citation(text: str) -> str:
    return text.replace("|", "/")


def _datum_of(vertical: VerticalCrs) -> int | None:
    with contextlib.suppress(CRSError):
        crs = CRS.from_epsg(vertical.epsg or 0)
        if crs.is_vertical and crs.datum is not None:
            return int(crs.datum.to_json_dict().get("id", {}).get("code", 0)) or None
    return None


def _name_in(table: str, code: int) -> str | None:
    query = f"SELECT name FROM {table} WHERE auth_name = 'EPSG' AND code = ?"
    return next(iter(proj.query_database(query, code)), None)
