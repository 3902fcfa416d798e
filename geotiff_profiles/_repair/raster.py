"""What a file's pixels mean, understood as a conversion understands them, but without GDAL."""

import os
import re
from dataclasses import dataclass, replace
from functools import partial
from urllib.parse import quote

import numpy as np

from .._builder import specs_of
from .._conformance.profile import Profile, all_profiles
from .._convert import normalise
from .._convert.conversion import ValueRequest, interpret_values, make_builder
from .._errors import RefusedInput
from .._fixes import NoFixNeeded
from .._geo.crs import horizontal_with_shift
from .._geo.vertical import VerticalCrs
from .._iso.coverage import Coverage
from .._pixels.decoding import WEBP
from .._pixels.source import Array, PixelSource, as_pixel_source
from .._pixels.views import map_values, map_windows, mask_nodata, with_voids
from .._sources.position import at_points
from .._sources.raster import Raster, flip_to_north_up, no_georeference_error
from .._sources.tiff import TiffSource, facts_contradicted
from .._standard import standard_of
from .._tiff.tags import Compression, Photometric, Tag
from .._tiff.text import to_ascii
from .._writing.spec import SidecarSpec, Spec, TextSpec, VoidSpec

_COLOURS = ["red", "green", "blue"]


def spec_from_file(
    found: TiffSource, profile: Profile, stated: VerticalCrs | None
) -> tuple[Spec, bool]:
    """Also whether the pixels are the file's own, untouched."""
    stored = as_pixel_source(found.pixels)
    mask = None if found.mask is None else as_pixel_source(found.mask)
    raster = _raster(found, stored, mask)
    mended = interpret_values(
        _normalise_losslessly(raster, profile), profile, ValueRequest((stated,) if stated else ())
    )
    untouched = mended.pixels is raster.pixels
    if untouched:  # its voids stay as the file has them
        mended = replace(mended, pixels=stored, nodata=None, has_mask=False)
    spec = specs_of(make_builder(mended, profile, keep=True))[0]
    lossy = found.image.compression in (Compression.JPEG, WEBP)
    samples = spec.samples
    if untouched:
        samples = replace(samples, source_nodata=found.nodata, source_mask=mask)
    harmless = [finding for finding in spec.findings if isinstance(finding.fix, NoFixNeeded)]
    spec = replace(
        spec,
        samples=replace(samples, lossy=lossy),
        description=_with_band_order(spec.description, found),
        voids=VoidSpec(mask, found.nodata) if untouched else spec.voids,
        place=replace(spec.place, posts=at_points(found.image, found.name)),
        record=replace(spec.record, rsid=found.rsid),
        sidecars=_sidecars(found),
        findings=tuple(finding for finding in spec.findings if finding not in harmless),
        notes=(*(finding.message for finding in harmless), *spec.notes),
    )
    return spec, untouched


def _raster(found: TiffSource, stored: PixelSource, mask: PixelSource | None) -> Raster:
    image, name, grid, scaling = found.image, found.name, found.grid, found.scaling
    if grid is None or found.whole_crs is None:
        points = found.notes.has_control_points or Tag.MODEL_TIEPOINT in image.tags
        lacking = "a geotransform" if grid is None else "a CRS"
        raise no_georeference_error(name, lacking, has_points=grid is None and points)
    if scaling.doubt and image.samples == 1:
        scaling.in_metres(name)  # raises: a Z scale that cannot be kept is not dropped
    pixels = mask_nodata(stored, [] if found.nodata is None else [found.nodata])
    pixels = pixels if mask is None else map_windows(_masked, pixels, mask)
    inverted = image.photometric is Photometric.WHITE_IS_ZERO
    bits = image.bits if image.bits % 8 and (inverted or found.colours is not None) else None
    if bits == 1:
        pixels = map_values(partial(normalise.as_type, np.uint8), pixels)
    kind = {"AREA_OR_POINT": "Point" if at_points(image, name) else "Area"}
    raster = Raster(
        name,
        pixels,
        horizontal_with_shift(found.whole_crs),
        grid,
        nodata=found.nodata,
        has_mask=mask is not None,
        colours=found.colours,
        alpha=found.alpha,
        bits=bits,
        white_is_zero=inverted,
        vertical=scaling.vertical,
        scales=(scaling.scale, *found.by_band("scale", 1)[1:]),
        offsets=(scaling.offset, *found.by_band("offset", 0)[1:]),
        unit=scaling.unit,
        items=dict(found.notes.items) | found.notes.own_items | kind,
        tiff=image,
        sidecar=image.file.sidecar(".xml"),
        files=() if found.origin.path is None else (str(found.origin.path),),
        markings=found.markings,
    )
    if _has_colours_out_of_order(found):
        message = "The first three bands will read as RGB, so ImageDescription gives their order"
        fix = "if that matters, convert the file in another order, with gp.source(..., bands=...)"
        raster = raster.with_warning("band-order", message, fix)
    if found.notes.file is not None and (facts := facts_contradicted(found)):
        message = f"The {' and '.join(facts)} of {found.notes.file.name} prevailed over the tags"
        raster = raster.with_warning(
            "overridden", message, "if it is stale, remove it before repairing"
        )
    if names := list(filter(None, found.notes.by_band("description", image.samples))):
        raster = replace(raster, notes=(f"No tag holds the band descriptions {names[:9]}",))
    return raster


def _has_colours_out_of_order(found: TiffSource) -> bool:
    return set(_COLOURS) <= set(found.band_kinds) and found.band_kinds[:3] != _COLOURS


def _with_band_order(description: TextSpec, found: TiffSource) -> TextSpec:
    if not _has_colours_out_of_order(found):
        return description
    texts = dict(description.texts)
    line = to_ascii(f"Bands: {', '.join(kind or 'undefined' for kind in found.band_kinds)}")
    texts[Tag.IMAGE_DESCRIPTION] = f"{texts.get(Tag.IMAGE_DESCRIPTION, '')}\n{line}".lstrip()
    return replace(description, texts=tuple(texts.items()))


def _masked(block: Array, valid: Array) -> Array:
    return with_voids(block, ~valid)


def _normalise_losslessly(raster: Raster, profile: Profile) -> Raster:
    """Only the changes that lose nothing."""
    raster = normalise.invert_white_is_zero(normalise.wrap_longitudes(flip_to_north_up(raster)))
    if raster.alpha == "straight" or raster.pixels.bands < 4:
        raster = normalise.turn_alpha_into_mask(raster)
    raster = normalise.normalise_palette(raster, profile._conventions.has_palettes)
    if raster.alpha == "straight":
        raise RefusedInput(
            f"{raster.name} is partly transparent, and the profile wants its colours multiplied by "
            "their opacity, which cannot be undone; convert it, with gp.from_raster(...)."
        )
    return raster


@dataclass(frozen=True)
class _Renamed:
    """A sidecar as it was found, citing the file by its new name."""

    data: bytes
    name: str

    def __call__(self, coverage: Coverage, name: str | None) -> bytes:
        old, new = (quote(os.fsencode(one)).encode() for one in (self.name, name or self.name))
        cited = rb"(?<=[>\"'/])" + re.escape(old) + rb"(?=[<\"'])"
        return re.sub(cited, new, self.data) if old else self.data


def _sidecars(found: TiffSource) -> tuple[SidecarSpec, ...]:
    """Those of any standard, since a repair under one profile must not lose another's."""
    file, sidecars = found.image.file, {}
    for profile in all_profiles():
        for suffix in standard_of(profile).sidecar_suffixes:
            if (data := file.sidecar(suffix)) is not None:
                sidecars[suffix] = SidecarSpec(suffix, _Renamed(data, file.name or ""))
    return tuple(sidecars.values())
