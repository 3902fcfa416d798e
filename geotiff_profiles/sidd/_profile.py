"""The profile for NGA SIDD Volume 3, GeoTIFF File Format Description, version 1.0.

This module holds Tables 2-3 to 2-7, the rules on what they leave out, and SIDD's hooks into the
engine. The rules that read the XML are in `_rules.py`.
"""

from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from .._builder import GeoTiffBuilder
from .._conformance import tiff
from .._conformance.image import Image
from .._conformance.profile import Conventions, Profile
from .._conformance.rule import Problem, rule
from .._conformance.table import (
    ONE,
    PER_SAMPLE,
    POSITIVE,
    Condition,
    Table,
    ValueCheck,
    exactly,
    forbidden,
    one_of,
    optional,
    required,
)
from .._conformance.tiff import ASCII, DOUBLE, FINITE, HAS_KEYS, LONG, RATIONAL, SHORT, STRIPPED
from .._fixes import Fix, Option, worded
from .._geo.epsg import WGS84
from .._geo.keys import DEGREE, GEOGRAPHIC, PIXEL_IS_AREA, Key, key_name
from .._options import BANNER, RESAMPLING, USE_STRIPS
from .._sources.products import ProductSource
from .._standard import PlannedFolder, Standard
from .._tiff.ifd import rational, short, string
from .._tiff.tags import Compression, Photometric, Tag, tag_name
from . import _rules as rules
from ._options import OPTIONS, SOURCE_OPTIONS, SPACING, USE_BUILDER
from ._record import PixelOrigin
from ._repairing import rebuild, with_true_scale
from ._rules import record_of

if TYPE_CHECKING:
    from .._sources.raster import Raster
    from .._sources.tiff import TiffSource


def _can_be_placed(image: Image) -> bool:
    record = record_of(image)
    return record is None or record.grid("corner") is not None


def _has_a_time(image: Image) -> bool:
    record = record_of(image)
    return record is None or record.processed is not None


# Where the XML is at fault, its own rule says so, and these tags are not asked for as well.
_PLACED = Condition("on a geographic grid", _can_be_placed)
_TIMED = Condition("with a ProcessingDateTime", _has_a_time)
_UNITY = ValueCheck("1/1", lambda entry: entry.values[0] == entry.values[1] != 0)

TAGS = (
    Table.of(
        "sidd",
        "SIDD Volume 3 Table 2-3",
        required(Tag.IMAGE_WIDTH, SHORT, LONG, ONE, POSITIVE),
        required(Tag.IMAGE_LENGTH, SHORT, LONG, ONE, POSITIVE),
        required(Tag.BITS_PER_SAMPLE, SHORT, PER_SAMPLE, one_of(8, 16), fix="give uint8 or uint16"),
        required(Tag.COMPRESSION, SHORT, ONE, one_of(Compression.NONE), fix=tiff.UNCOMPRESSED),
        required(
            Tag.PHOTOMETRIC_INTERPRETATION,
            SHORT,
            ONE,
            one_of(Photometric.GREY, Photometric.RGB, Photometric.PALETTE),
        ),
        required(Tag.IMAGE_DESCRIPTION, ASCII, fix=USE_BUILDER),
        required(Tag.STRIP_OFFSETS, SHORT, LONG, when=STRIPPED),
        required(Tag.ORIENTATION, SHORT, ONE, one_of(1)),
        optional(Tag.SAMPLES_PER_PIXEL, SHORT, ONE, one_of(1, 3)),
        required(Tag.ROWS_PER_STRIP, SHORT, LONG, ONE, POSITIVE, when=STRIPPED),
        required(Tag.STRIP_BYTE_COUNTS, SHORT, LONG, when=STRIPPED),
        required(Tag.X_RESOLUTION, RATIONAL, ONE, _UNITY),
        required(Tag.Y_RESOLUTION, RATIONAL, ONE, _UNITY),
        required(Tag.PLANAR_CONFIGURATION, SHORT, ONE, one_of(1)),
        required(Tag.RESOLUTION_UNIT, SHORT, ONE, one_of(1)),
        required(Tag.SOFTWARE, ASCII, fix=USE_BUILDER),
        required(Tag.DATE_TIME, ASCII, tiff.DATE_TIME, when=_TIMED, fix=USE_BUILDER),
        required(Tag.ARTIST, ASCII, fix=USE_BUILDER),
        required(Tag.COLOR_MAP, SHORT, exactly(768), when=tiff.PALETTE, only_then=True),
    )
    .narrowed(
        "sidd",
        "SIDD Volume 3 §2.1",
        forbidden(Tag.TILE_WIDTH, fix=USE_STRIPS),
        forbidden(Tag.MODEL_TRANSFORMATION, fix=USE_BUILDER),
    )
    .narrowed(
        "sidd",
        "SIDD Volume 3 Table 2-5",
        required(Tag.MODEL_PIXEL_SCALE, DOUBLE, exactly(3), FINITE, when=_PLACED, fix=USE_BUILDER),
        required(Tag.MODEL_TIEPOINT, DOUBLE, exactly(6), FINITE, when=_PLACED, fix=USE_BUILDER),
        required(Tag.GEO_KEY_DIRECTORY, SHORT, tiff.GEOTIFF_1_0, when=_PLACED, fix=USE_BUILDER),
        required(Tag.GEO_ASCII_PARAMS, ASCII),
    )
    .narrowed("sidd", "SIDD Volume 3 Table 2-7", required(Tag.GEO_METADATA, ASCII, fix=USE_BUILDER))
)

KEYS = Table.of(
    "sidd",
    "SIDD Volume 3 Table 2-6",
    required(Key.GT_MODEL_TYPE, SHORT, ONE, one_of(GEOGRAPHIC), when=HAS_KEYS, fix=USE_BUILDER),
    required(Key.GT_RASTER_TYPE, SHORT, ONE, one_of(PIXEL_IS_AREA), when=HAS_KEYS),
    required(Key.GEOGRAPHIC_TYPE, SHORT, ONE, one_of(WGS84), when=HAS_KEYS, fix=USE_BUILDER),
)


@rule("sidd.mask", clause="SIDD Volume 3 §2.2.2", scope="ifd")
def mask(image: Image) -> Iterator[Problem]:
    """Every IFD is a product image; none is a mask."""
    if image.is_mask:
        yield Problem(
            "The file has a transparency mask, which a SIDD cannot carry",
            Fix(
                "fill the voids yourself",
                worded(", and leave out .mask(valid)"),
                "; the XML's ValidData marks them",
            ),
        )


# Fields that the tables leave out, with the values at which they change nothing for a reader.
_HARMLESS: dict[int, tuple[float, ...]] = {
    Tag.FILL_ORDER: (1,),
    Tag.PREDICTOR: (1,),
    Tag.SAMPLE_FORMAT: (1,),
    Key.GEOG_GEODETIC_DATUM: (6326,),
    Key.GEOG_PRIME_MERIDIAN: (8901,),
    Key.GEOG_ANGULAR_UNITS: (DEGREE, 9122),
    Key.GEOG_ELLIPSOID: (7030,),
    Key.GEOG_SEMI_MAJOR_AXIS: (6378137,),
    Key.GEOG_PRIME_MERIDIAN_LONG: (0,),
    Key.PROJECTED_CS_TYPE: (),
}


def _describe_unlisted(image: Image, *, harmful: bool) -> Iterator[str]:
    """Describes the tags and keys that the tables do not list: the harmful ones, or the others."""
    for table, entries, name_of in ((TAGS, image.tags, tag_name), (KEYS, image.keys, key_name)):
        for entry in entries:
            if entry.tag in table or entry.tag in tiff.TILE_TAGS:
                continue
            harmless = _HARMLESS.get(entry.tag)
            is_harmful = harmless is not None and not set(entry.values) <= set(harmless)
            if is_harmful == harmful:
                yield f"{name_of(entry.tag)} ({entry.tag}) is {entry.shown(6)}"


@rule("sidd.misleading", clause="SIDD Volume 3 Tables 2-3 to 2-6")
def misleading(image: Image) -> Iterator[Problem]:
    """No other tag changes how the pixels are read, and no other GeoKey contradicts WGS 84."""
    for description in _describe_unlisted(image, harmful=True):
        yield Problem(f"{description}, so readers would show another product", "leave it out")


@rule("sidd.unlisted", clause="SIDD Volume 3 Tables 2-3 to 2-7", severity="warning")
def unlisted(image: Image) -> Iterator[Problem]:
    """Other tags and GeoKeys are not part of the profile."""
    for description in _describe_unlisted(image, harmful=False):
        yield Problem(f"{description}, but is not listed", "leave it out")


class SiddStandard(Standard):
    """A SIDD is made from its XML, so `convert` reads a NITF and `repair` derives the tags."""

    header_rule = "sidd.tag.geo-metadata"
    own_builder = worded(
        "gp.sidd.builder(...)", "the convert command", convert="convert --profile sidd"
    )

    def rebuild_from_header(self, source: "TiffSource") -> Iterable[GeoTiffBuilder]:
        return rebuild(source)

    def options(self) -> Sequence[Option]:
        return OPTIONS

    def source_options(self) -> Sequence[Option]:
        return SOURCE_OPTIONS

    def describe_source(self, path: str, arguments: Namespace) -> ProductSource:
        from ._source import source

        origin: PixelOrigin = arguments.pixel_origin or "corner"
        return source(path, dem=arguments.dem, height=arguments.height, pixel_origin=origin)

    def correct_source(self, raster: "Raster") -> "Raster":
        if not raster.items.get("NITF_IID1", "").startswith("SIDD"):
            return with_true_scale(raster)
        message = f"GDAL places {raster.name} by its header's rounded corners, and not by its XML"
        return raster.with_warning("doubt", message, "give the path of a plain, local NITF file")

    def recognise_nitf(self, path: str, segment: int | None) -> ProductSource | None:
        from ._source import recognise_nitf

        return recognise_nitf(path, segment)

    def shared_options(self) -> Sequence[Option]:
        return (BANNER, RESAMPLING)

    def read_product(
        self, arguments: Namespace, apply_storage: Callable[[GeoTiffBuilder], GeoTiffBuilder]
    ) -> GeoTiffBuilder | PlannedFolder:
        from ._command import read_product

        return read_product(arguments, apply_storage)


_MAKE_SMALLER = Fix(
    "regrid it with a coarser ", SPACING, ", form several smaller products, or write it as NITF"
)

SIDD = Profile(
    "sidd",
    "NGA SIDD Volume 3",
    (
        *rules.RULES,
        mask,
        misleading,
        unlisted,
        *TAGS.rules("tag"),
        *KEYS.rules("key"),
        *tiff.RULES,
        tiff.make_size_rule(_MAKE_SMALLER),
    ),
    Conventions(
        constants=(
            short(Tag.ORIENTATION, 1),
            rational(Tag.X_RESOLUTION, 1, 1),
            rational(Tag.Y_RESOLUTION, 1, 1),
            short(Tag.PLANAR_CONFIGURATION, 1),
            short(Tag.RESOLUTION_UNIT, 1),
            string(Tag.GEO_ASCII_PARAMS, "WGS 84|"),  # required, though no key refers to it
        ),
        omitted_keys=frozenset({Key.GEOG_CITATION, Key.GEOG_ANGULAR_UNITS}),
        states_single_sample=False,
        tiles_above=None,
        strip_bytes=None,
    ),
    _many_images=True,
    _standard=SiddStandard(),
    _notes=rules.notes_on,
)
