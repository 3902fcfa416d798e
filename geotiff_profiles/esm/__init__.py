"""The GML coverage that goes with an ESM elevation product."""

from ._delivery import coverage_gml, multipart, with_gml

__all__ = ["coverage_gml", "multipart", "with_gml"]
