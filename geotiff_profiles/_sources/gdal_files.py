"""Walks the real files behind a dataset, for what GDAL hides or a VRT does not pass on."""

import functools
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyproj import CRS

from .._conformance.image import FileUnderTest, Image
from .._errors import InputError
from .._geo.crs import horizontal_with_shift, parse_crs, split_crs
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._marking.marking import Marking
from .._marking.places import markings_in, sidecar_suffixes
from .._tiff.ifd import TiffFile
from .._tiff.parse import ByteReader, parse_tiff
from .._tiff.tags import Tag
from .._xml.documents import MAX_BYTES
from . import vrt
from .gdal_pixels import gdal_settings, open_dataset
from .scaling import Scaling
from .virtual_files import file_on_disk, gdal_name, open_binary, shown_name

_NO_TEXT = {"DERIVED_SUBDATASETS", "IMAGE_STRUCTURE", "RPC", "SUBDATASETS", "xml:VRT"}
_UNLISTED_MEMBERS = {"GTI"}
_LIST_EVERY_FILE = {"AAIGrid", "DTED", "EHdr", "ENVI", "ERS", "GTiff", "HFA", "JP2OpenJPEG", "JPEG",
                    "NITF", "PNG", "RST", "SAGA", "SRTMHGT", "VRT"}  # fmt: skip
_PART_OF_A_PRODUCT = re.compile(r"\.(tiff?|jp2|ntf|nitf)$", re.I)
_TIFF_PAGE = re.compile(r"GTIFF_DIR:(\d+):", re.I)
_DTED_DATUMS = {"E96": "EGM96", "MSL": "MSL height", "E08": "EGM2008"}
_LOSSY = re.compile(r"JPEG(?!XL|2000)")


@dataclass(frozen=True)
class BandFacts:
    scaling: Scaling
    datums: tuple[tuple[str, VerticalCrs | None], ...]
    """Each vertical CRS of the files behind it, or the lack of one, with a file that has it."""
    hidden_nodata: frozenset[float] = frozenset()
    """What members call voids, and a VRT passes on as values."""
    nodata: float | None = None


@dataclass(frozen=True)
class DatasetFacts:
    bands: tuple[BandFacts, ...]
    files: tuple[str, ...]
    """On disk, sidecars and archives included."""
    all_on_disk: bool
    """Whether `files` are known to be all that the pixels come from."""
    markings: tuple[Marking, ...]
    lossy: bool
    tiff: Image | None = None
    sidecar: bytes | None = None
    """These two are of the dataset's own file."""
    leaves_gaps: bool = False


@functools.lru_cache(maxsize=64)
def crs_of(wkt: str) -> CRS:
    return parse_crs(wkt)


def horizontal_in(crs: CRS) -> CRS:
    return _horizontal_in(crs.srs)


@functools.lru_cache(maxsize=64)
def _horizontal_in(text: str) -> CRS:
    return horizontal_with_shift(crs_of(text))


@functools.lru_cache(maxsize=64)
def vertical_in_wkt(wkt: str) -> VerticalCrs | None:
    try:
        return split_crs(crs_of(wkt))[1]
    except InputError:  # a member's own CRS may be no use, and the VRT has another
        return None


def read_dataset_facts(dataset: Any, within: tuple[str, ...] = ()) -> DatasetFacts:
    """Call it under `gdal_settings`. `within` are the VRTs that led here."""
    name = shown_name(dataset.name)
    if dataset.driver in _UNLISTED_MEMBERS:
        raise InputError(
            f"{name} is an index whose members cannot be listed, so their markings and scales are "
            "not known; give the members themselves, as gp.mosaic(paths)."
        )
    if (wrapped := getattr(dataset, "src_dataset", None)) is not None:
        return _of_warped(dataset, wrapped)
    text = dataset.tags(ns="xml:VRT").get("xml:VRT") if dataset.driver == "VRT" else None
    listed = dataset.files
    if text is None:
        own = _of_one_file(dataset, listed[0] if listed else "", listed)
        parts = [] if dataset.driver == "GTiff" else filter(_PART_OF_A_PRODUCT.search, listed[1:])
        return _with_members(own, [_of_member(part, name, (*within, listed[0])) for part in parts])
    inline = dataset.name.lstrip().startswith(("<", "vrt://")) or not listed
    file = "" if inline else listed[0]
    own, made_of = _of_one_file(dataset, file, [file] if file else []), vrt.Vrt(text, file)
    named = dict(made_of.files())
    members = {
        path: _of_member(path, name, (*within, file)) for path, raster in named.items() if raster
    }
    own = _with_files(own, [path for path, raster in named.items() if not raster])
    bands = tuple(
        _of_vrt_band(name, band, [p for p in made_of.parts(number) if p.file in members], members)
        for number, band in enumerate(own.bands, 1)
    )
    inner_gaps = any(one.leaves_gaps and one.bands[0].nodata is None for one in members.values())
    own = replace(own, bands=bands, leaves_gaps=inner_gaps or made_of.leaves_gaps())
    return _with_members(own, list(members.values()))


def _of_warped(dataset: Any, wrapped: Any) -> DatasetFacts:
    """rasterio's WarpedVRT shows the values of the dataset that it wraps, and none of its text."""
    inner = (
        _of_member(wrapped.name, dataset.name, ())
        if wrapped.closed
        else read_dataset_facts(wrapped)
    )
    own = _of_one_file(dataset, "", [])
    bands = [
        _of_vrt_band(dataset.name, band, [vrt.MemberBand("", number, (1, 0), True)], {"": inner})
        for number, band in enumerate(own.bands[: len(inner.bands)], 1)
    ]
    gaps = dataset.crs != wrapped.crs or dataset.bounds != wrapped.bounds
    return replace(inner, bands=(*bands, *own.bands[len(bands) :]), leaves_gaps=gaps)


def _of_member(path: str, whole: str, within: tuple[str, ...]) -> DatasetFacts:
    path = gdal_name(path)
    if os.path.realpath(path) in map(os.path.realpath, filter(None, within)):
        raise InputError(f"{whole} is a member of itself; mend the VRT.")
    with gdal_settings(path):
        try:
            member = open_dataset(path)
        except InputError as error:
            raise InputError(
                f"A member of {whole} cannot be read, so its marking and scale are not known. "
                f"{error}"
            ) from None
        with member:
            return read_dataset_facts(member, within)


def _with_members(own: DatasetFacts, members: Sequence[DatasetFacts]) -> DatasetFacts:
    every = [own, *members]
    return replace(
        own,
        files=tuple(dict.fromkeys(file for one in every for file in one.files)),
        all_on_disk=all(one.all_on_disk for one in every),
        markings=tuple(dict.fromkeys(marking for one in every for marking in one.markings)),
        lossy=any(one.lossy for one in every),
    )


def _with_files(own: DatasetFacts, names: Sequence[str]) -> DatasetFacts:
    found = [file_on_disk(name) for name in names]
    files = (*own.files, *filter(None, found))
    return replace(own, files=files, all_on_disk=own.all_on_disk and all(found))


def _of_vrt_band(
    name: str, own: BandFacts, parts: Sequence[vrt.MemberBand], members: dict[str, DatasetFacts]
) -> BandFacts:
    used = [
        (part, members[part.file].bands[part.band - 1])
        for part in parts
        if part.band <= len(members[part.file].bands)
    ]
    scalings = [
        (part.file or name, vrt.scaling_through_vrt(part, band.scaling)) for part, band in used
    ]
    datums = {vertical: file for _, band in used for file, vertical in band.datums}
    if own.scaling.vertical is not None:  # it speaks for members that are silent
        datums.pop(None, None)
        datums.setdefault(own.datums[0][1], name)
    hidden = {
        value
        for part, band in used
        for value in (*band.hidden_nodata, None if part.drops_nodata else band.nodata)
        if value is not None and value != own.nodata and part.change == (1, 0)
    }
    return replace(
        own,
        scaling=vrt.join_scalings(name, own.scaling, scalings),
        datums=tuple((file, vertical) for vertical, file in datums.items()) or own.datums,
        hidden_nodata=frozenset(hidden),
    )


def _of_one_file(dataset: Any, file: str, listed: Sequence[str]) -> DatasetFacts:
    name = shown_name(dataset.name)
    parsed = _parsed(file) if dataset.driver == "GTiff" else None
    # An open dataset outlives its file. GDAL still shows its text, and signs of a hidden Z scale.
    gone = dataset.driver == "GTiff" and parsed is None
    may_be_heights = dataset.count == 1 and (
        dataset.units[0] or dataset.tags().get("AREA_OR_POINT") == "Point"
    )
    if (gone and may_be_heights) or (parsed and not parsed.ifds):
        raise InputError(
            f"The tags of {name} cannot be read, so its marking and scale are not known; keep its "
            "file or MemoryFile while it is converted, or give the path of a sound copy."
        )
    ifds = parsed.ifds if parsed else ()
    page = _TIFF_PAGE.match(dataset.name)
    tiff = Image(ifds[int(page[1]) - 1 if page else 0], FileUnderTest(parsed)) if parsed else None
    beside = _sidecars(file) if file else {}
    sidecars = {suffix: data for suffix, (_, data) in beside.items()}
    compression = dataset.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "")
    own = DatasetFacts(
        bands=tuple(_bands(dataset, name, tiff)),
        files=(),
        all_on_disk=bool(file) and dataset.driver in _LIST_EVERY_FILE,
        markings=markings_in(
            name, parsed.every_ifd if parsed else (), sidecars, list(_items(dataset))
        ),
        lossy=dataset.driver == "JPEG" or bool(_LOSSY.search(compression)),
        tiff=tiff,
        sidecar=sidecars.get(".xml"),
    )
    return _with_files(own, [*listed, *(path for path, _ in beside.values())])


def _bands(dataset: Any, name: str, tiff: Image | None) -> Iterator[BandFacts]:
    vertical = vertical_in_wkt(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
    vertical = vertical or vertical_in_items(dataset.tags())
    facts = zip(dataset.scales, dataset.offsets, dataset.units, dataset.nodatavals, strict=True)
    for scale, offset, unit, nodata in facts:
        scaling = Scaling(scale, offset, unit or "", vertical)
        if tiff is not None:
            scaling = scaling.with_keys(tiff.keys, tiff.z_scale, tiff.z_offset)
        datum = scaling.vertical and scaling.vertical.in_metres()
        yield BandFacts(scaling, ((name, datum),), nodata=nodata)


def vertical_in_items(items: dict[str, str]) -> VerticalCrs | None:
    datum = _DTED_DATUMS.get(items.get("DTED_VerticalDatum", "").strip())
    return parse_vertical_crs(datum) if datum else None


def _items(dataset: Any) -> Iterator[tuple[str, str]]:
    for band in (0, *dataset.indexes):
        for domain in sorted({"", *dataset.tag_namespaces(band)} - _NO_TEXT):
            yield from dataset.tags(band, ns=domain or None).items()


def _parsed(file: str) -> TiffFile | None:
    if not file or (stream := open_binary(file)) is None:
        return None
    with stream:
        return parse_tiff(ByteReader(stream))


def beside(file: str, suffix: str) -> tuple[str, bytes] | None:
    """The name and content of the file with this suffix, in either letter case."""
    stem = os.path.splitext(file)[0]
    for name in (stem + suffix, stem + suffix.upper()):
        if name != file and (stream := open_binary(name)) is not None:
            with stream:
                return name, stream.read(MAX_BYTES + 1)
    return None


def _sidecars(file: str) -> dict[str, tuple[str, bytes]]:
    found = {
        suffix: sidecar
        for name in dict.fromkeys([os.path.realpath(file) if os.path.islink(file) else file, file])
        for suffix in sidecar_suffixes(os.path.splitext(name)[1])
        if (sidecar := beside(name, suffix))
    }
    for suffix in (".xml", ".gml"):
        if suffix in found and _is_a_namesakes(found[suffix][1], file):
            del found[suffix]
    return found


def _is_a_namesakes(sidecar: bytes, file: str) -> bool:
    """As when cell.dt1 was converted before, to cell.tif with cell.xml and cell.gml."""
    stem = os.path.splitext(file)[0]
    for name in (stem + suffix for suffix in (".tif", ".tiff", ".TIF", ".TIFF")):
        other = None if name.lower() == file.lower() else _parsed(name)
        if other is None or not other.ifds:
            continue
        rsid = other.ifds[0].text(Tag.TIFF_RSID)
        cited = b"fileReference>" + os.fsencode(os.path.basename(name)) + b"<"
        if cited in sidecar or (rsid and rsid.encode() in sidecar):
            return True
    return False
