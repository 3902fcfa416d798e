"""What a band's stored values mean: their scale, offset, unit and vertical CRS."""

import math
from dataclasses import dataclass, replace

from .._errors import InputError
from .._geo.keys import METRE, Key
from .._geo.units import metres_in, metres_in_code
from .._geo.vertical import VerticalCrs, vertical_in_keys
from .._tiff.ifd import Ifd

_NO_UNIT = {"", "unknown", "unspecified", "none"}
_ANY_FOOT = 1e-4  # "ft" is written for each country's foot, so the CRS says which
_GIVE_THE_UNIT = "name the one that they are in after any scale, as in gp.source(..., unit='m')"


@dataclass(frozen=True)
class Scaling:
    """value = stored × `scale` + `offset`, in `unit`, or else in the unit of `vertical`."""

    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    vertical: VerticalCrs | None = None
    doubt: str = ""
    """Why these may not be the whole truth, which bars the values from being taken as heights."""

    @property
    def scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def with_keys(self, keys: Ifd, z_scale: float, z_offset: float) -> "Scaling":
        """What GDAL's metadata says, with what a TIFF's GeoKeys and model tags add to it."""
        scaled_by_tags = z_scale not in (0, 1) and not self.scaled
        if Key.VERTICAL_CS_TYPE not in keys and Key.VERTICAL_UNITS not in keys:
            doubt = f"it has the Z scale {z_scale:g}, but no vertical keys"
            return replace(self, doubt=doubt) if scaled_by_tags else self
        found = replace(self, vertical=vertical_in_keys(keys) or self.vertical)
        if not self.scaled:
            found = replace(found, scale=z_scale or 1.0, offset=z_offset)
        code = keys.integer(Key.VERTICAL_UNITS)
        # GDAL reports the metre of an EPSG code, even where the unit's own key says feet.
        if code and (not self.unit or (self.unit == "metre" and code != METRE)):
            length = metres_in_code(code)
            unit = "m" if code == METRE else f"{length!r} m" if length else f"GeoKey value {code}"
            found = replace(found, unit=unit)
        return found

    def metres_per_unit(self, name: str) -> float:
        """Heights that name no unit are in that of their vertical CRS, and else in metres."""
        of_crs = self.vertical.metres if self.vertical else 1.0
        unnamed = self.unit.strip().lower() in _NO_UNIT
        own = of_crs if unnamed else metres_in(self.unit)
        if own is None:
            unit = "that of their vertical CRS" if unnamed else repr(self.unit)
            raise InputError(
                f"The heights of {name} are in {unit}, which is not a known unit of length; "
                f"{_GIVE_THE_UNIT}."
            )
        if of_crs is None or of_crs == 1:
            return own
        if not math.isclose(own, of_crs, rel_tol=_ANY_FOOT):
            raise InputError(
                f"The heights of {name} are in {self.unit!r}, but their vertical CRS is in units "
                f"of {of_crs:g} m; {_GIVE_THE_UNIT}."
            )
        return of_crs

    def in_metres(self, name: str) -> tuple[float, float]:
        """The scale and offset that give metres. Raises `InputError` unless they are known."""
        if self.doubt:
            raise InputError(
                f"The scale of the heights of {name} is not known, since {self.doubt}; say what "
                "a value of 1 is, as in gp.source(..., unit='m') or unit='cm'. That takes the "
                "place of any scale and offset, so add an offset first if they need one."
            )
        if not (0 < self.scale < math.inf and math.isfinite(self.offset)):
            raise InputError(
                f"{name} has the scale {self.scale} and the offset {self.offset}; apply them first."
            )
        length = self.metres_per_unit(name)
        return self.scale * length, self.offset * length
