"""Reads a SIDD GeoTIFF back, with every one of its XML documents.

An image of 64 MiB or more is memory-mapped, except on Windows, which cannot replace a mapped file.
So the pixels may always be written over their own file.
"""

import os
from dataclasses import dataclass

import numpy as np

from .._conformance.image import Image
from .._pixels.source import Array
from .._sources.files import FileInput, OpenFile, SourceFile, open_tiff
from .._tiff.tags import Compression, Tag
from ._images import find_tiff_images

# A memory map holds its file open for as long as the caller keeps the pixels. Windows cannot
# replace such a file, so the pixels could not be written back over it.
_CAN_REPLACE_MAPPED_FILES = os.name != "nt"
_WORTH_MAPPING = 2**26  # bytes


@dataclass(frozen=True, eq=False)
class Product:
    """One product image, as `read` returns it."""

    pixels: Array
    """(rows, cols) or (rows, cols, 3); a read-only memory map if it is large, except on Windows."""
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
    origin = SourceFile(path)
    with open_tiff(origin) as file:
        ifds = file.images()
        fault = next(iter(file.under_test.tiff.damage), None) or file.placement_fault(ifds)
        if fault:
            raise file.unreadable(fault)
        return [
            Product(_pixels(file, ifd), one.sidd_xml, one.sicd_xmls, one.palette, one.banner)
            for ifd, one in zip(ifds, find_tiff_images(origin), strict=True)
        ]


def _pixels(file: OpenFile, image: Image) -> Array:
    """Maps a large image into memory if its strips adjoin in a file on disk, or else reads it."""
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
    may_map = _CAN_REPLACE_MAPPED_FILES and layout.raw_bytes >= _WORTH_MAPPING
    if may_map and file.under_test.path is not None and (np.diff(offsets) == sizes[:-1]).all():
        return np.memmap(file.under_test.path, dtype, "r", int(offsets[0]), shape)
    data, position = np.empty(layout.raw_bytes, np.uint8), 0
    for offset, size in zip(offsets.tolist(), sizes.tolist(), strict=True):
        for start in range(0, size, 2**24):
            run = file.reader.read(offset + start, min(2**24, size - start))
            data[position : position + len(run)] = np.frombuffer(run, np.uint8)
            position += len(run)
    return data.view(dtype).reshape(shape)
