"""to_vertical_crs=, against PROJ reading the same grid by itself."""

import re
import struct
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
from support import (
    RECORD,
    as_bytes,
    embedded,
    geokeys,
    pixels,
    source_raster,
    terrain,
    unavailable,
    xpath,
)

import geotiff_profiles as gp

from .surfaces import X, at, flat, noise, product

pytestmark = pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")
EGM96 = Path("/usr/share/proj/egm96_15.gtx")


@pytest.fixture(scope="module")
def geoid():
    if not EGM96.exists():
        unavailable("Debian's proj-data is not installed")
    shift = pyproj.Transformer.from_pipeline(f"+proj=vgridshift +grids={EGM96} +multiplier=1")
    return lambda x, y: shift.transform(x, y, np.zeros_like(x))[2]


@pytest.fixture
def grids(tmp_path, monkeypatch):
    """A folder for a made-up EGM2008, unless a real one would be found first."""
    folders = [pyproj.datadir.get_user_data_dir(), pyproj.datadir.get_data_dir(), EGM96.parent]
    if any(list(Path(folder).glob("*egm08*")) for folder in folders):
        pytest.skip("EGM2008 is installed")
    (tmp_path / "my grids").mkdir()
    # rasterio reads PROJ_DATA when its outermost Env starts, and the test's own writes need it.
    with rasterio.Env():
        rasterio.crs.CRS.from_epsg(32631)
        monkeypatch.setenv("PROJ_DATA", str(tmp_path / "my grids"))
        yield tmp_path / "my grids"


def ten_metres_up(folder, south, west):
    header = struct.pack(">4d2i", south, west, 1, 1, 2, 2)
    (folder / "egm08_25.gtx").write_bytes(header + struct.pack(">4f", 10, 10, 10, 10))


@pytest.mark.parametrize(
    ("crs", "place"), [(32631, at(size=900)), (4326, at(179.5, 10, 0.01)), (5041, at(2e6, 2e6))]
)
@pytest.mark.parametrize(("old", "new", "sign"), [("EGM96", 4979, 1), ("ellipsoid", "EGM96", -1)])
def test_heights_move_by_the_geoid(tmp_path, geoid, crs, place, old, new, sign):
    values = noise(dtype="int16")
    values[3, 4] = -32767
    options = {"crs": crs, "transform": place, "nodata": -32767, "attributes": {"scales": [0.5]}}
    path = source_raster(tmp_path / "a.tif", values, **options)
    result = product(path, "esm", vertical_crs=old, to_vertical_crs=new)
    expected = values * 0.5 + sign * geoid(*result.positions(4326))
    assert abs(result.values[0] - expected).max() < 0.001 and result.values.mask.sum() == 1
    assert geokeys(result.data)[4096] == (4979 if sign > 0 else 5773)


def test_members_on_two_datums_join_on_one_and_the_lineage_says_so(tmp_path, geoid):
    def member(name, vertical, x):
        builder = gp.GeoTiffBuilder(gp.ESM).georeference(32631, transform=at(x))
        heights = np.full((20, 30), 100, "f4")
        return builder.elevation(heights, vertical_crs=vertical).write(tmp_path / name).path

    source = gp.mosaic([member("a.tif", "EGM96", X), member("b.tif", "ellipsoid", X + 900)])
    result = product(source, "esm", to_vertical_crs="ellipsoid", crs=4326)
    x = result.positions(32631)[0]
    expected = np.where(x < X + 900, 100 + geoid(*result.positions(4326)), 100)
    assert abs(result.values[0] - expected)[abs(x - X - 900) > 30].max() < 0.001
    builder = gp.from_raster(source, "dgiwg108", to_vertical_crs="EGM96").metadata(RECORD)
    lineage = " ".join(xpath(embedded(as_bytes(builder)), "LI_Lineage"))
    assert "from WGS84 Ellipsoid to EGM96" in lineage


def test_a_datum_that_is_only_approximated_is_told(tmp_path, geoid):
    path = flat(tmp_path / "a.tif", 100, at(-100, 40, 1e-3), dtype="float32", crs=4326)
    for datum, rough in ((6319, True), (4979, False)):
        told = product(path, vertical_crs=datum, to_vertical_crs="EGM96").told
        assert ("convert.height-accuracy" in told) == rough


def test_mean_sea_level_is_transformed_once_its_geoid_is_named(tmp_path, geoid):
    path = terrain(vertical_crs="MSL height").write(tmp_path / "a.tif").path
    result = product(gp.source(path, crs="EPSG:4326+5773"), "esm", to_vertical_crs="ellipsoid")
    assert abs(result.values[0] - pixels("i2") - geoid(*result.positions())).max() < 0.01


def test_depths_become_heights_and_the_same_datum_changes_nothing(tmp_path):
    path = flat(tmp_path / "a.tif", 12, dtype="int16")
    heights = product(path, vertical_crs="MSL depth", to_vertical_crs="MSL height")
    same = product(path, vertical_crs="EGM2008", to_vertical_crs=3855).values
    assert (heights.values == -12).all() and not heights.told
    assert (same == 12).all() and same.dtype == "int16"


@pytest.mark.parametrize("online", [False, True])
def test_a_missing_grid_is_named_and_the_fix_works(tmp_path, grids, monkeypatch, online):
    """PROJ is only said to be online: were it asked to switch, nothing could be fetched."""
    switched = []
    monkeypatch.setattr(pyproj.network, "is_network_enabled", lambda: online)
    monkeypatch.setattr(pyproj.network, "set_network_enabled", switched.append)
    path = flat(tmp_path / "a.tif", 100, dtype="float32")
    options = {"vertical_crs": "ellipsoid", "to_vertical_crs": "EGM2008"}
    with pytest.raises(gp.InputError, match=r"us_nga_egm08_25\.tif.*put it in (/|[A-Z]:)"):
        gp.from_raster(path, "esm", **options)
    ten_metres_up(grids, 48, 2.5)
    assert (product(path, "esm", **options).values == 90).all()
    assert switched == [False, True] * (len(switched) // 2) and bool(switched) == online


def test_a_height_outside_the_grid_is_refused_but_a_void_there_is_not(tmp_path, grids):
    ten_metres_up(grids, 48, 2)
    values, options = np.full((20, 40), 100, "f4"), {"crs": 4326, "transform": at(2.8, 48.5, 0.01)}
    arguments = {"vertical_crs": "ellipsoid", "to_vertical_crs": "EGM2008"}
    path = source_raster(tmp_path / "a.tif", values, **options)
    with pytest.raises(gp.InputError, match=r"longitude 3\.005.* outside .*egm08"):
        gp.from_raster(path, "esm", **arguments).write(tmp_path / "out.tif")
    assert not (tmp_path / "out.tif").exists()
    for size in (0.01, 0.003):
        within = product(
            path, "esm", bounds=(2.81, 48.31, 2.99, 48.49), pixel_size=size, **arguments
        )
        assert (within.values.filled(0) == 90).all()
    values[:, 20:] = np.nan
    assert product(source_raster(path, values, **options), "esm", **arguments).values.count() == 400


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"to_vertical_crs": "EGM96"}, "never guessed"),
        ({"vertical_crs": "EGM96", "to_vertical_crs": "sea"}, "to_vertical_crs is 'sea'"),
        ({"vertical_crs": "EGM96", "to_vertical_crs": 6360}, "not in metres"),
        (
            {"vertical_crs": gp.UserVerticalCrs("Pier"), "to_vertical_crs": 5773},
            "no transformation",
        ),
        ({"vertical_crs": "MSL height", "to_vertical_crs": "EGM96"}, "geoid that it stands for"),
        ({"vertical_crs": 5711, "to_vertical_crs": "EGM96"}, "no transformation"),
    ],
)
def test_what_cannot_be_transformed(tmp_path, options, said):
    with pytest.raises(gp.InputError, match=said):
        gp.from_raster(flat(tmp_path / "a.tif", 1, dtype="int16"), "esm", **options)


@pytest.mark.parametrize(
    ("crs", "place"), [(25832, at(550_000, 6_200_000)), (4326, at(9.5, 55.5, 1e-3))]
)
def test_a_geoid_that_starts_from_a_national_frame_is_found(tmp_path, grids, crs, place):
    path = flat(tmp_path / "a.tif", 100, place, dtype="float32", crs=crs)
    options = {"vertical_crs": "DVR90", "to_vertical_crs": "EGM2008"}
    with pytest.raises(gp.InputError, match="dvr90") as refusal:
        gp.from_raster(path, "esm", **options)
    ten_metres_up(grids, 55, 9)
    slope = np.array([[40, 42], [36, 38]], "f4")  # at 56° and 55° north, 9° and 10° east
    name = re.search(r"\w+dvr90\w*\.tif", str(refusal.value))[0]
    source_raster(grids / name, slope, crs=4326, transform=at(8.5, 56.5, 1))
    result = product(path, "dgiwg108", **options)
    x, y = result.positions(4326)
    assert abs(result.values[0] - (100 + 36 + 2 * (x - 9) + 4 * (y - 55) - 10)).max() < 0.001
    assert "convert.height-accuracy" not in result.told


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("DHHN2016", 7837),
        ("navd88", 5703),
        ("DVR90", 5799),
        ("NAP", 5709),
        ("ODN", 5701),
        ("JGD2011", 6695),
    ],
)
def test_a_national_datum_is_taken_by_its_exact_name(name, code):
    assert f"EPSG:{code}" in geokeys(as_bytes(terrain(vertical_crs=name)))[4097]
    with pytest.raises(gp.InputError, match="not a vertical CRS"):
        terrain(vertical_crs=name[:-1])


def test_a_missing_datum_is_not_answered_with_one_guess(tmp_path):
    with pytest.raises(gp.InputError, match=r"metadata.*vertical_crs.*EGM96.*EGM2008.*NAVD88"):
        gp.from_raster(flat(tmp_path / "a.tif", 100, dtype="float32"), "esm")
