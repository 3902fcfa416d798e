"""Sources, targets and workers: however the pixels travel, the bytes are the same."""

import collections
import gzip
import io
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numpy as np
import pytest
import xarray
import zarr
from support import RSID, as_bytes, bands_last, gdal, grey, nato, pixels, placed, valid

import geotiff_profiles as gp

SHAPE = (700, 900)
DATA, MASK = pixels("uint16", 3, SHAPE), valid(SHAPE)
LAYOUTS = {
    "raw strips": placed(),
    "one strip": placed().strips(700).encoding(byte_order="big"),
    "planar": placed().encoding(planar=True, statistics=True),
    "raw tiles": placed().tiles(256),
    "deflate strips": placed().strips(50).compress("deflate"),
    "lzw planar tiles": placed().tiles(128).compress("lzw").encoding(planar=True),
}
layouts = pytest.mark.parametrize("template", LAYOUTS.values(), ids=LAYOUTS)


class WriteOnly:
    def __init__(self):
        self.data = b""

    def write(self, data):
        self.data += data


class Trickle(io.RawIOBase):
    """Takes part of each write, as a pipe may."""

    def __init__(self):
        self.data = bytearray()

    def write(self, data):
        self.data += data[:50_000]
        return len(data[:50_000])


@layouts
@pytest.mark.parametrize("masked", [False, True])
def test_workers_and_targets(tmp_path, template, masked):
    builder = template.image(DATA).mask(MASK) if masked else template.image(DATA)
    expected = as_bytes(builder, workers=1)
    with gdal(expected) as dataset:
        assert (bands_last(dataset) == DATA).all()
    assert (
        builder.write(str(tmp_path / "a.tif"), workers=5, sync=True).path.read_bytes() == expected
    )
    for stream in (WriteOnly(), Trickle()):
        assert builder.write(stream, workers=2).size == len(expected)
        assert stream.data == expected


@layouts
@pytest.mark.parametrize("height", [1, 97, 700])
def test_streamed_blocks_give_the_file_of_one_array(template, height):
    stream, buffer = io.BytesIO(), np.empty_like(DATA[:height])
    builder = template.image(gp.Streamed(DATA.shape, "uint16")).mask(gp.Streamed(SHAPE, bool))
    with builder.open(stream, workers=3) as writer:
        for top in range(0, 700, height):
            block = buffer[: min(height, 700 - top)]
            block[:] = DATA[top : top + height]
            writer.write_rows(block, valid=MASK[top : top + height])
            buffer[:] = 0  # the producer reuses its buffer
    assert stream.getvalue() == as_bytes(template.image(DATA).mask(MASK))
    assert writer.written.size == len(stream.getvalue())


def test_streamed_bands_first_with_a_whole_mask():
    template, stream = LAYOUTS["raw tiles"].mask(MASK), io.BytesIO()
    writer = template.image(gp.Streamed((3, *SHAPE), ">u2"), bands="first").open(stream)
    for block in np.array_split(DATA, 150):
        writer.write_rows(block.transpose(2, 0, 1))
    writer.close()
    assert stream.getvalue() == as_bytes(template.image(DATA))


def test_streams_that_only_claim_to_seek(tmp_path):
    builder = grey().compress("lzw")
    with gzip.open(tmp_path / "a.gz", "wb") as file:
        builder.write(file)
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()) == as_bytes(builder)
    for mode in ("wb", "ab"):
        with open(tmp_path / mode, mode) as file:
            file.write(b"head")
            builder.write(file, sync=True)
            file.write(b"tail")
        assert (tmp_path / mode).read_bytes() == b"head" + as_bytes(builder) + b"tail"


def test_a_named_pipe_is_written_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        read = pool.submit(pipe.read_bytes)
        grey().compress("lzw").write(pipe)
    assert read.result() == as_bytes(grey().compress("lzw")) and pipe.is_fifo()


def memmap(folder):
    np.save(folder / "a.npy", DATA)
    return np.load(folder / "a.npy", mmap_mode="r")


SOURCES = {
    "big-endian": lambda _: DATA.astype(">u2"),
    "fortran": lambda _: np.asfortranarray(DATA),
    "negative strides": lambda _: DATA[::-1, ::-1].copy()[::-1, ::-1],
    "memmap": memmap,
    "dask": lambda _: da.from_array(DATA, chunks=((100, 333, 267), 400, 2)),
    "zarr": lambda _: zarr.array(DATA, chunks=(90, 200, 3)),
    "xarray": lambda _: xarray.DataArray(DATA).chunk(300),
}


@pytest.mark.parametrize("layout", ["raw strips", "raw tiles", "deflate strips"])
@pytest.mark.parametrize("kind", SOURCES)
def test_any_sliceable_array(tmp_path, kind, layout):
    template = LAYOUTS[layout]
    assert as_bytes(template.image(SOURCES[kind](tmp_path))) == as_bytes(template.image(DATA))


@layouts
def test_each_chunk_is_computed_once_and_none_by_check(template):
    calls = collections.Counter()

    def count(block, block_id=None):
        calls[block_id] += 1
        return block

    lazy = da.from_array(DATA, chunks=(300, 300, 3)).map_blocks(count, meta=DATA[:0, :0, :0])
    assert template.image(lazy).check().ok and not calls
    as_bytes(template.image(lazy))
    assert list(calls.values()) == [1] * 9


def test_progress_rises_to_the_total():
    calls = []
    as_bytes(placed().tiles(256).image(DATA), progress=lambda *call: calls.append(call))
    assert calls == [(256, 700), (512, 700), (700, 700)]


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        ([DATA[:699]], "Only 699 of 700"),
        ([DATA[:699], DATA[:2]], "701 rows"),
        ([DATA, DATA[:1]], "no more rows"),
        ([DATA.astype("u1")], "declared type"),
        ([DATA[:, 1:]], "899 columns"),
    ],
)
def test_wrong_rows_leave_the_old_file(tmp_path, blocks, words):
    (path := tmp_path / "a.tif").write_bytes(b"old")
    builder = LAYOUTS["deflate strips"].image(gp.Streamed(DATA.shape, "u2"))
    with pytest.raises(gp.InputError, match=words), builder.open(path) as writer:
        for block in blocks:
            writer.write_rows(block)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]
    with pytest.raises(gp.InputError):
        writer.close()


def test_an_abandoned_writer_leaves_nothing(tmp_path):
    threads = threading.active_count()
    writer = (
        LAYOUTS["raw tiles"].image(gp.Streamed(DATA.shape, "u2")).open(tmp_path / "a", workers=2)
    )
    writer.write_rows(DATA[:300])
    del writer
    assert list(tmp_path.iterdir()) == [] and threading.active_count() == threads


def test_a_builder_is_a_template_for_threads_and_processes():
    template = nato().identifier(RSID).security("restricted").compress("lzw")
    expected = as_bytes(template)
    template.tiles(16).nodata(0).describe(artist="other")
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(as_bytes, [template, pickle.loads(pickle.dumps(template))] * 4)) == {
            expected
        }
