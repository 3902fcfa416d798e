"""The DGED grid, as a narrowing of ESM."""

from collections.abc import Iterator
from dataclasses import replace

from .._conformance.image import Image
from ..esm._profile import ESM
from . import _rules as rules
from ._command import TILES
from ._edges import SHARED_POSTS


def _notes(image: Image) -> Iterator[str]:
    yield from ESM._notes(image)
    yield from rules.notes(image)


DGED = replace(
    ESM,
    name="dged",
    title="ESM on the DGED grid",
    rules=ESM.rules + rules.RULES,
    _notes=_notes,
    _extensions=(*ESM._extensions, TILES, SHARED_POSTS),
)
