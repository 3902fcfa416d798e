"""`gp.read` gives what GDAL gives, or stops."""

import gzip
import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import tifffile
from affine import Affine
from products import BUILDERS, good
from support import (
    RECORD,
    RSID,
    as_bytes,
    nato,
    pixels,
    placed,
    shared,
    source_raster,
    terrain,
    valid,
)
from tiff_editor import ASCII, DOUBLE, LONG, SHORT, Editor

import geotiff_profiles as gp

from .oracle import assert_read_as_by_gdal, beside

SAMPLES = "L7_ETMs RGB.byte cog_cmap cog_dateline fairbanks_tile_0 hro_colorado_mask inverted_lat "
SAMPLES += "pix4d_alpha_nodata world.byte"
TILED = {"tiled": True, "blockxsize": 16, "blockysize": 32}


@pytest.mark.parametrize("name", [*(f"{n}.tif" for n in SAMPLES.split()), "miniswhite-1c-1b.tiff"])
def test_a_sample(name):
    assert_read_as_by_gdal(shared(f"samples/rasters/{name}"))


@pytest.mark.parametrize("name", BUILDERS)
def test_what_we_write(tmp_path, name):
    (tmp_path / "a.tif").write_bytes(good(name))
    assert_read_as_by_gdal(tmp_path / "a.tif")


FORMS = [
    *(
        ("uint8", 3, {"compress": c})
        for c in ("lzw", "deflate", "packbits", "zstd", "lzma", "webp")
    ),
    *(("uint8", bands, {"compress": "jpeg"}) for bands in (1, 2, 3, 4)),
    *(("uint16", 3, {"nbits": bits}) for bits in (11, 12)),
    *(("uint8", 1, {"nbits": 1, "compress": c}) for c in ("ccittrle", "ccittfax3", "ccittfax4")),
    ("uint8", 3, {"compress": "jpeg", "photometric": "ycbcr"}),
    ("uint8", 5, {"compress": "jpeg", "interleave": "band"}),
    ("uint8", 4, {"compress": "webp", "webp_lossless": True}),
    ("uint8", 1, {"nbits": 4, "compress": "lzw"}),
    ("uint32", 2, {"nbits": 27, "endianness": "big"}),
    ("float32", 1, {"nbits": 16}),
    ("complex64", 1, {"compress": "deflate"}),
    ("uint16", 3, {"compress": "lzw", "predictor": 2, "endianness": "big"}),
    ("int32", 2, {"compress": "zstd", "predictor": 2, "interleave": "band"}),
    ("float32", 1, {"compress": "deflate", "predictor": 2}),
    ("float32", 3, {"compress": "deflate", "predictor": 3}),
    ("float64", 1, {"compress": "lzw", "predictor": 3, "bigtiff": "yes"}),
    ("int16", 4, {"bigtiff": "yes", "endianness": "big", "interleave": "band"}),
]


@pytest.mark.parametrize("layout", [{"blockysize": 16}, TILED], ids=["strips", "tiles"])
@pytest.mark.parametrize(("dtype", "bands", "options"), FORMS, ids=str)
def test_a_form_of_gdals(tmp_path, dtype, bands, options, layout):
    data = pixels(dtype.replace("complex", "float"), bands).astype(dtype)
    if "nbits" in options and data.dtype.kind == "u":
        data >>= 8 * data.itemsize - options["nbits"]
    if data.dtype.kind == "f":
        data[3, 4] = np.nan
    assert_read_as_by_gdal(
        source_raster(tmp_path / "a.tif", data, mask=valid(), **options, **layout)
    )


def test_overviews_and_sparse_tiles(tmp_path):
    data = pixels("int16", shape=(64, 96))
    data[:32] = -9
    path = source_raster(tmp_path / "a.tif", data, nodata=-9, sparse_ok=True, **TILED)
    with rasterio.open(path, "r+") as dataset:
        dataset.build_overviews([2, 4])
    assert 0 in tifffile.TiffFile(io.BytesIO(path.read_bytes())).pages[0].databytecounts
    file = assert_read_as_by_gdal(path)
    for level, overview in enumerate(file.overviews):
        with rasterio.open(path, overview_level=level) as reduced:
            assert np.array_equal(overview, reduced.read(1))
    assert level == 1


KEYS = [
    np.s_[5], np.s_[-1, -1], np.s_[3:30:7, ::-3], np.s_[..., 1], np.s_[4, 5, 2], np.s_[::40, 50:99],
    np.s_[9:9], np.s_[None, 2:4, ..., ::-1], np.s_[:, :, [2, 0]], np.s_[[1, 30], [50, 2]],
    np.s_[2, :, [0, 1]], np.s_[np.arange(37) % 5 == 0],
]  # fmt: skip


@pytest.mark.parametrize("compress", ["none", "lzw"])
@pytest.mark.parametrize("planar", [False, True])
def test_slices_are_numpys(compress, planar):
    data = pixels(bands=3)
    builder = placed().image(data).compress(compress).encoding(planar=planar)
    for cut in (builder.tiles(16), builder.strips(5)):
        lazy = gp.read(as_bytes(cut)).pixels
        for key in KEYS:
            assert np.array_equal(lazy[key], data[key]), key
    for key in (37, (0, 0, 0, 0), 1.5):
        with pytest.raises(IndexError):
            lazy[key]


def test_only_the_segments_asked_for_are_decoded():
    data, editor = (
        pixels(),
        Editor(as_bytes(placed().image(pixels()).tiles(16).compress("deflate"))),
    )
    editor.data[editor.get(324)[5]] ^= 0xFF
    lazy = gp.read(editor.bytes()).pixels
    assert np.array_equal(lazy[:16], data[:16]) and np.array_equal(lazy[:, 32:], data[:, 32:])
    with pytest.raises(gp.InputError, match="Tile 5 does not decode"):
        lazy[20, 20]


class Pipe(io.RawIOBase):
    def __init__(self, data):
        self.readinto, self.readable = io.BytesIO(data).readinto, lambda: True


def test_any_source_under_threads_and_into_a_builder(tmp_path):
    data = pixels(bands=3, shape=(200, 90))
    path = placed().image(data).mask(valid((200, 90))).tiles(16).write(tmp_path / "a.tif").path
    raw = path.read_bytes()
    stream = io.BytesIO(b"junk" + raw)
    stream.seek(4)
    packed = gzip.GzipFile(fileobj=io.BytesIO(gzip.compress(raw)))
    with path.open("rb") as opened, ThreadPoolExecutor(4) as pool:
        for source in (path, str(path), raw, stream, opened, Pipe(raw), packed):
            with gp.read(source) as file:
                rows = pool.map(file.pixels.__getitem__, range(0, 200, 9))
                assert np.array_equal(list(rows), data[::9])
                again = gp.GeoTiffBuilder("dgiwg108").image(file.pixels).mask(file.mask).tiles(16)
                assert as_bytes(again.georeference(file.crs, transform=file.transform)) == raw
            with pytest.raises(gp.InputError, match="closed"):
                file.pixels[0]
    assert stream.tell() == 4


def test_pixels_pickle_and_notice_a_changed_file(tmp_path):
    path = terrain(dtype="float32").compress("lzw").write(tmp_path / "a.tif").path
    for source in (path.read_bytes(), path):
        heights = pickle.loads(pickle.dumps(gp.read(source).heights))
        assert np.array_equal(heights, pixels("float32"))
    terrain().write(path)
    with pytest.raises(gp.InputError, match="has changed"):
        heights[:]


def test_what_was_written_is_read_back(tmp_path):
    builder = (
        nato(embed=False).identifier(RSID).security("secret", system="NATO", releasable_to=["SWE"])
    )
    path = builder.describe(description="Sheet 12").write(tmp_path / "a.tif").path
    with path.open("rb") as opened:
        file = gp.read(opened)
    assert (file.rsid, file.xml) == (RSID, (tmp_path / "a.xml").read_bytes())
    assert "SWE" in file.marking
    assert file.marking.startswith("NATO SECRET") and "Sheet" not in file.marking
    lacking = "mask heights nodata palette alpha vertical_crs z_scale z_offset overviews"
    assert {getattr(file, name) for name in lacking.split()} == {None}
    bare = io.BytesIO()
    tifffile.imwrite(bare, pixels())
    assert {getattr(gp.read(bare), n) for n in ("crs", "transform", "rsid", "marking", "xml")} == {
        None
    }


@pytest.mark.parametrize("vertical", [5773, 4979, 5703, gp.UserVerticalCrs("Chart datum")], ids=str)
@pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")
def test_heights_are_metres_with_nan_at_voids(vertical):
    metres = pixels("float64").round(2)
    metres[2, 3] = np.nan
    builder = placed("esm").elevation(
        metres, vertical_crs=vertical, z_scale=0.01, z_offset=100, store_as="int32"
    )
    file = gp.read(as_bytes(builder.nodata(-(2**31)).mask(valid()).metadata(RECORD)))
    assert (file.z_scale, file.z_offset, file.vertical_crs) == (0.01, 100, vertical)
    np.testing.assert_allclose(file.heights[:], np.where(valid(), metres, np.nan), atol=1e-9)


def test_heights_in_feet_with_gdals_scale(tmp_path):
    data = np.array([[10, -5], [-5, 40]], "int16")
    scaled = {"scales": [0.5], "offsets": [2], "units": ["ft"]}
    path = source_raster(tmp_path / "a.tif", data, nodata=-5, attributes=scaled)
    expected = np.array([[7, np.nan], [np.nan, 22]]) * 0.3048
    np.testing.assert_allclose(gp.read(path).heights[:], expected)
    source_raster(path, data, crs="EPSG:26915+6360")
    file = gp.read(path)
    assert (file.vertical_crs, file.heights[0, 0]) == (5703, pytest.approx(12000 / 3937))
    source_raster(path, data, crs="EPSG:32631+5773", attributes={"units": ["cubit"]})
    with pytest.raises(gp.InputError, match="cubit"):
        gp.read(path).heights  # noqa: B018


def test_what_gdal_keeps_beside_a_file(tmp_path):
    path = tmp_path / "a.tif"
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        source_raster(path, pixels("int16"), mask=valid(), nodata=1, attributes={"scales": [3]})
    beside(
        path,
        "<SRS>EPSG:32632</SRS><GeoTransform>4e5, 2, 0.5, 5e6, 0.25, -2</GeoTransform>"
        "<PAMRasterBand band='1'><NoDataValue>7</NoDataValue><Scale>0.1</Scale>"
        "<Offset>4</Offset></PAMRasterBand>",
    )
    file = assert_read_as_by_gdal(path)
    assert (file.crs, file.nodata, file.z_scale, file.z_offset) == (32632, 7, 0.1, 4)
    assert np.array_equal(file.mask, valid())


def test_a_world_file_and_a_void_colour(tmp_path):
    data = pixels(bands=3)
    data[:5] = 1, 2, 3
    options = {"items": {"NODATA_VALUES": "1 2 3"}, "profile": "BASELINE", "tfw": True}
    file = assert_read_as_by_gdal(source_raster(tmp_path / "a.tif", data, **options))
    assert not file.mask[:5].any() and file.mask[5:].all()
    (tmp_path / "a.tif.aux.xml").unlink()
    assert assert_read_as_by_gdal(tmp_path / "a.tif").transform.a == 30


@pytest.mark.parametrize(
    "transform", [Affine(2, 1, 5e5, 0.5, -3, 54e5), Affine(2, 0, 5e5, 0, 3, 54e5)]
)
@pytest.mark.parametrize("kind", ["Area", "Point"])
def test_a_grid_of_any_kind(tmp_path, transform, kind):
    items = {"AREA_OR_POINT": kind}
    file = gp.read(source_raster(tmp_path / "a.tif", pixels(), transform=transform, items=items))
    assert file.transform == transform and transform == file.transform
    assert file.transform * (3, 4) == transform @ (3, 4)


PROJECTIONS = [
    "tmerc +lat_0=3 +k=0.9 +units=us-ft", "utm +zone=31 +south", "merc +lat_ts=20", "merc +k=0.99",
    "lcc +lat_0=40 +lat_1=42 +lat_2=49", "lcc +lat_0=44 +lat_1=44 +k_0=0.99", "laea +lat_0=50",
    "aea +lat_0=30 +lat_1=40 +lat_2=50", "aeqd +lat_0=40", "eqdc +lat_1=30 +lat_2=50", "robin",
    "stere +lat_0=90 +lat_ts=70", "stere +lat_0=-90 +k=0.994", "stere +lat_0=40 +k=0.9", "sinu",
    "sterea +lat_0=52 +k=0.9999", "eqc +lat_ts=30", "cass +lat_0=40", "gnom +lat_0=40", "moll",
    "mill +R_A", "ortho +lat_0=40", "poly +lat_0=30", "vandg +R_A", "cea +lat_ts=30", "longlat",
    "omerc +lat_0=44 +lonc=4 +alpha=30 +gamma=20", "omerc +lat_0=44 +lonc=4 +alpha=30 +no_uoff",
    "tmerc +towgs84=-87,-98,-121", "tmerc +pm=paris", "tmerc +a=6371000 +b=6371000",
]  # fmt: skip


@pytest.mark.parametrize("projection", PROJECTIONS)
def test_user_defined_keys(tmp_path, projection):
    origin = "" if projection[:3] in ("utm", "lon") else "+lon_0=5 +x_0=1000 +y_0=2000"
    crs = f"+proj={projection} {origin} {'' if '+a=' in projection else '+ellps=intl'}"
    transform = (
        Affine(0.01, 0, 6, 0, -0.01, 45) if "longlat" in crs else Affine(9, 0, 3e5, 0, -9, 2e5)
    )
    assert_read_as_by_gdal(
        source_raster(tmp_path / "a.tif", pixels(), crs=crs, transform=transform)
    )


DOUBTS = {
    "another unit": ("crs", lambda e: e.key(3076, 9002)),
    "another datum": ("crs", lambda e: e.key(2048, 4230)),
    "another ellipsoid": ("crs", lambda e: e.key(2056, 7022)),
    "another projection": ("crs", lambda e: e.key(3074, 16032)),
    "no datum": ("crs", lambda e: e.key(3072, 32767)),
    "method 32767": ("crs", lambda e: e.key(3072, 32767).key(2048, 4326).key(3075, 32767)),
    "PROJ does not know": ("crs", lambda e: e.key(3072, 1234)),
    "either way": ("transform", lambda e: e.set(33550, DOUBLE, [1, -1, 0])),
    "finite": ("transform", lambda e: e.set(33550, DOUBLE, [1, np.nan, 0])),
    "neither area": ("transform", lambda e: e.key(1025, 3)),
    "GeoKeyDirectory": ("transform", lambda e: e.set(34735, SHORT, [1, 1, 0, 9])),
    "which is not a number": ("nodata", lambda e: e.set(42113, ASCII, "none")),
    "malformed": ("z_scale", lambda e: e.set(42112, ASCII, "<GDALMetadata><Item>")),
    "no vertical keys": ("z_scale", lambda e: e.set(33550, DOUBLE, [1, 1, 0.1])),
    "right mask": ("mask", lambda e: e.set(257, LONG, [36], ifd=1)),
}


@pytest.mark.parametrize("cause", DOUBTS)
def test_a_fact_in_doubt_stops_only_its_reader(cause):
    fact, change = DOUBTS[cause]
    file = gp.read(change(Editor(good("dgiwg108"))).bytes())
    with pytest.raises(gp.InputError, match=cause):
        getattr(file, fact)
    assert np.array_equal(file.pixels, pixels())


def test_each_image_of_a_file():
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as writer:
        for seed in (0, 1):
            writer.write(pixels(seed=seed))
    assert np.array_equal(gp.read(stream, image=1).pixels, pixels(seed=1))
    with pytest.raises(gp.InputError, match="image"):
        gp.read(stream, image=2)
