"""Opens GDAL datasets, lends them to one thread at a time, and closes them."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from .._errors import InputError, import_extra
from .virtual_files import is_escaped, shown_name

Lane = tuple[str, int]
"""A file's name, and which of its datasets is meant."""
_MOST_IDLE = 64
_LENT = threading.Lock()  # a caller's dataset may serve several builders at once
_OPENING = threading.RLock()  # Python's warning filters are shared by all threads


@contextlib.contextmanager
def gdal_settings(name: str) -> Iterator[None]:
    """For opening a dataset and asking about it, since GDAL looks for sidecars only when asked."""
    rasterio = import_extra("rasterio", "convert")
    with _OPENING, warnings.catch_warnings(), _options(name):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield


def _options(name: str) -> Any:
    # A folder's listing has the true names, among which an escaped one is not found.
    listing = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"} if is_escaped(name) else {}
    return import_extra("rasterio", "convert").Env(GTIFF_REPORT_COMPD_CS=True, **listing)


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


class Pool:
    """The datasets of one conversion that no thread is reading. The least recent is closed."""

    def __init__(self) -> None:
        self._idle: list[tuple[Lane, Any]] = []
        self._lock = threading.Lock()
        self._turns: dict[Lane, threading.Lock] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Pool, ()

    def turn(self, lane: Lane) -> threading.Lock:
        return self._turns.setdefault(lane, threading.Lock())

    def take(self, lane: Lane) -> Any:
        with self._lock:
            for index in reversed(range(len(self._idle))):
                if self._idle[index][0] == lane:
                    return self._idle.pop(index)[1]
        return None

    def give(self, lane: Lane, dataset: Any) -> None:
        with self._lock:
            self._idle.append((lane, dataset))
        self.close(keeping=_MOST_IDLE)

    def close(self, keeping: int = 0) -> None:
        with self._lock:
            count = max(0, len(self._idle) - keeping)
            closing, self._idle = self._idle[:count], self._idle[count:]
        for _, dataset in closing:
            dataset.close()


class Handles:
    """A GDAL dataset serves one thread at a time, so a file is opened once for each lane."""

    def __init__(self, name: str, dataset: Any, pool: Pool, *, lent: bool) -> None:
        self.name, self._pool, self._form = name, pool, _form(dataset)
        self.lent = lent
        self._lent: Any = dataset if lent else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lent": None}

    def busy(self, number: int) -> bool:
        return self._pool.turn((self.name, number)).locked()

    @contextlib.contextmanager
    def borrowed(self, number: int = 0) -> Iterator[Any]:
        if self._lent is not None and not self._lent.closed:
            with _LENT:
                yield self._lent
            return
        with self._pool.turn(lane := (self.name, number)):
            dataset = self._pool.take(lane) or self._opened()
            try:
                yield dataset
            finally:
                self._pool.give(lane, dataset)

    def _opened(self) -> Any:
        with _options(self.name), contextlib.suppress(InputError):
            dataset = open_dataset(self.name)
            if _form(dataset) == self._form:
                return dataset
            dataset.close()
        raise InputError(
            f"{shown_name(self.name)} cannot be opened again as the raster that from_raster read; "
            "keep it in place, open and unchanged until the write is done."
        )


def _form(dataset: Any) -> tuple[Any, ...]:
    voids = repr(dataset.nodatavals), dataset.mask_flag_enums
    return dataset.shape, dataset.dtypes, tuple(dataset.transform), voids
