"""Builds the tags that express a spec.

Nothing is refused here. Whatever is wrong is left for the profile's rules to find.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from .._conformance.profile import Conventions
from .._geo.crs import HorizontalCrs
from .._geo.keys import PIXEL_IS_AREA, PIXEL_IS_POINT, Key, encode_keys
from .._geo.vertical import VerticalCrs
from .._pixels import jpeg
from .._pixels.nodata import nodata_text
from .._pixels.samples import ValueRange
from .._pixels.segments import Storage
from .._tiff.ifd import Entry, Ifd, long, rational, short, string
from .._tiff.tags import (
    MASK_DESCRIPTION,
    MASK_SUBFILE,
    SAMPLE_FORMATS,
    Compression,
    FieldType,
    Photometric,
    Tag,
)
from .spec import Spec
from .voids import choose_void_storage


def image_ifd(
    spec: Spec, storage: Storage, conventions: Conventions, name: str | None, more: list[Entry]
) -> Ifd:
    """Builds the IFD of an image. The entries in `more` replace any others of their tags."""
    return Ifd.merged(
        conventions.constants,
        spec.product.entries(name) if spec.product else (),
        _cached_structure_entries(
            storage, conventions.states_single_sample, conventions.omitted_tags
        ),
        _sample_entries(spec, storage),
        _resolution_entries(spec.encoding.resolution),
        _georeference_entries(spec, conventions),
        _text_entries(spec),
        more,
    )


def mask_ifd(spec: Spec, storage: Storage, conventions: Conventions) -> Ifd:
    mask_entries = (
        long(Tag.NEW_SUBFILE_TYPE, MASK_SUBFILE),
        short(Tag.PHOTOMETRIC_INTERPRETATION, Photometric.MASK),
        string(Tag.IMAGE_DESCRIPTION, MASK_DESCRIPTION),
    )
    return Ifd.merged(
        conventions.constants,
        _cached_structure_entries(storage, True, conventions.omitted_tags),
        _resolution_entries(spec.encoding.resolution),
        mask_entries,
    )


def segment_tables(storage: Storage, offsets: Sequence[int], lengths: Sequence[int]) -> list[Entry]:
    tables = zip(storage.layout.table_tags, (offsets, lengths), strict=True)
    return [Entry(tag, FieldType.LONG, values) for tag, values in tables]


def statistics(spec: Spec, measured: ValueRange, conventions: Conventions) -> list[Entry]:
    """The tags of the least and greatest value, or no tags if they cannot hold the values."""
    if measured.empty:
        return []
    low, high = min(measured.low), max(measured.high)
    if spec.stored.kind != "f":
        if low < 0 or high > 0xFFFF:
            return []
        return [short(Tag.MIN_SAMPLE_VALUE, int(low)), short(Tag.MAX_SAMPLE_VALUE, int(high))]
    if Tag.S_MIN_SAMPLE_VALUE in conventions.omitted_tags or math.inf in measured.low:
        return []
    kind = FieldType.FLOAT if spec.stored.itemsize <= 4 else FieldType.DOUBLE
    return [
        Entry(Tag.S_MIN_SAMPLE_VALUE, kind, measured.low),
        Entry(Tag.S_MAX_SAMPLE_VALUE, kind, measured.high),
    ]


@functools.lru_cache(maxsize=32)  # files from one template share these, and their keys
def _cached_structure_entries(
    storage: Storage, states_single_sample: bool, omitted: frozenset[int]
) -> tuple[Entry, ...]:
    return tuple(_structure_entries(storage, states_single_sample, omitted))


def _structure_entries(
    storage: Storage, states_single_sample: bool, omitted: frozenset[int]
) -> Iterator[Entry]:
    layout = storage.layout
    yield long(Tag.IMAGE_WIDTH, layout.width)
    yield long(Tag.IMAGE_LENGTH, layout.height)
    yield short(Tag.BITS_PER_SAMPLE, *[layout.bits] * layout.samples)
    yield short(Tag.COMPRESSION, storage.codec.compression)
    if layout.samples > 1 or states_single_sample:
        yield short(Tag.SAMPLES_PER_PIXEL, layout.samples)
    if layout.planar or (layout.samples > 1 and Tag.PLANAR_CONFIGURATION not in omitted):
        yield short(Tag.PLANAR_CONFIGURATION, 2 if layout.planar else 1)
    if layout.tiled:
        yield long(Tag.TILE_WIDTH, layout.segment_width)
        yield long(Tag.TILE_LENGTH, layout.segment_height)
    else:
        yield long(Tag.ROWS_PER_STRIP, layout.segment_height)
    unknown = range(layout.count)  # of the right length; the writer fills in the values
    yield from segment_tables(storage, unknown, unknown)


def _sample_entries(spec: Spec, storage: Storage) -> Iterator[Entry]:
    layout, codec, stored = storage.layout, storage.codec, spec.stored
    photometric = Photometric.RGB if layout.samples >= 3 else Photometric.GREY
    if spec.samples.palette is not None:
        photometric = Photometric.PALETTE
        table = np.zeros((3, 2 ** min(layout.bits, 16)), np.uint16)
        table[:, : len(spec.samples.palette)] = spec.samples.palette.T
        yield Entry(Tag.COLOR_MAP, FieldType.SHORT, tuple(table.ravel().tolist()))
    elif codec.ycbcr:
        photometric = Photometric.YCBCR
        yield rational(Tag.REFERENCE_BLACK_WHITE, 0, 1, 255, 1, 128, 1, 255, 1, 128, 1, 255, 1)
    yield short(Tag.PHOTOMETRIC_INTERPRETATION, photometric)
    if layout.samples > 3 or spec.samples.alpha:
        # 0 is a band of unspecified meaning, and 1 is premultiplied opacity.
        middle_bands = [0] * (layout.samples - 4)
        last_band = 0 if spec.samples.alpha is None else 1
        yield short(Tag.EXTRA_SAMPLES, *middle_bands, last_band)
    if stored.kind in "if" or spec.samples.heights is not None:
        yield short(Tag.SAMPLE_FORMAT, *[SAMPLE_FORMATS[stored.kind]] * layout.samples)
    if codec.compression is Compression.JPEG and not storage.copied:
        components = 3 if layout.segment_samples == 3 else 1
        tables = jpeg.shared_tables(components, codec.quality, codec.ycbcr)
        yield Entry(Tag.JPEG_TABLES, FieldType.UNDEFINED, tables)
    if (nodata := choose_void_storage(spec).nodata) is not None:
        yield string(Tag.GDAL_NODATA, nodata_text(nodata, stored))


def _resolution_entries(dpi: tuple[Fraction, Fraction] | None) -> Iterator[Entry]:
    if dpi is not None:
        yield rational(Tag.X_RESOLUTION, *dpi[0].as_integer_ratio())
        yield rational(Tag.Y_RESOLUTION, *dpi[1].as_integer_ratio())
        yield short(Tag.RESOLUTION_UNIT, 2)


def _georeference_entries(spec: Spec, conventions: Conventions) -> Iterator[Entry]:
    heights, vertical = spec.samples.heights, spec.vertical
    if spec.place.crs is None or spec.place.grid is None:
        return
    grid = spec.place.grid.anchored(posts=spec.at_posts)
    yield from grid.entries(heights.z_scale, heights.z_offset) if heights else grid.entries()
    version = spec.encoding.geotiff_version or (conventions.elevation_version if heights else "1.0")
    citation, omitted = spec.description.citation, conventions.omitted_keys
    yield from _geokey_entries(spec.place.crs, vertical, grid.posts, citation, version, omitted)


@functools.lru_cache(maxsize=32)
def _geokey_entries(
    crs: HorizontalCrs,
    vertical: VerticalCrs | None,
    posts: bool,
    citation: str | None,
    version: str,
    omitted: frozenset[int],
) -> tuple[Entry, ...]:
    keys = [key for key in crs.geokeys() if key.tag not in omitted]
    keys.append(short(Key.GT_RASTER_TYPE, PIXEL_IS_POINT if posts else PIXEL_IS_AREA))
    if vertical is not None:
        keys += vertical.geokeys()
    if citation is not None:
        keys.append(string(Key.GT_CITATION, citation))
    return tuple(encode_keys(keys, minor_revision=int(version == "1.1")))


def _text_entries(spec: Spec) -> Iterator[Entry]:
    texts = dict(spec.description.texts)
    if description := spec.description.image_description:
        texts[Tag.IMAGE_DESCRIPTION] = description
    if spec.record.rsid is not None:
        texts[Tag.TIFF_RSID] = spec.record.rsid
    return (string(tag, text) for tag, text in texts.items())
