"""The profile for DGIWG 116-3-2, ESM Encoding Rules for GeoTIFF.

It narrows class ED of DGIWG-108: it lays its own rows over that standard's tables, and adds rules
on the ISO record and on the GML beside the file. `EsmStandard` adds what a conversion needs.
"""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from .._conformance.attachments import records
from .._conformance.image import Image, cached_per_image, coverage_of
from .._conformance.profile import Conventions, Profile
from .._conformance.rule import Problem, rule
from .._conformance.table import forbidden, one_of, required
from .._conformance.tiff import HAS_KEYS
from .._dgiwg108 import metadata as dgiwg_metadata
from .._dgiwg108 import profile as dgiwg108
from .._dgiwg108.profile import IS_GEOGRAPHIC, IS_PROJECTED
from .._errors import InputError
from .._fixes import NOTHING_LOST, Fix, Option, worded
from .._geo import epsg
from .._geo.crs import parse_horizontal_crs
from .._geo.grid import Box
from .._geo.keys import PIXEL_IS_POINT, Key
from .._iso import contents
from .._iso.coverage import Coverage
from .._iso.record import IsoRecord
from .._options import (
    COMPRESS,
    GEOTIFF_VERSION,
    HAVE_IT_GENERATED,
    STORE_AS,
    VERTICAL_CRS,
)
from .._pixels.nodata import number_text
from .._tiff.tags import Compression, FieldType, Photometric, Tag, tag_name
from .._xml import documents as xml
from .._xml.documents import Document
from ._gml_check import coverage_faults, sequence_fault
from ._gmlcov import make_tiling_scheme, with_gml_sidecar
from ._options import GML, OPTIONS

if TYPE_CHECKING:
    from argparse import Namespace

    from .._builder import GeoTiffBuilder
    from .._sources.raster import Raster

_GIVE_HEIGHTS = "give " + worded(
    "heights with .elevation(heights, vertical_crs=...)", Fix(VERTICAL_CRS)
)
_CONVERT_TYPE = Fix("give int16, int32 or float32 heights, or have them converted with ", STORE_AS)
_NEW_GML = "write it anew with " + worded(
    "gp.esm.coverage_gml(path)", "the convert command", convert=Fix("convert ", GML)
)
_GENERATE = "add it to the XML, or have that " + HAVE_IT_GENERATED
_OTHER_NAMES_OF_LZW = re.compile(r"lempel|^5$", re.I)  # 5 is its code in TIFF
_WIDER_SIGNED_TYPE = {"int8": "int16", "uint8": "int16", "uint16": "int32"}
_COMPRESSION = required(
    Tag.COMPRESSION, one_of(Compression.NONE, Compression.LZW), fix="use " + COMPRESS("lzw")
)
_NEVER_USED = (
    Tag.THRESHOLDING,
    Tag.PLANAR_CONFIGURATION,
    Tag.S_MIN_SAMPLE_VALUE,
    Tag.S_MAX_SAMPLE_VALUE,
)

TAGS = dgiwg108.TAGS.narrowed(
    "esm",
    "DGIWG 116-3-2 Table A.1",
    required(Tag.BITS_PER_SAMPLE, one_of(16, 32), fix=_CONVERT_TYPE),
    forbidden(Tag.COLOR_MAP, fix=_GIVE_HEIGHTS),
    _COMPRESSION,
    forbidden(Tag.EXTRA_SAMPLES, fix=_GIVE_HEIGHTS),
    required(Tag.PHOTOMETRIC_INTERPRETATION, one_of(Photometric.GREY), fix=_GIVE_HEIGHTS),
    required(Tag.SAMPLES_PER_PIXEL, one_of(1), fix="give one band of heights"),
    required(Tag.SAMPLE_FORMAT, one_of(2, 3), fix=_CONVERT_TYPE),
    *map(forbidden, _NEVER_USED),
)
MASK_TAGS = dgiwg108.MASK_TAGS.narrowed("esm", "DGIWG 116-3-2 Table A.1", _COMPRESSION)
KEYS = (
    dgiwg108.KEYS.narrowed(
        "esm",
        "DGIWG 116-3-2 GTF1",
        required(Key.GT_RASTER_TYPE, one_of(PIXEL_IS_POINT), when=HAS_KEYS, fix=_GIVE_HEIGHTS),
    )
    .narrowed(
        "esm",
        "DGIWG 116-3-2 GTF4",
        required(Key.VERTICAL_CS_TYPE, when=HAS_KEYS, fix=_GIVE_HEIGHTS),
    )
    .narrowed(
        "esm",
        "DGIWG 116-3-2 GTF5",
        required(Key.GEOG_ANGULAR_UNITS, when=IS_GEOGRAPHIC),
        required(Key.PROJ_LINEAR_UNITS, when=IS_PROJECTED),
    )
)


@rule("esm.geotiff-version", clause="DGIWG 116-3-2 Table A.2", severity="warning")
def geotiff_version(image: Image) -> Iterator[Problem]:
    """The file is GeoTIFF 1.0; only under 1.1 does GDAL report its vertical CRS and scale."""
    if image.geotiff_version[2:] == (1,):
        yield Problem(
            "The file is GeoTIFF 1.1, but the profile's table gives 1.0",
            "agree on 1.1 with the receiver, or use " + GEOTIFF_VERSION("1.0"),
        )


@rule("esm.copyright", clause="DGIWG 116-3-2 GTF7")
def copyright_tag(image: Image) -> Iterator[Problem]:
    """A copyright that the XML claims is also in the Copyright tag."""
    return dgiwg_metadata.check_copyright_is_tagged(image)


@rule("esm.metadata", clause="DGIWG 116-3-2 GTF4, GTF7, GTF8, Table A.1", severity="warning")
def metadata(image: Image) -> Iterator[Problem]:
    """An ISO record repeats both CRSs, the copyright, the void value and any compression."""
    iso_records, file = records(image), coverage_of(image)
    if not iso_records or file is None:
        return
    yield from _check_crs_codes(iso_records, file)
    has_constraints = any(record.has_legal_constraints for record in iso_records)
    if Tag.COPYRIGHT in image.tags and not has_constraints:
        yield Problem("The XML has no legal constraint for the Copyright tag", _GENERATE)
    roots = [record.root for record in iso_records]
    cells = [cell for root in roots for cell in contents.special_cells(root)]
    if file.nodata is not None and not any(map(file.is_nodata, contents.values_of(cells))):
        value = number_text(file.nodata)
        yield Problem(f"The XML does not declare the void value, {value}", _GENERATE)
    if file.compression:
        yield from _check_decompression(roots, file.compression)


def _check_decompression(roots: list[xml.Element], method: str) -> Iterator[Problem]:
    if not any(map(contents.names_a_compression, roots)):
        yield Problem(f"The XML's format does not give the {method} method", _GENERATE)
        return
    techniques = (item for root in roots for item in root.iter("{*}fileDecompressionTechnique"))
    stated = list(filter(None, map(xml.content, techniques)))
    if method == "LZW" and any(map(_OTHER_NAMES_OF_LZW.search, stated)):
        return
    if not any(method.upper() in text.upper() for text in stated):
        yield Problem(
            f"The XML gives {stated[0][:80]!r} as the decompression, but the file is in {method}",
            "correct the XML, or have that " + HAVE_IT_GENERATED,
        )


def _check_crs_codes(iso_records: list[IsoRecord], file: Coverage) -> Iterator[Problem]:
    stated: set[int | None] = set()
    for record in iso_records:
        for code in record.epsg_codes[:16]:
            stated.update(_component_codes(code))
    vertical = file.vertical.epsg if file.vertical else None
    for kind, wanted in (("horizontal", file.crs.code), ("vertical", vertical)):
        if wanted and wanted not in stated:
            yield Problem(f"The XML does not give the {kind} CRS, EPSG:{wanted}", _GENERATE)


@functools.lru_cache(maxsize=64)
def _component_codes(code: int) -> tuple[int | None, ...]:
    """An EPSG code and, if its CRS has three dimensions, the horizontal and vertical codes."""
    crs = epsg.lookup(code)
    if crs is None or len(crs.axis_labels) < 3 or crs.kind == "Geocentric CRS":
        return (code,)
    both = parse_horizontal_crs(code)
    return code, both.code, both.vertical.epsg if both.vertical else None


@rule("esm.mask-tags", clause="DGIWG 116-3-2 Table A.1", severity="warning", scope="mask")
def mask_tags(image: Image) -> Iterator[Problem]:
    """The mask has none of the tags that the table keeps from elevation data."""
    for tag in _NEVER_USED:
        if tag in image.tags:
            yield Problem(f"{tag_name(tag)} ({int(tag)}) should never be used", "leave it out")


@rule("esm.gml", clause="DGIWG 116-3-2 GTF1, Appendix A")
def gml(image: Image) -> Iterator[Problem]:
    """A .gml beside the file is a GMLCOV coverage that agrees with the tags."""
    if _gml_is_left_over(image):
        return
    for fault in _gml_faults(image):
        yield Problem(f"In the GML beside the file, {fault}", _NEW_GML)


@rule("esm.gml-sequence", clause="DGIWG 116-3-2 GTF2")
def gml_sequence(image: Image) -> Iterator[Problem]:
    """The GML's sequence rule is linear, +2 +1, from the first post."""
    root = _current_gml(image)
    if root is not None and (fault := sequence_fault(root)):
        yield Problem(f"In the GML beside the file, {fault}", _NEW_GML)


@rule("esm.gml-metadata", clause="DGIWG 116-3-2 Table A.1", severity="warning")
def gml_metadata(image: Image) -> Iterator[Problem]:
    """The GML of a file that embeds its record does not hold one too."""
    root = _current_gml(image) if Tag.GEO_METADATA in image.tags else None
    if root is not None and any(True for _ in root.iter("{*}MD_Metadata", "{*}MI_Metadata")):
        yield Problem(
            "The GML beside the file holds a record, though the file embeds its own",
            "refer to the record from the GML, or leave it out",
        )


@rule("esm.stale-gml", clause="DGIWG 116-3-2 §7.1", severity="warning")
def stale_gml(image: Image) -> Iterator[Problem]:
    """A write leaves no older .gml beside the file that would contradict it."""
    if _gml_is_left_over(image) and (fault := next(_gml_faults(image), None)):
        yield Problem(f"An older GML lies beside the target, and {fault}", _NEW_GML)


@cached_per_image
def _load_gml(image: Image) -> xml.Element | InputError | None:
    """The root of the .gml beside the file, or why it cannot be parsed.

    It is None if there is no such file, or if the tags give nothing to compare it with.
    """
    data = image.file.sidecar(".gml")
    if data is None or coverage_of(image) is None:
        return None
    try:
        return xml.load_with_root(data, "it")[1]
    except InputError as error:
        return error


def _gml_faults(image: Image) -> Iterator[str]:
    root, coverage = _load_gml(image), coverage_of(image)
    if isinstance(root, InputError):
        yield str(root)
    elif root is not None and coverage is not None:
        yield from coverage_faults(root, coverage, image.file.names)


def _current_gml(image: Image) -> xml.Element | None:
    """The root of the GML that belongs to the file, if it has one that can be parsed."""
    root = None if _gml_is_left_over(image) else _load_gml(image)
    return None if isinstance(root, InputError) else root


def _gml_is_left_over(image: Image) -> bool:
    """Whether the file is about to be written without GML, so any .gml there is an older file's."""
    return image.file.planned and ".gml" not in image.file.new_sidecars


def _notes(image: Image) -> Iterator[str]:
    if not _gml_is_left_over(image) and image.file.sidecar(".gml") is not None:
        yield "The GML beside the file was compared with the tags (test A.1)"
    yield from dgiwg108.notes(image)


class EsmStandard(dgiwg108.Dgiwg108Standard):
    """Converts every source as heights, and adds the GML of a file and of a series."""

    needs_heights = True
    collection_names: tuple[str, ...] = ("tiling-scheme.gml",)
    sidecar_suffixes = (".gml",)

    def adapt_raster(self, raster: "Raster") -> "Raster":
        """Refuses anything but heights, and widens a type that the profile lacks."""
        from .._convert.normalise import as_type
        from .._pixels.views import map_values
        from .._sources.raster import not_heights_error

        if raster.heights is None:
            raise not_heights_error(raster)
        narrow = raster.pixels.dtype.name
        if narrow not in _WIDER_SIGNED_TYPE or raster.heights.store_as is not None:
            return raster
        wide = _WIDER_SIGNED_TYPE[narrow]
        message = f"The heights were widened from {narrow} to {wide}, as the profile requires"
        pixels = map_values(functools.partial(as_type, wide), raster.pixels)
        return raster.with_warning("widened", message, NOTHING_LOST, pixels=pixels)

    def make_collection(
        self, name: str, coverage: Coverage, members: Sequence[tuple[str, Box]]
    ) -> Document:
        return make_tiling_scheme(coverage, members)

    def options(self) -> Sequence[Option]:
        return OPTIONS

    def apply_options(self, builder: "GeoTiffBuilder", arguments: "Namespace") -> "GeoTiffBuilder":
        return with_gml_sidecar(builder) if arguments.gml else builder


ESM = Profile(
    "esm",
    "DGIWG ESM (116-3-2)",
    dgiwg108.family_rules(
        TAGS,
        MASK_TAGS,
        KEYS,
        geotiff_version,
        copyright_tag,
        metadata,
        mask_tags,
        gml,
        gml_sequence,
        gml_metadata,
        stale_gml,
        without=(dgiwg_metadata.xml_type, dgiwg_metadata.copyright_in_both),
    ),
    Conventions(
        omitted_tags=frozenset({Tag.S_MIN_SAMPLE_VALUE, Tag.S_MAX_SAMPLE_VALUE}),
        elevation_version="1.0",
        xml_type=FieldType.ASCII,
    ),
    _classes=dgiwg108.conformance_classes,
    _notes=_notes,
    _standard=EsmStandard(),
)
