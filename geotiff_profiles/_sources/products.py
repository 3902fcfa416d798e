"""Sources that only their own standard can open, such as a SAR product with its XML."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from .._types import DescribedSource
from .gdal_pixels import DatasetPool
from .overrides import SourceOverrides
from .raster import Raster

HeightsReader = Callable[[Any], Raster]
"""Reads any source as floating-point metres above the WGS 84 ellipsoid."""


class ProductSource(DescribedSource, ABC):
    @abstractmethod
    def open(
        self, overrides: SourceOverrides, pool: DatasetPool, read_heights: HeightsReader
    ) -> Raster:
        """Reads its facts, with what the caller says of it. No pixel of the image is read."""
