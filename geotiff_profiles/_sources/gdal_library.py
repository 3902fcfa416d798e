"""How GDAL is called: its names for files, its file functions, and the settings that it runs under.

Many of GDAL's settings change what a raster means; one common setting hides every sidecar. So those
are pinned whenever a source is opened or read. The caller's other `rasterio.Env` options are noted
when the source is first read, and apply again on each thread and worker that reads it.
"""

import contextlib
import errno
import functools
import io
import os
import re
import threading
import urllib.parse
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any

from .._errors import InputError, import_extra
from .._warnings import silenced

GdalOptions = Mapping[str, str]

_ESCAPED = "/vsicached?file="  # the one way to give GDAL bytes through rasterio's UTF-8 names
_ARCHIVES = ("/vsizip/", "/vsitar/", "/vsigzip/", "/vsi7z/", "/vsirar/")
_URL_WITH_QUERY = re.compile(r"((?:/vsicurl\w*/)?https?://[^?]*)(\?.*)")
_REMOTE = re.compile(r"/vsi(curl|s3|gs|az|adls|oss|swift|webhdfs)|https?://")
_NOT_FOUND = re.compile(r"\b(404|410)\b|No such file|NoSuchKey|not exist|not found", re.I)
_LOCK = threading.RLock()  # rasterio sets PROJ's search path for the whole process
_PINNED = {
    "GTIFF_REPORT_COMPD_CS": "YES",
    "GDAL_PAM_ENABLED": "YES",
    "GTIFF_POINT_GEO_IGNORE": "NO",
    "GTIFF_IGNORE_READ_ERRORS": "NO",
    "GTIFF_FORCE_RGBA": "NO",
    "CONVERT_YCBCR_TO_RGB": "YES",
    "DTED_APPLY_PIXEL_IS_POINT": "NO",
}
# These are put back to GDAL's default only where someone has set them, since GDAL treats a value
# that is stated differently from none.
_RESET = {
    "GDAL_GEOREF_SOURCES": "PAM,INTERNAL,TABFILE,WORLDFILE,XML",
    "GTIFF_HONOUR_NEGATIVE_SCALEY": "NO",
    "GTIFF_SRS_SOURCE": "",
    "GTIFF_LINEAR_UNITS": "DEFAULT",
    "GTIFF_IMPORT_FROM_EPSG": "YES",
    "GTIFF_READ_ANGULAR_PARAMS_IN_DEGREE": "NO",
    "OSR_ADD_TOWGS84_ON_IMPORT_FROM_EPSG": "NO",
    "OSR_STRIP_TOWGS84": "YES",
}
_LISTING, _ALLOWED = "GDAL_DISABLE_READDIR_ON_OPEN", "CPL_VSIL_CURL_ALLOWED_EXTENSIONS"
_SIDECAR_EXTENSIONS = ",.xml,.gml,.bdo,.qmd,.msk,.tfw,.tifw,.tiffw,.wld,.prj,.hdr,.aux"


def gdal_name(name: str) -> str:
    """A name that any process can open, wherever it runs. A Path would mangle GDAL's syntax."""
    name = os.path.abspath(name) if os.path.exists(name) else name
    try:
        name.encode()
    except UnicodeEncodeError:
        return _ESCAPED + urllib.parse.quote(os.fsencode(name))
    return name


def plain_name(name: str) -> str:
    """Undoes the escaping of `gdal_name`."""
    if not name.startswith(_ESCAPED):
        return name
    return os.fsdecode(urllib.parse.unquote_to_bytes(name.removeprefix(_ESCAPED)))


def shown_name(name: str) -> str:
    """For messages and records. A URL's query is left out, since it often holds a key."""
    return os.fsencode(split_query(plain_name(name))[0]).decode(errors="backslashreplace")


def is_virtual(name: str) -> bool:
    """Whether only GDAL can open it: it is in memory, in an archive or on a server."""
    return name.startswith("/vsi") and not os.path.exists(name)


def is_remote(name: str) -> bool:
    return _REMOTE.search(name) is not None and not os.path.exists(name)


def split_query(name: str) -> tuple[str, str]:
    """A URL without its query string, and that string with its question mark."""
    if "?" in name and (match := _URL_WITH_QUERY.fullmatch(name)):
        return match[1], match[2]
    return name, ""


def file_on_disk(name: str) -> str | None:
    """The file that is `name`, or the archive that holds it. None for memory or a URL."""
    name = plain_name(name)
    if not name.startswith(_ARCHIVES):
        return os.path.abspath(name) if os.path.isfile(name) else None
    while name.startswith(_ARCHIVES):
        name = name.split("/", 2)[2].removeprefix("{")
    inside = Path(name.partition("}")[0])
    return next((os.path.abspath(p) for p in (inside, *inside.parents) if p.is_file()), None)


def callers_options() -> dict[str, str]:
    """The options of the `rasterio.Env` that this thread is in, if any."""
    env = import_extra("rasterio.env", "convert")
    options = env.getenv() if env.hasenv() else {}
    return {
        key.upper(): ("ON" if value else "OFF") if isinstance(value, bool) else str(value)
        for key, value in options.items()
        if key.upper() not in ("GDAL_CACHEMAX", "RASTERIO_ENV")
    }


@contextlib.contextmanager
def gdal_settings(name: str, options: GdalOptions | None = None) -> Iterator[None]:
    """For opening a dataset and asking about it, since GDAL looks for sidecars only when asked."""
    rasterio = import_extra("rasterio", "convert")
    with _LOCK, silenced(rasterio._base, "Dataset has no geotransform"), rasterio.Env():
        if options and is_remote(name):  # rasterio looks here for credentials
            rasterio.env.setenv(**options)
        _ensure_proj_database(rasterio)
        with reading_settings(name, options or {}):
            yield


@contextlib.contextmanager
def reading_settings(name: str, options: GdalOptions) -> Iterator[None]:
    """For reading pixels, during which a VRT opens its members. Other threads are not affected."""
    settings = {**options, **_pinned_settings(name, options)}
    gdal = _find_gdal()
    if gdal is None:
        env = import_extra("rasterio.env", "convert")
        with env.Env():
            env.setenv(**settings)
            yield
        return
    before = {key: gdal.CPLGetThreadLocalConfigOption(key.encode(), None) for key in settings}
    for key, value in settings.items():
        gdal.CPLSetThreadLocalConfigOption(key.encode(), value.encode())
    try:
        with _NETWORK.switched_off(gdal):
            yield
    finally:
        for key, old_value in before.items():
            gdal.CPLSetThreadLocalConfigOption(key.encode(), old_value)


class _ProjNetwork:
    """The switch with which GDAL's own PROJ would fetch grids for a warped VRT.

    It belongs to the whole process, so it stays off until the last of our threads has read.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._readers = 0
        self._was_on = False

    @contextlib.contextmanager
    def switched_off(self, gdal: Any) -> Iterator[None]:
        with self._lock:
            self._readers += 1
            if gdal.OSRGetPROJEnableNetwork():
                self._was_on = True
                gdal.OSRSetPROJEnableNetwork(0)
        try:
            yield
        finally:
            with self._lock:
                self._readers -= 1
                if self._was_on and not self._readers:
                    self._was_on = False
                    gdal.OSRSetPROJEnableNetwork(1)


_NETWORK = _ProjNetwork()


def _pinned_settings(name: str, options: GdalOptions) -> dict[str, str]:
    get_config = import_extra("rasterio.env", "convert").get_gdal_config

    def current(key: str) -> str | None:
        return options.get(key) or get_config(key, normalize=False)

    pinned = _PINNED | {key: value for key, value in _RESET.items() if current(key)}
    # "TRUE" still asks for each sidecar by name. An escaped name is not in its folder's listing,
    # and listing a bucket is slow, which is why people switch that off.
    if name.startswith(_ESCAPED) or (current(_LISTING) and is_remote(name)):
        pinned[_LISTING] = "TRUE"
    elif current(_LISTING):
        pinned[_LISTING] = "FALSE"
    if (allowed := current(_ALLOWED)) and _SIDECAR_EXTENSIONS not in allowed:
        pinned[_ALLOWED] = allowed + _SIDECAR_EXTENSIONS
    return pinned


def _ensure_proj_database(rasterio: Any) -> None:
    """rasterio looks for its database only where PROJ_DATA or PROJ_LIB say, if they are set."""
    setting = next((name for name in ("PROJ_DATA", "PROJ_LIB") if name in os.environ), None)
    if setting is None:
        return
    if bundled := rasterio.env.PROJDataFinder().search_wheel():
        rasterio.env.set_proj_data_search_path(bundled)
        return
    try:
        rasterio.crs.CRS.from_epsg(4301)
    except rasterio.errors.CRSError:
        raise InputError(
            f"{setting} is {os.environ[setting]!r}, where GDAL finds no PROJ database that it can "
            f"use, so it would misread CRSs; unset {setting}, or set it to the folder of the "
            "proj.db that was installed with GDAL."
        ) from None


def open_dataset(name: str, given_as: str = "") -> Any:
    """Call it under `gdal_settings`."""
    rasterio = import_extra("rasterio", "convert")
    try:
        return rasterio.open(name)
    except (rasterio.errors.RasterioError, UnicodeError) as error:
        raise InputError(
            f"{shown_name(given_as or name)} cannot be opened as a raster ({error}); give a sound "
            "raster's path."
        ) from None


def open_binary(name: str) -> IO[bytes] | None:
    """Any file by GDAL's name, or None if there is none. Without access, it raises `OSError`."""
    name = plain_name(name)
    if not is_virtual(name):
        return open(name, "rb") if os.path.isfile(name) else None
    gdal, encoded = _find_gdal(), os.fsencode(name)
    if gdal is None:
        raise InputError(
            "GDAL's library was not found, so the marking and scale of a file in memory or in an "
            "archive cannot be read; give the path of a plain file."
        )
    if is_remote(name):  # GDAL remembers a failed request as a missing file
        gdal.VSICurlPartialClearCache(encoded)
    gdal.VSIErrorReset()
    if handle := gdal.VSIFOpenExL(encoded, b"rb", 1):
        return io.BufferedReader(_VirtualFile(gdal, handle, is_remote(name)))
    cause = (gdal.VSIGetLastErrorMsg() or b"").decode(errors="replace").replace(name, "")
    if is_remote(name) and cause and not _NOT_FOUND.search(cause):
        raise OSError(errno.EIO, cause[:200])
    return None


@functools.cache
def _find_gdal() -> Any:
    """rasterio does not offer these functions of GDAL's, but has loaded the library that does."""
    import ctypes.util  # slow to import, and of no use without GDAL

    pointer, text, integer = ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int
    size, offset = ctypes.c_size_t, ctypes.c_uint64
    signatures: dict[str, tuple[Any, ...]] = {
        "VSIFOpenExL": (pointer, text, text, integer),
        "VSIFReadL": (size, pointer, size, size, pointer),
        "VSIFSeekL": (integer, pointer, offset, integer),
        "VSIFTellL": (offset, pointer),
        "VSIFCloseL": (integer, pointer),
        "VSIErrorReset": (None,),
        "VSIGetLastErrorMsg": (text,),
        "VSICurlPartialClearCache": (None, text),
        "OSRGetPROJEnableNetwork": (integer,),
        "OSRSetPROJEnableNetwork": (None, integer),
        "CPLGetThreadLocalConfigOption": (text, text, text),
        "CPLSetThreadLocalConfigOption": (None, text, text),
    }
    module = Path(import_extra("rasterio._base", "convert").__file__ or "")
    bundled = module.parent.with_name("rasterio.libs").glob("gdal*.dll")
    for place in (module, *bundled, None):
        with contextlib.suppress(OSError, AttributeError, TypeError):
            gdal = ctypes.CDLL(str(place) if place else ctypes.util.find_library("gdal"))
            for name, (result, *arguments) in signatures.items():
                function = getattr(gdal, name)
                function.restype, function.argtypes = result, arguments
            return gdal
    return None


class _VirtualFile(io.RawIOBase):
    """A file that GDAL has open, as a Python stream."""

    def __init__(self, gdal: Any, handle: int, remote: bool) -> None:
        self._gdal, self._handle, self._remote = gdal, handle, remote

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        import ctypes

        room = (ctypes.c_char * len(buffer)).from_buffer(buffer)
        count = int(self._gdal.VSIFReadL(room, 1, len(buffer), self._handle))
        if not count and self._remote and self.tell() < self.seek(0, io.SEEK_END):
            raise OSError(errno.EIO, "the server did not send all of it")
        return count

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence != io.SEEK_SET:  # GDAL's offsets have no sign
            self._gdal.VSIFSeekL(self._handle, 0, whence)
            offset += self._gdal.VSIFTellL(self._handle)
        self._gdal.VSIFSeekL(self._handle, offset, io.SEEK_SET)
        return offset

    def close(self) -> None:
        if not self.closed:
            self._gdal.VSIFCloseL(self._handle)
        super().close()
