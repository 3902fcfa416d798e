"""The facts of anything that GDAL opens.

A TIFF's facts come from our own reader, and are checked against GDAL's. Other formats' come from
GDAL. A VRT passes on little of what its members say, so the real files behind it are read too.
"""

import functools
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from pyproj import CRS

from .._conformance.image import FileUnderTest, Image
from .._errors import InputError
from .._fixes import message_of
from .._geo.crs import parse_crs, split_crs
from .._geo.grid import Grid
from .._geo.transformation import same_crs
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._marking.places import markings_in
from .._options import MOSAIC
from .._tiff.ifd import TiffFile
from .._tiff.parse import ByteReader, parse_tiff
from . import vrt
from .doubts import Doubt
from .facts import BandFacts, SourceFacts
from .gdal_library import (
    GdalOptions,
    file_on_disk,
    gdal_name,
    gdal_settings,
    is_virtual,
    open_binary,
    open_dataset,
    plain_name,
    shown_name,
    split_query,
)
from .scaling import Scaling
from .sidecars import Role, Sidecars
from .stamps import SourceStamp
from .tiff import find_mask_file
from .tiff_facts import read_prj, read_tiff_facts, with_unreadable_sidecars
from .witness import cross_check, usable_crs

_DOMAINS_WITHOUT_TEXT = {"DERIVED_SUBDATASETS", "IMAGE_STRUCTURE", "RPC", "SUBDATASETS", "xml:VRT"}
_DRIVERS_THAT_HIDE_MEMBERS = {"GTI"}
_DRIVERS_THAT_LIST_EVERY_FILE = {"AAIGrid", "DTED", "EHdr", "ENVI", "ERS", "GTiff", "HFA",
                                 "JP2OpenJPEG", "JPEG", "NITF", "PNG", "RST", "SAGA", "SRTMHGT",
                                 "VRT"}  # fmt: skip
_PART_OF_A_PRODUCT = re.compile(r"\.(tiff?|jp2|ntf|nitf)$", re.I)
_TIFF_PAGE = re.compile(r"GTIFF_DIR:(\d+):", re.I)
_DTED_DATUMS = {"E96": "EGM96", "MSL": "MSL height", "E08": "EGM2008"}
_LOSSY = re.compile(r"JPEG(?!XL|2000)")


def read_dataset_facts(
    dataset: Any,
    options: GdalOptions,
    stamp: SourceStamp | None = None,
    within: tuple[str, ...] = (),
) -> SourceFacts:
    """Call it under `gdal_settings`.

    `stamp` is that of its file from before it was opened. `within` are the VRTs that led here.
    """
    name = shown_name(dataset.name)
    if dataset.driver in _DRIVERS_THAT_HIDE_MEMBERS:
        raise InputError(
            f"{name} is an index whose members cannot be listed, so their markings and scales are "
            "not known; give the members themselves, as " + MOSAIC + "."
        )
    if (wrapped := getattr(dataset, "src_dataset", None)) is not None:
        return _read_warped_vrt(dataset, wrapped, options)
    if dataset.driver == "VRT" and (text := dataset.tags(ns="xml:VRT").get("xml:VRT")):
        return _read_vrt(dataset, text, options, stamp, within)
    files = dataset.files
    facts = _read_one_file(dataset, files[0] if files else "", files[1:], stamp)
    parts = [] if dataset.driver == "GTiff" else filter(_PART_OF_A_PRODUCT.search, files[1:])
    members = [_read_member(part, name, options, (*within, files[0])) for part in parts]
    return _with_members(facts, members)


def stamp_of(name: str) -> SourceStamp | None:
    """Of the file or archive on disk that GDAL's name stands for."""
    path = file_on_disk(name)
    return None if path is None else SourceStamp(path)


def _read_vrt(
    dataset: Any,
    text: str,
    options: GdalOptions,
    stamp: SourceStamp | None,
    within: tuple[str, ...],
) -> SourceFacts:
    inline = dataset.name.lstrip().startswith(("<", "vrt://")) or not dataset.files
    file = "" if inline else dataset.files[0]
    document = vrt.Vrt(text, file)
    is_raster = dict(document.files())
    raw_files = [path for path in is_raster if not is_raster[path]]
    facts = _read_one_file(dataset, file, raw_files, stamp)
    members = {
        path: _read_member(path, facts.name, options, (*within, file))
        for path in is_raster
        if is_raster[path]
    }
    parts_by_band = [document.member_bands(number) for number, _ in enumerate(facts.bands, 1)]
    every_part = [part for listed in parts_by_band for part in listed]
    bands = []
    for band, listed in zip(facts.bands, parts_by_band, strict=True):
        parts = [part for part in listed if part.file in members]
        bands.append(_join_vrt_band(facts.name, band, parts, members))
    inner_gaps = any(one.leaves_gaps and one.bands[0].nodata is None for one in members.values())
    facts = replace(
        facts,
        crs=with_own_shift(facts.crs, [member.crs for member in members.values()]),
        bands=tuple(bands),
        leaves_gaps=inner_gaps or document.leaves_gaps(),
        bits=facts.bits or _bits_of_members(every_part, members),
        lossy_collar=_lossy_collar_among(parts_by_band[0], members) if parts_by_band else None,
    )
    return _with_members(facts, list(members.values()))


def with_own_shift(crs: CRS | None, of_files: Sequence[CRS | None]) -> CRS | None:
    """Gives back the datum shift that GDAL has stripped from the CRS of these files."""
    first = of_files[0] if of_files else None
    if crs is None or crs.is_bound or first is None or not first.is_bound:
        return crs
    is_shared = all(other is not None and other.srs == first.srs for other in of_files)
    return first if is_shared and same_crs(split_crs(first)[0], crs) else crs


def _bits_of_members(
    parts: Sequence[vrt.MemberBand], members: dict[str, SourceFacts]
) -> int | None:
    """The bits that all of them declare. Fewer than 8 are left to the VRT, which shows bytes."""
    if not all(part.change == (1, 0) and part.file in members for part in parts):
        return None
    declared = {members[part.file].bits or 0 for part in parts}
    return max(declared) if min(declared, default=0) > 8 else None


def _lossy_collar_among(
    parts: Sequence[vrt.MemberBand], members: dict[str, SourceFacts]
) -> float | None:
    used = [members[part.file] for part in parts if part.file in members]
    values = (member.bands[0].nodata for member in used if member.lossy and len(used) > 1)
    return next((value for value in values if value is not None), None)


def _read_warped_vrt(dataset: Any, wrapped: Any, options: GdalOptions) -> SourceFacts:
    """rasterio's WarpedVRT shows the values of the dataset that it wraps, and none of its text."""
    if wrapped.closed:
        inner = _read_member(wrapped.name, dataset.name, options, ())
    else:
        inner = read_dataset_facts(wrapped, options)
    outer = _ask_dataset(dataset)
    bands = [
        _join_vrt_band(dataset.name, band, [vrt.MemberBand("", number, (1, 0), True)], {"": inner})
        for number, band in enumerate(outer.bands[: len(inner.bands)], 1)
    ]
    return replace(
        inner,
        grid=outer.grid,
        crs=outer.crs,
        items=outer.items,
        bands=(*bands, *outer.bands[len(bands) :]),
        leaves_gaps=dataset.crs != wrapped.crs or dataset.bounds != wrapped.bounds,
    )


def _read_member(
    path: str, whole: str, options: GdalOptions, within: tuple[str, ...]
) -> SourceFacts:
    path = gdal_name(path)
    if os.path.realpath(path) in map(os.path.realpath, filter(None, within)):
        raise InputError(f"{whole} is a member of itself; correct the VRT.")
    stamp = stamp_of(path)
    with gdal_settings(path, options):
        try:
            member = open_dataset(path)
        except InputError as error:
            raise InputError(
                f"A member of {whole} cannot be read, so its marking and scale are not known. "
                + message_of(error)
            ) from None
        with member:
            return read_dataset_facts(member, options, stamp, within)


def _with_members(whole: SourceFacts, members: Sequence[SourceFacts]) -> SourceFacts:
    """A member's doubts count too, but not that it lacks a place: the whole gives it one."""
    every = [whole, *members]
    doubts = list(whole.doubts)
    for member in members:
        for doubt in member.doubts:
            if not doubt.grave or doubt.fact == "sidecar":
                doubts.append(replace(doubt, readings=f"for {member.name}, {doubt.readings}"))
    return replace(
        whole,
        stamps=tuple(stamp for facts in every for stamp in facts.stamps),
        all_on_disk=all(facts.all_on_disk for facts in every),
        markings=tuple(dict.fromkeys(marking for facts in every for marking in facts.markings)),
        lossy=any(facts.lossy for facts in every),
        doubts=tuple(doubts),
    )


def _join_vrt_band(
    name: str, band: BandFacts, parts: Sequence[vrt.MemberBand], members: dict[str, SourceFacts]
) -> BandFacts:
    """The facts of one band of a VRT, with those of the members' bands that it is made of."""
    used = [
        (part, members[part.file].bands[part.band - 1])
        for part in parts
        if part.band <= len(members[part.file].bands)
    ]
    scalings = [(p.file or name, vrt.scaling_through_vrt(p, inner.scaling)) for p, inner in used]
    files = {vertical: file for _, inner in used for file, vertical in inner.datums}
    if band.scaling.vertical is not None:  # the VRT speaks for members that are silent
        files = {datum: file for datum, file in files.items() if datum and not datum.only_a_label}
        files.setdefault(band.datums[0][1], name)
    hidden = {
        value
        for part, inner in used
        for value in (*inner.hidden_nodata, None if part.drops_nodata else inner.nodata)
        if value is not None and value != band.nodata and part.change == (1, 0)
    }
    return replace(
        band,
        scaling=vrt.join_scalings(name, band.scaling, scalings),
        datums=tuple((file, vertical) for vertical, file in files.items()) or band.datums,
        hidden_nodata=frozenset(hidden),
    )


def _read_one_file(
    dataset: Any, file: str, other_files: Sequence[str], stamp: SourceStamp | None
) -> SourceFacts:
    stamp = stamp or stamp_of(file)
    sidecars, by_gdal = Sidecars(file or None, by_gdal=True), _ask_dataset(dataset)
    tiff = _parse_tiff_of(dataset, file) if dataset.driver == "GTiff" else None
    if tiff is None:
        facts = _with_sidecars(by_gdal, dataset, sidecars)
    else:
        facts = _read_tiff(by_gdal, dataset, tiff, sidecars)
    # GDAL also lists the sidecars that it uses, which are stamped by their content already.
    found = {sidecar.name for role in sidecars.found for sidecar in sidecars.all(role)}
    others = [stamp_of(name) for name in other_files if plain_name(name) not in found]
    if stamp is not None and not is_virtual(plain_name(file)):
        stamp.add_sidecars(sidecars)
    lists_every_file = dataset.driver in _DRIVERS_THAT_LIST_EVERY_FILE
    return replace(
        facts,
        stamps=tuple(filter(None, (stamp, *others))),
        all_on_disk=stamp is not None and all(others) and lists_every_file,
    )


def _read_tiff(
    by_gdal: SourceFacts, dataset: Any, tiff: TiffFile, sidecars: Sidecars
) -> SourceFacts:
    page = _TIFF_PAGE.match(dataset.name)
    index = int(page[1]) - 1 if page else 0
    image = Image(tiff.ifds[index], FileUnderTest(tiff), index)
    sidecars.all(Role.MASK)  # so that one which cannot be read is noticed
    ours = read_tiff_facts(by_gdal.name, image, sidecars, list(_all_items(dataset)))
    same_shape = dataset.shape == (image.height, image.width)
    if same_shape and not index:
        ours = _require_mask_file_found(ours, dataset, sidecars)
        if split_query(sidecars.raster or "")[1] and sidecars.first(Role.GDAL_METADATA):
            # GDAL adds a sidecar's ending to the query, and so has not seen this one.
            by_gdal = replace(by_gdal, grid=ours.grid, crs=ours.crs, bands=ours.bands)
    return cross_check(ours, by_gdal, same_shape)


def _require_mask_file_found(facts: SourceFacts, dataset: Any, sidecars: Sidecars) -> SourceFacts:
    flags = {flag.name for flag in dataset.mask_flag_enums[0]} if dataset.count else set()
    if not (find_mask_file(sidecars) and flags & {"all_valid", "nodata", "alpha"}):
        return facts
    reason = "GDAL did not find its .msk file, so its voids would be lost"
    fix = "give the path of a local copy, not a URL or a dataset that is already open"
    return replace(facts, doubts=(*facts.doubts, Doubt("sidecar", reason, fix, grave=True)))


def _with_sidecars(facts: SourceFacts, dataset: Any, sidecars: Sidecars) -> SourceFacts:
    """Adds what GDAL does not read beside a raster: markings, a record and a .prj file."""
    markings = markings_in(facts.name, (), sidecars.documents(), list(_all_items(dataset)))
    record = sidecars.first(Role.RECORD)
    facts = replace(facts, markings=markings, sidecar_record=record.data if record else None)
    if facts.crs is None:
        doubts: list[Doubt] = []
        notes: list[str] = []
        if (crs := read_prj(sidecars, doubts, notes)) is not None:
            facts = replace(facts, crs=usable_crs(crs.srs))
            if vertical := split_crs(crs)[1]:
                bands = (band.with_vertical_crs(vertical, "its .prj file") for band in facts.bands)
                facts = replace(facts, bands=tuple(bands))
        facts = replace(facts, doubts=tuple(doubts), notes=tuple(notes))
    return with_unreadable_sidecars(_require_mask_file_found(facts, dataset, sidecars), sidecars)


def _ask_dataset(dataset: Any) -> SourceFacts:
    """What GDAL itself says."""
    name, items = shown_name(dataset.name), dataset.tags()
    wkt = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
    vertical = (vertical_in_wkt(wkt) if wkt else None) or vertical_in_items(items)
    by_band = zip(dataset.scales, dataset.offsets, dataset.units, dataset.nodatavals, strict=True)
    transform = dataset.transform
    has_grid = not (transform.is_identity or transform.is_degenerate)
    return SourceFacts(
        name,
        Grid.from_affine(transform) if has_grid else None,
        usable_crs(wkt),
        has_control_points=not has_grid and bool(dataset.gcps[0] or dataset.rpcs),
        bands=tuple(
            BandFacts.of_file(name, Scaling(scale, offset, unit or "", vertical), nodata)
            for scale, offset, unit, nodata in by_band
        ),
        items=items,
        bits=declared_bits(dataset, band=1),
        lossy=_is_lossy(dataset),
    )


def _is_lossy(dataset: Any) -> bool:
    compression, reversibility = (
        dataset.get_tag_item(name, "IMAGE_STRUCTURE") or ""
        for name in ("COMPRESSION", "COMPRESSION_REVERSIBILITY")
    )
    return dataset.driver == "JPEG" or bool(_LOSSY.search(compression)) or reversibility == "LOSSY"


def declared_bits(dataset: Any, band: int) -> int | None:
    """The bits per sample that GDAL reports for the band, or else for the whole dataset."""
    of_band = dataset.get_tag_item("NBITS", "IMAGE_STRUCTURE", band) if dataset.count else None
    text = of_band or dataset.get_tag_item("NBITS", "IMAGE_STRUCTURE") or ""
    return int(text) if text.isdigit() else None


def _parse_tiff_of(dataset: Any, file: str) -> TiffFile | None:
    """None if the file is gone. An open dataset outlives it, and GDAL still shows its text."""
    name = shown_name(dataset.name)
    try:
        stream = open_binary(file) if file else None
        if stream is not None:
            with stream:
                tiff = parse_tiff(ByteReader(stream))
    except OSError as error:
        raise InputError(f"{name} cannot be read ({error.strerror}); make it readable.") from None
    if stream is not None and tiff.ifds:
        return tiff
    is_at_points = dataset.tags().get("AREA_OR_POINT") == "Point"
    may_hide_a_z_scale = dataset.count == 1 and (dataset.units[0] or is_at_points)
    if stream is not None or may_hide_a_z_scale:
        raise InputError(
            f"The tags of {name} cannot be read, so its marking and scale are not known; keep its "
            "file or MemoryFile while it is converted, or give the path of a sound copy."
        )
    return None


@functools.lru_cache(maxsize=64)
def vertical_in_wkt(wkt: str) -> VerticalCrs | None:
    """The vertical part of a CRS that GDAL reports, unless GDAL has made it up from a mere unit."""
    try:
        vertical = split_crs(parse_crs(wkt))[1]
    except InputError:  # a member's own CRS may be of no use, where the VRT has another
        return None
    return None if vertical and vertical.citation.strip() in ("", "unknown") else vertical


def vertical_in_items(items: dict[str, str]) -> VerticalCrs | None:
    datum = _DTED_DATUMS.get(items.get("DTED_VerticalDatum", "").strip())
    return parse_vertical_crs(datum) if datum else None


def _all_items(dataset: Any) -> Iterator[tuple[str, str]]:
    for band in (0, *dataset.indexes):
        for domain in sorted({"", *dataset.tag_namespaces(band)} - _DOMAINS_WITHOUT_TEXT):
            yield from dataset.tags(band, ns=domain or None).items()
