"""Silences one warning of a dependency, without touching the host program's warning filters.

`warnings.catch_warnings` swaps the filters of the whole process, so it is not safe under threads.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any

_LOCK = threading.RLock()


class _SelectiveWarnings:
    """Stands in for the `warnings` module. Only the thread that made it is silenced."""

    def __init__(self, start: str) -> None:
        self._start, self._thread = start, threading.get_ident()

    def warn(self, message: object, *arguments: Any, **options: Any) -> None:
        if threading.get_ident() != self._thread or not str(message).startswith(self._start):
            options.setdefault("stacklevel", 2)
            warnings.warn(str(message), *arguments, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(warnings, name)


@contextlib.contextmanager
def silenced(module: ModuleType, start: str) -> Iterator[None]:
    """Within the block, `module` does not emit the warnings whose text begins with `start`."""
    with _LOCK:
        original = vars(module).get("warnings", warnings)
        vars(module)["warnings"] = _SelectiveWarnings(start)
        try:
            yield
        finally:
            vars(module)["warnings"] = original
