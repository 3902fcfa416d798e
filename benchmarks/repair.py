"""A repair that only copies segments, beside a plain copy of the same file."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from common import MB, header, in_turn, orthoimage, row

import geotiff_profiles as gp

ROUNDS, TARGET = 9, 2
RECORD = gp.Metadata("Sheet", "Made-up imagery", "Survey unit")
FORMS = {
    "Uncompressed strips": {"driver": "GTiff"},
    "DEFLATE strips": {"driver": "GTiff", "compress": "deflate", "zlevel": 1},
    "JPEG tiles": {"driver": "GTiff", "compress": "jpeg", "jpeg_quality": 95, "tiled": True},
    "LZW COG": {"driver": "COG", "overviews": "none"},
}


def supplied(folder):
    """Each form as GDAL writes it, with a mask."""
    image, plain = orthoimage(), folder / "plain.tif"
    rows, cols, bands = image.shape
    place = {"crs": "EPSG:32631", "transform": rasterio.Affine(0.5, 0, 5e5, 0, -0.5, 54e5)}
    with rasterio.open(plain, "w", "GTiff", cols, rows, bands, dtype="uint8", **place) as dataset:
        dataset.write(image.transpose(2, 0, 1))
        dataset.write_mask(np.arange(cols) > np.arange(rows)[:, np.newaxis] // 8)
    for name, options in FORMS.items():
        rasterio.shutil.copy(plain, folder / "supplied.tif", **options)
        yield name, folder / "supplied.tif"


def measure(source, target):
    def repair():
        builder = gp.repair(source, "nato").metadata(RECORD).security("unclassified", system="NATO")
        notes = builder.write(target).report.notes
        assert sum("byte for byte" in note for note in notes) == 2, notes

    jobs = {"copy": lambda: shutil.copyfile(source, target), "repair": repair}
    return in_turn(jobs, ROUNDS, before=lambda: target.unlink(missing_ok=True))


def main(folder):
    header("Source", "MB", "Copy ms", "Repair ms", f"Ratio (at most {TARGET})")
    for name, source in supplied(folder):
        copy, repair = measure(source, folder / "out.tif").values()
        size = source.stat().st_size / MB
        row(name, f"{size:.0f}", f"{1e3 * copy:.0f}", f"{1e3 * repair:.0f}", f"{repair / copy:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
