"""DGIWG-108's rules on where an image lies: its CRS, its grid and its heights.

The tables in `profile.py` check each tag and GeoKey alone. These rules check what they mean
together.
"""

import re
from collections.abc import Iterator

from .._conformance.image import Image, coverage_of
from .._conformance.rule import Problem, rule
from .._fixes import Fix, worded
from .._geo.epsg import UTM_AND_UPS, WGS84, EpsgCrs, utm_or_ups
from .._geo.grid import Box, Grid
from .._geo.keys import USER_DEFINED, Key
from .._geo.vertical import CITATIONS, WGS84_ELLIPSOID
from .._options import FROM_RASTER, FROM_RASTER_CRS, GEOTIFF_VERSION, STORE_AS, VERTICAL_CRS
from .._tiff.tags import Photometric, Tag

_WRITE_HEIGHTS = worded(
    "write heights with .elevation(heights, vertical_crs=...)", Fix("give ", VERTICAL_CRS)
)
_WORLD = Box(-180, -90, 180, 90)
_SLACK_METRES = 600_000  # zones are often stretched well past their edges
_SLACK_DEGREES = 10
_WGS84_ELLIPSOID_ONLY = 4030
_IN_TABLE_4 = UTM_AND_UPS | {WGS84, _WGS84_ELLIPSOID_ONLY}
_BAND_S = Box(0, 3.5e6, 1e6, 4.5e6)  # in the north, where an S may name this band of latitude
_CITES_WGS84 = re.compile(r"(WGS|World.Geodetic.System)[\W_]*(19)?84|4326|4030", re.I)
_CITES_A_GEOID = re.compile(r"EGM[\W_]*\d|geoid|\bMSL\b|sea level", re.I)
_CITED_ZONE = re.compile(r"UTM[\W_]*(?:zone[\W_]*)?(\d\d?) ?(?:([NS])(?:orth|outh|\b))?", re.I)


@rule("dgiwg108.crs", clause="DGIWG-108 §9, §13.6, Table 4")
def crs(image: Image) -> Iterator[Problem]:
    """The CRS is a two-dimensional EPSG CRS in degrees or metres, from Greenwich."""
    if image.epsg is not None and (fault := _crs_fault(image)):
        yield Problem(fault, reprojection_fix(image))


def _crs_fault(image: Image) -> str | None:
    if image.epsg == USER_DEFINED:
        name = image.keys.text(Key.PCS_CITATION) or image.keys.text(Key.GEOG_CITATION) or ""
        return f"The CRS {name[:120]!r} is user-defined (32767): it equals no EPSG CRS"
    kind = "projected" if Key.PROJECTED_CS_TYPE in image.keys else "geographic"
    epsg_crs = image.crs
    if epsg_crs is None or epsg_crs.kind != kind:
        return f"{image.epsg} is not the EPSG code of a two-dimensional {kind} CRS"
    name = f"EPSG:{epsg_crs.code} ({epsg_crs.name})"
    if epsg_crs.unit != ("metre" if kind == "projected" else "degree"):
        return f"{name} is in {epsg_crs.unit}, not in metres or degrees"
    if not epsg_crs.greenwich:
        return f"{name} does not count longitude from Greenwich"
    return None


def reprojection_fix(image: Image) -> Fix:
    """The advice to reproject, which names the image's own UTM or UPS zone where it can."""
    coverage = coverage_of(image)
    degrees = coverage.extent if coverage else None
    target = f"EPSG:{utm_or_ups(degrees)}" if degrees else "utm"
    return "reproject with " + FROM_RASTER_CRS(target)


@rule("dgiwg108.crs-registry", clause="DGIWG-108 §9", severity="warning")
def crs_registry(image: Image) -> Iterator[Problem]:
    """The CRS is 4326, 4030, or UTM or UPS on WGS 84; any other must be in the DGIWG registry."""
    epsg_crs = image.crs
    if epsg_crs is not None and epsg_crs.code not in _IN_TABLE_4:
        yield Problem(
            f"EPSG:{epsg_crs.code} ({epsg_crs.name}) is not WGS 84, UTM or UPS, and is allowed "
            "only if the DGIWG Geodetic Codes and Parameters Registry lists it",
            "check the registry, or " + reprojection_fix(image),
        )


@rule("dgiwg108.citation", clause="DGIWG-108 Table 4", severity="warning")
def citation(image: Image) -> Iterator[Problem]:
    """The citation of WGS 84 names it, and that of a UTM zone names no other zone or datum."""
    epsg_crs = image.crs
    if epsg_crs is None:
        return
    if epsg_crs.code in (WGS84, _WGS84_ELLIPSOID_ONLY):
        cited = image.keys.text(Key.GEOG_CITATION) or ""
        is_wrong = not _CITES_WGS84.search(cited)
    else:
        cited = image.keys.text(Key.PCS_CITATION) or ""
        is_wrong = _cites_another_zone(image, epsg_crs, cited)
    if is_wrong and cited.strip():
        yield Problem(
            f"The CRS is EPSG:{epsg_crs.code} ({epsg_crs.name}), but is cited as {cited[:80]!r}",
            "correct whichever of the code and the citation is wrong",
        )


def _cites_another_zone(image: Image, epsg_crs: EpsgCrs, cited: str) -> bool:
    """Whether the citation of a UTM CRS names another zone, hemisphere or datum."""
    true_zone, cited_zone = _CITED_ZONE.search(epsg_crs.name), _CITED_ZONE.search(cited)
    if true_zone is None or cited_zone is None:
        return False
    true_number, true_hemisphere = true_zone.groups()
    cited_number, cited_hemisphere = cited_zone.groups()
    if int(cited_number) != int(true_number):
        return True
    if true_hemisphere and cited_hemisphere:
        letter = cited_hemisphere.upper()
        if letter != true_hemisphere and not (letter == "S" and _lies_in_band_s(image)):
            return True
    has_a_datum = cited[: cited_zone.start()].endswith(" / ")  # as in EPSG's names
    return has_a_datum and epsg_crs.on_wgs84 and not _CITES_WGS84.search(cited)


def _lies_in_band_s(image: Image) -> bool:
    coverage = coverage_of(image)
    return coverage is not None and coverage.box.meets(_BAND_S)


@rule("dgiwg108.north-up", clause="DGIWG-108 §13.2")
def north_up(image: Image) -> Iterator[Problem]:
    """Columns run east and rows run south, from a tiepoint on the first pixel."""
    scale = image.tags.numbers(Tag.MODEL_PIXEL_SCALE)
    tiepoint = image.tags.numbers(Tag.MODEL_TIEPOINT)
    if any(size <= 0 for size in scale[:2]):
        yield Problem(
            f"ModelPixelScale is {scale[:2]}, so the grid is not north-up",
            Fix("flip the array and its transform, as ", FROM_RASTER, " does"),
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
    grid, area = coverage.grid, coverage.crs.area
    box = grid.box(image.height, image.width, centres=True)
    fix = "give (x, y) as (east, north), in the CRS's units, and check the CRS"
    if coverage.crs.kind == "geographic":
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
        if area is not None and area.west > area.east:  # it crosses the antimeridian
            area = Box(_WORLD.west, area.south, _WORLD.east, area.north)
        far = area is not None and not box.meets(area, _SLACK_DEGREES)
    else:
        far = _is_far_from_projected_area(box, grid, area)
    if far:
        where = f", which covers about {area}" if area else ""
        yield Problem(f"The grid spans {box}, far outside EPSG:{coverage.crs.code}{where}", fix)


def _is_far_from_projected_area(box: Box, grid: Grid, area: Box | None) -> bool:
    """Whether a box cannot be in the metres of a CRS with this area of use."""
    looks_like_degrees = max(-box.west, box.east) <= 360 and max(-box.south, box.north) <= 90
    if area is not None and not box.meets(area, 0 if looks_like_degrees else _SLACK_METRES):
        return True
    if looks_like_degrees and grid.x_per_col < 0.005:
        return True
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
                "set both to 0, or " + _WRITE_HEIGHTS,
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
            "check that both name the same datum, and state it by the vertical CRS alone",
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
    metres = Fix("store metres with ", STORE_AS("float32"), worded(" and z_scale=1"))
    if image.vertical.code == WGS84_ELLIPSOID:
        cause = "with ellipsoidal heights (4979)"
        fix = metres
    elif image.geotiff_version[2:] == (0,):
        cause = "under GeoTIFF 1.0"
        fix = Fix("use ", GEOTIFF_VERSION("1.1"), ", or ", metres)
    else:
        return
    yield Problem(
        f"GDAL ignores the Z scale ({image.z_scale}) and offset ({image.z_offset}) {cause}, and "
        "would read the stored values as metres",
        fix,
    )


RULES = (crs, crs_registry, citation, north_up, extent, raster_type, elevation, vertical_citation,
         vertical_datum, scale_ignored)  # fmt: skip
