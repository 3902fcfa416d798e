"""How `repair` derives an IRS GeoTIFF's tags again, from the header that it holds."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._builder import GeoTiffBuilder
from .._errors import InputError, RefusedInput
from .._tiff.tags import Tag
from ._header_layout import SIZE
from ._write import builder

if TYPE_CHECKING:
    from .._sources.tiff import TiffSource


def rebuild(found: "TiffSource") -> Iterator[GeoTiffBuilder]:
    try:
        yield builder(found.pixels, found.image.tags.data(Tag.IMAGE_DESCRIPTION)[:SIZE])
    except InputError as error:
        raise RefusedInput(
            f"An IRS file's tags are made from the Fast Format header in its ImageDescription, and "
            f"{found.name} has no sound one. {error}"
        ) from error
