"""The Fast Format Rev C header as a value, and the bands, CRS and grid that it implies.

A `FastHeader` keeps its text beside its attributes, and rewrites only the fields that change. So a
header that is parsed and written again keeps every byte. The writer and the rules both use the
functions after the class, so they cannot place an image differently.
"""

import dataclasses
import datetime as dt
import functools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer

from .._arguments import check_int, check_pair
from .._errors import InputError
from .._geo.grid import Grid
from .._pixels.source import Array
from .._types import AffineLike, CrsLike
from ._crs import match_usgs_crs
from ._header_layout import BLANK_HEADER, CORNERS, FIELDS, normalise_header, read_fields
from ._usgs import SLOT_COUNT, ZONE_SLOT, UsgsCrs, make_projector

MAP_ORIENTED, ORBIT_ORIENTED = "MAP ORIENTED", "ORBIT ORIENTED"
RGB_BANDS, RGB_FILE_NAME = "234", "BAND_RGB.tif"
_ROUNDING = 0.0021  # metres by which corners, given to the millimetre, may seem to differ

_POINTS = (*CORNERS.values(), "center")
_NUMBER_LISTS = ("biases", "gains", "gain_states", "parameters")
_MAX_LENGTHS = {"further_scenes": 3, "biases": 8, "gains": 8, "gain_states": 8, "parameters": 15}
_PATHS = [header_field.path for header_field in FIELDS]
_REQUIRED_FIELDS = [
    header_field
    for header_field in FIELDS
    if header_field.path.partition(".")[0] in ("pixels", "lines", "pixel_size", *_POINTS)
]


def _paths_under(parent: str) -> list[str]:
    """The paths of the parts of a point, a list or a scene. "" gives the plain attributes."""
    return [path for path in _PATHS if path.rpartition(".")[0] == parent]


_PLAIN_PATHS = _paths_under("")
_PART_PATHS = {name: _paths_under(name) for name in (*_POINTS, *_NUMBER_LISTS)}
_SCENE_PATHS = [_paths_under(f"further_scenes.{n}") for n in range(_MAX_LENGTHS["further_scenes"])]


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
_SCENE_ATTRIBUTES = [attribute.name for attribute in dataclasses.fields(Scene)]
_get_scene_values = operator.attrgetter(*_SCENE_ATTRIBUTES)


@dataclass(frozen=True, kw_only=True)
class FastHeader(Scene):
    """The Fast Format Rev C header of an IRS product.

    Make one with `parse` or `for_grid`, and change it with `dataclasses.replace`. A blank field is
    "" or None. A value that its field cannot hold is refused at once, with an `InputError`.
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
    _text: str = field(default=BLANK_HEADER, compare=False, repr=False)
    """The header as text. Fields that have not changed keep their spelling from it."""

    def __post_init__(self) -> None:
        self._freeze_lists()
        self._check_part_types()
        values = self._values_by_path()
        for header_field in _REQUIRED_FIELDS:
            if values[header_field.path] is None:
                raise InputError(f"The header's {header_field.name} is blank; give it.")
        object.__setattr__(self, "_text", _rewrite_changed_fields(self._text, values))
        if min(self.pixels, self.lines) < 1 or round(self.pixel_size, 2) <= 0:
            raise InputError(
                f"The header has {self.lines} lines of {self.pixels} pixels, and pixel_size "
                f"{self.pixel_size}; give values above zero."
            )

    def _freeze_lists(self) -> None:
        """Turns each list into a tuple, and refuses one that the header has no room for."""
        for name, limit in _MAX_LENGTHS.items():
            value = getattr(self, name)
            items = tuple(value) if np.iterable(value) and not isinstance(value, str) else None
            if items is None or len(items) > limit:
                raise InputError(f"The header's {name} is {value!r}; give up to {limit} values.")
            object.__setattr__(self, name, items)

    def _check_part_types(self) -> None:
        parts: list[tuple[Any, type]] = [(getattr(self, name), Point) for name in _POINTS]
        parts += [(scene, Scene) for scene in self.further_scenes]
        for part, kind in parts:
            if not isinstance(part, kind):
                raise InputError(f"The header holds {part!r}; give a gp.irs.{kind.__name__}.")

    def _values_by_path(self) -> dict[str, Any]:
        """Each field's value. The fields past the end of a short list are absent."""
        values = dict(vars(self))
        for name, paths in _PART_PATHS.items():
            values.update(zip(paths, values[name], strict=False))
        scenes = (*self.further_scenes, *[_NO_SCENE] * len(_SCENE_PATHS))
        for paths, scene in zip(_SCENE_PATHS, scenes, strict=False):
            values.update(zip(paths, _get_scene_values(scene), strict=True))
        return values

    @classmethod
    def parse(cls, data: bytes | str) -> "FastHeader":
        """Reads a header.

        Parameters
        ----------
        data : bytes or str
            The header's 4,608 bytes, or its text.

        Raises
        ------
        InputError
            If the header is damaged. The message names the field.
        """
        text = normalise_header(data)
        values = dict(zip(_PATHS, read_fields(text), strict=True))
        attributes = {path: values[path] for path in _PLAIN_PATHS}
        for name in _POINTS:
            attributes[name] = Point._make([values[path] for path in _PART_PATHS[name]])
        for name in _NUMBER_LISTS:
            attributes[name] = _trim_end([values[path] for path in _PART_PATHS[name]], None)
        scenes = []
        for paths in _SCENE_PATHS:
            scene_values = [values[path] for path in paths]
            scenes.append(Scene(**dict(zip(_SCENE_ATTRIBUTES, scene_values, strict=True))))
        return cls(**attributes, further_scenes=_trim_end(scenes, _NO_SCENE), _text=text)

    def to_bytes(self) -> bytes:
        """Returns the header's 4,608 bytes."""
        return self._text.encode("ascii")

    @classmethod
    def for_grid(
        cls,
        crs: CrsLike,
        shape: tuple[int, int],
        *,
        satellite: str,
        sensor: str,
        bands: str | Iterable[int | str],
        transform: AffineLike | None = None,
        upper_left: tuple[float, float] | None = None,
        first_post: tuple[float, float] | None = None,
        pixel_size: float | None = None,
        acquisition_date: dt.date | None = None,
        product_id: str = "",
    ) -> "FastHeader":
        """Makes the header of an image on a grid. A rotated grid is orbit-oriented.

        Parameters
        ----------
        crs : CrsLike
            A projected CRS in metres, with a projection and an ellipsoid that the profile lists.
        shape : tuple of int
            The image's (rows, cols).
        satellite, sensor : str
            Names such as "IRS 1D" and "LISS3".
        bands : str or iterable
            The bands that are present, such as "234" or "P".
        transform : AffineLike, optional
            The grid, as rasterio reports it. Give this, `upper_left` or `first_post`.
        upper_left, first_post : tuple of float, optional
            The (x, y) of the first pixel's outer corner, or of its centre.
        pixel_size : float, optional
            In metres, to go with `upper_left` or `first_post`.
        acquisition_date : datetime.date, optional
            Blank by default.
        product_id : str, optional
            Blank by default.

        Raises
        ------
        InputError
            If a header cannot state the CRS or the grid.
        """
        lines, pixels = (check_int("shape", side, 1, 99_999) for side in check_pair("shape", shape))
        grid = Grid.given(transform, upper_left, first_post, pixel_size)
        usgs = match_usgs_crs(crs)
        square_size = _check_square_pixels(grid, max(lines, pixels))
        center_pixel, center_line = (pixels + 1) // 2, (lines + 1) // 2
        locate = functools.partial(_locate_pixel, grid, make_projector(usgs.crs))
        header = cls(
            product_id=product_id,
            acquisition_date=acquisition_date,
            satellite=satellite,
            sensor=sensor,
            product_type=MAP_ORIENTED if grid.north_up else ORBIT_ORIENTED,
            pixels=pixels,
            lines_on_volume=lines,
            lines=lines,
            record_length=pixels,
            pixel_size=square_size,
            bands="".join(map(str, bands)) if np.iterable(bands) else str(bands),
            projection=usgs.projection,
            ellipsoid=usgs.ellipsoid,
            datum=usgs.datum,
            parameters=usgs.parameters,
            upper_left=locate(1, 1),
            upper_right=locate(pixels, 1),
            lower_right=locate(pixels, lines),
            lower_left=locate(1, lines),
            center=locate(center_pixel, center_line),
            center_pixel=center_pixel,
            center_line=center_line,
            orientation=float(np.angle(complex(grid.x_per_col, grid.y_per_col), deg=True)),
        )
        return cls.parse(header.to_bytes())  # rounds each value as the text does

    @property
    def crs(self) -> CRS:
        """The CRS that the header states."""
        return usgs_crs_of(self).crs


def _rewrite_changed_fields(text: str, values: dict[str, Any]) -> str:
    for header_field, old in zip(FIELDS, read_fields(text), strict=True):
        new = values.get(header_field.path)
        # Identity is the fast test. Unlike ==, repr tells 1 from True, and 0.0 from -0.0.
        if new is not old and repr(new) != repr(old):
            text = text[: header_field.start] + header_field.encode(new) + text[header_field.end :]
    return text


def _trim_end(values: list[Any], blank: Any) -> list[Any]:
    while values and values[-1] == blank:
        values.pop()
    return values


def _check_square_pixels(grid: Grid, longest_side: int) -> float:
    """Returns the one pixel size, to 0.01 m, that gives the whole grid to within a millimetre."""
    # The steps are complex numbers, x + yj, so that multiplying by 1j turns one by a right angle.
    across = complex(grid.x_per_col, grid.y_per_col)
    down = complex(grid.x_per_row, grid.y_per_row)
    size = round(abs(across), 2)
    if abs(down + 1j * across) + abs(abs(across) - size) > 0.001 / longest_side:
        raise InputError(
            f"Columns step by {(across.real, across.imag)} and rows by {(down.real, down.imag)}, "
            "but the header has one pixel size, to 0.01 m; resample to square, unmirrored "
            "pixels of such a size."
        )
    return size


def _locate_pixel(grid: Grid, projector: Transformer, pixel: int, line: int) -> Point:
    """Returns the centre of a pixel. As in the header, pixels and lines are counted from 1."""
    x, y = grid.at(pixel - 0.5, line - 0.5)
    longitude, latitude = projector.transform(x, y, direction="INVERSE")
    if not np.isfinite(longitude + latitude):
        raise InputError(f"{(x, y)} is off the Earth in this CRS; check the grid.")
    return Point(longitude, latitude, x, y)


# The bands and the CRS.


def bands_of(header: FastHeader) -> str:
    """The header's bands, one capital or digit each, without separators."""
    return "".join(header.bands.upper().replace(",", "").split())


def band_file_name(band: str) -> str:
    return "BAND.tif" if band == "P" else f"BAND{band}.tif"


def usgs_crs_of(header: FastHeader) -> UsgsCrs:
    """The header's CRS. A projection or an ellipsoid that the profile lacks is an `InputError`."""
    slots = [value or 0.0 for value in header.parameters]
    slots += [0.0] * (SLOT_COUNT - len(slots))
    # Some headers leave a southern zone positive, and show the hemisphere only in the corners.
    if header.projection == "UTM" and header.center.latitude < 0 < header.center.northing:
        slots[ZONE_SLOT - 1] = -abs(slots[ZONE_SLOT - 1])
    return _intern(UsgsCrs(header.projection, header.ellipsoid, tuple(slots), header.datum))


@functools.lru_cache(maxsize=64)
def _intern(usgs: UsgsCrs) -> UsgsCrs:
    """Returns one object for all equal values, so that its CRS and keys are worked out once."""
    return replace(usgs)


# The grid.


def corner_tiepoints(header: FastHeader) -> Array:
    """UL, UR, LL and LR, each as (column, row, easting, northing) at the pixel's centre."""
    right, bottom = header.pixels - 0.5, header.lines - 0.5
    return np.array([
        (0.5, 0.5, header.upper_left.easting, header.upper_left.northing),
        (right, 0.5, header.upper_right.easting, header.upper_right.northing),
        (0.5, bottom, header.lower_left.easting, header.lower_left.northing),
        (right, bottom, header.lower_right.easting, header.lower_right.northing),
    ])  # fmt: skip


def model_tiepoints(header: FastHeader) -> list[float]:
    """The 30 values of ModelTiepoint: the four corners, and then the centre."""
    # Real headers' centre pixel and line are a pixel or two from their centre's coordinates.
    easting, northing = header.center.easting, header.center.northing
    centre = (*_raster_position(header, easting, northing), easting, northing)
    values: list[float] = []
    for col, row, x, y in (*corner_tiepoints(header), centre):
        values += [col, row, 0, x, y, 0]
    return values


def mean_steps(header: FastHeader) -> Array:
    """The mean step from column to column and from row to row, in the columns of a matrix."""
    ul, ur, ll, lr = corner_tiepoints(header)[:, 2:]
    across = (ur - ul + lr - ll) / 2 / max(header.pixels - 1, 1)
    down = (ll - ul + lr - ur) / 2 / max(header.lines - 1, 1)
    return np.stack([across, down], axis=1)


def _raster_position(header: FastHeader, easting: float, northing: float) -> Array:
    """The (column, row) of a point on the ground."""
    middle = corner_tiepoints(header).mean(axis=0)
    offset = np.linalg.pinv(mean_steps(header)) @ (np.array([easting, northing]) - middle[2:])
    position: Array = np.round(middle[:2] + offset, 6)
    return position


def ground_position(header: FastHeader, col: float, row: float) -> Array:
    """The (easting, northing) of a raster position, between or beyond the corners.

    It is bilinear, because the corners of an orbit-oriented product are no parallelogram.
    """
    ul, ur, ll, lr = corner_tiepoints(header)[:, 2:] @ [1, 1j]  # as easting + northing * 1j
    cols, rows = header.pixels - 1, header.lines - 1
    twist = 0
    # Along a side of one pixel the corners give no step, so it is square to the other.
    if cols and rows:
        across, down = (ur - ul) / cols, (ll - ul) / rows
        twist = (lr - ll - ur + ul) / (cols * rows)
    elif rows:
        down = (ll - ul) / rows
        across = down * 1j
    else:
        across = (ur - ul) / cols if cols else header.pixel_size
        down = across * -1j
    place = ul + (col - 0.5) * across + (row - 0.5) * (down + (col - 0.5) * twist)
    return np.array([place.real, place.imag])


def north_up_scale(header: FastHeader) -> tuple[float, float] | None:
    """The width and height of a pixel, or None if the corners are not a north-up rectangle."""
    ul, ur, ll, lr = corner_tiepoints(header)[:, 2:]
    skew = max(abs(ul[0] - ll[0]), abs(ur[0] - lr[0]), abs(ul[1] - ur[1]), abs(ll[1] - lr[1]))
    if skew > _ROUNDING:
        return None
    width = _step_along(ur[0] - ul[0], header.pixels - 1, header.pixel_size)
    height = _step_along(ul[1] - ll[1], header.lines - 1, header.pixel_size)
    return (width, height) if min(width, height) > 0 else None


def _step_along(span: float, steps: int, stated_size: float) -> float:
    # The stated size has only two decimals, so the corners prevail where they say more.
    if abs(span - stated_size * steps) <= _ROUNDING:
        return stated_size
    return float(span) / max(steps, 1)


def model_pixel_scale(header: FastHeader) -> tuple[float, float] | None:
    """The x and y of ModelPixelScale, or None if the file gets no such tag."""
    is_orbit_oriented = "ORBIT" in header.product_type.upper()
    return None if is_orbit_oriented else north_up_scale(header)


def pixels_per_centimetre(header: FastHeader) -> Fraction:
    """The value of XResolution and YResolution, which this profile measures on the ground."""
    return Fraction(1, round(header.pixel_size * 100))
