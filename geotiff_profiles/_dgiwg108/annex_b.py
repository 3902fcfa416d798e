"""Fills in the conformance tables of DGIWG-108 Annex B-3 for one file, as its producer would.

Tables 6 and 7 list each tag and GeoKey (a `Feature`), with a row for each way to use it (a
`Usage`). They are written out at the end of this module, in the standard's order. No new judgement
is made here: a row's status comes from the file's values and from the findings of its report.

A value that the tables do not list, such as a UPS code, gets a row of its own. A fault anywhere in
the mask's IFD fails the row of NewSubfileType.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from .._conformance.image import Image
from .._conformance.report import Finding, Report
from .._geo.keys import GEOGRAPHIC, PROJECTED, Key, key_name
from .._standard import ReviewTables
from .._tiff.ifd import Entry, Ifd
from .._tiff.tags import Photometric, Tag, tag_name

# Obligations, as the tables word them.
_ONE_OF = "O; one of these"
_ONE_IF_USED = "O; one of these if used"
_IF_USED = "O; required if used"
_IF_COMPRESSED = "R if so compressed"
_IF_HEIGHTS = "R for elevation"

_UsageTest = Callable[[tuple[float, ...], Image], bool]
"""A test of the values of a field, and of the image that has it."""


def _always(*_: object) -> bool:
    return True


def _never(_: Image) -> bool:
    return False


class Usage(NamedTuple):
    """One way to use a tag or GeoKey, which is one row of a table."""

    label: str
    obligation: str
    conformance_class: str = "B"
    is_used: _UsageTest = _always
    """Whether a file that has the field uses it in this way."""
    applies: Callable[[Image], bool] = _always
    """Whether this row is the one to report that a file lacks the field."""
    rules: tuple[str, ...] = ()
    """Rules that fail only this row, where it is used. Ids are given without their prefix."""
    in_mask: bool = False
    """Whether the row is about the mask's IFD, and not the image's."""


class Feature(NamedTuple):
    """A tag or GeoKey, with its rows and the rules that bear on it."""

    code: Tag | Key
    usages: tuple[Usage, ...]
    needed: Callable[[Image], bool] = _never
    """Whether its absence fails though no rule reports it, as it follows from another fault."""
    rules: tuple[str, ...] = ()
    """Further rules about its value. Ids are given without their prefix."""
    asked_by: tuple[str, ...] = ()
    """Further rules about its value or its absence, given in the same way."""

    @property
    def name(self) -> str:
        return key_name(self.code) if isinstance(self.code, Key) else tag_name(self.code)

    def fields_of(self, image: Image) -> Ifd:
        """The image's GeoKeys or its tags, whichever this feature belongs to."""
        return image.keys if isinstance(self.code, Key) else image.tags


class FilledRow(NamedTuple):
    """A row of a table, with what one file makes of it."""

    feature: str
    obligation: str
    conformance_class: str
    status: str
    value: str


def make_review_tables(image: Image, report: Report) -> ReviewTables:
    """Both tables, for the review page."""
    rows = {}
    for title, features in TABLES.items():
        filled = fill_in_table(features, image, report)
        rows[f"DGIWG-108 Annex B-3, {title}"] = [
            (row.status.replace(" ", "-"), row) for row in filled
        ]
    return ReviewTables(
        ("Feature", "Of a producer", "Class", "This file", "Value"),
        rows,
        "R is required and O optional, as the tables and their notes have it. "
        "DEFLATE is from B.2.6.",
    )


def fill_in_table(
    features: tuple[Feature, ...], image: Image, report: Report
) -> Iterator[FilledRow]:
    for feature in features:
        for usage in _usages_to_show(feature, image, report):
            if usage.in_mask:
                status, value = _status_in_mask(feature, usage, image, report)
            else:
                status, value = _status_in_image(feature, usage, image, report)
            name = f"{feature.name}: {usage.label}" if usage.label else feature.name
            yield FilledRow(name, usage.obligation, usage.conformance_class, status, value)


def _usages_to_show(feature: Feature, image: Image, report: Report) -> tuple[Usage, ...]:
    """The table's own rows, and one more if the file has a value that none of them foresees."""
    fields = feature.fields_of(image)
    if feature.code not in fields:
        return feature.usages
    in_image = [usage for usage in feature.usages if not usage.in_mask]
    if any(usage.is_used(fields.numbers(feature.code), image) for usage in in_image):
        return feature.usages
    if not in_image and not _any_about(feature, report.errors, present=True):
        return feature.usages
    return (*feature.usages, Usage("other", "not listed", feature.usages[0].conformance_class))


def _status_in_image(
    feature: Feature, usage: Usage, image: Image, report: Report
) -> tuple[str, str]:
    """The status and the value for a row about the image."""
    fields = feature.fields_of(image)
    entry = fields.get(feature.code)
    if entry is not None:
        if not usage.is_used(fields.numbers(feature.code), image):
            return "not used", ""
        fails = _any_about(feature, report.errors, present=True) or _breaks_a_rule(usage, report)
        return "fails" if fails else "conforms", _value_text(entry)
    if usage.applies(image):
        if _any_about(feature, report.errors, present=False) or feature.needed(image):
            return "fails", "missing"
        if _any_about(feature, report.warnings, present=False):
            return "warning", "missing"
    return "not used", ""


def _status_in_mask(
    feature: Feature, usage: Usage, image: Image, report: Report
) -> tuple[str, str]:
    """The status and the value for a row about the mask."""
    if image.mask is None:
        return "not used", ""
    fields = feature.fields_of(image.mask)
    entry = fields.get(feature.code)
    if entry is None:
        return "fails", "missing"
    if not usage.is_used(fields.numbers(feature.code), image):
        return "fails", _value_text(entry)
    errors = [error for error in report.errors if error._place == "mask"]
    # NewSubfileType's row stands for the whole mask, so every fault of the mask fails it.
    if feature.code is not Tag.NEW_SUBFILE_TYPE:
        errors = [error for error in errors if error._field == feature.name]
    fails = errors or _breaks_a_rule(usage, report)
    return "fails" if fails else "conforms", _value_text(entry)


def _any_about(feature: Feature, findings: Iterable[Finding], *, present: bool) -> bool:
    """Whether any finding is about this field of the image, which is `present` or absent."""
    kind = "key" if isinstance(feature.code, Key) else "tag"
    table_rule = f"{kind}.{feature.code.name.lower().replace('_', '-')}"
    for finding in findings:
        if finding._place == "mask":
            continue
        prefix, _, rule_name = finding.rule.partition(".")
        if rule_name == table_rule or rule_name in feature.asked_by:
            return True
        # A rule of TIFF can be about any field, so its finding says which.
        by_tiff = prefix == "tiff" and finding._place == "main" and finding._field == feature.name
        if present and (by_tiff or rule_name in feature.rules):
            return True
    return False


def _breaks_a_rule(usage: Usage, report: Report) -> bool:
    return any(error.rule.partition(".")[2] in usage.rules for error in report.errors)


def _value_text(entry: Entry) -> str:
    return f"{entry.count:,} bytes" if entry.tag == Tag.GEO_METADATA else entry.shown(6)


# The rest of the module writes out the two tables.


def _feature(
    code: Tag | Key,
    *usages: Usage | str,
    needed: Callable[[Image], bool] = _never,
    rules: str = "",
    asked_by: str = "",
) -> Feature:
    """A feature. A usage may be just an obligation, for a field of class B with one row.

    `rules` and `asked_by` are ids that are separated by spaces.
    """
    rows = tuple(Usage("", row) if isinstance(row, str) else row for row in usages)
    return Feature(code, rows, needed, tuple(rules.split()), tuple(asked_by.split()))


def _value_between(low: int, high: int) -> _UsageTest:
    return lambda values, _: bool(values) and low <= values[0] <= high


def _usage_per_value(
    obligation: str, conformance_class: str, meanings: dict[int, str]
) -> Iterator[Usage]:
    for value, meaning in meanings.items():
        label = f"{value} {meaning}".strip()
        yield Usage(label, obligation, conformance_class, _value_between(value, value))


def _usage_when(
    holds: Callable[[Image], bool], label: str, obligation: str, conformance_class: str = "B"
) -> Usage:
    """A row for the images that meet a condition, whatever the value of the field."""
    return Usage(label, obligation, conformance_class, lambda _, image: holds(image), holds)


def _has_heights(image: Image) -> bool:
    return image.vertical is not None


def _is_2d(image: Image) -> bool:
    return image.vertical is None


def _model_is(model: int) -> Callable[[Image], bool]:
    return lambda image: image.keys.integer(Key.GT_MODEL_TYPE) == model


def _needs_a_vertical_crs(image: Image) -> bool:
    return Key.VERTICAL_CITATION in image.keys or Key.VERTICAL_UNITS in image.keys


def _usage_of_z(label: str, index: int, *rules: str) -> Usage:
    """The row for the Z value of a tag, which is at `index` among its values."""

    def used(values: tuple[float, ...], image: Image) -> bool:
        return len(values) > index and (_has_heights(image) or bool(values[index]))

    return Usage(label, _IF_HEIGHTS, "B", used, _has_heights, rules)


_IF_TILED = Usage("", _IF_USED, "IT")
_SEGMENT_RULES = "layout segments"
_CRS_RULES = "crs datum"
_VERTICAL_CRS_NAMES = {4979: "WGS 84 ellipsoid", 5773: "EGM96", 3855: "EGM2008", 5798: "EGM84",
              5714: "MSL height", 5715: "MSL depth", 32767: "user-defined"}  # fmt: skip
_MASK = Usage("4 mask", _IF_USED, "TM", _value_between(4, 4), in_mask=True)

_TIFF_FEATURES = (
    _feature(Tag.COPYRIGHT, "O; desired", asked_by="copyright use-limits"),
    _feature(Tag.DATE_TIME, "O; desired"),
    _feature(Tag.FILL_ORDER, "O; desired"),
    _feature(Tag.IMAGE_DESCRIPTION, "O; desired", asked_by="security-marking"),
    _feature(Tag.IMAGE_LENGTH, "R"),
    _feature(Tag.IMAGE_WIDTH, "R"),
    _feature(Tag.PLANAR_CONFIGURATION, "R with several bands"),
    _feature(
        Tag.SAMPLES_PER_PIXEL,
        *_usage_per_value(_ONE_OF, "B", {1: "grey", 3: "RGB or YCbCr"}),
        Usage("4 bands or more", _ONE_OF, "B", _value_between(4, 9)),
        rules="bands",
    ),
    _feature(
        Tag.EXTRA_SAMPLES,
        _usage_when(lambda image: image.samples == 4, "one value", "O; required with 4 bands"),
        _usage_when(lambda image: image.samples > 4, "several", "R with 5 to 8 bands", "MB"),
    ),
    _feature(
        Tag.BITS_PER_SAMPLE,
        *_usage_per_value(_ONE_OF, "B", {1: "", 8: "", 16: ""}),
        *_usage_per_value("O for gridded data", "ED", {32: ""}),
        rules="sample-type",
    ),
    _feature(Tag.NEW_SUBFILE_TYPE, _MASK._replace(rules=("mask-size",))),
    _feature(Tag.TILE_LENGTH, _IF_TILED, rules="tile-size"),
    _feature(Tag.TILE_WIDTH, _IF_TILED, rules="tile-size"),
    _feature(Tag.TILE_OFFSETS, _IF_TILED, rules=_SEGMENT_RULES),
    _feature(Tag.TILE_BYTE_COUNTS, _IF_TILED, rules=_SEGMENT_RULES),
    _feature(
        Tag.PHOTOMETRIC_INTERPRETATION,
        *_usage_per_value(_ONE_OF, "B", {1: "grey", 2: "RGB", 3: "palette"}),
        _MASK,
        *_usage_per_value(_ONE_OF, "B", {6: "YCbCr"}),
        rules="bands ycbcr",
    ),
    _feature(Tag.COLOR_MAP, _IF_USED),
    _feature(Tag.RESOLUTION_UNIT, "R"),
    _feature(Tag.X_RESOLUTION, "R"),
    _feature(Tag.Y_RESOLUTION, "R"),
    _feature(
        Tag.SAMPLE_FORMAT,
        Usage(
            "1 unsigned",
            "O",
            "B",
            lambda values, image: values[:1] == (1,) and _is_2d(image),
            _is_2d,
        ),
        Usage(
            "1 unsigned elevation",
            _ONE_OF,
            "ED",
            lambda values, image: values[:1] == (1,) and _has_heights(image),
        ),
        *_usage_per_value(_ONE_OF, "ED", {2: "signed", 3: "floating point"}),
        rules="sample-type",
        asked_by="sample-format",
    ),
    _feature(
        Tag.COMPRESSION,
        *_usage_per_value("R", "B", {1: "none"}),
        *_usage_per_value(_IF_COMPRESSED, "B", {2: "Modified Huffman", 32773: "PackBits"}),
        *_usage_per_value(_IF_COMPRESSED, "CO", {5: "LZW", 32946: "Deflate"}),
        Usage("7 JPEG", _IF_COMPRESSED, "CO", _value_between(7, 7), _always, ("tag.jpeg-tables",)),
        rules="bi-level-compression huffman jpeg decode",
    ),
    _feature(
        Tag.REFERENCE_BLACK_WHITE,
        _usage_when(
            lambda image: image.photometric is Photometric.YCBCR, "for YCbCr", _IF_COMPRESSED, "CO"
        ),
        rules="ycbcr",
    ),
    _feature(Tag.ROWS_PER_STRIP, _IF_USED, rules="layout"),
    _feature(Tag.STRIP_BYTE_COUNTS, _IF_USED, rules=_SEGMENT_RULES),
    _feature(Tag.STRIP_OFFSETS, _IF_USED, rules=_SEGMENT_RULES),
    _feature(Tag.THRESHOLDING, "O"),
    _feature(
        Tag.GDAL_NODATA,
        _usage_when(lambda image: _is_2d(image) and image.unsigned, "", "O"),
        _usage_when(
            lambda image: _has_heights(image) or not image.unsigned,
            "elevation",
            "R with voids",
            "ED",
        ),
        rules="nodata nodata-with-jpeg nodata-with-mask",
        asked_by="undeclared-voids",
    ),
    _feature(Tag.TIFF_RSID, _IF_USED, rules="binding"),
    _feature(Tag.GEO_METADATA, "O", asked_by="xml metadata band-order"),
)

_GEOTIFF_FEATURES = (
    _feature(Tag.GEO_KEY_DIRECTORY, "R", rules="geokeys prohibited-key tag.geo-double-params"),
    _feature(Tag.GEO_ASCII_PARAMS, "R", needed=_always),
    _feature(
        Tag.MODEL_TIEPOINT,
        "R",
        _usage_of_z("Z", 5),
        needed=_always,
        rules="north-up extent tag.model-transformation",
    ),
    _feature(
        Tag.MODEL_PIXEL_SCALE,
        "R",
        _usage_of_z("Z", 2, "elevation"),
        needed=_always,
        rules="north-up tag.model-transformation",
    ),
    _feature(
        Key.GT_MODEL_TYPE,
        *_usage_per_value(_ONE_OF, "B", {1: "projected", 2: "geographic"}),
        needed=_always,
    ),
    _feature(
        Key.GT_RASTER_TYPE,
        *_usage_per_value(_ONE_OF, "B", {1: "area", 2: "point"}),
        needed=_always,
        rules="raster-type",
    ),
    _feature(Key.GT_CITATION, "O"),
    _feature(
        Key.GEOGRAPHIC_TYPE,
        *_usage_per_value(_ONE_IF_USED, "B", {4326: "WGS 84", 4030: "WGS 84 ellipsoid"}),
        needed=lambda image: image.epsg is None and not _model_is(PROJECTED)(image),
        rules=_CRS_RULES,
    ),
    _feature(
        Key.GEOG_CITATION, "R if geographic", needed=lambda image: Key.GEOGRAPHIC_TYPE in image.keys
    ),
    _feature(Key.GEOG_ANGULAR_UNITS, "O"),
    _feature(
        Key.PROJECTED_CS_TYPE,
        Usage("UTM north", _ONE_IF_USED, "B", _value_between(32601, 32660)),
        Usage("UTM south", _ONE_IF_USED, "B", _value_between(32701, 32760)),
        needed=lambda image: image.epsg is None and not _model_is(GEOGRAPHIC)(image),
        rules=_CRS_RULES,
    ),
    _feature(
        Key.PCS_CITATION, "R if projected", needed=lambda image: Key.PROJECTED_CS_TYPE in image.keys
    ),
    _feature(Key.PROJ_LINEAR_UNITS, "O"),
    _feature(
        Key.VERTICAL_CS_TYPE,
        *_usage_per_value(_ONE_IF_USED, "ED", _VERTICAL_CRS_NAMES),
        needed=_needs_a_vertical_crs,
    ),
    _feature(Key.VERTICAL_CITATION, Usage("", _IF_HEIGHTS, "ED"), rules="vertical-citation"),
    _feature(Key.VERTICAL_UNITS, Usage("", _IF_HEIGHTS, "ED")),
)

TABLES = {"Table 6: TIFF": _TIFF_FEATURES, "Table 7: GeoTIFF": _GEOTIFF_FEATURES}
