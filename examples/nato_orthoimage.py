"""Writes a NATO orthoimage with a mask, a marking and generated metadata.

python examples/nato_orthoimage.py FOLDER
"""

import sys
from pathlib import Path

import made_up

import geotiff_profiles as gp


def sheet():
    shape = (900, 1200)
    record = gp.Metadata(
        title="Sheet 12",
        abstract="A made-up orthoimage",
        originator=gp.Contact("Survey unit", email="survey@example.org"),
        keywords=["orthoimage"],
        horizontal_accuracy=2.5,
    )
    return (
        gp.GeoTiffBuilder(gp.NATO)
        .image(made_up.orthoimage(shape))
        .georeference("EPSG:32631", upper_left=(500_000, 5_400_000), pixel_size=0.5)
        .mask(made_up.footprint(shape))
        .tiles(512)
        .compress("jpeg", quality=85)
        .security("unclassified", system="NATO")
        .metadata(record)
    )


def main(folder):
    return [sheet().write(folder / "nato.tif")]


if __name__ == "__main__":
    print(main(Path(sys.argv[1]))[0].report)
