"""A tile of the DGED grid, in exact figures."""

from dataclasses import dataclass
from fractions import Fraction

from .._geo.epsg import WGS84
from .._geo.grid import Grid
from .._series.positions import SeriesPosition
from ._levels import (
    EQUATOR_IN_THE_SOUTH,
    UTM_SOUTH,
    GridKind,
    Level,
    Spacing,
    longitude_factor,
    utm_zone,
)

WIDEST_EASTING = 1_000_000
_NOISE = 1e-4  # of a step: what decimal text and doubles make of a post's position


def kind_of(epsg: int | None) -> GridKind | None:
    return "geographic" if epsg == WGS84 else "utm" if utm_zone(epsg) else None


def steps_between(start: float, end: float, step: float) -> int | None:
    """None unless it is a whole number of steps."""
    steps = (end - start) / step
    return round(steps) if abs(steps) < 2**52 and abs(steps - round(steps)) <= _NOISE else None


def is_step(found: float, step: Fraction, posts: int) -> bool:
    """Whether that many posts stay on the grid."""
    return abs(found / step - 1) * max(posts, 1000) <= _NOISE


@dataclass(frozen=True)
class Tile:
    level: Level
    epsg: int
    west: Fraction
    south: Fraction
    """These two are of its south-west post."""

    @property
    def spacing(self) -> Spacing:
        return self.level.spacings["geographic" if self.epsg == WGS84 else "utm"]

    @property
    def east(self) -> Fraction:
        return self.west + self.spacing.side

    @property
    def north(self) -> Fraction:
        return self.south + self.spacing.side

    @property
    def x_step(self) -> Fraction:
        middle = (self.south + self.north) / 2
        return self.spacing.step * (longitude_factor(middle) if self.epsg == WGS84 else 1)

    @property
    def shape(self) -> tuple[int, int]:
        side = self.spacing.side
        return int(side / self.spacing.step) + 1, int(side / self.x_step) + 1

    @property
    def grid(self) -> Grid:
        x, y, dx, dy = map(float, (self.west, self.north, self.x_step, self.spacing.step))
        return Grid(x, y, dx, -dy, posts=True)

    @property
    def position(self) -> SeriesPosition:
        """Rows and columns count over the whole Earth, so no other tile changes them."""
        down, across = 90 - self.north, self.west + 180
        if zone := utm_zone(self.epsg):
            down = EQUATOR_IN_THE_SOUTH * (2 if self.epsg > UTM_SOUTH else 1) - self.north
            across = (zone - 1) * WIDEST_EASTING + self.west
        row, col = (int(distance / self.spacing.side) for distance in (down, across))
        sides = map(float, (self.west, self.south, self.east, self.north))
        return SeriesPosition(row, col, 0, 0, *self.shape, *sides)

    def continues(self, epsg: int, grid: Grid, height: int, width: int) -> bool:
        """Whether a raster's posts lie on this tile's own grid, were that to go on."""
        own = self.grid
        same_zone = epsg == self.epsg or (utm_zone(epsg) or 0) == utm_zone(self.epsg)
        return (
            same_zone
            and grid.north_up
            and is_step(grid.x_per_col, self.x_step, width)
            and is_step(-grid.y_per_row, self.spacing.step, height)
            and steps_between(own.x, grid.x, own.x_per_col) is not None
            and steps_between(own.y, grid.y, own.y_per_row) is not None
        )
