"""Makes files appear whole and together, or not at all.

Each file is written under a hidden name beside its target. When all are complete, they are renamed.
If a rename fails, those before it are undone. A new file gets the access rights of the old one.

Windows refuses to rename or remove a file that a program has open. A virus scanner or another
writer soon lets go, so each such step is tried for a second.
"""

import contextlib
import ctypes
import errno
import functools
import os
import re
import stat
import sys
import time
from collections.abc import Callable
from pathlib import Path
from types import TracebackType
from typing import IO, Any

from .._arguments import check_path
from .._errors import InputError
from .hidden_files import (
    OLD,
    PART,
    clear_if_abandoned,
    delete_hidden_file,
    hidden_files_beside,
    hidden_name_beside,
)
from .locks import FileLock

_PAUSES = (0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3, 0.4)  # seconds between tries
_WORTH_RESERVING, _KEEP_SIZE = 2**22, 1
# A Path has already made "s3://bucket" into "s3:/bucket". One letter is a Windows drive.
_REMOTE = re.compile(r"[a-z][a-z0-9+.:_-]+:(?:[/\\]|$)|[/\\]vsi\w+[/\\?]", re.I)
_POSIX_ACL = "system.posix_acl_access"
_ACLS = (_POSIX_ACL, "system.nfs4_acl")
_LABELS = ("security.selinux", "security.SMACK64")
OWNER_ONLY = 0o600


def check_local_path(value: Any, what: str) -> Path:
    """Returns a path to write to. URLs and GDAL's virtual paths are refused."""
    path = check_path(value, what)
    remote = _REMOTE.match(os.fsdecode(value))
    if remote and not (remote[0][0] == "/" and os.path.isdir(remote[0])):
        raise InputError(
            f"{what} is {os.fsdecode(value)!r}, which is a URL or a virtual path, and only local "
            "files are written; give a local or mounted path, and copy from there."
        )
    return path


def check_local_folder(value: Any) -> Path:
    return check_local_path(value, "The folder")


def make_folder(path: Path) -> None:
    try:
        check_local_folder(path).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path} is a file, or lies under one; give a folder.") from None


def mode_of(path: Path) -> int:
    """The mode of what is at a path. Where nothing is yet, that of a regular file."""
    try:
        return os.stat(path).st_mode
    except OSError:
        return stat.S_IFREG


@functools.cache
def _fallocate() -> Any:
    # Not os.posix_fallocate: where a file system lacks the call, that writes every block twice.
    call = getattr(ctypes.CDLL(None), "fallocate64", None) if sys.platform == "linux" else None
    if call is not None:
        call.argtypes = (ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64)
    return call


def reserve(stream: IO[bytes], size: int) -> None:
    """Reserves disk blocks, which makes writing faster. It is only a hint, and may fail."""
    if size >= _WORTH_RESERVING and (call := _fallocate()) is not None:
        call(stream.fileno(), _KEEP_SIZE, 0, size)


def _try_patiently(target: str, step: Callable[..., object], *names: str) -> None:
    """Calls `step` on `names` until it is allowed, or says that `target` must be closed."""
    for pause in (*_PAUSES, None):
        try:
            step(*names)
            return
        except PermissionError as error:
            if pause is None:
                raise PermissionError(
                    errno.EACCES,
                    f"{target} cannot be replaced or removed; close it in any program that has it "
                    "open, or check your right to change it, and write again.",
                ) from error
            time.sleep(pause)


def _spelling_on_disk(path: str) -> str:
    """The path of an existing file in its own letter case, where the file system ignores that."""
    folder, name = os.path.split(path)
    if os.path.lexists(os.path.join(folder, name.swapcase())):
        with contextlib.suppress(OSError):
            spellings = [entry for entry in os.listdir(folder) if entry.lower() == name.lower()]
            if len(spellings) == 1:
                return os.path.join(folder, spellings[0])
    return path


class _StagedFile:
    """A file that is being written under a temporary name."""

    def __init__(self, path: Path) -> None:
        self.target = os.path.realpath(path) if os.path.islink(path) else os.path.abspath(path)
        self.temporary = hidden_name_beside(self.target, PART)
        self.stream: IO[bytes] | None = None
        self.left_by_others: list[str] = []
        self._lock: FileLock | None = None
        self._in_place = False
        try:
            self.old: os.stat_result | None = os.stat(self.target)
        except (FileNotFoundError, NotADirectoryError):
            self.old = None
        if self.old is not None and not stat.S_ISREG(self.old.st_mode):
            raise InputError(f"{path} is a folder or a device; give the path of a file.")
        if self.old is not None and os.name == "nt" and not self.old.st_mode & stat.S_IWRITE:
            fault = f"{self.target} is read-only; clear that attribute, or choose another name."
            raise PermissionError(errno.EACCES, fault)

    def open(self, access_of: Path | None) -> IO[bytes]:
        # Never readable by more people than the file it replaces, even while it is written.
        model = None
        if self.old is not None:
            model = self.target
        elif access_of is not None and access_of.exists():
            model = str(access_of)
        self.left_by_others = hidden_files_beside(self.target)
        clear_if_abandoned(self.left_by_others, PART)
        try:
            stream = self._create_locked(OWNER_ONLY if model else 0o666)
        except (FileNotFoundError, NotADirectoryError):
            folder = os.path.dirname(self.target)
            raise InputError(f"The folder {folder} does not exist; create it first.") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.target) from None
        if model:
            copy_access(model, self.temporary)
        return stream

    def _create_locked(self, mode: int) -> IO[bytes]:
        for last_try in (False, False, False, True):
            self.stream = open(  # noqa: SIM115
                self.temporary, "xb", 2**16, opener=lambda name, flags: os.open(name, flags, mode)
            )
            self._lock = FileLock(self.temporary, opened_as=self.stream.fileno())
            if last_try or not self._lock.taken:
                break
            # Another writer came upon it before it was locked, and took it to be abandoned.
            self.discard()
            self.temporary = hidden_name_beside(self.target, PART)
        assert self.stream is not None
        return self.stream

    def put_in_place(self) -> None:
        assert self._lock is not None
        try:
            os.replace(self.temporary, self.target)
        except OSError:
            if os.name != "nt":  # a folder shared from Windows may not rename what is open
                self._lock.close()
            _try_patiently(self.target, os.replace, self.temporary, self.target)
        self._in_place = True
        self._lock.close()

    def discard(self) -> None:
        """Closes the file, and removes it unless it was put in place."""
        if self.stream is not None:
            with contextlib.suppress(OSError):  # a full disk fails the last flush again
                self.stream.close()
        if self._lock is not None:
            self._lock.close()
        if not self._in_place:
            _delete_if_possible(self.temporary)


class _OldFile:
    """A file that is about to be replaced or removed, and the hidden name that can restore it."""

    def __init__(self, path: str) -> None:
        self._path = _spelling_on_disk(path)
        self._hidden = hidden_name_beside(path, OLD)

    def set_aside(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            _try_patiently(self._path, os.replace, self._path, self._hidden)

    def back_up(self) -> None:
        """Gives it the hidden name too, so that its own name is never missing."""
        with contextlib.suppress(FileNotFoundError):
            # This changes nothing, but fails if the file is held, when a link could not be removed.
            _try_patiently(self._path, os.replace, self._path, self._path)
        try:
            os.link(self._path, self._hidden)
        except OSError:  # there are no hard links here
            self.set_aside()

    def restore(self) -> None:
        with contextlib.suppress(OSError):
            if not (os.path.exists(self._path) and os.path.samefile(self._hidden, self._path)):
                _try_patiently(self._path, os.replace, self._hidden, self._path)
            self.forget()

    def forget(self) -> None:
        _delete_if_possible(self._hidden)


def _delete_if_possible(path: str) -> None:
    with contextlib.suppress(OSError):
        _try_patiently(path, delete_hidden_file, path)


class Transaction:
    """Files that replace their targets together on leaving the block, or not at all."""

    def __init__(self, *, sync: bool = False) -> None:
        self._sync = sync
        self._files: list[_StagedFile] = []
        self._removals: list[str] = []

    def create(self, path: Path, *, access_of: Path | None = None) -> IO[bytes]:
        """Opens a file that will replace `path`.

        If nothing is there yet, it gets the access rights of `access_of`, if that exists.
        """
        staged = _StagedFile(path)
        self._files.append(staged)
        return staged.open(access_of)

    def remove(self, path: Path) -> None:
        """Deletes a file when the new files appear. It stays if they do not."""
        self._removals.append(os.path.abspath(path))

    def __enter__(self) -> "Transaction":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                self._commit()
        finally:
            for file in self._files:
                file.discard()

    def _commit(self) -> None:
        self._close_files()
        self._rename_files()
        for file in self._files:
            clear_if_abandoned(file.left_by_others, OLD)  # until now, it may be the only copy
        if self._sync and os.name == "posix":
            for folder in {os.path.dirname(file.target) for file in self._files}:
                _sync_folder(folder)

    def _close_files(self) -> None:
        durable = self._sync or any(file.old is not None for file in self._files)
        for file in self._files:
            assert file.stream is not None
            file.stream.flush()
            if durable:
                os.fsync(file.stream.fileno())
            file.stream.close()

    def _rename_files(self) -> None:
        """Carries out the removals and replacements, and undoes them all if one fails.

        The first file is renamed last, so that a product appears after its sidecars. That rename
        completes the transaction, and is never undone.
        """
        old_files: list[_OldFile] = []
        try:
            for name in self._removals:
                old_files.append(_OldFile(name))
                old_files[-1].set_aside()
            for file in self._files[1:]:
                if file.old is not None:
                    old_files.append(_OldFile(file.target))
                    old_files[-1].back_up()
            for file in reversed(self._files):
                file.put_in_place()
        except BaseException as error:
            placed = [file for file in self._files if not os.path.lexists(file.temporary)]
            # Ctrl-C may come just after the last rename.
            if isinstance(error, OSError) or len(placed) < len(self._files):
                _roll_back(placed, old_files)
                old_files.clear()
            raise
        finally:
            for old in old_files:
                old.forget()


def _roll_back(placed: list[_StagedFile], old_files: list[_OldFile]) -> None:
    """Puts back the files that were replaced or set aside, as far as that is possible."""
    for file in placed:
        if file.old is None:
            _delete_if_possible(file.target)
    for old in reversed(old_files):
        old.restore()


def _sync_folder(folder: str) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_atomically(path: Path, data: bytes, *, sync: bool = False) -> None:
    with Transaction(sync=sync) as transaction:
        transaction.create(path).write(data)


def copy_access(old: str, new: str) -> None:
    """Gives `new` the owner, permissions, ACLs and security labels of `old`.

    `new` starts as `OWNER_ONLY`, and stays so where the old access cannot be expressed.
    """
    old_stat = os.stat(old)
    with contextlib.suppress(OSError, AttributeError):  # not ours to give, or not POSIX
        os.chown(new, -1, old_stat.st_gid)
        os.chown(new, old_stat.st_uid, -1)
    mode, attributes = stat.S_IMODE(old_stat.st_mode), _extended_attributes(old)
    for label in attributes.intersection(_LABELS):
        with contextlib.suppress(OSError):  # the policy's to decide
            os.setxattr(new, label, os.getxattr(old, label))
    acls = attributes.intersection(_ACLS)
    try:
        if _POSIX_ACL in _extended_attributes(
            new
        ):  # from the folder's default, which the old file lacked
            os.removexattr(new, _POSIX_ACL)
        if os.stat(new).st_gid != old_stat.st_gid:
            # Under another group, anyone may have moved between the group and the others.
            # So both get only the rights that both had.
            common = 0 if acls else (mode >> 3) & mode & 0o7
            mode = (mode & 0o700) | (common << 3) | common
            acls = set()
        if not acls:
            os.chmod(new, mode)
        for acl in acls:  # which sets the mode too
            os.setxattr(new, acl, os.getxattr(old, acl))
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.EINVAL):
            raise


def _extended_attributes(path: str) -> set[str]:
    try:
        return set(os.listxattr(path))
    except AttributeError:  # not Linux
        return set()
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        return set()
