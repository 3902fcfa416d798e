"""Finds the product images of a SIDD file, whether it is a NITF or a GeoTIFF.

sarkit reads a NITF's headers. The XML goes through our own loader, and no pixel is read here.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, get_args

import numpy as np

from .._conformance.image import Image
from .._conformance.report import Finding, input_warning
from .._errors import InputError, import_extra
from .._marking.fields import header_marking, split_sidd_description
from .._marking.marking import Marking
from .._marking.places import markings_in, markings_in_xml, reconcile_markings
from .._pixels.source import Array, ArraySource, PixelSource, as_pixel_source
from .._sources.files import SourceFile, unreadable_error
from .._sources.gdal_pixels import DatasetPool
from .._sources.sidecars import Sidecars
from .._sources.stamps import SourceStamp
from .._sources.tiff import TiffSource, is_product
from .._tiff.ifd import MAX_DOCUMENTS, embedded_documents
from .._tiff.text import describe_bytes
from .._xml import documents as xml
from ._markings import NITF_FIELDS, NitfSecurity
from ._nitf_pixels import NitfSegment, locate_pixels
from ._record import MAKE_A_SIDD, PixelOrigin, SiddRecord, read_sidd, require_kind

TIFF_STARTS = (b"II", b"MM")


@dataclass(frozen=True, eq=False)
class SiddImage:
    """One product image of a file, with all that describes it."""

    pixels: PixelSource
    sidd_xml: bytes
    sicd_xmls: list[bytes]
    palette: Array | None
    """The container's colour table. Without one, the XML may still have its own."""
    markings: tuple[Marking, ...]
    """Those of the SIDD, the SICDs, the container's headers and the files beside it."""
    banner: str | None = None
    """A GeoTIFF's security banner."""
    nitf_security: tuple[NitfSecurity, ...] = ()
    """The fields of a NITF's file header, and of each segment that the image comes from."""
    findings: tuple[Finding, ...] = ()
    """Warnings of the parts of a NITF that are left out."""
    segments: tuple[int, ...] = ()
    """The numbers of the NITF image segments that hold it, from 0."""
    tagged_origin: PixelOrigin | None = None
    """The pixel origin by which a GeoTIFF's tags agree with its XML, if they do."""


def find_images(path: Path, pool: DatasetPool) -> list[SiddImage]:
    """Finds each product image of a SIDD NITF or GeoTIFF.

    Compressed NITF segments are read through `pool`, which the caller closes after writing.
    """
    if read_start(path).startswith(TIFF_STARTS):
        return find_tiff_images(SourceFile(path))
    return _find_nitf_images(path.absolute(), pool)


def read_start(path: Path) -> bytes:
    """The first bytes of a file, which tell its format."""
    try:
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened ({error.strerror}); give the path of a SIDD."
        ) from error


def find_tiff_images(origin: SourceFile) -> list[SiddImage]:
    """Finds the product image in each IFD of a SIDD GeoTIFF."""
    first = TiffSource(origin)
    images = []
    for number, ifd in enumerate(first.ifds):
        documents = embedded_documents(ifd.tags)
        if number == 0 and not documents:
            raise InputError(f"{origin.name} is no SIDD: it has no XML in tag 50909; give a SIDD.")
        if not (is_product(ifd) and 0 < len(documents) <= MAX_DOCUMENTS):
            fault = f"IFD {number + 1} is no product image with a usable SIDD XML in tag 50909"
            raise unreadable_error(origin.name, fault)
        what = f"The XML in IFD {number + 1}"
        root = xml.load_with_root(documents[0], what)[1]
        require_kind(root, "SIDD", what)
        tiff = TiffSource(origin, number) if number else first
        pixels = as_pixel_source(tiff.pixels)
        assert isinstance(pixels, ArraySource)
        pixels.file_stamps = first.facts.stamps
        banner, _ = split_sidd_description(ifd.description) or (None, None)
        palette = _narrow_palette(tiff.colours)
        markings = first.facts.markings  # those of the whole file
        image = SiddImage(pixels, documents[0], documents[1:], palette, markings, banner)
        images.append(replace(image, tagged_origin=_origin_in_tags(ifd, read_sidd(root))))
    return images


def _origin_in_tags(image: Image, record: SiddRecord) -> PixelOrigin | None:
    origins: tuple[PixelOrigin, ...] = get_args(PixelOrigin)
    for origin in origins:
        grid = record.grid(origin)
        if grid and image.grid and image.grid.agrees_with(grid, image.height, image.width):
            return origin
    return None


def _narrow_palette(colours: Array | None) -> Array | None:
    """Red, green and blue, in 8 bits each if that loses nothing."""
    if colours is None:
        return None
    colours = colours[:, :3]
    return colours if (colours % 257).any() else (colours // 257).astype(np.uint8)


def _find_nitf_images(path: Path, pool: DatasetPool) -> list[SiddImage]:
    stamp, sidecars = SourceStamp(str(path)), Sidecars(path)
    reader, segments_by_image, documents = _read_nitf_headers(path)
    beside = markings_in(str(path), (), sidecars.documents())
    stamp.add_sidecars(sidecars)
    nitf, sicds = reader.metadata, documents["SICD"]
    images = []
    for image, document, segments in zip(
        nitf.images, documents["SIDD"], segments_by_image, strict=False
    ):
        record = read_sidd(xml.load_with_root(document)[1])
        security = tuple(_read_security(reader, image, segments))
        markings = [
            marking.at(f"the NITF headers of {path}")
            for fields in security
            if (marking := header_marking(fields))
        ]
        for data in (document, *sicds):
            markings += markings_in_xml(data, f"the XML of {path}")
        images.append(
            SiddImage(
                locate_pixels(path, record, segments, pool, stamp),
                document,
                sicds,
                _read_nitf_palette(image, record),
                tuple(reconcile_markings([*markings, *beside])),
                nitf_security=security,
                segments=tuple(segment.number for segment in segments),
                findings=tuple(_warn_of_losses(nitf, image, record)),
            )
        )
    return images


def _read_nitf_headers(path: Path) -> tuple[Any, list[list[NitfSegment]], dict[str, list[bytes]]]:
    """Returns sarkit's reader, the segments of each product image, and the XML by its kind."""
    sarkit = import_extra("sarkit.sidd", "sar")
    start = read_start(path)
    if not start.startswith((b"NITF", b"NSIF")):
        if b"urn:SICD:" in start:
            raise InputError(f"{path} is a SICD's XML, not a SIDD NITF; {MAKE_A_SIDD}.")
        raise InputError(
            f"{path} starts with {describe_bytes(start[:4])}, so it is not a SIDD NITF; give one."
        )
    try:
        with path.open("rb") as file:
            reader = sarkit.NitfReader(file)
            segments = [
                [NitfSegment.of(reader.jbp, number) for number in numbers]
                for numbers in sarkit.product_image_segment_mapping(reader.jbp).values()
            ]
            documents = _read_documents(file, reader.jbp)
    except InputError:
        raise
    except Exception as error:  # sarkit and jbpy raise whatever they meet, assertions included
        raise InputError(
            f"{path} cannot be read as a SIDD NITF ({error!r}); give a sound one."
        ) from error
    if documents["SICD"] and not (segments or documents["SIDD"]):
        raise InputError(f"{path} is a SICD, which holds complex pixels; {MAKE_A_SIDD}.")
    if not 0 < len(reader.metadata.images) == len(segments) <= len(documents["SIDD"]):
        raise InputError(
            f"{path} has {len(segments)} SIDD images and {len(documents['SIDD'])} SIDD XML "
            "documents; give a SIDD NITF with one for each."
        )
    return reader, segments, documents


def _read_documents(file: IO[bytes], jbp: Any) -> dict[str, list[bytes]]:
    """Reads the XML in the NITF's data extensions, grouped by the name of its root.

    It goes through our own loader, so that a document which sarkit would skip is refused instead.
    """
    documents: dict[str, list[bytes]] = {"SIDD": [], "SICD": []}
    for number, segment in enumerate(jbp["DataExtensionSegments"], 1):
        if segment["subheader"]["DESID"].value in ("XML_DATA_CONTENT", "SICD_XML"):
            file.seek(segment["DESDATA"].get_offset())
            data = file.read(min(segment["DESDATA"].size, xml.MAX_BYTES + 1))
            _, root = xml.load_with_root(data, f"The XML in data extension {number}")
            documents.setdefault(xml.local_name(root), []).append(data)
    return documents


def _read_security(reader: Any, image: Any, segments: list[NitfSegment]) -> Iterator[NitfSecurity]:
    """Yields the security fields of the file, and of each segment that an image is made from."""
    nitf = reader.metadata
    parts = [nitf.file_header_part, image.de_subheader_part]
    for part in (*parts, *(sicd.de_subheader_part for sicd in nitf.sicd_xmls)):
        yield {name: getattr(part.security, name.lower()) for name in NITF_FIELDS}
    for segment in segments:  # sarkit reports only the first one's
        header = reader.jbp["ImageSegments"][segment.number]["subheader"]
        yield {name: header[f"IS{name}"].value or "" for name in NITF_FIELDS}


def _read_nitf_palette(image: Any, record: SiddRecord) -> Array | None:
    if record.pixel_type != "RGB8LU":
        return None
    return np.column_stack([image.lookup_table[colour] for colour in "RGB"])


def _warn_of_losses(nitf: Any, image: Any, record: SiddRecord) -> Iterator[Finding]:
    """Warns of each part of the NITF that SIDD GeoTIFF has no place for."""
    grey_table = record.pixel_type == "MONO8LU" and (image.lookup_table != np.arange(256)).any()
    parts = {
        "legends": image.legends,
        "elevation data (DED)": nitf.ded,
        "product support XML": nitf.product_support_xmls,
        "grey lookup table": grey_table,
    }
    for name, present in parts.items():
        if present:
            yield input_warning(
                "sidd.nitf-part-left-out",
                f"SIDD GeoTIFF has no place for the NITF's {name}",
                "deliver the NITF as well, if receivers need that",
            )
