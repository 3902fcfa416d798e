"""A rule: one requirement, stated once, that judges planned and parsed files alike.

Write a rule as a function that yields a `Problem` for each fault, and decorate it with `rule` or
`file_rule`. The first paragraph of its docstring becomes the rule's public summary.
"""

import inspect
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from .._arguments import check_choice, check_text
from .report import Severity

if TYPE_CHECKING:
    from .image import FileUnderTest, Image

Scope = Literal["file", "ifd", "image", "mask"]


@dataclass(frozen=True)
class Problem:
    """One fault that a rule has found.

    Parameters
    ----------
    message : str
        What is wrong, with the value.
    fix : str
        What the user should do about it.
    """

    message: str
    fix: str
    _field: str = field(default="", compare=False, repr=False)
    """The name of the tag or GeoKey at fault, if the problem is about one."""


@dataclass(frozen=True)
class Rule:
    """One requirement of a profile. The decorator `gp.rule` makes one.

    Attributes
    ----------
    id, clause, severity, scope : str
        As given to `gp.rule`. The scope "file" is for built-in rules about the whole file.
    summary : str
        The requirement, in a sentence.
    check : callable
        The function that yields the problems.
    """

    id: str
    clause: str
    summary: str
    severity: Severity
    scope: Scope
    check: Callable[[Any], Iterable[Problem]]
    _only_with: int | None = None
    """A tag or key without which the rule has nothing to say."""


def rule(
    id: str,
    *,
    clause: str,
    severity: Severity = "error",
    scope: Literal["image", "mask", "ifd"] = "image",
) -> Callable[[Callable[["Image"], Iterable[Problem]]], Rule]:
    """Makes a rule of a function that takes an `Image` and yields a `Problem` for each fault.

    Parameters
    ----------
    id : str
        The rule's name in reports.
    clause : str
        Where its requirement is written.
    severity : {"error", "warning"}
        An error keeps a file from conforming.
    scope : {"image", "mask", "ifd"}
        Which IFDs it sees: each product image, each mask, or every IFD.

    Returns
    -------
    callable
        The decorator, which replaces the function with a `Rule`.
    """
    return _decorator(id, clause, severity, check_choice("scope", scope, ("image", "mask", "ifd")))


def file_rule(
    id: str, *, clause: str, severity: Severity = "error"
) -> Callable[[Callable[["FileUnderTest"], Iterable[Problem]]], Rule]:
    """Like `rule`, for a function that looks at the whole file."""
    return _decorator(id, clause, severity, "file")


def _decorator(
    id: str, clause: str, severity: Severity, scope: Scope
) -> Callable[[Callable[[Any], Iterable[Problem]]], Rule]:
    check_text("A rule's id", id)
    check_choice("severity", severity, ("error", "warning"))

    def decorate(check: Callable[[Any], Iterable[Problem]]) -> Rule:
        first_paragraph = (inspect.getdoc(check) or id).split("\n\n")[0]
        summary = " ".join(first_paragraph.split())
        if inspect.isfunction(check):
            module = sys.modules.get(check.__module__)
            if getattr(module, check.__qualname__, None) is not check:
                # The rule is about to take the function's name; tell pickle where it now lives.
                check.__qualname__ += ".check"
        return Rule(id, clause, summary, severity, scope, check)

    return decorate
