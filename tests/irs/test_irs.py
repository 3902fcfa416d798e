"""IRS products, against GDAL and pyproj."""

import datetime
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from support import as_bytes, gdal, geokeys, ids, pixels, refusal, shared, tags, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles.irs import FastHeader
from geotiff_profiles.irs._usgs import ELLIPSOIDS

SHAPE = (37, 53)
UTM, SOM, LCC = "h0o0y867.1ah", "n0o0y867.0fl", "w0y13a4t.010"
FALSE = "+x_0=300000 +y_0=-70000 +ellps=intl"
CRSS = [
    ("UTM", "EPSG:32643", 77, 28),
    ("UTM", "+proj=utm +zone=19 +south +ellps=intl", -70, -33),
    ("SPCS", "EPSG:26929", -85.5, 32),
    ("SPCS", gp.irs.crs("SPCS", "CLARKE_1866", zone=3701), -78, 41),
    ("ACEA", f"+proj=aea +lat_1=12 +lat_2=30 +lat_0=5 +lon_0=80 {FALSE}", 77, 28),
    ("LCC", f"+proj=lcc +lat_1=12 +lat_2=30 +lat_0=5 +lon_0=80 {FALSE}", 77, 28),
    ("LCC", f"+proj=lcc +lat_1=-26 +lat_0=-26 +k_0=0.9987 +lon_0=80 {FALSE}", 77, -28),
    ("MER", f"+proj=merc +lat_ts=20 +lon_0=80 {FALSE}", 77, 28),
    ("MER", "EPSG:3002", 118, -3),
    ("MER", "EPSG:3395", 77, 28),
    ("PS", "EPSG:3031", 77, -75),
    ("PS", "EPSG:5041", 77, 86),
    ("PS", f"+proj=stere +lat_0=-90 +lon_0=20 {FALSE}", 77, -80),
    ("PC", f"+proj=poly +lat_0=25 +lon_0=80 {FALSE}", 77, 28),
    ("EC", f"+proj=eqdc +lat_1=12 +lat_2=30 +lat_0=5 +lon_0=80 {FALSE}", 77, 28),
    ("EC", f"+proj=eqdc +lat_1=22 +lat_2=22 +lat_0=5 +lon_0=80 {FALSE}", 77, 28),
    ("EC", f"+proj=eqdc +lat_1=22 +lat_2=0 +lat_0=5 +lon_0=80 {FALSE}", 77, 28),
    ("TM", "EPSG:27700", -1, 52),
    ("TM", "EPSG:31467", 9, 50),
    *(
        (name, f"+proj={proj} +lat_0=25 +lon_0=80 {FALSE}", 77, 28)
        for name, proj in {
            "SG": "stere",
            "LAEA": "laea",
            "AE": "aeqd",
            "GNO": "gnom",
            "OG": "ortho",
        }.items()
    ),
    ("SIN", f"+proj=sinu +lon_0=80 {FALSE}", 77, 28),
    ("ER", f"+proj=eqc +lat_ts=20 +lat_0=3 +lon_0=80 {FALSE}", 77, 28),
    ("MC", f"+proj=mill +lon_0=80 {FALSE}", 77, 28),
    ("VDG", f"+proj=vandg +lon_0=80 {FALSE}", 70, 28),
    ("OM", f"+proj=omerc +lat_0=25 +lonc=80 +alpha=35 +k=0.9996 {FALSE}", 77, 28),
    ("OM", f"+proj=omerc +no_uoff +lat_0=-25 +lonc=80 +alpha=-35 +gamma=-35 {FALSE}", 77, -28),
    ("OM", f"+proj=omerc +lat_0=26 +lat_1=20 +lon_1=72 +lat_2=31 +lon_2=81 {FALSE}", 77, 28),
    ("OM", f"+proj=omerc +lat_0=-26 +lat_1=-20 +lon_1=72 +lat_2=-31 +lon_2=81 {FALSE}", 77, -28),
    *(("PC", gp.irs.crs("PC", name, longitude=80, latitude=9), 77, 28) for name in ELLIPSOIDS),
]


def header_for(crs="EPSG:32643", shape=SHAPE, sensor="LISS3", bands="234", **grid):
    grid = grid or {"upper_left": (700_000, 3_100_000), "pixel_size": 23.5}
    return FastHeader.for_grid(crs, shape, satellite="IRS 1D", sensor=sensor, bands=bands, **grid)


def real(name):
    return shared(f"samples/irs/{name}").read_bytes()


def to_degrees(crs):
    crs = pyproj.CRS(crs)
    return pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform


def apart(first, second):
    return pyproj.Geod(ellps="WGS84").inv(*first, *second)[2]


@pytest.mark.parametrize(("name", "crs", "lon", "lat"), CRSS, ids=[row[0] for row in CRSS])
def test_gdal_puts_the_corners_where_pyproj_does(name, crs, lon, lat):
    x, y = np.round(to_degrees(crs)(lon, lat, direction="INVERSE"))
    header = header_for(crs, upper_left=(x, y), pixel_size=500)
    product = as_bytes(gp.irs.builder(pixels(), header))
    assert header.projection == name and gp.validate(product, "irs").findings == ()
    with gdal(product) as dataset:
        assert tuple(dataset.transform)[:6] == (500, 0, x, 0, -500, y)
        for corner in (header.upper_left, header.lower_right):
            wanted = to_degrees(crs)(*corner[2:])
            assert apart(to_degrees(dataset.crs.to_wkt())(*corner[2:]), wanted) < 0.01
            assert apart(corner[:2], wanted) < 0.01


def test_a_datum_is_kept():
    with gdal(as_bytes(gp.irs.builder(pixels(), header_for()))) as dataset:
        assert dataset.crs.to_epsg() == 32643


@pytest.mark.parametrize(
    "crs",
    [
        gp.irs.crs("GVNP", "WGS_84", longitude=80, latitude=20, height=3e6),
        gp.irs.crs("SOM", "WGS_84", longitude=80, inclination=98.7, period=101.35),
    ],
)
def test_projections_that_geotiff_lacks(crs):
    header = header_for(crs, upper_left=(1e5, 2e5), pixel_size=25)
    assert apart(to_degrees(header.crs)(1e5, 2e5), to_degrees(crs)(1e5, 2e5)) < 0.01
    with pytest.warns(gp.ProfileWarning, match="cannot place"):
        assert geokeys(as_bytes(gp.irs.builder(pixels(), header)))[3075] == 32767


@pytest.mark.parametrize(
    ("crs", "reason"),
    [
        (4326, "projected CRS"),
        (3857, "webmerc"),
        (24378, "ellipsoid"),
        (2263, "metres"),
        ("+proj=robin +ellps=WGS84", "robin"),
        ("+proj=stere +lat_0=20 +k=0.99 +ellps=WGS84", "cannot state"),
        ("+proj=omerc +lat_0=4 +lonc=115 +alpha=53 +gamma=50 +ellps=WGS84", "cannot state"),
        ("+proj=tmerc +axis=wsu +ellps=WGS84", "cannot state"),
        ("+proj=utm +zone=3 +ellps=intl +towgs84=-87,-98,-121", "datum shift"),
    ],
)
def test_a_crs_outside_the_lists(crs, reason):
    with pytest.raises(gp.InputError, match=reason):
        header_for(crs)


def test_mnemonics_refuse_what_they_would_ignore():
    with pytest.raises(gp.InputError, match="has no scale"):
        gp.irs.crs("PC", "EVEREST", scale=0.9)
    with pytest.raises(gp.InputError, match="EVEREST"):
        gp.irs.crs("PC", "Everest")


def test_the_standards_polyconic_example(tmp_path):
    crs = gp.irs.crs("PC", "EVEREST", longitude=77.325005, latitude=28.325001)
    header = header_for(crs, (1256, 1109), "PAN", "P", upper_left=(-7e3, 8e3), pixel_size=12.5)
    (written,) = gp.irs.write_product(tmp_path, {"P": pixels(shape=(1256, 1109))}, header)
    found, keys = tags(written.path), geokeys(written.path)
    assert written.path.name == "BAND.tif" and (len(found), len(keys)) == (20, 26)
    assert [len(found[code]) for code in (34735, 34736, 33922, 273)] == [108, 12, 30, 180]
    assert (found[278], found[282], found[33550]) == (7, (1, 1250), (12.5, 12.5, 0))
    assert (keys[2049], keys[3073], keys[3075]) == ("EVEREST", "Polyconic", 22)
    assert keys[2059] == pytest.approx(300.801698, abs=2e-6)
    assert FastHeader.parse(found[270]) == header


@pytest.mark.parametrize("name", [UTM, SOM, LCC])
def test_real_headers_come_back_byte_for_byte(name):
    data = real(name)
    header = FastHeader.parse(data)
    fields = {key: value for key, value in vars(header).items() if key != "_text"}
    assert FastHeader(**fields).to_bytes() == header.to_bytes() == data
    for saved in (data + b"\n", data.replace(b"\n", b"\r\n") + b"\r\n", b"\xef\xbb\xbf" + data):
        assert FastHeader.parse(saved).to_bytes() == data
    assert FastHeader.parse(data.decode().encode("utf-16")) == header


def test_typed_fields():
    header = FastHeader.parse(real(LCC))
    assert header.acquisition_date == datetime.date(2000, 6, 21)
    assert header.acquisition_time == datetime.time(9, 54, 20, 773_000)
    assert (header.pixels, header.gain_states, header.orientation) == (4748, (3, 3), -11.98)
    assert replace(header, gains=map(np.float32, "12")).gains == (1, 2)
    assert b"AGENCY =Other   " in replace(header, agency="Other").to_bytes()


@pytest.mark.parametrize("name", [UTM, SOM, LCC])
def test_real_headers_as_products(tmp_path, name):
    header = FastHeader.parse(real(name))
    blank = np.broadcast_to(np.uint8(7), (header.lines, header.pixels))
    with tolerating_warnings():
        path = gp.irs.write_product(tmp_path, dict.fromkeys(header.bands, blank), header)[0].path
    assert ids(gp.validate(path, "irs").findings) == (
        {"irs.not-placeable"} if name == SOM else set()
    )
    corners = (header.upper_left, header.upper_right, header.lower_left, header.lower_right)
    with rasterio.open(path) as dataset:
        points, crs = dataset.gcps
        assert len(points) == (0 if name == UTM else 5)
        places = [(point.x, point.y) for point in points[:4]] or [
            dataset.xy(row, col)
            for row in (0, dataset.height - 1)
            for col in (0, dataset.width - 1)
        ]
        for place, corner in zip(places, corners, strict=True):
            assert place == pytest.approx(corner[2:], abs=0.002)
            if name != SOM:
                assert apart(to_degrees((crs or dataset.crs).to_wkt())(*place), corner[:2]) < 0.02


def test_a_rotated_grid_is_orbit_oriented():
    transform = Affine.translation(7e5, 31e5) * Affine.rotation(-12) * Affine.scale(25, -25)
    header = header_for(transform=transform)
    product = as_bytes(gp.irs.builder(pixels(), header))
    assert header.orientation == -12 and 33550 not in tags(product)
    for col, row, _, x, y, _ in np.reshape(tags(product)[33922], (5, 6)):
        assert transform * (col, row) == pytest.approx((x, y), abs=0.002)


@pytest.mark.parametrize(
    ("damage", "field"),
    [
        (lambda data: data[:3700], "upper_right"),
        (lambda data: data[:-1], "4607 bytes"),
        (lambda data: b"", "product_id"),
        (lambda data: data[:842] + b"  x53" + data[847:], "pixels"),
        (lambda data: data[:842] + b"     " + data[847:], "pixels"),
        (lambda data: data[:70] + b"19981399" + data[78:], "acquisition_date"),
        (lambda data: data[:955] + data[956:], "pixel_size"),
        (lambda data: data[:1535] + b"B" + data[1536:], "Rev C"),
        (lambda data: data[:12] + "é".encode() + data[13:], "'é' near product_id"),
        (lambda data: data + b"more", "goes on"),
    ],
)
def test_a_garbled_header_names_the_field(damage, field):
    with pytest.raises(gp.InputError, match=field):
        FastHeader.parse(damage(header_for().to_bytes()))


@pytest.mark.parametrize(
    "change",
    [{"pixels": 100_000}, {"satellite": "RESOURCESAT-2"}, {"pixel_size": 1000.0}, {"agency": "é"},
     {"gains": [np.nan]}, {"lines": 1.5}, {"facility": "a\nb"}, {"biases": [0] * 9}],
)  # fmt: skip
def test_a_value_that_its_field_cannot_hold(change):
    with pytest.raises(gp.InputError, match=next(iter(change))):
        replace(header_for(), **change)


def test_bands_and_rgb(tmp_path):
    data, seen = pixels(bands=3), []
    bands = {4: data[:, :, 2], 2: data[:, :, 0], "3": data[:, :, 1]}
    template = gp.GeoTiffBuilder("irs").describe(artist="Unit", document_name="Sheet")
    gp.irs.write_product(tmp_path, bands, header_for(), progress=lambda *step: seen.append(step))
    gp.irs.write_product(tmp_path, bands, header_for(), rgb=True, template=template)
    assert {p.name for p in tmp_path.iterdir()} == {f"BAND{n}.tif" for n in (2, 3, 4, "_RGB")}
    assert seen == [(37, 111), (74, 111), (111, 111)]
    with gdal(tmp_path / "BAND_RGB.tif") as rgb, gdal(tmp_path / "BAND4.tif") as band:
        assert (rgb.read().transpose(1, 2, 0) == data).all() and (band.read(1) == rgb.read(3)).all()
    assert 284 not in tags(tmp_path / "BAND_RGB.tif") and tags(tmp_path / "BAND_RGB.tif")[269]


def test_no_band_replaces_an_old_file_until_all_are_written(tmp_path):
    class Failing:
        shape, dtype = SHAPE, np.dtype("u1")

        def __getitem__(self, key):
            raise OSError("unplugged")

    (tmp_path / "BAND2.tif").write_bytes(b"old")
    with pytest.raises(OSError, match="unplugged"):
        gp.irs.write_product(tmp_path, {2: pixels(), 3: pixels(), 4: Failing()}, header_for())
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_pixels_that_disagree_with_the_header(tmp_path):
    bands = {2: pixels(), 3: pixels("u2"), 4: pixels().T}
    with pytest.raises(gp.ProfileViolation, match=r"BAND4\.tif") as caught:
        gp.irs.write_product(tmp_path / "new", bands, header_for())
    assert ids(caught.value.report.errors) == {"irs.size", "irs.tag.bits-per-sample"}
    with pytest.raises(gp.InputError, match="lists 2, 3, 4"):
        gp.irs.write_product(tmp_path / "new", {2: pixels()}, header_for())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("sensor", "bands"), [("WiFS", "23"), ("LISS-4", "5"), ("TM", "2")])
def test_bands_that_the_sensor_lacks(sensor, bands):
    builder = gp.irs.builder(pixels(), header_for(sensor=sensor, bands=bands))
    assert ids(refusal(builder).errors) == {"irs.bands"}
