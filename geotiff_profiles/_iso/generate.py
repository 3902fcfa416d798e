"""An ISO 19139 record under DMF 2.0, from the caller's facts and the file's own tags."""

import uuid
from datetime import UTC, date, datetime

from .._errors import InputError
from .._geo.epsg import CRS_URI
from .._marking.marking import Marking
from .._xml.documents import Document
from .._xml.nodes import Node, decimal, xs_double
from . import elements
from .coverage import Coverage
from .elements import add_code, add_party, add_text
from .metadata import Metadata

DMF = ("urn:dgiwg:metadata:dmf:2.0:profile:all", "2.0")
_METRE = "http://www.opengis.net/def/uom/OGC/1.0/metre"
_NGMP_CODE_LISTS_DATE = date(2011, 9, 16)


def generate(
    given: Metadata,
    file: Coverage,
    marking: Marking | None,
    stored_range: tuple[float, float] | None,
    standard: tuple[str, str] = DMF,
) -> Document:
    """`stored_range` is the least and greatest stored height, if there is any."""
    root = Node.root("gmi:MI_Metadata", elements.NAMESPACES)
    stamp = given.date_stamp or datetime.now(UTC).date()
    add_text(root, "gmd:fileIdentifier", record_identifier(file.rsid))
    _add_language(root, given.language)
    add_code(root, "gmd:hierarchyLevel/gmd:MD_ScopeCode", "dataset")
    add_party(root, "gmd:contact", given.contact or given.originator, "pointOfContact")
    _add_moment(root, "gmd:dateStamp", stamp)
    add_text(root, "gmd:metadataStandardName", standard[0])
    add_text(root, "gmd:metadataStandardVersion", standard[1])
    _add_grid(root, file)
    _add_reference_systems(root, file)

    resource = root.add("gmd:identificationInfo/gmd:MD_DataIdentification")
    _add_citation(resource, given, file, stamp)
    add_text(resource, "gmd:abstract", given.abstract)
    add_party(resource, "gmd:pointOfContact", given.originator, "originator")
    _add_format(resource, "gmd:resourceFormat", file)
    _add_keywords(resource, given)
    _add_constraints(resource, given, file, marking)
    add_code(resource, "gmd:spatialRepresentationType/gmd:MD_SpatialRepresentationTypeCode", "grid")
    for size in dict.fromkeys((file.grid.x_per_col, -file.grid.y_per_row)):
        path = "gmd:spatialResolution/gmd:MD_Resolution/gmd:distance/gco:Distance"
        resource.add(path, decimal(size), uom=_unit(file))
    _add_language(resource, given.language)
    for topic in given.topics or (["elevation"] if file.vertical else []):
        resource.add("gmd:topicCategory/gmd:MD_TopicCategoryCode", topic)
    _add_extent(resource, file, stored_range)

    _add_content(root, given, file, stored_range)
    _add_format(root, "gmd:distributionInfo/gmd:MD_Distribution/gmd:distributionFormat", file)
    _add_quality(root, given, file)
    return root.document()


def record_identifier(rsid: str | None) -> str:
    """The record is not the data, so it has its own identifier, derived to be reproducible."""
    return str(uuid.uuid5(uuid.NAMESPACE_URL, f"{rsid}#record"))


def stand_in(rsid: str | None, marking: Marking | None) -> Document:
    """For a file that cannot be placed: enough that the rules blame the place, not the record."""
    root = Node.root("gmi:MI_Metadata", elements.NAMESPACES)
    resource = root.add("gmd:identificationInfo/gmd:MD_DataIdentification")
    add_text(
        resource, "gmd:citation/gmd:CI_Citation/gmd:identifier/gmd:RS_Identifier/gmd:code", rsid
    )
    _add_marking(resource, marking)
    return root.document()


def _unit(file: Coverage) -> str:
    return "deg" if file.crs.kind == "geographic" else "m"


def _iso(moment: date) -> str:
    return moment.isoformat().replace("+00:00", "Z")


def _add_moment(parent: Node, path: str, moment: date) -> None:
    parent.add(f"{path}/gco:{'DateTime' if isinstance(moment, datetime) else 'Date'}", _iso(moment))


def _add_date(citation: Node, moment: date, kind: str) -> None:
    dated = citation.add("gmd:date/gmd:CI_Date")
    _add_moment(dated, "gmd:date", moment)
    add_code(dated, "gmd:dateType/gmd:CI_DateTypeCode", kind)


def _add_language(parent: Node, language: str | None) -> None:
    if language is None:
        parent.add("gmd:language", gco_nilReason="unknown")
    else:
        codes = "http://www.loc.gov/standards/iso639-2/"
        parent.add(
            "gmd:language/gmd:LanguageCode", language, codeList=codes, codeListValue=language
        )
    add_code(parent, "gmd:characterSet/gmd:MD_CharacterSetCode", "utf8")


def _add_grid(root: Node, file: Coverage) -> None:
    grid, node = file.grid, root.add("gmd:spatialRepresentationInfo/gmd:MD_Georectified")
    node.add("gmd:numberOfDimensions/gco:Integer", 2)
    axes = (("row", file.height, -grid.y_per_row), ("column", file.width, grid.x_per_col))
    for name, size, step in axes:
        axis = node.add("gmd:axisDimensionProperties/gmd:MD_Dimension")
        add_code(axis, "gmd:dimensionName/gmd:MD_DimensionNameTypeCode", name)
        axis.add("gmd:dimensionSize/gco:Integer", size)
        axis.add("gmd:resolution/gco:Distance", decimal(step), uom=_unit(file))
    add_code(node, "gmd:cellGeometry/gmd:MD_CellGeometryCode", "point" if grid.posts else "area")
    node.add("gmd:transformationParameterAvailability/gco:Boolean", "true")
    node.add("gmd:checkPointAvailability/gco:Boolean", "false")
    last = grid.starting_at(file.height - 1, file.width - 1)
    for name, corner in (("first", grid), ("last", last)):
        point = node.add(
            "gmd:cornerPoints/gml:Point",
            gml_id=f"{name}-pixel",
            srsName=CRS_URI.format(file.crs.code),
        )
        point.add("gml:pos", file.position(corner.x, corner.y))
    within = "center" if grid.posts else "upperLeft"
    node.add("gmd:pointInPixel/gmd:MD_PixelOrientationCode", within)


def _add_reference_systems(root: Node, file: Coverage) -> None:
    codes = [CRS_URI.format(file.crs.code)]
    if file.vertical is not None:
        epsg = file.vertical.epsg
        codes.append(CRS_URI.format(epsg) if epsg else file.vertical.citation)
    for code in codes:
        system = root.add("gmd:referenceSystemInfo/gmd:MD_ReferenceSystem")
        add_text(system, "gmd:referenceSystemIdentifier/gmd:RS_Identifier/gmd:code", code)


def _add_citation(resource: Node, given: Metadata, file: Coverage, stamp: date) -> None:
    citation = resource.add("gmd:citation/gmd:CI_Citation")
    add_text(citation, "gmd:title", given.title)
    dates = {
        "creation": given.created or file.collected,
        "publication": given.published,
        "revision": given.revised,
    }
    if not any(dates.values()):
        dates["creation"] = stamp  # one date is mandatory, and the file is made with its record
    for kind, moment in dates.items():
        if moment is not None:
            _add_date(citation, moment, kind)
    add_text(citation, "gmd:identifier/gmd:RS_Identifier/gmd:code", file.rsid)


def _add_format(parent: Node, path: str, file: Coverage) -> None:
    node = parent.add(f"{path}/gmd:MD_Format")
    add_text(node, "gmd:name", "GeoTIFF")
    add_text(node, "gmd:version", file.geotiff_version)
    add_text(node, "gmd:specification", file.specification)
    add_text(node, "gmd:fileDecompressionTechnique", file.compression)


def _add_keywords(resource: Node, given: Metadata) -> None:
    if given.theme is not None:
        group = resource.add("gmd:descriptiveKeywords/gmd:MD_Keywords")
        add_text(group, "gmd:keyword", given.theme)
        thesaurus = group.add("gmd:thesaurusName/gmd:CI_Citation")
        add_text(thesaurus, "gmd:title", "NGMP_ThematicCode")
        _add_date(thesaurus, _NGMP_CODE_LISTS_DATE, "creation")
    if given.keywords:
        group = resource.add("gmd:descriptiveKeywords/gmd:MD_Keywords")
        for keyword in given.keywords:
            add_text(group, "gmd:keyword", keyword)


def _add_marking(resource: Node, marking: Marking | None) -> None:
    holder = "gmd:resourceConstraints"
    if marking is not None:
        elements.add_classification(resource.add(holder), "gmd", marking)
        if marking.parties:
            elements.add_releasability(resource.add(holder), "gmd", marking.parties)


def _add_constraints(
    resource: Node, given: Metadata, file: Coverage, marking: Marking | None
) -> None:
    holder = "gmd:resourceConstraints"
    for limit in given.use_limits:
        add_text(resource, f"{holder}/gmd:MD_Constraints/gmd:useLimitation", limit)
    _add_marking(resource, marking)
    if file.copyright is not None:
        elements.add_copyright(resource.add(holder), "gmd", file.copyright)


def _add_extent(resource: Node, file: Coverage, stored_range: tuple[float, float] | None) -> None:
    extent = resource.add("gmd:extent/gmd:EX_Extent")
    if (box := file.extent) is not None:
        elements.add_box(extent, "gmd", box)
    if file.collected is not None:
        path = "gmd:temporalElement/gmd:EX_TemporalExtent/gmd:extent/gml:TimeInstant"
        extent.add(path, gml_id="collected").add("gml:timePosition", _iso(file.collected))
    if file.vertical is None or stored_range is None:
        return
    heights = extent.add("gmd:verticalElement/gmd:EX_VerticalExtent")
    for name, stored in zip(("minimumValue", "maximumValue"), stored_range, strict=True):
        heights.add(f"gmd:{name}/gco:Real", f"{file.metres(stored):.15g}")
    if epsg := file.vertical.epsg:
        heights.add("gmd:verticalCRS", xlink_href=CRS_URI.format(epsg))
    else:
        heights.add("gmd:verticalCRS", xlink_title=file.vertical.citation)


def _add_content(
    root: Node, given: Metadata, file: Coverage, stored_range: tuple[float, float] | None
) -> None:
    descriptions: list[str | None] = [*given.band_descriptions] or [None] * file.data_bands
    if file.has_opacity and len(descriptions) == file.data_bands:
        descriptions.append("Opacity")
    if len(descriptions) != file.bands:
        raise InputError(
            f"band_descriptions has {len(given.band_descriptions)} entries, but the image has "
            f"{file.data_bands} bands; give one for each band."
        )
    content = root.add("gmd:contentInfo/gmi:MI_CoverageDescription")
    content.add("gmd:attributeDescription/gco:RecordType", file.dtype.name)
    kind = "physicalMeasurement" if file.vertical or file.dtype.kind in "if" else "image"
    add_code(content, "gmd:contentType/gmd:MD_CoverageContentTypeCode", kind)
    for number, description in enumerate(descriptions, 1):
        band = content.add("gmd:dimension/gmi:MI_Band")
        name = band.add("gmd:sequenceIdentifier/gco:MemberName")
        add_text(name, "gco:aName", str(number))
        kind = "real" if file.dtype.kind == "f" else "integer"
        add_text(name, "gco:attributeType/gco:TypeName/gco:aName", kind)
        add_text(band, "gmd:descriptor", description)
        if file.vertical is not None:
            if stored_range is not None:
                band.add("gmd:maxValue/gco:Real", f"{file.metres(stored_range[1]):.15g}")
                band.add("gmd:minValue/gco:Real", f"{file.metres(stored_range[0]):.15g}")
            band.add("gmd:units", xlink_href=_METRE)
        band.add("gmd:bitsPerValue/gco:Integer", file.bits)
        if file.vertical is not None and (file.z_scale, file.z_offset) != (1, 0):
            band.add("gmd:scaleFactor/gco:Real", decimal(file.z_scale))
            band.add("gmd:offset/gco:Real", decimal(file.z_offset))
    if file.nodata is not None:
        void = content.add("gmi:rangeElementDescription/gmi:MI_RangeElementDescription")
        add_text(void, "gmi:name", "No value")
        add_text(void, "gmi:definition", "The stored value of a void cell")
        kind = "Real" if file.dtype.kind == "f" else "Integer"
        void.add(f"gmi:rangeElement/gco:Record/gco:{kind}", xs_double(file.nodata))


def _add_quality(root: Node, given: Metadata, file: Coverage) -> None:
    quality = root.add("gmd:dataQualityInfo/gmd:DQ_DataQuality")
    add_code(quality, "gmd:scope/gmd:DQ_Scope/gmd:level/gmd:MD_ScopeCode", "dataset")
    accuracies = {"Horizontal": given.horizontal_accuracy, "Vertical": given.vertical_accuracy}
    for name, metres in accuracies.items():
        if metres is not None:
            report = quality.add("gmd:report/gmd:DQ_AbsoluteExternalPositionalAccuracy")
            add_text(report, "gmd:nameOfMeasure", f"{name} Positional Accuracy")
            add_text(report, "gmd:evaluationMethodDescription", given.accuracy_method)
            result = report.add("gmd:result/gmd:DQ_QuantitativeResult")
            result.add("gmd:valueUnit", xlink_href=_METRE)
            result.add("gmd:value/gco:Record/gco:Real", decimal(metres))
    lineage = quality.add("gmd:lineage/gmd:LI_Lineage")
    if given.lineage is None:
        lineage.add("gmd:statement", gco_nilReason="unknown")
    add_text(lineage, "gmd:statement", given.lineage)
    add_text(lineage, "gmd:processStep/gmd:LI_ProcessStep/gmd:description", file.software)
