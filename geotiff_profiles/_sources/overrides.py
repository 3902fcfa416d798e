"""One source of several: side by side, or as bands."""

import numbers
import os
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from pyproj import CRS

from .._arguments import check_int, check_positive
from .._errors import InputError
from .._geo.crs import parse_crs, split_crs
from .._geo.units import metres_in
from .gdal_pixels import DatasetPool
from .virtual_files import gdal_name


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


def pick_bands(name: str, count: int, picked: tuple[int, ...] | None) -> tuple[int, ...]:
    if picked is not None and max(picked) > count:
        raise InputError(f"{name} has no band {max(picked)}; pick bands from 1 to {count}.")
    return picked or tuple(range(1, count + 1))


@dataclass(frozen=True, eq=False)
class SourceOverrides:
    """A source, and what the caller says of it. None leaves a fact to the source."""

    source: Any
    crs: CRS | None = None
    nodata: tuple[float, ...] | None = None
    unit: str | None = None
    bands: tuple[int, ...] | None = None

    def __repr__(self) -> str:
        return f"{self.source!r}{self.facts()}"

    def facts(self) -> str:
        facts = {"crs": self.crs and self.crs.srs, "nodata": self.nodata, "unit": self.unit}
        facts["bands"] = self.bands
        return "".join(f", {name}={fact!r}" for name, fact in facts.items() if fact is not None)


class RasterSource:
    """What `gp.source` returns. As a context manager, it closes its files on leaving."""

    def __init__(self, given: SourceOverrides) -> None:
        self._given = given
        self._pools: weakref.WeakSet[DatasetPool] = weakref.WeakSet()

    def close(self) -> None:
        """Closes the files that builders hold open for it. A later write opens them again.

        A dataset that you opened yourself is yours to close.
        """
        for pool in list(self._pools):
            pool.close()

    def __enter__(self) -> "RasterSource":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return RasterSource, (self._given,)

    def __repr__(self) -> str:
        return f"source({self._given!r})"


def source(
    source: Any,
    *,
    crs: Any = None,
    nodata: float | Iterable[float] | Literal["none"] | None = None,
    unit: str | float | None = None,
    bands: int | Iterable[int] | None = None,
) -> RasterSource:
    """A source for `from_raster`, with what it does not say of itself, or says wrongly.

    `source` is anything that `from_raster` takes; for a mosaic or stack, each member is meant.
    `crs` is the CRS that its coordinates are in, and moves no pixel. A compound one also replaces
    the vertical CRS. `nodata` replaces the value that marks its voids: one, several, or "none".
    `unit` is that of its heights after any scale that it declares: a name such as "ft" or "cm", or
    a length in metres. Where the scale is not known, `unit` takes its place.
    `bands` picks and orders its bands, counted from 1.
    """
    parsed = None if crs is None else parse_crs(crs)
    if parsed is not None:
        split_crs(parsed)
    picked = (
        None if bands is None else tuple(check_int("A band", n, 1, 65535) for n in _some(bands))
    )
    if picked == ():
        raise InputError("bands is empty; give at least one band, counted from 1.")
    return RasterSource(SourceOverrides(source, parsed, _nodata(nodata), _unit(unit), picked))


def _some(values: Any) -> Iterable[Any]:
    return values if np.iterable(values) and not isinstance(values, str) else (values,)


def _nodata(nodata: Any) -> tuple[float, ...] | None:
    if nodata is None:
        return None
    values = () if isinstance(nodata, str) and nodata == "none" else tuple(_some(nodata))
    if not all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in values):
        raise InputError(f"nodata is {nodata!r}; give a number, several, or 'none'.")
    return tuple(int(v) if isinstance(v, numbers.Integral) else float(v) for v in values)


def _unit(unit: Any) -> str | None:
    if unit is not None and not isinstance(unit, str):
        return f"{check_positive('unit', unit)!r} m"
    if unit is not None and metres_in(unit) is None:
        raise InputError(
            f"unit is {unit!r}, which is not a known unit of length; give one such as 'm', 'cm', "
            "'ft', 'us-ft' or '0.25 m'."
        )
    return unit


def distribute_overrides(given: SourceOverrides, pool: DatasetPool) -> Any:
    """The source as a `SourceOverrides`; or as a mosaic or stack, each of whose rasters is one."""
    source = given.source
    if isinstance(source, RasterSource):
        source._pools.add(pool)
        return distribute_overrides(_overruled(source._given, given), pool)
    if not isinstance(source, Composite):
        return given
    members = (
        distribute_overrides(replace(given, source=one, bands=None), pool) for one in source.sources
    )
    return replace(source, sources=tuple(members), bands=_picked(source.bands, given.bands))


def describe_source(source: SourceOverrides | Composite) -> str:
    """All of what `pushed_down` gives, where a repr names only the first few members."""
    if isinstance(source, SourceOverrides):
        name = source.source
        is_path = isinstance(name, str | bytes | os.PathLike)
        return f"{gdal_name(os.fsdecode(name)) if is_path else None!r}{source.facts()}"
    return (
        f"{type(source).__name__}{[describe_source(one) for one in source.sources], source.bands}"
    )


def _overruled(inner: SourceOverrides, outer: SourceOverrides) -> SourceOverrides:
    return SourceOverrides(
        inner.source,
        outer.crs or inner.crs,
        inner.nodata if outer.nodata is None else outer.nodata,
        outer.unit or inner.unit,
        _picked(inner.bands, outer.bands),
    )


def _picked(inner: tuple[int, ...] | None, outer: tuple[int, ...] | None) -> tuple[int, ...] | None:
    if inner is None or outer is None:
        return inner or outer
    return tuple(inner[band - 1] for band in pick_bands("The source", len(inner), outer))
