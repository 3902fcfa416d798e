"""Checks of plain arguments.

Each `check_` function returns the value in its plain Python type, or raises an `InputError` that
names the argument and the value. If a flag can set the argument, give its `Option` or a `Fix` as
the name, so that a command names the flag.
"""

import numbers
import os
import sys
from collections.abc import Collection
from enum import Enum
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ._errors import InputError
from ._fixes import Option, argument_name

_Choice = TypeVar("_Choice", bound=str)


def wrong_value(name: str | Option, value: object, advice: str) -> InputError:
    """Makes the error that names an argument and its value, and says what to give."""
    return InputError(argument_name(name) + f" is {value!r}; " + advice + ".")


def check_choice(name: str | Option, value: _Choice, allowed: Collection[str]) -> _Choice:
    if not isinstance(value, str) or value not in allowed:
        raise wrong_value(name, value, f"choose one of {', '.join(map(repr, allowed))}")
    return value


def parse_choice(name: str | Option, value: object, allowed: Collection[_Choice]) -> _Choice:
    """Returns the choice that text in any letter case means, or one of rasterio's enums."""
    text = value.name if isinstance(value, Enum) else value
    for choice in allowed:
        if isinstance(text, str) and text.lower().replace("_", "-") == choice.lower():
            return choice
    raise wrong_value(name, value, f"choose one of {', '.join(map(repr, allowed))}")


def check_bool(name: str | Option, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise wrong_value(name, value, "give True or False")
    return bool(value)


def check_int(name: str | Option, value: object, low: int = 1, high: int = 2**32 - 1) -> int:
    if isinstance(value, (int, numbers.Integral)) and not isinstance(value, bool):
        number = int(value)
        if low <= number <= high:
            return number
    raise wrong_value(name, value, f"give a whole number from {low} to {high}")


def check_finite(name: str | Option, value: Any) -> float:
    if isinstance(value, (float, int, numbers.Real)) and not isinstance(value, bool):
        number: Any = value.item() if isinstance(value, np.generic) else value
        # Compared before it is converted, since a huge integer would overflow.
        if -sys.float_info.max <= number <= sys.float_info.max:
            return float(number)
    raise wrong_value(name, value, "give a finite number")


def check_positive(name: str | Option, value: object) -> float:
    number = check_finite(name, value)
    if number <= 0:
        raise wrong_value(name, value, "give a number above zero")
    return number


def check_pair(name: str | Option, value: Any, *, or_one: bool = False) -> tuple[Any, Any]:
    """Returns two values. With `or_one`, a single value stands for both."""
    if or_one and (isinstance(value, str) or not np.iterable(value)):
        return value, value
    try:
        first, second = value
    except (TypeError, ValueError):
        raise wrong_value(name, value, "give two numbers") from None
    return first, second


def check_text(name: str | Option, value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise wrong_value(name, value, "give some text, or leave it out")
    return value


def check_texts(name: str | Option, values: Any) -> tuple[str, ...]:
    """Returns a tuple of texts. A lone string is one text, not its letters."""
    if isinstance(values, str) or not np.iterable(values):
        values = (values,)
    if isinstance(values, set | frozenset):
        values = sorted(values, key=str)  # the same bytes in every run
    return tuple(check_text(name, value) for value in values)


def check_path(value: Any, what: str) -> Path:
    try:
        path = os.fsdecode(value)
    except TypeError:
        raise InputError(f"{what} is a {type(value).__name__}; give a path.") from None
    if not path or "\0" in path:
        raise InputError(f"{what} is {path!r}; give a path.")
    return value if isinstance(value, Path) else Path(path)
