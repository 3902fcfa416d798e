"""The errors and warnings that any part of the library may raise."""

import importlib
from types import ModuleType


class GeoTiffError(Exception):
    """Base of every error that this library raises on purpose."""


class InputError(GeoTiffError, ValueError):
    """Input that makes no sense under any profile."""


class RefusedInput(InputError):
    """Input that can be read, but that the profile cannot hold as it is."""


class DamagedInput(InputError):
    """A file whose tags or pixels cannot be read."""


class MissingExtraError(GeoTiffError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class SeriesError(GeoTiffError, ExceptionGroup[Exception]):
    """Some files of a series failed. `failures` holds each one's error, by file name.

    A second run writes only the files that are missing.
    """

    failures: dict[str, Exception]


class ProfileWarning(UserWarning):
    """The category under which a write emits its report's warnings."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Imports an optional dependency, or says which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs {module.partition('.')[0]}, which did not import ({error}). Install the "
            f"[{extra}] extra: pip install '.[{extra}]' in a checkout of geotiff-profiles."
        ) from error
