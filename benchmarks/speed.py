"""Us and our peers in turn: time, size and memory as ratios, beside their targets.

python benchmarks/speed.py [SECTION...]   of none, jpeg, deflate, lzw, convert, start and other
"""

import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
import tifffile
from affine import Affine
from common import WORKERS, apart, header, in_turn, peak, placed, row
from rasterio.enums import Resampling
from rasterio.vrt import WarpedVRT
from rasters import SAMPLES, available, raster
from sidd_streaming import sidd_xml

import geotiff_profiles as gp
from geotiff_profiles._pixels.encoding import Codec, describe_codecs

TILE, QUALITY, ROUNDS = 512, 85, 5
PLACE = {"crs": rasterio.CRS.from_epsg(32631), "transform": Affine(0.5, 0, 5e5, 0, -0.5, 54e5)}
BLOCKS = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "num_threads": WORKERS}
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
    "deflate": Codec(gp.Compression.DEFLATE),
    "lzw": Codec(gp.Compression.LZW),
    "jpeg": Codec(gp.Compression.JPEG, quality=QUALITY, ycbcr=True),
}
RECORD = gp.Metadata("Sheet", "Orthoimage", "Survey unit")
NATO = placed(gp.NATO).metadata(RECORD).security("unclassified", system="NATO")

NOISY = ("terrain", "speckle", "real Landsat", "real aerial", "real drone", "real terrain")
REPEATING = ("orthoimage", "real DTED")
# For each method: the rasters, and the most time and size against the faster peer
WRITES = {
    "none": [(("orthoimage", "terrain", "speckle"), 1.0, 1.01)],
    "jpeg": [(("orthoimage", "real aerial"), 1.0, 1.01)],
    "deflate": [(NOISY, 0.35, 1.05), (REPEATING, 1.0, 1.05)],
    "lzw": [(NOISY + REPEATING, 0.55, 1.01)],
}
IMAGES, HEIGHTS = ("orthoimage", "real aerial"), ("terrain", "real terrain")
# The rasters, their compression and the result's, any new CRS, and the most time against GDAL
CONVERSIONS = [
    (IMAGES, "deflate", "jpeg", None, 0.45),
    (IMAGES, "jpeg", "none", None, 1.0),
    (IMAGES, "deflate", "jpeg", "EPSG:4326", 0.9),
    (HEIGHTS, "deflate", "lzw", "EPSG:4326", 0.7),
]


def with_rasterio(path, bands_first, **options):
    count, height, width = bands_first.shape
    form = {"count": count, "height": height, "width": width, "dtype": bands_first.dtype}
    with rasterio.open(path, "w", driver="GTiff", **form, **PLACE, **options) as dataset:
        dataset.write(bands_first)


def emptier(folder):
    return lambda: [path.unlink() for path in folder.iterdir()]


def against(ratio, most, digits=2):
    """The cells of a ratio and its target."""
    return f"{ratio:.{digits}f}", f"≤ {most}" + (", missed" if round(ratio, digits) > most else "")


def fourfold(data):
    return np.tile(data, (2, 2, 1)[: data.ndim])


def tiled(folder, name, data, method, most_time, most_size):
    quick = method in ("none", "jpeg")  # too quick to time on less
    data = fourfold(data) if quick else data
    bands = np.atleast_3d(data)
    bands_first = np.ascontiguousarray(bands.transpose(2, 0, 1))
    corners = [(r, c) for r in range(0, data.shape[0], TILE) for c in range(0, data.shape[1], TILE)]
    tiles = [bands[r : r + TILE, c : c + TILE].copy() for r, c in corners]
    builder = placed().image(data).tiles(TILE).compress(method)

    def floor():
        if method == "none":
            return data.tofile(folder / "floor")
        with ThreadPoolExecutor(WORKERS) as pool:
            return sum(map(len, pool.map(CODECS[method].encode, tiles)))

    jobs = {
        "ours": lambda: builder.write(folder / "ours", workers=WORKERS),
        "rasterio": lambda: with_rasterio(
            folder / "rasterio", bands_first, **BLOCKS, **GDAL[method]
        ),
        "tifffile": lambda: tifffile.imwrite(
            folder / "tifffile", data, tile=(TILE, TILE), maxworkers=WORKERS, **TIFFFILE[method]
        ),
    }
    builder.check()  # loads PROJ's database, which a process does once
    memory = {who: peak(job)[2] for who, job in jobs.items()}
    size = {who: (folder / who).stat().st_size for who in jobs}
    time = in_turn(jobs | {"floor": floor}, 9 if quick else ROUNDS, emptier(folder))
    faster = min(("rasterio", "tifffile"), key=time.get)
    row(
        f"{method}, {name}",
        f"{data.nbytes / time['ours'] / 1e6:,.0f}",
        faster,
        *against(time["ours"] / time[faster], most_time),
        *against(size["ours"] / size[faster], most_size, 3),
        f"{time['ours'] / time['floor']:.2f}",
        *(f"{memory['ours'] / memory[who]:.2f}" for who in ("rasterio", "tifffile")),
    )


def writes(method, folder):
    header("Work", "MB/s", "Faster peer", "Time ÷ peer", "Target", "Size ÷ peer", "Target",
           "Time ÷ floor", "Memory ÷ rasterio", "Memory ÷ tifffile")  # fmt: skip
    for names, *targets in WRITES[method]:
        for name in available(*names):
            # GDAL's thread pool does not survive a fork, so this process must never start it.
            apart(tiled, folder, name, raster(name), method, *targets)


def conversion(folder, name, data, stored, method, crs, most):
    source, out = folder / "source.tif", folder / "out"
    out.mkdir()
    heights = name in HEIGHTS
    data = data if crs else fourfold(data)
    options = BLOCKS | GDAL[stored] | ({"nodata": -32767} if heights else {})
    with_rasterio(source, np.atleast_3d(data).transpose(2, 0, 1), **options)
    given = {"vertical_crs": "EGM96"} if heights else {}
    given |= {"crs": crs, "resampling": "bilinear"} if crs else {}

    def ours():
        builder = gp.from_raster(source, "dgiwg108", **given).tiles(TILE).compress(method)
        return builder.write(out / "ours.tif", workers=WORKERS)

    with rasterio.open(ours().path) as made:
        grid = {key: made.meta[key] for key in ("crs", "transform", "width", "height")}

    def gdal():
        with rasterio.Env(GDAL_NUM_THREADS=WORKERS), rasterio.open(source) as dataset:
            warping = {"resampling": Resampling.bilinear, "NUM_THREADS": WORKERS}
            with WarpedVRT(dataset, **grid, **warping) if crs else dataset as view:
                rasterio.shutil.copy(view, out / "gdal.tif", **BLOCKS, **GDAL[method])

    time = in_turn({"ours": ours, "gdal": gdal}, ROUNDS, emptier(out))
    work = f"{stored} to {method}{', reprojected' if crs else ''}, {name}"
    row(
        work,
        f"{data.nbytes / time['ours'] / 1e6:,.0f}",
        *against(time["ours"] / time["gdal"], most),
    )


def conversions(folder):
    header("Conversion", "MB/s", "Time ÷ GDAL", "Target")
    for names, *work in CONVERSIONS:
        for name in available(*names):
            with tempfile.TemporaryDirectory(dir=folder) as own:
                apart(conversion, Path(own), name, raster(name), *work)


def start(folder):
    builder = NATO.image(raster("orthoimage"))
    path = builder.tiles(TILE).compress("jpeg").write(folder / "a.tif").path
    # Both run from bytecode, as when installed. `rio` would spend longer on importing
    # matplotlib, which the tests bring, than on its own work.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "pyc")}
    rio = "sys.modules['matplotlib'] = None; from rasterio.rio.main import main_group as main"
    ours = "from geotiff_profiles._cli import main"

    def command(imports, *arguments):
        line = [sys.executable, "-c", f"import sys; {imports}; sys.exit(main())", *arguments]
        return partial(subprocess.run, line, env=env, stdout=subprocess.DEVNULL, check=True)

    jobs = {
        "`validate --profile dgiwg108`": command(ours, "validate", path, "--profile", "dgiwg108"),
        "`validate --profile nato`": command(ours, "validate", path, "--profile", "nato"),
        "`validate`, every profile": command(ours, "validate", path),
        "rio": command(rio, "info", path),
    }
    in_turn(jobs, 1)
    time = in_turn(jobs, 11)
    theirs = time.pop("rio")
    header("Whole process", "Seconds", "Time ÷ `rio info`", "Target")
    for name, seconds in time.items():
        row(name, f"{seconds:.2f}", *against(seconds / theirs, 0.9))


def single_strip(folder, data):
    xml = sidd_xml(*data.shape)
    jobs = {
        "ours": lambda: gp.sidd.builder(data, xml).write(folder / "ours", workers=WORKERS),
        "`ndarray.tofile`": lambda: data.tofile(folder / "floor"),
    }
    return in_turn(jobs, 21, emptier(folder))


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


def other(folder):
    image = fourfold(raster("orthoimage"))
    works = {
        "SIDD single strip": lambda: single_strip(folder, fourfold(raster("speckle"))),
        "1,000 files of 256 × 256": lambda: small_files(folder, image),
        "`gp.validate`, DGIWG-108": lambda: validation(folder, placed().image(image)),
        "`gp.validate`, NATO with its record": lambda: validation(folder, NATO.image(image)),
    }
    header("Work", "Against", "Our time ÷ theirs")
    for name, work in works.items():
        (_, ours), (peer, theirs) = work().items()
        row(name, peer, f"{ours / theirs:.2f}")


SECTIONS = {method: partial(writes, method) for method in WRITES}
SECTIONS |= {"convert": conversions, "start": start, "other": other}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(SECTIONS):
        sys.exit(__doc__)
    print(describe_codecs(), flush=True)
    if not SAMPLES.exists():
        print(f"The real samples are left out, since there is no {SAMPLES}.")
    warnings.simplefilter("ignore", gp.ProfileWarning)
    for section in sys.argv[1:] or SECTIONS:
        with tempfile.TemporaryDirectory() as temporary:
            SECTIONS[section](Path(temporary))
