"""The values of regridded pixels, from every kind of array."""

import io
import pickle
import sys

import dask.array
import numpy as np
import pytest
import sarkit.sidd
from support import bands_last, gdal, ids, pixels, refusal

import geotiff_profiles as gp
from geotiff_profiles._cli import main

from .scenes import SHAPE, Regridded, box, chipped, own_height, planar, sarpy_pixels
from .test_sidd import PALETTE, TYPES, write_nitf

Regrid = gp.sidd.Regrid
NOISE = np.random.default_rng(0).integers(1, 2**16, SHAPE, "u2")


def read(builder, **options):
    builder.write(stream := io.BytesIO(), **options)
    with gdal(stream.getvalue()) as dataset:
        return bands_last(dataset)


@pytest.mark.parametrize("pixel_type", TYPES)
def test_each_pixel_type_against_scipy(pixel_type):
    from scipy.ndimage import map_coordinates

    (dtype, bands), indexed = TYPES[pixel_type], pixel_type.endswith("LU")
    tree, image = planar(pixel_type=pixel_type), np.maximum(pixels(dtype, bands, SHAPE), 1)
    image = (NOISE % 5 * 50 + 1).astype("u1") if indexed else image
    palette = PALETTE if pixel_type == "RGB8LU" else None
    made = Regridded(image, tree, palette=palette)
    assert made.pixels.dtype == dtype and gp.validate(made.data, "sidd", deep=True).findings == ()
    assert np.array_equal(gp.sidd.read(made.data)[0].palette, palette)
    rows, cols = np.indices(made.pixels.shape[:2]).reshape(2, -1)[:, ::7]
    old = sarpy_pixels(tree, made.places(rows, cols, own_height(tree)))
    clear = (abs(old - np.round(old)) > 0.01).all(axis=1)  # of any edge between old pixels
    inside = ((old > 0) & (old < SHAPE)).all(axis=1)
    for band in range(bands):
        plane, found = np.atleast_3d(image)[..., band], np.atleast_3d(made.pixels)[rows, cols, band]
        expected = map_coordinates(plane, old.T - 0.5, float, int(not indexed), "nearest") * inside
        assert abs(found - expected)[clear].max() <= (0 if indexed else 0.51 + plane.max() / 2e4)


def test_cubic_does_not_wrap_round():
    image = np.where(np.arange(150) % 7 < 3, 0, 255).astype("u1") * np.ones((120, 1), "u1")
    tree = planar(pixel_type="MONO8I")
    image[:, ::11] = 128
    cubic, linear = (Regridded(image, tree, Regrid(resampling=r)) for r in ("cubic", "bilinear"))
    assert 0 < abs(cubic.pixels.astype(int) - linear.pixels).max() < 70


@pytest.mark.parametrize("resampling", [None, "cubic", "average"])
def test_a_coarse_spacing_averages_and_misses_no_target(resampling):
    image = np.full(SHAPE, 100, "u2")
    image[20:100:17, 20:130:19] = 50_000
    fine = Regridded(image, planar())
    coarse = Regridded(image, planar(), Regrid((0.4, 0.3), resampling=resampling))
    assert (coarse.transform.e, coarse.transform.a) == pytest.approx((-0.4 / 3600, 0.3 / 3600))
    energy = [made.pixels.sum() * made.transform.determinant for made in (fine, coarse)]
    assert energy[1] / energy[0] == pytest.approx(1, abs=0.2 if resampling == "cubic" else 0.02)
    assert coarse.pixels.max() < 5000


@pytest.mark.parametrize("regrid", [Regrid(0.3), Regrid(resampling="average")])
def test_averaging_does_not_darken_the_edge(regrid):
    assert set(Regridded(np.full(SHAPE, 100, "u2"), planar(), regrid).pixels.flat) == {0, 100}


class Counting:
    """Neither an ndarray nor safe for two threads."""

    def __init__(self, array):
        self.array, self.shape, self.dtype, self.read = array, array.shape, array.dtype, 0

    def __getitem__(self, key):
        self.read += self.array[key].size
        return self.array[key]


@pytest.mark.parametrize("spacing", [None, 0.2])
def test_windows_blocks_and_threads_change_nothing(monkeypatch, spacing):
    def builder(image):
        return gp.sidd.builder(image, planar(), regrid=Regrid(spacing))

    expected = read(builder(NOISE)).astype(int)
    monkeypatch.setattr("geotiff_profiles.sidd._regrid.resampling._TILE", (47, 80))
    monkeypatch.setattr("geotiff_profiles._pixels.block_cache._BLOCK", 70)
    counting = Counting(NOISE)
    lazy = builder(counting)
    assert lazy.check().ok and counting.read == 0
    forms = (NOISE.astype(">u2"), np.asfortranarray(NOISE), dask.array.from_array(NOISE, (50, 70)))
    for other in (pickle.loads(pickle.dumps(lazy)), lazy, *map(builder, forms)):
        assert abs(read(other, workers=3) - expected).max() <= 1
    assert counting.read == NOISE.size


def test_from_nitf_and_the_command(tmp_path, capsys):
    rgb = pixels("u1", 3, SHAPE)
    images = [(planar(pixel_type="RGB24I"), rgb), (planar(), NOISE)]
    fields = sarkit.sidd.PIXEL_TYPES["RGB24I"]["dtype"]
    stored = [(images[0][0], rgb.view(fields)[:, :, 0], None), (*images[1], None)]
    chip = chipped(planar(shape=(40, 50)), (40, 50), box(30, 40, 70, 90))
    path = write_nitf(tmp_path / "a.ntf", [*stored, (chip, NOISE[:40, :50].copy(), None)])
    images.append((chip, NOISE[:40, :50]))
    command = ["convert", str(path), str(tmp_path / "a.tif"), "--profile", "sidd"]
    assert main(command) == 1 and "with --regrid" in "".join(capsys.readouterr())
    assert main([*command, "--height", "0"]) == 2
    assert "--height needs --regrid" in capsys.readouterr().err
    flags = ["--regrid", "--spacing", "0.05,0.06", "--height", "0", "--resampling", "cubic"]
    assert main([*command, *flags]) == 0
    for product, (tree, image) in zip(gp.sidd.read(tmp_path / "a.tif"), images, strict=True):
        expected = Regridded(image, tree, Regrid((0.05, 0.06), 0, "cubic")).pixels
        assert np.array_equal(product.pixels, expected) and len(product.sicd_xmls) == 1


@pytest.mark.parametrize(
    ("image", "regrid", "words"),
    [
        (NOISE, lambda: "yes", "regrid is 'yes'"),
        (NOISE, lambda: Regrid(spacing=0), "spacing is 0"),
        (NOISE, lambda: Regrid(spacing=(1, 2, 3)), "two numbers"),
        (NOISE, lambda: Regrid(spacing=1e-12), "nearer to its own"),
        (NOISE, lambda: Regrid(spacing=3600), "nearer to its own"),
        (NOISE, lambda: Regrid(height=float("nan")), "height is nan"),
        (NOISE, lambda: Regrid(height=6.4e6), "metres above the ellipsoid"),
        (NOISE, lambda: Regrid(resampling="lanczos"), "choose one of"),
        (NOISE.T, lambda: True, r"\(150, 120\), but the XML's PixelFootprint is \(120, 150\)"),
        (gp.Streamed(SHAPE, "u2"), lambda: True, "Streamed pixels cannot be regridded"),
        (np.ma.masked_less(NOISE, 999), lambda: True, "have a mask"),
        (Counting(np.ma.masked_less(NOISE, 999)), lambda: True, "have a mask"),
    ],
)
def test_bad_arguments(image, regrid, words):
    with pytest.raises(gp.InputError, match=words):
        read(gp.sidd.builder(image, planar(), regrid=regrid()))


def test_indices_are_never_blended():
    tree = planar(pixel_type="MONO8LU")
    with pytest.raises(gp.InputError, match="cannot be blended"):
        gp.sidd.builder(NOISE.astype("u1"), tree, regrid=Regrid(resampling="bilinear"))


@pytest.mark.parametrize(
    ("image", "spacing", "rule"),
    [(NOISE.astype("u1"), None, "sidd.pixel-type"), (NOISE, 1e-4, "tiff.size")],
)
def test_the_rules_judge_the_result(image, spacing, rule):
    assert ids(refusal(gp.sidd.builder(image, planar(), regrid=Regrid(spacing))).errors) == {rule}


@pytest.mark.parametrize("module", ["PIL.Image", "sarkit.sidd"])
def test_the_extra_is_named(monkeypatch, module):
    tree = planar()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gp.MissingExtraError, match=r"\[sar\]"):
        gp.sidd.builder(NOISE, tree, regrid=True)
