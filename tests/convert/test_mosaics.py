"""gp.mosaic and gp.stack."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import tiles_to_sheets
from rasterio.enums import Resampling
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window
from support import RECORD, as_bytes, embedded, shared, source_raster, tags, terrain, xpath

import geotiff_profiles as gp
from geotiff_profiles._cli import main

from .surfaces import X, Y, at, flat, moved, noise, plane, product, sloping

pytestmark = pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")
HEIGHTS = {"profile": "esm", "vertical_crs": "EGM96"}


def quarters(folder, values, **options):
    cuts = [(0, 17, 0, 23), (0, 17, 23, 50), (17, 40, 0, 31), (17, 40, 31, 50)]
    return [
        source_raster(
            folder / f"{top}-{left}.tif",
            values[top:bottom, left:right],
            transform=at(X + 30 * left, Y - 30 * top),
            **options,
        )
        for top, bottom, left, right in cuts
    ]


@pytest.mark.parametrize(
    "options",
    [{}, {"crs": 4326}, {"crs": 32632, "resampling": "cubic"}, {"pixel_size": 110}, HEIGHTS],
)
def test_parts_give_what_the_whole_does(tmp_path, options):
    values = noise(dtype="int16")
    whole = product(source_raster(tmp_path / "whole.tif", values), **options)
    a, b, c, d = quarters(tmp_path, values)
    for source in (gp.mosaic([d, a, c, b]), gp.mosaic([gp.mosaic([a, d]), gp.mosaic([b, c])])):
        joined = product(source, **options)
        assert joined.transform[:6] == pytest.approx(whole.transform[:6], rel=1e-12)
        assert (joined.values.filled(0) == whole.values.filled(0)).all()
        assert len(joined.data) < len(whole.data) + 100  # and no mask that the whole lacks


@pytest.mark.parametrize("options", [{}, {"pixel_size": 7}, {"pixel_size": 90}, {"crs": 4326}])
def test_members_on_different_grids_meet_without_a_seam(tmp_path, options):
    east = at(*moved(32631, 32632, X + 1300, Y + 200), 45)
    members = [
        sloping(tmp_path / "west.tif", at(), (40, 25)),
        sloping(tmp_path / "middle.tif", at(X + 750, Y + 4, 20), (62, 40)),
        sloping(tmp_path / "east.tif", east, (40, 30), 32632),
    ]
    result = product(gp.mosaic(members), **HEIGHTS, **options)
    x, y = result.positions(32631)
    assert not result.values.mask[0, (x > X) & (x < X + 2500) & (y < Y) & (y > Y - 1200)].any()
    assert abs(result.values[0] - plane(x, y)).max() < 0.005


def test_cells_keep_their_round_corner_in_any_order(tmp_path):
    cells = [
        gp.GeoTiffBuilder(gp.ESM)
        .georeference(4326, first_post=(west, north), pixel_size=0.1 / 12)
        .elevation(noise((13, 13), "int16"), vertical_crs="EGM96")
        .write(tmp_path / f"{west}.tif")
        .path
        for west, north in ((0.4, 45.1), (0.1, 45.3))
    ]
    assert tags(product(gp.mosaic(cells), "esm").data)[33922][3:5] == (0.1, 45.3)


def test_the_first_crs_and_the_finest_grid_are_kept(tmp_path):
    coarse = flat(tmp_path / "a.tif", 255, at(size=60))
    fine = source_raster(tmp_path / "b.tif", noise(), transform=at(X + 303, Y - 301, 10))
    result = product(gp.mosaic([coarse, fine]))
    assert result.bounds == (X - 7, Y - 1201, X + 1803, Y + 9)
    assert (result.values[0, 31:71, 31:81] == noise()).all()


@pytest.mark.parametrize("size", [None, 15, 90])
def test_later_lies_over_earlier_whatever_their_grids_but_a_void_covers_nothing(tmp_path, size):
    holed = np.full((18, 18), 3, "u1")
    holed[:, :9] = 0
    members = [
        flat(tmp_path / "1.tif", 1, at(X - 50), (18, 54)),
        flat(tmp_path / "2.tif", 2, at(X + 490, size=45), (12, 24)),
        source_raster(tmp_path / "3.tif", holed, transform=at(X + 1030), nodata=0),
    ]
    for order, expected in ((members, [1, 2, 2, 3]), (members[::-1], [1, 1, 1, 1])):
        result = product(gp.mosaic(order), pixel_size=size)
        found = [~result.transform * (X + east, Y - 200) for east in (200, 750, 1160, 1440)]
        assert [result.values[0, int(row), int(col)] for col, row in found] == expected


def test_one_member_s_nodata_is_another_s_data(tmp_path):
    west = flat(tmp_path / "a.tif", 0, nodata=255)
    east = flat(tmp_path / "b.tif", 255, at(X + 1200), nodata=0)
    row = product(gp.mosaic([west, east])).values[0, 0]
    assert row.tolist() == [0] * 30 + [None] * 10 + [255] * 30


def test_a_clear_pixel_covers_nothing(tmp_path):
    veil = np.full((20, 30, 4), 200, "u1")
    veil[:, :10, 3], veil[:, 10:20, 3], veil[:, 20:, 3] = 0, 128, 255
    over = source_raster(tmp_path / "a.tif", veil, photometric="rgb", alpha="yes")
    under = flat(tmp_path / "b.tif", 50, shape=(20, 30, 3))
    pixels = product(gp.mosaic([under, gp.mosaic([under, over])])).values.data[:, 0, 5::10].T
    assert pixels.tolist() == [[50, 50, 50, 255], [100, 100, 100, 128], [200, 200, 200, 255]]


def test_tiles_on_both_sides_of_the_antimeridian_meet(tmp_path):
    tiles = [
        flat(tmp_path / f"{x}.tif", 5, at(x, 60, 0.05), (20, 20), crs=4326) for x in (179, -180)
    ]
    result = product(gp.mosaic(tiles), crs="utm")
    longitude, latitude = result.positions(4326)
    inside = (abs(longitude) > 179.01) & (abs(latitude - 59.5) < 0.49)
    assert inside.sum() > 600 and not result.values.mask[0, inside].any()


def test_heights_of_different_scales_and_types_become_metres(tmp_path):
    decimetres = {"dtype": "int16", "attributes": {"scales": [0.1]}}
    members = [
        flat(tmp_path / "a.tif", 1234, **decimetres),
        flat(tmp_path / "b.tif", 400, at(X + 900), dtype="int16", attributes={"units": ["ft"]}),
        flat(tmp_path / "c.tif", 9000.25, at(X + 1800), dtype="float32"),
    ]
    for store_as, close in ((None, 1e-4), ("float32", 1e-4), ("int16", 0.51)):
        result = product(gp.mosaic(members), store_as=store_as, **HEIGHTS)
        assert result.values[0, 0, ::30].tolist() == pytest.approx(
            [123.4, 121.92, 9000.25], abs=close
        )
        assert store_as == "float32" or "convert.members" in result.told


def test_a_stack_takes_bands_in_turn_and_keeps_each_one_s_voids(tmp_path):
    two = source_raster(tmp_path / "a.tif", noise((40, 50, 2)))
    small = flat(tmp_path / "b.tif", 1000, at(size=60), (10, 10), "uint16")
    result = product(gp.stack([small, two]))
    assert (result.values[1:].filled(0) == noise((40, 50, 2)).transpose(2, 0, 1)).all()
    assert result.values[0].count() == 400 and (result.values[0, :20, :20] == 1000).all()
    picked = product(gp.source(gp.stack([small, two]), bands=[3, 1, 3])).values
    assert (picked.filled(0) == result.values[[2, 0, 2]].filled(0)).all()


def test_stacks_and_mosaics_nest_either_way(tmp_path):
    colour, folders = noise((40, 50, 3)), [tmp_path / name for name in ("r", "g", "b", "rgb")]
    for folder in folders:
        folder.mkdir()
    bands = [quarters(folders[n], colour[:, :, n]) for n in range(3)]
    tiles = [gp.stack(tile) for tile in zip(*bands, strict=True)]
    whole = product(source_raster(tmp_path / "whole.tif", colour), crs=4326).values
    mixed = [*tiles[:2], *quarters(folders[3], colour)[2:]]
    for source in (gp.stack(map(gp.mosaic, bands)), gp.mosaic(tiles), gp.mosaic(mixed)):
        assert (product(source, crs=4326).values.filled(0) == whole.filled(0)).all()


@pytest.mark.parametrize(
    ("other", "said"),
    [
        ({"shape": (20, 30, 3)}, "3, so they cannot"),
        ({"dtype": "uint16"}, "sample types"),
        ({"attributes": {"scales": [2]}}, "scales"),
        ({"colours": {1: (9, 9, 0, 255)}}, "palette"),
    ],
)
def test_members_that_disagree_are_refused_by_name(tmp_path, other, said):
    members = [flat(tmp_path / "one.tif", 1), flat(tmp_path / "two.tif", 1, **other)]
    with pytest.raises(gp.InputError, match=rf"one\.tif.*two\.tif.*{said}"):
        gp.from_raster(gp.mosaic(members), "dgiwg108")


def test_datums_that_disagree_or_are_missing_are_refused_by_name(tmp_path):
    old, new = (
        terrain(vertical_crs=name).write(tmp_path / f"{name}.tif").path
        for name in ("EGM96", "EGM2008")
    )
    with pytest.raises(gp.InputError, match=r"EGM96\.tif and .*EGM2008\.tif.*to_vertical_crs"):
        gp.from_raster(gp.mosaic([old, new]), "esm")
    silent = flat(tmp_path / "silent.tif", 1, at(6, 46, 1e-3), dtype="int16", crs=4326)
    for profile in ("esm", "dgiwg108"):
        with pytest.raises(gp.InputError, match=r"silent\.tif does not say.*vertical_crs="):
            gp.from_raster(gp.mosaic([old, silent]), profile)
        assert product(gp.mosaic([old, silent]), profile, vertical_crs="EGM96").values.count()


@pytest.mark.parametrize("join", [gp.mosaic, gp.stack])
def test_what_is_no_list_of_sources(join):
    for wrong in ([], "a.tif", {"a.tif", "b.tif"}, np.ones((2, 2)), None):
        with pytest.raises(gp.InputError, match=join.__name__):
            join(wrong)


@pytest.mark.parametrize("join", [gp.mosaic, gp.stack])
def test_markings_credits_and_lineage(tmp_path, join):
    items = [{"TIFFTAG_COPYRIGHT": "One"}, {"TIFFTAG_COPYRIGHT": "Two"}, {}]
    items[1]["TIFFTAG_IMAGEDESCRIPTION"] = "SECRET//REL TO USA, GBR"
    members = [flat(tmp_path / f"{n}.tif", 1, items=some) for n, some in enumerate(items)]
    builder = gp.from_raster(join(members), "nato", crs=32632).metadata(RECORD)
    data = as_bytes(pickle.loads(pickle.dumps(builder)))
    assert "SECRET//REL TO USA, GBR" in tags(data)[270] and tags(data)[33432] == "One; Two"
    lineage = " ".join(xpath(embedded(data), "LI_Lineage"))
    assert all(word in lineage for word in ("0.tif", "1.tif", "2.tif", "3 rasters", "bilinear"))


def test_more_members_than_may_be_open(tmp_path):
    for number in range(140):
        place = at(X + number % 20 * 60, Y - number // 20 * 60)
        flat(tmp_path / f"{number:03}.tif", number, place, (2, 2), "uint16")
    script = (
        "import glob, resource, geotiff_profiles as gp;"
        "resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128));"
        "gp.from_raster(gp.mosaic(sorted(glob.glob('*.tif'))), 'dgiwg108').write('all.tiff')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    with rasterio.open(tmp_path / "all.tiff") as joined:
        assert (joined.read(1)[::2, 1::2] == np.arange(140).reshape(7, 20)).all()


def test_four_overlapping_parts_become_aligned_nato_sheets_in_one_command(tmp_path):
    sample, sheets = shared("samples/rasters/RGB.byte.tif"), tmp_path / "sheets"
    (parts := tmp_path / "parts").mkdir()
    with rasterio.open(sample) as whole:
        for number, (top, left) in enumerate([(0, 0), (0, 341), (318, 0), (318, 341)]):
            window = Window(left, top, 450, 400)
            source_raster(
                parts / f"{number}.tif",
                whole.read(window=window).transpose(1, 2, 0),
                items={"TIFFTAG_IMAGEDESCRIPTION": "NATO RESTRICTED"} if number == 2 else {},
                crs=whole.crs,
                transform=whole.window_transform(window),
                nodata=0,
            )
    flags = "--profile nato --pixel-size 300 --split 500 --aligned"
    record = "--title Bahamas --abstract Landsat --originator Unit"
    assert main(["convert", str(parts), str(sheets), *flags.split(), *record.split()]) == 0

    written, significant = sorted(sheets.glob("*.tif")), 0
    for path in written:
        assert gp.validate(path, "nato", deep=True).ok and "NATO RESTRICTED" in tags(path)[270]
        with rasterio.open(path) as sheet, rasterio.open(sample) as whole:
            assert sheet.shape == (500, 500) and not np.any(np.mod(sheet.bounds, 150_000))
            grid = {"transform": sheet.transform, "width": 500, "height": 500}
            with WarpedVRT(whole, resampling=Resampling.bilinear, **grid) as warped:
                ours, theirs = sheet.read(masked=True), warped.read(masked=True)
            significant += ours.count() / whole.read(masked=True).count()
        assert not ours.count() or (abs(ours.astype(int) - theirs) > 1).mean() < 0.005
    assert len(written) == 6 and significant == pytest.approx(1, abs=0.001)


def test_the_example(tmp_path):
    series = tiles_to_sheets.main(tmp_path)
    for file in series.files:
        with rasterio.open(tmp_path / "sheets" / file.name) as sheet:
            assert not np.any(np.mod(sheet.bounds, 1000)) and sheet.dataset_mask().any()
    assert len(series.files) == 8
