"""ISRO's GeoTIFF format for IRS digital data products: Tables 5 and 6, and section 4.

This module holds the tables of tags and GeoKeys, and joins them with the rules on the header into
the profile `IRS`.
"""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._builder import GeoTiffBuilder
from .._conformance import tiff
from .._conformance.image import FileUnderTest, Image
from .._conformance.profile import Conventions, Profile
from .._conformance.report import Finding
from .._conformance.rule import Problem, file_rule, rule
from .._conformance.table import (
    ONE,
    ONE_OR_PER_SAMPLE,
    PER_SAMPLE,
    POSITIVE,
    Condition,
    Table,
    ValueCheck,
    exactly,
    one_of,
    optional,
    required,
)
from .._conformance.tiff import ASCII, DOUBLE, FINITE, HAS_KEYS, LONG, RATIONAL, SHORT, STRIPPED
from .._fixes import Option, worded
from .._geo.keys import DEGREE, METRE, PIXEL_IS_AREA, PROJECTED, Key
from .._options import USE_STRIPS
from .._standard import PlannedFolder, Standard
from .._tiff.ifd import short
from .._tiff.tags import Compression, Photometric, Tag, tag_name
from . import _key_rules as key_rules
from . import _rules as rules
from ._citations import citation
from ._product import check_products
from ._rules import USE_WRITER, header_of, usgs_crs_in
from ._usgs import GREENWICH
from ._write import rebuild_from_header

if TYPE_CHECKING:
    from .._sources.tiff import TiffSource

_CENTIMETRE = 3
_RGB = Condition("for RGB", lambda image: image.photometric is Photometric.RGB)
# Where the header's CRS is at fault, its own rule says so, and keys are not asked for as well.
_CRS_IS_LISTED = Condition(
    "with a listed CRS", lambda image: header_of(image) is None or usgs_crs_in(image) is not None
)
# §2.3 lets the field hold no information.
_DATE_TIME_OR_BLANK = ValueCheck(
    f"{tiff.DATE_TIME.text}, or blank",
    lambda entry: tiff.DATE_TIME.fit(entry) or not entry.text.strip(" :0"),
)

TAGS = Table.of(
    "irs",
    "IRS Tables 5 and 6",
    required(Tag.IMAGE_WIDTH, SHORT, LONG, ONE, POSITIVE),
    required(Tag.IMAGE_LENGTH, SHORT, LONG, ONE, POSITIVE),
    required(Tag.BITS_PER_SAMPLE, SHORT, PER_SAMPLE, one_of(8), fix="give uint8 pixels"),
    required(Tag.COMPRESSION, SHORT, ONE, one_of(Compression.NONE), fix=tiff.UNCOMPRESSED),
    required(Tag.PHOTOMETRIC_INTERPRETATION, SHORT, ONE, one_of(Photometric.GREY, Photometric.RGB)),
    optional(Tag.DOCUMENT_NAME, ASCII),
    required(Tag.IMAGE_DESCRIPTION, ASCII, fix=USE_WRITER),
    required(Tag.STRIP_OFFSETS, SHORT, LONG, when=STRIPPED),
    required(Tag.ORIENTATION, SHORT, ONE, one_of(1)),
    required(Tag.SAMPLES_PER_PIXEL, SHORT, ONE, one_of(3), when=_RGB, only_then=True),
    required(Tag.ROWS_PER_STRIP, SHORT, LONG, ONE, POSITIVE, when=STRIPPED),
    required(Tag.STRIP_BYTE_COUNTS, SHORT, LONG, when=STRIPPED),
    required(Tag.MIN_SAMPLE_VALUE, SHORT, ONE_OR_PER_SAMPLE, one_of(0)),
    required(Tag.MAX_SAMPLE_VALUE, SHORT, ONE_OR_PER_SAMPLE, one_of(255)),
    required(Tag.X_RESOLUTION, RATIONAL, ONE, POSITIVE, fix=USE_WRITER),
    required(Tag.Y_RESOLUTION, RATIONAL, ONE, POSITIVE, fix=USE_WRITER),
    required(Tag.RESOLUTION_UNIT, SHORT, ONE, one_of(_CENTIMETRE)),
    optional(Tag.SOFTWARE, ASCII),
    optional(Tag.DATE_TIME, ASCII, _DATE_TIME_OR_BLANK),
    optional(Tag.ARTIST, ASCII),
    optional(Tag.HOST_COMPUTER, ASCII),
).narrowed(
    "irs",
    "IRS §4.3",
    optional(Tag.MODEL_PIXEL_SCALE, DOUBLE, exactly(3), FINITE),
    required(Tag.MODEL_TIEPOINT, DOUBLE, exactly(30), FINITE, fix=USE_WRITER),
    required(Tag.GEO_KEY_DIRECTORY, SHORT, tiff.GEOTIFF_1_0, when=_CRS_IS_LISTED, fix=USE_WRITER),
    optional(Tag.GEO_DOUBLE_PARAMS, DOUBLE, FINITE),
    required(Tag.GEO_ASCII_PARAMS, ASCII, when=HAS_KEYS),
)

KEYS = Table.of(
    "irs",
    "IRS §4.3",
    required(Key.GT_MODEL_TYPE, SHORT, ONE, one_of(PROJECTED), when=HAS_KEYS),
    required(Key.GT_RASTER_TYPE, SHORT, ONE, one_of(PIXEL_IS_AREA), when=HAS_KEYS),
    optional(Key.GEOG_PRIME_MERIDIAN, SHORT, ONE, one_of(GREENWICH)),
    optional(Key.GEOG_LINEAR_UNITS, SHORT, ONE, one_of(METRE)),
    optional(Key.GEOG_ANGULAR_UNITS, SHORT, ONE, one_of(DEGREE)),
    optional(Key.GEOG_PRIME_MERIDIAN_LONG, DOUBLE, ONE, one_of(0)),
    required(Key.PROJECTED_CS_TYPE, SHORT, ONE, when=HAS_KEYS),
    optional(Key.PROJ_LINEAR_UNITS, SHORT, ONE, one_of(METRE)),
)

# The tags that Table 6 marks "No".
_PROHIBITED_TAGS = frozenset({
    254, 255, 263, 264, 265, 266, 271, 272, *range(284, 294), 297, 300, 301, 317, 318, 319, 320,
    *range(322, 329), 330, 332, 333, *range(336, 342), 347, *range(529, 533), *range(32995, 32999),
})  # fmt: skip
_PROHIBITED_TAG_FIXES: dict[int, str] = {
    **dict.fromkeys(tiff.TILE_TAGS, USE_STRIPS),
    Tag.SAMPLE_FORMAT: "give uint8 pixels",
    Tag.EXTRA_SAMPLES: "give one band, or three as RGB",
}


@rule("irs.prohibited-tag", clause="IRS Table 6")
def prohibited_tag(image: Image) -> Iterator[Problem]:
    """No tag that Table 6 marks "No": tiles, palettes and planes among them."""
    for entry in image.tags:
        if entry.tag in _PROHIBITED_TAGS:
            yield Problem(
                f"{tag_name(entry.tag)} ({entry.tag}) is {entry.shown(6)}, but is not allowed",
                _PROHIBITED_TAG_FIXES.get(entry.tag, "leave it out"),
            )


@rule("irs.unlisted-tag", clause="IRS Table 6", severity="warning")
def unlisted_tag(image: Image) -> Iterator[Problem]:
    """Other tags are not part of the profile."""
    for entry in image.tags:
        if entry.tag not in TAGS and entry.tag not in _PROHIBITED_TAGS:
            fact = f"{tag_name(entry.tag)} ({entry.tag}) is {entry.shown(6)}"
            yield Problem(f"{fact}, but is not listed", "leave it out")


@file_rule("irs.ifds", clause="IRS §4.1")
def ifds(file: FileUnderTest) -> Iterator[Problem]:
    """A file holds one image, and no mask."""
    if len(file.tiff.ifds) > 1:
        yield Problem(
            f"The file has {len(file.tiff.ifds)} IFDs",
            "write each band to its own file, without a mask or overviews",
        )


class IrsStandard(Standard):
    """IRS files are made from a Fast Format header, never from a plain raster."""

    header_rule = "irs.tag.image-description"
    own_builder = worded(
        "gp.irs.builder(...)", "the convert command", convert="convert --profile irs"
    )

    def rebuild_from_header(self, source: "TiffSource") -> Iterable[GeoTiffBuilder]:
        return rebuild_from_header(source)

    def check_folder(self, files: Mapping[str, Path]) -> Iterable[Finding]:
        return check_products(files)

    def options(self) -> Sequence[Option]:
        from ._options import OPTIONS

        return OPTIONS

    def read_product(
        self, arguments: Namespace, apply_storage: Callable[[GeoTiffBuilder], GeoTiffBuilder]
    ) -> GeoTiffBuilder | PlannedFolder:
        from ._command import read_product

        return read_product(arguments, apply_storage)


IRS = Profile(
    "irs",
    "ISRO IRS",
    (
        *rules.RULES,
        *key_rules.RULES,
        citation,
        ifds,
        prohibited_tag,
        unlisted_tag,
        *TAGS.rules("tag"),
        *KEYS.rules("key"),
        *tiff.RULES,
        tiff.make_size_rule("make several smaller products"),
    ),
    Conventions(
        constants=(
            short(Tag.ORIENTATION, 1),
            short(Tag.MIN_SAMPLE_VALUE, 0),
            short(Tag.MAX_SAMPLE_VALUE, 255),
            short(Tag.RESOLUTION_UNIT, _CENTIMETRE),
        ),
        omitted_tags=frozenset({Tag.PLANAR_CONFIGURATION}),
        states_single_sample=False,
        tiles_above=None,
        strip_bytes=8192,
    ),
    _standard=IrsStandard(),
)
