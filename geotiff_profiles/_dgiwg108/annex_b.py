"""The conformance reports of DGIWG-108 Annex B-3, filled in for one file as its producer would."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._conformance.image import Image
from .._conformance.report import Report
from .._geo.keys import Key, key_name
from .._review.extensions import ReportTables, StyledRows
from .._tiff.tags import Tag, tag_name


class Feature(NamedTuple):
    code: Tag | Key
    obligation: str
    """On a producer: R(equired), O(ptional) or C(onditional)."""
    conformance_class: str = "B"
    variant: str = ""
    used: Callable[[tuple[float, ...]], bool] = lambda values: True
    rules: tuple[str, ...] = ()
    """The endings of the ids of rules about it, besides its own row's."""


class Row(NamedTuple):
    feature: str
    obligation: str
    conformance_class: str
    status: str
    value: str


def _each(
    code: Tag | Key, variants: dict[int, str], *rules: str, **classes: tuple[int, ...]
) -> Iterator[Feature]:
    for value, meaning in variants.items():
        name = next((name for name, values in classes.items() if value in values), "B")
        yield Feature(code, "C", name, f"{value} {meaning}".strip(), _is(value, value), rules)


def _is(low: int, high: int) -> Callable[[tuple[float, ...]], bool]:
    return lambda values: bool(values) and low <= values[0] <= high


_VERTICALS = {4979: "WGS 84 ellipsoid", 5773: "EGM96", 3855: "EGM2008", 5798: "EGM84",
              5714: "MSL height", 5715: "MSL depth", 32767: "user-defined"}  # fmt: skip
_COMPRESSIONS = {1: "none", 2: "Modified Huffman", 32773: "PackBits", 5: "LZW", 7: "JPEG",
                 32946: "Deflate"}  # fmt: skip
_CRS_RULES = ("crs", "datum")
TABLES = {
    "Table 6: TIFF": (
        Feature(Tag.COPYRIGHT, "O", rules=("copyright",)),
        Feature(Tag.DATE_TIME, "O"),
        Feature(Tag.FILL_ORDER, "O"),
        Feature(Tag.IMAGE_DESCRIPTION, "O", rules=("security-marking",)),
        Feature(Tag.IMAGE_LENGTH, "R"),
        Feature(Tag.IMAGE_WIDTH, "R"),
        Feature(Tag.PLANAR_CONFIGURATION, "C"),
        *_each(Tag.SAMPLES_PER_PIXEL, {1: "grey", 3: "RGB or YCbCr", 4: "bands"}, "bands"),
        Feature(Tag.SAMPLES_PER_PIXEL, "C", "MB", "5 or more", _is(5, 9), ("bands",)),
        Feature(Tag.EXTRA_SAMPLES, "C", "MB"),
        *_each(Tag.BITS_PER_SAMPLE, {1: "", 8: "", 16: "", 32: ""}, "sample-type", ED=(32,)),
        Feature(Tag.NEW_SUBFILE_TYPE, "C", "TM", "4 mask", _is(4, 4), ("mask-size", "ifds")),
        Feature(Tag.TILE_LENGTH, "C", "IT", rules=("tile-size",)),
        Feature(Tag.TILE_WIDTH, "C", "IT", rules=("tile-size",)),
        Feature(Tag.TILE_OFFSETS, "C", "IT", rules=("layout", "segments")),
        Feature(Tag.TILE_BYTE_COUNTS, "C", "IT", rules=("layout", "segments")),
        *_each(
            Tag.PHOTOMETRIC_INTERPRETATION,
            {1: "grey", 2: "RGB", 3: "palette", 4: "mask", 6: "YCbCr"},
            TM=(4,),
        ),
        Feature(Tag.COLOR_MAP, "C"),
        Feature(Tag.RESOLUTION_UNIT, "R"),
        Feature(Tag.X_RESOLUTION, "R"),
        Feature(Tag.Y_RESOLUTION, "R"),
        *_each(Tag.SAMPLE_FORMAT, {1: "unsigned", 2: "signed", 3: "floating point"}, ED=(2, 3)),
        *_each(Tag.COMPRESSION, _COMPRESSIONS, "bi-level-compression", "jpeg", CO=(5, 7, 32946)),
        Feature(Tag.REFERENCE_BLACK_WHITE, "C", "CO", "for YCbCr", rules=("ycbcr",)),
        Feature(Tag.ROWS_PER_STRIP, "C"),
        Feature(Tag.STRIP_BYTE_COUNTS, "C", rules=("layout", "segments")),
        Feature(Tag.STRIP_OFFSETS, "C", rules=("layout", "segments")),
        Feature(Tag.THRESHOLDING, "O"),
        Feature(Tag.GDAL_NODATA, "C", rules=("nodata", "nodata-with-jpeg", "nodata-with-mask")),
        Feature(Tag.TIFF_RSID, "C", rules=("binding",)),
        Feature(Tag.GEO_METADATA, "O", rules=("xml",)),
    ),
    "Table 7: GeoTIFF": (
        Feature(Tag.GEO_KEY_DIRECTORY, "R", rules=("geokeys", "prohibited-key")),
        Feature(Tag.GEO_ASCII_PARAMS, "R"),
        Feature(Tag.MODEL_TIEPOINT, "R", rules=("north-up", "extent")),
        Feature(Tag.MODEL_TIEPOINT, "C", "B", "Z", lambda values: any(values[5:6])),
        Feature(Tag.MODEL_PIXEL_SCALE, "R", rules=("north-up",)),
        Feature(
            Tag.MODEL_PIXEL_SCALE, "C", "B", "Z", lambda values: any(values[2:3]), ("elevation",)
        ),
        *_each(Key.GT_MODEL_TYPE, {1: "projected", 2: "geographic"}),
        *_each(Key.GT_RASTER_TYPE, {1: "area", 2: "point"}, "raster-type"),
        Feature(Key.GT_CITATION, "O"),
        *_each(Key.GEOGRAPHIC_TYPE, {4326: "WGS 84", 4030: "WGS 84 ellipsoid"}, *_CRS_RULES),
        Feature(Key.GEOG_CITATION, "C"),
        Feature(Key.GEOG_ANGULAR_UNITS, "O"),
        Feature(Key.PROJECTED_CS_TYPE, "C", "B", "UTM north", _is(32601, 32660), _CRS_RULES),
        Feature(Key.PROJECTED_CS_TYPE, "C", "B", "UTM south", _is(32701, 32760), _CRS_RULES),
        Feature(Key.PCS_CITATION, "C"),
        Feature(Key.PROJ_LINEAR_UNITS, "O"),
        *_each(Key.VERTICAL_CS_TYPE, _VERTICALS, ED=tuple(_VERTICALS)),
        Feature(Key.VERTICAL_CITATION, "C", "ED", rules=("vertical-citation",)),
        Feature(Key.VERTICAL_UNITS, "C", "ED"),
    ),
}


def filled_in(features: tuple[Feature, ...], image: Image, report: Report) -> Iterator[Row]:
    """A value that the table does not foresee gets a row of its own."""
    for code in dict.fromkeys(feature.code for feature in features):
        own = [feature for feature in features if feature.code == code]
        rows = [_row(feature, image, report) for feature in own]
        yield from rows
        other = _row(own[0]._replace(variant="other", used=lambda _: True), image, report)
        foreseen = any(row.status != "not used" for row in rows)
        if other.status != "not used" and not foreseen:
            yield other


def _row(feature: Feature, image: Image, report: Report) -> Row:
    code, is_key = feature.code, isinstance(feature.code, Key)
    holder = image.mask if feature.conformance_class == "TM" else image
    fields = holder and (holder.keys if is_key else holder.tags)
    entry = fields.get(code) if fields else None
    kind = "mask" if feature.conformance_class == "TM" else "key" if is_key else "tag"
    row_rule = f".{kind}.{code.name.lower().replace('_', '-')}"
    used = bool(fields and entry and feature.used(fields.numbers(code)))
    broken = any(
        (error.rule.endswith(row_rule) and (used or not feature.variant))
        or (used and error.rule.partition(".")[2] in feature.rules)
        for error in report.errors
    )
    name = (key_name if is_key else tag_name)(code) + (
        f": {feature.variant}" if feature.variant else ""
    )
    value = entry.shown(6) if used and entry else ""
    value = f"{entry.count:,} bytes" if entry and code == Tag.GEO_METADATA else value
    status = "fails" if broken else "conforms" if used else "not used"
    return Row(name, feature.obligation, feature.conformance_class, status, value)


def _tables(image: Image, report: Report) -> dict[str, StyledRows]:
    return {
        f"DGIWG-108 Annex B-3, {title}": [
            (row.status.replace(" ", "-"), row) for row in filled_in(features, image, report)
        ]
        for title, features in TABLES.items()
    }


ANNEX_B = ReportTables(
    ("Feature", "R/O/C", "Class", "This file", "Value"),
    _tables,
    "For a producer, R is required, O optional, C required where it applies.",
)
