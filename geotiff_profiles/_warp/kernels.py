"""Values between the pixels of a block."""

from typing import Any

import numpy as np

from .._pixels.source import Array
from .painters import Block

# Positions count from the centre of a block's first pixel, in whole numbers of so small a part of
# a pixel. That drops rounding noise, so a position on a pixel's centre gives that very value.
BITS = 18
ONE = 1 << BITS
LONGEST_SIDE = 2**31 // ONE
MARGIN = 4  # no value depends on a pixel further from its position
_CHUNK = 2**15  # positions at a time, to stay in the cache
_NEIGHBOURS = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)]


def working_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.result_type(dtype, np.float32)


def nearest_index(block: Block, x: Array, y: Array) -> Array:
    """Into a flattened band."""
    return _index(block, x + ONE // 2, y + ONE // 2)


def pick(planes: Array, index: Array) -> Array:
    values = np.empty((len(planes), *index.shape), planes.dtype)
    for plane, into in zip(planes, values, strict=True):
        plane.take(index, out=into, mode="wrap")  # the fastest mode; no index is out of range
    return values


def interpolate(block: Block, x: Array, y: Array, *, cubic: bool, sloped: bool) -> Array:
    """Voids have no weight; or, if `sloped`, the surface beside them goes on at its slope."""
    source, holes = np.ascontiguousarray(block.values), block.void
    width, work = source.shape[2], working_type(source.dtype)
    infinite = None
    if source.dtype.kind == "f" and not (finite := np.isfinite(source)).all():
        holes = ~finite if holes is None else holes | ~finite
        infinite = np.isinf(source)
    weights = broken = None
    if holes is not None:
        if (holes[1:] == holes[:1]).all():
            holes = holes[:1]
        source = np.where(holes, source.dtype.type(0), source)
        broken = _in_any_of_16(holes) if cubic else None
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
            index, out = _index(block, x[rows], y[rows]), values[:, rows]
            across, down = (_fraction(at[rows], work) for at in (x, y))
            for band, into in zip(bands, out, strict=True):
                _bilinear(band, index, width, across, down, into)
            if weights is not None:
                total = np.empty((len(weights), *index.shape), work)
                for band, into in zip(weights, total, strict=True):
                    _bilinear(band, index, width, across, down, into)
                out /= np.maximum(total, 1e-9, out=total)
            if cubic:
                sound = True if broken is None else ~pick(broken, index)
                np.copyto(out, _cubic(bands, index, width, across, down), where=sound)
    if infinite is not None and infinite.any():
        index = nearest_index(block, x, y)
        np.copyto(values, pick(block.values, index), where=pick(infinite, index))
    return values


def _index(block: Block, x: Array, y: Array) -> Array:
    rows = y >> BITS
    rows *= block.window.shape[1]
    index: Array = (rows + (x >> BITS)).astype(np.intp)
    return index


def _fraction(at: Array, work: np.dtype[Any]) -> Array:
    fraction = (at & (ONE - 1)).astype(work)
    fraction *= 1 / ONE
    return fraction


def _bilinear(
    band: Array, index: Array, width: int, across: Array, down: Array, out: Array
) -> None:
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
    u = 1 - t
    return (
        -0.5 * t * u * u,
        1 + t * t * (1.5 * t - 2.5),
        1 + u * u * (1.5 * u - 2.5),
        -0.5 * u * t * t,
    )


def _in_any_of_16(holes: Array) -> Array:
    """Rolling is safe, as no position is within the margin."""
    for axis in (1, 2):
        holes = holes | np.roll(holes, -1, axis)
        holes = np.roll(holes, 1, axis) | np.roll(holes, -1, axis)
    return holes


def _continue_slopes(band: Array, holes: Array) -> None:
    """Gives each hole beside data the value that the best lines of pixels towards it lead to."""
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
        (first, second, third), found = values[line].astype(float), known[line]
        near = first - second
        far = np.where(found[2], second - third, near)
        # The lesser of two slopes, so that a cliff or a spike is not continued.
        slope = np.clip(near, np.minimum(far, 0), np.maximum(far, 0)) * found[1]
        score = found[0] * (1 + 2 * found[1] + (rows * cols == 0))
        kept, added = score <= best, (score >= best) & found[0]
        total, count = total * kept + (first + slope) * added, count * kept + added
        best = np.maximum(best, score)
    values[index] = total / count
