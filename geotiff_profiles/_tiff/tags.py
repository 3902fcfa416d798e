"""Tag numbers, field types and coded values of TIFF 6.0 and its extensions."""

from enum import IntEnum


class FieldType(IntEnum):
    BYTE = 1
    ASCII = 2
    SHORT = 3
    LONG = 4
    RATIONAL = 5
    SBYTE = 6
    UNDEFINED = 7
    SSHORT = 8
    SLONG = 9
    SRATIONAL = 10
    FLOAT = 11
    DOUBLE = 12
    IFD = 13
    LONG8 = 16
    SLONG8 = 17
    IFD8 = 18


class Compression(IntEnum):
    NONE = 1
    HUFFMAN = 2
    LZW = 5
    JPEG = 7
    ADOBE_DEFLATE = 8
    PACKBITS = 32773
    DEFLATE = 32946


class Photometric(IntEnum):
    WHITE_IS_ZERO = 0
    GREY = 1
    RGB = 2
    PALETTE = 3
    MASK = 4
    YCBCR = 6


class Tag(IntEnum):
    NEW_SUBFILE_TYPE = 254
    SUBFILE_TYPE = 255
    IMAGE_WIDTH = 256
    IMAGE_LENGTH = 257
    BITS_PER_SAMPLE = 258
    COMPRESSION = 259
    PHOTOMETRIC_INTERPRETATION = 262
    THRESHOLDING = 263
    CELL_WIDTH = 264
    CELL_LENGTH = 265
    FILL_ORDER = 266
    DOCUMENT_NAME = 269
    IMAGE_DESCRIPTION = 270
    MAKE = 271
    MODEL = 272
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES_PER_PIXEL = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTE_COUNTS = 279
    MIN_SAMPLE_VALUE = 280
    MAX_SAMPLE_VALUE = 281
    X_RESOLUTION = 282
    Y_RESOLUTION = 283
    PLANAR_CONFIGURATION = 284
    PAGE_NAME = 285
    X_POSITION = 286
    Y_POSITION = 287
    FREE_OFFSETS = 288
    FREE_BYTE_COUNTS = 289
    GRAY_RESPONSE_UNIT = 290
    GRAY_RESPONSE_CURVE = 291
    T4_OPTIONS = 292
    T6_OPTIONS = 293
    RESOLUTION_UNIT = 296
    PAGE_NUMBER = 297
    COLOR_RESPONSE_UNIT = 300
    TRANSFER_FUNCTION = 301
    SOFTWARE = 305
    DATE_TIME = 306
    ARTIST = 315
    HOST_COMPUTER = 316
    PREDICTOR = 317
    WHITE_POINT = 318
    PRIMARY_CHROMATICITIES = 319
    COLOR_MAP = 320
    TILE_WIDTH = 322
    TILE_LENGTH = 323
    TILE_OFFSETS = 324
    TILE_BYTE_COUNTS = 325
    SUB_IFDS = 330
    EXTRA_SAMPLES = 338
    SAMPLE_FORMAT = 339
    S_MIN_SAMPLE_VALUE = 340
    S_MAX_SAMPLE_VALUE = 341
    TRANSFER_RANGE = 342
    JPEG_TABLES = 347
    YCBCR_COEFFICIENTS = 529
    YCBCR_SUB_SAMPLING = 530
    YCBCR_POSITIONING = 531
    REFERENCE_BLACK_WHITE = 532
    COPYRIGHT = 33432
    MODEL_PIXEL_SCALE = 33550
    MODEL_TIEPOINT = 33922
    MODEL_TRANSFORMATION = 34264
    GEO_KEY_DIRECTORY = 34735
    GEO_DOUBLE_PARAMS = 34736
    GEO_ASCII_PARAMS = 34737
    GDAL_METADATA = 42112
    GDAL_NODATA = 42113
    TIFF_RSID = 50908
    GEO_METADATA = 50909


FIRST_PRIVATE_TAG = 32768
MAX_FILE_SIZE = 2**32 - 1
MASK_SUBFILE = 4
MASK_DESCRIPTION = "Transparency Mask"
SAMPLE_FORMATS = {"b": 1, "u": 1, "i": 2, "f": 3}  # by numpy's dtype.kind

_SPELT_AS_IS = (Tag.GDAL_METADATA, Tag.GDAL_NODATA, Tag.TIFF_RSID, Tag.GEO_METADATA)
_WORDS = {"JPEG": "JPEG", "YCBCR": "YCbCr", "IFDS": "IFDs", "GT": "GT", "CS": "CS", "PCS": "PCS"}


def camel_case(name: str) -> str:
    return "".join(_WORDS.get(word, word.title()) for word in name.split("_"))


_NAMES = {int(tag): tag.name if tag in _SPELT_AS_IS else camel_case(tag.name) for tag in Tag}
_TYPE_NAMES = {int(kind): kind.name for kind in FieldType}


def tag_name(tag: int) -> str:
    return _NAMES.get(tag, f"Tag{tag}")


def type_name(kind: int) -> str:
    return _TYPE_NAMES.get(kind, f"type {kind}")
