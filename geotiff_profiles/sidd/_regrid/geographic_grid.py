"""The geographic grid that holds a scene, and the lattice that ties it to the old image."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import InputError, RefusedInput
from ..._pixels.source import Array
from . import earth
from .contours import Scene
from .cuts import CLOCKWISE
from .elements import child, unusable
from .polygons import densified

_LATTICE_ERROR = 0.01  # pixels, at the probes
_MOST_NODES = 2**20
_NODES_AT_ONCE = 2**14
_ROUNDING = 1e-3  # pixels
_FINEST = 1e-4  # metres


@dataclass(frozen=True)
class Target:
    """Rows run south and columns east. Offsets are in arc-seconds from the scene's origin."""

    corner: Array
    """The offset of the first pixel's outer corner."""
    spacing: Array
    shape: tuple[int, int]
    coarseness: Array
    """The spacing, over that which loses no resolution."""

    def offsets(self, positions: Array) -> Array:
        offsets: Array = self.corner + positions * self.spacing
        return offsets

    def positions(self, offsets: Array) -> Array:
        positions: Array = (offsets - self.corner) / self.spacing
        return positions

    def divided(self, parts: tuple[int, int]) -> "Target":
        shape = self.shape[0] * parts[0], self.shape[1] * parts[1]
        spacing, coarseness = self.spacing / parts, self.coarseness / parts
        return replace(self, spacing=spacing, shape=shape, coarseness=coarseness)


@dataclass(frozen=True)
class Lattice:
    """The position in the old image of every `step`th pixel corner of the new one."""

    step: int
    nodes: Array

    def at(self, positions: Array) -> Array:
        last = np.array(self.nodes.shape[:2]) - 2
        cells = np.clip(positions // self.step, 0, last).astype(int)
        row, col, fractions = cells[..., 0], cells[..., 1], positions / self.step - cells
        down, across = fractions[..., :1], fractions[..., 1:]
        top, bottom = (
            (1 - across) * self.nodes[r, col] + across * self.nodes[r, col + 1]
            for r in (row, row + 1)
        )
        found: Array = (1 - down) * top + down * bottom
        return found


def mesh(rows: Array, cols: Array) -> Array:
    return np.stack(np.meshgrid(rows, cols, indexing="ij"), axis=-1)


def spread(low: Array, high: Array, count: int) -> Array:
    """`count` by `count` points over a rectangle, in a list."""
    return mesh(*np.linspace(low, high, count).T).reshape(-1, 2)


def _outline(scene: Scene) -> Array:
    return densified(CLOCKWISE * scene.cut.shape, 128)


def target_of(scene: Scene, spacing: float | tuple[float, float] | None) -> Target:
    outline = scene.offsets(scene.distances(_outline(scene)))
    corner, extent = outline.min(axis=0), np.ptp(outline, axis=0)
    if extent[1] >= 180 * 3600:
        raise RefusedInput(
            "The scene lies over a pole, where a geographic grid has no rows and columns to hold "
            "it; write it as NITF."
        )
    finest = _finest_spacing(scene)
    chosen = finest if spacing is None else np.broadcast_to(spacing, 2).astype(float)
    size = np.maximum(np.ceil(extent / chosen - _ROUNDING), 1)
    if size.max() >= 2**31 or (chosen > np.maximum(extent, finest)).any():
        rows, cols = extent / chosen
        raise InputError(
            f"A spacing of {chosen.tolist()} arc-seconds makes the scene {rows:.3g} by {cols:.3g} "
            f"pixels; give one nearer to its own, {finest.tolist()}."
        )
    return Target(corner, chosen, (int(size[0]), int(size[1])), chosen / finest)


def _finest_spacing(scene: Scene) -> Array:
    down, across = (scene.cut.corners[n] - scene.cut.corners[0] for n in (3, 1))
    if scene.surface.geographic and down[1] == across[0] == 0:  # its pixels can be copied
        scale = np.round(abs(down + across) / scene.cut.shape, 9)
        return np.asarray(scene.surface.spacing * scale)
    positions = spread(np.zeros(2), np.array(scene.cut.shape), 9)
    here, *beside = (scene.ground(scene.distances(positions + s)) for s in ((0, 0), (1, 0), (0, 1)))
    steps = np.stack(beside, axis=-1) - here[..., None]
    metres = np.linalg.svd(steps, compute_uv=False)[:, -1:]  # the shortest, in any direction
    if not metres.min() > _FINEST:
        spacing = child(scene.surface.element, "SampleSpacing")
        raise unusable(spacing, f"puts pixels {metres.min():.3g} m apart")
    seconds = (metres / earth.arc_second(earth.geodetic(here))).min(axis=0)
    places = [3 - math.floor(math.log10(value)) for value in seconds]
    return np.array([math.floor(v * 10**n) / 10**n for v, n in zip(seconds, places, strict=True)])


def lattice_of(scene: Scene, target: Target) -> Lattice:
    """The coarsest whose interpolation agrees with the exact projection all over the scene."""
    probes = np.concatenate([spread(np.zeros(2), np.array(scene.cut.shape), 31), _outline(scene)])
    landed = target.positions(scene.offsets(scene.distances(probes)))
    beside = [target.positions(scene.offsets(scene.distances(probes + s))) for s in np.eye(2)]
    stretch = np.stack(beside, axis=-1) - landed[..., None]
    step = 2 ** max(max(target.shape).bit_length() - 3, 0)
    while step and math.prod(size // step + 2 for size in target.shape) <= _MOST_NODES:
        corners = mesh(*(np.arange(0, size + step, step) for size in target.shape))
        batches = np.array_split(corners, min(corners.size // _NODES_AT_ONCE + 1, len(corners)))
        lattice = Lattice(
            step, np.concatenate([scene.positions(target.offsets(b)) for b in batches])
        )
        errors = lattice.at(landed) - probes
        if np.maximum(abs(errors), abs(np.vecdot(stretch, errors[:, None]))).max() < _LATTICE_ERROR:
            return lattice
        step //= 2
    raise RefusedInput(
        "The scene is too distorted on a geographic grid to be placed within a twentieth of a "
        "pixel, as happens beside a pole or right under the radar; write it as NITF."
    )
