"""Seeded sources of every kind, converted, and compared with GDAL's own reading and warping."""

import random
from typing import NamedTuple

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from convert.routes import ROUTES, by_route, metres_in
from rasterio.warp import Resampling, reproject
from support import as_bytes, gdal, source_raster

import geotiff_profiles as gp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SIDE = 40
LOWEST = float(np.finfo("f4").min)
UNITS = {"": 1, "m": 1, "ft": 0.3048, "Foot_US": 1200 / 3937, "centimetres": 0.01, "dm": 0.1}
SHIFTED = "+proj=utm +zone=32 +ellps=intl +towgs84=-87,-98,-121 +units=m"
# The source's CRS and grid, and the CRSs that it may go to.
PLACES = {
    "UTM": (32631, Affine(30, 0, 5e5, 0, -30, 54e5), [4326, 32632]),
    "south-up": (4326, Affine(0.001, 0, 5, 0, 0.001, -40), ["utm"]),
    "bound": (SHIFTED, Affine(10, 0, 5e5, 0, -10, 5e6), [32632, 4326]),
    "ED50": (23032, Affine(10, 0, 5e5, 0, -10, 55e5), ["utm"]),
    "on 180°": (4326, Affine(0.01, 0, 179.6, 0, -0.01, 52), ["utm", 3395]),
    "across 180°": (32660, Affine(500, 0, 69.6e4, 0, -500, 577e4), [32601]),
    "around the pole": (3413, Affine(500, 0, -1e4, 0, -500, 1e4), [5041]),
    "up to the pole": (4326, Affine(0.5, 0, 10, 0, -0.02, -89.2), [5042]),
}


class Case(NamedTuple):
    dtype: str
    void: str
    scale: float
    offset: float
    unit: str
    route: str
    place: str
    crs: object
    resampling: str
    store_as: str | None
    profile: str
    nodata: object


def case_of(seed):
    pick = random.Random(seed).choice
    dtype = pick(["uint8", "int16", "uint16", "int32", "uint32", "float32", "float64"])
    voids = ["none", "nodata", "mask", *["NaN", "near nodata"] * dtype.startswith("f")]
    place = list(PLACES)[seed // len(ROUTES) % len(PLACES)]
    crs = pick([*PLACES[place][2], *[None] * (place != "bound")])
    store_as = pick(["float32", "int32", *[None] * (dtype not in ("uint32", "float64"))])
    return Case(
        dtype,
        pick(voids),
        *pick([(1, 0), (0.1, 0), (0.5, -20)]),
        pick(list(UNITS)),
        ROUTES[seed % len(ROUTES)],
        place,
        crs,
        pick(["nearest", "bilinear"]),
        store_as,
        pick(["esm", "dgiwg108"]),
        pick(["kept", "kept", None, *[-30000] * (store_as is not None)]),
    )


def made(path, case):
    rows, cols = np.mgrid[:SIDE, :SIDE]
    values = (30 + 2 * rows + 3 * cols).astype(case.dtype)
    hole = (abs(rows - 15) < 6) & (abs(cols - 22) < 8)
    crs, transform, _ = PLACES[case.place]
    options = {"crs": crs, "transform": transform}
    if case.void == "mask":
        options["mask"] = ~hole
    elif case.void != "none":
        marks = {"nodata": 0 if case.dtype[0] == "u" else -9999, "NaN": np.nan}
        values[hole] = marks.get(case.void, LOWEST * 0.9999999)
        options["nodata"] = {"NaN": None, "near nodata": LOWEST}.get(case.void, values[15, 22])
    meaning = {"scales": [case.scale], "offsets": [case.offset], "units": [case.unit]}
    return source_raster(path, values, attributes=meaning, **options)


def horizontal(crs):
    """GDAL leaves out a bound CRS's shift on the way to a compound one."""
    whole = pyproj.CRS(crs)
    return (whole.sub_crs_list or [whole])[0].to_wkt()


def as_gdal_has_it(dataset, case, result):
    stored = np.ma.masked_invalid(dataset.read(1, masked=True).astype("f8"))
    metres = ((stored * case.scale + case.offset) * UNITS[case.unit]).filled(np.nan)
    warped = np.full(result.shape, np.nan)
    reproject(
        metres,
        warped,
        src_transform=dataset.transform,
        src_crs=dataset.crs,
        src_nodata=np.nan,
        dst_transform=result.transform,
        dst_crs=horizontal(result.crs),
        dst_nodata=np.nan,
        resampling=Resampling[case.resampling],
        XSCALE=1,
        YSCALE=1,
    )
    return np.ma.masked_invalid(warped)


def near(found):
    """It and its eight neighbours."""
    padded, (height, width) = np.pad(found, 1, "edge"), found.shape
    return np.array([padded[r : r + height, c : c + width] for r in range(3) for c in range(3)])


@pytest.mark.parametrize("seed", range(len(ROUTES) * len(PLACES)))
def test_voids_heights_and_positions_agree(tmp_path, seed):
    case = case_of(seed)
    path = made(tmp_path / "source.tif", case)
    options = {name: getattr(case, name) for name in ("crs", "resampling", "store_as")}
    with by_route(case.route, path) as source:
        builder = gp.from_raster(source, case.profile, vertical_crs="EGM96", **options)
        product = as_bytes(builder if case.nodata == "kept" else builder.nodata(case.nodata))
        with gdal(product) as result, rasterio.open(path) as file:
            theirs = as_gdal_has_it(source if case.route == "WarpedVRT" else file, case, result)
    ours = np.ma.masked_invalid(metres_in(product))
    assert gp.validate(product, case.profile, deep=True).ok, case

    void, step = np.ma.getmaskarray(theirs), case.scale * UNITS[case.unit]
    if case.crs is None:
        assert (np.ma.getmaskarray(ours) == void).all(), case
        assert abs(ours - theirs).max() < 1e-3 * step, case
        return
    # GDAL places pixels to an eighth of one, so it may round the other way at an edge.
    assert ours.mask[near(void).all(axis=0)].all(), case
    assert ours.count() == pytest.approx(theirs.count(), rel=0.03), case
    inside = ~near(void).any(axis=0)
    assert not np.ma.getmaskarray(ours)[inside].any(), case
    errors = (ours - theirs)[inside] / step
    assert abs(errors).max() < (5.1 if case.resampling == "nearest" else 1.2), case
    assert abs(errors.mean()) < 0.5, case
    assert ours.min() > theirs.min() - 6 * step and ours.max() < theirs.max() + 6 * step, case


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("nodata", [-9999, 0, 0.1, 1e20, -3.402823e38, LOWEST, 3.4e38, -np.inf])
def test_floats_near_the_nodata_are_void_where_gdal_says_so(tmp_path, dtype, nodata):
    factors = 1 + np.arange(-12, 13) * 2.0**-24
    with np.errstate(over="ignore"):
        values = np.array([[*nodata * factors, 1, -1e25, 1e-30, -1e33, 2e33]]).astype(dtype)
    values = np.where(np.isfinite(values) | (values == nodata), values, 5).clip(max=3.4e38)
    values[(values < LOWEST) & np.isfinite(values)] = 7
    path = source_raster(tmp_path / "a.tif", values, nodata=nodata)
    builder = gp.from_raster(path, "dgiwg108", store_as="float32").nodata(np.nan)
    with gdal(as_bytes(builder)) as ours, gdal(path) as theirs:
        assert (ours.read_masks() == theirs.read_masks()).all()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("crs", [None, 4326])
def test_each_band_keeps_its_own_voids(tmp_path, route, crs):
    values = np.full((SIDE, SIDE, 3), 1000, "i2")
    values[10:20, 10:30, 1] = values[25:30, :, 2] = -9999
    with by_route(route, source_raster(tmp_path / "a.tif", values, nodata=-9999)) as source:
        product = as_bytes(gp.from_raster(source, "dgiwg108", crs=crs).nodata(-1))
    with gdal(product) as dataset:
        bands = dataset.read(masked=True)
    assert set(bands.compressed()) == {1000}
    shares = 1 - bands.count(axis=(1, 2)) / bands[0].count()
    assert shares.tolist() == pytest.approx([0, 1 / 8, 1 / 8], abs=0.03)
