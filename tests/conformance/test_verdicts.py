"""Files as others write them: what the standards allow passes, and what readers choke on fails."""

import io

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from products import good
from support import RSID, as_bytes, gdal, grey, ids, nato, pixels, placed, terrain, valid
from tiff_editor import ASCII, LONG, SHORT, Editor

import geotiff_profiles as gp

D = "dgiwg108"


def findings(data, profile=D):
    data = data if isinstance(data, bytes) else data.bytes()
    return ids(gp.validate(data, profile, deep=True).findings)


@pytest.mark.parametrize("tag", [270, 305, 316, 33432, 50908])
def test_several_strings_where_table_1_allows_them(tag):
    assert findings(Editor(good(D)).set(tag, ASCII, "one\0two")) == set()


def test_a_second_string_is_read_like_the_first():
    record = Editor(good("dgiwg108 record"))
    assert findings(record.set(50908, ASCII, f"sheet 12\0{RSID}")) == set()
    assert findings(record.set(270, ASCII, "Sheet\0SECRET")) == {"dgiwg108.security-marking"}
    twice = Editor(good("nato")).set(50908, ASCII, f"{RSID}\0{RSID}")
    assert "nato.tag.tiff-rsid" in findings(twice, "nato")


def test_land_cover_may_be_point_registered():
    classes = placed().image(pixels() // 64, palette=np.zeros((4, 3), "u1"))
    assert findings(Editor(as_bytes(classes)).key(1025, 2)) == set()
    assert findings(Editor(good(D)).key(1025, 2)) == set()


@pytest.mark.parametrize(
    ("profile", "crs", "errors", "warnings"),
    [
        (D, 4030, "", ""),
        (D, 4258, "", "dgiwg108.crs-registry"),
        ("nato", 4258, "", "nato.equivalent-datum"),  # ETRS89
        ("nato", 9067, "", "nato.equivalent-datum"),  # ETRF2000
        ("nato", 9000, "", "nato.equivalent-datum"),  # ITRF2014
        ("nato", 4619, "", "nato.equivalent-datum"),  # SWEREF99
        ("nato", 4171, "", "nato.equivalent-datum"),  # RGF93
        ("nato", 4230, "nato.datum", ""),  # ED50
        ("nato", 4030, "nato.datum", ""),
    ],
)
def test_datums(profile, crs, errors, warnings):
    builder = (nato().security("unclassified") if profile == "nato" else grey()).georeference(
        crs, upper_left=(8, 50), pixel_size=0.001
    )
    report = builder.check()
    assert (ids(report.errors), ids(report.warnings)) == ({*errors.split()}, {*warnings.split()})


@pytest.mark.parametrize("cited", ["WGS84 [DMA TR 8350.2]", "GCS_WGS_1984", "EPSG:4326"])
def test_spellings_of_wgs_84(cited):
    assert findings(Editor(good("dgiwg108 heights")).key(2049, cited)) == set()


def jpeg_of_tifffile(**options):
    geo = Editor(good(D))
    extra = [(tag, 12, len(geo.get(tag)), geo.get(tag)) for tag in (33550, 33922)]
    extra += [(34735, 3, len(geo.get(34735)), geo.get(34735)), (34737, 2, 0, bytes(geo.get(34737)))]
    tifffile.imwrite(
        stream := io.BytesIO(),
        pixels(bands=3, shape=(64, 64)),
        compression="jpeg",
        metadata=None,
        resolution=(254, 254),
        resolutionunit=2,
        extratags=extra,
        **options,
    )
    return Editor(stream.getvalue())


@pytest.mark.parametrize(("subsampling", "rows"), [((1, 1), 8), ((2, 1), 8), ((2, 2), 16)])
def test_jpeg_strips_are_multiples_of_their_own_blocks(subsampling, rows):
    data = jpeg_of_tifffile(subsampling=subsampling, rowsperstrip=rows).bytes()
    with gdal(data) as dataset:
        assert dataset.read().shape == (3, 64, 64) and findings(data) == set()


def with_streams(editor, *streams):
    offsets = np.cumsum([len(editor.data), *map(len, streams)])[:-1].tolist()
    editor.data += b"".join(streams)
    return editor.set(273, LONG, offsets).set(279, LONG, list(map(len, streams)))


@pytest.mark.parametrize("factor", [1, 2])
def test_planar_ycbcr(factor):
    planes = [pixels(shape=(64 // by, 64 // by)) for by in (1, factor, factor)]
    editor = jpeg_of_tifffile(subsampling=(factor, factor), rowsperstrip=64).set(284, SHORT, [2])
    assert findings(with_streams(editor, *map(imagecodecs.jpeg8_encode, planes))) == set()


def test_a_subsampled_stream_tagged_as_rgb_fails_as_it_does_in_libtiff():
    editor = jpeg_of_tifffile(subsampling=(2, 2), rowsperstrip=64)
    data = editor.set(262, SHORT, [2]).drop(530).drop(532).bytes()
    with pytest.raises(rasterio.RasterioIOError), rasterio.open(io.BytesIO(data)) as dataset:
        dataset.read()
    assert findings(data) == {"tiff.decode"} and gp.validate(data, D).ok


@pytest.mark.parametrize("stated", [(2, 2), (1, 1), None])
def test_a_stream_whose_sampling_is_not_that_of_the_tag(stated):
    editor = jpeg_of_tifffile(subsampling=(2, 1), rowsperstrip=16).drop(530)
    assert findings(editor.set(530, SHORT, stated) if stated else editor) == {"tiff.decode"}


@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize(
    "damage",
    [
        lambda stream: stream[: len(stream) // 4].rstrip(b"\xff") + stream[-2:],
        lambda stream: stream[:200] + bytes(len(stream) - 202) + stream[-2:],
    ],
    ids=["ends early", "erased"],
)
def test_jpeg_that_libjpeg_decodes_with_only_a_warning(bands, damage):
    noise = np.random.default_rng(0).integers(0, 255, (64, 64, bands), "u1")
    editor = Editor(as_bytes(placed().image(noise).compress("jpeg", quality=100)))
    stream = bytes(editor.data[editor.get(273)[0] :])
    assert findings(with_streams(editor, damage(stream))) == {"tiff.decode"}


@pytest.mark.parametrize("value", [0, 128, 255])
@pytest.mark.parametrize("optimize", [False, True])
def test_flat_jpeg_is_not_taken_for_damage(value, optimize):
    flat = np.full((256, 256), value, "u1")
    editor = Editor(as_bytes(placed().image(flat).compress("jpeg"))).drop(347)
    assert (
        findings(with_streams(editor, imagecodecs.jpeg8_encode(flat, optimize=optimize))) == set()
    )


def test_a_leap_second():
    assert findings(Editor(good(D)).set(306, ASCII, "2016:12:31 23:59:60")) == set()


def with_value(builder, dtype, value, row, col):
    """A product whose pixel is changed behind the writer's back."""
    editor, new = Editor(as_bytes(builder.strips(37))), np.array(value, dtype).tobytes()
    at = editor.get(273)[0] + (row * 53 + col) * len(new)
    editor.data[at : at + len(new)] = new
    return editor.bytes()


@pytest.mark.parametrize(
    ("dtype", "nodata", "void"),
    [
        ("f4", -9999, np.nan),
        ("f4", -9999, np.finfo("f4").min),
        ("f4", None, -3.4e38),
        ("f4", None, -np.inf),
        ("i2", None, -32768),
        ("i2", -32767, -32768),
        ("i4", None, -(2**31)),
    ],
)
def test_a_void_is_undeclared_unless_the_mask_covers_it(dtype, nodata, void):
    builder, mask = terrain(dtype=dtype).nodata(nodata), valid()
    covered, bare = np.argwhere(~mask)[-1], np.argwhere(mask)[-1]
    (error,) = gp.validate(with_value(builder, dtype, void, *bare), D, deep=True).errors
    assert error.rule == "dgiwg108.undeclared-voids"
    assert f"row {bare[0]}, column {bare[1]}" in error.message
    assert not gp.validate(with_value(builder.mask(mask), dtype, void, *bare), D, deep=True)
    assert gp.validate(with_value(builder.mask(mask), dtype, void, *covered), D, deep=True)


@pytest.mark.parametrize(
    ("builder", "dtype", "value"),
    [
        (terrain(dtype="f4").nodata(np.finfo("f4").min), "f4", np.finfo("f4").min),
        (terrain(z_scale=0.01).nodata(32767), "i2", -32768),  # -327.68 m
        (placed().image(pixels("i2")), "i2", -32768),
    ],
)
def test_extreme_values_that_are_no_undeclared_voids(builder, dtype, value):
    assert findings(with_value(builder, dtype, value, 3, 4)) <= {"dgiwg108.doubtful-heights"}
