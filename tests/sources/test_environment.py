"""Neither settings, threads, processes nor a server's faults change what a source means."""

import errno
import multiprocessing
import os
import sqlite3
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from rasterio.vrt import WarpedVRT
from support import pixels, source_raster, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles._cli import main
from geotiff_profiles._sources import gdal_library

from . import odd_files as odd
from .loopback import serving
from .odd_files import SCALE, TIEPOINT, write_product, write_tiff


@pytest.mark.parametrize("by_env", [False, True], ids=["variable", "rasterio.Env"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("GDAL_DISABLE_READDIR_ON_OPEN", "EMPTY_DIR"),
        ("GDAL_PAM_ENABLED", "NO"),
        ("GDAL_GEOREF_SOURCES", "NONE"),
        ("GTIFF_POINT_GEO_IGNORE", "YES"),
    ],
)
def test_gdal_setting_hides_nothing(tmp_path, monkeypatch, name, value, by_env):
    beside = odd.aux(band="<NoDataValue>-500</NoDataValue><Scale>0.1</Scale>")
    path = write_tiff(
        tmp_path / "in.tif", odd.HEIGHT_KEYS | {1025: 2}, {}, odd.heights(-500), beside
    )
    odd.write_mask_file(path)
    if not by_env:
        monkeypatch.setenv(name, value)
    with rasterio.Env(**{name: value} if by_env else {}):
        write_product(gp.from_raster, path, tmp_path / "out.tif", "esm")
        assert rasterio.env.get_gdal_config(name, normalize=False) == value
    expected = odd.heights(np.nan) / 10
    expected[:, :4] = np.nan
    with gp.read(tmp_path / "out.tif") as file:
        np.testing.assert_allclose(file.heights[:], expected, 1e-6)
        assert file.transform * (0, 0) == (499_995, 5_400_005)


@pytest.mark.parametrize("where", ["thread", "workers", "process"])
def test_env_options_travel_with_the_source(tmp_path, where):
    data, path, out = pixels(), tmp_path / "in.nc", tmp_path / "out" / "out.tif"
    rasterio.shutil.copy(source_raster(tmp_path / "in.tif", data), path, driver="netCDF")
    out.parent.mkdir()
    with tolerating_warnings():
        with rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"):  # the rows then run the other way
            builder = gp.from_raster(path, "dgiwg108").tiles(16)
        if where == "thread":
            with ThreadPoolExecutor(1) as pool:
                pool.submit(builder.write, out, workers=1).result()
        elif where == "workers":
            builder.write(out, workers=2)
        else:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                series = gp.write_series(builder, out.parent, size=64, executor=pool)
            out = out.parent / series.files[0].name
    np.testing.assert_array_equal(gp.read(out).pixels[:], data[::-1])


@pytest.mark.parametrize("setting", ["PROJ_DATA", "PROJ_LIB"])
def test_proj_folder_without_a_usable_database(tmp_path, setting):
    tags = {SCALE: (1e-4, 1e-4, 0), TIEPOINT: (0, 0, 0, 139, 36, 0)}
    write_tiff(tmp_path / "tokyo.tif", {1024: 2, 1025: 1, 2048: 4301}, tags)
    (folder := tmp_path / "proj").mkdir()
    if setting == "PROJ_LIB":  # as another installation's, which is too old
        with closing(sqlite3.connect(folder / "proj.db")) as database:
            database.execute("CREATE TABLE metadata (key, value)")
    env = {name: value for name, value in os.environ.items() if not name.startswith("PROJ_")}
    words = ["convert", "tokyo.tif", "out.tif", "--profile=dgiwg108", "--crs=4326"]
    run = subprocess.run(
        [sys.executable, "-m", "geotiff_profiles", *words],
        cwd=tmp_path,
        env=env | {setting: str(folder)},
        capture_output=True,
        text=True,
    )
    if not rasterio.env.PROJDataFinder().search_wheel():  # GDAL has no database to fall back on
        assert run.returncode and setting in run.stderr
        return
    assert run.returncode == 0, run.stderr
    corner = pyproj.Transformer.from_crs(4301, 4326, always_xy=True).transform(139, 36)
    assert gp.read(tmp_path / "out.tif").transform * (0, 0) == pytest.approx(corner, abs=2e-4)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    with serving(folder) as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("no_proxy", "127.0.0.1")
        yield folder, url


@pytest.mark.parametrize("status", [403, 503])
@pytest.mark.parametrize("ending", [".xml", ".tif.aux.xml"])
def test_sidecar_that_a_server_withholds_is_not_absent(server, tmp_path, status, ending):
    folder, url = server
    path = write_tiff(
        folder / f"s{status}-{len(ending)}.tif", beside={f"{ending}.status": str(status)}
    )
    with pytest.raises(gp.GeoTiffError, match=f"{path.stem}{ending}.*{status}"):
        write_product(gp.from_raster, f"{url}/{path.name}", tmp_path / "out.tif")
    assert not list(tmp_path.iterdir())


def test_sidecar_that_a_server_lacks_is_absent(server, tmp_path):
    folder, url = server
    write_tiff(folder / "alone.tif")
    assert not write_product(
        gp.from_raster, f"{url}/alone.tif", tmp_path / "out.tif"
    ).report.warnings


def test_query_is_no_part_of_a_sidecars_name(server, tmp_path):
    folder, url = server
    item = '<Metadata><MDI key="SECURITY_CLASSIFICATION">NATO SECRET</MDI></Metadata>'
    write_tiff(folder / "signed.tif", beside=odd.aux(item, "<NoDataValue>7</NoDataValue>"))
    written = write_product(gp.from_raster, f"{url}/signed.tif?key=a.b123", tmp_path / "out.tif")
    with gp.read(written.path) as file:
        assert (file.marking, file.nodata) == ("NATO SECRET", 7)
    assert "/signed.tif.aux.xml?key=a.b123" in (folder / "requests.log").read_text().split()
    assert b"b123" not in written.path.read_bytes() + str(written.report).encode()


@pytest.mark.parametrize("ending", [".xml", ".tif.aux.xml", ".tif.msk"])
def test_sidecar_without_permission_is_not_absent(tmp_path, monkeypatch, capsys, ending):
    def open_unless_sidecar(name, mode):  # a file's mode would not stop an administrator
        if name.endswith(f"in{ending}"):
            raise PermissionError(errno.EACCES, "Permission denied")
        return open(name, mode)

    path = write_tiff(tmp_path / "in.tif", beside={ending: "<a/>"})
    monkeypatch.setattr(gdal_library, "open", open_unless_sidecar, raising=False)
    for route in (gp.from_raster, gp.repair):
        with pytest.raises(gp.InputError, match="Permission denied"):
            write_product(route, path, tmp_path / "out.tif")
    with pytest.raises(gp.InputError, match="Permission denied"):
        _ = gp.read(path).nodata
    assert main(["validate", str(path), "--profile=dgiwg108"]) != 0
    assert "Permission denied" in "".join(capsys.readouterr())


@pytest.mark.parametrize(("name", "driver"), [("in.asc", "AAIGrid"), ("in.bil", "EHdr")])
def test_product_may_go_beside_a_source_of_several_files(tmp_path, name, driver):
    data = np.full((8, 8), 100, "uint8")
    rasterio.shutil.copy(write_tiff(tmp_path / "a.tif", data=data), tmp_path / name, driver=driver)
    with tolerating_warnings():
        gp.from_raster(tmp_path / name, "dgiwg108").write(tmp_path / "out.tif")
    assert (gp.read(tmp_path / "out.tif").pixels[:] == 100).all()


@pytest.mark.skipif(os.name == "nt", reason="Windows does not replace an open file")
def test_open_dataset_does_not_take_the_tags_of_its_successor(tmp_path):
    secret = {odd.DESCRIPTION: "NATO SECRET"}
    path = write_tiff(tmp_path / "in.tif", tags=secret, data=np.full((8, 8), 1, "uint8"))
    with rasterio.open(path) as dataset:
        os.replace(write_tiff(tmp_path / "new.tif", data=np.full((8, 8), 2, "uint8")), path)
        with pytest.raises(gp.InputError, match="has changed since it was opened"):
            gp.from_raster(dataset, "dgiwg108")


def test_array_opened_without_its_sidecar_keeps_its_voids(tmp_path):
    rioxarray = pytest.importorskip("rioxarray")
    data = np.uint8([[7, 1], [1, 1]])
    beside = odd.aux(band="<NoDataValue>7</NoDataValue>")
    path = write_tiff(tmp_path / "in.tif", data=data, beside=beside)
    hiding = rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR")
    with hiding, tolerating_warnings(), rioxarray.open_rasterio(path) as array:
        written = gp.from_raster(array, "dgiwg108").write(tmp_path / "out.tif")
    assert "convert.doubt" in {warning.rule for warning in written.report.warnings}
    with rasterio.open(written.path) as product:
        assert product.read_masks(1).tolist() == [[0, 255], [255, 255]]


def test_query_does_not_hide_the_position_in_an_aux_file(server, tmp_path):
    folder, url = server
    moved = odd.aux("<GeoTransform>600000,10,0,5400000,0,-10</GeoTransform>")
    write_tiff(folder / "moved.tif", beside=moved)
    written = write_product(gp.from_raster, f"{url}/moved.tif?key=a", tmp_path / "out.tif")
    assert gp.read(written.path).transform.c == 600_000 and not written.report.warnings


def test_mask_of_another_format_that_a_server_withholds_is_not_absent(server, tmp_path):
    folder, url = server
    source_raster(folder / "masked.img", pixels(), driver="HFA")
    (folder / "masked.img.msk.status").write_text("503")
    with pytest.raises(gp.GeoTiffError, match=r"masked\.img\.msk.*503"):
        write_product(gp.from_raster, f"{url}/masked.img", tmp_path / "out.tif")


def test_a_warped_vrt_requests_no_grid(server, tmp_path):
    folder, url = server
    place = {"crs": 27700, "transform": rasterio.Affine(10, 0, 400_000, 0, -10, 300_000)}
    source = source_raster(tmp_path / "a.tif", pixels(), **place)
    with rasterio.open(source) as dataset, WarpedVRT(dataset, crs=4326) as warped:
        rasterio.shutil.copy(warped, tmp_path / "a.vrt", driver="VRT")
    online = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": url, "no_proxy": "127.0.0.1"}
    online["PROJ_USER_WRITABLE_DIRECTORY"] = str(tmp_path)
    line = ["-m", "geotiff_profiles", "convert", "a.vrt", "out.tif", "--profile", "dgiwg108"]
    subprocess.run([sys.executable, *line], cwd=tmp_path, env=os.environ | online, check=True)
    assert "OSTN15" not in (folder / "requests.log").read_text()
