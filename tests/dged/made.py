"""Made-up heights, and what GDAL sees of their tiles."""

import numpy as np
from lxml import etree
from pyproj import Transformer
from support import xpath

import geotiff_profiles as gp

MEASURES = "http://dgiwg.org/metadata/qualityMeasure/"


def heights(values, first_post, step, crs=4326, **options):
    builder = gp.GeoTiffBuilder("esm").elevation(values, **{"vertical_crs": "EGM2008"} | options)
    builder = builder.georeference(crs, first_post=first_post, pixel_size=step)
    return builder.security("unclassified").compress("lzw")


def rough(shape, dtype="f4"):
    return (np.random.default_rng(0).random(shape) * 900).astype(dtype)


def posts(transform, rows, cols, crs=None, to=None):
    """The x and y of pixel centres, by a transform as GDAL reports it."""
    x, y = transform * np.meshgrid(np.asarray(cols) + 0.5, np.asarray(rows) + 0.5)
    return Transformer.from_crs(crs, to, always_xy=True).transform(x, y) if to else (x, y)


def reports(path):
    root = etree.parse(path.with_suffix(".xml"))
    codes = xpath(root, "report/*/measureIdentification/*/code")
    codes += xpath(root, "report/*/measure/*/measureIdentification/*/code")
    found = {}
    for code in (code for code in codes if code.startswith(MEASURES)):
        (report,) = root.xpath(f"//*[local-name()='report'][contains(., '{code}')]")
        found[code.removeprefix(MEASURES)] = report.xpath("string(.//*[local-name()='value'])")
    return {measure: value.strip() and float(value) for measure, value in found.items()}
