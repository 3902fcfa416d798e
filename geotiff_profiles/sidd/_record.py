"""What a SIDD XML document, of version 1, 2 or 3, says about its GeoTIFF."""

import functools
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
from pyproj import Transformer

from .._errors import InputError
from .._geo.grid import Grid
from .._marking.fields import Ism, read_ism
from .._pixels.source import Array
from .._xml.documents import Element, content, find, find_all, local_name, namespace, text_at

PixelOrigin = Literal["corner", "center"]
VERSIONS = ("urn:SIDD:1.0.0", "urn:SIDD:2.0.0", "urn:SIDD:3.0.0")
_OTHER_GRIDS = {
    "PlaneProjection": "planar",
    "CylindricalProjection": "cylindrical",
    "PolynomialProjection": "polynomial",
}
_PROCESSOR = "ProductCreation/ProcessorInformation"
_GEOGRAPHIC = "Measurement/GeographicProjection"
_TIME = re.compile(r"(\d{4}-\d\d-\d\d)T(\d\d):(\d\d):(\d\d)(?:\.\d+)?(Z|[+-]\d\d:\d\d)?", re.ASCII)
_CORNER_SLACK = 0.1  # pixels
EARTH_RADII = (6.2e6, 6.5e6)  # between which a reference point is near the surface


class PixelType(NamedTuple):
    dtype: str
    samples: int = 1
    has_palette: bool = False


PIXEL_TYPES = {
    "MONO8I": PixelType("uint8"),
    "MONO8LU": PixelType("uint8"),
    "MONO16I": PixelType("uint16"),
    "RGB8LU": PixelType("uint8", has_palette=True),
    "RGB24I": PixelType("uint8", 3),
}


@dataclass(frozen=True)
class SiddRecord:
    """A fact that the document lacks or garbles is None, and `faults` says why."""

    product_name: str
    application: str | None
    site: str | None
    processed: datetime | None
    ism: Ism
    pixel_type: str | None
    shape: tuple[int, int] | None
    other_grid: str | None
    chipped: bool
    collections: int
    spacing: tuple[float, float] | None
    """Between rows and between columns, in arc-seconds."""
    origin: tuple[float, float] | None
    """The longitude and latitude of row 0, column 0."""
    corners: tuple[tuple[float, float], ...]
    colours: Array | None
    """Version 1's colour table, which is the product's ColorMap."""
    remapping: Array | None
    """A later version's table of three columns, which may serve as one."""
    faults: tuple[str, ...]

    def grid(self, pixel_origin: PixelOrigin) -> Grid | None:
        if self.origin is None or self.spacing is None or min(self.spacing) / 3600 <= 0:
            return None
        rows, cols = self.spacing
        return Grid(*self.origin, cols / 3600, -rows / 3600, posts=pixel_origin == "center")

    def origin_of_corners(self) -> PixelOrigin | None:
        """The convention under which the stated corners are the image's edges or corner pixels."""
        grid = self.grid("corner")
        if grid is None or self.shape is None or len(self.corners) != 4:
            return None
        rows = [(lat - grid.y) / grid.y_per_row for _, lat in self.corners]
        cols = [((lon - grid.x + 180) % 360 - 180) / grid.x_per_col for lon, _ in self.corners]
        return origin_fitting(rows, cols, self.shape)


def origin_fitting(
    rows: list[float], cols: list[float], shape: tuple[int, int]
) -> PixelOrigin | None:
    """From the XML's rows and columns at four corners."""
    patterns: dict[tuple[float, float], PixelOrigin] = {
        (0, 0): "corner", (0.5, -0.5): "corner", (0, -1): "center", (-0.5, -0.5): "center",
    }  # fmt: skip
    for (first, last), origin in patterns.items():
        ends = [end for size in shape for end in (first, first, size + last, size + last)]
        if np.allclose(sorted(rows) + sorted(cols), ends, rtol=0, atol=_CORNER_SLACK):
            return origin
    return None


def require_kind(root: Element, kind: Literal["SIDD", "SICD"], what: str) -> None:
    space = namespace(root)
    known = space in VERSIONS if kind == "SIDD" else space.startswith("urn:SICD:")
    if local_name(root) != kind or not known:
        wanted = f"a SIDD of {', '.join(VERSIONS)}" if kind == "SIDD" else "a SICD"
        raise InputError(
            f"{what} has the root {local_name(root)[:60]!r} in the namespace {space[:60]!r}, so it "
            f"is not a {kind} document; give {wanted}."
        )


def read_sidd(root: Element) -> SiddRecord:
    fields = _Fields(root)
    pixel_type = fields.text("Display/PixelType")
    if pixel_type is not None and pixel_type not in PIXEL_TYPES:
        fields.fault("Display/PixelType", f"one of {', '.join(PIXEL_TYPES)}")
        pixel_type = None
    size = fields.numbers("Measurement/PixelFootprint", "Row", "Col")
    if size and not all(side.is_integer() for side in size):
        fields.fault("Measurement/PixelFootprint", "two whole numbers")
    other = next((v for k, v in _OTHER_GRIDS.items() if find_all(root, f"Measurement/{k}")), None)
    spacing = None if other else fields.numbers(f"{_GEOGRAPHIC}/SampleSpacing", "Row", "Col")
    coloured = pixel_type == "RGB8LU"
    return SiddRecord(
        product_name=text_at(root, "ProductCreation/ProductName"),
        application=fields.text(f"{_PROCESSOR}/Application"),
        site=fields.text(f"{_PROCESSOR}/Site"),
        processed=fields.time(f"{_PROCESSOR}/ProcessingDateTime"),
        ism=read_ism(find(root, "ProductCreation/Classification")),
        pixel_type=pixel_type,
        shape=(int(size[0]), int(size[1])) if size else None,
        other_grid=other,
        chipped=bool(find_all(root, "DownstreamReprocessing/GeometricChip")),
        collections=len(find_all(root, "ExploitationFeatures/Collection")),
        spacing=(spacing[0], spacing[1]) if spacing else None,
        origin=_origin(fields, spacing) if spacing else None,
        corners=stated_corners(root),
        colours=_colours(fields) if coloured else None,
        remapping=_remapping(root) if coloured else None,
        faults=tuple(fields.faults),
    )


class _Fields:
    def __init__(self, root: Element) -> None:
        self.root = root
        self.faults: list[str] = []

    def fault(self, path: str, wanted: str) -> None:
        found = " ".join(text_at(self.root, path).split())[:80]
        self.faults.append(f"{path} is {found!r}, but must be {wanted}")

    def text(self, path: str) -> str | None:
        element = find(self.root, path)
        if element is None:
            self.faults.append(f"{path} is missing")
        return None if element is None else content(element)

    def numbers(self, path: str, *names: str) -> tuple[float, ...] | None:
        if self.text(path) is None:
            return None
        values = tuple(number_in(text_at(self.root, f"{path}/{name}")) for name in names)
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


def number_in(text: str) -> float:
    try:
        return float(text) if text.isascii() and "_" not in text else math.nan
    except ValueError:
        return math.nan


@functools.cache
def to_geodetic() -> Transformer:
    return Transformer.from_pipeline("+proj=cart +ellps=WGS84 +inv")


def _origin(fields: _Fields, spacing: tuple[float, ...]) -> tuple[float, float] | None:
    reference = f"{_GEOGRAPHIC}/ReferencePoint"
    ecef = fields.numbers(f"{reference}/ECEF", "X", "Y", "Z")
    point = fields.numbers(f"{reference}/Point", "Row", "Col")
    if ecef is None or point is None:
        return None
    if not EARTH_RADII[0] < math.hypot(*ecef) < EARTH_RADII[1]:
        fields.fault(f"{reference}/ECEF", "a point near the Earth's surface, in metres")
        return None
    lon, lat, _ = to_geodetic().transform(ecef[0], ecef[1], ecef[2])
    return lon - point[1] * spacing[1] / 3600, lat + point[0] * spacing[0] / 3600


def stated_corners(root: Element) -> tuple[tuple[float, float], ...]:
    points = find_all(root, "GeoData/ImageCorners/ICP") or find_all(
        root, "GeographicAndTarget/GeographicCoverage/Footprint/Vertex"
    )
    return tuple((number_in(text_at(p, "Lon")), number_in(text_at(p, "Lat"))) for p in points[:5])


def _bytes_in(text: str) -> Array | None:
    items = text.replace(",", " ").split()
    if not 0 < len(items) <= 768 or not all(re.fullmatch("[0-9]{1,3}", item) for item in items):
        return None
    values = np.array(list(map(int, items)))
    return values.astype(np.uint8) if values.max() <= 255 else None


def _colours(fields: _Fields) -> Array | None:
    path = "Display/RemapInformation/ColorDisplayRemap/RemapLUT"
    if (table := find(fields.root, path)) is None:
        return None
    values = _bytes_in(content(table))
    if values is None or len(values) % 3:
        fields.fault(path, "up to 256 colours, each r,g,b from 0 to 255")
        return None
    return values.reshape(-1, 3)


def _remapping(root: Element) -> Array | None:
    path = "Display/NonInteractiveProcessing/ProductGenerationOptions/DataRemapping/Custom/LUTInfo"
    tables = sorted(find_all(root, f"{path}/LUTValues"), key=lambda item: item.get("lut", ""))
    columns = [column for table in tables[:4] if (column := _bytes_in(content(table))) is not None]
    sizes = set(map(len, columns))
    usable = len(tables) == len(columns) == 3 and len(sizes) == 1 and max(sizes) <= 256
    return np.stack(columns, axis=1) if usable else None
