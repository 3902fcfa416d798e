"""DGIWG-108 on where an image lies: its CRS, its grid and its heights."""

import re
from collections.abc import Iterator

from .._conformance.image import Image, coverage_of
from .._conformance.rule import Problem, rule
from .._geo.epsg import UTM_AND_UPS, WGS84, EpsgCrs, utm_or_ups
from .._geo.grid import Box
from .._geo.keys import USER_DEFINED, Key
from .._geo.vertical import CITATIONS, WGS84_ELLIPSOID
from .._tiff.tags import Photometric, Tag

_WORLD = Box(-180, -90, 180, 90)
_SLACK_METRES = 600_000  # zones are often stretched well past their edges
_SLACK_DEGREES = 10
_WGS84_ELLIPSOID_ONLY = 4030
_IN_TABLE_4 = UTM_AND_UPS | {WGS84, _WGS84_ELLIPSOID_ONLY}
_BAND_S = Box(0, 3.5e6, 1e6, 4.5e6)  # in the north, where an S may name this band of latitude
_CITES_WGS84 = re.compile(r"(WGS|World.Geodetic.System)[\W_]*(19)?84|4326|4030", re.I)
_CITES_A_GEOID = re.compile(r"EGM[\W_]*\d|geoid|\bMSL\b|sea level", re.I)
_CITED_ZONE = re.compile(r"UTM[\W_]*(?:zone[\W_]*)?(\d\d?) ?(?:([NS])(?:orth|outh|\b))?", re.I)


def reproject(image: Image) -> str:
    """The way out of an unwanted CRS, naming the image's own zone where it can."""
    coverage = coverage_of(image)
    extent = coverage and coverage.extent
    target = f"EPSG:{utm_or_ups(extent)}" if extent else "utm"
    return f"reproject with gp.from_raster(..., crs='{target}')"


@rule("dgiwg108.crs", clause="DGIWG-108 §9, §13.6, Table 4")
def crs(image: Image) -> Iterator[Problem]:
    """The CRS is a two-dimensional EPSG CRS in degrees or metres, from Greenwich."""
    if image.epsg is None:
        return
    kind = "projected" if Key.PROJECTED_CS_TYPE in image.keys else "geographic"
    known, fault = image.crs, None
    if image.epsg == USER_DEFINED:
        name = image.keys.text(Key.PCS_CITATION) or image.keys.text(Key.GEOG_CITATION)
        fault = f"The CRS {(name or '')[:120]!r} is user-defined (32767): it equals no EPSG CRS"
    elif known is None or known.kind != kind:
        fault = f"{image.epsg} is not the EPSG code of a two-dimensional {kind} CRS"
    elif known.unit != ("metre" if kind == "projected" else "degree"):
        fault = f"EPSG:{known.code} ({known.name}) is in {known.unit}, not in metres or degrees"
    elif not known.greenwich:
        fault = f"EPSG:{known.code} ({known.name}) does not count longitude from Greenwich"
    if fault:
        yield Problem(fault, reproject(image))


@rule("dgiwg108.crs-registry", clause="DGIWG-108 §9", severity="warning")
def crs_registry(image: Image) -> Iterator[Problem]:
    """The CRS is 4326, 4030, or UTM or UPS on WGS 84; any other must be in the DGIWG registry."""
    known = image.crs
    if known is not None and known.code not in _IN_TABLE_4:
        yield Problem(
            f"EPSG:{known.code} ({known.name}) is not WGS 84, UTM or UPS, and is allowed only if "
            "the DGIWG Geodetic Codes and Parameters Registry lists it",
            f"check the registry, or {reproject(image)}",
        )


@rule("dgiwg108.citation", clause="DGIWG-108 Table 4", severity="warning")
def citation(image: Image) -> Iterator[Problem]:
    """The citation of WGS 84 names it, and that of a UTM zone names no other zone or datum."""
    known, cited = image.crs, ""
    if known is None:
        return
    if known.code in (WGS84, _WGS84_ELLIPSOID_ONLY):
        cited = image.keys.text(Key.GEOG_CITATION) or ""
        cited = "" if _CITES_WGS84.search(cited) else cited
    else:
        cited = image.keys.text(Key.PCS_CITATION) or ""
        cited = cited if _cites_another_zone(image, known, cited) else ""
    if cited.strip():
        yield Problem(
            f"The CRS is EPSG:{known.code} ({known.name}), but is cited as {cited[:80]!r}",
            "correct whichever of the code and the citation is wrong",
        )


def _cites_another_zone(image: Image, known: EpsgCrs, cited: str) -> bool:
    own, found = _CITED_ZONE.search(known.name), _CITED_ZONE.search(cited)
    if own is None or found is None:
        return False
    side, coverage = (found[2] or own[2] or "").upper(), coverage_of(image)
    if side == "S" and coverage is not None and coverage.box.meets(_BAND_S):
        side = own[2]
    has_a_datum = cited[: found.start()].endswith(" / ")  # as in EPSG's names
    other_datum = has_a_datum and known.on_wgs84 and not _CITES_WGS84.search(cited)
    return int(found[1]) != int(own[1]) or side != (own[2] or side) or other_datum


@rule("dgiwg108.north-up", clause="DGIWG-108 §13.2")
def north_up(image: Image) -> Iterator[Problem]:
    """Columns run east and rows run south, from a tiepoint on the first pixel."""
    scale, tiepoint = (image.tags.numbers(t) for t in (Tag.MODEL_PIXEL_SCALE, Tag.MODEL_TIEPOINT))
    if any(size <= 0 for size in scale[:2]):
        yield Problem(
            f"ModelPixelScale is {scale[:2]}, so the grid is not north-up",
            "flip the array and its transform, as gp.from_raster(...) does",
        )
    if any(tiepoint[:3]):
        yield Problem(
            f"The tiepoint is at raster position {tiepoint[:3]}, not at (0, 0, 0)",
            "tie the first pixel",
        )


@rule("dgiwg108.extent", clause="DGIWG-108 §13.2")
def extent(image: Image) -> Iterator[Problem]:
    """Coordinates are within ±180° and ±90°, and near the CRS's area of use."""
    coverage = coverage_of(image)
    if coverage is None:
        return
    known, grid, area = coverage.crs, coverage.grid, coverage.crs.area
    box = grid.box(image.height, image.width, centres=True)
    fix = "give (x, y) as (east, north), in the CRS's units, and check the CRS"
    if known.kind == "geographic":
        tolerance = 1e-6 * max(grid.x_per_col, -grid.y_per_row) + 1e-9
        if (
            max(-box.west, box.east) > 180 + tolerance
            or max(-box.south, box.north) > 90 + tolerance
        ):
            yield Problem(
                f"Pixel centres span {box}, beyond ±180° of longitude or ±90° of latitude",
                f"{fix}; cut a raster that crosses the antimeridian in two",
            )
            return
        if area is not None and area.west > area.east:
            area = Box(_WORLD.west, area.south, _WORLD.east, area.north)
        far = area is not None and not box.meets(area, _SLACK_DEGREES)
    else:
        looks_like_degrees = max(-box.west, box.east) <= 360 and max(-box.south, box.north) <= 90
        far = area is not None and not box.meets(area, 0 if looks_like_degrees else _SLACK_METRES)
        far = far or (looks_like_degrees and grid.x_per_col < 0.005) or _wider_than_the_earth(box)
    if far:
        where = f", which covers about {area}" if area else ""
        yield Problem(f"The grid spans {box}, far outside EPSG:{known.code}{where}", fix)


def _wider_than_the_earth(box: Box) -> bool:
    return max(box.east - box.west, box.north - box.south) > 1e8  # over twice round the equator


@rule("dgiwg108.raster-type", clause="DGIWG-108 §13.2, Table 4")
def raster_type(image: Image) -> Iterator[Problem]:
    """Elevation is PixelIsPoint, and imagery of several bands PixelIsArea."""
    kind = image.keys.integer(Key.GT_RASTER_TYPE)
    if image.vertical is not None and kind == 1:
        yield Problem(
            "Elevation is PixelIsArea (1)", "make it PixelIsPoint, tied at the first post"
        )
    # One band may be a discrete coverage, such as land cover, to which Table 4 gives points.
    elif image.vertical is None and image.unsigned and image.samples > 1 and kind == 2:
        yield Problem(
            "Imagery is PixelIsPoint (2)", "make it PixelIsArea, tied at the outer corner"
        )


@rule("dgiwg108.elevation", clause="DGIWG-108 §13.10, §13.11, Table 4")
def elevation(image: Image) -> Iterator[Problem]:
    """Elevation is one grey band with a Z scale; other data has no Z scale or offset."""
    if image.vertical is None:
        if image.z_scale or image.z_offset:
            yield Problem(
                f"The Z scale is {image.z_scale} and the Z offset {image.z_offset}, but there is "
                "no vertical CRS",
                "set both to 0, or write heights with .elevation(heights, vertical_crs=...)",
            )
        return
    if image.samples != 1 or image.bits == 1 or image.photometric is not Photometric.GREY:
        yield Problem(
            f"Elevation has {image.samples} × {image.type_name} samples, with "
            f"PhotometricInterpretation {image.photometric}",
            "give one band of heights",
        )
    if image.grid is not None and not image.z_scale > 0:
        yield Problem(f"The Z scale of elevation is {image.z_scale}", "use 1 for heights in metres")


@rule("dgiwg108.vertical-citation", clause="DGIWG-108 §13.5, Table 5")
def vertical_citation(image: Image) -> Iterator[Problem]:
    """The vertical citation names the CRS that the vertical code stands for."""
    vertical = image.vertical
    if vertical is None or not vertical.citation:
        return
    # A geoid is often cited after WGS 84, which alone would name the ellipsoid.
    confused = vertical.code == WGS84_ELLIPSOID and _CITES_A_GEOID.search(vertical.citation)
    if confused or not vertical.citation_fits_code:
        yield Problem(
            f"The vertical CRS is {vertical.code}, but is cited as {vertical.citation[:80]!r}",
            f"cite it as {CITATIONS[vertical.code]!r}",
        )


@rule("dgiwg108.vertical-datum", clause="DGIWG-108 Table 5", severity="warning")
def vertical_datum(image: Image) -> Iterator[Problem]:
    """VerticalDatumGeoKey goes only with a user-defined vertical CRS, which in 1.1 needs it."""
    if image.vertical is None:
        return
    code, present = image.vertical.code, Key.VERTICAL_DATUM in image.keys
    if present and code != USER_DEFINED:
        yield Problem(
            f"VerticalDatumGeoKey (4098) is present, though the vertical CRS is {code}",
            "leave it out",
        )
    elif not present and code == USER_DEFINED and image.geotiff_version[2:] == (1,):
        yield Problem(
            "The vertical CRS is user-defined, so GeoTIFF 1.1 asks for VerticalDatumGeoKey (4098)",
            "set it to 32767, or to the datum's EPSG code",
        )


@rule("dgiwg108.scale-ignored", clause="DGIWG-108 §13.11", severity="warning")
def scale_ignored(image: Image) -> Iterator[Problem]:
    """A Z scale or offset is stored so that GDAL applies it."""
    if image.vertical is None or (image.z_scale or 1, image.z_offset) == (1, 0):
        return
    metres = "store metres with store_as='float32' and z_scale=1"
    if image.vertical.code == WGS84_ELLIPSOID:
        cause, fix = "with ellipsoidal heights (4979)", metres
    elif image.geotiff_version[2:] == (0,):
        cause, fix = "under GeoTIFF 1.0", f"use .encoding(geotiff_version='1.1'), or {metres}"
    else:
        return
    yield Problem(
        f"GDAL ignores the Z scale ({image.z_scale}) and offset ({image.z_offset}) {cause}, and "
        "would read the stored values as metres",
        fix,
    )


RULES = (crs, crs_registry, citation, north_up, extent, raster_type, elevation, vertical_citation,
         vertical_datum, scale_ignored)  # fmt: skip
