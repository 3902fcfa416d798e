"""Each way of stating a fact gives the right value by every route, or is a doubt."""

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import rioxarray
from support import RECORD, grey, ids

import geotiff_profiles as gp
from geotiff_profiles._cli import main

from . import odd_files as odd
from .odd_files import (
    HEIGHT_KEYS,
    METADATA,
    NODATA,
    SCALE,
    TIEPOINT,
    UTM_KEYS,
    assert_in_doubt,
    by_every_route,
    heights,
    write_product,
    write_tiff,
)

WRITING_ROUTES = pytest.mark.parametrize("route", [gp.from_raster, gp.repair])
TWO_ZONES = UTM_KEYS | {3074: 16032}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.tif"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.tif"


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ({4098: 5171}, 5773),
        ({4096: 32767, 4098: 5103, 4099: 9001}, 5703),
        ({4097: "EGM2008 height"}, 3855),
        ({4097: "VCS Name = NAVD_1988|Datum = North_American_Vertical_Datum_1988|"}, 5703),
        ({4096: 5103}, 5703),
        ({4096: 5030}, 4979),
        ({3072: 32767, 3073: "ESRI PE String = " + odd.esri_wkt("EPSG:32631+5773")}, 5773),
    ],
    ids=["datum", "user-defined", "citation", "arcgis", "old datum", "old ellipsoid", "esri"],
)
def test_vertical_datum(path, keys, code):
    write_tiff(path, UTM_KEYS | keys, data=heights())
    for file in by_every_route(path, path.parent):
        assert (file.vertical_crs.to_epsg(), file.crs.to_epsg()) == (code, 32631)
        assert file.heights[0, 0] == 100


def test_tidal_datum_keeps_its_name_and_its_sign(path):
    write_tiff(path, UTM_KEYS | {4097: "MLLW height", 4098: 1089, 4099: 9001}, data=heights())
    for file in by_every_route(path, path.parent):
        assert "MLLW" in file.vertical_crs.citation
        assert file.heights[0, 0] == 100


@pytest.mark.parametrize("keys", [{4096: 5773, 4098: 5103}, {4096: 1234}])
def test_vertical_keys_in_doubt(path, keys):
    write_tiff(path, UTM_KEYS | keys, data=heights())
    assert_in_doubt(path, "vertical_crs", "vertical CRS")


@WRITING_ROUTES
def test_vertical_unit_alone(path, out, route):
    write_tiff(path, UTM_KEYS | {4099: 9002}, data=heights())
    assert gp.read(path).vertical_crs is None
    write_product(route, path, out, "esm", vertical_crs="EGM96")
    assert gp.read(out).vertical_crs.to_epsg() == 5773
    assert gp.read(path).heights[0, 0] == gp.read(out).heights[0, 0] == pytest.approx(30.48)


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        ({SCALE: (10, 10, 0.01)}, 1),
        (odd.matrix(0.25, 7), 32),
        ({SCALE: (10, 10, 0.5), TIEPOINT: (0, 0, 20, 500_000, 5_400_000, 70)}, 110),
    ],
    ids=["scale", "matrix", "tiepoint"],
)
def test_z_terms(path, tags, metres):
    write_tiff(path, HEIGHT_KEYS, tags, heights(dtype="int16"))
    for file in by_every_route(path, path.parent):
        assert file.heights[0, 0] == pytest.approx(metres)


def test_erdas_unit(path, out):
    write_tiff(path, UTM_KEYS | {1026: odd.erdas_citation("feet")})
    assert gp.read(path).crs.axis_info[0].unit_conversion_factor == pytest.approx(1200 / 3937)
    with pytest.raises(gp.GeoTiffError):  # no profile has this CRS
        gp.repair(path, "dgiwg108").write(out)
    write_product(gp.from_raster, path, out, crs=32631)
    assert gp.read(out).transform.f == pytest.approx(5_400_000 * 1200 / 3937, abs=5)


def test_web_mercator_under_its_esri_name(path):
    keys = odd.SPELT_OUT | {3075: 7, 3080: 0.0, 3081: 0.0, 3082: 0.0, 3083: 0.0, 3092: 1.0}
    write_tiff(path, keys | {1026: "PCS Name = WGS_1984_Web_Mercator_Auxiliary_Sphere"})
    assert [file.crs.to_epsg() for file in by_every_route(path, path.parent)] == [3857] * 3


def test_arcgis_coefficients(path):
    write_tiff(path, beside=odd.arcgis_aux(500_305, 5_399_895))
    for file in by_every_route(path, path.parent):
        assert file.transform[:6] == (10, 0, 500_300, 0, -10, 5_399_900)


def test_arcgis_polynomial_is_a_doubt(path):
    write_tiff(path, beside=odd.arcgis_aux(500_305, 5_399_895, order=2))
    assert_in_doubt(path, "transform", "polynomial")
    assert "input.doubt" in ids(gp.validate(path, "dgiwg108").warnings)


def test_prj_beside_a_world_file(path):
    write_tiff(
        path, {}, odd.NOT_PLACED, beside={".tfw": odd.WORLD_FILE, ".prj": odd.esri_wkt(32632)}
    )
    for file in by_every_route(path, path.parent):
        assert (file.crs.to_epsg(), file.transform * (0, 0)) == (32632, (600_000, 5_300_000))


@pytest.mark.parametrize(
    ("keys", "code"),
    [(UTM_KEYS | {2057: 6378137.0, 2058: 6356752.3}, 32631), (UTM_KEYS | {3072: 3067}, 3067)],
    ids=["rounded ellipsoid", "newer in GDAL's database"],
)
def test_code_is_trusted(path, keys, code):
    write_tiff(path, keys, {TIEPOINT: (0, 0, 0, 385_000, 6_672_000, 0)})
    assert [file.crs.to_epsg() for file in by_every_route(path, path.parent)] == [code] * 3


def test_finnish_grid_has_a_known_shift(path):
    write_tiff(path, UTM_KEYS | {3072: 3067}, {TIEPOINT: (0, 0, 0, 385_000, 6_672_000, 0)})
    assert not gp.from_raster(path, "dgiwg108", crs="utm").check().warnings


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (UTM_KEYS | {2057: 6378388.0, 2058: 6356911.9}, "another ellipsoid"),
        (TWO_ZONES, "another projection"),
        ({k: v for k, v in odd.SPELT_OUT_UTM.items() if k != 3081}, "lacks a projection parameter"),
        (UTM_KEYS | {3999: 1}, "GeoKey 3999"),
    ],
    ids=["ellipsoid", "zone", "missing parameter", "unknown key"],
)
def test_crs_in_doubt(path, keys, words):
    assert_in_doubt(write_tiff(path, keys), "crs", words)


def test_negative_pixel_scale_is_a_doubt(path):
    assert_in_doubt(write_tiff(path, tags={SCALE: (10, -10, 0)}), "transform", "negative in Y")


@pytest.mark.parametrize(
    ("text", "void"), [("-1.#INF", -np.inf), ("1.#QNAN", np.nan), ("-9999,0", -9999)]
)
def test_nodata_spelling(path, text, void):
    write_tiff(path, HEIGHT_KEYS, {NODATA: text}, heights(void))
    np.testing.assert_equal(gp.read(path).nodata, void)
    for file in by_every_route(path, path.parent):
        np.testing.assert_array_equal(file.heights[:], heights(np.nan))


def test_stray_ampersand_hides_nothing(path):
    items = (
        '<Item name="BY">Smith & Sons</Item><Item name="SCALE" sample="0" role="scale">0.1</Item>'
        '<Item name="SECURITY_CLASSIFICATION">NATO SECRET</Item>'
    )
    write_tiff(path, HEIGHT_KEYS, {METADATA: f"<GDALMetadata>{items}</GDALMetadata>"}, heights())
    for file in by_every_route(path, path.parent):
        assert (file.heights[0, 0], file.marking) == (pytest.approx(10), "NATO SECRET")


def test_scale_is_read_past_a_stray_ampersand(path):
    items = '<Item name="BY">A & B</Item><Item name="SCALE" sample="0" role="scale">0.1</Item>'
    write_tiff(path, HEIGHT_KEYS, {METADATA: f"<GDALMetadata>{items}</GDALMetadata>"}, heights())
    assert gp.read(path).heights[0, 0] == pytest.approx(10)


@pytest.mark.parametrize(("flags", "voids"), [(2, 48), (0, 48), (None, 0)])
def test_mask_file_counts_only_where_gdal_uses_it(path, flags, voids):
    odd.write_mask_file(write_tiff(path), flags)
    with rasterio.open(path) as dataset:
        assert (dataset.read_masks(1) == 0).sum() == voids
    for file in by_every_route(path, path.parent):
        assert (0 if file.mask is None else (~file.mask[:]).sum()) == voids


def test_member_without_a_unit_is_not_taken_for_metres_in_silence(tmp_path, out):
    in_feet = write_tiff(tmp_path / "feet.tif", UTM_KEYS | {4099: 9002}, data=heights())
    east = {TIEPOINT: (0, 0, 0, 500_160, 5_400_000, 0)}
    silent = write_tiff(tmp_path / "silent.tif", tags=east, data=heights())

    def join(member):
        both = gp.mosaic([in_feet, member])
        return write_product(gp.from_raster, both, out, "esm", vertical_crs="EGM96").report

    assert [
        one for one in join(silent).warnings if "silent.tif" in one.message and "unit" in one.fix
    ]
    assert "convert.doubt" not in ids(join(gp.source(silent, unit="ft")).warnings)
    np.testing.assert_allclose(gp.read(out).heights[:], 30.48, 1e-6)


@WRITING_ROUTES
def test_own_datum_shift_is_dropped_with_a_warning(path, out, route):
    write_tiff(path, UTM_KEYS | {3072: 23031, 2062: (-50.0, -130.0, -90.0)})
    assert any("shift" in one.message for one in write_product(route, path, out).report.warnings)
    assert gp.read(out).crs.to_epsg() == 23031


@WRITING_ROUTES
def test_shift_that_says_nothing_new_is_no_warning(path, out, route):
    write_tiff(path, UTM_KEYS | {2062: (0.0, 0.0, 0.0)})
    assert not write_product(route, path, out).report.warnings


@pytest.mark.parametrize(
    "beside",
    [
        odd.aux(band="<CategoryNames><Category>Water</Category></CategoryNames>"),
        {".tif.vat.dbf": "a table of classes"},
        {".tif.aux": "another program's notes"},
        {".tfw": "no numbers"},
    ],
    ids=lambda beside: next(iter(beside)),
)
def test_repair_in_place_keeps_what_it_does_not_understand(path, beside):
    with pytest.raises(gp.InputError, match="under another name"):
        write_product(gp.repair, write_tiff(path, beside=beside), path)
    assert write_product(gp.repair, path, path.with_name("out.tif")).report.ok
    assert {ending: path.with_suffix(ending).read_text() for ending in beside} == beside


def test_repair_in_place_keeps_a_file_that_is_no_mask(path):
    mask = odd.write_mask_file(write_tiff(path), None)
    with pytest.raises(gp.InputError, match="under another name"):
        write_product(gp.repair, path, path)
    assert mask.exists()


def test_repair_in_place_refuses_an_unknown_element(path):
    write_tiff(path, beside=odd.aux("<Rectification>2</Rectification>"))
    with pytest.raises(gp.InputError, match="Rectification"):
        write_product(gp.repair, path, path)
    assert path.with_suffix(".tif.aux.xml").exists()


def test_repair_in_place_removes_what_it_has_taken_in(path):
    write_tiff(path, beside=odd.aux(band="<NoDataValue>7</NoDataValue>"))
    write_product(gp.repair, path, path)
    assert (gp.read(path).nodata, list(path.parent.iterdir())) == (7, [path])


@pytest.fixture
def doubtful(path):
    """Its CRS, its nodata and its scale are all in doubt."""
    scale = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">tenths</Item></GDALMetadata>'
    tags = {NODATA: "void", METADATA: scale}
    return write_tiff(path, TWO_ZONES | {4096: 5773}, tags, heights(-500, "int16"))


def assert_settled(file):
    assert (file.crs.to_epsg(), file.vertical_crs.to_epsg()) == (32632, 5773)
    np.testing.assert_allclose(file.heights[:], heights(np.nan) / 10, 1e-6)


def test_source_settles_doubts_for_every_route(doubtful):
    settled = gp.source(doubtful, crs=32632, nodata=-500, unit="dm")
    for file in by_every_route(settled, doubtful.parent):
        assert_settled(file)
    assert "convert.doubt" not in ids(gp.from_raster(settled, "dgiwg108").check().warnings)


@pytest.mark.parametrize("left_out", ["crs", "nodata", "unit"])
def test_each_argument_settles_only_its_own_doubt(doubtful, left_out):
    stated = {"crs": 32632, "nodata": -500, "unit": "dm"} | {left_out: None}
    with pytest.raises(gp.InputError, match=f"{left_out}="):
        gp.repair(gp.source(doubtful, **stated), "dgiwg108")


def test_repair_command_settles_doubts(doubtful, out, capsys):
    command = ["repair", str(doubtful), str(out), "--profile", "dgiwg108"]
    assert main(command) != 0
    assert "--source-" in "".join(capsys.readouterr())
    assert (
        main([*command, "--source-crs=EPSG:32632", "--source-nodata=-500", "--source-unit=dm"]) == 0
    )
    assert_settled(gp.read(out))


@pytest.mark.parametrize("mode", ["rb", "r+b"])
def test_open_file_has_the_sidecars_of_its_path(path, out, mode):
    write_tiff(path, beside=odd.marked_aux("NATO SECRET"))
    with path.open(mode) as file:
        assert gp.read(file).marking == "NATO SECRET"
        assert ids(gp.validate(file, "dgiwg108").findings) == ids(
            gp.validate(path, "dgiwg108").findings
        )
        write_product(gp.repair, file, out)
    assert gp.read(out).marking == "NATO SECRET"
    assert gp.read(path.read_bytes()).marking is None


def test_record_of_a_namesake_is_not_taken(tmp_path):
    owner = grey().metadata(RECORD, embed=False).security("secret", system="NATO")
    rsid = write_product(lambda *_: owner, None, tmp_path / "a.tif").rsid
    assert RECORD.title.encode() in gp.read(tmp_path / "a.tif").xml
    for file in by_every_route(write_tiff(tmp_path / "a.tiff"), tmp_path):
        assert (file.xml, file.marking) == (None, None)
        assert file.rsid != rsid


@pytest.mark.parametrize(
    ("text", "void"), [("-1.79769313486231571e+308", -np.inf), ("-nan", np.nan)]
)
def test_odd_nodata_of_single_floats(path, text, void):
    data = heights(void)
    data[-1] = 0
    write_tiff(path, HEIGHT_KEYS, {NODATA: text}, data)
    for file in by_every_route(path, path.parent):
        assert np.array_equal(np.isnan(file.heights[:]), ~np.isfinite(data))


def test_a_fractional_nodata_of_integers_is_in_doubt(path):
    write_tiff(path, HEIGHT_KEYS, {NODATA: "-999.5"}, heights(-999, "int16"))
    assert_in_doubt(path, "nodata", "round differently")


@pytest.mark.parametrize("profile", ["dgiwg108", "esm"])
def test_an_impossible_unsigned_height_becomes_a_void(path, out, profile):
    write_tiff(path, HEIGHT_KEYS, data=heights(32767, "uint16"))
    report = write_product(gp.from_raster, path, out, profile, pixel_size=25).report
    assert "convert.undeclared-void" in ids(report.warnings)
    with rasterio.open(out) as product:
        assert product.read(masked=True).max() == 100


@pytest.mark.parametrize("code", [32767, 5703])
def test_feet_that_only_a_citation_states_are_in_doubt(path, code):
    write_tiff(path, UTM_KEYS | {4096: code, 4097: "NAVD88 height (ftUS)"}, data=heights())
    assert_in_doubt(path, "heights", "says feet")
    assert gp.read(gp.source(path, unit="us-ft")).heights[0, 0] == pytest.approx(30.48, abs=1e-3)


def test_a_citation_of_another_geoid_is_in_doubt(path):
    write_tiff(path, UTM_KEYS | {4096: 5773, 4097: "EGM2008 height"}, data=heights())
    assert_in_doubt(path, "vertical_crs", "its citation is")


def esri_vertical(shift, direction):
    vertical = (
        'VERTCS["NAVD_1988",VDATUM["North_American_Vertical_Datum_1988"],'
        f'PARAMETER["Vertical_Shift",{shift}],PARAMETER["Direction",{direction}],'
        'UNIT["Foot_US",0.3048006096012192]]'
    )
    return {1024: 32767, 1025: 2, 3073: f"ESRI PE String = {odd.esri_wkt(26917)},{vertical}"}


def test_esri_s_depths_stay_depths(path):
    write_tiff(path, esri_vertical(0.0, -1.0), data=heights())
    for file in by_every_route(path, path.parent):
        assert "depth" in repr(file.vertical_crs)


def test_esri_s_vertical_shift_is_in_doubt(path):
    write_tiff(path, esri_vertical(10.0, 1.0), data=heights())
    assert_in_doubt(path, "vertical_crs", "Vertical_Shift of 10")


def test_a_scale_in_the_aux_file_brings_its_own_offset(path):
    items = '<Item name="OFFSET" sample="0" role="offset">50</Item>'
    tags = {METADATA: f"<GDALMetadata>{items}</GDALMetadata>"}
    write_tiff(path, HEIGHT_KEYS, tags, heights(), odd.aux(band="<Scale>0.5</Scale>"))
    assert [file.heights[0, 0] for file in by_every_route(path, path.parent)] == [50] * 3


MERCATOR = UTM_KEYS | {2048: 4326, 3072: 32767, 3074: 32767, 3075: 7, 3076: 9001}
MERCATOR |= dict.fromkeys((3080, 3081, 3082, 3083), 0.0)


@pytest.mark.parametrize(
    ("keys", "latitude"),
    [
        (MERCATOR | {3078: 0.0}, 43.7677),
        (MERCATOR | {3092: 1.0, 3073: "WGS_1984_Web_Mercator"}, 43.5756),
        (MERCATOR | {3092: 1.0, 1026: "WGS 84 / Pseudo-Mercator"}, 43.5756),
        (UTM_KEYS | {3072: 3785}, 43.5756),
    ],
)
def test_kinds_of_mercator(path, out, keys, latitude):
    crs = gp.read(write_tiff(path, keys).read_bytes()).crs  # bytes, which GDAL is not shown
    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    assert to_degrees.transform(5e5, 54e5)[1] == pytest.approx(latitude, abs=1e-3)
    report = write_product(gp.from_raster, path, out, crs=4326).report
    assert "convert.doubt" not in ids(report.warnings)


def test_control_points_beside_placed_tags_are_in_doubt(path):
    points = "".join(f'<GCP Pixel="{n}" Line="{n * n}" X="60000{n}" Y="{n}"/>' for n in range(3))
    write_tiff(path, beside=odd.aux(f'<GCPList Projection="EPSG:32631">{points}</GCPList>'))
    assert "control points" in str(gp.from_raster(path, "dgiwg108").check())


def test_a_file_s_own_shift_is_applied_through_a_vrt_or_an_array(path, out):
    write_tiff(path, UTM_KEYS | {3072: 23031, 2062: (-300.0, -98.0, -121.0)})
    rasterio.shutil.copy(path, vrt := path.with_suffix(".vrt"), driver="VRT")
    with rioxarray.open_rasterio(path) as array:
        places = [
            gp.read(write_product(gp.from_raster, source, out, crs=32631).path).transform
            for source in (path, vrt, array)
        ]
    assert places[0] == places[1] == places[2]


@pytest.mark.parametrize(
    "content",
    [
        '<Metadata domain="RPC"><MDI key="LINE_OFF">5</MDI></Metadata>',
        '<SRS coordinateEpoch="2020.5">EPSG:32631</SRS>',
        '<Metadata domain="xml:ESRI" format="xml"><GeodataXform><New/></GeodataXform></Metadata>',
    ],
)
def test_repair_in_place_keeps_an_aux_file_that_says_more(path, content):
    write_tiff(path, beside=odd.aux(content))
    with pytest.raises(gp.InputError, match="would delete it"):
        write_product(gp.repair, path, path)


def test_repair_in_place_does_not_overwrite_a_record_of_another_kind(path):
    write_tiff(path, beside={".xml": "<metadata>The only copy</metadata>"})
    with pytest.raises(gp.InputError, match="would delete it"):
        gp.repair(path, "dgiwg108").metadata(RECORD, embed=False).write(path)


def write_erdas_aux(path, east=500_000, nodata=None, **items):
    place = {"crs": 32631, "transform": rasterio.Affine(10, 0, east, 0, -10, 54e5)}
    options = {"dtype": "uint8", "nodata": nodata, "AUX": "YES", "DEPENDENT_FILE": path.name}
    shape = (*odd.SHAPE[::-1], 1)
    with rasterio.open(path.with_suffix(".aux"), "w", "HFA", *shape, **place, **options) as aux:
        aux.update_tags(**items)


def test_an_erdas_aux_file_s_nodata_and_marking_are_not_passed_over(path, out):
    write_erdas_aux(write_tiff(path), nodata=100)
    with pytest.raises(gp.InputError, match=r"in\.aux gives one"):
        gp.repair(path, "dgiwg108")
    write_erdas_aux(path, CLASSIFICATION="NATO SECRET")
    with pytest.raises(gp.InputError, match="may hold a security marking"):
        write_product(gp.repair, path, out)
    assert gp.read(write_product(gp.from_raster, path, out).path).marking == "NATO SECRET"


def test_without_gdal_an_erdas_aux_file_s_position_is_in_doubt(path, monkeypatch):
    write_erdas_aux(write_tiff(path))
    assert gp.read(path).transform.c == 500_000  # GDAL agrees
    monkeypatch.setattr("geotiff_profiles._sources.foreign_sidecars.has_gdal", lambda: False)
    with pytest.raises(gp.InputError, match="is read only by GDAL"):
        gp.repair(path, "dgiwg108")


@WRITING_ROUTES
def test_a_broken_link_is_not_an_absent_sidecar(path, out, route):
    path.with_suffix(".tif.aux.xml").symlink_to("elsewhere.xml")
    with pytest.raises(gp.InputError, match="a link to a file that is not there"):
        write_product(route, write_tiff(path), out)


def test_a_citation_that_only_mentions_web_mercator(path):
    keys = {1024: 2, 1025: 1, 2048: 4326, 1026: "WGS 84, reprojected from Web Mercator"}
    assert gp.read(write_tiff(path, keys).read_bytes()).crs.to_epsg() == 4326
