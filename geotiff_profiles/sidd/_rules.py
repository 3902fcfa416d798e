"""The rules of SIDD Volume 3 on the XML in an IFD, and on the tags that must agree with it.

The XML is parsed once for each image. A rule says nothing where the fact that it needs cannot be
read, since `sidd.xml` reports that.
"""

import functools
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from lxml import etree

from .._conformance.image import FileUnderTest, Image, cached_per_image, images_of
from .._conformance.report import count_noun
from .._conformance.rule import Problem, file_rule, rule
from .._errors import InputError, MissingExtraError, import_extra
from .._fixes import Fix, worded
from .._geo.grid import Grid
from .._marking.fields import split_sidd_description
from .._marking.marking import Marking
from .._marking.places import sicd_marking
from .._tiff.ifd import MAX_DOCUMENTS, embedded_documents
from .._tiff.tags import Photometric, Tag
from .._tiff.text import format_datetime, parse_datetime, with_character_references
from .._xml import documents as xml
from .._xml.documents import Element, local_name, namespace
from ._markings import ImageSicds, find_banner_problems, find_missing_sicds
from ._options import REGRID, USE_BUILDER
from ._record import PIXEL_TYPES, SiddRecord, read_sidd, require_kind

_USE_REGRID = Fix("resample it onto a geographic grid with ", REGRID, ", or write it as NITF")
_GRID_SLACK = 0.01  # pixels
_SCHEMA_LOCK = threading.Lock()  # a compiled schema keeps its error log on itself


class _SchemaCheck(NamedTuple):
    """The result of checking one document against its schema. A valid one sets neither field."""

    not_run_because: str | None = None
    fault: str | None = None


@dataclass
class _EmbeddedXml:
    """What the rules need to know of the XML documents in one IFD."""

    sidd: SiddRecord | None = None
    sicd_markings: list[Marking] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    schema_checks: dict[str, _SchemaCheck] = field(default_factory=dict)


@cached_per_image
def _read_embedded_xml(image: Image) -> _EmbeddedXml:
    """Parses the SIDD and the SICDs in GEO_METADATA, once for all the rules."""
    embedded = _EmbeddedXml()
    parts = embedded_documents(image.tags)
    if len(parts) > MAX_DOCUMENTS:
        return _EmbeddedXml(faults=[f"GEO_METADATA holds more than {MAX_DOCUMENTS} documents"])
    if Tag.GEO_METADATA in image.tags and not parts:
        embedded.faults.append("GEO_METADATA holds no XML")
    for number, data in enumerate(parts):
        label = f"SICD {number}" if number else "The SIDD XML"
        try:
            _, root = xml.load_with_root(data, label)
            require_kind(root, "SICD" if number else "SIDD", label)
        except InputError as error:
            embedded.faults.append(str(error))
            continue
        embedded.schema_checks[label] = _check_schema(root)
        if number == 0:
            embedded.sidd = read_sidd(root)
        elif marking := sicd_marking(root):
            embedded.sicd_markings.append(marking.at(label))
    return embedded


def _check_schema(root: Element) -> _SchemaCheck:
    """Checks a SIDD or SICD against the schema that sarkit carries, if sarkit is installed."""
    with _SCHEMA_LOCK:
        schema = _load_schema(local_name(root), namespace(root))
        if isinstance(schema, str):
            return _SchemaCheck(not_run_because=schema)
        if schema.validate(root):
            return _SchemaCheck()
        first_error = schema.error_log[0]
        return _SchemaCheck(fault=f"line {first_error.line}: {first_error.message[:300]}")


@functools.lru_cache(maxsize=32)
def _load_schema(kind: str, xml_namespace: str) -> etree.XMLSchema | str:
    """Compiles sarkit's schema for a SIDD or SICD namespace, or returns why there is none."""
    try:
        versions = import_extra(f"sarkit.{kind.lower()}", "sar").VERSION_INFO
    except MissingExtraError:
        return "the [sar] extra is not installed"
    if xml_namespace not in versions:
        return f"sarkit has no schema for {xml_namespace[:60]}"
    return etree.XMLSchema(file=str(versions[xml_namespace]["schema"]))


def record_of(image: Image) -> SiddRecord | None:
    """What the image's SIDD XML says, or None if it has none that can be read."""
    return _read_embedded_xml(image).sidd


def notes_on(image: Image) -> Iterator[str]:
    """Yields the report's notes on an image."""
    yield from _schema_notes(image)
    record, count = record_of(image), len(embedded_documents(image.tags)) - 1
    # Only a note, since a product need not have been made from SICDs.
    if record is not None and count < max(record.collections, 1):
        collections = count_noun(max(record.collections, 1), "collection")
        sicds = count_noun(count, "SICD") if count else "no SICD"
        yield (
            f"An image is made of {collections}, and holds {sicds}. If it was made from SICDs, "
            "SIDD Volume 3 §2.3.2 requires the XML of each"
        )


def _schema_notes(image: Image) -> Iterator[str]:
    """Yields a note for each document, which says whether its schema was checked."""
    for label, check in _read_embedded_xml(image).schema_checks.items():
        kind = "SICD" if label.startswith("SICD") else "SIDD"
        if check.not_run_because:
            yield f"The {kind} schema check did not run, because {check.not_run_because}"
        else:
            yield f"The {kind} schema check ran"


@rule("sidd.xml", clause="SIDD Volume 3 §2.3.2")
def documents(image: Image) -> Iterator[Problem]:
    """GEO_METADATA holds a SIDD with what the tags are made from, then only SICDs."""
    for fault in _read_embedded_xml(image).faults:
        yield Problem(fault, "embed the SIDD XML and then each SICD XML, with NUL after each")
    record = record_of(image)
    if record is not None:
        for fault in record.faults:
            yield Problem(f"In the SIDD XML, {fault}", "correct the XML")


@file_rule("sidd.sicds", clause="SIDD Volume 3 §2.5")
def sicds(file: FileUnderTest) -> Iterator[Problem]:
    """Where one IFD has SICDs, no other is without those that it was made from."""
    images = [image for image in images_of(file) if not image.is_mask]
    if len({tuple(embedded_documents(image.tags)[1:]) for image in images}) < 2:
        return
    by_index = {image.index: carried for image in images if (carried := _read_image_sicds(image))}
    missing_by_image = find_missing_sicds(list(by_index.values()))
    for (index, carried), missing in zip(by_index.items(), missing_by_image, strict=True):
        if missing:
            collections = count_noun(max(carried.collections, 1), "collection")
            yield Problem(
                f"IFD {index + 1} has {count_noun(len(carried.sicds), 'SICD')} for "
                f"{collections}, and lacks {len(missing)} that other IFDs have",
                "repeat the SICDs after the SIDD in every IFD's GEO_METADATA",
            )


def _read_image_sicds(image: Image) -> ImageSicds | None:
    """The image's SICDs, or None if it lacks a SIDD or a banner to judge them by."""
    record, description = record_of(image), split_sidd_description(image.description)
    if record is None or description is None:
        return None
    return ImageSicds(
        description[0].strip(), record.collections, tuple(embedded_documents(image.tags)[1:])
    )


@rule("sidd.schema", clause="SIDD Volume 3 §2.3", severity="warning")
def schema(image: Image) -> Iterator[Problem]:
    """With the [sar] extra, each document is valid under its schema."""
    for label, check in _read_embedded_xml(image).schema_checks.items():
        if check.fault:
            yield Problem(f"{label} breaks its schema at {check.fault}", "correct the XML")


@rule("sidd.grid", clause="SIDD Volume 3 §2.1")
def geographic_grid(image: Image) -> Iterator[Problem]:
    """The product is formed on a geographic grid."""
    record = record_of(image)
    if record is None or not record.other_grid:
        return
    fix: str = _USE_REGRID
    if record.other_grid == "polynomial":  # which cannot be regridded
        fix = "form it on a geographic grid (GeographicProjection), or write it as NITF"
    yield Problem(
        f"The product is on a {record.other_grid} grid, which SIDD GeoTIFF cannot describe", fix
    )


@rule("sidd.chip", clause="SIDD Volume 3 §2.1")
def chip(image: Image) -> Iterator[Problem]:
    """The product is not a GeometricChip."""
    if (record := record_of(image)) and record.chipped:
        yield Problem(
            "The XML has DownstreamReprocessing/GeometricChip, which is not allowed",
            _USE_REGRID,
        )


@rule("sidd.spacing", clause="SIDD Volume 3 Table 2-5")
def spacing(image: Image) -> Iterator[Problem]:
    """SampleSpacing is above zero, and keeps the image on the globe."""
    record = record_of(image)
    if record is None or record.spacing is None:
        return
    fix = "give the spacing of rows and of columns in arc-seconds"
    if min(record.spacing) / 3600 <= 0:
        yield Problem(f"SampleSpacing is {record.spacing}, but must be above zero", fix)
    elif grid := record.grid("corner"):
        box = grid.box(image.height, image.width, centres=True)
        if max(-box.south, box.north) > 90 - grid.y_per_row or box.east - box.west > 360:
            yield Problem(f"SampleSpacing {record.spacing} puts the image at {box}", fix)


@rule("sidd.size", clause="SIDD Volume 3 Table 2-3")
def size(image: Image) -> Iterator[Problem]:
    """The image has the size of Measurement/PixelFootprint."""
    record = record_of(image)
    if record and not record.chipped and record.shape not in (None, (image.height, image.width)):
        yield Problem(
            f"The pixels have shape {(image.height, image.width)}, but the XML's PixelFootprint "
            f"is {record.shape}",
            "give the pixels that the XML describes, as (rows, cols)",
        )


@rule("sidd.pixel-type", clause="SIDD Volume 3 Table 2-4")
def pixel_type(image: Image) -> Iterator[Problem]:
    """Samples and colours are those of Display/PixelType."""
    record = record_of(image)
    if record is None or record.pixel_type is None:
        return
    name, wanted = record.pixel_type, PIXEL_TYPES[record.pixel_type]
    if wanted.has_palette:
        photometric = Photometric.PALETTE
    else:
        photometric = Photometric.RGB if wanted.samples == 3 else Photometric.GREY
    if (image.type_name, image.samples) != (wanted.dtype, wanted.samples):
        yield Problem(
            f"A pixel is {image.samples} × {image.type_name}, but {name} is {wanted.samples} × "
            f"{wanted.dtype}",
            "give pixels of that type, or correct Display/PixelType",
        )
    elif wanted.has_palette and Tag.COLOR_MAP not in image.tags:
        fix = worded("give it as palette=", "give it through the Python API")
        yield Problem(f"{name} needs a palette, and there is none", fix)
    elif image.photometric not in (photometric, Photometric.YCBCR):  # the table refuses YCbCr
        yield Problem(
            f"PhotometricInterpretation is {image.photometric}, but {name} has {photometric}",
            "give a palette for RGB8LU only",
        )


@rule("sidd.colours", clause="SIDD Volume 3 Table 2-4")
def colours(image: Image) -> Iterator[Problem]:
    """ColorMap is the XML's RemapLUT, scaled by 257."""
    record = record_of(image)
    table = np.array(image.tags.numbers(Tag.COLOR_MAP))
    if record is None or record.colours is None or table.size != 768:
        return
    stored = table.reshape(3, 256).T[: len(record.colours)]
    differs = (stored // 256 != record.colours).any(axis=1)
    if differs.any():
        index = differs.argmax()
        yield Problem(
            f"Colour {index} is {stored[index].tolist()} of 65535 in ColorMap, but "
            f"{record.colours[index].tolist()} of 255 in the XML's RemapLUT",
            worded("leave out palette=, and ") + USE_BUILDER,
        )


@rule("sidd.colour-scale", clause="TIFF 6.0 §5", severity="warning")
def colour_scale(image: Image) -> Iterator[Problem]:
    """ColorMap uses its 16 bits."""
    brightest = max(image.tags.numbers(Tag.COLOR_MAP), default=0)
    if 0 < brightest <= 255:
        yield Problem(
            f"The brightest value in ColorMap is {brightest} of 65535, so readers may show black",
            "multiply 8-bit colours by 257, or give the palette as uint8",
        )


@rule("sidd.georeference", clause="SIDD Volume 3 Table 2-5")
def georeference(image: Image) -> Iterator[Problem]:
    """Tiepoint and scale are the XML's grid, with whole rows on a pixel's corner or its centre."""
    record = record_of(image)
    if record is None:
        return
    corner, centre = record.grid("corner"), record.grid("center")
    scale = image.tags.numbers(Tag.MODEL_PIXEL_SCALE)
    if corner is None or centre is None or not scale or Tag.MODEL_TIEPOINT not in image.tags:
        return
    tag_grid = image.grid
    if tag_grid is None or not any(same_grid(tag_grid, grid, image) for grid in (corner, centre)):
        placement = (
            tag_grid.box(image.height, image.width) if tag_grid else f"a scale of {scale[:3]}"
        )
        yield Problem(
            f"The tags give {placement}, but the XML {corner.box(image.height, image.width)}",
            USE_BUILDER,
        )


def same_grid(tag_grid: Grid, xml_grid: Grid, image: Image) -> bool:
    """Whether two grids put the image's first and last corners in the same places."""
    for corner in ((0, 0), (image.width, image.height)):
        x, y = tag_grid.at(*corner)
        lon, lat = xml_grid.at(*corner)
        same_lon = abs((x - lon + 180) % 360 - 180) <= _GRID_SLACK * xml_grid.x_per_col
        same_lat = abs(y - lat) <= _GRID_SLACK * -xml_grid.y_per_row
        if not (same_lon and same_lat):
            return False
    return True


@rule("sidd.z-terms", clause="SIDD Volume 3 Table 2-5", severity="warning")
def z_terms(image: Image) -> Iterator[Problem]:
    """ScaleZ, and the tiepoint's K and Z, are 0, since the pixels are not heights."""
    scale = image.tags.numbers(Tag.MODEL_PIXEL_SCALE)
    tiepoint = image.tags.numbers(Tag.MODEL_TIEPOINT)
    terms = {
        "ScaleZ in ModelPixelScale": scale[2:3],
        "K in ModelTiepoint": tiepoint[2:3],
        "Z in ModelTiepoint": tiepoint[5:6],
    }
    for name, values in terms.items():
        if any(values):
            yield Problem(
                f"{name} is {values[0]:g}, so readers may take the pixels for heights",
                "set it to 0",
            )


@rule("sidd.processor", clause="SIDD Volume 3 Table 2-3")
def processor(image: Image) -> Iterator[Problem]:
    """Software, Artist and DateTime are the XML's Application, Site and ProcessingDateTime."""
    if (record := record_of(image)) is None:
        return
    texts = (
        (Tag.SOFTWARE, "Software", "Application", record.application),
        (Tag.ARTIST, "Artist", "Site", record.site),
    )
    for tag, name, element, in_xml in texts:
        in_tag = image.tags.text(tag)
        if in_tag is None or in_xml is None:
            continue
        if in_tag.strip() not in (in_xml, with_character_references(in_xml)):
            yield Problem(f"{name} is {in_tag[:80]!r}, but {element} {in_xml[:80]!r}", USE_BUILDER)
    moment = parse_datetime(image.tags.text(Tag.DATE_TIME))
    if moment is None or record.processed is None:
        return
    if not 0 <= (moment - record.processed).total_seconds() <= 1:
        yield Problem(
            f"DateTime is {format_datetime(moment)}, but ProcessingDateTime is "
            f"{format_datetime(record.processed)} in UTC",
            USE_BUILDER,
        )


@cached_per_image
def _banner_problems(image: Image) -> list[tuple[bool, Problem]]:
    embedded = _read_embedded_xml(image)
    ism = embedded.sidd.ism if embedded.sidd else None
    return list(find_banner_problems(image, ism, embedded.sicd_markings))


@rule("sidd.banner", clause="SIDD Volume 3 Table 2-3")
def banner(image: Image) -> Iterator[Problem]:
    """The banner has the XML's level, and covers its marking, each SICD's and any label's."""
    return (problem for is_error, problem in _banner_problems(image) if is_error)


@rule("sidd.doubtful-marking", clause="SIDD Volume 3 Table 2-3", severity="warning")
def doubtful_marking(image: Image) -> Iterator[Problem]:
    """The banner also holds whatever of those markings is not understood."""
    return (problem for is_error, problem in _banner_problems(image) if not is_error)


@rule("sidd.abstract", clause="SIDD Volume 3 Table 2-3", severity="warning")
def abstract(image: Image) -> Iterator[Problem]:
    """ABSTRACT is the file's name, or the product's."""
    description, record = split_sidd_description(image.description), record_of(image)
    if description and record and (name := image.file.name):
        names = (with_character_references(text).strip() for text in (name, record.product_name))
        if description[1] not in names:
            yield Problem(
                f"ABSTRACT is {description[1][:200]!r}, but the file is named {name!r}",
                "give the file its name back, or write it again under the new one",
            )


RULES = (
    documents,
    sicds,
    schema,
    geographic_grid,
    chip,
    spacing,
    size,
    pixel_type,
    colours,
    colour_scale,
    georeference,
    z_terms,
    processor,
    banner,
    doubtful_marking,
    abstract,
)
