"""Regridded pixels lie, as GDAL places them, where sarpy projects the old ones."""

import numpy as np
import pytest
import sarkit.sidd
import sarkit.wgs84
from lxml import etree
from support import pixels, shared

import geotiff_profiles as gp

from .scenes import (
    SHAPE,
    Regridded,
    box,
    chipped,
    find,
    insert,
    load,
    moved,
    origins,
    own_height,
    planar,
    put,
    radar,
    sample,
    sarpy_pixels,
    sarpy_places,
    slanted,
    store,
    stripmap,
    values,
)
from .test_sidd import geographic

BLANK = np.zeros(SHAPE, "u2")
SCENES = {
    "spotlight": planar,
    "stripmap": lambda: stripmap(planar(spacing=(40, 200))),
    "30 km": lambda: planar(spacing=(250, 200)),
    "slant plane": lambda: slanted(planar(spacing=(20, 30))),
    "slant stripmap": lambda: stripmap(slanted(planar("example-sidd-3.0.0", (100, 100)))),
    "version 1": lambda: planar("example-sidd-1.0.0", (1.5, 1.3)),
    "east of 180": lambda: moved(planar(spacing=(50, 50)), -17, -179.99),
    "west of 180": lambda: moved(planar(spacing=(50, 50)), 65, 179.99),
    "beside a pole": lambda: moved(planar(spacing=(50, 50)), -89.8, 20),
}


@pytest.mark.parametrize("name", ["spotlight", "stripmap", "30 km", "slant plane", "east of 180"])
def test_point_targets_land_where_sarpy_projects_them(name):
    tree, image = SCENES[name](), BLANK.copy()
    targets = np.array([(5, 6), (4, 143), (60, 70), (114, 144), (113, 7)])
    image[tuple(targets.T)] = 60_000
    made = Regridded(image, tree)
    assert gp.validate(made.data, "sidd", deep=True).findings == ()
    lit = np.argwhere(made.pixels)
    for expected in made.positions(sarpy_places(tree, targets + 0.5)):
        near = lit[np.hypot(*(lit - expected).T) < 12]
        found = np.average(near, axis=0, weights=made.pixels[tuple(near.T)])
        assert np.hypot(*(found - expected)) < 0.25


@pytest.mark.parametrize("name", SCENES)
def test_every_pixel_is_within_a_twentieth(name):
    tree = SCENES[name]()
    places, found = origins(tree)
    assert abs(sarpy_pixels(tree, places) - 0.5 - found).max() < 0.02


@pytest.mark.parametrize(
    "options",
    [
        {"pixel_origin": "center"},
        {"regrid": gp.sidd.Regrid(height=2500)},
        {"regrid": gp.sidd.Regrid(spacing=(0.3, 0.2), height=-50), "pixel_origin": "center"},
    ],
)
def test_origin_height_and_spacing(options):
    tree = stripmap(planar(spacing=(20, 20)))
    places, found = origins(tree, **options)
    half = 0 if "pixel_origin" in options else 0.5
    assert abs(sarpy_pixels(tree, places) - half - found).max() < 0.02


@pytest.mark.parametrize(
    ("origin", "corners", "in_product"),
    [
        ("center", box(30, 40, 69, 89), lambda r, c: (30 + r, 40 + c)),
        ("corner", box(30, 40, 70, 90), lambda r, c: (30 + r, 40 + c)),
        ("corner", box(10, 20, 88, 118), lambda r, c: (10 + 2 * r, 20 + 2 * c)),
        ("corner", box(69, 40, 30, 89), lambda r, c: (69 - r, 40 + c)),
        (
            "center",
            [(50, 40), (20.6, 79.2), (81.2, 63.4), (51.8, 102.6)],
            lambda r, c: (50 + 0.8 * r - 0.6 * c, 40 + 0.6 * r + 0.8 * c),
        ),
    ],
    ids=["one less", "at its size", "reduced", "mirrored", "turned"],
)
def test_chips(corners, in_product, origin):
    whole = planar(spacing=(30, 30))
    tree = chipped(planar(spacing=(30, 30)), (40, 50), corners)
    places, found = origins(tree, (40, 50), pixel_origin=origin)
    expected = sarpy_pixels(whole, places) - 0.5 * (origin == "corner")
    assert abs(expected - np.transpose(in_product(*found.T))).max() < 0.04


def test_a_reduced_chip_that_ends_at_its_size_spans_its_corners():
    places, found = origins(chipped(planar(), (40, 50), box(10, 20, 90, 120)), (40, 50))
    assert abs(sarpy_pixels(planar(), places) - (10, 20) - 2 * (found + 0.5)).max() < 0.04


def test_umbras_chip():
    image = np.zeros((512, 512), "u1")
    image[500, 17] = 255
    made = Regridded(image, sample("umbra-sidd-2.0-chip"), pixel_origin="center")
    assert gp.validate(made.data, "sidd", deep=True).findings == ()
    (expected,) = made.positions(sarpy_places(sample("umbra-sidd-2.0"), [(1012, 529)] * 2))[:1]
    assert abs(np.argwhere(made.pixels == made.pixels.max())[0] - expected).max() <= 0.5


def test_umbras_whole_scene_is_planned_without_reading_it():
    image = np.broadcast_to(np.uint8(1), (15328, 15327))
    report = gp.sidd.builder(image, sample("umbra-sidd-2.0"), regrid=True).check()
    assert [finding.rule for finding in report.findings] == ["sidd.pixel-origin"]
    assert report.ok and "to 19161 × 19159 pixels" in str(report)


@pytest.mark.large
def test_umbras_whole_scene():
    tree, image = sample("umbra-sidd-2.0"), np.zeros((15328, 15327), "u1")
    targets = np.array([(9, 9), (9, 15300), (7000, 8000), (15300, 15300), (15300, 9)])
    image[tuple(targets.T)] = 255
    made = Regridded(image, tree, pixel_origin="center")
    assert gp.validate(made.data, "sidd", deep=True).findings == ()
    for expected in made.positions(sarpy_places(tree, targets)):
        assert made.pixels[tuple(np.round(expected).astype(int))] > 60


@pytest.mark.parametrize("origin", ["corner", "center"])
def test_a_chip_of_a_geographic_product_is_copied(origin):
    image = np.random.default_rng(0).integers(0, 2**16, (37, 53), "u2")
    whole = Regridded(image, geographic(3, "MONO16I"), False, pixel_origin=origin)
    tree = chipped(geographic(3, "MONO16I"), (10, 20), box(5, 8, 14, 27))
    store(tree, "ImageCorners", [(48.1, 11.6)] * 4)
    chip = Regridded(image[5:15, 8:28], tree, pixel_origin=origin)
    assert np.array_equal(chip.pixels, image[5:15, 8:28])
    assert chip.places(9, 19, 0) == pytest.approx(whole.places(14, 27, 0), abs=1e-10)


def test_a_geographic_product_is_left_alone():
    tree = geographic(2, "MONO8I")
    assert Regridded(pixels(), tree).data == Regridded(pixels(), tree, False).data


def test_regridding_again_at_another_height_is_regridding_once():
    """So the new XML's reference point and TimeCOAPoly give the old contours."""
    tree, high = stripmap(planar(spacing=(40, 100))), gp.sidd.Regrid(height=3000)
    first = Regridded(BLANK, tree)
    places, found = origins(first.xml, first.pixels.shape, regrid=high)
    old = sarpy_pixels(tree, places)
    assert abs(first.positions(sarpy_places(tree, old)) - found).max() < 0.02


def cylindrical(tree, direction, radius=None):
    grid = find(tree, "PlaneProjection")
    grid.tag = grid.tag.replace("Plane", "Cylindrical")
    grid.remove(find(tree, "ProductPlane"))
    xyz = "".join(f"<si:{n}>{value}</si:{n}>" for n, value in zip("XYZ", direction, strict=True))
    curvature = f"<CurvatureRadius>{radius}</CurvatureRadius>" if radius else ""
    insert(tree, f"<StripmapDirection>{xyz}</StripmapDirection>{curvature}", "TimeCOAPoly")
    return tree


@pytest.mark.parametrize("radius", [None, 2e6])
def test_a_cylinder_has_the_ranges_and_rates_of_sarkits(radius):
    tree = cylindrical(planar("example-sidd-3.0.0", (100, 300)), (0, 0.6, 0.8), radius)
    places, found = origins(tree, pixel_origin="center")
    position, velocity = radar(tree)
    ground = sarkit.wgs84.geodetic_to_cartesian(places) - position
    surface = sarkit.sidd.pixel_to_ecef(tree, found) - position
    assert abs(np.linalg.norm(ground, axis=1) - np.linalg.norm(surface, axis=1)).max() < 3
    assert abs((ground - surface) @ velocity).max() < 4 * np.linalg.norm(velocity)


@pytest.mark.parametrize(("strip", "corners"), [(1, 1), (-1, 1), (1, -1), (-1, -1)])
def test_a_small_cylinder_is_its_tangent_plane(strip, corners):
    """Away from the equator, where sarkit 1.8 misplaces it. Umbra's columns run south."""
    plane, tree = planar(), planar()
    for name in ("RowUnitVector", "ColUnitVector"):
        put(plane, name, corners * values(plane, name))
    store(tree, "ImageCorners", sarpy_places(plane, [(0, 0), (0, 150), SHAPE, (120, 0)])[:, :2])
    if (strip, corners) == (-1, 1):  # a northward strip has one reading, whatever the corners
        for name in ("RowUnitVector", "ColUnitVector"):
            put(plane, name, -values(plane, name))
    places, found = origins(cylindrical(tree, strip * values(tree, "ColUnitVector")))
    assert abs(sarpy_pixels(plane, places) - 0.5 - found).max() < 0.02


@pytest.mark.parametrize("name", ["spotlight", "slant plane", "version 1", "west of 180"])
def test_the_default_spacing_is_the_finest_on_the_ground(name):
    tree = SCENES[name]()
    made = Regridded(BLANK, tree)
    old = sarpy_places(tree, [(60, 70), (61, 70), (60, 71)])
    new = made.places([60, 61, 60], [70, 70, 71], own_height(tree))
    old, new = (sarkit.wgs84.geodetic_to_cartesian(places) for places in (old, new))
    finest = np.linalg.svd(old[1:] - old[0], compute_uv=False).min()
    ratios = np.linalg.norm(new[1:] - new[0], axis=1) / finest
    assert ((ratios > 0.97) & (ratios <= 1)).all()


def test_corners_that_fit_centres_are_noticed():
    tree = planar()
    corners = sarpy_places(tree, [(0, 0), (0, 149), (119, 149), (119, 0)])
    store(tree, "ImageCorners", corners[:, :2])
    (warning,) = gp.sidd.builder(BLANK, tree, regrid=True).check().findings
    assert "pixel_origin='center'" in warning.fix
    assert gp.sidd.builder(BLANK, tree, regrid=True, pixel_origin="center").check().findings == ()


def changed(path, numbers):
    tree = planar()
    put(tree, path, numbers)
    return tree


def with_orbit(change):
    tree = planar()
    store(tree, "ARPPoly", change(load(tree, "ARPPoly")))
    return tree


def without(path):
    tree = planar()
    find(tree, path).getparent().remove(find(tree, path))
    return tree


def renamed(old, new):
    return etree.tostring(planar()).replace(old, new)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: changed("ECEF", (0, 0, 0)), "far from the Earth's surface.*placeholder"),
        (lambda: changed("ECEF", ("NaN", 0, 0)), "ECEF/X is 'NaN'"),
        (lambda: changed("SampleSpacing", (0, 1)), "SampleSpacing.*above zero"),
        (lambda: changed("SampleSpacing", (1e5, 1e5)), "no place at a height of 419.6 m"),
        (lambda: changed("SampleSpacing", (1e300, 1)), "no place at a height"),
        (lambda: changed("SampleSpacing", (1e-300, 1e-300)), "placeholder"),
        (lambda: changed("RowUnitVector", (0, 0, 0)), "ProductPlane.*unit vectors"),
        (lambda: changed("RowUnitVector", (1, 0, 0)), "right angles"),
        (lambda: changed("PixelFootprint", (0, 150)), "PixelFootprint"),
        (lambda: with_orbit(lambda orbit: orbit * 0), "ARPPoly.*placeholder"),
        (lambda: with_orbit(lambda orbit: orbit[:1]), "ARPPoly.*not passing above"),
        (lambda: without("ARPPoly"), "has no Measurement/ARPPoly"),
        (lambda: without("TimeCOAPoly/Coef"), "TimeCOAPoly has no Coef"),
        (lambda: renamed(b'exponent2="0"', b'exponent2="9999999"'), "exponents"),
        (lambda: renamed(b"PlaneProjection", b"PolynomialProjection"), "polynomial grid"),
        (lambda: cylindrical(planar(), (0, 0, 0)), "StripmapDirection"),
        (lambda: cylindrical(planar(), (0.6, -0.7, -0.2)), "points south"),
        (lambda: chipped(planar(), SHAPE, box(0, 0, 0, 0)), "GeometricChip.*no rectangle"),
        (lambda: moved(planar(), 90, 0), "over a pole"),
        (lambda: moved(planar(), -89.9995, 100), "over a pole"),
    ],
)
def test_refused_in_words(make, words):
    with pytest.raises(gp.InputError, match=words):
        gp.sidd.builder(BLANK, make(), regrid=True)


def test_six_librarys_placeholder_nitf():
    with pytest.raises(gp.InputError, match="placeholder"):
        gp.sidd.from_nitf(shared("samples/sidd/six-sidd-1.0.0.nitf"), regrid=True)


def test_nothing_is_mirrored_across_an_aircrafts_track():
    tree = planar("example-sidd-3.0.0", (10, 60))
    down, across = np.array([[0, 0.6, -0.8], [0, 0.8, 0.6]])
    put(tree, "RowUnitVector", down)
    put(tree, "ColUnitVector", across)
    store(tree, "TimeCOAPoly", [[0, 0.01]])
    store(tree, "ARPPoly", [np.array([6379637, 0, 0]) - 2000 * down, 100 * across])
    made = Regridded(BLANK + 9, tree, gp.sidd.Regrid(spacing=1))
    assert made.pixels.sum() / 9 * 30.8**2 == pytest.approx(1200 * 9000, rel=0.02)
