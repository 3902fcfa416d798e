"""Security blocks are read whole, nothing is invented, and a change of system is a release."""

import itertools
import random
import tracemalloc

import pytest
import tifffile
from support import RECORD, grey, ids, pixels, source_raster, tags, tolerating_warnings
from tiff_editor import BYTE, Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import main
from geotiff_profiles._marking.marking import read_marking
from geotiff_profiles._marking.vocabulary import CLASSIFICATIONS
from marking.sources import converted, described, marking_of, record_of, written

ISM = 'xmlns:i="urn:us:gov:ic:ism:13"'
DOCTYPE = '<?xml version="1.0"?>\n<!DOCTYPE metadata SYSTEM "fgdc-std-001-1998.dtd">\n'
NOTICE = "USE IS RESTRICTED TO LICENSEES. NOT FOR NAVIGATION."
# Each block's name, its level as a format, and its other fields.
BLOCKS = {
    "MD_SecurityConstraints": (
        '<classification><Code codeListValue="{}"/></classification>',
        ["classificationSystem", "handlingDescription", "userNote", "useLimitation"],
    ),
    "SecConsts": (
        '<class><ClasscationCd value="{}"/></class>',
        ["classSys", "handDesc", "userNote", "useLimit"],
    ),
    "secinfo": ("<secclass>{}</secclass>", ["secsys", "sechandl"]),
}
NOTES = ("userNote", "useLimitation", "useLimit")


@pytest.fixture
def path(tmp_path):
    return grey().write(tmp_path / "a.tif").path


def with_sidecar(path, body, in_record=False, prolog=""):
    text = f"{prolog}<metadata>{body}</metadata>"
    if in_record:
        text = record_of(grey()).decode()
        at = text.index("<gmd:spatialRepresentationType")
        text = f"{text[:at]}<gmd:resourceConstraints>{body}</gmd:resourceConstraints>{text[at:]}"
    path.with_suffix(".xml").write_text(text, encoding="utf-8")
    return path


def iso_block(level, **fields):
    texts = [
        f"<gmd:{k}><gco:CharacterString>{v}</gco:CharacterString></gmd:{k}>"
        for k, v in fields.items()
    ]
    code = f'<gmd:MD_ClassificationCode codeList="x" codeListValue="{level}"/>'
    body = f"<gmd:classification>{code}</gmd:classification>{''.join(texts)}"
    return f"<gmd:MD_SecurityConstraints>{body}</gmd:MD_SecurityConstraints>"


def licence(text):
    value = f"<gco:CharacterString>{text}</gco:CharacterString>"
    body = f"<gmd:otherConstraints>{value}</gmd:otherConstraints>"
    return f"<gmd:MD_LegalConstraints>{body}</gmd:MD_LegalConstraints>"


def test_a_value_anywhere_in_a_block_is_carried_refused_or_harmless(path):
    rng, refused = random.Random(25), 0
    for _ in range(120):
        name = rng.choice(list(BLOCKS))
        level_form, fields = BLOCKS[name]
        level = rng.choice(["", "unclassified", "confidential"])
        value = rng.choice(["NATO SECRET", "NOFORN", "GEHEIM", "Zulu channels", "REL TO GBR"])
        field = rng.choice([*fields, "novel"])
        attribute, child = rng.choice(
            [
                (f' novel="{value}"', ""),
                ("", f"<{field}>{value}</{field}>"),
                ("", f"<{field}><a><b>{value}</b></a></{field}>"),
                ("", f'<{field} novel="{value}"/>'),
                ("", f"<{field}>None</{field}><{field}>{value}</{field}>"),
            ]
        )
        block = f"<{name}{attribute}>{level_form.format(level)}{child}</{name}>"
        in_record = name.startswith("MD_") and rng.random() < 0.5
        is_prose = child and field in NOTES and value == "Zulu channels"
        harmless = is_prose and (in_record or level != "confidential")
        if child and field in ("secsys", "classSys", "classificationSystem"):
            harmless = value == "Zulu channels" and "novel" not in child
            harmless = harmless and level == "unclassified" and not in_record
        try:
            marking = marking_of(converted(with_sidecar(path, block, in_record)))
        except gp.InputError as refusal:  # a record needs a level
            assert value in str(refusal) and not level, block
            refused += 1
        else:
            assert (value in marking) != bool(harmless), block
    assert refused < 10


@pytest.mark.parametrize(
    ("body", "text"),
    [
        ('<SecConsts><class><ClasscationCd value="004"/></class></SecConsts>', "SECRET"),
        ('<SecConsts><class><ClasscationCd value="009"/></class></SecConsts>',
         "Source marking: 009"),
        ('<mdConst><SecConsts><class><ClasscationCd value="004"/></class></SecConsts></mdConst>',
         ""),
        ("<secinfo><secsys>NATO</secsys><secclass>Top secret</secclass></secinfo>",
         "COSMIC TOP SECRET"),
        ("<secinfo><secclass>S//NF</secclass><sechandl>FOUO</sechandl></secinfo>",
         "S//NF\nFOUO\nSECRET"),
        (f'<a {ISM} id="x" i:disseminationControls="NF"/>', "NOFORN"),
        (f'<a {ISM} id="x" i:classification="S" i:ownerProducer="USA"/>', "SECRET"),
        (f'<a {ISM} i:DESVersion="13"/>', ""),
    ],
)  # fmt: skip
def test_other_people_s_records(path, body, text):
    assert marking_of(converted(with_sidecar(path, body, prolog=DOCTYPE))) == text


def test_an_entity_is_never_expanded(path):
    prolog = '<!DOCTYPE metadata [<!ENTITY e "x">]>'
    with_sidecar(path, "<secinfo><secclass>&e;</secclass></secinfo>", prolog=prolog)
    with pytest.raises(gp.InputError, match="cannot be read"):
        converted(path).check()


def test_public_records_give_no_marking(path):
    rng = random.Random(25)
    prose = ["Unrestricted", "Access is not restricted", "Secretary's office", "R&D at Orléans",
             "The dam protected a town", "Given in confidence intervals"]  # fmt: skip
    for _ in range(40):
        name = rng.choice(list(BLOCKS))
        level_form, fields = BLOCKS[name]
        filler = rng.choices(["None", "none.", "N/A", "unknown", "Not applicable", ""], k=5)
        body = "".join(f"<{f}>{text}</{f}>" for f, text in zip(fields, filler, strict=False))
        text = (
            f"{rng.choice(['', DOCTYPE])}<metadata><accconst>{rng.choice(prose)}</accconst>"
            f"<{name}>{level_form.format(filler[-1])}{body}</{name}></metadata>"
        )
        path.with_suffix(".xml").write_bytes(text.encode(rng.choice(["utf-8", "cp1252", "utf-16"])))
        assert marking_of(converted(path)) == "", text


def test_what_security_writes_reads_back(tmp_path):
    rng = random.Random(25)
    systems = [None, "NATO", "France", "FRA", "Republic of Korea", "national", "US DoD",
               "ACME CORP", "Executive Order 13526", "NATO/ISAF", "Cote d'Ivoire"]  # fmt: skip
    parties = [(), ("SWE", "FIN"), ("New Zealand",), ("EU/EEA",)]
    for _ in range(60):
        level, system = rng.choice(CLASSIFICATIONS), rng.choice(systems)
        builder = grey().security(level, system=system, releasable_to=rng.choice(parties))
        path = tmp_path / "a.tif"
        path.write_bytes(written(builder)[0])
        text = tags(path)[270]
        assert (read_marking(text).level, read_marking(text).doubts) == (level, ()), text
        again, report = written(gp.from_raster(path, "dgiwg108").metadata(RECORD))
        assert tags(again)[270].startswith(text) and not report.warnings, text


@pytest.mark.parametrize("text", ["OFFICIAL: Sensitive", "Protégé B", "IN-CONFIDENCE", "S-UE/EU-S"])
def test_allied_wording(text):
    assert read_marking(text).doubts == (text,)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("other", ["SECRET//REL TO USA, GBR", "a US NITF"])
def test_a_change_of_system_is_a_release(tmp_path, other, order):
    source = described(tmp_path / "b.tif", other)
    if "NITF" in other:
        fields = {"FSCLAS": "S", "FSCLSY": "US", "ICORDS": "N"}
        source = source_raster(tmp_path / "b.ntf", pixels(), driver="NITF", **fields)
    members = [
        described(tmp_path / "p.tif", "CONFIDENTIAL"),
        source,
        described(tmp_path / "a.tif", "NATO SECRET"),
    ]
    with pytest.raises(gp.InputError, match="none covers"):
        converted(gp.mosaic(members[::order])).check()
    product, report = written(converted(source).security("secret", system="NATO"))
    assert "marking.released" in ids(report.warnings)
    assert tags(product)[270].startswith("NATO SECRET\nSource marking: SECRET")


@pytest.mark.parametrize("release", [{"releasable_to": ["FRA"]}, {"system": "NATO"}])
@pytest.mark.parametrize("text", ["NOFORN", "This sheet is NOFORN"])
def test_noforn_in_a_use_limitation(path, text, release):
    with_sidecar(path, iso_block("secret", useLimitation=text), in_record=True)
    with pytest.raises(gp.InputError, match="would release"):
        converted(path).security("secret", **release)


@pytest.mark.parametrize(
    ("letter", "own", "text"),
    [("S", None, "SECRET"), ("U", None, ""), ("S", "SECRET//REL TO GBR", "SECRET//REL TO GBR")],
)
def test_a_dged_name(tmp_path, letter, own, text):
    path = described(tmp_path / f"DGEDL2_48N002E_F_{letter}_01.tif", own)
    assert (marking_of(converted(path)), gp.read(path).marking or "") == (text, text)


@pytest.mark.parametrize("tag", [269, 285])
def test_validation_reads_every_name(path, tag):
    data = Editor(path.read_bytes()).set(tag, BYTE, b"NATO SECRET").bytes()
    assert "dgiwg108.security-marking" in ids(gp.validate(data, "dgiwg108").errors)


def test_a_mosaic_quotes_the_descriptions_that_it_drops(tmp_path):
    members = [described(tmp_path / f"{text}.tif", text) for text in ("North", "Rahasia")]
    assert "'North', 'Rahasia'" in str(gp.from_raster(gp.mosaic(members), "dgiwg108").check())


@pytest.mark.parametrize("start", ["", "SECRET\n"])
def test_a_long_description_takes_little_memory(path, start):
    gp.validate(grey().security("secret").write(path).path, "dgiwg108")
    text = start + "ab c\n" * 60_000
    tifffile.imwrite(path, pixels(), description=text, metadata=None)
    tracemalloc.start()
    gp.validate(path, "dgiwg108")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * len(text)


@pytest.mark.parametrize("route", [gp.from_raster, gp.repair])
@pytest.mark.parametrize("level", [None, "unclassified"])
@pytest.mark.parametrize("place", ["description", "record"])
def test_dismissed_text_stays_and_the_product_validates(tmp_path, path, place, level, route):
    if place == "record":
        with_sidecar(path, licence(NOTICE), in_record=True)
    else:
        described(path, NOTICE)
    with pytest.raises(gp.InputError, match="not_a_marking='USE IS"):
        route(path, "dgiwg108").security("unclassified")
    source = gp.source(path, not_a_marking=NOTICE)
    assert gp.read(source).marking is None
    builder = route(source, "dgiwg108")
    with tolerating_warnings():
        out = (builder.security(level) if level else builder).write(tmp_path / "out.tif").path
    report = gp.validate(out, "dgiwg108")
    assert report.ok and not any("marking" in finding.rule for finding in report.findings)
    with gp.read(out) as product:
        assert product.marking == (level and "UNCLASSIFIED")
        assert NOTICE in (product.xml.decode() if place == "record" else tags(out)[270].split("\n"))
    assert marking_of(converted(out)) == ("UNCLASSIFIED" if level else "")


def test_a_dismissal_leaves_every_real_marking(tmp_path):
    path = described(tmp_path / "a.tif", "SECRET LAKE", SECURITY_CLASSIFICATION="UNCLASSIFIED")
    assert marking_of(converted(gp.source(path, not_a_marking="SECRET LAKE"))) == "UNCLASSIFIED"
    command = ["convert", str(path), str(tmp_path / "b.tif"), "--profile=dgiwg108"]
    assert main([*command, "--not-a-marking=SECRET LAKE"]) == 0
    assert gp.read(tmp_path / "b.tif").marking == "UNCLASSIFIED"
    with pytest.raises(gp.InputError, match="cannot be dismissed"):
        gp.source(path, not_a_marking="NATO SECRET")
    assert read_marking("NATO SECRET\nNot a marking: NATO SECRET").level == "secret"


def secinfo(system, level, handling="None"):
    fields = f"<secsys>{system}</secsys><secclass>{level}</secclass><sechandl>{handling}</sechandl>"
    return f"<secinfo>{fields}</secinfo>"


@pytest.mark.parametrize("level", ["Secret", "Unclassified", "Sensitive"])
def test_handling_words_outlive_a_new_description(path, level):
    words = "For UK and US personnel only"
    first = path.with_name("first.tif")
    first.write_bytes(written(converted(with_sidecar(path, secinfo("None", level, words))))[0])
    assert words in gp.read(first).marking
    again = marking_of(converted(first).describe(description="New"))
    assert words in again and level.upper() in again


@pytest.mark.parametrize(
    ("system", "level", "marking"),
    [
        ("None in place", "Unclassified", "UNCLASSIFIED"),
        ("USGS", "Unclassified", "UNCLASSIFIED"),
        ("NATO", "Unclassified", "NATO UNCLASSIFIED"),
        ("n/a", "Public", ""),
        ("FIPS Pub 199", "No Confidentiality", ""),
    ],
)
def test_public_data_gets_no_system_from_free_text(path, system, level, marking):
    assert marking_of(converted(with_sidecar(path, secinfo(system, level)))) == marking


def test_an_unknown_level_in_a_sidecar_is_only_a_warning(path):
    report = gp.validate(with_sidecar(path, secinfo("None", "Internal")), "dgiwg108")
    assert "dgiwg108.doubtful-marking" in ids(report.warnings)
    assert "dgiwg108.security-marking" not in ids(report.errors)


@pytest.mark.parametrize(("code", "agrees"), [("unclassified", True), ("secret", False)])
def test_a_translated_label_agrees_only_with_unclassified(path, code, agrees):
    level = f'<MD_ClassificationCode codeListValue="{code}">Non classifié</MD_ClassificationCode>'
    name = "MD_SecurityConstraints"
    block = f"<{name}><classification>{level}</classification></{name}>"
    assert ("classifi" not in marking_of(converted(with_sidecar(path, block)))) is agrees


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_a_plain_member_does_not_carry_rel_to_into_nato(tmp_path, order):
    markings = [{"banner": "SECRET//REL TO USA, GBR"}, {}, {"system": "NATO"}]
    paths = [
        grey().security("secret", **markings[n]).write(tmp_path / f"{n}.tif").path for n in order
    ]
    with pytest.raises(gp.InputError, match="none covers the others"):
        converted(gp.mosaic(paths)).check()
    data, report = written(converted(gp.mosaic(paths)).security("secret", system="NATO"))
    assert "Source marking: SECRET//REL TO USA, GBR" in tags(data)[270]
    assert "marking.released" in ids(report.warnings)


@pytest.mark.parametrize(
    ("note", "is_kept"),
    [("Do not distribute outside the ministry.", True), ("No restrictions on use", False)],
)
def test_a_note_without_a_level_is_kept_if_it_withholds_the_data(path, note, is_kept):
    no_level = '<class><ClasscationCd value=""/></class>'
    block = f"<SecConsts>{no_level}<userNote>{note}</userNote></SecConsts>"
    assert (note in marking_of(converted(with_sidecar(path, block)))) is is_kept
