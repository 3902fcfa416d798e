"""Advice as a value, so that it can be worded for Python or for the command at hand.

A message that tells the user what to pass is built from plain text and options:

    Fix("give it, as in ", VERTICAL_CRS("EGM96"))

As a string, that is "give it, as in vertical_crs='EGM96'". Rendered for `convert`, it ends with
"--vertical-crs EGM96". A command that lacks the flag gets plain words. Plain text is never changed,
so file names and tag values always print as they are.

Never write an argument or a flag into plain text that a command can print, and never search a
message's text to learn what it means: use `mentions`.
"""

import re
import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

COMMANDS = ("convert", "repair", "validate", "inspect", "profiles")


@dataclass(frozen=True)
class Option:
    """Something that a user can choose, by an argument in Python and by a flag in commands.

    Call it with a value to mention both in a fix. By itself in a `Fix`, it is only named.
    """

    flag: str
    python: str = ""
    """How Python spells it, with {} for the value. Empty if only commands have it."""
    help: str = ""
    commands: tuple[str, ...] = ("convert",)
    """Those that have the flag."""
    group: str = ""
    """Its heading in a command's help."""
    placeholder: str = ""
    """What stands for {} in Python when no value is given."""
    words: str = ""
    """For a command that lacks the flag, with {} for the value."""
    bare_words: str = "the convert command"
    """The same without a value, or where there are no `words`."""
    always_quoted: bool = False
    """Whether a value on a command line is quoted even where a shell would not need that."""
    names_an_input: bool = False
    """Whether its value is a file that the command reads, and so must never overwrite."""
    parser: Mapping[str, Any] = field(default_factory=dict, compare=False)
    """Further arguments for argparse's `add_argument`."""

    @property
    def dest(self) -> str:
        """Its name among the parsed arguments."""
        return self.flag.removeprefix("--").replace("-", "_")

    def __call__(self, value: object) -> "Fix":
        return Fix(Mention(self, (value,)))

    def spelt(self, python: str) -> "Option":
        """The same flag, where a sentence needs another spelling of it in Python."""
        return replace(self, python=python)


@dataclass(frozen=True)
class Mention:
    """An option within a fix. `values` holds its value, or is empty."""

    option: Option
    values: tuple[object, ...] = ()

    def in_python(self) -> str:
        if not self.values:
            return self.option.python.replace("{}", self.option.placeholder)
        (value,) = self.values
        text = value if isinstance(value, Fix) else repr(value)
        return self.option.python.replace("{}", text)

    def in_command(self, command: str) -> str:
        option = self.option
        arguments = [word for value in self.values for word in self._arguments(value, command)]
        if command in option.commands:
            return " ".join(f"{option.flag} {word}" for word in arguments) or option.flag
        if arguments and option.words:
            return option.words.replace("{}", " and ".join(arguments))
        return option.bare_words

    def _arguments(self, value: object, command: str) -> list[str]:
        """As a shell takes them. A list is one argument, unless its flag may be repeated."""
        items = value if isinstance(value, list | tuple) else [value]
        texts = ["none" if item is None else render(item, command) for item in items]
        if self.option.parser.get("action") != "append":
            texts = [",".join(texts)]
        return [self._quoted(text.replace("\n", "\\n")) for text in texts]

    def _quoted(self, text: str) -> str:
        quoted = shlex.quote(text)
        return f"'{text}'" if quoted == text and self.option.always_quoted else quoted


@dataclass(frozen=True)
class Alternatives:
    """A phrase that differs between Python and the commands. `worded` makes one."""

    python: str
    any_command: str
    by_command: tuple[tuple[str, str], ...] = ()

    def in_python(self) -> str:
        return self.python

    def in_command(self, command: str) -> str:
        return render(dict(self.by_command).get(command, self.any_command), command)


_Part = str | Mention | Alternatives


class Fix(str):
    """Text that names options. As a string, it is worded for Python.

    It serves as a finding's fix, a report's note or an error's message. `+` keeps its parts, but
    an f-string does not.
    """

    parts: tuple[_Part, ...]

    def __new__(cls, *pieces: "_Part | Option") -> "Fix":
        parts: list[_Part] = []
        for piece in pieces:
            if isinstance(piece, Fix):
                parts += piece.parts
            else:
                parts.append(Mention(piece) if isinstance(piece, Option) else piece)
        texts = (part if isinstance(part, str) else part.in_python() for part in parts)
        fix = super().__new__(cls, "".join(texts))
        fix.parts = tuple(parts)
        return fix

    def __reduce__(self) -> tuple[Callable[..., "Fix"], tuple[_Part, ...]]:
        return type(self), self.parts

    def __add__(self, other: str) -> "Fix":
        return Fix(self, other)

    def __radd__(self, other: str) -> "Fix":
        return Fix(other, self)


class NoFixNeeded(Fix):
    """The fix of a warning that only tells of a change in which nothing was lost."""


NOTHING_LOST = NoFixNeeded("none is needed, since nothing is lost")


def worded(python: str, any_command: str = "", **by_command: str) -> Fix:
    """A phrase for Python, and another for commands; by default, they leave it out.

    A command that is named, as in `convert="..."`, gets a phrase of its own.
    """
    return Fix(Alternatives(python, any_command, tuple(by_command.items())))


def python_only(python: str) -> Fix:
    """A call or an argument that no command offers."""
    return worded(python, "the Python API")


def argument_name(name: str | Option) -> str:
    """What an error calls a wrong argument: an option's keyword in Python, or its flag in commands.

    Any other name, which may be a `Fix`, stays as it is.
    """
    if not isinstance(name, Option):
        return name
    if name.python.isidentifier():
        return Fix(name)
    keyword = re.search(r"(\w+)=\{\}", name.python)
    return Fix(name.spelt(keyword[1] if keyword else name.dest))


def literal(text: str) -> Fix:
    """A value for an option that is already spelt, such as a number's exact digits."""
    return Fix(text)


def render(text: object, command: str) -> str:
    """Any text, worded for a command. Only a `Fix` changes."""
    if not isinstance(text, Fix):
        return str(text)
    return "".join(p if isinstance(p, str) else p.in_command(command) for p in text.parts)


def mentions(text: str, *wanted: Option | Fix) -> bool:
    """Whether a fix names one of these options, or holds one of these `worded` phrases."""
    parts = text.parts if isinstance(text, Fix) else ()
    options = [part.option for part in parts if isinstance(part, Mention)]
    return any(one.parts[0] in parts if isinstance(one, Fix) else one in options for one in wanted)


def flags_in(text: str, command: str) -> set[str]:
    """The flags that a fix names when it is worded for a command."""
    found = set()
    for part in text.parts if isinstance(text, Fix) else ():
        if isinstance(part, Mention):
            found.add(part.option.flag)
        elif isinstance(part, Alternatives):
            found |= flags_in(dict(part.by_command).get(command, part.any_command), command)
    return found


def message_of(error: BaseException) -> str:
    """An error's message, which is still a `Fix` if it was raised as one."""
    return error.args[0] if error.args and isinstance(error.args[0], Fix) else str(error)


def without_full_stop(text: str) -> str:
    if not isinstance(text, Fix):
        return text.rstrip(".")
    *others, last = text.parts
    return type(text)(*others, last.rstrip(".")) if isinstance(last, str) else text
