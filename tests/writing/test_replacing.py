"""Replacing a file leaves nothing of the old one, and takes nothing of another's."""

import errno
import os
import struct

import numpy as np
import pytest
import rasterio
from support import RECORD, gdal, grey, nato, placed, source_raster, terrain

import geotiff_profiles as gp

ACL, DEFAULT_ACL, ANYONE = "system.posix_acl_access", "system.posix_acl_default", 0xFFFFFFFF


def flat(value):
    return placed().image(np.full((64, 64), value, "u1"))


def streamed(path):
    with placed().image(gp.Streamed((64, 64), "u1")).open(path) as writer:
        writer.write_rows(np.full((64, 64), 7, "u1"))


def with_what_a_gis_adds(path, **options):
    source_raster(path, np.full((64, 64), 200, "u1"))
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False, **options), rasterio.open(path, "r+") as file:
        file.write_mask(False)
        file.build_overviews([2])
    path.with_name(f"{path.name}.aux.xml").write_text(
        "<PAMDataset><GeoTransform>1, 1, 0, 9, 0, -1</GeoTransform></PAMDataset>"
    )
    path.with_suffix(".TFW").write_text("1\n0\n0\n-1\n1\n9\n")


@pytest.mark.parametrize("write", [flat(7).write, streamed], ids=["write", "open"])
@pytest.mark.parametrize("option", ["TIFF_USE_OVR", "USE_RRD"])
def test_gdal_finds_nothing_of_the_old_file(tmp_path, write, option):
    with_what_a_gis_adds(path := tmp_path / "a.tif", **{option: True})
    assert len(os.listdir(tmp_path)) >= 5
    write(path)
    assert os.listdir(tmp_path) == ["a.tif"]
    with gdal(path) as file:
        assert file.read(1, out_shape=(32, 32)).max() == 7 and file.dataset_mask().all()


def test_a_failed_write_leaves_them_all(tmp_path, monkeypatch):
    def replace(source, target, real=os.replace):
        if target.endswith(".tif"):
            raise PermissionError(target)
        real(source, target)

    with_what_a_gis_adds(tmp_path / "a.tif", TIFF_USE_OVR=True)
    before = sorted(os.listdir(tmp_path))
    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(PermissionError):
        flat(7).write(tmp_path / "a.tif")
    assert sorted(os.listdir(tmp_path)) == before


def test_what_may_be_another_files_is_left(tmp_path):
    others = {"a.tiff", "a.tfw", "a.wld", "a.aux", "a.prj", "a.tiff.ovr", "b.tif.ovr"}
    for name in others:
        (tmp_path / name).write_bytes(b"x")
    for _ in range(2):
        flat(7).write(tmp_path / "a.tif")
    assert set(os.listdir(tmp_path)) == {"a.tif", *others}


@pytest.mark.parametrize("owner", ["a.tiff", "a.TIF", "a.jp2"])
@pytest.mark.parametrize(
    "make", [lambda: nato(embed=False), lambda: gp.esm.with_gml(terrain("esm"))], ids=["xml", "gml"]
)
def test_another_files_sidecar_is_never_taken(tmp_path, make, owner):
    make().write(tmp_path / owner)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(gp.InputError, match=f"sidecar of .*{owner}"):
        make().write(tmp_path / "a.tif")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
    (tmp_path / "a.png").write_bytes(b"a quick look")
    assert make().write(tmp_path / owner).sidecars


def test_a_sidecar_that_is_a_link_to_another_files(tmp_path):
    nato(embed=False).write(tmp_path / "b.tif")
    (tmp_path / "a.xml").symlink_to("b.xml")
    with pytest.raises(gp.InputError, match=r"sidecar of .*b\.tif"):
        nato(embed=False).write(tmp_path / "a.tif")


@pytest.mark.parametrize("linked_too", [False, True])
def test_the_pair_stays_together_through_a_link(tmp_path, linked_too):
    (tmp_path / "store").mkdir()
    builder = gp.esm.with_gml(terrain("esm")).metadata(RECORD, embed=False)
    real, link = builder.write(tmp_path / "store/v1.tif").path, tmp_path / "latest.tif"
    link.symlink_to("store/v1.tif")
    if linked_too:
        link.with_suffix(".xml").symlink_to("store/v1.xml")
    for name in (real, link):
        name.with_name(f"{name.name}.ovr").write_bytes(b"old")
    for _ in range(2):
        written = builder.security("secret").write(link)
    assert link.is_symlink() and not list(tmp_path.rglob("*.ovr"))
    for name in (real, link):
        assert written.rsid in name.with_suffix(".xml").read_text()
        assert gp.validate(name, "esm").findings == ()


def acl(named_user, group):
    entries = ((1, 6, ANYONE), (2, named_user, 12345), (4, group, ANYONE), (16, 4, ANYONE),
               (32, 0, ANYONE))  # fmt: skip
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHI", *entry) for entry in entries)


def set_acl(path, name, value):
    try:
        os.setxattr(path, name, value)
    except (AttributeError, OSError):
        pytest.skip("there are no POSIX ACLs here")


def test_an_acl_is_kept_and_goes_to_a_new_sidecar(tmp_path):
    set_acl(path := nato().write(tmp_path / "a.tif").path, ACL, acl(4, 0))
    (sidecar,) = nato(embed=False).write(path).sidecars
    assert os.getxattr(path, ACL) == os.getxattr(sidecar, ACL) == acl(4, 0)


def test_a_folders_default_acl_does_not_widen_access(tmp_path):
    (path := grey().write(tmp_path / "a.tif").path).chmod(0o640)
    set_acl(tmp_path, DEFAULT_ACL, acl(4, 4))
    grey().write(path)
    assert ACL not in os.listxattr(path) and path.stat().st_mode & 0o777 == 0o640


def refused(*_):
    raise PermissionError(errno.EPERM, "Operation not permitted")


def test_an_acl_that_cannot_be_set_leaves_the_file_to_its_owner(tmp_path, monkeypatch):
    set_acl(path := grey().write(tmp_path / "a.tif").path, ACL, acl(4, 0))
    monkeypatch.setattr(os, "setxattr", refused)
    assert grey().write(path).path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(("old", "new"), [(0o640, 0o600), (0o604, 0o600), (0o664, 0o644)])
def test_a_group_that_cannot_be_kept_gains_nothing(tmp_path, monkeypatch, old, new):
    (path := grey().write(tmp_path / "a.tif").path).chmod(old)
    try:
        os.chown(path, -1, path.stat().st_gid + 1)
    except PermissionError:
        pytest.skip("there is no other group to give the file to")
    monkeypatch.setattr(os, "chown", refused)
    assert grey().write(path).path.stat().st_mode & 0o777 == new


@pytest.mark.parametrize(("easting", "kept"), [(500_000.25, True), (500_000.5, False)])
def test_a_world_file_is_removed_only_if_it_disagrees(tmp_path, easting, kept):
    flat(7).write(tmp_path / "a.tif")
    (tmp_path / "a.tfw").write_text(f"0.5\n0\n0\n-0.5\n{easting}\n5399999.75\n")
    flat(8).write(tmp_path / "a.tif")
    assert (tmp_path / "a.tfw").exists() == kept
