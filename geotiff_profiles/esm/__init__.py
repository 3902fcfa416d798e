"""ESM elevation products, and the GML coverage that goes with them.

ESM narrows DGIWG-108 to one band of signed heights. `_profile.py` holds its tables and rules. A
product may have a GML document that describes the GeoTIFF: `_gmlcov.py` makes one from the file's
`Coverage`, and `_gml_check.py` compares anyone's with that same `Coverage`. Neither reads tags
itself. `_delivery.py` holds the public calls.

This package is imported to validate a file, so its modules import the writer only in the functions
that need it.
"""

from ._delivery import coverage_gml, multipart, with_gml

__all__ = ["coverage_gml", "multipart", "with_gml"]
