"""Where features meet: what was read, repaired or carried keeps its meaning."""

import numpy as np
import pytest
import rasterio
from products import irs_header
from sidd_regrid import planar_xml
from support import (
    DMF,
    RECORD,
    as_bytes,
    assert_valid,
    embedded,
    gdal,
    grey,
    ids,
    pixels,
    placed,
    source_raster,
    tags,
    tolerating_warnings,
    xpath,
)

import geotiff_profiles as gp

PLAIN = planar_xml(37, 53, "MONO8I")
SECRET = PLAIN.replace('classification="U"', 'classification="S"')


def test_marked_pixels_need_a_banner_that_covers_them():
    marked = gp.read(as_bytes(grey().security("secret"))).pixels
    with pytest.raises(gp.InputError, match="marked 'SECRET'"):
        gp.sidd.builder(marked, PLAIN, regrid=True).check()
    with tolerating_warnings():
        product = as_bytes(gp.sidd.builder(marked, SECRET, regrid=True))
    assert tags(product)[270].startswith("SECURITY BANNER: SECRET ABSTRACT")
    assert gp.sidd.read(product)[0].banner == "SECRET"


@pytest.mark.parametrize("text", ["SECRET", "Orthoimage - NATO Secret"])
def test_marked_pixels_do_not_become_an_unmarked_irs_product(tmp_path, text):
    source = source_raster(tmp_path / "a.tif", pixels())
    with rasterio.open(source, "r+") as file:
        file.update_tags(TIFFTAG_IMAGEDESCRIPTION=text)
    marked = gp.read(source).pixels
    with pytest.raises(gp.InputError, match=f"marked '{text}'"):
        gp.irs.write_product(tmp_path, dict.fromkeys((2, 3, 4), marked), irs_header(), rgb=True)


def test_a_sidd_whose_second_image_is_marked_higher_is_repaired():
    first, second = (gp.sidd.builder(pixels(), xml, regrid=True) for xml in (PLAIN, SECRET))
    with tolerating_warnings():
        repaired = as_bytes(gp.repair(as_bytes(first.append(second)), "sidd"))
    assert gp.read(repaired).marking == "UNCLASSIFIED\nSECRET"


def test_resuming_does_not_lower_a_sheet_that_was_marked_since(tmp_path):
    builder = grey().security("restricted")
    sheet = tmp_path / gp.write_series(builder, tmp_path, size=32).written[0]
    gp.repair(sheet, "dgiwg108").security("secret").write(sheet)
    with pytest.raises(gp.InputError, match="overwrite"):
        gp.write_series(builder, tmp_path, size=32)
    assert tags(sheet)[270] == "SECRET"


def test_stored_heights_keep_their_scale_and_voids():
    stored = np.array([[1234, -9999]], "i2")
    meaning = {"vertical_crs": "EGM96", "z_scale": 0.1, "z_offset": 10}
    file = gp.read(as_bytes(placed().elevation(stored, **meaning).nodata(-9999)))
    for wrong in ({"z_scale": 1}, {"store_as": "int32"}):
        with pytest.raises(gp.InputError, match=r"0\.1 \+ 10"):
            placed().elevation(file.pixels, **meaning | wrong)
    with gdal(as_bytes(placed().elevation(file.pixels, **meaning))) as copy:
        assert (copy.scales, copy.read(1, masked=True).tolist()) == ((0.1,), [[1234, None]])


def test_a_repaired_file_s_strips_give_way_to_jpeg(tmp_path):
    path = source_raster(tmp_path / "a.tif", pixels(bands=3), blockysize=7)
    assert tags(as_bytes(gp.repair(path, "dgiwg108").compress("jpeg")))[259] == 7


def test_a_carried_record_says_nothing_stale_of_the_values(tmp_path):
    record = gp.Metadata(RECORD.title, RECORD.abstract, "Unit", vertical_accuracy=0.1)
    old = placed().elevation(np.full((40, 40), 1234, "i2"), vertical_crs="EGM2008", z_scale=0.1)
    old = old.georeference(4326, first_post=(6, 46), pixel_size=0.001).security("restricted")
    path = old.metadata(record).write(tmp_path / "a.tif").path
    builder = gp.from_raster(path, "dgiwg108", pixel_size=0.004, store_as="float32")
    with tolerating_warnings():
        root = embedded(as_bytes(builder))
        tiles = gp.dged.write_tiles(gp.from_raster(path, "dged"), tmp_path / "tiles", level=0)
    assert "convert.quality" in ids(builder.check().warnings)
    said = [xpath(root, name) for name in ("RecordType", "bitsPerValue", "scaleFactor", "maxValue")]
    assert said == [["float32"], ["32"], ["1"], []]
    assert_valid(root, DMF)
    beside = (tiles.folder / tiles.files[0].name).with_suffix(".xml").read_text()
    assert "PositionalAccuracy" not in beside and "maxValue" not in beside


@pytest.mark.parametrize(("bands", "names"), [([3, 2, 1], "nir green red"), (2, "green")])
def test_a_carried_record_lists_the_bands_that_were_picked(tmp_path, bands, names):
    record = gp.Metadata("Sheet", "Image", "Unit", band_descriptions=["red", "green", "nir"])
    path = placed().image(pixels(bands=3)).metadata(record).write(tmp_path / "a.tif").path
    root = embedded(as_bytes(gp.from_raster(gp.source(path, bands=bands), "dgiwg108")))
    assert xpath(root, "MI_Band/descriptor") == names.split()
    assert_valid(root, DMF)
