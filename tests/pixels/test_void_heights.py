"""One table of void values serves the builder, conversion, repair, reading and validation."""

import numpy as np
import pytest
import rasterio
from support import ids, placed, source_raster, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles._cli import main

CRS = "EPSG:32631+5773"
IMPOSSIBLE = [
    (dtype, value)
    for dtype in ("int16", "int32", "float32")
    for value in (-32768, -32767, 32767, -99999, -999999)
    if dtype != "int16" or abs(value) <= 32768
]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tolerating_warnings():
        yield


def ground_with(value, dtype="float32", ground=100):
    heights = np.full((40, 40), ground, dtype)
    heights[10:20, 10:20] = value
    return heights


def given(heights, **options):
    return placed("esm").elevation(heights, **{"vertical_crs": "EGM96"} | options)


@pytest.mark.parametrize(("dtype", "value"), IMPOSSIBLE)
def test_impossible_height_is_never_a_height(dtype, value):
    heights = ground_with(value, dtype)
    for store_as in (None, "float32", "int32"):
        with pytest.raises(gp.InputError, match=f"{value}, which can only mean a void"):
            given(heights, store_as=store_as).write("out.tif")
    source_raster("in.tif", heights, crs=CRS)
    assert "dgiwg108.undeclared-voids" in ids(gp.validate("in.tif", "dgiwg108", deep=True).errors)
    assert np.isnan(gp.read("in.tif").heights[15, 15])
    with pytest.raises(gp.InputError, match="can only mean a void"):
        gp.repair("in.tif", "esm").write("out.tif")

    report = gp.from_raster("in.tif", "esm", pixel_size=45).write("out.tif").report
    assert "convert.undeclared-void" in ids(report.warnings)
    with rasterio.open("out.tif") as product:
        result = product.read(1, masked=True)
    assert set(result.compressed()) == {100} and result.mask.any()


def test_the_table_is_judged_in_metres_and_on_earth():
    slope = np.arange(32_000, 32_768, dtype="int16").reshape(24, 32)
    decimetres = given(slope, z_scale=0.1).nodata(-32768).encoding(geotiff_version="1.1")
    assert ids(decimetres.write("a.tif").report.findings) <= {"esm.geotiff-version"}
    elsewhere = gp.UserVerticalCrs("Areoid")
    assert "input.height-range" not in ids(
        given(slope, vertical_crs=elsewhere).write("a.tif").report.findings
    )


@pytest.mark.parametrize(("ground", "warned"), [(100, True), (-9950, False)])
def test_minus_9999_is_a_depth_unless_it_stands_apart(ground, warned):
    heights = ground_with(-9999, ground=ground)
    reports = [
        given(heights).write("a.tif").report,
        gp.validate("a.tif", "esm", deep=True),
        gp.from_raster("a.tif", "esm").write("b.tif").report,
        gp.repair("a.tif", "esm").write("c.tif").report,
    ]
    assert [any("-9999" in w.message for w in report.warnings) for report in reports] == [
        warned
    ] * 4
    for name in ("a.tif", "b.tif", "c.tif"):
        with rasterio.open(name) as product:
            assert product.read(1, masked=True)[15, 15] == -9999


def test_heights_beyond_any_ground_suggest_a_wrong_unit():
    written = given(ground_with(25_000)).write("a.tif")
    assert ids(written.report.warnings) == {"input.height-range"}
    assert ids(gp.validate("a.tif", "esm", deep=True).findings) == {"dgiwg108.doubtful-heights"}
    assert ids(gp.from_raster("a.tif", "esm").write("b.tif").report.warnings) == {
        "input.height-range"
    }


def test_mask_of_none_is_no_mask():
    given(ground_with(5)).mask(np.zeros((40, 40), bool)).mask(None).write("a.tif")
    assert gp.read("a.tif").mask is None


def test_repair_in_place_does_not_leave_stray_voids():
    given(ground_with(5)).nodata(-9999).write("a.tif")
    with rasterio.open("a.tif") as dataset:
        offset = int(dataset.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", 1))
    with open("a.tif", "r+b") as file:
        file.seek(offset)
        file.write(np.float32("nan").tobytes())
    assert gp.validate("a.tif", "esm").ok and not gp.validate("a.tif", "esm", deep=True).ok
    assert main(["repair", "a.tif", "--profile", "esm", "--overwrite"]) == 0
    assert gp.validate("a.tif", "esm", deep=True).ok
