"""Where reprojected pixels land: datum shifts, poles, the antimeridian and a planet's limb."""

import numpy as np
import pytest
import rasterio.warp
from affine import Affine
from convert.surfaces import at, centres, flat, moved, product
from support import source_raster

import geotiff_profiles as gp

SHIFTED = "+proj=utm +zone=32 +ellps=intl +towgs84=-187,-98,-121 +units=m"
GEOSTATIONARY = "+proj=geos +h=35785831 +lon_0={} {}"


def numbered(path, crs, transform, shape):
    """Each pixel holds its own column and row."""
    cols, rows = centres(Affine.identity(), shape)
    return source_raster(
        path, np.dstack([cols, rows, rows]).astype("f4"), crs=crs, transform=transform
    )


@pytest.mark.parametrize("target", [32632, 4326, "utm"])
def test_a_source_s_own_shift_is_applied(tmp_path, target):
    place = at(500_000, 5_000_000, 10)
    result = product(numbered(tmp_path / "a.tif", SHIFTED, place, (30, 40)), crs=target)
    x, y = (values.ravel() for values in result.positions())
    cols, rows = ~place * np.array(rasterio.warp.transform(result.crs, SHIFTED, x, y))
    inner = (cols > 1) & (cols < 39) & (rows > 1) & (rows < 29)
    assert inner.sum() > 900 and "convert.datum-shift" not in result.told
    assert abs(result.values.reshape(3, -1)[:2].filled(-9) - [cols, rows])[:, inner].max() < 0.02


def test_one_shift_serves_a_raster_that_straddles_two(tmp_path):
    """PROJ's choice for ED50 changes at 57.9° N, by some metres."""
    place = at(9, 57.901, 1e-5)
    steps = np.diff(moved(4230, 4326, *centres(place, (200, 1)))[0], axis=0)
    assert abs(steps).max() > 1e-5
    values = product(numbered(tmp_path / "a.tif", 4230, place, (200, 60)), crs=4326).values
    inner = values[:, 5:-5, 5:-5]
    assert not inner.mask.any() and abs(np.diff(inner, 2, axis=1)).max() < 0.01


def test_an_unknown_datum_is_told(tmp_path):
    source = flat(tmp_path / "a.tif", 1, crs="+proj=utm +zone=32 +ellps=intl")
    assert "convert.datum-shift" in product(source, crs=32632).told


@pytest.mark.parametrize("posts", [False, True])
@pytest.mark.parametrize("north", [True, False])
def test_a_polar_cap_has_no_hole_and_no_seam(tmp_path, north, posts):
    place = Affine(2, 0, -180 - posts, 0, -0.5, (90 if north else -80) + posts / 4)
    longitude, latitude = centres(place, (20 + posts, 180))
    eastward = np.cos(np.radians(latitude)) * np.sin(np.radians(longitude)) * 1000
    source = source_raster(tmp_path / "a.tif", eastward.astype("f4"), crs=4326, transform=place)
    result = product(source, crs="utm")
    longitude, latitude = np.radians(result.positions(4326))
    cap = abs(latitude) > np.radians(80.3)
    assert (
        result.crs.to_epsg() == (5041 if north else 5042) and not result.values.mask[0, cap].any()
    )
    error = abs(result.values[0] - np.cos(latitude) * np.sin(longitude) * 1000)
    assert error[cap].max() < 4.5 and error[cap & (abs(latitude) < np.radians(89.5))].max() < 0.2


def test_a_raster_around_a_pole_keeps_it_and_its_resolution(tmp_path):
    source = flat(tmp_path / "a.tif", 7, at(1.9e6, 2.1e6, 10_000), (20, 30), crs=5041)
    result = product(source, crs=4326)
    assert result.bounds[0] == -180 and result.bounds[3] == 90 and result.transform.a < 0.2
    assert (result.values[0, 0] == 7).all() and not result.values.mask[0, 0].any()


@pytest.mark.parametrize(
    ("crs", "west", "target"),
    [(4269, -180, 4326), (4326, 179, 3395), (4326, -180, 3395), (4326, 179, "utm")],
)
def test_a_cell_with_posts_on_180_keeps_its_heights(tmp_path, crs, west, target):
    place = at(west - 1 / 240, 52 + 1 / 240, 1 / 120)
    source = flat(tmp_path / "a.tif", 100, place, (121, 121), "int16", crs=crs, nodata=-32767)
    values = product(source, "esm", crs=target, vertical_crs="EGM96").values
    assert 0.85 < values.count() / 121**2 < 1.7 and set(values.compressed()) == {100}


def test_a_global_grid_is_blended_across_its_own_edge(tmp_path):
    place = at(0, 90, 1)
    waves = np.sin(np.radians(centres(place, (180, 360))[0])).astype("f4")
    source = source_raster(tmp_path / "a.tif", waves, crs=4326, transform=place)
    for crs in (32631, 32660):  # their western and eastern edges are 0° and 180°
        result = product(source, crs=crs, pixel_size=10_000, bounds=(1e5, 0, 9e5, 1e5))
        expected = np.sin(np.radians(result.positions(4326)[0]))
        assert abs(result.values.filled(9)[0] - expected).max() < 2e-4


def test_each_fix_for_a_raster_across_the_antimeridian_works(tmp_path):
    narrow = flat(tmp_path / "a.tif", 9, at(700_000, 5_800_000, 1000), (40, 60), crs=32660)
    for crs in (4326, 3395):
        with pytest.raises(gp.InputError, match=r"antimeridian.*crs='utm'.*bounds="):
            gp.from_raster(narrow, "dgiwg108", crs=crs)
    assert product(narrow, crs="utm").values.count() > 2000
    for west in (179.95, -180):
        side = product(narrow, crs=4326, bounds=(west, 52, west + 0.05, 52.2)).values
        assert side.count() == side.size > 30

    wide = flat(tmp_path / "b.tif", 9, at(0, 2e6, 1e5), (20, 60), crs=3832)
    with pytest.raises(gp.InputError, match="crs='EPSG:4326'"):
        gp.from_raster(wide, "dgiwg108", crs="utm")
    result = product(wide, crs="EPSG:4326")
    longitude = result.positions()[0][5] % 360
    assert (~result.values.mask[0, 5] == ((longitude > 150) & (longitude < 203.9))).all()


@pytest.mark.parametrize(("middle", "globe"), [(0, "+ellps=WGS84"), (140.7, "+R=6371000")])
def test_a_full_disc_shows_its_own_side_of_the_earth(tmp_path, middle, globe):
    crs, place = GEOSTATIONARY.format(middle, globe), at(-5_570_000, 5_570_000, 111_400)
    result = product(numbered(tmp_path / "a.tif", crs, place, (100, 100)), crs=4326)
    longitude, latitude = result.positions()
    away = np.degrees(
        np.arccos(np.cos(np.radians(longitude - middle)) * np.cos(np.radians(latitude)))
    )
    void = result.values.mask[0]
    assert void[away > 82].all() and not void[away < 80].any() and result.bounds[3] > 81
    expected = np.array(~place * moved(4326, crs, longitude[away < 80], latitude[away < 80]))
    assert abs(result.values[:2, away < 80] - expected).max() < 0.03


def test_longitudes_beyond_180_are_restated_when_the_crs_is_named(tmp_path):
    path = numbered(tmp_path / "a.tif", 4326, at(100, 10, 2), (5, 100))
    row = product(path, crs=4326).values[0, 0].filled(-1)
    assert (row == np.r_[40.5:100, [-1] * 80, 0.5:40]).all()


def test_a_tile_on_the_outline_of_a_world_map_keeps_what_is_on_the_earth(tmp_path):
    crs, place = "+proj=sinu +R=6371007.181", at(-15_567_307, 5_559_752, 22_239)
    result = product(flat(tmp_path / "a.tif", 1, place, (50, 50), crs=crs), crs=4326)
    assert result.bounds[0] == pytest.approx(-180) and result.bounds[2] < -169
    cols, rows = ~place * result.positions(crs)
    assert (~result.values.mask[0] == ((cols < 50) & (cols > 0) & (rows > 0) & (rows < 50))).all()


def test_a_pole_has_no_place_in_mercator(tmp_path):
    world = flat(tmp_path / "a.tif", 1, at(-180, 90, 10), (18, 36), crs=4326)
    with pytest.raises(gp.InputError, match=r"has no place in.*bounds="):
        gp.from_raster(world, "dgiwg108", crs=3395)
    values = product(world, crs=3395, bounds=(-2e7, -1e7, 2e7, 1e7)).values
    assert values.count() == values.size > 100
