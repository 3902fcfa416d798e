"""A raster from anything that GDAL opens, read by windows and safely under threads."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyproj import CRS

from .._conformance.image import Image
from .._errors import InputError
from .._fixes import NOTHING_LOST
from .._geo.crs import split_crs
from .._geo.grid import Grid
from .._pixels.nodata import check_nodata_fits, stored_value
from .._pixels.source import Array
from .._tiff.tags import Tag
from .gdal_files import DatasetFacts, beside, crs_of, horizontal_in, read_dataset_facts
from .gdal_pixels import (
    BandVoids,
    DatasetHandles,
    DatasetPixels,
    DatasetPool,
    gdal_settings,
    open_dataset,
)
from .overrides import SourceOverrides, pick_bands
from .raster import Raster, no_georeference_error
from .virtual_files import file_on_disk, gdal_name, shown_name


def from_path(given: SourceOverrides, pool: DatasetPool) -> Raster:
    name = gdal_name(os.fsdecode(given.source))
    with gdal_settings(name), open_dataset(name, os.fsdecode(given.source)) as dataset:
        handles = DatasetHandles(name, dataset, pool, lent=False)
        return _raster(dataset, shown_name(os.fsdecode(given.source)), handles, given)


def from_dataset(given: SourceOverrides, pool: DatasetPool) -> Raster:
    dataset = given.source
    name = dataset.name
    if dataset.closed or dataset.mode == "w":
        raise InputError(f"The dataset {name} is not open for reading; open it, or give its path.")
    with gdal_settings(name):
        handles = DatasetHandles(gdal_name(name), dataset, pool, lent=True)
        with handles.borrowed():
            return replace(_raster(dataset, name, handles, given), files_decide=False)


def _raster(dataset: Any, name: str, handles: DatasetHandles, given: SourceOverrides) -> Raster:
    _require_a_grid(dataset, name)
    picked = pick_bands(name, dataset.count, given.bands)
    origins, (crs, prj) = read_dataset_facts(dataset), _crs(dataset, name, given)
    kinds = [dataset.colorinterp[band - 1].name for band in picked]
    has_alpha = len(picked) > 1 and kinds[-1] == "alpha"
    voids = _voids(dataset, name, picked, given, has_alpha)
    windows = DatasetPixels(handles, dataset, picked, voids)
    structure = dataset.tags(ns="IMAGE_STRUCTURE") | dataset.tags(picked[0], ns="IMAGE_STRUCTURE")
    raster = Raster(
        name=name,
        pixels=windows,
        crs=horizontal_in(crs),
        grid=Grid.of_affine(dataset.transform),
        has_mask=any(band.has_mask for band in voids),
        colours=_colours(dataset, picked[0], origins.tiff) if kinds == ["palette"] else None,
        bits=int(structure["NBITS"]) if structure.get("NBITS", "").isdigit() else None,
        white_is_zero=structure.get("MINISWHITE") == "YES",
        items=dataset.tags()
        | {k: v for k, v in dataset.tags(picked[0]).items() if k == "positive"},
    )
    raster = _with_nodata(with_origins(raster, origins, picked), voids, given)
    if prj is not None:
        raster = _with_prj(raster, prj, crs)
    if has_alpha:
        tiff = origins.tiff
        premultiplied = tiff.has_opacity if tiff else structure.get("ALPHA") == "PREMULTIPLIED"
        raster = replace(raster, alpha="premultiplied" if premultiplied else "straight")
    return _with_omissions_told(raster, dataset, picked, [] if given.bands else kinds)


def with_origins(raster: Raster, origins: DatasetFacts, picked: Sequence[int]) -> Raster:
    bands = [origins.bands[band - 1] for band in picked]
    return replace(
        raster.scaled_by([band.scaling for band in bands]),
        datums=bands[0].datums,
        hidden_nodata=bands[0].hidden_nodata,
        leaves_gaps=origins.leaves_gaps,
        tiff=origins.tiff,
        sidecar=origins.sidecar,
        bands_in_file=(tuple(picked), len(origins.bands)),
        files=origins.files,
        files_decide=origins.all_on_disk,
        lossy=origins.lossy,
        markings=origins.markings,
    )


def _require_a_grid(dataset: Any, name: str) -> None:
    if not dataset.count:
        parts = ", ".join(dataset.subdatasets[:4]) or "it has none"
        raise InputError(f"{name} has no bands of its own; name one of its subdatasets ({parts}).")
    if any(kind.startswith("complex") for kind in dataset.dtypes):
        raise InputError(f"{name} holds complex numbers, which no profile does; detect it first.")
    if dataset.transform.is_identity:
        raise no_georeference_error(
            name, "a geotransform", has_points=bool(dataset.gcps[0] or dataset.rpcs)
        )


def _crs(dataset: Any, name: str, given: SourceOverrides) -> tuple[CRS, str | None]:
    """With the name of the .prj file that it came from, if GDAL did not read that."""
    if given.crs is not None:
        return given.crs, None
    own = crs_of(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
    if own is not None and not own.is_engineering:
        return own, None
    if not dataset.files or (prj := beside(dataset.files[0], ".prj")) is None:
        raise no_georeference_error(name, "a CRS")
    try:
        crs = crs_of(prj[1].decode("utf-8-sig", "replace").strip())
        split_crs(crs)
    except InputError:
        raise no_georeference_error(name, f"a CRS, and {shown_name(prj[0])} holds none") from None
    return crs, prj[0]


def _with_prj(raster: Raster, prj: str, crs: CRS) -> Raster:
    file, vertical = file_on_disk(prj), split_crs(crs)[1]
    raster = replace(
        raster,
        files=(*raster.files, *filter(None, [file])),
        notes=(*raster.notes, f"The CRS ({crs.name}) is that of {shown_name(prj)}"),
    )
    return raster if vertical is None else raster.with_vertical_crs(vertical, shown_name(prj))


def _voids(
    dataset: Any, name: str, picked: Sequence[int], given: SourceOverrides, has_alpha: bool
) -> list[BandVoids]:
    voids = []
    for band in picked:
        dtype, own = np.dtype(dataset.dtypes[band - 1]), dataset.nodatavals[band - 1]
        flags = {flag.name for flag in dataset.mask_flag_enums[band - 1]}
        has_mask = not (flags in ({"all_valid"}, {"nodata"}) or ("alpha" in flags and has_alpha))
        if given.nodata is not None:
            voids.append(
                BandVoids(check_nodata_fits(name, given.nodata, dtype), has_mask, has_mask)
            )
            continue
        # GDAL rounds a fractional nodata its own way, and rasterio rounds one of 64 bits.
        exact = own is not None and stored_value(own, dtype) is not None
        exact = exact and (dtype.kind == "f" or abs(own) < 2**53)
        asks_gdal = has_mask or (flags == {"nodata"} and not exact)
        voids.append(BandVoids((own,) if exact else (), has_mask, asks_gdal))
    return voids


def _with_nodata(raster: Raster, voids: Sequence[BandVoids], given: SourceOverrides) -> Raster:
    values = tuple({repr(value): value for band in voids for value in band.values}.values())
    if given.nodata is not None:
        return replace(raster, nodata=values[0] if values else None, declared=values)
    if not values:
        return replace(raster, nodata=raster.tiff.nodata if raster.tiff else None)
    if len(values) == 1 and all(band.values for band in voids):
        return replace(raster, nodata=values[0], declared=values)
    return replace(raster, rival_nodata=values, declared=values)


def _colours(dataset: Any, band: int, tiff: Image | None) -> Array | None:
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


def _with_omissions_told(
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
    colours = ["red", "green", "blue"]
    if set(colours) <= set(kinds) and kinds[:3] != colours:
        order = sorted(picked, key=lambda band: [*colours, kinds[band - 1]].index(kinds[band - 1]))
        message = f"The bands are {', '.join(kinds)}, but the first three will read as RGB"
        raster = raster.with_warning("band-order", message, f"give gp.source(..., bands={order})")
    if names := list(filter(None, (dataset.descriptions[band - 1] for band in picked))):
        note = f"The band descriptions {names[:9]} have no tag; gp.Metadata can hold them"
        raster = replace(raster, notes=(*raster.notes, note))
    return raster
