"""The table of options that do not belong to one standard.

It has two uses: fixes name these options (see `_fixes.py`), and the commands' parsers are built
from them. So a fix cannot name a flag that does not exist. A standard lists its own options in its
own folder.
"""

import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from ._fixes import Fix, Option, worded
from ._types import CompressionMethod, Resampling, StoredType

SWITCH = {"action": "store_true"}
_WRITING = ("convert", "repair")


def _parse_size(text: str) -> tuple[int, int]:
    if match := re.fullmatch(r"([0-9]{1,9})(?:[xX×]([0-9]{1,9}))?", text):
        return int(match[1]), int(match[2] or match[1])
    raise ArgumentTypeError(f"{text!r} is not a size; give ROWSxCOLS, as in 4096x4096")


@dataclass(frozen=True)
class GroundSize:
    """The side of a square on the ground, in metres or in degrees."""

    text: str
    side: float
    in_degrees: bool


def _parse_sheet_size(text: str) -> tuple[int, int] | GroundSize:
    if match := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?) ?(km|m|deg)", text.lower()):
        side = float(match[1]) * (1000 if match[2] == "km" else 1)
        return GroundSize(match[0], side, in_degrees=match[2] == "deg")
    try:
        return _parse_size(text)
    except ArgumentTypeError as error:
        raise ArgumentTypeError(f"{error}, or a side such as 10km, 500m or 0.25deg") from None


def _parse_list(parse_item: Callable[[str], Any], example: str, text: str) -> tuple[Any, ...]:
    try:
        return tuple(map(parse_item, re.split(r"\s*[,xX×]\s*|\s+", text.strip())))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not of the form {example}") from None


def _parse_number(text: str) -> float:
    """Whole numbers stay exact, however large."""
    return int(text) if re.fullmatch(r"[+-]?[0-9]{1,20}", text) else float(text)


def _parse_pixel_size(text: str) -> float | tuple[float, ...]:
    sizes: tuple[float, ...] = _parse_list(float, "0.5 or 0.5,0.25", text)
    return sizes[0] if len(sizes) == 1 else sizes


def _parse_nodata(text: str) -> float | str:
    try:
        return "none" if text.lower() == "none" else float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number, nan or none") from None


def _parse_source_nodata(text: str) -> tuple[float, ...] | str:
    if text.lower() == "none":
        return "none"
    return _parse_list(_parse_number, "-9999, or -9999,0", text)


def _parse_yes_or_no(text: str) -> bool:
    if text.lower() not in ("yes", "no"):
        raise ArgumentTypeError(f"{text!r} is neither yes nor no")
    return text.lower() == "yes"


def _parse_marking(text: str) -> str:
    return text.replace("\\n", "\n")


# How a command runs.
OPTIONS_FILE = Option(
    "--options",
    help="take flags from this file, by their long names; the command line overrides it",
    commands=("convert", "repair", "validate", "inspect"),
    names_an_input=True,
    parser={"metavar": "FILE.toml"},
)
DRY_RUN = Option(
    "--dry-run",
    help="check all but the pixels, and write nothing",
    commands=_WRITING,
    parser=SWITCH,
)
OVERWRITE = Option(
    "--overwrite",
    "overwrite=True",
    "replace existing files, but never an input",
    ("convert", "repair", "validate", "inspect"),
    bare_words="overwriting",
    parser=SWITCH,
)
WORKERS = Option(
    "--workers",
    "workers={}",
    "how many processes or threads to use (default: the cores, up to 8)",
    ("convert", "repair", "validate"),
    placeholder="count",
    parser={"type": int, "metavar": "N"},
)
DEEP = Option(
    "--deep",
    "deep=True",
    "also decode and check every strip and tile",
    ("repair", "validate"),
    bare_words="a deep check",
    parser=SWITCH,
)
STRICT = Option("--strict", help="fail on warnings too", commands=("validate",), parser=SWITCH)
QUIET = Option(
    "--quiet", help="print only the files that fail", commands=("validate",), parser=SWITCH
)
JSON = Option(
    "--json", help="print JSON instead of text", commands=("validate", "inspect"), parser=SWITCH
)
HTML = Option(
    "--html",
    help="also write a review page to hand over",
    commands=("validate",),
    parser={"metavar": "FILE"},
)
XML = Option("--xml", help="print only the embedded XML", commands=("inspect",), parser=SWITCH)
EXTRACT_XML = Option(
    "--extract-xml",
    help="save each embedded XML document in this folder",
    commands=("inspect",),
    parser={"metavar": "FOLDER"},
)

# What a source does not say of itself, or says wrongly.
_source = partial(
    Option,
    commands=_WRITING,
    group="the source",
    placeholder="...",
    words="{} given to the convert or repair command",
)
STACK = _source(
    "--stack",
    help="take several sources as bands, not side by side",
    commands=("convert",),
    parser=SWITCH,
)
BANDS = _source(
    "--bands",
    "gp.source(..., bands={})",
    "pick and order the source's bands, counted from 1 (default: all)",
    commands=("convert",),
    words="",
    parser={"type": partial(_parse_list, int, "3,2,1"), "metavar": "N,N"},
)
SOURCE_CRS = _source(
    "--source-crs",
    "gp.source(..., crs={})",
    "the CRS that the source is in; no pixel is moved (default: what the source says)",
    parser={"metavar": "CRS"},
)
SOURCE_NODATA = _source(
    "--source-nodata",
    "gp.source(..., nodata={})",
    "the values that mark voids in the source, or none (default: what the source says)",
    parser={"type": _parse_source_nodata, "metavar": "VALUES"},
)
SOURCE_ALPHA = _source(
    "--source-alpha",
    "gp.source(..., alpha={})",
    "whether the source's last band is opacity, or data such as infrared",
    parser={"type": _parse_yes_or_no, "metavar": "yes|no"},
)
COLLAR = _source(
    "--collar",
    "gp.source(..., collar={})",
    "the value of a border that is void, or one value for each band",
    commands=("convert",),
    words="",
    parser={"type": partial(_parse_list, _parse_number, "0, or 255,255,255"), "metavar": "VALUES"},
)
COLLAR_TOLERANCE = _source(
    "--collar-tolerance",
    "gp.source(..., collar_tolerance={})",
    "how far the border's values may be from that, as after JPEG (default: 0)",
    commands=("convert",),
    words="",
    parser={"type": _parse_number, "metavar": "N"},
)
SOURCE_UNIT = _source(
    "--source-unit",
    "gp.source(..., unit={})",
    "the unit of the source's heights, such as ft, cm or '0.25 m' (default: its own, or m)",
    parser={"metavar": "UNIT"},
)
NOT_A_MARKING = _source(
    "--not-a-marking",
    "gp.source(..., not_a_marking={})",
    "doubtful text in the source that is no security marking; may be repeated",
    always_quoted=True,
    parser={"type": _parse_marking, "action": "append", "metavar": "TEXT"},
)

# How the pixels are stored.
_storage = partial(Option, group="storage")
COMPRESS = _storage(
    "--compress",
    ".compress({})",
    "the compression (default: none; repair keeps the file's own)",
    _WRITING,
    placeholder="method",
    words="{} compression",
    bare_words="compression",
    parser={"type": str.lower, "choices": get_args(CompressionMethod)},
)
QUALITY = _storage(
    "--quality",
    "quality={}",
    "JPEG quality, 1 to 100 (default: 85)",
    _WRITING,
    parser={"type": int, "metavar": "N"},
)
LEVEL = _storage("--level", "level={}", "DEFLATE level, 1 to 12 (default: chosen from the data)")
TILES = _storage(
    "--tiles",
    ".tiles({})",
    "store tiles of this size (512 if none is given)",
    _WRITING,
    placeholder="size",
    words="tiles of {} pixels",
    parser={"type": _parse_size, "nargs": "?", "const": (512, 512), "metavar": "SIZE"},
)
STRIPS = _storage(
    "--strips",
    ".strips({})",
    "store strips of this many rows (default: the profile's usual size)",
    _WRITING,
    placeholder="size",
    words="strips of {} rows",
    parser={"type": int, "metavar": "ROWS"},
)
NODATA = _storage(
    "--nodata",
    ".nodata({})",
    "the value that voids are stored as; none stores them as a mask (default: the source's)",
    _WRITING,
    placeholder="value",
    words="the nodata {}",
    bare_words="a nodata value",
    parser={"type": _parse_nodata, "metavar": "VALUE"},
)
GEOTIFF_VERSION = _storage(
    "--geotiff-version",
    ".encoding(geotiff_version={})",
    "the GeoTIFF version (default: the profile's)",
    words="GeoTIFF {}",
    parser={"choices": ["1.0", "1.1"]},
)

# Where the product lies, and what its values are.
_grid = partial(Option, group="grid and values")
CRS = _grid(
    "--crs",
    "crs={}",
    "reproject to this CRS; utm picks the WGS 84 zone (default: the source's CRS)",
    words="the convert command, to the CRS {}",
)
PIXEL_SIZE = _grid(
    "--pixel-size",
    "pixel_size={}",
    "the size of a pixel, in the unit of the product's CRS (default: as fine as the source)",
    parser={"type": _parse_pixel_size, "metavar": "X[,Y]"},
)
BOUNDS = _grid(
    "--bounds",
    "bounds={}",
    "the extent of the product, in its CRS (default: the whole source)",
    parser={"type": partial(_parse_list, float, "W,S,E,N"), "metavar": "W,S,E,N"},
)
RESAMPLING = _grid(
    "--resampling",
    "resampling={}",
    "how to resample (default: chosen from the data and the scale)",
    parser={"type": str.lower, "choices": get_args(Resampling)},
)
VERTICAL_CRS = _grid(
    "--vertical-crs",
    "vertical_crs={}",
    "what the heights are measured from: an EPSG code, a name such as EGM96, or user:CITATION",
    _WRITING,
    bare_words="a vertical CRS",
    parser={"metavar": "CRS"},
)
NAME_THE_DATUM = Fix(
    "find the datum in the supplier's metadata, and give it with ",
    VERTICAL_CRS,
    " (SRTM and ASTER are in EGM96, Copernicus DEM is in EGM2008, and a national survey is "
    "usually in its own datum, such as NAVD88 or DHHN2016)",
)
TO_VERTICAL_CRS = _grid(
    "--to-vertical-crs",
    "to_vertical_crs={}",
    "transform the heights to this vertical CRS",
    parser={"metavar": "CRS"},
)
STORE_AS = _grid(
    "--store-as",
    "store_as={}",
    "round the values to this sample type (default: the source's type)",
    words="the convert command and the type {}",
    parser={"type": str.lower, "choices": get_args(StoredType)},
)
VALUE_RANGE = _grid(
    "--value-range",
    "value_range={}",
    "map this range of values onto the whole range of --store-as",
    words="a range of values",
    parser={"type": partial(_parse_list, float, "0,0.5"), "metavar": "LOW,HIGH"},
)

# The record, the text tags and the security marking.
_record = partial(Option, commands=_WRITING, group="metadata and marking")
METADATA = _record(
    "--metadata",
    ".metadata({}, bind=True)",
    "an ISO record, a copy of which is bound to the product",
    placeholder="xml",
    bare_words="the repair command",
    names_an_input=True,
    parser={"metavar": "FILE"},
)
TITLE = _record("--title", help="generate an ISO record with this title")
ABSTRACT = _record("--abstract", help="the abstract of the generated record")
ORIGINATOR = _record("--originator", help="the organisation that made the product")
BAND_DESCRIPTIONS = _record(
    "--band-descriptions",
    "band_descriptions={}",
    "a description of each band, for the generated record",
    bare_words="band descriptions",
    parser={"metavar": "A,B"},
)
QUALITY_OF = _record(
    "--quality-of",
    "gp.Metadata(..., quality_of={})",
    "the RSID of the image whose quality mask this file is, for the generated record",
    placeholder="rsid",
    bare_words="the repair command",
    parser={"metavar": "RSID"},
)
SIDECAR = _record("--sidecar", help="write the record beside the file, not into it", parser=SWITCH)
NEW_RSID = _record(
    "--new-rsid",
    help="give each file a new identifier (RSID), in its record too",
    commands=("repair",),
    bare_words="the repair command",
    parser=SWITCH,
)
DESCRIPTION = _record(
    "--description",
    ".describe(description={})",
    "the text of the ImageDescription tag, after any marking",
    placeholder="...",
    bare_words="a description",
)
COPYRIGHT = _record(
    "--copyright",
    ".describe(copyright={})",
    "the whole copyright notice",
    placeholder="...",
    bare_words="a Copyright tag",
)
CLASSIFICATION = _record(
    "--classification",
    ".security({})",
    "the level: unclassified, restricted, confidential, secret or topSecret "
    "(default: the source's)",
    placeholder="...",
    words="the classification {}",
    bare_words="a classification",
)
CLASSIFICATION_SYSTEM = _record(
    "--classification-system",
    "system={}",
    "whose classification it is, such as NATO",
    words="of the system {}",
    bare_words="its system",
    parser={"metavar": "SYSTEM"},
)
RELEASABLE_TO = _record(
    "--releasable-to",
    "releasable_to={}",
    "the parties that the product is released to",
    words="releasable to {}",
    bare_words="releasability",
    parser={"metavar": "A,B"},
)
BANNER = _record(
    "--banner",
    "banner={}",
    "the whole marking in your own words; \\n starts a line",
    words="the banner {}",
    bare_words="a banner",
    always_quoted=True,
    parser={"type": _parse_marking},
)
REPLACES = _record(
    "--replaces",
    "replaces={}",
    "the exact text of a marking that the data came with; may be repeated",
    always_quoted=True,
    parser={"type": _parse_marking, "action": "append", "metavar": "MARKING"},
)

# One raster as many files.
_series = partial(Option, group="series")
SPLIT = _series(
    "--split",
    "size={}",
    "write a folder of files of this size: in pixels, as 4096x4096, or as 10km, 500m or 1deg",
    parser={"type": _parse_sheet_size, "metavar": "SIZE"},
)
SCHEDULER = _series(
    "--scheduler",
    help="the address of a Dask cluster that can reach SRC and DST (default: local threads)",
    parser={"metavar": "ADDRESS"},
)
NAMES = _series(
    "--names",
    "names={}",
    "a pattern for the files' names, such as sheet_{row}_{col}.tif",
    parser={"metavar": "PATTERN"},
)
ALIGNED = _series(
    "--aligned",
    "aligned=True",
    "start each file on a multiple of its size on the ground",
    parser=SWITCH,
)
SKIP_VOID = _series("--skip-void", "skip_void=True", "leave out wholly void files", parser=SWITCH)

OPTIONS = tuple(value for value in dict(globals()).values() if isinstance(value, Option))
"""All of the above, in the order of a command's help."""

# Phrases that many fixes share.
FROM_RASTER = worded("gp.from_raster(...)", "the convert command", convert="convert")
FROM_RASTER_CRS = CRS.spelt("gp.from_raster(..., crs={})")
FROM_RASTER_STORE_AS = STORE_AS.spelt("gp.from_raster(..., store_as={})")
REPAIR = worded("gp.repair(...)", "the repair command")
MOSAIC = worded("gp.mosaic(paths)", "several SRC")
RECORD_FLAGS = Fix(TITLE, ", ", ABSTRACT, " and ", ORIGINATOR)
GENERATED_RECORD = worded(
    ".metadata(gp.Metadata(...))", "a generated record", convert=RECORD_FLAGS, repair=RECORD_FLAGS
)
HAVE_IT_GENERATED = worded(
    "generated with .metadata(gp.Metadata(...))",
    "generated by the repair command",
    convert="generated with " + RECORD_FLAGS,
    repair="generated with " + RECORD_FLAGS,
)
BIND = worded("bind=True", Fix(METADATA), convert=METADATA("FILE"), repair=METADATA("FILE"))
OR_MARK_VOIDS_WITH_A_MASK = worded(", or mark voids with .mask(valid)")
NO_COMPRESSION = worded(
    ".compress('none')", "no compression", convert=COMPRESS("none"), repair=COMPRESS("none")
)
USE_LZW_OR_DEFLATE = Fix("use ", COMPRESS("lzw"), " or ", COMPRESS("deflate"))
USE_STRIPS = worded(
    "use strips: leave out .tiles(size)",
    "use strips: do without tiles",
    convert=Fix("use strips: leave out ", TILES),
)


def user_vertical_crs(citation: str) -> Fix:
    """A local vertical datum, as a value for `VERTICAL_CRS`."""
    return worded(f"gp.UserVerticalCrs({citation!r})", f"user:{citation}")
