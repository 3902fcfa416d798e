"""Peak memory beyond the input, and time, at 350 MB and at ten times that."""

import math
import os
import tempfile
from pathlib import Path

import numpy as np
from common import MB, WORKERS, Repeated, header, made_up, peak, placed, row
from sidd_streaming import sidd_xml

import geotiff_profiles as gp

SIZES = (350 * MB, 3500 * MB)
PATTERN = (600, 700)


def raster(pattern, size, width=None):
    pixels = size / pattern[0, 0].nbytes
    width = width or math.isqrt(int(pixels))
    return Repeated(pattern, int(pixels // width), width)


def streamed(builder, source, path):
    with builder.open(path, workers=WORKERS) as writer:
        for top in range(0, source.shape[0], 16):
            writer.write_rows(source[top : min(top + 16, source.shape[0]), 0 : source.shape[1]])


def plain(path, size):
    with path.open("wb") as file:
        file.writelines([b"x" * 2**20] * int(size / 2**20))


def works(size, folder):
    path = folder / "a.tif"
    yield "A plain write, for comparison", lambda: plain(path, size)
    rgb, radar = raster(made_up.orthoimage(PATTERN), size), raster(made_up.speckle(PATTERN), size)
    inside = made_up.footprint(PATTERN)
    heights = raster(np.where(inside, made_up.terrain(PATTERN), np.float32("nan")), size)
    elevation = placed().elevation(heights, vertical_crs="EGM96").nodata(-9999)
    builders = {
        "JPEG tiles with a mask": placed()
        .image(rgb)
        .mask(Repeated(inside, *rgb.shape[:2]))
        .compress("jpeg"),
        "Heights: voids filled, statistics, DEFLATE": elevation.compress("deflate").encoding(
            statistics=True
        ),
        "Planar strips": placed().image(rgb).strips().encoding(planar=True),
        "Single strip, byte-swapped": gp.sidd.builder(radar, sidd_xml(*radar.shape)).encoding(
            byte_order="big"
        ),
    }
    for name, builder in builders.items():
        builder.check()  # loads PROJ's database and the schemas, which a process does once
        yield name, lambda builder=builder: builder.write(path, workers=WORKERS)

    source = placed().image(rgb).tiles().write(folder / "source.tif").path
    converted = gp.from_raster(source, "dgiwg108").tiles()
    yield "`from_raster`, with 8 MB of GDAL cache", lambda: converted.write(path, workers=WORKERS)

    wide = raster(rgb.pattern, size, width=100_000)
    yield "100,000 wide, tiles", lambda: placed().image(wide).write(path, workers=WORKERS)
    rows = placed().image(gp.Streamed(wide.shape, "u1"))
    yield "100,000 wide, tiles, through `open`", lambda: streamed(rows, wide, path)


def main(folder):
    os.environ["GDAL_CACHEMAX"] = "8"
    results = {}
    for size in SIZES:
        for name, work in works(size, folder):
            results.setdefault(name, []).append(peak(work))
            (folder / "a.tif").unlink()
    header("Work", "Peak MB at 350 MB", "Peak MB at 3.5 GB", "Time, 10× ÷ 1×", "User CPU, 10× ÷ 1×")
    for name, (small, large) in results.items():
        cpu = f"{large[1] / small[1]:.1f}" if small[1] > 0.05 else "-"
        row(name, f"{small[2] / MB:.0f}", f"{large[2] / MB:.0f}", f"{large[0] / small[0]:.1f}", cpu)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
