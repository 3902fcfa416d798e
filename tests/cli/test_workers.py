"""A folder gives the same output and the same files for any number of workers."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile

import geotiff_profiles as gp


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("validate in --deep", "RSID"),
        ("repair in out --compress lzw", "Repaired 3 of 6 files"),
        ("convert in out", "Converted 5 of 6 rasters"),
    ],
)
def test_workers_change_nothing(tmp_path, command, expected):
    (tmp_path / "in").mkdir()
    builder = gp.GeoTiffBuilder(gp.DGIWG108).georeference(
        32631, upper_left=(5e5, 54e5), pixel_size=1
    )
    for number in (0, 2, 3, 4, 5):
        rsid = f"00000000-0000-4000-8000-00000000000{min(number, 3)}"
        image = builder.image(np.full((9, 9), number + 1, "u1")).identifier(rsid)
        image.write(tmp_path / f"in/{number}.tif")
    (tmp_path / "in/1.tif").write_bytes(b"II*\0 damaged")
    runs = []
    for workers in ("1", "2"):
        line = [sys.executable, "-m", "geotiff_profiles", *command.split(), "--workers", workers]
        line += ["--profile", "dgiwg108"]
        run = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=100)
        values = {file.name: tifffile.imread(file).max() for file in tmp_path.glob("out/*")}
        runs.append((run.returncode, run.stdout, run.stderr, values))
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
    assert runs[0] == runs[1]
    assert expected in runs[1][1]
    assert all(value == int(name[0]) + 1 for name, value in runs[1][3].items())
