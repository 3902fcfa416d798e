"""The tiepoints and the pixel scale that a Fast Format header implies."""

from fractions import Fraction

import numpy as np

from .._pixels.source import Array
from ._header import FastHeader

_ROUNDING = 0.0021  # metres by which corners, given to the millimetre, may seem to differ


def corner_tiepoints(header: FastHeader) -> Array:
    """UL, UR, LL and LR, each as (column, row, easting, northing) at the pixel's centre."""
    right, bottom = header.pixels - 0.5, header.lines - 0.5
    return np.array([
        (0.5, 0.5, *header.upper_left[2:]),
        (right, 0.5, *header.upper_right[2:]),
        (0.5, bottom, *header.lower_left[2:]),
        (right, bottom, *header.lower_right[2:]),
    ])  # fmt: skip


def steps(header: FastHeader) -> Array:
    """The mean step from column to column and from row to row, in the columns of a matrix."""
    ul, ur, ll, lr = corner_tiepoints(header)[:, 2:]
    across = (ur - ul + lr - ll) / 2 / max(header.pixels - 1, 1)
    down = (ll - ul + lr - ur) / 2 / max(header.lines - 1, 1)
    return np.stack([across, down], axis=1)


def raster_position(header: FastHeader, easting: float, northing: float) -> Array:
    middle = corner_tiepoints(header).mean(axis=0)
    offset = np.linalg.pinv(steps(header)) @ (np.array([easting, northing]) - middle[2:])
    position: Array = np.round(middle[:2] + offset, 6)
    return position


def ground_position(header: FastHeader, col: float, row: float) -> Array:
    """Between or beyond the corners, which in an orbit-oriented product are no parallelogram."""
    ul, ur, ll, lr = corner_tiepoints(header)[:, 2:] @ [1, 1j]
    cols, rows = header.pixels - 1, header.lines - 1
    # Along a side of one pixel the corners give no step, so it is square to the other.
    down = (ll - ul) / rows if rows else None
    across = (ur - ul) / cols if cols else header.pixel_size if down is None else down * 1j
    down = across * -1j if down is None else down
    twist = (lr - ll - ur + ul) / (cols * rows) if cols and rows else 0
    place = ul + (col - 0.5) * across + (row - 0.5) * (down + (col - 0.5) * twist)
    return np.array([place.real, place.imag])


def tiepoints(header: FastHeader) -> list[float]:
    # Real headers' centre pixel and line are a pixel or two from their centre's coordinates.
    centre = (*raster_position(header, *header.center[2:]), *header.center[2:])
    return [
        v for col, row, x, y in (*corner_tiepoints(header), centre) for v in (col, row, 0, x, y, 0)
    ]


def north_up_scale(header: FastHeader) -> tuple[float, float] | None:
    """None unless the corners are a north-up rectangle."""
    ul, ur, ll, lr = corner_tiepoints(header)[:, 2:]
    if (
        max(abs(ul[0] - ll[0]), abs(ur[0] - lr[0]), abs(ul[1] - ur[1]), abs(ll[1] - lr[1]))
        > _ROUNDING
    ):
        return None
    stated = header.pixel_size
    spans = ((ur[0] - ul[0], header.pixels - 1), (ul[1] - ll[1], header.lines - 1))
    # The stated size has only two decimals, so the corners prevail where they say more.
    x, y = (
        stated if abs(span - stated * count) <= _ROUNDING else float(span) / max(count, 1)
        for span, count in spans
    )
    return (x, y) if min(x, y) > 0 else None


def is_orbit_oriented(header: FastHeader) -> bool:
    return "ORBIT" in header.product_type.upper()


def pixel_scale(header: FastHeader) -> tuple[float, float] | None:
    return None if is_orbit_oriented(header) else north_up_scale(header)


def pixels_a_centimetre(header: FastHeader) -> Fraction:
    return Fraction(1, round(header.pixel_size * 100))
