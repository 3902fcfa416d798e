"""One source of several: side by side, or as bands."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from .._errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Composite:
    sources: tuple[Any, ...]
    bands: tuple[int, ...] | None = None
    """Those of the whole that `gp.source` picked, from 1."""

    def __repr__(self) -> str:
        more = f", and {len(self.sources) - 3} more" if len(self.sources) > 3 else ""
        return f"{type(self).__name__.lower()}([{', '.join(map(repr, self.sources[:3]))}{more}])"


class Mosaic(Composite):
    """What `gp.mosaic` returns."""


class Stack(Composite):
    """What `gp.stack` returns."""


def mosaic(sources: Iterable[Any]) -> Mosaic:
    """A source for `from_raster` of several side by side, each later one over the earlier ones.

    `sources` are anything that `from_raster` takes, mosaics and stacks among them. They may differ
    in CRS, grid and resolution: each is resampled once, straight to the target, and not at all
    where the grids agree. A void never covers data. Unless `from_raster` is told otherwise, the
    result has the first one's CRS and the finest one's pixels. Nothing is opened until then.
    """
    return Mosaic(_members("mosaic", sources))


def stack(sources: Iterable[Any]) -> Stack:
    """A source for `from_raster` whose bands are those of each of `sources` in turn.

    They are placed as a mosaic's members are, and a band is void where its source does not reach.
    """
    return Stack(_members("stack", sources))


def _members(function: str, sources: Any) -> tuple[Any, ...]:
    one_raster = isinstance(sources, str | bytes | os.PathLike) or hasattr(sources, "shape")
    if one_raster or not isinstance(sources, Iterable):
        raise InputError(
            f"gp.{function} was given one {type(sources).__name__}; give a list of sources, such "
            "as sorted(Path('tiles').glob('*.tif'))."
        )
    if isinstance(sources, set | frozenset):
        raise InputError(f"gp.{function} was given a set, which has no order; give a list.")
    if not (members := tuple(sources)):
        raise InputError(f"gp.{function} was given no sources; give at least one.")
    return members


def bands_of(name: str, count: int, picked: tuple[int, ...] | None) -> tuple[int, ...]:
    if picked is not None and max(picked) > count:
        raise InputError(f"{name} has no band {max(picked)}; pick bands from 1 to {count}.")
    return picked or tuple(range(1, count + 1))
