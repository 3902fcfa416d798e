<?xml version="1.0" encoding="UTF-8"?>
<gmlcov:MultiSurfaceCoverage xmlns:gmlcov="http://www.opengis.net/gmlcov/1.0" xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:swe="http://www.opengis.net/swe/2.0" xmlns:xlink="http://www.w3.org/1999/xlink" gml:id="tiling-scheme">
  <gml:boundedBy>
    <gml:Envelope srsName="http://www.opengis.net/def/crs/EPSG/0/4326" axisLabels="Lat Lon" uomLabels="deg deg" srsDimension="2">
      <gml:lowerCorner>48 2</gml:lowerCorner>
      <gml:upperCorner>49 4</gml:upperCorner>
    </gml:Envelope>
  </gml:boundedBy>
  <gml:domainSet>
    <gml:MultiSurface gml:id="tiles" srsName="http://www.opengis.net/def/crs/EPSG/0/4326">
      <gml:surfaceMember>
        <gml:Polygon gml:id="tile-1">
          <gml:exterior>
            <gml:LinearRing>
              <gml:posList>48 2 48 3 49 3 49 2 48 2</gml:posList>
            </gml:LinearRing>
          </gml:exterior>
        </gml:Polygon>
      </gml:surfaceMember>
      <gml:surfaceMember>
        <gml:Polygon gml:id="tile-2">
          <gml:exterior>
            <gml:LinearRing>
              <gml:posList>48 3 48 4 49 4 49 3 48 3</gml:posList>
            </gml:LinearRing>
          </gml:exterior>
        </gml:Polygon>
      </gml:surfaceMember>
    </gml:MultiSurface>
  </gml:domainSet>
  <gml:rangeSet>
    <gml:DataBlock>
      <gml:rangeParameters/>
      <gml:tupleList>DGEDL0_48N002E_P_U_01.tif DGEDL0_48N003E_P_U_01.tif</gml:tupleList>
    </gml:DataBlock>
  </gml:rangeSet>
  <gmlcov:rangeType>
    <swe:DataRecord>
      <swe:field name="file">
        <swe:Text>
          <swe:description>The tile's GeoTIFF, relative to this document</swe:description>
        </swe:Text>
      </swe:field>
    </swe:DataRecord>
  </gmlcov:rangeType>
</gmlcov:MultiSurfaceCoverage>
