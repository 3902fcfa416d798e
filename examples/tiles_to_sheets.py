"""A survey's tiles, from two UTM zones, as NATO sheets of 1 km on round coordinates.

python examples/tiles_to_sheets.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np

import geotiff_profiles as gp

CORNERS = [
    ("EPSG:32631", (719_310, 5_401_420)),
    ("EPSG:32631", (720_110, 5_401_420)),
    ("EPSG:32632", (280_250, 5_401_480)),
]


def made_up_tiles(folder):
    folder.mkdir(parents=True, exist_ok=True)
    rows, cols = np.mgrid[:400, :400]
    colours = np.dstack([rows // 2, cols // 2, (rows + cols) // 4]).astype(np.uint8)
    for number, (crs, corner) in enumerate(CORNERS):
        tile = gp.GeoTiffBuilder(gp.DGIWG108).image(colours)
        tile = tile.georeference(crs, upper_left=corner, pixel_size=2)
        yield tile.write(folder / f"tile-{number}.tif").path


def main(folder):
    survey = gp.mosaic(made_up_tiles(folder / "tiles"))
    builder = (
        gp.from_raster(survey, gp.NATO, crs="EPSG:32631", pixel_size=2)
        .compress("jpeg")
        .security("unclassified", system="NATO")
        .metadata(gp.Metadata("Survey 12", "Orthoimage in sheets of 1 km", "Survey unit"))
    )
    return gp.write_series(builder, folder / "sheets", size=500, aligned=True)


if __name__ == "__main__":
    print(main(Path(sys.argv[1])))
