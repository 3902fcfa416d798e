"""Gives imagery another sample type: by rounding, by mapping a range, or by stretching few bits."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arguments import check_finite, check_pair
from .._errors import InputError
from .._fixes import NOTHING_LOST, Fix, literal, worded
from .._options import SOURCE_NODATA, STORE_AS, VALUE_RANGE
from .._pixels.nodata import integer_range, number_text
from .._pixels.scanning import sample_values
from .._pixels.source import Array
from .._pixels.views import map_values, map_windows, with_voids
from .._sources.raster import Raster
from .._writing.spec import ValueScale
from .voids import adapt_nodata

_STORE_AS = STORE_AS.spelt("store_as")
_VALUE_RANGE = VALUE_RANGE.spelt("value_range")
_FEW_STEPS = 10  # whole numbers; fractions that span fewer are mostly lost by rounding


def parse_value_range(value_range: Any, stored: np.dtype[Any] | None) -> ValueScale:
    ends = check_pair(_VALUE_RANGE, value_range)
    low, high = (check_finite(_VALUE_RANGE, end) for end in ends)
    if not low < high:
        raise InputError(Fix(_VALUE_RANGE, f" is {low:g} to {high:g}; give the lower end first."))
    if stored is None or stored.kind == "f":
        raise InputError(
            Fix(_VALUE_RANGE, " needs an integer type; give one, as in ", STORE_AS("uint16"), ".")
        )
    least, most = integer_range(stored)
    scale = (high - low) / (most - least)
    return ValueScale(stored, scale, low - least * scale)


def prepare_for_mapping(raster: Raster) -> Raster:
    """For a value range. Every stored value is then in use, so voids need a mask.

    The writer does the mapping, so that values are resampled first and clipped only once.
    """
    if raster.heights is not None:
        raise InputError(
            Fix(
                f"{raster.name} holds heights, which are never clipped; leave out ",
                _VALUE_RANGE,
                ".",
            )
        )
    _refuse_palette_or_opacity(raster)
    pixels = raster.pixels
    if pixels.masked and pixels.bands > 1:
        pixels = map_windows(_void_in_all_bands, pixels)
    return replace(raster, pixels=pixels, nodata=None, void_values=())


def _void_in_all_bands(block: Array) -> Array:
    return with_voids(block, np.ma.getmaskarray(block).any(axis=2, keepdims=True))


def with_mapped_scaling(raster: Raster, mapping: ValueScale) -> Raster:
    """Gives the raster the scale and offset that lead back from the stored values."""
    pairs = list(zip(raster.scales, raster.offsets, strict=True))
    return replace(
        raster,
        scales=tuple(scale * mapping.scale for scale, _ in pairs),
        offsets=tuple(scale * mapping.offset + offset for scale, offset in pairs),
        void_values=(),
    )


def stretch_few_bits(raster: Raster) -> Raster:
    """Stretches grey or colour of under 8 bits to bytes, in which it would look nearly black."""
    pixels, bits = raster.pixels, raster.bits
    if bits is None or bits % 8 == 0 or raster.colours is not None or pixels.dtype.kind != "u":
        return raster
    is_scaled = (set(raster.scales), set(raster.offsets)) != ({1}, {0})
    full, most = integer_range(pixels.dtype)[1], 2**bits - 1
    if is_scaled or (bits > 8 and not raster.white_is_zero):  # these are measurements
        note = f"The {bits}-bit values are kept as they are, in {pixels.dtype}"
        return replace(raster, notes=(*raster.notes, note))
    table = np.rint(np.arange(full + 1).clip(max=most) * (full / most)).astype(pixels.dtype)
    nodata = raster.nodata
    return raster.with_warning(
        "bits",
        f"The {bits}-bit values were multiplied by {full}/{most}, to look the same in "
        f"{pixels.dtype}",
        NOTHING_LOST,
        pixels=map_values(table.take, pixels),
        nodata=int(table[int(nodata)]) if nodata is not None and nodata <= most else None,
        bits=None,
    )


def cast_raster(raster: Raster, stored: np.dtype[Any]) -> Raster:
    """Rounds imagery to the sample type that the caller asked for."""
    pixels = raster.pixels
    if pixels.dtype == stored:
        return raster
    _refuse_palette_or_opacity(raster)
    if pixels.dtype.kind == "f" and stored.kind != "f":
        raster = _warn_if_rounding_destroys(raster, stored)
    raster = adapt_nodata(raster, stored)
    return replace(
        raster,
        pixels=map_windows(partial(_round_block, raster.name, stored, raster.nodata), pixels),
        notes=(*raster.notes, f"The {pixels.dtype} values are stored as {stored}"),
    )


def _refuse_palette_or_opacity(raster: Raster) -> None:
    if raster.colours is not None or raster.alpha is not None:
        raise InputError(
            f"{raster.name} has a palette or opacity, which mean something only in "
            f"{raster.pixels.dtype}; " + Fix("leave out ", _STORE_AS, ".")
        )


def _warn_if_rounding_destroys(raster: Raster, stored: np.dtype[Any]) -> Raster:
    values = sample_values(raster.pixels)
    values = values[values != 0]  # often an undeclared border
    if not values.size:
        return raster
    low, high = np.percentile(values, (10, 90))  # SAR has a few very bright targets
    is_narrow = 0 < high - low < _FEW_STEPS or max(abs(low), abs(high)) < 1
    if not is_narrow or np.mean(values != np.rint(values)) < 0.5:
        return raster
    most = values.max() if values.max() < 4 * abs(high) else np.percentile(values, 99)
    ends = f"{min(0, values.min()):.3g}", f"{most:.3g}"
    return raster.with_warning(
        "rounding",
        f"Most values lie between {low:.3g} and {high:.3g}, so rounding to {stored} destroys them",
        Fix(
            "map their range onto the type's, as in ",
            VALUE_RANGE(worded(f"({', '.join(ends)})", ",".join(ends))),
        ),
    )


def _round_block(name: str, stored: np.dtype[Any], nodata: float | None, block: Array) -> Array:
    """Rounds a block to `stored`, with `nodata` under its voids. A value must fit the type."""
    values, void = np.ma.getdata(block), np.ma.getmask(block)
    if void is not np.ma.nomask:
        values = np.where(void, 0, values)
    if stored.kind == "f":
        largest = float(np.finfo(stored).max)
        out_of_range = np.isfinite(values) & (np.abs(values.astype("f8", copy=False)) > largest)
    else:
        values = np.rint(values.astype("f8")) if values.dtype.kind == "f" else values
        low, high = integer_range(stored)
        out_of_range = (values < np.int64(low)) | (values > np.int64(high))
    if out_of_range.any():
        value = number_text(values[out_of_range][0].item())
        raise InputError(
            Fix(
                f"{name} holds {value}, which does not fit {stored}; choose a wider ",
                _STORE_AS,
                Fix(", map the values with ", _VALUE_RANGE) if stored.kind != "f" else "",
                " or, if that is a void, say so with ",
                SOURCE_NODATA(literal(value)),
                ".",
            )
        )
    rounded = values.astype(stored)
    if void is not np.ma.nomask and nodata is not None:
        rounded[void] = nodata
    return np.ma.MaskedArray(rounded, void) if isinstance(block, np.ma.MaskedArray) else rounded
