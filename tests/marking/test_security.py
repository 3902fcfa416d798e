"""A marking is never lost, truncated or lowered."""

import pytest
from support import (
    DMF,
    as_bytes,
    assert_valid,
    embedded,
    grey,
    ids,
    nato,
    refusal,
    shared,
    tags,
    tolerating_warnings,
    xpath,
)

import geotiff_profiles as gp

RULE = {"dgiwg108.security-marking"}


def record(*level, **options):
    return tags(as_bytes(nato().security(*level, **options) if level else nato()))[50909].decode()


@pytest.mark.parametrize(
    ("level", "options", "text"),
    [
        ("unclassified", {}, "UNCLASSIFIED"),
        ("topSecret", {}, "TOP SECRET"),
        (
            "secret",
            {"system": "NATO", "releasable_to": ["SWE", "EU"]},
            "NATO SECRET RELEASABLE TO SWE, EU",
        ),
        (
            "secret",
            {"releasable_to": "Bosnia and Herzegovina"},
            "SECRET RELEASABLE TO Bosnia and Herzegovina",
        ),
        ("topSecret", {"system": "NATO", "banner": "COSMIC TOP SECRET"}, "COSMIC TOP SECRET"),
        ("secret", {"banner": "SECRET//NOFORN"}, "SECRET//NOFORN"),
        ("restricted", {"banner": "DIFFUSION RESTREINTE"}, "DIFFUSION RESTREINTE\nRESTRICTED"),
        (
            "secret",
            {"banner": "SECRET", "releasable_to": "NOR"},
            "SECRET\nSECRET RELEASABLE TO NOR",
        ),
    ],
)
def test_the_marking_comes_first_and_is_in_the_xml(level, options, text):
    product = as_bytes(nato().security(level, **options).describe(description="Secret Lake"))
    assert tags(product)[270] == f"{text}\nSecret Lake"
    root, parties = embedded(product), options.get("releasable_to", [])
    assert_valid(root, DMF)
    assert xpath(root, "resourceConstraints/*/classification/*/@codeListValue") == [level]
    assert xpath(root, "addressee/*/organisationName") == (
        [parties] if isinstance(parties, str) else parties
    )
    assert gp.validate(product, "nato").findings == ()


@pytest.mark.parametrize(
    "builder",
    [
        nato(record("secret")),
        nato(record("secret")).describe(description="Secret Lake"),
        nato(record("secret"), bind=True).security("restricted"),
        nato(record("secret")).security("topSecret"),
        nato(record("unclassified"), bind=True).security("secret"),
        nato(record()).security("secret"),
        nato(record("secret", system="TUR")).security("secret", system="NATO"),
        nato(record("secret", releasable_to="NOR")).security("secret"),
        nato(record("secret", releasable_to="NOR")).security(
            "secret", releasable_to=["NOR", "SWE"]
        ),
        nato(record("secret")).security("secret", releasable_to="NOR"),
        nato(record("secret").replace(">secret<", ">unclassified<")).security("secret"),
        nato(record("unclassified").replace(">unclassified<", ">GEHEIM<")),
        nato(record("secret").replace("secret", "streng geheim")),
        nato(record("secret").replace("secret", "natoSecret")).security("restricted"),
        nato().describe(description="Classification: secret"),
        grey().security("unclassified").describe(description="From a SECRET source"),
    ],
)
def test_contradictions_are_refused(builder):
    assert ids(refusal(builder).errors) == RULE


def test_the_records_own_classification_is_not_the_datas():
    xml = record("secret").replace("resourceConstraints", "metadataConstraints")
    assert ids(nato(xml).check().findings) == {"nato.security-statement"}


def test_binding_adds_a_marking_that_the_record_lacks():
    product = as_bytes(nato(record(), bind=True).security("secret", releasable_to="NOR"))
    assert_valid(embedded(product), DMF)
    assert xpath(embedded(product), "classification") == ["secret"]
    modern = shared("samples/iso/iso19115-3_auscope.xml")
    with tolerating_warnings():  # of what the sample lacks
        product = as_bytes(nato(modern, bind=True).security("unclassified", releasable_to="NOR"))
    assert xpath(embedded(product), "MD_Releasability/addressee/*/party") == ["NOR"]


def test_a_stale_classified_sidecar_stops_an_unmarked_file(tmp_path):
    nato(embed=False).security("secret").write(tmp_path / "a.tif")
    with pytest.raises(gp.ProfileViolation, match="SECRET"):
        grey().write(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: grey().security("secret").security("restricted"), "would lower"),
        (lambda: grey().security("secret", banner="UNCLASSIFIED"), "contradicts"),
        (lambda: grey().security("secret", banner="TOP SECRET"), "contradicts"),
        (lambda: grey().security("hush"), "choose one of"),
    ],
)
def test_bad_markings(make, words):
    with pytest.raises(gp.InputError, match=words):
        make()
