"""Sources whose value at any place is known, and reading a product back through GDAL."""

import io
from typing import NamedTuple

import numpy as np
import pyproj
import rasterio
from affine import Affine
from support import as_bytes, ids, source_raster, tolerating_warnings

import geotiff_profiles as gp

X, Y = 500_000, 5_400_000


class Product(NamedTuple):
    values: np.ma.MaskedArray
    """(bands, rows, cols), scaled."""
    transform: Affine
    crs: rasterio.CRS
    bounds: tuple
    told: set
    data: bytes

    def positions(self, crs=None):
        x, y = centres(self.transform, self.values.shape[1:])
        return (x, y) if crs is None else moved(self.crs, crs, x, y)


def product(source, profile="dgiwg108", **options):
    builder = gp.from_raster(source, profile, **options)
    with tolerating_warnings():
        data = as_bytes(builder)
    with rasterio.Env(GTIFF_REPORT_COMPD_CS=True), rasterio.open(io.BytesIO(data)) as file:
        values = file.read(masked=True)
        if (file.scales[0], file.offsets[0]) != (1, 0):
            values = values * file.scales[0] + file.offsets[0]
        told = ids(builder.check().warnings)
        return Product(values, file.transform, file.crs, tuple(file.bounds), told, data)


def at(x=X, y=Y, size=30):
    return Affine(size, 0, x, 0, -size, y)


def centres(transform, shape):
    rows, cols = np.mgrid[: shape[0], : shape[1]] + 0.5
    return transform * (cols, rows)


def moved(source, target, x, y):
    crss = (pyproj.CRS.from_user_input(crs).to_2d() for crs in (source, target))
    return pyproj.Transformer.from_crs(*crss, always_xy=True).transform(x, y)


def plane(x, y):
    """In UTM zone 31N."""
    return 300 + 0.11 * (x - X) + 0.07 * (y - Y)


def sloping(path, transform, shape=(40, 50), crs=32631, **options):
    heights = plane(*moved(crs, 32631, *centres(transform, shape))).astype("f4")
    return source_raster(path, heights, crs=crs, transform=transform, **options)


def flat(path, value, transform=None, shape=(20, 30), dtype="uint8", **options):
    return source_raster(path, np.full(shape, value, dtype), transform=transform or at(), **options)


def noise(shape=(40, 50), dtype="uint8", seed=0):
    return np.random.default_rng(seed).integers(1, 250, shape).astype(dtype)
