"""Encodes GeoKeys into their three tags, and decodes them again.

Keys are held as an `Ifd`, so that a profile's tables treat tags and keys alike. Decoding never
raises: it returns the keys that can be read, and describes the damage.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from .._errors import InputError
from .._tiff.ifd import Entry, FormatFault, Ifd, double, short
from .._tiff.tags import FieldType, Tag, camel_case

PROJECTED, GEOGRAPHIC = 1, 2
PIXEL_IS_AREA, PIXEL_IS_POINT = 1, 2
METRE, DEGREE = 9001, 9102
USER_DEFINED = 32767
TO_WGS84 = 2062  # libgeotiff's key for a datum shift
_MOST_KEYS = 1024
_HOLDERS: dict[int, FieldType] = {
    Tag.GEO_KEY_DIRECTORY: FieldType.SHORT,
    Tag.GEO_DOUBLE_PARAMS: FieldType.DOUBLE,
    Tag.GEO_ASCII_PARAMS: FieldType.ASCII,
}
"""The tags that can hold a key's values, and the type that each must have."""


class Key(IntEnum):
    """The GeoKeys, by their numbers."""

    GT_MODEL_TYPE = 1024
    GT_RASTER_TYPE = 1025
    GT_CITATION = 1026
    GEOGRAPHIC_TYPE = 2048
    GEOG_CITATION = 2049
    GEOG_GEODETIC_DATUM = 2050
    GEOG_PRIME_MERIDIAN = 2051
    GEOG_LINEAR_UNITS = 2052
    GEOG_LINEAR_UNIT_SIZE = 2053
    GEOG_ANGULAR_UNITS = 2054
    GEOG_ANGULAR_UNIT_SIZE = 2055
    GEOG_ELLIPSOID = 2056
    GEOG_SEMI_MAJOR_AXIS = 2057
    GEOG_SEMI_MINOR_AXIS = 2058
    GEOG_INV_FLATTENING = 2059
    GEOG_AZIMUTH_UNITS = 2060
    GEOG_PRIME_MERIDIAN_LONG = 2061
    PROJECTED_CS_TYPE = 3072
    PCS_CITATION = 3073
    PROJECTION = 3074
    PROJ_COORD_TRANS = 3075
    PROJ_LINEAR_UNITS = 3076
    PROJ_LINEAR_UNIT_SIZE = 3077
    PROJ_STD_PARALLEL_1 = 3078
    PROJ_STD_PARALLEL_2 = 3079
    PROJ_NAT_ORIGIN_LONG = 3080
    PROJ_NAT_ORIGIN_LAT = 3081
    PROJ_FALSE_EASTING = 3082
    PROJ_FALSE_NORTHING = 3083
    PROJ_FALSE_ORIGIN_LONG = 3084
    PROJ_FALSE_ORIGIN_LAT = 3085
    PROJ_FALSE_ORIGIN_EASTING = 3086
    PROJ_FALSE_ORIGIN_NORTHING = 3087
    PROJ_CENTER_LONG = 3088
    PROJ_CENTER_LAT = 3089
    PROJ_CENTER_EASTING = 3090
    PROJ_CENTER_NORTHING = 3091
    PROJ_SCALE_AT_NAT_ORIGIN = 3092
    PROJ_SCALE_AT_CENTER = 3093
    PROJ_AZIMUTH_ANGLE = 3094
    PROJ_STRAIGHT_VERT_POLE_LONG = 3095
    PROJ_RECTIFIED_GRID_ANGLE = 3096
    VERTICAL_CS_TYPE = 4096
    VERTICAL_CITATION = 4097
    VERTICAL_DATUM = 4098
    VERTICAL_UNITS = 4099


_NAMES = {int(key): f"{camel_case(key.name)}GeoKey" for key in Key}


def key_name(key: int) -> str:
    """A key's name as the GeoTIFF standard spells it, for messages."""
    return _NAMES.get(key, f"GeoKey{key}")


class KeyDirectory(NamedTuple):
    """A file's GeoKeys, the three numbers of their version, and a sentence for each fault."""

    keys: Ifd
    version: tuple[int, ...] = ()
    damage: tuple[FormatFault, ...] = ()


def encode_keys(keys: Iterable[Entry], minor_revision: int = 0) -> list[Entry]:
    """The GeoKeyDirectory tag for these keys, and the tags for their doubles and texts."""
    ordered = Ifd.merged(keys).entries
    directory = [1, 1, minor_revision, len(ordered)]
    doubles: list[float] = []
    text = b""
    for key in ordered:
        if key.type == FieldType.SHORT:
            directory += (key.tag, 0, 1, key.values[0])
        elif key.type == FieldType.DOUBLE:
            directory += (key.tag, Tag.GEO_DOUBLE_PARAMS, key.count, len(doubles))
            doubles += key.values
        else:
            directory += (key.tag, Tag.GEO_ASCII_PARAMS, key.count, len(text))
            text += bytes(key.values[:-1]) + b"|"
    if len(text) > 0xFFFF:
        raise InputError(f"The citations have {len(text)} characters; shorten them to 65535.")
    entries = [short(Tag.GEO_KEY_DIRECTORY, *directory)]
    if doubles:
        entries.append(double(Tag.GEO_DOUBLE_PARAMS, *doubles))
    if text:
        entries.append(Entry(Tag.GEO_ASCII_PARAMS, FieldType.ASCII, text + b"\0"))
    return entries


def decode_keys(ifd: Ifd) -> KeyDirectory:
    """Reads an image's GeoKeys. One that cannot be read is left out, and listed as damage."""
    entry = ifd.get(Tag.GEO_KEY_DIRECTORY)
    if entry is None or entry.type != FieldType.SHORT:
        return KeyDirectory(Ifd(()))
    # A header of four numbers, the last of which counts the keys; then four numbers for each key.
    shorts = entry.values
    if len(shorts) < 4 or len(shorts) < 4 + 4 * shorts[3] or shorts[3] > _MOST_KEYS:
        claimed = f" for {shorts[3]} keys" if len(shorts) >= 4 else ""
        fault = FormatFault.in_field("GeoKeyDirectory", f"has {len(shorts)} values{claimed}")
        return KeyDirectory(Ifd(()), (), (fault,))
    keys, damage = [], []
    for start in range(4, 4 + 4 * shorts[3], 4):
        key = decode_key(ifd, *shorts[start : start + 4])
        if isinstance(key, str):
            damage.append(_key_fault(shorts[start], key))
        elif key.type == FieldType.ASCII:
            text = bytes(key.values)
            if not text.endswith(b"|"):
                damage.append(_key_fault(key.tag, "does not end with '|'"))
            keys.append(Entry(key.tag, key.type, text.removesuffix(b"|") + b"\0"))
        else:
            keys.append(key)
        if start > 4 and shorts[start] < shorts[start - 4]:
            damage.append(_key_fault(shorts[start], "is out of ascending order"))
    return KeyDirectory(Ifd(keys), tuple(shorts[:3]), tuple(damage))


def _key_fault(key: int, fault: str) -> FormatFault:
    return FormatFault.in_field(key_name(key), fault)


def decode_key(ifd: Ifd, key: int, location: int, count: int, value: int) -> Entry | str:
    """The key that four numbers of the directory describe, or a text that says what is wrong."""
    if location == 0:
        return Entry(key, FieldType.SHORT, (value,)) if count == 1 else f"has count {count}, not 1"
    holder = ifd.get(location)
    if holder is None or holder.type != _HOLDERS.get(location):
        return f"points to tag {location}, which holds no GeoKey values here"
    if count == 0 or value + count > holder.count:
        return f"has {count} values at index {value} of tag {location}, which has {holder.count}"
    if holder.type != FieldType.ASCII and count > 16:
        return f"has {count} values"
    return Entry(key, holder.type, holder.values[value : value + count])
