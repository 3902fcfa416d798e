"""Sheets on round coordinates."""

import dask.array
import numpy as np
import pytest
import rasterio.merge
from support import RECORD, gdal, geographic, pixels, placed, valid

import geotiff_profiles as gp

CORNER = (500_003, 5_399_998.5)  # 6 pixels after, and 3 below, a sheet's corner
RGB, RGBA = pixels(bands=3), pixels(bands=4) | 1


@pytest.mark.parametrize(
    ("make", "significant"),
    [
        (lambda: placed("nato").image(RGB).metadata(RECORD).security("secret"), True),
        (lambda: placed().image(dask.array.from_array(RGB, 7)).tiles(16), True),
        (lambda: placed().image(RGB.transpose(2, 0, 1), bands="first").nodata(0), True),
        (lambda: placed().image(RGB).mask(valid()), valid()),
        (lambda: placed().image(np.ma.MaskedArray(RGB, np.dstack([~valid()] * 3))), valid()),
        (lambda: placed().image(RGBA, alpha="premultiplied"), True),
    ],
)
def test_sheets_are_whole_on_round_coordinates_and_padded_with_voids(tmp_path, make, significant):
    builder = make().georeference(32631, upper_left=CORNER, pixel_size=0.5)
    series = gp.write_series(builder, tmp_path, size=20, aligned=True, names="{west}_{north}.tif")
    assert len(series.files) == 6 and gp.validate(tmp_path, builder.profile).findings == ()
    data, mask = np.zeros((3, 40, 60), "u1"), np.zeros((40, 60), bool)
    for file in series.files:
        with gdal(tmp_path / file.name) as sheet:
            west, north = 500_000 + 10 * file.col, 5_400_000 - 10 * file.row
            assert sheet.bounds == (west, north - 10, west + 10, north)
            assert file.name == f"{west:.1f}_{north:.1f}.tif"
            at = np.s_[20 * file.row : 20 * file.row + 20, 20 * file.col : 20 * file.col + 20]
            data[:, *at], mask[at] = sheet.read((1, 2, 3)), sheet.dataset_mask()
    expected = np.zeros((40, 60), bool)
    expected[3:, 6:59] = significant
    assert (mask == expected).all()
    assert (data[:, 3:, 6:59].transpose(1, 2, 0) | 1 == RGB | 1)[expected[3:, 6:59]].all()
    again = gp.write_series(builder, tmp_path, size=20, aligned=True, names="{west}_{north}.tif")
    assert again.written == ()


def test_heights_share_posts_on_round_degrees_south_and_west(tmp_path):
    builder = geographic("esm").elevation(pixels("i2"), vertical_crs=5773).nodata(-32768)
    builder = builder.georeference(4326, first_post=(-70.01, -33.005), pixel_size=1 / 1200)
    series = gp.write_series(builder, tmp_path, size=61, aligned=True)
    paths = [tmp_path / file.name for file in series.files]
    firsts = [gp.read(path).transform * (0.5, 0.5) for path in paths]
    assert firsts == [pytest.approx(post, abs=1e-12) for post in ((-70.05, -33), (-70, -33))]
    merged = rasterio.merge.merge(paths, masked=True)[0][0]
    assert merged.shape == (61, 121) and merged.count() == 37 * 53
    assert (merged[6:43, 48:101] == pixels("i2")).all()


def test_pixels_are_never_shifted_onto_round_coordinates(tmp_path):
    builder = placed().image(RGB).georeference(32631, upper_left=(500_000.2, 5e6), pixel_size=0.5)
    with pytest.raises(gp.InputError, match=r"starts at \(500000.2, .*pixel_size="):
        gp.write_series(builder, tmp_path, size=20, aligned=True)
