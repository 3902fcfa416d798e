"""Write and validate GeoTIFF files under defence and agency profiles.

`GeoTiffBuilder` describes a file and writes it. `from_raster` and `repair` make a builder from an
existing raster. `validate` judges a file, and `read` gives its pixels and what they mean. The same
rules judge a file before it is written and when it is validated, so the two always agree.

This module only lists the public names. Each is imported on first use.
"""

import importlib as _importlib
import typing as _typing

from ._version import VERSION as __version__

__all__ = [
    "DGED",
    "DGIWG108",
    "ESM",
    "IRS",
    "NATO",
    "SIDD",
    "Compression",
    "Contact",
    "CrsLike",
    "Finding",
    "GeoTiff",
    "GeoTiffBuilder",
    "GeoTiffError",
    "Image",
    "InputError",
    "Key",
    "Metadata",
    "MissingExtraError",
    "Photometric",
    "Problem",
    "Profile",
    "ProfileViolation",
    "ProfileWarning",
    "RasterLike",
    "Report",
    "RowWriter",
    "Rule",
    "Series",
    "SeriesError",
    "SeriesFile",
    "SeriesPosition",
    "Streamed",
    "Tag",
    "UserVerticalCrs",
    "Written",
    "__version__",
    "dged",
    "esm",
    "from_raster",
    "html_report",
    "irs",
    "mosaic",
    "read",
    "repair",
    "rule",
    "sidd",
    "source",
    "stack",
    "validate",
    "write_series",
]

# Each name is imported on first use, so that a program loads only the standards that it needs.
_STANDARDS = ("dged", "esm", "irs", "sidd")
_HOMES = {
    "_builder": "GeoTiffBuilder",
    "_conformance.image": "Image",
    "_conformance.profile": "Profile",
    "_conformance.report": "Finding ProfileViolation Report",
    "_conformance.rule": "Problem Rule rule",
    "_convert.conversion": "from_raster",
    "_dgiwg108.profile": "DGIWG108",
    "_errors": "GeoTiffError InputError MissingExtraError ProfileWarning SeriesError",
    "_geo.keys": "Key",
    "_geo.vertical": "UserVerticalCrs",
    "_iso.metadata": "Contact Metadata",
    "_nato.profile": "NATO",
    "_pixels.source": "Streamed",
    "_reading.geotiff": "GeoTiff read",
    "_repair.repair": "repair",
    "_review.page": "html_report",
    "_review.validation": "validate",
    "_series.manifest": "SeriesFile",
    "_series.positions": "SeriesPosition",
    "_series.run": "Series write_series",
    "_sources.overrides": "mosaic source stack",
    "_tiff.tags": "Compression Photometric Tag",
    "_types": "CrsLike RasterLike",
    "_writing.row_writer": "RowWriter",
    "_writing.writer": "Written",
    "dged._profile": "DGED",
    "esm._profile": "ESM",
    "irs._profile": "IRS",
    "sidd._profile": "SIDD",
}

if _typing.TYPE_CHECKING:
    from . import dged, esm, irs, sidd
    from ._builder import GeoTiffBuilder
    from ._conformance.image import Image
    from ._conformance.profile import Profile
    from ._conformance.report import Finding, ProfileViolation, Report
    from ._conformance.rule import Problem, Rule, rule
    from ._convert.conversion import from_raster
    from ._dgiwg108.profile import DGIWG108
    from ._errors import GeoTiffError, InputError, MissingExtraError, ProfileWarning, SeriesError
    from ._geo.keys import Key
    from ._geo.vertical import UserVerticalCrs
    from ._iso.metadata import Contact, Metadata
    from ._nato.profile import NATO
    from ._pixels.source import Streamed
    from ._reading.geotiff import GeoTiff, read
    from ._repair.repair import repair
    from ._review.page import html_report
    from ._review.validation import validate
    from ._series.manifest import SeriesFile
    from ._series.positions import SeriesPosition
    from ._series.run import Series, write_series
    from ._sources.overrides import mosaic, source, stack
    from ._tiff.tags import Compression, Photometric, Tag
    from ._types import CrsLike, RasterLike
    from ._writing.row_writer import RowWriter
    from ._writing.writer import Written
    from .dged._profile import DGED
    from .esm._profile import ESM
    from .irs._profile import IRS
    from .sidd._profile import SIDD
else:

    def __getattr__(name):
        home = next((home for home, names in _HOMES.items() if name in names.split()), None)
        if home is None and name not in _STANDARDS:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _importlib.import_module(f".{home or name}", __name__)
        globals()[name] = value = getattr(module, name) if home else module
        return value

    def __dir__():
        return sorted({*globals(), *__all__})
