"""What from_raster carries over, changes and refuses."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.io import MemoryFile
from support import (
    DMF,
    RECORD,
    as_bytes,
    assert_valid,
    bands_last,
    embedded,
    gdal,
    geokeys,
    ids,
    nato,
    pixels,
    placed,
    shared,
    source_raster,
    tags,
    terrain,
    tolerating_warnings,
    valid,
    xpath,
)

import geotiff_profiles as gp

pytestmark = pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")
COLOURS = {0: (0, 0, 0, 255), 1: (255, 0, 0, 255), 2: (9, 8, 7, 255), 3: (0, 0, 0, 255)}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "source.tif"


def converted(source, profile="dgiwg108", **options):
    builder = gp.from_raster(source, profile, **options)
    if profile == "nato":
        builder = builder.metadata(RECORD).security("unclassified", system="NATO")
    product = as_bytes(builder)
    assert gp.validate(product, profile, deep=True).ok
    return product, ids(builder.check().warnings)


def test_a_plain_raster_needs_no_warning(path):
    product, told = converted(source_raster(path, pixels("u2", 4), nodata=7))
    with gdal(product) as ours, gdal(path) as theirs:
        assert (ours.read() == theirs.read()).all() and ours.nodata == 7
        assert told == {"dgiwg108.band-order"}
        assert (ours.transform, ours.crs) == (theirs.transform, theirs.crs)


def test_south_up(path):
    source_raster(path, pixels(), mask=valid(), transform=Affine(30, 0, 5e5, 0, 30, 54e5))
    product, told = converted(path)
    with gdal(product) as dataset:
        assert (dataset.read(1) == pixels()[::-1]).all() and told == {"convert.flipped"}
        assert ((dataset.read_masks(1) > 0) == valid()[::-1]).all()
        assert tuple(dataset.bounds) == (5e5, 54e5, 5e5 + 53 * 30, 54e5 + 37 * 30)


@pytest.mark.parametrize(("bits", "white"), [(1, 1), (8, 255), (16, 65535)])
def test_white_is_zero(path, bits, white):
    data = pixels("?").astype("u1") if bits == 1 else pixels(f"uint{bits}")
    product, told = converted(source_raster(path, data, photometric="miniswhite", nbits=bits))
    assert (tags(product)[262], tags(product)[258], told) == (1, bits, {"convert.white-is-zero"})
    with gdal(product) as dataset:
        assert (dataset.read(1) == white - data).all()


@pytest.mark.parametrize("bands", [1, 3])
def test_binary_alpha_is_a_mask(path, bands):
    data = np.dstack([pixels(bands=bands), valid() * np.uint8(255)])
    product, told = converted(source_raster(path, data, alpha="yes"))
    with gdal(product) as dataset:
        assert dataset.count == bands and told == {"convert.alpha"}
        assert ((dataset.read_masks(1) > 0) == valid()).all()


@pytest.mark.parametrize(("alpha", "red"), [("yes", 50), ("premultiplied", 100)])
def test_real_alpha_is_premultiplied_once(path, alpha, red):
    data = np.full((2, 2, 4), (100, 0, 0, 128), "u1")
    with gdal(converted(source_raster(path, data, alpha=alpha))[0]) as dataset:
        assert dataset.read()[:, 0, 0].tolist() == [red, 0, 0, 128]


def test_palette_is_kept_or_expanded(path):
    data = pixels() // 64
    source_raster(path, data, colours=COLOURS, nodata=0)
    with gdal(converted(path)[0]) as dataset:
        assert (dataset.colormap(1)[2], dataset.nodata) == (COLOURS[2], 0)
    product, told = converted(path, "nato")
    with gdal(product) as dataset:
        assert (bands_last(dataset) == np.array(list(COLOURS.values()))[data, :3]).all()
        assert ((dataset.read_masks(1) > 0) == (data != 0)).all() and told == {"convert.palette"}


def test_nodata_beside_a_mask_under_nato(path):
    data = pixels() // 64
    with gdal(converted(source_raster(path, data, nodata=2, mask=valid()), "nato")[0]) as dataset:
        assert ((dataset.read_masks(1) > 0) == (valid() & (data != 2))).all()


def test_texts_marking_and_xml(path):
    old = (
        nato()
        .describe(description="Harbour", artist="Unit", make="Lens", citation="Spec 1")
        .security("secret", system="NATO", releasable_to=["SWE", "FIN"])
        .write(path)
    )
    builder = gp.from_raster(path, "nato")
    product = as_bytes(builder)
    assert builder.check().findings == ()
    assert [tags(product)[code] for code in (270, 315, 271)] == [tags(path)[270], "Unit", "Lens"]
    assert tags(product)[50908] != old.rsid and geokeys(product)[1026] == "Spec 1"
    assert tags(product)[50908] in xpath(embedded(product), "identifier/*/code")
    assert_valid(embedded(product), DMF)
    replaced = builder.describe(description="Other").metadata(RECORD)
    assert tags(as_bytes(replaced))[270] == "NATO SECRET RELEASABLE TO SWE, FIN\nOther"
    with pytest.raises(gp.InputError, match="lower"):
        builder.security("unclassified")


def test_a_sidecar_is_carried(path):
    nato(embed=False).write(path)
    assert xpath(embedded(as_bytes(gp.from_raster(path, "nato"))), "title")[0] == "Sheet 12"


def test_a_nitf_marking_is_carried(tmp_path):
    options = {"FSCLAS": "S", "ISCLAS": "C", "FSCTLH": "NF", "ICORDS": "N"}
    path = source_raster(tmp_path / "a.ntf", pixels(), driver="NITF", **options)
    assert tags(converted(path)[0])[270].startswith("SECRET//NF")


def test_text_that_the_tags_cannot_hold(path):
    items = {
        "TIFFTAG_COPYRIGHT": "© Ōsaka 地",
        "TIFFTAG_DOCUMENTNAME": "Doc",
        "TIFFTAG_DATETIME": "May",
    }
    product, told = converted(source_raster(path, pixels(), items=items))
    assert tags(product)[33432] == "(c) Osaka &#22320;" and told == {"convert.text"}
    assert tags(product)[270] == "DocumentName: Doc\nDateTime: May"


@pytest.mark.parametrize("profile", ["esm", "dgiwg108"])
@pytest.mark.parametrize("vertical", [5773, 4979, 5703, gp.UserVerticalCrs("Chart datum")])
def test_heights_do_not_drift_or_lose_their_scale(path, profile, vertical):
    terrain(profile, "int32", vertical_crs=vertical, z_scale=0.01, z_offset=-5).write(path)
    product, _ = converted(path, "esm")
    assert [tags(product)[c] for c in (33550, 33922)] == [tags(path)[c] for c in (33550, 33922)]
    assert geokeys(product) == geokeys(path)


def test_scale_units_and_types_of_heights(path):
    source_raster(path, pixels("u2"), attributes={"scales": [0.5], "units": ["ft"]}, nodata=65535)
    product, told = converted(path, "esm", vertical_crs="EGM96")
    assert tags(product)[33550][2] == 0.1524 and tags(product)[258] == 32
    assert {"convert.unit", "convert.widened"} <= told
    with gdal(converted(path, "esm", vertical_crs="EGM96", store_as="float32")[0]) as dataset:
        assert dataset.read(1) == pytest.approx(pixels("u2") * 0.1524)
    product, told = converted(path)
    assert "scale 0.5" in tags(product)[270] and told == {"convert.scale"}


def test_a_vertical_datum_is_never_guessed_or_changed(path):
    with pytest.raises(gp.InputError, match="never guessed"):
        gp.from_raster(source_raster(path, pixels("f4")), "esm")
    terrain().write(path)
    for options in ({"vertical_crs": "EGM2008"}, {"crs": "EPSG:32632+3855"}):
        with pytest.raises(gp.InputError, match="never changed"):
            gp.from_raster(path, "esm", **options)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_sources_that_cannot_be_placed(path):
    points = [GroundControlPoint(r, c, 5 + c, 50 - r) for r in (0, 9) for c in (0, 9)]
    cases = [({"crs": None}, "a CRS"), ({"transform": None}, "a position and a pixel size")]
    for options, reason in [*cases, ({"transform": None, "gcps": points}, "control points")]:
        with pytest.raises(gp.InputError, match=reason):
            gp.from_raster(source_raster(path, pixels(), **options), "dgiwg108")
    with pytest.raises(gp.InputError, match="cannot be opened"):
        gp.from_raster(path.with_name("absent.tif"), "nato")


@pytest.mark.parametrize("turn", [0, 30])
def test_reprojection_keeps_values_in_place(path, turn):
    transform = Affine.translation(5, 50) * Affine.rotation(turn) * Affine.scale(1e-3, -1e-3)
    rows, cols = np.mgrid[:600, :700] + 0.5
    source_raster(path, np.dstack([rows, cols, cols]).astype("f4"), crs=4326, transform=transform)
    with gdal(converted(path, crs="utm")[0]) as dataset:
        assert dataset.crs.to_epsg() == 32631
        rows, cols = np.mgrid[: dataset.height, : dataset.width] + 0.5
        to_source = pyproj.Transformer.from_crs(32631, 4326, always_xy=True).transform
        cols, rows = ~transform * to_source(*(dataset.transform * (cols, rows)))
        inset = np.minimum(np.minimum(rows, 600 - rows), np.minimum(cols, 700 - cols))
        significant = dataset.read_masks(1) > 0
        assert significant[inset > 1].all() and not significant[inset < -1].any()
        assert abs(dataset.read((1, 2)) - [rows, cols])[:, inset > 1].max() < 0.15


def test_reprojection_invents_no_palette_index_and_no_void(path):
    data = pixels("?") * np.uint8(2)
    with gdal(converted(source_raster(path, data, colours=COLOURS), crs=4326)[0]) as dataset:
        assert set(dataset.read(1, masked=True).compressed()) == {0, 2}
    with gdal(converted(source_raster(path, data, nodata=1), crs=32632)[0]) as dataset:
        assert (dataset.read_masks(1) > 0).sum() > 0.97 * data.size


def test_reprojection_that_makes_no_sense():
    with pytest.raises(gp.InputError, match="antimeridian"):
        gp.from_raster(shared("samples/rasters/cog_dateline.tif"), "nato", crs=4326)
    with pytest.raises(gp.InputError, match="far more than a UTM zone"):
        gp.from_raster(shared("samples/rasters/world.byte.tif"), "nato", crs="utm")


def test_datasets_and_threads(path):
    source_raster(path, pixels("u2", 3, (900, 700)), compress="lzw", tiled=True)
    with rasterio.open(path) as dataset:
        builder = gp.from_raster(dataset, "dgiwg108").identifier("a")
        with ThreadPoolExecutor(4) as pool:
            (product,) = set(pool.map(as_bytes, [builder] * 6))
    assert as_bytes(builder) == as_bytes(pickle.loads(pickle.dumps(builder))) == product
    with MemoryFile(path.read_bytes()) as memory, memory.open() as dataset:
        assert as_bytes(gp.from_raster(dataset, "dgiwg108").identifier("a")) == product


@pytest.mark.parametrize("chunks", [None, 16])
def test_data_arrays(path, chunks):
    source_raster(path, pixels("i2", 3), nodata=-5, items={"TIFFTAG_IMAGEDESCRIPTION": "SECRET"})
    array = rioxarray.open_rasterio(path, chunks=chunks)
    for view in (array, array.sortby("y"), array.transpose("x", "band", "y")):
        with gdal(converted(view)[0]) as ours, gdal(path) as theirs:
            assert (ours.read() == theirs.read()).all() and ours.transform == theirs.transform
            assert (ours.nodata, ours.tags()["TIFFTAG_IMAGEDESCRIPTION"]) == (-5, "SECRET")
    with gdal(converted(array[0, 3::2, 5:])[0]) as dataset:
        assert dataset.xy(0, 0) == (array.x[5], array.y[3]) and dataset.res == (30, 60)
    with pytest.raises(gp.InputError, match="unevenly"):
        gp.from_raster(array.isel(x=[0, 1, 9]), "dgiwg108")


def test_a_data_array_keeps_what_rioxarray_leaves_in_the_file(path):
    array = rioxarray.open_rasterio(
        source_raster(path, pixels() // 64, colours=COLOURS, mask=valid())
    )
    with gdal(converted(array[:, 3:, 5:20])[0]) as dataset:
        assert ((dataset.read_masks(1) > 0) == valid()[3:, 5:20]).all()
        assert dataset.colormap(1)[2] == COLOURS[2]
    assert converted(array[:, ::2])[1] == {"convert.mask"}
    heights = terrain("esm", "int32", z_scale=0.01).write(path.with_stem("heights")).path
    assert tags(converted(rioxarray.open_rasterio(heights), "esm")[0])[33550][2] == 0.01


def test_a_source_that_is_cut_short(path):
    data = as_bytes(placed().image(pixels(shape=(900, 900))))
    path.write_bytes(data[: len(data) // 2])
    with tolerating_warnings(), pytest.raises(gp.InputError, match="cannot be read at rows"):
        as_bytes(gp.from_raster(path, "dgiwg108"))
