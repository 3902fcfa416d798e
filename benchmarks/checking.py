"""Checking, reading and small jobs: our time as a ratio to the faster peer's, beside its target.

python benchmarks/checking.py [ROW...]

The rows are deep, nato, dgiwg, read, heights, mosaic, small-mosaic and folder.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import tifffile
from common import WORKERS, Repeated, apart, gp, header, in_turn, placed, row
from rasters import raster
from speed import BLOCKS, NATO, TILE, against, emptier, with_rasterio

ROUNDS, CHIP = 3, 256
COMMAND = [sys.executable, "-m", "geotiff_profiles"]
# What gdalbuildvrt and gdalwarp do, for a machine that has GDAL only as a part of rasterio.
RASTERIO_MOSAIC = """
import sys, rasterio, rasterio.shutil
from rasterio.vrt import WarpedVRT
vrt, target, method, threads = sys.argv[1:]
how = {"resampling": rasterio.enums.Resampling[method], "NUM_THREADS": threads}
with rasterio.open(vrt) as tiles, WarpedVRT(tiles, crs="EPSG:4326", **how) as view:
    rasterio.shutil.copy(view, target, tiled=True, blockxsize=512, blockysize=512,
        compress="jpeg", photometric="ycbcr", jpeg_quality=85, num_threads=threads)
"""


def cpu_seconds():
    children = os.times()
    return time.process_time() + children.children_user + children.children_system


def compare(work, most, ours, peers, rounds=ROUNDS, before=lambda: None):
    """Prints one row. The ratio of CPU time is the one to go by on a busy machine."""
    jobs = {"ours": ours, **peers}
    cpu = {name: [] for name in jobs}

    def counted(name):
        start = cpu_seconds()
        jobs[name]()
        cpu[name].append(cpu_seconds() - start)

    times = in_turn({name: partial(counted, name) for name in jobs}, rounds, before)
    peer = min(peers, key=times.get)
    ratio, cpu_ratio = times["ours"] / times[peer], np.median(cpu["ours"]) / np.median(cpu[peer])
    row(work, f"{times['ours']:.3f}", peer, *against(ratio, most), f"{cpu_ratio:.2f}")


def read_with_rasterio(path):
    with rasterio.open(path, num_threads=WORKERS) as dataset:
        return dataset.read()


def heights_builder(profile=gp.DGIWG108):
    return placed(profile).elevation(raster("terrain"), vertical_crs="EGM96")


def deep(folder):
    image, heights = placed().image(raster("orthoimage")), heights_builder()
    files = {
        "LZW image": image.tiles(TILE).compress("lzw"),
        "LZW image in strips": image.strips().compress("lzw"),
        "DEFLATE image": image.tiles(TILE).compress("deflate"),
        "JPEG image": image.tiles(TILE).compress("jpeg"),
        "LZW heights": heights.tiles(TILE).compress("lzw"),
        "DEFLATE heights": heights.tiles(TILE).compress("deflate"),
    }
    for name, builder in files.items():
        path = builder.write(folder / "a.tif").path
        ours = partial(gp.validate, path, gp.DGIWG108, deep=True)
        peers = {
            "rasterio": partial(read_with_rasterio, path),
            "tifffile": partial(tifffile.imread, path, maxworkers=WORKERS),
        }
        compare(f"Deep validation, {name}", 1.0, ours, peers)


def chips(count, side=CHIP):
    data = raster("orthoimage")
    corners = [(r, c) for r in range(0, 3800, 64) for c in range(0, 3800, 64)]
    return [data[r : r + side, c : c + side].copy() for r, c in corners[:count]]


def write_chips(folder, template, arrays):
    for n, chip in enumerate(arrays):
        builder = template.georeference(32631, upper_left=(5e5 + 128 * n, 54e5), pixel_size=0.5)
        builder.image(chip).write(folder / f"{n}.tif")


def small_files(work, most, template, folder):
    arrays = chips(200)
    bands_first = [np.ascontiguousarray(chip.transpose(2, 0, 1)) for chip in arrays]

    def theirs():
        for n, chip in enumerate(bands_first):
            with_rasterio(folder / f"{n}.tif", chip)

    ours = partial(write_chips, folder, template, arrays)
    compare(work, most, ours, {"rasterio": theirs}, before=emptier(folder))


def read(folder):
    image = placed().image(raster("orthoimage"))
    files = {
        "image in strips": image.strips(),
        "image in tiles": image.tiles(TILE),
        "heights in strips": heights_builder().strips(),
        "heights in tiles": heights_builder().tiles(TILE),
    }
    for name, builder in files.items():
        path = builder.write(folder / "a.tif").path
        peers = {"rasterio": partial(read_with_rasterio, path)}
        compare(f"`gp.read`, {name}", 1.0, lambda path=path: gp.read(path).pixels[:], peers, 5)


def heights(folder):
    data = np.tile(raster("terrain"), (2, 2))
    builder = placed().elevation(data, vertical_crs="EGM96")
    layouts = {"strips": (builder.strips(), None), "tiles": (builder.tiles(TILE), (TILE, TILE))}
    for name, (laid_out, tile) in layouts.items():
        ours = partial(laid_out.write, folder / "ours.tif", workers=WORKERS)
        theirs = partial(tifffile.imwrite, folder / "theirs.tif", data, tile=tile)
        work = f"Uncompressed float heights in {name}"
        compare(work, 1.0, ours, {"tifffile": theirs}, 5, emptier(folder))


def run(folder, *line):
    """Runs a command from bytecode, as when it is installed."""
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "pyc")}
    subprocess.run(list(map(str, line)), env=env, stdout=subprocess.DEVNULL, check=True)


def write_tiles(folder, across, side):
    """Cuts a repeated orthoimage into files. Returns their paths, and that of a VRT of them all."""
    data, paths, sources = Repeated(raster("orthoimage"), across * side, across * side), [], ""
    for top, left in np.ndindex(across, across):
        top, left = top * side, left * side
        corner = (5e5 + left / 2, 54e5 - top / 2)
        builder = placed().georeference(32631, upper_left=corner, pixel_size=0.5)
        tile = builder.image(data[top : top + side, left : left + side])
        paths.append(tile.write(folder / f"{top}_{left}.tif").path)
        size = f'xSize="{side}" ySize="{side}"'
        sources += (
            f"<SimpleSource><SourceFilename>{paths[-1]}</SourceFilename>"
            f'<SourceBand>#</SourceBand><SrcRect xOff="0" yOff="0" {size}/>'
            f'<DstRect xOff="{left}" yOff="{top}" {size}/></SimpleSource>'
        )
    band = f'<VRTRasterBand dataType="Byte" band="#">{sources}</VRTRasterBand>'
    bands = "".join(band.replace('"#"', f'"{n}"').replace(">#<", f">{n}<") for n in (1, 2, 3))
    vrt = folder / "tiles.vrt"
    vrt.write_text(
        f'<VRTDataset rasterXSize="{across * side}" rasterYSize="{across * side}">'
        f"<SRS>EPSG:32631</SRS><GeoTransform>5e5,0.5,0,54e5,0,-0.5</GeoTransform>{bands}</VRTDataset>"
    )
    return paths, vrt


def mosaic(side, folder):
    tiles, vrt = write_tiles(folder, 6, side)
    out = folder / "out"
    out.mkdir()

    def ours(method):
        flags = f"--profile dgiwg108 --crs EPSG:4326 --resampling {method} --compress jpeg"
        flags += f" --tiles {TILE} --workers {WORKERS}"
        run(folder, *COMMAND, "convert", *tiles, out / "ours.tif", *flags.split())

    def gdal(method):
        options = BLOCKS | {"compress": "jpeg", "photometric": "ycbcr", "jpeg_quality": 85}
        flags = f"-t_srs EPSG:4326 -r {method} -multi -wo NUM_THREADS={WORKERS}"
        flags += "".join(f" -co {name}={value}" for name, value in options.items())
        run(folder, "gdalbuildvrt", out / "tiles.vrt", *tiles)
        run(folder, "gdalwarp", *flags.split(), out / "tiles.vrt", out / "gdal.tif")

    def through_rasterio(method):
        run(folder, sys.executable, "-c", RASTERIO_MOSAIC, vrt, out / "gdal.tif", method, WORKERS)

    name, peer = ("gdalwarp", gdal) if shutil.which("gdalwarp") else ("rasterio", through_rasterio)
    ours("nearest"), peer("nearest")  # makes the bytecode
    for method, most in (("nearest", 0.9), ("average", 0.8)):
        work = f"36 tiles of {side} × {side} to JPEG as a command, {method}"
        peers = {name: partial(peer, method)}
        compare(work, most, partial(ours, method), peers, before=emptier(out))


def many_files(folder):
    files = folder / "files"
    files.mkdir()
    write_chips(files, placed().compress("lzw"), chips(2000, 128))
    line = (*COMMAND, "validate", "--profile", "dgiwg108", "--deep")
    run(folder, *line, files / "0.tif")  # makes the bytecode
    ours, alone = (partial(run, folder, *line, files, "--workers", n) for n in (WORKERS, 1))
    compare("Validating 2,000 small files, deep", 0.6, ours, {"one worker": alone}, 5)


ROWS = {
    "deep": deep,
    "nato": partial(small_files, "200 NATO files of 256 × 256, with records", 1.5, NATO),
    "dgiwg": partial(small_files, "200 DGIWG-108 files of 256 × 256", 0.9, placed()),
    "read": read,
    "heights": heights,
    "mosaic": partial(mosaic, 2000),
    "small-mosaic": partial(mosaic, 512),
    "folder": many_files,
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(ROWS):
        sys.exit(__doc__)
    if hasattr(os, "sched_setaffinity"):  # reading and validating use every core that they may
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:WORKERS])
    warnings.simplefilter("ignore", gp.ProfileWarning)
    raster("orthoimage"), raster("terrain")  # made once, for all the rows
    header("Work", "Seconds", "Faster peer", "Time ÷ peer", "Target", "CPU time ÷ peer")
    for name in sys.argv[1:] or ROWS:
        with tempfile.TemporaryDirectory() as temporary:
            # GDAL's thread pool does not survive a fork, so this process must never start it.
            apart(ROWS[name], Path(temporary))
