"""Which heights are really void values that nobody declared.

The builder, conversion, repair, reading and validation all judge by this one table, in metres:

- A usual void value that comes to more than 12,000 m from an EPSG datum is *impossible*.
- One that could be a true height or depth is a *suspect*, if it stands apart from all other values.
- Any other height beyond 12,000 m suggests that the unit is wrong.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .nodata import equal_to, integer_range, stored_value
from .source import Array

VOID_VALUES = (-999_999, -99_999, -32_768, -32_767, -9_999, 32_767)
"""So are NaN, the most negative integer of a type, and floats of ±1e30 and beyond."""
FARTHEST_GROUND = 12_000  # metres
HIGHEST_GROUND = 9000  # metres; a nodata smaller than this could also be meant as a height
_NO_HEIGHT = 1e30  # producers round the most negative float in many ways, and some use its opposite
_NEAR = 0.1  # of a void value; another height this near shows that the ground goes there


class SuspectValue(NamedTuple):
    """A value among the valid heights of a source, which usually stands for a void."""

    source: str
    value: float
    declared: tuple[float, ...]
    """The values that the source does call voids."""
    voided: bool = False
    """Whether it can be no height, and so was taken as a void."""
    of_terrain: bool = False
    """Whether its source only places an image, to which a nodata from the caller may apply."""


@dataclass(eq=False)
class HeightSurvey:
    """What has been seen among heights so far. Any thread may add to it."""

    seen: set[SuspectValue] = field(default_factory=set)
    approached: set[SuspectValue] = field(default_factory=set)
    """The void values that other heights of the same source come near."""
    too_far: dict[str, float] = field(default_factory=dict)
    """By source, one height in metres that no ground has."""

    @property
    def suspects(self) -> list[SuspectValue]:
        return sorted(self.seen - self.approached)


@dataclass(frozen=True, eq=False)
class HeightCheck:
    """Looks for undeclared voids among stored values, where metres = value × scale + offset."""

    scale: float = 1.0
    offset: float = 0.0
    on_earth: bool = True
    """Whether the datum is EPSG's. The limit of 12,000 m may not hold for any other."""
    nodata: float | None = None
    survey: HeightSurvey | None = None
    """Where to record what is doubtful, if anywhere."""
    source: SuspectValue = SuspectValue("", 0, ())  # noqa: RUF009
    """Describes the source. Each suspect is a copy with its own value."""

    def find_impossible(self, samples: Array, void: Any = None) -> Array | None:
        """Where `samples` can only be voids, or None if nowhere. Known `void`s are left out."""
        if not samples.size or samples.dtype.kind == "b":
            return None
        unusual = self._find_unusual(samples)
        if unusual is None:
            return None
        if void is not None and void is not np.ma.nomask:
            unusual &= ~void
        if self.nodata is not None:
            unusual &= ~equal_to(samples, self.nodata)
        if not unusual.any():
            return None
        values = samples[unusual]
        impossible = self._are_impossible(values)
        if self.survey is not None and not impossible.all():
            self._record(values[~impossible], self.survey)
        if not impossible.any():
            return None
        unusual[unusual] = impossible
        return unusual

    def _find_unusual(self, samples: Array) -> Array | None:
        """Where values lie outside the range that needs no look. Most windows have none."""
        low = max(value for value in VOID_VALUES if value < 0) * (1 - _NEAR)
        high = max(VOID_VALUES) * (1 - _NEAR)
        ends = sorted((side * FARTHEST_GROUND - self.offset) / self.scale for side in (-1, 1))
        low, high = max(low, ends[0]), min(high, ends[1])
        if low <= float(samples.min()) and float(samples.max()) <= high:
            return None
        if samples.dtype.kind != "f":  # whole limits keep the comparison in the samples' type
            least, most = integer_range(samples.dtype)
            low, high = (int(min(max(end, least), most)) for end in (low, high))
        unusual: Array = ~((low <= samples) & (samples <= high))
        return unusual

    def _are_impossible(self, values: Array) -> Array:
        impossible = np.zeros(values.shape, bool)
        if values.dtype.kind == "f":
            impossible = ~(np.abs(values) < min(_NO_HEIGHT, float(np.finfo(values.dtype).max)))
        elif values.dtype.kind == "i" and values.itemsize > 1:
            lowest = integer_range(values.dtype)[0]
            # In fine steps it is a real height, once voids are declared to be something else.
            if self.nodata is None or self._is_too_far(lowest):
                impossible = values == lowest
        for value in filter(self._is_too_far, VOID_VALUES) if self.on_earth else ():
            impossible |= equal_to(values, value)
        return impossible

    def _is_too_far(self, value: float) -> bool:
        return abs(value * self.scale + self.offset) > FARTHEST_GROUND

    def _record(self, values: Array, survey: HeightSurvey) -> None:
        usual = [value for value in VOID_VALUES if stored_value(value, values.dtype) is not None]
        for value in usual:
            if (found := values == value).any():
                survey.seen.add(self.source._replace(value=value))
                values = values[~found]
        if not values.size:
            return
        low, high = float(values.min()), float(values.max())
        for value in usual:
            reach, suspect = abs(value) * _NEAR, self.source._replace(value=value)
            in_range = low - reach <= value <= high + reach and suspect not in survey.approached
            if in_range and (np.abs(values.astype("f8") - value) <= reach).any():
                survey.approached.add(suspect)
        for end in filter(self._is_too_far, (low, high)) if self.on_earth else ():
            survey.too_far.setdefault(self.source.source, end * self.scale + self.offset)


def find_stray_nan(samples: Array, nodata: float | None) -> Array | None:
    """Where data other than heights holds NaN that is not its nodata, or None if nowhere."""
    if samples.dtype.kind != "f" or (nodata is not None and math.isnan(nodata)):
        return None
    stray: Array = np.isnan(samples)
    return stray if stray.any() else None
