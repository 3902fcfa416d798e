"""Lays out any heights as the tiles of a DGED level, ready for the series writer.

`lay_out_tiles` checks the heights, finds the tiles that they reach, and gives each a name and a
spec. No pixel is read here. The second half of the module finds the tiles, from the boxes around
the source's posts.
"""

import itertools
import math
import re
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, get_args

import numpy as np
from pyproj import CRS

from .._arguments import check_choice, check_int, check_positive, wrong_value
from .._builder import GeoTiffBuilder
from .._conformance.profile import get_profile
from .._conformance.report import Finding, input_warning
from .._errors import InputError, RefusedInput
from .._fixes import Fix, worded
from .._geo.crs import parse_horizontal_crs
from .._geo.epsg import WGS84
from .._geo.footprint import transform_extent
from .._geo.grid import Box
from .._geo.vertical import Heights, parse_vertical_crs
from .._iso.metadata import Metadata
from .._marking.marking import Marking
from .._marking.security import fix_for_doubtful_marking
from .._options import CLASSIFICATION, GENERATED_RECORD, STORE_AS, VERTICAL_CRS
from .._series.positions import MOST_FILES, SeriesLayout, SeriesPosition
from .._series.sheets import check_cuttable
from .._writing.spec import Georeference, RecordSpec, Spec, VoidSpec
from ._grid import (
    EGM2008,
    EQUATOR_IN_THE_SOUTH,
    PRODUCER_PATTERN,
    SOURCE_TYPES,
    UTM_NORTH,
    UTM_SOUTH,
    VOID,
    WIDEST_EASTING,
    GridKind,
    Level,
    Tile,
    TileName,
    parse_level,
    position_code,
    security_letter,
    tiling_code,
    utm_zone,
)
from ._options import (
    GRID,
    HORIZONTAL_ACCURACY,
    LEVEL,
    PRODUCER,
    PRODUCT_VERSION,
    SOURCE_TYPE,
    VERTICAL_ACCURACY,
    ZONE,
)
from ._posts import PostResampler, Seams, declared_nodata, is_in_whole_metres
from ._record import TileRecord
from ._rules import RULES, TO_EGM2008

_UTM_LATITUDES = (-80, 84)
_OWN_ZONE = (100_000, 900_000)  # eastings; a zone is widest at the equator, from 166 to 834 km
_SIDE_NOISE = 1e-7  # of a tile's side
_MUCH_COARSER = 2.1  # times the level's step, so that twice passes despite a projection's scale
_GIVE_HEIGHTS = "give " + worded(
    "heights with .elevation(heights, vertical_crs='EGM2008')", Fix(VERTICAL_CRS)
)
_PLAIN_TITLE_NOTE = "The records have a plain title; give your own with " + GENERATED_RECORD

_BoxesIn = Callable[[int], Iterable[Box]]
"""Gives the box around the posts of each part of the source, in the CRS of an EPSG code."""


@dataclass(frozen=True)
class TileRequest:
    """The arguments of `write_tiles` that decide what the tiles are."""

    level: int | str
    grid: GridKind
    zone: int | None
    source_type: str
    version: int
    producer: str | None
    resampling: str | None
    store_as: str | None
    horizontal_accuracy: float | None
    vertical_accuracy: float | None

    def __post_init__(self) -> None:
        level = parse_level(self.level)
        if check_choice(GRID, self.grid, get_args(GridKind)) not in level.spacings:
            fix = Fix("use ", GRID("geographic"), ", or a level from 4b.")
            raise InputError(f"Level {level.name} has no UTM grid; " + fix)
        if self.zone is not None:
            zone = check_int(ZONE, self.zone, 1, 60)
            if self.grid != "utm":
                raise InputError(
                    Fix(ZONE(zone), " is for ", GRID("utm"), "; add that, or leave it out.")
                )
        check_choice(SOURCE_TYPE, self.source_type, SOURCE_TYPES)
        check_int(PRODUCT_VERSION, self.version, 1, 99)
        if self.producer is not None and not re.fullmatch(PRODUCER_PATTERN, str(self.producer)):
            raise wrong_value(PRODUCER, self.producer, "give three capitals, such as 'DNK'")
        if self.store_as is not None and not (
            isinstance(self.store_as, str) and self.store_as in ("int16", "float32")
        ):
            raise wrong_value(STORE_AS, self.store_as, "choose one of 'int16', 'float32'")
        if self.horizontal_accuracy is not None:
            check_positive(HORIZONTAL_ACCURACY, self.horizontal_accuracy)
        if self.vertical_accuracy is not None:
            check_positive(VERTICAL_ACCURACY, self.vertical_accuracy)


def request_from_flags(arguments: Namespace) -> TileRequest:
    """The request that the flags of the convert command make."""
    if arguments.level is None:
        raise InputError(f"DGED tiles need a level; give {LEVEL.flag}, from 0 to 9 or 4b.")
    return TileRequest(
        level=arguments.level,
        grid=arguments.grid or "geographic",
        zone=arguments.zone,
        source_type=arguments.source_type or "X",
        version=1 if arguments.product_version is None else arguments.product_version,
        producer=arguments.producer,
        resampling=arguments.resampling,
        store_as=arguments.store_as,
        horizontal_accuracy=arguments.horizontal_accuracy,
        vertical_accuracy=arguments.vertical_accuracy,
    )


def lay_out_tiles(builder: GeoTiffBuilder, request: TileRequest) -> SeriesLayout:
    """The series of tiles that holds a builder's heights."""
    spec = check_cuttable(builder)
    level = parse_level(request.level)
    _refuse_other_heights(spec)
    marking = _require_marking(spec)
    if declared_nodata(spec) is None and spec.samples.void_check is None:
        spec = replace(spec, voids=replace(spec.voids, nodata=VOID))  # as it is in a tile

    spec = _note_change_of_unit(spec)
    resampler = PostResampler(spec, request.resampling)
    tiles = _find_tiles(resampler.boxes_in, resampler.epsg, level, request.grid, request.zone)
    tile_at = {tile.position: tile for tile in tiles}
    seams = Seams(tiles, resampler)
    stored = request.store_as or ("float32" if resampler.needs_fractions(tiles) else level.dtype)
    common = _common_spec(spec, request, np.dtype(stored))
    amendment = _plan_amendment(spec, request)
    record_notes = [_PLAIN_TITLE_NOTE] if spec.record.metadata is None else []

    def make_tile_spec(position: SeriesPosition) -> Spec:
        tile = tile_at[position]
        resampled = resampler.resample(tile)
        rounding = _rounding_note(spec, resampled, stored)
        void_check = resampler.void_check(tile)
        lineage = (*resampled.record.lineage, *rounding)
        name = _name_tile(tile, request, marking).removesuffix(".tif")
        return replace(
            common,
            samples=replace(common.samples, source=seams.posts(tile), void_check=void_check),
            voids=VoidSpec(nodata=VOID),
            place=Georeference(parse_horizontal_crs(tile.epsg), tile.grid),
            record=replace(common.record, lineage=lineage, amend=replace(amendment, name=name)),
            findings=(*resampled.findings, *_warn_of_coarse_source(resampler, tile)),
            notes=(*resampled.notes, *rounding, *record_notes),
        )

    positions = {_name_tile(tile, request, marking): place for place, tile in tile_at.items()}
    facts = {
        "DGED level": level.name,
        "DGED grid": request.grid,
        "resampling": request.resampling,
        "accuracies": _accuracies(spec, request),
    }
    # A profile that was derived from DGED is kept, with the rules that it adds.
    is_dged = RULES[0] in builder.profile.rules
    profile = builder.profile if is_dged else get_profile("dged")
    return SeriesLayout(profile, common, positions, make_tile_spec, facts)


def _refuse_other_heights(spec: Spec) -> None:
    if spec.vertical is None or spec.pixels.bands != 1:
        raise RefusedInput(
            "DGED tiles hold one band of heights, and these pixels are not known to be that; "
            + _GIVE_HEIGHTS
            + "."
        )
    if spec.vertical.code != EGM2008:
        raise RefusedInput(
            f"The heights are in {spec.vertical.citation!r}, but DGED's are in EGM2008; "
            + TO_EGM2008
            + "."
        )


def _require_marking(spec: Spec) -> Marking:
    marking = spec.description.marking
    if marking is None or marking.needs_level:
        fix = (
            fix_for_doubtful_marking(marking) if marking else Fix("state it with ", CLASSIFICATION)
        )
        raise RefusedInput(
            Fix("A DGED tile's name gives its classification, which is never assumed; ", fix, ".")
        )
    return marking


def _note_change_of_unit(spec: Spec) -> Spec:
    """A conversion warns of heights in another unit, but tiles are always given metres."""
    findings = tuple(finding for finding in spec.findings if finding.rule != "convert.unit")
    if findings == spec.findings:
        return spec
    note = "The heights were in another unit, and were converted to metres"
    return replace(spec, findings=findings, notes=(*spec.notes, note))


def _warn_of_coarse_source(resampler: PostResampler, tile: Tile) -> Iterator[Finding]:
    """A level claims a resolution, which interpolation does not give."""
    ratio = resampler.coarseness(tile)
    if ratio > _MUCH_COARSER:
        lower = "" if tile.level.name == "0" else Fix("choose a lower ", LEVEL, ", or ")
        yield input_warning(
            "dged.coarse-source",
            f"The source, or a part of it, is {ratio:.1f} times coarser than level "
            f"{tile.level.name}, so the tiles claim a resolution that the heights do not have",
            Fix(lower, "use finer heights"),
        )


def _rounding_note(spec: Spec, resampled: Spec, stored: str) -> tuple[str, ...]:
    """A line for the lineage and the report, if storing the heights rounds them."""
    unchanged = is_in_whole_metres(spec) and resampled.record.lineage == spec.record.lineage
    if stored != "int16" or unchanged:
        return ()
    return ("Heights were rounded to whole metres",)


def _common_spec(spec: Spec, request: TileRequest, stored: np.dtype[Any]) -> Spec:
    """The spec of what every tile has in common."""
    heights = Heights(parse_vertical_crs(EGM2008), store_as=stored)
    return replace(
        spec,
        samples=replace(spec.samples, heights=heights),
        voids=VoidSpec(spec.voids.mask, VOID),
        record=_record_spec(spec, request),
    )


def _accuracies(spec: Spec, request: TileRequest) -> dict[str, float]:
    """Each known accuracy in metres, by its measure. The request overrides the `Metadata`."""
    accuracies = {}
    for measure, name in (("ACE", "horizontal_accuracy"), ("ALE", "vertical_accuracy")):
        if metres := getattr(request, name) or getattr(spec.record.metadata, name, None):
            accuracies[measure] = float(metres)
    return accuracies


def _record_spec(spec: Spec, request: TileRequest) -> RecordSpec:
    """The record that is written beside each tile. A plain one is made if the builder has none."""
    level = parse_level(request.level)
    metadata = spec.record.metadata
    if metadata is None:
        title = f"DGED level {level.name} tile"
        abstract = f"Heights in metres on EGM2008, at the posts of DGED level {level.name}"
        # `TileRecord` takes "Unknown" out again. It stays here because a manifest has its digest.
        metadata = Metadata(title, abstract, request.producer or "Unknown")
    if isinstance(metadata, Metadata):
        # The accuracies are reported under DGED's identifiers instead.
        metadata = replace(metadata, horizontal_accuracy=None, vertical_accuracy=None)
    return replace(spec.record, metadata=metadata, embed=False)


def _plan_amendment(spec: Spec, request: TileRequest) -> TileRecord:
    """What is added to every tile's record. Each tile then gives it its own name."""
    metadata = spec.record.metadata
    return TileRecord(
        keyword=parse_level(request.level).keyword,
        accuracies=tuple(_accuracies(spec, request).items()),
        method=metadata.accuracy_method if isinstance(metadata, Metadata) else None,
        carried=spec.record.carried,
        anonymous=metadata is None and request.producer is None,
    )


def _name_tile(tile: Tile, request: TileRequest, marking: Marking) -> str:
    name = TileName(
        level=tile.level.name,
        tiling=tiling_code(tile),
        producer=request.producer,
        position=position_code(tile),
        source_type=request.source_type,
        security=security_letter(marking),
        version=f"{request.version:02}",
    )
    return str(name)


def _find_tiles(
    boxes_in: _BoxesIn, epsg: int, level: Level, kind: GridKind, zone: int | None
) -> list[Tile]:
    """The tiles that the source reaches, from the north and the west. `epsg` is the source's."""
    if kind == "utm":
        boxes = _utm_boxes(boxes_in, epsg, zone)
    else:
        boxes = ((WGS84, box) for box in boxes_in(WGS84))
    side = level.spacings[kind].side
    corners: set[tuple[int, int, int]] = set()  # each tile's EPSG code, column and row
    for code, box in boxes:
        cols = _tile_indices(box.west, box.east, side)
        rows = _tile_indices(box.south, box.north, side)
        if kind == "geographic":  # a raster that only touches the Earth's edge lies inside it
            cols, rows = _clamp_indices(cols, 180 / side), _clamp_indices(rows, 90 / side)
        elif cols[0] < 0 or cols[-1] >= WIDEST_EASTING / side:
            raise _too_far_error(utm_zone(code))
        if len(cols) * len(rows) <= MOST_FILES:
            corners.update(itertools.product([code], cols, rows))
        if max(len(corners), len(cols) * len(rows)) > MOST_FILES:
            raise InputError(
                f"Level {level.name} makes more than {MOST_FILES:,} tiles of these heights; "
                "choose a lower level, or write them a part at a time."
            )
    tiles = (Tile(level, code, col * side, row * side) for code, col, row in corners)
    return sorted(tiles, key=lambda tile: (tile.position.row, tile.position.col))


def _too_far_error(zone: int | None) -> InputError:
    fix = Fix("leave out ", ZONE, ", and each tile is in its own.")
    return InputError(f"The heights reach too far from UTM zone {zone} to be tiled in it; " + fix)


def _tile_indices(low: float, high: float, side: Fraction) -> range:
    """The indices of the tiles from `low` to `high` along one axis.

    A tile that is only touched is left out, since its neighbour has those posts too.
    """
    first = math.floor(low / side + _SIDE_NOISE)
    return range(first, max(first + 1, math.ceil(high / side - _SIDE_NOISE)))


def _clamp_indices(indices: range, limit: Fraction) -> range:
    """Moves indices to within -limit and limit - 1."""
    last = int(limit) - 1
    return range(min(max(indices.start, -last - 1), last), min(indices.stop, last + 1))


def _utm_boxes(boxes_in: _BoxesIn, epsg: int, zone: int | None) -> Iterator[tuple[int, Box]]:
    """The source's boxes in UTM, each with the EPSG code of its zone and hemisphere."""
    in_degrees = list(boxes_in(WGS84))
    _refuse_polar_heights(in_degrees)
    # A source that is in a zone stays in it, so that its posts can stay too.
    if source_zone := utm_zone(epsg):
        boxes = list(boxes_in(epsg))
        near = all(_OWN_ZONE[0] <= box.west and box.east <= _OWN_ZONE[1] for box in boxes)
        if zone == source_zone or (zone is None and near):
            shift = EQUATOR_IN_THE_SOUTH if epsg > UTM_SOUTH else 0
            for box in boxes:
                yield from _split_at_equator(source_zone, _shift_north(box, -shift))
            return
    for box in in_degrees:
        parts = [(zone, box)] if zone else _split_by_zone(box)
        for part_zone, part in parts:
            projected = transform_extent(CRS(WGS84), part, CRS(UTM_NORTH + part_zone))
            if projected is None:
                raise _too_far_error(part_zone)
            yield from _split_at_equator(part_zone, projected)


def _refuse_polar_heights(in_degrees: list[Box]) -> None:
    south = min(box.south for box in in_degrees)
    north = max(box.north for box in in_degrees)
    if south < _UTM_LATITUDES[0] or north > _UTM_LATITUDES[1]:
        fault = (
            f"The heights span latitudes {south:.6g}° to {north:.6g}°, but UTM ends at 80° S and "
            "84° N, and no polar grid is offered"
        )
        raise RefusedInput(Fix(fault, "; use ", GRID("geographic"), "."))


def _split_by_zone(box: Box) -> Iterator[tuple[int, Box]]:
    """Cuts a box in degrees at the limits of the UTM zones. Each part comes with its zone."""
    for index in _clamp_indices(_tile_indices(box.west, box.east, Fraction(6)), Fraction(30)):
        west, east = max(box.west, 6 * index), min(box.east, 6 * index + 6)
        yield index + 31, box._replace(west=west, east=east)


def _split_at_equator(zone: int, box: Box) -> Iterator[tuple[int, Box]]:
    """Cuts a box whose northings count from the equator. Each part comes with its EPSG code."""
    southern = box.south < -1e-3
    if box.north > 1e-3 or not southern:
        yield UTM_NORTH + zone, box._replace(south=max(box.south, 0))
    if southern:
        below = box._replace(north=min(box.north, 0))
        yield UTM_SOUTH + zone, _shift_north(below, EQUATOR_IN_THE_SOUTH)


def _shift_north(box: Box, metres: float) -> Box:
    return box._replace(south=box.south + metres, north=box.north + metres)
