"""With the default method, every pixel of the source has weight."""

import numpy as np
import pytest
import rasterio
from affine import Affine
from convert.surfaces import at, centres, moved, noise, product
from rasterio.warp import Resampling, reproject
from support import RECORD, source_raster

import geotiff_profiles as gp

pytestmark = pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")


def test_thin_lines_survive_far_north_as_in_gdal(tmp_path):
    values = np.zeros((480, 480), "u1")
    values[10:470:13] = 200
    path = source_raster(tmp_path / "a.tif", values, crs=32633, transform=at(5e5, 8_660_000, 1))
    result = product(path, crs=4326)
    theirs = np.zeros(result.values.shape[1:], "f4")
    with rasterio.open(path) as source:
        place = {"dst_transform": result.transform, "dst_crs": result.crs}
        reproject(rasterio.band(source, 1), theirs, resampling=Resampling.average, **place)
    ours = result.values[0, :, 300].filled(0)
    assert (np.diff((ours > 5).astype(int)) == 1).sum() == len(range(10, 470, 13))
    assert abs(ours - theirs[:, 300]).mean() < 4


@pytest.mark.parametrize("seed", range(8))
def test_lone_pixels_survive_any_turn_and_reduction(tmp_path, seed):
    random = np.random.default_rng(seed)
    values = np.zeros((300, 300), "f4")
    rows, cols = np.mgrid[40:270:30, 40:270:30] + random.integers(0, 5, (2, 8, 8))
    values[rows, cols] = 1
    place = at(size=1) * Affine.rotation(random.choice([0, 20, 45]))
    size = tuple(random.permutation([random.uniform(0.5, 1.2), random.uniform(2.2, 5)]))
    result = product(source_raster(tmp_path / "a.tif", values, transform=place), pixel_size=size)
    x, y = (np.floor(one).astype(int) for one in ~result.transform * (place * (cols, rows)))
    for row, col in zip(y.flat, x.flat, strict=True):
        assert result.values[0, row - 4 : row + 5, col - 4 : col + 5].max() > 0


def test_a_reduction_beyond_the_most_samples_weighs_each_column(tmp_path):
    values = np.eye(8, 5000, k=2000, dtype="f4") * 5000
    path = source_raster(tmp_path / "a.tif", values, transform=at(size=1))
    assert np.allclose(product(path, pixel_size=(5000, 1)).values, 1, atol=0.15)


def test_a_scale_that_varies_weighs_each_pixel_in_any_window(tmp_path):
    """Towards the pole, ever more columns fall in one pixel."""
    values, place = np.zeros((40, 1440), "f4"), Affine(0.25, 0, -180, 0, -0.25, 90)
    values[4, 7::97] = 1
    path = source_raster(tmp_path / "a.tif", values, crs=4326, transform=place)
    options = {"crs": 5041, "pixel_size": 10_000}
    whole = product(path, bounds=(1.5e6, 1.5e6, 2.5e6, 2.5e6), **options)
    lone = moved(4326, 5041, *(one[values > 0] for one in centres(place, values.shape)))
    for col, row in np.transpose(~whole.transform * lone).astype(int):
        assert whole.values[0, row - 1 : row + 2, col - 1 : col + 2].max() > 0
    part = product(path, bounds=(1.83e6, 1.91e6, 2.2e6, 2.17e6), **options)
    assert (part.values == whole.values[:, 33:59, 33:70]).all()


@pytest.mark.parametrize(("north", "method"), [(6_600_000, "bilinear"), (8_000_000, "average")])
def test_the_default_is_bilinear_until_it_would_skip_pixels(tmp_path, north, method):
    path = source_raster(tmp_path / "a.tif", noise(), transform=at(y=north))
    default, named = (product(path, crs=4326, resampling=one).values for one in (None, method))
    assert np.array_equal(default.filled(0), named.filled(0))


@pytest.mark.parametrize("nodata", [None, 4095])
def test_cubic_keeps_within_the_declared_bits(tmp_path, nodata):
    values = np.where(noise() > 125, 4094, 0).astype("u2")
    narrow = source_raster(tmp_path / "a.tif", values, transform=at(), nbits=12, nodata=nodata)
    wide = source_raster(tmp_path / "b.tif", values, transform=at())
    ours, free = (product(one, pixel_size=20, resampling="cubic").values for one in (narrow, wide))
    assert free.max() > 4095
    assert (ours == np.minimum(free, 4094 if nodata else 4095)).all()


def test_the_bits_of_a_palette_do_not_limit_its_colours(tmp_path):
    path = source_raster(tmp_path / "a.tif", np.ones((20, 20), "u1"), transform=at(), nbits=4)
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, {0: (0, 0, 0, 255), 1: (200, 200, 200, 255)})
    builder = gp.from_raster(path, "nato", pixel_size=20, resampling="cubic")
    builder = builder.metadata(RECORD).security("unclassified", system="NATO")
    with rasterio.open(builder.write(tmp_path / "b.tif").path) as file:
        assert file.read().max() == 200
