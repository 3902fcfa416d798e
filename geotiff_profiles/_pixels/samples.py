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
from .._options import NODATA, OR_MARK_VOIDS_WITH_A_MASK, SOURCE_NODATA, STORE_AS
from .nodata import equal_to, in_every_band, integer_range, number_text
from .source import Array, Window
from .void_heights import HIGHEST_GROUND, HeightCheck, HeightSurvey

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


class VoidStorage(NamedTuple):
    """How a file stores its voids."""

    nodata: float | None = None
    has_mask: bool = False


@dataclass
class PixelTally:
    """What the windows of one image have shown so far. Any thread may add to it."""

    has_valid_pixel: bool = False
    clipped: list[int] = field(default_factory=list)
    """How many values each window had to clip."""
    heights: HeightSurvey = field(default_factory=HeightSurvey)


@dataclass(frozen=True)
class SampleConversion:
    """What must be done to an image's values before they are stored."""

    stored: np.dtype[Any]
    nodata: float | None = None
    has_mask: bool = False
    quantise: tuple[float, float] | None = None
    """The scale and offset with which values are rounded to the stored type, if they are."""
    clips: bool = False
    """Whether a value that does not fit the stored type then becomes the nearest that does."""
    premultiply: bool = False
    palette_size: int | None = None
    measure: bool = False
    voids_known: bool = False
    """Whether the source marks all its voids, so that a pixel equal to `nodata` is not one."""
    colour: bool = field(default=False, compare=False)
    """Whether it is 8-bit RGB, in which a pixel is void only if all three bands are."""
    given_heights: HeightCheck | None = field(default=None, compare=False)
    """For metres that are yet to be rounded."""
    stored_heights: HeightCheck | None = field(default=None, compare=False)
    tally: PixelTally = field(default_factory=PixelTally, compare=False)


@dataclass(frozen=True, eq=False)
class UndeclaredVoidCheck:
    """What is needed to report voids that a source holds but does not declare.

    The code that reads the source adds to `survey`, from any thread.
    """

    knows_its_voids: bool
    """Whether the source marks all its voids, so that a valid pixel must not equal the nodata."""
    values_kept: bool
    """Whether the values reach the writer as the source holds them: not scaled or resampled."""
    lowest_is_void: bool = False
    """Whether the most negative integer stands for voids, unless the caller gives a nodata."""
    called_void: float | None = None
    """The caller's nodata, where it was applied before the file got another."""
    survey: HeightSurvey = field(default_factory=HeightSurvey)


def to_samples(
    block: Array, valid: Array | None, window: Window, conversion: SampleConversion
) -> tuple[Array, Array | None, ValueRange | None]:
    """Returns the stored samples, the mask and the range of one window. `block` is not modified."""
    tally = conversion.tally
    if not tally.has_valid_pixel and not is_wholly_void(block, valid, conversion):
        tally.has_valid_pixel = True
    void, mask = _find_voids_and_mask(block, valid, window, conversion)
    samples = np.ma.getdata(block)
    if conversion.given_heights is not None:
        _check_heights(samples, void, window, conversion.given_heights)
    if conversion.quantise is not None:
        samples = _quantise(samples, void, window, conversion)
    elif conversion.premultiply:
        samples = _premultiply(samples)
    if conversion.palette_size is not None:
        _check_palette(samples, void, window, conversion)
    if conversion.nodata is not None:
        samples = _fill_voids(samples, void, window, conversion)
    if conversion.stored_heights is not None:
        samples = np.ascontiguousarray(samples)  # a tile needs it anyway, and is searched faster
        covered = None if mask is None else ~mask[:, :, np.newaxis]
        _check_heights(samples, covered, window, conversion.stored_heights)
    measured = _measure_range(samples, void, conversion) if conversion.measure else None
    return samples, mask, measured


def _find_voids_and_mask(
    block: Array, valid: Array | None, window: Window, conversion: SampleConversion
) -> tuple[Array | None, Array | None]:
    """Returns which samples are void, and the mask to store. Either is None if there is none."""
    void = _masked_samples(block)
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
        mask = mask & ~in_every_band(void)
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
    void = _masked_samples(block)
    samples = np.ma.getdata(block)
    if samples.dtype.kind == "f":
        void = _union(void, np.isnan(samples))
    if conversion.nodata is not None and not conversion.voids_known:
        void = _union(void, equal_to(samples, conversion.nodata))
    if valid is not None:
        void = _union(void, ~valid_pixels(valid)[:, :, np.newaxis])
    return void is not None and bool(void.all())


def _masked_samples(block: Array) -> Array | None:
    mask = np.ma.getmask(block)
    return None if mask is np.ma.nomask else np.asarray(mask)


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
        if conversion.clips:
            conversion.tally.clipped.append(int(np.count_nonzero(beyond)))
            return steps.clip(low, high).astype(conversion.stored)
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


def _check_heights(samples: Array, void: Array | None, window: Window, check: HeightCheck) -> None:
    """Refuses a valid height whose value can only mean a void."""
    if (impossible := check.find_impossible(samples, void)) is not None:
        raise impossible_height_error(samples, impossible, window, check.nodata)


def impossible_height_error(
    samples: Array, impossible: Array, window: Window, nodata: float | None
) -> InputError:
    value = number_text(samples[impossible][0].item())
    fix = Fix("declare it with ", NODATA(literal(value)), OR_MARK_VOIDS_WITH_A_MASK)
    if nodata is not None and not math.isnan(nodata):
        both = worded(f"[{number_text(nodata)}, {value}]", f"{number_text(nodata)},{value}")
        fix += Fix("; if a source file has voids of both values, give ", SOURCE_NODATA(both))
    place = _locate_first(impossible, window)
    return InputError(
        Fix(f"The height at {place} is {value}, which can only mean a void; ", fix, ".")
    )


def _fill_voids(
    samples: Array, void: Array | None, window: Window, conversion: SampleConversion
) -> Array:
    """Stores voids as the nodata value, and refuses a valid pixel that would look like one."""
    assert conversion.nodata is not None
    all_voids_known = conversion.quantise is not None or conversion.voids_known
    if all_voids_known and not math.isnan(conversion.nodata):
        clash = _without_voids(equal_to(samples, conversion.nodata), void)
        if conversion.colour and clash.any():
            clash = in_every_band(clash[:, :, :3])[:, :, np.newaxis]
        if clash.any():
            raise InputError(
                Fix(
                    f"The pixel at {_locate_first(clash, window)} is valid, but would be "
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
