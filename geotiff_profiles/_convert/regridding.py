"""Puts any builder's pixels on an exact grid, for a series whose files lie where a standard says.

A `Regridder` is made once for a spec and a CRS. It then gives a spec for each grid that it is asked
for, such as a DGED tile.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from pyproj import CRS

from .._errors import InputError
from .._geo.crs import parse_horizontal_crs
from .._geo.footprint import split_at_antimeridian
from .._geo.grid import Box, Grid
from .._geo.keys import USER_DEFINED
from .._geo.transformation import longitude_range
from .._pixels.nodata import equal_to
from .._pixels.samples import impossible_height_error, valid_pixels
from .._pixels.source import Array, DerivedSource, PixelSource, Window
from .._pixels.views import AllValid, with_voids
from .._pixels.void_heights import HeightCheck
from .._types import Resampling
from .._warp.kernels import working_type
from .._warp.lattice import Lattice
from .._warp.layers import Member, layers_of
from .._warp.painters import Painter
from .._warp.scene import Composition, Warp, WarpedPixels, WarpHistory
from .._writing.plan import plan_sample_conversion
from .._writing.spec import Georeference, Spec
from .datum_shifts import describe_shifts
from .target_grid import check_resampling, describe_warp, require_a_fitting_method


class Regridder:
    """Resamples a spec's pixels onto grids in one CRS.

    If `from_raster` has already resampled them, the original members are read instead, so that
    nothing is resampled twice. Values keep their unit. They keep their type too, unless they are
    to be `unrounded` floats.
    """

    def __init__(
        self, spec: Spec, crs: CRS, resampling: str | None = None, *, unrounded: bool = False
    ) -> None:
        source_crs, grid = _require_place(spec)
        pixels, mask = spec.pixels, spec.voids.mask
        if mask is not None and isinstance(mask, AllValid):
            mask = None
        self._resampling = check_resampling(resampling)
        # Where the members are read instead, this carries the spec's own mask and extent.
        self._valid_area: Warp | None = None
        history = _usable_history(spec)
        if history is None:
            masked = _MaskedPixels(pixels, mask, _void_value(spec), _plan_height_check(spec))
            classes = spec.samples.palette is not None or pixels.dtype == bool
            composition = _single_composition(
                masked, source_crs, grid, spec.samples.heights is not None
            )
            composition = replace(composition, classes=classes)
        else:
            composition = history.composition
            spec = _drop_remarks(spec, history.remarks)
            self._resampling = self._resampling or history.resampling
            if mask is not None or history.cropped:
                valid = mask or AllValid(pixels.height, pixels.width)
                valid_area = _single_composition(
                    _MaskedPixels(valid, valid), source_crs, grid, composition.heights
                )
                self._valid_area = Warp(valid_area, crs)
        require_a_fitting_method("the image", composition, self._resampling)
        self._spec, self._warp = spec, Warp(composition, crs)
        self._dtype = working_type(pixels.dtype) if unrounded else pixels.dtype
        heights = spec.samples.heights
        rounded_later = spec.samples.value_range or (heights and heights.store_as is not None)
        self._nodata = None if unrounded or rounded_later else spec.voids.nodata
        self._painter_cache: dict[tuple[Warp, Lattice], tuple[list[Painter], list[Resampling]]] = {}

    @functools.cached_property
    def footprints(self) -> list[Box]:
        """Boxes around the members' outer edges. None of them crosses the antimeridian."""
        return self._boxes(posts=False)

    @functools.cached_property
    def post_boxes(self) -> list[Box]:
        """Boxes around the members' first and last posts, also split at the antimeridian."""
        return self._boxes(posts=True)

    @property
    def source_pixel_sizes(self) -> list[tuple[float, float]]:
        """The width and height of a pixel of each grid among the members, in the new CRS."""
        return [layer.pixel_size for layer in self._warp.layers]

    def _boxes(self, *, posts: bool) -> list[Box]:
        boxes = _member_boxes(self._warp, posts)
        if self._valid_area is None:
            return boxes
        return [
            Box(*map(max, box[:2], limit[:2]), *map(min, box[2:], limit[2:]))
            for limit in _member_boxes(self._valid_area, posts)
            for box in boxes
            if box.meets(limit)
        ]

    def on(self, grid: Grid, height: int, width: int) -> Spec:
        """The spec on this grid. It holds only those parts of the members that the grid touches."""
        lattice, window = Lattice.from_grid(grid, height, width)
        painters, methods = self._plan_painters(self._warp, lattice, self._resampling)
        whole = Window(0, 0, height, width)
        pixels = WarpedPixels(
            self._warp.composition,
            painters,
            window,
            self._dtype,
            nodata=self._nodata,
            methods=methods,
        ).part(whole)
        if self._valid_area is not None:
            painters = self._plan_painters(self._valid_area, lattice, "nearest")[0]
            valid = WarpedPixels(
                self._valid_area.composition,
                painters,
                window,
                np.dtype(bool),
                nodata=None,
                methods=methods,
            )
            pixels = _MaskedPixels(pixels, valid.part(whole))
        spec = self._spec.with_pixels(pixels, None)
        steps = describe_warp(self._warp, grid, methods)
        notes, findings = describe_shifts(self._warp, grid)
        crs = parse_horizontal_crs(self._warp.crs)
        void_check = spec.samples.void_check
        if void_check is not None and methods:
            void_check = replace(void_check, values_kept=False)
        return replace(
            spec,
            samples=replace(spec.samples, void_check=void_check),
            place=Georeference(replace(crs, vertical=spec.vertical), grid),
            record=replace(spec.record, lineage=(*spec.record.lineage, *steps)),
            findings=(*spec.findings, *findings),
            notes=(*spec.notes, *steps, *notes),
        )

    def _plan_painters(
        self, warp: Warp, lattice: Lattice, resampling: Resampling | None
    ) -> tuple[list[Painter], list[Resampling]]:
        if (warp, lattice) not in self._painter_cache:
            self._painter_cache[warp, lattice] = warp.plan_painters(lattice, resampling, exact=True)
        return self._painter_cache[warp, lattice]


class _MaskedPixels(DerivedSource):
    """Pixels whose mask holds every kind of void that a spec can have.

    If `check` is given, they are heights, and are searched for undeclared voids before blending
    can hide those. `corner` is where they start in the whole raster, for messages.
    """

    def __init__(
        self,
        pixels: PixelSource,
        valid: PixelSource | None,
        nodata: float | None = None,
        check: HeightCheck | None = None,
        corner: tuple[int, int] = (0, 0),
    ) -> None:
        super().__init__(pixels)
        self.valid, self.nodata, self.check, self.corner = valid, nodata, check, corner
        self.masked = True
        self.reads_on_workers = all(
            source.reads_on_workers or source.numpy_array() is not None
            for source in filter(None, (pixels, valid))
        )

    def part(self, window: Window) -> PixelSource:
        valid = None if self.valid is None else self.valid.part(window)
        corner = window.moved(*self.corner)[:2]
        return _MaskedPixels(self.inner.part(window), valid, self.nodata, self.check, corner)

    def read(self, window: Window) -> Array:
        block = _read_synchronously(self.inner, window).astype(self.dtype, copy=False)
        values = np.ma.getdata(block)
        if self.dtype.kind == "f":
            block = with_voids(block, np.isnan(values))
        if self.nodata is not None:
            block = with_voids(block, equal_to(values, self.nodata))
        if self.valid is not None:
            block = with_voids(
                block, ~valid_pixels(_read_synchronously(self.valid, window))[:, :, None]
            )
        if self.check is None:
            return block
        impossible = self.check.find_impossible(values, np.ma.getmask(block))
        if impossible is not None:
            place = window.moved(*self.corner)
            raise impossible_height_error(values, impossible, place, self.nodata)
        return block


def _read_synchronously(source: PixelSource, window: Window) -> Array:
    """Reads in this thread: a window is small, and this may be a task of the caller's cluster."""
    return source.with_dask_scheduler("synchronous").read(window)


def _require_place(spec: Spec) -> tuple[CRS, Grid]:
    """The spec's CRS and grid. Raises if its pixels cannot be resampled."""
    crs, grid = spec.place.crs, spec.place.grid
    if crs is None or grid is None:
        raise InputError("The pixels have no place to be resampled from; call .georeference(...).")
    if spec.pixels.streamed:
        raise InputError("Streamed pixels cannot be resampled; give them as an array.")
    if crs.code != USER_DEFINED:
        return CRS(crs.code), grid
    if crs.wkt is None:
        raise InputError(
            f"The CRS {crs.name!r} is not known; give .georeference(...) an EPSG code."
        )
    return CRS(crs.wkt), grid


def _void_value(spec: Spec) -> float | None:
    """The value that marks voids among the pixels, beside their mask and NaN."""
    void_check, nodata = spec.samples.void_check, spec.voids.nodata
    known = spec.pixels.masks_every_void or (void_check is not None and void_check.knows_its_voids)
    return None if known or nodata is None or math.isnan(nodata) else nodata


def _plan_height_check(spec: Spec) -> HeightCheck | None:
    """For heights that nothing has yet searched for undeclared voids."""
    if spec.samples.void_check is not None:  # conversion has its own search
        return None
    conversion = plan_sample_conversion(spec)
    return conversion.given_heights or conversion.stored_heights


def _usable_history(spec: Spec) -> WarpHistory | None:
    """How the pixels were warped, unless the builder has since changed their place or voids."""
    if not isinstance(spec.pixels, WarpedPixels) or spec.pixels.history is None:
        return None
    history = spec.pixels.history
    crs, warped_crs = spec.place.crs, parse_horizontal_crs(history.crs)
    same_crs = crs is not None and (crs.code, crs.name) == (warped_crs.code, warped_crs.name)
    if same_crs and spec.place.grid == history.grid and _void_value(spec) is None:
        return history
    return None


def _drop_remarks(spec: Spec, remarks: tuple[object, ...]) -> Spec:
    """Removes the lineage, findings and notes of a warp that is being replaced."""
    lineage = tuple(step for step in spec.record.lineage if step not in remarks)
    return replace(
        spec,
        record=replace(spec.record, lineage=lineage),
        findings=tuple(finding for finding in spec.findings if finding not in remarks),
        notes=tuple(note for note in spec.notes if note not in remarks),
    )


def _single_composition(pixels: PixelSource, crs: CRS, grid: Grid, heights: bool) -> Composition:
    """A composition with these pixels as its only member."""
    member = Member("The image", pixels, crs, grid, tuple(range(pixels.bands)))
    return Composition([layers_of([member])], heights, classes=False)


def _member_boxes(warp: Warp, posts: bool) -> list[Box]:
    """The members' footprints. One that has none is given the CRS's whole area of use."""
    boxes = []
    for projected in warp.layers:
        for name, footprint in projected.footprints(posts=posts):
            box = footprint or projected.area
            if box is None:
                raise InputError(f"Some of {name} has no place in {warp.crs.name}; choose another.")
            boxes += split_at_antimeridian(box, longitude_range(warp.crs))
    return boxes
