"""Chooses how a file stores its voids, and reports what reading its pixels showed about them.

A void is the mask of a window: each source applies its own nodata and mask where its pixels enter.
The caller's `.mask` and `.nodata` add to those. The file then stores them as a nodata value, a
transparency mask, or both, and `choose_void_storage` alone decides which.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from .._conformance.report import Finding, input_warning
from .._errors import InputError
from .._fixes import Fix, literal, worded
from .._options import NODATA, SOURCE_NODATA, SOURCE_UNIT, VALUE_RANGE
from .._pixels.nodata import integer_range, number_text
from .._pixels.samples import SampleConversion, UndeclaredVoidCheck, VoidStorage
from .._pixels.void_heights import HeightSurvey, SuspectValue
from .spec import Spec

NO_VALID_PIXEL = input_warning(
    "convert.empty",
    "The result has no valid pixel",
    "check the source's nodata, mask and CRS, and any bounds that you gave",
)
_CLIPPED = "convert.clipped"
_MOST_SUSPECTS_NAMED = 5


def choose_void_storage(spec: Spec) -> VoidStorage:
    """The caller's choice. Failing that, floats use NaN, and a source's voids get a mask."""
    nodata, has_mask = spec.voids.nodata, spec.voids.mask is not None
    if nodata is not None:
        return VoidStorage(nodata, has_mask)
    check = spec.samples.void_check
    if spec.stored.kind == "i" and check is not None and check.lowest_is_void:
        return VoidStorage(integer_range(spec.stored)[0], has_mask)
    return VoidStorage(
        math.nan if spec.stored.kind == "f" else None, has_mask or spec.pixels.masked
    )


def findings_from_pixels(spec: Spec, conversion: SampleConversion) -> Iterator[Finding]:
    """Yields the warnings that only reading the pixels could show.

    It may raise, so call it once every window is written, but before the file replaces an old one.
    """
    tally, check = conversion.tally, spec.samples.void_check
    if clipped := sum(tally.clipped):
        yield _clipped_warning(clipped)
    if check is None:
        yield from _warnings_of_given_heights(tally.heights)
        return
    if not tally.has_valid_pixel:
        yield NO_VALID_PIXEL
    yield from _warnings_of_converted_heights(check, spec.voids.nodata)


def _clipped_warning(count: int) -> Finding:
    warning = input_warning(
        _CLIPPED,
        f"{count:,} values lay outside the value range, and were clipped to its ends",
        Fix("if they matter, widen ", VALUE_RANGE.spelt("value_range")),
    )
    return replace(warning, _count=count)


def join_findings(by_file: Counter[Finding], files: int) -> Iterator[Finding]:
    """What the pixels of a series showed, given how many of its `files` had each finding."""
    clipped = 0
    for finding, times in by_file.items():
        if finding.rule == _CLIPPED:
            clipped += times * finding._count
        elif finding != NO_VALID_PIXEL:
            yield finding
    if by_file[NO_VALID_PIXEL] == files:  # one empty file is no fault, but nothing else is
        yield NO_VALID_PIXEL
    if clipped:
        yield _clipped_warning(clipped)


def _warnings_of_given_heights(survey: HeightSurvey) -> Iterator[Finding]:
    for suspect in survey.suspects:
        value = number_text(suspect.value)
        yield input_warning(
            "input.suspect-void",
            f"The heights hold {value}, a usual value for voids, and no other value is near it",
            Fix("if it marks voids, declare it with ", NODATA(literal(value))),
        )
    for metres in survey.too_far.values():
        yield input_warning(
            "input.height-range",
            f"The heights reach {metres:,.0f} m, which no ground does",
            Fix(
                "if they are in another unit, give it with ",
                SOURCE_UNIT.spelt("z_scale"),
                "; if that value marks voids, declare it with ",
                NODATA.spelt(".nodata(value)"),
            ),
        )


def _warnings_of_converted_heights(
    check: UndeclaredVoidCheck, nodata: float | None
) -> Iterator[Finding]:
    survey = check.survey
    callers_nodata = nodata if check.called_void is None else check.called_void
    called_void = None if check.knows_its_voids else callers_nodata
    for suspect in sorted(survey.seen.copy()):
        if suspect.value == called_void and not (suspect.voided or check.values_kept):
            raise InputError(
                Fix(
                    f"{suspect.source} does not declare {number_text(suspect.value)} void, so it "
                    "was resampled or scaled as a height before the nodata could apply; ",
                    _declare_nodata_fix(suspect),
                    ".",
                )
            )
    undeclared = [suspect for suspect in survey.suspects if suspect.value != called_void]
    for suspect in undeclared[:_MOST_SUSPECTS_NAMED]:
        fate = "can be no height, and became a void" if suspect.voided else "became a height"
        yield input_warning(
            "convert.undeclared-void",
            f"{suspect.source} holds {number_text(suspect.value)} and does not declare it void; "
            f"it {fate}",
            "if it marks voids, " + _declare_nodata_fix(suspect),
        )
    far = [item for item in sorted(survey.too_far.copy().items()) if item[1] != called_void]
    for source, metres in far[:_MOST_SUSPECTS_NAMED]:
        yield input_warning(
            "input.height-range",
            f"The heights of {source} reach {metres:,.0f} m, which no ground does",
            Fix(
                "if they are in another unit, give it with ",
                SOURCE_UNIT,
                "; if that value marks voids, say so with ",
                SOURCE_NODATA,
            ),
        )


def _declare_nodata_fix(suspect: SuspectValue) -> Fix:
    declared = (value for value in suspect.declared if not math.isnan(value))  # NaN is void anyway
    values = [number_text(value) for value in (*declared, suspect.value)]
    in_python = values[0] if len(values) == 1 else f"[{', '.join(values)}]"
    if suspect.of_terrain:
        in_code = worded(f", or give the DEM as gp.source(..., nodata={in_python})")
        return Fix("set it as that file's nodata", in_code)
    return Fix("say so with ", SOURCE_NODATA(worded(in_python, ",".join(values))))
