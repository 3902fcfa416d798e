<?xml version="1.0" encoding="UTF-8"?>
<gmlcov:MultiSurfaceCoverage xmlns:gmlcov="http://www.opengis.net/gmlcov/1.0" xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:swe="http://www.opengis.net/swe/2.0" xmlns:xlink="http://www.w3.org/1999/xlink" gml:id="tiling-scheme">
  <gml:boundedBy>
    <gml:Envelope srsName="http://www.opengis.net/def/crs/EPSG/0/4326" axisLabels="Lat Lon" uomLabels="deg deg" srsDimension="2">
      <gml:lowerCorner>48.590448340769015 2.8398100675213747</gml:lowerCorner>
      <gml:upperCorner>48.74994574208745 3.1956119627701915</gml:upperCorner>
    </gml:Envelope>
  </gml:boundedBy>
  <gml:domainSet>
    <gml:MultiSurface gml:id="tiles" srsName="http://www.opengis.net/def/crs/EPSG/0/4326">
      <gml:surfaceMember>
        <gml:Polygon gml:id="tile-1">
          <gml:exterior>
            <gml:LinearRing>
              <gml:posList>48.590448340769015 2.8398100675213747 48.590448340769015 3.0790561694990273 48.74994574208745 3.0790561694990273 48.74994574208745 2.8398100675213747 48.590448340769015 2.8398100675213747</gml:posList>
            </gml:LinearRing>
          </gml:exterior>
        </gml:Polygon>
      </gml:surfaceMember>
      <gml:surfaceMember>
        <gml:Polygon gml:id="tile-2">
          <gml:exterior>
            <gml:LinearRing>
              <gml:posList>48.590448340769015 3.0790561694990273 48.590448340769015 3.1956119627701915 48.74994574208745 3.1956119627701915 48.74994574208745 3.0790561694990273 48.590448340769015 3.0790561694990273</gml:posList>
            </gml:LinearRing>
          </gml:exterior>
        </gml:Polygon>
      </gml:surfaceMember>
    </gml:MultiSurface>
  </gml:domainSet>
  <gml:rangeSet>
    <gml:DataBlock>
      <gml:rangeParameters/>
      <gml:tupleList>r000_c000.tif r000_c001.tif</gml:tupleList>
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
