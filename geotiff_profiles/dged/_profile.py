"""The DGED grid, as a narrowing of ESM."""

from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .._builder import GeoTiffBuilder
from .._conformance.image import Image
from .._conformance.report import Finding
from .._fixes import Option
from ..esm._profile import ESM, EsmStandard
from . import _rules as rules
from ._edges import check_shared_posts
from ._options import OPTIONS

if TYPE_CHECKING:
    from .._series.positions import SeriesLayout


def _notes(image: Image) -> Iterator[str]:
    yield from ESM._notes(image)
    yield from rules.notes(image)


class DgedStandard(EsmStandard):
    has_own_tiling = True

    def check_folder(self, files: Mapping[str, Path]) -> Iterable[Finding]:
        return check_shared_posts(files)

    def options(self) -> Sequence[Option]:
        return (*super().options(), *OPTIONS)

    def lay_out_tiles(self, builder: GeoTiffBuilder, arguments: Namespace) -> "SeriesLayout":
        from ._command import lay_out_tiles

        return lay_out_tiles(builder, arguments)


DGED = replace(
    ESM,
    name="dged",
    title="ESM on the DGED grid",
    rules=ESM.rules + rules.RULES,
    _notes=_notes,
    _standard=DgedStandard(),
)
