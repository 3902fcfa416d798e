"""What a receiver expects of DGED tiles: their version, their records, and their resolution."""

import struct

import numpy as np
import pytest
from lxml import etree
from support import DMF, RECORD, as_bytes, assert_valid, gdal, ids, xpath

import geotiff_profiles as gp

from .made import heights, rough


def small(step=0.01):
    return heights(rough((20, 20)), (6.9, 45.5), step)


@pytest.mark.parametrize("version", [None, "1.0"])
def test_gdal_sees_egm2008_unless_the_old_version_is_asked_for(tmp_path, version):
    series = gp.dged.write_tiles(small().encoding(geotiff_version=version), tmp_path, level=0)
    with gdal(tmp_path / series.written[0]) as tile:
        assert ("EGM2008" in tile.crs.to_wkt()) == (version is None)
    assert gp.validate(tmp_path, "dged").findings == ()


def test_another_version_gets_a_warning():
    data = as_bytes(small().encoding(geotiff_version="1.0"))
    newer = data.replace(struct.pack("<3H", 1, 1, 0), struct.pack("<3H", 1, 1, 2))
    assert "esm.geotiff-version" in ids(gp.validate(newer, "dged").findings)


@pytest.mark.parametrize(
    ("record", "producer", "parties"),
    [(None, None, set()), (None, "DNK", {"DNK"}), (RECORD, "DNK", None)],
)
def test_the_records_name_their_tiles_and_only_a_given_originator(
    tmp_path, record, producer, parties
):
    builder = small().metadata(record) if record else small()
    series = gp.dged.write_tiles(builder, tmp_path, level=0, producer=producer)
    roots = [etree.parse(tmp_path / "collection.xml")]
    assert xpath(roots[0], "keyword") == ["L0"] and xpath(roots[0], "report") == []
    assert len(xpath(roots[0], "citation/*/identifier")) == 1
    for file in series.files:
        roots.append(etree.parse((tmp_path / file.name).with_suffix(".xml")))
        assert xpath(roots[-1], "citation/*/identifier") == [file.rsid, file.name[:-4]]
    for root in roots:
        assert_valid(root, DMF)
        found = set(xpath(root, "organisationName"))
        assert found == parties if record is None else found - {"DNK", "Unknown"}


def test_a_tile_made_from_a_tile_has_only_its_own_name(tmp_path):
    first = gp.dged.write_tiles(small(), tmp_path / "a", level=0)
    source = first.folder / first.written[0]
    second = gp.dged.write_tiles(gp.from_raster(source, "dged"), tmp_path / "b", level=0, version=2)
    path = second.folder / second.written[0]
    assert xpath(etree.parse(path.with_suffix(".xml")), "citation/*/identifier")[1:] == [path.stem]
    assert not any("name the tile" in note for note in gp.validate(path, "dged").notes)
    path.with_suffix(".xml").write_text(path.with_suffix(".xml").read_text().replace("_02<", "<"))
    assert any("name the tile" in note for note in gp.validate(path, "dged").notes)


def test_a_much_coarser_source_gets_a_warning(tmp_path):
    with pytest.warns(gp.ProfileWarning, match="3.0 times coarser than level 0"):
        series = gp.dged.write_tiles(small(3 / 120), tmp_path / "a", level=0)
    assert ids(series.report.findings) == {"dged.coarse-source"}
    assert gp.dged.write_tiles(small(2 / 120), tmp_path / "b", level=0).report.findings == ()


@pytest.mark.parametrize(
    ("level", "rows", "west", "broken"),
    [
        (8, 8001, 1, set()),
        (9, 16001, 1, set()),
        (8, 8001, 1.5, set()),
        (8, 8001, 0.5, {"dged.origin"}),
        (8, 12001, 1, {"dged.origin"}),
    ],
)
def test_tiles_of_one_minute(level, rows, west, broken):
    values = np.broadcast_to(np.float32(5), (rows, rows))
    step = {8: 0.0075, 9: 0.00375}[level] / 3600
    builder = gp.GeoTiffBuilder("dged").elevation(values, vertical_crs=3855).nodata(-32767)
    builder = builder.georeference(4326, first_post=(8 + west / 60, 46), pixel_size=step)
    assert ids(builder.check().findings) == broken
