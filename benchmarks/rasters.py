"""The rasters that speed is measured on: made-up ones, and real samples repeated to their size."""

import functools
from pathlib import Path

import numpy as np
import rasterio
from common import made_up, mosaic

SAMPLES = Path(__file__).parent.parent.parent / "shared/samples/rasters"
BYTES, WIDTH = 48 * 2**20, 4096

_MADE_UP = {
    "orthoimage": lambda: mosaic(made_up.orthoimage, 2, 2),
    "terrain": lambda: mosaic(made_up.terrain, 2, 2)[:3072],
    "speckle": lambda: mosaic(made_up.speckle, 3, 2),
}
_REAL = {
    "real Landsat": "RGB.byte.tif",
    "real aerial": "hro_colorado_mask.tif",
    "real drone": "pix4d_alpha_nodata.tif",
    "real terrain": "fairbanks_tile_0.tif",
    "real DTED": "n00_e006_3arc_v2.dt1",
}


def available(*names):
    return [name for name in names if name in _MADE_UP or (SAMPLES / _REAL[name]).exists()]


@functools.cache
def raster(name):
    if name in _MADE_UP:
        return _MADE_UP[name]()
    with rasterio.open(SAMPLES / _REAL[name]) as dataset:
        sample = dataset.read()[:3].transpose(1, 2, 0).squeeze()
    height, width = sample.shape[:2]
    rows = np.arange(BYTES // (WIDTH * sample[0, 0].nbytes))
    # Each copy is shifted against its neighbour, further than any codec can look back.
    copies = [sample[(rows + n * (height // 3)) % height] for n in range(-(-WIDTH // width))]
    return np.ascontiguousarray(np.concatenate(copies, axis=1)[:, :WIDTH])
