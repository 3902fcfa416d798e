"""Puts a raster, a mosaic or a stack on the target's grid, resampling once or not at all."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from pyproj import CRS

from .._conformance.report import Finding
from .._errors import InputError
from .._geo.crs import split_crs
from .._geo.grid import Grid
from .._geo.transformation import same_crs, world_of
from .._pixels.views import source_of
from .._writing.spec import input_warning
from .datums import on_datum
from .members import gathered, reconciled
from .mosaics import Composite
from .provenance import some_of
from .raster import Raster
from .target import Target, sheet_for, zone_of
from .warping.lattice import AGREE, Lattice, meeting
from .warping.scene import Origin, Resampled, Resampling, Scene, Warp

_METHODS = {
    "nearest": "nearest neighbour",
    "bilinear": "bilinear interpolation",
    "cubic": "cubic convolution",
    "average": "averaging",
    "mode": "the commonest value",
}


def placed(source: Any, read: Callable[[Any], Raster], target: Target) -> Raster:
    """`read` takes each raster in `source`."""
    rasters, bands = gathered(source, read)
    crs = zone_of(rasters) if isinstance(target.crs, str) else target.crs or rasters[0].crs
    if target.to_vertical is not None:
        rasters = on_datum(rasters, target.to_vertical, crs, target.bounds)
    whole, scene = reconciled(rasters, bands)
    require_a_fitting_method(whole.name, scene, target.resampling)
    if not isinstance(source, Composite) and _is_in_place(whole, crs, target):
        return replace(whole, crs=split_crs(crs)[0])

    warp = Warp(scene, crs)
    grid, height, width = sheet_for(warp, target)
    lattice, window = Lattice.under(grid, height, width)
    painters, methods = warp.painters(lattice, target.resampling, exact=target.exact)
    steps, findings = what_was_done(warp, grid, methods)
    if target.bounds and not any(len(meeting(painter.reach, window)) for painter in painters):
        message = f"No part of {whole.name} lies within the bounds ({target.bounds})"
        findings += (input_warning("convert.bounds", message, f"give them in {crs.name}"),)
    members, rounded_later = scene.members, whole.heights and whole.heights.store_as is not None
    array = Resampled.of(
        scene,
        painters,
        window,
        dtype=whole.pixels.dtype,
        nodata=None if rounded_later else whole.nodata,
        copied=not methods,
        reads_on_workers=all(member.pixels.reads_on_workers for member in members),
        has_voids=any(m.pixels.masked for m in members) or not warp.fills(grid, height, width),
        origin=Origin(
            scene, crs, grid, target.resampling, target.bounds is not None, (*steps, *findings)
        ),
    )
    joined = _joining(len(rasters), scene)
    return replace(
        whole,
        pixels=source_of(array),
        crs=split_crs(crs)[0],
        grid=grid,
        findings=(*whole.findings, *findings),
        lineage=(*whole.lineage, *joined, *steps),
        notes=(*whole.notes, *joined, *steps),
    )


def _is_in_place(raster: Raster, crs: CRS, target: Target) -> bool:
    if target.exact or raster.grid.rotated or not same_crs(raster.crs, crs):
        return False
    box = raster.grid.box(raster.pixels.height, raster.pixels.width, centres=True)
    world, slack = world_of(crs), raster.grid.x_per_col * AGREE
    if target.crs is None or world is None or not crs.is_geographic:
        return True
    return world.west - slack <= box.west and box.east <= world.east + slack


def require_a_fitting_method(name: str, scene: Scene, resampling: Resampling | None) -> None:
    if scene.classes and resampling not in (None, "nearest", "mode"):
        raise InputError(
            f"resampling is {resampling!r}, which would blend the palette indices or two tones of "
            f"{name} into others; choose 'nearest' or 'mode'."
        )


def _joining(count: int, scene: Scene) -> tuple[str, ...]:
    side_by_side = any(sum(len(layer.members) for layer in group) > 1 for group in scene.groups)
    ways = ["side by side"] * side_by_side + ["as bands"] * (len(scene.groups) > 1)
    return (f"Made of {count} rasters, {' and '.join(ways)}",) if ways else ()


def what_was_done(
    warp: Warp, grid: Grid, methods: Sequence[Resampling]
) -> tuple[tuple[str, ...], tuple[Finding, ...]]:
    """For the lineage, and for the report."""
    to, steps = warp.crs.name, []
    moved = [one for one in warp.placed if one.to.name]
    by = " and ".join(_METHODS[method] for method in methods)
    if moved:
        names = some_of(list(dict.fromkeys(one.layer.crs.name for one in moved)))
        steps.append(f"Reprojected from {names} to {to} {f'by {by}' if by else 'as it lay'}")
        operations = some_of(list(dict.fromkeys(one.to.name for one in moved)))
        steps.append(f"Positions were transformed by {operations}")
    elif methods:
        size = f"{grid.x_per_col:.10g} by {-grid.y_per_row:.10g}"
        steps.append(f"Resampled to pixels of {size} in {to} by {by}")
    guessed = dict.fromkeys(one.layer.crs.name for one in moved if one.to.ballpark)
    return tuple(steps), tuple(_no_shift(name, warp.crs) for name in guessed)


def _no_shift(name: str, crs: CRS) -> Finding:
    return input_warning(
        "convert.datum-shift",
        f"No shift is known from the datum of {name!r} to that of {crs.name!r}, so none was made, "
        "and positions may be hundreds of metres off",
        "give the source a CRS with a known datum, by gp.source(..., crs=...), or install PROJ's "
        "grid files",
    )
