"""The commands of a receiver: inspect, validate's advice, and repair."""

import os
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from products import good
from reading.oracle import beside
from support import RSID, as_bytes, grey, nato, pixels, source_raster, tags, valid
from tiff_editor import ASCII, Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")
RECORD = ["--title", "Sheet", "--abstract", "Orthoimage", "--originator", "Survey unit"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(status, *arguments):
        result = main(list(arguments))
        said = "".join(capsys.readouterr())
        assert result == status, said
        return said

    return command


def contents(folder="."):
    return {p.as_posix(): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


@pytest.mark.parametrize("order", "<>")
def test_a_bigtiff_is_inspected_but_does_not_conform(run, order):
    tifffile.imwrite("big.tif", pixels(), bigtiff=True, byteorder=order, description="NATO SECRET")
    said = run(0, "inspect", "big.tif")
    assert "BigTIFF" in said and "37 rows × 53" in said and "Marking: NATO SECRET" in said
    report = gp.validate("big.tif", "dgiwg108", deep=True)
    assert "tiff.header" in {error.rule for error in report.errors}
    assert "damaged" not in str(report)


def odd_offsets():
    data = bytearray(good("dgiwg108 record"))
    count = int.from_bytes(data[8:10], "little")
    data += bytes(1 - len(data) % 2)
    data[4:8] = len(data).to_bytes(4, "little")
    return bytes(data + data[8 : 14 + 12 * count])


def unordered_keys():
    editor = Editor(good("dgiwg108 record"))
    keys = editor.get(34735)
    keys[4:12] = keys[8:12] + keys[4:8]
    return editor.bytes()


def sparse():
    path = source_raster("s.tif", np.zeros((40, 40), "u1"), sparse_ok=True, compress="lzw")
    return Path(path).read_bytes()


@pytest.mark.parametrize("make", [odd_offsets, unordered_keys, sparse])
def test_what_can_be_read_is_a_departure_and_is_repaired(run, make):
    Path("a.tif").write_bytes(make())
    said = run(0, "inspect", "a.tif")
    assert "Departure" in said and "Damaged" not in said
    assert "would make this file conform" in run(1, "validate", "a.tif", "--profile", "dgiwg108")
    before = tifffile.imread("a.tif")
    run(0, "repair", "a.tif", "--profile", "dgiwg108")
    run(0, "validate", "a.tif", "--profile", "dgiwg108", "--deep")
    assert np.array_equal(tifffile.imread("a.tif"), before)


def test_what_cannot_be_read_is_damaged(run):
    Path("a.tif").write_bytes(good("dgiwg108 jpeg")[:-9])
    assert "Damaged" in run(1, "inspect", "a.tif")
    assert "would make this file conform" not in run(
        1, "validate", "a.tif", "--profile", "dgiwg108"
    )
    assert "sound copy" in run(2, "repair", "a.tif", "--profile", "dgiwg108")


def test_inspect_shows_the_whole_marking(run):
    banner = "SECRET//NOFORN\nHANDLE VIA COMINT CHANNELS ONLY"
    grey().security("secret", banner=banner).write("a.tif")
    assert "Marking: SECRET//NOFORN\n         HANDLE VIA COMINT" in run(0, "inspect", "a.tif")


def test_validate_advises_repair_only_when_it_would_mend(run):
    source_raster("a.tif", pixels(bands=3), compress="zstd")
    assert "repair command would make this file conform." in run(1, "validate", "a.tif")
    assert "given a metadata record" in run(1, "validate", "a.tif", "--profile", "nato")
    assert "would make this file conform" not in run(1, "validate", "a.tif", "--profile", "esm")
    source_raster("a.tif", pixels(), crs="+proj=tmerc +lon_0=4 +x_0=500000 +datum=WGS84")
    assert "would make this file conform" not in run(
        1, "validate", "a.tif", "--profile", "dgiwg108"
    )
    editor = Editor(good("dgiwg108 jpeg")).drop(282)
    last = editor.get(324)[-1] + editor.get(325)[-1]
    editor.data[last - 2 : last] = b"ab"
    Path("a.tif").write_bytes(editor.bytes())
    assert "would make this file conform" not in run(
        1, "validate", "a.tif", "--profile", "dgiwg108", "--deep"
    )


@pytest.mark.parametrize("profile", ["dgiwg108", "nato", "esm", "sidd", "irs"])
@pytest.mark.parametrize("command", [["validate"], ["repair", "--dry-run"]], ids=str)
def test_only_the_commands_own_flags_are_suggested(run, capsys, command, profile):
    os.mkdir("in")
    source_raster("in/a.tif", pixels("float64"), crs="EPSG:2263", compress="packbits", nodata=1)
    source_raster("in/b.tif", pixels(bands=3), compress="jpeg", nodata=0, mask=valid(), tiled=True)
    Path("in/c.tif").write_bytes(Editor(good("nato")).set(50908, ASCII, "x").bytes())
    own = set(re.findall(r"--[a-z-]+", run(0, command[0], "--help")))
    assert main([*command, "in", "--profile", profile]) in (1, 2)
    said = "".join(capsys.readouterr())
    assert set(re.findall(r"--[a-z-]+", said)) <= own and "gp." not in said


def test_repair_a_file(run):
    source_raster("a.tif", pixels(bands=3), compress="jpeg", mask=valid())
    before = contents()
    assert "nato.metadata" in run(1, "repair", "a.tif", "--profile", "nato")
    said = run(0, "repair", "a.tif", "--profile", "nato", "--dry-run", *RECORD)
    assert "Would repair" in said and "byte for byte" in said and "XResolution" in said
    assert "leave DST out" in run(2, "repair", "a.tif", "a.tif", "--profile", "dgiwg108")
    assert contents() == before
    marked = [*RECORD, "--classification", "restricted", "--classification-system", "NATO"]
    run(0, "repair", "a.tif", "b.tif", "--profile", "nato", *marked)
    assert "--overwrite" in run(2, "repair", "a.tif", "b.tif", "--profile", "nato", *marked)
    run(0, "validate", "b.tif", "--profile", "nato", "--deep", "--strict")
    assert tags("b.tif")[270] == "NATO RESTRICTED\nSheet"
    said = run(0, "repair", "a.tif", "c.tif", "--profile", "dgiwg108", "--compress", "jpeg")
    assert "input.lossy-again" in said


def test_repair_a_folder(run):
    os.makedirs("in/north")
    nato().identifier(RSID).write("in/good.tif")
    Path("in/north/a.tif").write_bytes(Editor(as_bytes(nato())).drop(282).bytes())
    twin = Editor(Path("in/good.tif").read_bytes()).drop(282)
    Path("in/twin.tif").write_bytes(twin.bytes())
    Path("in/junk.tif").write_bytes(b"junk")
    before = contents("in")
    said = run(2, "repair", "in", "in/out", "--profile", "nato")
    assert "Repaired 2 of 4 files" in said and "--new-rsid" in said
    assert sorted(contents("in/out")) == ["in/out/good.tif", "in/out/north/a.tif"]
    assert "2 of 4 files" in run(2, "repair", "in", "in/out", "--profile", "nato", "--overwrite")
    os.rename("in/out", "out")
    assert contents("in") == before
    os.remove("in/junk.tif")
    run(0, "repair", "in/twin.tif", "--profile", "nato", "--new-rsid")
    assert "1 of 3 files: 2 left alone" in run(0, "repair", "in", "--profile", "nato")
    assert Path("in/good.tif").read_bytes() == before["in/good.tif"]
    run(0, "validate", "in", "--profile", "nato")


def test_a_series_is_not_changed_under_its_manifest(run):
    gp.write_series(grey(), "sheets", size=32)
    before = contents()
    assert "manifest" in run(1, "repair", "sheets", "--profile", "nato", *RECORD)
    assert "manifest" in run(
        1, "repair", min(Path("sheets").glob("*.tif")).as_posix(), "--profile", "nato", *RECORD
    )
    assert contents() == before


def test_what_gdal_would_lay_over_a_conformant_file_is_told_and_taken_in(run):
    path = grey().write("a.tif").path
    statistics = "<Metadata><MDI key='STATISTICS_MEAN'>3</MDI></Metadata>"
    beside(path, f"<SRS>EPSG:32631</SRS><PAMRasterBand band='1'>{statistics}</PAMRasterBand>")
    run(0, "validate", "a.tif", "--profile", "dgiwg108", "--strict")
    beside(path, "<GeoTransform>6e5, 0.5, 0, 54e5, 0, -0.5</GeoTransform>")
    assert "another position" in run(1, "validate", "a.tif", "--profile", "dgiwg108", "--strict")
    assert "prevailed over the tags" in run(0, "repair", "a.tif", "--profile", "dgiwg108")
    assert tags("a.tif")[33922][3] == 6e5 and os.listdir() == ["a.tif"]
