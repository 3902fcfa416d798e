"""The IRS Fast Format Rev C header, as a value."""

import dataclasses
import datetime as dt
import functools
import itertools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS

from .._arguments import check_int, check_pair
from .._errors import InputError
from .._geo.grid import Grid
from ._header_layout import BLANK, CORNERS, FIELDS, field_values, header_text
from ._usgs import UsgsCrs, to_map
from ._usgs_match import usgs_crs_of
from ._usgs_tables import ZONE_SLOT

MAP_ORIENTED, ORBIT_ORIENTED = "MAP ORIENTED", "ORBIT ORIENTED"
_MOST = {"further_scenes": 3, "biases": 8, "gains": 8, "gain_states": 8, "parameters": 15}
_POINTS = (*CORNERS.values(), "center")
_PATHS = [slot.path for slot in FIELDS]
_REQUIRED = [
    slot
    for slot in FIELDS
    if slot.path.partition(".")[0] in ("pixels", "lines", "pixel_size", *_POINTS)
]
# The paths of the parts of each point, of each list of numbers, and of each further scene.
_PARTS = {
    whole: list(paths)
    for whole, paths in itertools.groupby(
        sorted(_PATHS, key=lambda path: path.rpartition(".")[0]),
        key=lambda path: path.rpartition(".")[0],
    )
}
_NUMBERS = ("biases", "gains", "gain_states", "parameters")


class Point(NamedTuple):
    """The centre of a pixel, in degrees and in metres."""

    longitude: float
    latitude: float
    easting: float
    northing: float


@dataclass(frozen=True, kw_only=True)
class Scene:
    """A further scene that went into a mosaic."""

    location: str = ""
    acquisition_date: dt.date | None = None
    satellite: str = ""
    sensor: str = ""
    sensor_mode: str = ""
    look_angle: float | None = None


_NO_SCENE = Scene()
_SCENE_FIELDS = [item.name for item in dataclasses.fields(Scene)]
_SCENES = [_PARTS[f"further_scenes.{number}"] for number in range(_MOST["further_scenes"])]
_scene_values = operator.attrgetter(*_SCENE_FIELDS)


@dataclass(frozen=True, kw_only=True)
class FastHeader(Scene):
    """Made by `parse` or `for_grid`, and changed with `dataclasses.replace`.

    A blank field is "" or None. A value that its field cannot hold is refused at once.
    """

    product_id: str = ""
    further_scenes: Sequence[Scene] = ()
    product_type: str = MAP_ORIENTED
    product_size: str = ""
    processing: str = ""
    resampling: str = ""
    volume: int | None = 1
    volumes: int | None = 1
    pixels: int
    lines_on_volume: int | None = None
    lines: int
    start_line: int | None = 1
    blocking_factor: int | None = 1
    record_length: int | None = None
    pixel_size: float
    output_bits: int | None = 8
    acquired_bits: int | None = None
    bands: str
    """One character a band, such as "2345" or "P"."""
    product_code: str = ""
    software_version: str = ""
    acquisition_time: dt.time | None = None
    country: str = ""
    agency: str = ""
    facility: str = ""
    biases: Sequence[float | None] = (0.0,) * 8
    gains: Sequence[float | None] = (0.0,) * 8
    gain_states: Sequence[int | None] = ()
    sensor_state: str = ""
    projection: str
    ellipsoid: str
    datum: str = ""
    parameters: Sequence[float | None]
    """The 15 USGS projection parameters, with angles in decimal degrees."""
    upper_left: Point
    upper_right: Point
    lower_right: Point
    lower_left: Point
    center: Point
    center_pixel: int | None = None
    center_line: int | None = None
    offset: int | None = 0
    orientation: float | None = 0.0
    sun_elevation: float | None = None
    sun_azimuth: float | None = None
    _text: str = field(default=BLANK, compare=False, repr=False)
    """Fields that have not changed keep their spelling from it."""

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            given = getattr(self, name)
            values = tuple(given) if np.iterable(given) and not isinstance(given, str) else None
            if values is None or len(values) > most:
                raise InputError(f"The header's {name} is {given!r}; give up to {most} values.")
            object.__setattr__(self, name, values)
        parts: list[tuple[Any, type]] = [(getattr(self, name), Point) for name in _POINTS]
        for part, kind in parts + [(scene, Scene) for scene in self.further_scenes]:
            if not isinstance(part, kind):
                raise InputError(f"The header holds {part!r}; give a gp.irs.{kind.__name__}.")
        text, flat = self._text, self._by_path()
        for slot in _REQUIRED:
            if flat[slot.path] is None:
                raise InputError(f"The header's {slot.name} is blank; give it.")
        own, stated = list(map(flat.get, _PATHS)), field_values(text)
        for at in itertools.compress(itertools.count(), map(operator.is_not, own, stated)):
            if repr(own[at]) != repr(stated[at]):
                slot = FIELDS[at]
                text = text[: slot.start] + slot.spelt(own[at]) + text[slot.end :]
        object.__setattr__(self, "_text", text)
        if min(self.pixels, self.lines) < 1 or round(self.pixel_size, 2) <= 0:
            raise InputError(
                f"The header has {self.lines} lines of {self.pixels} pixels, and pixel_size "
                f"{self.pixel_size}; give values above zero."
            )

    def _by_path(self) -> dict[str, Any]:
        flat = dict(vars(self))
        for name in (*_POINTS, *_NUMBERS):
            flat.update(zip(_PARTS[name], flat[name], strict=False))
        scenes = (*self.further_scenes, *[_NO_SCENE] * len(_SCENES))
        for paths, scene in zip(_SCENES, scenes, strict=False):
            flat.update(zip(paths, _scene_values(scene), strict=True))
        return flat

    @classmethod
    def parse(cls, data: bytes | str) -> "FastHeader":
        """From `data`: the header's 4,608 bytes, or its text."""
        text = header_text(data)
        flat = dict(zip(_PATHS, field_values(text), strict=True))
        values = {path: flat[path] for path in _PARTS[""]}
        for name in _POINTS:
            values[name] = Point._make(map(flat.__getitem__, _PARTS[name]))
        for name in _NUMBERS:
            values[name] = _trimmed(list(map(flat.get, _PARTS[name])), None)
        scenes = [
            Scene(**dict(zip(_SCENE_FIELDS, map(flat.__getitem__, paths), strict=True)))
            for paths in _SCENES
        ]
        return cls(**values, further_scenes=_trimmed(scenes, _NO_SCENE), _text=text)

    def to_bytes(self) -> bytes:
        return self._text.encode("ascii")

    @classmethod
    def for_grid(
        cls,
        crs: Any,
        shape: tuple[int, int],
        *,
        satellite: str,
        sensor: str,
        bands: str | Iterable[int | str],
        transform: Any = None,
        upper_left: tuple[float, float] | None = None,
        first_post: tuple[float, float] | None = None,
        pixel_size: float | None = None,
        acquisition_date: dt.date | None = None,
        product_id: str = "",
    ) -> "FastHeader":
        """A header for a grid of `shape` (rows, cols) in `crs`; a rotated one is orbit-oriented.

        `transform`, `upper_left`, `first_post` and `pixel_size` place it, as in `georeference`.
        `satellite` and `sensor` are names such as "IRS 1D" and "LISS3", and `bands` those present,
        such as "234" or "P". `acquisition_date` and `product_id` fill their fields, which are
        otherwise blank.
        """
        lines, pixels = (check_int("shape", side, 1, 99_999) for side in check_pair("shape", shape))
        grid, usgs = Grid.given(transform, upper_left, first_post, pixel_size), usgs_crs_of(crs)
        column = complex(grid.x_per_col, grid.y_per_col)
        row, size = complex(grid.x_per_row, grid.y_per_row), round(abs(column), 2)
        if abs(row + 1j * column) + abs(abs(column) - size) > 0.001 / max(lines, pixels):
            raise InputError(
                f"Columns step by {(column.real, column.imag)} and rows by {(row.real, row.imag)}, "
                "but the header has one pixel size, to 0.01 m; resample to square, unmirrored "
                "pixels of such a size."
            )
        middle = ((pixels + 1) // 2, (lines + 1) // 2)
        places = [(1, 1), (pixels, 1), (pixels, lines), (1, lines), middle]
        forward, points = to_map(usgs.crs), []
        for pixel, line in places:
            x, y = grid.at(pixel - 0.5, line - 0.5)
            longitude, latitude = forward.transform(x, y, direction="INVERSE")
            if not np.isfinite(longitude + latitude):
                raise InputError(f"{(x, y)} is off the Earth in this CRS; check the grid.")
            points.append(Point(longitude, latitude, x, y))
        made = cls(
            product_id=product_id,
            acquisition_date=acquisition_date,
            satellite=satellite,
            sensor=sensor,
            product_type=MAP_ORIENTED if grid.north_up else ORBIT_ORIENTED,
            pixels=pixels,
            lines_on_volume=lines,
            lines=lines,
            record_length=pixels,
            pixel_size=size,
            bands="".join(map(str, bands)) if np.iterable(bands) else str(bands),
            projection=usgs.projection,
            ellipsoid=usgs.ellipsoid,
            datum=usgs.datum,
            parameters=usgs.parameters,
            upper_left=points[0],
            upper_right=points[1],
            lower_right=points[2],
            lower_left=points[3],
            center=points[4],
            center_pixel=middle[0],
            center_line=middle[1],
            orientation=float(np.angle(column, deg=True)),
        )
        return cls.parse(made.to_bytes())

    @property
    def crs(self) -> CRS:
        return usgs_of(self).crs


def usgs_of(header: FastHeader) -> UsgsCrs:
    """Raises `InputError` for a projection or an ellipsoid that the profile does not list."""
    given = [value or 0.0 for value in header.parameters]
    slots = given + [0.0] * (15 - len(given))
    # Some headers leave a southern zone positive, and show the hemisphere only in the corners.
    if header.projection == "UTM" and header.center.latitude < 0 < header.center.northing:
        slots[ZONE_SLOT - 1] = -abs(slots[ZONE_SLOT - 1])
    return _shared(UsgsCrs(header.projection, header.ellipsoid, tuple(slots), header.datum))


@functools.lru_cache(maxsize=64)
def _shared(usgs: UsgsCrs) -> UsgsCrs:
    """An equal one that has already worked out its CRS and its keys."""
    return replace(usgs)


def _trimmed(values: list[Any], blank: Any) -> list[Any]:
    while values and values[-1] == blank:
        values.pop()
    return values
