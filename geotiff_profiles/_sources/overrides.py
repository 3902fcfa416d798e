"""What a caller says about sources: `gp.source`, `gp.mosaic` and `gp.stack`.

These only describe. Nothing is opened until a source is read, repaired or converted.
"""

import numbers
import os
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from pyproj import CRS

from .._arguments import check_bool, check_finite, check_int, check_positive
from .._errors import InputError
from .._fixes import Fix
from .._geo.crs import parse_crs, split_crs
from .._geo.units import metres_in
from .._marking.dismissal import parse_dismissed_texts
from .._options import COLLAR
from .._types import CrsLike, DescribedSource, RasterLike
from .gdal_library import gdal_name
from .gdal_pixels import DatasetPool


@dataclass(frozen=True, eq=False, repr=False)
class Composite(DescribedSource):
    """Several sources as one."""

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


def mosaic(sources: Iterable[RasterLike]) -> Mosaic:
    """A source for `from_raster` of several side by side, each later one over the earlier ones.

    The members may differ in CRS, grid and resolution. Each is resampled once, straight to the
    target, and not at all where the grids agree. A void never covers data. Unless `from_raster` is
    told otherwise, the result has the first one's CRS and the finest one's pixels.

    Parameters
    ----------
    sources : list
        Anything that `from_raster` takes, mosaics and stacks among them.
    """
    return Mosaic(_check_members("mosaic", sources))


def stack(sources: Iterable[RasterLike]) -> Stack:
    """A source for `from_raster` whose bands are those of each of several sources in turn.

    They are placed as a mosaic's members are, and a band is void where its source does not reach.

    Parameters
    ----------
    sources : list
        Anything that `from_raster` takes.
    """
    return Stack(_check_members("stack", sources))


def _check_members(function: str, sources: Any) -> tuple[Any, ...]:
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


class Collar(NamedTuple):
    colour: tuple[float, ...]
    """One value for all bands, or one for each."""
    tolerance: float


@dataclass(frozen=True, eq=False)
class SourceOverrides:
    """A source, and what the caller says of it. None leaves a fact to the source."""

    source: Any
    crs: CRS | None = None
    nodata: tuple[float, ...] | None = None
    unit: str | None = None
    bands: tuple[int, ...] | None = None
    alpha: bool | None = None
    collar: Collar | None = None
    not_a_marking: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"{self.source!r}{self.in_words()}"

    def in_words(self) -> str:
        facts: dict[str, object] = vars(self) | {"source": None, "crs": self.crs and self.crs.srs}
        facts["not_a_marking"] = self.not_a_marking or None
        return "".join(f", {name}={fact!r}" for name, fact in facts.items() if fact is not None)


class RasterSource(DescribedSource):
    """What `gp.source` returns. As a context manager, it closes its files on leaving."""

    def __init__(self, overrides: SourceOverrides) -> None:
        self._overrides = overrides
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
        return RasterSource, (self._overrides,)

    def __repr__(self) -> str:
        return f"source({self._overrides!r})"


def source(
    source: RasterLike | IO[bytes],
    *,
    crs: CrsLike | None = None,
    nodata: float | Iterable[float] | Literal["none"] | None = None,
    unit: str | float | None = None,
    bands: int | Iterable[int] | None = None,
    not_a_marking: str | Iterable[str] = (),
    alpha: bool | None = None,
    collar: float | Iterable[float] | None = None,
    collar_tolerance: float = 0,
) -> RasterSource:
    """A source, with what it does not say of itself, or says wrongly.

    `from_raster`, `read` and `repair` all take the result. What is given here settles any doubt
    about that fact.

    Parameters
    ----------
    source : path, dataset, DataArray, mosaic or stack
        Anything that those take. For a mosaic or stack, each member is meant.
    crs : CrsLike, optional
        The CRS that its coordinates are in. No pixel is moved. A compound CRS also replaces the
        vertical CRS.
    nodata : number, list of numbers or "none", optional
        The values that mark its voids, in place of any that it declares.
    unit : str or float, optional
        The unit of its heights after any scale that it declares: a name such as "ft" or "cm", or a
        length in metres. Where the scale is in doubt, this takes its place.
    bands : int or list of int, optional
        Picks and orders its bands, counted from 1. Only `from_raster` takes this.
    not_a_marking : str or list of str, optional
        Doubtful text that is no security marking, such as a licence notice in capitals. It stays
        where it is, as ordinary text. A marking that is understood cannot be dismissed.
    alpha : bool, optional
        Whether its last band is opacity, or else data such as infrared, whatever its label says.
    collar : number or list of numbers, optional
        The value of a border that is void, or one for each band. The border reaches inwards from
        each edge, along rows and columns, up to the first other pixel. Only `from_raster` takes
        this.
    collar_tolerance : number
        How far each band of the border may be from `collar`, as it is after JPEG compression.
    """
    parsed = None if crs is None else parse_crs(crs)
    if parsed is not None:
        split_crs(parsed)
    picked = (
        None
        if bands is None
        else tuple(check_int("A band", n, 1, 65535) for n in _one_or_several(bands))
    )
    if picked == ():
        raise InputError("bands is empty; give at least one band, counted from 1.")
    return RasterSource(
        SourceOverrides(
            source,
            parsed,
            _parse_nodata(nodata),
            _parse_unit(unit),
            picked,
            None if alpha is None else check_bool("alpha", alpha),
            _parse_collar(collar, collar_tolerance),
            parse_dismissed_texts(not_a_marking),
        )
    )


def _parse_collar(collar: Any, tolerance: Any) -> Collar | None:
    if check_finite("collar_tolerance", tolerance) < 0:
        raise InputError(f"The collar's tolerance is {tolerance!r}; give 0 or more.")
    if collar is None:
        if tolerance:
            raise InputError(Fix("A tolerance needs a collar; give one, as in ", COLLAR(0), "."))
        return None
    colour = tuple(check_finite("collar", value) for value in _one_or_several(collar))
    if not colour:
        raise InputError("collar is empty; give one value, or one for each band.")
    return Collar(colour, float(tolerance))


def _one_or_several(values: Any) -> Iterable[Any]:
    return values if np.iterable(values) and not isinstance(values, str) else (values,)


def _parse_nodata(nodata: Any) -> tuple[float, ...] | None:
    if nodata is None:
        return None
    values = () if isinstance(nodata, str) and nodata == "none" else tuple(_one_or_several(nodata))
    if not all(isinstance(v, numbers.Real) and not isinstance(v, bool) for v in values):
        raise InputError(f"nodata is {nodata!r}; give a number, several, or 'none'.")
    return tuple(int(v) if isinstance(v, numbers.Integral) else float(v) for v in values)


def _parse_unit(unit: Any) -> str | None:
    if unit is not None and not isinstance(unit, str):
        return f"{check_positive('unit', unit)!r} m"
    if unit is not None and metres_in(unit) is None:
        raise InputError(
            f"unit is {unit!r}, which is not a known unit of length; give one such as 'm', 'cm', "
            "'ft', 'us-ft' or '0.25 m'."
        )
    return unit


def unwrap_source(source: Any) -> SourceOverrides:
    """A source with all that any `gp.source` around it says. An outer one prevails."""
    overrides = SourceOverrides(source)
    while isinstance(overrides.source, RasterSource):
        overrides = _combine(overrides.source._overrides, overrides)
    return overrides


def distribute_overrides(overrides: SourceOverrides, pool: DatasetPool) -> Any:
    """Passes what is said of a mosaic or stack down to each raster in it.

    The result is a `SourceOverrides`, or a `Composite` of such.
    """
    source = overrides.source
    if isinstance(source, RasterSource):
        source._pools.add(pool)
        return distribute_overrides(_combine(source._overrides, overrides), pool)
    if not isinstance(source, Composite):
        return overrides
    members = tuple(
        distribute_overrides(replace(overrides, source=member, bands=None), pool)
        for member in source.sources
    )
    return replace(
        source, sources=members, bands=_compose_band_choices(source.bands, overrides.bands)
    )


def describe_source(source: SourceOverrides | Composite) -> str:
    """The result of `distribute_overrides` in full, for a digest."""
    if isinstance(source, SourceOverrides):
        name = source.source
        is_path = isinstance(name, str | bytes | os.PathLike)
        return f"{gdal_name(os.fsdecode(name)) if is_path else None!r}{source.in_words()}"
    return (
        f"{type(source).__name__}{[describe_source(one) for one in source.sources], source.bands}"
    )


def _combine(inner: SourceOverrides, outer: SourceOverrides) -> SourceOverrides:
    return SourceOverrides(
        inner.source,
        outer.crs or inner.crs,
        inner.nodata if outer.nodata is None else outer.nodata,
        outer.unit or inner.unit,
        _compose_band_choices(inner.bands, outer.bands),
        inner.alpha if outer.alpha is None else outer.alpha,
        outer.collar or inner.collar,
        inner.not_a_marking + outer.not_a_marking,
    )


def _compose_band_choices(
    inner: tuple[int, ...] | None, outer: tuple[int, ...] | None
) -> tuple[int, ...] | None:
    if inner is None or outer is None:
        return inner or outer
    return tuple(inner[band - 1] for band in pick_bands("The source", len(inner), outer))
