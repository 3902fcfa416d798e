"""What a release offered, and what it wrote, keeps working. Additions pass; removals fail."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import surface
from support import CORNER, RECORD, ROOT, RSID, bands_last, gdal, pixels, tags, valid

import geotiff_profiles as gp

STORED = ROOT / "tests/stored"
RELEASES = sorted(STORED.glob("*/surface.json"))
PRODUCTS = sorted(path for release in RELEASES for path in release.parent.glob("*/*.tif"))
OPEN_ENDED = ("VAR_POSITIONAL", "VAR_KEYWORD")


def breaks(old, new):
    """How a call that suited the old parameters could fail, or mean something else."""
    by_name = {name: (at, kind, default) for at, (name, kind, default) in enumerate(new)}
    for at, (name, kind, default) in enumerate(old):
        if name not in by_name:
            yield f"{name} is gone"
            continue
        new_at, new_kind, new_default = by_name.pop(name)
        if kind != "KEYWORD_ONLY" and (new_at, new_kind) != (at, kind):
            yield f"{name} moved"
        if default is not None and new_default != default:
            yield f"{name} has another default"
    for name, (_, kind, default) in by_name.items():
        if default is None and kind not in OPEN_ENDED:
            yield f"{name} is new and required"


def lost_names(old, new):
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
        elif isinstance(was, list):
            yield from (f"{name}: {fault}" for fault in breaks(was, new[name] or []))
        elif was is not None and was != new[name]:
            yield f"{name} has another value"


@pytest.fixture(params=RELEASES, ids=lambda path: path.parent.name)
def released(request):
    return json.loads(request.param.read_text())


def test_names_and_signatures_are_kept(released):
    assert list(lost_names(released["names"], surface.names())) == []


@pytest.mark.parametrize(("part", "now"), [("flags", surface.flags), ("rules", surface.rule_ids)])
def test_flags_and_rule_ids_are_kept(released, part, now):
    current = now()
    lost = {name: set(old) - set(current.get(name, ())) for name, old in released[part].items()}
    assert lost == {name: set() for name in lost}


@pytest.mark.parametrize(
    ("now", "fault"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, None),
        (lambda a, b=1, c=2: 0, None),
        (lambda a, b=1: 0, "f: c is gone"),
        (lambda a, *, b=1, c=2: 0, "f: b moved"),
        (lambda a, b=5, *, c=2: 0, "f: b has another default"),
        (lambda a, b=1, *, c=2, d: 0, "f: d is new and required"),
    ],
)
def test_the_guard_tells_additions_from_breaks(now, fault):
    old = {"f": surface._parameters(lambda a, b=1, *, c=2: 0)}
    assert list(lost_names(old, {"f": surface._parameters(now)})) == [fault] * bool(fault)
    assert list(lost_names(old, {})) == ["f is gone"]


@pytest.mark.parametrize("path", PRODUCTS, ids=lambda path: str(path.relative_to(STORED)))
def test_stored_products_still_conform(path):
    assert gp.validate(path, path.parent.name, deep=True).errors == ()


def test_each_released_profile_has_a_stored_product(released):
    assert set(released["rules"]) <= {path.parent.name for path in PRODUCTS}


def test_stored_products_open_whole():
    (product,) = gp.sidd.read(STORED / "0.1.0/sidd/product.tif")
    assert (product.pixels == pixels()).all() and b"MONO8I" in product.sidd_xml
    with gdal(STORED / "0.1.0/esm/cell.tif") as dataset:
        assert (bands_last(dataset) == pixels("int16", limits=(-32768, 32767))).all()
    assert gp.esm.coverage_gml(STORED / "0.1.0/esm/cell.tif").startswith(b"<?xml")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("dgiwg108/masked.tif", pixels(bands=3)),
        ("nato/embedded.tif", pixels()),
        ("nato/sheet.tif", pixels("uint16")),
        ("esm/cell.tif", pixels("int16", limits=(-32768, 32767))),
        ("dged/DGEDL0_45N006E_A_U_01.tif", np.add.outer(range(121), range(121))),
        ("sidd/product.tif", pixels()),
        ("irs/BAND2.tif", pixels()),
    ],
)
def test_products_of_0_2_0_have_their_pixels(name, values):
    with gp.read(STORED / "0.2.0" / name) as file:
        assert np.array_equal(file.pixels[:, :], values)


@pytest.mark.parametrize(
    ("name", "epsg", "first_centre", "pixel_size"),
    [
        ("dgiwg108/masked.tif", 32631, (CORNER[0] + 0.25, CORNER[1] - 0.25), 0.5),
        ("dgiwg108/centimetres.tif", 4326, (6, 46), 1 / 1200),
        ("nato/sheet.tif", 32631, (CORNER[0] + 0.25, CORNER[1] - 0.25), 0.5),
        ("esm/cell.tif", 4326, (6, 46), 1 / 1200),
        ("dged/DGEDL0_45N006E_A_U_01.tif", 4326, (6, 46), 1 / 120),
        ("sidd/product.tif", 4326, (-70.6 + 0.05 / 3600, -33.4 - 0.05 / 3600), 0.1 / 3600),
        ("irs/BAND2.tif", 32643, (700_006.25, 3_099_993.75), 12.5),
    ],
)
def test_products_of_0_2_0_are_in_their_place(name, epsg, first_centre, pixel_size):
    with gp.read(STORED / "0.2.0" / name) as file:
        grid = file.transform
        assert file.crs.to_epsg() == epsg
    assert (grid.a, -grid.e) == pytest.approx((pixel_size, pixel_size))
    centre = (grid.c + grid.a / 2, grid.f + grid.e / 2)
    assert centre == pytest.approx(first_centre, abs=pixel_size / 1000)


@pytest.mark.parametrize(
    ("name", "marking"),
    [
        ("nato/embedded.tif", "NATO UNCLASSIFIED"),
        ("nato/sheet.tif", "NATO UNCLASSIFIED RELEASABLE TO SWE, FIN"),
        ("dged/DGEDL0_45N006E_A_U_01.tif", "UNCLASSIFIED"),
    ],
)
def test_products_of_0_2_0_have_their_marking_and_record(name, marking):
    with gp.read(STORED / "0.2.0" / name) as file:
        assert file.marking == marking
        assert RECORD.title.encode() in file.xml and file.rsid.encode() in file.xml


def test_products_of_0_2_0_have_their_voids_heights_and_headers():
    folder = STORED / "0.2.0"
    with gp.read(folder / "dgiwg108/masked.tif") as file:
        assert np.array_equal(file.mask[:, :], valid()) and file.rsid == RSID
    with gp.read(folder / "dgiwg108/centimetres.tif") as file:
        assert (file.z_scale, file.nodata) == (0.01, -999_999)
        assert np.allclose(file.heights[:, :], pixels("float32"), rtol=0, atol=0.006)
    (product,) = gp.sidd.read(folder / "sidd/product.tif")
    assert b"MONO8I" in product.sidd_xml
    assert gp.esm.coverage_gml(folder / "esm/cell.tif").startswith(b"<?xml")


# The jobs that wrote the folders in stored/0.2.0/series. Users rerun such jobs after an upgrade,
# so never change one to make a test pass.


def reprojected(sources, folder):
    builder = gp.from_raster(sources / "image.tif", "dgiwg108", crs=4326)
    return gp.write_series(builder.compress("deflate"), folder, size=40)


def reprojected_heights(sources, folder):
    builder = gp.from_raster(sources / "heights.tif", "esm", crs=4326, vertical_crs="EGM2008")
    return gp.write_series(builder.compress("lzw"), folder, size=40)


def generated_record(sources, folder):
    builder = gp.from_raster(sources / "image.tif", "nato", crs=32632).compress("deflate")
    builder = builder.metadata(RECORD).security("unclassified", system="NATO")
    return gp.write_series(builder, folder, size=40)


def bound_record(sources, folder):
    builder = gp.from_raster(sources / "image.tif", "nato").compress("lzw")
    builder = builder.metadata(sources / "record.xml", bind=True, embed=False)
    return gp.write_series(builder, folder, size=40)


def dged_tiles(sources, folder):
    builder = gp.from_raster(sources / "heights.tif", "dged", vertical_crs="EGM2008")
    return gp.dged.write_tiles(builder.security("unclassified").compress("lzw"), folder, level=0)


def dged_tiles_with_record(sources, folder):
    builder = gp.from_raster(sources / "heights.tif", "dged", vertical_crs="EGM2008")
    builder = builder.metadata(RECORD).security("unclassified", system="NATO").compress("lzw")
    return gp.dged.write_tiles(builder, folder, level=0, source_type="P", vertical_accuracy=2)


JOBS = [
    (reprojected, "dgiwg108"),
    (reprojected_heights, "esm"),
    (generated_record, "nato"),
    (bound_record, "nato"),
    (dged_tiles, "dged"),
    (dged_tiles_with_record, "dged"),
]


@pytest.mark.parametrize("name", ["nato/embedded.tif", "nato/sheet.tif"])
def test_repairing_a_product_of_0_2_0_adds_no_title(tmp_path, name):
    old = STORED / "0.2.0" / name
    new = gp.repair(old, "nato").write(tmp_path / old.name).path
    assert tags(new)[270] == tags(old)[270] and RECORD.title not in tags(old)[270]


def data_files(folder):
    """The bytes of each file but the manifest, which a rerun may bring up to date."""
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "series.json"}


@pytest.mark.filterwarnings("ignore::geotiff_profiles.ProfileWarning")
@pytest.mark.parametrize(("job", "profile"), JOBS)
def test_rerunning_a_job_of_0_2_0_keeps_every_file(tmp_path, monkeypatch, job, profile):
    # As after a git clone, the files are in another place and have new times.
    shutil.copytree(STORED / "0.2.0/series", tmp_path / "copy", copy_function=shutil.copyfile)
    monkeypatch.chdir(tmp_path / "copy")
    folder = Path(job.__name__)
    before = data_files(folder)
    assert gp.validate(folder, profile, deep=True).errors == ()

    series = job(Path("sources"), folder)

    assert len(series.files) > 1 and series.written == ()
    assert data_files(folder) == before
    assert gp.validate(folder, profile, deep=True).errors == ()
