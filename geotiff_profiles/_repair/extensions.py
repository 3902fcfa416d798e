"""What a profile may add to repair."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .._builder import GeoTiffBuilder
    from .._sources.tiff import TiffSource


@dataclass(frozen=True)
class OwnRepair:
    """The profile's tags are made from a header of its own, which its files hold."""

    rebuilt: Callable[["TiffSource"], Iterable["GeoTiffBuilder"]]
    """Builders of one image from that header, one for each way to read it, the likeliest first."""
