"""ISRO IRS GeoTIFF products, with their Fast Format header."""

from ._crs import crs
from ._header import FastHeader, Point, Scene
from ._write import builder, write_product

__all__ = ["FastHeader", "Point", "Scene", "builder", "crs", "write_product"]
