"""Turns the caller's values into the samples that are stored, one window at a time.

`to_samples` finds the voids, rounds heights to their stored type, premultiplies opacity, fills
voids with the nodata value, and measures the range. It refuses values that cannot be stored.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._fixes import Fix, literal, worded
from .._options import NODATA, OR_MARK_VOIDS_WITH_A_MASK, STORE_AS
from .nodata import equal_to, find_undeclared_voids, integer_range, number_text
from .source import Array, Window

HIGHEST_GROUND = 9000  # metres; a nodata smaller than this could also be meant as a height
_ANY_NODATA = NODATA.spelt(".nodata(value)")("VALUE")


class ValueRange(NamedTuple):
    """The least and greatest valid sample of each band; infinite where there is none."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    count: int = 0  # type: ignore[assignment]
    """The number of valid samples in the first band."""

    def joined(self, other: "ValueRange | None") -> "ValueRange":
        if other is None:
            return self
        low, high = map(min, self.low, other.low), map(max, self.high, other.high)
        return ValueRange(tuple(low), tuple(high), self.count + other.count)

    @property
    def empty(self) -> bool:
        return min(self.low) > max(self.high)


@dataclass
class ValidPixelSeen:
    """Whether any window so far had a valid pixel."""

    significant: bool = False


@dataclass(frozen=True)
class SampleConversion:
    """What must be done to an image's values before they are stored."""

    stored: np.dtype[Any]
    nodata: float | None = None
    former_nodata: float | None = None
    """A value that marks voids in the source, when it is not the nodata that is written."""
    has_mask: bool = False
    quantise: tuple[float, float] | None = None
    """The scale and offset with which metres are rounded to the stored type, if they are."""
    premultiply: bool = False
    palette_size: int | None = None
    measure: bool = False
    voids_known: bool = False
    """Whether the source marks all its voids, so that a pixel equal to `nodata` is not one."""
    heights: tuple[float, float] | None = field(default=None, compare=False)
    """The Z scale and offset, if the samples are heights."""
    seen: ValidPixelSeen | None = field(default=None, compare=False)


class SuspectValue(NamedTuple):
    """A value among the valid heights of a source, which usually stands for a void."""

    source: str
    value: float
    declared: tuple[float, ...]
    """The values that the source does call voids."""
    voided: bool = False
    """Whether it can be no height, and so was taken as a void."""


@dataclass(frozen=True, eq=False)
class UndeclaredVoidCheck:
    """What is needed to report voids that a source holds but does not declare.

    The code that reads the source adds to `suspects`, from any thread.
    """

    knows_its_voids: bool
    """Whether the source marks all its voids, so that a valid pixel must not equal the nodata."""
    values_kept: bool
    """Whether the values reach the writer as the source holds them: not scaled or resampled."""
    lowest_is_void: bool = False
    """Whether the most negative integer stands for voids, unless the caller gives a nodata."""
    called_void: float | None = None
    """The caller's nodata, where it was applied before the file got another."""
    suspects: set[SuspectValue] = field(default_factory=set)


def to_samples(
    block: Array, valid: Array | None, window: Window, conversion: SampleConversion
) -> tuple[Array, Array | None, ValueRange | None]:
    """Returns the stored samples, the mask and the range of one window. `block` is not modified."""
    seen = conversion.seen
    if seen is not None and not seen.significant and not is_wholly_void(block, valid, conversion):
        seen.significant = True
    void, mask = _find_voids_and_mask(block, valid, window, conversion)
    samples = np.ma.getdata(block)
    if conversion.quantise is not None:
        samples = _quantise(samples, void, window, conversion)
    elif conversion.premultiply:
        samples = _premultiply(samples)
    if conversion.palette_size is not None:
        _check_palette(samples, void, window, conversion)
    if conversion.nodata is not None:
        samples = _fill_voids(samples, void, window, conversion)
    if conversion.heights is not None:
        _check_heights(samples, mask, window, conversion)
    measured = _measure_range(samples, void, conversion) if conversion.measure else None
    return samples, mask, measured


def _find_voids_and_mask(
    block: Array, valid: Array | None, window: Window, conversion: SampleConversion
) -> tuple[Array | None, Array | None]:
    """Returns which samples are void, and the mask to store. Either is None if there is none."""
    void = _source_voids(block, conversion)
    if conversion.quantise is not None:
        void = _union(void, _void_heights(np.ma.getdata(block), window, conversion))
    mask = None if valid is None else valid_pixels(valid)
    if not conversion.has_mask:
        if void is not None and conversion.nodata is None and void.any():
            raise InputError(
                Fix(
                    f"The pixel at {_locate_first(void, window)} is a void (masked or NaN), but "
                    "the file has no way to say so; declare ",
                    _ANY_NODATA,
                    worded(" or give .mask(valid)"),
                    ".",
                )
            )
        return void, mask
    if mask is None:
        mask = np.ones(window.shape, bool)
    if void is not None:
        mask = mask & ~_in_every_band(void)
    later_steps_need_voids = (
        conversion.nodata is not None
        or conversion.quantise
        or conversion.palette_size
        or conversion.measure
    )
    if later_steps_need_voids:
        void = _union(void, ~mask[:, :, np.newaxis])
    return void, mask


def valid_pixels(valid: Array) -> Array:
    """A mask's window as booleans of shape (rows, cols)."""
    values = np.ma.filled(valid, 0)[:, :, 0]
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise InputError("The mask holds NaN, which is neither valid nor void; give booleans.")
    return values if values.dtype == bool else values != 0


def is_wholly_void(block: Array, valid: Array | None, conversion: SampleConversion) -> bool:
    void = _source_voids(block, conversion)
    samples = np.ma.getdata(block)
    if samples.dtype.kind == "f":
        void = _union(void, np.isnan(samples))
    if conversion.nodata is not None and not conversion.voids_known:
        void = _union(void, equal_to(samples, conversion.nodata))
    if valid is not None:
        void = _union(void, ~valid_pixels(valid)[:, :, np.newaxis])
    return void is not None and bool(void.all())


def _source_voids(block: Array, conversion: SampleConversion) -> Array | None:
    """Where the block itself marks voids, by its mask or by the source's nodata."""
    mask = np.ma.getmask(block)
    void = None if mask is np.ma.nomask else np.asarray(mask)
    if conversion.former_nodata is not None:
        void = _union(void, equal_to(np.ma.getdata(block), conversion.former_nodata))
    return void


def _in_every_band(void: Array) -> Array:
    every = void[:, :, 0]
    for band in range(1, void.shape[2]):  # far faster than all(axis=2)
        every = every & void[:, :, band]
    return every


def _union(first: Array | None, second: Array | None) -> Array | None:
    """The union of two boolean arrays, where None stands for all false."""
    if first is None or second is None:
        return second if first is None else first
    either: Array = first | second
    return either


def _without_voids(flags: Array, void: Array | None) -> Array:
    return flags if void is None else flags & ~void


def _locate_first(flags: Array, window: Window) -> str:
    """Names the first true pixel, by its row and column in the whole image."""
    row, col, _ = np.unravel_index(flags.argmax(), flags.shape)
    return f"row {window.top + row}, column {window.left + col}"


def _void_heights(heights: Array, window: Window, conversion: SampleConversion) -> Array | None:
    """Where heights in metres are NaN, or stand for the nodata."""
    void = np.isnan(heights) if heights.dtype.kind == "f" else None
    if conversion.nodata is None or conversion.voids_known:
        return void
    marked = equal_to(heights, conversion.nodata)
    if abs(conversion.nodata) < HIGHEST_GROUND and conversion.quantise != (1, 0) and marked.any():
        raise InputError(
            Fix(
                f"The height at {_locate_first(marked, window)} equals the nodata value "
                f"{number_text(conversion.nodata)}, and could be a void or a real height; mark "
                "voids with NaN, and choose ",
                _ANY_NODATA,
                " far from any height.",
            )
        )
    return _union(void, marked)


def _quantise(
    heights: Array, void: Array | None, window: Window, conversion: SampleConversion
) -> Array:
    assert conversion.quantise is not None
    scale, offset = conversion.quantise
    with np.errstate(all="ignore"):
        steps = heights.astype(np.float64)
        steps -= offset
        steps /= scale
    if void is not None:
        np.copyto(steps, 0, where=void)
    low: float
    high: float
    if conversion.stored.kind == "f":
        low, high = float(np.finfo(conversion.stored).min), float(np.finfo(conversion.stored).max)
    else:
        low, high = integer_range(conversion.stored)
        np.rint(steps, out=steps)
    if steps.min() < low or steps.max() > high:
        beyond = (steps < low) | (steps > high)
        raise InputError(
            Fix(
                f"The height {heights[beyond][0]} at {_locate_first(beyond, window)} does not fit "
                f"{conversion.stored}, which holds {low * scale + offset:g} to "
                f"{high * scale + offset:g} m at this scale; choose a wider ",
                STORE_AS.spelt("store_as"),
                worded(" or a larger z_scale"),
                ", or declare it a void.",
            )
        )
    return steps.astype(conversion.stored)


def _premultiply(samples: Array) -> Array:
    """Multiplies the three colours by opacity. TIFF does not associate it with further bands."""
    full = integer_range(samples.dtype)[1]
    opacity = samples[:, :, -1].astype(np.uint32)
    out = samples.copy()
    for band in range(3):
        out[:, :, band] = (samples[:, :, band] * opacity + full // 2) // full
    return out


def _check_palette(
    samples: Array, void: Array | None, window: Window, conversion: SampleConversion
) -> None:
    assert conversion.palette_size is not None
    if samples.max() < conversion.palette_size:
        return
    beyond = _without_voids(samples >= conversion.palette_size, void)
    if conversion.nodata is not None:
        beyond &= samples != conversion.nodata
    if beyond.any():
        raise InputError(
            f"The pixel at {_locate_first(beyond, window)} is {samples[beyond][0]}, but the "
            f"palette has only {conversion.palette_size} colours; give a colour for every index."
        )


def _check_heights(
    samples: Array, mask: Array | None, window: Window, conversion: SampleConversion
) -> None:
    """Refuses a valid height whose value can only mean a void."""
    undeclared = find_undeclared_voids(samples, conversion.nodata, conversion.heights)
    if undeclared is not None and mask is not None:
        undeclared &= mask[:, :, np.newaxis]
    if undeclared is not None and undeclared.any():
        value = number_text(samples[undeclared][0].item())
        raise InputError(
            Fix(
                f"The height at {_locate_first(undeclared, window)} is stored as {value}, which "
                "can only mean a void; declare it with ",
                NODATA(literal(value)),
                OR_MARK_VOIDS_WITH_A_MASK,
                ".",
            )
        )


def _fill_voids(
    samples: Array, void: Array | None, window: Window, conversion: SampleConversion
) -> Array:
    """Stores voids as the nodata value, and refuses a valid pixel that would look like one."""
    assert conversion.nodata is not None
    all_voids_known = conversion.quantise is not None or conversion.voids_known
    if all_voids_known and not math.isnan(conversion.nodata):
        clash = _without_voids(equal_to(samples, conversion.nodata), void)
        if clash.any():
            raise InputError(
                Fix(
                    f"The pixel at {_locate_first(clash, window)} is significant, but would be "
                    f"stored as the nodata value {number_text(conversion.nodata)}; "
                    "choose an unused ",
                    _ANY_NODATA,
                    ".",
                )
            )
    if samples.dtype.kind == "f" and not math.isnan(conversion.nodata):
        void = _union(void, np.isnan(samples))
    if void is None or not void.any():
        return samples
    return np.where(void, conversion.stored.type(conversion.nodata), samples)


def _measure_range(samples: Array, void: Array | None, conversion: SampleConversion) -> ValueRange:
    if samples.dtype.kind == "f":
        void = _union(void, ~np.isfinite(samples))
    if conversion.nodata is not None:
        void = _union(void, equal_to(samples, conversion.nodata))
    bands = [samples[:, :, band] for band in range(samples.shape[2])]
    if void is not None and void.any():
        keep = np.broadcast_to(~void, samples.shape)
        bands = [values[keep[:, :, band]] for band, values in enumerate(bands)]
    return ValueRange(
        tuple(float(values.min()) if values.size else math.inf for values in bands),
        tuple(float(values.max()) if values.size else -math.inf for values in bands),
        bands[0].size,
    )
