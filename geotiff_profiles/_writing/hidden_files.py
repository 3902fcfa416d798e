"""The hidden files that a write keeps beside its target, and how those of killed writes are found.

`.NAME.RANDOM.part` is a new file that is being written. Its writer holds a lock on it.
`.NAME.RANDOM.old` is an old file, which is kept for the moment in which a write may be undone.
"""

import contextlib
import os
import re
import secrets
import stat
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from .locks import FileLock

PART, OLD = ".part", ".old"
_HIDDEN = re.compile(r"\.(.*)\.[0-9a-f]{12}(?:\.part|\.old)", re.S)
_STEM_BYTES = 200
_MANY_FILES = 100
_large_listings: dict[str, tuple[float, list[str]]] = {}


def hidden_name_beside(path: str, suffix: str) -> str:
    """A new hidden name in the same folder as `path`."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{_stem(name)}.{secrets.token_hex(6)}{suffix}")


def _stem(name: str) -> str:
    return os.fsencode(name)[:_STEM_BYTES].decode(errors="ignore")


def abandoned_part_files(folder: Path, names: set[str]) -> Iterator[Path]:
    """Hidden files of these names in a folder that the caller has locked."""
    return map(Path, _hidden_files_of(str(folder), os.listdir(folder), names))


def hidden_files_beside(target: str) -> list[str]:
    """The hidden files of both kinds that other writes to this target have made."""
    folder, name = os.path.split(target)
    hidden = _list_hidden_names(folder)
    return list(_hidden_files_of(folder, hidden, {name})) if hidden else []


def clear_if_abandoned(hidden_files: Iterable[str], suffix: str) -> None:
    """Removes those of one kind, but none that another writer is using."""
    for path in hidden_files:
        if path.endswith(suffix):
            with contextlib.suppress(OSError), contextlib.closing(FileLock(path)) as lock:
                if lock.held:
                    delete_hidden_file(path)


def _hidden_files_of(folder: str, entries: Iterable[str], names: set[str]) -> Iterator[str]:
    stems = {os.path.normcase(_stem(name)) for name in names}
    for entry in entries:
        match = _HIDDEN.fullmatch(entry)
        if match and os.path.normcase(match[1]) in stems:
            yield os.path.join(folder, entry)


def _list_hidden_names(folder: str) -> list[str]:
    """A large folder's list is used again, so that listing takes a hundredth of a batch's time."""
    start = time.monotonic()
    good_until, hidden = _large_listings.get(folder, (start, []))
    if start < good_until:
        return hidden
    try:
        names = os.listdir(folder)
    except OSError:  # a folder may take files without showing them
        return []
    hidden = [name for name in names if name[0] == "."]
    if len(names) > _MANY_FILES:
        _large_listings[folder] = start + 100 * (time.monotonic() - start), hidden
    return hidden


def delete_hidden_file(path: str) -> None:
    """Removes a file if it is there, even one that is read-only on Windows."""
    with contextlib.suppress(FileNotFoundError):
        if os.name == "nt" and not os.access(path, os.W_OK):
            os.chmod(path, stat.S_IWRITE)
        os.unlink(path)
