"""A raster from anything that GDAL opens, read by windows and safely under threads."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._conformance.image import Image
from .._errors import InputError
from .._fixes import NOTHING_LOST, Fix
from .._options import BAND_DESCRIPTIONS, BANDS
from .._pixels.nodata import check_nodata_fits, stored_value
from .._pixels.source import Array, Window
from .._tiff.tags import Tag
from .facts import SourceFacts
from .gdal_facts import declared_bits, read_dataset_facts, stamp_of
from .gdal_library import gdal_name, gdal_settings, open_dataset, shown_name
from .gdal_pixels import BandVoids, DatasetHandles, DatasetPixels, DatasetPool
from .opacity import alpha_looks_like_data, warn_of_alpha_as_data
from .overrides import SourceOverrides, pick_bands
from .raster import Raster
from .stamps import changed_error

_COLOURS = ["red", "green", "blue"]
_DRIVERS_WITH_TRUE_ALPHA = ("PNG", "WEBP")


def from_path(overrides: SourceOverrides, pool: DatasetPool) -> Raster:
    path = os.fsdecode(overrides.source)
    name = gdal_name(path)
    stamp = stamp_of(name)
    with gdal_settings(name, pool.options), open_dataset(name, path) as dataset:
        _require_real_bands(dataset, shown_name(path))
        facts = replace(read_dataset_facts(dataset, pool.options, stamp), name=shown_name(path))
        handles = DatasetHandles(name, dataset, pool, lent=False)
        return _make_raster(dataset, facts, handles, overrides)


def from_dataset(overrides: SourceOverrides, pool: DatasetPool) -> Raster:
    dataset = overrides.source
    name = dataset.name
    if dataset.closed or dataset.mode == "w":
        raise InputError(f"The dataset {name} is not open for reading; open it, or give its path.")
    _require_real_bands(dataset, name)
    with gdal_settings(name, pool.options):
        handles = DatasetHandles(gdal_name(name), dataset, pool, lent=True)
        with handles.borrowed():
            _require_still_its_file(dataset)
            # How the caller opened it, or has changed it since, is not in its files.
            facts = replace(read_dataset_facts(dataset, pool.options), all_on_disk=False)
            return _make_raster(dataset, facts, handles, overrides)


def _require_still_its_file(dataset: Any) -> None:
    """An open TIFF outlives its file, and the tags of one that took its name would be read."""
    if dataset.driver != "GTiff" or dataset.mode != "r" or not os.path.isfile(dataset.name):
        return
    with open_dataset(dataset.name) as now:
        is_an_overview = dataset.shape != now.shape and bool(now.overviews(1))
        if not is_an_overview and _sample_of(dataset) != _sample_of(now):
            raise changed_error(shown_name(dataset.name))


def _sample_of(dataset: Any) -> tuple[Any, ...]:
    """What tells two TIFFs apart, and does not depend on their sidecars."""
    row, col = dataset.height // 2, dataset.width // 2
    window = (row, row + 1), (col, min(col + 256, dataset.width))
    with contextlib.suppress(OSError):  # damage is reported where pixels are read
        return dataset.shape, dataset.read(1, window=window).tobytes()
    return (dataset.shape,)


def _make_raster(
    dataset: Any, facts: SourceFacts, handles: DatasetHandles, overrides: SourceOverrides
) -> Raster:
    facts = facts.overridden(overrides)
    picked = pick_bands(facts.name, dataset.count, overrides.bands)
    kinds = [dataset.colorinterp[band - 1].name for band in picked]
    alpha_is_data = _alpha_is_data(dataset, facts, overrides)
    labelled = kinds[-1] == "alpha"
    has_alpha = len(picked) > 1 and (not alpha_is_data if labelled else bool(overrides.alpha))
    voids = [
        _band_voids(dataset, facts, band, overrides, has_alpha or alpha_is_data) for band in picked
    ]
    colour = _is_colour(dataset, kinds[: len(kinds) - has_alpha], voids)
    # A dataset that is open for update changes its own file whenever it flushes.
    stamps = facts.stamps if dataset.mode == "r" else ()
    raster = Raster.from_facts(
        facts, DatasetPixels(handles, dataset, picked, voids, stamps, colour), picked
    )
    structure = dataset.tags(ns="IMAGE_STRUCTURE") | dataset.tags(picked[0], ns="IMAGE_STRUCTURE")
    bits = declared_bits(dataset, picked[0])
    direction = {key: value for key, value in dataset.tags(picked[0]).items() if key == "positive"}
    raster = replace(
        raster,
        colour=colour,
        has_mask=any(band.has_mask for band in voids),
        colours=_read_palette(dataset, picked[0], facts.tiff) if kinds == ["palette"] else None,
        bits=raster.bits if bits is None else bits,
        white_is_zero=structure.get("MINISWHITE") == "YES",
        items={**facts.items, **direction},
    )
    raster = _with_nodata(raster, voids, facts.bands[picked[0] - 1].nodata, overrides)
    if has_alpha:
        tiff = facts.tiff
        premultiplied = tiff.has_opacity if tiff else structure.get("ALPHA") == "PREMULTIPLIED"
        raster = replace(raster, alpha="premultiplied" if premultiplied else "straight")
    if alpha_is_data and labelled and overrides.alpha is None:
        raster = warn_of_alpha_as_data(raster)
    return _warn_of_omissions(raster, dataset, picked, [] if overrides.bands else kinds)


def _is_colour(dataset: Any, kinds: list[str], voids: Sequence[BandVoids]) -> bool:
    """Whether these are 8-bit red, green and blue, of which all or none have a nodata."""
    is_rgb = sorted(kinds) == sorted(_COLOURS) and set(dataset.dtypes) == {"uint8"}
    return is_rgb and len({bool(band.values) for band in voids}) == 1


def _alpha_is_data(dataset: Any, facts: SourceFacts, overrides: SourceOverrides) -> bool:
    """Whether the dataset's last band is labelled alpha, and is no opacity."""
    if dataset.colorinterp[-1].name != "alpha":
        return False
    if overrides.alpha is not None:
        return not overrides.alpha
    is_meant = dataset.driver in _DRIVERS_WITH_TRUE_ALPHA or (facts.tiff and facts.tiff.has_opacity)
    if is_meant or dataset.dtypes != ("uint8",) * 4:
        return False

    def read(window: Window) -> Array:
        block: Array = dataset.read(window=(window[::2], window[1::2]))
        return block.transpose(1, 2, 0)

    with contextlib.suppress(OSError):  # damage is reported where pixels are read
        nodata = overrides.nodata or [facts.bands[0].nodata]
        return alpha_looks_like_data(dataset.shape, read, nodata, overrides.collar)
    return False


def _require_real_bands(dataset: Any, name: str) -> None:
    if not dataset.count:
        parts = ", ".join(dataset.subdatasets[:4]) or "it has none"
        raise InputError(f"{name} has no bands of its own; name one of its subdatasets ({parts}).")
    if any(kind.startswith("complex") for kind in dataset.dtypes):
        raise InputError(f"{name} holds complex numbers, which no profile does; detect it first.")


def _band_voids(
    dataset: Any, facts: SourceFacts, band: int, overrides: SourceOverrides, ignores_alpha: bool
) -> BandVoids:
    dtype, nodata = np.dtype(dataset.dtypes[band - 1]), facts.bands[band - 1].nodata
    flags = {flag.name for flag in dataset.mask_flag_enums[band - 1]}
    has_mask = not (flags in ({"all_valid"}, {"nodata"}) or ("alpha" in flags and ignores_alpha))
    if overrides.nodata is not None:
        return BandVoids(check_nodata_fits(facts.name, overrides.nodata, dtype), has_mask, has_mask)
    # GDAL rounds a fractional nodata its own way, and rasterio rounds one of 64 bits.
    if (
        nodata is None
        or stored_value(nodata, dtype) is None
        or (dtype.kind != "f" and abs(nodata) >= 2**53)
    ):
        return BandVoids((), has_mask, has_mask or flags == {"nodata"})
    return BandVoids((nodata,), has_mask, has_mask)


def _with_nodata(
    raster: Raster, voids: Sequence[BandVoids], declared: float | None, overrides: SourceOverrides
) -> Raster:
    values = tuple({repr(value): value for band in voids for value in band.values}.values())
    if overrides.nodata is not None:
        return replace(raster, nodata=values[0] if values else None, void_values=values)
    if not values:
        return replace(raster, nodata=declared if raster.tiff else None)
    if len(values) == 1 and all(band.values for band in voids):
        return replace(raster, nodata=values[0], void_values=values)
    return replace(raster, void_values=values)


def _read_palette(dataset: Any, band: int, tiff: Image | None) -> Array | None:
    try:
        entries = dataset.colormap(band)
    except ValueError:  # said to be a palette, but has no table
        return None
    table = np.array([entries[index] for index in range(len(entries))], np.uint16)
    table[:, :3] *= 257
    own = tiff.tags.array(Tag.COLOR_MAP) if tiff else np.empty(0)
    if own.size == 3 * len(table) and own.max() > 255:  # GDAL keeps only 8 of the 16 bits
        table[:, :3] = own.reshape(3, -1).T
    return table


def _warn_of_omissions(
    raster: Raster, dataset: Any, picked: Sequence[int], kinds: list[str]
) -> Raster:
    if levels := dataset.overviews(picked[0]):
        message = f"The source's {len(levels)} overviews are left out, as the profile has none"
        raster = raster.with_warning("overviews", message, NOTHING_LOST)
    if dataset.subdatasets:
        message = f"Only the first of the source's {len(dataset.subdatasets)} images is converted"
        raster = raster.with_warning(
            "images", message, "convert the others by their subdataset names"
        )
    if set(_COLOURS) <= set(kinds) and kinds[:3] != _COLOURS:
        order = sorted(picked, key=lambda band: [*_COLOURS, kinds[band - 1]].index(kinds[band - 1]))
        message = f"The bands are {', '.join(kinds)}, but the first three will read as RGB"
        raster = raster.with_warning("band-order", message, "give " + BANDS(order))
    if names := list(filter(None, (dataset.descriptions[band - 1] for band in picked))):
        note = Fix(
            f"The band descriptions {names[:9]} have no tag; ",
            BAND_DESCRIPTIONS.spelt("gp.Metadata"),
            " can hold them",
        )
        raster = replace(raster, notes=(*raster.notes, note))
    return raster
