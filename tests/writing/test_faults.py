"""Whatever goes wrong, the target is the whole old file or a whole new one."""

import errno
import os
import signal
import stat
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sidd_streaming import sidd_xml
from support import RECORD, ROOT, as_bytes, gdal, grey, nato, pixels, placed

import geotiff_profiles as gp

NOISE = np.random.default_rng(0).integers(0, 256, (3000, 3000), "u1")


class Interrupted:
    shape, dtype = NOISE.shape, NOISE.dtype

    def __init__(self, fault):
        self.fault = fault

    def __getitem__(self, key):
        if key[0].start > 1500:
            self.fault()
        return NOISE[key]


@pytest.fixture
def old(tmp_path):
    """A product and its sidecar, which the test must leave alone, with no thread or file more."""
    threads = set(threading.enumerate())
    path = nato(embed=False).write(tmp_path / "a.tif").path
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    yield path
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
    assert set(threading.enumerate()) <= threads


def replacement(data, method="deflate"):
    return placed("nato").image(data).compress(method).metadata(RECORD, embed=False)


@pytest.mark.parametrize(
    ("data", "method", "room"),
    [(NOISE, "none", 2**22), (NOISE, "deflate", 2**22), (NOISE[:9, :9], "none", 2000)],
    ids=["raw", "compressed", "sidecar"],
)
def test_a_full_disk(old, data, method, room):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError) as caught:
            replacement(data, method).write(old, workers=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG


def test_a_source_that_raises(old):
    with pytest.raises(ZeroDivisionError):
        replacement(Interrupted(lambda: 1 / 0)).write(old, workers=2)


def test_ctrl_c(old):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            replacement(Interrupted(lambda: signal.raise_signal(signal.SIGINT))).write(
                old, workers=2
            )
    finally:
        signal.signal(signal.SIGINT, handler)


def test_a_rename_that_fails_after_the_sidecars(old, monkeypatch):
    def replace(source, target, real=os.replace):
        if target.endswith(".tif"):
            raise PermissionError(target)
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(PermissionError):
        replacement(pixels()).write(old)


def test_sigkill(old):
    code = (
        "import os, sys, writing.test_faults as t;"
        "t.replacement(t.Interrupted(lambda: os.kill(os.getpid(), 9))).write(sys.argv[1])"
    )
    paths = os.pathsep.join(str(ROOT / name) for name in ("tests", "examples"))
    result = subprocess.run(
        [sys.executable, "-c", code, old], env=os.environ | {"PYTHONPATH": paths}
    )
    assert result.returncode == (9 if os.name == "nt" else -9)
    (leftover,) = old.parent.glob(".*")
    assert leftover.suffix == ".part" and not any(leftover.read_bytes()[:8])
    leftover.unlink()


def test_two_writers(tmp_path):
    builders = [placed().image(NOISE[n:]).compress("deflate") for n in range(2)]
    barrier, path = threading.Barrier(2), tmp_path / "a.tif"

    def write(builder):
        builder.write(path, progress=lambda done, total: done == total and barrier.wait(30))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, builders))
    assert path.read_bytes() in map(as_bytes, builders) and os.listdir(tmp_path) == ["a.tif"]


def test_permissions(tmp_path):
    path, mask = tmp_path / "a.tif", os.umask(0o027)
    try:
        assert stat.S_IMODE(grey().write(path).path.stat().st_mode) == 0o640
        for mode in (0o600, 0o664):
            path.chmod(mode)
            assert stat.S_IMODE(grey().write(path).path.stat().st_mode) == mode
    finally:
        os.umask(mask)


BIG = np.broadcast_to(np.arange(9000, dtype="u2"), (6000, 9000))  # 108 MB, were it real


@pytest.mark.parametrize(
    "make",
    [
        lambda: gp.sidd.builder(BIG, sidd_xml(*BIG.shape)).encoding(byte_order="big"),
        lambda: placed().image(BIG).mask(BIG).nodata(0).encoding(statistics=True),
        lambda: placed().elevation(BIG, vertical_crs=5773, store_as="int32").compress("deflate"),
    ],
)
def test_memory_does_not_grow_with_the_image(tmp_path, make):
    builder = make()
    tracemalloc.start()
    try:
        builder.write(tmp_path / "a.tif", workers=2).path.unlink()
        assert tracemalloc.get_traced_memory()[1] < 32e6
    finally:
        tracemalloc.stop()


@pytest.mark.large
@pytest.mark.parametrize("layout", ["tiles", "one strip"])
def test_a_file_between_2_and_4_gb(tmp_path, layout):
    data = np.lib.stride_tricks.sliding_window_view(np.arange(80_000).astype("u2"), 40_000)
    builder = gp.sidd.builder(data, sidd_xml(*data.shape))
    builder = placed().image(data) if layout == "tiles" else builder
    written = builder.write(tmp_path / "a.tif")
    assert 2**31 < written.size < 2**32 and gp.validate(written.path, builder.profile, deep=True)
    with gdal(written.path) as dataset:
        assert (dataset.read(1, window=((39_990, 40_001), (0, 40_000))) == data[39_990:]).all()
    written.path.unlink()


@pytest.mark.large
def test_compressed_output_that_passes_4_gb(old):
    noise = np.random.default_rng(0).integers(0, 256, 70_000 * 1024, "u1")
    data = np.lib.stride_tricks.sliding_window_view(noise, 66_000)[::1000][:66_000]
    with pytest.raises(gp.ProfileViolation, match="write_series"):
        replacement(data).write(old)
