"""What `.security` does to data that is marked already, and what the validator makes of files."""

import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import (
    DMF,
    RECORD,
    ROOT,
    RSID,
    assert_valid,
    embedded,
    grey,
    ids,
    shared,
    tags,
    tolerating_warnings,
    xpath,
)
from tiff_editor import ASCII, Editor

import geotiff_profiles as gp
from marking.sources import (
    converted,
    described,
    marking_of,
    record_facts,
    record_of,
    written,
)

ERROR, WARNING = {"dgiwg108.security-marking"}, {"dgiwg108.doubtful-marking"}


@pytest.fixture
def source(tmp_path):
    return lambda text, **items: converted(described(tmp_path / "in.tif", text, **items))


@pytest.mark.parametrize(
    ("old", "level", "options", "new", "warned"),
    [
        (
            "NATO UNCLASSIFIED RELEASABLE TO THE PUBLIC",
            "secret",
            {"system": "NATO"},
            "NATO SECRET",
            0,
        ),
        ("SECRET", "secret", {"system": "NATO"}, "NATO SECRET", 0),
        ("S//NF", "topSecret", {"banner": "TOP SECRET//NOFORN"}, "TOP SECRET//NOFORN", 0),
        ("GEHEIM", "secret", {"banner": "GEHEIM"}, "GEHEIM\nSECRET", 0),
        ("SECRET//NOFORN", "secret", {}, "SECRET\nSource marking: SECRET//NOFORN", 0),
        ("NATO SECRET", "topSecret", {}, "TOP SECRET\nSource marking: NATO SECRET", 0),
        (
            "Orthoimage - NATO Secret",
            "secret",
            {"system": "NATO"},
            "NATO SECRET\nSource marking: Orthoimage - NATO Secret",
            0,
        ),
        (
            "SECRET RELEASABLE TO SWE",
            "secret",
            {"releasable_to": "NOR"},
            "SECRET RELEASABLE TO NOR\nSource marking: SECRET RELEASABLE TO SWE",
            1,
        ),
    ],
)
def test_a_new_marking(source, old, level, options, new, warned):
    product, report = written(source(old).metadata(RECORD).security(level, **options))
    assert tags(product)[270] == f"{new}\nSheet 12"
    assert record_facts(product) == ([level], ["NOR"] * warned)
    assert [finding.rule for finding in report.findings] == ["marking.released"] * warned
    assert gp.validate(product, "dgiwg108").findings == ()


@pytest.mark.parametrize(
    ("old", "level", "options"),
    [
        ("NATO SECRET", "restricted", {"system": "NATO"}),
        ("SECRET\nNOFORN", "secret", {"releasable_to": "GBR"}),
        ("SECRET//NOT RELEASABLE TO FRA", "topSecret", {"releasable_to": "FRA"}),
        ("SECRET\nSource marking: SECRET//NF", "secret", {"releasable_to": "GBR"}),
        ("SECRET//UK EYES ONLY", "secret", {"releasable_to": "FRA"}),
        ("STRENG GEHEIM", "topSecret", {}),
        ("STRENG GEHEIM", "secret", {"banner": "GEHEIM"}),
    ],
)
def test_replaces_is_the_only_way_down(source, old, level, options):
    builder = source(old).metadata(RECORD)
    for wrong in (None, old.lower(), old[:-1], old.split()[0] + " X"):
        with pytest.raises(gp.InputError, match=re.escape(f"replaces={old!r}")):
            builder.security(level, **options, replaces=wrong)
    product, report = written(builder.security(level, **options, replaces=old))
    assert tags(product)[270] == marking_of(grey().security(level, **options)) + "\nSheet 12"
    assert ids(report.findings) == {"marking.replaced"} and repr(old) in str(report)


def test_a_doubtful_line_is_dismissed_alone(source):
    builder = source("SECRET\nShows the RESTRICTED AREA")
    with pytest.raises(gp.InputError, match="lower"):
        builder.security("restricted", replaces="Shows the RESTRICTED AREA")
    assert marking_of(builder.security("secret", replaces="Shows the RESTRICTED AREA")) == "SECRET"


def test_markings_that_do_not_cover_each_other(source):
    builder = source("NATO SECRET", SECURITY_CLASSIFICATION="CONFIDENTIAL//NOFORN")
    with pytest.raises(gp.InputError, match=r"NATO SECRET.*CONFIDENTIAL//NOFORN"):
        builder.check()
    with pytest.raises(gp.InputError, match="CONFIDENTIAL//NOFORN"):
        builder.security("unclassified", replaces="NATO SECRET")
    both = ["NATO SECRET", "CONFIDENTIAL//NOFORN"]
    assert marking_of(builder.security("unclassified", replaces=both)) == "UNCLASSIFIED"
    assert marking_of(builder.security("secret", system="NATO", banner="NATO SECRET//NF")) == (
        "NATO SECRET//NF"
    )


def test_a_marking_that_contradicts_itself_is_refused():
    with pytest.raises(gp.InputError, match="both releases"):
        grey().security("secret", banner="SECRET//NOFORN", releasable_to="GBR")


@pytest.mark.parametrize("sample", [None, "ngmp2_sample", "DMF2.0-sampleMetadata-DMFfull"])
def test_a_carried_record_follows(tmp_path, sample):
    system = "TUR" if sample and "DMF" in sample else "NATO"
    record = shared(f"samples/iso/{sample}.xml") if sample else RECORD
    old = grey().metadata(record, bind=bool(sample))
    level = "unclassified" if sample == "ngmp2_sample" else "restricted"
    with tolerating_warnings():
        old.security(level, system=system, releasable_to="NOR").write(tmp_path / "a.tif")
    builder = converted(tmp_path / "a.tif")
    raised, _ = written(builder.security("secret", system=system))
    lowered, _ = written(
        builder.security("unclassified", releasable_to="SWE", replaces=marking_of(builder))
    )
    assert (record_facts(raised), record_facts(lowered)) == (
        (["secret"], []),
        (["unclassified"], ["SWE"]),
    )
    for product in (raised, lowered):
        assert_valid(embedded(product), DMF)
        assert gp.validate(product, "dgiwg108").ok


def test_a_carried_iso_19115_3_record_follows(tmp_path):
    old = grey().metadata(shared("samples/iso/iso19115-3_auscope.xml"), bind=True)
    with tolerating_warnings():
        old.security("unclassified", releasable_to="NOR").write(tmp_path / "a.tif")
    root = embedded(written(converted(tmp_path / "a.tif").security("secret"))[0])
    assert xpath(root, "resourceConstraints/*/classification") == ["secret"]
    assert xpath(root, "addressee") == []


def test_a_released_version_s_markings_are_read():
    stored = ROOT / "tests/stored/0.1.0"
    for name in ("nato/raised", "nato/sheet", "dgiwg108/national", "dgiwg108/masked"):
        path = stored / f"{name}.tif"
        assert not ids(gp.validate(path, "dgiwg108").findings) & (ERROR | WARNING)
        assert marking_of(converted(path)) == tags(path)[270]


@pytest.mark.parametrize(
    ("level", "options", "description", "rules"),
    [
        ("restricted", {}, "Orthoimage - NATO Restricted", set()),
        ("restricted", {}, "Orthoimage, restricted", set()),
        ("secret", {"system": "NATO"}, "sheet 12, nato secret", set()),
        ("secret", {"banner": "GEHEIM"}, "Luftbild, geheim", set()),
        ("secret", {"banner": "MAXFIY"}, "Maxfiy", set()),
        ("secret", {"banner": "S//NF"}, "SECRET//NOT RELEASABLE TO FOREIGN NATIONALS", set()),
        ("secret", {"banner": "SECRET//NOFORN"}, "SECRET\nNOFORN", set()),
        ("secret", {}, "Harbour\0SECRET", set()),
        ("secret", {"banner": "GEHEIM"}, "SECRET", WARNING),
        ("unclassified", {}, "GEHEIM", WARNING),
        ("restricted", {}, "RESTRICTED\nFrom a NATO Secret source", WARNING),
        ("restricted", {}, "Map of restricted areas", WARNING),
        ("secret", {"system": "NATO"}, "NOT NATO SECRET", ERROR),
        ("secret", {}, "Secret Lake", ERROR),
        ("secret", {}, "not secret", ERROR),
        ("secret", {}, "TRES SECRET", ERROR),
        ("secret", {}, "GEHEIM", ERROR),
        ("secret", {"banner": "SECRET//NOFORN"}, "SECRET", ERROR),
        ("secret", {"banner": "NOFORN"}, "NOFORN", ERROR),
        ("secret", {"banner": "SECRET//ZULU"}, "SECRET//NOFORN", ERROR),
        ("unclassified", {"banner": "CUI"}, "Harbour", ERROR),
        ("secret", {"banner": "SECRET//NOT RELEASABLE TO NOR"}, "SECRET RELEASABLE TO NOR", ERROR),
        ("secret", {"releasable_to": "NOR"}, "SECRET//NOT RELEASABLE TO NOR", ERROR),
    ],
)
def test_a_description_against_its_record(level, options, description, rules):
    product, _ = written(grey().metadata(RECORD).security(level, **options))
    changed = Editor(product).set(270, ASCII, description.encode() + b"\0").bytes()
    assert ids(gp.validate(changed, "dgiwg108").findings) & (ERROR | WARNING) == rules


def test_a_record_beside_a_file_that_embeds_another(tmp_path):
    path = grey().identifier(RSID).metadata(RECORD).write(tmp_path / "a.tif").path
    (tmp_path / "a.xml").write_bytes(record_of(grey().identifier(RSID).security("secret")))
    assert ids(gp.validate(path, "dgiwg108").errors) == ERROR
    assert marking_of(converted(path)) == "SECRET"


# The oracle: each marking's text, with its meaning stated apart from the grammar.
LEVELS = ["unclassified", "restricted", "confidential", "secret", "topSecret"]
MARKINGS = {
    "UNCLASSIFIED": (0, None, "", ""),
    "UNCLASSIFIED//FOUO": (0, None, "FOUO", ""),
    "NATO UNCLASSIFIED RELEASABLE TO PUBLIC": (0, "NATO", "", "PUBLIC"),
    "NATO RESTRICTED RELEASABLE TO SWE, FIN": (1, "NATO", "", "SWE FIN"),
    "RESTREINT UE/EU RESTRICTED": (1, "EU", "", ""),
    "CONFIDENTIAL//REL TO USA, GBR": (2, None, "", "USA GBR"),
    "SECRET": (3, None, "", ""),
    "SECRET//NOFORN": (3, None, "NOFORN", ""),
    "SECRET//ZULU": (3, None, "ZULU", ""),
    "NATO SECRET": (3, "NATO", "", ""),
    "NATO SECRET RELEASABLE TO SWE": (3, "NATO", "", "SWE"),
    "COSMIC TOP SECRET ATOMAL": (4, "NATO", "ATOMAL", ""),
    "TOP SECRET//NOFORN": (4, None, "NOFORN", ""),
}
TEXTS = st.sampled_from([*MARKINGS, "STRENG GEHEIM", "Orthoimage - NATO Secret"])


def oracle_covers(new, old):
    if new not in MARKINGS or old not in MARKINGS:
        return new == old
    (level, system, caveat, parties), theirs = MARKINGS[new], MARKINGS[old]
    return (
        level >= theirs[0]
        and theirs[1] in (None, system)
        and theirs[2] in ("", caveat)
        and set(parties.split()) <= set(theirs[3].split())
    )


def test_whatever_leads_to_a_file(tmp_path_factory):
    """A refusal proves little, so many of the cases must give a file to check."""
    made = []

    @settings(
        derandomize=True, max_examples=150, deadline=None, suppress_health_check=[*HealthCheck]
    )
    @given(
        sources=st.lists(TEXTS, min_size=1, max_size=3),
        calls=st.lists(
            st.tuples(st.sampled_from([*MARKINGS]), st.lists(TEXTS, max_size=2)), max_size=2
        ),
        carried_record=st.booleans(),
    )
    def check(sources, calls, carried_record):
        folder = tmp_path_factory.mktemp("marked")
        made.append(leads_to_a_file(folder, sources, calls, carried_record))

    check()
    assert made.count(True) >= 60 and made.count(False) >= 10


def leads_to_a_file(folder, sources, calls, carried_record):
    """Checks the file's marking, or that the refusal had a reason."""
    for number, text in enumerate(sources):
        if carried_record and text in MARKINGS:
            own = grey().metadata(RECORD).security(LEVELS[MARKINGS[text][0]], banner=text)
            own.write(folder / f"{number}.tif")
        else:
            grey().describe(description=text).write(folder / f"{number}.tif")
    paths = sorted(folder.iterdir())
    try:
        builder = converted(gp.mosaic(paths) if paths[1:] else paths[0])
        builder = (
            builder
            if carried_record and not paths[1:] and sources[0] in MARKINGS
            else builder.metadata(RECORD)
        )
        for text, replaces in calls:
            builder = builder.security(LEVELS[MARKINGS[text][0]], banner=text, replaces=replaces)
        product, report = written(builder)
    except gp.InputError:
        chain = [*sources, *(text for text, _ in calls)]
        easy = calls and all(
            oracle_covers(b, a) for n, a in enumerate(chain) for b in chain[max(n, len(sources)) :]
        )
        assert not easy
        return False
    tag = tags(product)[270]
    own, named = tag.partition("\n")[0], {text for _, quoted in calls for text in quoted}
    assert own == calls[-1][0] if calls else own in sources
    kept = re.findall("Source marking: (.*)", tag)
    for text in sources:
        if text in named:
            continue
        assert any(oracle_covers(held, text) for held in (own, *kept))
        assert text not in MARKINGS or MARKINGS[own][0] >= MARKINGS[text][0]
        assert not ("NOFORN" in text and MARKINGS[own][3])
    assert record_facts(product) == ([LEVELS[MARKINGS[own][0]]], MARKINGS[own][3].split())
    assert all(repr(text) in str(report) for text in named & set(sources))
    assert gp.validate(product, "dgiwg108").ok and gp.read(product).marking == tag.removesuffix(
        "\nSheet 12"
    )
    return True
