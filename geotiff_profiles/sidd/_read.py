"""Reads a SIDD GeoTIFF back, with every one of its XML documents."""

from dataclasses import dataclass

import numpy as np

from .._conformance.image import Image
from .._marking.fields import split_sidd_description
from .._pixels.source import Array
from .._sources.files import FileInput, OpenFile, open_tiff
from .._tiff.ifd import MAX_DOCUMENTS, embedded_documents
from .._tiff.tags import Compression, Tag
from .._xml import documents as xml
from ._record import require_kind


@dataclass(frozen=True, eq=False)
class Product:
    """One product image, as `read` returns it."""

    pixels: Array
    """(rows, cols) or (rows, cols, 3); read-only and memory-mapped where possible."""
    sidd_xml: bytes
    sicd_xmls: list[bytes]
    palette: Array | None
    """The colour table, of shape (256, 3); uint8 unless the colours need 16 bits."""
    banner: str | None = None
    """The security banner. It may say more than the XML, so pass it on as `banner=`."""


def read(path: FileInput) -> list[Product]:
    """Reads every product image of a SIDD GeoTIFF, with its XML.

    The file is not validated; `gp.validate(path, "sidd")` does that.

    Parameters
    ----------
    path : path, bytes or file object
        The SIDD GeoTIFF.

    Returns
    -------
    list of Product
        One for each image, in the file's order.
    """
    with open_tiff(path) as file:
        images = file.images()
        fault = next(iter(file.under_test.tiff.damage), None) or file.placement_fault(images)
        if fault:
            raise file.unreadable(fault)
        return [_product(file, image) for image in images]


def _product(file: OpenFile, image: Image) -> Product:
    documents = embedded_documents(image.tags)
    if not 0 < len(documents) <= MAX_DOCUMENTS:
        raise file.unreadable(f"IFD {image.index + 1} has no usable SIDD XML in tag 50909")
    what = f"The XML in IFD {image.index + 1}"
    require_kind(xml.load_with_root(documents[0], what)[1], "SIDD", what)
    banner, _ = split_sidd_description(image.description) or (None, None)
    return Product(_pixels(file, image), documents[0], documents[1:], _palette(image), banner)


def _pixels(file: OpenFile, image: Image) -> Array:
    """Maps the pixels into memory if their strips adjoin in a file on disk, or else reads them."""
    layout = image.layout
    assert layout is not None
    plain = image.compression is Compression.NONE and not (layout.tiled or layout.planar)
    if not plain or image.type_name not in ("uint8", "uint16") or image.samples not in (1, 3):
        raise file.unreadable(
            f"IFD {image.index + 1} is not uncompressed strips of one of SIDD's pixel types"
        )
    dtype = np.dtype(image.type_name).newbyteorder(file.under_test.tiff.byte_order)
    shape = (image.height, image.width, 3) if image.samples == 3 else (image.height, image.width)
    offsets, sizes = image.tags.array(Tag.STRIP_OFFSETS), layout.raw_sizes()
    if file.under_test.path is not None and (np.diff(offsets) == sizes[:-1]).all():
        return np.memmap(file.under_test.path, dtype, "r", int(offsets[0]), shape)
    data, position = np.empty(layout.raw_bytes, np.uint8), 0
    for offset, size in zip(offsets.tolist(), sizes.tolist(), strict=True):
        for start in range(0, size, 2**24):
            run = file.reader.read(offset + start, min(2**24, size - start))
            data[position : position + len(run)] = np.frombuffer(run, np.uint8)
            position += len(run)
    return data.view(dtype).reshape(shape)


def _palette(image: Image) -> Array | None:
    """The ColorMap as 256 colours, of 8 bits each if that loses nothing."""
    table = image.tags.array(Tag.COLOR_MAP)
    if table.size != 768:
        return None
    colours = table.reshape(3, 256).T
    if colours.max() <= 255:  # from a writer that does not scale them
        return colours.astype(np.uint8)
    return colours.astype(np.uint16) if (colours % 257).any() else (colours // 257).astype(np.uint8)
