"""A NATO orthoimage from a SIDD and a DEM.

python examples/sidd_ortho.py FOLDER
"""

import sys
from pathlib import Path

import made_up
import numpy as np
from sidd_regrid import planar_xml

import geotiff_profiles as gp

LON, LAT = -70.6, -33.4


def write_dem(path, lon=LON, lat=LAT, posts=361):
    """Hills around the scene, at one arc-second, in metres above the ellipsoid."""
    rows, cols = np.indices((posts, posts))
    heights = 500 + 120 * np.sin(rows / 25) * np.cos(cols / 30)
    half = (posts - 1) / 2 / 3600
    dem = gp.GeoTiffBuilder(gp.ESM).elevation(heights.astype("float32"), vertical_crs=4979)
    dem.georeference(4326, first_post=(lon - half, lat + half), pixel_size=1 / 3600).write(path)
    return path


def main(folder):
    pixels = made_up.speckle((1200, 1600))
    xml = planar_xml(*pixels.shape, lon=LON, lat=LAT)
    source = gp.sidd.source(pixels, xml=xml, dem=write_dem(folder / "sidd-dem.tif"))
    ortho = gp.from_raster(source, gp.NATO, crs="utm", pixel_size=1)
    ortho = ortho.metadata(gp.Metadata("Scene 4", "SAR orthoimage", "Survey unit"))
    return [ortho.write(folder / "sidd-ortho.tif")]


if __name__ == "__main__":
    print(main(Path(sys.argv[1]))[0].report)
