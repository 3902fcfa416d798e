<?xml version="1.0" encoding="UTF-8"?>
<gmlcov:RectifiedGridCoverage xmlns:gmlcov="http://www.opengis.net/gmlcov/1.0" xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:swe="http://www.opengis.net/swe/2.0" xmlns:xlink="http://www.w3.org/1999/xlink" gml:id="coverage">
  <gml:boundedBy>
    <gml:Envelope srsName="http://www.opengis.net/def/crs/EPSG/0/4326" axisLabels="Lat Lon" uomLabels="deg deg" srsDimension="2">
      <gml:lowerCorner>45.97 6</gml:lowerCorner>
      <gml:upperCorner>46 6.043333333333333</gml:upperCorner>
    </gml:Envelope>
  </gml:boundedBy>
  <gml:domainSet>
    <gml:RectifiedGrid gml:id="grid" dimension="2">
      <gml:limits>
        <gml:GridEnvelope>
          <gml:low>0 0</gml:low>
          <gml:high>36 52</gml:high>
        </gml:GridEnvelope>
      </gml:limits>
      <gml:axisLabels>row column</gml:axisLabels>
      <gml:origin>
        <gml:Point gml:id="origin" srsName="http://www.opengis.net/def/crs/EPSG/0/4326">
          <gml:pos>46 6</gml:pos>
        </gml:Point>
      </gml:origin>
      <gml:offsetVector srsName="http://www.opengis.net/def/crs/EPSG/0/4326">-0.0008333333333333334 0</gml:offsetVector>
      <gml:offsetVector srsName="http://www.opengis.net/def/crs/EPSG/0/4326">0 0.0008333333333333334</gml:offsetVector>
    </gml:RectifiedGrid>
  </gml:domainSet>
  <gml:rangeSet>
    <gml:File>
      <gml:rangeParameters xlink:href="cell.tif" xlink:role="http://www.opengis.net/spec/GMLCOV_geotiff-coverages/1.0/conf/geotiff-coverage" xlink:arcrole="fileReference"/>
      <gml:fileReference>cell.tif</gml:fileReference>
      <gml:fileStructure/>
      <gml:mimeType>image/tiff</gml:mimeType>
    </gml:File>
  </gml:rangeSet>
  <gml:coverageFunction>
    <gml:GridFunction>
      <gml:sequenceRule axisOrder="+2 +1">Linear</gml:sequenceRule>
      <gml:startPoint>0 0</gml:startPoint>
    </gml:GridFunction>
  </gml:coverageFunction>
  <gmlcov:rangeType>
    <swe:DataRecord>
      <swe:field name="height">
        <swe:Quantity referenceFrame="http://www.opengis.net/def/crs/EPSG/0/5773">
          <swe:description>Height (EGM96)</swe:description>
          <swe:nilValues>
            <swe:NilValues>
              <swe:nilValue reason="http://www.opengis.net/def/nil/OGC/0/missing">-32768</swe:nilValue>
            </swe:NilValues>
          </swe:nilValues>
          <swe:uom code="m"/>
          <swe:constraint>
            <swe:AllowedValues>
              <swe:interval>-32768 32767</swe:interval>
            </swe:AllowedValues>
          </swe:constraint>
        </swe:Quantity>
      </swe:field>
    </swe:DataRecord>
  </gmlcov:rangeType>
</gmlcov:RectifiedGridCoverage>
