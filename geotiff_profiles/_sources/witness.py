"""GDAL as a second witness: where it reads a TIFF otherwise than we do, that is a doubt."""

import functools
import importlib.util
import math
from dataclasses import replace

from pyproj import CRS
from pyproj.exceptions import ProjError

from .._errors import InputError
from .._geo import proj
from .._geo.crs import epsg_code, horizontal_with_shift, parse_crs, prime_meridian_of, split_crs
from .._geo.grid import Grid
from .doubts import Doubt, Fact
from .facts import BandFacts, SourceFacts
from .gdal_library import gdal_name, gdal_settings, open_dataset
from .position import grid_in_tags

_SAME_PLACE = 2e-8  # radians, or about a decimetre


def cross_check(ours: SourceFacts, gdals: SourceFacts, same_shape: bool) -> SourceFacts:
    """The facts of a TIFF whose pixels GDAL reads.

    What only one reader finds is taken from it. Where they differ, GDAL's reading is taken, with a
    doubt. Unless `same_shape`, GDAL has opened an overview, which has a grid of its own.
    """
    assert ours.tiff is not None
    doubts = list(ours.doubts)
    size = ours.tiff.height, ours.tiff.width
    if same_shape and ours.grid and gdals.grid and not ours.grid.agrees_with(gdals.grid, *size):
        doubts += _new_doubt(ours, "position", _positions_differ(ours.grid, gdals.grid))
    if ours.grid is None and ours.has_control_points and gdals.grid and grid_in_tags(ours.tiff):
        points = "its .aux.xml file has control points, which may put it elsewhere than its tags do"
        fix = "remove them if the tags are right, or else rectify it first"
        doubts.append(Doubt("position", points, fix))
    crs = ours.crs or gdals.crs
    if ours.crs is not None and gdals.crs is not None and _is_successor(gdals.crs, ours.crs):
        crs = gdals.crs
    elif ours.crs is not None and gdals.crs is not None:
        if reason := _crss_differ(ours.crs, gdals.crs, ours.grid):
            doubts += _new_doubt(ours, "crs", reason)
        if reason or epsg_code(split_crs(ours.crs)[0]) is None:
            crs = gdals.crs
    bands = gdals.bands  # GDAL turns CMYK and the like into other bands
    if len(ours.bands) == len(gdals.bands):
        pairs = zip(ours.bands, gdals.bands, strict=True)
        bands = tuple(_cross_check_band(ours, own, theirs, doubts) for own, theirs in pairs)
    return replace(
        ours,
        grid=gdals.grid or (ours.grid if same_shape else None),
        crs=crs,
        has_control_points=gdals.has_control_points,
        bands=bands,
        doubts=tuple(dict.fromkeys(doubts)),
        items=gdals.items,
        bits=gdals.bits,
        lossy=gdals.lossy,
    )


def _is_successor(gdals: CRS, ours: CRS) -> bool:
    """GDAL replaces a code that EPSG has deprecated, such as 3785 with 3857."""
    return ours.is_deprecated and any(gdals == newer for newer in ours.get_non_deprecated())


def _cross_check_band(
    facts: SourceFacts, ours: BandFacts, gdals: BandFacts, doubts: list[Doubt]
) -> BandFacts:
    # Some versions of GDAL cannot parse "-nan", and call it 0.
    misread = gdals.nodata == 0 and ours.nodata is not None and math.isnan(ours.nodata)
    nodata = ours.nodata if gdals.nodata is None or misread else gdals.nodata
    if ours.nodata is not None and nodata is not None and not _same_nodata(ours.nodata, nodata):
        reason = f"it reads as {ours.nodata!r}, but GDAL reads {nodata!r}"
        doubts += _new_doubt(facts, "nodata", reason)
    scaling, theirs = ours.scaling, gdals.scaling
    steps = (theirs.scale, theirs.offset)
    # GDAL takes a Z scale of 0 at its word, where writers mean that there is none.
    if theirs.scaled and theirs.scale and math.dist(steps, (scaling.scale, scaling.offset)) > 1e-9:
        if scaling.scaled:
            reason = f"GDAL reads the scale and offset {steps}, and its tags give others"
            doubts += _new_doubt(facts, "scale", reason)
        scaling = replace(scaling, scale=theirs.scale, offset=theirs.offset, doubt=None)
    if scaling.vertical is None and not scaling.unit:
        scaling = replace(scaling, unit=theirs.unit, vertical=theirs.vertical)
    return BandFacts.of_file(facts.name, scaling, nodata)


def _same_nodata(first: float, second: float) -> bool:
    """GDAL rounds the nodata of single floats."""
    return math.isclose(first, second, rel_tol=1e-5) or (math.isnan(first) and math.isnan(second))


def _new_doubt(facts: SourceFacts, fact: Fact, reason: str) -> list[Doubt]:
    """Nothing, if that fact is in doubt already."""
    return [] if any(doubt.fact == fact for doubt in facts.doubts) else [Doubt(fact, reason)]


def has_gdal() -> bool:
    return importlib.util.find_spec("rasterio") is not None


def ask_gdal(ours: SourceFacts, path: str) -> SourceFacts:
    """For routes that work without GDAL: if it is installed, adds its doubts about the place."""
    if not has_gdal() or ours.tiff is None:
        return ours
    try:
        with gdal_settings(name := gdal_name(path)), open_dataset(name) as dataset:
            grid = None if dataset.transform.is_identity else Grid.from_affine(dataset.transform)
            wkt = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
    except (InputError, ImportError):
        return ours
    crs = usable_crs(wkt)
    checked = cross_check(ours, SourceFacts(ours.name, grid, crs), same_shape=True)
    return replace(ours, doubts=checked.doubts)


def usable_crs(wkt: str | None) -> CRS | None:
    """The horizontal part of a CRS that GDAL reports, unless it cannot place a raster."""
    try:
        return None if wkt is None else _horizontal_part(wkt)
    except InputError:
        return None


@functools.lru_cache(maxsize=64)
def _horizontal_part(wkt: str) -> CRS:
    return horizontal_with_shift(parse_crs(wkt))


def _positions_differ(ours: Grid, gdals: Grid) -> str:
    own, theirs = (
        "({:.12g}, {:.12g}) with pixels of {:.12g} × {:.12g}".format(
            *grid.at(0, 0), grid.x_per_col, -grid.y_per_row
        )
        for grid in (ours, gdals)
    )
    return f"it reads as starting at {own}, but GDAL reads {theirs}"


def _crss_differ(ours: CRS, gdals: CRS, grid: Grid | None) -> str | None:
    if _are_equal(ours.srs, gdals.srs):
        return None
    ours, gdals = split_crs(ours)[0], split_crs(gdals)[0]
    point = grid.at(0, 0) if grid else (0.0, 0.0)
    datums = {epsg_code(crs.geodetic_crs.to_2d()) for crs in (ours, gdals) if crs.geodetic_crs}
    try:
        places = [_in_radians(crs, point) for crs in (ours, gdals)]
    except ProjError:
        return None
    # Where neither has a place for the point, the distance is NaN.
    if len(datums - {None}) > 1 or math.dist(*places) > _SAME_PLACE:
        named = "of the same name" if gdals.name == ours.name else f"named {gdals.name!r}"
        return f"it reads as {ours.name!r}, but GDAL reads a different CRS, {named}"
    return None


@functools.lru_cache(maxsize=64)
def _are_equal(first: str, second: str) -> bool:
    return split_crs(CRS(first))[0].equals(split_crs(CRS(second))[0], ignore_axis_order=True)


def _in_radians(crs: CRS, point: tuple[float, float]) -> tuple[float, float]:
    """The longitude from Greenwich, and the latitude, on the CRS's own datum."""
    assert crs.geodetic_crs is not None
    longitude, latitude = proj.inverse_projection(crs).transform(*point)
    unit = crs.geodetic_crs.axis_info[0].unit_conversion_factor
    return longitude * unit + prime_meridian_of(crs), latitude * unit
