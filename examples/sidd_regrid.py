"""Regrids a planar SAR product, as most processors form them, into a SIDD GeoTIFF.

python examples/sidd_regrid.py FOLDER
"""

import re
import sys
from pathlib import Path

import made_up
import numpy as np
from pyproj import Transformer
from sidd_streaming import sidd_xml

import geotiff_profiles as gp

MEASUREMENT = """\
<Measurement>
    <PlaneProjection>
      <ReferencePoint>
        <si:ECEF>{centre}</si:ECEF>
        <si:Point><si:Row>{row}</si:Row><si:Col>{col}</si:Col></si:Point>
      </ReferencePoint>
      <SampleSpacing><si:Row>{spacing}</si:Row><si:Col>{spacing}</si:Col></SampleSpacing>
      <TimeCOAPoly order1="0" order2="0">
        <si:Coef exponent1="0" exponent2="0">0</si:Coef>
      </TimeCOAPoly>
      <ProductPlane>
        <RowUnitVector>{down}</RowUnitVector>
        <ColUnitVector>{across}</ColUnitVector>
      </ProductPlane>
    </PlaneProjection>
    <PixelFootprint><si:Row>{rows}</si:Row><si:Col>{cols}</si:Col></PixelFootprint>
    <ARPPoly>{orbit}</ARPPoly>
  </Measurement>"""


def xyz(vector):
    return "".join(f"<si:{n}>{value}</si:{n}>" for n, value in zip("XYZ", vector, strict=True))


def planar_xml(rows, cols, pixel_type="MONO16I", lon=-70.6, lat=-33.4, spacing=1.0, look=253):
    """A spotlight product on the ground plane. `spacing` is in metres, and `look` a bearing."""
    to_ecef = Transformer.from_crs(4979, 4978)
    centre, above = (np.array(to_ecef.transform(lat, lon, height)) for height in (500, 501))
    up = above - centre
    east = np.array([-np.sin(np.radians(lon)), np.cos(np.radians(lon)), 0])
    down = np.cos(np.radians(look)) * np.cross(up, east) + np.sin(np.radians(look)) * east
    across = np.cross(up, down)
    radar, velocity = centre + 550e3 * up - 400e3 * down, 7600 * across
    orbit = "".join(
        f'<si:{axis} order1="1"><si:Coef exponent1="0">{start}</si:Coef>'
        f'<si:Coef exponent1="1">{rate}</si:Coef></si:{axis}>'
        for axis, start, rate in zip("XYZ", radar, velocity, strict=True)
    )
    measurement = MEASUREMENT.format(
        centre=xyz(centre), down=xyz(down), across=xyz(across), orbit=orbit,
        row=rows / 2, col=cols / 2, rows=rows, cols=cols, spacing=spacing,
    )  # fmt: skip
    rest = sidd_xml(rows, cols, pixel_type, lon, lat, spacing / 31)
    return re.sub("(?s)<Measurement>.*</Measurement>", measurement, rest)


def main(folder):
    pixels = made_up.speckle((1200, 1600))
    builder = gp.sidd.builder(pixels, planar_xml(*pixels.shape), regrid=True)
    return [builder.write(folder / "sidd-regridded.tif")]


if __name__ == "__main__":
    print(main(Path(sys.argv[1]))[0].report)
