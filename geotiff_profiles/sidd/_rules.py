"""SIDD Volume 3 on the XML in an IFD, and on the tags that must agree with it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._conformance.image import FileUnderTest, Image, cached_per_image, images_of
from .._conformance.report import count_noun
from .._conformance.rule import Problem, file_rule, rule
from .._errors import InputError
from .._geo.grid import Grid
from .._marking.fields import banner_and_abstract
from .._marking.marking import Marking
from .._marking.places import sicd_marking
from .._tiff.ifd import MOST_DOCUMENTS, embedded_documents
from .._tiff.tags import Photometric, Tag
from .._tiff.text import format_datetime, parse_datetime, with_character_references
from .._xml import documents as xml
from ._banner import banner_problems
from ._record import PIXEL_TYPES, SiddRecord, read_sidd, require_kind
from ._schemas import SchemaCheck, check_schema
from ._sicds import Holding, lacking

USE_BUILDER = "have it derived from the XML by gp.sidd.builder(pixels, sidd_xml)"
_REGRID = "resample it onto a geographic grid with regrid=True, or write it as NITF"
_GRID_SLACK = 0.01  # pixels


@dataclass
class _Documents:
    sidd: SiddRecord | None = None
    sicd_markings: list[Marking] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    schema_checks: dict[str, SchemaCheck] = field(default_factory=dict)


@cached_per_image
def _documents(image: Image) -> _Documents:
    found, parts = _Documents(), embedded_documents(image.tags)
    if len(parts) > MOST_DOCUMENTS:
        return _Documents(faults=[f"GEO_METADATA holds more than {MOST_DOCUMENTS} documents"])
    if Tag.GEO_METADATA in image.tags and not parts:
        found.faults.append("GEO_METADATA holds no XML")
    for number, data in enumerate(parts):
        what = f"SICD {number}" if number else "The SIDD XML"
        try:
            _, root = xml.load_with_root(data, what)
            require_kind(root, "SICD" if number else "SIDD", what)
        except InputError as error:
            found.faults.append(str(error))
            continue
        found.schema_checks[what] = check_schema(root)
        if not number:
            found.sidd = read_sidd(root)
        elif marking := sicd_marking(root):
            found.sicd_markings.append(marking.at(what))
    return found


def record_of(image: Image) -> SiddRecord | None:
    return _documents(image).sidd


def schema_notes(image: Image) -> Iterator[str]:
    for what, check in _documents(image).schema_checks.items():
        kind = "SICD" if what.startswith("SICD") else "SIDD"
        if check.not_run_because:
            yield f"The {kind} schema check did not run, because {check.not_run_because}"
        else:
            yield f"The {kind} schema check ran"


@rule("sidd.xml", clause="SIDD Volume 3 §2.3.2")
def documents(image: Image) -> Iterator[Problem]:
    """GEO_METADATA holds a SIDD with what the tags are made from, then only SICDs."""
    for fault in _documents(image).faults:
        yield Problem(fault, "embed the SIDD XML and then each SICD XML, with NUL after each")
    record = record_of(image)
    for fault in record.faults if record else ():
        yield Problem(f"In the SIDD XML, {fault}", "mend the XML")


@file_rule("sidd.sicds", clause="SIDD Volume 3 §2.5")
def sicds(file: FileUnderTest) -> Iterator[Problem]:
    """Where one IFD has SICDs, no other is without those that it was made from."""
    images = [image for image in images_of(file) if not image.is_mask]
    if len({tuple(embedded_documents(image.tags)[1:]) for image in images}) < 2:
        return
    holdings = {image.index: held for image in images if (held := _holding(image))}
    for (index, held), missing in zip(holdings.items(), lacking([*holdings.values()]), strict=True):
        if missing:
            yield Problem(
                f"IFD {index + 1} has {count_noun(len(held.sicds), 'SICD')} for "
                f"{count_noun(max(held.collections, 1), 'collection')}, and lacks {len(missing)} that "
                "other IFDs have",
                "repeat the SICDs after the SIDD in every IFD's GEO_METADATA",
            )


def _holding(image: Image) -> Holding | None:
    record, parts = record_of(image), banner_and_abstract(image.description)
    if record is None or parts is None:
        return None
    return Holding(parts[0].strip(), record.collections, tuple(embedded_documents(image.tags)[1:]))


@rule("sidd.schema", clause="SIDD Volume 3 §2.3", severity="warning")
def schema(image: Image) -> Iterator[Problem]:
    """With the [sar] extra, each document is valid under its schema."""
    for what, check in _documents(image).schema_checks.items():
        if check.fault:
            yield Problem(f"{what} breaks its schema at {check.fault}", "mend the XML")


@rule("sidd.grid", clause="SIDD Volume 3 §2.1")
def geographic_grid(image: Image) -> Iterator[Problem]:
    """The product is formed on a geographic grid."""
    if (record := record_of(image)) and record.other_grid:
        yield Problem(
            f"The product is on a {record.other_grid} grid, which SIDD GeoTIFF cannot describe",
            "form it on a geographic grid (GeographicProjection), or write it as NITF"
            if record.other_grid == "polynomial"
            else _REGRID,
        )


@rule("sidd.chip", clause="SIDD Volume 3 §2.1")
def chip(image: Image) -> Iterator[Problem]:
    """The product is not a GeometricChip."""
    if (record := record_of(image)) and record.chipped:
        yield Problem(
            "The XML has DownstreamReprocessing/GeometricChip, which is not allowed",
            _REGRID,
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
    photometric = Photometric.RGB if wanted.samples == 3 else Photometric.GREY
    photometric = Photometric.PALETTE if wanted.has_palette else photometric
    if (image.type_name, image.samples) != (wanted.dtype, wanted.samples):
        yield Problem(
            f"A pixel is {image.samples} × {image.type_name}, but {name} is {wanted.samples} × "
            f"{wanted.dtype}",
            "give pixels of that type, or correct Display/PixelType",
        )
    elif wanted.has_palette and Tag.COLOR_MAP not in image.tags:
        yield Problem(f"{name} needs a palette, and there is none", "give it as palette=")
    elif image.photometric not in (photometric, Photometric.YCBCR):  # the table refuses YCbCr
        yield Problem(
            f"PhotometricInterpretation is {image.photometric}, but {name} has {photometric}",
            "give a palette for RGB8LU only",
        )


@rule("sidd.colours", clause="SIDD Volume 3 Table 2-4")
def colours(image: Image) -> Iterator[Problem]:
    """ColorMap is the XML's RemapLUT, scaled by 257."""
    record, table = record_of(image), np.array(image.tags.numbers(Tag.COLOR_MAP))
    if record is None or record.colours is None or table.size != 768:
        return
    stored = table.reshape(3, 256).T[: len(record.colours)]
    differs = (stored // 256 != record.colours).any(axis=1)
    if differs.any():
        index = differs.argmax()
        yield Problem(
            f"Colour {index} is {stored[index].tolist()} of 65535 in ColorMap, but "
            f"{record.colours[index].tolist()} of 255 in the XML's RemapLUT",
            f"leave out palette=, and {USE_BUILDER}",
        )


@rule("sidd.colour-scale", clause="TIFF 6.0 §5", severity="warning")
def colour_scale(image: Image) -> Iterator[Problem]:
    """ColorMap uses its 16 bits."""
    if 0 < (brightest := max(image.tags.numbers(Tag.COLOR_MAP), default=0)) <= 255:
        yield Problem(
            f"The brightest value in ColorMap is {brightest} of 65535, so readers may show black",
            "multiply 8-bit colours by 257, or give the palette as uint8",
        )


@rule("sidd.georeference", clause="SIDD Volume 3 Table 2-5")
def georeference(image: Image) -> Iterator[Problem]:
    """Tiepoint and scale are the XML's grid, with whole rows on a pixel's corner or its centre."""
    record = record_of(image)
    corner, centre = (record.grid("corner"), record.grid("center")) if record else (None, None)
    scale = image.tags.numbers(Tag.MODEL_PIXEL_SCALE)
    if corner is None or centre is None or not scale or Tag.MODEL_TIEPOINT not in image.tags:
        return
    own = image.grid
    if own is None or not any(_same_grid(own, grid, image) for grid in (corner, centre)):
        found = own.box(image.height, image.width) if own else f"a scale of {scale[:3]}"
        yield Problem(
            f"The tags give {found}, but the XML {corner.box(image.height, image.width)}",
            USE_BUILDER,
        )


def _same_grid(own: Grid, stated: Grid, image: Image) -> bool:
    ends = ((0, 0), (image.width, image.height))
    return all(
        abs((x - lon + 180) % 360 - 180) <= _GRID_SLACK * stated.x_per_col
        and abs(y - lat) <= _GRID_SLACK * -stated.y_per_row
        for (x, y), (lon, lat) in ((own.at(*end), stated.at(*end)) for end in ends)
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
    for tag, name, element, stated in texts:
        own = image.tags.text(tag)
        if own is None or stated is None:
            continue
        if own.strip() not in (stated, with_character_references(stated)):
            yield Problem(f"{name} is {own[:80]!r}, but {element} {stated[:80]!r}", USE_BUILDER)
    moment = parse_datetime(image.tags.text(Tag.DATE_TIME))
    if moment and record.processed and not 0 <= (moment - record.processed).total_seconds() <= 1:
        yield Problem(
            f"DateTime is {format_datetime(moment)}, but ProcessingDateTime is "
            f"{format_datetime(record.processed)} in UTC",
            USE_BUILDER,
        )


@cached_per_image
def _banner_problems(image: Image) -> list[tuple[bool, Problem]]:
    found = _documents(image)
    ism = found.sidd.ism if found.sidd else None
    return list(banner_problems(image, ism, found.sicd_markings))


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
    parts, record = banner_and_abstract(image.description), record_of(image)
    if parts and record and (name := image.file.name):
        names = (with_character_references(text).strip() for text in (name, record.product_name))
        if parts[1] not in names:
            yield Problem(
                f"ABSTRACT is {parts[1][:200]!r}, but the file is named {name!r}",
                "give the file its name back, or write it again under the new one",
            )


RULES = (documents, sicds, schema, geographic_grid, chip, spacing, size, pixel_type, colours,
         colour_scale, georeference, processor, banner, doubtful_marking, abstract)  # fmt: skip
