"""Where the bytes go: a staged file, or the caller's stream, spooled if it cannot seek."""

import contextlib
import io
import os
import stat
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from .._errors import InputError
from .._pixels.codecs import Buffer
from .staging import Transaction, local_path, mode_of, reserve

Target = str | os.PathLike[str] | IO[bytes]
COPY_BYTES = 2**20


@dataclass(frozen=True)
class Destination:
    path: Path | None
    """Of a regular file, which is replaced atomically and can have sidecars."""
    name: str | None
    stream: Any = None
    device: Path | None = None
    """A pipe or a device, which is written in place: renaming over it would destroy it."""

    @classmethod
    def of(cls, target: Any) -> "Destination":
        if isinstance(target, str | bytes | os.PathLike):
            path = local_path(target, "The target")
            mode = mode_of(path)
            if stat.S_ISDIR(mode):
                raise InputError(f"{path} is a folder; give the path of a file.")
            return cls(path, path.name) if stat.S_ISREG(mode) else cls(None, None, device=path)
        usable = hasattr(target, "write") and not isinstance(target, io.TextIOBase)
        if not usable or getattr(target, "closed", False) or not _can(target, "writable", True):
            raise InputError(
                f"The target is {target!r}; give a path, or a file object that is open for "
                "writing in binary mode ('wb')."
            )
        name = getattr(target, "name", None)
        named = isinstance(name, str | os.PathLike) and not str(name).startswith("<")
        return cls(None, Path(name).name if named and name else None, target)


class Sink:
    """Writes at offsets from where the stream stood. Seeks only when it has to."""

    def __init__(self, stream: Any, *, seekable: bool, fresh: bool = False) -> None:
        self._stream = stream
        self.seekable = seekable
        self.fresh = fresh
        """Whether it is a new file, in which bytes not written read as zeros."""
        self._start = stream.tell() if seekable and not fresh else 0
        self._position = 0

    def write(self, offset: int, data: Buffer) -> None:
        self.seek(offset)
        rest = memoryview(data)
        self._position += len(rest)
        while len(rest):
            # A plain object with write() may take only bytes, and may not say how many it took.
            taken = self._stream.write(rest if self.seekable else bytes(rest))
            if taken is None and not isinstance(self._stream, io.RawIOBase):
                break
            if not taken:
                raise BlockingIOError("The stream took no bytes; give a blocking stream.")
            rest = rest[taken:]

    def append(self, data: Buffer) -> None:
        self.write(self._position, data)

    def seek(self, offset: int) -> None:
        if offset != self._position:
            self._stream.seek(self._start + offset)
            self._position = offset


@contextlib.contextmanager
def sink_for(
    destination: Destination, transaction: Transaction, *, in_order: bool, sync: bool, size: int = 0
) -> Iterator[Sink]:
    """`in_order` promises that the writer never needs to go back; `size` is the least it writes."""
    if destination.path is not None:
        file = transaction.create(destination.path)
        reserve(file, size)
        yield Sink(file, seekable=True, fresh=True)
        return
    with contextlib.ExitStack() as stack:
        stream = destination.stream
        if destination.device is not None:
            stream = stack.enter_context(destination.device.open("wb"))
        sink = Sink(stream, seekable=_can_go_back(stream))
        if in_order or sink.seekable:
            yield sink
        else:
            spool = stack.enter_context(tempfile.TemporaryFile())
            yield Sink(spool, seekable=True)
            spool.seek(0)
            while data := spool.read(COPY_BYTES):
                sink.append(data)
        if hasattr(stream, "flush"):
            stream.flush()
        if sync and sink.seekable and not isinstance(stream, io.BytesIO):
            os.fsync(stream.fileno())


def _can(stream: Any, ability: str, default: bool) -> bool:
    # A bare IOBase subclass inherits writable() == False while it writes perfectly well.
    overridden = getattr(type(stream), ability, None) not in (None, getattr(io.IOBase, ability))
    return bool(getattr(stream, ability)()) if overridden else default


def _can_go_back(stream: Any) -> bool:
    """Known types only: gzip files and files opened to append claim to seek, but cannot rewrite."""
    raw = stream.raw if isinstance(stream, io.BufferedWriter | io.BufferedRandom) else stream
    if not isinstance(raw, io.BytesIO | io.FileIO) or not _can(stream, "seekable", False):
        return False
    if isinstance(raw, io.FileIO) and os.name == "posix":
        import fcntl

        return not fcntl.fcntl(raw.fileno(), fcntl.F_GETFL) & os.O_APPEND  # as after a shell's >>
    return "a" not in getattr(raw, "mode", "")
