"""Files that appear whole or not at all: written under a hidden name, then renamed."""

import contextlib
import ctypes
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

from .._errors import InputError

_TEMPORARY = re.compile(r"\.(.*)\.[0-9a-f]{12}\.part", re.S)
_STEM_BYTES = 200
_WORTH_RESERVING, _KEEP_SIZE = 2**22, 1


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path} is a file, or lies under one; give a folder.") from None


def mode_of(path: Path) -> int:
    """Where nothing is yet, a regular file will be."""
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
    """Writing into reserved blocks is faster. It is only a hint, so failure is of no account."""
    if size >= _WORTH_RESERVING and (call := _fallocate()) is not None:
        call(stream.fileno(), _KEEP_SIZE, 0, size)


def leftovers(folder: Path, names: set[str]) -> Iterator[Path]:
    """Temporary files that killed writers of these names left in a folder."""
    stems = set(map(_stem, names))
    for path in folder.iterdir():
        if (match := _TEMPORARY.fullmatch(path.name)) and match[1] in stems:
            yield path


def _stem(name: str) -> str:
    return os.fsencode(name)[:_STEM_BYTES].decode(errors="ignore")


def _beside(path: str) -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{_stem(name)}.{secrets.token_hex(6)}.part")


class _Staged:
    def __init__(self, path: Path) -> None:
        self.target = os.path.realpath(path) if os.path.islink(path) else os.path.abspath(path)
        self.temporary = _beside(self.target)
        self.backup: str | None = None
        self.stream: IO[bytes] | None = None
        try:
            self.old: os.stat_result | None = os.stat(self.target)
        except (FileNotFoundError, NotADirectoryError):
            self.old = None
        if self.old is not None and not stat.S_ISREG(self.old.st_mode):
            raise InputError(f"{path} is a folder or a device; give the path of a file.")

    def open(self) -> IO[bytes]:
        # Never readable by more people than the file it replaces, even while it is written.
        mode = 0o666 if self.old is None else stat.S_IMODE(self.old.st_mode)
        try:
            self.stream = open(  # noqa: SIM115
                self.temporary, "xb", 2**16, opener=lambda name, flags: os.open(name, flags, mode)
            )
        except (FileNotFoundError, NotADirectoryError):
            folder = os.path.dirname(self.target)
            raise InputError(f"The folder {folder} does not exist; create it first.") from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.target) from None
        if self.old is not None:
            with contextlib.suppress(OSError, AttributeError):  # not ours to give, or not POSIX
                os.chown(self.temporary, -1, self.old.st_gid)
                os.chown(self.temporary, self.old.st_uid, -1)
            with contextlib.suppress(PermissionError):  # a file system without modes
                os.chmod(self.temporary, mode)
        return self.stream


class Transaction:
    """Files that replace their targets together on leaving the block, or not at all."""

    def __init__(self, *, sync: bool = False) -> None:
        self._sync = sync
        self._files: list[_Staged] = []

    def create(self, path: Path) -> IO[bytes]:
        staged = _Staged(path)
        self._files.append(staged)
        return staged.open()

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
        durable = self._sync or any(file.old is not None for file in self._files)
        for file in self._files:
            assert file.stream is not None
            file.stream.flush()
            if durable:
                os.fsync(file.stream.fileno())
            file.stream.close()
            if file.old is not None and len(self._files) > 1:
                file.backup = _beside(file.target)
                with contextlib.suppress(OSError):  # without hard links there is no way back
                    os.link(file.target, file.backup)
        placed = []
        try:
            for file in reversed(self._files):  # a product appears after its sidecars
                os.replace(file.temporary, file.target)
                placed.append(file)
        except BaseException:
            for file in placed:
                with contextlib.suppress(OSError):
                    if file.backup is not None:
                        os.replace(file.backup, file.target)
                    elif file.old is None:
                        os.unlink(file.target)
            raise
        if self._sync and os.name == "posix":
            for folder in {os.path.dirname(file.target) for file in self._files}:
                descriptor = os.open(folder, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)


def write_whole(path: Path, data: bytes, *, sync: bool = False) -> None:
    with Transaction(sync=sync) as transaction:
        transaction.create(path).write(data)
