"""Tells the user how good the horizontal datum shifts of a warp are.

A shift's accuracy is always a note. It is a warning only if it is worse than a pixel, and either a
grid would do better, or it is worse than WGS 84 itself is known.
"""

from pyproj import CRS

from .._conformance.report import Finding, input_warning
from .._fixes import Fix
from .._geo import proj
from .._geo.grid import Grid
from .._geo.transformation import Transformation
from .._options import SOURCE_CRS
from .._warp.scene import Warp

_WGS84_ACCURACY = 2  # metres between the realisations of WGS 84
_EARTH_RADIUS = 6_371_000  # metres


def describe_shifts(warp: Warp, grid: Grid) -> tuple[tuple[str, ...], tuple[Finding, ...]]:
    """Returns the notes and the warnings about the shifts that bring a warp's layers to `grid`."""
    pixel = _pixel_in_metres(warp.crs, grid)
    shifts = {projected.transformation: projected.layer.crs for projected in warp.layers}
    notes, warnings = [], []
    for shift, source in shifts.items():
        if shift.ballpark:
            warnings.append(_no_shift_warning(source, warp.crs, shift))
        elif shift.accuracy > 0:
            note = f"The datum shift from {source.name} has an accuracy of {shift.accuracy:g} m"
            notes.append(note)
            if shift.accuracy > pixel and (shift.better or shift.accuracy > _WGS84_ACCURACY):
                warnings.append(_accuracy_warning(note, pixel, shift))
    return tuple(dict.fromkeys(notes)), tuple(dict.fromkeys(warnings))


def _pixel_in_metres(crs: CRS, grid: Grid) -> float:
    """A pixel's height, since its width in degrees is no fixed length."""
    length = abs(grid.y_per_row) * crs.axis_info[0].unit_conversion_factor
    return length * _EARTH_RADIUS if crs.is_geographic else length


def _accuracy_warning(note: str, pixel: float, shift: Transformation) -> Finding:
    fix = Fix(
        "PROJ knows no grid that does better; if you have local parameters, give a CRS with "
        "+towgs84 by ",
        SOURCE_CRS,
    )
    return input_warning(
        "convert.shift-accuracy",
        f"{note}, and a pixel is {pixel:.3g} m, so positions may be off by more than a pixel",
        _install(shift.better) if shift.better else fix,
    )


def _no_shift_warning(source: CRS, target: CRS, shift: Transformation) -> Finding:
    return input_warning(
        "convert.datum-shift",
        f"No shift is known from the datum of {source.name!r} to that of {target.name!r}, so none "
        "was made, and positions may be hundreds of metres off",
        Fix(
            "give the source a CRS with a known datum, by ",
            SOURCE_CRS,
            ", or ",
            _install(shift.better) if shift.better else "install PROJ's grid files",
        ),
    )


def _install(better: proj.Operation) -> str:
    return (
        f"put PROJ's grid {' and '.join(better.missing_grids)} in {proj.grid_folder()}, for an "
        f"accuracy of {better.accuracy:g} m"
    )
