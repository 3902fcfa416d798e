"""The grid of a DataArray. Its coordinates decide, since slicing leaves a stale transform.

A rotated array is placed by its `xc` and `yc`. Coordinates in kilometres, or in radians for a
geostationary view, are converted by their `units` attribute. Rounding in float32 is allowed for.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyproj import CRS

from .._errors import InputError
from .._geo.grid import Grid
from .._geo.units import metres_in
from .._options import SOURCE_CRS
from .._pixels.source import Array
from .raster import no_georeference_error

SLACK = 0.05  # of a pixel


_FARTHEST = 1e8  # metres from a projection's origin


def read_grid(array: Any, name: str, crs: CRS, file_shape: tuple[int, int] | None) -> Grid:
    """`file_shape` is that of the file that it was read from, if that is known."""
    rio, stored = array.rio, _stored_grid(array)
    x, y = rio.x_dim, rio.y_dim
    turned = stored is not None and stored.rotated
    if (turned or x not in array.coords) and all(
        key in array.coords and set(array[key].dims) == {x, y} for key in ("xc", "yc")
    ):
        return _rotated_grid(array["xc"].transpose(y, x), array["yc"].transpose(y, x), name)
    if turned or x not in array.coords or y not in array.coords:
        if stored is None:
            raise no_georeference_error(name, "coordinates", has_points=bool(rio.get_gcps()))
        if file_shape not in (None, (array.sizes[y], array.sizes[x])):
            raise InputError(
                f"{name} is a part of its file, and has no coordinates to say which; open it with "
                "parse_coordinates=True."
            )
        return stored
    left, across = _read_axis(array[x], name, crs, (stored.x, stored.x_per_col) if stored else None)
    top, down = _read_axis(array[y], name, crs, (stored.y, stored.y_per_row) if stored else None)
    return Grid(left, top, across, down)


def _stored_grid(array: Any) -> Grid | None:
    mapping = array.coords.get(array.rio.grid_mapping)
    text = None if mapping is None else mapping.attrs.get("GeoTransform")
    try:
        if text is None:
            a, b, c, d, e, f = map(float, array.attrs["transform"][:6])
        else:
            c, a, b, f, d, e = map(float, text.split() if isinstance(text, str) else text)
    except (KeyError, TypeError, ValueError):
        return None
    useless = (a, b, c, d, e, f) == (1, 0, 0, 0, 1, 0) or a * e == b * d
    return None if useless else Grid(c, f, a, e, x_per_row=b, y_per_col=d)


def _read_axis(
    coordinate: Any, name: str, crs: CRS, stored: tuple[float, float] | None
) -> tuple[float, float]:
    """The outer edge of the first pixel, and the step."""
    values = np.asarray(coordinate.values)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"The {coordinate.name} of {name} is not all numbers; correct it.")
    factor = _to_units_of(crs, coordinate, name)
    centres, index = values.astype("f8") * factor, np.arange(len(values)) + 0.5
    if len(values) == 1:
        if stored is None:
            raise no_georeference_error(
                name, f"a second {coordinate.name}, to give the size of a pixel"
            )
        return float(centres[0] - stored[1] / 2), stored[1]

    def error(start: float, step: float) -> float:
        return float(np.abs(start + index * step - centres).max())

    step = float(centres[-1] - centres[0]) / (len(values) - 1)
    start = float(centres[0] - step / 2)
    noise, narrow = 0.0, values.astype("f4")
    if (narrow == values).all() and (values.dtype == narrow.dtype or error(start, step)):
        noise = float(np.spacing(np.abs(narrow).max())) * factor
        step, shift = np.polyfit(index, centres - start, 1).tolist()
        start += shift
    if not step or error(start, step) > SLACK * abs(step) + 0.75 * noise:
        raise InputError(
            f"{name} has unevenly spaced coordinates; interpolate it to a regular grid."
        )
    # Of the grids that give these coordinates to within their rounding, the simplest is meant.
    allowed = max(error(start, step), 0.51 * noise, 1e-6 * abs(step))
    simpler = (grid for grid in _simpler_grids(start, step, stored) if error(*grid) <= allowed)
    return next(simpler, (float(start), float(step)))


def _simpler_grids(
    start: float, step: float, stored: tuple[float, float] | None
) -> Iterator[tuple[float, float]]:
    if stored is not None and (stride := round(step / stored[1])):
        halves = round(2 * (start - stored[0]) / stored[1])
        yield stored[0] + halves / 2 * stored[1], stride * stored[1]
    steps = [float(f"{step:.{digits}g}") for digits in range(1, 7)]
    for size in (*steps[:3], *([1 / round(1 / step)] if abs(step) < 1 else []), *steps[3:]):
        yield round(round(2 * start / size) * size / 2, 12), size
        yield float(start), size


def _to_units_of(crs: CRS, coordinate: Any, name: str) -> float:
    unit = str(coordinate.attrs.get("units", "")).strip()
    own = crs.axis_info[0].unit_conversion_factor
    size: float | None
    if unit.lower() in ("", "unknown"):
        return 1.0
    if unit.lower().startswith(("deg", "°", "decimal", "arc_deg")):
        size = math.radians(1) if crs.is_geographic else None
    elif unit.lower() in ("rad", "radian", "radians"):
        size = 1.0 if crs.is_geographic else crs.to_cf().get("perspective_point_height")
    else:
        size = None if crs.is_geographic else metres_in(unit)
    if size is not None and math.isclose(size, own, rel_tol=1e-5):
        return 1.0
    # Arithmetic keeps attributes, so converted coordinates may still name their former unit.
    if size is None or size * float(np.abs(coordinate.values).max()) > _FARTHEST:
        raise InputError(
            f"The {coordinate.name} of {name} is said to be in {unit!r}, which cannot be so in "
            f"{crs.name}; correct its units attribute, or give the right CRS, as in "
            + SOURCE_CRS("EPSG:4326")
            + "."
        )
    return float(size / own)


def _rotated_grid(xs: Any, ys: Any, name: str) -> Grid:
    height, width = xs.shape
    edges = [np.s_[0, :], np.s_[:, 0], np.s_[-1, :], np.s_[:, -1]]
    top, left, bottom, right = (
        np.asarray(xs[edge], "f8") + 1j * np.asarray(ys[edge], "f8") for edge in edges
    )
    if min(height, width) > 1:
        across, down = (top[-1] - top[0]) / (width - 1), (left[-1] - left[0]) / (height - 1)
        if _are_evenly_spaced((top, bottom), across) and _are_evenly_spaced((left, right), down):
            x, y = (corner := top[0] - (across + down) / 2).real, corner.imag
            terms = {"x_per_row": float(down.real), "y_per_col": float(across.imag)}
            return Grid(float(x), float(y), float(across.real), float(down.imag), False, **terms)
    raise InputError(
        f"The xc and yc of {name} do not make a regular grid; interpolate it to one, or take a "
        "plain slice of at least two rows and columns."
    )


def _are_evenly_spaced(lines: tuple[Array, ...], step: complex) -> bool:
    return all(
        np.abs(line - line[0] - np.arange(len(line)) * step).max() < SLACK * abs(step)
        for line in lines
    )
