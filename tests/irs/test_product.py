"""A folder is one product: a file for each band, all of one scene. Citations fit the header."""

import dataclasses
import datetime as dt
import shutil

import pytest
from support import as_bytes, ids, pixels
from tiff_editor import Editor

import geotiff_profiles as gp


def header(zone=43, bands="2345", crs=None, **changes):
    made = gp.irs.FastHeader.for_grid(
        crs or gp.irs.crs("UTM", "WGS_84", zone=zone),
        pixels().shape,
        upper_left=(5e5, 3e6),
        pixel_size=23.5,
        satellite="IRS 1D",
        sensor="LISS3",
        bands=bands,
    )
    return dataclasses.replace(made, **changes)


def write(folder, header, rgb=False):
    bands = dict.fromkeys("234" if rgb else header.bands, pixels())
    return gp.irs.write_product(folder, bands, header, rgb=rgb)


def test_whole_products_have_no_finding(tmp_path):
    write(tmp_path / "grey", header())
    write(tmp_path / "grey", header(bands="234"), rgb=True)
    write(tmp_path / "rgb", header(44), rgb=True)
    write(tmp_path / "pan", header(44, "P", sensor="PAN"))
    assert write(tmp_path / "pan", header(45, "P", sensor="PAN"))[0].report.findings == ()
    assert gp.validate(tmp_path, "irs").findings == ()


def test_a_missing_band_fails_its_own_folder(tmp_path):
    write(tmp_path / "a", header())
    write(tmp_path / "b", header())
    (tmp_path / "b/BAND3.tif").unlink()
    (error,) = gp.validate(tmp_path, "irs").errors
    assert error.rule == "irs.product-bands"
    assert "b/BAND2.tif" in error.message and "lacks BAND3.tif" in error.message


def test_a_damaged_band_is_not_called_missing(tmp_path):
    write(tmp_path, header())
    (tmp_path / "BAND3.tif").write_bytes(b"II*\0")
    errors = gp.validate(tmp_path, "irs").errors
    assert errors and all(error.message.startswith("BAND3.tif: ") for error in errors)


@pytest.mark.parametrize(
    "other",
    [{"zone": 44}, {"acquisition_date": dt.date(2002, 3, 4)}, {"product_id": "X"}, {"bands": "23"}],
)
def test_a_band_of_another_product_is_named(tmp_path, other):
    write(tmp_path / "a", header())
    write(tmp_path / "b", header(**other))
    shutil.copy(tmp_path / "b/BAND2.tif", tmp_path / "a")
    (error,) = gp.validate(tmp_path / "a", "irs").errors
    assert error.rule == "irs.product-scene" and error.message.startswith("BAND2.tif is not")


@pytest.mark.parametrize(("rgb", "left"), [(False, "BAND5.tif"), (True, "BAND_RGB.tif")])
def test_the_writer_warns_of_what_it_leaves_behind(tmp_path, rgb, left):
    write(tmp_path, header(), rgb)
    with pytest.warns(gp.ProfileWarning, match=f"{left} stays") as caught:
        written = write(tmp_path, header(44, "234"))
    assert len(caught) == 1 and ids(written[0].report.warnings) == {"irs.product-scene"}
    assert "irs.product-scene" in ids(gp.validate(tmp_path, "irs").errors)


@pytest.mark.parametrize(
    ("key", "text", "is_wrong"),
    [
        (2049, "WGS_84", True),
        (2049, "GCS_WGS_1984", True),
        (2049, "MODIFIED_EVEREST", True),
        (1026, "Polyconic on Everest", True),
        (3073, "PC", True),
        (3073, "Mercator", True),
        (3073, "UTM zone 44N", True),
        (2049, "Everest 1830", False),
        (3073, "Kalianpur / UTM zone 43N", False),
        (3073, "Transverse_Mercator", False),
        (1026, "IRS 1D product, made on a PC", False),
    ],
)
def test_a_citation_may_not_contradict_the_header(key, text, is_wrong):
    everest = header(crs=gp.irs.crs("UTM", "EVEREST", zone=43))
    data = Editor(as_bytes(gp.irs.builder(pixels(), everest))).key(key, text).bytes()
    assert ids(gp.validate(data, "irs").findings) == ({"irs.citation"} if is_wrong else set())
