"""Writes any raster that GDAL reads as DGIWG-108, in the storage that suits its content.

python examples/raster_to_dgiwg108.py SOURCE TARGET
"""

import sys

import rasterio

import geotiff_profiles as gp


def main(source, target):
    with rasterio.open(source) as dataset:
        colour = dataset.dtypes == ("uint8",) * 3
    builder = gp.from_raster(source, gp.DGIWG108)
    if colour:  # JPEG would blur a nodata value, so the voids go into a mask
        builder = builder.tiles(512).compress("jpeg", quality=90).nodata(None)
    else:
        builder = builder.compress("lzw" if "ED" in builder.check().classes else "deflate")
    return builder.write(target)


if __name__ == "__main__":
    try:
        print(main(*sys.argv[1:3]).report)
    except gp.GeoTiffError as error:
        sys.exit(str(error))
