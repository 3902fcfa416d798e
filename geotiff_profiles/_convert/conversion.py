"""`from_raster`: from any raster to a builder.

Each raster in the source is opened, normalised, and recognised as heights or as imagery. All of
them are then warped to the target's grid as one, and the result becomes a builder's spec. No pixel
is resampled until the builder is written.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arguments import check_path
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile, get_profile
from .._errors import InputError
from .._fixes import Fix
from .._geo.crs import parse_horizontal_crs, split_crs
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._options import FROM_RASTER_CRS, MOSAIC, SOURCE_UNIT
from .._pixels.samples import UndeclaredVoidCheck
from .._pixels.void_heights import HeightSurvey
from .._sources.doubts import Doubt
from .._sources.gdal import from_dataset, from_path
from .._sources.gdal_library import callers_options
from .._sources.gdal_pixels import DatasetPool
from .._sources.overrides import (
    Mosaic,
    SourceOverrides,
    Stack,
    describe_source,
    distribute_overrides,
)
from .._sources.raster import Raster, not_heights_error
from .._sources.stamps import SourceDigest
from .._sources.xarray import from_data_array
from .._standard import standard_of
from .._tiff.text import to_ascii
from .._types import CrsLike, RasterLike, Resampling, StoredType, VerticalCrsLike
from .._warp.scene import WarpedPixels
from .._writing.spec import Georeference, SampleSpec, Spec, ValueScale, VoidSpec, parse_stored_type
from .._writing.title import with_source_title
from . import heights, metadata, normalise, sample_types, voids
from .target_grid import TargetGrid, warp_to_target
from .voids import watch_for_undeclared_voids

_DOUBT = "convert.doubt"


@dataclass(frozen=True)
class ValueRequest:
    """What the caller says of the values of every raster in a source."""

    stated: tuple[VerticalCrs, ...] = ()
    store_as: np.dtype[Any] | None = None
    needs_heights: bool = False
    value_range: ValueScale | None = None


def from_raster(
    source: RasterLike,
    profile: Profile | str,
    *,
    crs: CrsLike | None = None,
    vertical_crs: VerticalCrsLike | None = None,
    store_as: StoredType | None = None,
    resampling: Resampling | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    bounds: tuple[float, float, float, float] | None = None,
    to_vertical_crs: VerticalCrsLike | None = None,
    value_range: tuple[float, float] | None = None,
) -> GeoTiffBuilder:
    """Makes a builder that reads a raster by windows. It needs the [convert] extra.

    Each change that the profile needs is a warning in the report.

    Parameters
    ----------
    source : RasterLike
        A path, a rasterio dataset, a rioxarray DataArray, or what `gp.source`, `gp.mosaic` or
        `gp.stack` returns.
    profile : Profile or str
        The profile of the product.
    crs : CrsLike or "utm", optional
        Reprojects to this CRS. "utm" picks the WGS 84 zone.
    vertical_crs : VerticalCrsLike, optional
        What the heights are measured from, where the source does not say.
    store_as : str, optional
        Rounds the values to this sample type.
    resampling : str, optional
        "nearest", "bilinear", "cubic", "average" or "mode".
    pixel_size : float or (x, y), optional
        The size of the product's pixels, in the unit of its CRS.
    bounds : (west, south, east, north), optional
        The product's extent in its CRS: outer edges of imagery, first and last posts of heights.
    to_vertical_crs : VerticalCrsLike, optional
        Transforms the heights to this vertical CRS, with PROJ's grids.
    value_range : (low, high), optional
        Maps this range of an image's values linearly onto the whole range of `store_as`. Values
        outside it are clipped, and counted in the report. The file states the scale and offset.

    Raises
    ------
    InputError
        If the source cannot be read, or a fact that gives its pixels their meaning is not known.
    """
    profile = get_profile(profile)
    if own_builder := standard_of(profile).own_builder:
        raise InputError(
            f"A {profile.title} file is made from its own header, which a plain raster lacks; "
            "use " + own_builder + "."
        )
    target = TargetGrid.given(crs, pixel_size, bounds, resampling, to_vertical_crs)
    stated = (None if vertical_crs is None else parse_vertical_crs(vertical_crs), target.vertical)
    stored = None if store_as is None else parse_stored_type(store_as)
    mapping = None if value_range is None else sample_types.parse_value_range(value_range, stored)
    request = ValueRequest(
        tuple(filter(None, stated)), stored, target.to_vertical is not None, mapping
    )
    reader = _MemberReader(profile, request, DatasetPool(callers_options()))
    members = distribute_overrides(SourceOverrides(source), reader.pool)
    reader.in_a_mosaic = isinstance(members, Mosaic) and len(members.sources) > 1
    try:
        raster = warp_to_target(members, reader.read, target)
        raster = warn_of_dropped_shift(raster, reader.rasters)
        if not isinstance(members, Stack):
            raster = _warn_of_members_without_unit(raster, reader.rasters)
        if mapping is not None:
            raster = sample_types.with_mapped_scaling(raster, mapping)
        builder = make_builder(raster, profile, mapping=mapping)
    finally:
        reader.pool.close()
    spec = specs_of(builder)[0]
    choices = (profile.name, request, target, describe_source(members), raster.lineage)
    files_decide = all(member.files_decide for member in reader.rasters)
    digest = SourceDigest(repr((choices, reader.pool.options)), raster.files)
    samples = replace(
        spec.samples,
        source_identity=digest if files_decide else None,
        release=reader.pool.close,
        lossy=any(member.lossy for member in reader.rasters),
        void_check=reader.void_check(raster, spec, target),
    )
    return with_spec(builder, replace(spec, samples=samples))


@dataclass
class _MemberReader:
    """Reads each raster of one source, and remembers what concerns them all."""

    profile: Profile
    request: ValueRequest
    pool: DatasetPool
    survey: HeightSurvey = field(default_factory=HeightSurvey)
    rasters: list[Raster] = field(default_factory=list)
    in_a_mosaic: bool = False

    def read(self, overrides: SourceOverrides) -> Raster:
        raster = self._open(overrides)
        leaves_out_vertical = overrides.crs is not None and split_crs(overrides.crs)[1] is None
        raster = replace(
            raster, sources=(os.path.basename(raster.name),), maybe_a_picture=leaves_out_vertical
        )
        for doubt in open_doubts(raster, self.request):
            if doubt.grave:
                raise doubt.error(raster.name)
            raster = replace(
                raster, findings=(*raster.findings, doubt.warning(_DOUBT, raster.name))
            )
        if overrides.collar is not None:
            raster = voids.mask_collar(raster, overrides.collar)
        elif self.in_a_mosaic:
            raster = voids.warn_of_lossy_collar(raster)
        raster = normalise.normalise_raster(raster, self.profile._conventions)
        raster = _detect_heights(raster, self.profile, self.request)
        if raster.heights is not None:
            raster = watch_for_undeclared_voids(raster, self.survey)
        elif raster.may_be_heights and raster.height_doubt and not raster.height_doubt.grave:
            warning = raster.height_doubt.warning(_DOUBT, raster.name)
            raster = replace(raster, findings=(*raster.findings, warning))
        self.rasters.append(raster)
        return _convert_to_stored_type(raster, self.profile, self.request)

    def _open(self, overrides: SourceOverrides) -> Raster:
        source = overrides.source
        if isinstance(source, str | bytes | os.PathLike):
            check_path(source, "The source")
            return from_path(overrides, self.pool)
        if hasattr(source, "read_masks"):
            return from_dataset(overrides, self.pool)
        if hasattr(source, "dims") and hasattr(source, "variable"):
            return from_data_array(overrides, self.pool)
        raise InputError(
            f"The source is a {type(source).__name__}; give a path, an open rasterio dataset, a "
            "rioxarray DataArray, or several as " + MOSAIC + "."
        )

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


def open_doubts(raster: Raster, request: ValueRequest) -> list[Doubt]:
    """The doubts about a raster that bear on its product, and that the caller has not settled."""
    vertical_is_moot = bool(request.stated) or not raster.may_be_heights
    return [doubt for doubt in raster.doubts if doubt.fact != "vertical" or not vertical_is_moot]


def warn_of_dropped_shift(product: Raster, members: Sequence[Raster]) -> Raster:
    """Warns if a source has a datum shift of its own, and stays on its datum without it."""
    datum = split_crs(product.crs)[0].datum
    for member in members:
        if member.crs.is_bound and split_crs(member.crs)[0].datum == datum:
            return product.with_warning(
                "datum-shift",
                f"{member.name} has a datum shift to WGS 84 of its own, which no profile can hold, "
                "so readers will use the usual one for its datum",
                Fix("to apply its own shift, reproject it with ", FROM_RASTER_CRS("utm")),
            )
    return product


def _warn_of_members_without_unit(product: Raster, members: Sequence[Raster]) -> Raster:
    """Beside a member in feet, or in any unit of imagery, one that names none is in doubt."""
    silent = [member for member in members if not (member.unit or member.vertical)]
    for member in members if silent else ():
        in_metres = member.heights and math.isclose(member.heights.z_scale, member.scales[0])
        names_one = member.unit or (member.vertical and member.heights)
        if names_one and not in_metres:
            taken = "metres" if member.heights else "the same"
            return product.with_warning(
                "doubt",
                f"{member.name} is in {member.unit or 'the unit of its vertical CRS'}, but "
                f"{silent[0].name} names no unit, and is taken to be in {taken}",
                Fix("if it holds heights, give its unit with ", SOURCE_UNIT),
            )
    return product


def interpret_values(raster: Raster, profile: Profile, request: ValueRequest) -> Raster:
    """Decides whether a raster holds heights, and gives it the sample type that is asked for."""
    return _convert_to_stored_type(_detect_heights(raster, profile, request), profile, request)


def _detect_heights(raster: Raster, profile: Profile, request: ValueRequest) -> Raster:
    needed = request.needs_heights or standard_of(profile).needs_heights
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


def make_builder(
    raster: Raster, profile: Profile, *, keep: bool = False, mapping: ValueScale | None = None
) -> GeoTiffBuilder:
    """The builder of a finished raster. With `keep`, as in a repair, it keeps its identity."""
    void_spec = VoidSpec()
    if mapping is None:
        raster, void_spec = voids.propose_void_storage(raster, profile._conventions)
    scaling = ""
    if raster.heights is None:
        raster, scaling = _scaling_in_words(raster, asked_for=mapping is not None)
    raster, description, record = metadata.carry_metadata(raster, scaling, keep=keep)
    palette = None if raster.colours is None else raster.colours[:, :3]
    spec = Spec(
        samples=SampleSpec(
            raster.pixels,
            palette,
            raster.alpha,
            raster.heights,
            colour=raster.colour,
            value_range=mapping,
            source_files=raster.files,
        ),
        voids=void_spec,
        place=Georeference(parse_horizontal_crs(raster.crs), raster.grid),
        description=with_source_title(description, record),
        record=record,
        findings=raster.findings,
        notes=raster.notes,
    )
    return with_spec(GeoTiffBuilder(profile), spec)


def _scaling_in_words(raster: Raster, *, asked_for: bool) -> tuple[Raster, str]:
    """Imagery has no tags for a scale or a unit, so they become a line of its description."""
    if raster.vertical is not None:
        message = f"The vertical CRS ({raster.vertical.citation}) is not written for an image"
        fix = "none is needed, as it holds no heights"
        if raster.may_be_heights:
            fix = "if it holds heights after all, convert it under 'esm'"
        raster = raster.with_warning("vertical-crs", message, fix)
    unit = to_ascii(" ".join(raster.unit.split())) if raster.vertical is None else ""
    if set(raster.scales) == {1} and set(raster.offsets) == {0}:
        return raster, f"Unit: {unit}" if unit else ""
    scales, offsets = (" ".join(map(str, values)) for values in (raster.scales, raster.offsets))
    text = f"Value = stored * scale + offset; by band, scale {scales}, offset {offsets}"
    text += f"; unit {unit}" if unit else ""
    message = f"Only heights have tags for scaling, so ImageDescription says {text!r}"
    if asked_for:
        return replace(raster, notes=(*raster.notes, message)), text
    return raster.with_warning("scale", message, "tell receivers to apply it"), text
