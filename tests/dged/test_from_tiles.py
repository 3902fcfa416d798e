"""Records of tiles that are made from other tiles, and of a folder across the antimeridian."""

from pathlib import Path

import numpy as np
import pytest
from lxml import etree
from support import tolerating_warnings

import geotiff_profiles as gp

STORED = Path(__file__).parents[1] / "stored" / "0.2.0"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tolerating_warnings():
        yield


def heights(crs, **place):
    builder = gp.GeoTiffBuilder("dged").georeference(crs, **place).security("unclassified")
    return builder.elevation(np.full((50, 100), 900, "int16"), vertical_crs="EGM2008")


def texts(path, name):
    return [element.text for element in etree.parse(path).iterfind(f".//{{*}}{name}/*")]


def test_a_coarser_tile_does_not_keep_the_level_of_its_source():
    fine = heights(4326, first_post=(8.5, 46.5), pixel_size=1 / 1200).compress("lzw")
    (name,) = gp.dged.write_tiles(fine, "fine", level=1).written
    gp.dged.write_tiles(gp.from_raster(f"fine/{name}", "dged"), "coarse", level=0)
    records = list(Path("coarse").glob("*.xml"))
    assert len(records) == 2
    for record in records:
        assert texts(record, "title")[0] == "DGED level 0 tile"
        assert texts(record, "abstract")[0].endswith("DGED level 0")


def test_a_tile_made_from_one_of_0_2_0_has_today_s_version_and_no_unknown_originator():
    old = STORED / "series/dged_tiles/DGEDL0_48N002E_X_U_01.tif"
    assert "Unknown" in texts(old.with_suffix(".xml"), "organisationName")
    (name,) = gp.dged.write_tiles(gp.from_raster(old, "dged"), "new", level=0).written[:1]
    record = Path("new", name).with_suffix(".xml")
    assert set(texts(record, "version")) == {"1.1"}
    assert "Unknown" not in texts(record, "organisationName")


def test_a_collection_across_the_antimeridian_does_not_span_the_world():
    across = heights(32760, upper_left=(770_000, 8_150_000), pixel_size=900)
    gp.dged.write_tiles(across, "tiles", level=0)
    sides = [texts("tiles/collection.xml", f"{side}BoundLongitude") for side in ("west", "east")]
    assert sides == [["179"], ["-179"]]
