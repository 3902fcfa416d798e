"""A builder from a SIDD NITF, whose headers sarkit reads."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import check_path
from .._builder import GeoTiffBuilder, with_warnings
from .._conformance.report import Finding, input_warning
from .._errors import InputError, import_extra
from .._pixels.source import RawRows
from .._xml import documents as xml
from ._banner import require_cover_of_nitf
from ._build import builder
from ._record import PIXEL_TYPES, PixelOrigin, SiddRecord, read_sidd
from ._regrid.options import Regrid


def from_nitf(
    path: str | os.PathLike[str],
    *,
    banner: str | None = None,
    pixel_origin: PixelOrigin = "corner",
    regrid: bool | Regrid = False,
) -> GeoTiffBuilder:
    """Every product image, with its lookup table and all the SICDs. Needs the [sar] extra.

    `path` is an uncompressed SIDD NITF. `banner`, `pixel_origin` and `regrid` are as for `builder`,
    and apply to each image.
    """
    sarkit, source = import_extra("sarkit.sidd", "sar"), check_path(path, "The NITF").absolute()
    try:
        with source.open("rb") as file:
            _require_nitf(source, file.read(4))
            file.seek(0)
            reader = sarkit.NitfReader(file)
            segments = sarkit.product_image_segment_mapping(reader.jbp)
            documents = _documents(file, reader.jbp)
    except InputError:
        raise
    except Exception as error:  # sarkit and jbpy raise whatever they meet, assertions included
        raise InputError(
            f"{source} cannot be read as a SIDD NITF ({error!r}); give a sound one."
        ) from error
    nitf = reader.metadata
    if not 0 < len(nitf.images) == len(segments) <= len(documents["SIDD"]):
        raise InputError(
            f"{source} has {len(segments)} SIDD images and {len(documents['SIDD'])} SIDD XML "
            "documents; give a SIDD NITF with one for each."
        )
    builders = []
    for image, document, numbers in zip(
        nitf.images, documents["SIDD"], segments.values(), strict=False
    ):
        record = read_sidd(xml.load_with_root(document)[1])
        parts = (nitf.file_header_part, image.im_subheader_part, image.de_subheader_part)
        parts += tuple(sicd.de_subheader_part for sicd in nitf.sicd_xmls)
        require_cover_of_nitf([part.security for part in parts], record.ism, banner)
        product = builder(
            _pixels(source, record, [reader.jbp["ImageSegments"][n] for n in numbers]),
            document,
            sicd=documents["SICD"],
            palette=image.lookup_table if record.pixel_type == "RGB8LU" else None,
            banner=banner,
            pixel_origin=pixel_origin,
            regrid=regrid,
        )
        builders.append(with_warnings(product, *_losses(nitf, image, record)))
    return functools.reduce(GeoTiffBuilder.append, builders)


def _require_nitf(path: Path, start: bytes) -> None:
    if start[:2] in (b"II", b"MM"):
        raise InputError(
            f"{path} is a TIFF, not a SIDD NITF; give the NITF that it was made from, or its "
            "pixels and XML to gp.sidd.builder."
        )
    if start not in (b"NITF", b"NSIF"):
        raise InputError(f"{path} starts with {start!r}, so it is not a SIDD NITF; give one.")


def _documents(file: Any, jbp: Any) -> dict[str, list[bytes]]:
    """Through our own loader, so that one which sarkit would skip is refused instead."""
    found: dict[str, list[bytes]] = {"SIDD": [], "SICD": []}
    for number, segment in enumerate(jbp["DataExtensionSegments"], 1):
        if segment["subheader"]["DESID"].value in ("XML_DATA_CONTENT", "SICD_XML"):
            file.seek(segment["DESDATA"].get_offset())
            data = file.read(min(segment["DESDATA"].size, xml.MAX_BYTES + 1))
            _, root = xml.load_with_root(data, f"The XML in data extension {number}")
            found.setdefault(xml.local_name(root), []).append(data)
    return found


def _pixels(path: Path, record: SiddRecord, segments: list[Any]) -> RawRows:
    if record.pixel_type is None or record.shape is None:
        raise InputError(f"In the SIDD XML of {path}, {record.faults[0]}; mend the XML.")
    kind = PIXEL_TYPES[record.pixel_type]
    dtype = np.dtype(kind.dtype).newbyteorder(">")
    width = segments[0]["subheader"]["NCOLS"].value if record.chipped else record.shape[1]
    runs = []
    for segment in segments:
        header = {name: field.value for name, field in segment["subheader"].items()
                  if name in ("IC", "IMODE", "NBPR", "NROWS", "NCOLS")}  # fmt: skip
        size = header["NROWS"] * width * kind.samples * dtype.itemsize
        in_rows = header["NBPR"] == 1 and (kind.samples == 1 or header["IMODE"] == "P")
        if (header["IC"], header["NCOLS"], segment["Data"].size, in_rows) != (
            "NC",
            width,
            size,
            True,
        ):
            raise InputError(
                f"An image segment of {path} ({header}) is not plain rows of {width} "
                f"{record.pixel_type} pixels; decode it, and give the pixels to gp.sidd.builder."
            )
        runs.append((segment["Data"].get_offset(), header["NROWS"]))
    shape = (sum(rows for _, rows in runs), width, kind.samples)
    return RawRows(path, shape, dtype, tuple(runs))


def _losses(nitf: Any, image: Any, record: SiddRecord) -> Iterator[Finding]:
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
