"""Where an existing image lies, from its tags and from the files that GDAL reads beside it."""

import math
from typing import Any, NamedTuple

from pyproj import CRS

from .._conformance.image import Image
from .._errors import InputError
from .._geo.crs import parse_crs
from .._geo.grid import Grid
from .._geo.keys import PIXEL_IS_POINT, Key
from .._tiff.tags import Tag
from . import damage
from .files import unreadable_error
from .gdal_metadata import GdalMetadata, beside
from .geokeys import UnknownCrs, crs_of_keys

_WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")
_WORLD_FILE_BYTES = 4096


class Transform(NamedTuple):
    """From (col, row) to (x, y), with (0, 0) the outer corner of the first pixel.

    It has the fields of an `affine.Affine`, and equals the one that rasterio reports.
    """

    a: float
    b: float
    c: float
    d: float
    e: float
    f: float
    g: float = 0.0
    h: float = 0.0
    i: float = 1.0

    def __mul__(self, point: Any) -> tuple[float, float]:
        col, row = point
        return self.a * col + self.b * row + self.c, self.d * col + self.e * row + self.f

    def __matmul__(self, point: Any) -> tuple[float, float]:
        return self.__mul__(point)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, tuple):
            return tuple(self) == tuple(other)
        return tuple(self) == tuple(getattr(other, name, None) for name in self._fields)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(self))


def transform_of(grid: Grid) -> Transform:
    x, y = grid.at(0, 0)
    return Transform(grid.x_per_col, grid.x_per_row, x, grid.y_per_col, grid.y_per_row, y)


def at_points(image: Image, name: str) -> bool:
    if fault := damage.in_keys(image):
        raise unreadable_error(name, fault)
    kind = image.keys.integer(Key.GT_RASTER_TYPE)
    if kind > PIXEL_IS_POINT:
        raise _in_doubt(name, f"GTRasterTypeGeoKey is {kind}, neither area (1) nor point (2)")
    return kind == PIXEL_IS_POINT


def crs_of(image: Image, notes: GdalMetadata, name: str) -> CRS | None:
    """It may be compound, or bound to WGS 84."""
    if notes.crs is not None:
        return parse_crs(notes.crs)
    if fault := damage.in_keys(image):
        raise unreadable_error(name, fault)
    try:
        return crs_of_keys(image.keys)
    except UnknownCrs as reason:
        raise InputError(
            f"The CRS of {name} is not known for certain: {reason}. Ask its producer, or state "
            "it, as in gp.source(..., crs='EPSG:32631')."
        ) from reason


def grid_of(image: Image, notes: GdalMetadata, name: str) -> Grid | None:
    """None too where only control points place the image."""
    grid = notes.grid
    if grid is None and not notes.has_control_points:
        grid = _of_tags(image, name) or _of_world_file(image)
    if grid is not None:
        area = grid.x_per_col * grid.y_per_row - grid.x_per_row * grid.y_per_col
        if not (area and math.isfinite(area + grid.x + grid.y)):
            raise _in_doubt(name, f"its transform is {transform_of(grid)[:6]}")
    return grid


def z_of(image: Image) -> tuple[float, float]:
    """The Z scale, which is 0 where there is none, and the offset."""
    matrix = image.tags.numbers(Tag.MODEL_TRANSFORMATION)
    if image.grid is None and len(matrix) == 16:
        return matrix[10], matrix[11]
    tied = sum(image.tags.numbers(Tag.MODEL_TIEPOINT)[2:3])
    return image.z_scale, image.z_offset - tied * image.z_scale


def _of_tags(image: Image, name: str) -> Grid | None:
    posts, matrix = at_points(image, name), image.tags.numbers(Tag.MODEL_TRANSFORMATION)
    if image.grid is not None:
        if image.grid.y_per_row > 0:
            # GDAL takes the sign for a slip, and other readers at its word.
            raise _in_doubt(
                name, "ModelPixelScale is negative in Y, so its rows may run either way"
            )
        return image.grid
    if len(matrix) == 16:
        return Grid(matrix[3], matrix[7], matrix[0], matrix[5], posts, matrix[1], matrix[4])
    both = Tag.MODEL_TIEPOINT in image.tags and any(image.tags.numbers(Tag.MODEL_PIXEL_SCALE)[:2])
    if both or Tag.MODEL_TRANSFORMATION in image.tags:
        raise _in_doubt(name, "its model tags do not hold the finite doubles that a grid needs")
    return None


def _of_world_file(image: Image) -> Grid | None:
    path = None if image.index else beside(image.file.path, *_WORLD_FILES, whole_name=False)
    if path is None:
        return None
    with path.open("rb") as file:
        return Grid.of_world_file(file.read(_WORLD_FILE_BYTES), path.name)


def _in_doubt(name: str, cause: str) -> InputError:
    return InputError(f"The position of {name} is in doubt: {cause}; ask its producer to mend it.")
