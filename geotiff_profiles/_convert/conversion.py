"""From any raster to a builder."""

import math
import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arguments import check_path
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile, get_profile
from .._errors import InputError
from .._geo.crs import parse_horizontal_crs, split_crs
from .._geo.units import metres_in
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._pixels.samples import SuspectValue, UndeclaredVoidCheck
from .._sources.gdal import from_dataset, from_path
from .._sources.gdal_pixels import DatasetPool
from .._sources.overrides import SourceOverrides, describe_source, distribute_overrides
from .._sources.raster import Raster, not_heights_error
from .._sources.stamps import SourceDigest
from .._sources.xarray import from_data_array
from .._standard import standard_of
from .._tiff.text import to_ascii
from .._types import Resampling, StoredType
from .._warp.scene import WarpedPixels
from .._writing.spec import Georeference, SampleSpec, Spec, parse_stored_type
from . import heights, metadata, normalise, voids
from .target_grid import TargetGrid, warp_to_target
from .voids import watch_for_undeclared_voids


@dataclass(frozen=True)
class ValueRequest:
    """What the caller says of the values of every raster in a source."""

    stated: tuple[VerticalCrs, ...] = ()
    store_as: np.dtype[Any] | None = None
    needs_heights: bool = False


def from_raster(
    source: Any,
    profile: Profile | str,
    *,
    crs: Any = None,
    vertical_crs: Any = None,
    store_as: StoredType | None = None,
    resampling: Resampling | None = None,
    pixel_size: float | tuple[float, float] | None = None,
    bounds: tuple[float, float, float, float] | None = None,
    to_vertical_crs: Any = None,
) -> GeoTiffBuilder:
    """A builder that reads `source` by windows, for `profile`. Needs the [convert] extra.

    `source` is a path, a rasterio dataset, a rioxarray DataArray, or what `gp.source`, `gp.mosaic`
    or `gp.stack` returns. Each change that the profile needs is a warning in the report.

    `crs` reprojects; "utm" picks the WGS 84 zone. `pixel_size` (one number, or x and y) and
    `bounds` (west, south, east, north: outer edges of imagery, first and last posts of heights)
    fix the grid, in that CRS. `resampling` is "nearest", "bilinear", "cubic", "average" or "mode".

    `vertical_crs` says what heights are in, where the source does not, and `to_vertical_crs`
    transforms them to another datum with PROJ's grids. `store_as` rounds values to another type.
    """
    chosen = get_profile(profile)
    if own_builder := standard_of(chosen).own_builder:
        raise InputError(
            f"A {chosen.title} file is made from its own header, which a plain raster lacks; "
            f"use {own_builder}."
        )
    target = TargetGrid.given(crs, pixel_size, bounds, resampling, to_vertical_crs)
    stated = (None if vertical_crs is None else parse_vertical_crs(vertical_crs), target.vertical)
    intent = ValueRequest(
        tuple(filter(None, stated)),
        None if store_as is None else parse_stored_type(store_as),
        target.to_vertical is not None,
    )
    reading = _MemberReader(chosen, intent)
    source = distribute_overrides(SourceOverrides(source), reading.pool)
    try:
        raster = warp_to_target(source, reading.read, target)
        builder = make_builder(raster, chosen)
    finally:
        reading.pool.close()
    spec, leaves = specs_of(builder)[0], reading.rasters
    options = repr((chosen.name, intent, target, describe_source(source), raster.lineage))
    known = all(leaf.files_decide for leaf in leaves)
    samples = replace(
        spec.samples,
        source_identity=SourceDigest(options, raster.files) if known else None,
        release=reading.pool.close,
        lossy=any(leaf.lossy for leaf in leaves),
        void_check=reading.void_check(raster, spec, target),
    )
    return with_spec(builder, replace(spec, samples=samples))


@dataclass
class _MemberReader:
    """Reads each raster of one source, and remembers what concerns them all."""

    profile: Profile
    intent: ValueRequest
    pool: DatasetPool = field(default_factory=DatasetPool)
    suspects: set[SuspectValue] = field(default_factory=set)
    rasters: list[Raster] = field(default_factory=list)

    def read(self, given: SourceOverrides) -> Raster:
        raster = normalise.normalise_raster(
            _apply_overrides(self._opened(given), given), self.profile._conventions
        )
        raster = _detect_heights(raster, self.profile, self.intent)
        if raster.heights is not None:
            raster = watch_for_undeclared_voids(raster, self.suspects)
        self.rasters.append(raster)
        return _convert_to_stored_type(raster, self.profile, self.intent)

    def _opened(self, given: SourceOverrides) -> Raster:
        source = given.source
        if isinstance(source, str | bytes | os.PathLike):
            check_path(source, "The source")
            return from_path(given, self.pool)
        if hasattr(source, "read_masks"):
            return from_dataset(given, self.pool)
        if hasattr(source, "dims") and hasattr(source, "variable"):
            return from_data_array(given, self.pool)
        raise InputError(
            f"The source is a {type(source).__name__}; give a path, an open rasterio dataset, a "
            "rioxarray DataArray, or several as gp.mosaic(sources)."
        )

    def void_check(self, raster: Raster, spec: Spec, target: TargetGrid) -> UndeclaredVoidCheck:
        nodata, own = spec.voids.nodata, raster.heights
        declared = any(leaf.declared for leaf in self.rasters)
        chosen = nodata is not None and own is None and not math.isnan(nodata)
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
            suspects=self.suspects,
        )


def _apply_overrides(raster: Raster, given: SourceOverrides) -> Raster:
    """With what the caller says of its heights in place of what it says itself."""
    raster = replace(raster, sources=(os.path.basename(raster.name),))
    if given.nodata is not None:
        raster = replace(raster, hidden_nodata=frozenset(), leaves_gaps=False)
    if given.crs is not None:
        if (vertical := split_crs(given.crs)[1]) is None:
            raster = replace(raster, maybe_a_picture=True)
        else:
            # GDAL reports the unit of the CRS that is being replaced as the band's own.
            old, length = raster.vertical, metres_in(raster.unit)
            of_crs = old and old.metres and length and math.isclose(old.metres, length)
            unit = "" if of_crs else raster.unit
            raster = replace(raster, vertical=vertical, datums=(), unit=unit)
    if given.unit is None:
        return raster
    if raster.doubt:
        bands = len(raster.scales)
        raster = replace(raster, scales=(1.0,) * bands, offsets=(0.0,) * bands)
    return replace(raster, unit=given.unit, unit_given=True, doubt="")


def interpret_values(raster: Raster, profile: Profile, intent: ValueRequest) -> Raster:
    """With `heights` if it holds them, and in a type that the profile or the caller asks for."""
    return _convert_to_stored_type(_detect_heights(raster, profile, intent), profile, intent)


def _detect_heights(raster: Raster, profile: Profile, intent: ValueRequest) -> Raster:
    needed = intent.needs_heights or standard_of(profile).needs_heights
    picture = heights.looks_like_a_picture(raster, profile._conventions.holds_heights)
    if not (needed or intent.stated) and (picture or not raster.may_be_heights):
        return raster
    datum = heights.choose_vertical_datum(raster, intent.stated)
    if datum is not None and raster.may_be_heights:
        return heights.as_heights(raster, datum, intent.stated)
    if needed:
        raise not_heights_error(raster)
    return raster


def _convert_to_stored_type(raster: Raster, profile: Profile, intent: ValueRequest) -> Raster:
    if intent.store_as is not None:
        convert = normalise.cast_raster if raster.heights is None else heights.prepare_for_storing
        raster = convert(raster, intent.store_as)
    elif raster.heights is not None:
        raster = heights.warn_of_unit(raster)
    return standard_of(profile).adapt_raster(raster)


def make_builder(raster: Raster, profile: Profile, *, keep: bool = False) -> GeoTiffBuilder:
    """With `keep`, the file stays the resource that it was."""
    raster, held = voids.choose_void_storage(raster, profile._conventions)
    scaling = ""
    if raster.heights is None:
        raster, scaling = _scaling_in_words(raster)
    raster, description, record = metadata.carry_metadata(raster, scaling, keep=keep)
    palette = None if raster.colours is None else raster.colours[:, :3]
    spec = Spec(
        samples=SampleSpec(
            raster.pixels, palette, raster.alpha, raster.heights, source_files=raster.files
        ),
        voids=held,
        place=Georeference(parse_horizontal_crs(raster.crs), raster.grid),
        description=description,
        record=record,
        findings=raster.findings,
        notes=raster.notes,
    )
    return with_spec(GeoTiffBuilder(profile), spec)


def _scaling_in_words(raster: Raster) -> tuple[Raster, str]:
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
    return raster.with_warning("scale", message, "tell receivers to apply it"), text
