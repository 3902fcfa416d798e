"""What the report says of a horizontal datum shift."""

import pyproj
import pytest

import geotiff_profiles as gp

from .surfaces import at, flat


@pytest.mark.parametrize(
    ("crs", "north", "size", "grid"),
    [
        (27700, 300_000, 0.25, "OSTN15"),
        (27700, 300_000, 30, None),
        (25832, 5_500_000, 0.2, None),  # ETRS89 is as close to WGS 84 as can be said
        (2039, 600_000, 5, None),
        (21037, 9_900_000, 1, "towgs84"),
    ],
)
def test_the_accuracy_is_noted_and_warned_of_where_it_matters(tmp_path, crs, north, size, grid):
    path = flat(tmp_path / "a.tif", 9, at(200_000 if crs == 2039 else 4e5, north, size), crs=crs)
    report = gp.from_raster(path, "dgiwg108", crs="utm").check()
    assert any("has an accuracy of" in note for note in report.notes)
    fixes = [found.fix for found in report.warnings if found.rule == "convert.shift-accuracy"]
    assert [grid in fix for fix in fixes] == ([True] if grid else [])
    if grid == "OSTN15":
        assert pyproj.datadir.get_user_data_dir() in fixes[0]
