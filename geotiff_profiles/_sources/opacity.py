"""Decides whether a last band that is labelled alpha is opacity.

GDAL gives that label to any fourth byte band, so infrared often has it. Taken as opacity, it would
darken the colours for good.
"""

from collections.abc import Callable

import numpy as np

from .._fixes import Fix
from .._options import SOURCE_ALPHA
from .._pixels.scanning import sample_windows
from .._pixels.segments import split_window
from .._pixels.source import Array, Window
from .raster import Raster

_ENOUGH = 2**12  # values; with fewer in the sample, rows are read from the top
_ROWS_A_READ = 256


def alpha_looks_like_data(shape: tuple[int, int], read: Callable[[Window], Array]) -> bool:
    """Whether a byte band varies, and is mostly neither clear nor opaque, judging by a sample."""
    sample = np.concatenate([np.ravel(read(window)) for window in sample_windows(*shape)])
    visible = sample[sample != 0]  # a wide border, or the sea, says nothing either way
    for window in split_window(Window(0, 0, *shape), (_ROWS_A_READ, shape[1])):
        if visible.size >= _ENOUGH or len(sample) == shape[0] * shape[1]:
            break
        block = read(window)
        visible = np.append(visible, block[block != 0])
    partial = visible[visible != 255]
    return bool(2 * partial.size > visible.size and partial.min() != partial.max())


def warn_of_alpha_as_data(raster: Raster) -> Raster:
    return raster.with_warning(
        "alpha",
        "The last band is labelled alpha, but is mostly neither clear nor opaque, so it is kept as "
        "data, such as infrared",
        Fix("say which it is, with ", SOURCE_ALPHA),
    )
