"""A source raster, whatever it came from, and the changes made to it so far."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pyproj import CRS

from .._conformance.image import Image
from .._conformance.report import Finding
from .._errors import InputError, RefusedInput
from .._geo.grid import Grid
from .._geo.vertical import Vertical
from .._marking.marking import Marking
from .._pixels.source import Array, Source
from .._writing.spec import Alpha, Heights, input_warning


@dataclass(frozen=True, eq=False)
class Raster:
    name: str
    pixels: Source
    """Its voids are the masks of its windows, band by band, and nothing else."""
    crs: CRS
    grid: Grid
    valid: Source | None = None
    nodata: float | None = None
    """What to store voids as. It finds none: the windows are masked already."""
    rival_nodata: tuple[float, ...] = ()
    """The values of bands or members that do not agree on one, until one is chosen."""
    has_mask: bool = False
    """Whether the file gets a transparency mask even beside a nodata."""
    colours: Array | None = None
    """(n, 4): red, green and blue in 16 bits, and opacity in 8."""
    alpha: Alpha | None = None
    bits: int | None = None
    """Of a sample, where its type has more."""
    white_is_zero: bool = False
    vertical: Vertical | None = None
    scales: tuple[float, ...] = (1.0,)
    offsets: tuple[float, ...] = (0.0,)
    unit: str = ""
    heights: Heights | None = None
    """What the values mean, once they are known to be heights."""
    items: Mapping[str, str] = field(default_factory=dict)
    """GDAL's metadata."""
    tiff: Image | None = None
    """Our own reading of a TIFF source, which sees what GDAL hides."""
    sidecar: bytes | None = None
    files: tuple[str, ...] = ()
    markings: tuple[Marking, ...] = ()
    """Those of every real file behind it."""
    lineage: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    """These two are as in `Record`."""
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def may_be_heights(self) -> bool:
        return self.pixels.bands == 1 and self.colours is None and self.pixels.dtype != bool

    def changed(self, rule: str, message: str, fix: str, **changes: Any) -> "Raster":
        """With a change that the user is told of."""
        told = input_warning(f"convert.{rule}", message, fix)
        return replace(self, findings=(*self.findings, told), **changes)


NOTHING_LOST = "none is needed, since nothing is lost"


def not_heights(raster: Raster) -> RefusedInput:
    """Why a raster cannot be taken as heights."""
    pixels = raster.pixels
    if raster.may_be_heights:
        return RefusedInput(
            f"{raster.name} does not say what its heights are measured from, and that is never "
            "guessed; if it holds heights, give it, as in vertical_crs='EGM96'."
        )
    kind = "palette" if raster.colours is not None else f"{pixels.bands}-band {pixels.dtype}"
    return RefusedInput(
        f"{raster.name} is a {kind} image, not one band of heights; convert it as imagery, "
        "under 'dgiwg108' or 'nato'."
    )


def not_placed(name: str, lacking: str, *, has_points: bool = False) -> InputError:
    if has_points:
        return InputError(
            f"{name} is placed only by control points or a sensor model, not on a grid; "
            "rectify it first, for example with gdalwarp."
        )
    return InputError(f"{name} has no georeference: it lacks {lacking}; give it one first.")
