"""How `repair` derives a SIDD GeoTIFF's tags again, from the XML that it holds."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, get_args

from .._builder import GeoTiffBuilder
from .._errors import RefusedInput
from .._marking.fields import split_sidd_description
from .._tiff.ifd import embedded_documents
from ._build import builder
from ._options import BUILDER
from ._record import PixelOrigin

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
