"""Where the pixels lie: an affine grid, and the box around it.

A grid is anchored either on the outer corner of its first pixel or on that pixel's centre, which
is called a post. Every half-pixel shift between the two is made here.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from .._arguments import check_finite, check_pair, check_positive
from .._errors import InputError
from .._tiff.ifd import Entry, Ifd, double
from .._tiff.tags import FieldType, Tag

_WORLD_FILE_BYTES = 4096
_ROUNDING = 0.05  # of a pixel
_Coordinate = TypeVar("_Coordinate", float, NDArray[Any])


class Box(NamedTuple):
    """An extent in the coordinates of some CRS."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, boxes: Iterable["Box"]) -> "Box":
        """The smallest box that holds them all. It takes no account of the antimeridian."""
        wests, souths, easts, norths = zip(*boxes, strict=True)
        return cls(min(wests), min(souths), max(easts), max(norths))

    def meets(self, other: "Box", margin: float = 0) -> bool:
        """Whether the boxes overlap, touch, or are at most `margin` apart."""
        return (
            self.west <= other.east + margin
            and self.east >= other.west - margin
            and self.south <= other.north + margin
            and self.north >= other.south - margin
        )

    def __str__(self) -> str:
        return f"x {self.west:.10g} to {self.east:.10g}, y {self.south:.10g} to {self.north:.10g}"


@dataclass(frozen=True)
class Grid:
    """An affine grid, anchored where the caller anchored it so that their numbers stay exact."""

    x: float
    y: float
    x_per_col: float
    y_per_row: float
    """Negative when north is up."""
    posts: bool = False
    """Whether (x, y) is the centre of the first pixel rather than its outer corner."""
    x_per_row: float = 0.0
    y_per_col: float = 0.0

    @classmethod
    def given(cls, transform: Any, upper_left: Any, first_post: Any, pixel_size: Any) -> "Grid":
        """From a caller's arguments: a transform, or one of the two anchors and a pixel size."""
        anchors = {"transform": transform, "upper_left": upper_left, "first_post": first_post}
        named = [name for name, value in anchors.items() if value is not None]
        if len(named) != 1:
            raise InputError(
                "Give exactly one of transform, upper_left and first_post; "
                f"got {' and '.join(named) or 'none'}."
            )
        if transform is not None:
            if pixel_size is not None:
                raise InputError("A transform holds its own pixel size; leave pixel_size out.")
            return cls.from_affine(transform)
        anchor = named[0]
        x, y = (check_finite(anchor, value) for value in check_pair(anchor, anchors[anchor]))
        sizes = check_pair("pixel_size", pixel_size, or_one=True)
        dx, dy = (check_positive("pixel_size", size) for size in sizes)
        return cls(x, y, dx, -dy, posts=first_post is not None)

    @classmethod
    def from_affine(cls, transform: Any) -> "Grid":
        """From an `Affine`, or anything else that has its attributes `a` to `f`."""
        if not all(hasattr(transform, name) for name in "abcdef"):
            raise InputError(
                f"transform is {transform!r}. Bare numbers could be in GDAL's order or rasterio's; "
                "give an Affine, or upper_left and pixel_size."
            )
        a, b, c, d, e, f = (check_finite(f"transform.{n}", getattr(transform, n)) for n in "abcdef")
        if a * e == b * d:
            raise InputError(
                f"transform {(a, b, c, d, e, f)} has a pixel size of zero; correct it."
            )
        return cls(c, f, a, e, x_per_row=b, y_per_col=d)

    @classmethod
    def of_tags(cls, ifd: Ifd, posts: bool) -> "Grid | None":
        """From the first tiepoint and the pixel scale, if both are there and finite."""
        tie, scale = ifd.get(Tag.MODEL_TIEPOINT), ifd.get(Tag.MODEL_PIXEL_SCALE)
        if tie is None or scale is None or not tie.type == scale.type == FieldType.DOUBLE:
            return None
        if tie.count < 6 or scale.count < 2:
            return None
        (col, row, _, x, y), (dx, dy) = tie.values[:5], scale.values[:2]
        grid = cls(x - col * dx, y + row * dy, dx, -dy, posts)
        return grid if math.isfinite(grid.x + grid.y) and dx and dy else None

    @classmethod
    def from_world_file(cls, data: bytes, name: str) -> "Grid":
        """From the six numbers of a world file, which place the centre of the first pixel."""
        words = data[:_WORLD_FILE_BYTES].decode("utf-8-sig", "replace").split()[:6]
        values = []
        for word in words:
            try:
                values.append(float(word.replace(",", ".")))
            except ValueError:
                raise InputError(
                    f"The line of {name} is {word[:40]!r}; make it a number."
                ) from None
        if len(values) < 6:
            raise InputError(f"{name} has {len(values)} numbers; give a world file its six.")
        x_per_col, y_per_col, x_per_row, y_per_row, x, y = values
        return cls(x, y, x_per_col, y_per_row, True, x_per_row, y_per_col)

    def agrees_with(self, other: "Grid", height: int, width: int) -> bool:
        """Whether both put an image of this size in the same place, apart from rounding."""
        pixel = min(
            math.hypot(self.x_per_col, self.y_per_col), math.hypot(self.x_per_row, self.y_per_row)
        )
        return all(
            math.dist(self.at(col, row), other.at(col, row)) <= _ROUNDING * pixel
            for col in (0, width)
            for row in (0, height)
        )

    @property
    def rotated(self) -> bool:
        return bool(self.x_per_row or self.y_per_col)

    @property
    def north_up(self) -> bool:
        return self.x_per_col > 0 > self.y_per_row and not self.rotated

    def _stepped(self, cols: Any, rows: Any) -> tuple[Any, Any]:
        """The position that is so many columns and rows from the anchor."""
        return (
            self.x + cols * self.x_per_col + rows * self.x_per_row,
            self.y + cols * self.y_per_col + rows * self.y_per_row,
        )

    def at(self, col: _Coordinate, row: _Coordinate) -> tuple[_Coordinate, _Coordinate]:
        """The x and y of a column and row, where (0, 0) is the outer corner of the first pixel."""
        half = 0.5 if self.posts else 0.0
        return self._stepped(col - half, row - half)

    def pixel_of(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The column and row of positions, which may be arrays: the inverse of `at`."""
        x, y = x - self.x, y - self.y
        half = 0.5 if self.posts else 0.0
        if not self.rotated:
            return x / self.x_per_col + half, y / self.y_per_row + half
        area = self.x_per_col * self.y_per_row - self.x_per_row * self.y_per_col
        return (
            (x * self.y_per_row - y * self.x_per_row) / area + half,
            (y * self.x_per_col - x * self.y_per_col) / area + half,
        )

    def starting_at(self, row: float, col: float) -> "Grid":
        """The same grid, with this row and column as its first pixel."""
        x, y = self._stepped(col, row)
        return replace(self, x=x, y=y)

    def anchored(self, *, posts: bool) -> "Grid":
        """The same grid, anchored on the first post or on the outer corner."""
        if posts == self.posts:
            return self
        half = 0.5 if posts else -0.5
        moved = replace(self.starting_at(half, half), posts=posts)
        # A post at 6.0 that a reader reported as a corner comes back as 6.0, not 6.000000000000001.
        tidy = replace(moved, x=round(moved.x, 9), y=round(moved.y, 9))
        x, y = tidy._stepped(-half, -half)
        return replace(
            moved, x=tidy.x if x == self.x else moved.x, y=tidy.y if y == self.y else moved.y
        )

    def box(self, height: int, width: int, *, centres: bool = False) -> Box:
        """The box around an image's outer edges, or around its pixels' centres."""
        inset = 0.5 if centres else 0.0
        corners = [self.at(c, r) for c in (inset, width - inset) for r in (inset, height - inset)]
        xs, ys = zip(*corners, strict=True)
        return Box(min(xs), min(ys), max(xs), max(ys))

    def entries(self, z_scale: float = 0.0, z_offset: float = 0.0) -> list[Entry]:
        """The tags that state this grid: a tiepoint and a scale, or a matrix if it is rotated."""
        if self.rotated:
            x_row = (self.x_per_col, self.x_per_row, 0, self.x)
            y_row = (self.y_per_col, self.y_per_row, 0, self.y)
            matrix = (*x_row, *y_row, 0, 0, z_scale, z_offset, 0, 0, 0, 1)
            return [double(Tag.MODEL_TRANSFORMATION, *matrix)]
        return [
            double(Tag.MODEL_PIXEL_SCALE, self.x_per_col, -self.y_per_row, z_scale),
            double(Tag.MODEL_TIEPOINT, 0, 0, 0, self.x, self.y, z_offset),
        ]
