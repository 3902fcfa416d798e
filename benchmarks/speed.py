"""Us, rasterio and tifffile in turn: time, size and memory as ratios.

python benchmarks/speed.py [WORD]   only the work whose name has WORD
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import imagecodecs
import numpy as np
import rasterio
import tifffile
from affine import Affine
from common import WORKERS, apart, header, in_turn, orthoimage, peak, placed, row, speckle, terrain
from sidd_streaming import sidd_xml

import geotiff_profiles as gp
from geotiff_profiles._pixels.codecs import Codec

TILE, QUALITY, ROUNDS = 512, 85, 7
PLACE = {"crs": rasterio.CRS.from_epsg(32631), "transform": Affine(0.5, 0, 5e5, 0, -0.5, 54e5)}
GDAL = {
    "none": {},
    "deflate": {"compress": "deflate"},
    "lzw": {"compress": "lzw"},
    "jpeg": {"compress": "jpeg", "photometric": "ycbcr", "jpeg_quality": QUALITY},
}
TIFFFILE = {
    "none": {},
    "deflate": {"compression": "zlib"},
    "lzw": {"compression": "lzw"},
    "jpeg": {"compression": "jpeg", "compressionargs": {"level": QUALITY}},
}
CODECS = {
    "deflate": Codec(gp.Compression.DEFLATE).encode,
    "lzw": imagecodecs.lzw_encode,
    "jpeg": lambda tile: imagecodecs.jpeg8_encode(
        tile, QUALITY, subsampling=(2, 2), optimize=False
    ),
}


def with_rasterio(path, bands_first, **options):
    count, height, width = bands_first.shape
    form = {"count": count, "height": height, "width": width, "dtype": bands_first.dtype}
    with rasterio.open(path, "w", driver="GTiff", **form, **PLACE, **options) as dataset:
        dataset.write(bands_first)


def emptier(folder):
    return lambda: [path.unlink() for path in folder.iterdir()]


def tiled(folder, name, data, method):
    bands_first = np.ascontiguousarray(np.atleast_3d(data).transpose(2, 0, 1))
    corners = [(r, c) for r in range(0, data.shape[0], TILE) for c in range(0, data.shape[1], TILE)]
    tiles = [data[r : r + TILE, c : c + TILE].copy() for r, c in corners]
    builder = placed().image(data).tiles(TILE).compress(method)
    blocks = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "num_threads": WORKERS}

    def floor():
        if method == "none":
            return data.tofile(folder / "floor")
        with ThreadPoolExecutor(WORKERS) as pool:
            return sum(map(len, pool.map(CODECS[method], tiles)))

    jobs = {
        "ours": lambda: builder.write(folder / "ours", workers=WORKERS),
        "rasterio": lambda: with_rasterio(
            folder / "rasterio", bands_first, **blocks, **GDAL[method]
        ),
        "tifffile": lambda: tifffile.imwrite(
            folder / "tifffile", data, tile=(TILE, TILE), maxworkers=WORKERS, **TIFFFILE[method]
        ),
    }
    memory = {who: peak(job)[2] for who, job in jobs.items()}
    size = {who: (folder / who).stat().st_size for who in jobs}
    time = in_turn(jobs | {"floor": floor}, ROUNDS, emptier(folder))
    faster = min(("rasterio", "tifffile"), key=time.get)
    ratios = [time["ours"] / time[who] for who in ("rasterio", "tifffile", "floor")]
    ratios += [memory["ours"] / memory[who] for who in ("rasterio", "tifffile")]
    cells = [f"{ratio:.2f}" for ratio in ratios]
    row(name, f"{time['ours']:.2f}", *cells[:3], f"{size['ours'] / size[faster]:.3f}", *cells[3:])


def single_strip(folder, data):
    xml = sidd_xml(*data.shape)
    jobs = {
        "ours": lambda: gp.sidd.builder(data, xml).write(folder / "ours", workers=WORKERS),
        "`ndarray.tofile`": lambda: data.tofile(folder / "floor"),
    }
    return in_turn(jobs, 3 * ROUNDS, emptier(folder))


def small_files(folder, data):
    chips = [
        data[r : r + 256, c : c + 256].copy()
        for r in range(0, 6400, 256)
        for c in range(0, 6400, 160)
    ]
    firsts, template = [np.ascontiguousarray(chip.transpose(2, 0, 1)) for chip in chips], placed()

    def ours():
        for n, chip in enumerate(chips):
            builder = template.georeference(32631, upper_left=(5e5 + n, 54e5), pixel_size=0.5)
            builder.image(chip).write(folder / f"{n}.tif")

    def theirs():
        for n, chip in enumerate(firsts):
            with_rasterio(folder / f"{n}.tif", chip)

    return in_turn({"ours": ours, "rasterio": theirs}, ROUNDS, emptier(folder))


def validation(folder, builder):
    emptier(folder)()  # GDAL lists the folder on opening, so other files would slow it
    path = builder.tiles(TILE).compress("jpeg").write(folder / "a.tif").path
    jobs = {
        "ours": lambda: [gp.validate(path, builder.profile) for _ in range(200)],
        "rasterio": lambda: [rasterio.open(path).close() for _ in range(200)],
    }
    return in_turn(jobs, ROUNDS)


def main(folder, word=""):
    data = {"orthoimage": orthoimage(), "terrain": terrain(), "speckle": speckle()}
    header("Work", "Seconds", "Time ÷ rasterio", "Time ÷ tifffile", "Time ÷ floor",
           "Size ÷ faster peer", "Memory ÷ rasterio", "Memory ÷ tifffile")  # fmt: skip
    for method in ("none", "deflate", "lzw", "jpeg"):
        for kind in ["orthoimage"] if method == "jpeg" else data:
            if word in (name := f"{method}, {kind}"):
                # GDAL's thread pool does not survive a fork, so this process must never start it.
                apart(tiled, folder, name, data[kind], method)

    image, record = data["orthoimage"], gp.Metadata("Sheet", "Orthoimage", "Survey unit")
    others = {
        "SIDD single strip": lambda: single_strip(folder, data["speckle"]),
        "1,000 files of 256 × 256": lambda: small_files(folder, image),
        "`validate`, DGIWG-108": lambda: validation(folder, placed().image(image)),
        "`validate`, NATO with its record": lambda: validation(
            folder, placed(gp.NATO).image(image).metadata(record)
        ),
    }
    header("Work", "Against", "Our time ÷ theirs")
    for name, work in others.items():
        if word in name:
            (_, ours), (peer, theirs) = work().items()
            row(name, peer, f"{ours / theirs:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), *sys.argv[1:2])
