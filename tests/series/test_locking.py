"""One run at a time writes into a folder, and a killed run leaves it free."""

import os
import subprocess
import sys

import pytest
import tifffile
from support import grey, pixels, placed

import geotiff_profiles as gp

OTHER = placed().image(pixels(seed=1))
WAITS_MIDWAY = """
import sys, numpy, geotiff_profiles as gp
builder = gp.GeoTiffBuilder("dgiwg108").georeference(32631, upper_left=(5e5, 54e5), pixel_size=1)
wait = lambda *_: (print("writing", flush=True), sys.stdin.read())
gp.write_series(builder.image(numpy.ones((37, 53), "u1")), sys.argv[1], size=99, progress=wait)
"""


def only_sheet(folder):
    (path,) = folder.glob("*.tif")
    return tifffile.imread(path)


def test_a_second_run_in_the_same_process_is_refused(tmp_path):
    def second_run(*_):
        for _ in range(2):  # a refused run leaves the lock alone
            with pytest.raises(gp.InputError, match="Another run is writing into"):
                gp.write_series(OTHER, tmp_path, size=99, overwrite=True)

    gp.write_series(grey(), tmp_path, size=99, progress=second_run)
    assert (only_sheet(tmp_path) == pixels()).all() and not list(tmp_path.glob(".*"))


def test_the_lock_ends_with_a_killed_run(tmp_path):
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", WAITS_MIDWAY, tmp_path], **pipes) as run:
        assert run.stdout.readline().strip() == b"writing"
        with pytest.raises(gp.InputError, match="Another run is writing into"):
            gp.write_series(OTHER, tmp_path, size=99, overwrite=True)
        run.kill()
    gp.write_series(OTHER, tmp_path, size=99, overwrite=True)
    assert (only_sheet(tmp_path) == pixels(seed=1)).all() and not list(tmp_path.glob(".*"))


def test_a_run_that_came_and_went_during_planning_is_not_overwritten(tmp_path, monkeypatch):
    def other_run_first(*_):
        monkeypatch.undo()
        gp.write_series(OTHER, tmp_path, size=99)

    monkeypatch.setattr("geotiff_profiles._series.run.emit_warnings", other_run_first)
    with pytest.raises(gp.InputError, match="while this one was planned"):
        gp.write_series(grey(), tmp_path, size=99)
    assert (only_sheet(tmp_path) == pixels(seed=1)).all()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no flock")
def test_a_file_system_without_locks_is_still_written(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(37, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    gp.write_series(grey(), tmp_path, size=99)
    assert (only_sheet(tmp_path) == pixels()).all() and not list(tmp_path.glob(".*"))
