"""What a profile may add to a file's part of the page."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from .._conformance.image import Image
from .._conformance.report import Report

StyledRows = Iterable[tuple[str, Sequence[str]]]
"""Each row's style, and its cells."""


@dataclass(frozen=True)
class ReportTables:
    head: tuple[str, ...]
    fill: Callable[[Image, Report], Mapping[str, StyledRows]]
    """Each table's rows, by its title."""
    legend: str
