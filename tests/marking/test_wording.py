"""Each kind of wording gives the right one of three answers: understood, doubtful or none."""

import pytest
from support import RECORD, grey, ids, tags

import geotiff_profiles as gp
from geotiff_profiles._marking.marking import covers, read_marking
from geotiff_profiles._marking.vocabulary import NATIONAL
from geotiff_profiles._tiff.text import to_ascii
from marking.sources import converted, described, marking_of, record_facts, written


@pytest.fixture
def source(tmp_path):
    return lambda text=None, **items: described(tmp_path / "in.tif", text, **items)


@pytest.mark.parametrize(
    ("text", "level", "parties"),
    [
        ("NATO RESTRICTED", "restricted", []),
        ("Nato Confidential", "confidential", []),
        ("COSMIC TOP SECRET ATOMAL", "topSecret", []),
        ("NATO TOP SECRET", "topSecret", []),
        ("NATO/EAPC RESTRICTED", "restricted", []),
        ("NATO UNCLASSIFIED RELEASABLE TO THE PUBLIC", "unclassified", ["THE PUBLIC"]),
        ("NATO SECRET - Releasable to SWE and FIN", "secret", ["SWE", "FIN"]),
        ("TRES SECRET UE/EU TOP SECRET", "topSecret", []),
        ("SECRET UE/EU SECRET", "secret", []),
        ("CONFIDENTIEL UE / EU CONFIDENTIAL", "confidential", []),
        ("RESTREINT UE/EU RESTRICTED", "restricted", []),
        ("TOP SECRET//SI/TK//NOFORN", "topSecret", []),
        ("TOP SECRET//TALENT KEYHOLE", "topSecret", []),
        ("TS//SI", "topSecret", []),
        ("SECRET//REL TO USA, GBR", "secret", ["USA", "GBR"]),
        ("SECRET//NOT RELEASABLE TO FOREIGN NATIONALS", "secret", []),
        ("NATO SECRET NOT RELEASABLE TO FRA", "secret", []),
        ("CONFIDENTIAL//FORMERLY RESTRICTED DATA", "confidential", []),
        ("UNCLASSIFIED//FOR OFFICIAL USE ONLY", "unclassified", []),
        ("CUI//SP-GEO", "unclassified", []),
        ("SECRET//ZULU", "secret", []),
        ("SECRET\nNOFORN", "secret", []),
        ("SECRET\nORCON/NF\nZULU", "secret", []),
        ("NATO SECRET\nReleasable to NOR", "secret", ["NOR"]),
        ("TOP SECRET\nSI, XYZ", "topSecret", []),
        ("NATO SECRET\nEXCLUSIVE FOR SACEUR", "secret", []),
        ("Classification: secret", "secret", []),
        ("*** SECRET ***", "secret", []),
        ("DIFFUSION RESTREINTE\nRESTRICTED", "restricted", []),
        ("SECRET\nSource marking: RESTRICTED RELEASABLE TO NOR", "secret", []),
        ("SECRET\nRESTRICTED RELEASABLE TO NOR", "secret", []),
    ],
)
def test_understood(source, text, level, parties):
    product, report = written(converted(source(f"{text}\nHarbour, from the air")).metadata(RECORD))
    assert tags(product)[270] == f"{text}\nSheet 12"
    assert record_facts(product) == ([level], parties)
    assert report.findings == gp.validate(product, "dgiwg108").findings == ()


DOUBTFUL = [
    "Orthoimage - NATO Secret",
    "From a SECRET source",
    "SECRET LAKE",
    "Top Secret - Orthoimage",
    "Orthoimage (Secret)",
    "Orthoimage, classified Secret",
    "SECRET RELEASABLE TO NONE",
    "SECRET RELEASABLE TO SWE UNTIL 2027",
    "STRENG GEHEIM",
    "TRES SECRET",
    "Très Secret Défense",
    "SECRET DEFENSE",
    "Luftbild, geheim",
    "Ortofoto - Riservato",
    "VS-NfD",
    "VS \u2013 NUR FÜR DEN DIENSTGEBRAUCH",
    "OFFICIAL-SENSITIVE",
    "Секретно",
    "NOFORN",
    "Imagery, for official use only",
    "Not releasable to the public",
    "UNCLASSIFIED//SECRET",
    "SECRET RELEASABLE TO ALL EXCEPT FRA",
    "(S//NF) Harbour",
]


@pytest.mark.parametrize("text", DOUBTFUL)
def test_doubtful(source, text):
    builder, spelt = converted(source(text)), to_ascii(text)
    product, report = written(builder)
    assert tags(product)[270] == f"{spelt}\nSheet 12" and "marking.doubtful" in ids(report.warnings)
    with pytest.raises(gp.InputError, match="never guessed"):
        builder.metadata(RECORD).check()
    with pytest.raises(gp.InputError, match="replaces="):
        builder.security("unclassified")
    for quoted in (text, spelt):
        assert marking_of(builder.security("unclassified", replaces=quoted)) == "UNCLASSIFIED"


@pytest.mark.parametrize("wording", [text.strip() for text in NATIONAL.split(",")])
def test_national_wording_has_no_level(wording):
    for text in (wording, wording.upper(), to_ascii(wording), to_ascii(wording.upper())):
        marking = read_marking(text)
        assert (marking.level, marking.doubts) == (None, (text,))


@pytest.mark.parametrize(
    "text",
    [
        "Secret Lake",
        "Lago Segreto",
        "A restricted view of the secret garden",
        "Protected",
        "Heights rel to mean sea level",
        "(C) 2020 Survey unit",
        "Staff",
        "S//data/ortho",
        "S",
        "SECRETARY'S OFFICE",
        "Wszelkie prawa zastrzezone",
        "Tell us secret things",
    ],
)
def test_ordinary_text(source, text):
    product, report = written(converted(source(text)))
    assert (tags(product)[270], report.findings) == ("Sheet 12", ())


@pytest.mark.parametrize(
    ("name", "value", "marking"),
    [
        ("LIDAR_CLASSIFICATION", "1 Unclassified, 2 Ground", ""),
        ("LIDAR_CLASSIFICATION", "1 UNCLASSIFIED, 2 GROUND", ""),
        ("POINT_CLASSIFICATION", "Unclassified", ""),
        ("CLASS_0", "UNCLASSIFIED", ""),
        ("CLASSIFICATION", "Protected areas", ""),
        ("SECURITY", "Not confidential", ""),
        ("ACCESS", "restricted", ""),
        ("CLASSIFICATION", "Secret", "Secret"),
        ("CLASSIFICATION", "UNCLASSIFIED", "UNCLASSIFIED"),
        ("SECURITY_CLASSIFICATION", "S//NF", "S//NF"),
        ("SECURITY_CLASSIFICATION", "GEHEIM", "GEHEIM"),
        ("security_marking", "Stufe 3", "Source marking: Stufe 3"),
        ("SECURITY_CLASSIFICATION", "TS", "TS\nTOP SECRET"),
        ("LEGEND", "Open, Restricted, Closed", ""),
        ("COMMENT", "NATO SECRET", "NATO SECRET"),
        ("TIFFTAG_DOCUMENTNAME", "SECRET//NOFORN", "SECRET//NOFORN"),
    ],
)
def test_items(source, name, value, marking):
    path = source(**{name: value})
    assert marking_of(converted(path)) == marking
    path.write_bytes(written(converted(path))[0])
    assert marking_of(converted(path)) == marking


def test_a_description_in_capitals_is_no_caveat(tmp_path):
    path = grey().security("secret").describe(description="DSM").write(tmp_path / "a.tif").path
    assert (tags(path)[270], marking_of(converted(path))) == ("SECRET\n\nDSM", "SECRET")


@pytest.mark.parametrize(
    ("a", "b", "holds"),
    [
        ("SECRET", "CONFIDENTIAL", True),
        ("CONFIDENTIAL", "SECRET", False),
        ("SECRET//NOFORN", "S//NF", True),
        ("SECRET//NF", "SECRET//NOT RELEASABLE TO FOREIGN NATIONALS", True),
        ("TOP SECRET", "SECRET//NOFORN", False),
        ("SECRET//RD", "SECRET//FRD", False),
        ("SECRET//ZULU/YANKEE", "SECRET//ZULU", True),
        ("SECRET//YANKEE", "SECRET//ZULU", False),
        ("SECRET//REL TO USA", "SECRET//REL TO USA, GBR", True),
        ("SECRET//REL TO USA, GBR", "SECRET//REL TO FVEY", True),
        ("SECRET//REL TO USA, FRA", "SECRET//REL TO USA, GBR", False),
        ("SECRET RELEASABLE TO NOR", "SECRET", False),
        ("SECRET//USA, GBR ONLY", "SECRET//USA, GBR, FRA ONLY", True),
        ("SECRET//USA, GBR, FRA ONLY", "SECRET//USA, GBR ONLY", False),
        ("NATO SECRET", "SECRET", True),
        ("SECRET", "NATO SECRET", False),
        ("NATO SECRET", "SECRET UE/EU SECRET", False),
        ("COSMIC TOP SECRET", "NATO SECRET", True),
        ("COSMIC TOP SECRET", "NATO SECRET ATOMAL", False),
        ("TOP SECRET", "GEHEIM", False),
        ("GEHEIM\nSECRET", "Geheim", True),
        ("GEHEIM", "STRENG GEHEIM", False),
        ("GEHEIM", "RESTRICTED", False),
    ],
)
def test_the_comparison(a, b, holds):
    assert covers(read_marking(a), read_marking(b)) is holds


@pytest.mark.parametrize(
    ("level", "options", "text"),
    [
        ("topSecret", {"system": "NATO"}, "COSMIC TOP SECRET"),
        ("topSecret", {"banner": "TRES SECRET UE/EU TOP SECRET"}, "TRES SECRET UE/EU TOP SECRET"),
        ("topSecret", {"banner": "SECRETO"}, "SECRETO\nTOP SECRET"),
        ("secret", {"banner": "SECRET//RESTRICTED DATA"}, "SECRET//RESTRICTED DATA"),
        ("unclassified", {"banner": "CUI//SP-GEO"}, "CUI//SP-GEO\nUNCLASSIFIED"),
        ("secret", {"banner": "MAXFIY"}, "MAXFIY\nSECRET"),
        ("secret", {"system": "NATO/ISAF"}, "NATO/ISAF SECRET"),
        ("restricted", {"banner": "CUI"}, "CUI\nRESTRICTED"),
        ("secret", {"system": "Republic of Ruritania"}, "Republic of Ruritania SECRET"),
        ("secret", {"releasable_to": ["EU/EEA", "Korea, Republic of"]}, None),
    ],
)
@pytest.mark.parametrize("record", [True, False])
def test_what_is_given_is_read_back(tmp_path, level, options, text, record):
    builder = grey().security(level, **options)
    path = (builder.metadata(RECORD) if record else builder).write(tmp_path / "a.tif").path
    written = tags(path)[270].removesuffix(f"\n{RECORD.title}" if record else "")
    assert text in (None, written) and gp.validate(path, "dgiwg108").findings == ()
    assert marking_of(converted(path)) == written
