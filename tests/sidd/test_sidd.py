"""SIDD products, against GDAL, tifffile and sarkit."""

import copy
import io
import pickle
import re
import sys

import numpy as np
import pytest
import sarkit.sidd
import sarkit.wgs84
import tifffile
from lxml import etree
from sidd_streaming import sidd_xml
from support import (
    as_bytes,
    bands_last,
    gdal,
    geokeys,
    ids,
    nato,
    pixels,
    refusal,
    shared,
    tags,
    valid,
)

import geotiff_profiles as gp

SHAPE = (37, 53)
TYPES = {
    "MONO8I": ("u1", 1),
    "MONO8LU": ("u1", 1),
    "MONO16I": ("u2", 1),
    "RGB8LU": ("u1", 1),
    "RGB24I": ("u1", 3),
}
PALETTE = np.random.default_rng(0).integers(0, 256, (256, 3), "u1")
XML = sidd_xml(*SHAPE, "MONO8I")
SICD = '<SICD xmlns="urn:SICD:0.1"><CollectionInfo><Classification>{}</Classification></CollectionInfo></SICD>'  # noqa: E501


def sample(name):
    return etree.parse(shared(f"samples/sidd/{name}.xml"))


def geographic(version, pixel_type, lat=48.1, lon=11.6):
    tree = sample(f"example-sidd-{version}.0.0")
    tree.find(".//{*}PixelType").text = pixel_type
    grid = tree.find(".//{*}PlaneProjection")
    grid.tag = grid.tag.replace("Plane", "Geographic")
    grid.remove(grid.find("{*}ProductPlane"))
    values = {
        ".//{*}PixelFootprint": SHAPE,
        ".//{*}ReferencePoint/{*}ECEF": sarkit.wgs84.geodetic_to_cartesian([lat, lon, 2500]),
        ".//{*}ReferencePoint/{*}Point": (11.25, 20),
        ".//{*}SampleSpacing": (0.31, 0.47),
    }
    for path, numbers in values.items():
        for child, number in zip(tree.find(path), numbers, strict=True):
            child.text = str(number)
    return tree


def product(xml=XML, **options):
    return gp.sidd.builder(pixels(), xml, **options)


def marked(attributes):
    return XML.replace('ism:classification="U" ism:ownerProducer="USA"', attributes)


def banner_of(builder):
    with pytest.warns() if builder.check().warnings else io.BytesIO():
        return tags(as_bytes(builder))[270].removeprefix("SECURITY BANNER: ").split(" ABS")[0]


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("pixel_type", TYPES)
@pytest.mark.parametrize(
    ("lat", "lon", "order"), [(48.1, 11.6, "little"), (-33.4, -70.6, "big"), (-80, 179.999, "big")]
)
def test_gdal_puts_the_pixels_where_sarkit_does(tmp_path, version, pixel_type, lat, lon, order):
    tree, data = geographic(version, pixel_type, lat, lon), pixels(*TYPES[pixel_type])
    palette = PALETTE if pixel_type == "RGB8LU" else None
    builder = gp.sidd.builder(data, tree, sicd=sample("example-sicd-1.3.0"), palette=palette)
    path = builder.encoding(byte_order=order).write(tmp_path / "a.tif").path
    report = gp.validate(path, "sidd", deep=True)
    assert report.findings == () and "The SIDD schema check ran" in report.notes
    points = np.array([(0, 0), (0, 53), (37, 53), (12.5, 7.5)])
    places = sarkit.wgs84.cartesian_to_geodetic(sarkit.sidd.pixel_to_ecef(tree, points))
    with gdal(path) as dataset:
        assert (bands_last(dataset) == data).all() and dataset.crs.to_epsg() == 4326
        for (row, col), (north, east, _) in zip(points, places, strict=True):
            x, y = dataset.transform * (col, row)
            assert abs((x - east + 180) % 360 - 180) < 1e-8 and abs(y - north) < 1e-8
        if palette is not None:
            assert [list(dataset.colormap(1)[n][:3]) for n in range(256)] == PALETTE.tolist()
    (read,) = gp.sidd.read(path)
    assert isinstance(read.pixels, np.ndarray) and (read.pixels == data).all()
    assert np.array_equal(read.palette, palette)


def test_every_tag(tmp_path):
    text = XML.replace("12:00:00Z", "01:02:03.9999999+02:00").replace("Example site", "Tromsø")
    path = gp.sidd.builder(pixels("u2"), text.replace("8I", "16I")).write(tmp_path / "é.tif").path
    found = tags(path)
    assert list(found) == [
        *(256, 257, 258, 259, 262, 270, 273, 274, 278, 279, 282, 283, 284, 296, 305, 306, 315),
        *(33550, 33922, 34735, 34737, 50909),
    ]
    assert found[270] == "SECURITY BANNER: UNCLASSIFIED ABSTRACT: &#233;.tif"
    assert (found[306], found[315]) == ("2026:02:28 23:02:03", "Troms&#248;")
    assert (found[278], found[282], found[296], found[34737]) == (37, (1, 1), 1, "WGS 84|")
    assert geokeys(path) == {1024: 2, 1025: 1, 2048: 4326}
    assert etree.fromstring(gp.sidd.read(path)[0].sidd_xml).findtext(".//{*}Site") == "Tromsø"
    assert gp.validate(path, gp.SIDD).findings == ()


def test_a_nameless_stream_takes_the_products_name():
    assert tags(as_bytes(product()))[270].endswith("ABSTRACT: Made-up scene")


def test_several_images_each_with_their_documents(tmp_path):
    rgb, sicds = pixels("u1", 3, (5, 7)), [SICD.format("UNCLASSIFIED"), SICD.format("U")]
    second = gp.sidd.builder(gp.Streamed(rgb.shape, "u1"), sidd_xml(5, 7, "RGB24I"), sicd=sicds)
    builder = pickle.loads(pickle.dumps(product(sicd=sicds[0]).append(second).append(product())))
    with builder.open(tmp_path / "a.tif") as writer:
        writer.write_rows(rgb[:2])
        writer.write_rows(rgb[2:])
    assert "did not run" in str(writer.written.report)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        assert (file.pages[1].asarray() == rgb).all() and len(file.pages) == 3
    for source in (tmp_path / "a.tif", (tmp_path / "a.tif").read_bytes()):
        read = gp.sidd.read(source)
        assert [len(item.sicd_xmls) for item in read] == [1, 2, 2]
        assert read[1].sicd_xmls[1] == sicds[1].encode() and (read[1].pixels == rgb).all()


def test_an_appended_image_is_given_the_sicds_that_it_lacks():
    one, other = SICD.format("UNCLASSIFIED"), SICD.format("U")
    collection = re.search("(?s)<Collection .*</Collection>", XML)[0]
    of_two = product(XML.replace(collection, collection * 2), sicd=other)
    builder = product().append(product(sicd=one)).append(product(sicd=other).append(of_two))
    assert "was given the other images'" in str(builder.check())
    data = as_bytes(builder)
    found = [[sicd.decode() for sicd in item.sicd_xmls] for item in gp.sidd.read(data)]
    assert found == [[one, other], [one], [other], [other, one]]
    assert gp.validate(data, "sidd").findings == ()


def without_later_sicds():
    """As release 0.1.0 wrote `product(sicd=...).append(product())`."""
    sicd = SICD.format("UNCLASSIFIED").encode()
    before, _, after = as_bytes(product(sicd=sicd).append(product())).rpartition(sicd)
    return before + bytes(len(sicd)) + after


def test_a_later_ifd_without_the_sicds_fails_and_still_opens():
    (error,) = gp.validate(without_later_sicds(), "sidd").findings
    assert (error.rule, error.severity) == ("sidd.sicds", "error") and "IFD 2" in error.message
    assert [len(item.sicd_xmls) for item in gp.sidd.read(without_later_sicds())] == [1, 0]


def test_a_sicd_is_not_lent_to_an_image_that_is_marked_below_it():
    data = as_bytes(product(NOFORN, sicd=SICD.format("SECRET//NOFORN")).append(product()))
    assert [len(item.sicd_xmls) for item in gp.sidd.read(data)] == [1, 0]
    assert gp.validate(data, "sidd").findings == ()


def test_inputs_as_sar_libraries_hold_them(tmp_path):
    class Structure:
        def to_xml_bytes(self):
            return XML.encode()

    (tmp_path / "a.xml").write_text(XML, "utf-16")
    forms = [XML.encode(), tmp_path / "a.xml", Structure()]
    assert {as_bytes(product(form)) for form in forms} == {as_bytes(product())}
    rgb, text = pixels("u1", 3), sidd_xml(*SHAPE, "RGB24I")
    structured = rgb.view([("R", "u1"), ("G", "u1"), ("B", "u1")])[:, :, 0]
    assert as_bytes(gp.sidd.builder(structured, text)) == as_bytes(gp.sidd.builder(rgb, text))
    with gdal(as_bytes(gp.sidd.builder(pixels(">u2"), sidd_xml(*SHAPE)))) as dataset:
        assert (dataset.read(1) == pixels("u2")).all()


def test_version_1_palette_comes_from_the_xml():
    table = '<RemapLUT size="2">1,2,3 255,0,9</RemapLUT>'
    remap = f"<RemapInformation><ColorDisplayRemap>{table}</ColorDisplayRemap></RemapInformation>"
    text = sidd_xml(*SHAPE, "RGB8LU").replace("</Display>", remap + "</Display>")
    found = tags(as_bytes(gp.sidd.builder(pixels() // 128, text)))
    assert found[320][:, 1].tolist() == [65535, 0, 9 * 257]
    assert ids(refusal(product(text, palette=PALETTE)).errors) == {"sidd.colours"}


@pytest.mark.parametrize(
    ("attributes", "banner"),
    [
        ('classification="S" disseminationControls="NF OC"', "SECRET//ORCON/NOFORN"),
        ('classification="U" disseminationControls="FOUO"', "UNCLASSIFIED//FOUO"),
        ('classification="C" releasableTo="USA AUS GBR"', "CONFIDENTIAL//REL TO USA, AUS, GBR"),
        (
            'classification="TS" SCIcontrols="SI TK" SARIdentifier="BP" FGIsourceOpen="DEU"',
            "TOP SECRET//SI/TK//SAR-BP//FGI DEU",
        ),
        ('classification="S" ownerProducer="NATO" declassDate="2050-01-01"', "//NATO SECRET"),
    ],
)
def test_banner_from_ism(attributes, banner):
    attributes += "" if "owner" in attributes else ' ownerProducer="USA"'
    text = marked(" ".join(f'ism:{item}"' for item in attributes.rstrip('"').split('" ')))
    assert banner_of(product(text)) == banner


@pytest.mark.parametrize(
    "attribute",
    [
        'ism:nonICmarkings="XD"',
        'ism:disseminationControls="NEW"',
        'ism:disseminationControls="REL"',
    ],
)
def test_a_marking_that_is_not_understood_needs_a_banner(attribute):
    text = marked(f'ism:classification="S" ism:ownerProducer="USA" {attribute}')
    (error,) = refusal(product(text)).errors
    assert attribute[4:] in error.message and "banner=" in error.fix
    assert banner_of(product(text, banner="SECRET//OWN")) == "SECRET//OWN"


NOFORN = marked('ism:classification="S" ism:ownerProducer="USA" ism:disseminationControls="NF"')
REFUSED = [
    ("sidd.banner", lambda: product(NOFORN, banner="SECRET")),
    ("sidd.banner", lambda: product(NOFORN, banner="UNCLASSIFIED//NOFORN")),
    ("sidd.banner", lambda: product(sicd=SICD.format("SECRET"))),
    ("sidd.banner", lambda: product().describe(description="mine")),
    ("sidd.processor", lambda: product().describe(software="mine")),
    ("sidd.georeference", lambda: product().georeference(4326, upper_left=(1, 2), pixel_size=1)),
    ("sidd.tag.compression", lambda: product().compress("lzw")),
    ("sidd.tag.tile-width", lambda: product().tiles()),
    ("sidd.mask", lambda: product().mask(valid())),
    ("sidd.size", lambda: product(sidd_xml(53, 37, "MONO8I"))),
    ("sidd.pixel-type", lambda: product(sidd_xml(*SHAPE, "MONO16I"))),
    ("sidd.pixel-type", lambda: product(sidd_xml(*SHAPE, "RGB8LU"))),
    ("sidd.pixel-type", lambda: product(palette=PALETTE)),
    ("sidd.spacing", lambda: product(sidd_xml(*SHAPE, "MONO8I", spacing=0))),
    ("sidd.spacing", lambda: product(sidd_xml(*SHAPE, "MONO8I", spacing=-1))),
    ("sidd.xml", lambda: product(XML.replace(">0.1<", ">NaN<"))),
    ("sidd.xml", lambda: product(XML.replace("2026-03-01T12", "2026-13-01T12"))),
    ("sidd.grid", lambda: product(XML.replace("GeographicProjection", "CylindricalProjection"))),
    ("sidd.grid", lambda: product(XML.replace("GeographicProjection", "PolynomialProjection"))),
    (
        "tiff.size",
        lambda: gp.sidd.builder(
            np.broadcast_to(np.uint16(0), (50_000,) * 2), sidd_xml(50_000, 50_000)
        ),
    ),
]


@pytest.mark.parametrize(("rule", "make"), REFUSED)
def test_refused(rule, make):
    report = refusal(make())
    assert ids(report.errors) == {rule} and "write_series" not in str(report)


@pytest.mark.parametrize(
    ("name", "rules"),
    [("umbra-sidd-2.0", {"sidd.grid"}), ("umbra-sidd-2.0-chip", {"sidd.grid", "sidd.chip"})],
)
def test_umbra_samples(name, rules):
    tree = sample(name)
    shape = [int(side.text) for side in tree.find(".//{*}PixelFootprint")]
    assert ids(gp.sidd.builder(gp.Streamed(shape, "u1"), tree).check().errors) == rules


def test_documents_of_the_wrong_kind():
    with pytest.raises(gp.InputError, match="not a SIDD"):
        product(SICD)
    with pytest.raises(gp.InputError, match=r"SICD 2 .* not a SICD"):
        product(sicd=[SICD, XML])
    with pytest.raises(gp.InputError, match="not a SIDD"):
        gp.sidd.read(as_bytes(nato()))


def test_pixel_origin():
    with pytest.warns(gp.ProfileWarning, match="sidd.pixel-origin"):
        shifted = as_bytes(product(pixel_origin="center"))
    assert gp.validate(shifted, "sidd").findings == ()
    with gdal(shifted) as dataset:
        assert dataset.xy(0, 0) == pytest.approx((-70.6, -33.4), abs=1e-10)


def test_the_report_says_when_schemas_were_not_checked(monkeypatch):
    from geotiff_profiles.sidd._rules import _load_schema

    monkeypatch.setitem(sys.modules, "sarkit.sidd", None)
    _load_schema.cache_clear()
    try:
        assert "[sar] extra is not installed" in product().check().notes[0]
        with pytest.raises(gp.MissingExtraError, match=r"\[sar\]"):
            gp.sidd.from_nitf("a.ntf")
    finally:
        _load_schema.cache_clear()


def write_nitf(path, images, clas="U", **security):
    marking = {"security": {"clas": clas, **security}}
    metadata = sarkit.sidd.NitfMetadata(
        file_header_part={"ostaid": "TEST", **marking},
        images=[
            sarkit.sidd.NitfProductImageMetadata(
                xmltree=copy.deepcopy(tree),
                im_subheader_part=marking,
                de_subheader_part=marking,
                lookup_table=table,
            )
            for tree, _, table in images
        ],
        sicd_xmls=[
            sarkit.sidd.NitfSicdXmlMetadata(
                xmltree=sample("example-sicd-1.3.0"), de_subheader_part=marking
            )
        ],
    )
    with path.open("wb") as file, sarkit.sidd.NitfWriter(file, metadata) as writer:
        for number, (_, data, _) in enumerate(images):
            writer.write_image(number, data)
    return path


def test_from_nitf(tmp_path, monkeypatch):
    monkeypatch.setattr("sarkit.sidd._constants.LI_MAX", 1500)  # several segments an image
    fields = sarkit.sidd.PIXEL_TYPES["RGB24I"]["dtype"]
    images = [
        (geographic(3, "RGB8LU"), pixels(), PALETTE.view(fields)[:, 0]),
        (geographic(3, "MONO16I"), pixels("u2"), None),
        (geographic(3, "RGB24I"), pixels("u1", 3).view(fields)[:, :, 0], None),
    ]
    gp.sidd.from_nitf(write_nitf(tmp_path / "a.ntf", images)).write(tmp_path / "a.tif")
    read = gp.sidd.read(tmp_path / "a.tif")
    for item, data in zip(read, (pixels(), pixels("u2"), pixels("u1", 3)), strict=True):
        assert (item.pixels == data).all() and len(item.sicd_xmls) == 1
    assert (read[0].palette == PALETTE).all()


def test_from_nitf_loses_nothing_silently(tmp_path):
    images = [(geographic(2, "MONO8LU"), pixels(), PALETTE[:, 0].copy())]
    path = tmp_path / "a.ntf"
    assert "grey lookup table" in str(gp.sidd.from_nitf(write_nitf(path, images)).check())
    with pytest.raises(gp.InputError, match="marked SECRET"):
        gp.sidd.from_nitf(write_nitf(path, images, "S"))
    with pytest.raises(gp.InputError, match="carry FO"):
        gp.sidd.from_nitf(write_nitf(path, images, ctlh="FO"))
    with pytest.raises(gp.InputError, match="is a TIFF, not a SIDD NITF"):
        gp.sidd.from_nitf(product().write(tmp_path / "a.tif").path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(gp.InputError, match="cannot be read as a SIDD NITF"):
        gp.sidd.from_nitf(path)
