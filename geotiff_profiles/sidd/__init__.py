"""SIDD Volume 3 GeoTIFF, for SAR product generators."""

from ._build import builder
from ._nitf import from_nitf
from ._read import Product, read

__all__ = ["Product", "builder", "from_nitf", "read"]
