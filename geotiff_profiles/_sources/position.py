"""Where a TIFF image lies: from its model tags, or from the files that GDAL reads beside it."""

import math
from collections.abc import Iterator

from .._conformance.image import Image
from .._errors import InputError
from .._geo.grid import Grid
from .._geo.keys import PIXEL_IS_POINT, Key
from .._tiff.tags import Tag
from .doubts import Doubt
from .gdal_metadata import GdalMetadata
from .sidecars import Role, Sidecars

_INTERGRAPH_MATRIX = 33920  # the forerunner of ModelTransformation
_TIEPOINT_SLACK = 0.5  # of a pixel: writers differ on a further tiepoint's corner or centre


def is_at_points(image: Image) -> bool:
    return image.keys.integer(Key.GT_RASTER_TYPE) == PIXEL_IS_POINT


def read_grid(
    image: Image, metadata: GdalMetadata, sidecars: Sidecars
) -> tuple[Grid | None, list[Doubt]]:
    """The grid, in GDAL's order of preference. It is None where only control points place it."""
    grid, reasons = metadata.grid, list[str]()
    if grid is None and not metadata.has_control_points:
        grid = grid_in_tags(image)
        reasons += _doubts_about_tags(image, grid)
        if grid is None and not reasons and (world_file := sidecars.first(Role.WORLD_FILE)):
            try:
                grid = Grid.from_world_file(world_file.data, world_file.shown)
            except InputError:
                reasons.append(f"its world file {world_file.shown} does not hold six numbers")
    if (orientation := image.tags.integer(Tag.ORIENTATION, 1)) > 1:
        reasons.append(
            f"it has the Orientation {orientation}, which GIS readers ignore and others obey"
        )
    doubts = [Doubt("position", reason) for reason in reasons]
    if grid is not None:
        area = grid.x_per_col * grid.y_per_row - grid.x_per_row * grid.y_per_col
        if not (area and math.isfinite(area + grid.x + grid.y)):
            return None, [Doubt("position", "its transform has no finite pixel size", grave=True)]
    return grid, doubts


def grid_in_tags(image: Image) -> Grid | None:
    return image.grid or _grid_in_matrix(image, Tag.MODEL_TRANSFORMATION)


def read_z_terms(image: Image) -> tuple[float, float]:
    """The Z scale, which is 0 where there is none, and the Z offset."""
    matrix = image.tags.numbers(Tag.MODEL_TRANSFORMATION)
    if image.grid is None and len(matrix) == 16:
        return matrix[10], matrix[11]
    tied_value = sum(image.tags.numbers(Tag.MODEL_TIEPOINT)[2:3])
    return image.z_scale, image.z_offset - tied_value * image.z_scale


def _grid_in_matrix(image: Image, tag: int) -> Grid | None:
    m = image.tags.numbers(tag)
    return Grid(m[3], m[7], m[0], m[5], is_at_points(image), m[1], m[4]) if len(m) == 16 else None


def _doubts_about_tags(image: Image, grid: Grid | None) -> Iterator[str]:
    if (raster_type := image.keys.integer(Key.GT_RASTER_TYPE)) > PIXEL_IS_POINT:
        yield f"GTRasterTypeGeoKey is {raster_type}, neither area (1) nor point (2)"
    if grid is None:
        has_scale = any(image.tags.numbers(Tag.MODEL_PIXEL_SCALE)[:2])
        if Tag.MODEL_TRANSFORMATION in image.tags or (
            has_scale and Tag.MODEL_TIEPOINT in image.tags
        ):
            yield "its model tags do not hold the finite doubles that a grid needs"
        return
    if image.grid is not None and image.grid.y_per_row > 0:
        # GDAL takes the sign for a slip, and other readers at its word.
        yield "ModelPixelScale is negative in Y, so its rows may run either way"
        return
    for tag in (Tag.MODEL_TRANSFORMATION, _INTERGRAPH_MATRIX):
        other = _grid_in_matrix(image, tag)
        if other is not None and not grid.agrees_with(other, image.height, image.width):
            yield f"the matrix in tag {int(tag)} puts it elsewhere than its other tags do"
    matrix = image.tags.numbers(Tag.MODEL_TRANSFORMATION)
    if len(matrix) == 16 and any(matrix[index] for index in (2, 6, 8, 9, 12, 13, 14)):
        yield "ModelTransformation has terms of tilt or perspective, which GDAL ignores"
    if not _tiepoints_fit(image, grid):
        yield "its tiepoints do not all lie on the grid that its other tags give"


def _tiepoints_fit(image: Image, grid: Grid) -> bool:
    values, shift = image.tags.numbers(Tag.MODEL_TIEPOINT), 0.5 if grid.posts else 0.0
    if not grid.x_per_col * grid.y_per_row - grid.x_per_row * grid.y_per_col:
        return True  # it is no grid at all, which is a doubt of its own
    for start in range(0, len(values) - 5, 6):
        col, row, _, x, y, _ = values[start : start + 6]
        on_grid = grid.pixel_of(x, y)
        if max(abs(on_grid[0] - shift - col), abs(on_grid[1] - shift - row)) > _TIEPOINT_SLACK:
            return False
    return True
