"""What GDAL keeps where TIFF has no tag: in GDAL_METADATA, and in <file name>.aux.xml."""

import html
import os
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from lxml import etree

from .._arguments import existing_files
from .._conformance.image import Image
from .._errors import InputError
from .._geo.grid import Grid
from .._pixels.nodata import parse_nodata
from .._tiff.tags import Tag
from .._xml import documents as xml

_ROLES = {"Scale": "scale", "Offset": "offset", "UnitType": "unittype", "NoDataValue": "nodata",
          "ColorInterp": "colorinterp", "Description": "description"}  # fmt: skip


@dataclass
class GdalMetadata:
    """As in GDAL, the file beside prevails over the tag."""

    items: list[tuple[str, str]] = field(default_factory=list)
    """Of every domain and band."""
    own_items: dict[str, str] = field(default_factory=dict)
    """Those of the whole dataset, in the default domain."""
    roles: dict[str, dict[int, str]] = field(default_factory=dict)
    """Scale, offset and the like, each by band from 0."""
    crs: str | None = None
    grid: Grid | None = None
    has_control_points: bool = False
    colours: list[list[int]] = field(default_factory=list)
    """Red, green, blue and opacity, in 8 bits."""
    file: Path | None = None

    def by_band(self, role: str, bands: int) -> list[str | None]:
        return [self.roles.get(role, {}).get(band) for band in range(bands)]

    def numbers(self, role: str, bands: int) -> list[float | None]:
        return [None if text is None else number(text, role) for text in self.by_band(role, bands)]


def number(text: str | None, what: str) -> float:
    value = parse_nodata(text or "")
    if value is None:
        raise InputError(f"The {what} is {(text or '')[:40]!r}; make it a number.")
    return value


def beside(path: Path | None, *suffixes: str, whole_name: bool = True) -> Path | None:
    """The file with one of these endings, in either letter case."""
    if path is None:
        return None
    stem = os.fspath(path) if whole_name else os.path.splitext(path)[0]
    return next(existing_files(stem, suffixes), None)


def read_gdal_metadata(image: Image) -> GdalMetadata:
    notes = GdalMetadata()
    if data := image.tags.data(Tag.GDAL_METADATA).strip(b"\0"):
        _read_tag(notes, _root(data, "GDAL_METADATA"))
    notes.file = None if image.index else beside(image.file.path, ".aux.xml")
    if notes.file is not None:
        with notes.file.open("rb") as file:
            data = file.read(xml.MAX_BYTES + 1)
        if data.strip():
            _read_aux(notes, _root(data, notes.file.name))
    return notes


def _root(data: bytes, what: str) -> xml.Element:
    """GDAL stores any bytes that it is given, in whatever code page, and control characters."""
    if b"\0" not in data[:4]:
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data if data.lstrip().startswith(b"<?xml") else data.decode("latin-1").encode()
        data = data.translate(None, bytes({*range(32)} - {*b"\t\n\r"}))
    return xml.load_with_root(data, what)[1]


def _band(text: str | None) -> int:
    return int(text) if text and text.isdecimal() and len(text) < 6 else 0


def _read_tag(notes: GdalMetadata, root: xml.Element) -> None:
    for item in root.iter("Item"):
        name, value = item.get("name", ""), html.unescape(item.text or "")  # GDAL escapes twice
        if role := item.get("role"):
            notes.roles.setdefault(role.lower(), {})[_band(item.get("sample"))] = value
            continue
        notes.items.append((name, value))
        if item.get("sample") is None and not item.get("domain"):
            notes.own_items[name] = value


def _read_aux(notes: GdalMetadata, root: xml.Element) -> None:
    for holder in root.iter("Metadata"):
        items = list(_items(holder))
        notes.items += items
        if holder.getparent() is root and not holder.get("domain"):
            notes.own_items.update(items)
    notes.crs = xml.text_at(root, "SRS") or xml.text_at(root, ".//SpatialReference/WKT") or None
    notes.has_control_points = any(True for _ in root.iter("GCPList", "SourceGCPs"))
    if text := xml.text_at(root, "GeoTransform"):
        notes.grid = _grid(text)
    for band in root.iter("PAMRasterBand"):
        index = max(0, _band(band.get("band")) - 1)
        for name, role in _ROLES.items():
            if (element := band.find(name)) is not None:
                notes.roles.setdefault(role, {})[index] = _exact(element)
        if index == 0:
            notes.colours = [
                [
                    min(255, _band(entry.get(f"c{n}", "255" if n == 4 else "0")))
                    for n in (1, 2, 3, 4)
                ]
                for entry in xml.find_all(band, "ColorTable/Entry")
            ]


def _items(holder: xml.Element) -> Iterator[tuple[str, str]]:
    if holder.get("format"):
        yield holder.get("domain", ""), etree.tostring(holder, encoding="unicode")
    yield from ((item.get("key", ""), item.text or "") for item in holder.findall("MDI"))


def _exact(element: xml.Element) -> str:
    """A nodata that decimals cannot give exactly comes with its bytes."""
    try:
        return repr(struct.unpack("<d", bytes.fromhex(element.get("le_hex_equiv", "")))[0])
    except (ValueError, struct.error):
        return xml.content(element)


def _grid(text: str) -> Grid:
    values = [number(part, "GeoTransform of the .aux.xml file") for part in text.split(",")]
    if len(values) != 6:
        raise InputError(f"The GeoTransform of the .aux.xml file is {text[:200]!r}; give it six.")
    x, x_per_col, x_per_row, y, y_per_col, y_per_row = values
    return Grid(x, y, x_per_col, y_per_row, False, x_per_row, y_per_col)
