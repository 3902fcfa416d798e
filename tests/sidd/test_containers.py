"""SIDDs as other software stores them: NITFs of every layout, and six-library's GeoTIFFs."""

import os
import pickle
import sys
import time
import warnings
from xml.etree import ElementTree

import imagecodecs
import jbpy
import numpy as np
import pytest
import rasterio
import sarkit.sicd
import sarkit.sidd
import tifffile
from lxml import etree
from sidd_streaming import sidd_xml
from support import as_bytes, bands_last, gdal, ids, pixels, refusal, shared, tags

import geotiff_profiles as gp
from geotiff_profiles._cli import main
from geotiff_profiles._pixels.source import Window
from geotiff_profiles._sources.gdal_pixels import DatasetPool
from geotiff_profiles.sidd._images import find_images

from .scenes import planar
from .test_sidd import PALETTE, SHAPE, SICD, TYPES, XML, geographic, product, sample, write_nitf

RGB = sarkit.sidd.PIXEL_TYPES["RGB24I"]["dtype"]
BLOCK = (8, 16)
# From (block row, row, block column, column, band) to the order in the file.
ORDERS = {"B": (0, 2, 4, 1, 3), "P": (0, 2, 1, 3, 4), "R": (0, 2, 1, 4, 3), "S": (4, 0, 2, 1, 3)}


def rewrite(path, change):
    """Calls `change(subheader, pixel bytes)` on each image segment, and stores what it returns."""
    data = path.read_bytes()
    with path.open("rb") as file:
        jbp = jbpy.Jbp().load(file)

    def content(field):
        return data[field.get_offset() :][: field.size]

    images = [(one, content(one["Data"])) for one in jbp["ImageSegments"]]
    parts = [(one["DESDATA"], content(one["DESDATA"])) for one in jbp["DataExtensionSegments"]]
    for segment, old in images:
        parts.append((segment["Data"], new := change(segment["subheader"], old)))
        segment["Data"].size = len(new)
    jbp.update_lengths()
    with path.open("wb") as file:
        jbp.dump(file)
        for field, new in parts:
            file.seek(field.get_offset())
            file.write(new)
    return path


def stored_as(layout):
    def change(header, data):
        rows, cols, bits = (header[name].value for name in ("NROWS", "NCOLS", "NBPP"))
        image = np.frombuffer(data, f">u{bits // 8}").reshape(rows, cols, -1)
        if layout == "C8":
            header["IC"].value, header["IMODE"].value = "C8", "B"
            header["COMRAT"].value = "N001"
            native = image.astype(f"u{bits // 8}")
            return imagecodecs.jpeg2k_encode(
                native, codecformat="j2k", reversible=True, planar=False
            )
        down, across = -(-rows // BLOCK[0]), -(-cols // BLOCK[1])
        fields = {"NBPC": down, "NBPR": across, "NPPBV": BLOCK[0], "NPPBH": BLOCK[1]}
        for name, value in (fields | {"IMODE": layout}).items():
            header[name].value = value
        padded = np.pad(image, [(0, -rows % BLOCK[0]), (0, -cols % BLOCK[1]), (0, 0)])
        blocks = padded.reshape(down, BLOCK[0], across, BLOCK[1], -1)
        return blocks.transpose(ORDERS[layout]).tobytes()

    return change


@pytest.fixture
def nitf(tmp_path, monkeypatch):
    """Three images, each in several segments."""
    monkeypatch.setattr("sarkit.sidd._constants.LI_MAX", 1500)
    images = [
        (geographic(3, "RGB8LU"), pixels(), PALETTE.view(RGB)[:, 0]),
        (geographic(3, "MONO16I"), pixels("u2"), None),
        (geographic(3, "RGB24I"), pixels("u1", 3).view(RGB)[:, :, 0], None),
    ]
    return write_nitf(tmp_path / "a.ntf", images)


@pytest.mark.parametrize("layout", [*ORDERS, "C8"])
def test_blocked_and_jpeg_2000_nitfs(nitf, monkeypatch, layout):
    expected = as_bytes(gp.sidd.from_nitf(nitf))
    rewrite(nitf, stored_as(layout))
    with gdal(nitf) as dataset:
        segments = len(dataset.subdatasets)
    assert segments > 6
    with gdal(f"NITF_IM:{segments - 2}:{nitf}") as dataset:  # GDAL agrees on what the file holds
        assert (bands_last(dataset) == pixels("u1", 3)[27:36]).all()
    if layout != "C8":
        monkeypatch.setitem(sys.modules, "rasterio", None)
    assert as_bytes(pickle.loads(pickle.dumps(gp.sidd.from_nitf(nitf)))) == expected
    window, pool = Window(5, 13, 33, 50), DatasetPool({})
    for image, kind in zip(find_images(nitf, pool), ("RGB8LU", "MONO16I", "RGB24I"), strict=True):
        whole = np.atleast_3d(pixels(*TYPES[kind]))
        assert np.array_equal(image.pixels.read(window), whole[window.slices])
    pool.close()


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [("NBPR", 2, "do not make its"), ("NBPP", 32, "32 bits"), ("NCOLS", 52, "XML says 53")],
)
def test_a_segment_that_contradicts_itself_or_the_xml(nitf, field, value, words):
    def change(header, data):
        header[field].value = value
        return data

    with pytest.raises(gp.InputError, match=words):
        gp.sidd.from_nitf(rewrite(nitf, change))


def test_the_marking_of_a_later_segment_counts(nitf):
    def change(header, data):
        header["ISCLAS"].value = "S" if header["IID1"].value == "SIDD002002" else "U"
        return data

    images = find_images(rewrite(nitf, change), DatasetPool({}))
    levels = [{marking.level for marking in image.markings} for image in images]
    assert levels == [{"unclassified"}, {"secret"}, {"unclassified"}]
    with pytest.raises(gp.InputError, match="marked SECRET"):
        gp.sidd.from_nitf(nitf)


def test_a_nitf_that_is_replaced_before_the_write(nitf):
    builder = gp.sidd.from_nitf(nitf)
    nitf.write_bytes(nitf.read_bytes() + b" ")
    with pytest.raises(gp.InputError, match="has changed"):
        as_bytes(builder)


def test_both_containers_give_the_same_images(nitf, tmp_path):
    path = gp.sidd.from_nitf(nitf).write(tmp_path / "a.tif").path
    one, other = (find_images(file, DatasetPool({}))[0] for file in (nitf, path))
    for image in (one, other):
        assert (image.pixels.read(Window(0, 0, *SHAPE))[:, :, 0] == pixels()).all()
        assert np.array_equal(image.palette, PALETTE) and len(image.sicd_xmls) == 1
        assert {marking.level for marking in image.markings} == {"unclassified"}
        assert len(list(image.pixels.stamps())) == 1


def test_a_sicd_is_told_to_become_a_sidd(tmp_path, capsys):
    tree, part = sample("example-sicd-1.3.0"), {"security": {"clas": "U"}}
    tree.find("{*}ImageData/{*}NumRows").text = tree.find("{*}ImageData/{*}NumCols").text = "8"
    metadata = sarkit.sicd.NitfMetadata(
        xmltree=tree,
        file_header_part={"ostaid": "TEST", **part},
        im_subheader_part={"isorce": "TEST", **part},
        de_subheader_part=part,
    )
    with (tmp_path / "a.ntf").open("wb") as file, sarkit.sicd.NitfWriter(file, metadata):
        pass
    for source in (tmp_path / "a.ntf", shared("samples/sidd/example-sicd-1.3.0.xml")):
        assert main(["convert", str(source), str(tmp_path / "a.tif"), "--profile", "sidd"]) == 2
        assert "make a SIDD from it first" in capsys.readouterr().err
    with pytest.raises(gp.InputError, match="make a SIDD from it first"):
        product(tree)
    with pytest.raises(gp.InputError, match="make a SIDD from it first"):
        gp.from_raster(tmp_path / "a.ntf", "dgiwg108")


def test_a_geotiff_of_six_is_converted_to_where_its_xml_says(tmp_path):
    good = as_bytes(product())
    (tmp_path / "good.tif").write_bytes(good)
    of_six = with_doubles(good, 33550, lambda scale: scale * (52 / 53, 36 / 37, 0))
    (tmp_path / "six.tif").write_bytes(of_six)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.ProfileWarning)
        written = {
            name: gp.from_raster(tmp_path / f"{name}.tif", "dgiwg108").write(tmp_path / "out.tif")
            for name in ("good", "six")
        }
    assert "six-library" in str(written["six"].report)
    assert "six-library" not in str(written["good"].report)
    with rasterio.open(tmp_path / "out.tif") as out, rasterio.open(tmp_path / "good.tif") as true:
        assert out.bounds == pytest.approx(true.bounds, abs=1e-3 * true.res[0], rel=0)


def test_a_geotiff_of_six_is_repaired():
    path = shared("samples/sidd/six-3.1.15-sidd-2.0.tif")
    assert "would make this file conform" in str(gp.validate(path, "sidd"))
    data = as_bytes(gp.repair(path, "sidd"))  # without a warning, which would be an error here
    assert gp.validate(data, "sidd").findings == ()
    with gdal(data) as new:
        assert new.res == pytest.approx((0.9917 / 3600, 0.8637 / 3600), rel=1e-12)
        assert new.xy(0, 0, offset="ul") == pytest.approx(tags(path)[33922][3:5], abs=1e-8)
        assert (new.read(1) == tifffile.imread(path)).all()


def with_doubles(data, tag, change):
    old = np.array(tags(data)[tag], "<f8")
    assert data.count(old.tobytes()) == 1
    return data.replace(old.tobytes(), change(old).tobytes())


def test_only_the_scale_of_six_is_corrected():
    good = as_bytes(product())
    of_six = with_doubles(good, 33550, lambda scale: scale * (52 / 53, 36 / 37, 0))
    assert as_bytes(gp.repair(of_six, "sidd")) == good
    for other in (
        with_doubles(good, 33550, lambda scale: scale * (51 / 53, 35 / 37, 0)),
        with_doubles(of_six, 33922, lambda tie: np.add(tie, (0, 0, 0, 1e-4, 0, 0))),
    ):
        with pytest.raises(gp.InputError, match="different places"):
            gp.repair(other, "sidd")


@pytest.mark.parametrize(("tag", "index"), [(33550, 2), (33922, 2), (33922, 5)])
def test_z_terms(tag, index):
    good = as_bytes(product())
    data = with_doubles(good, tag, lambda old: old + 5 * np.eye(len(old))[index])
    report = gp.validate(data, "sidd")
    assert report.ok and ids(report.findings) == {"sidd.z-terms"}
    assert as_bytes(gp.repair(data, "sidd")) == good


def test_an_image_without_its_sicds_gets_a_note():
    report = gp.validate(as_bytes(product()), "sidd")
    assert report.findings == () and "made of 1 collection, and holds no SICD" in str(report)
    assert "§2.3.2" not in str(product(sicd=SICD.format("U")).check())


def content_of(text):
    return ElementTree.canonicalize(text, rewrite_prefixes=True, with_comments=True)


@pytest.mark.parametrize("regrid", [False, True])
def test_a_prefixed_root_is_embedded_under_a_default_namespace(regrid):
    tree = planar(shape=SHAPE) if regrid else geographic(2, "MONO16I")
    sidd, sicd = (
        ElementTree.tostring(ElementTree.fromstring(etree.tostring(one)))
        for one in (tree, sample("example-sicd-1.3.0"))
    )
    assert sidd.startswith(b"<ns0:SIDD")
    data = as_bytes(gp.sidd.builder(pixels("u2"), sidd, sicd=sicd, regrid=regrid))
    (read,) = gp.sidd.read(data)
    assert b"<SIDD " in read.sidd_xml and b"<SICD " in read.sicd_xmls[0]
    assert b"ns0" not in data and content_of(read.sicd_xmls[0]) == content_of(sicd)
    assert regrid or content_of(read.sidd_xml) == content_of(sidd)


def test_dropping_the_prefix_changes_no_content():
    inner = '<plain><s:A type="s:T"/></plain><B xmlns="urn:b"><!--c-->t<s:C s:d="e"/><D/></B>'
    sicd = f'<!--1--><!--2--><s:SICD xmlns:s="urn:SICD:0.1">{inner}</s:SICD><!--3--><!--4-->'
    (embedded,) = gp.sidd.read(as_bytes(product(sicd=sicd)))[0].sicd_xmls
    root = etree.fromstring(embedded)
    assert root.prefix is None and root.nsmap["s"] == "urn:SICD:0.1"
    assert content_of(embedded) == content_of(sicd)


def test_a_regrid_past_4_gb_names_the_spacing():
    builder = gp.sidd.builder(pixels("u2"), planar(shape=SHAPE), regrid=gp.sidd.Regrid(2e-5))
    (error,) = refusal(builder).errors
    assert error.rule == "tiff.size" and "spacing=" in error.fix


def test_a_cylinder_that_curls_up_is_refused_quickly():
    tree = sample("0002-syntax-only-sidd-3.0")
    grid = tree.find(".//{*}GeographicProjection")
    space = grid.tag.removesuffix("GeographicProjection")
    grid.tag = space + "CylindricalProjection"
    direction = etree.SubElement(grid, space + "StripmapDirection")
    for axis, value in zip(grid.find(".//{*}ECEF"), "010", strict=True):
        etree.SubElement(direction, axis.tag).text = value
    etree.SubElement(grid, space + "CurvatureRadius").text = "13"
    for path, values in {".//{*}SampleSpacing": (2, 0.5), ".//{*}PixelFootprint": (29, 43)}.items():
        for child, value in zip(tree.find(path), values, strict=True):
            child.text = str(value)
    start = time.process_time()
    with pytest.raises(gp.InputError, match="CurvatureRadius"):
        gp.sidd.builder(np.ones((29, 43), "u1"), tree, regrid=True)
    assert time.process_time() - start < 5


@pytest.mark.parametrize("large_on_windows", [False, True])
def test_pixels_are_written_over_their_own_file(tmp_path, monkeypatch, large_on_windows):
    psutil = pytest.importorskip("psutil")

    def replace_as_windows_does(source, target, replace=os.replace):
        assert os.path.realpath(target) not in [one.path for one in psutil.Process().open_files()]
        replace(source, target)

    path = product().write(tmp_path / "a.tif").path
    monkeypatch.setattr(os, "replace", replace_as_windows_does)
    if large_on_windows:
        monkeypatch.setattr("geotiff_profiles.sidd._read._WORTH_MAPPING", 1)
        monkeypatch.setattr("geotiff_profiles.sidd._read._CAN_REPLACE_MAPPED_FILES", False)
    (read,) = gp.sidd.read(path)
    gp.sidd.builder(read.pixels[::-1], XML).write(path)
    with gdal(path) as dataset:
        assert (dataset.read(1) == pixels()[::-1]).all() and (read.pixels == pixels()).all()


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot replace a mapped file")
def test_a_large_image_is_mapped(tmp_path):
    image = np.broadcast_to(np.arange(8192, dtype="u2"), (4096, 8192))
    path = gp.sidd.builder(image, sidd_xml(*image.shape)).write(tmp_path / "a.tif").path
    (read,) = gp.sidd.read(path)
    assert isinstance(read.pixels, np.memmap) and (read.pixels[-1] == image[-1]).all()


@pytest.mark.parametrize("profile", ["sidd", "dgiwg108"])
def test_any_repair_corrects_the_scale_of_six(tmp_path, profile):
    good = as_bytes(product())
    of_six = with_doubles(good, 33550, lambda scale: scale * (52 / 53, 36 / 37, 0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.ProfileWarning)
        repaired = as_bytes(gp.repair(of_six, profile))
    assert tags(repaired)[33550] == pytest.approx(tags(good)[33550], rel=1e-9)
