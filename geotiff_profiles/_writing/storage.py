"""Decides how an image's samples are converted and stored."""

import math
from dataclasses import replace

from .._conformance.profile import Conventions
from .._errors import InputError
from .._iso.metadata import Metadata
from .._pixels.codecs import Codec
from .._pixels.nodata import as_stored, integer_range
from .._pixels.samples import Recipe, Sighting
from .._pixels.segments import Storage
from .._tiff.layout import MAX_SEGMENTS, Layout
from .._tiff.tags import MAX_FILE_SIZE, Compression
from .spec import METHODS, Spec


def declared_nodata(spec: Spec) -> float | None:
    if spec.voids.nodata is None and spec.stored.kind == "f":
        return math.nan
    return integer_range(spec.stored)[0] if _lowest_is_void(spec) else spec.voids.nodata


def _lowest_is_void(spec: Spec) -> bool:
    scrutiny, unsaid = spec.samples.scrutiny, spec.voids.nodata is None
    return unsaid and spec.stored.kind == "i" and scrutiny is not None and scrutiny.lowest_is_void


def recipe_for(spec: Spec) -> Recipe:
    source, heights, mask = spec.pixels, spec.samples.heights, spec.voids.mask
    if mask is not None and (mask.height, mask.width) != (source.height, source.width):
        raise InputError(
            f"The mask has shape {(mask.height, mask.width)}, but the pixels "
            f"{(source.height, source.width)}; give one value for each pixel."
        )
    if mask is not None and mask.streamed and not source.streamed:
        raise InputError("The mask is Streamed, but the pixels are not; give the mask as an array.")
    nodata, former = declared_nodata(spec), spec.samples.source_nodata
    if repr(nodata and float(nodata)) == repr(former and float(former)):  # by text, as NaN != NaN
        former = None
    brings_voids = (source.masked or former is not None) and not _lowest_is_void(spec)
    scrutiny = spec.samples.scrutiny
    describes_heights = heights is not None and isinstance(spec.record.metadata, Metadata)
    return Recipe(
        stored=spec.stored,
        nodata=None if nodata is None else as_stored(nodata, spec.stored),
        former_nodata=former,
        has_mask=mask is not None or (brings_voids and spec.voids.nodata is None),
        quantise=(heights.z_scale, heights.z_offset)
        if heights is not None and heights.store_as is not None
        else None,
        premultiply=spec.samples.alpha == "straight",
        palette_size=None if spec.samples.palette is None else len(spec.samples.palette),
        measure=spec.encoding.statistics or describes_heights or spec.record.amend is not None,
        voids_known=former is not None or (scrutiny is not None and scrutiny.knows_its_voids),
        heights=None if heights is None else (heights.z_scale, heights.z_offset),
        sighting=None if scrutiny is None else Sighting(),
    )


def storages_for(spec: Spec, recipe: Recipe, conventions: Conventions) -> tuple[Storage, ...]:
    """The image's storage, then its mask's if it has one."""
    source, compression = spec.pixels, METHODS[spec.encoding.method]
    jpeg = compression is Compression.JPEG
    planar = source.bands > 1 and bool(spec.encoding.planar)
    if jpeg and source.bands > 3:
        if spec.encoding.planar is False:
            raise InputError(
                f"JPEG stores {source.bands} bands only as planes; leave out planar=False."
            )
        planar = True
    bits = 1 if recipe.stored.kind == "b" else recipe.stored.itemsize * 8
    limit = conventions.tiles_above
    large = limit is not None and max(source.height, source.width) > limit
    tiled = spec.encoding.layout == "tiles" or (spec.encoding.layout is None and large)
    shape = spec.encoding.tile_shape if tiled else (source.height, source.width)
    layout = Layout(source.height, source.width, source.bands, bits, planar, tiled, *shape)
    if not tiled:
        rows = spec.encoding.strip_rows or _default_rows(layout, conventions.strip_bytes, jpeg)
        layout = replace(layout, segment_height=min(rows, source.height))

    codec = Codec(
        compression,
        spec.encoding.level,
        spec.encoding.quality,
        spec.encoding.method == "jpeg" and source.bands == 3,
    )
    storages = [Storage(layout, codec)]
    if recipe.has_mask:
        mask_codec = Codec(Compression.DEFLATE if jpeg else compression, spec.encoding.level)
        storages.append(Storage(replace(layout, samples=1, bits=1, planar=False), mask_codec))
    count = sum(storage.layout.count for storage in storages)
    # An uncompressed image that is too large is left for the rule on size to refuse.
    if count > MAX_SEGMENTS and not (storages[0].raw and layout.raw_bytes > MAX_FILE_SIZE):
        raise InputError(
            f"The image would have {count:,} {layout.noun}s, over the limit of {MAX_SEGMENTS:,}; "
            f"use larger ones with .{layout.noun}s(size)."
        )
    return tuple(storages)


def _default_rows(layout: Layout, strip_bytes: int | None, jpeg: bool) -> int:
    if strip_bytes is None:
        return layout.height
    step = 16 if jpeg else 1
    return max(1, strip_bytes // (layout.row_bytes * step)) * step
