"""The command line, and the sample rasters through it."""

import base64
import io
import json
import os
import pty
import re
import subprocess
import sys

import numpy as np
import pytest
import rasterio
from irs.test_irs import header_for
from lxml import etree, html
from PIL import Image
from sidd.test_sidd import geographic, write_nitf
from support import (
    DMF,
    assert_valid,
    embedded,
    gdal,
    grey,
    nato,
    pixels,
    shared,
    source_raster,
    tags,
    valid,
)
from tiff_editor import ASCII, Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import main

RECORD = ("--title", "T", "--abstract", "A", "--originator", "O")
PYTHON = re.compile(r"gp\.|\.\w+\(|\w=")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(status, *arguments):
        found = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert found == status, out + err
        return out + err

    monkeypatch.chdir(tmp_path)
    source_raster("in.tif", pixels(bands=3), nodata=0)
    return run


# What each profile's refusal must say; None where it converts.
HEIGHTS, IMAGERY = "--vertical-crs", "not one band of heights"
SAMPLES = {
    "L7_ETMs.tif": (None, "--crs EPSG:32725", IMAGERY),
    "RGB.byte.tif": (None, None, IMAGERY),
    "cog_cmap.tif": (None, None, IMAGERY),
    "cog_dateline.tif": (None, None, HEIGHTS),
    "fairbanks_tile_0.tif": (None, "'esm'", HEIGHTS),
    "hro_colorado_mask.tif": (None, "--crs EPSG:32613", IMAGERY),
    "inverted_lat.tif": (None, "'esm'", HEIGHTS),
    "n00_e006_3arc_v2.dt1": (None, "'esm'", None),
    "pix4d_alpha_nodata.tif": (None, None, IMAGERY),
    "world.byte.tif": (None, None, HEIGHTS),
}


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize("profile", ["dgiwg108", "nato", "esm"])
def test_samples(run, name, profile):
    source = shared(f"samples/rasters/{name}")
    reason = SAMPLES[name][["dgiwg108", "nato", "esm"].index(profile)]
    said = run(1 if reason else 0, "convert", source, "out.tif", "--profile", profile, *RECORD)
    if reason:
        assert reason in said and not PYTHON.search(said) and not os.path.exists("out.tif")
        return
    run(0, "validate", "out.tif", "--profile", profile, "--deep")
    assert_valid(embedded("out.tif"), DMF)
    with gdal("out.tif") as ours, rasterio.open(source) as theirs:
        order = -1 if theirs.transform.e > 0 else 1
        wanted = theirs.read()[: ours.count, ::order]
        if len(wanted) < ours.count:
            wanted = np.array(list(theirs.colormap(1).values()), "u1").T[:3, wanted[0]]
        assert np.array_equal(ours.read(), wanted)
        assert np.array_equal(ours.dataset_mask(), theirs.dataset_mask()[::order])
        assert sorted(ours.bounds) == pytest.approx(sorted(theirs.bounds), abs=1e-9)


@pytest.mark.parametrize(
    ("name", "flags"),
    [("n00_e006_3arc_v2.dt1", ()), ("fairbanks_tile_0.tif", ("--vertical-crs", "EGM2008"))],
)
def test_samples_as_esm_with_gml(run, tmp_path, name, flags):
    source = shared(f"samples/rasters/{name}")
    run(0, "convert", source, "a.tif", "--profile", "esm", "--gml", "--sidecar", *RECORD, *flags)
    run(0, "validate", "a.tif", "--profile", "esm", "--strict")
    assert_valid(etree.parse("a.gml"), "ogc/gmlcov/1.0/gmlcovAll.xsd")
    assert_valid(etree.parse("a.xml"), DMF)
    north, east = map(float, etree.parse("a.gml").findtext(".//{*}pos").split())
    with rasterio.open(source) as dataset:
        assert dataset.xy(0, 0) == pytest.approx((east, north), abs=1e-10)


def test_jpeg_turns_nodata_into_a_mask(run):
    flags = ("--profile", "nato", "--compress", "jpeg", "--quality", 90, "--tiles", *RECORD)
    assert "TM, IT, CO" in run(
        0, "convert", "in.tif", "a.tif", *flags, "--classification", "secret"
    )
    assert tags("a.tif")[270] == "SECRET\nT" and 42113 not in tags("a.tif")
    assert "leave out --nodata" in run(1, "convert", "in.tif", "b.tif", *flags, "--nodata", 0)


def test_nothing_is_overwritten_unasked(run, tmp_path):
    convert = ("convert", "in.tif", "--profile", "dgiwg108")
    assert "Would write" in run(0, *convert, "a.tif", "--dry-run") and os.listdir() == ["in.tif"]
    (tmp_path / "a.xml").write_text("mine")
    assert "--overwrite" in run(2, *convert, "a.tif", "--sidecar", *RECORD)
    run(0, *convert, "a.tif", "--sidecar", *RECORD, "--overwrite")
    os.symlink("in.tif", "link.tif")
    for target in ("in.tif", "link.tif"):
        assert "never overwritten" in run(2, *convert, target, "--overwrite")
    assert "never" in run(2, "convert", "a.tif", "a.tiff", *convert[2:], "--sidecar", "--overwrite")
    os.rename("in.tif", "in.img")
    for _ in range(2):  # the first run's in.xml is not the source's
        run(0, "convert", "in.img", "in.tif", *convert[2:], "--sidecar", *RECORD, "--overwrite")
    assert "--overwrite" in run(2, "validate", "a.tif", "--html", "in.tif")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (("--title", "T"), "--abstract and --originator"),
        (("--quality", "5"), "needs --compress"),
        (("--compress", "lzw", "--quality", "5"), "--quality 5"),
        (("--tiles", "big"), "ROWSxCOLS"),
        (("--crs", "nowhere"), "not known"),
        (("--metadata", "absent.xml"), "cannot be read"),
        (("--gml",), "'esm'"),
        (("--rgb",), "no use"),
        (("--sidecar",), "no record"),
        (("--classification", "hush"), "--banner"),
        (("--profile", "sidd"), "SIDD NITF"),
        (("--profile", "irs"), "Fast Format"),
    ],
)
def test_bad_usage(run, flags, said):
    assert said in run(2, "convert", "in.tif", "a.tif", "--profile", "dgiwg108", *flags)


def test_sidd_nitf(run, tmp_path):
    write_nitf(tmp_path / "a.ntf", [(geographic(2, "MONO8I"), pixels(), None)])
    run(0, "convert", "a.ntf", "a.tif", "--profile", "sidd")
    assert "a.tif: meets sidd" in run(0, "validate", "a.tif")
    run(0, "inspect", "a.tif", "--extract-xml", "xml")
    assert etree.parse("xml/a.2.xml").getroot().tag.endswith("SICD")


@pytest.mark.parametrize("names", ["BAND2.DAT band3.dat BAND4.DAT", "s.0fm s.0fn s.0fo"])
def test_fast_format(run, tmp_path, names):
    (tmp_path / "s.0fl").write_bytes(header_for().to_bytes())
    assert "--band 2=FILE" in run(2, "convert", "s.0fl", "out", "--profile", "irs")
    for seed, name in enumerate(names.split()):
        pixels(seed=seed).tofile(name)
    run(0, "convert", "s.0fl", "out", "--profile", "irs")
    run(0, "validate", "out", "--profile", "irs", "--strict")
    with gdal("out/BAND3.tif") as dataset:
        assert (dataset.read(1) == pixels(seed=1)).all()


def test_validate(run):
    nato().write("a.tif")
    assert "meets dgiwg108, nato" in run(0, "validate", "a.tif")
    assert "meets no profile" in run(1, "validate", ".")
    first, second = json.loads(run(1, "validate", "a.tif", "in.tif", "--profile", "NATO", "--json"))
    assert (first["ok"], second["ok"], second["findings"][0]["rule"]) == (
        True,
        False,
        "nato.metadata",
    )
    assert "absent.tif" in run(2, "validate", "a.tif", "absent.tif")
    with pytest.warns(gp.ProfileWarning):
        grey().compress("jpeg").nodata(0).write("b.tif")
    run(0, "validate", "b.tif", "--profile", "dgiwg108")
    run(1, "validate", "b.tif", "--profile", "dgiwg108", "--strict")


def test_inspect_and_profiles(run):
    nato().mask(valid()).write("a.tif")
    said = run(0, "inspect", "a.tif")
    assert "IFD 2: mask" in said and re.search(r"ProjectedCSTypeGeoKey +SHORT\[1\] +32631", said)
    assert run(0, "inspect", "a.tif", "--xml").encode() == tags("a.tif")[50909]
    assert "ISRO IRS" in run(0, "profiles") and "nato.binding" in run(0, "profiles", "nato")
    assert "not a TIFF" in run(2, "inspect", __file__)


def test_text_from_a_file_stays_text(run, tmp_path):
    hostile = "SECRET <script>alert(1)</script>\x1b[2J\x9b\u202e"
    editor = Editor(nato().write("a.tif").path.read_bytes()).set(270, ASCII, hostile)
    editor.set(50908, ASCII, hostile).replace_text(50909, "Sheet 12", hostile)
    name = "b\u202e.tif" if os.name == "nt" else "b\x1b.tif"  # Windows allows no escape in a name
    (tmp_path / name).write_bytes(editor.bytes())
    said = run(1, "validate", ".", "--profile", "nato", "--html", "r.html")
    said += run(0, "inspect", name) + run(0, "inspect", name, "--xml")
    assert said.replace("\n", "").isprintable()
    page = html.parse("r.html")
    assert not page.xpath("//script") and "<script>" in page.findtext(".//header")


def test_html_report(run):
    mask = np.arange(53) > np.arange(37)[:, None]
    nato().mask(mask).tiles(16).compress("jpeg").security("restricted").write("a.tif")
    for _ in range(2):  # its own earlier page may be replaced
        run(0, "validate", "a.tif", "--profile", "nato", "--html", "r.html")
    page = html.parse("r.html")
    assert page.find("body")[0].text == "RESTRICTED"
    (source,) = page.xpath("//@src | //@href")
    picture = np.asarray(Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2]))))
    assert ((picture[:, :, 3] > 0) == mask).all()
    assert abs(picture[:, :, :3].astype(int) - pixels(bands=3))[mask].mean() < 3
    rows = {row[0].text: row[3].text for row in page.iter("tr") if len(row) == 5}
    assert rows["Compression: 7 JPEG"] == rows["NewSubfileType: 4 mask"] == "conforms"
    assert rows["Compression: 5 LZW"] == "not used"
    run(1, "validate", "in.tif", "--profile", "nato", "--html", "r.html")
    rows = {row[0].text: row[3].text for row in html.parse("r.html").iter("tr") if len(row) == 5}
    assert rows["XResolution"] == rows["TIFF_RSID"] == "fails"


def test_the_base_install_validates_and_says_what_else_to_install(run):
    nato().write("a.tif")
    absent = "rasterio", "tqdm", "sarkit", "dask", "distributed", "affine", "PIL", "tifffile"
    code = (
        f"import runpy, sys; sys.modules.update(dict.fromkeys({absent}));"
        "runpy.run_module('geotiff_profiles', run_name='__main__')"
    )
    command = [sys.executable, "-c", code]
    subprocess.run([*command, "validate", "a.tif", "--deep", "--html", "r.html"], check=True)
    result = subprocess.run(
        [*command, "convert", "a.tif", "b.tif", "--profile", "nato"], capture_output=True, text=True
    )
    assert result.returncode == 2 and "[convert]" in result.stderr


def test_a_progress_bar_on_a_terminal(run):
    controller, terminal = pty.openpty()
    command = [sys.executable, "-m", "geotiff_profiles", "convert", "in.tif", "a.tif"]
    environment = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    subprocess.run(
        [*command, "--profile", "dgiwg108"], stderr=terminal, env=environment, check=True
    )
    os.close(terminal)
    assert b"rows" in os.read(controller, 4096)
    os.close(controller)
