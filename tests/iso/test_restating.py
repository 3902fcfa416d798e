"""A record of another raster, brought into step with a file."""

import numpy as np
import pytest
import rasterio
from lxml import etree
from support import DMF, RECORD, as_bytes, assert_valid, embedded, pixels, placed, terrain, xpath

import geotiff_profiles as gp
from geotiff_profiles._builder import specs_of
from geotiff_profiles._iso.editor import RecordEditor
from geotiff_profiles._iso.restating import restate
from geotiff_profiles._writing.plan import Plan, planned_coverage
from geotiff_profiles._xml.documents import load

BUILDERS = {
    "geographic": lambda: terrain("esm", "int32").nodata(-9999).compress("lzw"),
    "utm": lambda: placed("esm").elevation(np.ones((5, 7), "f4"), vertical_crs=3855).nodata(-32767),
    "plain": lambda: placed("esm").elevation(pixels("i2"), vertical_crs=5773),
}
FACTS = (
    "fileIdentifier", "dimensionSize",
    "MD_Dimension/resolution", "cornerPoints", "cornerPoints/Point/@srsName",
    "referenceSystemInfo", "rangeElement", "fileDecompressionTechnique", "distance/*/@uom",
)  # fmt: skip


def record_and_coverage(name):
    builder = BUILDERS[name]().metadata(RECORD).identifier(name)
    plan = Plan(builder.profile, specs_of(builder))
    data = plan.ifds[0].data(50909).rstrip(b"\0")
    return load(data), planned_coverage(plan.ifds[0])


@pytest.mark.parametrize("old", BUILDERS)
@pytest.mark.parametrize("new", BUILDERS)
def test_it_says_what_a_generated_record_would(old, new):
    (record, _), (generated, coverage) = map(record_and_coverage, (old, new))
    found = update_description(record, coverage)
    assert (found is record) == (old == new)
    for fact in FACTS:
        assert set(xpath(found.root(), fact)) == set(xpath(generated.root(), fact)), fact
    links = xpath(found.root(), "verticalCRS/@*")
    assert set(links) <= set(xpath(generated.root(), "verticalCRS/@*"))
    assert_valid(found.root(), DMF)


def update_description(document, coverage):
    editor = RecordEditor(document)
    restate(editor, coverage)
    return editor.document()


def test_each_sheet_has_a_record_of_its_own(tmp_path):
    whole = placed().image(pixels(shape=(64, 64)))
    whole.metadata(RECORD).write(tmp_path / "whole.tif")
    bound = whole.metadata(gp.read(tmp_path / "whole.tif").xml, bind=True)
    series = gp.write_series(bound, tmp_path / "sheets", size=32)
    identifiers = set()
    for file in series.files:
        with rasterio.open(series.folder / file.name) as sheet:
            root = etree.fromstring(gp.read(sheet.name).xml)
            first = root.findtext(".//{*}cornerPoints//{*}pos")
            assert tuple(map(float, first.split())) == (sheet.bounds.left, sheet.bounds.top)
        identifiers.add(root.findtext("{*}fileIdentifier/*"))
    assert len(identifiers) == 4 and series.report.findings == ()


def test_old_record_goes_with_its_file(tmp_path):
    path, sidecar = tmp_path / "a.tif", tmp_path / "a.xml"
    image = placed().image(pixels())
    image.metadata(RECORD, embed=False).write(path)
    old_record = sidecar.read_bytes()
    assert image.write(path).report.findings == () and not sidecar.exists()

    sidecar.write_bytes(old_record)  # now it is not provably about the file that is there
    with pytest.warns(gp.ProfileWarning, match="stale-sidecar"):
        image.write(path)
    assert sidecar.read_bytes() == old_record
    assert "dgiwg108.stale-sidecar" in {f.rule for f in gp.validate(path, "dgiwg108").findings}


@pytest.mark.parametrize("form", ["pos", "coordinates"])
def test_binding_another_file_s_record_gives_it_its_own_identity(form):
    first = placed().image(pixels()).metadata(RECORD)
    record = embedded(as_bytes(first))
    for corner in record.iterfind(".//{*}cornerPoints//{*}pos"):
        corner.tag = corner.tag.replace("}pos", f"}}{form}")
    moved = first.georeference(32631, upper_left=(600_000, 5_500_000), pixel_size=1)
    other = moved.metadata(record, bind=True).identifier("0b7f3c1e-5a52-4d0e-9c3b-7e1f2a6d8c44")
    bound = embedded(as_bytes(other))
    assert bound.findtext("{*}fileIdentifier/*") != record.findtext("{*}fileIdentifier/*")
    assert bound.findtext(".//{*}cornerPoints//{*}pos") == "600000 5500000"
    assert_valid(bound, DMF)
