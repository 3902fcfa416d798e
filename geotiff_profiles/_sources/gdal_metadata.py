"""What GDAL keeps where TIFF has no tag: in GDAL_METADATA, and in <file name>.aux.xml."""

import html
import re
import struct
from dataclasses import dataclass, field

from lxml import etree

from .._errors import InputError
from .._fixes import message_of
from .._geo.grid import Grid
from .._pixels.nodata import parse_nodata
from .._tiff.ifd import Ifd
from .._tiff.tags import Tag
from .._xml import documents as xml
from .doubts import Doubt
from .sidecars import Sidecar

# The elements of an .aux.xml file, by what becomes of them. Any other is a doubt.
_BAND_ROLES = {"Scale": "scale", "Offset": "offset", "UnitType": "unittype",
               "NoDataValue": "nodata", "ColorInterp": "colorinterp",
               "Description": "description"}  # fmt: skip
_USED = {"SRS", "GeoTransform", "GCPList", "Metadata", "PAMRasterBand", "ColorTable", *_BAND_ROLES}
_USED_BY_ARCGIS = {"Name", "PolynomialOrder", "SpatialReference", "SourceGCPs", "TargetGCPs",
                   "CoeffX", "CoeffY", "InverseCoeffX", "InverseCoeffY"}  # fmt: skip
_HARMLESS = {"Histograms"}
_HARMLESS_DOMAINS = {"", "IMAGE_STRUCTURE", "DERIVED_SUBDATASETS", "Esri", "ESRI"}
_NOT_CARRIED = {
    "GDALRasterAttributeTable": "attribute table",
    "CategoryNames": "names of classes",
    "Subdataset": "facts about other images",
    "DerivedDataset": "facts about other images",
    "Array": "facts about other images",
}
_NUMERIC = {"GeoTransform", "NoDataValue", "Offset", "Scale"}
_CONTAINERS = {"PAMDataset", "PAMRasterBand", "Metadata"}
# Microsoft's C library once printed these, followed by any padding.
_WINDOWS_NUMBER = re.compile(r"([+-]?)1[.,]#(INF|IND|QNAN|SNAN)0*", re.I)


@dataclass
class GdalMetadata:
    """As in GDAL, the file beside prevails over the tag."""

    items: list[tuple[str, str]] = field(default_factory=list)
    """Of every domain and band."""
    dataset_items: dict[str, str] = field(default_factory=dict)
    """Those of the whole dataset, in the default domain."""
    roles: dict[str, dict[int, str]] = field(default_factory=dict)
    """Scale, offset and the like, each by band from 0."""
    crs: str | None = None
    grid: Grid | None = None
    has_control_points: bool = False
    colours: list[list[int]] = field(default_factory=list)
    """Red, green, blue and opacity, in 8 bits."""
    aux_file: Sidecar | None = None
    not_carried: list[str] = field(default_factory=list)
    """What that file holds, and no product can."""
    doubts: list[Doubt] = field(default_factory=list)

    def by_band(self, role: str, bands: int) -> list[str | None]:
        return [self.roles.get(role, {}).get(band) for band in range(bands)]


def parse_number(text: str) -> float | None:
    """A number as GDAL reads it, in the spellings of Windows and of other locales too."""
    if match := _WINDOWS_NUMBER.fullmatch(text.strip()):
        return float(match[1] + ("inf" if match[2].upper() == "INF" else "nan"))
    return parse_nodata(text if "." in text else text.replace(",", ".", 1))


def read_gdal_metadata(tags: Ifd, aux_file: Sidecar | None) -> GdalMetadata:
    metadata = GdalMetadata(aux_file=aux_file)
    if data := tags.data(Tag.GDAL_METADATA).strip(b"\0"):
        try:
            _read_tag(metadata, xml.load_gdal_xml(data, "GDAL_METADATA"))
        except InputError as error:
            metadata.doubts.append(Doubt("scale", _cause(error)))
    if aux_file is not None and aux_file.data.strip():
        try:
            root = xml.load_gdal_xml(aux_file.data, aux_file.shown)
        except InputError as error:
            metadata.doubts.append(Doubt("sidecar", _cause(error)))
        else:
            _read_aux_file(metadata, root, aux_file.shown)
    return metadata


def summarise_aux_file(aux_file: Sidecar) -> bytes:
    """What an .aux.xml file says besides statistics, for telling whether that has changed.

    Viewers add statistics, which change no fact, and GDAL then spells the whole file its own way.
    """
    try:
        root = xml.load_gdal_xml(aux_file.data, aux_file.shown)
    except InputError:
        return aux_file.data.strip()
    statements = []
    for element in root.iter():
        lineage = [element, *element.iterancestors()]
        text = f"{element.text or ''}{element.tail or ''}".strip()
        if any(map(_is_statistic, lineage)) or (element.tag in _CONTAINERS and not text):
            continue
        numbers = _numbers(text.split(","), text.count(",") + 1) if element.tag in _NUMERIC else []
        tags = [one.tag if isinstance(one.tag, str) else "" for one in lineage]
        statements.append((tags, [sorted(one.items()) for one in lineage], numbers or text))
    statements.sort(key=lambda statement: statement[0])  # like elements keep their order
    return ascii(statements).encode() if statements else b""


def _is_statistic(element: xml.Element) -> bool:
    return element.tag in _HARMLESS or (element.get("key") or "").startswith("STATISTICS_")


def _cause(error: InputError) -> str:
    return f"it cannot be parsed ({message_of(error).rstrip('.')})"


def _read_tag(metadata: GdalMetadata, root: xml.Element) -> None:
    for item in root.iter("Item"):
        name, value = item.get("name", ""), html.unescape(item.text or "")  # GDAL escapes twice
        if role := item.get("role"):
            metadata.roles.setdefault(role.lower(), {})[_small_int(item.get("sample"))] = value
            continue
        metadata.items.append((name, value))
        if item.get("sample") is None and not item.get("domain"):
            metadata.dataset_items[name] = value


def _read_aux_file(metadata: GdalMetadata, root: xml.Element, name: str) -> None:
    for holder in root.iter("Metadata"):
        items = [(item.get("key", ""), item.text or "") for item in holder.findall("MDI")]
        if holder.get("format"):
            items.insert(0, (holder.get("domain", ""), etree.tostring(holder, encoding="unicode")))
            if holder.find("GeodataXform") is None:
                metadata.not_carried.append(f"{holder.get('domain', 'XML')[:40]} document")
        elif items and holder.get("domain", "") not in _HARMLESS_DOMAINS:
            metadata.not_carried.append(f"{holder.get('domain', '')[:40]} metadata")
        metadata.items += items
        if holder.getparent() is root and not holder.get("domain"):
            metadata.dataset_items.update(items)
    metadata.crs = xml.text_at(root, "SRS") or xml.text_at(root, ".//SpatialReference/WKT") or None
    metadata.has_control_points = any(True for _ in root.iter("GCPList", "SourceGCPs"))
    if epoch := root.xpath("string(SRS/@coordinateEpoch)"):
        metadata.not_carried.append(f"coordinate epoch, {str(epoch)[:20]}")
    for esri in root.iter("GeodataXform"):
        names = map(xml.local_name, esri.iterchildren(etree.Element))
        metadata.not_carried += [tag[:60] for tag in names if tag not in _USED_BY_ARCGIS]
    _read_grid(metadata, root, name)
    bands = root.findall("PAMRasterBand")
    for band in bands:
        _read_band(metadata, band)
    for parent in [root, *bands] if root.tag != "GeodataXform" else ():
        for tag in (xml.local_name(child) for child in parent.iterchildren(etree.Element)):
            if tag in _NOT_CARRIED:
                metadata.not_carried.append(_NOT_CARRIED[tag])
            elif tag not in _USED | _HARMLESS:
                metadata.doubts.append(Doubt("extra", f"{name} has the element {tag[:60]}"))


def _read_grid(metadata: GdalMetadata, root: xml.Element, name: str) -> None:
    esri = next(root.iter("GeodataXform"), None)
    if text := xml.text_at(root, "GeoTransform"):
        if terms := _numbers(text.split(","), 6):
            x, x_per_col, x_per_row, y, y_per_col, y_per_row = terms
            metadata.grid = Grid(x, y, x_per_col, y_per_row, False, x_per_row, y_per_col)
        else:
            reason = f"the GeoTransform of {name} is {text[:200]!r}, which is not six numbers"
            metadata.doubts.append(Doubt("position", reason))
    elif esri is not None and esri.find("CoeffX") is not None and not metadata.has_control_points:
        of_x, of_y = (
            _numbers(list(map(xml.content, esri.findall(f"{axis}/Double"))), 3)
            for axis in ("CoeffX", "CoeffY")
        )
        if of_x and of_y and xml.text_at(esri, "PolynomialOrder") == "1":
            # ArcGIS places the first pixel's centre, and counts rows upwards.
            metadata.grid = Grid(of_x[0], of_y[0], of_x[1], -of_y[2], True, -of_x[2], of_y[1])
        else:
            reason = f"{name} places it by a polynomial, which no grid can stand for"
            metadata.doubts.append(Doubt("position", reason, "rectify it in ArcGIS first"))


def _read_band(metadata: GdalMetadata, band: xml.Element) -> None:
    index = max(0, _small_int(band.get("band")) - 1)
    if band.find("Scale") is not None or band.find("Offset") is not None:
        for role, default in (("scale", "1"), ("offset", "0")):  # the two prevail together
            metadata.roles.setdefault(role, {})[index] = default
    for name, role in _BAND_ROLES.items():
        if (element := band.find(name)) is not None:
            metadata.roles.setdefault(role, {})[index] = _exact_text(element)
    if index == 0:
        defaults = {"c1": "0", "c2": "0", "c3": "0", "c4": "255"}
        metadata.colours = [
            [min(255, _small_int(entry.get(key, default))) for key, default in defaults.items()]
            for entry in xml.find_all(band, "ColorTable/Entry")
        ]


def _exact_text(element: xml.Element) -> str:
    """A nodata that decimals cannot give exactly comes with its bytes."""
    try:
        return repr(struct.unpack("<d", bytes.fromhex(element.get("le_hex_equiv", "")))[0])
    except (ValueError, struct.error):
        return xml.content(element)


def _numbers(texts: list[str], count: int) -> list[float] | None:
    numbers = [number for number in map(parse_number, texts) if number is not None]
    return numbers if len(numbers) == len(texts) == count else None


def _small_int(text: str | None) -> int:
    return int(text) if text and text.isdecimal() and len(text) < 6 else 0
