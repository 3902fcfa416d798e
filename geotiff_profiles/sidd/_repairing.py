"""Derives a SIDD GeoTIFF's tags again from the XML that it holds, for a repair or a conversion."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, get_args

from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.image import Image
from .._errors import RefusedInput
from .._fixes import NOTHING_LOST
from .._geo.grid import Grid
from .._marking.fields import split_sidd_description
from .._tiff.ifd import embedded_documents
from .._xml import documents as xml
from ._build import builder
from ._options import BUILDER
from ._record import PixelOrigin, read_sidd
from ._rules import record_of, same_grid

if TYPE_CHECKING:
    from .._sources.raster import Raster
    from .._sources.tiff import TiffSource


def rebuild(source: "TiffSource") -> Iterator[GeoTiffBuilder]:
    """Yields a builder for each banner and pixel origin that the file may mean, likeliest first."""
    documents = embedded_documents(source.image.tags)
    if not documents:
        raise RefusedInput(
            f"{source.name} has no SIDD XML in tag 50909, and a SIDD's tags are made from that; "
            "write it with " + BUILDER + "."
        )
    # Any other disagreement with the XML stays in the source's facts, and `repair` refuses it.
    if grid := correct_scale_of_six(source.facts.grid, source.image):
        source.facts = replace(source.facts, grid=grid)
    description = split_sidd_description(source.image.description)
    palette = None if source.colours is None else source.colours[:, :3]
    banners = dict.fromkeys((description[0] if description else None, None))
    for banner, origin in itertools.product(banners, get_args(PixelOrigin)):
        rebuilt = builder(
            source.pixels,
            documents[0],
            sicd=documents[1:],
            palette=palette,
            banner=banner,
            pixel_origin=origin,
        )
        # The file's tags decide the origin, so the warning that the corners fit another is moot.
        yield with_spec(rebuilt, replace(specs_of(rebuilt)[0], findings=()))


def correct_scale_of_six(stated: Grid | None, image: Image) -> Grid | None:
    """The true grid, if the `stated` one has the known fault of six-library's. Otherwise None.

    six divides the distance from the first pixel to the last by n, and not by n - 1.
    """
    documents = embedded_documents(image.tags)
    if stated is None or not documents or min(image.height, image.width) < 2:
        return None
    in_xml = read_sidd(xml.load_with_root(documents[0], "The SIDD XML")[1]).grid("corner")
    corrected = replace(
        stated,
        x_per_col=stated.x_per_col * image.width / (image.width - 1),
        y_per_row=stated.y_per_row * image.height / (image.height - 1),
    )
    return corrected if in_xml is not None and same_grid(corrected, in_xml, image) else None


def with_true_scale(raster: "Raster") -> "Raster":
    """Corrects the grid of a source that is one of six-library's GeoTIFFs."""
    image = raster.tiff
    if image is None or image.grid is None or record_of(image) is None:
        return raster
    is_as_tagged = raster.grid.agrees_with(image.grid, image.height, image.width)
    if not is_as_tagged or (grid := correct_scale_of_six(image.grid, image)) is None:
        return raster
    message = (
        "The pixel scale is (n - 1)/n of the true one, as six-library writes it, so that of the "
        "SIDD XML was used"
    )
    grid = grid.anchored(posts=raster.grid.posts)
    return raster.with_warning("doubt", message, NOTHING_LOST, grid=grid)
