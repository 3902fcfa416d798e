"""Files that a viewer holds, that a killed write left, or that another writer is still writing."""

import os
import signal
import subprocess
import sys
import threading

import pytest
import tifffile
from sidd.test_containers import rewrite, stored_as
from sidd.test_sidd import geographic, write_nitf
from support import grey, nato, pixels, source_raster, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles._writing import transaction


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def as_on_windows(monkeypatch):
    """An open file can be neither renamed, replaced nor removed, under any of its names."""
    monkeypatch.setattr(transaction, "_PAUSES", (0.01,) * 3)
    if os.name == "nt":
        return
    psutil = pytest.importorskip("psutil")

    def guard(call):
        def guarded(*names, **options):
            for name in filter(os.path.exists, names):
                open_files = psutil.Process().open_files()
                if any(os.path.samestat(os.stat(name), os.fstat(one.fd)) for one in open_files):
                    raise PermissionError(13, "Access is denied")
            call(*names, **options)

        return guarded

    monkeypatch.setattr(os, "replace", guard(os.replace))
    monkeypatch.setattr(os, "unlink", guard(os.unlink))


@pytest.mark.parametrize("links", [True, False], ids=["hard links", "no hard links"])
@pytest.mark.parametrize("held", ["a.tif", "a.xml", "a.TFW"])
def test_a_held_file_is_named_and_nothing_changes(
    tmp_path, monkeypatch, as_on_windows, held, links
):
    def no_link(*_):
        raise OSError("not supported")

    if not links:
        monkeypatch.setattr(os, "link", no_link)
    nato(embed=False).security("secret").write(tmp_path / "a.tif")
    (tmp_path / "a.TFW").write_text("1\n0\n0\n-1\n5\n5\n")
    before = contents(tmp_path)
    with (tmp_path / held).open("rb"), pytest.raises(PermissionError, match=f"{held} .* close it"):
        nato(embed=False).write(tmp_path / "a.tif")
    assert contents(tmp_path) == before


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch, as_on_windows):
    monkeypatch.setattr(transaction, "_PAUSES", (0.05,) * 100)
    viewer = nato().write(tmp_path / "a.tif").path.open("rb")
    timer = threading.Timer(0.2, viewer.close)
    grey().write(tmp_path / "a.tif", progress=lambda *_: timer.start())
    timer.join()
    assert (tifffile.imread(tmp_path / "a.tif") == pixels()).all()


@pytest.mark.parametrize("route", [gp.from_raster, gp.repair])
def test_a_source_is_closed_before_it_is_replaced(tmp_path, as_on_windows, route):
    path = source_raster(tmp_path / "a.tif", pixels())
    with tolerating_warnings():
        route(path, "dgiwg108").compress("lzw").write(path)
    with tifffile.TiffFile(path) as file:
        assert file.pages[0].compression == 5 and (file.asarray() == pixels()).all()


def test_a_nitf_that_gdal_decodes_is_closed_before_it_is_replaced(tmp_path, as_on_windows):
    path = write_nitf(tmp_path / "a.ntf", [(geographic(3, "MONO16I"), pixels("u2"), None)])
    with tolerating_warnings():
        gp.sidd.from_nitf(rewrite(path, stored_as("C8"))).write(path)
    assert (tifffile.imread(path) == pixels("u2")).all()


def test_ctrl_c_just_after_the_last_rename_keeps_the_new_sidecar(tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        real(source, target)
        if target.endswith(".tif"):
            raise KeyboardInterrupt

    path = nato(embed=False).security("unclassified").write(tmp_path / "a.tif").path
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        nato(embed=False).security("secret").write(path)
    after = contents(tmp_path)
    assert after.keys() == {"a.tif", "a.xml"} and b"secret" in after["a.xml"]
    assert gp.validate(path, "nato").ok


@pytest.mark.skipif(os.name != "nt", reason="only Windows keeps a read-only file")
def test_a_read_only_target(tmp_path):
    grey().write(tmp_path / "a.tif").path.chmod(0o444)
    with pytest.raises(PermissionError, match="is read-only"):
        grey().write(tmp_path / "a.tif")
    assert os.listdir(tmp_path) == ["a.tif"]


def test_a_write_clears_only_what_its_own_target_abandoned(tmp_path):
    others = {".b.tif.0123456789ab.part", ".a.tif.part"}
    for name in (".a.tif.0123456789ab.part", ".a.tif.0123456789ab.old", *others):
        (tmp_path / name).write_bytes(b"left")
    with grey().image(gp.Streamed((37, 53), "uint8")).open(tmp_path / "a.tif") as running:
        nato().write(tmp_path / "a.tif")
        running.write_rows(pixels())
    assert set(os.listdir(tmp_path)) == {"a.tif", *others}
    assert (tifffile.imread(tmp_path / "a.tif") == pixels()).all()


STOPPED_MIDWAY = """
import signal, sys
from geotiff_profiles._cli import main
from geotiff_profiles._writing.output import SegmentPlacer

SegmentPlacer.finish = lambda *_: signal.raise_signal(signal.SIGTERM)
status = main(sys.argv[1:])
assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
sys.exit(status)
"""


def test_sigterm_cleans_up(tmp_path):
    source_raster(tmp_path / "in.tif", pixels())
    flags = ["convert", "in.tif", "out.tif", "--profile", "dgiwg108"]
    command = [sys.executable, "-c", STOPPED_MIDWAY, *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 128 + signal.SIGTERM and "Terminated" in done.stderr
    assert os.listdir(tmp_path) == ["in.tif"]
