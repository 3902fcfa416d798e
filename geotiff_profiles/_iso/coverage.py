"""What a file's tags say of it, in the terms that its ISO record and its GML need."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from .._geo.epsg import EpsgCrs
from .._geo.grid import Box, Grid
from .._geo.vertical import VerticalCrs
from .._pixels.nodata import stored_value
from .._xml.nodes import decimal


@dataclass(frozen=True)
class Coverage:
    height: int
    width: int
    bands: int
    dtype: np.dtype[Any]
    grid: Grid
    crs: EpsgCrs
    vertical: VerticalCrs | None
    z_scale: float
    z_offset: float
    nodata: float | None
    has_opacity: bool
    geotiff_version: str
    compression: str | None
    rsid: str | None
    copyright: str | None
    collected: datetime | None
    software: str | None
    specification: str | None

    @property
    def data_bands(self) -> int:
        return self.bands - self.has_opacity

    @property
    def bits(self) -> int:
        return 1 if self.dtype == bool else self.dtype.itemsize * 8

    @property
    def box(self) -> Box:
        """Around the posts of a point grid; around the outer edges of any other."""
        return self.grid.box(self.height, self.width, centres=self.grid.posts)

    @property
    def extent(self) -> Box | None:
        return self.crs.extent(self.box)

    def is_nodata(self, value: float) -> bool:
        """Whether `value`, in another document's spelling, is stored as the file's nodata is."""
        if self.nodata is None:
            return False
        own, other = (stored_value(number, self.dtype) for number in (self.nodata, value))
        if own is None or other is None:
            return value == self.nodata
        # Single precision is often printed to six digits.
        near = self.dtype.kind == "f" and math.isclose(own, other, rel_tol=2e-6)
        return near or repr(own) == repr(other)

    def metres(self, stored: float) -> float:
        return stored * self.z_scale + self.z_offset

    def position(self, x: float, y: float) -> str:
        """For GML, which follows the CRS's own axis order: latitude first in EPSG:4326."""
        return " ".join(map(decimal, (y, x) if self.crs.north_first else (x, y)))
