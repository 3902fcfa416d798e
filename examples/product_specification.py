"""A product specification that adds a rule of its own to DGIWG-108.

python examples/product_specification.py FOLDER
"""

import sys
from pathlib import Path

import made_up

import geotiff_profiles as gp


@gp.rule("sheets.tiled", clause="Sheet specification §4")
def tiled(image):
    """Sheets are in tiles of 256."""
    width = image.tags.integer(gp.Tag.TILE_WIDTH)
    if width != 256:
        yield gp.Problem(f"TileWidth is {width or 'missing'}, not 256", fix="use .tiles(256)")


SHEETS = gp.DGIWG108.derive("Sheet specification", add=[tiled])


def main(folder):
    builder = (
        gp.GeoTiffBuilder(SHEETS)
        .image(made_up.orthoimage((600, 800), seed=3))
        .georeference("EPSG:32631", upper_left=(500_000, 5_400_000), pixel_size=2)
        .tiles(256)
        .compress("deflate")
    )
    return [builder.write(folder / "dgiwg108.tif")]


if __name__ == "__main__":
    print(main(Path(sys.argv[1]))[0].report)
