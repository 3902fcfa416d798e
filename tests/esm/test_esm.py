"""ESM products and their GML."""

import email
import io
import re

import numpy as np
import pytest
from lxml import etree
from support import (
    DMF,
    RECORD,
    as_bytes,
    assert_valid,
    embedded,
    gdal,
    geokeys,
    grey,
    ids,
    pixels,
    placed,
    refusal,
    tags,
    terrain,
    tolerating_warnings,
    valid,
    xpath,
)

import geotiff_profiles as gp

GMLCOV = "ogc/gmlcov/1.0/gmlcovAll.xsd"
PRODUCTS = {
    "geographic": lambda: terrain("esm").nodata(-32768).compress("lzw"),
    "utm": lambda: placed("esm").elevation(pixels("f4"), vertical_crs=4979).tiles(16),
    "depths": lambda: terrain("esm", vertical_crs="MSL depth").mask(valid()),
    "unequal": lambda: terrain("esm", vertical_crs=gp.UserVerticalCrs("Chart datum")).georeference(
        4326, first_post=(-70, 61), pixel_size=(2 / 3600, 1 / 3600)
    ),
    "centimetres": lambda: terrain("esm", "f4", z_scale=0.01, store_as="int32").nodata(-(2**31)),
}


def numbers(root, path):
    return [np.array(text.split(), float) for text in xpath(root, path)]


@pytest.mark.parametrize("name", PRODUCTS)
def test_posts_agree_between_gdal_and_the_gml(tmp_path, name):
    with tolerating_warnings():
        path = gp.esm.with_gml(PRODUCTS[name]().metadata(RECORD)).write(tmp_path / "a b.tif").path
    assert gp.esm.coverage_gml(path) == (tmp_path / "a b.gml").read_bytes()
    report = gp.validate(path, "esm", deep=True)
    assert ids(report.findings) == ({"dgiwg108.scale-ignored"} if name == "centimetres" else set())
    assert "GML" in report.notes[0] and gp.validate(path, "dgiwg108").ok
    root = etree.fromstring(gp.esm.coverage_gml(path))
    (origin,), (down, across) = numbers(root, "pos"), numbers(root, "offsetVector")
    assert xpath(root, "high") == ["36 52"]
    with gdal(path) as dataset:
        order = -1 if dataset.crs.is_geographic else 1  # latitude first
        for row, col in ((0, 0), (36, 52), (5, 9)):
            post = (origin + row * down + col * across)[::order]
            assert dataset.xy(row, col) == pytest.approx(post, abs=1e-9)
        lower = numbers(root, "lowerCorner")[0][::order]
        assert dataset.xy(36, 0) == pytest.approx(lower, abs=1e-9)
    assert_valid(root, GMLCOV)
    assert_valid(embedded(path), DMF)


def test_range_type_and_metadata(tmp_path):
    with pytest.warns(gp.ProfileWarning, match="GDAL ignores the Z scale"):
        path = PRODUCTS["centimetres"]().metadata(RECORD).write(tmp_path / "a.tif").path
    root, record = etree.fromstring(gp.esm.coverage_gml(path)), embedded(path)
    assert xpath(root, "uom/@code") == ["cm"] and xpath(root, "nilValue") == ["-2147483648"]
    assert xpath(root, "Quantity/@referenceFrame")[0].endswith("EPSG/0/5773")
    assert xpath(record, "cellGeometry/*/@codeListValue") == ["point"]
    assert float(xpath(record, "maximumValue")[0]) == pytest.approx(pixels("f4").max(), abs=0.01)


def test_geotiff_1_1_lets_gdal_apply_the_scale():
    with pytest.warns(gp.ProfileWarning, match="esm.geotiff-version"):
        data = as_bytes(PRODUCTS["centimetres"]().encoding(geotiff_version="1.1"))
    with gdal(data) as dataset:
        assert dataset.scales == (0.01,)


def test_tags_that_differ_from_dgiwg108():
    record = gp.Metadata("Høyde", "b", "c")
    data = as_bytes(terrain("esm", "f4").metadata(record).encoding(statistics=True))
    assert not {284, 340, 341} & set(tags(data)) and tags(data)[34735][:3] == (1, 1, 0)
    assert "H&#248;yde" in tags(data)[50909] and geokeys(data)[2054] == 9102


@pytest.mark.parametrize(
    ("rule", "make"),
    [
        ("esm.tag.compression", lambda: terrain("esm").compress("deflate")),
        ("esm.tag.bits-per-sample", lambda: terrain("esm", "int8")),
        ("esm.tag.bits-per-sample", lambda: terrain("esm", "float64")),
        ("esm.tag.sample-format", lambda: terrain("esm", "uint16")),
        ("esm.key.vertical-cs-type", lambda: grey("esm")),
    ],
)
def test_refused(rule, make):
    assert rule in ids(refusal(make()).errors)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("RectifiedGridCoverage", "MultiPointCoverage"),
        ("EPSG/0/4326", "EPSG/0/4258"),
        ('dimension="2"', 'dimension="3"'),
        ("36 52", "52 36"),
        ("<gml:pos>46 6", "<gml:pos>6 46"),
        ("<gml:pos>46 6", "<gml:pos>46.0004 6"),
        (">-0.0008", ">0.0008"),
        ("<gml:upperCorner>46", "<gml:upperCorner>47"),
        ("image/tiff", "image/png"),
        ("conf/geotiff-coverage", "conf/other"),
        (">a.tif", ">b.tif"),
        ("EPSG/0/5773", "EPSG/0/3855"),
        ('code="m"', 'code="cm"'),
        (">-32768<", ">-9999<"),
        ("swe:Quantity", "swe:Count"),
        ("</gml:boundedBy>", ""),
        ('axisLabels="Lat Lon"', 'axisLabels="Lon Lat"'),
        ('axisLabels="Lat Lon"', 'axisLabels="longitude latitude"'),
        ('axisLabels="Lat Lon"', 'axisLabels="Lat"'),
        ("row column", "column row"),
        ("row column", "Long Lat"),
        ("deg deg", "m m"),
        ('srsDimension="2"', 'srsDimension="3"'),
        ("gmlcov/1.0", "other"),
        ("gml/3.2", "gml"),
        ("swe/2.0", "swe/1.0.1"),
        ("gmlcov:rangeType", "gml:rangeType"),
        ("gml:pos", "swe:pos"),
        ('href="a.tif"', 'href="b.tif"'),
        ("-32768 32767", "0 255"),
        ("-32768 32767", "32767 -32768"),
        ("-32768 32767", "-2147483648 2147483647"),
        (">-32768<", ">none<"),
        ("</swe:field>", '</swe:field><swe:field name="b"><swe:Count/></swe:field>'),
        ("</gml:RectifiedGrid>", "<gml:offsetVector>0 1</gml:offsetVector></gml:RectifiedGrid>"),
    ],
)
def test_gml_that_contradicts_the_file(tmp_path, old, new):
    path = PRODUCTS["geographic"]().write(tmp_path / "a.tif").path
    good = gp.esm.coverage_gml(path).decode()
    assert old in good
    path.with_suffix(".gml").write_text(good.replace(old, new))
    assert ids(gp.validate(path, "esm").errors) == {"esm.gml"}
    assert gp.esm.coverage_gml(path).decode() == good


def with_changed_gml(path, builder, *changes):
    with tolerating_warnings():
        builder.write(path)
    text = gp.esm.coverage_gml(path).decode()
    for old, new in changes:
        text, count = re.subn(old, new, text, flags=re.S)
        assert count
    path.with_suffix(".gml").write_text(text)
    return gp.validate(path, "esm")


METRES = ('code="cm"', 'code="m"')


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("geographic", [("<swe:nilValues>.*</swe:nilValues>", "")]),
        ("geographic", [("<swe:constraint>.*</swe:constraint>", "")]),
        ("geographic", [("<gml:startPoint>.*</gml:startPoint>", "")]),
        ("geographic", [("-32768 32767", "0 65535")]),
        ("geographic", [("-32768 32767", "-32767 32767")]),
        ("geographic", [('"Lat Lon"', '"lat long"'), ("row column", "Lat Long")]),
        ("geographic", [(' axisLabels="Lat Lon" uomLabels="deg deg" srsDimension="2"', "")]),
        ("geographic", [('code="m"', 'xlink:href="http://www.opengis.net/def/uom/OGC/1.0/metre"')]),
        ("utm", [("row column", "i j"), ('"E N"', '"x y"')]),
        ("utm", [(">NaN<", ">nan<")]),
        ("centimetres", [METRES]),
        ("centimetres", [METRES, (">-2147483648<", ">-21474836.48<")]),
        ("centimetres", [METRES, ("-2147483648 2147483647", "-21474836.48 21474836.47")]),
    ],
)
def test_gml_as_others_write_it(tmp_path, name, changes):
    assert with_changed_gml(tmp_path / "a.tif", PRODUCTS[name](), *changes).errors == ()
    assert_valid(etree.parse(tmp_path / "a.gml"), GMLCOV)


@pytest.mark.parametrize(
    ("name", "change", "rule"),
    [
        ("utm", ("<gml:startPoint>0 0", "<gml:startPoint>36 0"), "esm.gml-sequence"),
        ("utm", ('"E N"', '"N E"'), "esm.gml"),
        ("centimetres", ('code="cm"', 'code="mm"'), "esm.gml"),
        ("unequal", ("Chart%20datum", "urn:ogc:def:crs:EPSG::5773"), "esm.gml"),
    ],
)
def test_other_faults_in_gml(tmp_path, name, change, rule):
    assert ids(with_changed_gml(tmp_path / "a.tif", PRODUCTS[name](), change).errors) == {rule}


def test_a_record_in_both_the_file_and_its_gml(tmp_path):
    end = "</gmlcov:RectifiedGridCoverage>"
    change = (end, f"<gmlcov:metadata><MD_Metadata/></gmlcov:metadata>{end}")
    assert with_changed_gml(tmp_path / "a.tif", terrain("esm"), change).findings == ()
    report = with_changed_gml(tmp_path / "a.tif", terrain("esm").metadata(RECORD), change)
    assert ids(report.findings) == {"esm.gml-metadata"}


def test_gml_is_found_and_accepted_through_a_link(tmp_path):
    path = gp.esm.with_gml(terrain("esm")).write(tmp_path / "a.tif").path
    (tmp_path / "latest.tif").symlink_to(path)
    report = gp.validate(tmp_path / "latest.tif", "esm")
    assert report.findings == () and "GML" in report.notes[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([("EPSG/0/4326", "")], "horizontal CRS"),
        ([("EPSG/0/5773", "")], "vertical CRS"),
        ([(">LZW<", "><")], "LZW"),
        ([(">-32768<", ">-9999<")], "void value, -32768"),
        ([("EPSG/0/4326", "EPSG/0/9707"), ("EPSG/0/5773", "")], None),
    ],
)
def test_what_the_record_must_repeat(changes, words):
    builder = PRODUCTS["geographic"]()
    text = tags(as_bytes(builder.metadata(RECORD)))[50909]
    for old, new in changes:
        text = text.replace(old, new)
    found = [f.message for f in builder.metadata(text).check().warnings if f.rule == "esm.metadata"]
    assert [words in message for message in found] == [True] * bool(words)


def test_multipart(tmp_path):
    path = terrain("esm").metadata(RECORD, embed=False).write(tmp_path / "a.tif").path
    gp.esm.multipart(path, tmp_path / "a.mime")
    gp.esm.multipart(path, stream := io.BytesIO())
    assert stream.getvalue() == (tmp_path / "a.mime").read_bytes()
    message = email.message_from_bytes(stream.getvalue())
    gml, tiff, record = message.get_payload()
    assert message.get_content_type() == "multipart/related" and not message.defects
    assert (tiff.get_content_type(), tiff["Content-ID"]) == ("image/tiff", "<a.tif>")
    assert tiff.get_payload(decode=True) == path.read_bytes()
    assert record.get_payload(decode=True) == path.with_suffix(".xml").read_bytes()
    root = etree.fromstring(gml.get_payload(decode=True))
    assert xpath(root, "fileReference") == ["cid:a.tif"]
    with pytest.raises(gp.InputError, match="is the GeoTIFF"):
        gp.esm.multipart(path, path)


def test_gml_is_only_for_esm_files(tmp_path):
    with pytest.raises(gp.ProfileViolation, match="VerticalCSType"):
        gp.esm.coverage_gml(grey().write(tmp_path / "a.tif").path)
    with pytest.raises(gp.InputError, match="'esm' profile"):
        gp.esm.with_gml(grey())
