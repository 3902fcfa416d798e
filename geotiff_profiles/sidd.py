"""SIDD Volume 3 GeoTIFF, for SAR product generators."""

from ._products.sidd_build import builder
from ._products.sidd_nitf import from_nitf
from ._products.sidd_read import Product, read

__all__ = ["Product", "builder", "from_nitf", "read"]
