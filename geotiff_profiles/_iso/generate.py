"""Generates an ISO 19139 record, from the caller's facts and the file's own tags.

The record follows the DGIWG Metadata Foundation (DMF) 2.0. The schema fixes the order of elements,
so the order of the calls in this module matters.
"""

import uuid
from datetime import UTC, date, datetime

from .._errors import InputError
from .._fixes import Fix
from .._geo.epsg import CRS_URI
from .._marking.marking import Marking
from .._options import BAND_DESCRIPTIONS
from .._xml.documents import Document
from .._xml.drafts import Draft
from .._xml.nodes import decimal, xs_double
from . import elements
from .contents import QUALITY_CONTENT
from .coverage import Coverage
from .elements import add_code, add_party, add_text
from .metadata import Metadata

DMF = ("urn:dgiwg:metadata:dmf:2.0:profile:all", "2.0")
"""The name and version of the metadata standard that a record claims by default."""
_METRE = "http://www.opengis.net/def/uom/OGC/1.0/metre"
_CONTENT_TYPES_OF_19115_3 = "http://standards.iso.org/iso/19115/resources/Codelists/cat/codelists.xml#MD_CoverageContentTypeCode"
_NGMP_CODE_LISTS_DATE = date(2011, 9, 16)


def generate(
    metadata: Metadata,
    coverage: Coverage,
    marking: Marking | None,
    stored_range: tuple[float, float] | None,
    standard: tuple[str, str] = DMF,
) -> Document:
    """Generate the record of one file.

    `stored_range` is the least and greatest stored height, if there is any.
    """
    root = Draft.root("gmi:MI_Metadata", elements.NAMESPACES)
    stamp = metadata.date_stamp or datetime.now(UTC).date()
    add_text(root, "gmd:fileIdentifier", record_identifier(coverage.rsid))
    _add_language(root, metadata.language)
    add_code(root, "gmd:hierarchyLevel/gmd:MD_ScopeCode", "dataset")
    add_party(root, "gmd:contact", metadata.contact or metadata.originator, "pointOfContact")
    _add_moment(root, "gmd:dateStamp", stamp)
    add_text(root, "gmd:metadataStandardName", standard[0])
    add_text(root, "gmd:metadataStandardVersion", standard[1])
    _add_grid(root, coverage)
    _add_reference_systems(root, coverage)

    resource = root.add("gmd:identificationInfo/gmd:MD_DataIdentification")
    _add_citation(resource, metadata, coverage, stamp)
    add_text(resource, "gmd:abstract", metadata.abstract)
    add_party(resource, "gmd:pointOfContact", metadata.originator, "originator")
    _add_format(resource, "gmd:resourceFormat", coverage)
    _add_keywords(resource, metadata)
    _add_constraints(resource, metadata, coverage, marking)
    if metadata.quality_of is not None:
        _add_association(resource, str(metadata.quality_of))
    add_code(resource, "gmd:spatialRepresentationType/gmd:MD_SpatialRepresentationTypeCode", "grid")
    for size in dict.fromkeys((coverage.grid.x_per_col, -coverage.grid.y_per_row)):
        path = "gmd:spatialResolution/gmd:MD_Resolution/gmd:distance/gco:Distance"
        resource.add(path, decimal(size), uom=_resolution_unit(coverage))
    _add_language(resource, metadata.language)
    for topic in metadata.topics or (["elevation"] if coverage.vertical else []):
        resource.add("gmd:topicCategory/gmd:MD_TopicCategoryCode", topic)
    _add_extent(resource, coverage, stored_range)

    _add_content(root, metadata, coverage, stored_range)
    _add_format(root, "gmd:distributionInfo/gmd:MD_Distribution/gmd:distributionFormat", coverage)
    _add_quality(root, metadata, coverage)
    return root.document()


def record_identifier(rsid: str | None) -> str:
    """Derive the record's own identifier from the file's, so that output is reproducible."""
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"{rsid}#record"))


def generate_minimal_record(rsid: str | None, marking: Marking | None) -> Document:
    """Make a minimal record for a file whose georeferencing is missing or unusable.

    It has just enough that the rules blame the georeferencing, and not the record.
    """
    root = Draft.root("gmi:MI_Metadata", elements.NAMESPACES)
    resource = root.add("gmd:identificationInfo/gmd:MD_DataIdentification")
    add_text(
        resource, "gmd:citation/gmd:CI_Citation/gmd:identifier/gmd:RS_Identifier/gmd:code", rsid
    )
    _add_marking(resource, marking)
    return root.document()


def _resolution_unit(coverage: Coverage) -> str:
    return "deg" if coverage.crs.kind == "geographic" else "m"


def _format_moment(moment: date) -> str:
    return moment.isoformat().replace("+00:00", "Z")


def _add_moment(parent: Draft, path: str, moment: date) -> None:
    kind = "DateTime" if isinstance(moment, datetime) else "Date"
    parent.add(f"{path}/gco:{kind}", _format_moment(moment))


def _add_date(citation: Draft, moment: date, kind: str) -> None:
    dated = citation.add("gmd:date/gmd:CI_Date")
    _add_moment(dated, "gmd:date", moment)
    add_code(dated, "gmd:dateType/gmd:CI_DateTypeCode", kind)


def _add_language(parent: Draft, language: str | None) -> None:
    if language is None:
        parent.add("gmd:language", gco_nilReason="unknown")
    else:
        codes = "http://www.loc.gov/standards/iso639-2/"
        parent.add(
            "gmd:language/gmd:LanguageCode", language, codeList=codes, codeListValue=language
        )
    add_code(parent, "gmd:characterSet/gmd:MD_CharacterSetCode", "utf8")


def _add_grid(root: Draft, coverage: Coverage) -> None:
    grid, node = coverage.grid, root.add("gmd:spatialRepresentationInfo/gmd:MD_Georectified")
    node.add("gmd:numberOfDimensions/gco:Integer", 2)
    axes = (("row", coverage.height, -grid.y_per_row), ("column", coverage.width, grid.x_per_col))
    for name, size, step in axes:
        axis = node.add("gmd:axisDimensionProperties/gmd:MD_Dimension")
        add_code(axis, "gmd:dimensionName/gmd:MD_DimensionNameTypeCode", name)
        axis.add("gmd:dimensionSize/gco:Integer", size)
        axis.add("gmd:resolution/gco:Distance", decimal(step), uom=_resolution_unit(coverage))
    add_code(node, "gmd:cellGeometry/gmd:MD_CellGeometryCode", "point" if grid.posts else "area")
    node.add("gmd:transformationParameterAvailability/gco:Boolean", "true")
    node.add("gmd:checkPointAvailability/gco:Boolean", "false")
    last = grid.starting_at(coverage.height - 1, coverage.width - 1)
    for name, corner in (("first", grid), ("last", last)):
        point = node.add(
            "gmd:cornerPoints/gml:Point",
            gml_id=f"{name}-pixel",
            srsName=CRS_URI.format(coverage.crs.code),
        )
        point.add("gml:pos", coverage.position(corner.x, corner.y))
    point_in_pixel = "center" if grid.posts else "upperLeft"
    node.add("gmd:pointInPixel/gmd:MD_PixelOrientationCode", point_in_pixel)


def _add_reference_systems(root: Draft, coverage: Coverage) -> None:
    codes = [CRS_URI.format(coverage.crs.code)]
    if coverage.vertical is not None:
        epsg = coverage.vertical.epsg
        codes.append(CRS_URI.format(epsg) if epsg else coverage.vertical.citation)
    for code in codes:
        system = root.add("gmd:referenceSystemInfo/gmd:MD_ReferenceSystem")
        add_text(system, "gmd:referenceSystemIdentifier/gmd:RS_Identifier/gmd:code", code)


def _add_citation(resource: Draft, metadata: Metadata, coverage: Coverage, stamp: date) -> None:
    citation = resource.add("gmd:citation/gmd:CI_Citation")
    add_text(citation, "gmd:title", metadata.title)
    dates = {
        "creation": metadata.created or coverage.collected,
        "publication": metadata.published,
        "revision": metadata.revised,
    }
    if not any(dates.values()):
        dates["creation"] = stamp  # one date is mandatory, and the file is made with its record
    for kind, moment in dates.items():
        if moment is not None:
            _add_date(citation, moment, kind)
    add_text(citation, "gmd:identifier/gmd:RS_Identifier/gmd:code", coverage.rsid)


def _add_format(parent: Draft, path: str, coverage: Coverage) -> None:
    node = parent.add(f"{path}/gmd:MD_Format")
    add_text(node, "gmd:name", "GeoTIFF")
    add_text(node, "gmd:version", coverage.geotiff_version)
    add_text(node, "gmd:specification", coverage.specification)
    add_text(node, "gmd:fileDecompressionTechnique", coverage.compression)


def _add_keywords(resource: Draft, metadata: Metadata) -> None:
    if metadata.theme is not None:
        group = resource.add("gmd:descriptiveKeywords/gmd:MD_Keywords")
        add_text(group, "gmd:keyword", metadata.theme)
        thesaurus = group.add("gmd:thesaurusName/gmd:CI_Citation")
        add_text(thesaurus, "gmd:title", "NGMP_ThematicCode")
        _add_date(thesaurus, _NGMP_CODE_LISTS_DATE, "creation")
    if metadata.keywords:
        group = resource.add("gmd:descriptiveKeywords/gmd:MD_Keywords")
        for keyword in metadata.keywords:
            add_text(group, "gmd:keyword", keyword)


def _add_marking(resource: Draft, marking: Marking | None) -> None:
    holder = "gmd:resourceConstraints"
    if marking is not None:
        elements.add_classification(resource.add(holder), "gmd", marking)
        if marking.parties:
            elements.add_releasability(resource.add(holder), "gmd", marking.parties)


def _add_constraints(
    resource: Draft, metadata: Metadata, coverage: Coverage, marking: Marking | None
) -> None:
    holder = "gmd:resourceConstraints"
    for limit in metadata.use_limits:
        add_text(resource, f"{holder}/gmd:MD_Constraints/gmd:useLimitation", limit)
    _add_marking(resource, marking)
    if coverage.copyright is not None:
        elements.add_copyright(resource.add(holder), "gmd", coverage.copyright)


def _add_association(resource: Draft, rsid: str) -> None:
    """Refer to the file that has this RSID."""
    other = resource.add("gmd:aggregationInfo/gmd:MD_AggregateInformation")
    add_text(other, "gmd:aggregateDataSetIdentifier/gmd:RS_Identifier/gmd:code", rsid)
    add_code(other, "gmd:associationType/gmd:DS_AssociationTypeCode", "crossReference")


def _add_extent(
    resource: Draft, coverage: Coverage, stored_range: tuple[float, float] | None
) -> None:
    extent = resource.add("gmd:extent/gmd:EX_Extent")
    if (box := coverage.extent) is not None:
        elements.add_box(extent, "gmd", box)
    if coverage.collected is not None:
        path = "gmd:temporalElement/gmd:EX_TemporalExtent/gmd:extent/gml:TimeInstant"
        extent.add(path, gml_id="collected").add(
            "gml:timePosition", _format_moment(coverage.collected)
        )
    if coverage.vertical is None or stored_range is None:
        return
    heights = extent.add("gmd:verticalElement/gmd:EX_VerticalExtent")
    for name, stored in zip(("minimumValue", "maximumValue"), stored_range, strict=True):
        heights.add(f"gmd:{name}/gco:Real", f"{coverage.metres(stored):.15g}")
    if epsg := coverage.vertical.epsg:
        heights.add("gmd:verticalCRS", xlink_href=CRS_URI.format(epsg))
    else:
        heights.add("gmd:verticalCRS", xlink_title=coverage.vertical.citation)


def _add_content(
    root: Draft, metadata: Metadata, coverage: Coverage, stored_range: tuple[float, float] | None
) -> None:
    """Describe the bands, and the nodata value."""
    descriptions = _band_descriptions(metadata, coverage)
    content = root.add("gmd:contentInfo/gmi:MI_CoverageDescription")
    content.add("gmd:attributeDescription/gco:RecordType", coverage.dtype.name)
    kind = "physicalMeasurement" if coverage.vertical or coverage.dtype.kind in "if" else "image"
    path = "gmd:contentType/gmd:MD_CoverageContentTypeCode"
    if metadata.quality_of is None:
        add_code(content, path, kind)
    else:  # the list of ISO 19139 has no code for it
        code_list = _CONTENT_TYPES_OF_19115_3
        content.add(path, QUALITY_CONTENT, codeList=code_list, codeListValue=QUALITY_CONTENT)
    for number, description in enumerate(descriptions, 1):
        _add_band(content, number, description, coverage, stored_range)
    if coverage.nodata is not None:
        void = content.add("gmi:rangeElementDescription/gmi:MI_RangeElementDescription")
        add_text(void, "gmi:name", "No value")
        add_text(void, "gmi:definition", "The stored value of a void cell")
        number_type = "Real" if coverage.dtype.kind == "f" else "Integer"
        void.add(f"gmi:rangeElement/gco:Record/gco:{number_type}", xs_double(coverage.nodata))


def _band_descriptions(metadata: Metadata, coverage: Coverage) -> list[str | None]:
    """One description, or None, for each band. The caller need not describe an alpha band."""
    descriptions: list[str | None] = [*metadata.band_descriptions] or [None] * coverage.data_bands
    if coverage.has_opacity and len(descriptions) == coverage.data_bands:
        descriptions.append("Opacity")
    if len(descriptions) != coverage.bands:
        raise InputError(
            Fix(
                BAND_DESCRIPTIONS.spelt("band_descriptions"),
                f" has {len(metadata.band_descriptions)} entries, but the image has "
                f"{coverage.data_bands} bands; give one for each band.",
            )
        )
    return descriptions


def _add_band(
    content: Draft,
    number: int,
    description: str | None,
    coverage: Coverage,
    stored_range: tuple[float, float] | None,
) -> None:
    band = content.add("gmd:dimension/gmi:MI_Band")
    name = band.add("gmd:sequenceIdentifier/gco:MemberName")
    add_text(name, "gco:aName", str(number))
    number_type = "real" if coverage.dtype.kind == "f" else "integer"
    add_text(name, "gco:attributeType/gco:TypeName/gco:aName", number_type)
    add_text(band, "gmd:descriptor", description)
    if coverage.vertical is not None:
        if stored_range is not None:
            band.add("gmd:maxValue/gco:Real", f"{coverage.metres(stored_range[1]):.15g}")
            band.add("gmd:minValue/gco:Real", f"{coverage.metres(stored_range[0]):.15g}")
        band.add("gmd:units", xlink_href=_METRE)
    band.add("gmd:bitsPerValue/gco:Integer", coverage.bits)
    if coverage.vertical is not None and (coverage.z_scale, coverage.z_offset) != (1, 0):
        band.add("gmd:scaleFactor/gco:Real", decimal(coverage.z_scale))
        band.add("gmd:offset/gco:Real", decimal(coverage.z_offset))


def _add_quality(root: Draft, metadata: Metadata, coverage: Coverage) -> None:
    quality = root.add("gmd:dataQualityInfo/gmd:DQ_DataQuality")
    add_code(quality, "gmd:scope/gmd:DQ_Scope/gmd:level/gmd:MD_ScopeCode", "dataset")
    accuracies = {
        "Horizontal": metadata.horizontal_accuracy,
        "Vertical": metadata.vertical_accuracy,
    }
    for name, metres in accuracies.items():
        if metres is not None:
            report = quality.add("gmd:report/gmd:DQ_AbsoluteExternalPositionalAccuracy")
            add_text(report, "gmd:nameOfMeasure", f"{name} Positional Accuracy")
            add_text(report, "gmd:evaluationMethodDescription", metadata.accuracy_method)
            result = report.add("gmd:result/gmd:DQ_QuantitativeResult")
            result.add("gmd:valueUnit", xlink_href=_METRE)
            result.add("gmd:value/gco:Record/gco:Real", decimal(metres))
    lineage = quality.add("gmd:lineage/gmd:LI_Lineage")
    if metadata.lineage is None:
        lineage.add("gmd:statement", gco_nilReason="unknown")
    add_text(lineage, "gmd:statement", metadata.lineage)
    add_text(lineage, "gmd:processStep/gmd:LI_ProcessStep/gmd:description", coverage.software)
