"""The collection record of a series, and what ESM asks of a file's record and description."""

import json
import shutil

import pytest
from lxml import etree
from support import (
    DMF,
    RECORD,
    ROOT,
    assert_valid,
    ids,
    shared,
    terrain,
    tolerating_warnings,
    xpath,
)

import geotiff_profiles as gp

SIZE = (19, 27)


def collection(builder, folder, **options):
    series = gp.write_series(builder, folder, size=SIZE, **options)
    return series, etree.parse(folder / "collection.xml")


@pytest.mark.parametrize("embed", [None, True, False])
def test_the_record_lists_the_files_and_refers_to_the_scheme(tmp_path, embed):
    builder = terrain("esm").security("secret", system="NATO", releasable_to=["SWE"])
    if embed is not None:
        builder = builder.metadata(RECORD, embed=embed).describe(copyright="(c) Unit")
    series, root = collection(builder, tmp_path)
    assert_valid(root, DMF)
    assert xpath(root, "hierarchyLevel") == ["series"]
    assert xpath(root, "aggregateDataSetName/*/title") == ["tiling-scheme.gml", *series.written]
    rsids = [file.rsid for file in series.files]
    assert xpath(root, "aggregateDataSetIdentifier")[1:] == rsids
    assert not set(xpath(root, "citation/*/identifier")) & set(rsids)
    assert (xpath(root, "classification"), xpath(root, "addressee/*/organisationName")) == (
        ["secret"],
        ["SWE"],
    )
    assert xpath(root, "dimensionSize") == xpath(root, "minimumValue") == []
    assert xpath(root, "useLimitation") == ([] if embed is None else ["(c) Unit"])
    assert len(xpath(root, "contact/*/organisationName")) == (embed is not None)
    features = json.loads((tmp_path / "index.geojson").read_text())["features"]
    lons, lats = zip(*(p for f in features for p in f["geometry"]["coordinates"][0]), strict=True)
    sides = [float(side) for side in xpath(root, "EX_GeographicBoundingBox")[0].split()]
    assert sides == pytest.approx([min(lons), max(lons), min(lats), max(lats)], abs=1e-6)
    assert gp.validate(tmp_path, "esm").findings == ()


def test_a_given_record_keeps_its_edition(tmp_path):
    given = shared("samples/iso/iso19115-3_auscope.xml")
    with tolerating_warnings():
        builder = terrain("esm").metadata(given).describe(copyright="(c) Unit")
        series, root = collection(builder, tmp_path)
    assert xpath(root, "resourceScope") == ["series"]
    assert xpath(root, "MD_AssociatedResource/name/*/title")[-4:] == list(series.written)


def test_the_record_follows_the_series(tmp_path):
    path = tmp_path / "collection.xml"
    collection(terrain("esm"), tmp_path)
    path.unlink()
    assert ids(gp.validate(tmp_path, "esm").findings) == {"series.document"}
    assert collection(terrain("esm"), tmp_path)[0].written == ()
    _, root = collection(terrain("esm").security("secret"), tmp_path, overwrite=True)
    assert xpath(root, "classification") == ["secret"]
    other = gp.write_series(terrain("dgiwg108"), tmp_path, size=SIZE, overwrite=True)
    assert "collection.xml" in other.removed


def test_a_users_own_record_is_left_alone(tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored/0.2.0/series/reprojected_heights", tmp_path / "s")
    (folder / "collection.xml").write_text("<mine/>")
    assert collection(terrain("esm"), folder, overwrite=True)[1].getroot().tag == "mine"


def test_a_file_may_be_called_collection(tmp_path):
    builder = terrain("esm").metadata(RECORD, embed=False)
    gp.write_series(builder, tmp_path, size=99, names="collection.tif")
    assert xpath(etree.parse(tmp_path / "collection.xml"), "hierarchyLevel") == ["dataset"]


@pytest.mark.parametrize(
    ("technique", "reported"),
    [("none", True), ("JPEG", True), ("lzw (TIFF 6)", False), ("Lempel-Ziv-Welch", False)],
)
def test_the_decompression_of_an_lzw_file(tmp_path, technique, reported):
    path = (
        terrain("esm").compress("lzw").metadata(RECORD, embed=False).write(tmp_path / "a.tif").path
    )
    record = path.with_suffix(".xml")
    record.write_text(record.read_text().replace(">LZW<", f">{technique}<"))
    assert ids(gp.validate(path, "esm").findings) == ({"esm.metadata"} if reported else set())


@pytest.mark.parametrize("profile", ["esm", "dged"])
def test_a_missing_description_is_noted(tmp_path, profile):
    for builder, noted in ((terrain("esm"), True), (terrain("esm").metadata(RECORD), False)):
        notes = gp.validate(builder.write(tmp_path / f"{noted}.tif").path, profile).notes
        assert any("ImageDescription" in note for note in notes) == noted
