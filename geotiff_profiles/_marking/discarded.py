"""Warns when the builder that `.security(...)` returned is thrown away.

Builders are immutable, so the bare statement `builder.security("secret")` marks nothing. The result
holds a `Reminder`, and shares it with each builder made from it. The reminder warns when the last
of them is freed, unless one was used. Python does the same for a coroutine that is never awaited.
"""

import os
import sys
import warnings
from types import CodeType, FrameType
from typing import TYPE_CHECKING, Any

from .._errors import ProfileWarning
from .._fixes import Fix
from .._options import CLASSIFICATION

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_MESSAGE = Fix(
    "The result of ",
    CLASSIFICATION,
    " was never used, so it marks no file. A builder does not change; keep the new one that the "
    "call returns.",
)
_NEXT_INSTRUCTION = 16  # the most bytes of bytecode from a call to what drops its result


class Reminder:
    """Remembers a call of `.security`, and whether anything came of it."""

    def __init__(self, caller: FrameType) -> None:
        self.used = caller.f_code.co_filename.startswith(_PACKAGE)
        self._file, self._line = caller.f_code.co_filename, caller.f_lineno
        self._module = caller.f_globals.get("__name__", "<unknown>")
        self._in_call = False
        self._chained_at: tuple[CodeType, int] | None = None

    def note_call(self) -> None:
        """A method is called. Unless it returns a builder, it has used the marking, or raised."""
        self.used = self.used or self._in_call
        self._in_call = True

    def note_new_builder(self) -> None:
        self._in_call = False
        frame = sys._getframe()
        while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
            frame = frame.f_back
        self._chained_at = frame.f_code, frame.f_lasti

    def __del__(self) -> None:
        if self.used or self._in_call or (sys.is_finalizing() and hasattr(sys, "last_value")):
            return
        if self._chained_at is not None:  # a chain counts only if it is dropped at once
            (code, offset), frame = self._chained_at, sys._getframe().f_back
            if frame is None or frame.f_code is not code:
                return
            if not 0 <= frame.f_lasti - offset <= _NEXT_INSTRUCTION:
                return
        warnings.warn_explicit(_MESSAGE, ProfileWarning, self._file, self._line, self._module)


class WarnsIfDiscarded:
    """The base of the builder, which tells its reminder of each use."""

    __slots__ = ("_reminder",)
    _reminder: Reminder | None

    if not TYPE_CHECKING:  # or type checkers would accept any attribute

        def __getattribute__(self, name):
            if not name.startswith("_") and self._reminder is not None:
                self._reminder.note_call()
            return object.__getattribute__(self, name)

    def __getstate__(self) -> Any:
        self._note_use()
        state: Any = super().__getstate__()
        return state[0], state[1] | {"_reminder": None}

    def _note_use(self) -> None:
        if self._reminder is not None:
            self._reminder.used = True

    def _pass_reminder_to(self, other: "WarnsIfDiscarded") -> None:
        other._reminder = self._reminder
        if self._reminder is not None:
            self._reminder.note_new_builder()

    def _remind_caller(self) -> None:
        """Start a reminder for the line that called the method which calls this."""
        self._note_use()
        self._reminder = Reminder(sys._getframe(2))
