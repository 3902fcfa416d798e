"""Voids, and heights on their way to stored samples."""

import dask.array as da
import numpy as np
import pytest
from support import (
    as_bytes,
    bands_last,
    gdal,
    geographic,
    ids,
    pixels,
    placed,
    refusal,
    tags,
    valid,
)

import geotiff_profiles as gp


def stored(builder):
    with gdal(as_bytes(builder)) as dataset:
        return dataset.read(1).ravel().tolist()


def heights(*values, dtype="f8", **options):
    return geographic().elevation(np.array([values], dtype), vertical_crs=5773, **options)


def test_store_as_rounds_to_the_nearest_step():
    builder = heights(100.004, 99.994, 8848.86, store_as="int32", z_scale=0.01, z_offset=100)
    assert stored(builder) == [0, -1, 874_886]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_nan_and_the_nodata_itself_stay_voids_when_quantised(dtype):
    builder = heights(np.nan, -9999, 1.5, dtype=dtype, store_as="int32", z_scale=0.01)
    assert stored(builder.nodata(-9999)) == [-9999, -9999, 150]


def test_nan_is_stored_as_the_declared_nodata():
    assert stored(heights(np.nan, 2, dtype="f4").nodata(-9999)) == [-9999, 2]


@pytest.mark.parametrize("nodata", [-3.4e38, -3.4028235e38, np.finfo("f4").min, 0.1, -np.inf])
def test_float32_nodata_text_is_the_stored_value(nodata):
    product = as_bytes(placed().image(np.array([[np.nan, 2]], "f4")).nodata(nodata))
    text = tags(product)[42113]
    with gdal(product) as dataset:
        assert float(text) == float(dataset.read(1)[0, 0]) == dataset.nodata
        assert dataset.read_masks(1).tolist() == [[0, 255]]


@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [("u1", -1), ("u1", 256), ("i2", 0.5), ("i2", np.nan), ("f4", 1e39), ("f4", 1e-60), ("?", 2)],
)
def test_nodata_that_the_type_cannot_hold(dtype, nodata):
    assert ids(refusal(placed().image(pixels(dtype)).nodata(nodata)).errors) == {"dgiwg108.nodata"}


def test_masked_pixels_are_stored_as_nodata():
    data, mask = pixels(bands=3), valid()
    with gdal(as_bytes(placed().image(data).mask(mask.astype("u1") * 255).nodata(0))) as dataset:
        assert (bands_last(dataset) == data * mask[..., None]).all()
        assert ((dataset.read_masks(1) > 0) == mask).all()


@pytest.mark.parametrize(
    "wrap", [lambda a: a, lambda a: da.from_array(a, chunks=10, asarray=False)]
)
def test_a_masked_array_uses_nodata_if_declared_and_else_a_mask(wrap):
    data = np.ma.MaskedArray(pixels("int16"), ~valid())
    builder = placed().image(wrap(data))
    assert "TM" in builder.check().classes and "TM" not in builder.nodata(-32768).check().classes
    for variant in (builder, builder.nodata(-32768)):
        with gdal(as_bytes(variant)) as dataset:
            assert dataset.read(1, masked=True).tolist() == data.tolist()


def test_a_pixel_is_void_when_every_band_is_masked():
    data = np.ma.masked_equal(np.array([[[0, 0, 0], [0, 5, 6]]], "u1"), 0)
    with gdal(as_bytes(placed().image(data))) as dataset:
        assert dataset.read_masks(1).tolist() == [[0, 255]]


def test_a_masked_height_may_hold_anything():
    builder = heights(1e30, np.nan, 3, store_as="int16").mask(np.array([[0, 1, 1]]))
    with gdal(as_bytes(builder)) as dataset:
        assert dataset.read(1, masked=True).tolist() == [[None, None, 3]]


@pytest.mark.parametrize(
    ("builder", "words"),
    [
        (heights(1, 400.0, store_as="int16", z_scale=0.01), "400.0 at row 0, column 1"),
        (heights(1e12, store_as="int32"), "does not fit int32"),
        (heights(np.inf, store_as="int32"), "can only mean a void"),
        (heights(1e39, store_as="float32"), "can only mean a void"),
        (heights(np.nan, store_as="int16"), "declare .nodata"),
        (heights(-327.68, store_as="int16", z_scale=0.01).nodata(-32768), "stored as the nodata"),
        (heights(255, store_as="uint8", z_offset=200).nodata(255), "void or a real height"),
        (placed().image(np.array([[0, 2]], "u1"), palette=[[0, 0, 0]] * 2), "only 2 colours"),
        (placed().image(pixels()).mask(np.full((37, 53), np.nan)), "mask holds NaN"),
    ],
)
def test_what_shows_only_in_the_pixels_stops_the_write(tmp_path, builder, words):
    path = tmp_path / "a.tif"
    path.write_bytes(b"old")
    assert builder.check().ok
    with pytest.raises(gp.InputError, match=words):
        builder.write(path)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


def test_nodata_needs_no_colour_in_the_palette():
    data = np.array([[0, 255]], "u1")
    assert stored(placed().image(data, palette=[[1, 2, 3]]).nodata(255)) == [0, 255]


@pytest.mark.parametrize(("dtype", "value"), [("i2", -32768), ("f4", np.finfo("f4").min)])
def test_a_height_that_can_only_be_a_void_must_be_declared(dtype, value):
    heights = np.where(valid(), 100, value).astype(dtype)
    builder = placed().elevation(heights, vertical_crs="EGM96")
    with pytest.raises(gp.InputError, match=r"only mean a void; declare it with \.nodata\(-3"):
        as_bytes(builder)
    for declared in (builder.nodata(value), builder.mask(valid())):
        assert gp.validate(as_bytes(declared), "dgiwg108", deep=True).ok
