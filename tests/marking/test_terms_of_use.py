"""A marking in FGDC's, ArcGIS's or QGIS's terms of use counts, and a licence does not."""

from html import escape

import pytest
from support import pixels, source_raster, tolerating_warnings

import geotiff_profiles as gp

PLACES = [
    "<idinfo><accconst>{}</accconst></idinfo>",
    "<idinfo><useconst>{}</useconst></idinfo>",
    "<dataIdInfo><resConst><Consts><useLimit>{}</useLimit></Consts></resConst></dataIdInfo>",
    "<dataIdInfo><resConst><LegConsts><othConsts>{}</othConsts></LegConsts></resConst></dataIdInfo>",
    '<constraints type="Access">{}</constraints>',
]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    ("text", "marking"),
    [
        ("NATO SECRET", "NATO SECRET"),
        ("SECRET//NOFORN", "SECRET//NOFORN"),
        ("NOFORN", "NOFORN"),
        ("VS-NfD", "VS-NfD"),
        ("SECRET//NOFORN. Do not copy.", "SECRET//NOFORN. Do not copy."),
        ("This dataset is classified NATO SECRET.", "This dataset is classified NATO SECRET."),
        (
            escape('<DIV STYLE="a"><P><SPAN>SECRET</SPAN>//NOFORN</P><P>Ask</P></DIV>'),
            "SECRET//NOFORN",
        ),
        ("Releasable to the public", None),
        ("Is not releasable to foreign nationals", "Is not releasable to foreign nationals"),
        ("US RESTRICTED RIGHTS LEGEND applies.", None),
        ("HOLDS TRADE SECRET INFORMATION", None),
        ("The data contain no Controlled Unclassified Information (CUI).", None),
        ("Nicht vertraulich", None),
        ("Unrestricted", None),
        ("Restricted to licensed users", None),
        ("USE IS RESTRICTED BY THE LICENCE. NO WARRANTY.", None),
    ],
)
def test_terms_of_use(tmp_path, place, text, marking):
    source = source_raster(tmp_path / "a.tif", pixels())
    (tmp_path / "a.tif.xml").write_text(f"<metadata>{place.format(text)}</metadata>")
    with tolerating_warnings():  # of doubtful text
        gp.from_raster(source, "dgiwg108").write(tmp_path / "b.tif")
    assert gp.read(tmp_path / "b.tif").marking == marking


def test_qgis_sidecar_is_read(tmp_path):
    source = source_raster(tmp_path / "a.tif", pixels())
    (tmp_path / "a.qmd").write_text(
        "<!DOCTYPE qgis PUBLIC 'qgis.dtd' 'SYSTEM'>"
        '<qgis><constraints type="Access">NATO SECRET</constraints></qgis>'
    )
    assert gp.read(source).marking == "NATO SECRET"


def test_noforn_in_the_terms_of_use_is_not_released(tmp_path):
    source = source_raster(tmp_path / "a.tif", pixels())
    (tmp_path / "a.tif.xml").write_text(
        '<metadata><SecConsts><class><ClasscationCd value="004"/></class></SecConsts>'
        "<Consts><useLimit>NOFORN</useLimit></Consts></metadata>"
    )
    with pytest.raises(gp.InputError, match="would release it to FRA"):
        gp.from_raster(source, "dgiwg108").security("secret", releasable_to=["FRA"])


def test_a_quarto_document_is_no_sidecar(tmp_path):
    source = source_raster(tmp_path / "a.tif", pixels())
    (tmp_path / "a.qmd").write_text("# Notes\nThe study is restricted to cloud-free pixels.")
    assert gp.read(source).marking is None
