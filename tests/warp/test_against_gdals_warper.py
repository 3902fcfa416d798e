"""Seeded differential tests: GDAL warps the same source onto the grid that we chose."""

import io

import numpy as np
import pyproj
import pytest
import rasterio
import tifffile
from affine import Affine
from convert.surfaces import at, noise, product
from rasterio.enums import Resampling
from rasterio.vrt import WarpedVRT
from support import as_bytes, source_raster, tolerating_warnings

import geotiff_profiles as gp

BOUND = "+proj=tmerc +lon_0=9 +x_0=3500000 +ellps=bessel +towgs84=598.1,73.7,418.2,0.2,0,-2.5,6.7"
PLACES = [
    (32631, at(), 4326),
    (32631, at(740_000), 32632),
    (32631, at() * Affine.rotation(25), 32631),
    (4326, at(6, 46, 1e-3), "utm"),
    (4326, at(-70, -33, 1e-3), 3395),
    (4326, at(179.94, 60, 1e-3), 32660),
    (32601, at(330_000, 6_600_000), 32660),
    (3031, at(-900, 700), 5042),
    (3413, at(-900, 700), "utm"),
    (27700, at(400_000, 300_000, 5), "utm"),
    (23032, at(556_000, 6_596_000, 0.05), "utm"),
    (BOUND, at(3_500_000, 5_500_000, 2), 32632),
    (2263, at(990_000, 200_000, 3), "utm"),
]
SHAPE = (48, 60)


def made(path, random, crs, transform):
    """Returns what it takes to convert it."""
    dtype = np.dtype(random.choice(["u1", "i2", "u2", "i4", "f4"]))
    heights = random.random() < 0.5
    bands = 1 if heights else random.choice([1, 3])
    rows, cols = np.mgrid[: SHAPE[0], : SHAPE[1]]
    waves = [120 + 50 * np.sin(rows / 7 + b) + 50 * np.cos(cols / 9 - b) for b in range(bands)]
    values, void = np.dstack(waves).astype(dtype), np.zeros((*SHAPE, bands), bool)
    kind = random.choice(["none", "nodata", "mask", "nan"][: 3 + (dtype.kind == "f")])
    for band in range(bands):
        top, left = random.integers(5, 35, 2)
        void[top : top + 9, left : left + 12, slice(None) if kind == "mask" else band] = True
    options = {"mask": ~void[:, :, 0]} if kind == "mask" else {}
    if kind in ("nodata", "nan"):
        options["nodata"] = np.nan if kind == "nan" else -9999 if dtype.kind != "u" else 255
        values[void] = options["nodata"]
    arguments = {"vertical_crs": "EGM96"} if heights else {}
    if heights and random.random() < 0.5:
        options["attributes"] = {"scales": [0.25], "offsets": [-40]}
    if heights and random.random() < 0.5:
        arguments["store_as"] = "float32"
    source_raster(path, values, crs=crs, transform=transform, **options)
    return arguments


def by_gdal(path, crs, result, method):
    """Band by band, since GDAL's warper takes a pixel as void only if every band is."""
    height, width = result.values.shape[1:]
    target = pyproj.CRS(result.crs).to_2d()  # towards a compound CRS, GDAL drops a TOWGS84
    grid = {"crs": target, "transform": result.transform, "height": height, "width": width}
    # Left to itself, GDAL approximates positions, and widens a kernel by each block's shape.
    exact = {"tolerance": 1e-9, "XSCALE": 1, "YSCALE": 1, "resampling": Resampling[method]}
    with rasterio.open(path) as source:
        values = source.read(masked=True).astype("f8") * source.scales[0] + source.offsets[0]
        place = {"crs": crs, "transform": source.transform, "nodata": np.nan}
    bands = []
    for band in values.filled(np.nan):
        plain = source_raster(path.with_name("band.tif"), band, **place)
        with rasterio.open(plain) as source, WarpedVRT(source, **grid, **exact) as warped:
            bands.append(warped.read(1, masked=True))
    return np.ma.stack(bands)


@pytest.mark.parametrize("seed", range(3 * len(PLACES)))
def test_voids_values_and_positions_agree(tmp_path, seed):
    random, path = np.random.default_rng(seed), tmp_path / "a.tif"
    crs, transform, target = PLACES[seed % len(PLACES)]
    arguments = made(path, random, crs, transform)
    method = [None, "nearest", "cubic"][seed // len(PLACES)]
    result = product(path, crs=target, resampling=method, **arguments)
    ours, theirs = result.values, by_gdal(path, crs, result, method or "bilinear")
    assert 0.7 < theirs[0].count() / np.prod(SHAPE) < 1.3
    assert (np.ma.getmaskarray(ours) != np.ma.getmaskarray(theirs)).mean() < 0.002
    with rasterio.open(path) as source:
        rounded = source.dtypes[0] != "float32" and "store_as" not in arguments
        close = (0.05 + 0.5 * rounded) * source.scales[0]
    assert (abs(ours - theirs) > close).mean() <= 0.002 * (method == "nearest")


@pytest.mark.parametrize(("crs", "transform", "target"), [PLACES[0], PLACES[1], PLACES[4]])
def test_the_grid_is_the_one_that_gdal_suggests(tmp_path, crs, transform, target):
    path = source_raster(tmp_path / "a.tif", noise(SHAPE), crs=crs, transform=transform)
    result = product(path, crs=target)
    with rasterio.open(path) as source, WarpedVRT(source, crs=target) as warped:
        assert result.values.shape[1:] == warped.shape
        assert result.transform[:6] == pytest.approx(warped.transform[:6], rel=1e-9)


@pytest.mark.parametrize("method", ["average", "mode"])
def test_coarse_pixels_agree(tmp_path, method):
    values = noise(SHAPE, "i2") // (200 if method == "mode" else 1)
    values[7:22, 11:30] = -1
    path = source_raster(tmp_path / "a.tif", values, transform=at(size=10), nodata=-1)
    result = product(path, pixel_size=50, resampling=method, bounds=(5e5, 5_399_550, 500_600, 54e5))
    theirs = by_gdal(path, 32631, result, method)
    assert (result.values.mask == theirs.mask).all() and theirs.mask.sum() == 6
    assert abs(result.values - theirs).max() <= 0.5


@pytest.mark.parametrize("options", [{}, {"resampling": "cubic"}, {"pixel_size": 190}])
def test_the_same_bytes_whatever_the_workers_and_the_same_pixels_whatever_the_windows(
    tmp_path, options
):
    values = noise((330, 300), "f4")
    values[100:130, 50:280] = np.nan
    path = source_raster(tmp_path / "a.tif", values, crs=4326, transform=at(6, 46, 1e-3))
    builder = gp.from_raster(path, "dgiwg108", crs="utm", vertical_crs="EGM96", **options)
    with tolerating_warnings():
        tiled = {as_bytes(builder.identifier("a").tiles(48), workers=n) for n in (1, 5)}
        stripped = as_bytes(builder)
    assert len(tiled) == 1
    first, second = (tifffile.imread(io.BytesIO(data)) for data in (tiled.pop(), stripped))
    assert np.array_equal(first, second, equal_nan=True)
