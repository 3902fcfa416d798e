"""What a tile must be, beyond an ESM file."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from .._conformance.attachments import markings_of, sidecar
from .._conformance.image import Image, cached_per_image, coverage_of
from .._conformance.rule import Problem, rule
from .._geo.keys import METRE
from .._iso.coverage import Coverage
from .._marking.vocabulary import rank
from .._pixels.nodata import number_text
from ._levels import EGM2008, LEVELS, VOID, longitude_factor
from ._names import FORM, Name, class_of, position_of, tiling_of
from ._record import MEASURES, levels_in, measures_in
from ._tiles import Tile, is_step, kind_of, steps_between

CLAUSE = "DGED"
_FARTHEST = 1e9  # far beyond any real coordinate
WRITE_TILES = "have it made by gp.dged.write_tiles(...)"
TO_EGM2008 = "have them transformed by converting with to_vertical_crs='EGM2008'"


class Placed(NamedTuple):
    tile: Tile
    """The level's smallest tile, put at the file's south-west post."""
    coverage: Coverage


@cached_per_image
def placed(image: Image) -> Placed | None:
    """None unless the rows are a level's distance apart, in one of its CRSs."""
    coverage, kind = coverage_of(image), kind_of(image.epsg)
    if coverage is None or kind is None or not all(abs(at) < _FARTHEST for at in coverage.box):
        return None
    for level in LEVELS.values():
        spacing = level.spacings.get(kind)
        if spacing and is_step(-coverage.grid.y_per_row, spacing.step, image.height):
            half = spacing.step / 2  # which every zone's step is a multiple of
            west, south = (round(Fraction(side) / half) * half for side in coverage.box[:2])
            return Placed(Tile(level, coverage.crs.code, west, south), coverage)
    return None


def _step(value: float | Fraction, image: Image) -> str:
    geographic = kind_of(image.epsg) == "geographic"
    return f"{float(value) * 3600:.10g} arc-seconds" if geographic else f"{float(value):.10g} m"


@rule("dged.crs", clause=CLAUSE)
def crs(image: Image) -> Iterator[Problem]:
    """The CRS is EPSG:4326, or UTM on WGS 84."""
    if kind_of(image.epsg) is None:
        stated = f"EPSG:{image.epsg}" if image.epsg else "not given"
        yield Problem(f"The CRS is {stated}, not EPSG:4326, 326zz or 327zz", WRITE_TILES)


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
        yield Problem(f"The heights' unit is {image.vertical.unit}, not metres", WRITE_TILES)
    if (image.z_scale or 1, image.z_offset) != (1, 0):
        scaling = f"the scale {image.z_scale:g} and the offset {image.z_offset:g}"
        yield Problem(f"The heights have {scaling}, so they are not stored as metres", WRITE_TILES)


@rule("dged.void", clause=CLAUSE)
def void(image: Image) -> Iterator[Problem]:
    """A void is -32767. A tile that has no mask need not declare it."""
    if image.nodata != VOID and (image.nodata is not None or image.mask is not None):
        stated = "only masked" if image.nodata is None else number_text(image.nodata)
        yield Problem(f"Voids are {stated}, not {VOID}", f"store them so with .nodata({VOID})")


@rule("dged.spacing", clause=CLAUSE)
def spacing(image: Image) -> Iterator[Problem]:
    """Posts are a level's distance apart, times their latitude zone's factor from west to east."""
    coverage, found = coverage_of(image), placed(image)
    if coverage is None or kind_of(image.epsg) is None:
        return
    if found is None:
        rows = _step(-coverage.grid.y_per_row, image)
        yield Problem(f"The rows are {rows} apart, which is no level's step", WRITE_TILES)
        return
    tile, box, step = found.tile, coverage.box, found.tile.spacing.step
    if kind_of(image.epsg) == "geographic":
        inset = min(float(step), (box.north - box.south) / 2)
        south, north = box.south + inset, box.north - inset
        nearest_the_equator = min(max(0, south), north)
        if len(factors := set(map(longitude_factor, (south, north, nearest_the_equator)))) > 1:
            span = f"{box.south:.10g}° to {box.north:.10g}°"
            yield Problem(f"The tile spans {span}, across a latitude zone's limit", WRITE_TILES)
            return
        step *= factors.pop()
    if not is_step(coverage.grid.x_per_col, step, image.width):
        yield Problem(
            f"The columns are {_step(coverage.grid.x_per_col, image)} apart, but level "
            f"{tile.level.name} has {_step(step, image)} there",
            WRITE_TILES,
        )


@rule("dged.origin", clause=CLAUSE)
def origin(image: Image) -> Iterator[Problem]:
    """The south-west post (or north-west, at an odd size) is at a multiple of the tile size."""
    if found := placed(image):
        box, (step, side, _) = found.coverage.box, found.tile.spacing
        west, south, north = (
            steps_between(float(round(at / side) * side), at, float(step)) == 0
            for at in (box.west, box.south, box.north)
        )
        if not (west and (south or north)):
            yield Problem(
                f"The south-west post, at ({box.west:.12g}, {box.south:.12g}), is not at a "
                f"multiple of level {found.tile.level.name}'s tile size, {_step(side, image)}",
                WRITE_TILES,
            )


@rule("dged.tile-size", clause=CLAUSE, severity="warning")
def tile_size(image: Image) -> Iterator[Problem]:
    """The tile is its level's smallest. Larger ones exist, whose sizes are not at hand."""
    if (found := placed(image)) and (image.height, image.width) != found.tile.shape:
        rows, cols = found.tile.shape
        yield Problem(
            f"The tile has {image.height} × {image.width} posts, but level "
            f"{found.tile.level.name}'s smallest has {rows} × {cols} there",
            f"agree on the size with the receiver, or {WRITE_TILES}",
        )


@rule("dged.type", clause=CLAUSE, severity="warning")
def sample_type(image: Image) -> Iterator[Problem]:
    """Levels 0 to 2 are int16, and the others float32."""
    if (found := placed(image)) and image.type_name != (level := found.tile.level).dtype:
        yield Problem(
            f"The heights are {image.type_name}, but level {level.name} has {level.dtype}",
            f"agree on that with the receiver, or give store_as='{level.dtype}'",
        )


@rule("dged.name", clause=CLAUSE, severity="warning")
def name(image: Image) -> Iterator[Problem]:
    """The name gives the tile's level, grid, position and classification."""
    found, text = placed(image), image.file.name
    if found is None or text is None:
        return
    if (given := Name.read(text)) is None:
        yield Problem(f"The name {text!r} does not have the form {FORM}", WRITE_TILES)
        return
    tile, classed = found.tile, [one for one in markings_of([image]) if one.level]
    marking = max(classed, key=lambda one: rank(one.level), default=None)
    tiling = tiling_of(tile)
    if tiling and given.tiling and (image.height, image.width) != tile.shape:
        tiling = tiling[:-1] + given.tiling[-1]  # the letters of larger tiles are not at hand
    security = class_of(marking) if marking else given.security
    due = given._replace(
        level=tile.level.name, tiling=tiling, position=position_of(tile), security=security
    )
    if due != given._replace(position=given.position.zfill(len(due.position))):
        yield Problem(f"The name {text!r} does not agree with the tags", f"rename it {due}")
    if marking is None and given.security != "U":
        yield Problem(
            f"The name gives the class {given.security}, but the file has no marking",
            "mark it with .security(...)",
        )


@rule("dged.record", clause=CLAUSE, severity="warning")
def record(image: Image) -> Iterator[Problem]:
    """An ISO record beside the tile has its level as a keyword, and reports its share of voids."""
    found, beside = placed(image), sidecar(image)
    if found is None or (beside is None and image.file.path is None):
        return
    if beside is None or beside.record is None:
        yield Problem("No ISO record lies beside the tile, under the same name", WRITE_TILES)
        return
    root, keyword = beside.record.root, found.tile.level.keyword
    if set(stated := levels_in(root)) != {keyword}:
        instead = f"the keyword {stated[0]}" if stated else "no level as a keyword"
        yield Problem(f"The record has {instead}, but the tile is {keyword}", WRITE_TILES)
    if "missRate" not in measures_in(root):
        yield Problem(f"The record has no quality report {MEASURES}missRate", WRITE_TILES)


def notes(image: Image) -> Iterator[str]:
    if (found := placed(image)) is None:
        return
    yield f"Judged as level {found.tile.level.name} of the DGED grid, not against DGIWG 250's text"
    if (beside := sidecar(image)) and beside.record:
        reported = measures_in(beside.record.root)
        if lacking := [measure for measure in ("ACE", "ALE") if measure not in reported]:
            yield f"The record gives no {' or '.join(lacking)}, which only the producer knows"


RULES = (crs, vertical_crs, metres, void, spacing, origin, tile_size, sample_type, name, record)
