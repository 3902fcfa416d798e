"""What the caller may choose about regridding."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from ..._arguments import check_choice, check_finite, check_pair, check_positive
from ..._errors import InputError
from .._record import SiddRecord

Resampling = Literal["nearest", "bilinear", "cubic", "average"]
_HEIGHTS = (-12_000, 12_000)


@dataclass(frozen=True)
class Regrid:
    """How `regrid=` resamples a product onto the geographic grid.

    `spacing` is in arc-seconds: one number, or (between rows, between columns). By default pixels
    are square on the ground, and as fine as the product's finest.
    `height` is that of the scene, in metres above the WGS 84 ellipsoid; by default that of the
    XML's reference point.
    `resampling` is "nearest", "bilinear", "cubic" or "average". The default is "bilinear", but
    lookup-table indices take only "nearest".
    """

    spacing: float | tuple[float, float] | None = None
    height: float | None = None
    resampling: Resampling | None = None

    def __post_init__(self) -> None:
        if self.spacing is not None:
            both = tuple(
                check_positive("spacing", v)
                for v in check_pair("spacing", self.spacing, or_one=True)
            )
            object.__setattr__(self, "spacing", both if np.iterable(self.spacing) else both[0])
        low, high = _HEIGHTS
        if self.height is not None and not low <= check_finite("height", self.height) <= high:
            raise InputError(
                f"height is {self.height!r}, which is no place on the Earth; give metres above "
                f"the ellipsoid, from {low} to {high}."
            )
        if self.resampling is not None:
            check_choice("resampling", self.resampling, get_args(Resampling))


def changes(options: Regrid, record: SiddRecord) -> bool:
    """A whole product on the geographic grid stays as it is, unless it is asked to move."""
    asked = options.spacing is not None or options.height is not None
    return asked or record.chipped or record.other_grid is not None


def regrid_of(given: object) -> Regrid | None:
    if isinstance(given, bool | np.bool_):
        return Regrid() if given else None
    if not isinstance(given, Regrid):
        raise InputError(f"regrid is {given!r}; give True, False or gp.sidd.Regrid(...).")
    return given
