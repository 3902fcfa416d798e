"""Lets a command clean up when a scheduler stops it."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import NoReturn

from .terminal import complain

_EXIT_TERMINATED = 143  # as a shell reports SIGTERM


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which unwinds the stack as Ctrl-C does."""


def _raise_terminated(*_: object) -> NoReturn:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the cleaning short
    raise _Terminated


@contextlib.contextmanager
def cleaning_up_on_sigterm() -> Iterator[None]:
    """Makes SIGTERM end the block as Ctrl-C would, and then exit. A caller's own handler stays."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    if not in_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _raise_terminated)
    try:
        yield
    except _Terminated:
        complain("Terminated; no file was left half written.")
        raise SystemExit(_EXIT_TERMINATED) from None
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
