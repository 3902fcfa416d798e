"""Where the pixels in hand lie among the XML's rows and columns: all of them, or a chip."""

from dataclasses import dataclass

import numpy as np

from ..._pixels.source import Array
from ..._xml.documents import Element, find
from .._record import PixelOrigin
from .elements import ROW_COL, child, numbers, unusable

CHIP = "DownstreamReprocessing/GeometricChip"
_CORNERS = ("UpperLeft", "UpperRight", "LowerRight", "LowerLeft")
CLOCKWISE = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])


@dataclass(frozen=True)
class Cut:
    """A position in an image counts pixels from its outer corner, whatever the XML does."""

    shape: tuple[int, int]
    corners: Array
    """The XML's row and column at each outer corner, clockwise from the first pixel's."""

    def coordinates(self, positions: Array) -> Array:
        return _between(self.corners, positions / self.shape)


def first_edge(pixel_origin: PixelOrigin) -> float:
    """The XML's row at the top of the first pixel."""
    return -0.5 if pixel_origin == "center" else 0.0


def read_cut(root: Element, pixel_origin: PixelOrigin) -> Cut:
    chip, edge = find(root, CHIP), first_edge(pixel_origin)
    element = child(root, "Measurement/PixelFootprint") if chip is None else child(chip, "ChipSize")
    size = numbers(element, ROW_COL)
    if size.min() < 1 or size.max() >= 2**31 or (size % 1).any():
        raise unusable(element, f"is {size.tolist()}, not a number of rows and of columns")
    shape = int(size[0]), int(size[1])
    if chip is None:
        return Cut(shape, CLOCKWISE * size + edge)
    given = np.array([numbers(child(chip, f"Original{n}Coordinate"), ROW_COL) for n in _CORNERS])
    sides = np.roll(given, -1, axis=0) - given
    turns = sides[:, 0] * np.roll(sides[:, 1], -1) - sides[:, 1] * np.roll(sides[:, 0], -1)
    if size.min() < 2 or not ((turns > 0).all() or (turns < 0).all()):
        raise unusable(chip, f"has {shape} pixels and the corners {given.tolist()}: no rectangle")
    spans = np.linalg.norm(sides[[3, 0]], axis=1)
    if _is_plain(spans / size) and not _is_plain(spans / (size - 1)):
        return Cut(shape, _between(given, CLOCKWISE + edge / size))
    # Volume 1 §5.1.1: they are the corner pixels' centres, counted in whole pixels.
    return Cut(shape, _between(given, (CLOCKWISE * size - 0.5) / (size - 1)) + 0.5 + edge)


def _is_plain(scales: Array) -> bool:
    """Whether a chip of this scale is a copy, or reduced or enlarged by a whole factor."""
    factors = np.maximum(scales, 1 / scales)
    return np.allclose(factors, np.round(factors), rtol=1e-6, atol=0)


def _between(corners: Array, fractions: Array) -> Array:
    down, across = fractions[..., :1], fractions[..., 1:]
    top = corners[0] + across * (corners[1] - corners[0])
    bottom = corners[3] + across * (corners[2] - corners[3])
    points: Array = top + down * (bottom - top)
    return points
