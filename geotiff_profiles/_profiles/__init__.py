"""One module a standard, readable beside the standard's own tables."""

from .dgiwg108 import DGIWG108
from .esm import ESM
from .irs import IRS
from .nato import NATO
from .sidd import SIDD

__all__ = ["DGIWG108", "ESM", "IRS", "NATO", "SIDD"]
