"""Makes files appear whole and together, or not at all.

Each file is written under a hidden name beside its target. When all are complete, they are renamed.
If a rename fails, those before it are undone. A new file gets the access rights of the old one.
"""

import contextlib
import ctypes
import errno
import functools
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import IO, Any

from .._arguments import check_path
from .._errors import InputError

_TEMPORARY = re.compile(r"\.(.*)\.[0-9a-f]{12}\.part", re.S)
_STEM_BYTES = 200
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


def abandoned_part_files(folder: Path, names: set[str]) -> Iterator[Path]:
    """Temporary files that killed writers of these names left in a folder."""
    stems = set(map(_stem, names))
    for path in folder.iterdir():
        if (match := _TEMPORARY.fullmatch(path.name)) and match[1] in stems:
            yield path


def _stem(name: str) -> str:
    return os.fsencode(name)[:_STEM_BYTES].decode(errors="ignore")


def _hidden_name_beside(path: str) -> str:
    """A new hidden name in the same folder as `path`."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{_stem(name)}.{secrets.token_hex(6)}.part")


class _StagedFile:
    """A file that is being written under a temporary name."""

    def __init__(self, path: Path) -> None:
        self.target = os.path.realpath(path) if os.path.islink(path) else os.path.abspath(path)
        self.temporary = _hidden_name_beside(self.target)
        self.backup: str | None = None
        self.stream: IO[bytes] | None = None
        try:
            self.old: os.stat_result | None = os.stat(self.target)
        except (FileNotFoundError, NotADirectoryError):
            self.old = None
        if self.old is not None and not stat.S_ISREG(self.old.st_mode):
            raise InputError(f"{path} is a folder or a device; give the path of a file.")

    def open(self, access_of: Path | None) -> IO[bytes]:
        # Never readable by more people than the file it replaces, even while it is written.
        model = None
        if self.old is not None:
            model = self.target
        elif access_of is not None and access_of.exists():
            model = str(access_of)
        mode = OWNER_ONLY if model else 0o666
        try:
            self.stream = open(  # noqa: SIM115
                self.temporary, "xb", 2**16, opener=lambda name, flags: os.open(name, flags, mode)
            )
        except (FileNotFoundError, NotADirectoryError):
            folder = os.path.dirname(self.target)
            raise InputError(f"The folder {folder} does not exist; create it first.") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.target) from None
        if model:
            copy_access(model, self.temporary)
        return self.stream


class Transaction:
    """Files that replace their targets together on leaving the block, or not at all."""

    def __init__(self, *, sync: bool = False) -> None:
        self._sync = sync
        self._files: list[_StagedFile] = []
        self._removals: dict[str, str] = {}

    def create(self, path: Path, *, access_of: Path | None = None) -> IO[bytes]:
        """Opens a file that will replace `path`.

        If nothing is there yet, it gets the access rights of `access_of`, if that exists.
        """
        staged = _StagedFile(path)
        self._files.append(staged)
        return staged.open(access_of)

    def remove(self, path: Path) -> None:
        """Deletes a file when the new files appear. It stays if they do not."""
        self._removals[os.path.abspath(path)] = _hidden_name_beside(os.path.abspath(path))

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
                if file.stream is not None:
                    with contextlib.suppress(OSError):  # a full disk fails the last flush again
                        file.stream.close()
                for name in filter(None, (file.temporary, file.backup)):
                    with contextlib.suppress(OSError):
                        os.unlink(name)

    def _commit(self) -> None:
        self._close_files()
        self._rename_files()
        if self._sync and os.name == "posix":
            for folder in {os.path.dirname(file.target) for file in self._files}:
                _sync_folder(folder)

    def _close_files(self) -> None:
        """Completes each file. Where there are several, it keeps a link to each old one."""
        durable = self._sync or any(file.old is not None for file in self._files)
        for file in self._files:
            assert file.stream is not None
            file.stream.flush()
            if durable:
                os.fsync(file.stream.fileno())
            file.stream.close()
            if file.old is not None and len(self._files) > 1:
                file.backup = _hidden_name_beside(file.target)
                with contextlib.suppress(OSError):  # without hard links there is no way back
                    os.link(file.target, file.backup)

    def _rename_files(self) -> None:
        """Carries out the removals and replacements, and undoes them all if one fails."""
        placed: list[_StagedFile] = []
        hidden: list[tuple[str, str]] = []
        try:
            for name, aside in self._removals.items():
                with contextlib.suppress(FileNotFoundError):
                    os.replace(name, aside)
                    hidden.append((aside, name))
            for file in reversed(self._files):  # a product appears after its sidecars
                os.replace(file.temporary, file.target)
                placed.append(file)
        except BaseException:
            _roll_back(placed, hidden)
            raise
        for aside, _ in hidden:
            os.unlink(aside)


def _roll_back(placed: list[_StagedFile], hidden: list[tuple[str, str]]) -> None:
    """Puts back the files that were replaced or set aside, as far as that is possible."""
    for file in placed:
        with contextlib.suppress(OSError):
            if file.backup is not None:
                os.replace(file.backup, file.target)
            elif file.old is None:
                os.unlink(file.target)
    for aside, name in hidden:
        with contextlib.suppress(OSError):
            os.replace(aside, name)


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
