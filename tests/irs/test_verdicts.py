"""Others' IRS files: keys and tiepoints pass if they say what the header says, however put."""

import io
import logging

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from support import as_bytes, ids, pixels
from tiff_editor import ASCII, DOUBLE, Editor

import geotiff_profiles as gp

from .test_irs import CRSS, apart, header_for, to_degrees

ONE_OF_EACH = {row[0]: row[1:] for row in reversed(CRSS)}


def product(crs="EPSG:32643", lon=77, lat=28):
    x, y = np.round(to_degrees(crs)(lon, lat, direction="INVERSE"))
    return as_bytes(gp.irs.builder(pixels(), header_for(crs, upper_left=(x, y), pixel_size=500)))


def with_keys(data, keys):
    editor = Editor(data)
    for key, value in keys.items():
        editor.key(key, value)
    return editor.bytes()


def place_in_gdal(data):
    with rasterio.open(io.BytesIO(data)) as dataset:
        try:
            return to_degrees(dataset.crs.to_wkt())(*dataset.xy(0, 0))
        except pyproj.exceptions.ProjError:
            return np.nan, np.nan


@pytest.mark.parametrize("name", ["LCC", "MER", "PS"])
def test_no_parameter_moves_the_image_in_gdal_and_passes(name, caplog):
    caplog.set_level(logging.CRITICAL, "rasterio")
    data, moving = product(*ONE_OF_EACH[name]), 0
    home = place_in_gdal(data)
    for key in range(3078, 3097):
        changed = with_keys(data, {key: 0.99 if key in (3092, 3093) else 7.0})
        if not apart(place_in_gdal(changed), home) < 0.3:
            moving += 1
            assert ids(gp.validate(changed, "irs").errors) == {"irs.projection"}, key
    assert moving >= 5


@pytest.mark.parametrize(
    ("name", "keys", "rule"),
    [
        ("UTM", {3072: 32644}, "irs.projection"),
        ("UTM", {3072: 32643, 3074: 16044}, "irs.projection"),
        ("UTM", {3075: 1, 3080: 81.0, 3082: 5e5, 3092: 0.9996}, "irs.projection"),
        ("UTM", {3074: None}, "irs.projection"),
        ("PC", {3088: 7.0}, "irs.projection"),
        ("PC", {3080: 80}, "irs.projection"),
        ("PC", {3074: 16043}, "irs.projection"),
        ("PC", {2059: 290.0}, "irs.ellipsoid"),
        ("PC", {2058: None, 2059: None}, "irs.ellipsoid"),
        ("PC", {2048: 4326}, "irs.ellipsoid"),
        ("PC", {2050: 6326}, "irs.ellipsoid"),
        ("PC", {2056: 7030}, "irs.ellipsoid"),
        ("PC", {2056: 1234}, "irs.ellipsoid"),
        ("PC", {2048: 4806}, "irs.ellipsoid"),  # on its ellipsoid, but from Rome
        ("PC", {2062: 87.0}, "irs.ellipsoid"),
        ("SPCS", {2048: 4258}, "irs.ellipsoid"),  # on its ellipsoid, but not on NAD83
        ("PC", {2055: 0.0157}, "irs.units"),
        ("PC", {2060: 9105}, "irs.units"),
        ("PC", {3073: "LUnits = foot"}, "irs.units"),
    ],
)
def test_keys_that_contradict_the_header(name, keys, rule):
    assert ids(gp.validate(with_keys(product(*ONE_OF_EACH[name]), keys), "irs").errors) == {rule}


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("UTM", {3072: 32643, 3074: None, 2048: None}),
        ("UTM", {3072: 32643, 2050: 6326, 2056: 7030, 2057: 6378137.0}),
        ("UTM", {3074: 32767, 3075: 1, 3080: 75.0, 3082: 5e5, 3092: 0.9996}),
        ("PC", {2056: 7022, 2057: None, 2058: None, 2059: None}),
        ("PC", {3077: 1.0, 2055: 0.0174532925199433}),
        ("LCC", {3082: None, 3083: None, 3086: 3e5, 3087: -7e4}),
        ("MER", {3078: None, 3081: 20.0, 3092: 1.0}),
        ("PS", {3095: None, 3080: 0.0}),
    ],
)
def test_keys_that_say_the_same_in_other_words(name, keys):
    data = product(*ONE_OF_EACH[name])
    changed = with_keys(data, keys)
    assert apart(place_in_gdal(changed), place_in_gdal(data)) < 0.01
    assert gp.validate(changed, "irs").findings == ()


NORTH_UP = Affine(25, 0, 7e5, 0, -25, 31e5)
ROTATED = NORTH_UP * Affine.rotation(12)
OUTER = [(0, 0), (53, 0), (0, 37), (53, 37), (26.5, 18.5)]


def tied(transform, points, shape=(37, 53), shift=0):
    header = header_for(shape=shape, transform=transform)
    values = [v for i, j in points for v in (i, j, 0, *transform * (i + shift, j), 0)]
    return Editor(as_bytes(gp.irs.builder(pixels(shape=shape), header))).set(33922, DOUBLE, values)


def errors(editor):
    return ids(gp.validate(editor.bytes(), "irs").errors)


@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED], ids=["map", "orbit"])
@pytest.mark.parametrize("points", [OUTER, OUTER[::-1], [(1, 1), (9, 2), (3, 30), (7, 7), (50, 4)]])
def test_any_tiepoints_that_give_the_headers_grid(transform, points):
    assert errors(tied(transform, points)) == set()
    assert errors(tied(transform, points, shift=0.5)) == {"irs.tiepoints"}


@pytest.mark.parametrize("shape", [(1, 53), (37, 1), (1, 1)])
def test_tiepoints_of_a_single_line(shape):
    assert errors(tied(NORTH_UP, OUTER, shape)) == set()


def test_tiepoints_on_one_line_give_no_grid():
    assert errors(tied(ROTATED, [(n, n) for n in range(5)])) == {"irs.tiepoints"}
    assert errors(tied(NORTH_UP, [(0, 0)] * 5)) == {"irs.tiepoints"}


@pytest.mark.parametrize(("shift", "expected"), [(0, set()), (25, {"irs.tiepoints"})])
def test_a_transformation_must_give_the_grid_too(shift, expected):
    a, b, c, d, e, f = ROTATED[:6]
    matrix = [a, b, 0, c + shift, d, e, 0, f, *[0] * 7, 1]
    assert errors(tied(ROTATED, OUTER).set(34264, DOUBLE, matrix)) == expected


@pytest.mark.parametrize("blank", ["", " " * 19, "    :  :     :  :  ", "\0" * 19])
def test_a_blank_date(blank):
    assert errors(Editor(product()).set(306, ASCII, blank)) == set()
