"""How `repair` derives a SIDD GeoTIFF's tags again, from the XML that it holds."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, get_args

from .._builder import GeoTiffBuilder
from .._errors import RefusedInput
from .._marking.fields import banner_and_abstract
from .._tiff.ifd import embedded_documents
from ._build import builder
from ._record import PixelOrigin

if TYPE_CHECKING:
    from .._sources.tiff import TiffSource


def rebuild(found: "TiffSource") -> Iterator[GeoTiffBuilder]:
    documents = embedded_documents(found.image.tags)
    if not documents:
        raise RefusedInput(
            f"{found.name} has no SIDD XML in tag 50909, and a SIDD's tags are made from that; "
            "write it with gp.sidd.builder(pixels, sidd_xml)."
        )
    own = banner_and_abstract(found.image.description)
    palette = None if found.colours is None else found.colours[:, :3]
    banners = dict.fromkeys((own[0] if own else None, None))
    for banner, origin in itertools.product(banners, get_args(PixelOrigin)):
        yield builder(
            found.pixels,
            documents[0],
            sicd=documents[1:],
            palette=palette,
            banner=banner,
            pixel_origin=origin,
        )
