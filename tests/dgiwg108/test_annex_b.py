"""The tables of DGIWG-108 Annex B-3, as the HTML report fills them in."""

import lxml.html
import pytest
from products import good, profile_of
from support import RECORD, as_bytes, grey, pixels, placed, tolerating_warnings
from tiff_editor import ASCII, DOUBLE, SHORT, Editor

import geotiff_profiles as gp

D, JPEG, HEIGHTS = "dgiwg108", "dgiwg108 jpeg", "dgiwg108 heights"


def rows(data, profile=D, deep=False):
    page = lxml.html.fromstring(gp.html_report(data, profile, deep=deep))
    cells = ([cell.text or "" for cell in row] for row in page.xpath("//tr[count(td)=5]"))
    return {
        row[0]: row[1:] for row in cells if row[3] in ("conforms", "fails", "not used", "warning")
    }


def fields_that(status, table):
    return {name.partition(":")[0] for name, row in table.items() if row[2] == status}


def test_the_rows_are_those_of_the_standard():
    """The first letter of a producer's obligation, and the class, in the tables' order."""
    tiff = (
        "OB OB OB OB RB RB RB OB OB OB OB RMB OB OB OB OED OTM OIT OIT OIT OIT OB OB OB OTM OB OB "
        "RB RB RB OB OED OED OED RB RB RB RCO RCO RCO RCO OB OB OB OB OB RED OB OB "
    )
    geotiff = "RB RB RB RB RB RB OB OB OB OB OB OB OB RB OB OB OB RB OB " + "OED " * 7 + "RED RED"
    assert [row[0][0] + row[1] for row in rows(good(D)).values()] == (tiff + geotiff).split()


@pytest.mark.parametrize(
    ("product", "some"),
    [
        (D, {"NewSubfileType: 4 mask", "StripOffsets", "ProjectedCSTypeGeoKey: UTM north"}),
        (JPEG, {"Compression: 7 JPEG", "ReferenceBlackWhite: for YCbCr", "TileWidth"}),
        ("esm", {"GDAL_NODATA: elevation", "ModelTiepoint: Z", "SampleFormat: 2 signed"}),
    ],
)
def test_a_good_product(product, some):
    table = rows(good(product), profile_of(product))
    assert {row[2] for row in table.values()} == {"conforms", "not used"}
    assert {table[name][2] for name in some} == {"conforms"}


@pytest.mark.parametrize(
    ("product", "change", "failing"),
    [
        (D, lambda e: e.drop(259), "Compression"),
        (D, lambda e: e.drop(277), "SamplesPerPixel"),
        (D, lambda e: e.drop(296), "ResolutionUnit"),
        (D, lambda e: e.drop(254, ifd=1), "NewSubfileType"),
        (D, lambda e: e.drop(270, ifd=1), "NewSubfileType"),
        (D, lambda e: e.set(254, SHORT, [2]), "NewSubfileType"),
        (D, lambda e: e.set(262, SHORT, [3]), "ColorMap"),
        (D, lambda e: e.set(262, SHORT, [0]), "PhotometricInterpretation"),
        (D, lambda e: e.set(33432, ASCII, "©"), "Copyright"),
        (D, lambda e: e.key(1025, None), "GTRasterTypeGeoKey"),
        (D, lambda e: e.key(3072, None), "ProjectedCSTypeGeoKey"),
        (
            D,
            lambda e: e.drop(33550).drop(33922).set(34264, DOUBLE, [1] * 16),
            "ModelPixelScale ModelTiepoint",
        ),
        (
            D,
            lambda e: e.drop(34735).drop(34737),
            "GeoKeyDirectory GeoAsciiParams GTModelTypeGeoKey GTRasterTypeGeoKey "
            "GeographicTypeGeoKey ProjectedCSTypeGeoKey",
        ),
        (JPEG, lambda e: e.drop(532), "ReferenceBlackWhite"),
        (JPEG, lambda e: e.drop(284), "PlanarConfiguration"),
        (HEIGHTS, lambda e: e.key(4099, None), "VerticalUnitsGeoKey"),
        (HEIGHTS, lambda e: e.set(33550, DOUBLE, [1e-3, 1e-3, 0]), "ModelPixelScale"),
        ("esm", lambda e: e.drop(339).drop(42113), "SampleFormat"),
        ("esm", lambda e: e.drop(42113).only_first(), "GDAL_NODATA"),
        ("nato", lambda e: e.drop(50909), "GEO_METADATA"),
        ("nato", lambda e: e.drop(50908), "TIFF_RSID"),
    ],
)
def test_what_is_missing_or_wrong_fails_its_own_rows(product, change, failing):
    table = rows(change(Editor(good(product))).bytes(), profile_of(product), deep=True)
    assert fields_that("fails", table) == set(failing.split())


def test_a_missing_marking_fails():
    data = Editor(as_bytes(grey().security("secret").metadata(RECORD))).drop(270).bytes()
    assert rows(data)["ImageDescription"][2:] == ["fails", "missing"]


def test_extra_samples_have_a_row_for_four_bands_and_one_for_more():
    table = rows(Editor(as_bytes(placed().image(pixels(bands=5)))).drop(338).bytes())
    statuses = [table[f"ExtraSamples: {name}"][2] for name in ("one value", "several")]
    assert statuses == ["not used", "fails"]


def test_what_only_a_warning_asks_for_is_not_called_unused():
    with tolerating_warnings():
        data = as_bytes(grey().metadata(gp.Metadata("a", "b", "c", use_limits="No resale")))
    assert fields_that("warning", rows(data)) == {"Copyright"}
