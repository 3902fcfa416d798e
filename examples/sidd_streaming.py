"""Streams a SAR product into a SIDD GeoTIFF as its rows are formed.

python examples/sidd_streaming.py FOLDER
"""

import sys
from pathlib import Path

import made_up
from pyproj import Transformer

import geotiff_profiles as gp

TEMPLATE = """\
<SIDD xmlns="urn:SIDD:1.0.0" xmlns:si="urn:SICommon:0.1" xmlns:ism="urn:us:gov:ic:ism">
  <ProductCreation>
    <ProcessorInformation>
      <Application>Example processor</Application>
      <ProcessingDateTime>2026-03-01T12:00:00Z</ProcessingDateTime>
      <Site>Example site</Site>
    </ProcessorInformation>
    <Classification ism:DESVersion="4" ism:resourceElement="true" ism:createDate="2026-03-01"
                    ism:classification="U" ism:ownerProducer="USA"/>
    <ProductName>Made-up scene</ProductName>
    <ProductClass>Detected Image</ProductClass>
  </ProductCreation>
  <Display><PixelType>{pixel_type}</PixelType></Display>
  <GeographicAndTarget>
    <GeographicCoverage><Footprint size="4">{corners}</Footprint></GeographicCoverage>
  </GeographicAndTarget>
  <Measurement>
    <GeographicProjection>
      <ReferencePoint>
        <si:ECEF><si:X>{x}</si:X><si:Y>{y}</si:Y><si:Z>{z}</si:Z></si:ECEF>
        <si:Point><si:Row>0</si:Row><si:Col>0</si:Col></si:Point>
      </ReferencePoint>
      <SampleSpacing><si:Row>{spacing}</si:Row><si:Col>{spacing}</si:Col></SampleSpacing>
      <TimeCOAPoly order1="0" order2="0">
        <si:Coef exponent1="0" exponent2="0">1</si:Coef>
      </TimeCOAPoly>
    </GeographicProjection>
    <PixelFootprint><si:Row>{rows}</si:Row><si:Col>{cols}</si:Col></PixelFootprint>
    <ARPPoly>{orbit}</ARPPoly>
  </Measurement>
  <ExploitationFeatures>
    <Collection identifier="example">
      <Information>
        <SensorName>Example radar</SensorName>
        <RadarMode><si:ModeType>SPOTLIGHT</si:ModeType></RadarMode>
        <CollectionDateTime>2026-03-01T11:00:00Z</CollectionDateTime>
        <CollectionDuration>2</CollectionDuration>
      </Information>
    </Collection>
    <Product><Resolution><si:Row>3</si:Row><si:Col>3</si:Col></Resolution></Product>
  </ExploitationFeatures>
</SIDD>
"""


def sidd_xml(rows, cols, pixel_type="MONO16I", lon=-70.6, lat=-33.4, spacing=0.1):
    """What a processor would have made. `spacing` is in arc-seconds."""
    x, y, z = Transformer.from_crs(4979, 4978).transform(lat, lon, 0)
    corners = "".join(
        f'<Vertex index="{index}"><si:Lat>{lat - row * spacing / 3600}</si:Lat>'
        f"<si:Lon>{lon + col * spacing / 3600}</si:Lon></Vertex>"
        for index, (row, col) in enumerate([(0, 0), (0, cols), (rows, cols), (rows, 0)], 1)
    )
    orbit = "".join(
        f'<si:{axis} order1="0"><si:Coef exponent1="0">{1.1 * value}</si:Coef></si:{axis}>'
        for axis, value in zip("XYZ", (x, y, z), strict=True)
    )
    return TEMPLATE.format(**locals())


def main(folder):
    rows, cols = 1200, 1600
    builder = gp.sidd.builder(gp.Streamed((rows, cols), "uint16"), sidd_xml(rows, cols))
    with builder.open(folder / "sidd.tif") as writer:
        for top in range(0, rows, 100):
            writer.write_rows(made_up.speckle((100, cols), seed=top))
    return [writer.written]


if __name__ == "__main__":
    print(main(Path(sys.argv[1]))[0].report)
