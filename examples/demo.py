"""Writes a product under each profile from made-up data, and prints its report.

python examples/demo.py FOLDER
"""

import sys
from pathlib import Path

import dged_tiles
import esm_terrain
import irs_product
import nato_orthoimage
import product_specification
import sidd_ortho
import sidd_regrid
import sidd_streaming

import geotiff_profiles as gp

EXAMPLES = [
    (product_specification, product_specification.SHEETS),
    (nato_orthoimage, gp.NATO),
    (esm_terrain, gp.ESM),
    (sidd_streaming, gp.SIDD),
    (sidd_regrid, gp.SIDD),
    (sidd_ortho, gp.NATO),
    (irs_product, gp.IRS),
]


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for example, profile in EXAMPLES:
        for written in example.main(folder):
            print(f"{written.path}: {gp.validate(written.path, profile, deep=True)}")
    series = dged_tiles.main(folder)
    print(f"{series.folder}: {gp.validate(series.folder, gp.DGED, deep=True)}")
    print("\nA refusal:")
    print(nato_orthoimage.sheet().nodata(255).check())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
