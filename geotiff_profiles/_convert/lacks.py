"""Finds everything that a source lacks, so that one error can ask for it all.

An error about a missing fact names the option that states it. The work is tried again with a
stand-in for that fact, to see what it would ask for next. The results of such trials are thrown
away, so no stand-in can reach a product.
"""

from collections.abc import Callable, Mapping, Sequence

from .._errors import InputError
from .._fixes import Fix, Option, mentions, message_of
from .._options import SOURCE_CRS, SOURCE_NODATA, SOURCE_UNIT, VERTICAL_CRS

StandIns = Mapping[Option, str]

_STAND_INS = {VERTICAL_CRS: "EGM2008", SOURCE_UNIT: "m", SOURCE_NODATA: "none"}
_STAND_IN_CRSS = ("EPSG:32631", "EPSG:4326")  # coordinates may say that they are in degrees


def find_lacks(first: InputError, attempt: Callable[[StandIns], object]) -> list[InputError]:
    """Returns `first`, and each error for another missing fact that `attempt` then raises."""
    errors = [first]
    for crs in _STAND_IN_CRSS:
        errors, got_through = _follow_errors(first, attempt, {**_STAND_INS, SOURCE_CRS: crs})
        if got_through or len(errors) > 1 or not mentions(message_of(first), SOURCE_CRS):
            break
    return errors


def _follow_errors(
    error: InputError, attempt: Callable[[StandIns], object], available: StandIns
) -> tuple[list[InputError], bool]:
    """The errors that stand-ins settle, one after another, and whether the last attempt passed."""
    errors: list[InputError] = []
    used: dict[Option, str] = {}
    while asked := [o for o in available if o not in used and mentions(message_of(error), o)]:
        errors.append(error)
        used |= {option: available[option] for option in asked}
        try:
            attempt(used)
        except InputError as next_error:
            error = next_error
        else:
            return errors, True
    return errors or [error], False  # any later error may be the stand-ins' own fault


def with_further_lacks(first: InputError, messages: Sequence[str]) -> InputError:
    """An error of the same type that also has these messages, each on a line of its own."""
    if not messages:
        return first
    return type(first)(Fix(message_of(first), *(Fix("\nAlso: ", text) for text in messages)))
