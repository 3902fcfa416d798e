"""The profile for DGIWG-108 2.3.1, GeoTIFF Profile for Georeferenced Imagery.

It holds Tables 1 to 5 of Annex A, in which each row becomes a rule, and the rules on fields that
the tables do not list. `family_rules` joins these with the rules of the other modules, for this
profile and for those that narrow it.
"""

from collections.abc import Collection, Iterator

from .._conformance import tiff
from .._conformance.attachments import description_of
from .._conformance.image import Image
from .._conformance.profile import Profile
from .._conformance.report import Report
from .._conformance.rule import Problem, Rule, rule
from .._conformance.table import (
    NOT_BLANK,
    ONE,
    ONE_OR_PER_SAMPLE,
    PER_SAMPLE,
    POSITIVE,
    Condition,
    CountCheck,
    Table,
    ValueCheck,
    exactly,
    forbidden,
    one_of,
    optional,
    required,
)
from .._conformance.tiff import (
    ASCII,
    DOUBLE,
    FINITE,
    HAS_KEYS,
    LONG,
    RATIONAL,
    SEVERAL_SAMPLES,
    SHORT,
    STRIPPED,
    TILED,
)
from .._fixes import Fix, worded
from .._geo.keys import DEGREE, GEOGRAPHIC, METRE, PROJECTED, USER_DEFINED, Key, key_name
from .._geo.vertical import CITATIONS
from .._marking.marking import split_marking
from .._options import COMPRESS, DESCRIPTION, FROM_RASTER, SPLIT, USE_LZW_OR_DEFLATE
from .._standard import ReviewTables, Standard
from .._tiff.ifd import Entry
from .._tiff.tags import (
    FIRST_PRIVATE_TAG,
    MASK_DESCRIPTION,
    MASK_SUBFILE,
    Compression,
    FieldType,
    Photometric,
    Tag,
    tag_name,
)
from . import georeference, marking, metadata, raster

YCBCR = Condition("for YCbCr", lambda image: image.photometric is Photometric.YCBCR)
JPEG = Condition("with JPEG", lambda image: image.compression is Compression.JPEG)
MULTI_BAND = Condition("with 4 or more samples", lambda image: image.samples > 3)
IS_GEOGRAPHIC = Condition("for a geographic model", lambda image: _model_type(image) == GEOGRAPHIC)
IS_PROJECTED = Condition("for a projected model", lambda image: _model_type(image) == PROJECTED)
HAS_HEIGHTS = Condition("with a vertical CRS", lambda image: image.vertical is not None)
UNROTATED = Condition("unless rotated", lambda image: Tag.MODEL_TRANSFORMATION not in image.tags)

_GEOREFERENCE = worded("place the raster with .georeference(crs, ...)", "georeference the raster")
_CUT_OR_COMPRESS = Fix(
    "cut the raster into several files with ",
    worded("gp.write_series(...)", Fix(SPLIT), convert=SPLIT("ROWSxCOLS")),
    ", or shrink it with ",
    COMPRESS,
)
_SAMPLE_TYPES = (FieldType.FLOAT, DOUBLE, FieldType.BYTE, FieldType.SBYTE, SHORT, FieldType.SSHORT,
                 LONG, FieldType.SLONG)  # fmt: skip


def _model_type(image: Image) -> int:
    return image.keys.integer(Key.GT_MODEL_TYPE)


def _blacks_are_below_whites(entry: Entry) -> bool:
    """ReferenceBlackWhite has two fractions, and so four numbers, for each component."""
    for start in range(0, len(entry.values) - 3, 4):
        black, black_divisor, white, white_divisor = entry.values[start : start + 4]
        if not (black_divisor and white_divisor and black * white_divisor < white * black_divisor):
            return False
    return True


def _compression_fix(image: Image) -> str:
    if image.compression is Compression.ADOBE_DEFLATE:
        return Fix(
            "set it to 32946, as ",
            COMPRESS("deflate"),
            " does: only the code differs, not the data",
        )
    return USE_LZW_OR_DEFLATE


_TABLE_1 = Table.of(
    "dgiwg108",
    "DGIWG-108 Table 1",
    optional(Tag.ARTIST, ASCII),
    required(Tag.BITS_PER_SAMPLE, SHORT, PER_SAMPLE),
    required(Tag.COLOR_MAP, SHORT, tiff.COLOUR_MAP_COUNT, when=tiff.PALETTE, only_then=True),
    required(
        Tag.COMPRESSION,
        SHORT,
        ONE,
        one_of(*(method for method in Compression if method is not Compression.ADOBE_DEFLATE)),
        fix=_compression_fix,
    ),
    optional(Tag.COPYRIGHT, ASCII),
    optional(Tag.DATE_TIME, ASCII, tiff.DATE_TIME),
    required(
        Tag.EXTRA_SAMPLES,
        SHORT,
        CountCheck("samples − 3", lambda count, image: count == image.samples - 3),
        ValueCheck(
            "0 for each band, then 1 if there is opacity",
            lambda entry: not any(entry.values[:-1]) and entry.values[-1] in (0, 1),
        ),
        when=MULTI_BAND,
        only_then=True,
        fix="give 3 to 8 bands before any opacity, which is premultiplied and marked 1",
    ),
    optional(Tag.FILL_ORDER, SHORT, ONE, one_of(1)),
    optional(Tag.HOST_COMPUTER, ASCII),
    optional(Tag.IMAGE_DESCRIPTION, ASCII),
    required(Tag.IMAGE_LENGTH, SHORT, LONG, ONE, POSITIVE),
    required(Tag.IMAGE_WIDTH, SHORT, LONG, ONE, POSITIVE),
    optional(Tag.MAKE, ASCII),
    optional(Tag.MODEL, ASCII),
    optional(Tag.MIN_SAMPLE_VALUE, SHORT, ONE_OR_PER_SAMPLE),
    optional(Tag.MAX_SAMPLE_VALUE, SHORT, ONE_OR_PER_SAMPLE),
    optional(Tag.ORIENTATION, SHORT, ONE, one_of(1)),
    optional(Tag.THRESHOLDING, SHORT, ONE, one_of(1)),
    required(Tag.PLANAR_CONFIGURATION, SHORT, ONE, one_of(1, 2), when=SEVERAL_SAMPLES),
    required(Tag.RESOLUTION_UNIT, SHORT, ONE, one_of(2)),
    required(Tag.SAMPLES_PER_PIXEL, SHORT, ONE),
    optional(Tag.SAMPLE_FORMAT, SHORT, ONE_OR_PER_SAMPLE, one_of(1, 2, 3)),
    optional(Tag.S_MIN_SAMPLE_VALUE, *_SAMPLE_TYPES, PER_SAMPLE),
    optional(Tag.S_MAX_SAMPLE_VALUE, *_SAMPLE_TYPES, PER_SAMPLE),
    optional(Tag.SOFTWARE, ASCII),
    required(Tag.STRIP_OFFSETS, SHORT, LONG, when=STRIPPED),
    required(Tag.ROWS_PER_STRIP, SHORT, LONG, ONE, POSITIVE, when=STRIPPED),
    required(Tag.STRIP_BYTE_COUNTS, SHORT, LONG, when=STRIPPED),
    required(Tag.X_RESOLUTION, RATIONAL, ONE, POSITIVE),
    required(Tag.Y_RESOLUTION, RATIONAL, ONE, POSITIVE),
    required(Tag.TILE_WIDTH, SHORT, LONG, ONE, when=TILED),
    required(Tag.TILE_LENGTH, SHORT, LONG, ONE, when=TILED, only_then=True),
    required(Tag.TILE_OFFSETS, LONG, when=TILED),
    required(Tag.TILE_BYTE_COUNTS, SHORT, LONG, when=TILED, only_then=True),
    optional(Tag.GDAL_NODATA, ASCII),
    optional(Tag.TIFF_RSID, ASCII, NOT_BLANK),
    optional(Tag.GEO_METADATA, FieldType.BYTE, ASCII, repeats=True),
)

# The tags that may hold several strings: Table 1 gives their cardinality as 1..*.
_SEVERAL_STRINGS = frozenset(
    {Tag.COPYRIGHT, Tag.HOST_COMPUTER, Tag.IMAGE_DESCRIPTION, Tag.SOFTWARE, Tag.TIFF_RSID}
)


def _fix_crs_keys(image: Image) -> str:
    """The fix for keys that spell out a CRS. Without an EPSG code, they alone hold its datum."""
    by_code = "name the CRS by its EPSG code alone"
    if image.epsg in (None, USER_DEFINED):
        return f"{by_code}, if it has one; otherwise " + georeference.reprojection_fix(image)
    return f"{by_code}, once you have checked that the code has the same datum and projection"


TAGS = (
    _TABLE_1.narrowed(
        "dgiwg108",
        "DGIWG-108 Table 1",
        optional(Tag.NEW_SUBFILE_TYPE, LONG, ONE, one_of(0)),
        required(
            Tag.PHOTOMETRIC_INTERPRETATION,
            SHORT,
            ONE,
            one_of(Photometric.GREY, Photometric.RGB, Photometric.PALETTE, Photometric.YCBCR),
        ),
    )
    .narrowed(
        "dgiwg108", "DGIWG-108 Table 2", optional(Tag.JPEG_TABLES, FieldType.UNDEFINED, only=JPEG)
    )
    .narrowed(
        "dgiwg108",
        "DGIWG-108 Table 3",
        required(
            Tag.REFERENCE_BLACK_WHITE,
            RATIONAL,
            exactly(6),
            ValueCheck("a black below its white for each component", _blacks_are_below_whites),
            when=YCBCR,
            only_then=True,
        ),
    )
    .narrowed(
        "dgiwg108",
        "DGIWG-108 Table 4",
        required(
            Tag.GEO_KEY_DIRECTORY,
            SHORT,
            ValueCheck(
                "version 1.1.0 or 1.1.1",
                lambda entry: entry.values[:3] in ((1, 1, 0), (1, 1, 1)),
            ),
            fix=_GEOREFERENCE,
        ),
        forbidden(Tag.GEO_DOUBLE_PARAMS, fix=_fix_crs_keys),
        required(Tag.GEO_ASCII_PARAMS, ASCII, when=HAS_KEYS),
        required(Tag.MODEL_TIEPOINT, DOUBLE, exactly(6), FINITE, when=UNROTATED, fix=_GEOREFERENCE),
        required(
            Tag.MODEL_PIXEL_SCALE, DOUBLE, exactly(3), FINITE, when=UNROTATED, fix=_GEOREFERENCE
        ),
        forbidden(
            Tag.MODEL_TRANSFORMATION,
            fix="resample the rotated grid to north-up with " + FROM_RASTER,
        ),
    )
)

MASK_TAGS = _TABLE_1.narrowed(
    "dgiwg108",
    "DGIWG-108 §13.14.2",
    required(Tag.NEW_SUBFILE_TYPE, LONG, ONE, one_of(MASK_SUBFILE)),
    required(Tag.BITS_PER_SAMPLE, one_of(1)),
    required(Tag.SAMPLES_PER_PIXEL, one_of(1)),
    optional(Tag.SAMPLE_FORMAT, one_of(1)),
    required(Tag.PHOTOMETRIC_INTERPRETATION, SHORT, ONE, one_of(Photometric.MASK)),
    required(
        Tag.IMAGE_DESCRIPTION,
        ValueCheck(repr(MASK_DESCRIPTION), lambda entry: entry.text == MASK_DESCRIPTION),
    ),
    forbidden(Tag.COLOR_MAP),
    forbidden(Tag.COPYRIGHT),
    forbidden(Tag.MODEL_PIXEL_SCALE),
    forbidden(Tag.MODEL_TIEPOINT),
    forbidden(Tag.GEO_KEY_DIRECTORY),
)

_KEEP_THE_DATUM = (
    "keep the datum, and name its vertical CRS in VerticalCSTypeGeoKey (4096), under a profile "
    "that takes heights, such as 'esm'"
)
_CITE_THE_DATUM = (
    "keep the datum: set the key to 32767, and name the datum in VerticalCitationGeoKey (4097)"
)


def _fix_vertical_citation(image: Image) -> str:
    return "name the vertical CRS in it" if HAS_HEIGHTS.holds(image) else _KEEP_THE_DATUM


def _fix_vertical_datum(image: Image) -> str:
    return "give it one code" if HAS_HEIGHTS.holds(image) else _KEEP_THE_DATUM


def _fix_geographic_type(image: Image) -> str:
    return "set it to the CRS's EPSG code" if IS_GEOGRAPHIC.holds(image) else _fix_crs_keys(image)


KEYS = Table.of(
    "dgiwg108",
    "DGIWG-108 Table 4",
    required(Key.GT_MODEL_TYPE, SHORT, ONE, one_of(PROJECTED, GEOGRAPHIC), when=HAS_KEYS),
    required(Key.GT_RASTER_TYPE, SHORT, ONE, one_of(1, 2), when=HAS_KEYS),
    optional(Key.GT_CITATION, ASCII),
    required(
        Key.GEOGRAPHIC_TYPE,
        SHORT,
        ONE,
        POSITIVE,
        when=IS_GEOGRAPHIC,
        only_then=True,
        fix=_fix_geographic_type,
    ),
    required(Key.GEOG_CITATION, ASCII, NOT_BLANK, when=IS_GEOGRAPHIC),
    optional(Key.GEOG_ANGULAR_UNITS, SHORT, ONE, one_of(DEGREE), only=IS_GEOGRAPHIC),
    required(Key.PROJECTED_CS_TYPE, SHORT, ONE, POSITIVE, when=IS_PROJECTED, only_then=True),
    required(Key.PCS_CITATION, ASCII, NOT_BLANK, when=IS_PROJECTED),
    optional(Key.PROJ_LINEAR_UNITS, SHORT, ONE, one_of(METRE), only=IS_PROJECTED),
).narrowed(
    "dgiwg108",
    "DGIWG-108 Table 5",
    optional(
        Key.VERTICAL_CS_TYPE, SHORT, ONE, one_of(*CITATIONS, USER_DEFINED), fix=_CITE_THE_DATUM
    ),
    required(
        Key.VERTICAL_CITATION,
        ASCII,
        NOT_BLANK,
        when=HAS_HEIGHTS,
        only_then=True,
        fix=_fix_vertical_citation,
    ),
    required(
        Key.VERTICAL_UNITS,
        SHORT,
        ONE,
        one_of(METRE),
        when=HAS_HEIGHTS,
        only_then=True,
        fix="give the heights in metres, with a vertical CRS in metres (9001)",
    ),
    optional(Key.VERTICAL_DATUM, SHORT, ONE, only=HAS_HEIGHTS, fix=_fix_vertical_datum),
)

# Table 1's list, the rest of TIFF 6.0 sections 12 and 20, and the old JPEG tags below Table 2.
_NEVER_USED = frozenset(
    {264, 265, 269, 285, 286, 287, 288, 289, 290, 291, 297, 301, 318, 319, 342, *range(512, 522)}
)
_YCBCR_DETAILS = (Tag.YCBCR_COEFFICIENTS, Tag.YCBCR_SUB_SAMPLING, Tag.YCBCR_POSITIONING)


def _tags_outside_annex_a(image: Image) -> Iterator[Entry]:
    table = MASK_TAGS if image.index and image.is_mask else TAGS
    for entry in image.tags:
        if entry.tag in table.rows or (entry.tag in _YCBCR_DETAILS and YCBCR.holds(image)):
            continue
        yield entry


def _is_prohibited(entry: Entry) -> bool:
    """Whether a tag outside Annex A is private, never used, or changes how the file is read."""
    if entry.tag == Tag.PREDICTOR:
        return tuple(entry.values) != (1,)
    return entry.tag >= FIRST_PRIVATE_TAG or entry.tag in _NEVER_USED or entry.tag == Tag.SUB_IFDS


def _describe_tag(entry: Entry) -> str:
    return f"{tag_name(entry.tag)} ({entry.tag}) is {entry.shown(6)}"


@rule("dgiwg108.prohibited-tag", clause="DGIWG-108 §6.2, Annex A", scope="ifd")
def prohibited_tag(image: Image) -> Iterator[Problem]:
    """No private tag outside Annex A, none that it lists as never used, no predictor."""
    for entry in _tags_outside_annex_a(image):
        if _is_prohibited(entry):
            yield Problem(
                f"{_describe_tag(entry)}, but the profile prohibits that tag",
                "write the file without it",
            )


@rule("dgiwg108.unlisted-tag", clause="DGIWG-108 Annex A", severity="warning", scope="ifd")
def unlisted_tag(image: Image) -> Iterator[Problem]:
    """Other public tags are not part of the profile."""
    for entry in _tags_outside_annex_a(image):
        if not _is_prohibited(entry):
            yield Problem(
                f"{_describe_tag(entry)}, but Annex A does not list that tag", "leave it out"
            )


@rule("dgiwg108.prohibited-key", clause="DGIWG-108 §6.2, Table 4")
def prohibited_key(image: Image) -> Iterator[Problem]:
    """No GeoKey outside Tables 4 and 5."""
    for key in image.keys:
        if key.tag not in KEYS:
            yield Problem(
                f"{key_name(key.tag)} ({key.tag}) is {key.shown()}, but is not used by the profile",
                _fix_crs_keys(image),
            )


def conformance_classes(image: Image) -> Iterator[str]:
    """The conformance classes that an image uses, by their abbreviations in the standard."""
    used = {
        "B": True,
        "TM": image.mask is not None,
        "IT": image.tiled,
        "ED": image.vertical is not None or not image.unsigned,
        "MB": image.samples > 3,
        "CO": image.compression in (Compression.LZW, Compression.JPEG, Compression.DEFLATE),
    }
    return (name for name, is_used in used.items() if is_used)


def notes(image: Image) -> Iterator[str]:
    """Notes that a finished file does not say what it is. Table 1 leaves that optional."""
    if not image.file.planned and not "".join(split_marking(description_of(image))[1]).strip():
        yield Fix(
            "ImageDescription does not identify the product, as Table 1 asks; name it with ",
            DESCRIPTION,
        )


def family_rules(
    tags: Table, mask_tags: Table, keys: Table, *added: Rule, without: Collection[Rule] = ()
) -> tuple[Rule, ...]:
    """All the rules of DGIWG-108, or of a narrowing of it, which may drop only warnings."""
    assert all(dropped.severity == "warning" for dropped in without)
    inherited = (
        *raster.RULES,
        *georeference.RULES,
        *metadata.RULES,
        *marking.RULES,
        prohibited_tag,
        unlisted_tag,
        prohibited_key,
    )
    return (
        *added,
        *(kept for kept in inherited if kept not in without),
        *tags.rules("tag"),
        *keys.rules("key"),
        *mask_tags.rules("mask", scope="mask"),
        *tiff.make_rules(_SEVERAL_STRINGS),
        tiff.make_size_rule(_CUT_OR_COMPRESS),
    )


class Dgiwg108Standard(Standard):
    """Adds the tables of Annex B-3 to the review page."""

    def review_tables(self, image: Image, report: Report) -> ReviewTables:
        from .annex_b import make_review_tables

        return make_review_tables(image, report)


DGIWG108 = Profile(
    "dgiwg108",
    "DGIWG-108 2.3.1",
    family_rules(TAGS, MASK_TAGS, KEYS),
    _classes=conformance_classes,
    _notes=notes,
    _standard=Dgiwg108Standard(),
)
