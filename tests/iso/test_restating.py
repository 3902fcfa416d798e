"""A record of another raster, brought into step with a file."""

import numpy as np
import pytest
from support import DMF, RECORD, assert_valid, pixels, placed, terrain, xpath

from geotiff_profiles._builder import specs_of
from geotiff_profiles._iso.edit import update_description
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
