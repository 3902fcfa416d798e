"""Files by GDAL's names: on disk, in an archive, in memory, or with a name that is not UTF-8."""

import contextlib
import ctypes
import ctypes.util
import functools
import io
import os
import urllib.parse
from pathlib import Path
from typing import IO, Any

from .._errors import InputError, import_extra

_ESCAPED = "/vsicached?file="  # the one way to give GDAL bytes through rasterio's UTF-8 names
_ARCHIVES = ("/vsizip/", "/vsitar/", "/vsigzip/", "/vsi7z/", "/vsirar/")


def gdal_name(name: str) -> str:
    """One that any process can open, wherever it runs. A Path would mangle GDAL's own syntax."""
    name = os.path.abspath(name) if os.path.exists(name) else name
    try:
        name.encode()
    except UnicodeEncodeError:
        return _ESCAPED + urllib.parse.quote(os.fsencode(name))
    return name


def is_escaped(name: str) -> bool:
    return name.startswith(_ESCAPED)


def plain_name(name: str) -> str:
    if not is_escaped(name):
        return name
    return os.fsdecode(urllib.parse.unquote_to_bytes(name.removeprefix(_ESCAPED)))


def shown_name(name: str) -> str:
    return os.fsencode(plain_name(name)).decode(errors="backslashreplace")


def file_on_disk(name: str) -> str | None:
    """The file that is `name`, or the archive that holds it. None for memory or a URL."""
    name = plain_name(name)
    if not name.startswith(_ARCHIVES):
        return os.path.abspath(name) if os.path.isfile(name) else None
    while name.startswith(_ARCHIVES):
        name = name.split("/", 2)[2].removeprefix("{")
    inside = Path(name.partition("}")[0])
    return next((os.path.abspath(p) for p in (inside, *inside.parents) if p.is_file()), None)


def open_binary(name: str) -> IO[bytes] | None:
    """None if there is no such file."""
    name = plain_name(name)
    if name.startswith("/vsi"):
        handle = _gdal().VSIFOpenL(os.fsencode(name), b"rb")
        return io.BufferedReader(_VirtualFile(handle)) if handle else None
    try:
        return open(name, "rb") if os.path.isfile(name) else None
    except OSError as error:
        raise InputError(
            f"{shown_name(name)} cannot be read ({error.strerror}), so what it says of the source "
            "is not known; make it readable."
        ) from None


@functools.cache
def _gdal() -> ctypes.CDLL:
    """rasterio does not offer GDAL's file functions, but has loaded the library that does."""
    module = Path(import_extra("rasterio._base", "convert").__file__ or "")
    bundled = module.parent.with_name("rasterio.libs").glob("gdal*.dll")
    for place in (module, *bundled, None):
        with contextlib.suppress(OSError, AttributeError, TypeError):
            gdal = ctypes.CDLL(str(place) if place else ctypes.util.find_library("gdal"))
            pointer, size, offset = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_uint64
            signatures: tuple[tuple[Any, ...], ...] = (
                (gdal.VSIFOpenL, pointer, ctypes.c_char_p, ctypes.c_char_p),
                (gdal.VSIFReadL, size, pointer, size, size, pointer),
                (gdal.VSIFSeekL, ctypes.c_int, pointer, offset, ctypes.c_int),
                (gdal.VSIFTellL, offset, pointer),
                (gdal.VSIFCloseL, ctypes.c_int, pointer),
            )
            for function, result, *arguments in signatures:
                function.restype, function.argtypes = result, arguments
            return gdal
    raise InputError(
        "GDAL's library was not found, so the marking and scale of a file in memory or in an "
        "archive cannot be read; give the path of a plain file."
    )


class _VirtualFile(io.RawIOBase):
    def __init__(self, handle: int) -> None:
        self._handle = handle

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        room = (ctypes.c_char * len(buffer)).from_buffer(buffer)
        return int(_gdal().VSIFReadL(room, 1, len(buffer), self._handle))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence != io.SEEK_SET:  # GDAL's offsets have no sign
            _gdal().VSIFSeekL(self._handle, 0, whence)
            offset += _gdal().VSIFTellL(self._handle)
        _gdal().VSIFSeekL(self._handle, offset, io.SEEK_SET)
        return offset

    def close(self) -> None:
        if not self.closed:
            _gdal().VSIFCloseL(self._handle)
        super().close()
