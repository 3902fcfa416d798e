"""Makes the members of a mosaic or stack agree on what their values mean.

`read_members` flattens a nested source into a list of rasters, and records which of their bands
make up each band of the product. `reconcile_members` then checks that bands which lie side by side
are alike, gives them one sample type, and merges what the members say of themselves. Members that
cannot agree are refused by name.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._conformance.report import Finding
from .._errors import RefusedInput
from .._fixes import NOTHING_LOST, Fix, worded
from .._marking.marking import split_marking
from .._options import (
    BANDS,
    GENERATED_RECORD,
    NAME_THE_DATUM,
    SOURCE_ALPHA,
    STORE_AS,
    TO_VERTICAL_CRS,
    VERTICAL_CRS,
)
from .._pixels.nodata import in_every_band, is_same_nodata
from .._pixels.source import Array
from .._pixels.views import map_values, map_windows, with_voids
from .._sources.overrides import Composite, Stack, pick_bands
from .._sources.raster import Raster
from .._types import Alpha
from .._warp.layers import Layer, Member, layers_of
from .._warp.scene import Composition
from .heights import convert_to_metres
from .normalise import opaque_in

_Item = TypeVar("_Item")
_CREDITS = ("TIFFTAG_ARTIST", "TIFFTAG_COPYRIGHT")
_MOST_QUOTED = 50
_MOST_OF_A_RULE = 10  # findings of one rule that are passed on; also the limit for notes
_DESCRIBE_THE_WHOLE = Fix("describe the whole with ", worded(".metadata(...)", GENERATED_RECORD))
_SAY_WHETHER_OPACITY = Fix(", or say which have opacity with ", SOURCE_ALPHA)


class BandRef(NamedTuple):
    """One band of one member: the member's index in the list of rasters, and its band from 0."""

    raster: int
    number: int


BandRefs = list[list[BandRef]]
"""For each band of the product, the members' bands that it is made of, from the bottom up."""


def read_members(source: Any, read: Callable[[Any], Raster]) -> tuple[list[Raster], BandRefs]:
    """Reads every raster in a source, however nested, and says where their bands go."""
    rasters: list[Raster] = []

    def bands_in(part: Any) -> BandRefs:
        if not isinstance(part, Composite):
            rasters.append(read(part))
            return [[BandRef(len(rasters) - 1, n)] for n in range(rasters[-1].pixels.bands)]
        members = [bands_in(member) for member in part.sources]
        if isinstance(part, Stack):
            bands = [band for member in members for band in member]
        else:
            bands = _join_side_by_side(members, rasters)
        name = f"The {type(part).__name__.lower()}"
        return [bands[n - 1] for n in pick_bands(name, len(bands), part.bands)]

    return rasters, bands_in(source)


def _join_side_by_side(members: list[BandRefs], rasters: list[Raster]) -> BandRefs:
    """The bands of a mosaic. If one member has opacity, all get it, which changes `rasters`."""
    last_bands = [ref for member in members for ref in member[-1]]
    alpha = _find_alpha(last_bands, rasters)
    if alpha is not None and len(members) > 1:
        members = [_with_opacity(member, rasters, alpha) for member in members]
    for other in members:
        if len(other) != len(members[0]):
            first, second = (rasters[member[0][0].raster].name for member in (members[0], other))
            may_be_opacity = alpha or {len(members[0]), len(other)} == {3, 4}
            raise RefusedInput(
                Fix(
                    f"{first} gives {len(members[0])} bands and {second} gives {len(other)}, so "
                    "they cannot lie side by side; pick the same bands with ",
                    BANDS,
                    _SAY_WHETHER_OPACITY if may_be_opacity else "",
                    ".",
                )
            )
    return [list(itertools.chain(*bands)) for bands in zip(*members, strict=True)]


def _find_alpha(refs: list[BandRef], rasters: list[Raster]) -> Alpha | None:
    """The kind of opacity of the first of these bands that is opacity."""
    for ref in refs:
        if _is_opacity(rasters[ref.raster], ref.number):
            return rasters[ref.raster].alpha
    return None


def _with_opacity(member: BandRefs, rasters: list[Raster], alpha: Alpha) -> BandRefs:
    """Gives a member's bands an opacity, and updates `rasters` to match.

    A raster without opacity becomes opaque. In one that has it, a clear pixel becomes void, so that
    it does not cover the members below.
    """
    opacities = []
    for ref in member[-1]:
        raster = rasters[ref.raster]
        if _is_opacity(raster, ref.number):
            rasters[ref.raster] = replace(
                raster, pixels=map_windows(_mask_clear_pixels, raster.pixels)
            )
            continue
        opacities.append(BandRef(ref.raster, raster.pixels.bands))
        rasters[ref.raster] = replace(
            raster,
            pixels=map_windows(_append_opaque_band, raster.pixels),
            alpha=alpha,
            scales=(*raster.scales, 1.0),
            offsets=(*raster.offsets, 0.0),
        )
    return [*member, opacities] if opacities else member


def _mask_clear_pixels(block: Array) -> Array:
    return with_voids(block, np.ma.getdata(block)[:, :, -1:] == 0)


def _append_opaque_band(block: Array) -> Array:
    values, void = np.ma.getdata(block), np.ma.getmaskarray(block)
    opacity = np.full_like(values[:, :, :1], opaque_in(values.dtype))
    return np.ma.MaskedArray(np.dstack([values, opacity]), np.dstack([void, void.all(axis=2)]))


def reconcile_members(rasters: list[Raster], bands: BandRefs) -> tuple[Raster, Composition]:
    """Returns a raster that describes the whole, and the composition of the members' pixels.

    That raster still has the pixels and place of the first member, for the caller to replace.
    """
    if len(bands) > 1:
        rasters = [_as_imagery(raster) for raster in rasters]
    _require_compatible(rasters, bands)
    rasters = _keep_colours_whole(rasters, bands)
    used = sorted({ref.raster for band in bands for ref in band})
    unified = dict(zip(used, _unify_types([rasters[index] for index in used]), strict=True))
    whole = merge_descriptions(list(unified.values()), rasters)

    scalings = [_band_scaling(unified[band[0].raster], band[0].number) for band in bands]
    scales, offsets = zip(*scalings, strict=True)
    alpha = _find_alpha(bands[-1], rasters) if len(bands) > 1 else None
    groups = _group_layers(bands, unified)
    classes = whole.colours is not None or whole.pixels.dtype == bool
    composition = Composition(groups, heights=whole.heights is not None, classes=classes)
    has_no_nodata = whole.nodata is None and not whole.void_values
    if len(groups) > 1 and has_no_nodata and _may_be_ragged(composition):
        whole = replace(whole, void_values=(np.nan,))
    colour = whole.colour and len(groups) == 1 and len(bands) >= 3
    return replace(whole, scales=scales, offsets=offsets, alpha=alpha, colour=colour), composition


def _keep_colours_whole(rasters: list[Raster], bands: BandRefs) -> list[Raster]:
    """In a mosaic of 8-bit colour, a pixel is void only if red, green and blue all are.

    Members that are labelled RGB are masked so already. This is for those that become RGB: three
    bands without labels, or the first three of four.
    """
    colours = bands[:3]
    owners = [[ref.raster for ref in band] for band in colours]
    if len(bands) not in (3, 4) or len(owners[0]) < 2 or not owners[0] == owners[1] == owners[2]:
        return rasters
    rasters = list(rasters)
    for refs in zip(*colours, strict=True):
        raster = rasters[refs[0].raster]
        if raster.pixels.dtype == np.uint8 and not raster.colour:
            pixels = raster.pixels
            if raster.nodata is not None:
                join = partial(_void_only_together, [ref.number for ref in refs])
                pixels = map_windows(join, pixels)
            elif raster.void_values:  # each band has its own
                continue
            rasters[refs[0].raster] = replace(raster, pixels=pixels, colour=True)
    return rasters


def _void_only_together(bands: list[int], block: Array) -> Array:
    if np.ma.getmask(block) is np.ma.nomask:
        return block
    void = np.ma.getmaskarray(block).copy()
    void[:, :, bands] = in_every_band(void[:, :, bands])[:, :, np.newaxis]
    return np.ma.MaskedArray(np.ma.getdata(block), void)


def _require_compatible(rasters: list[Raster], bands: BandRefs) -> None:
    """Refuses members that cannot be parts of one image."""
    for first, *others in bands:
        for other in others:
            _require_alike(rasters[first.raster], first.number, rasters[other.raster], other.number)
    for raster in rasters:
        if len(bands) > 1 and raster.colours is not None:
            raise RefusedInput(
                f"{raster.name} has a palette, which only an image of one band can; convert it by "
                "itself, or under 'nato', which expands it to RGB."
            )


def _group_layers(bands: BandRefs, rasters: dict[int, Raster]) -> list[list[Layer]]:
    """The layers of each run of bands that come from the same rasters, and so are read together."""
    groups = []
    for indices, run in itertools.groupby(bands, lambda band: [ref.raster for ref in band]):
        members = []
        for index, refs in zip(indices, zip(*run, strict=True), strict=True):
            members.append(member_of(rasters[index], tuple(ref.number for ref in refs)))
        groups.append(layers_of(members))
    return groups


def member_of(raster: Raster, bands: tuple[int, ...] = (0,)) -> Member:
    """The raster as the warper sees it. `bands` count from 0."""
    highest = None
    if raster.bits and raster.pixels.dtype.kind in "ui":
        highest = tuple(np.inf if _is_opacity(raster, n) else 2.0**raster.bits - 1 for n in bands)
    return Member(
        raster.name, raster.pixels, raster.crs, raster.grid, bands, highest, raster.placement
    )


def _may_be_ragged(composition: Composition) -> bool:
    """Whether a pixel could be void in only some bands, which a mask cannot express."""
    places = set()
    for group in composition.groups:
        members = [member for layer in group for member in layer.members]
        places.add(
            frozenset((member.crs.srs, member.grid.box(*member.shape)) for member in members)
        )
    return len(places) > 1 or any(member.pixels.masked for member in composition.members)


def _is_opacity(raster: Raster, band: int) -> bool:
    return raster.alpha is not None and band == raster.pixels.bands - 1


def _band_scaling(raster: Raster, band: int) -> tuple[float, float]:
    """A band's scale and offset. A raster may list one for all its bands."""
    scale, offset = (
        values[min(band, len(values) - 1)] for values in (raster.scales, raster.offsets)
    )
    return scale, offset


def _as_imagery(raster: Raster) -> Raster:
    """Turns heights into a scaled band, so that they can be one band among several."""
    if (heights := raster.heights) is None:
        return raster
    if heights.store_as is not None:
        raise RefusedInput(
            Fix(
                f"{raster.name} holds heights, and ",
                STORE_AS.spelt("store_as"),
                " is for one band of those; leave it out of a stack.",
            )
        )
    return replace(
        raster,
        heights=None,
        vertical=heights.vertical,
        scales=(heights.z_scale,),
        offsets=(heights.z_offset,),
    )


def _require_alike(first: Raster, first_band: int, other: Raster, other_band: int) -> None:
    """Refuses two bands that lie side by side, if their values mean different things."""
    if first.heights is None and other.heights is None:
        _require_alike_imagery(first, first_band, other, other_band)
        return
    if first.heights is None or other.heights is None:
        known, unknown = (other, first) if first.heights is None else (first, other)
        raise RefusedInput(
            Fix(
                f"{known.name} holds heights, and {unknown.name} does not say that it does; if it "
                "does, ",
                NAME_THE_DATUM,
                ".",
            )
        )
    first_datum, other_datum = first.heights.vertical, other.heights.vertical
    if first_datum and other_datum and first_datum != other_datum:
        raise RefusedInput(
            Fix(
                f"{first.name} and {other.name} have heights on different datums, "
                f"{first_datum.citation!r} and {other_datum.citation!r}; transform them to one "
                "with ",
                TO_VERTICAL_CRS,
                ".",
            )
        )


def _require_alike_imagery(first: Raster, first_band: int, other: Raster, other_band: int) -> None:
    names = f"{first.name} and {other.name}"
    palettes = [None if r.colours is None else r.colours.tobytes() for r in (first, other)]
    if palettes[0] != palettes[1]:
        raise RefusedInput(
            f"{names} do not share a palette, so an index would mean two colours; convert them "
            "under 'nato', which expands each palette to RGB, or one at a time."
        )
    # A member that states no unit or opacity agrees with one that does.
    properties = {
        "sample types": (first.pixels.dtype.name, other.pixels.dtype.name),
        "scales and offsets": (_band_scaling(first, first_band), _band_scaling(other, other_band)),
        "units": (first.unit or other.unit, other.unit or first.unit),
        "kinds of opacity": (first.alpha or other.alpha, other.alpha or first.alpha),
    }
    for what, values in properties.items():
        if values[0] != values[1]:
            raise RefusedInput(
                Fix(
                    f"{names} have different {what}, {values[0]} and {values[1]}, so their values "
                    "cannot be compared; convert them one at a time or, if they are heights, give ",
                    VERTICAL_CRS,
                    ".",
                )
            )


def as_metres(raster: Raster) -> Raster:
    """Heights as floating-point metres.

    They have 64 bits only if they had so many before, or are yet to be rounded.
    """
    assert raster.heights is not None
    if raster.heights.store_as is not None:  # they are in metres already
        return _as_type(raster, np.result_type(raster.pixels.dtype, "f4"))
    dtype = raster.pixels.dtype if raster.pixels.dtype.kind == "f" else np.dtype("f4")
    return _as_type(convert_to_metres(raster), np.result_type(dtype, "f4"))


def _unify_types(rasters: list[Raster]) -> list[Raster]:
    """Gives the members one sample type and, if they are heights, one Z scale and offset."""
    types = {raster.pixels.dtype for raster in rasters}
    scalings = {(r.heights.z_scale, r.heights.z_offset) for r in rasters if r.heights}
    floats_and_integers = len({dtype.kind == "f" for dtype in types}) > 1
    if len(scalings) > 1 or (scalings and floats_and_integers):
        rasters = _unify_scalings(rasters, {offset for _, offset in scalings})
    dtype = np.result_type(*{raster.pixels.dtype for raster in rasters})
    if len(scalings) > 1:
        message = f"The members' Z scales or offsets differ, so all were read as {dtype} metres"
    elif len(types) > 1:
        message = f"The members' types differ, so all were read as {dtype}"
    else:
        return [_as_type(raster, dtype) for raster in rasters]
    return [_as_type(r.with_warning("members", message, NOTHING_LOST), dtype) for r in rasters]


def _unify_scalings(rasters: list[Raster], z_offsets: set[float]) -> list[Raster]:
    """Converts heights to metres, with one scaling for storing them all."""
    rasters = [as_metres(raster) for raster in rasters]
    # Where they are yet to be rounded, finer steps might not hold every member.
    coarsest = max((r.heights for r in rasters if r.heights), key=lambda h: h.z_scale)
    if len(z_offsets) > 1:
        coarsest = replace(coarsest, z_offset=0.0)
    return [replace(raster, heights=coarsest) for raster in rasters]


def _as_type(raster: Raster, dtype: np.dtype[Any]) -> Raster:
    if raster.pixels.dtype == dtype:
        return raster
    return replace(raster, pixels=map_values(partial(np.asarray, dtype=dtype), raster.pixels))


def name_of(rasters: Sequence[Raster]) -> str:
    """One name for several rasters, for messages."""
    return rasters[0].name + (f" with {len(rasters) - 1} more" if len(rasters) > 1 else "")


def _chain_unique(groups: Iterable[Iterable[_Item]]) -> tuple[_Item, ...]:
    """The items of all groups in order, without repeats."""
    return tuple(dict.fromkeys(itertools.chain.from_iterable(groups)))


def merge_descriptions(used: Sequence[Raster], every: Sequence[Raster]) -> Raster:
    """Merges what the `used` members say of themselves into the first of them.

    Markings and files are those of `every` member, even one of which no band is taken.
    """
    if len(every) == 1:
        return used[0]
    nodata, void_values = _merge_nodata(used)
    whole = replace(
        used[0],
        name=name_of(every),
        nodata=nodata,
        void_values=void_values,
        colour=all(raster.colour for raster in used),
        has_mask=any(raster.has_mask for raster in used),
        vertical=next((raster.vertical for raster in used if raster.vertical), None),
        items=_merge_items(used),
        tiff=None,
        sidecar=None,
        files=_chain_unique(raster.files for raster in every),
        markings=_chain_unique(raster.markings for raster in every),
        lineage=_chain_unique(raster.lineage for raster in used),
        sources=_chain_unique(raster.sources for raster in used),
        findings=tuple(_merge_findings(used)),
        notes=_chain_unique(raster.notes for raster in used)[:_MOST_OF_A_RULE],
    )
    whole = _note_dropped_descriptions(whole, used)
    with_xml = [
        raster.name for raster in used if raster.sidecar or raster.items.get("GEO_METADATA")
    ]
    if not with_xml:
        return whole
    names = abbreviate_list(with_xml)
    message = f"The XML of {names} describes only a part, and is not carried over"
    return whole.with_warning("xml", message, _DESCRIBE_THE_WHOLE)


def _note_dropped_descriptions(whole: Raster, members: Sequence[Raster]) -> Raster:
    """Quotes the descriptions that differ, since one may be a marking that no table knows."""
    key = "TIFFTAG_IMAGEDESCRIPTION"
    if key in whole.items:
        return whole
    texts = dict.fromkeys(member.items.get(key, "") for member in members)
    unmarked = ("\n".join(split_marking(text)[1]).strip() for text in texts)
    quotes = [repr(text[:200]) for text in dict.fromkeys(unmarked) if text]
    if not quotes:
        return whole
    more = f" and {len(quotes) - _MOST_QUOTED} more" if len(quotes) > _MOST_QUOTED else ""
    note = "The members' descriptions differ, and are not carried over: "
    return replace(whole, notes=(*whole.notes, note + ", ".join(quotes[:_MOST_QUOTED]) + more))


def _merge_nodata(rasters: Sequence[Raster]) -> tuple[float | None, tuple[float, ...]]:
    """The nodata that all members share, if any, and every value that one of them calls void."""
    shared = all(is_same_nodata(raster.nodata, rasters[0].nodata) for raster in rasters)
    own = (r.void_values if r.nodata is None else (r.nodata,) for r in rasters)
    return rasters[0].nodata if shared else None, _chain_unique(own)


def _merge_items(rasters: Sequence[Raster]) -> dict[str, str]:
    """The items of GDAL's metadata that all members share, and the credits of each."""
    items = {
        key: value
        for key, value in rasters[0].items.items()
        if all(raster.items.get(key) == value for raster in rasters)
    }
    items.pop("GEO_METADATA", None)
    for key in _CREDITS:
        credits = [raster.items[key] for raster in rasters if raster.items.get(key)]
        if credits:
            items[key] = "; ".join(dict.fromkeys(credits))
    return items


def _merge_findings(rasters: Sequence[Raster]) -> Iterable[Finding]:
    """Each finding once. It names the members that it is about, unless it is about all."""
    names: dict[Finding, list[str]] = {}
    for raster in rasters:
        for finding in raster.findings:
            names.setdefault(finding, []).append(raster.name)
    totals, counts = Counter(finding.rule for finding in names), Counter[str]()
    for finding, members in names.items():
        counts[finding.rule] += 1
        if counts[finding.rule] > _MOST_OF_A_RULE:
            continue
        message = finding.message
        if len(members) < len(rasters):
            message += f" ({abbreviate_list(members)})"
        if counts[finding.rule] == _MOST_OF_A_RULE < totals[finding.rule]:
            message += f"; {totals[finding.rule] - _MOST_OF_A_RULE} more such were found"
        yield replace(finding, message=message)


def abbreviate_list(names: Sequence[str]) -> str:
    """The first three names, and a count of the rest."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
