"""Adds options to a parser as flags, and checks which of them were given together."""

from argparse import Action, ArgumentError, ArgumentParser, Namespace
from collections.abc import Iterable
from typing import Any

from .._errors import InputError
from .._fixes import Fix, Option
from .._options import OPTIONS, OPTIONS_FILE


def add_options(parser: ArgumentParser, command: str, options: Iterable[Option] = OPTIONS) -> None:
    """Adds the flags that `command` has, each under its heading."""
    groups = {}
    known_options = [option for option in options if command in option.commands]
    parser.set_defaults(known_options=known_options)
    for option in known_options:
        if option.group and option.group not in groups:
            groups[option.group] = parser.add_argument_group(option.group)
        section = groups[option.group] if option.group else parser
        settings: dict[str, Any] = {"action": _OnlyOnce} if option is OPTIONS_FILE else {}
        section.add_argument(option.flag, help=option.help, **settings, **option.parser)


class _OnlyOnce(Action):
    """A second options file would silently take the place of the first, and of its marking."""

    def __call__(
        self, parser: ArgumentParser, arguments: Namespace, value: Any, flag: str | None = None
    ) -> None:
        if (earlier := getattr(arguments, self.dest)) not in (None, value):
            raise ArgumentError(self, f"it is given {earlier} and {value}; join them in one file")
        setattr(arguments, self.dest, value)


def is_given(arguments: Namespace, option: Option) -> bool:
    """Whether the user gave the option's flag."""
    value = getattr(arguments, option.dest, None)
    return value is not None and value is not False


def named_inputs(arguments: Namespace) -> list[str]:
    """The files that flags name as inputs, such as an ISO record."""
    given = [option for option in arguments.known_options if is_given(arguments, option)]
    return [getattr(arguments, option.dest) for option in given if option.names_an_input]


def require_with(arguments: Namespace, option: Option, needed: Option) -> None:
    """Refuses `option` if it is given without `needed`."""
    if is_given(arguments, option) and not is_given(arguments, needed):
        raise InputError(Fix(option, " needs ", needed, "; add that, or leave it out."))


def refuse_both(arguments: Namespace, first: Option, second: Option) -> None:
    """Refuses two options that exclude each other, if both are given."""
    if is_given(arguments, first) and is_given(arguments, second):
        raise InputError(Fix(first, " and ", second, " exclude each other; give one."))
