"""A source that changes after its facts were read is refused, unless the change means nothing."""

import os
from pathlib import Path

import numpy as np
import pytest
import rasterio
from support import tolerating_warnings

import geotiff_profiles as gp

from . import odd_files as odd
from .odd_files import DESCRIPTION, write_tiff

pytestmark = pytest.mark.parametrize("route", [gp.from_raster, gp.repair])
NODATA_AUX = odd.aux(band="<NoDataValue>7</NoDataValue>")
CHANGED = "has changed|cannot be opened again as the raster that was first read"
DATA = np.full((64, 64), 100, "uint8")


@pytest.fixture
def path(tmp_path):
    """An hour old, so that a coarse clock cannot hide an edit."""
    write_tiff(tmp_path / "in.tif", data=DATA, beside=NODATA_AUX)
    for file in tmp_path.iterdir():
        os.utime(file, (file.stat().st_mtime - 3600,) * 2)
    with tolerating_warnings():
        yield tmp_path / "in.tif"


def aux_of(path):
    return Path(f"{path}.aux.xml")


def replace_source(path):
    secret = write_tiff(path.with_name("new.tif"), tags={DESCRIPTION: "NATO SECRET"}, data=DATA + 1)
    try:
        os.replace(secret, path)
    except PermissionError:
        pytest.skip("this system does not replace an open file")


def edit_pixels(path):
    with path.open("r+b") as file:
        file.seek(-100, os.SEEK_END)
        file.write(bytes(50))


def edit_sidecar(path):
    aux_of(path).write_text(odd.marked_aux("NATO SECRET")[".tif.aux.xml"])


def remove_sidecar(path):
    aux_of(path).unlink()


def add_label(path):
    Path(f"{path}.xml").write_text("<metadata><secclass>SECRET</secclass></metadata>")


def add_statistics(path):
    with rasterio.open(path) as dataset:
        dataset.stats()
    assert "STATISTICS_MEAN" in aux_of(path).read_text()


def change_mode(path):
    path.chmod(0o444)


def add_neighbour(path):
    write_tiff(path.with_name("other.tif"), beside=odd.marked_aux("NATO SECRET"))


def rewrite_sidecar_alike(path):
    aux_of(path).write_bytes(aux_of(path).read_bytes())


def once(change, path):
    """A progress callback that makes the change when it is first called."""
    pending = [change]
    return lambda *_: pending and pending.pop()(path)


CHANGES = [replace_source, edit_pixels, edit_sidecar, remove_sidecar, add_label]


@pytest.mark.parametrize("during", [False, True], ids=["before", "during"])
@pytest.mark.parametrize("change", CHANGES)
def test_change_is_refused_and_the_old_product_stays(path, route, change, during):
    (folder := path.with_name("products")).mkdir()
    (target := folder / "out.tif").write_bytes(b"old")
    builder = route(path, "dgiwg108")
    if not during:
        change(path)
    with pytest.raises(gp.InputError, match=CHANGED):
        builder.write(target, progress=once(change, path) if during else None)
    assert [file.read_bytes() for file in folder.iterdir()] == [b"old"]


@pytest.mark.parametrize(("during", "sheets"), [(False, 0), (True, 1)], ids=["before", "during"])
@pytest.mark.parametrize("change", [replace_source, edit_pixels, edit_sidecar])
def test_change_stops_a_series(path, route, change, during, sheets):
    builder, folder = route(path, "dgiwg108"), path.with_name("sheets")

    def progress(done, total):
        if done:
            change_once()

    change_once = once(change, path)
    if not during:
        change_once()
    with pytest.raises(gp.GeoTiffError, match=CHANGED):
        gp.write_series(builder, folder, size=16, progress=progress)
    written = list(folder.glob("*.tif"))
    assert sheets <= len(written) <= sheets * 15
    assert all((gp.read(sheet).pixels[:] == 100).all() for sheet in written)


@pytest.mark.parametrize(
    "change", [add_statistics, change_mode, add_neighbour, rewrite_sidecar_alike]
)
def test_harmless_change_is_accepted(path, route, change):
    builder = route(path, "dgiwg108")
    change(path)
    with gp.read(builder.write(path.with_name("out.tif")).path) as file:
        assert (file.nodata, file.marking) == (7, None)
        np.testing.assert_array_equal(file.pixels[:], DATA)


def test_new_sidecar_of_statistics_is_accepted(path, route):
    remove_sidecar(path)
    builder = route(path, "dgiwg108")
    add_statistics(path)
    assert builder.write(path.with_name("out.tif")).report.ok


def test_edit_that_only_moves_a_fact_to_another_band_is_refused(path, route):
    write_tiff(path, data=np.dstack([DATA] * 3), beside=odd.aux(band="<Scale>2</Scale>"))
    builder = route(path, "dgiwg108")
    aux_of(path).write_text(aux_of(path).read_text().replace('band="1"', 'band="2"'))
    with pytest.raises(gp.InputError, match=CHANGED):
        builder.write(path.with_name("out.tif"))
