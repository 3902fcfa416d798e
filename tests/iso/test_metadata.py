"""Generated and given ISO records, their binding, and the loader that reads them."""

import os
from datetime import UTC, date, datetime

import numpy as np
import pytest
from lxml import etree
from support import (
    DMF,
    RECORD,
    RSID,
    as_bytes,
    assert_valid,
    embedded,
    gdal,
    grey,
    ids,
    nato,
    pixels,
    placed,
    refusal,
    shared,
    tags,
    tolerating_warnings,
    xpath,
)

import geotiff_profiles as gp

AWKWARD = "a < b & ]]> Ελλάδα 地図 </gco:CharacterString>"
FULL = gp.Metadata(
    AWKWARD,
    "Orthoimage",
    gp.Contact("Survey unit", email="unit@example.org", phone="0", address="Base", country="NOR"),
    contact="Registry",
    language="eng",
    created=datetime(2024, 5, 1, 9, tzinfo=UTC),
    published=date(2024, 6, 1),
    revised=date(2024, 7, 1),
    date_stamp=date(2024, 8, 1),
    keywords=["coast", "harbour"],
    theme="GlobalEarthCover",
    topics=["imageryBaseMapsEarthCover"],
    lineage="Mosaic",
    band_descriptions=["red", "green", "blue"],
    horizontal_accuracy=2.5,
    vertical_accuracy=4,
    accuracy_method="CE90",
    use_limits="Not for navigation",
)
RSID_PATH = "citation/*/identifier/*/code"


def box(root):
    return [float(value) for value in xpath(root, "EX_GeographicBoundingBox/*")]


@pytest.mark.parametrize("record", [RECORD, FULL])
def test_a_generated_record_is_valid_bound_and_true_to_the_tags(tmp_path, record):
    builder = nato(record).nodata(0).compress("lzw").security("secret", releasable_to=["NOR"])
    builder = builder.describe(copyright="(c) Unit", software="x", datetime=datetime.now(UTC))
    written = builder.write(tmp_path / "a.tif")
    with gdal(written.path) as dataset:
        assert dataset.tags()["TIFF_RSID"] == written.rsid
        root = etree.fromstring(dataset.tags()["GEO_METADATA"].encode())
    assert_valid(root, DMF)
    assert xpath(root, RSID_PATH) == [written.rsid] != xpath(root, "fileIdentifier")
    assert xpath(root, "citation/*/title") == [record.title]
    assert xpath(root, "referenceSystemIdentifier")[0].endswith("/EPSG/0/32631")
    assert xpath(root, "dimensionSize") == ["37", "53"]
    assert xpath(root, "spatialResolution") == ["0.5"]
    assert xpath(root, "bitsPerValue") == ["8"] * 3
    assert xpath(root, "rangeElement") == ["0"]
    assert xpath(root, "distributionFormat/*/fileDecompressionTechnique") == ["LZW"]
    assert xpath(root, "MD_LegalConstraints/useLimitation") == ["(c) Unit"]
    assert box(root) == pytest.approx([3, 3.000361, 48.752847, 48.753013], abs=2e-6)


def test_nothing_is_invented():
    root = embedded(as_bytes(nato()))
    for absent in ("resourceConstraints", "LanguageCode", "keyword", "report", "descriptor"):
        assert xpath(root, absent) == []


def test_output_is_reproducible_and_each_file_otherwise_has_its_own_rsid():
    builder = nato(FULL).identifier(RSID).describe(copyright="(c) Unit")
    assert as_bytes(builder) == as_bytes(builder)
    template = nato()
    assert tags(as_bytes(template))[50908] != tags(as_bytes(template))[50908]


@pytest.mark.parametrize(
    ("crs", "corner", "expected"),
    [
        (32660, (650_000, 5_800_000), [179.1, -179.3, 51.4, 52.3]),
        (5041, (1_950_000, 2_050_000), [-180, 180, 89.4, 90]),
        (5042, (1_950_000, 2_050_000), [-180, 180, -90, -89.4]),
        (5041, (1_950_000, 2_300_000), [166.0, -166.0, 87.3, 88.2]),
    ],
)
def test_extent_across_the_antimeridian_and_over_a_pole(crs, corner, expected):
    builder = (
        nato().image(np.zeros((10, 10), "u1")).georeference(crs, upper_left=corner, pixel_size=1e4)
    )
    assert box(embedded(as_bytes(builder))) == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("name", "security"),
    [
        ("DMF2.0-sampleMetadata-DMFfull.xml", ("restricted", "TUR")),
        ("ngmp2_sample.xml", None),
        ("iso19115-3_auscope.xml", None),
    ],
)
def test_real_records_are_bound_and_embedded(name, security):
    path = shared(f"samples/iso/{name}")
    builder = nato(path, bind=True).describe(copyright="(c) Unit")
    if security:
        assert ids(refusal(builder).errors) == {"dgiwg108.security-marking"}
        builder = builder.security(security[0], system=security[1], releasable_to="NOR")
    assert "nato.binding" in ids(refusal(builder.metadata(path)).errors)
    with tolerating_warnings():
        product = as_bytes(builder)
    root, original = embedded(product), etree.parse(path).getroot()
    assert xpath(root, RSID_PATH) == [*xpath(original, RSID_PATH), tags(product)[50908]]
    assert box(root)[0] == 3 and len(box(root)) == 4
    assert len(root.xpath("//comment()")) == len(original.xpath("//comment()"))
    assert gp.validate(product, "nato").ok
    if "19115-3" not in name:
        assert_valid(root, DMF)


def clean_xml():
    record = gp.Metadata("Côte d'Azur €", "Orthoimage", "Survey unit")
    builder = nato(record).identifier(RSID).security("restricted", system="NATO")
    return tags(as_bytes(builder))[50909].decode()


def declared(text, encoding):
    return text.replace('encoding="UTF-8"', f'encoding="{encoding}"')


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "str with a bom": lambda text: "\ufeff" + text,
    "utf-16": lambda text: declared(text, "UTF-16").encode("utf-16"),
    "utf-16 declared as utf-8": lambda text: text.encode("utf-16"),
    "utf-16 without a bom": lambda text: declared(text, "UTF-16").encode("utf-16-be"),
    "utf-8 declared as utf-16": lambda text: declared(text, "utf-16").encode(),
    "code page": lambda text: declared(text, "windows-1252").encode("cp1252"),
    "windows latin-1": lambda text: declared(text, "ISO-8859-1").encode("cp1252"),
    "str that declares": lambda text: declared(text, "ISO-8859-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank first line": lambda text: "\n " + text,
}


@pytest.mark.parametrize("form", SAVED)
def test_xml_as_people_save_it_gives_the_same_file(form):
    text, marked = clean_xml(), nato().security("restricted", system="NATO")
    product = as_bytes(marked.metadata(SAVED[form](text)))
    assert product == as_bytes(marked.metadata(text))
    assert (tags(product)[50909], tags(product)[50908]) == (text.encode(), RSID)


CODE = f"<gco:CharacterString>{RSID}</gco:CharacterString>"
ANCHOR = (
    '<x:Anchor xmlns:x="http://www.isotc211.org/2005/gmx" xlink:href="urn:uuid:{}">{}</x:Anchor>'
)


@pytest.mark.parametrize(
    "respell",
    [
        lambda text: text.replace("gmd:", "g:").replace("xmlns:gmd", "xmlns:g"),
        lambda text: text.replace("gmd:", "").replace("xmlns:gmd", "xmlns"),
        lambda text: text.replace(
            "http://standards.iso.org/iso/19115/-2/gmi/1.0", "http://www.isotc211.org/2005/gmi"
        ),
        lambda text: text.replace(RSID, f"\n <!-- id -->URN:UUID:{RSID.upper()} "),
        lambda text: text.replace(CODE, "<!-- id -->" + ANCHOR.format(RSID, RSID)),
        lambda text: text.replace(CODE, ANCHOR.format(RSID, "")),
        lambda text: etree.fromstring(text.encode()),
    ],
)
def test_other_spellings_keep_their_rsid_and_marking(respell):
    builder = nato(respell(clean_xml()))
    assert ids(refusal(builder).errors) == {"dgiwg108.security-marking"}
    assert tags(as_bytes(builder.security("restricted")))[50908].lower() == RSID


@pytest.mark.parametrize(
    ("xml", "words"),
    [
        ("<a>\n<b></a>", "line 2, column 8"),
        ("", "malformed"),
        (b"<a>\n caf\xe9</a>", "0xE9 at line 2, column 5"),
        ('<?xml version="1.0" encoding="cp1252"?><a>é</a>'.encode(), "read as UTF-8"),
        (b'<?xml version="1.0" encoding="nonsense"?><a/>', "unknown encoding"),
        ('<!-- c --><!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>', "DOCTYPE"),
        ('<!DOCTYPE a SYSTEM "a.dtd"><a/>'.encode("utf-16"), "DOCTYPE"),
        ("<a>" * 300 + "</a>" * 300, "depth"),
        ("<a>" + "<b/>" * 1_000_001 + "</a>", "limit"),
        ("<a>" * 257 + "x" * 11_000_000 + "</a>" * 257, "depth"),
        ("<a>" * 400_000 + "x" * 11_000_000 + "</a>" * 400_000, "depth"),
        ("<a " + "b='' " * 1_000_001 + "/>", "limit"),
        ("<a>" + "x" * 2**25 + "</a>", "limit"),
        ("missing.xml", "cannot be read"),
        (7, "lxml tree"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_xml(xml, words):
    with pytest.raises(gp.InputError, match=words):
        grey().metadata(xml)


@pytest.mark.parametrize("piece", ["abc ", "a=b ", "<![CDATA[<b c='d'/>]]>"])
def test_a_text_of_11_mb_is_within_the_limits(piece):
    long = piece.replace("<b c='d'/>", "<b c='d'/>" * 1_100_000)
    long *= 11_000_000 // len(long) or 1
    text = clean_xml().replace("Orthoimage", long)
    product = as_bytes(nato(text).security("restricted", system="NATO"))
    assert text.encode() in product and gp.validate(product, "nato").findings == ()


def test_a_sidecar_is_found_by_base_name(tmp_path):
    written = nato(embed=False).security("unclassified").write(tmp_path / "sheet.1.tif")
    assert written.sidecars == (tmp_path / "sheet.1.xml",) and 50909 not in tags(written.path)
    assert gp.validate(written.path, "nato").findings == ()
    nato(embed=False).write(tmp_path / "other.tif").sidecars[0].replace(written.sidecars[0])
    assert ids(gp.validate(written.path, "nato").errors) == {"nato.binding"}
    written.sidecars[0].unlink()
    assert ids(gp.validate(written.path, "nato").errors) == {"nato.metadata"}
    with pytest.raises(gp.InputError, match="stream"):
        as_bytes(nato(embed=False))


def test_a_file_and_its_sidecar_are_replaced_together(tmp_path, monkeypatch):
    nato(embed=False).write(tmp_path / "a.tif")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    replace = os.replace

    def fail_on_the_tiff(source, target):
        if str(target).endswith(".tif"):
            raise PermissionError("in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail_on_the_tiff)
    with pytest.raises(PermissionError):
        nato(embed=False).write(tmp_path / "a.tif")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_callers_rsid_wins_and_binding_replaces_the_old_one():
    builder = nato(clean_xml(), bind=True).security("restricted")
    other = RSID.replace("0b7f", "ffff")
    assert xpath(embedded(as_bytes(builder.identifier(other))), RSID_PATH) == [other]
    moved = builder.georeference(32631, upper_left=(400_000, 4_000_000), pixel_size=1)
    assert ids(moved.check().warnings) == {"input.rsid-reused"}


def test_a_bad_georeference_is_not_blamed_on_the_record():
    builder = nato().security("secret").georeference("ESRI:54009", upper_left=(0, 0), pixel_size=1)
    assert ids(refusal(builder).errors) == {"dgiwg108.crs"}
    with pytest.raises(gp.InputError, match="EPSG"):
        placed(gp.NATO.derive("x", waive="dgiwg108.crs"), "ESRI:54009").image(pixels()).metadata(
            RECORD
        ).check()


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: gp.Metadata("", "a", "b"), "title"),
        (lambda: gp.Metadata("a\x01", "a", "b"), "XML cannot carry"),
        (lambda: gp.Metadata("a", "a", None), "originator"),
        (lambda: gp.Metadata("a", "a", "b", language="English"), "639-2"),
        (lambda: gp.Metadata("a", "a", "b", created=datetime(2024, 1, 1)), "time zone"),
        (lambda: nato(gp.Metadata("a", "a", "b", band_descriptions=["red"])).check(), "3 bands"),
        (lambda: nato("<a/>", bind=True).check(), "cannot be bound"),
    ],
)
def test_bad_records(make, words):
    with pytest.raises(gp.InputError, match=words):
        make()
