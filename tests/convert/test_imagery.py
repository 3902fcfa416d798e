"""Colour voids, collars, bands labelled alpha, value ranges and odd bit depths."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image
from rasterio import Affine
from support import RECORD, bands_last, ids, source_raster, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles._cli import main

ROOF, FIELD = (255, 120, 60), (40, 90, 40)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tolerating_warnings():
        yield


def at(east):
    return Affine(1, 0, 500_000 + east, 0, -1, 5_400_000)


def flat(colour, shape=(40, 40)):
    return np.tile(np.uint8(colour), (*shape, 1))


def result(path="out.tif"):
    with rasterio.open(path) as product:
        return bands_last(product), product.dataset_mask() > 0


@pytest.mark.parametrize("route", [gp.from_raster, gp.repair])
def test_another_nodata_leaves_a_saturated_band_alone(route):
    image = flat(ROOF)
    image[0], image[1] = 255, (0, 9, 9)
    route(source_raster("a.tif", image, nodata=255), "dgiwg108").nodata(0).write("out.tif")
    assert result()[0][:3, 0].tolist() == [[0, 0, 0], [0, 9, 9], list(ROOF)]


def test_colour_pixel_comes_whole_from_one_member():
    upper = flat(ROOF)
    upper[:, :5] = 255
    members = [
        source_raster("a.tif", flat(FIELD), transform=at(0), nodata=255),
        source_raster("b.tif", upper, transform=at(20), nodata=255),
    ]
    gp.from_raster(gp.mosaic(members), "dgiwg108").write("out.tif")
    assert result()[0][5, [22, 30]].tolist() == [list(FIELD), list(ROOF)]


def exact_collar(like):
    """Walks in from each edge."""
    collar = np.zeros(like.shape, bool)
    for axis in (0, 1):
        collar |= np.logical_and.accumulate(like, axis)
        collar |= np.flip(np.logical_and.accumulate(np.flip(like, axis), axis), axis)
    return collar


@pytest.mark.parametrize("seed", range(12))
def test_collar_in_combination(seed):
    random = np.random.default_rng(seed)
    shape = (1500, 900) if seed == 0 else tuple(random.integers(30, 90, 2))
    bands, value, tolerance = int(random.choice([1, 3, 4])), int(random.choice([0, 255])), seed % 4
    image = random.integers(20, 230, (*shape, bands), "uint8")
    rows, cols = np.indices(shape)
    like = (cols < 4 + rows / 7) | (rows > shape[0] - 9 + cols / 11) | (random.random(shape) < 0.3)
    image[like] = abs(value - random.integers(0, tolerance + 1, (like.sum(), bands)))
    source = gp.source(
        source_raster("a.tif", image), alpha=False, collar=value, collar_tolerance=tolerance
    )
    builder = gp.from_raster(source, "dgiwg108", store_as="uint16" if seed % 3 else None)
    builder = pickle.loads(pickle.dumps(builder)) if seed % 2 else builder
    builder.tiles(32).write("out.tif")
    values, valid = result()
    assert np.array_equal(valid, ~exact_collar(like)) and (valid & like).any()
    assert np.array_equal(values.reshape(image.shape)[valid], image[valid])


def test_collar_removes_a_jpeg_fringe():
    upper = flat((150,) * 3, (256, 256))
    rows, cols = np.indices((256, 256))
    upper[cols < 30 + rows / 5] = 0
    jpeg = {"nodata": 0, "compress": "jpeg", "photometric": "ycbcr", "tiled": True}
    source_raster("a.tif", flat((150,) * 3, (256, 256)), transform=at(0), **jpeg)
    source_raster("b.tif", upper, transform=at(128), **jpeg)
    plain = gp.from_raster(gp.mosaic(["a.tif", "b.tif"]), "dgiwg108")
    assert "convert.collar" in ids(plain.check().warnings)
    flags = "--profile dgiwg108 --collar 0 --collar-tolerance 40 --compress deflate"
    assert main(["convert", "a.tif", "b.tif", "out.tif", *flags.split()]) == 0
    assert result()[0][:, 128:256].min() > 100


@pytest.mark.parametrize("route", [gp.from_raster, gp.repair])
def test_infrared_is_not_opacity(route):
    image = flat((120, 130, 110, 60))
    image[:, 20:, 3], image[0, 0, 3] = 200, 0
    source_raster("a.tif", image)
    assert "convert.alpha" in ids(route("a.tif", "dgiwg108").write("out.tif").report.warnings)
    values, valid = result()
    assert np.array_equal(values, image) and valid.all()
    told = route(gp.source("a.tif", alpha=False), "dgiwg108")
    assert "convert.alpha" not in ids(told.check().warnings)


def test_alpha_says_what_the_last_band_is():
    image = flat((120, 130, 110, 60))
    image[:, 20:, 3], image[0, 0, 3] = 200, 0
    source_raster("a.tif", image)
    gp.from_raster(gp.source("a.tif", alpha=True), "dgiwg108").write("out.tif")
    assert tifffile.imread("out.tif")[5, 5].tolist() == [28, 31, 26, 60]
    gp.from_raster(gp.source("a.tif", bands=[1, 2, 3]), "dgiwg108").write("out.tif")
    assert result()[1].all()  # no infrared is not a void


@pytest.mark.parametrize("seed", range(8))
def test_value_range_in_combination(seed):
    random = np.random.default_rng(seed)
    stored = np.iinfo(("uint8", "uint16", "int16")[seed % 3])
    image = random.gamma(2, 0.1, (60, 70)).astype("float32")
    void = random.random(image.shape) < 0.1
    nodata = (np.nan, -1, 0)[seed // 3]
    source = source_raster("a.tif", np.where(void, np.float32(nodata), image), nodata=nodata)
    if seed % 2:  # every pixel is then read twice, and still counted once
        source = gp.mosaic([source, source])
    builder = gp.from_raster(source, "dgiwg108", store_as=stored.dtype, value_range=(0.05, 0.5))
    report = builder.write("out.tif").report
    steps = np.rint((image.astype("f8") - 0.05) / 0.45 * (stored.max - stored.min)) + stored.min
    values, valid = result()
    assert np.array_equal(valid, ~void)
    assert np.array_equal(values.squeeze()[valid], steps.clip(stored.min, stored.max)[valid])
    count = f"{np.count_nonzero((steps != steps.clip(stored.min, stored.max)) & valid):,} values"
    series = gp.write_series(builder, "sheets", size=32).report
    for warnings in (report.warnings, series.warnings):
        assert [w.message[: len(count)] for w in warnings if w.rule == "convert.clipped"] == [count]
    scale = 0.45 / (stored.max - stored.min)
    with tifffile.TiffFile("out.tif") as file:
        assert f"scale {scale}, offset {0.05 - stored.min * scale}" in file.pages[0].description


def test_rounding_that_destroys_the_data_is_warned_of():
    backscatter = np.linspace(0.01, 0.4, 600, dtype="float32").reshape(20, 30)
    source_raster("a.tif", backscatter)
    refusal = gp.from_raster("a.tif", "nato").metadata(RECORD).check()
    assert all("value_range=" in error.fix for error in refusal.errors) and refusal.errors
    warnings = gp.from_raster("a.tif", "nato", store_as="uint16").check().warnings
    assert any("value_range=(0, 0.4)" in warning.fix for warning in warnings)
    source_raster("a.tif", backscatter * 5000)
    warnings = gp.from_raster("a.tif", "nato", store_as="uint16").check().warnings
    assert "convert.rounding" not in ids(warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value_range": (0, 1)}, "integer type"),
        ({"value_range": (1, 0), "store_as": "uint8"}, "lower end first"),
        ({"value_range": (0, 1), "store_as": "int16", "vertical_crs": 5773}, "never clipped"),
    ],
)
def test_value_range_is_refused(options, message):
    source_raster("a.tif", np.ones((4, 4), "float32"))
    with pytest.raises(gp.InputError, match=message):
        gp.from_raster("a.tif", "dgiwg108", **options)


@pytest.mark.parametrize("route", [gp.from_raster, gp.repair])
@pytest.mark.parametrize("photometric", ["miniswhite", "minisblack"])
@pytest.mark.parametrize("bits", [2, 4])
def test_few_bits_look_the_same(route, photometric, bits):
    ramp = np.tile(np.arange(2**bits, dtype="uint8"), (4, 4))
    source_raster("a.tif", ramp, nbits=bits, photometric=photometric)
    route("a.tif", "dgiwg108").write("out.tif")
    with Image.open("a.tif") as before, Image.open("out.tif") as after:
        assert np.array_equal(before.convert("L"), after.convert("L"))


def test_a_stated_scale_is_read_back():
    source_raster("a.tif", np.full((4, 4), 0.25, "float32"))
    for name, high in (("b.tif", 1), ("c.tif", 4)):
        gp.from_raster("a.tif", "dgiwg108", store_as="uint16", value_range=(0, high)).write(name)
    with pytest.raises(gp.InputError, match="different scales"):
        gp.from_raster(gp.mosaic(["b.tif", "c.tif"]), "dgiwg108")
    gp.from_raster("b.tif", "dgiwg108", store_as="uint8", value_range=(0, 65535)).write("out.tif")
    with tifffile.TiffFile("out.tif") as file:
        (line,) = file.pages[0].description.splitlines()
    assert float(line.split("scale ")[-1].split(",")[0]) == pytest.approx(1 / 255)


def test_infrared_beside_a_wide_sea():
    image = flat((120, 130, 110, 0), (600, 600))
    image[:, :30, 3] = np.arange(100, 130)
    gp.from_raster(source_raster("a.tif", image), "dgiwg108").write("out.tif")
    assert np.array_equal(result()[0], image)


@pytest.mark.parametrize(
    ("bands", "options", "picked"),
    [
        (3, {"photometric": "minisblack"}, None),
        (3, {"driver": "HFA"}, None),
        (4, {"photometric": "rgb", "alpha": "unspecified"}, None),
        (4, {"photometric": "rgb", "alpha": "unspecified"}, [1, 2, 3]),
    ],
)
def test_colour_comes_whole_from_members_that_are_not_plain_rgb(bands, options, picked):
    upper = flat((*ROOF, 90)[:bands])
    upper[:, :5] = 255
    members = [
        source_raster("a", flat((*FIELD, 70)[:bands]), transform=at(0), nodata=255, **options),
        source_raster("b", upper, transform=at(20), nodata=255, **options),
    ]
    gp.from_raster(gp.source(gp.mosaic(members), bands=picked), "dgiwg108").write("out.tif")
    assert result()[0][5, [22, 30], :3].tolist() == [list(FIELD), list(ROOF)]


def vrt_of(*members, size=(80, 40), dtype="Byte", bands=1):
    """Lays files of 40 by 40 pixels side by side."""
    text = ""
    for band in range(1, bands + 1):
        text += f'<VRTRasterBand dataType="{dtype}" band="{band}">'
        for number, member in enumerate(members):
            text += (
                f"<SimpleSource><SourceFilename>{member}</SourceFilename>"
                f'<SourceBand>{band}</SourceBand><SrcRect xOff="0" yOff="0" xSize="40" ySize="40"/>'
                f'<DstRect xOff="{40 * number}" yOff="0" xSize="40" ySize="40"/></SimpleSource>'
            )
        text += "</VRTRasterBand>"
    place = "<SRS>EPSG:32631</SRS><GeoTransform>5e5,1,0,54e5,0,-1</GeoTransform>"
    root = f'<VRTDataset rasterXSize="{size[0]}" rasterYSize="{size[1]}">'
    Path("tiles.vrt").write_text(f"{root}{place}{text}</VRTDataset>")
    return "tiles.vrt"


@pytest.mark.parametrize("join", [gp.mosaic, lambda members: vrt_of(*members, bands=3)])
@pytest.mark.parametrize(
    ("options", "warned"),
    [
        ({"compress": "jpeg"}, True),
        ({"compress": "webp"}, True),
        ({"compress": "webp", "webp_lossless": True}, False),
        ({"compress": "lzw"}, False),
    ],
)
def test_any_lossy_member_with_only_a_nodata_is_reported(join, options, warned):
    members = [
        source_raster("a.tif", flat(FIELD), transform=at(0), nodata=0),
        source_raster("b.tif", flat(ROOF), transform=at(40), nodata=0, **options),
    ]
    report = gp.from_raster(join(members), "dgiwg108").check()
    assert ("convert.collar" in ids(report.warnings)) is warned


def test_cubic_keeps_within_the_bits_of_the_members_of_a_vrt():
    tile = np.zeros((40, 40), "uint16")
    tile[:, 20:] = 4095
    members = [source_raster(f"{n}.tif", tile, transform=at(40 * n), nbits=12) for n in (0, 1)]
    vrt = vrt_of(*members, dtype="UInt16")
    gp.from_raster(vrt, "dgiwg108", pixel_size=0.4, resampling="cubic").write("out.tif")
    assert result()[0].max() == 4095


@pytest.mark.parametrize(("declared", "given"), [({"nodata": 255}, {}), ({}, {"collar": 255})])
def test_a_wide_white_border_does_not_make_infrared_opacity(declared, given):
    tile = flat((120, 130, 110, 0))
    tile[:, :, 3] = np.random.default_rng(0).integers(30, 220, (40, 40))
    tile[:, :30] = 255
    source = gp.source(source_raster("a.tif", tile, **declared), **given)
    gp.from_raster(source, "dgiwg108").write("out.tif")
    assert (result()[0][:, 30:] == tile[:, 30:]).all()


def test_a_blank_tile_among_four_band_tiles_is_told_of_alpha():
    tile = np.random.default_rng(0).integers(30, 220, (40, 40, 4), "uint8")
    members = [source_raster(f"{n}.tif", tile * n, transform=at(40 * n)) for n in (0, 1)]
    with pytest.raises(gp.InputError, match="alpha="):
        gp.from_raster(gp.mosaic(members), "dgiwg108")
    gp.from_raster(gp.source(gp.mosaic(members), alpha=False), "dgiwg108").write("out.tif")
    assert (result()[0][:, 40:] == tile).all()


def test_a_new_description_keeps_the_scale():
    source = source_raster("a.tif", np.linspace(-29, -1, 400, dtype="f4").reshape(20, 20))
    builder = gp.from_raster(source, "dgiwg108", store_as="uint16", value_range=(-30, 0))
    builder.describe(description="Scene 4").write("out.tif")
    first, second = tifffile.TiffFile("out.tif").pages[0].description.splitlines()
    assert first == "Scene 4" and second.endswith("offset -30.0")
    builder.image(flat(FIELD)).describe(description="Scene 5").write("other.tif")
    assert tifffile.TiffFile("other.tif").pages[0].description == "Scene 5"


def test_a_stack_takes_one_collar_value():
    stack = gp.stack([source_raster(f"{n}.tif", flat([n])) for n in range(3)])
    with pytest.raises(gp.InputError, match="In a stack, each file finds its own collar"):
        gp.from_raster(gp.source(stack, collar=[255, 0, 255]), "dgiwg108")


def test_the_bits_of_one_band_of_a_vrt_do_not_limit_another():
    first = source_raster("a.tif", np.full((40, 40), 4095, "uint16"), transform=at(0), nbits=12)
    source_raster("b.tif", np.full((40, 40), 30_000, "uint16"), transform=at(0))
    vrt = Path(vrt_of(first, size=(40, 40), dtype="UInt16", bands=2))
    old, new = "a.tif</SourceFilename><SourceBand>2", "b.tif</SourceFilename><SourceBand>1"
    vrt.write_text(vrt.read_text().replace(old, new))
    source = gp.source(vrt, bands=2)
    gp.from_raster(source, "dgiwg108", pixel_size=0.4, resampling="cubic").write("out.tif")
    assert (result()[0] == 30_000).all()
