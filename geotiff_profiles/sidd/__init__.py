"""SIDD Volume 3 GeoTIFF, for SAR product generators."""

from ._build import builder
from ._nitf import from_nitf
from ._read import Product, read
from ._regrid.options import Regrid

__all__ = ["Product", "Regrid", "builder", "from_nitf", "read"]
