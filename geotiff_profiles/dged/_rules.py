"""The rules that a DGED tile must meet, beyond those of ESM.

A file does not state its level. `locate_tile` infers it from the distance between the rows, and
most rules then compare the file with the tile that this level has at that place.
"""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import PurePath
from typing import NamedTuple

from .._conformance.attachments import markings_of, sidecar
from .._conformance.image import Image, cached_per_image, coverage_of
from .._conformance.rule import Problem, rule
from .._fixes import Fix, worded
from .._geo.keys import METRE
from .._iso.coverage import Coverage
from .._marking.vocabulary import rank
from .._options import CLASSIFICATION, GEOTIFF_VERSION, NODATA, STORE_AS, TO_VERTICAL_CRS
from .._pixels.nodata import number_text
from ._grid import (
    EGM2008,
    LEVELS,
    NAME_FORM,
    VOID,
    Tile,
    TileName,
    grid_kind_of,
    is_step,
    longitude_factor,
    position_code,
    security_letter,
    steps_between,
    tiling_code,
)
from ._record import MEASURES, cites_name, levels_in, measures_in

CLAUSE = "DGED"
_FARTHEST = 1e9  # far beyond any real coordinate
WRITE_TILES = worded(
    "gp.dged.write_tiles(...)", "the convert command", convert="convert --profile dged"
)
_HAVE_IT_MADE = "have it made by " + WRITE_TILES
TO_EGM2008 = "have them transformed by converting with " + TO_VERTICAL_CRS("EGM2008")


class TilePlacement(NamedTuple):
    """Where a file lies on the DGED grid."""

    tile: Tile
    """The level's tile, put at the file's south-west post."""
    coverage: Coverage


@cached_per_image
def locate_tile(image: Image) -> TilePlacement | None:
    """Finds the level whose step the rows have. Returns None if there is none in this CRS."""
    coverage, kind = coverage_of(image), grid_kind_of(image.epsg)
    if coverage is None or kind is None or not all(abs(side) < _FARTHEST for side in coverage.box):
        return None
    for level in LEVELS.values():
        spacing = level.spacings.get(kind)
        if spacing and is_step(-coverage.grid.y_per_row, spacing.step, image.height):
            half = spacing.step / 2  # which every zone's step is a multiple of
            west, south = (round(Fraction(side) / half) * half for side in coverage.box[:2])
            tile = Tile(level, coverage.crs.code, west, south)
            return TilePlacement(tile.with_rows(image.height), coverage)
    return None


def _format_distance(value: float | Fraction, image: Image) -> str:
    geographic = grid_kind_of(image.epsg) == "geographic"
    return f"{float(value) * 3600:.10g} arc-seconds" if geographic else f"{float(value):.10g} m"


@rule("esm.geotiff-version", clause=CLAUSE, severity="warning")
def geotiff_version(image: Image) -> Iterator[Problem]:
    """The file is GeoTIFF 1.1 or 1.0. This replaces ESM's rule, which asks for 1.0."""
    if image.geotiff_version[2:] > (1,):
        version = ".".join(map(str, image.geotiff_version[1:]))
        yield Problem(f"The file is GeoTIFF {version}", "use " + GEOTIFF_VERSION("1.1"))


@rule("dged.crs", clause=CLAUSE)
def crs(image: Image) -> Iterator[Problem]:
    """The CRS is EPSG:4326, or UTM on WGS 84."""
    if grid_kind_of(image.epsg) is None:
        stated = f"EPSG:{image.epsg}" if image.epsg else "not given"
        yield Problem(f"The CRS is {stated}, not EPSG:4326, 326zz or 327zz", _HAVE_IT_MADE)


@rule("dged.vertical-crs", clause=CLAUSE)
def vertical_crs(image: Image) -> Iterator[Problem]:
    """Heights are on EGM2008."""
    if image.vertical is not None and image.vertical.code != EGM2008:
        name = image.vertical.citation[:80] or f"EPSG:{image.vertical.code}"
        yield Problem(f"The heights are in {name!r}, not in EGM2008", TO_EGM2008)


@rule("dged.metres", clause=CLAUSE)
def metres(image: Image) -> Iterator[Problem]:
    """The stored values are metres, with no scale or offset."""
    if image.vertical is not None and image.vertical.unit != METRE:
        yield Problem(f"The heights' unit is {image.vertical.unit}, not metres", _HAVE_IT_MADE)
    if (image.z_scale or 1, image.z_offset) != (1, 0):
        scaling = f"the scale {image.z_scale:g} and the offset {image.z_offset:g}"
        yield Problem(
            f"The heights have {scaling}, so they are not stored as metres", _HAVE_IT_MADE
        )


@rule("dged.void", clause=CLAUSE)
def void(image: Image) -> Iterator[Problem]:
    """A void is -32767. A tile that has no mask need not declare it."""
    if image.nodata != VOID and (image.nodata is not None or image.mask is not None):
        stated = "only masked" if image.nodata is None else number_text(image.nodata)
        yield Problem(f"Voids are {stated}, not {VOID}", "store them so with " + NODATA(VOID))


@rule("dged.spacing", clause=CLAUSE)
def spacing(image: Image) -> Iterator[Problem]:
    """Posts are a level's distance apart, times their latitude zone's factor from west to east."""
    coverage, placement = coverage_of(image), locate_tile(image)
    if coverage is None or grid_kind_of(image.epsg) is None:
        return
    if placement is None:
        rows = _format_distance(-coverage.grid.y_per_row, image)
        yield Problem(f"The rows are {rows} apart, which is no level's step", _HAVE_IT_MADE)
        return
    tile, box = placement.tile, coverage.box
    step = tile.spacing.step
    if grid_kind_of(image.epsg) == "geographic":
        inset = min(float(step), (box.north - box.south) / 2)
        south, north = box.south + inset, box.north - inset
        nearest_the_equator = min(max(0, south), north)
        factors = set(map(longitude_factor, (south, north, nearest_the_equator)))
        if len(factors) > 1:
            span = f"{box.south:.10g}° to {box.north:.10g}°"
            yield Problem(f"The tile spans {span}, across a latitude zone's limit", _HAVE_IT_MADE)
            return
        step *= factors.pop()
    if not is_step(coverage.grid.x_per_col, step, image.width):
        yield Problem(
            f"The columns are {_format_distance(coverage.grid.x_per_col, image)} apart, but level "
            f"{tile.level.name} has {_format_distance(step, image)} there",
            _HAVE_IT_MADE,
        )


@rule("dged.origin", clause=CLAUSE)
def origin(image: Image) -> Iterator[Problem]:
    """The south-west post (or north-west, at an odd size) is at a multiple of the tile size."""
    placement = locate_tile(image)
    if placement is None:
        return
    box = placement.coverage.box
    step, side, _ = placement.tile.spacing

    def is_aligned(size: Fraction) -> bool:
        west, south, north = (
            steps_between(float(round(edge / size) * size), edge, float(step)) == 0
            for edge in (box.west, box.south, box.north)
        )
        return west and (south or north)

    usual_side = replace(placement.tile, one_minute=False).spacing.side
    if not (is_aligned(side) or is_aligned(usual_side)):
        size = _format_distance(side, image)
        yield Problem(
            f"The south-west post, at ({box.west:.12g}, {box.south:.12g}), is not at a "
            f"multiple of level {placement.tile.level.name}'s tile size, {size}",
            _HAVE_IT_MADE,
        )


@rule("dged.tile-size", clause=CLAUSE, severity="warning")
def tile_size(image: Image) -> Iterator[Problem]:
    """The tile has a known size of its level. Larger ones exist, whose sizes are not at hand."""
    placement = locate_tile(image)
    if placement and (image.height, image.width) != placement.tile.shape:
        rows, cols = placement.tile.shape
        yield Problem(
            f"The tile has {image.height} × {image.width} posts, but level "
            f"{placement.tile.level.name}'s tile has {rows} × {cols} there",
            "agree on the size with the receiver, or " + _HAVE_IT_MADE,
        )


@rule("dged.type", clause=CLAUSE, severity="warning")
def sample_type(image: Image) -> Iterator[Problem]:
    """Levels 0 to 2 are int16, and the others float32."""
    placement = locate_tile(image)
    if placement is None:
        return
    level = placement.tile.level
    if image.type_name != level.dtype:
        yield Problem(
            f"The heights are {image.type_name}, but level {level.name} has {level.dtype}",
            "agree on that with the receiver, or give " + STORE_AS(level.dtype),
        )


@rule("dged.name", clause=CLAUSE, severity="warning")
def name(image: Image) -> Iterator[Problem]:
    """The name gives the tile's level, grid, position and classification."""
    placement, text = locate_tile(image), image.file.name
    if placement is None or text is None:
        return
    actual = TileName.parse(text)
    if actual is None:
        yield Problem(f"The name {text!r} does not have the form {NAME_FORM}", _HAVE_IT_MADE)
        return
    tile = placement.tile
    classified = [marking for marking in markings_of([image]) if marking.level]
    highest = max(classified, key=lambda marking: rank(marking.level), default=None)
    tiling = tiling_code(tile)
    if tiling and actual.tiling and (image.height, image.width) != tile.shape:
        tiling = tiling[:-1] + actual.tiling[-1]  # the letters of larger tiles are not at hand
    expected = actual._replace(
        level=tile.level.name,
        tiling=tiling,
        position=position_code(tile),
        security=security_letter(highest) if highest else actual.security,
    )
    if expected != actual._replace(position=actual.position.zfill(len(expected.position))):
        yield Problem(f"The name {text!r} does not agree with the tags", f"rename it {expected}")
    if highest is None and actual.security != "U":
        yield Problem(
            f"The name gives the class {actual.security}, but the file has no marking",
            Fix("mark it with ", CLASSIFICATION),
        )


@rule("dged.record", clause=CLAUSE, severity="warning")
def record(image: Image) -> Iterator[Problem]:
    """An ISO record beside the tile has its level as a keyword, and reports its share of voids."""
    placement, beside = locate_tile(image), sidecar(image)
    if placement is None or (beside is None and image.file.path is None):
        return
    if beside is None or beside.record is None:
        yield Problem("No ISO record lies beside the tile, under the same name", _HAVE_IT_MADE)
        return
    root, keyword = beside.record.root, placement.tile.level.keyword
    stated = levels_in(root)
    if set(stated) != {keyword}:
        instead = f"the keyword {stated[0]}" if stated else "no level as a keyword"
        yield Problem(f"The record has {instead}, but the tile is {keyword}", _HAVE_IT_MADE)
    if "missRate" not in measures_in(root):
        yield Problem(f"The record has no quality report {MEASURES}missRate", _HAVE_IT_MADE)


def notes(image: Image) -> Iterator[str]:
    """What a report says about a tile, besides its findings."""
    placement = locate_tile(image)
    if placement is None:
        return
    level = placement.tile.level
    yield f"Judged as level {level.name} of the DGED grid, not against DGIWG 250's text"
    if (beside := sidecar(image)) and beside.record:
        reported = measures_in(beside.record.root)
        if lacking := [measure for measure in ("ACE", "ALE") if measure not in reported]:
            yield f"The record gives no {' or '.join(lacking)}, which only the producer knows"
        stem = PurePath(image.file.name or "").stem
        if stem and not cites_name(beside.record.root, stem):
            yield "The record's citation does not name the tile, which some receivers require"


RULES = (crs, vertical_crs, metres, void, spacing, origin, tile_size, sample_type, name, record)
