"""`gp.sidd.source`: pixels land where sarpy projects the same heights, as GDAL places the file."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from rasterio import Affine
from support import RECORD, ids, shared, source_raster, tolerating_warnings, unavailable

import geotiff_profiles as gp
from geotiff_profiles._cli import main
from geotiff_profiles._geo.proj import find_grid

from . import scenes
from .test_sidd import write_nitf

SHAPE = (400, 460)
ON_THE_ELLIPSOID = {"vertical_crs": 4979}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tolerating_warnings():
        yield


def centre_of(tree):
    return scenes.sarpy_places(tree, [np.divide(SHAPE, 2)])[0]


def write_dem(tree, surface, step=1 / 3600, posts=121, **options):
    """`surface` gives heights above the scene's own, from metres east and north of its centre."""
    lat, lon, height = centre_of(tree)
    offsets = (np.arange(posts) - posts // 2) * step
    east, north = np.meshgrid(offsets * 111_320 * np.cos(np.radians(lat)), -offsets * 111_000)
    place = Affine(step, 0, lon - posts / 2 * step, 0, -step, lat + posts / 2 * step)
    heights = (height + surface(east, north)).astype("float32")
    return source_raster("dem.tif", heights, crs=4326, transform=place, **options)


def hills(east, north):
    return 0.2 * east + 60 * np.sin(north / 300) * np.cos(east / 350)


def heights_of(dem, lon, lat):
    with rasterio.open(dem) as dataset:
        heights, (col, row) = dataset.read(1).astype("f8"), ~dataset.transform * (lon, lat)
    (top, down), (left, across) = np.divmod(row - 0.5, 1), np.divmod(col - 0.5, 1)
    top, left = top.astype(int), left.astype(int)
    upper, lower = (
        heights[line, left] * (1 - across) + heights[line, left + 1] * across
        for line in (top, top + 1)
    )
    return upper * (1 - down) + lower * down


def worst_error(tree, source_options, heights_at, **options):
    """In pixels. The image holds its own rows and columns, so every pixel is a point target."""
    ramps = np.dstack([*np.indices(SHAPE), np.zeros(SHAPE)]).astype("float32")
    source = gp.sidd.source(ramps, xml=tree, pixel_origin="center", **source_options)
    gp.from_raster(source, "dgiwg108", **options).write("out.tif")
    with rasterio.open("out.tif") as product:
        found = product.read([1, 2], masked=True).filled(np.nan)
        inside = ((found > 1) & (found < np.reshape(SHAPE, (2, 1, 1)) - 2)).all(axis=0)
        rows, cols = (index[:: inside.sum() // 300] for index in inside.nonzero())
        to_degrees = Transformer.from_crs(product.crs, 4326, always_xy=True)
        lon, lat = to_degrees.transform(*product.transform * (cols + 0.5, rows + 0.5))
    # The product reaches every edge of the image.
    assert np.nanmin(found) < 2 and (np.nanmax(found, axis=(1, 2)) > np.subtract(SHAPE, 3)).all()
    expected = scenes.sarpy_pixels(tree, np.c_[lat, lon, heights_at(lon, lat)])
    return np.abs(found[:, rows, cols].T - expected).max()


@pytest.mark.parametrize("kind", [lambda tree: tree, scenes.stripmap, scenes.slanted])
@pytest.mark.parametrize(
    ("spacing", "options"), [(3, {}), (3, {"crs": 4326}), (0.3, {"crs": "utm", "pixel_size": 0.25})]
)
def test_on_a_hillside(kind, spacing, options):
    tree = kind(scenes.planar(spacing=(spacing, spacing), shape=SHAPE))
    dem = write_dem(tree, hills)
    error = worst_error(
        tree, {"dem": dem}, lambda *at: heights_of(dem, *at), **ON_THE_ELLIPSOID, **options
    )
    assert error < 0.2


def test_on_the_sample_dted():
    """Its heights are on EGM96, which PROJ brings to the ellipsoid."""
    dem, geoid = shared("samples/rasters/n00_e006_3arc_v2.dt1"), find_grid("us_nga_egm96_15.tif")
    if geoid is None:
        unavailable("the EGM96 grid is not installed")
    to_ellipsoid = Transformer.from_pipeline(f'+proj=vgridshift +grids="{geoid}" +multiplier=1')
    tree = scenes.moved(scenes.planar(spacing=(5, 5), shape=SHAPE), 0.33, 6.62)

    def heights_at(lon, lat):
        heights = heights_of(dem, lon, lat)
        assert np.ptp(heights) > 200 and heights.min() > 0
        return to_ellipsoid.transform(lon, lat, heights)[2]

    assert worst_error(tree, {"dem": gp.source(dem, crs="EPSG:4326+5773")}, heights_at) < 0.2


def test_at_one_height():
    tree = scenes.planar(shape=SHAPE)
    assert worst_error(tree, {"height": 900}, lambda lon, _: np.full_like(lon, 900)) < 0.05


def test_void_dem_relief_and_lineage():
    tree = scenes.planar(spacing=(3, 3), shape=SHAPE)
    pixels = np.full(SHAPE, 100, "uint16")

    def convert(surface):
        source = gp.sidd.source(pixels, xml=tree, dem=write_dem(tree, surface))
        builder = gp.from_raster(source, "nato", **ON_THE_ELLIPSOID).metadata(RECORD)
        return builder.write("out.tif").report

    report = convert(lambda east, north: np.where(east > 0, np.nan, 0))
    assert any("no heights for" in warning.message for warning in report.warnings)
    assert "About 0.0% of the scene is in layover, and 0.0% in shadow" in report.notes
    with rasterio.open("out.tif") as product:
        valid = product.dataset_mask() > 0
        assert valid.sum() * product.res[0] ** 2 == pytest.approx(4.5 * np.prod(SHAPE), rel=0.1)
        assert set(product.read(1)[valid]) == {100} and product.tags()["TIFFTAG_DATETIME"]
    assert b"on dem.tif" in gp.read("out.tif").xml and gp.validate("out.tif", "nato", deep=True).ok

    report = convert(lambda east, north: 300 * (np.hypot(east, north) < 150))  # a tower
    (note,) = (note for note in report.notes if "layover" in note)
    layover, shadow = (float(word[:-1]) for word in note.split() if word.endswith("%"))
    assert 2 < layover < 40 and 0.5 < shadow < 20


def test_a_dem_that_will_not_do_is_refused():
    tree, pixels = scenes.planar(), np.ones(scenes.SHAPE, "uint16")
    source = gp.sidd.source(pixels, xml=tree, dem=write_dem(tree, hills))
    with pytest.raises(gp.InputError, match="vertical_crs"):
        gp.from_raster(source, "nato")
    elsewhere = gp.sidd.source(
        pixels, xml=tree, dem=source_raster("far.tif", np.ones((9, 9), "f4"))
    )
    with pytest.raises(gp.InputError, match="no height in the scene"):
        gp.from_raster(elsewhere, "nato", **ON_THE_ELLIPSOID)


def test_the_dems_marking_counts():
    tree, pixels = scenes.planar(), np.ones(scenes.SHAPE, "uint16")
    dem = write_dem(tree, hills, items={"TIFFTAG_IMAGEDESCRIPTION": "SECRET//NOFORN"})
    builder = gp.from_raster(
        gp.sidd.source(pixels, xml=tree, dem=dem), "dgiwg108", vertical_crs=4979
    )
    builder.write("out.tif")
    assert gp.read("out.tif").marking == "SECRET//NOFORN"


def test_command_series_and_mosaic_agree():
    tree = scenes.planar(spacing=(3, 3), pixel_type="MONO8I")
    pixels = np.random.default_rng(0).integers(1, 255, scenes.SHAPE, "uint8")
    write_nitf(Path("product.ntf"), [(tree, pixels, None)])
    dem = write_dem(tree, hills)
    flags = "--profile dgiwg108 --crs utm --pixel-size 2 --dem dem.tif --vertical-crs EPSG:4979"
    assert main(["convert", "product.ntf", "whole.tif", *flags.split()]) == 0
    twice = gp.mosaic([gp.sidd.source("product.ntf", dem=dem)] * 2)
    builder = gp.from_raster(twice, "dgiwg108", crs="utm", pixel_size=2, **ON_THE_ELLIPSOID)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        series = gp.write_series(
            pickle.loads(pickle.dumps(builder)), "sheets", size=128, executor=executor
        )
    with rasterio.open("whole.tif") as whole:
        for file in series.files:
            with rasterio.open(series.folder / file.name) as sheet:
                window = whole.window(*sheet.bounds).round_offsets().round_lengths()
                assert np.array_equal(sheet.read(), whole.read(window=window))
    assert len(series.files) > 1


def test_a_nitf_is_placed_by_its_xml_and_its_fill_is_void():
    tree = scenes.planar(spacing=(0.3, 0.3), pixel_type="MONO8I")
    gp.sidd.builder(np.full(scenes.SHAPE, 9, "uint8"), tree, regrid=True).write("exact.tif")
    (product,) = gp.sidd.read("exact.tif")
    regridded = scenes.etree.fromstring(product.sidd_xml).getroottree()
    write_nitf(Path("product.ntf"), [(regridded, np.array(product.pixels), None)])
    report = gp.from_raster("product.ntf", "dgiwg108").write("out.tif").report
    assert "convert.doubt" not in ids(report.warnings)
    with rasterio.open("exact.tif") as exact, rasterio.open("out.tif") as out:
        assert out.transform.almost_equals(exact.transform, 1e-12)
        assert np.array_equal(out.read(), exact.read())
        valid = out.dataset_mask() > 0
        assert valid[out.read(1) > 0].all() and (out.read(1)[valid] > 0).mean() > 0.97


def test_facts_that_cannot_be_the_images_are_the_dems():
    tree, pixels = scenes.planar(), np.ones(scenes.SHAPE, "uint8")
    dem = write_dem(tree, lambda east, _: 0 * east + 300)
    options = {"profile": "dgiwg108", **ON_THE_ELLIPSOID}
    inner = gp.sidd.source(pixels, xml=tree, dem=gp.source(dem, unit="ft"))
    outer = gp.source(gp.sidd.source(pixels, xml=tree, dem=dem), unit="ft", nodata=-32768)
    in_metres = gp.sidd.source(pixels, xml=tree, dem=dem)
    places = [
        gp.read(gp.from_raster(source, **options).write("out.tif").path).transform
        for source in (inner, outer, in_metres)
    ]
    assert places[0] == places[1] != places[2]
    with pytest.raises(gp.InputError, match="leave out vertical_crs"):
        gp.from_raster(gp.sidd.source(pixels, xml=tree, height=800), "nato", vertical_crs="EGM96")


def test_a_dem_far_from_the_reference_point_is_warned_of():
    tree = scenes.planar()
    dem = write_dem(tree, lambda east, _: 0 * east + 1200, posts=401)
    source = gp.sidd.source(np.ones(scenes.SHAPE, "uint16"), xml=tree, dem=dem)
    warnings = gp.from_raster(source, "dgiwg108", **ON_THE_ELLIPSOID).check().warnings
    assert any("reference point is at" in warning.message for warning in warnings)


def test_a_product_that_was_read_is_a_source():
    pixels = np.full(scenes.SHAPE, 9, "uint16")
    gp.sidd.builder(pixels, scenes.planar(), regrid=True).write("a.tif")
    gp.from_raster(gp.sidd.source(gp.sidd.read("a.tif")[0]), "dgiwg108").write("b.tif")
    before, after = gp.read("a.tif"), gp.read("b.tif")
    assert (after.transform, after.marking) == (before.transform, before.marking)


def test_a_nitf_with_placeholder_geometry_is_placed_by_its_header():
    report = gp.from_raster(shared("samples/sidd/six-sidd-1.0.0.nitf"), "dgiwg108").check()
    assert any("header's corners" in warning.message for warning in report.warnings)


def exact_product(**options):
    """Writes exact.tif, and returns the same image for `write_nitf`."""
    tree = scenes.planar(spacing=(0.3, 0.3), pixel_type="MONO8I")
    gp.sidd.builder(np.full(scenes.SHAPE, 9, "uint8"), tree, regrid=True).write("exact.tif")
    (product,) = gp.sidd.read("exact.tif")
    tree, pixels = scenes.etree.fromstring(product.sidd_xml).getroottree(), np.array(product.pixels)
    gp.sidd.builder(pixels, tree, **options).write("exact.tif")
    return tree, pixels, None


def assert_placed_exactly(source):
    report = gp.from_raster(source, "dgiwg108").write("out.tif").report
    with rasterio.open("exact.tif") as exact, rasterio.open("out.tif") as out:
        assert out.transform.almost_equals(exact.transform, 1e-12)
    return report


def test_each_image_of_a_nitf_is_placed_by_its_xml():
    tree, pixels, _ = exact_product()
    write_nitf(Path("two.ntf"), [(tree, pixels, None), (tree, pixels * 2, None)])
    assert "convert.images" in ids(assert_placed_exactly("two.ntf").warnings)
    assert_placed_exactly("NITF_IM:1:two.ntf")
    assert gp.read("out.tif").pixels[:].max() == 18


def test_a_nitf_whose_own_crs_is_stated_is_placed_by_its_xml():
    assert_placed_exactly(gp.source(write_nitf(Path("a.ntf"), [exact_product()]), crs=4326))


def test_a_nitf_that_only_gdal_can_open_is_warned_of():
    data = write_nitf(Path("a.ntf"), [exact_product()]).read_bytes()
    with rasterio.MemoryFile(data) as memory, memory.open() as dataset:
        assert "rounded corners" in str(gp.from_raster(dataset, "dgiwg108").check())


def test_a_geotiff_keeps_the_pixel_origin_that_it_was_written_with():
    exact_product(pixel_origin="center")
    assert_placed_exactly(gp.sidd.source("exact.tif"))


def test_a_geotiff_that_is_no_sidd_is_not_called_damaged():
    source = gp.sidd.source(source_raster("a.tif", np.ones((8, 8), "uint8")))
    with pytest.raises(gp.InputError, match="is no SIDD"):
        gp.from_raster(source, "dgiwg108")


def test_the_fix_for_a_void_in_the_dem_is_about_the_dem():
    tree = scenes.planar()
    dem = write_dem(tree, lambda east, _: 0 * east)
    with rasterio.open(dem, "r+") as file:
        file.write(np.full((1, 1, 1), 32767, "float32"), window=((60, 61), (60, 61)))
    source = gp.sidd.source(np.ones(scenes.SHAPE, "uint16"), xml=tree, dem=dem)
    report = gp.from_raster(source, "dgiwg108", **ON_THE_ELLIPSOID).write("out.tif").report
    assert "give the DEM as gp.source(..., nodata=32767)" in str(report)
