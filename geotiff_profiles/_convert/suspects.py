"""Keeps voids that a source does not declare from becoming heights unnoticed."""

from dataclasses import dataclass, replace

import numpy as np

from .._pixels.nodata import as_stored, number_text
from .._pixels.samples import HIGHEST_GROUND
from .._pixels.scrutiny import Suspect
from .._pixels.source import Array
from .._pixels.views import mapped, with_voids
from .._pixels.void_values import undeclared_voids
from .raster import NOTHING_LOST, Raster
from .voids import voided

_USUAL_VOIDS = (-9999, -32767, -32768)


def watched(raster: Raster, suspects: set[Suspect]) -> Raster:
    """Heights that note in `suspects` each usual value of a void that is read as significant."""
    assert raster.heights is not None
    scaling = raster.heights.z_scale, raster.heights.z_offset
    gaps = [0] if raster.leaves_gaps and not (raster.declared or raster.has_mask) else []
    raster = _with_members_voids(raster)
    pixels = raster.pixels
    values = [*_USUAL_VOIDS, *raster.hidden_nodata, *gaps]
    held = tuple(value for value in values if as_stored(value, pixels.dtype) is not None)
    if not held:
        return raster
    watch = _Watch(Suspect(raster.name, 0, raster.declared), held, raster.nodata, scaling, suspects)
    return replace(raster, pixels=mapped(watch, pixels))


def _with_members_voids(raster: Raster) -> Raster:
    """A member's nodata that a VRT does not declare is still no height."""
    dtype = raster.pixels.dtype
    values = sorted(
        value
        for value in raster.hidden_nodata
        if abs(value) >= HIGHEST_GROUND and as_stored(value, dtype) is not None
    )
    if not values:
        return raster
    return raster.changed(
        "nodata",
        f"The members' nodata {', '.join(map(number_text, values))} is void, although the VRT "
        "does not say so",
        NOTHING_LOST,
        pixels=voided(raster.pixels, values),
        nodata=values[0] if raster.nodata is None else raster.nodata,
        declared=(*raster.declared, *values),
    )


@dataclass(frozen=True, eq=False)
class _Watch:
    kind: Suspect
    values: tuple[float, ...]
    nodata: float | None
    scaling: tuple[float, float]
    found: set[Suspect]

    def __call__(self, block: Array) -> Array:
        heights, void = np.ma.getdata(block), np.ma.getmask(block)
        odd = heights <= max(self.values)
        if heights.dtype.kind == "f":
            odd |= heights > -min(_USUAL_VOIDS)
        if void is not np.ma.nomask:
            odd &= ~void
        seen = heights[odd] if odd.any() else np.empty(0, heights.dtype)
        if (absurd := undeclared_voids(seen, self.nodata, self.scaling)) is not None:
            self.found.add(self.kind._replace(value=seen[absurd][0].item(), voided=True))
            odd[odd] = absurd
            block, seen = with_voids(block, odd), seen[~absurd]
        self.found.update(self.kind._replace(value=v) for v in self.values if (seen == v).any())
        return block if heights.dtype.kind == "u" else np.ma.asanyarray(block)
