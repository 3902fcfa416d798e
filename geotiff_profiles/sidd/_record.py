"""Reads what a SIDD XML document, of version 1, 2 or 3, says about its GeoTIFF.

The builder makes tags from the resulting `SiddRecord`, and the rules compare tags with it.
"""

import functools
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
from pyproj import Transformer

from .._errors import InputError
from .._geo import proj
from .._geo.grid import Grid
from .._marking.fields import Ism, read_ism
from .._pixels.source import Array
from .._xml.documents import Element, content, find, find_all, local_name, namespace, text_at

PixelOrigin = Literal["corner", "center"]
VERSIONS = ("urn:SIDD:1.0.0", "urn:SIDD:2.0.0", "urn:SIDD:3.0.0")
MAKE_A_SIDD = "make a SIDD from it first, as sarpy's create_detected_image_sidd does"
_OTHER_GRIDS = {
    "PlaneProjection": "planar",
    "CylindricalProjection": "cylindrical",
    "PolynomialProjection": "polynomial",
}
_PROCESSOR = "ProductCreation/ProcessorInformation"
_GEOGRAPHIC = "Measurement/GeographicProjection"
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d):(\d\d):(\d\d)(?:\.\d+)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_CORNER_SLACK = 0.1  # pixels
EARTH_RADII = (6.2e6, 6.5e6)  # metres; a reference point between them is near the surface
# The XML's row at the first corner, and its row at the last corner less the image's size. The same
# goes for columns. Producers state either the image's outer edges or its corner pixels' centres.
_CORNER_PATTERNS: dict[tuple[float, float], PixelOrigin] = {
    (0, 0): "corner",
    (0.5, -0.5): "corner",
    (0, -1): "center",
    (-0.5, -0.5): "center",
}


class SiddPixelType(NamedTuple):
    """How one value of Display/PixelType is stored in TIFF."""

    dtype: str
    samples: int = 1
    has_palette: bool = False


PIXEL_TYPES = {
    "MONO8I": SiddPixelType("uint8"),
    "MONO8LU": SiddPixelType("uint8"),
    "MONO16I": SiddPixelType("uint16"),
    "RGB8LU": SiddPixelType("uint8", has_palette=True),
    "RGB24I": SiddPixelType("uint8", 3),
}


@dataclass(frozen=True)
class SiddRecord:
    """The facts of a SIDD XML that its GeoTIFF's tags are made from.

    A fact that the document lacks or garbles is None, and `faults` says why.
    """

    product_name: str
    application: str | None
    site: str | None
    processed: datetime | None
    """ProcessingDateTime, in UTC."""
    ism: Ism
    """The security attributes."""
    pixel_type: str | None
    shape: tuple[int, int] | None
    other_grid: str | None
    """The kind of grid, such as "planar", if it is not geographic."""
    chipped: bool
    """Whether the pixels are a GeometricChip: a part that was cut from the product."""
    collections: int
    """The number of radar collections that the product was made from."""
    spacing: tuple[float, float] | None
    """The spacing between rows and between columns, in arc-seconds."""
    origin: tuple[float, float] | None
    """The longitude and latitude of row 0, column 0."""
    corners: tuple[tuple[float, float], ...]
    """The longitude and latitude of each corner that the XML states."""
    colours: Array | None
    """Version 1's colour table, which is the product's ColorMap."""
    remapping: Array | None
    """A later version's table of three columns, which may serve as the ColorMap."""
    faults: tuple[str, ...]

    def grid(self, pixel_origin: PixelOrigin) -> Grid | None:
        """The product's geographic grid, or None if the XML gives no usable one."""
        if self.origin is None or self.spacing is None or min(self.spacing) / 3600 <= 0:
            return None
        rows, cols = self.spacing
        return Grid(*self.origin, cols / 3600, -rows / 3600, posts=pixel_origin == "center")

    def origin_of_corners(self) -> PixelOrigin | None:
        """The pixel origin that the stated corner coordinates fit, if they fit either."""
        grid = self.grid("corner")
        if grid is None or self.shape is None or len(self.corners) != 4:
            return None
        rows = [(lat - grid.y) / grid.y_per_row for _, lat in self.corners]
        cols = [((lon - grid.x + 180) % 360 - 180) / grid.x_per_col for lon, _ in self.corners]
        return fit_pixel_origin(rows, cols, self.shape)


def read_sidd(root: Element) -> SiddRecord:
    """Reads the facts of a SIDD XML. Faults are listed in the result, and not raised."""
    reader = _ElementReader(root)
    pixel_type = reader.text("Display/PixelType")
    if pixel_type is not None and pixel_type not in PIXEL_TYPES:
        reader.fault("Display/PixelType", f"one of {', '.join(PIXEL_TYPES)}")
        pixel_type = None
    size = reader.numbers("Measurement/PixelFootprint", "Row", "Col")
    if size and not all(side.is_integer() for side in size):
        reader.fault("Measurement/PixelFootprint", "two whole numbers")
    other_grid = _find_other_grid(root)
    spacing = None if other_grid else reader.numbers(f"{_GEOGRAPHIC}/SampleSpacing", "Row", "Col")
    coloured = pixel_type == "RGB8LU"
    return SiddRecord(
        product_name=text_at(root, "ProductCreation/ProductName"),
        application=reader.text(f"{_PROCESSOR}/Application"),
        site=reader.text(f"{_PROCESSOR}/Site"),
        processed=reader.time(f"{_PROCESSOR}/ProcessingDateTime"),
        ism=read_ism(find(root, "ProductCreation/Classification")),
        pixel_type=pixel_type,
        shape=(int(size[0]), int(size[1])) if size else None,
        other_grid=other_grid,
        chipped=bool(find_all(root, "DownstreamReprocessing/GeometricChip")),
        collections=len(find_all(root, "ExploitationFeatures/Collection")),
        spacing=(spacing[0], spacing[1]) if spacing else None,
        origin=_read_origin(reader, spacing) if spacing else None,
        corners=read_corners(root),
        colours=_read_colours(reader) if coloured else None,
        remapping=_read_remapping(root) if coloured else None,
        faults=tuple(reader.faults),
    )


def require_kind(root: Element, kind: Literal["SIDD", "SICD"], label: str) -> None:
    """Refuses a document that is not a SIDD, or a SICD. `label` names it in the message."""
    xml_namespace = namespace(root)
    known = xml_namespace in VERSIONS if kind == "SIDD" else xml_namespace.startswith("urn:SICD:")
    if kind == "SIDD" and local_name(root) == "SICD":
        raise InputError(f"{label} is a SICD, not a SIDD document; {MAKE_A_SIDD}.")
    if local_name(root) != kind or not known:
        wanted = f"a SIDD of {', '.join(VERSIONS)}" if kind == "SIDD" else "a SICD"
        raise InputError(
            f"{label} has the root {local_name(root)[:60]!r} in the namespace "
            f"{xml_namespace[:60]!r}, so it is not a {kind} document; give {wanted}."
        )


def fit_pixel_origin(
    rows: list[float], cols: list[float], shape: tuple[int, int]
) -> PixelOrigin | None:
    """Finds the pixel origin under which four rows and columns are the corners of an image."""
    for (first, last), origin in _CORNER_PATTERNS.items():
        last_row, last_col = shape[0] + last, shape[1] + last
        ends = [first, first, last_row, last_row, first, first, last_col, last_col]
        if np.allclose(sorted(rows) + sorted(cols), ends, rtol=0, atol=_CORNER_SLACK):
            return origin
    return None


def _find_other_grid(root: Element) -> str | None:
    for name, kind in _OTHER_GRIDS.items():
        if find_all(root, f"Measurement/{name}"):
            return kind
    return None


class _ElementReader:
    """Reads required elements by their paths, and lists a fault for each that is unusable."""

    def __init__(self, root: Element) -> None:
        self.root = root
        self.faults: list[str] = []

    def fault(self, path: str, wanted: str) -> None:
        text = " ".join(text_at(self.root, path).split())[:80]
        self.faults.append(f"{path} is {text!r}, but must be {wanted}")

    def text(self, path: str) -> str | None:
        element = find(self.root, path)
        if element is None:
            self.faults.append(f"{path} is missing")
            return None
        return content(element)

    def numbers(self, path: str, *names: str) -> tuple[float, ...] | None:
        if self.text(path) is None:
            return None
        values = tuple(parse_number(text_at(self.root, f"{path}/{name}")) for name in names)
        if all(abs(value) < 1e15 for value in values):
            return values
        self.fault(path, f"a number for each of {', '.join(names)}")
        return None

    def time(self, path: str) -> datetime | None:
        if (text := self.text(path)) is None:
            return None
        try:
            if parts := _TIME.fullmatch(text):  # added to the day, for 24:00:00 and leap seconds
                hours, minutes, seconds = map(int, parts.group(2, 3, 4))
                day = datetime.fromisoformat(f"{parts[1]}T00:00{parts[5] or 'Z'}")
                if minutes < 60 and seconds <= 60 and (hours, minutes, seconds) <= (24, 0, 0):
                    since = timedelta(hours=hours, minutes=minutes, seconds=min(seconds, 59))
                    return (day + since).astimezone(UTC)
        except (ValueError, OverflowError):
            pass
        self.fault(path, "a time such as 2024-05-01T09:30:00Z")
        return None


def parse_number(text: str) -> float:
    """Parses a number, or gives NaN. Unlike Python, XML allows no underscore or non-ASCII digit."""
    try:
        return float(text) if text.isascii() and "_" not in text else math.nan
    except ValueError:
        return math.nan


@functools.cache
def geodetic_transformer() -> Transformer:
    """The transformer from Earth-centred coordinates (ECEF) to longitude, latitude and height."""
    return proj.from_pipeline("+proj=cart +ellps=WGS84 +inv")


def _read_origin(reader: _ElementReader, spacing: tuple[float, ...]) -> tuple[float, float] | None:
    """Works out the longitude and latitude of row 0, column 0 from the reference point."""
    reference = f"{_GEOGRAPHIC}/ReferencePoint"
    ecef = reader.numbers(f"{reference}/ECEF", "X", "Y", "Z")
    point = reader.numbers(f"{reference}/Point", "Row", "Col")
    if ecef is None or point is None:
        return None
    if not EARTH_RADII[0] < math.hypot(*ecef) < EARTH_RADII[1]:
        reader.fault(f"{reference}/ECEF", "a point near the Earth's surface, in metres")
        return None
    lon, lat, _ = geodetic_transformer().transform(ecef[0], ecef[1], ecef[2])
    return lon - point[1] * spacing[1] / 3600, lat + point[0] * spacing[0] / 3600


def read_corners(root: Element) -> tuple[tuple[float, float], ...]:
    """Reads the longitude and latitude of each corner, from wherever this version has them."""
    points = find_all(root, "GeoData/ImageCorners/ICP") or find_all(
        root, "GeographicAndTarget/GeographicCoverage/Footprint/Vertex"
    )
    return tuple(
        (parse_number(text_at(point, "Lon")), parse_number(text_at(point, "Lat")))
        for point in points[:5]  # enough to tell that there are more than four
    )


def _parse_bytes(text: str) -> Array | None:
    """Parses up to 768 numbers from 0 to 255. Any other text gives None."""
    items = text.replace(",", " ").split()
    if not 0 < len(items) <= 768 or not all(re.fullmatch("[0-9]{1,3}", item) for item in items):
        return None
    values = np.array(list(map(int, items)))
    return values.astype(np.uint8) if values.max() <= 255 else None


def _read_colours(reader: _ElementReader) -> Array | None:
    """Reads the colour table of version 1."""
    path = "Display/RemapInformation/ColorDisplayRemap/RemapLUT"
    if (table := find(reader.root, path)) is None:
        return None
    values = _parse_bytes(content(table))
    if values is None or len(values) % 3:
        reader.fault(path, "up to 256 colours, each r,g,b from 0 to 255")
        return None
    return values.reshape(-1, 3)


def _read_remapping(root: Element) -> Array | None:
    """Reads a later version's lookup table, if it has three columns that could be colours."""
    path = "Display/NonInteractiveProcessing/ProductGenerationOptions/DataRemapping/Custom/LUTInfo"
    tables = sorted(find_all(root, f"{path}/LUTValues"), key=lambda item: item.get("lut", ""))
    columns = [
        column for table in tables[:4] if (column := _parse_bytes(content(table))) is not None
    ]
    sizes = set(map(len, columns))
    usable = len(tables) == len(columns) == 3 and len(sizes) == 1 and max(sizes) <= 256
    return np.stack(columns, axis=1) if usable else None


def read_collection(root: Element) -> tuple[str, datetime | None]:
    """The sensor's name and the time of the product's first collection."""
    information = "ExploitationFeatures/Collection/Information"
    time = _ElementReader(root).time(f"{information}/CollectionDateTime")
    return text_at(root, f"{information}/SensorName"), time
