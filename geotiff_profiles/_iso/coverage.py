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
    """The facts about one georeferenced image that its metadata must agree with."""

    height: int
    width: int
    bands: int
    dtype: np.dtype[Any]
    grid: Grid
    crs: EpsgCrs
    vertical: VerticalCrs | None
    z_scale: float
    """With `z_offset`, it turns a stored value into metres."""
    z_offset: float
    nodata: float | None
    has_opacity: bool
    """Whether one of the bands is alpha."""
    geotiff_version: str
    compression: str | None
    rsid: str | None
    """The identifier of the file, which its record must cite."""
    copyright: str | None
    collected: datetime | None
    software: str | None
    specification: str | None

    @property
    def data_bands(self) -> int:
        """The number of bands, without any alpha band."""
        return self.bands - self.has_opacity

    @property
    def bits(self) -> int:
        return 1 if self.dtype == bool else self.dtype.itemsize * 8

    @property
    def box(self) -> Box:
        """The bounds in the CRS: around the posts of a point grid, or else its outer edges."""
        return self.grid.box(self.height, self.width, centres=self.grid.posts)

    @property
    def extent(self) -> Box | None:
        """The bounds in degrees of longitude and latitude, if they can be found."""
        return self.crs.extent(self.box)

    def is_nodata(self, value: float) -> bool:
        """Whether `value`, in another document's spelling, is stored as the file's nodata is."""
        if self.nodata is None:
            return False
        stored_nodata, stored = (
            stored_value(number, self.dtype) for number in (self.nodata, value)
        )
        if stored_nodata is None or stored is None:
            return value == self.nodata
        # Single precision is often printed to six digits.
        near = self.dtype.kind == "f" and math.isclose(stored_nodata, stored, rel_tol=2e-6)
        return near or repr(stored_nodata) == repr(stored)

    def metres(self, stored: float) -> float:
        """Convert a stored value to a height in metres."""
        return stored * self.z_scale + self.z_offset

    def position(self, x: float, y: float) -> str:
        """Spell a position for GML, in the CRS's own axis order: latitude first in EPSG:4326."""
        return " ".join(map(decimal, (y, x) if self.crs.north_first else (x, y)))
