"""GDAL's reading of a file, as the measure of ours."""

import warnings

import numpy as np
import pyproj
import pytest
import rasterio
from PIL import Image
from support import bands_last

import geotiff_profiles as gp


def beside(path, content):
    path.with_name(f"{path.name}.aux.xml").write_text(f"<PAMDataset>{content}</PAMDataset>")


def on_the_earth(crs, point):
    crs = pyproj.CRS(crs).to_2d()
    return pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*point, errcheck=True)


def assert_read_as_by_gdal(path):
    file = gp.read(path)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        dataset = rasterio.open(path)
    with dataset:
        if dataset.tags(ns="IMAGE_STRUCTURE").get("SOURCE_COLOR_SPACE") == "YCbCr":
            # JPEG leaves the enlarging of chroma to the decoder, and GDAL's builds differ in it.
            assert np.abs(file.pixels[:].astype(int) - bands_last(dataset)).mean() < 1
            np.testing.assert_array_equal(
                file.pixels[:], np.asarray(Image.open(path).convert("RGB"))
            )
        else:
            np.testing.assert_array_equal(file.pixels[:], bands_last(dataset))
        flags = {flag.name for flag in dataset.mask_flag_enums[0]}
        assert (file.mask is not None) == ("per_dataset" in flags and "alpha" not in flags)
        if file.mask is not None:
            assert np.array_equal(file.mask[:], dataset.read_masks(1) != 0)
        np.testing.assert_equal(file.nodata, dataset.nodata)
        assert (file.alpha is not None) == (dataset.colorinterp[-1].name == "alpha")
        if file.palette is not None:
            colours = [list(colour[:3]) for colour in dataset.colormap(1).values()]
            assert file.palette.tolist() == colours
        assert (file.transform or rasterio.Affine.identity()) == dataset.transform
        assert (file.crs is None) == (dataset.crs is None)
        if file.crs is not None:
            theirs = pyproj.CRS(dataset.crs.to_wkt(version="WKT2_2019"))
            corner = dataset.xy(0, 0)
            expected = pytest.approx(on_the_earth(theirs, corner), abs=1e-8)
            assert on_the_earth(file.crs, corner) == expected
    return file
