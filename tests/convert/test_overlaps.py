"""Members that later ones hide, against painting them by hand."""

import numpy as np
import pytest
from support import source_raster

import geotiff_profiles as gp
from geotiff_profiles._cli import main

from .surfaces import X, Y, at, flat


def hidden(paths):
    warnings = gp.from_raster(gp.mosaic(paths), "dgiwg108").check().warnings
    return [found.message for found in warnings if found.rule == "convert.hidden"]


@pytest.mark.parametrize("seed", range(12))
def test_exactly_those_that_never_show_are_named(tmp_path, seed):
    random = np.random.default_rng(seed)
    top, paths = np.full((20, 20), -1), []
    for number in range(7):
        (row, col), shape = random.integers(0, 3, 2) * 4, random.integers(1, 4, 2) * 4
        top[row : row + shape[0], col : col + shape[1]] = number
        place = at(X + 30 * col, Y - 30 * row)
        paths.append(flat(tmp_path / f"{number}.tif", 9, place, shape, nodata=0))
    named = [message.split(" is wholly")[0] for message in hidden(paths)]
    assert named == [str(path) for number, path in enumerate(paths) if number not in top]


@pytest.mark.parametrize(
    ("crs", "place", "over"),
    [
        (32631, at(X - 300, Y + 300), 12),
        (32631, at(X - 77, Y + 77, 11), 12),
        (4326, at(2.99, 48.7615, 3e-4), 35),
    ],
)
def test_a_void_counts_only_over_the_member(tmp_path, crs, place, over):
    lower = flat(tmp_path / "lower.tif", 5)
    for void, count in ((0, 1), (over, 0)):
        values = np.ones((100, 100), "u1")
        values[void, void] = 0
        upper = source_raster(tmp_path / f"{void}.tif", values, crs=crs, transform=place, nodata=0)
        assert len(hidden([lower, upper])) == count


def test_members_on_two_grids_hide_together_unless_they_leave_a_gap(tmp_path):
    lower, west = flat(tmp_path / "a.tif", 5), flat(tmp_path / "b.tif", 6, shape=(20, 15))
    for start, count in ((440, 1), (490, 0)):
        east = flat(tmp_path / f"{start}.tif", 7, at(X + start, Y, 40))
        assert len(hidden([lower, west, east])) == count


def test_the_warnings_are_capped(tmp_path):
    messages = hidden([flat(tmp_path / f"{number}.tif", 5) for number in range(15)])
    assert len(messages) == 10 and messages[-1].endswith("more members are hidden too")


def test_scene_counts_over_heights_are_named_for_dged(tmp_path, capsys):
    place = at(8 - 1 / 240, 47 + 1 / 240, 1 / 120)
    (tmp_path / "cell").mkdir()
    for name, value in (("dem", 2400), ("num", 12)):
        flat(tmp_path / f"cell/N46_{name}.tif", value, place, (121, 121), "int16", crs=4326)
    flags = "--profile dged --level 0 --vertical-crs EGM2008 --classification unclassified"
    main(["convert", str(tmp_path / "cell"), str(tmp_path / "tiles"), *flags.split()])
    said = capsys.readouterr().out
    assert "convert.hidden" in said and "N46_dem.tif" in said and "N46_num.tif" in said
