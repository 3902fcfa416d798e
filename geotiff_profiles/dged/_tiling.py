"""From any heights to the tiles of a level: their names, their posts and their records."""

import functools
import math
import re
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from pyproj import CRS

from .._arguments import check_choice, check_int, check_positive
from .._builder import GeoTiffBuilder
from .._conformance.profile import get_profile
from .._convert.heights import metres_of
from .._convert.regridding import Regridder
from .._errors import InputError, RefusedInput
from .._geo.crs import parse_horizontal_crs
from .._geo.grid import Box
from .._geo.vertical import Heights, parse_vertical_crs
from .._iso.metadata import Metadata
from .._marking.marking import Marking
from .._marking.security import way_to_state
from .._pixels.samples import UndeclaredVoidCheck
from .._pixels.source import PixelSource
from .._series.positions import SeriesLayout, SeriesPosition, grid_of
from .._series.sheets import check_cuttable
from .._writing.spec import Georeference, RecordSpec, Spec, VoidSpec
from ._coverage import tiles_of
from ._levels import EGM2008, VOID, GridKind, level_of
from ._names import PRODUCER, SOURCE_TYPES, Name, class_of, position_of, tiling_of
from ._record import TileRecord
from ._rules import RULES, TO_EGM2008
from ._seams import Seams
from ._tiles import Tile


@dataclass(frozen=True)
class Order:
    """The arguments of `write_tiles` that decide what the tiles are."""

    level: Any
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
        level = level_of(self.level)
        if check_choice("grid", self.grid, get_args(GridKind)) not in level.spacings:
            raise InputError(
                f"Level {level.name} has no UTM grid; use grid='geographic', or a level from 4b."
            )
        if self.zone is not None and check_int("zone", self.zone, 1, 60) and self.grid != "utm":
            raise InputError(f"zone={self.zone} is for grid='utm'; add that, or leave it out.")
        check_choice("source_type", self.source_type, SOURCE_TYPES)
        check_int("version", self.version, 1, 99)
        if self.producer is not None and not re.fullmatch(PRODUCER, str(self.producer)):
            raise InputError(f"producer is {self.producer!r}; give three capitals, such as 'DNK'.")
        if self.store_as is not None:
            check_choice("store_as", self.store_as, ("int16", "float32"))
        for name in ("horizontal_accuracy", "vertical_accuracy"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))


def tiling(builder: GeoTiffBuilder, order: Order) -> SeriesLayout:
    spec, level = check_cuttable(builder), level_of(order.level)
    _refuse_other_heights(spec)
    marking = _marking(spec)
    if _own_nodata(spec) is None and spec.samples.void_check is None:
        spec = replace(spec, voids=replace(spec.voids, nodata=VOID))  # as it is in a tile
    posts = _Posts(spec, order.resampling)
    tiles = tiles_of(posts.boxes_in, posts.epsg, level, order.grid, order.zone)
    seams, by_place = Seams(tiles, posts.of, posts.keeps), {tile.position: tile for tile in tiles}
    stored = order.store_as or ("float32" if posts.keeps_fractions(tiles) else level.dtype)
    whole = _described(spec, order, np.dtype(stored))

    def part(at: SeriesPosition) -> Spec:
        tile = by_place[at]
        moved = posts.resampled(tile)
        rounding = _rounding(spec, moved, stored)
        void_check = posts.void_check(tile)
        return replace(
            whole,
            samples=replace(whole.samples, source=seams.posts(tile), void_check=void_check),
            voids=VoidSpec(nodata=VOID),
            place=Georeference(parse_horizontal_crs(tile.epsg), tile.grid),
            record=replace(whole.record, lineage=(*moved.record.lineage, *rounding)),
            findings=moved.findings,
            notes=(*moved.notes, *rounding, *_about_the_record(spec)),
        )

    places = {_name(tile, order, marking): at for at, tile in by_place.items()}
    facts = {
        "DGED level": level.name,
        "DGED grid": order.grid,
        "resampling": order.resampling,
        "accuracies": _accuracies(spec, order),
    }
    narrowed = RULES[0] in builder.profile.rules
    return SeriesLayout(
        builder.profile if narrowed else get_profile("dged"), whole, places, part, facts
    )


def _refuse_other_heights(spec: Spec) -> None:
    if spec.vertical is None or spec.pixels.bands != 1:
        raise RefusedInput(
            "DGED tiles hold one band of heights, and these pixels are not known to be that; "
            "give heights with .elevation(heights, vertical_crs='EGM2008')."
        )
    if spec.vertical.code != EGM2008:
        raise RefusedInput(
            f"The heights are in {spec.vertical.citation!r}, but DGED's are in EGM2008; "
            f"{TO_EGM2008}."
        )


def _marking(spec: Spec) -> Marking:
    marking = spec.description.marking
    if marking is None or marking.needs_level:
        fix = way_to_state(marking) if marking else "state it with .security(...)"
        raise RefusedInput(
            f"A DGED tile's name gives its classification, which is never assumed; {fix}."
        )
    return marking


class _Posts:
    """The builder's heights at the posts of any tile."""

    def __init__(self, spec: Spec, resampling: str | None) -> None:
        assert spec.samples.heights is not None
        assert spec.place.crs is not None  # it comes with the grid
        self._spec, self._heights, self.epsg = spec, spec.samples.heights, spec.place.crs.code
        self._onto = functools.cache(
            lambda epsg: Regridder(spec, CRS(epsg), resampling, unrounded=True)
        )
        self.resampled = functools.lru_cache(8)(self._resampled)

    def boxes_in(self, epsg: int) -> list[Box]:
        return self._onto(epsg).post_boxes

    def _resampled(self, tile: Tile) -> Spec:
        return self._onto(tile.epsg).on(tile.grid, *tile.shape)

    def of(self, tile: Tile) -> PixelSource:
        """In metres."""
        pixels, heights = self.resampled(tile).pixels, self._heights
        if heights.store_as is not None:  # which are metres until they are stored
            return pixels
        return metres_of(pixels, heights.z_scale, heights.z_offset)

    def keeps(self, tile: Tile) -> bool:
        source = self._spec.pixels
        return tile.continues(self.epsg, grid_of(self._spec), source.height, source.width)

    def void_check(self, tile: Tile) -> UndeclaredVoidCheck | None:
        """The caller's nodata applies before resampling, but the tiles' own only after it."""
        found, nodata = self._spec.samples.void_check, _own_nodata(self._spec)
        if found is None or nodata is not None:
            return found and replace(found, called_void=nodata)
        scaled = (self._heights.z_scale, self._heights.z_offset) != (1, 0)
        return replace(found, values_kept=found.values_kept and self.keeps(tile) and not scaled)

    def keeps_fractions(self, tiles: list[Tile]) -> bool:
        """Whether whole metres would change heights that are already on the grid."""
        return not _in_whole_metres(self._spec) and any(map(self.keeps, tiles))


def _own_nodata(spec: Spec) -> float | None:
    """NaN is a void whether or not it is declared."""
    nodata = spec.voids.nodata
    return None if nodata is None or math.isnan(nodata) else nodata


def _in_whole_metres(spec: Spec) -> bool:
    heights = spec.samples.heights
    assert heights is not None
    return spec.stored.kind != "f" and not (heights.z_scale % 1 or heights.z_offset % 1)


def _rounding(spec: Spec, moved: Spec, stored: str) -> tuple[str, ...]:
    as_they_were = _in_whole_metres(spec) and moved.record.lineage == spec.record.lineage
    return () if stored != "int16" or as_they_were else ("Heights were rounded to whole metres",)


def _described(spec: Spec, order: Order, stored: np.dtype[Any]) -> Spec:
    """What every tile has in common."""
    heights = Heights(parse_vertical_crs(EGM2008), store_as=stored)
    return replace(
        spec,
        samples=replace(spec.samples, heights=heights, source_nodata=None),
        voids=VoidSpec(spec.voids.mask, VOID),
        record=_record(spec, order),
    )


def _accuracies(spec: Spec, order: Order) -> dict[str, float]:
    given, found = spec.record.metadata, {}
    for measure, name in (("ACE", "horizontal_accuracy"), ("ALE", "vertical_accuracy")):
        if metres := getattr(order, name) or getattr(given, name, None):
            found[measure] = float(metres)
    return found


def _record(spec: Spec, order: Order) -> RecordSpec:
    level, given = level_of(order.level), spec.record.metadata
    if given is None:
        abstract = f"Heights in metres on EGM2008, at the posts of DGED level {level.name}"
        given = Metadata(f"DGED level {level.name} tile", abstract, order.producer or "Unknown")
    method = given.accuracy_method if isinstance(given, Metadata) else None
    if isinstance(given, Metadata):  # they are reported under DGED's identifiers instead
        given = replace(given, horizontal_accuracy=None, vertical_accuracy=None)
    accuracies = tuple(_accuracies(spec, order).items())
    amend = TileRecord(level.keyword, accuracies, method, spec.record.carried)
    return replace(spec.record, metadata=given, embed=False, amend=amend)


def _about_the_record(spec: Spec) -> tuple[str, ...]:
    if spec.record.metadata is None:
        return ("The records have a plain title; give your own with .metadata(gp.Metadata(...))",)
    return ()


def _name(tile: Tile, order: Order, marking: Marking) -> str:
    place = (tile.level.name, tiling_of(tile), order.producer, position_of(tile))
    return str(Name(*place, order.source_type, class_of(marking), f"{order.version:02}"))
