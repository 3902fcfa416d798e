"""From any raster to a builder."""

import os
from dataclasses import replace
from typing import Any

from .._arguments import path_of
from .._builder import GeoTiffBuilder, with_spec
from .._conformance.profile import Profile, extensions
from .._conformance.registry import profile_of
from .._errors import InputError, RefusedInput
from .._geo.crs import horizontal_of, parse_crs, split_crs
from .._geo.keys import METRE
from .._geo.vertical import Vertical, vertical_of
from .._writing.spec import Heights, Place, Samples, Spec, StoredType, Voids, stored_type
from . import mending, texts
from .data_array import from_data_array
from .dataset import from_dataset, from_path
from .extensions import ConversionStep, OwnInput
from .raster import Raster, not_heights
from .reprojection import reprojected, zone_of

_DTED_DATUMS = {"E96": 5773, "MSL": 5714, "E08": 3855}
_METRES_IN = {
    "ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937,
    "us-ft": 1200 / 3937, "ftus": 1200 / 3937, "dm": 0.1, "cm": 0.01, "mm": 0.001, "km": 1000.0,
}  # fmt: skip


def from_raster(
    source: Any,
    profile: Profile | str,
    *,
    crs: Any = None,
    vertical_crs: Any = None,
    store_as: StoredType | None = None,
) -> GeoTiffBuilder:
    """A builder that reads a path, a rasterio dataset or a rioxarray DataArray by windows.

    `crs` reprojects; "utm" picks the WGS 84 zone. `vertical_crs` says what heights are in, where
    the source does not; they are never transformed. `store_as` rounds heights to another type.
    Each change that the profile needs is a warning in the report. Needs the [convert] extra.
    """
    chosen = profile_of(profile)
    conventions = chosen._conventions
    for own in extensions(chosen, OwnInput):
        raise InputError(
            f"A {chosen.title} file is made from its own header, which a plain raster lacks; "
            f"use {own.function}."
        )
    raster = mending.mended(_raster(source), conventions)
    stated = [] if vertical_crs is None else [vertical_of(vertical_crs)]
    if isinstance(crs, str) and crs.lower() == "utm":
        raster = reprojected(raster, zone_of(raster))
    elif crs is not None:
        target, target_vertical = split_crs(parse_crs(crs))
        stated += filter(None, [target_vertical])
        raster = reprojected(raster, target)
    raster = mending.with_one_kind_of_void(raster, conventions)

    vertical = _vertical(raster, stated, needed=store_as is not None)
    scaling = ""
    if vertical is None:
        raster, scaling = _scaling_in_words(raster)
    else:
        raster = _as_heights(raster, vertical, store_as)
    for step in extensions(chosen, ConversionStep):
        raster = step.apply(raster)
    raster, description, record = texts.carried(raster, scaling)
    palette = None if raster.colours is None else raster.colours[:, :3]
    spec = Spec(
        samples=Samples(
            raster.pixels, palette, raster.alpha, raster.heights, raster.nodata, raster.files
        ),
        voids=Voids(raster.valid, raster.nodata),
        place=Place(horizontal_of(raster.crs), raster.grid),
        description=description,
        record=record,
        findings=raster.findings,
        notes=raster.notes,
    )
    return with_spec(GeoTiffBuilder(chosen), spec)


def _raster(source: Any) -> Raster:
    if isinstance(source, str | os.PathLike):
        path_of(source, "The source")
        return from_path(os.fspath(source))  # as given: a Path would mangle GDAL's own syntax
    if hasattr(source, "read_masks"):
        return from_dataset(source)
    if hasattr(source, "dims") and hasattr(source, "variable"):
        return from_data_array(source)
    raise InputError(
        f"The source is a {type(source).__name__}; give a path, an open rasterio dataset or a "
        "rioxarray DataArray."
    )


def _vertical(raster: Raster, stated: list[Vertical], *, needed: bool) -> Vertical | None:
    datum = _DTED_DATUMS.get(raster.items.get("DTED_VerticalDatum", "").strip())
    own = raster.vertical or (vertical_of(datum) if datum else None)
    known = [*filter(None, [own]), *stated]
    if other := next((vertical for vertical in known if vertical != known[0]), None):
        raise RefusedInput(
            f"The heights are in {known[0].citation!r}, not in {other.citation!r}, and a vertical "
            "datum is never changed; transform the heights first, or keep their datum."
        )
    if known and raster.may_be_heights:
        return known[0]
    if stated or needed:
        raise not_heights(raster)
    return None


def _as_heights(raster: Raster, vertical: Vertical, store_as: StoredType | None) -> Raster:
    scale, offset = float(raster.scales[0]), float(raster.offsets[0])
    if not 0 < scale < float("inf") or not abs(offset) < float("inf"):
        raise InputError(
            f"{raster.name} has the scale {scale} and the offset {offset}; apply them first."
        )
    if vertical.unit == METRE and (factor := _METRES_IN.get(raster.unit.strip().lower())):
        scale, offset = scale * factor, offset * factor
        message = f"The heights are in {raster.unit}, so the Z scale is {scale:g} m"
        raster = raster.changed("unit", message, "have metres stored with store_as='float32'")
    if store_as is None:
        return replace(raster, heights=Heights(vertical, scale, offset))
    stored = stored_type(store_as)
    if (scale, offset) != (1, 0):
        raster = replace(raster, pixels=mending.in_metres(raster, scale, offset))
    kept = (1.0, 0.0) if stored.kind == "f" else (scale, offset)
    return replace(raster, heights=Heights(vertical, *kept, stored))


def _scaling_in_words(raster: Raster) -> tuple[Raster, str]:
    if raster.vertical is not None:
        message = f"The vertical CRS ({raster.vertical.citation}) is not written for an image"
        raster = raster.changed("vertical-crs", message, "none is needed, as it holds no heights")
    if set(raster.scales) == {1} and set(raster.offsets) == {0}:
        return raster, ""
    scales, offsets = (" ".join(map(str, values)) for values in (raster.scales, raster.offsets))
    text = f"Value = stored * scale + offset; by band, scale {scales}, offset {offsets}"
    message = f"Only heights have tags for scaling, so ImageDescription says {text!r}"
    return raster.changed("scale", message, "tell receivers to apply it"), text
