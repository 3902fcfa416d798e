"""ISRO IRS GeoTIFF products, with their Fast Format header."""

from ._metadata.fast_header import FastHeader, Point, Scene
from ._products.irs_crs import crs
from ._products.irs_write import builder, write_product

__all__ = ["FastHeader", "Point", "Scene", "builder", "crs", "write_product"]
