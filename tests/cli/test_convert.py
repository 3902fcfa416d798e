"""convert with several sources, and its fixes followed as they are printed."""

import os
import re
import shlex
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from affine import Affine
from support import gdal, grey, pixels, source_raster, tags

import geotiff_profiles as gp
from geotiff_profiles import _options as options
from geotiff_profiles._dgiwg108.marking import security_call
from geotiff_profiles._fixes import Fix, render
from geotiff_profiles._pixels.segments import WindowEncoder

from .test_cli import run  # noqa: F401

PLAIN = ("--profile", "dgiwg108")
HEIGHTS = ("--profile", "esm", "--vertical-crs", "EGM96")


@pytest.fixture
def convert(run):  # noqa: F811
    os.makedirs("tiles/more")
    for name, value, left in (("B2", 2, 0), ("B10", 10, 100), ("more/C", 30, 200)):
        place = Affine(10, 0, 5e5 + left, 0, -10, 54e5)
        source_raster(f"tiles/{name}.tif", np.full((10, 20), value, "u1"), transform=place)
    Path("tiles/notes.txt").write_text("Delivered on Monday")
    return lambda status, *arguments: run(status, "convert", *arguments)


def row_of(path, band=1):
    with gdal(Path(path)) as dataset:
        return dataset.read(band)[0, ::10].tolist()


def test_paths_a_folder_and_a_list_make_a_mosaic(convert):
    assert "notes.txt" in convert(0, "tiles", "folder.tif", *PLAIN)
    assert row_of("folder.tif") == [2, 10, 30, 30]
    convert(0, "tiles/B10.tif", "tiles/B2.tif", "paths.tif", *PLAIN)
    Path("tiles/list.txt").write_text("# order\r\ntiles/B10.tif\r\n\r\nB2.tif\r\n")
    convert(0, "@tiles/list.txt", *PLAIN, "list.tif")
    assert row_of("paths.tif") == row_of("list.tif") == [2, 2, 10]
    assert "never overwritten" in convert(2, "tiles", "tiles/B2.tif", *PLAIN, "--overwrite")
    os.mkdir("empty")
    assert "holds no raster" in convert(2, "empty", "a.tif", *PLAIN)
    assert "cannot be read" in convert(2, "@absent.txt", "a.tif", *PLAIN)


def test_a_stack_with_bands_picked_on_an_exact_grid(convert):
    grid = ("--pixel-size", "5", "--bounds", "500150,5399950,500250,5400000")
    convert(0, "tiles", "a.tif", *PLAIN, "--stack", "--bands", "3,2,2", *grid)
    with gdal(Path("a.tif")) as dataset:
        assert tuple(dataset.bounds) == (500150, 5399950, 500250, 5400000)
        assert dataset.read(masked=True)[:, 0, ::19].tolist() == [[None, 30], [10, 10], [10, 10]]


def test_a_folder_file_by_file_carries_on_past_a_failure(convert):
    Path("tiles/B3.tif").write_bytes(b"II*\0 cut short")
    source_raster("tiles/B4.tif", pixels("f8"))
    assert "Would convert 3 of 5" in convert(2, "tiles", "tiles/out", *PLAIN, "--dry-run")
    assert not os.path.exists("tiles/out")
    for again in ((), ("--overwrite",)):
        said = convert(2, "tiles", "tiles/out", *PLAIN, *again)
        said = said.replace(os.sep, "/")
        assert "3 of 5 rasters into tiles/out; 2 failed:\n  tiles/B3.tif\n  tiles/B4.tif" in said
    assert row_of("tiles/out/more/C.tif") == [30, 30] and row_of("tiles/out/B10.tif") == [10, 10]
    before = Path("tiles/B2.tif").read_bytes()
    assert "Converted 0 of" in convert(2, "tiles", "tiles", *PLAIN, "--overwrite")
    assert Path("tiles/B2.tif").read_bytes() == before


def test_two_sources_of_one_name_do_not_replace_each_other(convert):
    source_raster("tiles/B2.img", pixels(), driver="HFA")
    assert "also become" in convert(2, "tiles", "out", *PLAIN, "--overwrite")
    assert sorted(os.listdir("out")) == ["B10.tif", "more"]


def test_aligned_sheets_of_a_mosaic(convert):
    convert(0, "tiles", "sheets", *PLAIN, "--split", "30", "--aligned")
    corners = sorted(tags(path)[33922][3] for path in Path("sheets").glob("*.tif"))
    assert corners == [499800, 500100]


@pytest.mark.parametrize(
    ("data", "options", "flags", "status", "fix"),
    [
        (pixels(), {"crs": None}, PLAIN, 2, r"--source-crs \S+\d"),
        (pixels("f8"), {}, PLAIN, 1, r"--store-as \w+"),
        (pixels(bands=3), {}, HEIGHTS, 1, r"--bands 1"),
        (pixels("i2") // 9, {"attributes": {"units": ["ell"]}}, HEIGHTS, 2, r"--source-unit m"),
        (np.int16([[-1, -9999, 5]]), {"nodata": -1}, HEIGHTS, 0, r"--source-nodata \S+\d"),
        (np.float32([[-3.4e38, 5]]), {}, HEIGHTS, 0, r"--source-nodata \S+\d"),
    ],
)
def test_a_fix_works_as_it_is_printed(convert, data, options, flags, status, fix):
    source_raster("a.tif", data, **options)
    said = convert(status, "a.tif", "b.tif", *flags)
    followed = shlex.split(re.search(fix, said)[0])
    assert not re.search(fix, convert(0, "a.tif", "c.tif", *flags, *followed))


def test_a_marking_is_replaced_as_the_fix_says(convert):
    grey().security("secret", banner="SECRET//NOFORN\nOwner's level=2 .nodata(3)").write("a.tif")
    lower = ("a.tif", "b.tif", *PLAIN, "--classification", "unclassified")
    fix = re.search(r"--replaces '.*'", convert(1, *lower))[0]
    convert(0, *lower, *shlex.split(fix))
    assert tags(Path("b.tif"))[270].startswith("UNCLASSIFIED")
    assert "needs --classification" in convert(2, "a.tif", "c.tif", *PLAIN, "--replaces", "SECRET")


@pytest.mark.parametrize(
    ("fix", "words"),
    [
        (options.REPLACES(["A B", "it's\nx=1"]), ["--replaces", "A B", "--replaces", "it's\\nx=1"]),
        (
            options.VERTICAL_CRS(options.user_vertical_crs("Low water")),
            ["--vertical-crs", "user:Low water"],
        ),
        (
            Fix(options.TO_VERTICAL_CRS("EGM96"), " or ", options.PIXEL_SIZE),
            ["--to-vertical-crs", "EGM96", "or", "--pixel-size"],
        ),
        (
            security_call(
                "secret",
                options.CLASSIFICATION_SYSTEM("NATO"),
                options.RELEASABLE_TO(["SWE", "FIN"]),
            ),
            [
                "--classification",
                "secret",
                "--classification-system",
                "NATO",
                "--releasable-to",
                "SWE,FIN",
            ],
        ),
    ],
)
def test_values_reach_a_shell_unchanged(fix, words):
    assert shlex.split(render(fix, "convert")) == words


def test_names_and_values_that_look_like_arguments_print_unchanged(run):  # noqa: F811
    Path("zone=31").mkdir()
    source_raster("zone=31/dem.tif", pixels("int16"))
    assert "zone=31/dem.tif" in run(1, "convert", "zone=31/dem.tif", "out.tif", "--profile", "esm")
    text = "made with resampling=cubic"
    assert text in run(0, "repair", "zone=31/dem.tif", "out.tif", *PLAIN, "--description", text)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--pixel-size", "0"), "--pixel-size is 0.0; give a number above zero"),
        (("--compress", "jpeg", "--quality", "0"), "--quality is 0; give a whole number"),
        (("--classification", "secret", "--banner", " "), "--banner is ' '; give some text"),
    ],
)
def test_a_wrong_value_is_named_by_its_flag(run, flags, message):  # noqa: F811
    assert message in run(2, "convert", "in.tif", "out.tif", *PLAIN, *flags)


@pytest.mark.parametrize("product", ["cell.tif", "cell.tiff"])
def test_a_conversion_beside_its_source_can_be_repeated(convert, product):
    source_raster("cell.img", pixels("int16"), driver="HFA")
    record = ("--title", "Cell", "--abstract", "Heights", "--originator", "Unit", "--sidecar")
    for _ in range(2):
        convert(0, "cell.img", product, *HEIGHTS, *record, "--gml", "--overwrite")
    assert product in Path("cell.gml").read_text()


@pytest.mark.parametrize("command", ["convert", "repair"])
def test_one_file_goes_into_a_target_that_is_spelt_as_a_folder(run, command):  # noqa: F811
    run(0, command, "in.tif", "new/", *PLAIN)
    assert gp.validate("new/in.tif", "dgiwg108").ok
    with pytest.raises(gp.InputError, match="other/ is a folder"):
        gp.from_raster("new/in.tif", "dgiwg108").write("other/")


@pytest.mark.parametrize("split", [("--split", "600m"), ("--split", "20", "--aligned")])
def test_the_pixel_size_that_a_refused_split_offers_works(run, split):  # noqa: F811
    line = ("convert", "in.tif", "sheets", *PLAIN, "--crs", "EPSG:32632", *split)
    offered = re.search(r"--pixel-size ([\d.]+)\.", run(2, *line))[1]
    run(0, *line, "--pixel-size", offered)
    assert float(offered) == 30 == gp.read(next(Path("sheets").glob("*.tif"))).transform[0]


def test_workers_limit_the_threads_of_a_series(run, monkeypatch):  # noqa: F811
    threads, encode = set(), WindowEncoder.__call__

    def watched(*arguments):
        threads.add(threading.get_ident())
        time.sleep(0.005)
        return encode(*arguments)

    monkeypatch.setattr(WindowEncoder, "__call__", watched)
    line = ("convert", "in.tif", "sheets", *PLAIN, "--split", "16", "--workers")
    assert "workers is 0" in run(2, *line, 0)
    run(0, *line, 1)
    assert len(threads) == 1


def test_repairing_a_series_into_another_folder_says_what_stays_behind(run):  # noqa: F811
    run(0, "convert", "in.tif", "sheets", *PLAIN, "--split", "32")
    assert "manifest, index" in run(0, "repair", "sheets", "repaired", *PLAIN)
    assert "manifest" not in run(0, "repair", "repaired", "again", *PLAIN)


def test_dged_tiles_of_heights_in_feet_need_no_warning(run):  # noqa: F811
    source_raster("feet.tif", np.full((60, 60), 1000, "f4"), attributes={"units": ["ft"]})
    flags = "--profile dged --level 0 --classification unclassified --vertical-crs EGM2008"
    said = run(0, "convert", "feet.tif", "tiles", *flags.split())
    assert "convert.unit" not in said and "were converted to metres" in said
    assert np.nanmax(gp.read(next(Path("tiles").rglob("*.tif"))).heights[:]) == 305
