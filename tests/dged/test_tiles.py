"""Heights of any kind as DGED tiles, as GDAL reads them."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import rasterio
from affine import Affine
from lxml import etree
from pyproj import CRS
from support import (
    DMF,
    RECORD,
    assert_valid,
    gdal,
    geokeys,
    grey,
    ids,
    shared,
    source_raster,
    tolerating_warnings,
    xpath,
)

import geotiff_profiles as gp
from geotiff_profiles._cli import main
from geotiff_profiles._pixels.source import Window
from geotiff_profiles.dged._tiling import TileRequest, lay_out_tiles

from .made import MEASURES, heights, posts, reports, rough

# Level: the latitude step in arc-seconds, the UTM step, and the two names of one place's tile.
LEVELS = {
    0: (30, None, "DGEDL0_55N012E", None),
    1: (3, None, "DGEDL1_55N012E", None),
    2: (1, None, "DGEDL2_55N012E", None),
    3: (0.4, None, "DGEDL3_55N012E", None),
    "4b": (0.15, 5, "DGEDL4bGtC_5530N01200E", "DGEDL4bUtC_33N6150_325"),
    4: (0.12, 4, "DGEDL4GtC_5530N01200E", "DGEDL4UtC_33N6150_325"),
    5: (0.06, 2, "DGEDL5GtD_5530N01212E", "DGEDL5UtD_33N6160_320"),
    6: (0.03, 1, "DGEDL6GtE_5533N01212E", "DGEDL6UtE_33N6160_325"),
    7: (0.015, 0.5, "DGEDL7GtF_553430N0121330E", "DGEDL7UtF_33N6162500_325000"),
    8: (0.0075, 0.25, "DGEDL8GtF_553430N0121330E", "DGEDL8UtG_33N6162500_325000"),
    9: (0.00375, 0.125, "DGEDL9GtF_553430N0121330E", "DGEDL9UtG_33N6162500_325000"),
}
PLACE = {"geographic": (12.2375, 55.5875), "utm": (325_610, 6_163_110)}
GRIDS = [(level, grid) for level in LEVELS for grid in PLACE if grid != "utm" or LEVELS[level][1]]


def cutting(builder, level, grid="geographic", zone=None):
    """The tiles without their files, which at the finest levels take gigabytes."""
    return lay_out_tiles(builder, TileRequest(level, grid, zone, "X", 1, *[None] * 5))


class Plane:
    """60 × 60 posts about a place, in a CRS and at a spacing that no level has."""

    def __init__(self, level, grid):
        seconds, metres, *_ = LEVELS[level]
        self.crs, (x, y) = 32633 if grid == "utm" else 4326, PLACE[grid]
        self.step = step = 1.37 * (metres if grid == "utm" else seconds / 3600)
        self.first = (x - 29.7 * step, y + 29.6 * step)
        rows, cols = np.mgrid[:60, :60]
        values = self.at(self.first[0] + cols * step, self.first[1] - rows * step)
        self.builder = heights(values, self.first, step, self.crs)

    def at(self, x, y):
        return 100 + (3.1 * (x - self.first[0]) + 1.7 * (self.first[1] - y)) / self.step

    def holds(self, x, y):
        cols, rows = (x - self.first[0]) / self.step, (self.first[1] - y) / self.step
        return (np.minimum(cols, rows) >= 0) & (np.maximum(cols, rows) <= 59)


@pytest.mark.parametrize(("level", "grid"), GRIDS)
def test_a_plane_resampled_to_each_level_is_that_plane(level, grid):
    plane, utm = Plane(level, grid), grid == "utm"
    tiles = cutting(plane.builder, level, grid)
    name = f"{LEVELS[level][2 + utm]}_X_U_01.tif"
    part = tiles.part(at := tiles.places[name])
    dy = LEVELS[level][1] if utm else LEVELS[level][0] / 3600
    dx = dy if utm else 1.5 * dy
    assert (at.east - at.west, at.north - at.south) == pytest.approx(
        ((at.width - 1) * dx, (at.height - 1) * dy)
    )
    row, col = round((at.north - PLACE[grid][1]) / dy), round((PLACE[grid][0] - at.west) / dx)
    window = Window(row - 50, col - 50, row + 50, col + 50).overlap(
        Window(0, 0, *(at.height, at.width))
    )
    transform = Affine(dx, 0, at.west - dx / 2, 0, -dy, at.north + dy / 2)
    x, y = posts(transform, range(window.top, window.bottom), range(window.left, window.right))
    found, inside = part.pixels.read(window)[:, :, 0], plane.holds(x, y)
    assert inside.sum() > 2000 and not np.ma.is_masked(found[inside])
    assert np.abs(found - plane.at(x, y))[inside].max() < 1e-3
    assert part.stored == ("int16" if level in (0, 1, 2) else "float32")


@pytest.mark.parametrize(
    ("level", "grid"),
    [pytest.param(*one, marks=() if one in ((1, "geographic"),) else pytest.mark.large)
     for one in GRIDS],
)  # fmt: skip
def test_gdal_finds_that_plane_in_the_files(tmp_path, level, grid):
    plane = Plane(level, grid)
    series = gp.dged.write_tiles(plane.builder, tmp_path, level=level, grid=grid)
    assert gp.validate(tmp_path, "dged").findings == ()
    with gdal(tmp_path / f"{LEVELS[level][2 + (grid == 'utm')]}_X_U_01.tif") as tile:
        row, col = tile.index(*PLACE[grid])
        rows, cols = range(row - 9, row + 9), range(col - 9, col + 9)
        found = tile.read(1, window=((row - 9, row + 9), (col - 9, col + 9)))
        error = np.abs(found - plane.at(*posts(tile.transform, rows, cols))).max()
        assert error <= (0.5001 if level in (0, 1, 2) else 1e-3)
        codes = [crs.to_epsg() for crs in CRS(tile.crs.to_wkt()).sub_crs_list]
        assert (codes, tile.nodata) == ([plane.crs, 3855], -32767)
    assert geokeys(tmp_path / series.written[0])[4096] == 3855


def test_the_copernicus_sample_becomes_level_2_exactly(tmp_path):
    source = shared("samples/rasters/fairbanks_tile_0.tif")
    flags = ["--profile", "dged", "--level", "2", "--vertical-crs", "EGM2008"]
    flags += ["--classification", "unclassified", "--source-type", "G", "--compress", "lzw"]
    assert main(["convert", str(source), str(tmp_path), *flags]) == 0
    (path,) = tmp_path.glob("*.tif")
    assert path.name == "DGEDL2_64N148W_G_U_01.tif"
    assert ids(gp.validate(tmp_path, "dged").findings) == {"dged.type"}
    with gdal(path) as tile, rasterio.open(source) as original:
        assert tile.shape == (3601, 1801) and tile.tags()["AREA_OR_POINT"] == "Point"
        corners = (*tile.xy(0, 0), *tile.xy(3600, 1800))
        assert corners == pytest.approx((-148, 65, -147, 64), abs=1e-12)
        row, col = tile.index(*original.xy(0, 0))
        found, given = tile.read(1, masked=True), original.read(1)
    assert (found[row : row + 381, col : col + 201] == given).all() and found.count() == given.size
    assert reports(path) == {"missRate": pytest.approx(100 * (1 - given.size / found.size))}


def test_heights_on_the_grid_are_rounded_only_when_asked(tmp_path):
    values = rough((121, 121))
    builder = heights(values, (6, 46), 1 / 120)
    with pytest.warns(gp.ProfileWarning, match="store_as='int16'"):
        gp.dged.write_tiles(builder, tmp_path, level=0)
    series = gp.dged.write_tiles(builder, tmp_path, level=0, store_as="int16", overwrite=True)
    assert "Heights were rounded to whole metres" in series.report.notes
    with gdal(tmp_path / series.written[0]) as tile:
        assert (tile.read(1) == np.rint(values)).all()


def test_one_whole_cell_on_the_grid_is_one_tile_with_its_values(tmp_path):
    values = rough((121, 121), "i2")
    values[5, :9] = -32768
    builder = heights(values, (-60, -10), 1 / 120).nodata(-32768)
    series = gp.dged.write_tiles(builder, tmp_path, level=0, producer="BRA", version=2)
    assert (series.written, series.void) == (("DGEDL0_BRA_11S060W_X_U_02.tif",), ())
    with gdal(tmp_path / series.written[0]) as tile:
        assert (tile.read(1) == np.where(values == -32768, -32767, values)).all()


def every_post(series):
    """By position on the Earth: the values that the tiles have there."""
    found = {}
    for file in series.files:
        with gdal(series.folder / file.name) as tile:
            x, y = posts(tile.transform, range(tile.height), range(tile.width))
            edge = np.ones(tile.shape, bool)
            edge[1:-1, 1:-1] = False
            for key in zip(np.rint(x[edge] * 3600), np.rint(y[edge] * 3600), tile.read(1)[edge],
                           strict=True):  # fmt: skip
                found.setdefault((key[0] % (360 * 3600), key[1]), []).append(key[2])
    return found


@pytest.mark.parametrize(
    ("middle", "crs", "first", "places", "widths"),
    [
        ((0, 0), 4326, (-0.3, 0.3), "00N001W 00N000E 01S001W 01S000E", (121, 121)),
        ((9, 50), 32632, (480e3, 5560e3), "50N008E 50N009E 49N008E 49N009E", (81, 121)),
        ((-69, -60), 32719, (480e3, 3370e3), "60S070W 60S069W 61S070W 61S069W", (81, 61)),
        ((180, 70), 32660, (595e3, 7790e3), "70N180W 70N179E 69N180W 69N179E", (41, 61)),
        ((20, 85), 4326, (19.7, 85.3), "85N019E 85N020E 84N019E 84N020E", (13, 25)),
    ],
)
def test_shared_posts_are_equal_in_every_quadrant_and_across_zones(
    tmp_path, middle, crs, first, places, widths
):
    builder = heights(rough((200, 200)), first, 0.003 if crs == 4326 else 210, crs)
    with tolerating_warnings():
        series = gp.dged.write_tiles(builder, tmp_path, level=0, store_as="float32")
    assert [name.split("_")[1] for name in series.written] == places.split()
    found = every_post(series)
    assert all(len(set(values)) == 1 for values in found.values())
    centre = found[middle[0] * 3600 % (360 * 3600), middle[1] * 3600]
    assert len(centre) == 4 and 0 < centre[0] < 900
    with gdal(tmp_path / series.written[0]) as north, gdal(tmp_path / series.written[3]) as south:
        assert (north.width, south.width) == widths
    assert ids(gp.validate(tmp_path, "dged").findings) == {"dged.type"}


def test_a_source_on_the_poleward_zones_grid_keeps_its_values_on_the_limit(tmp_path):
    values = rough((21, 30), "i2")
    builder = heights(values, (8, 50 + 10 / 120), (1 / 80, 1 / 120))
    series = gp.dged.write_tiles(builder, tmp_path, level=0, resampling="average")
    with gdal(tmp_path / series.written[0]) as north:
        assert (north.read(1)[-11:, :30] == values[:11]).all()
    assert len(series.files) == 2 and gp.validate(tmp_path, "dged").findings == ()


def test_utm_tiles_lie_in_their_own_zones_and_halves():
    builder = heights(rough((9, 9)), (5.996, 0.004), 0.001)
    tiles = cutting(builder, 5, "utm")
    names = [name.removeprefix("DGEDL5UtD_")[:11] for name in tiles.places]
    assert names == ["31N0000_830", "32N0000_160", "31S9990_830", "32S9990_160"]
    north, _, south, _ = map(tiles.part, tiles.places.values())
    assert (north.place.crs.code, south.place.crs.code) == (32631, 32731)
    equator = north.pixels.read(Window(5000, 0, 5001, 5001))
    assert equator.count() > 400
    assert (equator.filled(0) == south.pixels.read(Window(0, 0, 1, 5001)).filled(0)).all()
    assert {name[10:12] for name in cutting(builder, 5, "utm", zone=31).places} == {"31"}


def test_utm_heights_stay_in_their_zone_and_keep_their_values():
    values = rough((9, 9))
    tiles = cutting(heights(values, (890_000, 6_100_016), 2, 32632), 5, "utm")
    ((name, at),) = tiles.places.items()
    assert name == "DGEDL5UtD_32N6100_890_X_U_01.tif"
    assert (tiles.part(at).pixels.read(Window(4992, 0, 5001, 9))[:, :, 0] == values).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda h: heights((h - 50).astype("i4") * 100, (6, 46), 0.01, z_scale=0.01, z_offset=50),
        lambda h: heights(h, (6, 46), 0.01, z_scale=0.1, store_as="int16"),
        lambda h: heights(dask.array.from_array(h, 7), (6, 46), 0.01),
    ],
)  # fmt: skip
def test_heights_come_out_in_metres(tmp_path, make):
    series = gp.dged.write_tiles(make(np.full((20, 20), 123.0)), tmp_path, level=0)
    with gdal(tmp_path / series.written[0]) as tile:
        assert set(np.unique(tile.read())) == {-32767, 123}


@pytest.mark.parametrize("voids", ["nan", "nodata", "mask", "masked", "DGED's own"])
def test_voids_are_never_blended_in_and_void_tiles_are_skipped(tmp_path, voids):
    values = np.full((20, 40), 500, "f4")
    values[:, 15:] = values[8, 5] = {"nan": np.nan, "DGED's own": -32767}.get(voids, -9999)
    builder = heights(
        np.ma.masked_less(values, 0) if voids == "masked" else values, (6.8, 46), 0.01
    )
    builder = builder.nodata(-9999) if voids == "nodata" else builder
    builder = builder.mask(values > 0) if voids == "mask" else builder
    series = gp.dged.write_tiles(builder, tmp_path, level=0)
    assert (len(series.files), series.void) == (1, ("DGEDL0_45N007E_X_U_01.tif",))
    with gdal(tmp_path / series.written[0]) as tile:
        assert set(np.unique(tile.read())) == {-32767, 500}
    assert gp.validate(tmp_path, "dged", deep=True).findings == ()


def test_a_void_that_is_not_declared_is_never_blended_in(tmp_path):
    values = np.full((20, 20), 500, "i2")
    values[8, 5] = -32768
    with pytest.raises(gp.GeoTiffError, match=r"\.nodata\(-32768\)"):
        gp.dged.write_tiles(heights(values, (6.5, 46), 0.01), tmp_path, level=0)


def test_a_files_undeclared_voids_are_never_blended_into_heights(tmp_path):
    def converted(void):
        values = np.full((90, 90), 500, "f4")
        values[30:40, 30:40] = void
        source = source_raster(tmp_path / "in.tif", values)
        return gp.from_raster(source, "dged", vertical_crs=3855).security("unclassified")

    series = gp.dged.write_tiles(converted(-32767), tmp_path / "a", level=1)
    with gdal(series.folder / series.written[-1]) as tile:
        assert set(np.unique(tile.read())) == {-32767, 500}
    series = gp.dged.write_tiles(converted(-9999).nodata(-9999), tmp_path / "b", level=1)
    with gdal(series.folder / series.written[-1]) as tile:
        assert set(np.unique(tile.read())) == {-32767, 500} and series.report.findings == ()


def small(**options):
    return heights(rough((20, 20)), (6.9, 45.5), 0.01, **options)


def test_the_record_has_only_figures_that_were_given_or_measured(tmp_path):
    record = replace(RECORD, vertical_accuracy=4.5, accuracy_method="LE90", keywords=["DSM"])
    builder = small().security("secret").metadata(record)
    series = gp.dged.write_tiles(builder, tmp_path, level=0, horizontal_accuracy=9)
    path = tmp_path / "DGEDL0_45N006E_X_S_01.tif"
    with gdal(path) as tile:
        voids = (tile.read(1) == -32767).mean()
    assert reports(path) == {"ACE": 9, "ALE": 4.5, "missRate": pytest.approx(100 * voids)}
    root = etree.parse(path.with_suffix(".xml"))
    assert xpath(root, "keyword") == ["DSM", "L0"] and len(xpath(root, "report")) == 3
    assert "rounded to whole metres" in xpath(root, "LI_Lineage")[0]
    assert series.files[0].rsid in xpath(root, "identifier/*/code")
    assert_valid(root, DMF)


@pytest.mark.parametrize("sample", ["DMF2.0-sampleMetadata-DMFfull.xml", "iso19115-3_auscope.xml"])
def test_a_given_record_is_amended(tmp_path, sample):
    builder = small().metadata(shared(f"samples/iso/{sample}")).describe(copyright="(c) Unit")
    builder = builder.security("restricted", system="TUR") if "DMF" in sample else builder
    with tolerating_warnings():
        series = gp.dged.write_tiles(builder, tmp_path, level=0, vertical_accuracy=2)
    path = tmp_path / series.written[0]
    assert set(reports(path)) == {"ALE", "missRate"}
    assert not {"dged.record", "dgiwg108.xml-consistency"} & ids(gp.validate(path, "dged").findings)
    if sample.startswith("DMF"):
        assert_valid(etree.parse(path.with_suffix(".xml")), DMF)


def test_only_the_caller_claims_conformance(tmp_path):
    series = gp.dged.write_tiles(small(), tmp_path / "1", level=0, horizontal_accuracy=3)
    tile = series.folder / series.written[0]
    claim = tile.with_suffix(".xml").read_text().replace(">L0<", ">L1<")
    claim = claim.replace(f"{MEASURES}ACE", f"{MEASURES}ProdSpecComp")
    tile.with_suffix(".xml").write_text(claim)
    converted = gp.from_raster(tile, "dged")
    for builder, claims in ((converted, False), (converted.metadata(claim), True)):
        series = gp.dged.write_tiles(builder, tmp_path / "0", level=0, overwrite=True)
        path = series.folder / series.written[0]
        assert ("ProdSpecComp" in reports(path)) == claims
        record = etree.parse(path.with_suffix(".xml"))
        assert xpath(record, "keyword") == ["L0"]
        assert xpath(record, "fileIdentifier")[0] not in claim


@pytest.mark.parametrize(
    ("make", "options", "said"),
    [
        (lambda: small(vertical_crs="EGM96"), {}, "'EGM96'.*to_vertical_crs='EGM2008'"),
        (grey, {}, "one band of heights"),
        (lambda: gp.GeoTiffBuilder("dged").elevation(rough((9, 9)), vertical_crs=3855)
         .georeference(4326, first_post=(6, 46), pixel_size=0.1), {}, r"\.security"),
        (lambda: small().compress("deflate"), {}, "lzw"),
        (small, {"level": 10}, "level is 10"),
        (small, {"level": 2.0}, "level is 2.0"),
        (small, {"grid": "utm"}, "no UTM grid"),
        (small, {"grid": "ups"}, "grid is 'ups'"),
        (small, {"zone": 32}, "grid='utm'"),
        (small, {"level": 5, "grid": "utm", "zone": 29}, "too far from UTM zone 29"),
        (lambda: heights(rough((9, 9)), (6, 85), 0.01), {"level": 5, "grid": "utm"}, "polar"),
        (lambda: heights(rough((9, 9)), (6, 46), 2), {"level": 9}, "100,000 tiles"),
        (small, {"source_type": "Z"}, "source_type is 'Z'"),
        (small, {"version": 100}, "version is 100"),
        (small, {"producer": "dk"}, "producer is 'dk'"),
        (small, {"vertical_accuracy": 0}, "vertical_accuracy is 0"),
    ],
)  # fmt: skip
def test_refusals(tmp_path, make, options, said):
    with pytest.raises(gp.GeoTiffError, match=said):
        gp.dged.write_tiles(make(), tmp_path / "t", **{"level": 0} | options)
    assert not list(tmp_path.iterdir())


def test_tiles_resume_and_are_overwritten_as_a_series_is(tmp_path):
    first = gp.dged.write_tiles(small(), tmp_path, level=0)
    (tmp_path / first.written[1]).with_suffix(".xml").unlink()
    again = gp.dged.write_tiles(small(), tmp_path, level=0)
    assert (again.written, again.files) == (first.written[1:], first.files)
    values = rough((20, 20))
    values[3, 3] = np.nan
    for other in (heights(values, (6.9, 45.5), 0.01), small().security("secret")):
        with pytest.raises(gp.InputError, match="different series"):
            gp.dged.write_tiles(other, tmp_path, level=0)
    series = gp.dged.write_tiles(other, tmp_path, level=0, overwrite=True)
    assert len(series.removed) == 4 and not list(tmp_path.glob("*_U_*"))


class Pickling(ThreadPoolExecutor):
    """Sends each job as it would go to another process."""

    def submit(self, *job):
        return super().submit(*pickle.loads(pickle.dumps(job)))


def test_a_mosaic_gives_only_the_tiles_of_its_members(tmp_path):
    members = [
        source_raster(
            tmp_path / f"{west}{north}.tif",
            np.full((121, 121), 7, "i2"),
            crs=4326,
            nodata=-32768,
            transform=Affine(1 / 120, 0, west - 1 / 240, 0, -1 / 120, north + 1 / 240),
        )
        for west, north in list(itertools.product((6, 7), (46, 47)))[:3]
    ]
    builder = gp.from_raster(gp.mosaic(members), "dged", vertical_crs=3855).security("restricted")
    with Pickling() as pool:
        series = gp.dged.write_tiles(builder, tmp_path / "t", level=0, executor=pool)
    assert [name[7:14] for name in series.written] == ["46N006E", "45N006E", "45N007E"]
    assert [reports(series.folder / name) for name in series.written] == [{"missRate": 0}] * 3
