"""What a profile may add to a series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .._geo.grid import Box
from .._iso.coverage import Coverage
from .._xml.documents import Document


@dataclass(frozen=True)
class CollectionFile:
    """A document about the whole series, made from one file's coverage and each file's box."""

    name: str
    make: Callable[[Coverage, Sequence[tuple[str, Box]]], Document]
