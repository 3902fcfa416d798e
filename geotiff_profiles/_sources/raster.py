"""`Raster`: a source's pixels together with its facts, whatever it came from.

Conversion and repair change a raster step by step, and note each change on it for the report.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyproj import CRS

from .._conformance.image import Image
from .._conformance.report import Finding, input_warning
from .._errors import InputError, RefusedInput
from .._fixes import NOTHING_LOST, Fix
from .._geo.grid import Grid
from .._geo.placement import Placement
from .._geo.vertical import Heights, VerticalCrs
from .._marking.marking import Marking
from .._options import BANDS, NAME_THE_DATUM, SOURCE_CRS, VERTICAL_CRS
from .._pixels.source import Array, PixelSource
from .._pixels.views import flip
from .._types import Alpha
from .doubts import Doubt
from .facts import SourceFacts


@dataclass(frozen=True, eq=False)
class Raster:
    name: str
    pixels: PixelSource
    """Its voids are the masks of its windows, band by band, and nothing else."""
    crs: CRS
    grid: Grid
    placement: Placement | None = None
    """Where its pixels really lie, if a sensor model says so. `grid` is then an approximation."""
    nodata: float | None = None
    """What to store voids as. It finds none: the windows are masked already."""
    void_values: tuple[float, ...] = ()
    """The values that the source, or the caller, calls voids. Each band may have its own."""
    suspect_values: frozenset[float] = frozenset()
    """What may be voids that a VRT does not declare: its members' nodata, or zeros in its gaps."""
    colour: bool = False
    """Whether it is 8-bit RGB, in which a pixel is void only if all three bands are."""
    has_mask: bool = False
    """Whether the file gets a transparency mask even beside a nodata."""
    colours: Array | None = None
    """(n, 4): red, green and blue in 16 bits, and opacity in 8."""
    alpha: Alpha | None = None
    bits: int | None = None
    """Of a sample, where its type has more."""
    white_is_zero: bool = False
    vertical: VerticalCrs | None = None
    scales: tuple[float, ...] = (1.0,)
    offsets: tuple[float, ...] = (0.0,)
    unit: str = ""
    unit_given: bool = False
    """By the caller, so that it overrules any vertical CRS's."""
    height_doubt: Doubt | None = None
    """Why its scale or its voids may be wrong, which bars it from being taken as heights."""
    doubts: tuple[Doubt, ...] = ()
    """The other doubts about it that the caller has not settled."""
    datums: tuple[tuple[str, VerticalCrs | None], ...] = ()
    """Each vertical CRS behind it, in metres, or the lack of one, with a file that has it."""
    maybe_a_picture: bool = False
    """Whether the caller gave a CRS that leaves out the source's vertical one."""
    heights: Heights | None = None
    """What the values mean, once they are known to be heights."""
    items: Mapping[str, str] = field(default_factory=dict)
    """GDAL's metadata."""
    tiff: Image | None = None
    """Our own reading of a TIFF source, which sees what GDAL hides."""
    sidecar: bytes | None = None
    files: tuple[str, ...] = ()
    files_decide: bool = False
    """Whether the same `files` must give the same pixels."""
    lossy: bool = False
    lossy_collar: float | None = None
    """The nodata of a member with lossy compression, if it is a VRT that joins several."""
    bands_in_file: tuple[tuple[int, ...], int] | None = None
    """Which of its file's bands it holds, from 1, and how many that has."""
    markings: tuple[Marking, ...] = ()
    """Those of every real file behind it."""
    dismissed_texts: tuple[str, ...] = ()
    """The doubtful lines that the caller says are no markings."""
    lineage: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    """The names of the rasters that it is made from, for the lineage of the ISO record."""
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def from_facts(cls, facts: SourceFacts, pixels: PixelSource, picked: Sequence[int]) -> "Raster":
        """`pixels` holds the `picked` bands, counted from 1. Raises unless the source is placed."""
        if facts.grid is None:
            facts.require("position")
            has_points = facts.has_control_points
            raise no_georeference_error(
                facts.name, "a position and a pixel size", has_points=has_points
            )
        if facts.crs is None:
            facts.require("crs")
            raise no_crs_error(facts.name)
        bands = [facts.bands[number - 1] for number in picked]
        scalings = [band.scaling for band in bands]
        zeros_in_gaps = {0} if facts.leaves_gaps and bands[0].nodata is None else set()
        return cls(
            facts.name,
            pixels,
            facts.crs,
            facts.grid,
            suspect_values=bands[0].hidden_nodata | zeros_in_gaps,
            vertical=scalings[0].vertical,
            scales=tuple(scaling.scale for scaling in scalings),
            offsets=tuple(scaling.offset for scaling in scalings),
            unit=" ".join(dict.fromkeys(scaling.unit for scaling in scalings)).strip(),
            unit_given=scalings[0].unit_given,
            height_doubt=scalings[0].doubt,
            doubts=facts.doubts,
            datums=bands[0].datums,
            items=facts.items,
            tiff=facts.tiff,
            sidecar=facts.sidecar_record,
            files=facts.files,
            files_decide=facts.all_on_disk,
            bits=facts.bits,
            lossy=facts.lossy,
            lossy_collar=facts.lossy_collar,
            bands_in_file=(tuple(picked), len(facts.bands)),
            markings=facts.markings,
            dismissed_texts=facts.dismissed_texts,
            notes=facts.notes,
        )

    @property
    def may_be_heights(self) -> bool:
        is_a_picture = self.colours is not None or self.placement is not None
        return self.pixels.bands == 1 and not is_a_picture and self.pixels.dtype != bool

    def with_warning(self, rule: str, message: str, fix: str, **changes: Any) -> "Raster":
        """Applies `changes`, and tells the user of them under the rule id convert.<rule>."""
        warning = input_warning(f"convert.{rule}", message, fix)
        return replace(self, findings=(*self.findings, warning), **changes)


def not_heights_error(raster: Raster) -> RefusedInput:
    """Why a raster cannot be taken as heights."""
    pixels = raster.pixels
    if raster.may_be_heights:
        return RefusedInput(
            f"{raster.name} does not say what its heights are measured from, and that is never "
            "guessed; if it holds heights, " + NAME_THE_DATUM + "."
        )
    kind = "palette" if raster.colours is not None else f"{pixels.bands}-band {pixels.dtype}"
    return RefusedInput(
        Fix(
            f"{raster.name} is a {kind} image, not one band of heights; convert it as imagery, "
            "under 'dgiwg108' or 'nato' and without ",
            VERTICAL_CRS.spelt("vertical_crs"),
            ", or pick one band, as in ",
            BANDS(1),
            ".",
        )
    )


def no_georeference_error(name: str, lacking: str, *, has_points: bool = False) -> InputError:
    if has_points:
        return InputError(
            f"{name} is placed only by control points or a sensor model, not on a grid; "
            "rectify it first, for example with gdalwarp."
        )
    return InputError(f"{name} has no georeference: it lacks {lacking}; give it one first.")


def no_crs_error(name: str) -> InputError:
    return InputError(
        f"{name} has no georeference: it lacks a CRS; say which it is in, as in "
        + SOURCE_CRS("EPSG:32631")
        + "."
    )


def flip_to_north_up(raster: Raster) -> Raster:
    """Reverses rows that run north, and columns that run west."""
    grid, pixels = raster.grid, raster.pixels
    rows, cols = grid.y_per_row > 0, grid.x_per_col < 0
    if grid.rotated or raster.placement or not (rows or cols):
        return raster
    grid = grid.starting_at(pixels.height * rows, pixels.width * cols)
    return raster.with_warning(
        "flipped",
        f"The source's {'rows run north' if rows else 'columns run west'}, so it was flipped",
        NOTHING_LOST,
        grid=replace(grid, x_per_col=abs(grid.x_per_col), y_per_row=-abs(grid.y_per_row)),
        pixels=flip(pixels, rows, cols),
    )
