"""Products, shared material and independent readers for the tests."""

import contextlib
import io
import logging
import os
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from affine import Affine
from lxml import etree

import geotiff_profiles as gp

ROOT = Path(__file__).parent.parent
UTM, CORNER = "EPSG:32631", (500_000, 5_400_000)
RSID = "0b7f3c1e-5a52-4d0e-9c3b-7e1f2a6d8c44"
RECORD = gp.Metadata("Sheet 12", "Orthoimage", "Survey unit")


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(relative):
    """Third-party samples and schemas, which lie beside the checkout and are not part of it."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        unavailable(f"{relative} is not in a folder named shared beside the checkout")
    return path


def pixels(dtype="uint8", bands=1, shape=(37, 53), seed=0, limits=None):
    """Smooth enough for JPEG, and different in every band, row and column."""
    rows, cols = np.mgrid[: shape[0], : shape[1]]
    if np.dtype(dtype).kind == "b":
        return np.random.default_rng(seed).random(shape) > 0.5
    waves = [np.sin(rows / 17 + band + seed) + np.cos(cols / 23 - band) for band in range(bands)]
    unit = (np.stack(waves, axis=-1) + 2.1) / 4.2
    low, high = (-500, 3000) if np.dtype(dtype).kind == "f" else limits or _limits(dtype)
    values = (low + unit * (high - low)).astype(dtype)
    return values[:, :, 0] if bands == 1 else values


def _limits(dtype):
    """Signed values also serve as heights, so they stay where the ground can be."""
    info = np.iinfo(dtype)
    return max(info.min, -8000), min(info.max, 8000) if info.min else info.max


def valid(shape=(37, 53)):
    return np.random.default_rng(1).random(shape) > 0.3


def placed(profile=gp.DGIWG108, crs=UTM):
    return gp.GeoTiffBuilder(profile).georeference(crs, upper_left=CORNER, pixel_size=0.5)


def geographic(profile=gp.DGIWG108):
    return gp.GeoTiffBuilder(profile).georeference(4326, first_post=(6, 46), pixel_size=1 / 1200)


def grey(profile=gp.DGIWG108):
    return placed(profile).image(pixels())


def nato(record=RECORD, **options):
    return placed(gp.NATO).image(pixels(bands=3)).metadata(record, **options)


def terrain(profile=gp.DGIWG108, dtype="int16", **options):
    return geographic(profile).elevation(pixels(dtype), **{"vertical_crs": "EGM96"} | options)


def as_bytes(builder, **options):
    stream = io.BytesIO()
    builder.write(stream, **options)
    return stream.getvalue()


def ids(findings):
    return {finding.rule for finding in findings}


def refusal(builder):
    """The report of a write that must be refused, before anything is written."""
    stream = io.BytesIO()
    with pytest.raises(gp.ProfileViolation) as caught:
        builder.write(stream)
    assert stream.getvalue() == b""
    assert ids(builder.check().errors) == ids(caught.value.report.errors)
    return caught.value.report


def tags(source, page=0):
    with tifffile.TiffFile(io.BytesIO(source) if isinstance(source, bytes) else source) as file:
        return {tag.code: tag.value for tag in file.pages[page].tags}


def geokeys(source):
    found = tags(source)
    directory, keys = found[34735], {}
    for key, place, count, value in zip(*[iter(directory[4:])] * 4, strict=True):
        if place == 34737:
            value = found[place][value : value + count - 1]
        keys[key] = found[place][value] if place == 34736 else value
    return keys


def embedded(source):
    data = tags(source)[50909]
    return etree.fromstring(data.encode() if isinstance(data, str) else data)


def xpath(root, path):
    """Text or attributes at a path of local names, anywhere in the tree."""
    steps = (s if s[0] in "@*" else f"*[local-name()='{s}']" for s in path.split("/"))
    found = root.xpath("//" + "/".join(steps))
    return [item if isinstance(item, str) else item.xpath("string()").strip() for item in found]


def assert_valid(root, schema):
    checker = etree.XMLSchema(etree.parse(shared(f"schemas/{schema}")))
    assert checker.validate(root), checker.error_log


DMF = "dmf/dmf/2.0/iso-g1/profile/all/all.xsd"


@contextlib.contextmanager
def no_complaints():
    """Fails if a reader warns or logs."""
    records = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = records.append
    logging.getLogger().addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", (PendingDeprecationWarning))
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        logging.getLogger().removeHandler(handler)
    assert [record.getMessage() for record in records] == []


@contextlib.contextmanager
def gdal(source):
    """The dataset, which GDAL must read without complaint."""
    with (
        no_complaints(),
        rasterio.open(io.BytesIO(source) if isinstance(source, bytes) else source) as d,
    ):
        yield d


def bands_last(dataset):
    data = dataset.read()
    return data[0] if len(data) == 1 else data.transpose(1, 2, 0)


@contextlib.contextmanager
def tolerating_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.ProfileWarning)
        yield


def source_raster(path, data, *, items=None, colours=None, mask=None, attributes=(), **options):
    """A raster as GDAL writes it. `data` is (rows, cols) or (rows, cols, bands)."""
    bands = np.atleast_3d(data).transpose(2, 0, 1)
    count, height, width = bands.shape
    form = {"count": count, "height": height, "width": width, "dtype": data.dtype}
    place = {
        "driver": "GTiff",
        "crs": UTM,
        "transform": Affine(30, 0, CORNER[0], 0, -30, CORNER[1]),
    }
    with rasterio.open(path, "w", **form, **place | options) as dataset:
        if colours:
            dataset.write_colormap(1, colours)
        dataset.write(bands)
        dataset.update_tags(**items or {})
        if mask is not None:
            dataset.write_mask(mask)
        for name, value in dict(attributes).items():
            setattr(dataset, name, value)
    return path
