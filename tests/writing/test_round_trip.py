"""What we write, readers that we did not write read back."""

import itertools
import shutil
import subprocess

import numpy as np
import pytest
import tifffile
from PIL import Image
from rasterio.enums import ColorInterp
from support import (
    CORNER,
    as_bytes,
    bands_last,
    gdal,
    geographic,
    geokeys,
    grey,
    ids,
    nato,
    no_complaints,
    pixels,
    placed,
    tags,
    terrain,
    unavailable,
    valid,
)

import geotiff_profiles as gp

LOSSLESS = ("none", "lzw", "deflate")
FORMS = [
    ("bool", 1, (*LOSSLESS, "packbits", "huffman")),
    ("uint8", 1, (*LOSSLESS, "jpeg")),
    ("uint8", 3, (*LOSSLESS, "jpeg", "jpeg-rgb")),
    ("uint8", 4, (*LOSSLESS, "jpeg")),
    ("uint16", 1, LOSSLESS),
    ("uint16", 3, LOSSLESS),
    ("uint16", 8, LOSSLESS),
    *((dtype, 1, LOSSLESS) for dtype in ("int8", "int16", "int32", "float32")),
]
CASES = [
    (dtype, bands, method, layout, order, masked, planar)
    for dtype, bands, methods in FORMS
    for method, layout, order, masked, planar in itertools.product(
        methods, ("strips", "tiles"), ("little", "big"), (False, True), (None, True)
    )
    if not planar or (bands > 1 and (method, bands) != ("jpeg", 3))
]


def assert_same(read, written, method, where=...):
    if method.startswith("jpeg"):
        assert np.abs(read.astype(int) - written)[where].mean() < 2.5
    else:
        np.testing.assert_array_equal(read[where], written[where])


@pytest.mark.parametrize(("dtype", "bands", "method", "layout", "order", "masked", "planar"), CASES)
def test_every_form(tmp_path, dtype, bands, method, layout, order, masked, planar):
    data, mask, path = pixels(dtype, bands), valid(), tmp_path / "a.tif"
    builder = placed().image(data).compress(method).encoding(byte_order=order, planar=planar)
    builder = builder.tiles((16, 32)) if layout == "tiles" else builder.strips(16)
    written = (builder.mask(mask) if masked else builder).write(path)
    where = mask if masked and dtype == "float32" else ...  # there, voids are stored as NaN

    report = gp.validate(path, gp.DGIWG108, deep=True)
    assert ids(report.findings) == ({"dgiwg108.band-order"} if bands > 3 else set())
    assert report.classes == written.report.classes
    assert written.size == path.stat().st_size
    with gdal(path) as dataset:
        assert_same(bands_last(dataset), data, method, where)
        assert dataset.crs.to_epsg() == 32631
        assert tuple(dataset.bounds) == (500_000, 5_400_000 - 18.5, 500_026.5, 5_400_000)
        assert (dataset.read_masks(1) > 0).tolist() == (mask | (not masked)).tolist()
        assert str(dataset.nodata) == ("nan" if dtype == "float32" else "None")
    with no_complaints(), tifffile.TiffFile(path) as file:
        page = file.pages[0]
        if not (planar and method == "jpeg-rgb"):  # tifffile fails on GDAL's such files too
            read = np.moveaxis(page.asarray(), 0, -1) if page.axes[0] == "S" else page.asarray()
            assert_same(read, data, method, where)
        assert len(file.pages) == 1 + masked
        assert not masked or (file.pages[1].asarray() == mask).all()
        assert max(p.offset for p in file.pages) < min(min(p.dataoffsets) for p in file.pages)
    # Pillow has no signed bytes or deep colour, and swaps compressed big-endian numbers twice.
    wide_and_swapped = order == "big" and method != "none" and data.dtype.kind in "if"
    if (bands == 1 or (dtype, bands) == ("uint8", 3)) and dtype != "int8" and not wide_and_swapped:
        with no_complaints(), Image.open(path) as picture:
            assert_same(np.asarray(picture), data, method, where)


PRODUCTS = {
    "ycbcr": lambda: nato().mask(valid()).tiles(32).compress("jpeg"),
    "jpeg-rgb": lambda: nato().strips(16).compress("jpeg-rgb"),
    "planar-jpeg": lambda: placed().image(pixels(bands=5)).compress("jpeg"),
    "huffman": lambda: placed().image(pixels("bool")).compress("huffman").strips(5),
    "packbits": lambda: placed().image(pixels("bool")).compress("packbits").mask(valid()),
    "palette": lambda: placed().image(pixels() // 64, palette=np.eye(4, 3, dtype="u1")),
    "deflate": lambda: placed().image(pixels("uint16", 6)).compress("deflate"),
    "terrain": lambda: terrain().compress("lzw").nodata(-32768).encoding(byte_order="big"),
}


def run_tool(*command):
    if not shutil.which(command[0]):
        unavailable(f"{command[0]} is not installed")
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    # libtiff 4.5 does not know the geo tags, and calls the profile's own Deflate code legacy.
    # Nor can tiffinfo print subsampled tiles, whoever wrote them.
    known = ("Unknown field with tag", "legacy Deflate", "Cannot display data")
    assert [line for line in result.stderr.splitlines() if not any(k in line for k in known)] == []
    return result.stdout


@pytest.mark.parametrize("name", PRODUCTS)
def test_libtiff_and_libgeotiff(tmp_path, name):
    path = PRODUCTS[name]().write(tmp_path / "a.tif").path
    assert "Image Width: 53 Image Length: 37" in run_tool("tiffinfo", "-D", path)
    expected = "EGM96" if name == "terrain" else "Upper Left    (  500000.000, 5400000.000)"
    assert expected in run_tool("listgeo", path)


@pytest.mark.parametrize(
    ("name", "classes"),
    [
        ("ycbcr", {"B", "TM", "IT", "CO"}),
        ("huffman", {"B"}),
        ("deflate", {"B", "MB", "CO"}),
        ("terrain", {"B", "ED", "CO"}),
    ],
)
def test_classes(name, classes):
    assert PRODUCTS[name]().check().classes == classes


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_palette(dtype):
    colours = np.array([[0, 0, 0], [255, 10, 20], [1, 2, 3], [9, 200, 255]])
    table = colours.astype("u2") * 257 if dtype == "uint16" else colours.tolist()
    data = (pixels() // 64).astype(dtype)
    with gdal(as_bytes(placed().image(data, palette=table))) as dataset:
        assert [list(dataset.colormap(1)[n][:3]) for n in range(4)] == colours.tolist()
        assert (dataset.read(1) == data).all()


def test_a_fourth_band_is_data_not_opacity():
    with gdal(as_bytes(placed().image(pixels(bands=4)))) as dataset:
        assert dataset.colorinterp[3] is ColorInterp.undefined
        assert dataset.read_masks().all()


def test_straight_opacity_is_premultiplied_into_the_colour_bands_only():
    data = np.array([[[200, 100, 255, 77, 128]]], "u1")
    product = as_bytes(placed().image(data, alpha="straight"))
    assert tags(product)[338] == (0, 1)
    with gdal(product) as dataset:
        assert dataset.read().ravel().tolist() == [100, 50, 128, 77, 128]
    assert data.ravel().tolist() == [200, 100, 255, 77, 128]


def test_eight_bands_and_premultiplied_opacity():
    data = pixels("uint16", 9)
    with gdal(as_bytes(placed().image(data, alpha="premultiplied"))) as dataset:
        assert dataset.colorinterp[8] is ColorInterp.alpha
        assert (bands_last(dataset) == data).all()


def test_jpeg_edge_tiles_do_not_darken():
    with gdal(
        as_bytes(
            placed().image(np.full((19, 21, 3), 240, "u1")).tiles(32).compress("jpeg", quality=30)
        )
    ) as d:
        assert np.ptp(d.read()) == 0


def test_default_jpeg_strips_are_whole_blocks():
    data = pixels(bands=3, shape=(333, 777))
    product = as_bytes(placed().image(data).compress("jpeg"))
    assert tags(product)[278] % 16 == 0 and len(tags(product)[273]) > 1
    with gdal(product) as dataset:
        assert_same(bands_last(dataset), data, "jpeg")


@pytest.mark.parametrize("bands", [1, 3])
def test_jpeg_takes_any_strides(bands):
    data = pixels(bands=bands, shape=(64, 96))
    for view in (data[::-1], data[::2], data[:, ::-1], np.broadcast_to(data[:1], data.shape)):
        for builder in (placed().compress("jpeg").tiles(16), placed().compress("jpeg").strips(16)):
            assert as_bytes(builder.image(view)) == as_bytes(builder.image(view.copy()))


def test_huffman_survives_its_worst_case():
    data = np.indices((300, 1001)).sum(axis=0) % 2 == 0
    with gdal(as_bytes(placed().image(data).compress("huffman"))) as dataset:
        assert (dataset.read(1) == data).all()


@pytest.mark.parametrize("method", ["lzw", "deflate"])
def test_noise_that_grows_under_compression(method):
    data = np.random.default_rng(0).integers(0, 256, (300, 1001), "u1")
    with gdal(as_bytes(placed().image(data).compress(method))) as dataset:
        assert (dataset.read(1) == data).all()


def test_tiles_are_the_default_only_above_8192():
    assert "IT" not in placed().image(np.zeros((2, 8192), "u1")).check().classes
    assert "IT" in placed().image(np.zeros((2, 8193), "u1")).check().classes


def test_text_tags():
    from datetime import datetime, timedelta, timezone

    moment = datetime(2024, 1, 1, 1, 30, 5, 999, timezone(timedelta(hours=2)))
    builder = grey().describe(description="d", artist="a", copyright="c", software="s")
    builder = builder.describe(host_computer="h", make="mk", model="md", datetime=moment)
    product = as_bytes(
        builder.describe(citation="spec").identifier("id").encoding(resolution=(300, 72.5))
    )
    found = tags(product)
    texts = {270: "d", 315: "a", 33432: "c", 305: "s", 316: "h", 271: "mk", 272: "md", 50908: "id"}
    assert {code: found[code] for code in texts} == texts
    assert (found[306], found[282], found[283]) == ("2023:12:31 23:30:05", (300, 1), (145, 2))
    assert geokeys(product)[1026] == "spec"
    with gdal(product) as dataset:
        assert dataset.crs.to_epsg() == 32631
        assert (dataset.transform.c, dataset.transform.f) == CORNER


def test_statistics_leave_out_voids():
    data = np.array([[0, 7, 900, 60_000]], "u2")
    builder = placed().encoding(statistics=True)
    found = tags(as_bytes(builder.image(data).nodata(0).mask(data < 1000)))
    assert (found[280], found[281]) == (7, 900)
    found = tags(as_bytes(builder.image(np.array([[np.nan, -1.5, 8.25]], "f4"))))
    assert (found[340], found[341]) == (-1.5, 8.25)


def test_statistics_that_a_short_cannot_hold_are_left_out_with_a_note(tmp_path):
    builder = geographic().elevation(np.array([[-3, 5]], "i2"), vertical_crs=5773)
    written = builder.encoding(statistics=True).write(tmp_path / "a.tif")
    assert not {280, 281} & set(tags(written.path))
    assert "statistics" in written.report.notes[0]
