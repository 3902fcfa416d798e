"""Elevation tiles on the DGED grid."""

from ._write import write_tiles

__all__ = ["write_tiles"]
