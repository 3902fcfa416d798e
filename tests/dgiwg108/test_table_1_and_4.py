"""ImageDescription identifies the product, and a discrete coverage may be PixelIsPoint."""

import dataclasses

import pytest
from lxml import etree
from support import (
    CORNER,
    RECORD,
    UTM,
    as_bytes,
    embedded,
    gdal,
    geokeys,
    grey,
    ids,
    nato,
    pixels,
    placed,
    refusal,
    tags,
    terrain,
    xpath,
)  # fmt: skip

import geotiff_profiles as gp


def titled(title):
    return dataclasses.replace(RECORD, title=title)


@pytest.mark.parametrize(
    ("title", "written"),
    [
        ("Sheet 12", "Sheet 12"),
        ("Tromsø\n  1:50 000", "Tromso 1:50 000"),
        ("東京", "&#26481;&#20140;"),
        ("ALPHA", "ALPHA"),  # which directly under a level would be a codeword
        ("TOP SECRET", None),
        ("NOFORN", None),
        ("REL TO SWE", None),
        ("SECURITY BANNER: UNCLASSIFIED ABSTRACT: a", None),
    ],
)
@pytest.mark.parametrize("marking", [None, "NATO RESTRICTED"])
def test_the_title_follows_the_marking_and_is_never_part_of_it(title, written, marking):
    builder = grey().metadata(titled(title))
    data = as_bytes(builder.security("restricted", system="NATO") if marking else builder)
    lines = tags(data).get(270, "").splitlines()
    assert list(filter(None, lines)) == list(filter(None, [marking, written]))
    with gp.read(data) as file:
        assert file.marking == marking
    report = gp.validate(data, "dgiwg108")
    assert report.findings == () and bool(report.notes) == (written is None)
    assert tags(as_bytes(gp.repair(data, "dgiwg108"))).get(270) == tags(data).get(270)


def test_a_title_does_not_stand_in_for_a_marking():
    record = embedded(as_bytes(nato(titled("Secret lake, SWE")).security("secret")))
    assert "dgiwg108.security-marking" in ids(refusal(nato(record)).errors)


def test_given_xml_gives_its_title_and_a_description_prevails(tmp_path):
    record = etree.tostring(embedded(as_bytes(grey().metadata(RECORD))))
    builder = grey().metadata(record, embed=False)
    assert tags(builder.write(tmp_path / "a.tif").path)[270] == "Sheet 12"
    assert tags(builder.describe(description="Mine").write(tmp_path / "b.tif").path)[270] == "Mine"


def test_a_new_record_brings_its_own_title(tmp_path):
    path = grey().metadata(RECORD).write(tmp_path / "a.tif").path
    for builder in (gp.from_raster(path, "dgiwg108"), gp.repair(path, "dgiwg108")):
        assert tags(as_bytes(builder))[270] == "Sheet 12"
        assert tags(as_bytes(builder.metadata(titled("Sheet 13"))))[270] == "Sheet 13"


def test_points_move_no_pixel_in_any_order_of_calls():
    first = gp.GeoTiffBuilder("dgiwg108").encoding(raster_type="point").encoding(planar=False)
    first = first.georeference(UTM, upper_left=CORNER, pixel_size=0.5).image(pixels())
    for builder in (first, grey().encoding(raster_type="point")):
        data = as_bytes(builder.metadata(RECORD))
        assert geokeys(data)[1025] == 2
        assert tags(data)[33922][3:5] == (CORNER[0] + 0.25, CORNER[1] - 0.25)
        assert xpath(embedded(data), "MD_CellGeometryCode") == ["point"]
        with gdal(data) as dataset:
            assert (dataset.transform.c, dataset.transform.f) == CORNER
    repaired = gp.repair(as_bytes(first), "dgiwg108")
    assert geokeys(as_bytes(repaired))[1025] == 2
    assert geokeys(as_bytes(repaired.encoding(raster_type="area")))[1025] == 1


def test_a_raster_type_that_does_not_suit_the_data_is_refused():
    colour = placed().image(pixels(bands=3)).encoding(raster_type="point")
    for builder in (colour, terrain().encoding(raster_type="area")):
        assert ids(refusal(builder).errors) == {"dgiwg108.raster-type"}
    with pytest.raises(gp.InputError, match="raster_type"):
        grey().encoding(raster_type="post")


def test_a_series_of_points_is_in_place_and_is_not_one_of_areas(tmp_path):
    gp.write_series(grey().encoding(raster_type="point"), tmp_path, size=40)
    assert geokeys(tmp_path / "r000_c001.tif")[1025] == 2
    with gdal(tmp_path / "r000_c001.tif") as dataset:
        assert (dataset.transform.c, dataset.transform.f) == (CORNER[0] + 20, CORNER[1])
    with pytest.raises(gp.InputError, match="raster_type"):
        gp.write_series(grey(), tmp_path, size=40)
