"""Where the files that GDAL reads beside a GeoTIFF say otherwise than its own tags."""

from collections.abc import Callable, Iterator
from pathlib import Path

from .._conformance.report import Finding
from .._errors import InputError
from .._geo.scaling import Scaling
from .._writing.spec import input_warning
from .found import Found
from .gdal_notes import beside
from .origin import Origin
from .placing import transform_of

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


def overridden(path: Path) -> Iterator[Finding]:
    """A warning for validation. A file that cannot be read is left to the rules."""
    names = [file.name for suffix in (".aux.xml", ".msk") if (file := beside(path, suffix))]
    try:
        facts = [name for name, _ in _differing(Found(Origin(path)))] if names else []
    except InputError:
        return
    if facts:
        yield input_warning(
            "input.overridden",
            f"Under GDAL, {' and '.join(names)} gives the file another {' and '.join(facts)} than "
            "other readers find in it",
            "remove that if it is stale; if it is right, gp.repair(...) takes it into the file",
        )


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
