"""Dates, numbers and codes that ISO would reject. The schema is the witness where it can be."""

import pytest
from lxml import etree
from support import DMF, RECORD, as_bytes, embedded, grey, ids, shared

from geotiff_profiles._iso.values import bad_values


@pytest.fixture(scope="module")
def schema():
    return etree.XMLSchema(etree.parse(shared(f"schemas/{DMF}")))


def record_with(name):
    root = embedded(as_bytes(grey().metadata(RECORD)))
    return root, next(root.iter(f"{{*}}{name}"))


def is_warned_of(root):
    return "dgiwg108.xml-values" in ids(grey().metadata(root).check().warnings)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        (
            "Date",
            "2024 2024-02 2024-02-29 2024-02-29Z",
            "2023-02-29 2024-13-01 31/05/2024 2024-5-1",
        ),
        ("Date", "2024-05-01+02:00", "2024-05-01T10:00:00 yesterday 0000-01-01"),
        ("Integer", "2 +2", "2.0 two"),
        ("Decimal", "3 -3. .5", "3,5 1e-3 NaN"),
        ("Distance", "0.5 5E-1 INF", "0,5 50cm inf"),
        ("Boolean", "false 1", "True yes"),
        ("MD_PixelOrientationCode", "center", "centre UpperLeft"),
    ],
)
def test_a_value_is_warned_of_exactly_when_the_schema_rejects_it(schema, name, good, bad):
    root, element = record_with(name)
    for text in [*good.split(), *bad.split()]:
        element.text = text
        assert is_warned_of(root) == (text in bad.split()) != schema.validate(root), text


def test_a_code_is_looked_up_unless_it_cites_another_list():
    root, code = record_with("CI_RoleCode")
    code.set("codeListValue", "boss")
    assert is_warned_of(root)
    code.set("codeList", "https://example.org/roles")
    assert not is_warned_of(root)
    del code.attrib["codeListValue"]
    assert is_warned_of(root)


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        ("DMF2.0-sampleMetadata-DMFfull.xml", {("cellGeometry", "center")}),  # its own mistake
        ("iso19115-3_auscope.xml", set()),
        ("ngmp2_sample.xml", set()),
    ],
)
def test_published_records_draw_no_false_warning(name, faults):
    assert {
        bad[:2] for bad in bad_values(etree.parse(shared(f"samples/iso/{name}")).getroot())
    } == faults
