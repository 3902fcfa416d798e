"""Any builder's pixels on an exact grid, as a series of aligned sheets or DGED tiles asks."""

import pickle

import dask.array
import numpy as np
import pytest
from pyproj import CRS
from support import source_raster

import geotiff_profiles as gp
from geotiff_profiles._builder import specs_of
from geotiff_profiles._convert.regridding import Regridder
from geotiff_profiles._geo.grid import Grid
from geotiff_profiles._pixels.source import Window

from .surfaces import X, Y, at, flat, noise

SECOND = 1 / 3600


def terrain(heights, crs=32631, transform=None):
    builder = gp.GeoTiffBuilder(gp.DGIWG108).georeference(crs, transform=transform or at())
    return builder.elevation(heights, vertical_crs="EGM96")


def regridding(builder, crs=32631, **options):
    return Regridder(specs_of(builder)[0], CRS(crs), **options)


def read(spec):
    pixels = pickle.loads(pickle.dumps(spec.pixels))
    return pixels.read(Window(0, 0, pixels.height, pixels.width))[:, :, 0]


@pytest.mark.parametrize("resampling", [None, "cubic", "nearest", "average", "mode"])
@pytest.mark.parametrize("step", [SECOND, 3 * SECOND])
def test_a_post_has_one_value_whatever_the_tile(resampling, step):
    heights = noise((120, 150), "f4")
    heights[noise((120, 150), seed=1) < 20] = heights[40:70, 50:80] = np.nan
    regrid = regridding(terrain(heights), 4326, resampling=resampling)
    grid, size = Grid(2.99, 48.76, step, -step, posts=True), round(0.08 / step)
    whole = read(regrid.on(grid, size, size)).filled(np.nan)
    assert 0.1 < np.isfinite(whole).mean() < 0.5
    for top, left, rows, cols in np.random.default_rng(0).integers(1, size // 2, (6, 4)).tolist():
        tile = read(regrid.on(grid.starting_at(top, left), rows, cols)).filled(np.nan)
        assert np.array_equal(tile, whole[top : top + rows, left : left + cols], equal_nan=True)


@pytest.mark.parametrize("lazy", [False, True])
def test_every_kind_of_void_stays_void_and_a_tile_holds_only_its_part(lazy):
    heights, significant = noise((400, 500), "f4"), np.ones((400, 500), bool)
    heights[1, 1], heights[2, 2], significant[3, 3] = np.nan, -9, False
    given = dask.array.from_array(heights, 100) if lazy else heights
    regrid = regridding(terrain(given).nodata(-9).mask(significant))
    spec = regrid.on(Grid(X, Y, 30, -30), 10, 10)
    tile = read(spec)
    assert np.argwhere(tile.mask).tolist() == [[1, 1], [2, 2], [3, 3]]
    assert (tile == heights[:10, :10]).all() and (lazy or len(pickle.dumps(spec)) < 20_000)


@pytest.mark.parametrize("void", [np.int16(-32768), np.float32(-3.4e38)])
def test_an_undeclared_void_is_refused_before_it_is_blended(void):
    heights, grid = noise(dtype=void.dtype), Grid(X + 800, Y - 800, 7, -7)
    heights[30, 31] = void
    with pytest.raises(gp.InputError, match=r"row 30, column 31 .* can only mean a void"):
        read(regridding(terrain(heights)).on(grid, 40, 40))
    assert read(regridding(terrain(heights).nodata(void)).on(grid, 40, 40)).min() > -250


def test_whole_numbers_are_interpolated_unrounded_if_asked():
    ramp = terrain(np.tile(np.arange(9, dtype="i2"), (9, 1)))
    grid = Grid(X + 15, Y - 15, 7.5, -7.5, posts=True)
    assert read(regridding(ramp, unrounded=True).on(grid, 1, 4)).tolist() == [[0, 0.25, 0.5, 0.75]]
    assert read(regridding(ramp).on(grid, 1, 4)).tolist() == [[0, 0, 0, 1]]


@pytest.mark.parametrize("options", [{}, {"nodata": -1}])
def test_a_converted_source_is_not_resampled_twice(tmp_path, options):
    path = source_raster(tmp_path / "a.tif", noise(dtype="i2"), **options)
    builder = gp.from_raster(path, "esm", crs=4326, vertical_crs="EGM96", store_as="float32")
    spec = regridding(builder).on(Grid(X, Y, 30, -30), 40, 50)
    assert (read(spec).filled(0) == noise()).all() and not spec.record.lineage


def test_bounds_a_mask_and_a_nodata_given_since_still_hold(tmp_path):
    path = source_raster(tmp_path / "a.tif", noise())
    builder = gp.from_raster(path, "dgiwg108", bounds=(X, Y - 300, X + 600, Y))
    grid, lower = Grid(X, Y, 30, -30), np.tri(10, 20, dtype=bool)
    assert read(regridding(builder).on(grid, 40, 50)).count() == 200
    assert regridding(builder).footprints == [(X, Y - 300, X + 600, Y)]
    assert (read(regridding(builder.mask(lower)).on(grid, 10, 20)).mask == ~lower).all()
    first = noise()[0, 0]
    voids = read(regridding(builder.nodata(first)).on(grid, 10, 20)).mask
    assert (voids == (noise()[:10, :20] == first)).all()


def test_a_tile_of_a_mosaic_holds_only_its_members(tmp_path):
    members = [flat(tmp_path / f"member-{n}.tif", n, at(X + 900 * n)) for n in range(9)]
    regrid = regridding(gp.from_raster(gp.mosaic(members), "dgiwg108"))
    spec = regrid.on(Grid(X + 3900, Y, 20, -20), 5, 5)
    held = pickle.dumps(spec.pixels)
    assert (read(spec) == 4).all() and b"member-4" in held and b"member-7" not in held


def test_footprints_stop_at_the_antimeridian_and_posts_at_their_cell():
    across = regridding(terrain(noise(dtype="f4"), 4326, at(179, 10, 0.05)), 4326)
    assert set(across.footprints) == {(179, 8, 180, 10), (-180, 8, -178.5, 10)}
    east = read(across.on(Grid(-180, 10, 0.05, -0.05), 40, 30))
    assert (east.filled(0) == noise()[:, 20:]).all()
    cell = regridding(terrain(noise((11, 11), "f4"), 4326, at(5.95, 46.05, 0.1)), 4326)
    assert cell.post_boxes == [pytest.approx((6, 45, 7, 46))]
