"""Planar products made from the samples, and where sarpy and GDAL put their pixels."""

import copy
import importlib

import numpy as np
import sarkit.sidd
import sarkit.wgs84
from lxml import etree
from numpy.polynomial import Polynomial
from support import as_bytes, bands_last, gdal, shared

import geotiff_profiles as gp

SHAPE = (120, 150)
CORNERS = ("UpperLeft", "UpperRight", "LowerLeft", "LowerRight")
_HELPERS = {}


def sample(name):
    return etree.parse(shared(f"samples/sidd/{name}.xml"))


def find(tree, path):
    return tree.find(".//{*}" + path.replace("/", "/{*}"))


def values(tree, path):
    return np.array([float(child.text) for child in find(tree, path)])


def put(tree, path, numbers):
    for child, number in zip(find(tree, path), numbers, strict=True):
        child.text = str(number)


def _helper(tree):
    """sarkit reads a schema's types for each new one."""
    if tree.getroot().tag not in _HELPERS:
        _HELPERS[tree.getroot().tag] = sarkit.sidd.XmlHelper(tree)
    return _HELPERS[tree.getroot().tag]


def load(tree, path):
    return _helper(tree).load_elem(find(tree, path))


def store(tree, path, value):
    _helper(tree).set_elem(find(tree, path), value)


def insert(tree, text, after):
    """`text` may use the prefixes si and sfa."""
    root = tree.getroot()
    common = etree.QName(find(tree, "PixelFootprint/Row")).namespace
    spaces = f'xmlns="{etree.QName(root).namespace}" xmlns:si="{common}" xmlns:sfa="urn:SFA:1.2.0"'
    for element in reversed(etree.fromstring(f"<a {spaces}>{text}</a>")):
        find(tree, after).addnext(element)


def row_col(name, pair):
    return f"<{name}><si:Row>{pair[0]}</si:Row><si:Col>{pair[1]}</si:Col></{name}>"


def planar(name="umbra-sidd-2.0", spacing=(2, 2), shape=SHAPE, pixel_type="MONO16I"):
    tree = sample(name)
    find(tree, "PixelType").text = pixel_type
    put(tree, "PixelFootprint", shape)
    put(tree, "ReferencePoint/Point", (shape[0] / 2 - 3, shape[1] / 2 + 5))
    put(tree, "SampleSpacing", spacing)
    if find(tree, "Measurement/ValidData") is not None:
        store(tree, "Measurement/ValidData", np.array([[0, 0], [0, 1], [1, 1], [1, 0]]) * shape)
    return tree


def radar(tree):
    orbit, time = load(tree, "ARPPoly"), load(tree, "TimeCOAPoly")[0, 0]
    polynomials = [Polynomial(axis) for axis in orbit.T]
    return np.array([[p(time), p.deriv()(time)] for p in polynomials]).T


def stripmap(tree):
    """The centre of aperture follows the scene along the track."""
    heading = radar(tree)[1] / np.linalg.norm(radar(tree)[1])
    down, across = (values(tree, f"{n}UnitVector") @ heading / 7000 for n in ("Row", "Col"))
    store(tree, "TimeCOAPoly", [[load(tree, "TimeCOAPoly")[0, 0], across], [down, 1e-10]])
    return tree


def slanted(tree):
    position, velocity = radar(tree)
    reference = values(tree, "ECEF")
    down = (reference - position) / np.linalg.norm(reference - position)
    across = velocity - (velocity @ down) * down
    across *= np.sign(np.cross(down, across) @ reference) / np.linalg.norm(across)
    put(tree, "RowUnitVector", down)
    put(tree, "ColUnitVector", across)
    return tree


def moved(tree, lat, lon):
    """The whole collection, carried rigidly to another place."""

    def frame(place):
        return np.array(
            [f(place) for f in (sarkit.wgs84.east, sarkit.wgs84.north, sarkit.wgs84.up)]
        )

    old = values(tree, "ECEF")
    place = sarkit.wgs84.cartesian_to_geodetic(old)
    new = sarkit.wgs84.geodetic_to_cartesian([lat, lon, place[2]])
    turn = frame(place).T @ frame([lat, lon, 0])
    orbit = load(tree, "ARPPoly")
    orbit[0] -= old
    orbit = orbit @ turn
    orbit[0] += new
    store(tree, "ARPPoly", orbit)
    put(tree, "ECEF", new)
    store(tree, "ImageCorners", [(lat, lon)] * 4)
    for name in ("RowUnitVector", "ColUnitVector"):
        put(tree, name, values(tree, name) @ turn)
    return tree


def chipped(tree, size, corners):
    points = (row_col(f"Original{n}Coordinate", p) for n, p in zip(CORNERS, corners, strict=True))
    chip = f"<GeometricChip>{row_col('ChipSize', size)}{''.join(points)}</GeometricChip>"
    last = "ExploitationFeatures"
    insert(tree, f"<DownstreamReprocessing>{chip}</DownstreamReprocessing>", last)
    return tree


def box(top, left, bottom, right):
    return [(top, left), (top, right), (bottom, left), (bottom, right)]


def sarpy_pixels(tree, places):
    """The XML's rows and columns of (latitude, longitude, height)."""
    structure = _for_sarpy(tree)
    return structure.project_ground_to_image_geo(places, tolerance=1e-6, max_iterations=50)[0]


def sarpy_places(tree, coordinates, height=None):
    structure = _for_sarpy(tree)
    height = own_height(tree) if height is None else height
    return structure.project_image_to_ground_geo(
        np.array(coordinates, float), hae0=height, tolerance=1e-6
    )


def own_height(tree):
    return sarkit.wgs84.cartesian_to_geodetic(values(tree, "ECEF"))[2]


def _for_sarpy(tree):
    """sarpy gives TimeCOAPoly rows and columns; Volume 1 §3.1 gives it distances."""
    tree = copy.deepcopy(tree)
    times, point, spacing = (load(tree, n) for n in ("TimeCOAPoly", "Point", "SampleSpacing"))
    bases = []
    for order, start, step in zip(times.shape, point, spacing, strict=True):
        powers = [(Polynomial([-start * step, step]) ** n).coef for n in range(order)]
        bases.append(np.array([np.pad(power, (0, order - len(power))) for power in powers]))
    store(tree, "TimeCOAPoly", bases[0].T @ times @ bases[1])
    version = etree.QName(tree.getroot()).namespace[-5]
    module = importlib.import_module(f"sarpy.io.product.sidd{version}_elements.SIDD")
    return module.SIDDType.from_xml_string(etree.tostring(tree))


class Regridded:
    """A written product, as GDAL reads it."""

    def __init__(self, pixels, tree, regrid=True, **options):
        self.data = as_bytes(gp.sidd.builder(pixels, tree, regrid=regrid, **options))
        self.xml = etree.fromstring(gp.sidd.read(self.data)[0].sidd_xml).getroottree()
        with gdal(self.data) as dataset:
            self.pixels, self.transform = bands_last(dataset), dataset.transform

    def places(self, rows, cols, height):
        """Of pixels' centres."""
        lon, lat = self.transform * (np.asarray(cols) + 0.5, np.asarray(rows) + 0.5)
        return np.stack([lat, lon, np.full_like(lat, height)], axis=-1)

    def positions(self, places):
        """In whole pixels from the first one's centre."""
        lon = self.transform.c + (places[:, 1] - self.transform.c + 180) % 360 - 180
        cols, rows = ~self.transform * (lon, places[:, 0])
        return np.stack([rows, cols], axis=-1) - 0.5


def origins(tree, shape=SHAPE, **options):
    """The places of some new pixels, and the old pixel that each was taken from."""
    down, across = (
        Regridded(100 * ramp + 100, tree, **options) for ramp in np.indices(shape, "u2")
    )
    found = np.stack([down.pixels, across.pixels], axis=-1) / 100 - 1
    inside = ((found > 0.1) & (found < np.array(shape) - 1.1)).all(axis=-1)
    rows, cols = (index[:: inside.sum() // 200] for index in inside.nonzero())
    height = getattr(options.get("regrid"), "height", None)
    return down.places(rows, cols, own_height(tree) if height is None else height), found[
        rows, cols
    ]
