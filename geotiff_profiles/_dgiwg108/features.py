"""Tables 6 and 7 of DGIWG-108 Annex B-3: their rows for a producer, in their order."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._conformance.image import Image
from .._geo.keys import GEOGRAPHIC, PROJECTED, Key
from .._tiff.tags import Photometric, Tag

_Used = Callable[[tuple[float, ...], Image], bool]


def _always(*_: object) -> bool:
    return True


def _never(_: Image) -> bool:
    return False


class Option(NamedTuple):
    """One row: a way to use a field."""

    label: str
    obligation: str
    conformance_class: str = "B"
    used: _Used = _always
    """By a file that has the field, with these values."""
    applies: Callable[[Image], bool] = _always
    """To a file that lacks the field."""
    rules: tuple[str, ...] = ()
    """Those that fail this row alone where it is used, by the endings of their ids."""
    in_mask: bool = False


class Field(NamedTuple):
    code: Tag | Key
    options: tuple[Option, ...]
    needed: Callable[[Image], bool] = _never
    """Where its absence fails even if no rule says so, as happens when it follows from another."""
    rules: tuple[str, ...] = ()
    """The endings of the ids of rules about its value, besides its own row's."""
    asked_by: tuple[str, ...] = ()
    """Likewise, of those that are also about its absence."""


def _field(
    code: Tag | Key,
    *options: Option | str,
    needed: Callable[[Image], bool] = _never,
    rules: str = "",
    asked_by: str = "",
) -> Field:
    """An option that is only an obligation is the one row of a field of class B."""
    rows = tuple(Option("", row) if isinstance(row, str) else row for row in options)
    return Field(code, rows, needed, tuple(rules.split()), tuple(asked_by.split()))


def _between(low: int, high: int) -> _Used:
    return lambda values, _: bool(values) and low <= values[0] <= high


def _each(obligation: str, conformance_class: str, meanings: dict[int, str]) -> Iterator[Option]:
    for value, meaning in meanings.items():
        label = f"{value} {meaning}".strip()
        yield Option(label, obligation, conformance_class, _between(value, value))


def _when(
    holds: Callable[[Image], bool], label: str, obligation: str, conformance_class: str = "B"
) -> Option:
    return Option(label, obligation, conformance_class, lambda _, image: holds(image), holds)


def _has_heights(image: Image) -> bool:
    return image.vertical is not None


def _is_2d(image: Image) -> bool:
    return image.vertical is None


def _model_is(model: int) -> Callable[[Image], bool]:
    return lambda image: image.keys.integer(Key.GT_MODEL_TYPE) == model


def _needs_a_vertical_crs(image: Image) -> bool:
    return Key.VERTICAL_CITATION in image.keys or Key.VERTICAL_UNITS in image.keys


def _z(label: str, index: int, *rules: str) -> Option:
    def used(values: tuple[float, ...], image: Image) -> bool:
        return len(values) > index and (_has_heights(image) or bool(values[index]))

    return Option(label, _IF_HEIGHTS, "B", used, _has_heights, rules)


_ONE_OF, _IF_USED = "O; one of these", "O; required if used"
_IF_COMPRESSED, _IF_HEIGHTS = "R if so compressed", "R for elevation"
_IF_TILED, _ONE_IF_USED = Option("", _IF_USED, "IT"), "O; one of these if used"
_SEGMENTS, _CRS = "layout segments", "crs datum"
_VERTICALS = {4979: "WGS 84 ellipsoid", 5773: "EGM96", 3855: "EGM2008", 5798: "EGM84",
              5714: "MSL height", 5715: "MSL depth", 32767: "user-defined"}  # fmt: skip
_MASK = Option("4 mask", _IF_USED, "TM", _between(4, 4), in_mask=True)

_TIFF = (
    _field(Tag.COPYRIGHT, "O; desired", asked_by="copyright use-limits"),
    _field(Tag.DATE_TIME, "O; desired"),
    _field(Tag.FILL_ORDER, "O; desired"),
    _field(Tag.IMAGE_DESCRIPTION, "O; desired", asked_by="security-marking"),
    _field(Tag.IMAGE_LENGTH, "R"),
    _field(Tag.IMAGE_WIDTH, "R"),
    _field(Tag.PLANAR_CONFIGURATION, "R with several bands"),
    _field(
        Tag.SAMPLES_PER_PIXEL,
        *_each(_ONE_OF, "B", {1: "grey", 3: "RGB or YCbCr"}),
        Option("4 bands or more", _ONE_OF, "B", _between(4, 9)),
        rules="bands",
    ),
    _field(
        Tag.EXTRA_SAMPLES,
        _when(lambda image: image.samples == 4, "one value", "O; required with 4 bands"),
        _when(lambda image: image.samples > 4, "several", "R with 5 to 8 bands", "MB"),
    ),
    _field(
        Tag.BITS_PER_SAMPLE,
        *_each(_ONE_OF, "B", {1: "", 8: "", 16: ""}),
        *_each("O for gridded data", "ED", {32: ""}),
        rules="sample-type",
    ),
    _field(Tag.NEW_SUBFILE_TYPE, _MASK._replace(rules=("mask-size",))),
    _field(Tag.TILE_LENGTH, _IF_TILED, rules="tile-size"),
    _field(Tag.TILE_WIDTH, _IF_TILED, rules="tile-size"),
    _field(Tag.TILE_OFFSETS, _IF_TILED, rules=_SEGMENTS),
    _field(Tag.TILE_BYTE_COUNTS, _IF_TILED, rules=_SEGMENTS),
    _field(
        Tag.PHOTOMETRIC_INTERPRETATION,
        *_each(_ONE_OF, "B", {1: "grey", 2: "RGB", 3: "palette"}),
        _MASK,
        *_each(_ONE_OF, "B", {6: "YCbCr"}),
        rules="bands ycbcr",
    ),
    _field(Tag.COLOR_MAP, _IF_USED),
    _field(Tag.RESOLUTION_UNIT, "R"),
    _field(Tag.X_RESOLUTION, "R"),
    _field(Tag.Y_RESOLUTION, "R"),
    _field(
        Tag.SAMPLE_FORMAT,
        Option("1 unsigned", "O", "B", lambda v, image: v[:1] == (1,) and _is_2d(image), _is_2d),
        Option(
            "1 unsigned elevation",
            _ONE_OF,
            "ED",
            lambda values, image: values[:1] == (1,) and _has_heights(image),
        ),
        *_each(_ONE_OF, "ED", {2: "signed", 3: "floating point"}),
        rules="sample-type",
        asked_by="sample-format",
    ),
    _field(
        Tag.COMPRESSION,
        *_each("R", "B", {1: "none"}),
        *_each(_IF_COMPRESSED, "B", {2: "Modified Huffman", 32773: "PackBits"}),
        *_each(_IF_COMPRESSED, "CO", {5: "LZW", 32946: "Deflate"}),
        Option("7 JPEG", _IF_COMPRESSED, "CO", _between(7, 7), _always, ("tag.jpeg-tables",)),
        rules="bi-level-compression huffman jpeg decode",
    ),
    _field(
        Tag.REFERENCE_BLACK_WHITE,
        _when(lambda i: i.photometric is Photometric.YCBCR, "for YCbCr", _IF_COMPRESSED, "CO"),
        rules="ycbcr",
    ),
    _field(Tag.ROWS_PER_STRIP, _IF_USED, rules="layout"),
    _field(Tag.STRIP_BYTE_COUNTS, _IF_USED, rules=_SEGMENTS),
    _field(Tag.STRIP_OFFSETS, _IF_USED, rules=_SEGMENTS),
    _field(Tag.THRESHOLDING, "O"),
    _field(
        Tag.GDAL_NODATA,
        _when(lambda image: _is_2d(image) and image.unsigned, "", "O"),
        _when(lambda i: _has_heights(i) or not i.unsigned, "elevation", "R with voids", "ED"),
        rules="nodata nodata-with-jpeg nodata-with-mask",
        asked_by="undeclared-voids",
    ),
    _field(Tag.TIFF_RSID, _IF_USED, rules="binding"),
    _field(Tag.GEO_METADATA, "O", asked_by="xml metadata band-order"),
)

_GEOTIFF = (
    _field(Tag.GEO_KEY_DIRECTORY, "R", rules="geokeys prohibited-key tag.geo-double-params"),
    _field(Tag.GEO_ASCII_PARAMS, "R", needed=_always),
    _field(
        Tag.MODEL_TIEPOINT,
        "R",
        _z("Z", 5),
        needed=_always,
        rules="north-up extent tag.model-transformation",
    ),
    _field(
        Tag.MODEL_PIXEL_SCALE,
        "R",
        _z("Z", 2, "elevation"),
        needed=_always,
        rules="north-up tag.model-transformation",
    ),
    _field(
        Key.GT_MODEL_TYPE, *_each(_ONE_OF, "B", {1: "projected", 2: "geographic"}), needed=_always
    ),
    _field(
        Key.GT_RASTER_TYPE,
        *_each(_ONE_OF, "B", {1: "area", 2: "point"}),
        needed=_always,
        rules="raster-type",
    ),
    _field(Key.GT_CITATION, "O"),
    _field(
        Key.GEOGRAPHIC_TYPE,
        *_each(_ONE_IF_USED, "B", {4326: "WGS 84", 4030: "WGS 84 ellipsoid"}),
        needed=lambda image: image.epsg is None and not _model_is(PROJECTED)(image),
        rules=_CRS,
    ),
    _field(Key.GEOG_CITATION, "R if geographic", needed=lambda i: Key.GEOGRAPHIC_TYPE in i.keys),
    _field(Key.GEOG_ANGULAR_UNITS, "O"),
    _field(
        Key.PROJECTED_CS_TYPE,
        Option("UTM north", _ONE_IF_USED, "B", _between(32601, 32660)),
        Option("UTM south", _ONE_IF_USED, "B", _between(32701, 32760)),
        needed=lambda image: image.epsg is None and not _model_is(GEOGRAPHIC)(image),
        rules=_CRS,
    ),
    _field(Key.PCS_CITATION, "R if projected", needed=lambda i: Key.PROJECTED_CS_TYPE in i.keys),
    _field(Key.PROJ_LINEAR_UNITS, "O"),
    _field(
        Key.VERTICAL_CS_TYPE,
        *_each(_ONE_IF_USED, "ED", _VERTICALS),
        needed=_needs_a_vertical_crs,
    ),
    _field(Key.VERTICAL_CITATION, Option("", _IF_HEIGHTS, "ED"), rules="vertical-citation"),
    _field(Key.VERTICAL_UNITS, Option("", _IF_HEIGHTS, "ED")),
)

TABLES = {"Table 6: TIFF": _TIFF, "Table 7: GeoTIFF": _GEOTIFF}
