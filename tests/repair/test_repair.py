"""`gp.repair` makes a file conform, and changes no more than it must."""

import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from affine import Affine
from products import BUILDERS, good, profile_of
from reading.oracle import beside
from support import (
    RECORD,
    RSID,
    as_bytes,
    bands_last,
    embedded,
    gdal,
    geokeys,
    ids,
    nato,
    pixels,
    placed,
    refusal,
    source_raster,
    tags,
    terrain,
    valid,
    xpath,
)
from tiff_editor import ASCII, DOUBLE, RATIONAL, SHORT, Editor

import geotiff_profiles as gp

pytestmark = pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")
SHAPE = (70, 90)
TILED = {"tiled": True, "blockxsize": 32, "blockysize": 16}
YCBCR = {"compress": "jpeg", "photometric": "ycbcr"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def segments(path, mask=False):
    with tifffile.TiffFile(path) as file:
        page = next(page for page in file.pages if page.subfiletype == 4 * mask)
        spans = zip(page.dataoffsets, page.databytecounts, strict=True)
    with open(path, "rb") as file:
        data = file.read()
    return [data[offset : offset + length] for offset, length in spans]


def repaired(path, profile="dgiwg108", then=lambda builder: builder, **options):
    builder = then(gp.repair(path, profile, **options))
    written = (builder.metadata(RECORD) if profile == "nato" else builder).write("out.tif")
    report = gp.validate("out.tif", profile, deep=True)
    assert report.ok, report
    return "\n".join(written.report.notes)


def assert_same_to_gdal(old, new="out.tif"):
    with rasterio.open(old) as before, gdal(new) as after:
        np.testing.assert_array_equal(after.read(), before.read())
        assert np.array_equal(after.dataset_mask(), before.dataset_mask())
        assert after.transform == before.transform and after.crs == before.crs


WITHOUT_GDAL = """
import sys
sys.modules.update(dict.fromkeys(["rasterio", "affine", "osgeo", "tifffile", "PIL"]))
import geotiff_profiles as gp
from geotiff_profiles._cli import main

record = ["--title", "Sheet", "--abstract", "Orthoimage", "--originator", "Survey unit"]
assert main(["repair", "in", "out", "--profile", "nato", *record]) == 0
assert gp.validate("out", "nato", deep=True).ok and "All 5 passed" in gp.html_report("out", "nato")
for name in sys.argv[1:]:
    old, new = gp.read(f"in/{name}"), gp.read(f"out/{name}")
    assert (old.pixels[:] == new.pixels[:]).all() and (old.mask[:] == new.mask[:]).all()
"""


def test_gdals_defaults_are_repaired_to_nato_without_gdal():
    os.mkdir("in")
    data, mask = pixels(bands=3, shape=(530, 600)), valid((530, 600))
    forms = {"jpeg": {"compress": "jpeg"}, "ycbcr": YCBCR, "deflate": {"compress": "deflate"}}
    for name, options in forms.items():
        source_raster(f"in/{name}.tif", data, mask=mask, **options)
    rasterio.shutil.copy("in/deflate.tif", "in/cog.tif", driver="COG")
    rasterio.shutil.copy("in/deflate.tif", "in/cog-jpeg.tif", driver="COG", compress="jpeg")
    names = os.listdir("in")
    subprocess.run([sys.executable, "-c", WITHOUT_GDAL, *names], check=True)
    for name in names:
        assert_same_to_gdal(f"in/{name}", f"out/{name}")
        assert segments(f"out/{name}") == segments(f"in/{name}")
        assert segments(f"out/{name}", mask=True) == segments(f"in/{name}", mask=True)


@pytest.mark.parametrize(
    ("dtype", "bands", "options", "copied"),
    [
        ("uint8", 1, {"compress": "jpeg", "blockysize": 8}, True),
        ("uint8", 3, YCBCR | TILED | {"jpegtablesmode": 0}, True),
        ("uint8", 5, {"compress": "jpeg", "interleave": "band"}, True),
        ("uint16", 4, {"compress": "lzw", "endianness": "big", "bigtiff": "yes"}, True),
        ("uint16", 3, {"interleave": "band", **TILED}, True),
        ("float32", 1, {"nodata": -9999}, True),
        ("uint8", 1, {"nbits": 1, "compress": "packbits"}, True),
        ("uint8", 3, {"compress": "packbits"}, False),
        ("uint8", 3, {"compress": "zstd", **TILED}, False),
        ("uint8", 3, {"compress": "webp"}, False),
        ("uint16", 1, {"compress": "lzw", "predictor": 2}, False),
        ("float32", 1, {"compress": "deflate", "predictor": 3, "nodata": np.nan}, False),
        ("uint16", 1, {"nbits": 12, "compress": "lzw"}, False),
        ("uint8", 1, {"nbits": 1, "compress": "ccittfax4"}, False),
    ],
    ids=str,
)
def test_segments_are_copied_or_encoded_losslessly(dtype, bands, options, copied):
    data = pixels(dtype, bands, SHAPE)
    data = data >> 8 * data.itemsize - options["nbits"] if "nbits" in options else data
    source_raster("a.tif", data, **options)
    notes = repaired("a.tif")
    assert_same_to_gdal("a.tif")
    assert (segments("out.tif") == segments("a.tif")) == copied
    assert ("byte for byte" if copied else "encoded again without loss") in notes


@pytest.mark.parametrize("name", BUILDERS)
def test_a_conformant_file_stays_as_it_is(name):
    builder = pickle.loads(pickle.dumps(gp.repair(good(name), profile_of(name))))
    if name == "esm":  # whose header had room to spare, for its measurements
        assert tags(as_bytes(builder)) | {273: 0} == tags(good(name)) | {273: 0}
    else:
        assert as_bytes(builder) == good(name)
    assert not [note for note in builder.check().notes if note.startswith(("Add", "Rem", "Cha"))]


def test_subsampling_comes_from_the_stream():
    data = pixels(bands=3, shape=SHAPE)
    tifffile.imwrite("b.tif", data, compression="jpeg", subsampling=(1, 1), rowsperstrip=8)
    editor, model = Editor(open("b.tif", "rb").read()).drop(530), Editor(good("dgiwg108"))  # noqa: SIM115
    for tag, kind in ((33550, DOUBLE), (33922, DOUBLE), (34735, SHORT), (34737, ASCII)):
        editor.set(tag, kind, model.get(tag), 0)
    assert "YCbCrSubSampling (1 1)" in repaired(editor.bytes())
    assert segments("out.tif") == segments("b.tif")
    with gdal("out.tif") as dataset:
        assert np.abs(bands_last(dataset).astype(int) - data).mean() < 1


def test_each_change_is_listed_and_the_identity_is_kept():
    builder = nato().identifier(RSID).security("secret", system="NATO").compress("deflate")
    original = as_bytes(builder.describe(artist="Survey unit").encoding(resolution=300))
    editor = Editor(original).set(259, SHORT, [8]).set(65000, SHORT, [7]).key(3073, None)
    mended = gp.repair(editor.bytes(), "nato")
    assert as_bytes(mended) == original
    assert mended.check().notes[1:] == (
        "Added: PCSCitationGeoKey ('WGS 84 / UTM zone 31N')",
        "Removed: Tag65000 (7)",
        "Changed Compression from 8 to 32946",
        "The pixels were copied and not checked; deep=True decodes them all first",
    )
    raised = as_bytes(mended.security("topSecret", system="NATO"))
    assert gp.read(raised).marking == "COSMIC TOP SECRET" and gp.read(raised).rsid == RSID
    with pytest.raises(gp.GeoTiffError):
        as_bytes(mended.security("restricted", system="NATO"))


def test_a_record_is_bound_only_where_the_profile_needs_it():
    other = RSID.replace("0b", "1c")
    data = Editor(good("nato")).set(50908, ASCII, other).bytes()
    assert tags(as_bytes(gp.repair(data, "dgiwg108")))[50909] == tags(data)[50909]
    codes = xpath(embedded(as_bytes(gp.repair(data, "nato"))), "identifier/*/code")
    assert other in codes and RSID not in codes


def test_sidecars_go_with_the_file():
    builder = terrain("esm", "float32").metadata(RECORD, embed=False)
    builder.write("a b.tif")
    with open("a b.gml", "wb") as file:
        file.write(gp.esm.coverage_gml("a b.tif"))
    repaired("a b.tif", "esm")
    assert gp.read("out.tif").xml == gp.read("a b.tif").xml and 50909 not in tags("out.tif")
    with open("out.gml", "rb") as file:
        assert file.read() == gp.esm.coverage_gml("out.tif")


def test_a_marking_is_kept_from_wherever_it_lies(tmp_path):
    source_raster("a.tif", pixels(), items={"CLASSIFICATION": "NATO SECRET"})
    source_raster("b.tif", pixels())
    beside(tmp_path / "b.tif", "<Metadata><MDI key='SECURITY'>NATO SECRET</MDI></Metadata>")
    for name in ("a.tif", "b.tif"):
        with open(name, "rb") as file:
            repaired(file, "nato")
        assert tags("out.tif")[270] == "NATO SECRET\nSheet 12"
        again = placed().image(gp.read(name).pixels)
        assert tags(as_bytes(again))[270] == "NATO SECRET"


@pytest.mark.parametrize("options", [YCBCR | TILED, {"compress": "lzw"}], ids=["jpeg", "lzw"])
def test_nodata_that_nato_forbids_becomes_the_mask(options):
    data = pixels(bands=3, shape=SHAPE) // 2
    data[:32, :32] = 255
    mask = None if "tiled" in options else valid(SHAPE)
    source_raster("a.tif", data, nodata=255, mask=mask, **options)
    assert "nodata 255" in repaired("a.tif", "nato")
    assert segments("out.tif") == segments("a.tif")
    with gdal("out.tif") as dataset:
        expected = (bands_last(dataset) != 255).any(axis=2) & (True if mask is None else mask)
        assert dataset.nodata is None and not expected[:16, :16].any()
        assert np.array_equal(dataset.dataset_mask() > 0, expected)


def test_what_gdal_keeps_beside_moves_into_the_file_in_place(tmp_path):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False):
        source_raster("a.tif", pixels(), mask=valid(), compress="lzw")
    beside(tmp_path / "a.tif", "<SRS>EPSG:32632</SRS><GeoTransform>4e5,2,0,5e6,0,-2</GeoTransform>")
    gp.repair("a.tif", "dgiwg108").write("a.tif")
    assert os.listdir() == ["a.tif"] and gp.validate("a.tif", "dgiwg108", deep=True).ok
    with gdal("a.tif") as dataset:
        assert (dataset.crs.to_epsg(), dataset.transform) == (32632, Affine(2, 0, 4e5, 0, -2, 5e6))
        assert np.array_equal(dataset.dataset_mask() > 0, valid())


def test_a_failed_repair_in_place_leaves_the_file(tmp_path):
    data = source_raster(tmp_path / "a.tif", pixels(), compress="deflate").read_bytes()

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gp.repair("a.tif", "dgiwg108").write("a.tif", progress=interrupt)
    assert os.listdir() == ["a.tif"] and (tmp_path / "a.tif").read_bytes() == data


@pytest.mark.parametrize("profile", ["dgiwg108", "esm"])
@pytest.mark.parametrize("kind", ["Area", "Point"])
def test_heights_keep_their_scale_datum_voids_and_place(profile, kind):
    data = pixels("int16", shape=SHAPE) // 4
    data[0] = -32768
    options = {"nodata": -32768, "compress": "deflate", "items": {"AREA_OR_POINT": kind}}
    scaled = {"scales": [0.1], "offsets": [20], "units": ["ft"]}
    source_raster("a.tif", data, attributes=scaled, **options)
    if profile == "esm":
        with pytest.raises(gp.InputError, match="vertical_crs"):
            gp.repair("a.tif", profile)
    repaired("a.tif", profile, vertical_crs="EGM96")
    found = tags("out.tif")
    assert found[33550] == pytest.approx((30, 30, 0.03048))
    assert found[33922] == pytest.approx((0, 0, 0, 500_015, 5_399_985, 6.096))
    assert (geokeys("out.tif")[4096], geokeys("out.tif")[1025], found[42113]) == (5773, 2, "-32768")
    assert np.array_equal(tifffile.imread("out.tif"), data)
    with pytest.raises(gp.InputError, match="EGM96"):
        gp.repair("out.tif", profile, vertical_crs="EGM2008")


def test_undeclared_voids_stop_a_copy():
    data = np.array([[5, -32768]], "int16")
    source_raster("a.tif", data, crs="EPSG:32631+5773", compress="lzw")
    with pytest.raises(gp.InputError, match="32768"):
        as_bytes(gp.repair("a.tif", "esm"))
    repaired("a.tif", "esm", lambda builder: builder.nodata(-32768))
    assert segments("out.tif") == segments("a.tif")
    source_raster("a.tif", np.array([[5, np.nan]], "float32"), crs="EPSG:32631+5773", nodata=-9999)
    repaired("a.tif", "esm", deep=True)
    assert tifffile.imread("out.tif").tolist() == [[5, -9999]]


@pytest.mark.parametrize(("bands", "kind"), [(3, 1), (1, 2)])
def test_points_stay_where_they_are(bands, kind):
    source_raster("a.tif", pixels(bands=bands), items={"AREA_OR_POINT": "Point"})
    repaired("a.tif")
    assert_same_to_gdal("a.tif")
    assert geokeys("out.tif")[1025] == kind


def test_lossless_changes_of_the_pixels():
    data, south_up = pixels(bands=3), Affine(30, 0, 5e5, 0, 30, 54e5)
    rgba = np.dstack([data, valid() * np.uint8(255)])
    source_raster("a.tif", rgba, transform=south_up)
    notes = repaired("a.tif", "nato")
    assert "flipped" in notes and "alpha" in notes
    with gdal("out.tif") as dataset:
        assert np.array_equal(bands_last(dataset), data[::-1])
        assert np.array_equal(dataset.dataset_mask() > 0, valid()[::-1])
        assert dataset.bounds.bottom == 54e5
    colours = {index: (index, 255 - index, 9) for index in range(256)}
    source_raster("a.tif", pixels(), colours=colours, compress="lzw")
    assert "byte for byte" in repaired("a.tif")
    repaired("a.tif", "nato")
    assert np.array_equal(tifffile.imread("out.tif")[:, :, 1], 255 - pixels())


def test_user_defined_keys_that_equal_a_code_become_it():
    editor = Editor(good("dgiwg108")).key(3072, 32767).key(2048, 4326).key(3074, 16031)
    repaired(editor.bytes())
    assert geokeys("out.tif")[3072] == 32631 and 3074 not in geokeys("out.tif")


@pytest.mark.parametrize(
    "place",
    [
        {"transform": Affine(30, 3, 5e5, 3, -30, 54e5)},
        {"crs": "+proj=tmerc +lon_0=4 +x_0=500000 +datum=WGS84"},
        {"crs": "EPSG:23031"},
    ],
    ids=str,
)
def test_what_needs_resampling_is_refused(place):
    source_raster("a.tif", pixels(), **place)
    said = str(refusal(gp.repair("a.tif", "nato").metadata(RECORD)))
    assert "gp.from_raster" in said and "convert" in said


def two_images():
    editor = Editor(good("dgiwg108 record"))
    editor.ifds.append(list(editor.ifds[0]))
    return editor.bytes()


REFUSED = {
    "2 images": two_images,
    "Orientation": lambda: Editor(good("dgiwg108")).set(274, SHORT, [4]).bytes(),
    "no vertical keys": lambda: Editor(good("dgiwg108")).set(33550, DOUBLE, [1, 1, 0.1]).bytes(),
    "control points": lambda: Editor(good("dgiwg108")).drop(33550).bytes(),
    "partly transparent": lambda: gp.source(source_raster("a.tif", pixels(bands=4)), alpha=True),
    "LERC": lambda: source_raster("a.tif", pixels(), compress="lerc"),
    "does not decode": lambda: Editor(good("dgiwg108 record")).set(259, SHORT, [5]).bytes(),
    "past the file": lambda: good("dgiwg108 jpeg")[:-9],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_known_or_kept_is_refused(cause):
    source = REFUSED[cause]()
    with pytest.raises(gp.InputError, match=cause):
        as_bytes(gp.repair(source, "dgiwg108"))


def test_damage_is_found_by_a_deep_repair():
    editor = Editor(as_bytes(placed().image(pixels()).tiles(16).compress("deflate")))
    editor.data[editor.get(324)[5]] ^= 0xFF
    with pytest.raises(gp.InputError, match="Tile 5"):
        gp.repair(editor.bytes(), "dgiwg108", deep=True)


def test_further_calls_never_compress_lossily_unasked():
    source_raster("a.tif", pixels(bands=3, shape=SHAPE), **YCBCR, **TILED)
    builder, before = gp.repair("a.tif", "dgiwg108"), gp.read("a.tif").pixels[:]
    for other in (builder.tiles(16), builder.compress("deflate"), builder.encoding(planar=True)):
        assert np.array_equal(
            tifffile.imread(io.BytesIO(as_bytes(other.encoding(planar=False)))), before
        )
    series = gp.write_series(builder, "sheets", size=64)
    assert np.array_equal(tifffile.imread(series.folder / series.files[0].name), before[:64, :64])
    assert "input.lossy-again" in ids(builder.compress("jpeg").check().warnings)
    repaired("a.tif", then=lambda builder: builder.mask(valid(SHAPE)).encoding(statistics=True))
    assert (
        segments("out.tif") == segments("a.tif")
        and tags("out.tif")[281] == before[valid(SHAPE)].max()
    )
    repaired("a.tif", then=lambda builder: builder.mask(valid(SHAPE)).nodata(0))
    assert not tifffile.imread("out.tif")[~valid(SHAPE)].any()


@pytest.mark.parametrize("name", ["sidd", "sidd palette", "irs"])
def test_tags_are_derived_again_from_a_products_own_header(name):
    profile = profile_of(name)
    broken = Editor(good(name)).drop(274).set(282, RATIONAL, [0, 1]).set(65000, SHORT, [1])
    assert not gp.validate(broken.bytes(), profile)
    assert as_bytes(gp.repair(broken.bytes(), profile)) == good(name)
    tiepoints = broken.get(33922)
    tiepoints[3] += 2 * broken.get(33550)[0]
    with pytest.raises(
        gp.InputError, match=r"different places|tiepoints do not all lie on the grid"
    ):
        gp.repair(broken.bytes(), profile)
    marked = "<GDALMetadata><Item name='CLASSIFICATION'>TOP SECRET</Item></GDALMetadata>"
    with pytest.raises(gp.InputError, match="TOP SECRET"):
        gp.repair(Editor(good(name)).set(42112, ASCII, marked).bytes(), profile)
    with pytest.raises(gp.InputError, match="tags are made from"):
        gp.repair(good("dgiwg108 record") if name == "irs" else good("irs"), profile)


def test_the_files_voids_stay_voids_under_another_nodata_or_mask():
    data = np.array([[5, -9999, 7, 8]], "int16")
    options = {"crs": "EPSG:32631+5773", "compress": "lzw"}
    source_raster("a.tif", data, nodata=-9999, **options)
    repaired("a.tif", "esm", lambda builder: builder.nodata(-32767))
    assert tifffile.imread("out.tif").tolist() == [[5, -32767, 7, 8]]
    source_raster("a.tif", data, mask=data != -9999, **options)
    repaired("a.tif", "esm", lambda builder: builder.mask(data != 7))
    with gdal("out.tif") as dataset:
        assert dataset.dataset_mask().tolist() == [[255, 0, 0, 255]]


@pytest.mark.parametrize(
    ("void", "nodata"), [(np.nan, "-9999"), (np.finfo("f4").min, "-3.40282e+38")]
)
@pytest.mark.parametrize("crs", ["EPSG:32631+5773", "EPSG:32631"])
def test_stray_voids_are_given_the_nodata(void, nodata, crs):
    path = source_raster("a.tif", np.array([[5, void]], "float32"), crs=crs, nodata=1)
    data = Editor(Path(path).read_bytes()).set(42113, ASCII, nodata).bytes()
    gp.repair(data, "dgiwg108").write("out.tif")
    assert gp.validate("out.tif", "dgiwg108", deep=True).findings == ()
    assert tifffile.imread("out.tif").tolist() == [[5, np.float32(nodata)]]


def test_masks_overviews_and_markings_in_sub_ifds():
    model = Editor(good("dgiwg108"))
    kinds = {33550: "d", 33922: "d", 34735: "H", 34737: "B"}
    place = [(tag, kind, len(model.get(tag)), model.get(tag)) for tag, kind in kinds.items()]
    place[-1] = (34737, "s", 0, bytes(model.get(34737)))
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(pixels(), subifds=2, extratags=place, metadata=None)
        writer.write(valid(), subfiletype=4, photometric="mask", metadata=None)
        writer.write(pixels()[::2, ::2], subfiletype=1, description="NATO SECRET", metadata=None)
    file = gp.read("a.tif")
    assert np.array_equal(file.overviews[0], pixels()[::2, ::2]) and file.marking == "NATO SECRET"
    assert "Dropped 1 overview" in repaired("a.tif")
    assert_same_to_gdal("a.tif")
    assert tags("out.tif")[270] == "NATO SECRET" and np.array_equal(file.mask, valid())


def test_an_unusual_order_of_colours_is_not_erased():
    order = [rasterio.enums.ColorInterp[name] for name in ("blue", "green", "red")]
    source_raster("a.tif", pixels("uint16", 3), attributes={"colorinterp": order})
    written = gp.repair("a.tif", "dgiwg108").write("a.tif")
    assert ids(written.report.warnings) == {"convert.band-order"}
    assert tags("a.tif")[270] == "Bands: blue, green, red"


def test_read_pixels_go_into_a_product_whose_header_covers_their_marking():
    file = gp.read(good("sidd"))
    assert as_bytes(gp.sidd.builder(file.pixels, file.xml)) == good("sidd")
    secret = gp.read(as_bytes(placed().image(pixels()).security("secret")))
    with pytest.raises(gp.InputError, match="SECRET"):
        as_bytes(gp.sidd.builder(secret.pixels, file.xml))


def test_a_projection_that_geokeys_cannot_name_is_repaired_from_the_header():
    crs = gp.irs.crs("GVNP", "EVEREST", longitude=77, latitude=20, height=8e5)
    place = {"upper_left": (1000, 2000), "pixel_size": 12.5}
    header = gp.irs.FastHeader.for_grid(
        crs, (37, 53), satellite="IRS 1D", sensor="LISS3", bands="2", **place
    )
    data = as_bytes(gp.irs.builder(pixels(), header))
    assert as_bytes(gp.repair(Editor(data).drop(274).bytes(), "irs")) == data
