"""Compares what a GeoTIFF says alone with what it says together with the files beside it."""

from collections.abc import Callable, Iterator

from .._errors import InputError
from .._geo.scaling import Scaling
from .found import Found
from .georeference import transform_of

_UNSTATED = (None, Scaling())


def _position(found: Found) -> object:
    return found.grid and [float(f"{value:.12g}") for value in transform_of(found.grid)]


def _crs(found: Found) -> object:
    crs = found.whole_crs
    return crs and (crs.to_2d().to_epsg() or crs.name)


_FACTS: dict[str, Callable[[Found], object]] = {
    "position": _position,
    "CRS": _crs,
    "nodata": lambda found: None if found.nodata is None else repr(found.nodata),
    "mask": lambda found: None if found.mask is None else "a mask",
    "scale or unit": lambda found: found.scaling,
    "palette": lambda found: None if found.colours is None else found.colours.tolist(),
}


def facts_overridden(found: Found) -> list[str]:
    return [name for name, _ in _differing(found)]


def facts_contradicted(found: Found) -> list[str]:
    """Those that the tags state too."""
    return [name for name, own in _differing(found) if own not in _UNSTATED]


def _differing(found: Found) -> Iterator[tuple[str, object]]:
    """Each fact's name, and what the file alone says of it."""
    alone = Found(found.origin, alone=True)
    for name, fact in _FACTS.items():
        if (own := _of(fact, alone)) != _of(fact, found):
            yield name, own


def _of(fact: Callable[[Found], object], found: Found) -> object:
    try:
        return fact(found)
    except InputError:
        return "in doubt"
