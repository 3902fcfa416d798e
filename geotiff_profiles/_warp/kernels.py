"""Computes values between the pixels of a block: nearest, bilinear and cubic.

Positions are fixed-point numbers, in which `ONE` is a pixel. Bands are flattened, so that a single
index finds a pixel, and a constant offset finds its neighbour. These are the hot loops of a warp.
The order of their arithmetic decides the last bit of each value, so keep it as it is.

Voids have no weight, and cubic falls back to bilinear beside one. Heights on an exact grid keep a
plane a plane up to the edges: for the last half pixel before an edge or a void, the surface goes on
at the gentler of its last two slopes.
"""

from typing import Any

import numpy as np

from .._pixels.source import Array
from .painters import Block

# Positions count from the centre of a block's first pixel, in whole numbers of so small a part of
# a pixel. That drops rounding noise, so a position on a pixel's centre gives that very value.
BITS = 18
ONE = 1 << BITS
LONGEST_SIDE = 2**31 // ONE  # of a block, so that positions fit in 32 bits
MARGIN = 4  # no value depends on a pixel further from its position
_CHUNK = 2**15  # positions at a time, to stay in the cache
_NEIGHBOURS = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)]


def working_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The floating-point type in which values of this type are blended."""
    return np.result_type(dtype, np.float32)


def nearest_index(block: Block, x: Array, y: Array) -> Array:
    """The index, in a flattened band, of the pixel that is nearest to each position."""
    return _flat_index(block, x + ONE // 2, y + ONE // 2)


def pick(planes: Array, index: Array) -> Array:
    """Takes the pixels at these flat indices from each plane."""
    values = np.empty((len(planes), *index.shape), planes.dtype)
    for plane, out in zip(planes, values, strict=True):
        plane.take(index, out=out, mode="wrap")  # the fastest mode; no index is out of range
    return values


def interpolate(block: Block, x: Array, y: Array, *, cubic: bool, sloped: bool) -> Array:
    """The block's values at these positions, by bilinear or cubic interpolation.

    Voids have no weight. With `sloped`, the surface beside them continues at its slope instead.
    A cubic falls back to bilinear near a void. An infinite value is kept but never blended.
    """
    source, holes = np.ascontiguousarray(block.values), block.void
    width, work = source.shape[2], working_type(source.dtype)
    infinite = None
    if source.dtype.kind == "f" and not (finite := np.isfinite(source)).all():
        holes = ~finite if holes is None else holes | ~finite
        infinite = np.isinf(source)

    weights = near_hole = None
    if holes is not None:
        if (holes[1:] == holes[:1]).all():  # one plane then serves all bands
            holes = holes[:1]
        source = np.where(holes, source.dtype.type(0), source)
        near_hole = _hole_in_4x4(holes) if cubic else None
        if sloped:
            source = source.astype(work, copy=False)
            for band, hole in zip(source, np.broadcast_to(holes, source.shape), strict=True):
                _continue_slopes(band, hole)
        else:
            weights = (~holes).reshape(len(holes), -1)

    bands = source.reshape(len(source), -1)
    x, y = np.broadcast_arrays(x, y)
    values = np.empty((len(bands), *x.shape), work)
    step = max(1, _CHUNK // x.shape[1])
    with np.errstate(all="ignore"):
        for top in range(0, len(x), step):
            rows = slice(top, top + step)
            index, out = _flat_index(block, x[rows], y[rows]), values[:, rows]
            across, down = (_fraction(position[rows], work) for position in (x, y))
            for band, band_out in zip(bands, out, strict=True):
                _bilinear(band, index, width, across, down, band_out)
            if weights is not None:
                total = np.empty((len(weights), *index.shape), work)
                for band, band_out in zip(weights, total, strict=True):
                    _bilinear(band, index, width, across, down, band_out)
                out /= np.maximum(total, 1e-9, out=total)
            if cubic:
                usable = True if near_hole is None else ~pick(near_hole, index)
                np.copyto(out, _cubic(bands, index, width, across, down), where=usable)

    if infinite is not None and infinite.any():
        index = nearest_index(block, x, y)
        np.copyto(values, pick(block.values, index), where=pick(infinite, index))
    return values


def _flat_index(block: Block, x: Array, y: Array) -> Array:
    """The index, in a flattened band, of the pixel above and to the left of each position."""
    rows = y >> BITS
    rows *= block.window.shape[1]
    index: Array = (rows + (x >> BITS)).astype(np.intp)
    return index


def _fraction(position: Array, work: np.dtype[Any]) -> Array:
    """How far each position is past a pixel's centre, from 0 to 1."""
    fraction = (position & (ONE - 1)).astype(work)
    fraction *= 1 / ONE
    return fraction


def _bilinear(
    band: Array, index: Array, width: int, across: Array, down: Array, out: Array
) -> None:
    """Blends four pixels into `out`: `a` and `b` above, `c` and `d` below.

    It works in place, to avoid temporary arrays.
    """
    a, b, c, d = (
        band[offset:].take(index, mode="wrap").astype(out.dtype, copy=False)
        for offset in (0, 1, width, width + 1)
    )
    b -= a
    b *= across
    a += b
    d -= c
    d *= across
    c += d
    c -= a
    c *= down
    np.add(a, c, out=out)


def _cubic(bands: Array, index: Array, width: int, across: Array, down: Array) -> Array:
    """Keys' cubic convolution, with a = -0.5. It sums differences, so a constant stays exact."""
    first = index - width - 1
    centre = pick(bands, index).astype(across.dtype)
    total, col_weights = np.zeros_like(centre), _cubic_weights(across)
    for row, row_weight in enumerate(_cubic_weights(down)):
        line = np.zeros_like(centre)
        for col, weight in enumerate(col_weights):
            line += (pick(bands[:, row * width + col :], first) - centre) * weight
        total += line * row_weight
    total += centre
    return total


def _cubic_weights(t: Array) -> tuple[Array, ...]:
    """The weights of four pixels in a line, at the fraction `t` past the second."""
    u = 1 - t
    return (
        -0.5 * t * u * u,
        1 + t * t * (1.5 * t - 2.5),
        1 + u * u * (1.5 * u - 2.5),
        -0.5 * u * t * t,
    )


def _hole_in_4x4(holes: Array) -> Array:
    """For each pixel, whether the 4 by 4 pixels that a cubic reads there include a hole.

    Rolling is safe, as no position is within the margin.
    """
    for axis in (1, 2):
        holes = holes | np.roll(holes, -1, axis)
        holes = np.roll(holes, 1, axis) | np.roll(holes, -1, axis)
    return holes


def _continue_slopes(band: Array, holes: Array) -> None:
    """Fills, in place, each hole that borders on data by extending the surface into it.

    A line of three pixels leads to the hole from each of eight directions. A line scores more if
    its second pixel is valid too, and a little more if it is not diagonal. The hole gets the mean
    of what the best lines predict.
    """
    beside = ~holes
    for axis in (0, 1):
        beside = beside | np.roll(beside, 1, axis) | np.roll(beside, -1, axis)
    beside &= holes
    edge = MARGIN - 1
    beside[:edge] = beside[-edge:] = beside[:, :edge] = beside[:, -edge:] = False
    index, values, known = np.flatnonzero(beside), band.reshape(-1), ~holes.reshape(-1)
    best, total, count = np.zeros((3, len(index)))
    for rows, cols in _NEIGHBOURS:
        line = index + np.arange(1, 4)[:, np.newaxis] * (rows * band.shape[1] + cols)
        (first, second, third), valid = values[line].astype(float), known[line]
        near = first - second
        far = np.where(valid[2], second - third, near)
        # The lesser of two slopes, so that a cliff or a spike is not continued.
        slope = np.clip(near, np.minimum(far, 0), np.maximum(far, 0)) * valid[1]
        score = valid[0] * (1 + 2 * valid[1] + (rows * cols == 0))
        kept, added = score <= best, (score >= best) & valid[0]
        total, count = total * kept + (first + slope) * added, count * kept + added
        best = np.maximum(best, score)
    values[index] = total / count
