"""Makes the rasters of a mosaic or stack agree on what their values mean, or refuses by name."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._conformance.report import Finding
from .._errors import RefusedInput
from .._fixes import NOTHING_LOST
from .._pixels.source import Array
from .._pixels.views import map_values, map_windows, with_voids
from .._sources.overrides import Composite, Stack, pick_bands
from .._sources.raster import Raster
from .._types import Alpha
from .._warp.layers import Member, layers_of
from .._warp.scene import Composition
from .heights import convert_to_metres
from .normalise import opaque_in


class BandRef(NamedTuple):
    raster: int
    number: int


BandRefs = list[list[BandRef]]
"""For each band of the result, those that it is made of, from the bottom up."""


def read_members(source: Any, read: Callable[[Any], Raster]) -> tuple[list[Raster], BandRefs]:
    """Every raster in a source, however nested, and where their bands go."""
    rasters: list[Raster] = []

    def bands_in(part: Any) -> BandRefs:
        if not isinstance(part, Composite):
            rasters.append(read(part))
            return [[BandRef(len(rasters) - 1, n)] for n in range(rasters[-1].pixels.bands)]
        members = [bands_in(member) for member in part.sources]
        if isinstance(part, Stack):
            bands = [band for member in members for band in member]
        else:
            bands = _side_by_side(members, rasters)
        name = f"The {type(part).__name__.lower()}"
        return [bands[n - 1] for n in pick_bands(name, len(bands), part.bands)]

    return rasters, bands_in(source)


def _side_by_side(members: list[BandRefs], rasters: list[Raster]) -> BandRefs:
    last = ((rasters[part.raster], part.number) for member in members for part in member[-1])
    alpha = next((raster.alpha for raster, band in last if _is_opacity(raster, band)), None)
    if alpha is not None and len(members) > 1:
        members = [_with_opacity(member, rasters, alpha) for member in members]
    for other in members:
        if len(other) != len(members[0]):
            first, second = (rasters[member[0][0].raster].name for member in (members[0], other))
            raise RefusedInput(
                f"{first} gives {len(members[0])} bands and {second} gives {len(other)}, so they "
                "cannot lie side by side; pick the same bands with gp.source(..., bands=...)."
            )
    return [list(itertools.chain(*bands)) for bands in zip(*members, strict=True)]


def _with_opacity(member: BandRefs, rasters: list[Raster], alpha: Alpha) -> BandRefs:
    """A clear pixel becomes void, so that it covers nothing; one with no opacity is opaque."""
    opacities = []
    for part in member[-1]:
        raster = rasters[part.raster]
        if _is_opacity(raster, part.number):
            rasters[part.raster] = replace(
                raster, pixels=map_windows(_clear_is_void, raster.pixels)
            )
            continue
        opacities.append(BandRef(part.raster, raster.pixels.bands))
        rasters[part.raster] = replace(
            raster,
            pixels=map_windows(_opaque, raster.pixels),
            alpha=alpha,
            scales=(*raster.scales, 1.0),
            offsets=(*raster.offsets, 0.0),
        )
    return [*member, opacities] if opacities else member


def _clear_is_void(block: Array) -> Array:
    return with_voids(block, np.ma.getdata(block)[:, :, -1:] == 0)


def _opaque(block: Array) -> Array:
    values, void = np.ma.getdata(block), np.ma.getmaskarray(block)
    opacity = np.full_like(values[:, :, :1], opaque_in(values.dtype))
    return np.ma.MaskedArray(np.dstack([values, opacity]), np.dstack([void, void.all(axis=2)]))


def reconcile_members(rasters: list[Raster], bands: BandRefs) -> tuple[Raster, Composition]:
    """A raster that describes them all, but for its pixels and their place; and those pixels."""
    if len(bands) > 1:
        rasters = [_as_imagery(raster) for raster in rasters]
    used = sorted({part.raster for band in bands for part in band})
    for band in bands:
        for part in band[1:]:
            _require_alike(
                rasters[band[0].raster], band[0].number, rasters[part.raster], part.number
            )
    if len(bands) > 1 and (palette := next((r for r in rasters if r.colours is not None), None)):
        raise RefusedInput(
            f"{palette.name} has a palette, which only an image of one band can; convert it by "
            "itself, or under 'nato', which expands it to RGB."
        )
    alike = dict(zip(used, _of_one_type([rasters[number] for number in used]), strict=True))
    whole = merge_descriptions(list(alike.values()), rasters)
    last = [
        alike[part.raster] for part in bands[-1] if _is_opacity(alike[part.raster], part.number)
    ]
    scalings = [_scaling(alike[band[0].raster], band[0].number) for band in bands]
    scales, offsets = zip(*scalings, strict=True)
    alpha = last[0].alpha if last and len(bands) > 1 else None
    groups = []
    for numbers, run in itertools.groupby(bands, lambda band: [part.raster for part in band]):
        picks = zip(*([part.number for part in band] for band in run), strict=True)
        members = zip((alike[number] for number in numbers), picks, strict=True)
        groups.append(layers_of([member_of(raster, picked) for raster, picked in members]))
    classes = whole.colours is not None or whole.pixels.dtype == bool
    scene = Composition(groups, heights=whole.heights is not None, classes=classes)
    if len(groups) > 1 and whole.nodata is None and not whole.rival_nodata:
        whole = replace(whole, rival_nodata=(np.nan,)) if _may_be_ragged(scene) else whole
    return replace(whole, scales=scales, offsets=offsets, alpha=alpha), scene


def member_of(raster: Raster, bands: tuple[int, ...] = (0,)) -> Member:
    return Member(raster.name, raster.pixels, raster.crs, raster.grid, bands)


def _may_be_ragged(scene: Composition) -> bool:
    """Whether a pixel could be void in only some bands, which no mask can say."""
    places = {
        frozenset((m.crs.srs, m.grid.box(*m.shape)) for layer in group for m in layer.members)
        for group in scene.groups
    }
    return len(places) > 1 or any(member.pixels.masked for member in scene.members)


def _is_opacity(raster: Raster, band: int) -> bool:
    return raster.alpha is not None and band == raster.pixels.bands - 1


def _scaling(raster: Raster, band: int) -> tuple[float, float]:
    scale, offset = (
        values[min(band, len(values) - 1)] for values in (raster.scales, raster.offsets)
    )
    return scale, offset


def _as_imagery(raster: Raster) -> Raster:
    """Heights, as one band among several."""
    if (heights := raster.heights) is None:
        return raster
    if heights.store_as is not None:
        raise RefusedInput(
            f"{raster.name} holds heights, and store_as is for one band of those; leave it out "
            "of a stack."
        )
    scaling: dict[str, Any] = {"scales": (heights.z_scale,), "offsets": (heights.z_offset,)}
    return replace(raster, heights=None, vertical=heights.vertical, **scaling)


def _require_alike(first: Raster, first_band: int, other: Raster, other_band: int) -> None:
    names = f"{first.name} and {other.name}"
    if (first.heights is None) != (other.heights is None):
        known, unknown = (other, first) if first.heights is None else (first, other)
        raise RefusedInput(
            f"{known.name} holds heights, and {unknown.name} does not say that it does; if it "
            "does, give their datum, as in vertical_crs='EGM96'."
        )
    if first.heights is not None and other.heights is not None:
        one, two = first.heights.vertical, other.heights.vertical
        if one and two and one != two:
            raise RefusedInput(
                f"{names} have heights on different datums, {one.citation!r} and "
                f"{two.citation!r}; transform them to one with to_vertical_crs=."
            )
        return
    palettes = [None if r.colours is None else r.colours.tobytes() for r in (first, other)]
    if palettes[0] != palettes[1]:
        raise RefusedInput(
            f"{names} do not share a palette, so an index would mean two colours; convert them "
            "under 'nato', which expands each palette to RGB, or one at a time."
        )
    for what, values in {
        "sample types": (first.pixels.dtype.name, other.pixels.dtype.name),
        "scales and offsets": (_scaling(first, first_band), _scaling(other, other_band)),
        "units": (first.unit or other.unit, other.unit or first.unit),
        "kinds of opacity": (first.alpha or other.alpha, other.alpha or first.alpha),
    }.items():
        if values[0] != values[1]:
            raise RefusedInput(
                f"{names} have different {what}, {values[0]} and {values[1]}, so their values "
                "cannot be compared; convert them one at a time or, if they are heights, give "
                "vertical_crs=."
            )


def as_metres(raster: Raster) -> Raster:
    """Floats, of 64 bits only where they were so or are yet to be rounded."""
    assert raster.heights is not None
    if raster.heights.store_as is not None:  # they are in metres already
        return _as_type(raster, np.result_type(raster.pixels.dtype, "f4"))
    dtype = raster.pixels.dtype if raster.pixels.dtype.kind == "f" else np.dtype("f4")
    return _as_type(convert_to_metres(raster), np.result_type(dtype, "f4"))


def _of_one_type(rasters: list[Raster]) -> list[Raster]:
    types = {raster.pixels.dtype for raster in rasters}
    scalings = {(r.heights.z_scale, r.heights.z_offset) for r in rasters if r.heights}
    mixed = len({dtype.kind == "f" for dtype in types}) > 1
    if len(scalings) > 1 or (scalings and mixed):
        rasters = [as_metres(raster) for raster in rasters]
        # Where they are yet to be rounded, finer steps might not hold every member.
        coarsest = max((r.heights for r in rasters if r.heights), key=lambda h: h.z_scale)
        if len({offset for _, offset in scalings}) > 1:
            coarsest = replace(coarsest, z_offset=0.0)
        rasters = [replace(raster, heights=coarsest) for raster in rasters]
    dtype = np.result_type(*{raster.pixels.dtype for raster in rasters})
    if len(types) > 1 or len(scalings) > 1:
        what = "types" if len(scalings) < 2 else "Z scales or offsets"
        unit = " metres" if len(scalings) > 1 else ""
        message = f"The members' {what} differ, so all were read as {dtype}{unit}"
        rasters = [raster.with_warning("members", message, NOTHING_LOST) for raster in rasters]
    return [_as_type(raster, dtype) for raster in rasters]


def _as_type(raster: Raster, dtype: np.dtype[Any]) -> Raster:
    if raster.pixels.dtype == dtype:
        return raster
    return replace(raster, pixels=map_values(partial(np.asarray, dtype=dtype), raster.pixels))


_Item = TypeVar("_Item")
_CREDITS = ("TIFFTAG_ARTIST", "TIFFTAG_COPYRIGHT")
_MOST_OF_A_RULE = 10


def name_of(rasters: Sequence[Raster]) -> str:
    return rasters[0].name + (f" with {len(rasters) - 1} more" if len(rasters) > 1 else "")


def _once(groups: Iterable[Iterable[_Item]]) -> tuple[_Item, ...]:
    return tuple(dict.fromkeys(itertools.chain.from_iterable(groups)))


def merge_descriptions(used: Sequence[Raster], every: Sequence[Raster]) -> Raster:
    """Markings are those of `every` raster, even one of which no band is taken."""
    first = used[0]
    if len(every) == 1:
        return first
    items = {k: v for k, v in first.items.items() if all(r.items.get(k) == v for r in used)}
    items.pop("GEO_METADATA", None)
    for key in _CREDITS:
        if credits := _once([r.items[key]] for r in used if r.items.get(key)):
            items[key] = "; ".join(credits)
    values = {repr(raster.nodata and float(raster.nodata)): raster.nodata for raster in used}
    rivals = _once([*(r.rival_nodata for r in used), [v for v in values.values() if v is not None]])
    agreed = len(values) == 1 and not any(raster.rival_nodata for raster in used)
    whole = replace(
        first,
        name=name_of(every),
        nodata=first.nodata if agreed else None,
        rival_nodata=() if agreed else rivals,
        has_mask=any(raster.has_mask for raster in used),
        vertical=next((raster.vertical for raster in used if raster.vertical), None),
        items=items,
        tiff=None,
        sidecar=None,
        files=_once(raster.files for raster in every),
        markings=_once(raster.markings for raster in every),
        lineage=_once(raster.lineage for raster in used),
        sources=_once(raster.sources for raster in used),
        findings=tuple(_findings(used)),
        notes=_once(raster.notes for raster in used)[:_MOST_OF_A_RULE],
    )
    recorded = [r.name for r in used if r.sidecar or r.items.get("GEO_METADATA")]
    if not recorded:
        return whole
    message = (
        f"The XML of {abbreviate_list(recorded)} describes only a part, and is not carried over"
    )
    return whole.with_warning("xml", message, "describe the whole with .metadata(...)")


def _findings(rasters: Sequence[Raster]) -> Iterable[Finding]:
    """Each once, naming the members that it is about unless it is about all."""
    names: dict[Finding, list[str]] = {}
    for raster in rasters:
        for finding in raster.findings:
            names.setdefault(finding, []).append(raster.name)
    totals, told = Counter(finding.rule for finding in names), Counter[str]()
    for finding, members in names.items():
        told[finding.rule] += 1
        if told[finding.rule] > _MOST_OF_A_RULE:
            continue
        message = finding.message
        if len(members) < len(rasters):
            message += f" ({abbreviate_list(members)})"
        if told[finding.rule] == _MOST_OF_A_RULE < totals[finding.rule]:
            message += f"; {totals[finding.rule] - _MOST_OF_A_RULE} more such were found"
        yield replace(finding, message=message)


def abbreviate_list(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
