"""Write and validate GeoTIFF files under defence and agency profiles."""

from . import esm, irs, sidd
from ._builder import GeoTiffBuilder
from ._conformance.image import Image
from ._conformance.profile import Profile
from ._conformance.report import Finding, ProfileViolation, Report
from ._conformance.rule import Problem, Rule, rule
from ._convert.conversion import from_raster
from ._errors import GeoTiffError, InputError, MissingExtraError, ProfileWarning
from ._geo.keys import Key
from ._geo.vertical import UserVerticalCrs
from ._metadata.record import Contact, Metadata
from ._pixels.source import Streamed
from ._profiles import DGIWG108, ESM, IRS, NATO, SIDD
from ._series.cutting import SeriesPosition
from ._series.manifest import SeriesFile
from ._series.validation import validate
from ._series.writing import Series, SeriesError, write_series
from ._tiff.tags import Compression, Photometric, Tag
from ._version import VERSION as __version__
from ._writing.rows import RowWriter
from ._writing.writer import Written

__all__ = [
    "DGIWG108",
    "ESM",
    "IRS",
    "NATO",
    "SIDD",
    "Compression",
    "Contact",
    "Finding",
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
    "esm",
    "from_raster",
    "irs",
    "rule",
    "sidd",
    "validate",
    "write_series",
]
