"""The choice of DEFLATE encoder, bytes that no thread changes, and awkward or damaged segments."""

import os
import re
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import fuzz_codecs
import imagecodecs
import made_up
import numpy as np
import pytest
import rasterio
from support import ROOT, RSID, as_bytes, bands_last, gdal, pixels, placed, shared

from geotiff_profiles._pixels import deflate
from geotiff_profiles._pixels.decoding import TO_BYTES, TO_SAMPLES
from geotiff_profiles._tiff.tags import Compression, Tag

SHAPE = (256, 1024)


def photograph():
    with rasterio.open(shared("samples/rasters/L7_ETMs.tif")) as dataset:
        return dataset.read((3, 2, 1)).transpose(1, 2, 0)


NOISY = {
    "photograph": photograph,
    "speckle": lambda: made_up.speckle(SHAPE),
    "terrain": lambda: made_up.terrain(SHAPE),
}
REPEATING = {
    "rounded terrain": lambda: made_up.terrain(SHAPE).round(),
    "classes": lambda: (made_up.fractal(SHAPE) * 12).astype("u1"),
    "mask": lambda: made_up.footprint(SHAPE),
    "doubled rows": lambda: made_up.speckle((16, 6000)).repeat(2, axis=0),
    "a pattern": lambda: np.tile(made_up.speckle((16, 2500)), 3),
}


@pytest.mark.parametrize("with_isal", [True, False])
@pytest.mark.parametrize("name", NOISY | REPEATING)
def test_deflate_is_quick_on_noise_and_never_a_twentieth_larger(name, with_isal, monkeypatch):
    data = (NOISY | REPEATING)[name]().tobytes()
    if with_isal:
        pytest.importorskip("isal")
        quick = deflate._compress_fast(data)
    else:
        monkeypatch.setattr(deflate, "_isal", None)
        quick = imagecodecs.deflate_encode(data, 1)
    stream = deflate.encode(memoryview(data), None)
    assert zlib.decompress(stream) == data
    assert (stream == quick) == (name in NOISY)
    assert len(stream) <= 1.05 * len(imagecodecs.deflate_encode(data, 6))


@pytest.mark.parametrize("level", [1, 2, 9])
def test_a_given_level_is_libdeflates(level):
    data = made_up.speckle((128, 512))
    file = as_bytes(placed().image(data).compress("deflate", level=level))
    assert imagecodecs.deflate_encode(data.tobytes(), level) in file


@pytest.mark.parametrize("method", ["deflate", "lzw"])
def test_many_tiles_give_the_same_bytes_on_any_number_of_threads(method):
    rng = np.random.default_rng(0)
    spread = rng.choice([1, 4, 40, 900], (8, 24)).repeat(128, axis=0).repeat(256, axis=1)
    data = rng.integers(0, spread, dtype="u2")
    builder = placed().image(data).identifier(RSID).tiles((128, 256)).compress(method)
    alone = as_bytes(builder, workers=1)
    assert all(as_bytes(builder, workers=workers) == alone for workers in (2, 5, 16))
    with gdal(alone) as dataset:
        assert np.array_equal(bands_last(dataset), data)


@pytest.mark.parametrize("method", ["none", "lzw", "deflate", "jpeg", "jpeg-rgb"])
@pytest.mark.parametrize("shape", [(33, 1), (1, 33), (1, 1)])
def test_a_view_one_pixel_wide_or_high_is_written_like_its_copy(method, shape):
    for bands in (3,) if method == "jpeg-rgb" else (1, 3, 4):
        whole = np.atleast_3d(pixels(bands=bands))
        for layout in (whole, np.asfortranarray(whole), whole[::-1, ::-1], whole[:, :, ::-1]):
            view = layout[: shape[0], : shape[1]]
            file, copy = (
                as_bytes(placed().image(data).identifier(RSID).compress(method))
                for data in (view, view.copy())
            )
            assert file == copy
        with gdal(file) as dataset:
            error = np.abs(np.atleast_3d(bands_last(dataset)).astype(int) - view).max()
        assert error <= (12 if "jpeg" in method else 0)


def test_no_damaged_segment_kills_the_process_or_shows_stray_memory():
    command = [sys.executable, ROOT / "tests/fuzz_codecs.py", "--rounds", "300"]
    env = os.environ | {"MALLOC_PERTURB_": "165"}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(": 300 rounds") == len(fuzz_codecs.TARGETS)
    # Stray memory can show only in a round that gives pixels.
    assert min(map(int, re.findall(r"(\d+) compared", done.stdout))) >= 15, done.stdout


def test_every_codec_that_is_decoded_is_fuzzed():
    seeds = (next(fuzz_codecs.seeds(method))[0] for method in fuzz_codecs.SEEDS)
    fuzzed = {ifd.integer(Tag.COMPRESSION) for ifd in seeds}
    assert fuzzed | {Compression.DEFLATE, Compression.ADOBE_DEFLATE} == {*TO_BYTES, *TO_SAMPLES}


def test_deflate_gives_the_same_bytes_on_every_thread_whatever_a_segment_starts_with():
    """ISA-L alone does not: for a few first samples, its output depends on the thread's stack."""
    noise = np.random.default_rng(0).integers(0, 900, 64, dtype="<u2")

    def compress_with_every_first_sample():
        streams = []
        for first in range(2**15):
            noise[0] = first
            noise[20:36] = noise[:16]
            streams.append(deflate._compress_fast(noise.tobytes()))
        return streams

    with ThreadPoolExecutor(1) as other_thread:
        there = other_thread.submit(compress_with_every_first_sample).result()
    assert compress_with_every_first_sample() == there


def test_the_c_module_uses_no_format_that_depends_on_the_building_python():
    source = (ROOT / "geotiff_profiles/_pixels/_lzw.c").read_text()
    formats = re.findall(r'(?:Py_BuildValue|PyArg_Parse\w*)\([^"]*"([^"]*)"', source)
    assert formats and not any("#" in text for text in formats)
