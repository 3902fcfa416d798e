import io

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from support import as_bytes, gdal, geographic, geokeys, ids, pixels, placed, refusal, tags, terrain

import geotiff_profiles as gp

BLANK = gp.GeoTiffBuilder("dgiwg108")
HEIGHTS = pixels("int16")


@pytest.mark.parametrize("elevation", [False, True])
@pytest.mark.parametrize(
    "anchor",
    [
        {"upper_left": (500_000, 5_400_000), "pixel_size": (2, 4)},
        {"first_post": (500_001, 5_399_998), "pixel_size": (2, 4)},
        {"transform": Affine(2, 0, 500_000, 0, -4, 5_400_000)},
    ],
)
def test_every_anchor_gives_the_same_place(anchor, elevation):
    builder = BLANK.georeference(32631, **anchor)
    product = as_bytes(
        builder.elevation(HEIGHTS, vertical_crs=5773) if elevation else builder.image(HEIGHTS)
    )
    assert tags(product)[33922][3:5] == (
        (500_001, 5_399_998) if elevation else (500_000, 5_400_000)
    )
    with gdal(product) as dataset:
        assert dataset.transform == Affine(2, 0, 500_000, 0, -4, 5_400_000)
        assert dataset.tags()["AREA_OR_POINT"] == ("Point" if elevation else "Area")


def test_posts_do_not_drift_when_read_and_written_again():
    product = first = as_bytes(terrain())
    for _ in range(3):
        with gdal(product) as dataset:
            builder = BLANK.georeference(dataset.crs, transform=dataset.transform)
            product = as_bytes(builder.elevation(dataset.read(1)))
    assert product == first
    assert tags(product)[33922][3:5] == (6, 46)


@pytest.mark.parametrize(
    ("crs", "code"),
    [
        ("OGC:CRS84", 4326),
        ("+proj=longlat +datum=WGS84", 4326),
        ("+proj=utm +zone=31 +datum=WGS84", 32631),
        (pyproj.CRS(32631).to_wkt("WKT1_ESRI"), 32631),
        (pyproj.CRS(4326).to_wkt("WKT1_ESRI"), 4326),
        (pyproj.CRS(32631).to_wkt("WKT1_GDAL"), 32631),
        (rasterio.CRS.from_epsg(5041), 5041),
        (pyproj.CRS(32631), 32631),
        (np.int64(32631), 32631),
    ],
)
def test_text_that_equals_an_epsg_crs_is_that_crs(crs, code):
    corner = {4326: (6, 46), 32631: (500_000, 5_400_000), 5041: (2e6, 2e6)}[code]
    keys = geokeys(
        as_bytes(BLANK.image(pixels()).georeference(crs, upper_left=corner, pixel_size=0.1))
    )
    assert {key: keys[key] for key in (2048, 3072) if key in keys} == {
        2048 if code == 4326 else 3072: code
    }


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=utm +zone=31 +ellps=WGS84",
        "+proj=tmerc +lon_0=3.001 +k=0.9996 +x_0=500000 +datum=WGS84",
        pyproj.CRS(32631).to_wkt("WKT1_GDAL").replace("500000", "400000"),
        "ESRI:54009",
        "EPSG:2263",
        "EPSG:27572",
    ],
)
def test_near_matches_feet_and_paris_are_refused(crs):
    assert "dgiwg108.crs" in ids(refusal(placed(crs=crs).image(pixels())).errors)


@pytest.mark.parametrize(
    ("crs", "corner", "size"),
    [
        (32631, (5_400_000, 500_000), 1),
        (32631, (3.2, 48.7), 0.001),
        (3395, (3.2, 48.7), 0.0001),
        (4326, (48.7, 120), 0.001),
        (4326, (179.99, 10), 0.001),
        (4326, (500_000, 5_400_000), 1),
        (4258, (-100, 40), 0.001),
    ],
)
def test_grids_in_the_wrong_place_are_caught(crs, corner, size):
    builder = BLANK.image(pixels()).georeference(crs, upper_left=corner, pixel_size=size)
    assert ids(refusal(builder).errors) == {"dgiwg108.extent"}


def test_posts_may_lie_on_the_edge_of_the_world():
    builder = BLANK.elevation(np.zeros((181, 361), "i2"), vertical_crs=5773)
    assert builder.georeference(4326, first_post=(-180, 90), pixel_size=1).check().findings == ()


def test_rotated_and_south_up_grids_are_refused():
    def errors(*numbers):
        return ids(
            refusal(BLANK.image(pixels()).georeference(32631, transform=Affine(*numbers))).errors
        )

    assert errors(1, 0.1, 5e5, 0.1, -1, 5e6) == {"dgiwg108.tag.model-transformation"}
    assert errors(1, 0, 5e5, 0, 1, 5e6) == {"dgiwg108.north-up"}


@pytest.mark.parametrize(
    ("given", "code", "citation"),
    [
        (4979, 4979, "WGS84 Ellipsoid"),
        ("EPSG:5773", 5773, "EGM96"),
        ("egm2008", 3855, "EGM2008"),
        ("EGM08", 3855, "EGM2008"),
        ("EGM84", 5798, "EGM84"),
        ("5714", 5714, "MSL height"),
        ("MSL depth", 5715, "MSL depth"),
        (5703, 32767, "NAVD88 height (EPSG:5703)"),
        (gp.UserVerticalCrs("Chart datum S-7"), 32767, "Chart datum S-7"),
    ],
)
def test_vertical_keys(given, code, citation):
    product = as_bytes(placed().elevation(HEIGHTS, vertical_crs=given))
    keys = geokeys(product)
    assert [keys[key] for key in (3072, 4096, 4097, 4099)] == [32631, code, citation, 9001]
    assert tags(product)[34735][:3] == (1, 1, 1)
    with gdal(product) as dataset:
        assert (dataset.read(1) == HEIGHTS).all()


def test_another_authoritys_number_is_never_taken_for_epsg():
    keys = geokeys(as_bytes(terrain(vertical_crs="ESRI:105700")))
    assert keys[4096] == 32767 and "ESRI:105700" in keys[4097]


@pytest.mark.parametrize(
    ("crs", "expected"),
    [
        ("EPSG:9518", {2048: 4326, 4096: 3855}),
        ("EPSG:32633+3855", {3072: 32633, 4096: 3855}),
        ("EPSG:4979", {2048: 4326, 4096: 4979}),
        (pyproj.CRS(32633).to_3d(), {3072: 32633, 4096: 4979}),
    ],
)
def test_compound_crs_is_split(crs, expected):
    corner = (6, 46) if 2048 in expected else (500_000, 5e6)
    builder = BLANK.georeference(crs, first_post=corner, pixel_size=0.1)
    assert expected.items() <= geokeys(as_bytes(builder.elevation(HEIGHTS))).items()
    assert ids(builder.image(pixels()).check().warnings) == {"input.vertical-crs-unused"}
    with pytest.raises(gp.InputError, match="EGM84"):
        builder.elevation(HEIGHTS, vertical_crs="EGM84").check()


def test_heights_in_feet_are_refused():
    assert ids(refusal(terrain(vertical_crs=6360)).errors) == {"dgiwg108.key.vertical-units"}


@pytest.mark.parametrize("version", ["1.0", "1.1"])
@pytest.mark.parametrize("vertical", [5773, 4979, 5703, gp.UserVerticalCrs("Harbour datum")])
@pytest.mark.parametrize("base", [placed, geographic])
@pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")
def test_the_warning_comes_exactly_when_gdal_loses_the_scale(base, vertical, version):
    builder = base().elevation(HEIGHTS, vertical_crs=vertical, z_scale=0.01, z_offset=100)
    stream = io.BytesIO()
    report = builder.encoding(geotiff_version=version).write(stream).report
    with gdal(stream.getvalue()) as dataset:
        lost = (dataset.scales, dataset.offsets) != ((0.01,), (100,))
    assert ids(report.warnings) == ({"dgiwg108.scale-ignored"} if lost else set())
