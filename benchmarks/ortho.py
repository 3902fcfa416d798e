"""Orthorectifying a SIDD of Umbra's size on a DEM, beside GDAL's plain bilinear warp of that size.

python benchmarks/ortho.py [SIDE] [ROUNDS]
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from common import MB, WORKERS, Repeated, gp, header, in_turn, made_up, peak, row
from regrid import LAT, LON, LOOK, SPACING, by_gdal
from sidd_ortho import write_dem
from sidd_regrid import planar_xml


def main(side=15_328, rounds=1):
    pattern = (made_up.speckle((2048, 2048)) // 16).clip(1, 255).astype(np.uint8)
    pixels = Repeated(pattern, side, side)[slice(0, side), slice(0, side)]
    xml = planar_xml(side, side, "MONO8I", LON, LAT, SPACING, LOOK)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        ours, theirs = Path(folder, "ours.tif"), Path(folder, "gdal.tif")
        source = gp.sidd.source(pixels, xml=xml, dem=write_dem(Path(folder, "dem.tif"), LON, LAT))

        def orthorectify():
            gp.from_raster(source, "dgiwg108", crs="utm").write(ours, workers=WORKERS)

        memory = peak(orthorectify)[2]
        with rasterio.open(ours) as made:
            grid = made.meta
        jobs = {"ours": orthorectify, "gdal": partial(by_gdal, pixels, grid, theirs, "bilinear")}
        times = in_turn(jobs, rounds)
        header("Result", "Time", "GDAL's time", "Ratio", "Memory beyond the input")
        row(
            f"{grid['height']:,} × {grid['width']:,}",
            f"{times['ours']:.1f} s",
            f"{times['gdal']:.1f} s",
            f"{times['ours'] / times['gdal']:.2f}",
            f"{memory / MB:.0f} MB",
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
