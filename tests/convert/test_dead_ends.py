"""Ordinary sources that need a word from the caller, or some mending; and each refusal's fix."""

import gc
import os
import pickle
import sys
import zipfile

import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
from affine import Affine
from support import RECORD, as_bytes, gdal, geokeys, grey, ids, pixels, source_raster, tags, valid

import geotiff_profiles as gp
from geotiff_profiles._builder import specs_of
from geotiff_profiles._pixels.source import Window

from .routes import ROUTES, by_route, side_by_side, tile

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def converted(source, profile="dgiwg108", **options):
    builder = gp.from_raster(source, profile, **options)
    return as_bytes(builder.metadata(RECORD) if profile == "nato" else builder)


def test_a_missing_or_wrong_crs_is_given(path):
    with pytest.raises(gp.InputError, match=r"gp\.source\(\.\.\., crs='EPSG:32631'\)"):
        gp.from_raster(source_raster(path, pixels(), crs=None), "dgiwg108")
    for own in (None, 32701):
        with gdal(converted(gp.source(source_raster(path, pixels(), crs=own), crs=32631))) as ours:
            assert ours.crs.to_epsg() == 32631 and (ours.read(1) == pixels()).all()


def test_bands_and_nodata_are_given(path):
    data = np.dstack([pixels(bands=3) // 64, valid() * np.uint8(255)])
    source_raster(path, data, alpha="yes")
    with gdal(converted(gp.source(gp.source(path, bands=[3, 2, 1]), bands=1))) as ours:
        assert (ours.read(1) == data[:, :, 2]).all() and ((ours.read_masks(1) > 0) == valid()).all()
    source_raster(path, data[:, :, 0], nodata=1)
    for nodata, void in ((2, data[:, :, 0] == 2), ("none", False)):
        with gdal(converted(gp.source(path, nodata=nodata))) as ours:
            assert ((ours.read_masks(1) == 0) == void).all()


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"bands": 2}, "no band 2"),
        ({"bands": 0}, "from 1"),
        ({"bands": []}, "empty"),
        ({"nodata": -1}, "uint8"),
        ({"nodata": "0"}, "give a number"),
        ({"unit": "cubit"}, "not a known unit"),
        ({"unit": -1}, "above zero"),
        ({"crs": "nowhere"}, "not known"),
    ],
)
def test_what_is_given_must_make_sense(path, given, said):
    with pytest.raises(gp.InputError, match=said):
        gp.from_raster(gp.source(source_raster(path, pixels()), **given), "dgiwg108")


def test_bands_whose_nodata_differ_keep_their_own_voids(tmp_path):
    first = np.where(np.eye(20), -9999, -32768).astype("i2")
    second = np.where(np.eye(20)[::-1], -32768, -9999).astype("i2")
    members = [
        source_raster(tmp_path / f"{nodata}.tif", band, nodata=nodata)
        for band, nodata in ((first, -9999), (second, -32768), (first, -9999))
    ]
    with gdal(converted(gp.stack(members))) as ours:
        assert (ours.read(masked=True).mask[:2] == [np.eye(20), np.eye(20)[::-1]]).all()


@pytest.mark.parametrize("route", ["path", "zip"])
@pytest.mark.parametrize("name", ["sheet", "Köln" if os.name == "nt" else os.fsdecode(b"K\xf6ln")])
def test_a_world_file_with_a_prj_under_any_name(tmp_path, name, route):
    stem = tmp_path / name
    tifffile.imwrite(source := stem.with_suffix(".tif"), pixels(), description="SECRET")
    stem.with_suffix(".tfw").write_text("1\n0\n0\n-1\n500000.5\n5399999.5\n")
    stem.with_suffix(".prj").write_text(pyproj.CRS(32631).to_wkt("WKT1_ESRI"))
    if route == "zip":
        with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
            for suffix in (".tif", ".tfw", ".prj"):
                archive.write(stem.with_suffix(suffix), f"in{suffix}")
        source = f"/vsizip/{tmp_path}/all.zip/in.tif"
    builder = pickle.loads(pickle.dumps(gp.from_raster(source, "dgiwg108").metadata(RECORD)))
    with gdal(product := as_bytes(builder)) as ours:
        assert (ours.crs.to_epsg(), ours.xy(0, 0)) == (32631, (500000.5, 5399999.5))
        assert (ours.read(1) == pixels()).all() and tags(product)[270] == "SECRET\nSheet 12"


@pytest.mark.parametrize(("first", "width"), [(0, 360), (0, 361), (0.5, 360), (20, 360)])
def test_a_global_grid_from_greenwich(path, first, width):
    longitudes = (first + np.arange(width)) % 360
    place = {"crs": 4326, "transform": Affine(1, 0, first - 0.5, 0, -1, 1)}
    source_raster(path, np.tile(longitudes, (2, 1)).astype("f4"), nodata=longitudes[200], **place)
    with gdal(converted(path)) as ours:
        centres = np.array(ours.xy([0] * 360, range(360))[0])
        assert -180 <= centres[0] < -179 and ours.width == 360
        assert (ours.read(1)[1] == centres % 360).all() and ours.read(1, masked=True).count() == 718


@pytest.mark.parametrize("profile", ["nato", "dgiwg108"])
def test_a_hillshade_that_inherited_a_compound_crs(path, profile):
    source_raster(path, pixels(), crs="EPSG:32631+3855")
    assert 4096 not in geokeys(converted(path, profile))
    assert "convert.vertical-crs" in ids(gp.from_raster(path, profile).check().warnings)
    assert geokeys(converted(path, "esm"))[4096] == 3855
    source_raster(path, pixels("u2"), crs="EPSG:32631+3855")
    assert 4096 not in geokeys(converted(gp.source(path, crs=32631), profile))


@pytest.mark.parametrize(
    ("dtype", "nodata", "store_as"),
    [("f8", -1.7e308, "float32"), ("u4", 2**32 - 1, "int32"), ("f8", np.nan, "uint16")],
)
def test_data_that_is_not_heights_changes_type(path, dtype, nodata, store_as):
    data = np.where(valid(), pixels("u2"), np.array(nodata)).astype(dtype)
    source_raster(path, data, nodata=nodata)
    assert "store_as" in str(gp.from_raster(path, "dgiwg108").check().errors[0])
    with gdal(product := converted(path, store_as=store_as)) as ours:
        assert ours.dtypes == (store_as,) and 4096 not in geokeys(product)
        assert ((ours.read_masks(1) > 0) == valid()).all()
        assert (ours.read(1) == data)[valid()].all()
    with pytest.raises(gp.InputError, match="does not fit uint8"):
        converted(path, store_as="uint8")


def test_a_result_with_no_valid_pixel(path):
    source_raster(path, np.zeros((9, 9), "u1"), nodata=0)
    with pytest.warns(gp.ProfileWarning, match="no valid pixel"):
        as_bytes(gp.from_raster(path, "dgiwg108"))
    some = gp.from_raster(gp.source(path, nodata="none"), "dgiwg108")
    assert not some.write(out := path.with_stem("b")).report.warnings
    assert ids(some.nodata(0).write(out).report.warnings) == {"convert.empty"}


def test_rounding_noise_in_rotation_terms(path):
    source_raster(path, pixels(), transform=Affine(30, 1e-13, 5e5, -2e-12, -30, 54e5))
    with gdal(converted(path)) as ours:
        assert ours.transform == Affine(30, 0, 5e5, 0, -30, 54e5)
    source_raster(path, pixels(), transform=Affine(30, 0.1, 5e5, 0, -30, 54e5))
    with gdal(converted(path, crs=32631)) as ours:
        assert ours.transform != Affine(30, 0, 5e5, 0, -30, 54e5)


def array_on(x, y, crs, unit=None):
    attributes = {"units": unit} if unit else {}
    coordinates = {"y": ("y", y, attributes), "x": ("x", x, attributes)}
    return xr.DataArray(np.ones((len(y), len(x)), "f4"), coordinates, ("y", "x")).rio.write_crs(crs)


@pytest.mark.parametrize(
    ("crs", "left", "top", "step"),
    [(4326, 170, 60, 1 / 3600), (4326, -180, 90, 0.1), (32631, 5e5, 54e5, 0.3)],
)
def test_float32_coordinates(crs, left, top, step):
    centres = (np.arange(500) + 0.5) * step
    x, y = (left + centres).astype("f4"), (top - centres).astype("f4")
    with gdal(converted(array_on(x, y, crs))) as ours:
        assert ours.transform.almost_equals(Affine(step, 0, left, 0, -step, top), step * 1e-4)
    with pytest.raises(gp.InputError, match="unevenly"):
        gp.from_raster(array_on(np.delete(x, 250), y, crs), "dgiwg108")


def test_coordinates_in_another_unit():
    x, y = 500 + np.arange(9.0), 5400 - np.arange(9.0)
    with gdal(converted(array_on(x, y, 32631, "km"))) as ours:
        assert ours.xy(0, 0) == (5e5, 54e5) and ours.res == (1000, 1000)
    for wrong in (array_on(x, y, 32631, "degrees_east"), array_on(x * 1e3, y * 1e3, 32631, "km")):
        with pytest.raises(gp.InputError, match="correct its units"):
            gp.from_raster(wrong, "dgiwg108")


def test_a_slice_of_a_rotated_array(path):
    transform = Affine(10, 0, 5e5, 0, -10, 54e5) * Affine.rotation(20)
    source_raster(path, pixels(), transform=transform)
    part = rioxarray.open_rasterio(path)[0, 30:5:-1, 20::2]
    with gdal(converted(part, crs=32631, pixel_size=2, resampling="nearest")) as ours:
        found = ours.sample(zip(part.xc.values.ravel(), part.yc.values.ravel(), strict=True))
        assert (np.ravel(list(found)) == part.values.ravel()).all()
    with pytest.raises(gp.InputError, match="parse_coordinates=True"):
        gp.from_raster(part.drop_vars(["xc", "yc"]), "dgiwg108", crs=32631)


@pytest.mark.parametrize("route", ROUTES)
def test_a_marking_is_found_by_any_route(path, route):
    grey().security("secret", system="NATO").write(path)
    with by_route(route, path) as source:
        assert tags(converted(source))[270] == "NATO SECRET"


@pytest.mark.skipif(sys.platform != "linux", reason="counts open files as Linux does")
def test_files_close_without_garbage_collection(path):
    def is_open():
        links = [f"/proc/self/fd/{number}" for number in os.listdir("/proc/self/fd")]
        return str(path) in map(os.path.realpath, links)

    gc.disable()
    try:
        with gp.source(source_raster(path, pixels())) as source:
            builder = gp.from_raster(source, "dgiwg108")
            assert not is_open() and as_bytes(builder) and not is_open()
            specs_of(builder)[0].pixels.read(Window(0, 0, 1, 1))
            assert is_open()
        assert not is_open() and as_bytes(builder)
    finally:
        gc.enable()


def test_the_identity_of_a_source_changes_with_all_that_decides_its_pixels(tmp_path):
    def identity(source, **options):
        find = specs_of(gp.from_raster(source, "esm", **options))[0].samples.source_identity
        return find and find()

    members = [tile(tmp_path / f"{number}.tif") for number in range(2)]
    vrt = side_by_side(tmp_path / "a.vrt", members)
    first, before = identity(vrt), members[1].stat()
    assert first is not None and identity(str(vrt)) == first
    others = [identity(vrt, crs=4326), identity(gp.source(vrt, nodata=100))]
    others += [identity(gp.mosaic(members)), identity(gp.mosaic(members[::-1]))]
    with members[1].open("r+b") as file:
        file.seek(-4, os.SEEK_END)
        file.write(bytes(4))
    os.utime(members[1], ns=(before.st_atime_ns, before.st_mtime_ns))
    assert len({first, identity(vrt), *others}) == 6
    with rasterio.open(vrt) as dataset:
        assert identity(dataset) is None
    # GDAL does not list the files that hold the pixels of this format.
    source_raster(members[1], np.ones((20, 20), "f4"), driver="MRF", compress="none")
    assert identity(vrt, vertical_crs=5773) is None


def test_a_jpeg_source_that_is_compressed_lossily_again(path):
    source_raster(path, pixels(bands=3), compress="jpeg")
    with by_route("VRT", path) as source:
        builder = gp.from_raster(source, "dgiwg108")
    assert "input.lossy-again" in ids(builder.compress("jpeg").check().warnings)
    assert not builder.compress("lzw").check().warnings
