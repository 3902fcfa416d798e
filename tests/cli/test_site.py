"""At a user's site: their own profile and options, their habits, and the shells of Windows."""

import json
import multiprocessing
import os
import pickle
import shlex
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from affine import Affine
from rasterio.enums import Compression, Interleaving, Resampling
from sidd.test_sidd import geographic, write_nitf
from support import as_bytes, pixels, source_raster, tags

import geotiff_profiles as gp
from geotiff_profiles._cli import parser
from geotiff_profiles._cli.help import COMMAND_HELP
from geotiff_profiles._cli.site_profiles import load_profile

from .test_cli import RECORD, run  # noqa: F401

PLAIN = ("--profile", "dgiwg108")
PLACE = Affine(10, 0, 5e5, 0, -10, 54e5)
SITE = """
import geotiff_profiles as gp

@gp.rule("site.tiled", clause="Sheets 4.1")
def tiled(image):
    if not image.tiled:
        yield gp.Problem("The image is in strips", "use tiles")

SHEETS = gp.DGIWG108.derive("Sheets", add=[tiled])
RADAR = gp.SIDD.derive("Radar", add=[tiled])
"""


@pytest.fixture
def command(run):  # noqa: F811
    Path("site.py").write_text(SITE)
    source_raster("a.tif", np.full((20, 40), 7, "u1"), transform=PLACE)
    return run


def read_with(path, attribute):
    with rasterio.open(path) as dataset:
        return getattr(dataset, attribute)


@pytest.mark.parametrize("own", ["site.py:SHEETS", "site_module:SHEETS"])
def test_a_site_profile_in_each_command(command, monkeypatch, own):
    Path("site_module.py").write_text(SITE)
    monkeypatch.syspath_prepend(".")
    assert "site.tiled" in command(1, "convert", "a.tif", "b.tif", "--profile", own)
    assert "Sheets" in command(0, "convert", "a.tif", "b.tif", "--profile", own, "--tiles", "16")
    assert "Sheets" in command(0, "validate", "b.tif", "--profile", own)
    assert "site.tiled" in command(1, "repair", "a.tif", "c.tif", "--profile", own)
    assert "site.tiled" in command(0, "profiles", own)


def test_a_site_profile_judges_a_product_with_its_own_reader(command):
    write_nitf(Path("radar.ntf"), [(geographic(2, "MONO8I"), pixels(), None)])
    assert "site.tiled" in command(1, "convert", "radar.ntf", "b.tif", "--profile", "site.py:RADAR")


def test_a_site_rule_that_crashes_is_no_verdict(command):
    Path("crash.py").write_text(SITE.replace("image.tiled", "image.no_such_fact"))
    said = command(2, "validate", "a.tif", "--profile", "crash.py:SHEETS")
    assert "Traceback" in said and "no_such_fact" in said


def test_a_profile_that_does_not_load(command):
    assert "choose from SHEETS" in command(2, "profiles", "site.py:SHEET")
    assert "FILE.py:NAME" in command(2, "profiles", "site.py")
    assert "cannot be read" in command(2, "profiles", "absent.py:A")
    assert "PYTHONPATH" in command(2, "profiles", "no_such_module:A")
    Path("bad.py").write_text("\n1 / 0")
    assert "line 2 (ZeroDivisionError" in command(2, "profiles", "bad.py:A")


def test_a_profile_from_a_file_reaches_a_worker_that_lacks_the_file(command):
    profile = load_profile("site.py:SHEETS")
    os.remove("site.py")
    assert pickle.loads(pickle.dumps(profile)) is profile
    builder = gp.from_raster("a.tif", profile).tiles(16)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        gp.write_series(builder, "sheets", size=20, executor=pool)
    assert [read_with(path, "shape") for path in Path("sheets").glob("*.tif")] == [(20, 20)] * 2


def test_the_command_line_overrides_the_options_file(command):
    text = "profile = 'DGIWG-108'\n[convert]\ncompress = 'LZW'\ntiles = 16\npixel_size = [20, 5]\n"
    Path("o.toml").write_text(text + "[validate]\nquiet = true", "utf-16")
    command(0, "convert", "a.tif", "b.tif", "--options", "o.toml")
    command(0, "convert", "a.tif", "c.tif", "--options=o.toml", "--compress=none", "--strips=2")
    assert read_with("b.tif", "compression") == Compression.lzw
    assert read_with("b.tif", "block_shapes") == [(16, 16)]
    assert read_with("c.tif", "compression") is None
    assert read_with("c.tif", "block_shapes") == [(2, 20)]
    assert read_with("c.tif", "res") == (20, 5)
    assert command(0, "validate", "b.tif", "--options", "o.toml") == ""
    assert "Left b.tif" in command(0, "repair", "b.tif", "--options", "o.toml")
    for name in ("o.toml", "site.py"):
        flags = ("--options", "o.toml", "--profile", "site.py:SHEETS", "--overwrite")
        assert "never overwritten" in command(2, "convert", "a.tif", name, *flags)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("compres = 'lzw'", "the nearest is 'compress'"),
        ("strict = true", "[validate]"),
        ("[conver]", "no command"),
        ("profile = 'site.py:SHEETS'", "may not name code"),
        ("options = 'o.toml'", "cannot name another"),
        ("overwrite = 'no'", "true or false"),
        ("compress = 'zstd'", "choose one of"),
        ("quality = 8.5", "whole number"),
        ("title = Sheet", "line 1"),
        ("title = 'Höhe'", "UTF-8"),
        ("band-descriptions = ['red, near', 'blue']", "comma"),
    ],
)
def test_a_wrong_options_file(command, text, said):
    Path("o.toml").write_text(text + "\n", "cp1252")
    assert said in command(2, "convert", "a.tif", "b.tif", *PLAIN, "--options", "o.toml")


def test_a_release_from_the_file_under_another_level_is_warned_of(command):
    text = "classification = 'restricted'\nclassification-system = 'NATO'\nreleasable-to = ['FIN']"
    Path("o.toml").write_text(text)
    line = ("convert", "a.tif", "b.tif", *PLAIN, *RECORD, "--options", "o.toml", "--dry-run")
    assert "released to them too" not in command(0, *line)
    assert "released to them too" in command(0, *line, "--classification", "secret")


def test_wildcards(command):
    for name, left in (("t[1]10.tif", 5e5 + 200), ("t[1]2.tif", 5e5)):
        values = np.full((20, 40), len(name), "u1")
        source_raster(name, values, transform=Affine(10, 0, left, 0, -10, 54e5))
    command(0, "convert", "t[1]*.tif", "m.tif", *PLAIN)
    assert tifffile.imread("m.tif")[0, ::20].tolist() == [9, 10, 10]
    assert "Repaired 2 of 2" in command(0, "repair", "t*.tif", "out", *PLAIN)
    assert command(0, "validate", "out/*.tif", *PLAIN).count("Conforms") == 2
    assert "60 columns" in command(0, "inspect", "m.t?f")
    assert "matches 2 files" in command(2, "inspect", "t*.tif")
    assert "matches no raster" in command(2, "validate", "z*.tif")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Höhe", "cp850"),
        ("Höhe", "cp1252"),
        ("Высота", "cp866"),
        ("標高", "cp932"),
        ("é", "utf-16"),
    ],
)
def test_a_list_in_a_code_page(command, name, encoding):
    os.rename("a.tif", f"{name}.tif")
    Path("list.txt").write_bytes(f"{name}.tif\r\n".encode(encoding))
    command(0, "convert", "@list.txt", "b.tif", *PLAIN)
    assert (tifffile.imread("b.tif") == 7).all()


def test_a_line_that_names_no_file_or_two(command):
    Path("list.txt").write_bytes("a.tif\r\nHöhe.tif\r\n".encode("cp850"))
    assert "Line 2 of list.txt" in command(2, "convert", "@list.txt", "b.tif", *PLAIN)
    Path("Höhe.tif").touch()
    Path("HФhe.tif").touch()
    assert "could be" in command(2, "convert", "@list.txt", "b.tif", *PLAIN)


def test_split_by_a_size_on_the_ground(command):
    command(0, "convert", "a.tif", "image", *PLAIN, "--split", "0.2km")
    assert [read_with(path, "shape") for path in Path("image").glob("*.tif")] == [(20, 20)] * 2
    source_raster("dem.tif", np.ones((21, 41), "f4"), transform=PLACE)
    command(0, "convert", "dem.tif", "dem", *PLAIN, "--vertical-crs=EGM96", "--split", "200m")
    assert [read_with(path, "shape") for path in Path("dem").glob("*.tif")] == [(21, 21)] * 2
    assert "20.5 pixels" in command(2, "convert", "a.tif", "x", *PLAIN, "--split", "205m")
    assert "10km" in command(2, "convert", "a.tif", "x", *PLAIN, "--split", "1deg")
    assert "--crs utm" in command(2, "convert", "a.tif", "x", *PLAIN, "--crs=4326", "--split=1km")


def test_quiet_prints_only_what_fails(command):
    command(0, "convert", "a.tif", "good.tif", *PLAIN)
    said = command(1, "validate", "a.tif", "good.tif", *PLAIN, "--quiet")
    assert "a.tif" in said and "good.tif" not in said


def test_inspect_as_json(command):
    (ifd,) = json.loads(command(0, "inspect", "a.tif", "--json"))["ifds"]
    values = {tag["code"]: tag["value"] for tag in ifd["tags"]}
    with tifffile.TiffFile("a.tif") as tiff:
        assert values.keys() == set(tiff.pages[0].tags.keys())
        assert values[33922] == list(tiff.pages[0].tags[33922].value)
    assert (ifd["rows"], ifd["columns"]) == (20, 40)
    assert [read_with("a.tif", "crs").to_epsg()] in [key["value"] for key in ifd["geokeys"]]


@pytest.mark.parametrize("name", COMMAND_HELP)
def test_the_examples_in_the_help_parse(command, name):
    lines = command(0, name, "--help").partition("examples:\n")[2].split("\n\n")[0].splitlines()
    assert [parser().parse_args(shlex.split(line)[1:]).command for line in lines] == [name] * 2


def test_all_that_a_source_lacks_is_said_at_once(command):
    with rasterio.open("d.tif", "w", "GTiff", 8, 8, 1, transform=PLACE, dtype="float64") as dem:
        dem.write(np.ones((1, 8, 8)))
        dem.units = ["gpm"]
    said = command(2, "convert", "d.tif", "b.tif", "--profile", "esm")
    assert all(flag in said for flag in ("--source-crs", "--vertical-crs", "--source-unit"))
    said = command(2, "convert", "d.tif", "b.tif", "--profile", "nato")
    assert "--title" in said and "--store-as" in said
    assert "--title" not in command(2, "convert", "d.tif", "b.tif", "--profile", "nato", *RECORD)
    assert "--classification" in command(2, "convert", "d.tif", "b", "--profile=dged", "--level=5")
    assert not os.path.exists("b") and not os.path.exists("b.tif")


def test_from_raster_says_all_that_an_array_lacks():
    axes = {"y": 50 - np.arange(4) / 100, "x": ("x", np.arange(4) / 100, {"units": "degrees_east"})}
    array = xarray.DataArray(np.ones((4, 4), "f4"), axes, ("y", "x"), attrs={"units": "gpm"})
    with pytest.raises(gp.InputError, match=r"(?s)lacks a CRS.*Also.*vertical_crs.*Also.*unit="):
        gp.from_raster(array, "esm")


def test_rasterio_spellings_and_colormap(command):
    builder = gp.from_raster("a.tif", "DGIWG-108", pixel_size=20, resampling=Resampling.average)
    for method in ("LZW", Compression.lzw):
        builder.compress(method).write("b.tif")
        assert read_with("b.tif", "compression") == Compression.lzw
    colormap = {0: (0, 0, 0, 0), 2: (255, 128, 1, 255)}
    placed = gp.GeoTiffBuilder("dgiwg108").georeference(32631, transform=PLACE)
    placed.image(np.eye(4, dtype="u1") * 2, palette=colormap).write("c.tif")
    with rasterio.open("c.tif") as dataset:
        assert {index: dataset.colormap(1)[index] for index in colormap} == colormap
    with pytest.raises(gp.InputError, match="not opaque"):
        placed.image(np.eye(4, dtype="u1"), palette={0: (1, 2, 3, 128)})


def test_the_dem_is_never_overwritten(command):
    radar = geographic(2, "MONO8I", lat=0.0, lon=0.0)  # within sight of the sample's radar
    write_nitf(Path("radar.ntf"), [(radar, pixels(), None)])
    world = Affine(1, 0, -180, 0, -1, 90)
    source_raster("dem.tif", np.zeros((180, 360), "f4"), transform=world, crs="EPSG:4979")
    before = Path("dem.tif").read_bytes()
    flags = (*PLAIN, *RECORD, "--dem", "dem.tif", "--overwrite")
    assert "never overwritten" in command(2, "convert", "radar.ntf", "dem.tif", *flags)
    assert Path("dem.tif").read_bytes() == before


def test_planar_takes_rasterios_interleaving():
    image = gp.GeoTiffBuilder("dgiwg108").georeference(32631, upper_left=(5e5, 54e5), pixel_size=1)
    image = image.image(pixels(bands=3))
    for interleaving, code in ((Interleaving.band, 2), (Interleaving.pixel, 1)):
        assert tags(as_bytes(image.encoding(planar=interleaving)))[284] == code
    with pytest.raises(gp.InputError, match="choose one of 'band', 'pixel'"):
        image.encoding(planar=Interleaving.line)


def test_a_second_options_file_is_refused(command):
    Path("site.toml").write_text('classification = "secret"')
    Path("order.toml").write_text('compress = "lzw"')
    both = ("--options", "site.toml", "--options", "order.toml")
    assert "join them in one file" in command(2, "convert", "a.tif", "b.tif", *PLAIN, *both)
    assert not Path("b.tif").exists()


def test_flags_override_the_keys_that_cannot_go_with_them(command):
    Path("o.toml").write_text('[convert]\ncompress = "deflate"\nlevel = 9\n[validate]\njson = true')
    command(0, "convert", "a.tif", "b.tif", *PLAIN, "--options", "o.toml", "--compress", "lzw")
    assert read_with("b.tif", "compression") == Compression.lzw
    assert command(0, "validate", "b.tif", *PLAIN, "--options", "o.toml", "--quiet") == ""


@pytest.mark.parametrize("matches", [["a.tif", "b.tif"], ["a.tif", "b.tif", "c.tif"]])
def test_repair_explains_a_wildcard_that_the_shell_expanded(command, matches):
    other = source_raster(Path("b.tif"), pixels()).read_bytes()
    assert "a wildcard in quotes" in command(2, "repair", *matches, *PLAIN)
    assert Path("b.tif").read_bytes() == other


def test_repair_can_meet_a_site_s_layout(command):
    command(0, "repair", "a.tif", "b.tif", "--profile", "site.py:SHEETS", "--tiles", "16")
    assert read_with("b.tif", "block_shapes") == [(16, 16)]


def test_a_dry_run_of_a_repair_says_that_it_read_no_pixels(command):
    source_raster("dem.tif", np.full((8, 8), -32767, "i2"), crs="EPSG:32631+3855")
    said = command(0, "repair", "dem.tif", "--profile", "esm", "--dry-run")
    assert "The pixels were not checked" in said


@pytest.mark.parametrize(("y", "x"), [("lat", "lon"), ("Latitude", "Longitude"), ("y", "x")])
def test_an_array_is_told_all_that_it_lacks_at_once(tmp_path, y, x):
    steps = np.arange(10) / 100
    dem = xarray.DataArray(np.ones((10, 10)), dims=(y, x), coords={y: 50 - steps, x: 5 + steps})
    with pytest.raises(gp.InputError, match=r"(?s)crs=.*vertical_crs.*store_as"):
        gp.from_raster(dem, "esm")
    placed = gp.source(dem, crs=4326)
    gp.from_raster(placed, "esm", vertical_crs="EGM96", store_as="float32").write(
        tmp_path / "a.tif"
    )
    assert read_with(tmp_path / "a.tif", "transform") * (0.5, 0.5) == pytest.approx((5, 50))
