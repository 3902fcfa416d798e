"""From the caller's values to the samples that are stored: voids, quantising and opacity."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .nodata import equal_to, integer_range, number_text, undeclared_voids
from .source import Array, Window

HIGHEST_GROUND = 9000  # metres; a nodata smaller than this could also be meant as a height


class ValueRange(NamedTuple):
    """The least and greatest significant sample of each band; infinite where there is none."""

    low: tuple[float, ...]
    high: tuple[float, ...]
    count: int = 0  # type: ignore[assignment]
    """Of the first band's significant samples."""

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
    """Whether any window so far had a significant pixel."""

    significant: bool = False


@dataclass(frozen=True)
class SampleConversion:
    stored: np.dtype[Any]
    nodata: float | None = None
    former_nodata: float | None = None
    """A value that marks voids in the source, when it is not the nodata that is written."""
    has_mask: bool = False
    quantise: tuple[float, float] | None = None
    """Scale and offset."""
    premultiply: bool = False
    palette_size: int | None = None
    measure: bool = False
    voids_known: bool = False
    """Whether the source marks all its voids, so that a pixel equal to `nodata` is not one."""
    heights: tuple[float, float] | None = field(default=None, compare=False)
    """Their scale and offset, if the samples are heights."""
    seen: ValidPixelSeen | None = field(default=None, compare=False)


def to_samples(
    block: Array, valid: Array | None, window: Window, conversion: SampleConversion
) -> tuple[Array, Array | None, ValueRange | None]:
    """The stored samples, the mask and the range of one window. `block` is never modified."""
    if (seen := conversion.seen) and not (
        seen.significant or wholly_void(block, valid, conversion)
    ):
        seen.significant = True
    samples = np.ma.getdata(block)
    void = _own_voids(block, conversion)
    if conversion.quantise is not None:
        void = _either(void, _void_heights(samples, window, conversion))
    significant = None if valid is None else valid_pixels(valid)
    if conversion.has_mask:
        if significant is None:
            significant = np.ones(window.shape, bool)
        if void is not None:
            significant = significant & ~_in_every_band(void)
        if (
            conversion.nodata is not None
            or conversion.quantise
            or conversion.palette_size
            or conversion.measure
        ):
            void = _either(void, ~significant[:, :, np.newaxis])
    elif void is not None and conversion.nodata is None and void.any():
        raise InputError(
            f"The pixel at {_first(void, window)} is a void (masked or NaN), but the file has no "
            "way to say so; declare .nodata(value) or give .mask(valid)."
        )

    if conversion.quantise is not None:
        samples = _quantised(samples, void, window, conversion)
    elif conversion.premultiply:
        samples = _premultiplied(samples)
    if conversion.palette_size is not None:
        _check_palette(samples, void, window, conversion)
    if conversion.nodata is not None:
        samples = _filled(samples, void, window, conversion)
    if conversion.heights is not None:
        _check_heights(samples, significant, window, conversion)
    return samples, significant, _range(samples, void, conversion) if conversion.measure else None


def valid_pixels(valid: Array) -> Array:
    """A mask's window as booleans of shape (rows, cols)."""
    values = np.ma.filled(valid, 0)[:, :, 0]
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise InputError("The mask holds NaN, which is neither valid nor void; give booleans.")
    return values if values.dtype == bool else values != 0


def wholly_void(block: Array, valid: Array | None, conversion: SampleConversion) -> bool:
    void = _own_voids(block, conversion)
    samples = np.ma.getdata(block)
    if samples.dtype.kind == "f":
        void = _either(void, np.isnan(samples))
    if conversion.nodata is not None and not conversion.voids_known:
        void = _either(void, equal_to(samples, conversion.nodata))
    if valid is not None:
        void = _either(void, ~valid_pixels(valid)[:, :, np.newaxis])
    return void is not None and bool(void.all())


def _own_voids(block: Array, conversion: SampleConversion) -> Array | None:
    mask = np.ma.getmask(block)
    void = None if mask is np.ma.nomask else np.asarray(mask)
    if conversion.former_nodata is not None:
        void = _either(void, equal_to(np.ma.getdata(block), conversion.former_nodata))
    return void


def _in_every_band(void: Array) -> Array:
    every = void[:, :, 0]
    for band in range(1, void.shape[2]):  # far faster than all(axis=2)
        every = every & void[:, :, band]
    return every


def _either(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    either: Array = first | second
    return either


def _unless(found: Array, void: Array | None) -> Array:
    return found if void is None else found & ~void


def _first(found: Array, window: Window) -> str:
    row, col, _ = np.unravel_index(found.argmax(), found.shape)
    return f"row {window.top + row}, column {window.left + col}"


def _void_heights(heights: Array, window: Window, conversion: SampleConversion) -> Array | None:
    void = np.isnan(heights) if heights.dtype.kind == "f" else None
    if conversion.nodata is None or conversion.voids_known:
        return void
    marked = equal_to(heights, conversion.nodata)
    if abs(conversion.nodata) < HIGHEST_GROUND and conversion.quantise != (1, 0) and marked.any():
        raise InputError(
            f"The height at {_first(marked, window)} equals the nodata value "
            f"{number_text(conversion.nodata)}, and could be a void or a real height; mark voids with "
            "NaN, and choose .nodata(value) far from any height."
        )
    return _either(void, marked)


def _quantised(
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
            f"The height {heights[beyond][0]} at {_first(beyond, window)} does not fit "
            f"{conversion.stored}, which holds {low * scale + offset:g} to {high * scale + offset:g} m "
            "at this scale; choose a wider store_as or a larger z_scale, or declare it a void."
        )
    return steps.astype(conversion.stored)


def _premultiplied(samples: Array) -> Array:
    """Only the three colour bands: TIFF does not associate opacity with further bands."""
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
    beyond = _unless(samples >= conversion.palette_size, void)
    if conversion.nodata is not None:
        beyond &= samples != conversion.nodata
    if beyond.any():
        raise InputError(
            f"The pixel at {_first(beyond, window)} is {samples[beyond][0]}, but the palette has "
            f"only {conversion.palette_size} colours; give a colour for every index."
        )


def _check_heights(
    samples: Array, significant: Array | None, window: Window, conversion: SampleConversion
) -> None:
    found = undeclared_voids(samples, conversion.nodata, conversion.heights)
    if found is not None and significant is not None:
        found &= significant[:, :, np.newaxis]
    if found is not None and found.any():
        value = number_text(samples[found][0].item())
        raise InputError(
            f"The height at {_first(found, window)} is stored as {value}, which can only mean a "
            f"void; declare it with .nodata({value}), or mark voids with .mask(valid)."
        )


def _filled(
    samples: Array, void: Array | None, window: Window, conversion: SampleConversion
) -> Array:
    assert conversion.nodata is not None
    if (conversion.quantise is not None or conversion.voids_known) and not math.isnan(
        conversion.nodata
    ):
        clash = _unless(equal_to(samples, conversion.nodata), void)
        if clash.any():
            raise InputError(
                f"The pixel at {_first(clash, window)} is significant, but would be stored as the "
                f"nodata value {number_text(conversion.nodata)}; choose an unused .nodata(value)."
            )
    if samples.dtype.kind == "f" and not math.isnan(conversion.nodata):
        void = _either(void, np.isnan(samples))
    if void is None or not void.any():
        return samples
    return np.where(void, conversion.stored.type(conversion.nodata), samples)


def _range(samples: Array, void: Array | None, conversion: SampleConversion) -> ValueRange:
    if samples.dtype.kind == "f":
        void = _either(void, ~np.isfinite(samples))
    if conversion.nodata is not None:
        void = _either(void, equal_to(samples, conversion.nodata))
    bands = [samples[:, :, band] for band in range(samples.shape[2])]
    if void is not None and void.any():
        keep = np.broadcast_to(~void, samples.shape)
        bands = [values[keep[:, :, band]] for band, values in enumerate(bands)]
    return ValueRange(
        tuple(float(values.min()) if values.size else math.inf for values in bands),
        tuple(float(values.max()) if values.size else -math.inf for values in bands),
        bands[0].size,
    )


class SuspectValue(NamedTuple):
    """A value among the significant heights of a source, which usually stands for a void."""

    source: str
    value: float
    declared: tuple[float, ...]
    """The values that the source does call voids."""
    voided: bool = False
    """Whether it can be no height, and so was taken as a void."""


@dataclass(frozen=True, eq=False)
class UndeclaredVoidCheck:
    """`suspects` is shared with the code that reads the source, on any thread."""

    knows_its_voids: bool
    """If so, a significant pixel that equals the file's nodata is a clash, and not a void."""
    values_kept: bool
    """Whether the values reach the writer as the source holds them: not scaled or resampled."""
    lowest_is_void: bool = False
    """Whether the most negative integer stands for voids, unless the caller gives a nodata."""
    called_void: float | None = None
    """The caller's nodata, where it was applied before the file got another."""
    suspects: set[SuspectValue] = field(default_factory=set)
