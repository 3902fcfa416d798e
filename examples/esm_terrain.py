"""Writes an ESM terrain model with its GML coverage, and both as one MIME message.

python examples/esm_terrain.py FOLDER
"""

import sys
from pathlib import Path

import made_up
import numpy as np

import geotiff_profiles as gp


def main(folder):
    shape = (1201, 601)
    heights = np.where(made_up.footprint(shape), made_up.terrain(shape), np.nan)
    builder = (
        gp.GeoTiffBuilder(gp.ESM)
        .elevation(heights, vertical_crs="EGM2008", store_as="int16")
        .georeference("EPSG:4326", first_post=(8, 61), pixel_size=(6 / 3600, 3 / 3600))
        .nodata(-32768)
        .compress("lzw")
        .metadata(gp.Metadata("N60 E008", "A made-up terrain model", "Survey unit"))
    )
    written = gp.esm.with_gml(builder).write(folder / "esm.tif")
    gp.esm.multipart(written.path, folder / "esm.mime")
    return [written]


if __name__ == "__main__":
    print(main(Path(sys.argv[1]))[0].report)
