"""One raster as many files."""

import hashlib
import json
import multiprocessing
import os
import shutil
import signal
import threading
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from pathlib import Path

import dask.array
import numpy as np
import pytest
import rasterio.merge
import zarr
from distributed import Client, LocalCluster
from lxml import etree
from products import irs_header
from shapely.geometry import shape
from support import (
    DMF,
    RECORD,
    ROOT,
    RSID,
    assert_valid,
    embedded,
    gdal,
    geographic,
    grey,
    ids,
    nato,
    pixels,
    placed,
    source_raster,
    tags,
    terrain,
    valid,
    xpath,
)

import geotiff_profiles as gp
from geotiff_profiles._cli import main

SIZE = (20, 32)
NAMES = ("r000_c000.tif", "r000_c001.tif", "r001_c000.tif", "r001_c001.tif")


def merged(series):
    return rasterio.merge.merge([series.folder / file.name for file in series.files])


def test_merge_equals_the_source(tmp_path):
    series = gp.write_series(nato().security("secret"), tmp_path, size=SIZE)
    data, transform = merged(series)
    assert (data.transpose(1, 2, 0) == pixels(bands=3)).all()
    assert tuple(transform)[:6] == (0.5, 0, 500_000, 0, -0.5, 5_400_000)
    assert gp.validate(tmp_path, "nato", deep=True).findings == ()
    manifest = json.loads((tmp_path / "series.json").read_text())
    index = json.loads((tmp_path / "index.geojson").read_text())
    assert (manifest["version"], index["marking"], series.written) == (2, "SECRET", NAMES)
    assert len({entry["rsid"] for entry in manifest["files"]}) == 4
    for entry, feature in zip(manifest["files"], index["features"], strict=True):
        path = tmp_path / entry["name"]
        assert hashlib.sha256(path.read_bytes()).hexdigest() == entry["sha256"]
        assert (tags(path)[50908], tags(path)[270]) == (entry["rsid"], "SECRET\nSheet 12")
        west = min(lon for lon, _ in feature["geometry"]["coordinates"][0])
        assert float(xpath(embedded(path), "westBoundLongitude")[0]) == pytest.approx(
            west, abs=2e-6
        )
    assert_valid(embedded(path), DMF)


def test_given_xml_is_bound_to_each_file(tmp_path):
    record = etree.tostring(embedded(nato().security("secret").write(tmp_path / "one.tif").path))
    gp.write_series(nato(record, embed=False).security("secret"), tmp_path / "s", size=SIZE)
    assert gp.validate(tmp_path / "s", "nato").findings == ()
    assert sorted(xpath(etree.parse(tmp_path / "s/r001_c001.xml"), "dimensionSize")) == ["17", "21"]


def test_elevation_files_share_their_edge_posts(tmp_path):
    series = gp.write_series(gp.esm.with_gml(terrain("esm")), tmp_path, size=(19, 27))
    assert series.written == NAMES and gp.validate(tmp_path, "esm").findings == ()
    with gdal(tmp_path / NAMES[0]) as first, gdal(tmp_path / NAMES[3]) as last:
        assert first.shape == last.shape == (19, 27) and first.read(1)[-1, -1] == last.read(1)[0, 0]
        assert first.xy(18, 26) == pytest.approx(last.xy(0, 0), abs=1e-12)
    assert (merged(series)[0][0] == pixels("i2")).all()
    scheme = etree.parse(tmp_path / "tiling-scheme.gml")
    assert xpath(scheme, "tupleList") == [" ".join(NAMES)]
    assert_valid(scheme, "ogc/gmlcov/1.0/gmlcovAll.xsd")


def test_void_files_are_skipped(tmp_path):
    mask = valid()
    mask[20:, :32] = False
    for written in (3, 0):
        series = gp.write_series(grey().mask(mask), tmp_path, size=SIZE, skip_void=True)
        assert (len(series.written), series.void) == (written, (NAMES[2],))
    assert gp.validate(tmp_path, "dgiwg108").findings == ()
    assert gp.write_series(grey().mask(mask), tmp_path, size=SIZE).written == (NAMES[2],)


@pytest.mark.parametrize(
    ("crs", "corner", "parts"),
    [(32660, (7e5, 5.8e6), 2), (5041, (1.99e6, 2.01e6), 1), (32631, (5e5, 5e6), 1)],
)
def test_footprints_at_the_antimeridian_and_the_pole(tmp_path, crs, corner, parts):
    gp.write_series(grey().georeference(crs, upper_left=corner, pixel_size=500), tmp_path, size=99)
    outline = shape(json.loads((tmp_path / "index.geojson").read_text())["features"][0]["geometry"])
    assert outline.is_valid and len(getattr(outline, "geoms", [0])) == parts
    assert outline.bounds[0] >= -180 and outline.bounds[2] <= 180
    assert outline.bounds[3] == 90 if crs == 5041 else outline.area < 1


def test_names(tmp_path):
    series = gp.write_series(grey(), tmp_path / "a", size=SIZE, names="{row}/e{west:.0f}.tif")
    assert series.written[-1] == "1/e500016.tif" and gp.validate(series.folder, "dgiwg108").ok
    series = gp.write_series(
        grey(), tmp_path / "b", size=SIZE, names=lambda at: f"{at.top + at.left}.tif"
    )
    assert series.written == ("0.tif", "32.tif", "20.tif", "52.tif")


@pytest.mark.parametrize(
    "names",
    ["{row}.tif", "../{row}{col}.tif", "/{row}{col}.tif", "out/{row}{col}.tif", "{rows}.tif",
     "{row}{col}.xml", "a\\{row}{col}.tif",
     lambda at: "aA"[at.col] + f"{at.row}.tif", lambda at: 1,
     "x" * 250 + "{row}{col}.tif"],
)  # fmt: skip
def test_bad_names(tmp_path, names):
    (tmp_path / "s").mkdir()
    (tmp_path / "s/out").symlink_to(tmp_path)
    with pytest.raises(gp.InputError, match="name"):
        gp.write_series(grey(), tmp_path / "s", size=SIZE, names=names)
    assert os.listdir(tmp_path) == ["s"] and os.listdir(tmp_path / "s") == ["out"]


@pytest.mark.parametrize(
    "names",
    ["T10:30_{row}_{col}.tif", "a?{row}{col}.tif", "nul.{row}{col}.tif", "COM{col}/{row}.tif",
     "{row}./{col}.tif", "{row} /{col}.tif"],
)  # fmt: skip
def test_a_name_that_only_windows_cannot_hold_is_a_warning_elsewhere(tmp_path, names):
    if os.name == "nt":
        with pytest.raises(gp.InputError, match="Windows cannot hold"):
            gp.write_series(grey(), tmp_path, size=SIZE, names=names)
        return
    with pytest.warns(gp.ProfileWarning, match="Windows cannot hold"):
        series = gp.write_series(grey(), tmp_path, size=SIZE, names=names)
    assert len(series.files) == 4 and gp.validate(tmp_path, "dgiwg108").ok


@pytest.mark.parametrize("url", ["memory://b/s", "s3://b/s", Path("s3://b/s"), "/vsis3/b/s"])
def test_a_url_is_no_folder(tmp_path, monkeypatch, url):
    monkeypatch.chdir(tmp_path)
    for write in (
        lambda: gp.write_series(grey(), url, size=SIZE),
        lambda: gp.irs.write_product(url, dict.fromkeys((2, 3, 4), pixels()), irs_header()),
        lambda: grey().write(url),
    ):
        with pytest.raises(gp.InputError, match="URL"):
            write()
    assert not os.listdir(tmp_path)


def test_everything_is_checked_first(tmp_path):
    builder = grey().georeference(4326, upper_left=(140, 40), pixel_size=1)
    with pytest.raises(gp.ProfileViolation, match=r"r000_c001\.tif and 1 more"):
        gp.write_series(builder, tmp_path / "s", size=SIZE)
    with pytest.raises(gp.InputError, match="mask has shape"):
        gp.write_series(grey().mask(valid((90, 90))), tmp_path / "s", size=SIZE)
    assert not os.listdir(tmp_path)


def test_a_second_run_writes_only_what_is_missing_or_damaged(tmp_path):
    builder = nato(embed=False)
    gp.write_series(builder, tmp_path, size=SIZE)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    (tmp_path / NAMES[0]).unlink()
    (tmp_path / NAMES[1]).write_bytes(before[NAMES[1]][:-1] + b"?")
    (tmp_path / "r001_c000.xml").unlink()
    (tmp_path / f".{NAMES[0]}.0123456789ab.part").touch()
    assert [e.rule for e in gp.validate(tmp_path, "dgiwg108").errors] == ["series.file"] * 3
    assert gp.write_series(builder, tmp_path, size=SIZE).written == NAMES[:3]
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def changed():
    data = pixels(bands=3)
    data[30, 3] += 1
    return data


@pytest.mark.parametrize(
    "other",
    [
        lambda: nato().compress("lzw"),
        lambda: nato().security("secret"),
        lambda: nato(gp.Metadata("Other", "b", "c")),
        lambda: nato().image(changed()),
        lambda: nato().image(dask.array.from_array(changed())),
    ],
)
def test_a_folder_with_a_different_series(tmp_path, other):
    gp.write_series(nato(), tmp_path, size=SIZE)
    with pytest.raises(gp.InputError, match="different series"):
        gp.write_series(other(), tmp_path, size=SIZE)
    assert gp.write_series(nato(), tmp_path, size=SIZE).written == ()
    (tmp_path / "series.json").unlink()
    with pytest.raises(gp.InputError, match="already holds"):
        gp.write_series(nato(), tmp_path, size=SIZE)
    assert gp.write_series(other(), tmp_path, size=SIZE, overwrite=True).written == NAMES


class LastFirst(Executor):
    """Finishes each job sooner than the one before it."""

    delay = 0.5

    def submit(self, function, *arguments):
        future = Future()
        self.delay /= 2
        threading.Timer(self.delay, future.set_result, [function(*arguments)]).start()
        return future


def test_a_different_series_is_refused_by_its_first_file(tmp_path):
    gp.write_series(nato().image(pixels()), tmp_path, size=SIZE)
    with pytest.raises(gp.InputError, match=r"r000_c000\.tif was made from other pixels"):
        gp.write_series(nato().image(~pixels()), tmp_path, size=SIZE, executor=LastFirst())


def stored_series():
    builder = geographic("esm").elevation(
        np.arange(15, dtype="i2").reshape(3, 5), vertical_crs=5773
    )
    return builder.identifier(RSID).nodata(-32768).compress("lzw").describe(artist="Unit")


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_series_validates_and_resumes(tmp_path, version):
    folder = shutil.copytree(ROOT / f"tests/stored/series-{version}", tmp_path / "s")
    assert gp.validate(folder, "esm", deep=True).findings == ()
    rsids = [tags(folder / name)[50908] for name in NAMES[:2]]
    (folder / NAMES[1]).unlink()
    series = gp.write_series(stored_series(), folder, size=3)
    assert series.written == (NAMES[1],) and [file.rsid for file in series.files] == rsids
    assert gp.write_series(stored_series(), folder, size=3).written == ()


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_series_is_proven_by_its_pixels(tmp_path, version):
    folder = shutil.copytree(ROOT / f"tests/stored/series-{version}", tmp_path / "s")
    heights = np.arange(15, dtype="i2").reshape(3, 5)
    heights[2, 4] = 99
    other = stored_series().elevation(heights, vertical_crs=5773)
    with pytest.raises(gp.InputError, match=r"r000_c001\.tif was made from other pixels"):
        gp.write_series(other, folder, size=3)
    assert gp.write_series(other, folder, size=3, overwrite=True).written == (NAMES[1],)
    image = gp.write_series(grey(), folder, size=99, overwrite=True)
    assert image.removed == (NAMES[1], "tiling-scheme.gml")


class Unreliable:
    shape, dtype = (37, 53), np.dtype("u1")

    def __init__(self, flag, fatal=False):
        self.flag, self.fatal = flag, fatal
        flag.touch()

    def __getitem__(self, key):
        if key[1].start >= 32 and self.flag.exists():
            if self.fatal:
                self.flag.unlink(missing_ok=True)
                os.kill(os.getpid(), signal.SIGKILL)
            raise OSError("unplugged")
        return pixels()[key]


def test_failures_are_raised_together(tmp_path):
    builder, folder = placed().image(Unreliable(tmp_path / "flag")), tmp_path / "s"
    with pytest.raises(gp.SeriesError, match="2 of 4 files failed") as caught:
        gp.write_series(builder, folder, size=SIZE)
    assert list(caught.value.failures) == [NAMES[1], NAMES[3]]
    assert ids(gp.validate(folder, "dgiwg108").findings) == {"series.incomplete"}
    (tmp_path / "flag").unlink()
    assert gp.write_series(builder, folder, size=SIZE).written == (NAMES[1], NAMES[3])


def test_folder_rules(tmp_path):
    gp.write_series(nato().security("secret"), tmp_path, size=SIZE)
    shutil.copy(tmp_path / NAMES[0], tmp_path / "copy.tif")
    assert ids(gp.validate(tmp_path, "nato").findings) == {"series.rsid", "series.unlisted"}
    (tmp_path / "copy.tif").unlink()
    good = (tmp_path / "series.json").read_text()
    for bad in (
        good[:99],
        "[]",
        good.replace('"version": 2', '"version": 3'),
        good.replace('"r0', '"../r0'),
    ):
        (tmp_path / "series.json").write_text(bad)
        assert ids(gp.validate(tmp_path, "nato").findings) == {"series.manifest"}


@pytest.mark.parametrize("key", ["id", "date"])
def test_resuming_from_a_garbled_manifest(tmp_path, key):
    gp.write_series(nato(), tmp_path, size=SIZE)
    path = tmp_path / "series.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: "garbled"}))
    with pytest.raises(gp.InputError, match="not a sound series manifest"):
        gp.write_series(nato(), tmp_path, size=SIZE)


def test_chunks_are_computed_once(tmp_path):
    seen = []
    array = dask.array.from_array(pixels(), SIZE).map_blocks(
        lambda block: seen.append(block.shape) or block, meta=np.empty((0, 0), "u1")
    )
    gp.write_series(placed().image(array), tmp_path, size=SIZE)
    assert len(seen) == 4


def test_a_process_pool(tmp_path):
    array = zarr.create_array(tmp_path / "a.zarr", data=pixels(), chunks=(16, 16))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        series = gp.write_series(placed().image(array), tmp_path / "s", size=SIZE, executor=pool)
    assert (merged(series)[0][0] == pixels()).all()


def test_a_dask_cluster_with_a_worker_killed(tmp_path):
    source = source_raster(tmp_path / "in.tif", pixels())
    builders = {
        "dask": placed("nato").image(dask.array.from_array(pixels(), 16) + 0).metadata(RECORD),
        "killed": placed().image(Unreliable(tmp_path / "flag", fatal=True)),
    }
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for name, builder in builders.items():
            series = gp.write_series(builder, tmp_path / name, size=SIZE, executor=client)
            assert (merged(series)[0][0] == pixels()).all() and not list(series.folder.glob(".*"))
        marked = geographic().security("secret")
        heights = marked.elevation(dask.array.from_array(pixels("u1"), 16), vertical_crs=3855)
        for count in (1, 0):
            tiles = gp.dged.write_tiles(heights, tmp_path / "dged", level=0, executor=client)
            assert len(tiles.written) == count and gp.validate(tiles.folder, "dged").ok
        flags = [
            "--profile",
            "dgiwg108",
            "--split",
            "20x32",
            "--scheduler",
            cluster.scheduler_address,
        ]
        assert main(["convert", str(source), str(tmp_path / "cli"), *flags]) == 0
    assert not (tmp_path / "flag").exists()
    assert main(["validate", str(tmp_path / "cli"), "--profile", "dgiwg108", "--strict"]) == 0
