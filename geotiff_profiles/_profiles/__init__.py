"""One module a standard, readable beside the standard's own tables."""

from .dgiwg108 import DGIWG108
from .nato import NATO

__all__ = ["DGIWG108", "NATO"]
