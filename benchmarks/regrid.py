"""Regridding a SIDD of Umbra's size, beside GDAL warping the same pixels onto the same grid.

python benchmarks/regrid.py [SIDE] [ROUNDS]
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from common import MB, WORKERS, Repeated, gp, header, in_turn, made_up, peak, row
from rasterio.warp import Resampling, reproject
from sidd_regrid import planar_xml

LON, LAT, SPACING, LOOK = 31.65, 29.94, 0.26, 253
METHODS = ("nearest", "bilinear", "cubic")


def by_gdal(pixels, grid, path, method):
    """From a rotated map projection, which is GDAL's nearest to a SIDD's plane."""
    centred = Affine.translation(-pixels.shape[1] / 2, -pixels.shape[0] / 2)
    with rasterio.open(path, "w", **grid) as target:
        reproject(
            pixels,
            rasterio.band(target, 1),
            src_transform=Affine.rotation(180 - LOOK) * Affine.scale(SPACING, -SPACING) * centred,
            src_crs=f"+proj=ortho +lon_0={LON} +lat_0={LAT} +ellps=WGS84",
            resampling=Resampling[method],
            num_threads=WORKERS,
            XSCALE=1,  # or GDAL takes the rotation for a reduction, and widens its kernel
            YSCALE=1,
        )


def main(side=15_328, rounds=1):
    pattern = (made_up.speckle((2048, 2048)) // 16).clip(1, 255).astype(np.uint8)
    pixels = Repeated(pattern, side, side)[slice(0, side), slice(0, side)]
    xml = planar_xml(side, side, "MONO8I", LON, LAT, SPACING, LOOK)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        ours, theirs = Path(folder, "ours.tif"), Path(folder, "gdal.tif")

        def regrid(method):
            options = gp.sidd.Regrid(resampling=method)
            gp.sidd.builder(pixels, xml, regrid=options).write(ours, workers=WORKERS)

        memory = {method: peak(partial(regrid, method))[2] for method in METHODS}
        with rasterio.open(ours) as made:
            grid = made.meta
        gp.sidd.builder(pixels, xml, regrid=True)  # imports count as memory, but not as time
        header("Resampling", "Result", "Time", "GDAL's time", "Ratio", "Memory beyond the input")
        for method in METHODS:
            jobs = {
                "ours": partial(regrid, method),
                "gdal": partial(by_gdal, pixels, grid, theirs, method),
            }
            times = in_turn(jobs, rounds)
            row(
                method,
                f"{grid['height']:,} × {grid['width']:,}",
                f"{times['ours']:.1f} s",
                f"{times['gdal']:.1f} s",
                f"{times['ours'] / times['gdal']:.2f}",
                f"{memory[method] / MB:.0f} MB",
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
