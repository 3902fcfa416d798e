"""A marking in the terms of use of an FGDC or ArcGIS sidecar counts, and a licence does not."""

import pytest
from support import pixels, source_raster

import geotiff_profiles as gp

PLACES = [
    "<idinfo><accconst>{}</accconst></idinfo>",
    "<idinfo><useconst>{}</useconst></idinfo>",
    "<dataIdInfo><resConst><Consts><useLimit>{}</useLimit></Consts></resConst></dataIdInfo>",
    "<dataIdInfo><resConst><LegConsts><othConsts>{}</othConsts></LegConsts></resConst></dataIdInfo>",
]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("text", "marking"),
    [
        ("NATO SECRET", "NATO SECRET"),
        ("SECRET//NOFORN", "SECRET//NOFORN"),
        ("Unrestricted", None),
        ("Restricted to licensed users", None),
        ("USE IS RESTRICTED BY THE LICENCE. NO WARRANTY.", None),
    ],
)
def test_terms_of_use(tmp_path, place, text, marking):
    source = source_raster(tmp_path / "a.tif", pixels())
    (tmp_path / "a.tif.xml").write_text(f"<metadata>{place.format(text)}</metadata>")
    gp.from_raster(source, "dgiwg108").write(tmp_path / "b.tif")
    assert gp.read(tmp_path / "b.tif").marking == marking
