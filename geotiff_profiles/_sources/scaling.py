"""What a band's stored values mean: their scale, offset, unit and vertical CRS."""

import math
from dataclasses import dataclass

from .._errors import InputError
from .._fixes import Fix
from .._geo.units import metres_in
from .._geo.vertical import VerticalCrs
from .._options import SOURCE_UNIT
from .doubts import Doubt

_NO_UNIT = {"", "unknown", "unspecified", "none"}
_ANY_FOOT = 1e-4  # "ft" is written for each country's foot, so the CRS says which
_GIVE_THE_UNIT = Fix("name the one that they are in after any scale, as in ", SOURCE_UNIT("m"), ".")


@dataclass(frozen=True)
class Scaling:
    """value = stored × `scale` + `offset`, in `unit`, or else in the unit of `vertical`."""

    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    vertical: VerticalCrs | None = None
    doubt: Doubt | None = None
    """Why these may not be the whole truth, which bars the values from being taken as heights."""
    unit_given: bool = False
    """Whether `unit` is the caller's, so that it overrules that of `vertical`."""

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def names_a_unit(self) -> bool:
        return self.unit.strip().lower() not in _NO_UNIT

    def metres_per_unit(self, name: str) -> float:
        """Heights that name no unit are in that of their vertical CRS, and else in metres."""
        of_crs = self.vertical.metres if self.vertical and not self.unit_given else 1.0
        of_band = metres_in(self.unit) if self.names_a_unit else of_crs
        if of_band is None:
            unit = repr(self.unit) if self.names_a_unit else "that of their vertical CRS"
            raise InputError(
                f"The heights of {name} are in {unit}, which is not a known unit of length; "
                + _GIVE_THE_UNIT
            )
        if of_crs is None or of_crs == 1:
            return of_band
        if not math.isclose(of_band, of_crs, rel_tol=_ANY_FOOT):
            raise InputError(
                f"The heights of {name} are in {self.unit!r}, but their vertical CRS is in units "
                f"of {of_crs:g} m; " + _GIVE_THE_UNIT
            )
        return of_crs

    def in_metres(self, name: str) -> tuple[float, float]:
        """The scale and offset that give metres. Raises `InputError` unless they are known."""
        if self.doubt:
            raise self.doubt.error(name)
        if not (0 < self.scale < math.inf and math.isfinite(self.offset)):
            raise InputError(
                f"{name} has the scale {self.scale} and the offset {self.offset}; apply them first."
            )
        length = self.metres_per_unit(name)
        return self.scale * length, self.offset * length


def unknown_scale(reason: str) -> Doubt:
    """The doubt about values that were changed on their way here, in a way that is not known."""
    return Doubt("scale", reason, grave=True)
