"""A doubt: a fact about a source that could be read in more than one way, or not at all.

What happens to a doubt that the caller has not settled depends on the route:

- `read` raises when the attribute is used.
- `repair` refuses, since it would destroy the evidence.
- `from_raster` refuses if the doubt is `grave`. Otherwise GDAL's reading is likely to be right, and
  it takes that, with a warning.
"""

from dataclasses import dataclass
from typing import Literal

from .._conformance.report import Finding, input_warning
from .._errors import InputError
from .._fixes import Fix
from .._options import FROM_RASTER, SOURCE_CRS, SOURCE_NODATA, SOURCE_UNIT, VERTICAL_CRS

Fact = Literal["position", "crs", "vertical", "nodata", "mask", "scale", "sidecar", "extra"]
"""A "sidecar" that cannot be read bears on every fact. An "extra" bears on none that is known."""

_OPENINGS: dict[Fact, str] = {
    "position": "The position of {} is in doubt: ",
    "crs": "The CRS of {} is not known for certain: ",
    "vertical": "The vertical CRS of {} is not known for certain: ",
    "nodata": "The nodata of {} is in doubt: ",
    "mask": "The voids of {} would become heights, since ",
    "scale": "The scale of the heights of {} is not known, since ",
    "sidecar": "What the files beside {} say of it is not known: ",
    "extra": "Something about {} is not understood: ",
}
_ASK_THE_PRODUCER = "ask its producer to correct it"
_OR_CONVERT = Fix(", or take GDAL's reading with ", FROM_RASTER)
_USUAL_FIXES: dict[Fact, str] = {
    "position": _ASK_THE_PRODUCER,
    "crs": Fix("ask its producer, or state it, as in ", SOURCE_CRS("EPSG:32631")),
    "vertical": Fix(
        "ask its producer, or state it with ", VERTICAL_CRS, " or a compound ", SOURCE_CRS
    ),
    "nodata": Fix(
        "say which value marks its voids with ", SOURCE_NODATA, ", or ", SOURCE_NODATA("none")
    ),
    "mask": "open it with masked=True",
    "scale": Fix(
        "say what a value of 1 is, as in ",
        SOURCE_UNIT("m"),
        " or ",
        SOURCE_UNIT.spelt("unit={}")("cm"),
        ". That takes the place of any scale and offset, so add an offset first if they need one",
    ),
    "sidecar": "correct that file, or remove it",
    "extra": "remove that if it is not needed",
}


@dataclass(frozen=True)
class Doubt:
    fact: Fact
    readings: str
    """What the source says, and why that is not enough, as a clause."""
    fix: str = ""
    """How to settle it, if not in the usual way for its fact."""
    grave: bool = False
    """Whether no reading is likely to be right, so that a conversion must stop too."""

    def describe(self, source_name: str) -> str:
        return _OPENINGS[self.fact].format(source_name) + self.readings

    def error(self, source_name: str) -> InputError:
        fix = self.fix or _USUAL_FIXES[self.fact]
        if self.fact in ("position", "extra") and not self.grave:
            fix += _OR_CONVERT
        return InputError(Fix(self.describe(source_name), "; ", fix, "."))

    def warning(self, rule: str, source_name: str) -> Finding:
        return input_warning(rule, self.describe(source_name), self.fix or _USUAL_FIXES[self.fact])
