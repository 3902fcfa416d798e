"""Says whether a conversion would give the same pixels as an earlier one, without reading them."""

import hashlib
import os
import time
from collections.abc import Sequence

import pyproj

from .._errors import import_extra

_CLOCK_TICK = 0.02  # seconds; two changes within one may be stamped alike
_COARSE = 10**7  # nanoseconds, as on FAT and exFAT


class SourceDigest:
    """A digest of the options and the files. None once a file is not as the conversion found it."""

    def __init__(self, options: str, files: Sequence[str]) -> None:
        self._options, self._files = options, files
        self._found = self._stamps()

    def _stamps(self) -> list[tuple[int, ...]] | None:
        try:
            found = [os.stat(file) for file in self._files]
        except OSError:
            return None
        return [(s.st_ctime_ns, s.st_mtime_ns, s.st_size, s.st_ino) for s in found]

    def __call__(self) -> str | None:
        if not self._found:
            return None
        newest = max(stamp[0] for stamp in self._found) / 1e9
        time.sleep(min(max(newest + _CLOCK_TICK - time.time(), 0), _CLOCK_TICK))
        if self._stamps() != self._found:
            return None
        versions = import_extra("rasterio", "convert").__gdal_version__, pyproj.proj_version_str
        digest = hashlib.sha256(ascii((self._options, versions)).encode())
        for file, stamp in zip(self._files, self._found, strict=True):
            digest.update(ascii((os.path.realpath(file), stamp)).encode())
            # No program can set the time of a change. Windows keeps none, and FAT a coarse one.
            if os.name == "nt" or stamp[0] % _COARSE == 0:
                with open(file, "rb") as stream:
                    digest.update(hashlib.file_digest(stream, "sha256").digest())
        return digest.hexdigest()
