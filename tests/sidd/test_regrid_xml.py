"""A regridded product's XML is a true SIDD, with nothing left of the old rows and columns."""

import copy
import itertools

import numpy as np
import pytest
import sarkit.sidd
import sarkit.wgs84
import shapely
from lxml import etree
from numpy.polynomial.polynomial import polyval2d
from sarkit.verification import SiddConsistency
from support import tags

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
    own_height,
    planar,
    put,
    sample,
    sarpy_pixels,
    sarpy_places,
    slanted,
    store,
    stripmap,
    values,
)

ONES = np.ones(SHAPE, "u2")
V1, V2, V3 = SAMPLES = [f"example-sidd-{version}.0.0" for version in (1, 2, 3)]
ANGLES = ("Shadow/Angle", "Layover/Angle", "MultiPath", "GroundTrack", "North")


def failures(tree):
    checker = SiddConsistency.from_parts([tree])
    checker.check()
    return {
        detail["details"]
        for failure in checker.failures().values()
        for detail in failure["details"]
        if not detail["passed"] and detail["severity"] != "No-Op"
    }


def left_out(tree):
    with pytest.warns(gp.ProfileWarning, match="sidd.regrid-left-out") as caught:
        made = Regridded(ONES, tree)
    assert gp.validate(made.data, "sidd").findings == ()
    return made.xml, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("name", "origin"),
    [
        *itertools.product([*SAMPLES, "umbra-sidd-2.0"], ["corner", "center"]),
        ("umbra-sidd-2.0-chip", "center"),
    ],
)
def test_the_samples_pass_sarkits_checks(name, origin):
    tree = sample(name)
    shape = values(tree, "ChipSize" if "chip" in name else "PixelFootprint").astype(int)
    if name == "umbra-sidd-2.0":
        tree, shape = planar(spacing=(30, 30), pixel_type="MONO8I"), SHAPE
    dtype = "u2" if find(tree, "PixelType").text == "MONO16I" else "u1"
    made = Regridded(np.ones(shape, dtype), tree, pixel_origin=origin)
    assert failures(made.xml) <= failures(sample(name))
    assert gp.validate(made.data, "sidd").findings == ()
    assert find(made.xml, "GeometricChip") is None
    assert find(made.xml, "ProcessingEvent/InterpolationMethod").text == "bilinear"
    # The new XML, taken as a product of its own, gives the same place and no warning.
    again = Regridded(made.pixels, made.xml, False, pixel_origin=origin)
    assert again.transform == made.transform
    coordinates = np.array([[0.0, 0], [90, 50]])
    places = sarkit.wgs84.cartesian_to_geodetic(sarkit.sidd.pixel_to_ecef(made.xml, coordinates))
    assert made.positions(places) == pytest.approx(coordinates - (origin == "corner") / 2, abs=1e-4)


@pytest.mark.parametrize(
    "make",
    [lambda: slanted(planar(V2)), lambda: slanted(planar(V3)), lambda: moved(planar(V3), 0, 180)],
)
def test_slant_planes_and_the_antimeridian_pass_them_too(make):
    assert failures(Regridded(ONES, make()).xml) == set()


def test_another_height_moves_the_collections_angles():
    tree = planar(V3)
    orbit = load(tree, "ARPPoly")
    orbit[0] = values(tree, "ECEF") + (orbit[0] - values(tree, "ECEF")) / 200  # an aircraft
    store(tree, "ARPPoly", orbit[:2] * [[1], [0.01]])
    store(tree, "TimeCOAPoly", [[0.0]])
    find(tree, "Squint").getparent().remove(find(tree, "Squint"))
    new = Regridded(ONES, tree, gp.sidd.Regrid(height=1000)).xml
    assert failures(new) == set() and load(new, "Graze") < load(tree, "Graze") - 5
    assert own_height(new) == pytest.approx(1000)


def test_the_marking_the_sicds_and_the_rest_are_unchanged():
    tree, sicd = planar(), etree.tostring(sample("example-sicd-1.3.0"))
    marking = find(tree, "Classification")
    marking.set("{urn:us:gov:ic:ism:13}classification", "S")
    marking.set("{urn:us:gov:ic:ism:13}disseminationControls", "NF")
    before = etree.tostring(tree)
    made = Regridded(ONES, tree, sicd=sicd)
    assert etree.tostring(tree) == before and gp.sidd.read(made.data)[0].sicd_xmls == [sicd]
    assert "BANNER: SECRET//NOFORN " in tags(made.data)[270]
    for path in ("ProductCreation", "ARPPoly", "Information", "Geometry", "ErrorStatistics"):
        assert etree.tostring(find(made.xml, path)) == etree.tostring(find(tree, path))


@pytest.mark.parametrize("name", SAMPLES)
def test_angles_turn_with_the_image(name):
    """North is 10 degrees from up in the samples. Version 3 counts the other way round."""
    tree = planar(name)
    twice = copy.deepcopy(tree)
    find(twice, "Collection").addnext(copy.deepcopy(find(twice, "Collection")))
    for new in (Regridded(ONES, tree).xml, Regridded(ONES, twice).xml):
        for path in ANGLES:
            turn = load(new, path) - load(tree, path) - (10 if name == V3 else -10)
            assert abs((turn + 180) % 360 - 180) < 0.01


def test_angles_of_several_collections_on_a_slant_plane_are_left_out():
    tree = slanted(planar(V2))
    find(tree, "Collection").addnext(copy.deepcopy(find(tree, "Collection")))
    new, warned = left_out(tree)
    assert find(new, "Phenomenology") is None and "Collection/Phenomenology" in warned


def test_shadows_fall_to_the_west_of_umbras_scene():
    assert find(Regridded(ONES, planar()).xml, "ShadowDirection").text == "LEFT"


@pytest.mark.parametrize("name", SAMPLES)
def test_resolution_is_the_slant_planes_on_the_ground(name):
    """Volume 1 §7, with the sign of one cross term mended so that turning keeps the area."""
    tree = planar(name, (1, 1))
    graze, tilt, turn = np.radians([load(tree, n) for n in ("Graze", "Tilt", "Geometry/Azimuth")])
    along, across = values(tree, "Information/Resolution")
    skew, cos, sin = np.tan(graze) * np.tan(tilt), np.cos(turn), np.sin(turn)
    expected = [
        np.hypot((cos / np.cos(graze) + sin * skew) * along, sin / np.cos(tilt) * across),
        np.hypot((sin / np.cos(graze) - cos * skew) * along, cos / np.cos(tilt) * across),
    ]
    assert values(Regridded(ONES, tree).xml, "Product/Resolution") == pytest.approx(expected, 1e-3)


def test_resolution_of_a_quarter_turn_and_of_a_coarse_spacing():
    tree = planar(V3)
    put(tree, "RowUnitVector", (0, 1, 0))
    put(tree, "ColUnitVector", (0, 0, 1))
    put(tree, "Product/Resolution", (5, 3))
    put(tree, "Information/Resolution", ("INF", 1))
    assert values(Regridded(ONES, tree).xml, "Product/Resolution") == pytest.approx([3, 5])
    coarse = Regridded(ONES, tree, gp.sidd.Regrid(spacing=1)).xml
    assert values(coarse, "Product/Resolution") == pytest.approx([30.7, 30.9], abs=0.1)
    assert load(coarse, "Ellipticity") < 1.1


@pytest.mark.parametrize("origin", ["corner", "center"])
@pytest.mark.parametrize("chip", [False, True])
def test_valid_data_encloses_what_was_valid(chip, origin):
    tree, old = planar(V3, (100, 100)), np.array([(10, 60), (50, 140), (110, 80), (60, 10)])
    store(tree, "Measurement/ValidData", old)
    half = 0.5 * (origin == "corner")
    image = shapely.contains_xy(shapely.Polygon(old), *np.indices(SHAPE) + half).astype("u2")
    if chip:
        tree, image = chipped(tree, (60, 70), box(0, 0, 59, 69)), image[:60, :70]
    made = Regridded(image * 1000, tree, pixel_origin=origin)
    vertices = load(made.xml, "Measurement/ValidData")
    polygon, valid = shapely.Polygon(vertices), np.argwhere(made.pixels > 900) + half
    assert shapely.intersects_xy(polygon, *valid.T).all()
    assert polygon.area == polygon.convex_hull.area < 1.2 * np.count_nonzero(made.pixels > 500)
    assert made.positions(load(made.xml, "GeoData/ValidData")) == pytest.approx(
        vertices - half, abs=1e-6
    )
    rows, cols = made.pixels.shape
    corners = np.array([(0, 0), (0, cols), (rows, cols), (rows, 0)]) - 0.5
    assert made.positions(load(made.xml, "ImageCorners")) == pytest.approx(corners, abs=1e-6)


def poly(name, terms):
    coefficients = "".join(
        f'<si:Coef exponent1="{i}" exponent2="{j}">{value}</si:Coef>'
        for (i, j), value in terms.items()
    )
    first, second = np.max(list(terms), axis=0)
    return f'<si:{name} order1="{first}" order2="{second}">{coefficients}</si:{name}>'


def test_polynomials_give_the_same_values_at_the_same_places():
    tree = stripmap(planar(V3, (100, 200)))
    level = "<si:NoiseLevelType>ABSOLUTE</si:NoiseLevelType>"
    noise = poly("NoisePoly", {(0, 0): -20, (1, 0): 1e-4, (0, 2): 1e-8})
    scale = poly("SigmaZeroSFPoly", {(0, 0): 3e-5, (1, 1): 1e-13})
    text = f"<Radiometric><si:NoiseLevel>{level}{noise}</si:NoiseLevel>{scale}</Radiometric>"
    insert(tree, text, "ExploitationFeatures")
    made = Regridded(ONES, tree)
    assert gp.validate(made.data, "sidd").findings == ()
    old = np.array([(0, 0), (3, 140), (57, 80), (120, 150), (99, 20)])
    new = made.positions(sarpy_places(tree, old)) + 0.5
    for name in ("TimeCOAPoly", "NoisePoly", "SigmaZeroSFPoly"):
        before, after = (
            polyval2d(*((at - load(xml, "Point")) * load(xml, "SampleSpacing")).T, load(xml, name))
            for xml, at in ((tree, old), (made.xml, new))
        )
        assert after == pytest.approx(before, rel=1e-5, abs=abs(before).max() * 1e-5)
        assert np.ptp(before) > 0.1 * abs(before).max()


def test_errors_along_rows_and_columns_are_turned():
    tree = slanted(planar(V1))
    errors = "<si:Row>3</si:Row><si:Col>7</si:Col><si:RowCol>0.4</si:RowCol>"
    text = f"<si:CompositeSCP><si:RowColErr>{errors}</si:RowColErr></si:CompositeSCP>"
    insert(tree, f"<ErrorStatistics>{text}</ErrorStatistics>", "ProductProcessing")
    made = Regridded(ONES, tree)
    assert gp.validate(made.data, "sidd").findings == ()
    metre = load(tree, "Point") + np.array([(0, 0), (0.5, 0), (0, 0.5)])
    points = sarkit.wgs84.geodetic_to_cartesian(sarpy_places(tree, metre))
    stretch = np.array([(0, 0, -1), (0, 1, 0)]) @ (points[1:] - points[0]).T
    moments = stretch @ [[9, 8.4], [8.4, 49]] @ stretch.T
    widths = np.sqrt(moments.diagonal())
    expected = [*widths, moments[0, 1] / widths.prod()]
    assert values(made.xml, "RowColErr") == pytest.approx(expected, rel=1e-3)


def annotation(name, x, y):
    point = f"<Object><Point><sfa:X>{x}</sfa:X><sfa:Y>{y}</sfa:Y></Point></Object>"
    return f"<Annotation><Identifier>{name}</Identifier>{point}</Annotation>"


@pytest.mark.parametrize("kept", [0, 1])
def test_annotations_on_the_ground_stay_and_others_go(kept):
    tree = planar()
    (lat, lon, _), _ = sarpy_places(tree, [(20, 30), (0, 0)])
    assert sarpy_pixels(tree, [(lat, lon, own_height(tree))] * 2)[0] == pytest.approx([20, 30])
    items = annotation("ship", 3600 * lat, 3600 * lon) * kept + annotation("mark", 20, 30)
    insert(tree, f"<Annotations>{items}</Annotations>", "ErrorStatistics")
    new, warned = left_out(tree)
    assert [name.text for name in new.iter("{*}Identifier")] == ["ship"] * kept
    assert "'mark'" in warned and "ship" not in warned


def test_a_sharpening_kernel_of_the_old_axes_is_made_neutral():
    tree = planar(V3)
    terms = "".join(f'<Coef row="0" col="{n}">{v}</Coef>' for n, v in enumerate((-1, 3, -1)))
    kernel = f'<FilterCoefficients numRows="1" numCols="3">{terms}</FilterCoefficients>'
    old = tree.find(".//{*}SharpnessEnhancement/*/{*}FilterBank")
    insert(
        tree,
        f"<FilterKernel><Custom>{kernel}</Custom></FilterKernel>",
        "SharpnessEnhancement/*/FilterName",
    )
    old.getparent().remove(old)
    new, warned = left_out(tree)
    assert values(new, "FilterCoefficients").tolist() == [1] and "SharpnessEnhancement" in warned


def test_contradictions_in_the_old_xml_are_reported():
    shifted, empty = planar(V3), chipped(planar(V3), SHAPE, box(200, 0, 319, 149))
    put(shifted, "ReferencePoint/Point", (5000, 75))
    for tree, words in ((shifted, "corner coordinates lie 9,8"), (empty, "holds none")):
        (warning,) = gp.sidd.builder(ONES, tree, regrid=True).check().findings
        assert warning.rule == "sidd.regrid-doubt" and words in warning.message


def test_what_has_no_counterpart_is_left_out_with_a_warning():
    tree = planar(V3)
    rate = "<si:CorrCoefZero>1</si:CorrCoefZero><si:DecorrRate>0.1</si:DecorrRate>"
    rates = f"<si:Xrow>{rate}</si:Xrow><si:Ycol>{rate}</si:Ycol>"
    fading = f"<si:UnmodeledDecorr>{rates}</si:UnmodeledDecorr>"
    errors = f"<si:Xrow>1</si:Xrow><si:Ycol>0</si:Ycol><si:XrowYcol>0</si:XrowYcol>{fading}"
    wild = poly("RCSSFPoly", {(0, 0): 1, (40, 0): 1e-80})
    text = f"<ErrorStatistics><si:Unmodeled>{errors}</si:Unmodeled></ErrorStatistics>"
    insert(tree, f"{text}<Radiometric>{wild}</Radiometric><Compression/>", "ExploitationFeatures")
    insert(tree, "<AsymmetricPixelCorrection/>", "DataRemapping")
    new, warned = left_out(tree)
    for name in ("UnmodeledDecorr", "RCSSFPoly", "Compression", "AsymmetricPixelCorrection"):
        assert find(new, name) is None and name in warned
    turned = np.cos(np.radians(10)), np.sin(np.radians(10)), -1
    assert values(new, "Unmodeled") == pytest.approx(turned, rel=1e-4)
