"""Paints a layer that a sensor model places, on the terrain or at one height.

Only the positions differ from those of a plain `Sampler`, so pixels are still resampled once.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from .._geo.placement import Placement, evaluate
from .._pixels.source import Array, Stamp, Window
from .kernels import ONE
from .lattice import Lattice, approximate, interpolate_nodes, slices_within
from .layers import ProjectedLayer
from .painters import pad_block
from .sampler import IMAGERY_TOLERANCE, Sampler

_WIDEST_STEP = 4  # pixels between those at which the terrain is sampled
_STEPS_A_POST = 24  # at least, so that the bend at each of the terrain's posts is followed
_BLOCK = (128, 256)  # rows and columns of such nodes
_MOST_BLOCKS = 128  # 64 MB


def make_sampler(
    projected: ProjectedLayer, lattice: Lattice, kernel: str, *, heights: bool, sloped: bool
) -> Sampler:
    """The sampler that suits the way in which a layer is placed."""
    if projected.layer.placement is None:
        return Sampler.from_layer(projected, lattice, kernel, heights=heights, sloped=sloped)
    sampler = PlacedSampler.from_layer(projected, lattice, kernel, heights=False, sloped=False)
    return replace(sampler, terrain=projected.terrain)


def sample_terrain(sampler: Sampler, window: Window) -> Array:
    """The heights in a window of the sampler's lattice. NaN where there are none."""
    if (block := sampler.paint(window)) is None:
        return np.full(window.shape, np.nan)
    block = pad_block(block, window)
    heights: Array = np.where(False if block.void is None else block.void, np.nan, block.values)[0]
    return heights


def terrain_sampler(terrain: ProjectedLayer, lattice: Lattice) -> Sampler:
    return Sampler.from_layer(terrain, lattice, "bilinear", heights=True, sloped=True)


@dataclass(frozen=True, eq=False)
class PlacedSampler(Sampler):
    terrain: ProjectedLayer | None = None

    @property
    def _placement(self) -> Placement:
        assert self.layer.placement is not None
        return self.layer.placement

    def stamps(self) -> Iterable[Stamp]:
        yield from super().stamps()
        if self._placement.terrain is not None:
            yield from self._placement.terrain.pixels.stamps()

    def _terms(self, rows: Array, cols: Array) -> Array:
        """The placement's polynomials at these pixels, in the kernels' unit."""
        ground = self.transformation.back(*self.lattice.centres(rows, cols))
        terms = self._placement.terms_at(*ground) * ONE
        terms[0] += 0.5 - ONE / 2
        return terms

    def _positions(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """At the middle height, which serves to judge the scale."""
        x, y = self._terms(rows, cols)[0]
        return x, y

    def _probe_positions(self, rows: Array, cols: Array) -> list[Array]:
        terms = self._terms(rows, cols)
        return [evaluate(terms, level) for level in (-1, 1)]

    def _window_positions(self, window: Window) -> Any:
        if self.terrain is None:
            return approximate(self.positions, window, IMAGERY_TOLERANCE * ONE)
        step, _ = self._terrain_sampling
        if step == 1:
            return self._node_positions(window)
        top, left, bottom, right = window
        nodes = Window(top // step, left // step, (bottom - 1) // step + 2, (right - 1) // step + 2)
        positions = np.empty((2, *nodes.shape))
        for block in _blocks_around(nodes):
            part = block.overlap(nodes)
            assert part is not None
            cached = self._cached_node_positions(block)
            positions[slices_within(part, nodes)] = cached[slices_within(part, block)]
        within_nodes = window.moved(-nodes.top * step, -nodes.left * step)
        return interpolate_nodes(positions, within_nodes, step)

    def _node_positions(self, nodes: Window) -> Array:
        """The x and y in the layer of the pixels at which the terrain is sampled."""
        step, sampler = self._terrain_sampling

        def flat_terms(rows: Array, cols: Array) -> Array:
            terms = self._terms(rows * step, cols * step)
            return terms.reshape(-1, *terms.shape[2:])

        terms = approximate(flat_terms, nodes, IMAGERY_TOLERANCE * ONE).reshape(-1, 2, *nodes.shape)
        return evaluate(terms, self._placement.level(sample_terrain(sampler, nodes)))

    @functools.cached_property
    def _cached_node_positions(self) -> Callable[[Window], Array]:
        """A window has few nodes, and most of their cost is the same however many there are."""
        return functools.lru_cache(_MOST_BLOCKS)(self._node_positions)

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @functools.cached_property
    def _terrain_sampling(self) -> tuple[int, Sampler]:
        """Every how many pixels the terrain is sampled, and the sampler for those pixels."""
        assert self.terrain is not None
        lattice, (dx, dy) = self.lattice, self.terrain.pixel_size
        pixels_a_post = np.nan_to_num(min(dx / lattice.dx, dy / -lattice.dy))
        step = int(np.clip(pixels_a_post // _STEPS_A_POST, 1, _WIDEST_STEP))
        nodes = Lattice(
            lattice.dx * step, lattice.dy * step, lattice.x_phase / step, lattice.y_phase / step
        )
        return step, terrain_sampler(self.terrain, nodes)


def _blocks_around(nodes: Window) -> Iterator[Window]:
    rows, cols = _BLOCK
    for top in range(nodes.top // rows * rows, nodes.bottom, rows):
        for left in range(nodes.left // cols * cols, nodes.right, cols):
            yield Window(top, left, top + rows, left + cols)
