"""`from_raster`: from any raster to a builder.

Each raster in the source is opened, normalised, and recognised as heights or as imagery. All of
them are then warped to the target's grid as one, and the result becomes a builder's spec. No pixel
is resampled until the builder is written.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile, get_profile
from .._errors import InputError
from .._fixes import Fix, mentions, worded
from .._geo.crs import parse_horizontal_crs, split_crs
from .._geo.vertical import parse_vertical_crs
from .._options import FROM_RASTER_CRS, FROM_RASTER_STORE_AS, SOURCE_UNIT, STORE_AS
from .._sources.gdal_library import callers_options
from .._sources.gdal_pixels import DatasetPool
from .._sources.overrides import (
    Mosaic,
    SourceOverrides,
    Stack,
    describe_source,
    distribute_overrides,
)
from .._sources.raster import Raster
from .._sources.stamps import SourceDigest
from .._standard import standard_of
from .._types import CrsLike, RasterLike, Resampling, StoredType, VerticalCrsLike
from .._writing.spec import Georeference, SampleSpec, Spec, ValueScale, VoidSpec, parse_stored_type
from .._writing.title import with_source_title
from . import metadata, sample_types, voids
from .members import MemberReader, ValueRequest
from .target_grid import TargetGrid, warp_to_target

_NOW_AREAS = Fix(
    "The source's values are at points. They are written as areas, in the same places",
    worded(", unless you give .encoding(raster_type='point')"),
)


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
    reader = MemberReader(profile, request, DatasetPool(callers_options()))
    reader.later_refusals = partial(_refusals_of_sample_type, profile)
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


def _refusals_of_sample_type(profile: Profile, trial: Raster) -> list[str]:
    """What the profile's rules say of the sample type of a raster that was read with stand-ins."""
    try:
        errors = make_builder(trial, profile).check().errors
    except InputError:  # which may be the stand-ins' own fault
        return []
    of_the_type = [error for error in errors if mentions(error.fix, FROM_RASTER_STORE_AS, STORE_AS)]
    return [Fix(error.message, "; ", error.fix, ".") for error in of_the_type[:1]]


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


def make_builder(
    raster: Raster, profile: Profile, *, keep: bool = False, mapping: ValueScale | None = None
) -> GeoTiffBuilder:
    """The builder of a finished raster. With `keep`, as in a repair, it keeps its identity."""
    void_spec = VoidSpec()
    if mapping is None:
        raster, void_spec = voids.propose_void_storage(raster, profile._conventions)
    scale_line = ""
    if raster.heights is None:
        raster, scale_line = metadata.describe_scaling(raster, asked_for=mapping is not None)
    raster, description, record = metadata.carry_metadata(raster, scale_line, keep=keep)
    was_at_points = raster.items.get("AREA_OR_POINT", "").lower() == "point"
    if was_at_points and raster.heights is None and raster.pixels.bands == 1 and not keep:
        raster = replace(raster, notes=(*raster.notes, _NOW_AREAS))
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
