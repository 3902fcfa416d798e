"""What the page tells a customer to do with each file of a mixed delivery."""

import re

import numpy as np
import pytest
import rasterio
import tifffile
from lxml import html
from products import good
from support import nato, shared
from tiff_editor import Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import main

CUSTOM = "+proj=lcc +lat_1=44 +lat_2=49 +lat_0=46 +lon_0=3 +ellps=intl"
REMAKE, REPAIR = "Must be made again", "Can be repaired"


def by_gdal(path, crs="EPSG:32631", dtype="uint8", **options):
    transform = rasterio.Affine(10, 0, 5e5, 0, -10, 54e5)
    with rasterio.open(path, "w", "GTiff", 16, 16, 1, crs, transform, dtype, **options) as file:
        file.write(np.arange(256).astype(dtype).reshape(1, 16, 16))
    return path


@pytest.fixture(scope="module")
def delivery(tmp_path_factory):
    folder = tmp_path_factory.mktemp("delivery")
    nato().write(folder / "good.tif")  # it has no security statement, which is a warning
    (folder / "tags.tif").write_bytes(Editor(good("nato")).drop(282).bytes())
    (folder / "cut.tif").write_bytes(good("nato")[:-300])
    (folder / "junk.tif").write_bytes(b"<html>\xff")
    by_gdal(folder / "plain.tif")
    by_gdal(folder / "custom.tif", CUSTOM)
    by_gdal(folder / "datum.tif", "EPSG:32631+5773")
    by_gdal(folder / "lerc.tif", compress="lerc")
    return folder


@pytest.fixture(scope="module")
def page(delivery):
    return html.fromstring(gp.html_report(delivery, "nato", deep=True))


def outcome_of(page, name):
    (row,) = page.xpath(f"//div[@class='files']//tr[td/a='{name}']")
    return row.xpath("string(preceding::h2[1])").partition(" (")[0], row[1].text


@pytest.mark.parametrize(
    ("name", "heading", "reason"),
    [
        ("good.tif", "Passes", "Warning: "),
        ("tags.tif", REPAIR, "Some tags are missing"),
        ("plain.tif", REPAIR, "once it is given a metadata record"),
        ("cut.tif", REMAKE, "It is damaged."),
        ("junk.tif", REMAKE, "It is not a TIFF file."),
        ("custom.tif", REMAKE, "coordinate system is custom"),
        ("datum.tif", REMAKE, "vertical"),
        ("lerc.tif", REMAKE, "LERC"),
    ],
)
def test_each_file_has_its_outcome_and_one_reason(page, name, heading, reason):
    found = outcome_of(page, name)
    assert found[0] == heading and reason in found[1]


def test_a_custom_crs_is_one_row_and_no_finding_is_lost(page, delivery):
    rows = page.xpath("//section[div/h2='custom.tif']/div[@class='findings']//tr[td]")
    findings = gp.validate(delivery / "custom.tif", "nato", deep=True).findings
    assert len(rows) == 3 and rows[0][2].text.startswith("Reproject")
    assert len(rows[0].xpath(".//li")) > 10
    assert sum(len(row.xpath(".//li")) for row in rows) == len(findings)


def test_the_page_says_how_many_files_were_not_decoded(page, delivery):
    assert "3 of the 8 files could not be decoded" in page.text_content()
    claim = "all pixels decoded"
    assert claim not in page.text_content()
    assert claim in gp.html_report(delivery / "good.tif", "nato", deep=True)
    assert claim not in gp.html_report(delivery / "good.tif", "nato")


def test_the_page_has_no_python_and_no_local_path(page, delivery):
    text = page.find("body").text_content()
    text = re.sub(r"[0-9a-f-]{36}", "RSID", text)  # a random one may end in b, before its quote
    assert "the bytes 3C 68 74 6D 6C 3E FF" in text
    assert "b'" not in text and "gp." not in text and str(delivery) not in text


@pytest.mark.parametrize("name", ["datum.tif", "lerc.tif"])
def test_no_repair_is_advised_that_drops_a_datum_or_cannot_run(delivery, name):
    assert not any("repair" in note for note in gp.validate(delivery / name, "nato").notes)


def test_no_fix_drops_a_datum(delivery, tmp_path):
    navd88 = by_gdal(tmp_path / "a.tif", "EPSG:32631+5703", "float32")
    fixes = {finding.rule: finding.fix for finding in gp.validate(navd88, "dgiwg108").findings}
    assert fixes["dgiwg108.key.vertical-cs-type"].startswith("keep the datum")
    fixes = {f.rule: f.fix for f in gp.validate(delivery / "custom.tif", "dgiwg108").findings}
    for rule in ("prohibited-key", "key.geographic-type", "tag.geo-double-params"):
        assert "otherwise reproject" in fixes[f"dgiwg108.{rule}"]


def test_a_file_that_fails_only_on_warnings_need_not_be_made_again(delivery, tmp_path):
    target = tmp_path / "page.html"
    assert main(["validate", str(delivery), "--profile", "nato", "--strict", "--html", str(target)])
    page = html.parse(target)
    assert outcome_of(page, "good.tif")[0] == "Fails on warnings"
    assert outcome_of(page, "tags.tif")[0] == REPAIR


def test_heights_that_lack_only_their_datum_can_be_repaired(tmp_path):
    for name in ("a.tif", "b.tif"):
        by_gdal(tmp_path / name, dtype="float32")
    heading, reason = outcome_of(html.fromstring(gp.html_report(tmp_path, "esm")), "a.tif")
    assert heading == REPAIR and "their datum is given" in reason


def test_undecodable_pixels_are_called_damage(tmp_path):
    by_gdal(tmp_path / "other.tif")
    path = by_gdal(tmp_path / "a.tif", compress="deflate")
    with tifffile.TiffFile(path) as file:
        start = file.pages[0].dataoffsets[0] + 2
    data = path.read_bytes()
    path.write_bytes(data[:start] + b"\xff" * 12 + data[start + 12 :])
    page = html.fromstring(gp.html_report(tmp_path, "dgiwg108"))
    assert outcome_of(page, "a.tif") == (REMAKE, "It is damaged.")


def test_an_ordinary_file_is_not_nearest_to_a_standard_whose_header_it_lacks(capsys):
    assert main(["validate", str(shared("samples/rasters/hro_colorado_mask.tif"))]) == 1
    assert "--profile dgiwg108, the nearest" in capsys.readouterr().out
