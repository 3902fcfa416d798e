"""Each DGED rule, broken in a tile that was good."""

import shutil
import struct

import numpy as np
import pytest
from support import as_bytes, ids, tolerating_warnings

import geotiff_profiles as gp

from .made import heights, rough

NAME, EAST = "DGEDL0_55N012E_A_U_01.tif", "DGEDL0_55N013E_A_U_01.tif"


def tile(first=(12, 56), step=(1 / 80, 1 / 120), shape=(121, 81), dtype="i2", **options):
    return heights(rough(shape, dtype), first, step, **options).nodata(-32767)


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    """That of a good tile, without what ties it to one file."""
    series = gp.dged.write_tiles(tile(), tmp_path_factory.mktemp("good"), level=0)
    return (series.folder / series.written[0]).with_suffix(".xml").read_text()


def judged(builder, path, record):
    """As another producer's file, written under the wider profile."""
    with tolerating_warnings():
        builder.write(path)
    if record is not None:
        path.with_suffix(".xml").write_text(record)
    return {(f.rule, f.severity) for f in gp.validate(path, gp.DGED).findings if "dged" in f.rule}


ERRORS = [
    ("dged.crs", lambda: tile(crs=4258)),
    ("dged.vertical-crs", lambda: tile(vertical_crs="EGM96")),
    ("dged.metres", lambda: tile(z_scale=0.1)),
    ("dged.metres", lambda: tile(z_offset=5)),
    ("dged.void", lambda: tile().nodata(-32768)),
    ("dged.void", lambda: tile().nodata(None).mask(np.ones((121, 81), bool))),
    ("dged.spacing", lambda: tile(step=0.01)),
    ("dged.spacing", lambda: tile(step=(1 / 60, 1 / 120))),  # as DTED has it
    ("dged.spacing", lambda: tile(first=(12, 51), shape=(241, 81))),
    ("dged.origin", lambda: tile(first=(12 + 1 / 160, 56 - 1 / 240))),
    ("dged.origin", lambda: tile(first=(12, 56 + 1 / 120))),
]
WARNINGS = [
    ("dged.tile-size", lambda: tile(first=(12, 57), shape=(241, 161)), NAME),
    ("dged.type", lambda: tile(dtype="f4"), NAME),
    ("dged.name", tile, "cell.tif"),
    ("dged.name", tile, EAST),
    ("dged.name", tile, NAME.replace("L0", "L1")),
    ("dged.name", lambda: tile().security("secret"), NAME),
]


@pytest.mark.parametrize("name", [NAME, "DGEDL0_DNK_55N012E_P_U_07.TIF"])
def test_a_good_tile(tmp_path, record, name):
    assert judged(tile(), tmp_path / name, record) == set()
    assert judged(tile().nodata(None), tmp_path / name, record) == set()


@pytest.mark.parametrize(("rule", "make"), ERRORS)
def test_an_error(tmp_path, record, rule, make):
    found = judged(make(), tmp_path / NAME, record)
    assert {id for id, severity in found if severity == "error"} == {rule}


@pytest.mark.parametrize(("rule", "make", "name"), WARNINGS)
def test_a_warning(tmp_path, record, rule, make, name):
    assert judged(make(), tmp_path / name, record) == {(rule, "warning")}


@pytest.mark.parametrize("change", [None, (">L0<", ">L1<"), (">L0<", "><"), ("missRate", "other")])
def test_the_record(tmp_path, record, change):
    found = judged(tile(), tmp_path / NAME, change and record.replace(*change))
    assert found == {("dged.record", "warning")}


def test_no_rule_is_left_out():
    broken = {row[0] for row in (*ERRORS, *WARNINGS)} | {"dged.record"}
    assert broken == {rule.id for rule in gp.DGED.rules} - {rule.id for rule in gp.ESM.rules}


def neighbours(folder, first, second, changed=None, crs=(4326, 4326), names=("a.tif", "b.tif")):
    """Flat tiles at (first post, step, shape), the second with one post changed."""
    for (post, step, shape), name, code in zip((first, second), names, crs, strict=True):
        values = np.full(shape, 5, "f4")
        if changed and name == names[1]:
            values[changed[0]] = changed[1]
        heights(values, post, step, code).nodata(-32767).write(folder / name)
    return [f.message for f in gp.validate(folder, "dged").errors if f.rule == "dged.shared-posts"]


SOUTH = ((12, 50), 1 / 120, (121, 121))
NORTH = ((12, 51), (1 / 80, 1 / 120), (121, 81))


@pytest.mark.parametrize(
    ("first", "second", "shared", "unshared", "count"),
    [
        (SOUTH, ((13, 50), *SOUTH[1:]), (7, 0), (7, 1), 121),
        (SOUTH, NORTH, (120, 2), (120, 1), 41),
        (SOUTH, ((13, 49), *SOUTH[1:]), (0, 0), (0, 1), 1),
        (((179, -10), *SOUTH[1:]), ((-180, -10), *SOUTH[1:]), (120, 0), (120, 120), 121),
        (((10, 49), 1 / 120, (241, 361)), SOUTH, (120, 60), (0, 60), 121),
    ],
    ids=["east", "zones", "corner", "antimeridian", "larger"],
)
@pytest.mark.parametrize("value", [6, np.nan])
def test_shared_posts(tmp_path, first, second, shared, unshared, count, value):
    assert neighbours(tmp_path, first, second, (unshared, value)) == []
    (message,) = neighbours(tmp_path, first, second, (shared, value))
    assert f"differ at 1 of the {count} posts" in message


def test_shared_posts_at_the_equator_in_utm(tmp_path):
    north, south = ((500_000, 16), 2, (9, 9)), ((500_000, 10_000_000), 2, (9, 9))
    assert neighbours(tmp_path, north, south, ((0, 4), 6), (32631, 32731))
    assert not neighbours(tmp_path, north, south, ((0, 4), 6), (32631, 32732))


def test_other_products_of_the_same_place_are_not_compared(tmp_path):
    west, east = ((12, 56), *NORTH[1:]), ((13, 56), *NORTH[1:])
    bare_earth = (NAME, EAST.replace("_A_", "_P_"))
    assert not neighbours(tmp_path, west, east, ((0, 0), 6), names=bare_earth)
    newer = (NAME, EAST.replace("_01", "_02"))
    assert neighbours(tmp_path, west, east, ((0, 0), 6), names=newer)
    assert not neighbours(tmp_path, west, east, names=(NAME, EAST))


@pytest.mark.parametrize("x", [1e308, float("inf")])
def test_a_wild_tiepoint_gives_findings(x):
    data = as_bytes(tile()).replace(struct.pack("<dd", 12, 56), struct.pack("<dd", x, 56))
    assert not gp.validate(data, "dged").ok


def test_a_damaged_tile_gives_findings(tmp_path):
    gp.dged.write_tiles(heights(rough((20, 20)), (6.9, 45.5), 0.01), tmp_path / "t", level=0)
    for path in (tmp_path / "t").glob("*.tif"):
        shutil.copy(path, tmp_path)
    data = path.read_bytes()
    shutil.rmtree(tmp_path / "t")
    (tmp_path / path.name).write_bytes(data[:-300] + b"\xff" * 300)
    assert "dged.shared-posts" in ids(gp.validate(tmp_path, "dged").errors)
