"""Opens each raster of a source, normalises it, and recognises it as heights or as imagery."""

import contextlib
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arguments import check_path
from .._conformance.profile import Profile, all_profiles, get_profile
from .._errors import InputError
from .._fixes import Fix, message_of
from .._geo.crs import epsg_code, parse_crs, split_crs
from .._geo.epsg import WGS84
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._options import MOSAIC, SOURCE_CRS, SOURCE_NODATA, SOURCE_UNIT, VERTICAL_CRS
from .._pixels.samples import UndeclaredVoidCheck
from .._pixels.void_heights import HeightSurvey
from .._sources.doubts import Doubt
from .._sources.gdal import from_dataset, from_path
from .._sources.gdal_pixels import DatasetPool
from .._sources.overrides import (
    SourceOverrides,
    distribute_overrides,
)
from .._sources.products import ProductSource
from .._sources.raster import Raster, not_heights_error
from .._sources.xarray import from_data_array
from .._standard import standard_of
from .._tiff.tags import Tag
from .._warp.scene import WarpedPixels
from .._writing.spec import Spec, ValueScale
from . import heights, mosaic, normalise, sample_types, voids
from .lacks import StandIns, find_lacks, with_further_lacks
from .target_grid import TargetGrid, warp_to_target
from .voids import watch_for_undeclared_voids

_NITF_SEGMENT = re.compile(r"NITF_IM:(\d+):(.+)")  # GDAL's name for one image segment
_DOUBT = "convert.doubt"
_ELLIPSOID = 4979


@dataclass(frozen=True)
class ValueRequest:
    """What the caller says of the values of every raster in a source."""

    stated: tuple[VerticalCrs, ...] = ()
    store_as: np.dtype[Any] | None = None
    needs_heights: bool = False
    value_range: ValueScale | None = None


@dataclass
class MemberReader:
    """Reads each raster of one source, and remembers what concerns them all."""

    profile: Profile
    request: ValueRequest
    pool: DatasetPool
    survey: HeightSurvey = field(default_factory=HeightSurvey)
    rasters: list[Raster] = field(default_factory=list)
    in_a_mosaic: bool = False
    of_terrain: bool = False
    """Whether it reads the heights on which another source is placed."""
    later_refusals: Callable[[Raster], list[str]] = lambda raster: []
    """What the profile would go on to ask of a raster, once it has been read."""

    def read(self, overrides: SourceOverrides) -> Raster:
        """Reads one raster. If it lacks facts that the caller must give, one error names all."""
        try:
            return self._read(overrides)
        except InputError as error:
            trials: list[Raster] = []
            _, *others = find_lacks(error, lambda given: trials.append(self._try(overrides, given)))
            messages = [message_of(other) for other in others]
            messages += [text for trial in trials for text in self.later_refusals(trial)]
            if not messages:
                raise
            raise with_further_lacks(error, messages) from None

    def _try(self, overrides: SourceOverrides, stand_ins: StandIns) -> Raster:
        """Reads a raster with stand-ins for what it lacks, and remembers nothing of it."""
        request = self.request
        if VERTICAL_CRS in stand_ins and not request.stated:
            request = replace(request, stated=(parse_vertical_crs(stand_ins[VERTICAL_CRS]),))
        if SOURCE_CRS in stand_ins:
            overrides = replace(overrides, crs=parse_crs(stand_ins[SOURCE_CRS]))
        if SOURCE_UNIT in stand_ins:
            overrides = replace(overrides, unit=stand_ins[SOURCE_UNIT])
        if SOURCE_NODATA in stand_ins:
            overrides = replace(overrides, nodata=())
        return MemberReader(self.profile, request, self.pool)._read(overrides)

    def _read(self, overrides: SourceOverrides) -> Raster:
        raster = self._open(overrides)
        leaves_out_vertical = overrides.crs is not None and split_crs(overrides.crs)[1] is None
        raster = replace(
            raster,
            sources=(os.path.basename(raster.name), *raster.sources),
            maybe_a_picture=leaves_out_vertical,
        )
        for doubt in open_doubts(raster, self.request):
            if doubt.grave:
                raise doubt.error(raster.name)
            raster = replace(
                raster, findings=(*raster.findings, doubt.warning(_DOUBT, raster.name))
            )
        if overrides.collar is not None:
            raster = voids.mask_collar(raster, overrides.collar)
        else:
            raster = voids.warn_of_lossy_collar(raster, in_a_mosaic=self.in_a_mosaic)
        raster = normalise.normalise_raster(raster, self.profile._conventions)
        raster = _detect_heights(raster, self.profile, self.request)
        if raster.heights is not None:
            raster = watch_for_undeclared_voids(raster, self.survey, of_terrain=self.of_terrain)
        elif raster.may_be_heights and raster.height_doubt and not raster.height_doubt.grave:
            warning = raster.height_doubt.warning(_DOUBT, raster.name)
            raster = replace(raster, findings=(*raster.findings, warning))
        self.rasters.append(raster)
        return _convert_to_stored_type(raster, self.profile, self.request)

    def _open(self, overrides: SourceOverrides) -> Raster:
        if isinstance(overrides.source, ProductSource):
            return overrides.source.open(overrides, self.pool, self._read_terrain)
        if (product := _recognise_product(overrides)) is None:
            return correct_by_standards(self._open_as_given(overrides))
        try:
            return product.open(replace(overrides, crs=None), self.pool, self._read_terrain)
        except InputError as error:
            cause = message_of(error).rstrip(".")
        message = "The NITF is placed by its header's corners, which are rounded to whole seconds"
        return self._open_as_given(overrides).with_warning(
            "doubt", f"{message}, since its XML cannot place it", Fix("see why: ", cause)
        )

    def _open_as_given(self, overrides: SourceOverrides) -> Raster:
        source = overrides.source
        if isinstance(source, str | bytes | os.PathLike):
            check_path(source, "The source")
            raster = from_path(overrides, self.pool)
        elif hasattr(source, "read_masks"):
            raster = from_dataset(overrides, self.pool)
        elif hasattr(source, "dims") and hasattr(source, "variable"):
            raster = from_data_array(overrides, self.pool)
        else:
            raise InputError(
                f"The source is a {type(source).__name__}; give a path, an open rasterio dataset, "
                "a rioxarray DataArray, or several as " + MOSAIC + "."
            )
        return raster

    def _read_terrain(self, source: Any) -> Raster:
        """Any `vertical_crs` that the caller gave is the terrain's, since the image has none."""
        request = ValueRequest(self.request.stated, needs_heights=True)
        reader = MemberReader(
            get_profile("dgiwg108"), request, self.pool, self.survey, of_terrain=True
        )
        members = distribute_overrides(SourceOverrides(source), self.pool)
        target = TargetGrid.given(None, None, None, None, _ELLIPSOID)
        return mosaic.as_metres(warp_to_target(members, reader.read, target))

    def void_check(self, raster: Raster, spec: Spec, target: TargetGrid) -> UndeclaredVoidCheck:
        nodata, own = spec.voids.nodata, raster.heights
        declared = any(leaf.void_values for leaf in self.rasters)
        chosen = nodata is not None and own is None and not math.isnan(nodata)
        chosen = chosen or self.request.value_range is not None
        as_read = (own.z_scale, own.z_offset) if own and own.store_as is None else (1, 0)
        steps = {(r.heights.z_scale, r.heights.z_offset) for r in self.rasters if r.heights}
        resampled = isinstance(raster.pixels, WarpedPixels) and not raster.pixels.copied
        moved = target.to_vertical is not None or resampled
        lowest_is_void = bool(
            own and nodata is None and raster.pixels.masked and not raster.has_mask
        )
        return UndeclaredVoidCheck(
            knows_its_voids=chosen or (declared and (nodata is not None or lowest_is_void)),
            values_kept=steps <= {as_read} and not moved,
            lowest_is_void=lowest_is_void,
            survey=self.survey,
        )


def _recognise_product(overrides: SourceOverrides) -> ProductSource | None:
    """For a path or an open dataset, unless the caller places it in another CRS."""
    source = overrides.source
    name = getattr(source, "name", None) if hasattr(source, "read_masks") else source
    if not isinstance(name, str | bytes | os.PathLike):
        return None
    if overrides.crs is not None and epsg_code(overrides.crs) != WGS84:
        return None
    if segment := _NITF_SEGMENT.fullmatch(os.fsdecode(name)):
        return _product_in_nitf(segment[2], int(segment[1]))
    return _product_in_nitf(os.fsdecode(name))


def _product_in_nitf(path: str, segment: int | None = None) -> ProductSource | None:
    if not os.path.isfile(path):
        return None
    with contextlib.suppress(OSError), open(path, "rb") as file:  # GDAL reports what is unreadable
        if file.read(4) in (b"NITF", b"NSIF"):
            sources = (standard_of(one).recognise_nitf(path, segment) for one in all_profiles())
            return next(filter(None, sources), None)
    return None


def correct_by_standards(raster: Raster) -> Raster:
    """Lets each standard correct a source that may be one of its products, or warn of it."""
    has_xml = raster.tiff is not None and Tag.GEO_METADATA in raster.tiff.tags
    if has_xml or "NITF_IID1" in raster.items:
        for profile in all_profiles():
            raster = standard_of(profile).correct_source(raster)
        return raster
    return _warn_of_rough_corners(raster)


def _warn_of_rough_corners(raster: Raster) -> Raster:
    """For a VRT of such a NITF, which GDAL has placed already."""
    others = (path for path in raster.files if path != os.path.abspath(raster.name))
    nitfs = (path for path in others if path.lower().endswith((".ntf", ".nitf", ".nsf")))
    if (path := next(filter(_product_in_nitf, nitfs), None)) is None:
        return raster
    message = f"GDAL places {path} by its header's rounded corners, and not by its XML"
    return raster.with_warning("doubt", message, "give the path of that file itself")


def open_doubts(raster: Raster, request: ValueRequest) -> list[Doubt]:
    """The doubts about a raster that bear on its product, and that the caller has not settled."""
    vertical_is_moot = bool(request.stated) or not raster.may_be_heights
    return [doubt for doubt in raster.doubts if doubt.fact != "vertical" or not vertical_is_moot]


def interpret_values(raster: Raster, profile: Profile, request: ValueRequest) -> Raster:
    """Decides whether a raster holds heights, and gives it the sample type that is asked for."""
    return _convert_to_stored_type(_detect_heights(raster, profile, request), profile, request)


def _detect_heights(raster: Raster, profile: Profile, request: ValueRequest) -> Raster:
    needed = request.needs_heights or standard_of(profile).needs_heights
    if raster.placement is not None and not needed:
        if request.stated and raster.placement.terrain is None:
            raise InputError(
                Fix(
                    f"{raster.name} is placed at a height above the ellipsoid, and on no other "
                    "datum; leave out ",
                    VERTICAL_CRS.spelt("vertical_crs"),
                    ".",
                )
            )
        return raster
    picture = heights.looks_like_a_picture(raster, profile._conventions.holds_heights)
    if not (needed or request.stated) and (picture or not raster.may_be_heights):
        return raster
    if request.stated and raster.vertical and raster.vertical.only_a_label:
        raster = replace(raster, vertical=None, datums=())  # the caller names it properly
    datum = heights.choose_vertical_datum(raster, request.stated)
    if datum is not None and raster.may_be_heights:
        return heights.mark_as_heights(raster, datum, request.stated)
    if needed:
        raise not_heights_error(raster)
    return raster


def _convert_to_stored_type(raster: Raster, profile: Profile, request: ValueRequest) -> Raster:
    if raster.heights is None and request.store_as is None:
        raster = sample_types.stretch_few_bits(raster)
    elif request.value_range is not None:
        raster = sample_types.prepare_for_mapping(raster)
    elif request.store_as is not None:
        convert = (
            sample_types.cast_raster if raster.heights is None else heights.prepare_for_storing
        )
        raster = convert(raster, request.store_as)
    else:
        raster = heights.warn_of_unit(raster)
    return standard_of(profile).adapt_raster(raster)
