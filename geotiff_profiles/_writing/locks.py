"""Locks that tell a running writer from one that was killed.

The operating system holds each lock for an open file, and drops it when the process ends. So no
lock outlives its run, and the mere presence of a file means nothing. On a file system that has no
locks, writing goes on without them.
"""

import contextlib
import ctypes
import errno
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError

FOLDER_LOCK = ".series.lock"


if sys.platform == "win32":
    import msvcrt
    from ctypes import wintypes

    _create_file = ctypes.WinDLL("kernel32", use_last_error=True).CreateFileW
    _create_file.restype = wintypes.HANDLE
    _GENERIC_READ, _SHARE_ALL, _OPEN_EXISTING, _OPEN_ALWAYS = 0x80000000, 7, 3, 4
    _LOCKED_BYTE = 2**40  # beyond any file's end, since nobody else can write a locked byte

    def _open(path: str, create: bool) -> int:
        # Unlike os.open, this lets the file be renamed or removed while it is open.
        how = _OPEN_ALWAYS if create else _OPEN_EXISTING
        handle = _create_file(path, wintypes.DWORD(_GENERIC_READ), _SHARE_ALL, None, how, 0, None)
        if handle == wintypes.HANDLE(-1).value:
            raise ctypes.WinError(ctypes.get_last_error())
        return msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT)

    def _lock(descriptor: int) -> None:
        os.lseek(descriptor, _LOCKED_BYTE, os.SEEK_SET)
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _open(path: str, create: bool) -> int:
        flags = os.O_NOFOLLOW | os.O_NONBLOCK
        try:  # NFS locks only what is open for writing
            return os.open(path, flags | os.O_RDWR | (os.O_CREAT if create else 0), 0o666)
        except PermissionError:
            if not os.path.exists(path):
                raise
            return os.open(path, flags | os.O_RDONLY)

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class FileLock:
    """An attempt to lock a file, which never waits. Raises `OSError` if it cannot be opened.

    `opened_as` is a descriptor through which the caller writes the file.
    """

    def __init__(self, path: str, *, create: bool = False, opened_as: int | None = None) -> None:
        # On a Windows share, Linux lets only the descriptor that has the lock write.
        if opened_as is not None and sys.platform != "win32":
            descriptor = os.dup(opened_as)
        else:
            descriptor = _open(path, create)
        _OPEN_LOCKS[self] = descriptor
        self.held = False
        self.taken = False
        """Whether another has the file. If it is neither held nor taken, there are no locks."""
        try:
            _lock(descriptor)
        except OSError as error:
            self.taken = error.errno in (errno.EAGAIN, errno.EACCES)
        else:  # its last holder may have removed it just now
            self.held = _is_named(descriptor, path)
            self.taken = not self.held

    def close(self) -> None:
        if (descriptor := _OPEN_LOCKS.pop(self, None)) is not None:
            with contextlib.suppress(OSError):
                os.close(descriptor)


def _is_named(descriptor: int, path: str) -> bool:
    try:
        named, opened = os.stat(path), os.fstat(descriptor)
    except OSError:
        return False
    return named.st_ino == opened.st_ino


_OPEN_LOCKS: dict[FileLock, int] = {}


def _close_inherited_locks() -> None:
    """A forked worker may outlive a killed run, and must not keep its locks alive."""
    for lock in list(_OPEN_LOCKS):
        lock.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_inherited_locks)


@contextlib.contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Keeps other runs out of a series' folder. Raises `InputError` if one is in it."""
    path = str(folder / FOLDER_LOCK)
    lock = _open_folder_lock(path)
    if lock is None:
        yield
        return
    with contextlib.closing(lock):
        if lock.taken:
            raise InputError(
                f"Another run is writing into {folder}; wait until it has ended, or choose "
                "another folder."
            )
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                os.unlink(path)


def _open_folder_lock(path: str) -> FileLock | None:
    """None in a read-only folder, where a run can only confirm that the series is finished."""
    for pause in (0.01, 0.1, 0):  # Windows also denies a file that is just being removed
        try:
            return FileLock(path, create=True)
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
            time.sleep(pause)
    return None
