"""Any builder's pixels on an exact grid, for a series whose files lie where a standard says."""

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
from .._pixels.nodata import equal_to, number_text, undeclared_voids
from .._pixels.samples import valid_pixels
from .._pixels.source import Array, DerivedSource, PixelSource, Window
from .._pixels.views import AllValid, with_voids
from .._types import Resampling
from .._warp.kernels import working_type
from .._warp.lattice import Lattice
from .._warp.layers import Member, layers_of
from .._warp.painters import Painter
from .._warp.scene import Composition, Warp, WarpedPixels, WarpHistory
from .._writing.spec import Georeference, Spec
from .target_grid import check_resampling, describe_warp, require_a_fitting_method


class _MaskedPixels(DerivedSource):
    """Pixels, with every kind of void that a spec can have as their mask.

    `scaling` is that of heights to be searched for undeclared voids, which blending would hide.
    `corner` is where they start in the whole raster, for messages.
    """

    def __init__(
        self,
        pixels: PixelSource,
        valid: PixelSource | None,
        nodata: float | None = None,
        scaling: tuple[float, float] | None = None,
        corner: tuple[int, int] = (0, 0),
    ) -> None:
        super().__init__(pixels)
        self.valid, self.nodata, self.scaling, self.corner = valid, nodata, scaling, corner
        self.masked = True
        self.reads_on_workers = all(
            source.reads_on_workers or source.numpy_array() is not None
            for source in filter(None, (pixels, valid))
        )

    def part(self, window: Window) -> PixelSource:
        valid, corner = self.valid and self.valid.part(window), window.moved(*self.corner)[:2]
        return _MaskedPixels(self.inner.part(window), valid, self.nodata, self.scaling, corner)

    def read(self, window: Window) -> Array:
        block = _read(self.inner, window).astype(self.dtype, copy=False)
        values = np.ma.getdata(block)
        if self.dtype.kind == "f":
            block = with_voids(block, np.isnan(values))
        if self.nodata is not None:
            block = with_voids(block, equal_to(values, self.nodata))
        if self.valid is not None:
            block = with_voids(block, ~valid_pixels(_read(self.valid, window))[:, :, None])
        found = self.scaling and undeclared_voids(values, self.nodata, self.scaling)
        if found is not None and (found := found & ~np.ma.getmask(block)).any():
            row, col = np.argwhere(found)[0, :2] + window.moved(*self.corner)[:2]
            value = number_text(values[found][0].item())
            raise InputError(
                f"The height at row {row}, column {col} is {value}, which can only mean a void; "
                f"declare it with .nodata({value}), or mark voids with .mask(valid)."
            )
        return block


def _read(source: PixelSource, window: Window) -> Array:
    """A window is small, and may be read inside a task of the caller's own cluster."""
    return source.with_dask_scheduler("synchronous").read(window)


class Regridder:
    """Where the spec was itself resampled by `from_raster`, its members are read instead.

    Values keep their unit. They keep their type too, unless they are to be `unrounded` floats.
    """

    def __init__(
        self, spec: Spec, crs: CRS, resampling: str | None = None, *, unrounded: bool = False
    ) -> None:
        own_crs, grid = _place_of(spec)
        pixels, mask = spec.pixels, spec.voids.mask
        if mask is not None and isinstance(mask, AllValid):
            mask = None
        self._resampling = check_resampling(resampling)
        self._keep: Warp | None = None
        if (origin := _origin(spec)) is None:
            significant = _MaskedPixels(pixels, mask, _void_value(spec), _unsearched_scaling(spec))
            classes = spec.samples.palette is not None or pixels.dtype == bool
            scene = _scene(significant, own_crs, grid, spec.samples.heights is not None)
            scene = replace(scene, classes=classes)
        else:
            scene, spec = origin.scene, _without(spec, origin.told)
            self._resampling = self._resampling or origin.resampling
            if mask is not None or origin.cropped:
                valid = mask or AllValid(pixels.height, pixels.width)
                kept = _scene(_MaskedPixels(valid, valid), own_crs, grid, scene.heights)
                self._keep = Warp(kept, crs)
        require_a_fitting_method("the image", scene, self._resampling)
        self._spec, self._warp = spec, Warp(scene, crs)
        self._dtype = working_type(pixels.dtype) if unrounded else pixels.dtype
        rounded_later = spec.samples.heights and spec.samples.heights.store_as is not None
        self._nodata = None if unrounded or rounded_later else spec.voids.nodata
        self._planned: dict[tuple[Warp, Lattice], tuple[list[Painter], list[Resampling]]] = {}

    @functools.cached_property
    def footprints(self) -> list[Box]:
        """Around the members' outer edges. None crosses the antimeridian."""
        return self._boxes(posts=False)

    @functools.cached_property
    def post_boxes(self) -> list[Box]:
        """The same, around their first and last posts."""
        return self._boxes(posts=True)

    def _boxes(self, *, posts: bool) -> list[Box]:
        boxes = _boxes(self._warp, posts)
        if self._keep is None:
            return boxes
        return [
            Box(*map(max, box[:2], kept[:2]), *map(min, box[2:], kept[2:]))
            for kept in _boxes(self._keep, posts)
            for box in boxes
            if box.meets(kept)
        ]

    def on(self, grid: Grid, height: int, width: int) -> Spec:
        """It holds only those parts of the members that it touches."""
        lattice, window = Lattice.under(grid, height, width)
        painters, methods = self._painters(self._warp, lattice, self._resampling)
        whole = Window(0, 0, height, width)
        pixels = WarpedPixels(
            self._warp.scene, painters, window, self._dtype, nodata=self._nodata, copied=not methods
        ).part(whole)
        if self._keep is not None:
            painters = self._painters(self._keep, lattice, "nearest")[0]
            kept = WarpedPixels(
                self._keep.scene, painters, window, np.dtype(bool), nodata=None, copied=not methods
            )
            pixels = _MaskedPixels(pixels, kept.part(whole))
        spec = self._spec.with_pixels(pixels, None)
        steps, findings = describe_warp(self._warp, grid, methods)
        crs = parse_horizontal_crs(self._warp.crs)
        void_check = spec.samples.void_check
        if void_check is not None and methods:
            void_check = replace(void_check, values_kept=False)
        return replace(
            spec,
            samples=replace(spec.samples, source_nodata=None, void_check=void_check),
            place=Georeference(replace(crs, vertical=spec.vertical), grid),
            record=replace(spec.record, lineage=(*spec.record.lineage, *steps)),
            findings=(*spec.findings, *findings),
            notes=(*spec.notes, *steps),
        )

    def _painters(
        self, warp: Warp, lattice: Lattice, resampling: Resampling | None
    ) -> tuple[list[Painter], list[Resampling]]:
        if (warp, lattice) not in self._planned:
            self._planned[warp, lattice] = warp.painters(lattice, resampling, exact=True)
        return self._planned[warp, lattice]


def _place_of(spec: Spec) -> tuple[CRS, Grid]:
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
    if spec.samples.source_nodata is not None:
        return spec.samples.source_nodata
    known = void_check is not None and void_check.knows_its_voids
    return None if known or nodata is None or math.isnan(nodata) else nodata


def _unsearched_scaling(spec: Spec) -> tuple[float, float] | None:
    heights = spec.samples.heights
    if heights is None or spec.samples.void_check is not None:  # conversion has its own search
        return None
    return (heights.z_scale, heights.z_offset) if heights.store_as is None else (1, 0)


def _origin(spec: Spec) -> WarpHistory | None:
    """None if the builder has since been told something else of the pixels' place or voids."""
    if not isinstance(spec.pixels, WarpedPixels) or (origin := spec.pixels.history) is None:
        return None
    crs, own = spec.place.crs, parse_horizontal_crs(origin.crs)
    same_place = (
        spec.place.grid == origin.grid and crs and (crs.code, crs.name) == (own.code, own.name)
    )
    return origin if same_place and _void_value(spec) is None else None


def _without(spec: Spec, told: tuple[object, ...]) -> Spec:
    lineage = tuple(step for step in spec.record.lineage if step not in told)
    return replace(
        spec,
        record=replace(spec.record, lineage=lineage),
        findings=tuple(finding for finding in spec.findings if finding not in told),
        notes=tuple(note for note in spec.notes if note not in told),
    )


def _scene(pixels: PixelSource, crs: CRS, grid: Grid, heights: bool) -> Composition:
    member = Member("The image", pixels, crs, grid, tuple(range(pixels.bands)))
    return Composition([layers_of([member])], heights, classes=False)


def _boxes(warp: Warp, posts: bool) -> list[Box]:
    boxes = []
    for one in warp.placed:
        for name, box in one.footprints(posts=posts):
            if box is None and one.area is None:
                raise InputError(f"Some of {name} has no place in {warp.crs.name}; choose another.")
            boxes += split_at_antimeridian(box or one.area, longitude_range(warp.crs))  # type: ignore[arg-type]
    return boxes
