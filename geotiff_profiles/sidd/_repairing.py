"""How `repair` derives a SIDD GeoTIFF's tags again, from the XML that it holds."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, get_args

from .._builder import GeoTiffBuilder
from .._errors import RefusedInput
from .._marking.fields import split_sidd_description
from .._tiff.ifd import embedded_documents
from .._xml import documents as xml
from ._build import builder
from ._options import BUILDER
from ._record import PixelOrigin, read_sidd
from ._rules import same_grid

if TYPE_CHECKING:
    from .._sources.tiff import TiffSource


def rebuild(source: "TiffSource") -> Iterator[GeoTiffBuilder]:
    """Yields a builder for each banner and pixel origin that the file may mean, likeliest first."""
    documents = embedded_documents(source.image.tags)
    if not documents:
        raise RefusedInput(
            f"{source.name} has no SIDD XML in tag 50909, and a SIDD's tags are made from that; "
            "write it with " + BUILDER + "."
        )
    _correct_scale_of_six(source, documents[0])
    description = split_sidd_description(source.image.description)
    palette = None if source.colours is None else source.colours[:, :3]
    banners = dict.fromkeys((description[0] if description else None, None))
    for banner, origin in itertools.product(banners, get_args(PixelOrigin)):
        yield builder(
            source.pixels,
            documents[0],
            sicd=documents[1:],
            palette=palette,
            banner=banner,
            pixel_origin=origin,
        )


def _correct_scale_of_six(source: "TiffSource", sidd_xml: bytes) -> None:
    """Gives the source its true grid, if its pixel scale has the known fault of six-library's.

    six divides the distance from the first pixel to the last by n, and not by n - 1. Any other
    disagreement with the XML stays in the source's facts, and `repair` refuses it.
    """
    stated, image = source.facts.grid, source.image
    in_xml = read_sidd(xml.load_with_root(sidd_xml, "The SIDD XML")[1]).grid("corner")
    if stated is None or in_xml is None or min(image.height, image.width) < 2:
        return
    corrected = replace(
        stated,
        x_per_col=stated.x_per_col * image.width / (image.width - 1),
        y_per_row=stated.y_per_row * image.height / (image.height - 1),
    )
    if same_grid(corrected, in_xml, image):
        source.facts = replace(source.facts, grid=corrected)
