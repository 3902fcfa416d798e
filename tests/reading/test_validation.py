"""Deep validation gives the same findings, in the same order, on any number of threads."""

import re

import numpy as np
import pytest
import tifffile

import geotiff_profiles as gp
from geotiff_profiles._reading import validation


@pytest.fixture(params=[1, 4])
def placed(request, monkeypatch):
    monkeypatch.setattr(validation, "default_workers", lambda: request.param)
    monkeypatch.setattr(validation, "_JOB_BYTES", 3 * 256)
    builder = gp.GeoTiffBuilder(gp.DGIWG108)
    return builder.georeference(32631, upper_left=(5e5, 54e5), pixel_size=1).strips(1)


def overwrite_strips(path, strips, data):
    with tifffile.TiffFile(path) as tiff:
        offsets = tiff.pages[0].dataoffsets
    with path.open("r+b") as file:
        for strip in strips:
            file.seek(offsets[strip])
            file.write(data)
    return " ".join(found.message for found in gp.validate(path, "dgiwg108", deep=True).findings)


def test_the_first_ten_damaged_strips_are_named_in_order(placed, tmp_path):
    path = placed.image(np.ones((99, 256), "u1")).compress("lzw").write(tmp_path / "a.tif").path
    messages = overwrite_strips(path, range(5, 99, 2), bytes(2))
    assert re.findall(r"Strip (\d+) does", messages) == [str(n) for n in range(5, 25, 2)]


def test_the_first_undeclared_void_is_named(placed, tmp_path):
    builder = placed.elevation(np.ones((99, 64), "f4"), vertical_crs="EGM96").nodata(-32767)
    path = builder.write(tmp_path / "a.tif").path
    assert "NaN at row 40, column 0" in overwrite_strips(path, range(40, 99), b"\xff" * 4)
