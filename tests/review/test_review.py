"""The page on a delivery, and results in a notebook."""

import io
import os
import re

import numpy as np
import pytest
from lxml import html
from products import good
from support import RSID, grey, nato, pixels, placed, source_raster
from tiff_editor import ASCII, Editor

import geotiff_profiles as gp
from geotiff_profiles._review import sections


def sheet(row, col, crs=32631, corner=(5e5, 54e5), size=1):
    at = (corner[0] + 16 * size * col, corner[1] - 16 * size * row)
    return placed().image(pixels(shape=(16, 16))).georeference(crs, upper_left=at, pixel_size=size)


def rows_of(page, style):
    found = page.xpath(f"//div[@class='{style}']//tr[td]")
    return [[cell.text_content() for cell in row] for row in found]


def outlines(page):
    return {
        link.findtext("title"): np.array(re.split("[ ,]", link[1].get("points")), float).reshape(
            -1, 2
        )
        for link in page.xpath("//svg/a")
    }


@pytest.fixture
def delivery(tmp_path):
    """Two rows of three, less one; the last lacks a tag."""
    (tmp_path / "south").mkdir()
    for name, place in {
        "a": (0, 0),
        "b": (0, 2),
        "c": (1, 0),
        "d": (1, 1),
        "south/a": (1, 2),
    }.items():
        path = sheet(*place).write(tmp_path / f"{name}.tif").path
    path.write_bytes(Editor(path.read_bytes()).drop(282).bytes())
    (tmp_path / "junk.tif").write_bytes(b"junk")
    return tmp_path


def test_a_folder_opens_with_its_files_rules_and_map(delivery):
    page = html.fromstring(gp.html_report(delivery, "dgiwg108"))
    assert "2 of 6 failed" in page.xpath("string(//p[contains(@class, 'verdict')])")
    assert page.xpath("//h2[@id]/text()") == [
        "Must be made again (1)",
        "Can be repaired (1)",
        "Passes (4)",
    ]
    assert [row[0] for row in rows_of(page, "files")][:3] == ["junk.tif", "south/a.tif", "a.tif"]
    for link in page.xpath("//div[@class='files']//a"):
        assert page.get_element_by_id(link.get("href")[1:]).findtext(".//h2") == link.text
    assert rows_of(page, "causes") == [
        ["error", "It is not a TIFF file.", "1"],
        ["error", "Some tags are missing, or are not written as the profile requires.", "1"],
    ]
    assert "dgiwg108.tag.x-resolution" in page.text_content()
    corners = {name: ring.min(0).round().tolist() for name, ring in outlines(page).items()}
    assert corners == {
        "a.tif": [0, 0], "b.tif": [667, 0], "c.tif": [0, 333], "d.tif": [333, 333],
        "south/a.tif": [667, 333],
    }  # fmt: skip
    assert (
        "no known place: 1" in page.text_content()
        and "would make this file conform" in page.text_content()
    )


def test_the_folder_itself_is_not_counted_as_a_file(tmp_path):
    series = gp.write_series(grey(), tmp_path, size=(20, 20))
    assert "All 6 passed" in gp.html_report(tmp_path, "dgiwg108")
    (tmp_path / series.files[0].name).write_bytes(b"junk")
    text = html.fromstring(gp.html_report(tmp_path, "dgiwg108")).text_content()
    assert "1 of 6 failed" in text and "fails as a whole" in text


@pytest.mark.parametrize(
    "places",
    [
        [(4326, (179.84, 10), 0.01), (4326, (-180, 10), 0.01)],
        [(32660, (8e5, 11e5), 1000), (32601, (17e4, 11e5), 1000)],
    ],
    ids=["degrees", "two zones"],
)
def test_neighbours_across_the_antimeridian_are_drawn_as_such(tmp_path, places):
    for name, place in zip(("west", "east"), places, strict=True):
        sheet(0, 0, *place).write(tmp_path / f"{name}.tif")
    drawn = outlines(html.fromstring(gp.html_report(tmp_path, "dgiwg108")))
    west, east = drawn["west.tif"][:, 0], drawn["east.tif"][:, 0]
    assert west.min() == 0 and east.max() == 1000 and west.max() <= east.min()
    assert np.ptp(west) > 300


def test_beyond_the_first_files_the_page_is_text_only(delivery, monkeypatch):
    monkeypatch.setattr(sections, "_MOST_IN_FULL", 2)
    (delivery / "z.tif").write_bytes((delivery / "south/a.tif").read_bytes())
    page = html.fromstring(gp.html_report(delivery, "dgiwg108"))
    assert len(page.xpath("//img")) == len(page.xpath("//section/details")) == 1
    assert len(page.xpath("//section")) == 7 and len(page.xpath("//th[.='SHA-256']")) == 6
    assert "The same findings as south/a.tif." in page.text_content()


def test_every_marking_is_shown_whole_and_the_highest_first(tmp_path):
    grey().security("restricted", system="NATO").write(tmp_path / "a.tif")
    grey().security("secret", banner="SECRET//NOFORN").write(tmp_path / "b.tif")
    source_raster(tmp_path / "c.tif", pixels(), items={"SECURITY": "CONFIDENTIAL//REL TO USA, GBR"})
    page = html.fromstring(gp.html_report(tmp_path, "dgiwg108"))
    banner = "SECRET//NOFORN\nCONFIDENTIAL//REL TO USA, GBR\nNATO RESTRICTED"
    assert page.findtext(".//header") == page.findtext(".//footer") == banner


def test_a_page_on_bytes_or_a_stream(tmp_path):
    for source in (good("nato"), io.BytesIO(good("nato"))):
        page = html.fromstring(gp.html_report(source, "nato", deep=True))
        assert "Conforms to NATO" in page.text_content() and RSID in page.text_content()
        assert len(page.xpath("//img")) == 1
    with pytest.raises(gp.InputError, match="absent"):
        gp.html_report(tmp_path / "absent.tif", "nato")


def test_results_are_short_and_safe_in_a_notebook(tmp_path):
    hostile = Editor(good("nato")).set(50908, ASCII, "<script>alert(1)</script>").bytes()
    failed = gp.validate(hostile, "nato")
    written = nato().write(tmp_path / ("a&b.tif" if os.name == "nt" else "<script>.tif"))
    series = gp.write_series(grey(), tmp_path / "sheets", size=5)
    for result, word in ((failed, "alert(1)"), (written, written.rsid), (series, "88")):
        shown = html.fromstring(result._repr_html_())
        assert word in shown.text_content() and not shown.xpath("//script")
        assert len(repr(result).replace(str(tmp_path), "")) < 160 and len(shown.xpath("//tr")) < 50
