"""LZW by the C module and without it, against libtiff and imagecodecs."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile
from support import as_bytes, bands_last, gdal, pixels, placed, unavailable

import geotiff_profiles as gp
from geotiff_profiles._pixels import lzw

CLEAR, END, RUN = 256, 257, 3836
EDGES = [edge + by for edge in (254, 766, 1790, RUN) for by in range(-3, 4)]


@pytest.fixture
def compiled():
    if lzw._compiled is None:
        unavailable("the C module is not built")


@pytest.fixture(params=["compiled", "imagecodecs"])
def route(request, monkeypatch):
    if request.param == "compiled":
        request.getfixturevalue("compiled")
    else:
        monkeypatch.setattr(lzw, "_compiled", None)


def one_code_a_byte(size):
    """No pair of neighbours recurs within a table's life, so the size fixes the count of codes."""
    steps = np.arange(size) // 256 * 2 + 1
    return np.cumsum(steps).astype(np.uint8).tobytes()


def stream_of(*codes):
    bits, place = "", 0
    for code in codes:
        bits += f"{code:0{9 + (place >= 254) + (place >= 766) + (place >= 1790)}b}"
        place = 0 if code == CLEAR else place + 1
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def libtiff_decode(stream, size):
    file = io.BytesIO()
    tifffile.imwrite(file, iter([stream]), shape=(1, size), dtype="u1", compression="lzw")
    return imagecodecs.tiff_decode(file.getvalue()).tobytes()


def libtiff_encode(data):
    file = imagecodecs.tiff_encode(np.frombuffer(data, "u1")[None], compression="lzw")
    with tifffile.TiffFile(io.BytesIO(file)) as tiff:
        return file[tiff.pages[0].dataoffsets[0] :][: tiff.pages[0].databytecounts[0]]


def assert_all_read(data):
    stream = lzw.encode(data)
    assert libtiff_decode(stream, len(data)) == data
    assert imagecodecs.lzw_decode(stream) == data
    assert lzw.decode(stream, len(data) + 1) == data
    return stream


def runs_of(data):
    """The codes of `one_code_a_byte`, each run after its Clear."""
    return [code for at in range(0, len(data), RUN) for code in (CLEAR, *data[at : at + RUN])]


def test_one_part_ends_at_every_change_of_width_and_full_table(compiled):
    for size in (1, 2, 3, *EDGES, *(RUN + edge for edge in EDGES)):
        data = one_code_a_byte(size)
        assert assert_all_read(data) == stream_of(*runs_of(data), END)


@pytest.mark.parametrize("odd", [0, 1])
def test_two_parts_end_and_join_at_every_change_of_width_and_full_table(compiled, odd):
    for edge in EDGES:
        cut = RUN + 7 * RUN + edge  # one run alone, and half of the rest
        data = one_code_a_byte(2 * cut - RUN + odd)
        stream = assert_all_read(data)
        if edge in (254, RUN):
            assert stream == stream_of(*runs_of(data[:cut]), *runs_of(data[cut:]), END)


def test_others_streams_are_read_at_every_change_of_width_and_full_table(route):
    for size in (1, 2, *EDGES, *(RUN + edge for edge in EDGES)):
        data = one_code_a_byte(size)
        for stream in (libtiff_encode(data), imagecodecs.lzw_encode(data)):
            assert lzw.decode(stream, size + 1) == data
            assert lzw.decode(stream, size - 1) == data[:-1]


def samples():
    rng = np.random.default_rng(0)
    noise = rng.bytes(150_000)
    return {
        "noise": noise,
        "two values": rng.integers(0, 2, 700_000, "u1").tobytes(),
        "one value, until the table is full": bytes(7_500_000),
        "voids": np.full(100_000, -32767, "i2").tobytes(),
        "noise, then flat": noise[:6000] + bytes(500_000),
        "flat in the middle": noise[:70_000] + bytes(9000) + noise[70_000:],
        "patches": rng.integers(0, 5, 9000, "u1").repeat(rng.integers(1, 90, 9000)).tobytes(),
        "smooth": pixels("uint8", 3, (256, 256)).tobytes(),
    }


def test_every_kind_of_data_is_read_back_and_is_at_most_a_hundredth_larger(route):
    for name, data in samples().items():
        assert len(assert_all_read(data)) <= 1.01 * len(imagecodecs.lzw_encode(data)), name


def test_gdal_reads_a_file_of_either_encoder(route):
    data = np.random.default_rng(0).integers(0, 900, (300, 400), "u2")
    with gdal(as_bytes(placed().image(data).compress("lzw"))) as dataset:
        assert np.array_equal(bands_last(dataset), data)


@pytest.mark.parametrize(
    "codes",
    [
        (CLEAR, 400, 258, 258, 65),
        (CLEAR, 258),
        (CLEAR, 65, 259),
        (CLEAR, 65, CLEAR, CLEAR, 300, 258, 258),
        (CLEAR, *[65] * 253, CLEAR, 400, 258),
        (CLEAR, *[65] * 254, CLEAR, 400, 258),
        (CLEAR, *[65] * RUN, CLEAR, 400, 258),
        (CLEAR, *[65] * 5000),
    ],
    ids=len,
)
def test_an_undefined_code_is_an_error_wherever_it_comes(route, codes):
    with pytest.raises(ValueError, match="undefined code at byte"):
        lzw.decode(stream_of(*codes, END), 10_000)


@pytest.mark.parametrize("stream", [b"", b"\x80", b"\x00\x01\x02", stream_of(65, END)])
def test_a_stream_must_begin_with_a_clear(route, stream):
    with pytest.raises(ValueError, match="Clear"):
        lzw.decode(stream, 10)


def test_what_libtiff_tolerates_is_read(route):
    for codes, expected in [
        ((CLEAR, 65, 258, 259), b"A" * 6),
        ((CLEAR, CLEAR, 65, CLEAR, 66, END, 511), b"AB"),
        ((CLEAR, *[65] * 4500, END), b"A" * 4500),
    ]:
        stream = stream_of(*codes)
        assert lzw.decode(stream, 5000) == libtiff_decode(stream, len(expected)) == expected


def test_the_report_says_when_lzw_made_the_file_larger():
    noise = placed().image(np.random.default_rng(0).integers(0, 2**16, (200, 200), "u2"))
    packed, plain = (noise.compress(method).write(io.BytesIO()) for method in ("lzw", "none"))
    (note,) = set(packed.report.notes) - set(plain.report.notes)
    assert f"LZW made the file larger, {packed.size:,} bytes against {plain.size:,}" in note
    flat = placed().image(np.zeros((200, 200), "u2")).compress("lzw")
    assert flat.write(io.BytesIO()).report.notes == plain.report.notes


def test_a_series_that_lzw_enlarged_says_so(tmp_path):
    noise = np.random.default_rng(0).integers(0, 256, (128, 128), np.uint8)
    series = gp.write_series(placed().image(noise).compress("lzw"), tmp_path, size=64)
    size = sum(file.size for file in series.files)
    assert f"LZW made the files larger, {size:,} bytes" in series.report.notes[-1]
