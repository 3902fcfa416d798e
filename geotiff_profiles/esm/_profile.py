"""DGIWG 116-3-2, ESM Encoding Rules for GeoTIFF, as a narrowing of DGIWG-108's class ED."""

import functools
from argparse import Namespace
from collections.abc import Iterator, Sequence

from .._builder import GeoTiffBuilder
from .._conformance.attachments import records
from .._conformance.image import Image, cached_per_image, coverage_of
from .._conformance.profile import Conventions, Profile
from .._conformance.rule import Problem, rule
from .._conformance.table import forbidden, one_of, required
from .._conformance.tiff import HAS_KEYS
from .._dgiwg108 import consistency as dgiwg_consistency
from .._dgiwg108 import metadata as dgiwg_metadata
from .._dgiwg108 import profile as dgiwg108
from .._dgiwg108.profile import IS_GEOGRAPHIC, IS_PROJECTED
from .._errors import InputError
from .._fixes import Option
from .._geo import epsg
from .._geo.crs import parse_horizontal_crs
from .._geo.grid import Box
from .._geo.keys import PIXEL_IS_POINT, Key
from .._iso import contents
from .._iso.coverage import Coverage
from .._options import SWITCH
from .._pixels.nodata import number_text
from .._sources.raster import Raster
from .._tiff.tags import Compression, FieldType, Photometric, Tag, tag_name
from .._xml import documents as xml
from .._xml.documents import Document
from ._converting import as_signed_heights
from ._gml_read import coverage_faults, sequence_fault
from ._gmlcov import tiling_scheme
from ._sidecar import with_gml_sidecar

_HEIGHTS = "give heights with .elevation(heights, vertical_crs=...)"
_STORE_AS = "give int16, int32 or float32 heights, or have them converted with store_as="
_NEW_GML = "write it anew with gp.esm.coverage_gml(path)"
_GENERATE = "add it to the XML, or have that generated with .metadata(gp.Metadata(...))"
_COMPRESSION = required(
    Tag.COMPRESSION, one_of(Compression.NONE, Compression.LZW), fix="use .compress('lzw')"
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
    required(Tag.BITS_PER_SAMPLE, one_of(16, 32), fix=_STORE_AS),
    forbidden(Tag.COLOR_MAP, fix=_HEIGHTS),
    _COMPRESSION,
    forbidden(Tag.EXTRA_SAMPLES, fix=_HEIGHTS),
    required(Tag.PHOTOMETRIC_INTERPRETATION, one_of(Photometric.GREY), fix=_HEIGHTS),
    required(Tag.SAMPLES_PER_PIXEL, one_of(1), fix="give one band of heights"),
    required(Tag.SAMPLE_FORMAT, one_of(2, 3), fix=_STORE_AS),
    *map(forbidden, _NEVER_USED),
)
MASK_TAGS = dgiwg108.MASK_TAGS.narrowed("esm", "DGIWG 116-3-2 Table A.1", _COMPRESSION)
KEYS = (
    dgiwg108.KEYS.narrowed(
        "esm",
        "DGIWG 116-3-2 GTF1",
        required(Key.GT_RASTER_TYPE, one_of(PIXEL_IS_POINT), when=HAS_KEYS, fix=_HEIGHTS),
    )
    .narrowed(
        "esm", "DGIWG 116-3-2 GTF4", required(Key.VERTICAL_CS_TYPE, when=HAS_KEYS, fix=_HEIGHTS)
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
            "agree on 1.1 with the receiver, or use .encoding(geotiff_version='1.0')",
        )


@rule("esm.copyright", clause="DGIWG 116-3-2 GTF7")
def copyright_tag(image: Image) -> Iterator[Problem]:
    """A copyright that the XML claims is also in the Copyright tag."""
    return dgiwg_consistency.unstated_copyright(image)


@rule("esm.metadata", clause="DGIWG 116-3-2 GTF4, GTF7, GTF8, Table A.1", severity="warning")
def metadata(image: Image) -> Iterator[Problem]:
    """An ISO record repeats both CRSs, the copyright, the void value and any compression."""
    found, file = records(image), coverage_of(image)
    if not found or file is None:
        return
    codes = {code for record in found for code in record.epsg_codes[:16]}
    stated = {part for code in codes for part in _parts_of(code)}
    systems = {"horizontal": file.crs.code, "vertical": file.vertical and file.vertical.epsg}
    for kind, code in systems.items():
        if code and code not in stated:
            yield Problem(f"The XML does not give the {kind} CRS, EPSG:{code}", _GENERATE)
    if Tag.COPYRIGHT in image.tags and not any(record.has_legal_constraints for record in found):
        yield Problem("The XML has no legal constraint for the Copyright tag", _GENERATE)
    special = contents.values_of([c for r in found for c in contents.special_cells(r.root)])
    if file.nodata is not None and not any(map(file.is_nodata, special)):
        value = number_text(file.nodata)
        yield Problem(f"The XML does not declare the void value, {value}", _GENERATE)
    if file.compression and not any(contents.names_a_compression(r.root) for r in found):
        yield Problem(f"The XML's format does not give the {file.compression} method", _GENERATE)


@functools.lru_cache(maxsize=64)
def _parts_of(code: int) -> tuple[int | None, ...]:
    """A compound or three-dimensional CRS gives two at once."""
    known = epsg.lookup(code)
    if known is None or len(known.axis_labels) < 3 or known.kind == "Geocentric CRS":
        return (code,)
    both = parse_horizontal_crs(code)
    return code, both.code, both.vertical.epsg if both.vertical else None


@rule("esm.mask-tags", clause="DGIWG 116-3-2 Table A.1", severity="warning", scope="mask")
def mask_tags(image: Image) -> Iterator[Problem]:
    """The mask has none of the tags that the table keeps from elevation data."""
    for tag in _NEVER_USED:
        if tag in image.tags:
            yield Problem(f"{tag_name(tag)} ({int(tag)}) should never be used", "leave it out")


@cached_per_image
def _gml(image: Image) -> xml.Element | InputError | None:
    """The .gml beside the file, if the tags give something to compare it with."""
    data = image.file.sidecar(".gml")
    if data is None or coverage_of(image) is None:
        return None
    try:
        return xml.load_with_root(data, "it")[1]
    except InputError as error:
        return error


def _gml_faults(image: Image) -> Iterator[str]:
    root, coverage = _gml(image), coverage_of(image)
    if isinstance(root, InputError):
        yield str(root)
    elif root is not None and coverage is not None:
        yield from coverage_faults(root, coverage, image.file.names)


def _own_gml(image: Image) -> xml.Element | None:
    root = None if _gml_is_an_old_one(image) else _gml(image)
    return None if isinstance(root, InputError) else root


def _gml_is_an_old_one(image: Image) -> bool:
    return image.file.planned and ".gml" not in image.file.new_sidecars


@rule("esm.gml", clause="DGIWG 116-3-2 GTF1, Appendix A")
def gml(image: Image) -> Iterator[Problem]:
    """A .gml beside the file is a GMLCOV coverage that agrees with the tags."""
    for fault in () if _gml_is_an_old_one(image) else _gml_faults(image):
        yield Problem(f"In the GML beside the file, {fault}", _NEW_GML)


@rule("esm.gml-sequence", clause="DGIWG 116-3-2 GTF2")
def gml_sequence(image: Image) -> Iterator[Problem]:
    """The GML's sequence rule is linear, +2 +1, from the first post."""
    if (root := _own_gml(image)) is not None and (fault := sequence_fault(root)):
        yield Problem(f"In the GML beside the file, {fault}", _NEW_GML)


@rule("esm.gml-metadata", clause="DGIWG 116-3-2 Table A.1", severity="warning")
def gml_metadata(image: Image) -> Iterator[Problem]:
    """The GML of a file that embeds its record does not hold one too."""
    root = _own_gml(image) if Tag.GEO_METADATA in image.tags else None
    if root is not None and any(True for _ in root.iter("{*}MD_Metadata", "{*}MI_Metadata")):
        yield Problem(
            "The GML beside the file holds a record, though the file embeds its own",
            "refer to the record from the GML, or leave it out",
        )


@rule("esm.stale-gml", clause="DGIWG 116-3-2 §7.1", severity="warning")
def stale_gml(image: Image) -> Iterator[Problem]:
    """A write leaves no older .gml beside the file that would contradict it."""
    if _gml_is_an_old_one(image) and (fault := next(_gml_faults(image), None)):
        yield Problem(f"An older GML lies beside the target, and {fault}", _NEW_GML)


def _notes(image: Image) -> Iterator[str]:
    if not _gml_is_an_old_one(image) and image.file.sidecar(".gml") is not None:
        yield "The GML beside the file was compared with the tags (test A.1)"


GML = Option(
    "--gml", "gp.esm.with_gml(builder)", "write the GML coverage beside the file", parser=SWITCH
)


class EsmStandard(dgiwg108.Dgiwg108Standard):
    needs_heights = True
    collection_names: tuple[str, ...] = ("tiling-scheme.gml",)
    sidecar_suffixes = (".gml",)

    def adapt_raster(self, raster: Raster) -> Raster:
        return as_signed_heights(raster)

    def make_collection(
        self, name: str, coverage: Coverage, members: Sequence[tuple[str, Box]]
    ) -> Document:
        return tiling_scheme(coverage, members)

    def options(self) -> Sequence[Option]:
        return (GML,)

    def apply_options(self, builder: GeoTiffBuilder, arguments: Namespace) -> GeoTiffBuilder:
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
        without=(dgiwg_metadata.xml_type, dgiwg_consistency.copyright_in_both),
    ),
    Conventions(
        omitted_tags=frozenset({Tag.S_MIN_SAMPLE_VALUE, Tag.S_MAX_SAMPLE_VALUE}),
        elevation_version="1.0",
        xml_type=FieldType.ASCII,
    ),
    _classes=dgiwg108.classes,
    _notes=_notes,
    _standard=EsmStandard(),
)
