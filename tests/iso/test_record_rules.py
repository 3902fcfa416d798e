"""What a record must hold, and that it says what the tags say."""

import copy
import re
from datetime import UTC, datetime

import fuzz
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from support import (
    DMF,
    RECORD,
    as_bytes,
    embedded,
    grey,
    ids,
    nato,
    pixels,
    placed,
    shared,
    terrain,
)

import geotiff_profiles as gp

WHEN = datetime(2024, 5, 1, 9, tzinfo=UTC)


def own_record(builder, record=RECORD):
    return etree.tostring(embedded(as_bytes(builder.metadata(record))), encoding="unicode")


def warnings(builder, record):
    report = builder.metadata(record).check()
    assert report.ok
    return ids(report.warnings)


@pytest.mark.parametrize(
    "path",
    [
        "contact",
        "dateStamp",
        "identificationInfo",
        "contact/*/role",
        "identificationInfo/*/citation",
        "identificationInfo/*/abstract",
        "identificationInfo/*/language",
        "identificationInfo/*/citation/*/title",
        "identificationInfo/*/citation/*/date",
        "identificationInfo/*/citation/*/date/*/dateType",
        "identificationInfo/*/extent/*/geographicElement/*/eastBoundLongitude",
    ],
)
def test_what_the_schema_requires_is_missed(path):
    root = etree.fromstring(own_record(grey()))
    element = root.find(re.sub(r"(\w+)", r"{*}\1", path))
    emptied = copy.deepcopy(root)
    emptied.find(root.getroottree().getelementpath(element)).clear()
    element.getparent().remove(element)
    assert not etree.XMLSchema(etree.parse(shared(f"schemas/{DMF}"))).validate(root)
    assert warnings(grey(), root) == warnings(grey(), emptied) == {"dgiwg108.xml-incomplete"}


@pytest.mark.parametrize(
    "name", ["DMF2.0-sampleMetadata-DMFfull.xml", "ngmp2_sample.xml", "iso19115-3_auscope.xml"]
)
def test_real_records_are_complete_until_they_lose_their_abstract(name):
    root = etree.parse(shared(f"samples/iso/{name}")).getroot()
    assert "dgiwg108.xml-incomplete" not in ids(grey().metadata(root).check().findings)
    etree.strip_elements(root, "{*}abstract")
    assert "dgiwg108.xml-incomplete" in ids(grey().metadata(root).check().warnings)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (">-32768<", ">-9999<", "void value -9999, but GDAL_NODATA is -32768"),
        ("EPSG/0/5773", "EPSG/0/3855", "heights in EPSG:3855"),
        ('"point">point', '"area">area', "cell geometry"),
        (">16<", ">32<", "32 bits"),
        (
            "</gmd:dimension>",
            "</gmd:dimension><gmd:dimension><gmd:MD_Band/></gmd:dimension>",
            "2 b",
        ),
        ("2024-05-01", "2019-05-01", "DateTime"),
        ("Integer>-32768</gco:Integer", "Real> -3.2768e4 </gco:Real", None),
        (">16<", ">12<", None),
        ("2024-05-01", "2024-04-30", None),
    ],
)
def test_a_record_against_the_tags(old, new, words):
    builder = terrain().nodata(-32768).describe(datetime=WHEN)
    text = own_record(builder)
    assert old in text
    found = builder.metadata(text.replace(old, new)).check().findings
    assert ids(found) == ({"dgiwg108.xml-consistency"} if words else set())
    assert all(words in finding.message for finding in found)


def test_a_void_value_that_the_file_does_not_declare():
    text = own_record(grey().nodata(0))
    assert warnings(grey(), text) == {"dgiwg108.xml-consistency"}
    assert warnings(grey(), text.replace("No value", "Water").replace("void", "wet")) == set()


@pytest.mark.parametrize(("bands", "alpha"), [(4, None), (8, None), (5, "premultiplied")])
def test_band_order(bands, alpha):
    builder, order = placed().image(pixels(bands=bands), alpha=alpha), {"dgiwg108.band-order"}
    names = [f"{400 + 50 * n} nm" for n in range(bands - bool(alpha))]
    described = gp.Metadata("a", "b", "c", band_descriptions=names)
    assert ids(builder.check().findings) == warnings(builder, RECORD) == order
    assert warnings(builder, described) == set()
    assert warnings(builder, own_record(builder, described).replace("450 nm", "")) == order


def test_opacity_is_no_fourth_band():
    assert placed().image(pixels(bands=4), alpha="straight").check().findings == ()


def test_natos_security_statement_is_asked_for_and_never_invented():
    assert ids(nato().check().findings) == {"nato.security-statement"}
    assert nato().security("unclassified").check().findings == ()
    assert warnings(grey(), RECORD) == set()


@pytest.mark.parametrize("builder", [grey(), terrain("esm"), nato().security("unclassified")])
def test_use_limits_go_with_a_copyright_tag(builder):
    limited, free = (gp.Metadata("a", "b", "c", use_limits=text) for text in ("No resale", "None"))
    assert warnings(builder, limited) == {"dgiwg108.use-limits"}
    assert warnings(builder.describe(copyright="(c) Unit. No resale"), limited) == set()
    assert warnings(builder, free) == set()


ODD_TEXTS = ["", "nan", "-inf", "1e999", "9" * 5000, "²", "0000-00-00", "EPSG:4978", "EPSG:0000"]


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.data())
def test_any_text_in_a_record_gets_a_report(data):
    root = etree.fromstring(data.draw(st.sampled_from(fuzz.seeds(fuzz.xml))))
    text = data.draw(st.sampled_from(ODD_TEXTS))
    for leaf in root.xpath("//*[not(*)]")[data.draw(st.integers(0, 2)) :: 3]:
        leaf.text = text
    fuzz.xml(etree.tostring(root))


def test_a_copyright_that_only_the_record_claims():
    text = own_record(grey().describe(copyright="(c) Unit"))
    assert warnings(grey(), text) == {"dgiwg108.copyright"}
