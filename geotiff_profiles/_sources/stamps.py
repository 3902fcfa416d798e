"""Notices when a source changes after its facts were read.

Pixels are read long after the facts are. If the file were replaced in between, a secret image could
be written under the old file's marking. So each source is stamped before its facts are read. The
stamps travel with its `PixelSource`, and the writer checks them before a product takes its name.
"""

import hashlib
import os
import platform
import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pyproj

from .._errors import InputError, import_extra
from .gdal_metadata import summarise_aux_file
from .sidecars import Role, Sidecars

_CLOCK_TICK = 0.02  # seconds; two changes within one may be stamped alike
_COARSE = 10**7  # nanoseconds, as on FAT and exFAT


class FileStamp(NamedTuple):
    """What the file system says of a file."""

    content: tuple[int, int, int]
    """Its inode, size and time of modification."""
    changed_ns: int
    """A program can set the time of modification back, but not this time."""
    access: tuple[int, ...]
    """Its mode, owner, group and links, a change of which moves `changed_ns` too."""

    @classmethod
    def of(cls, file: str | int) -> "FileStamp | None":
        """Of a path or an open descriptor. None if there is no such file."""
        try:
            s = os.stat(file)
        except OSError:
            return None
        content = (s.st_ino, s.st_size, s.st_mtime_ns)
        return cls(content, s.st_ctime_ns, (s.st_mode, s.st_uid, s.st_gid, s.st_nlink))

    def has_same_content(self, later: "FileStamp | None") -> bool:
        if later is None or later.content != self.content:
            return False
        return later.changed_ns == self.changed_ns or later.access != self.access


class SourceStamp:
    """The state of one file on disk. Make it first, and add its sidecars once they are read."""

    def __init__(self, path: str) -> None:
        self._path, self._stamp = os.path.abspath(path), FileStamp.of(path)
        self._folder_stamp = FileStamp.of(os.path.dirname(self._path))
        self._host = platform.node()
        self._roles: tuple[Role, ...] = ()
        self._sidecar_stamps: dict[str, FileStamp | None] = {}
        self._sidecar_digest = b""

    def add_sidecars(self, sidecars: Sidecars) -> "SourceStamp":
        self._roles = tuple(sidecars.found)
        names = (os.path.abspath(sidecar.name) for sidecar in sidecars.all(*self._roles))
        self._sidecar_stamps = {name: FileStamp.of(name) for name in names}
        self._sidecar_digest = _digest_of(sidecars, self._roles)
        return self

    @property
    def paths(self) -> tuple[str, ...]:
        return (self._path, *self._sidecar_stamps)

    def check(self) -> None:
        """Raises `InputError` if the file or its sidecars are no longer as they were."""
        now = FileStamp.of(self._path)
        if now is None or self._stamp is None:
            return  # what is still open is the old file, and what is not cannot be read
        if self._host != platform.node():  # a network file system may number inodes by client
            now = self._stamp._replace(content=(self._stamp.content[0], *now.content[1:]))
        if not self._stamp.has_same_content(now):
            raise changed_error(self._path)
        if not self._roles:
            return
        untouched = self._folder_stamp == FileStamp.of(os.path.dirname(self._path)) and all(
            FileStamp.of(name) == stamp for name, stamp in self._sidecar_stamps.items()
        )
        if not untouched and _digest_of(Sidecars(self._path), self._roles) != self._sidecar_digest:
            raise changed_error(f"A file beside {self._path}")


def changed_error(what: str) -> InputError:
    return InputError(
        f"{what} has changed since it was opened, so the position, voids and marking that were "
        "read may no longer be those of the pixels; open it again, once it is finished."
    )


def _digest_of(sidecars: Sidecars, roles: Iterable[Role]) -> bytes:
    digest = hashlib.sha256()
    for sidecar in sidecars.all(*roles):
        data = sidecar.data
        if sidecar.role is Role.GDAL_METADATA and not sidecar.fault:
            data = summarise_aux_file(sidecar)
            if not data:
                continue
        if sidecar.role is Role.MASK and (stamp := FileStamp.of(sidecar.name)):
            data = repr(stamp.content).encode()
        digest.update(os.fsencode(sidecar.suffix) + data)
    return digest.digest()


class SourceDigest:
    """Says whether a conversion would give the same pixels as an earlier one, without reading any.

    Calling it gives a digest of the options and the files, or None once a file has changed.
    """

    def __init__(self, options: str, files: Sequence[str]) -> None:
        self._options, self._files = options, files
        self._stamps = [FileStamp.of(file) for file in files]

    def __call__(self) -> str | None:
        stamps = [stamp for stamp in self._stamps if stamp is not None]
        if not stamps or len(stamps) < len(self._stamps):
            return None
        newest = max(stamp.changed_ns for stamp in stamps) / 1e9
        time.sleep(min(max(newest + _CLOCK_TICK - time.time(), 0), _CLOCK_TICK))
        if [FileStamp.of(file) for file in self._files] != stamps:
            return None
        versions = import_extra("rasterio", "convert").__gdal_version__, pyproj.proj_version_str
        digest = hashlib.sha256(ascii((self._options, versions)).encode())
        for file, stamp in zip(self._files, stamps, strict=True):
            digest.update(ascii((os.path.realpath(file), stamp[:2])).encode())
            # Windows keeps no time of change, and FAT only a coarse one.
            if os.name == "nt" or stamp.changed_ns % _COARSE == 0:
                with open(file, "rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
        return digest.hexdigest()
