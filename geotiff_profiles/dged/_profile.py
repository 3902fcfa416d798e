"""The profile for DGED tiles: ESM, with the rules of `_rules.py` and a tiling of its own."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from .._conformance.image import Image
from .._conformance.report import Finding
from .._fixes import Option
from ..esm._profile import ESM, EsmStandard, geotiff_version
from . import _rules as rules

if TYPE_CHECKING:
    from argparse import Namespace

    from .._builder import GeoTiffBuilder
    from .._series.positions import SeriesLayout


def _notes(image: Image) -> Iterator[str]:
    yield from ESM._notes(image)
    yield from rules.notes(image)


class DgedStandard(EsmStandard):
    """Makes the convert command write tiles, and compares the tiles of a folder."""

    has_own_tiling = True

    def check_folder(self, files: Mapping[str, Path]) -> Iterable[Finding]:
        from ._shared_posts import check_shared_posts

        return check_shared_posts(files)

    def options(self) -> Sequence[Option]:
        from ._options import OPTIONS

        return (*super().options(), *OPTIONS)

    def lay_out_tiles(self, builder: "GeoTiffBuilder", arguments: "Namespace") -> "SeriesLayout":
        from ._tiling import lay_out_tiles, request_from_flags

        return lay_out_tiles(builder, request_from_flags(arguments))


DGED = replace(
    ESM,
    name="dged",
    title="ESM on the DGED grid",
    rules=(
        *(rules.geotiff_version if rule is geotiff_version else rule for rule in ESM.rules),
        *rules.RULES,
    ),
    # Under 1.0, GDAL does not see that the heights are on EGM2008.
    _conventions=replace(ESM._conventions, elevation_version="1.1"),
    _notes=_notes,
    _standard=DgedStandard(),
)
