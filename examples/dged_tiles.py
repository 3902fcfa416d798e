"""Resamples a terrain model in UTM into DGED level 1 tiles, on both sides of 50° north.

python examples/dged_tiles.py FOLDER
"""

import sys
from pathlib import Path

import made_up

import geotiff_profiles as gp


def main(folder):
    record = gp.Metadata(
        "Made-up hills",
        "A terrain model",
        "Survey unit",
        lineage="Made from noise",
        horizontal_accuracy=20,
        vertical_accuracy=8,
    )
    builder = (
        gp.GeoTiffBuilder(gp.DGED)
        .elevation(made_up.terrain((400, 400)), vertical_crs="EGM2008")
        .georeference("EPSG:32632", upper_left=(510_000, 5_550_000), pixel_size=50)
        .compress("lzw")
        .security("unclassified")
        .metadata(record)
    )
    return gp.dged.write_tiles(builder, folder / "dged", level=1, source_type="Y", overwrite=True)


if __name__ == "__main__":
    series = main(Path(sys.argv[1]))
    print(*(file.name for file in series.files), gp.validate(series.folder, gp.DGED), sep="\n")
