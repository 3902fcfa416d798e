"""A file's pixels and facts as a spec, with only the changes that lose nothing."""

import os
import re
from dataclasses import dataclass, replace
from functools import partial
from urllib.parse import quote

import numpy as np

from .._builder import specs_of
from .._conformance.profile import Profile, all_profiles
from .._convert import normalise
from .._convert.conversion import make_builder, warn_of_dropped_shift
from .._convert.members import ValueRequest, correct_by_standards, interpret_values, open_doubts
from .._errors import RefusedInput
from .._fixes import Fix, NoFixNeeded
from .._geo.vertical import VerticalCrs
from .._iso.coverage import Coverage
from .._options import BANDS, FROM_RASTER
from .._pixels.source import Array, ArraySource, PixelSource, as_pixel_source
from .._pixels.views import StoredVoids, map_values, map_windows, mask_nodata, with_voids
from .._sources.opacity import alpha_looks_like_data, warn_of_alpha_as_data
from .._sources.position import is_at_points
from .._sources.raster import Raster, flip_to_north_up
from .._sources.tiff import TiffSource
from .._standard import standard_of
from .._tiff.tags import Photometric, Tag
from .._tiff.text import to_ascii
from .._writing.spec import SidecarSpec, Spec, TextSpec, VoidSpec
from .voids import VoidState, check_voids

_COLOURS = ["red", "green", "blue"]


def spec_from_file(
    tiff: TiffSource, profile: Profile, stated: VerticalCrs | None, *, checks_voids: bool
) -> tuple[Spec, VoidState | None]:
    """The spec and, if its pixels are the file's own and untouched, the state of their voids."""
    stored = as_pixel_source(tiff.pixels)
    assert isinstance(stored, ArraySource)
    stored.file_stamps = tiff.facts.stamps
    mask = None if tiff.mask is None else as_pixel_source(tiff.mask)
    request = ValueRequest((stated,) if stated else ())
    original = correct_by_standards(_make_raster(tiff, stored, mask))
    _refuse_doubts(original, request)
    raster = interpret_values(_normalise_losslessly(original, profile), profile, request)
    raster = warn_of_dropped_shift(raster, [original])
    untouched = raster.pixels is original.pixels and len(tiff.nodata_values) < 2
    state: VoidState = "unchecked"
    if untouched and checks_voids:
        state = check_voids(stored, mask, tiff.nodata, raster.heights)
    if state == "stray":
        untouched = False
        note = "Voids that were NaN or only near the nodata now have exactly its value"
        raster = replace(raster, notes=(*raster.notes, note))
    if untouched:  # its voids stay as the file has them
        raster = replace(raster, pixels=stored, nodata=None, void_values=(), has_mask=False)
    spec = specs_of(make_builder(raster, profile, keep=True))[0]
    not_carried = tuple(sidecar.name for sidecar in tiff.sidecars_not_understood())
    samples = replace(spec.samples, lossy=raster.lossy, not_carried=not_carried)
    if untouched and (tiff.nodata is not None or mask is not None):
        samples = replace(samples, source=StoredVoids(stored, tiff.nodata, mask, raster.colour))
    harmless = [finding for finding in spec.findings if isinstance(finding.fix, NoFixNeeded)]
    spec = replace(
        spec,
        samples=samples,
        description=_with_band_order(spec.description, tiff),
        voids=VoidSpec(mask, tiff.nodata) if untouched else spec.voids,
        place=replace(spec.place, posts=is_at_points(tiff.image)),
        record=replace(spec.record, rsid=tiff.rsid),
        sidecars=_sidecars(tiff),
        findings=tuple(finding for finding in spec.findings if finding not in harmless),
        notes=(*(finding.message for finding in harmless), *spec.notes),
    )
    return spec, state if untouched else None


def _refuse_doubts(raster: Raster, request: ValueRequest) -> None:
    """A repair would write one reading as the truth, and destroy the evidence of the other."""
    for doubt in open_doubts(raster, request):
        raise doubt.error(raster.name)
    if raster.height_doubt and raster.pixels.bands == 1:
        raise raster.height_doubt.error(raster.name)


def _make_raster(tiff: TiffSource, stored: PixelSource, mask: PixelSource | None) -> Raster:
    image = tiff.image
    alpha, alpha_is_data = tiff.alpha, _alpha_is_data(tiff, stored)
    alpha = None if alpha_is_data else alpha
    is_rgb = image.photometric in (Photometric.RGB, Photometric.YCBCR)
    colour = is_rgb and stored.dtype == np.uint8 and stored.bands - (alpha is not None) == 3
    pixels = mask_nodata(stored, tiff.nodata_values, colour)
    pixels = pixels if mask is None else map_windows(_masked, pixels, mask)
    inverted = image.photometric is Photometric.WHITE_IS_ZERO
    is_plain_bilevel = image.bits == 1 and not inverted and tiff.colours is None
    bits = image.bits if image.bits % 8 and not is_plain_bilevel else None
    if bits == 1:
        pixels = map_values(partial(normalise.as_type, np.uint8), pixels)
    raster = replace(
        Raster.from_facts(tiff.witnessed_facts, pixels, range(1, image.samples + 1)),
        nodata=tiff.nodata,
        has_mask=mask is not None,
        colours=tiff.colours,
        alpha=alpha,
        colour=colour,
        bits=bits,
        white_is_zero=inverted,
        bands_in_file=None,
        files=() if tiff.origin.path is None else (str(tiff.origin.path),),
    )
    if alpha_is_data:
        raster = warn_of_alpha_as_data(raster)
    if _has_colours_out_of_order(tiff):
        message = "The first three bands will read as RGB, so ImageDescription gives their order"
        fix = Fix("if that matters, convert the file in another order, with ", BANDS)
        raster = raster.with_warning("band-order", message, fix)
    if (aux_file := tiff.metadata.aux_file) is not None:
        changed = tiff.facts_changed_by_sidecars()
        if contradicted := [fact for fact, in_tags_too in changed.items() if in_tags_too]:
            message = (
                f"The {' and '.join(contradicted)} of {aux_file.shown} prevailed over the tags"
            )
            advice = "if it is stale, remove it before repairing"
            raster = raster.with_warning("overridden", message, advice)
    if names := list(filter(None, tiff.metadata.by_band("description", image.samples))):
        note = f"No tag holds the band descriptions {names[:9]}"
        raster = replace(raster, notes=(*raster.notes, note))
    return raster


def _alpha_is_data(tiff: TiffSource, stored: PixelSource) -> bool:
    may_be = tiff.alpha == "straight" and stored.bands == 4 and stored.dtype == np.uint8
    if not may_be or tiff.overrides.alpha is not None:
        return False
    shape = stored.height, stored.width
    return alpha_looks_like_data(shape, stored.read, tiff.nodata_values)


def _has_colours_out_of_order(tiff: TiffSource) -> bool:
    return set(_COLOURS) <= set(tiff.band_kinds) and tiff.band_kinds[:3] != _COLOURS


def _with_band_order(description: TextSpec, tiff: TiffSource) -> TextSpec:
    if not _has_colours_out_of_order(tiff):
        return description
    texts = dict(description.texts)
    line = to_ascii(f"Bands: {', '.join(kind or 'undefined' for kind in tiff.band_kinds)}")
    texts[Tag.IMAGE_DESCRIPTION] = f"{texts.get(Tag.IMAGE_DESCRIPTION, '')}\n{line}".lstrip()
    return replace(description, texts=tuple(texts.items()))


def _masked(block: Array, valid: Array) -> Array:
    return with_voids(block, ~valid)


def _normalise_losslessly(raster: Raster, profile: Profile) -> Raster:
    raster = normalise.invert_white_is_zero(normalise.wrap_longitudes(flip_to_north_up(raster)))
    if raster.alpha == "straight" or raster.pixels.bands < 4:
        raster = normalise.turn_alpha_into_mask(raster)
    raster = normalise.normalise_palette(raster, profile._conventions.has_palettes)
    if raster.alpha == "straight":
        raise RefusedInput(
            f"{raster.name} is partly transparent, and the profile wants its colours multiplied by "
            "their opacity, which cannot be undone; convert it, with " + FROM_RASTER + "."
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


def _sidecars(tiff: TiffSource) -> tuple[SidecarSpec, ...]:
    """Those of any standard, since a repair under one profile must not lose another's."""
    file, sidecars = tiff.image.file, {}
    for profile in all_profiles():
        for suffix in standard_of(profile).sidecar_suffixes:
            if (data := file.sidecar(suffix)) is not None:
                sidecars[suffix] = SidecarSpec(suffix, _Renamed(data, file.name or ""))
    return tuple(sidecars.values())
