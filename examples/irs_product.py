"""Writes a three-band LISS-3 product on a polyconic map.

python examples/irs_product.py FOLDER
"""

import datetime
import sys
from pathlib import Path

import made_up

import geotiff_profiles as gp


def main(folder):
    image = made_up.orthoimage((1256, 1109))
    header = gp.irs.FastHeader.for_grid(
        gp.irs.crs("PC", "EVEREST", longitude=77.325005, latitude=28.325001),
        image.shape[:2],
        upper_left=(-6931.25, 7850),
        pixel_size=12.5,
        satellite="IRS 1D",
        sensor="LISS3",
        bands=[2, 3, 4],
        acquisition_date=datetime.date(2026, 3, 1),
    )
    bands = {2: image[:, :, 0], 3: image[:, :, 1], 4: image[:, :, 2]}
    return gp.irs.write_product(folder / "irs", bands, header)


if __name__ == "__main__":
    print(main(Path(sys.argv[1]))[0].report)
