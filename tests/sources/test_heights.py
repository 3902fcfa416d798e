"""The scale, unit and datum of heights, by every route; and voids that a source hides."""

import numpy as np
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
from convert.routes import ROUTES, by_route, heights_of, metres_in, side_by_side, tile
from rasterio.vrt import WarpedVRT
from support import as_bytes, gdal, geokeys, ids, source_raster, tags
from tiff_editor import Editor

import geotiff_profiles as gp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CENTIMETRES = {"z_scale": 0.01, "store_as": "int32"}
FLAT = np.full((20, 20), 100, "f4")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize("route", ROUTES)
def test_a_hidden_scale_and_datum_are_found_by_any_route(path, route):
    with by_route(route, tile(path, z_offset=5, **CENTIMETRES)) as source:
        product = as_bytes(gp.from_raster(source, "esm"))
        assert metres_in(product).mean() == pytest.approx(100) and geokeys(product)[4096] == 5773
        with pytest.raises(gp.InputError, match="never changed"):
            gp.from_raster(source, "esm", vertical_crs="EGM2008")


def test_a_bigtiff_and_an_array_of_a_warped_vrt(path):
    with tifffile.TiffFile(tile(path.with_stem("own"), **CENTIMETRES)) as own:
        page = own.pages[0]
        geo = [tag.astuple() for tag in page.tags if tag.code > 33000]
        tifffile.imwrite(path, page.asarray(), bigtiff=True, extratags=geo)
    assert heights_of(path).mean() == pytest.approx(100)
    with rasterio.open(tile(path, **CENTIMETRES)) as file, WarpedVRT(file, crs=4326) as warped:
        assert heights_of(rioxarray.open_rasterio(warped)).mean() == pytest.approx(100)


def test_members_that_disagree_are_refused_by_name_and_work_as_a_mosaic(tmp_path):
    first, vrt = tile(tmp_path / "cm.tif", **CENTIMETRES), tmp_path / "all.vrt"
    second = tile(tmp_path / "m.tif")
    with pytest.raises(gp.InputError, match=r"cm\.tif has scale 0\.01.*m\.tif has.*gp\.mosaic"):
        gp.from_raster(side_by_side(vrt, [first, second]), "esm", vertical_crs="EGM96")
    assert heights_of(gp.mosaic([second, first])).mean() == pytest.approx(100)
    other = tile(tmp_path / "08.tif", vertical="EGM2008")
    with pytest.raises(gp.InputError, match=r"m\.tif are in 'EGM96'.*08\.tif in 'EGM2008'"):
        gp.from_raster(side_by_side(vrt, [second, other]), "esm")
    with pytest.raises(gp.InputError, match="EGM96"):
        gp.from_raster(side_by_side(vrt, [second], crs="EPSG:32631+3855"), "esm")
    side_by_side(vrt, [second, source_raster(tmp_path / "silent.tif", FLAT)])
    with pytest.raises(gp.InputError, match=r"silent\.tif does not say.*vertical_crs='EPSG:5773'"):
        gp.from_raster(vrt, "esm")
    assert heights_of(vrt, vertical_crs="EPSG:5773").mean() == 100


def test_a_member_that_cannot_be_read_is_not_assumed(tmp_path):
    vrt = side_by_side(tmp_path / "a.vrt", [tile(tmp_path / "a.tif"), tmp_path / "gone.tif"])
    with pytest.raises(gp.InputError, match=r"not known.*gone\.tif"):
        gp.from_raster(vrt, "dgiwg108")
    with pytest.raises(gp.InputError, match="member of itself"):
        gp.from_raster(side_by_side(vrt, [vrt]), "dgiwg108")


def test_a_vrt_that_scales_its_member(path):
    members, vrt = [tile(path, **CENTIMETRES)], path.with_suffix(".vrt")
    for parts in ({"source": "<ScaleRatio>0.01</ScaleRatio>"}, {"band": "<Scale>0.01</Scale>"}):
        assert heights_of(side_by_side(vrt, members, **parts)).mean() == pytest.approx(100)
    for parts in ({"source": "<ScaleRatio>0.1</ScaleRatio>"}, {"band": "<Scale>0.1</Scale>"}):
        with pytest.raises(gp.InputError, match=r"not known.*unit="):
            gp.from_raster(side_by_side(vrt, members, **parts), "esm")
        step = "dm" if "source" in parts else "cm"
        assert heights_of(gp.source(vrt, unit=step)).mean() == pytest.approx(100)


def test_a_members_nodata_is_void_although_the_vrt_omits_it(path):
    member = tile(path, np.where(np.eye(20), np.nan, 100), **CENTIMETRES)
    heights = heights_of(side_by_side(path.with_suffix(".vrt"), [member]))
    assert (heights.mask == np.eye(20)).all() and heights.min() == 100


@pytest.mark.parametrize(
    ("unit", "metres"),
    {
        "US_survey_foot": 1200 / 3937,
        "ftUS": 1200 / 3937,
        "international foot": 0.3048,
        "Feet": 0.3048,
        "centimeters": 0.01,
        "decimetre": 0.1,
        "fathoms": 1.8288,
        "0.25 m": 0.25,
        "metres above sea level": 1,
    }.items(),
)
def test_units_in_any_usual_spelling(path, unit, metres):
    source_raster(path, FLAT, attributes={"units": [unit]})
    assert heights_of(path, vertical_crs=5773).mean() == pytest.approx(100 * metres, rel=1e-7)


@pytest.mark.parametrize("unit", ["cubits", "K", "m/s", "m2"])
def test_an_unknown_unit_is_refused_until_it_is_given(path, unit):
    source_raster(path, FLAT, attributes={"units": [unit]})
    with pytest.raises(gp.InputError, match=r"not a known unit.*gp\.source\(\.\.\., unit='m'\)"):
        gp.from_raster(path, "esm", vertical_crs=5773)
    assert heights_of(gp.source(path, unit=0.45), vertical_crs=5773).mean() == pytest.approx(45)
    assert tags(as_bytes(gp.from_raster(path, "dgiwg108")))[270] == f"Unit: {unit}"


@pytest.mark.parametrize("route", ["path", "VRT", "DataArray"])
@pytest.mark.parametrize(
    ("own", "stated"), [("+6360", None), ("+6360", 5703), ("+6360", 6360), ("", 6360)]
)
def test_feet_become_metres_on_the_same_datum(path, route, own, stated):
    with by_route(route, source_raster(path, FLAT, crs=f"EPSG:32631{own}")) as source:
        product = as_bytes(gp.from_raster(source, "esm", vertical_crs=stated))
    assert metres_in(product).mean() == pytest.approx(100 * 1200 / 3937, rel=1e-9)
    assert (geokeys(product)[4097], geokeys(product)[4099]) == ("NAVD88 height (EPSG:5703)", 9001)


@pytest.mark.parametrize("route", ["path", "VRT", "DataArray"])
def test_the_key_of_the_unit_overrules_that_of_the_datum(path, route):
    path.write_bytes(Editor(tile(path).read_bytes()).key(4099, 9002).bytes())
    with by_route(route, path) as source:
        assert heights_of(source).mean() == pytest.approx(30.48)


def test_a_unit_that_contradicts_the_vertical_crs(path):
    source_raster(path, FLAT, crs="EPSG:32631+6360", attributes={"units": ["m"]})
    with pytest.raises(gp.InputError, match="but their vertical CRS"):
        gp.from_raster(path, "esm")
    assert heights_of(gp.source(path, unit="m")).mean() == 100


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_an_array_has_the_scale_of_its_own_band(path, options):
    meaning = {"scales": [0.1, 2], "units": ["m", "ft"]}
    source_raster(path, np.full((20, 20, 2), 100, "i2"), attributes=meaning)
    array = rioxarray.open_rasterio(path, **options)
    for source in (array.sel(band=2), array[1:], gp.source(array, bands=2)):
        assert heights_of(source, vertical_crs=5773).mean() == pytest.approx(60.96)
    with pytest.raises(gp.InputError, match="not known"):
        gp.from_raster(array.sel(band=2, drop=True), "esm", vertical_crs=5773)
    path = path.with_name("one band.tif")
    source_raster(path, np.full((20, 20), 100, "i2"), attributes={"scales": [0.1]})
    array = rioxarray.open_rasterio(path, **options)
    assert heights_of(array, vertical_crs=5773).mean() == pytest.approx(10)


@pytest.mark.parametrize("keep_attrs", [True, False])
def test_an_array_that_may_have_lost_its_scale(path, keep_attrs):
    with xr.set_options(keep_attrs=keep_attrs):
        array = rioxarray.open_rasterio(tile(path, **CENTIMETRES), masked=True) + 0
    array = array.rio.write_crs(32631)
    with pytest.raises(gp.InputError, match=r"no longer names the file.*unit='cm'"):
        gp.from_raster(array, "esm", vertical_crs=5773)
    heights = heights_of(gp.source(array, unit="cm"), vertical_crs=5773, store_as="float32")
    assert heights.mean() == pytest.approx(100)


@pytest.mark.parametrize("options", [{}, {"crs": 4326}, {"store_as": "float32"}])
@pytest.mark.parametrize(
    ("dtype", "value"),
    [("i2", -32767), ("i2", -32768), ("i4", -9999), ("f4", -9999), ("f4", -3.4028234663852886e38)],
)
def test_an_undeclared_void_is_warned_of_and_the_fix_works(path, dtype, value, options):
    heights = FLAT.astype(dtype)
    heights[7, 7] = value
    builder = gp.from_raster(source_raster(path, heights), "esm", vertical_crs=5773, **options)
    with pytest.warns(gp.ProfileWarning, match="convert.undeclared-void"):
        written = builder.write(path.with_stem("out"))
    assert f"gp.source(..., nodata={value})" in written.report.warnings[-1].fix
    assert gp.validate(written.path, "esm", deep=True).ok
    builder = gp.from_raster(gp.source(path, nodata=value), "esm", vertical_crs=5773, **options)
    assert not builder.write(written.path).report.warnings
    assert metres_in(written.path).compressed() == pytest.approx(100)


def test_a_nodata_given_afterwards_serves_only_values_that_were_kept(path):
    source_raster(path, np.where(np.eye(20), -9999, 100).astype("i2"))
    written = (
        gp.from_raster(path, "esm", vertical_crs=5773)
        .nodata(-9999)
        .write(out := path.with_stem("b"))
    )
    assert not written.report.warnings and metres_in(out).count() == 380
    with pytest.raises(gp.InputError, match=r"resampled or scaled.*nodata=-9999"):
        gp.from_raster(path, "esm", vertical_crs=5773, crs=4326).nodata(-9999).write(out)
    assert metres_in(out).count() == 380


def test_a_second_void_value_is_given_beside_the_first(path):
    source_raster(path, np.array([[-32767, -9999, 5]], "i2"), nodata=-32767)
    report = gp.from_raster(path, "esm", vertical_crs=5773).write(path.with_stem("b")).report
    assert "nodata=[-32767, -9999]" in report.warnings[0].fix
    source = gp.source(path, nodata=[-32767, -9999])
    assert heights_of(source, vertical_crs=5773).tolist() == [[None, None, 5]]


def test_the_edges_of_a_warped_vrt_without_a_nodata_are_warned_of(path):
    with rasterio.open(source_raster(path, FLAT)) as file, WarpedVRT(file, crs=32633) as warped:
        written = gp.from_raster(warped, "esm", vertical_crs=5773).write(path.with_stem("b"))
    assert ids(written.report.warnings) == {"convert.undeclared-void"}
    with gdal(written.path) as dataset:
        assert dataset.read(1).min() == 0


@pytest.mark.parametrize("meaning", [{"scales": [0.25]}, {"units": ["0.25 m"]}])
def test_an_array_that_may_have_been_converted_by_hand(path, meaning):
    array = rioxarray.open_rasterio(source_raster(path, FLAT, attributes=meaning), masked=True)
    assert heights_of(array, vertical_crs=5773).mean() == 25
    for changed, unit in ((array / 4, "m"), (array.copy(data=array / 4), "m"), (array + 0, 0.25)):
        with pytest.raises(gp.InputError, match="not known"):
            gp.from_raster(changed, "esm", vertical_crs=5773)
        assert heights_of(gp.source(changed, unit=unit), vertical_crs=5773).mean() == 25


@pytest.mark.parametrize(("own", "given", "metres"), [(6360, 5703, 100), (5703, 6360, 30.48006)])
def test_a_vertical_crs_that_is_replaced_takes_its_unit_with_it(path, own, given, metres):
    source = gp.source(
        source_raster(path, FLAT, crs=f"EPSG:32631+{own}"), crs=f"EPSG:32631+{given}"
    )
    assert heights_of(source).mean() == pytest.approx(metres)


def test_zeros_that_a_vrt_puts_for_voids_are_warned_of(path):
    member = tile(path, np.where(np.eye(20), np.nan, 100))
    vrt = side_by_side(path.with_suffix(".vrt"), [member], source="<NODATA>-99999</NODATA>")
    (warning,) = gp.from_raster(vrt, "esm").write(path.with_stem("b")).report.warnings
    assert "nodata=0" in warning.fix and heights_of(gp.source(vrt, nodata=0)).count() == 380


def test_the_mask_of_an_arrays_file_is_kept_or_the_heights_are_refused(path):
    valid = np.tri(20, dtype=bool)
    array = rioxarray.open_rasterio(source_raster(path, FLAT, mask=valid))
    assert (heights_of(array.sortby("y"), vertical_crs=5773).mask == ~valid).all()
    with pytest.raises(gp.InputError, match="masked=True"):
        gp.from_raster(array[:, ::2], "esm", vertical_crs=5773)
    builder = gp.from_raster(
        rioxarray.open_rasterio(path, masked=True)[:, ::2], "esm", vertical_crs=5773
    )
    assert np.ma.masked_invalid(metres_in(as_bytes(builder))).count() == valid[::2].sum()
    assert not builder.check().warnings


def test_depths_are_not_written_as_heights(path):
    array = rioxarray.open_rasterio(source_raster(path, FLAT)).assign_attrs(positive="down")
    with pytest.raises(gp.InputError, match="vertical_crs='MSL depth'"):
        gp.from_raster(array, "dgiwg108", vertical_crs="EGM96")
    assert (
        geokeys(as_bytes(gp.from_raster(array, "dgiwg108", vertical_crs="MSL depth")))[4096] == 5715
    )


def test_a_dataset_whose_file_is_gone(path):
    with (
        rasterio.open(source_raster(path, FLAT)) as plain,
        rasterio.open(tile(path.with_stem("b"))) as own,
    ):
        path.unlink()
        path.with_stem("b").unlink()
        assert heights_of(plain, vertical_crs=5773).mean() == 100
        with pytest.raises(gp.InputError, match="keep its file"):
            gp.from_raster(own, "esm", vertical_crs=5773)


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("make", [gp.from_raster, gp.repair])
@pytest.mark.parametrize(
    ("attributes", "metres"),
    [({"units": ["ft"]}, 30.48), ({"units": ["ft"], "scales": [2], "offsets": [50]}, 76.2)],
)
def test_a_unit_and_scale_survive_a_product_that_is_only_an_image(
    path, route, make, attributes, metres
):
    source = source_raster(path.with_stem("source"), FLAT, attributes=attributes)
    make(source, "dgiwg108").write(path)
    assert gp.read(path).heights[:].mean() == pytest.approx(metres)
    for again in (gp.from_raster, gp.repair):
        assert tags(as_bytes(again(path, "dgiwg108")))[270] == tags(path.read_bytes())[270]
    with by_route(route, path) as image:
        product = as_bytes(gp.from_raster(image, "esm", vertical_crs=5773, store_as="float32"))
    assert metres_in(product).mean() == pytest.approx(metres) and 270 not in tags(product)


def test_a_military_unit_in_a_description_is_only_text(path):
    source_raster(path, FLAT, items={"TIFFTAG_IMAGEDESCRIPTION": "Unit: 42 Engineer Regiment"})
    product = as_bytes(gp.from_raster(path, "esm", vertical_crs=5773))
    assert metres_in(product).mean() == 100 and tags(product)[270] == "Unit: 42 Engineer Regiment"
