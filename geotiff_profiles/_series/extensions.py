"""What a profile may add to a series, and to the validation of a folder."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .._builder import GeoTiffBuilder
    from .._conformance.rule import Problem
    from .._convert.extensions import Flags
    from .._geo.grid import Box
    from .._iso.coverage import Coverage
    from .._xml.documents import Document
    from .run import SeriesWriter


@dataclass(frozen=True)
class CollectionFile:
    """A document about the whole series, made from one file's coverage and each file's box."""

    name: str
    make: Callable[["Coverage", Sequence[tuple[str, "Box"]]], "Document"]


@dataclass(frozen=True)
class OwnSeries:
    """The profile has a tiling of its own, into which `convert` cuts any raster."""

    flags: "Flags"
    run: Callable[["GeoTiffBuilder", Namespace], "SeriesWriter"]


@dataclass(frozen=True)
class FolderRule:
    """A requirement on the files of a folder together. `check` gets their paths by name."""

    id: str
    clause: str
    check: Callable[[Mapping[str, Path]], Iterable["Problem"]]
