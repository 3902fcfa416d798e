"""A marking is found wherever it lives, by the converter, the validator and the reports alike."""

import json
import zipfile

import pytest
import rasterio
import rasterio.shutil
import rioxarray
from lxml import html
from rasterio.vrt import WarpedVRT
from sidd.test_sidd import SICD, geographic, marked, product, write_nitf
from support import grey, ids, pixels, refusal, shared, source_raster, tags, tolerating_warnings
from tiff_editor import BYTE, Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import main
from marking.sources import binding, converted, described, label, marking_of, record_of, xmp

ERROR = "dgiwg108.security-marking"
TEXT = "NATO SECRET"
GML = (
    '<g:RectifiedGridCoverage xmlns:g="urn:g"><g:metadata>{}</g:metadata></g:RectifiedGridCoverage>'
)


def secret_record():
    return record_of(grey().security("secret", system="NATO"))


def in_tag(tag, data):
    return lambda path: path.write_bytes(Editor(path.read_bytes()).set(tag, BYTE, data()).bytes())


def beside(name, data):
    return lambda path: path.with_name(name).write_bytes(data())


PAM = f'<PAMDataset><Metadata domain="x"><MDI key="BANNER">{TEXT}</MDI></Metadata></PAMDataset>'
PLACES = {
    "embedded record": in_tag(50909, secret_record),
    "record beside": beside("a.xml", secret_record),
    "record under the whole name": beside("a.tif.xml", secret_record),
    "record in GML": beside(
        "a.gml", lambda: GML.format(secret_record().decode().partition("?>")[2]).encode()
    ),
    "label": beside("a.tif.bdo", lambda: binding(label()).encode()),
    "label in UTF-16": beside("a.tif.bdo", lambda: binding(label()).encode("utf-16")),
    "XMP attribute": in_tag(700, lambda: xmp(binding(label()), True)),
    "XMP element": in_tag(700, lambda: xmp(binding(label()), False)),
    "aux.xml": beside("a.tif.aux.xml", PAM.encode),
    "band description": beside(
        "a.tif.aux.xml",
        f'<PAMDataset><PAMRasterBand band="1"><Description>{TEXT}</Description></PAMRasterBand>'
        "</PAMDataset>".encode,
    ),
    "other XML": beside("a.xml", f"<metadata><secclass>{TEXT}</secclass></metadata>".encode),
}


def as_vrt(path, name="a.vrt"):
    rasterio.shutil.copy(path, path.with_name(name), driver="VRT")
    return path.with_name(name)


def as_link(path):
    path.with_name("link.tif").symlink_to(path)
    return path.with_name("link.tif")


def as_zip(path):
    files = list(path.parent.iterdir())
    with zipfile.ZipFile(path.with_name("all.zip"), "w") as archive:
        for file in files:
            archive.write(file, file.name)
    return f"/vsizip/{path.with_name('all.zip')}/{path.name}"


def unmarked(path):
    return grey().write(path.with_name("other.tif")).path


ROUTES = {
    "path": lambda path: path,
    "link": as_link,
    "dataset": rasterio.open,
    "vrt": lambda path: as_vrt(path, "b.vrt"),
    "zip": as_zip,
    "warped": lambda path: WarpedVRT(rasterio.open(path), crs=32632),
    "array": rioxarray.open_rasterio,
    "mosaic": lambda path: gp.mosaic([unmarked(path), path]),
    "stack": lambda path: gp.stack([*[unmarked(path)] * 2, path]),
}


@pytest.fixture
def path(tmp_path):
    return grey().write(tmp_path / "a.tif").path


# Every place by its path; and a tag, a record and a label beside the file by every route.
@pytest.mark.parametrize(
    ("place", "route"),
    [
        (place, route)
        for place in PLACES
        for route in ROUTES
        if route == "path" or place in ("XMP element", "record beside", "label", "aux.xml")
    ],
)
def test_the_converter_finds_it(path, place, route):
    PLACES[place](path)
    assert marking_of(converted(ROUTES[route](path))) == TEXT


@pytest.mark.parametrize("place", PLACES)
def test_the_validator_and_the_reports_find_it(path, place, capsys):
    PLACES[place](path)
    assert ERROR in ids(gp.validate(path, "dgiwg108").errors)
    assert gp.read(path).marking == TEXT
    assert html.fromstring(gp.html_report(path, "dgiwg108")).findtext(".//header") == TEXT
    main(["inspect", str(path)])
    assert TEXT in capsys.readouterr().out


def test_a_page_name(path):
    in_tag(285, TEXT.encode)(path)
    assert marking_of(converted(path)) == gp.read(path).marking == TEXT


def test_in_memory(path):
    PLACES["XMP element"](path)
    with rasterio.MemoryFile(path.read_bytes()) as memory, memory.open() as dataset:
        assert marking_of(converted(dataset)) == TEXT


def test_pixels_that_were_read_bring_their_marking(path):
    grey().security("secret").write(path)
    with gp.read(path) as file:
        assert marking_of(grey().image(file.pixels)) == "SECRET"
        with pytest.raises(gp.InputError, match="lower"):
            grey().security("restricted").image(file.pixels).check()


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        ([label("TOP SECRET", Context="NATO")], "COSMIC TOP SECRET"),
        ([label(Additional_Sensitivity="ATOMAL")], "NATO SECRET//ATOMAL"),
        ([label("RESTRICTED", Administrative="STAFF")], "NATO RESTRICTED//STAFF"),
        ([label(Context="KFOR", Only="NOR,DEU")], "NATO SECRET//KFOR//NOR, DEU ONLY"),
        (
            [label(attribute="tagName", Context="NATO,Releasable", Releasable_To="SWE,FIN")],
            "NATO SECRET RELEASABLE TO SWE, FIN",
        ),
        (
            [
                label().replace(
                    "</Classification>", "</Classification><PrivacyMark>MEDICAL</PrivacyMark>"
                )
            ],
            "NATO SECRET//MEDICAL",
        ),
        ([label("GEHEIM", "DEU")], "DEU GEHEIM"),
        ([label(), label("GEHEIM", "DEU", kind="alternative")], "NATO SECRET"),
        ([label("RESTRICTED"), label(kind="metadata")], "NATO SECRET"),
    ],
)
def test_labels(path, labels, text):
    path.with_name("a.tif.bdo").write_text(binding(*labels))
    assert marking_of(converted(path)) == text
    with tolerating_warnings():
        converted(path).write(path)
    assert gp.validate(path, "dgiwg108").findings == ()


def test_the_sample_label(path):
    path.with_name("a.tif.bdo").write_bytes(shared("samples/labels/made-up.tif.bdo").read_bytes())
    assert marking_of(converted(path)) == "NATO RESTRICTED"
    assert grey().security("restricted", system="NATO").write(path).report.findings == ()


@pytest.mark.parametrize("data", [binding(label())[:-9], "<empty/>"])
def test_a_label_that_cannot_be_read_stops_the_work(path, data):
    path.with_name("a.tif.bdo").write_text(data)
    assert ids(gp.validate(path, "dgiwg108").warnings) == {"dgiwg108.doubtful-marking"}
    for attempt in (converted(path).check, lambda: converted(path).security("topSecret")):
        with pytest.raises(gp.InputError, match=r"replaces='unreadable: the .tif.bdo file'"):
            attempt()
    stated = converted(path).security("secret", replaces="unreadable: the .tif.bdo file")
    assert marking_of(stated) == "SECRET"


@pytest.mark.parametrize(
    ("fields", "text"),
    [
        ({"FSCLAS": "T", "FSCODE": "SI TK"}, "TOP SECRET//SI/TK"),
        ({"FSCLAS": "S", "FSCLSY": "XN"}, "NATO SECRET"),
        ({"ISCLAS": "C", "ISREL": "US UK"}, "CONFIDENTIAL//REL TO US, UK"),
        ({"FSCTLH": "DS"}, "UNCLASSIFIED//DS"),
    ],
)
def test_nitf_fields(tmp_path, fields, text):
    path = source_raster(tmp_path / "a.ntf", pixels(), driver="NITF", ICORDS="N", **fields)
    assert marking_of(converted(path)) == text


def test_dted_fields(tmp_path):
    data = bytearray(shared("samples/rasters/n00_e006_3arc_v2.dt1").read_bytes())
    data[83:113] = b"C  LIMITED DISTRIBUTION".ljust(30)  # the DSI record, not the first header
    (tmp_path / "a.dt1").write_bytes(data)
    assert marking_of(converted(tmp_path / "a.dt1", "esm")) == "CONFIDENTIAL//LIMITED DISTRIBUTION"


def ism(level, **more):
    attributes = {"classification": level, "ownerProducer": "USA", **more}
    return marked(" ".join(f'ism:{name}="{value}"' for name, value in attributes.items()))


def test_a_sidd_and_its_sicds_in_a_geotiff(tmp_path):
    with tolerating_warnings():
        own = product(ism("S", releasableTo="USA GBR"), sicd=SICD.format("UNCLASSIFIED"))
        path = own.write(tmp_path / "a.tif").path
    assert marking_of(converted(path)) == "SECRET//REL TO USA, GBR"
    path.write_bytes(path.read_bytes().replace(b">UNCLASSIFIED<", b">TS//SI      <"))
    assert "sidd.banner" in ids(gp.validate(path, "sidd").errors)
    assert gp.read(path).marking == "SECRET//REL TO USA, GBR\nTS//SI"


def test_a_sidd_in_a_nitf_whose_headers_say_less(tmp_path):
    root = geographic(2, "MONO8I")
    classification = root.find(".//{*}Classification")
    name = next(key for key in classification.attrib if key.endswith("}classification"))
    classification.set(name, "S")
    path = write_nitf(tmp_path / "a.ntf", [(root, pixels(), None)])
    assert marking_of(converted(path)) == "SECRET"


@pytest.mark.parametrize(
    ("xml", "options", "rule"),
    [
        (
            ism("U", disseminationControls="FOUO"),
            {"banner": "UNCLASSIFIED//FOR OFFICIAL USE ONLY"},
            None,
        ),
        (ism("TS", SCIcontrols="TK"), {"banner": "TOP SECRET//TALENT KEYHOLE"}, None),
        (ism("S", atomicEnergyMarkings="RD"), {"banner": "SECRET//RESTRICTED DATA"}, None),
        (ism("S", disseminationControls="NF"), {"sicd": SICD.format("S//NF")}, None),
        (ism("S", releasableTo="USA GBR"), {"sicd": SICD.format("UNCLASSIFIED")}, None),
        (
            ism("S", releasableTo="USA GBR"),
            {"banner": "SECRET//REL TO USA, GBR, FRA"},
            "sidd.banner",
        ),
        (ism("S"), {"sicd": SICD.format("SECRET//NOFORN")}, "sidd.banner"),
        (ism("S", atomicEnergyMarkings="RD"), {"banner": "SECRET"}, "sidd.banner"),
        (ism("U"), {"sicd": SICD.format("TS")}, "sidd.banner"),
        (ism("U"), {"sicd": SICD.format("UNCLASSIFIED//FOUO")}, "sidd.banner"),
        (ism("S", nonICmarkings="XD"), {"banner": "SECRET"}, "sidd.doubtful-marking"),
        (ism("S"), {"sicd": SICD.format("GEHEIM")}, "sidd.doubtful-marking"),
    ],
    ids=lambda value: "" if str(value).startswith("<") else str(value)[:40],
)
def test_a_sidd_banner(xml, options, rule):
    builder = product(xml, **options)
    report = refusal(builder) if rule == "sidd.banner" else builder.check()
    assert ids(report.findings) - {"sidd.schema"} == ({rule} if rule else set())


def test_a_banner_must_cover_the_nitf_s_headers(tmp_path):
    path = write_nitf(tmp_path / "a.ntf", [(geographic(2, "MONO8I"), pixels(), None)], ctlh="FO")
    with pytest.raises(gp.InputError, match="carry FO"):
        gp.sidd.from_nitf(path, banner="UNCLASSIFIED")
    assert gp.sidd.from_nitf(path, banner="UNCLASSIFIED//FOR OFFICIAL USE ONLY").check().ok


def test_a_series_shows_the_whole_text(tmp_path):
    source = described(tmp_path / "in.tif", "SECRET//ZULU\nNOFORN")
    series = gp.write_series(converted(source).security("secret"), tmp_path / "out", size=32)
    text = "SECRET\nSource marking: SECRET//ZULU\nNOFORN"
    assert json.loads((series.folder / "index.geojson").read_text())["marking"] == text
    assert tags(series.folder / series.files[0].name)[270] == f"{text}\nSheet 12"
