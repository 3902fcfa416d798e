"""Every rule, broken in a product that was good."""

import io
import struct

import pytest
from products import BUILDERS, good, profile_of
from support import ROOT, RSID, as_bytes, grey, ids, nato, terrain
from tiff_editor import ASCII, BYTE, DOUBLE, LONG, RATIONAL, SHORT, SRATIONAL, UNDEFINED, Editor

import geotiff_profiles as gp

PROFILES = (gp.DGIWG108, gp.NATO, gp.ESM, gp.SIDD, gp.IRS)
RULES = {rule.id: (profile.name, rule) for profile in PROFILES[::-1] for rule in profile.rules}
ROWS = sorted(id for id in RULES if id.count(".") == 2)
XML = 50909
D, JPEG, RECORD, HEIGHTS = "dgiwg108", "dgiwg108 jpeg", "dgiwg108 record", "dgiwg108 heights"


def short(tag, *values, ifd=0):
    return lambda e: e.set(tag, SHORT, values, ifd)


def text(tag, value, ifd=0):
    return lambda e: e.set(tag, ASCII, value, ifd)


def doubles(tag, *values):
    return lambda e: e.set(tag, DOUBLE, values)


def key(code, value):
    return lambda e: e.key(code, value)


def swap(tag, old, new):
    return lambda e: e.replace_text(tag, old, new)


def copy_of_last_ifd(editor):
    editor.ifds.append(editor.ifds[-1])
    return editor


def out_of_order(editor):
    editor.ifds[0].reverse()
    return editor


def garbled_pixels(editor):
    editor.data[editor.get(273)[0] :] = bytes(editor.get(279)[0])
    return editor


def moved(tag, index, by):
    def move(editor):
        editor.get(tag)[index] += by
        return editor

    return move


CHIP = "<DownstreamReprocessing><GeometricChip/></DownstreamReprocessing></SIDD>"
BREAKS = [
    ("tiff.header", D, lambda e: b"II+\0" + e.bytes()[4:]),
    ("tiff.structure", D, lambda e: e.bytes()[:-4] + e.bytes()[4:8]),
    ("tiff.structure", D, lambda e: e.bytes()[:4] + struct.pack("<I", 10**9)),
    ("tiff.tag-order", D, out_of_order),
    ("tiff.ascii", D, text(315, "Tromsø")),
    ("tiff.ascii", D, text(315, b"no end")),
    ("tiff.ascii", D, text(315, "one\0two")),
    ("tiff.layout", D, short(278, 5)),
    ("tiff.tile-size", JPEG, short(322, 33)),
    ("tiff.segments", D, moved(273, 0, 10**6)),
    ("tiff.segments", D, moved(273, 1, -2)),
    ("tiff.segments", D, moved(279, 0, -1)),
    ("tiff.huffman", D, short(259, 2)),
    ("tiff.jpeg", JPEG, lambda e: e.set(347, UNDEFINED, b"none")),
    ("tiff.jpeg", JPEG, short(530, 1, 2)),
    ("tiff.jpeg", JPEG, short(530, 3, 1)),
    ("tiff.jpeg", JPEG, short(530, 2)),
    ("tiff.jpeg", JPEG, lambda e: short(530, 4, 1)(short(322, 48)(e))),
    ("tiff.decode", RECORD, garbled_pixels),
    ("tiff.not-decoded", RECORD, short(259, 34712)),
    ("tiff.geokeys", D, text(34737, "|")),
    ("dgiwg108.ifds", D, copy_of_last_ifd),
    ("dgiwg108.mask-size", D, short(256, 52, ifd=1)),
    ("dgiwg108.bands", D, short(277, 2)),
    ("dgiwg108.sample-type", D, short(258, 12)),
    ("dgiwg108.sample-format", HEIGHTS, lambda e: e.drop(339)),
    ("dgiwg108.bi-level-compression", D, short(259, 32773)),
    ("dgiwg108.ycbcr", JPEG, short(259, 5)),
    ("dgiwg108.nodata", D, text(42113, "256")),
    ("dgiwg108.nodata-with-jpeg", JPEG, text(42113, "0")),
    ("dgiwg108.nodata-is-a-height", HEIGHTS, text(42113, "0")),
    ("dgiwg108.undeclared-voids", "esm", lambda e: e.drop(42113).only_first()),
    ("dgiwg108.doubtful-heights", HEIGHTS, lambda e: e.set(33550, DOUBLE, [1e-3, 1e-3, 100])),
    ("dgiwg108.mask-and-nodata", D, text(42113, "0")),
    ("dgiwg108.statistics", D, lambda e: short(280, 9)(short(281, 8)(e))),
    ("dgiwg108.statistics", HEIGHTS, lambda e: short(280, 9)(short(339, 3)(short(258, 32)(e)))),
    ("dgiwg108.citation", D, key(3073, "UTM 32N / WGS84")),
    ("dgiwg108.citation", D, key(3073, "UTM 31S / WGS84")),
    ("dgiwg108.citation", D, key(3073, "ED50 / UTM zone 31N")),
    ("dgiwg108.statistics", D, short(281, 300)),
    ("dgiwg108.nodata", D, text(42113, "0 0 255")),
    ("dgiwg108.vertical-citation", HEIGHTS, lambda e: e.key(4096, 4979).key(4097, "WGS84 EGM96")),
    ("dgiwg108.citation", D, key(3072, 32731)),
    ("dgiwg108.citation", HEIGHTS, key(2049, "ED50")),
    ("dgiwg108.vertical-datum", HEIGHTS, key(4098, 5171)),
    ("dgiwg108.vertical-datum", HEIGHTS, key(4096, 32767)),
    ("dgiwg108.key.vertical-datum", D, key(4098, 32767)),
    ("dgiwg108.crs", D, key(3072, 2263)),
    ("dgiwg108.crs-registry", D, key(3072, 25831)),
    ("dgiwg108.north-up", D, doubles(33550, 1, -1, 0)),
    ("dgiwg108.extent", HEIGHTS, moved(33922, 4, 90)),
    ("dgiwg108.raster-type", JPEG, key(1025, 2)),
    ("dgiwg108.raster-type", HEIGHTS, key(1025, 1)),
    ("dgiwg108.elevation", HEIGHTS, moved(33550, 2, -1)),
    ("dgiwg108.vertical-citation", HEIGHTS, key(4097, "EGM2008")),
    ("dgiwg108.scale-ignored", "esm", moved(33550, 2, 1)),
    ("dgiwg108.xml", RECORD, swap(XML, "</gmd:title>", "")),
    ("dgiwg108.xml", RECORD, lambda e: e.set(XML, BYTE, bytes(8))),
    ("dgiwg108.xml", RECORD, lambda e: e.add(XML, BYTE, "<a/>".encode("utf-16-le"))),
    ("dgiwg108.xml-values", RECORD, swap(XML, "<gco:Date>", "<gco:Date>May ")),
    ("dgiwg108.xml-incomplete", RECORD, swap(XML, "gmd:abstract", "gmd:purpose")),
    ("dgiwg108.band-order", D, short(277, 4)),
    ("dgiwg108.copyright", RECORD, text(33432, "(c) Unit")),
    ("dgiwg108.xml-type", RECORD, lambda e: e.set(XML, ASCII, [*e.get(XML), 0])),
    ("dgiwg108.xml-not-iso", RECORD, lambda e: e.set(XML, BYTE, b"<other/>")),
    ("dgiwg108.xml-consistency", RECORD, key(3072, 32632)),
    ("dgiwg108.security-marking", RECORD, text(270, "SECRET")),
    ("dgiwg108.prohibited-tag", D, text(42112, "<GDALMetadata/>")),
    ("dgiwg108.unlisted-tag", D, lambda e: e.set(700, BYTE, b"<xmp/>")),
    ("dgiwg108.prohibited-key", D, key(3075, 1)),
    ("dgiwg108.tag.compression", RECORD, short(259, 8)),
    ("dgiwg108.tag.fill-order", D, short(266, 2)),
    ("dgiwg108.tag.orientation", D, short(274, 4)),
    ("dgiwg108.tag.resolution-unit", D, short(296, 3)),
    ("dgiwg108.tag.photometric-interpretation", D, short(262, 0)),
    ("dgiwg108.tag.date-time", D, text(306, "2024-05-01 09:30:00")),
    ("dgiwg108.tag.artist", D, lambda e: e.add(315, ASCII, "a").add(315, ASCII, "b")),
    ("dgiwg108.tag.extra-samples", D, lambda e: short(338, 2)(short(277, 4)(e))),
    ("dgiwg108.tag.reference-black-white", JPEG, lambda e: e.drop(532)),
    ("dgiwg108.tag.reference-black-white", JPEG, moved(532, 3, -1)),
    ("dgiwg108.mask.sample-format", D, short(339, 3, ifd=1)),
    ("dgiwg108.tag.model-tiepoint", D, doubles(33922, *[0] * 12)),
    ("dgiwg108.mask.image-description", D, text(270, "Mask", ifd=1)),
    ("dgiwg108.key.geographic-type", D, key(2048, 4326)),
    ("dgiwg108.key.proj-linear-units", D, key(3076, 9002)),
    ("dgiwg108.key.vertical-cs-type", HEIGHTS, key(4096, 5703)),
    ("nato.record-extent", "nato", swap(XML, "geographicElement", "otherElement")),
    ("nato.record-crs", "nato", swap(XML, "referenceSystemInfo", "otherInfo")),
    ("nato.metadata", "nato", lambda e: e.drop(XML)),
    ("nato.binding", "nato", text(50908, RSID.replace("0", "1"))),
    ("nato.nodata-with-jpeg", "nato", lambda e: text(42113, "0")(short(259, 7)(e))),
    ("nato.nodata-with-mask", "nato", text(42113, "255")),
    ("nato.datum", "nato", key(3072, 23031)),
    ("nato.equivalent-datum", "nato", key(3072, 25831)),
    ("nato.security-statement", "nato", swap(XML, "resourceConstraints", "resourceMaintenance")),
    ("nato.projection", "nato", key(3072, 3857)),
    ("nato.angular-units", "nato", key(2054, 9102)),
    ("nato.tag.tiff-rsid", "nato", text(50908, "sheet-12")),
    ("nato.tag.compression", "nato", short(259, 32773)),
    ("nato.tag.geo-key-directory", "nato", moved(34735, 2, 1)),
    ("esm.geotiff-version", "esm", moved(34735, 2, 1)),
    ("esm.mask-tags", "esm", short(284, 1, ifd=1)),
    ("esm.metadata", "esm", text(33432, "(c) Unit")),
    ("esm.key.geog-angular-units", "esm", key(2054, None)),
    ("sidd.xml", "sidd", swap(XML, "</SIDD>", "</SIDD>\0<other/>")),
    ("sidd.schema", "sidd", swap(XML, "SPOTLIGHT", "OTHER")),
    ("sidd.grid", "sidd", swap(XML, "GeographicProjection", "PlaneProjection")),
    ("sidd.chip", "sidd", swap(XML, "</SIDD>", CHIP)),
    ("sidd.spacing", "sidd", swap(XML, ">0.1<", ">0<")),
    ("sidd.size", "sidd", swap(XML, ">37<", ">38<")),
    ("sidd.pixel-type", "sidd", short(277, 2)),
    ("sidd.colours", "sidd palette", moved(320, 0, 999)),
    (
        "sidd.colour-scale",
        "sidd palette",
        lambda e: e.set(320, SHORT, [v >> 8 for v in e.get(320)]),
    ),
    ("sidd.georeference", "sidd", moved(33550, 0, -0.1 / 3600 / 53)),
    ("sidd.georeference", "sidd", moved(33922, 3, 0.1 / 3600)),
    ("sidd.processor", "sidd", text(306, "2026:03:01 13:00:00")),
    ("sidd.banner", "sidd", swap(XML, 'classification="U"', 'classification="S"')),
    ("sidd.mask", "sidd", lambda e: e.set(254, LONG, [4])),
    ("sidd.unlisted", "sidd", key(2054, 9102)),
    ("sidd.misleading", "sidd", short(266, 2)),
    ("sidd.misleading", "sidd", key(2054, 9101)),
    ("sidd.tag.x-resolution", "sidd", lambda e: e.set(282, RATIONAL, [72, 1])),
    ("sidd.key.gt-raster-type", "sidd", key(1025, 2)),
    ("irs.header", "irs", swap(270, "PIXEL SIZE", "PIXEL-SIZE")),
    ("irs.size", "irs", short(256, 52)),
    ("irs.bands", "irs", swap(270, "LISS3", "WIFS ")),
    ("irs.crs", "irs", swap(270, "EVEREST", "EVERMOR")),
    ("irs.not-placeable", "irs", swap(270, "=PC  ", "=SOM ")),
    ("irs.kilometres", "irs", lambda e: e.key(2057, 6377.276345).key(2058, 6356.075413)),
    ("irs.ellipsoid", "irs", key(2057, 6378137.0)),
    ("irs.projection", "irs", key(3080, 77.001)),
    ("irs.projection", "irs", key(3075, 11)),
    ("irs.citation", "irs", key(2049, "WGS_84")),
    ("irs.units", "irs", key(3077, 0.3048)),
    ("irs.tag.date-time", "irs", text(306, "yesterday")),
    ("irs.corners", "irs", swap(270, "UL = 077", "UL = 078")),
    ("irs.grid", "irs", swap(270, " 12.50", " 13.50")),
    ("irs.tiepoints", "irs", moved(33922, 0, -0.5)),
    ("irs.pixel-scale", "irs", lambda e: e.drop(33550)),
    ("irs.resolution", "irs", lambda e: e.set(282, RATIONAL, [72, 1])),
    ("irs.ifds", "irs", copy_of_last_ifd),
    ("irs.prohibited-tag", "irs", short(284, 1)),
    ("irs.unlisted-tag", "irs", text(42113, "0")),
    ("irs.tag.max-sample-value", "irs", short(281, 200)),
]


def found(product, change):
    edited = change(Editor(good(product)))
    data = edited if isinstance(edited, bytes) else edited.bytes()
    return ids(gp.validate(data, profile_of(product), deep=True).findings)


@pytest.mark.parametrize("name", BUILDERS)
def test_the_products_are_good_and_the_editor_keeps_them_so(name):
    assert found(name, lambda editor: editor) == set()


@pytest.mark.parametrize(("rule", "product", "change"), BREAKS, ids=[row[0] for row in BREAKS])
def test_a_rule(rule, product, change):
    assert rule in found(product, change)


@pytest.mark.parametrize("id", ROWS)
def test_a_row_of_a_table_refuses_a_wrong_type(id):
    (profile, _), (_, kind, name) = RULES[id], id.split(".")
    code = getattr(gp.Key if kind == "key" else gp.Tag, name.upper().replace("-", "_"))
    if kind == "key":
        assert id in found(profile, key(code, 1.5))
    else:
        assert id in found(profile, lambda e: e.set(code, SRATIONAL, [1, 1], int(kind == "mask")))


REQUIRED = {
    D: (256, 257, 258, 259, 262, 273, 277, 278, 279, 282, 283, 296, 33550, 33922, 34735, 34737),
    "nato": (258, 259, 262, 284, 34735, 50908),
    "esm": (258, 259, 262, 277, 339),
    **dict.fromkeys(("sidd", "irs")),
}


@pytest.mark.parametrize("product", REQUIRED)
def test_required_tags(product):
    every = [tag for tag, *_ in Editor(good(product)).ifds[0] if tag not in (33550, 34736)]
    for code in REQUIRED[product] or every:
        ending = f".tag.{gp.Tag(code).name.lower().replace('_', '-')}"
        assert any(id.endswith(ending) for id in found(product, lambda e, c=code: e.drop(c))), code


def beside(path, suffix, data):
    path.with_suffix(suffix).write_bytes(data)
    return path


def named(product, path):
    return gp.validate(beside(path, ".tif", good(product)), product)


def with_gml(path, old, new):
    gml = gp.esm.coverage_gml(beside(path, ".tif", good("esm")))
    return beside(path, ".gml", gml.replace(old, new))


def stale_gml(path):
    target = with_gml(path, b"", b"")
    target.unlink()  # the GML of a file that is being replaced would be removed with it
    with pytest.warns(gp.ProfileWarning):
        return terrain("esm", vertical_crs=3855).nodata(-32768).write(target).report


def stale_sidecar(path):
    nato(embed=False).security("unclassified").write(path)
    return named("nato", path)


def copyright_only_in_xml(_):
    data = as_bytes(BUILDERS["esm"]().describe(copyright="(c) Unit"))
    return gp.validate(Editor(data).drop(33432).bytes(), "esm")


SCENES = {
    "tiff.size": lambda _: grey().image(gp.Streamed((70_000, 70_000), "u1")).check(),
    "dgiwg108.stale-sidecar": stale_sidecar,
    "dgiwg108.use-limits": lambda _: (
        grey().metadata(gp.Metadata("a", "b", "c", use_limits="No resale")).check()
    ),
    "esm.copyright": copyright_only_in_xml,
    "esm.gml": lambda path: gp.validate(with_gml(path, b"36 52", b"1 1"), "esm"),
    "esm.gml-sequence": lambda path: gp.validate(with_gml(path, b"+2 +1", b"+1 +2"), "esm"),
    "esm.stale-gml": stale_gml,
    "sidd.abstract": lambda path: gp.validate(
        BUILDERS["sidd"]().write(path).path.rename(path.with_stem("b")), "sidd"
    ),
    "irs.file-name": lambda path: named("irs", path),
}


@pytest.mark.parametrize("rule", SCENES)
def test_a_rule_that_needs_more_than_bytes(tmp_path, rule):
    assert ids(SCENES[rule](tmp_path / "a.tif").findings) == {rule}


def test_no_rule_is_left_out():
    """A rule may instead be broken, by its id, among the tests of its own part."""
    folders = ("sidd", "dged", "marking", "irs", "esm", "conformance")
    paths = [path for name in folders for path in (ROOT / "tests" / name).glob("test_*.py")]
    texts = "".join(path.read_text() for path in paths)
    assert {*SCENES, *(row[0] for row in BREAKS)} <= set(RULES)
    assert [id for id in RULES if id not in ROWS and f'"{id}"' not in texts] == []


def test_irs_keys_that_say_the_same_in_other_words():
    assert found("irs", lambda e: e.key(3080, None).key(3081, None).key(2058, None)) == set()


def test_validation_reads_only_headers_unless_deep():
    class Counting(io.BytesIO):
        count = 0

        def read(self, size=-1):
            self.count += len(data := super().read(size))
            return data

    stream = Counting(good(JPEG))
    assert gp.validate(stream, D).ok and stream.count < min(Editor(good(JPEG)).get(324)) + 16
    assert gp.validate(stream, D, deep=True).ok and stream.count > len(good(JPEG))
