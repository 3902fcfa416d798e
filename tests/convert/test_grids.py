"""pixel_size=, bounds= and resampling=."""

import numpy as np
import pytest
from support import source_raster

import geotiff_profiles as gp

from .surfaces import X, Y, at, flat, noise, plane, product, sloping

HEIGHTS = {"profile": "esm", "vertical_crs": "EGM96"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "source.tif"


def test_edges_of_imagery_and_posts_of_heights_fall_on_multiples(path):
    sloping(path, at(X + 7, Y - 3))
    assert product(path, pixel_size=20).bounds == (X, Y - 1220, X + 1520, Y)
    x, y = product(path, pixel_size=(20, 25), **HEIGHTS).positions()
    assert (x[0, 0], x[0, -1], y[0, 0], y[-1, 0]) == (X + 20, X + 1500, Y - 25, Y - 1200)


def test_bounds_are_edges_of_imagery_and_posts_of_heights(path):
    bounds = (X + 100, Y - 900, X + 700, Y - 100)
    image = product(sloping(path, at()), bounds=bounds, pixel_size=50)
    assert image.bounds == bounds and image.values.shape == (1, 16, 12)
    x, y = product(path, bounds=bounds, pixel_size=50, **HEIGHTS).positions()
    assert (x[0, 0], y[-1, 0], x[0, -1], y[0, 0]) == bounds and x.shape == (17, 13)
    assert product(path, bounds=bounds).bounds == pytest.approx(bounds, abs=1e-6)


@pytest.mark.parametrize("resampling", [None, "cubic", "average"])
def test_a_grid_that_agrees_keeps_the_values_and_needs_no_mask(path, resampling):
    source_raster(path, noise())
    inner = product(path, bounds=(X + 60, Y - 300, X + 600, Y - 30), resampling=resampling)
    assert (inner.values[0] == noise()[1:10, 2:20]).all() and inner.values.mask.sum() == 0
    assert gp.validate(inner.data, "dgiwg108").classes == {"B"}
    outer = product(path, bounds=(X - 30, Y - 1200, X + 1500, Y), resampling=resampling).values[0]
    assert outer.mask[:, 0].all() and (outer[:, 1:].filled(0) == noise()).all()


def test_much_coarser_pixels_are_averaged(path):
    values = noise((40, 48), "f4")
    source_raster(path, values, transform=at(size=10))
    means = values.reshape(10, 4, 12, 4).mean(axis=(1, 3))
    assert np.allclose(product(path, pixel_size=40).values[0], means)
    assert (product(path, pixel_size=40, resampling="nearest").values == values[2::4, 2::4]).all()


def test_one_pixel_may_take_more_than_is_read_at_once(path):
    values = noise((600, 600))
    source_raster(path, values, transform=at(size=1))
    result = product(path, pixel_size=600, bounds=(X, Y - 600, X + 600, Y))
    assert result.values.item() == round(values.mean())


@pytest.mark.parametrize("resampling", [None, "bilinear", "cubic", "average"])
@pytest.mark.parametrize(("crs", "size"), [(None, 10), (None, 130), (32632, 17), (4326, 1e-3)])
def test_a_plane_stays_a_plane_up_to_its_edges_and_voids(path, crs, size, resampling):
    significant = np.ones((40, 50), bool)
    significant[10:22, 15:31] = significant[30, 40] = False
    sloping(path, at(), mask=significant)
    result = product(path, crs=crs, pixel_size=size, resampling=resampling, **HEIGHTS)
    x, y = result.positions(32631)
    inside = (x >= X) & (x <= X + 1500) & (y <= Y) & (y >= Y - 1200)
    assert abs(result.values[0] - plane(x, y)).max() < 0.002
    assert not result.values.mask[0, inside & (x < X + 400)].any()
    assert result.values.mask[0, ~inside | (np.hypot(x - X - 690, y - Y + 480) < 100)].all()


def test_a_cliff_is_not_continued_beyond_an_edge(path):
    values = np.zeros((10, 10), "f4")
    values[:, -1] = 500
    heights = product(source_raster(path, values), pixel_size=5, **HEIGHTS).values
    assert (heights.min(), heights.max()) == (0, 500)


def test_a_single_void_survives_a_shift_of_half_a_pixel(path):
    values = noise(dtype="i2")
    values[5, 6] = -32767
    source_raster(path, values, transform=at(size=10), nodata=-32767)
    assert product(path, pixel_size=10, **HEIGHTS).values.mask.sum() == 1


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_no_blend_becomes_the_nodata(path, dtype):
    stripes = np.tile(np.array([-1, 1], dtype), (10, 10))
    source_raster(path, stripes, transform=at(size=10), nodata=0)
    for options in ({"pixel_size": 20}, {"bounds": (X + 5, Y - 100, X + 195, Y)}):
        assert product(path, **options).values.mask.sum() == 0


def test_a_cubic_does_not_wrap_around_its_type(path):
    step = np.repeat(np.array([[0, 255]] * 12, "u1"), 6, axis=1)
    row = product(source_raster(path, step), pixel_size=10, resampling="cubic").values[0, 18]
    assert (np.diff(row.astype(int)) >= 0).all()


def test_an_infinity_keeps_to_itself(path):
    values = np.ones((9, 9), "f4")
    values[4, 4] = -np.inf
    finer = product(source_raster(path, values), pixel_size=10).values.filled(np.nan)
    assert np.isneginf(finer).sum() == 9 and np.allclose(finer[np.isfinite(finer)], 1)
    assert not np.isnan(finer).any()


def test_classes_are_never_blended(path):
    codes = np.array([1, 13, 17], "u1")[noise() % 3]
    for options in ({"resampling": "nearest"}, {"resampling": "mode", "pixel_size": 100}):
        values = product(source_raster(path, codes), crs=32632, **options).values
        assert set(values.compressed()) == {1, 13, 17}
    source_raster(path, codes, colours={n: (n, n, 0, 255) for n in range(20)})
    assert set(product(path, pixel_size=100).values.compressed()) == {1, 13, 17}
    with pytest.raises(gp.InputError, match="'nearest' or 'mode'"):
        gp.from_raster(path, "dgiwg108", crs=4326, resampling="cubic")


def test_bounds_that_miss_the_source_are_told(path):
    result = product(flat(path, 1), bounds=(0, 0, 300, 300))
    assert "convert.bounds" in result.told and result.values.count() == 0


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"pixel_size": 0}, "above zero"),
        ({"pixel_size": (1, 2, 3)}, "two numbers"),
        ({"pixel_size": 30, "crs": 4326}, "in degrees"),
        ({"bounds": (179, 0, 181, 1), "crs": 4326}, "each side of the antimeridian"),
        ({"pixel_size": 1e-9}, "in the unit of"),
        ({"bounds": (1, 2, 3)}, "west, south, east, north"),
        ({"bounds": "1234"}, "west, south, east, north"),
        ({"bounds": (3, 2, 1, 4)}, "empty"),
        ({"bounds": (0, 0, np.nan, 1)}, "finite"),
        ({"bounds": (X, 0, X + 100, 90), "pixel_size": 30}, "a span of 90"),
        ({"resampling": "lanczos"}, "choose one of"),
    ],
)
def test_a_grid_that_makes_no_sense(path, options, said):
    with pytest.raises(gp.InputError, match=said):
        gp.from_raster(flat(path, 1), "dgiwg108", **options)
