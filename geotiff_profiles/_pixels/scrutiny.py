"""What only the pixels of a converted source can show, gathered while they are written."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Suspect(NamedTuple):
    """A value among the significant heights of a source, which usually stands for a void."""

    source: str
    value: float
    declared: tuple[float, ...]
    """The values that the source does call voids."""
    voided: bool = False
    """Whether it can be no height, and so was taken as a void."""


@dataclass(frozen=True, eq=False)
class Scrutiny:
    """`suspects` is shared with the code that reads the source, on any thread."""

    knows_its_voids: bool
    """If so, a significant pixel that equals the file's nodata is a clash, and not a void."""
    values_kept: bool
    """Whether the values reach the writer as the source holds them: not scaled or resampled."""
    lowest_is_void: bool = False
    """Whether the most negative integer stands for voids, unless the caller gives a nodata."""
    called_void: float | None = None
    """The caller's nodata, where it was applied before the file got another."""
    suspects: set[Suspect] = field(default_factory=set)
