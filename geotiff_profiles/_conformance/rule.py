"""A rule: one requirement, stated once, that judges planned and parsed files alike."""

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
    """What a rule yields: what is wrong, with the value, and the way out."""

    message: str
    fix: str
    _field: str = field(default="", compare=False, repr=False)
    """The name of the tag or GeoKey at fault, if the problem is about one."""


@dataclass(frozen=True)
class Rule:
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
    """Makes a rule of a function that yields a `Problem` for each fault of an `Image`.

    `id` names it in reports, and `clause` says where its requirement stands. `severity` is "error"
    or "warning". `scope` says which IFDs it sees: each product "image", the "mask", or every "ifd".
    """
    return _decorator(id, clause, severity, check_choice("scope", scope, ("image", "mask", "ifd")))


def file_rule(
    id: str, *, clause: str, severity: Severity = "error"
) -> Callable[[Callable[["FileUnderTest"], Iterable[Problem]]], Rule]:
    return _decorator(id, clause, severity, "file")


def _decorator(
    id: str, clause: str, severity: Severity, scope: Scope
) -> Callable[[Callable[[Any], Iterable[Problem]]], Rule]:
    check_text("A rule's id", id)
    check_choice("severity", severity, ("error", "warning"))

    def decorate(check: Callable[[Any], Iterable[Problem]]) -> Rule:
        summary = " ".join((inspect.getdoc(check) or id).split("\n\n")[0].split())
        if inspect.isfunction(check):
            module = sys.modules.get(check.__module__)
            if getattr(module, check.__qualname__, None) is not check:
                # The rule is about to take the function's name; tell pickle where it now lives.
                check.__qualname__ += ".check"
        return Rule(id, clause, summary, severity, scope, check)

    return decorate
