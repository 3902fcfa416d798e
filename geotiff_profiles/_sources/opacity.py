"""Decides whether a last band that is labelled alpha is opacity.

GDAL gives that label to any fourth byte band, so infrared often has it. Taken as opacity, it would
darken the colours for good.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._fixes import Fix
from .._options import SOURCE_ALPHA
from .._pixels.scanning import sample_windows
from .._pixels.segments import split_window
from .._pixels.source import Array, Window
from .overrides import Collar
from .raster import Raster

_ENOUGH = 2**12  # values; with fewer in the sample, rows are read from the top
_ROWS_A_READ = 256


def alpha_looks_like_data(
    shape: tuple[int, int],
    read: Callable[[Window], Array],
    nodata: Sequence[float | None],
    collar: Collar | None = None,
) -> bool:
    """Whether the last of four byte bands varies, and is mostly neither clear nor opaque.

    It judges by a sample. `read` gives (rows, cols, bands).
    """
    borders = [Collar((value,), 0) for value in nodata if value] + ([collar] if collar else [])

    def telling_values(window: Window) -> Array:
        """A wide border, or the sea, says nothing either way."""
        block = read(window)
        telling = block[:, :, 3] != 0
        for colour, tolerance in borders:
            apart = np.abs(block[:, :, :3] - np.resize(np.array(colour, float), 3))
            telling &= (apart > tolerance).any(axis=2)
        values: Array = block[:, :, 3][telling]
        return values

    windows = sample_windows(*shape)
    saw_every_pixel = len(windows) == 1
    visible = np.concatenate([telling_values(window) for window in windows])
    for window in split_window(Window(0, 0, *shape), (_ROWS_A_READ, shape[1])):
        if visible.size >= _ENOUGH or saw_every_pixel:
            break
        visible = np.append(visible, telling_values(window))
    partial = visible[visible != 255]
    return bool(2 * partial.size > visible.size and partial.min() != partial.max())


def warn_of_alpha_as_data(raster: Raster) -> Raster:
    return raster.with_warning(
        "alpha",
        "The last band is labelled alpha, but is mostly neither clear nor opaque, so it is kept as "
        "data, such as infrared",
        Fix("say which it is, with ", SOURCE_ALPHA),
    )
