"""Makes a builder from a SIDD NITF.

sarkit reads the headers. The XML goes through our own loader, and the pixels are read straight from
the file while the GeoTIFF is written.
"""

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
from .._fixes import python_only
from .._pixels.source import RawRows
from .._xml import documents as xml
from ._build import builder
from ._markings import require_banner_covers_nitf
from ._options import Regrid
from ._record import PIXEL_TYPES, PixelOrigin, SiddRecord, read_sidd

_BUILDER = python_only("gp.sidd.builder")
_LAYOUT_FIELDS = ("IC", "IMODE", "NBPR", "NROWS", "NCOLS")


def from_nitf(
    path: str | os.PathLike[str],
    *,
    banner: str | None = None,
    pixel_origin: PixelOrigin = "corner",
    regrid: bool | Regrid = False,
) -> GeoTiffBuilder:
    """Makes a builder for every product image of a SIDD NITF. Needs the [sar] extra.

    Each image comes with its colour table and all the SICDs.

    Parameters
    ----------
    path : str or PathLike
        An uncompressed SIDD NITF.
    banner : str, optional
        The whole security marking of each image. It is needed when the ISM attributes are not all
        understood, or when the NITF's headers have caveats that the XML lacks.
    pixel_origin : "corner" or "center"
        Where on a pixel the XML's whole rows and columns lie.
    regrid : bool or Regrid
        Resamples each planar, cylindrical or chipped image onto the geographic grid.

    Returns
    -------
    GeoTiffBuilder
        A builder for the SIDD profile, ready to write.

    Raises
    ------
    InputError
        If the file is not an uncompressed SIDD NITF, or the banner does not cover its marking.
    """
    sarkit = import_extra("sarkit.sidd", "sar")
    source = check_path(path, "The NITF").absolute()
    try:
        with source.open("rb") as file:
            _require_nitf(source, file.read(4))
            file.seek(0)
            reader = sarkit.NitfReader(file)
            segments = sarkit.product_image_segment_mapping(reader.jbp)
            documents = _read_documents(file, reader.jbp)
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
        require_banner_covers_nitf([part.security for part in parts], record.ism, banner)
        image_segments = [reader.jbp["ImageSegments"][number] for number in numbers]
        product = builder(
            _locate_pixels(source, record, image_segments),
            document,
            sicd=documents["SICD"],
            palette=image.lookup_table if record.pixel_type == "RGB8LU" else None,
            banner=banner,
            pixel_origin=pixel_origin,
            regrid=regrid,
        )
        builders.append(with_warnings(product, *_warn_of_losses(nitf, image, record)))
    return functools.reduce(GeoTiffBuilder.append, builders)


def _require_nitf(path: Path, start: bytes) -> None:
    """Refuses a file whose first four bytes are not those of a NITF."""
    if start[:2] in (b"II", b"MM"):
        raise InputError(
            f"{path} is a TIFF, not a SIDD NITF; give the NITF that it was made from, or its "
            "pixels and XML to " + _BUILDER + "."
        )
    if start not in (b"NITF", b"NSIF"):
        raise InputError(f"{path} starts with {start!r}, so it is not a SIDD NITF; give one.")


def _read_documents(file: Any, jbp: Any) -> dict[str, list[bytes]]:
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


def _locate_pixels(path: Path, record: SiddRecord, segments: list[Any]) -> RawRows:
    """Finds the rows of one product image in its NITF segments, without reading them."""
    if record.pixel_type is None or record.shape is None:
        raise InputError(f"In the SIDD XML of {path}, {record.faults[0]}; mend the XML.")
    pixel_type = PIXEL_TYPES[record.pixel_type]
    dtype = np.dtype(pixel_type.dtype).newbyteorder(">")
    width = segments[0]["subheader"]["NCOLS"].value if record.chipped else record.shape[1]
    runs = []
    for segment in segments:
        fields = segment["subheader"].items()
        header = {name: field.value for name, field in fields if name in _LAYOUT_FIELDS}
        size = header["NROWS"] * width * pixel_type.samples * dtype.itemsize
        in_rows = header["NBPR"] == 1 and (pixel_type.samples == 1 or header["IMODE"] == "P")
        uncompressed = header["IC"] == "NC" and segment["Data"].size == size
        if not (uncompressed and in_rows and header["NCOLS"] == width):
            raise InputError(
                f"An image segment of {path} ({header}) is not plain rows of {width} "
                f"{record.pixel_type} pixels; decode it, and give the pixels to " + _BUILDER + "."
            )
        runs.append((segment["Data"].get_offset(), header["NROWS"]))
    shape = (sum(rows for _, rows in runs), width, pixel_type.samples)
    return RawRows(path, shape, dtype, tuple(runs))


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
