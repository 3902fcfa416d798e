"""What a profile may add to conversion, in Python and on the command line."""

from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from .._builder import GeoTiffBuilder
    from .._conformance.report import Report
    from .._sources.raster import Raster
    from .._writing.plan import Plan

Flags = Mapping[str, Mapping[str, Any]]
"""Each flag, with its options for argparse."""
Store = Callable[["GeoTiffBuilder"], "GeoTiffBuilder"]
"""Applies the command's storage flags."""


@dataclass(frozen=True)
class ConversionStep:
    """Changes or refuses a raster, once the meaning of its values is known.

    It sees each member of a mosaic, before any resampling.
    """

    apply: Callable[["Raster"], "Raster"]
    needs_heights: bool = False
    """Whether every source is taken as heights, and refused if it cannot be."""


@dataclass(frozen=True)
class RasterFlags:
    """Flags that `convert` takes under this profile, beside those for any raster."""

    flags: Flags
    apply: Callable[["GeoTiffBuilder", Namespace], "GeoTiffBuilder"]


class PlannedFolder(NamedTuple):
    """Approved files that are written together, and the files that they are read from."""

    folder: Path
    plans: Sequence["Plan"]
    report: "Report"
    sources: Sequence[Path]


@dataclass(frozen=True)
class OwnInput:
    """The profile's files are made from a header of their own, which a plain raster lacks."""

    function: str
    """What to call instead of `from_raster`."""
    read: Callable[[Namespace, Store], "GeoTiffBuilder | PlannedFolder"]
    """How `convert` reads its input."""
    flags: Flags = field(default_factory=dict)
    raster_flags: frozenset[str] = frozenset()
    """Those of the flags for any raster that it takes too, by their names in the namespace."""
