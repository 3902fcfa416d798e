"""A raster from anything that GDAL opens, read by windows and safely under threads."""

import contextlib
import os
import threading
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._conformance.image import Delivery, Image
from .._errors import InputError, import_extra
from .._geo.crs import parse_crs, split_crs
from .._geo.grid import Grid
from .._geo.keys import USER_DEFINED
from .._geo.vertical import CITATIONS, ELLIPSOIDAL, Vertical, vertical_of
from .._pixels.source import Array, Source
from .._reading.files import opened
from .._tiff.tags import Tag
from .raster import NOTHING_LOST, Raster, not_placed

_LENT = threading.Lock()  # a caller's dataset may serve several builders at once
_WGS84_IN_GEOTIFF_1_0 = 5030
_COUNT_AS_NODATA = {"nodata", "all_valid"}


def open_dataset(name: str) -> Any:
    rasterio = import_extra("rasterio", "convert")
    try:
        return rasterio.open(name)
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{name} cannot be opened as a raster ({error}); give a sound raster's path."
        ) from None


class _Handles:
    """A GDAL dataset serves one thread at a time, so each reader borrows one of its own."""

    def __init__(self, dataset: Any, *, lent: bool) -> None:
        self.name = os.path.abspath(dataset.name) if os.path.exists(dataset.name) else dataset.name
        self._form = _form(dataset)
        self._lent: Any = dataset if lent else None
        self._idle = [] if lent else [dataset]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lent": None, "_idle": []}

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Any]:
        if self._lent is not None and not self._lent.closed:
            with _LENT:
                yield self._lent
            return
        try:
            dataset = self._idle.pop()
        except IndexError:
            dataset = open_dataset(self.name)
            if _form(dataset) != self._form:
                raise InputError(
                    f"{self.name} is not the raster it was when from_raster read it; keep the "
                    "dataset open and unchanged until the write is done."
                ) from None
        try:
            yield dataset
        finally:
            self._idle.append(dataset)


def _form(dataset: Any) -> tuple[Any, ...]:
    return dataset.shape, dataset.dtypes, tuple(dataset.transform)


class _Windows:
    """The bands, first; or the mask."""

    def __init__(self, handles: _Handles, dataset: Any, *, mask: bool) -> None:
        self._handles, self._mask = handles, mask
        self.shape = (1 if mask else dataset.count, *dataset.shape)
        self.dtype = np.dtype(bool) if mask else np.result_type(*dataset.dtypes)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        window = tuple((side.start, side.stop) for side in key[1:])
        try:
            with self._handles.borrowed() as dataset:
                return self._read(dataset, window)
        except OSError as error:
            raise InputError(
                f"{self._handles.name} cannot be read at rows {window[0][0]} to {window[0][1]} "
                f"({error.__cause__ or error}); get a sound copy of it."
            ) from error

    def _read(self, dataset: Any, window: Any) -> Array:
        block: Array
        if self._mask:
            block = dataset.read_masks(window=window).any(axis=0, keepdims=True)
        elif len(set(dataset.dtypes)) == 1:
            block = dataset.read(window=window)
        else:
            block = np.stack([dataset.read(band, window=window) for band in dataset.indexes])
        return block


def from_path(path: str) -> Raster:
    rasterio = import_extra("rasterio", "convert")
    with warnings.catch_warnings(), rasterio.Env(GTIFF_REPORT_COMPD_CS=True):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return from_dataset(open_dataset(path), lent=False)


def from_dataset(dataset: Any, *, lent: bool = True) -> Raster:
    name = dataset.name
    _require_a_placed_raster(dataset)
    handles, (tiff, sidecar) = _Handles(dataset, lent=lent), _own_reading(name)
    crs, vertical = split_crs(parse_crs(dataset.crs.to_wkt(version="WKT2_2019")))
    structure = dataset.tags(ns="IMAGE_STRUCTURE") | dataset.tags(1, ns="IMAGE_STRUCTURE")
    kinds = [kind.name for kind in dataset.colorinterp]
    flags = {flag.name for band in dataset.mask_flag_enums for flag in band}
    mixed_nodata = len(set(map(repr, dataset.nodatavals))) > 1
    masked = mixed_nodata or not (flags <= _COUNT_AS_NODATA or "alpha" in flags)
    pixels, valid = (
        Source.of(_Windows(handles, dataset, mask=mask), name, bands_first=True, spot_swap=False)
        for mask in (False, True)
    )
    raster = Raster(
        name=name,
        pixels=pixels,
        crs=crs,
        grid=Grid.of_affine(dataset.transform),
        valid=valid if masked else None,
        nodata=None if mixed_nodata else dataset.nodata,
        colours=_colours(dataset, tiff) if kinds == ["palette"] else None,
        bits=int(structure["NBITS"]) if structure.get("NBITS", "").isdigit() else None,
        white_is_zero=structure.get("MINISWHITE") == "YES",
        vertical=vertical,
        scales=tuple(dataset.scales),
        offsets=tuple(dataset.offsets),
        unit=dataset.units[0] or "",
        items=dataset.tags(),
        tiff=tiff,
        sidecar=sidecar,
        files=(*dataset.files, *([os.path.splitext(name)[0] + ".xml"] if sidecar else [])),
    )
    if dataset.count > 1 and kinds[-1] == "alpha":
        premultiplied = tiff.has_opacity if tiff else structure.get("ALPHA") == "PREMULTIPLIED"
        raster = replace(raster, alpha="premultiplied" if premultiplied else "straight")
    if tiff is not None:
        raster = _with_what_gdal_hides(raster, tiff)
    return _with_omissions_told(raster, dataset, kinds, mixed_nodata)


def _require_a_placed_raster(dataset: Any) -> None:
    name = dataset.name
    if dataset.closed or dataset.mode == "w":
        raise InputError(f"The dataset {name} is not open for reading; open it, or give its path.")
    if not dataset.count:
        parts = ", ".join(dataset.subdatasets[:4]) or "it has none"
        raise InputError(f"{name} has no bands of its own; name one of its subdatasets ({parts}).")
    if any(kind.startswith("complex") for kind in dataset.dtypes):
        raise InputError(f"{name} holds complex numbers, which no profile does; detect it first.")
    if dataset.transform.is_identity or not dataset.crs:
        points = dataset.transform.is_identity and bool(dataset.gcps[0] or dataset.rpcs)
        lacking = "a geotransform" if dataset.transform.is_identity else "a CRS"
        raise not_placed(name, lacking, has_points=points)


def _own_reading(name: str) -> tuple[Image | None, bytes | None]:
    if not os.path.isfile(name):
        return None, None
    with opened(name) as file:
        tiff = file.delivery.tiff
    sidecar = Delivery(tiff, Path(name)).sidecar(".xml")
    if sidecar is not None and _is_a_namesakes(sidecar, Path(name)):
        sidecar = None
    return Image(tiff.ifds[0], Delivery(tiff)) if tiff.ifds else None, sidecar


def _is_a_namesakes(sidecar: bytes, source: Path) -> bool:
    """As when cell.dt1 was converted before, to cell.tif and cell.xml."""
    other = source.with_suffix(".tif")
    if not other.is_file() or other.samefile(source):
        return False
    with opened(other) as file:
        rsid = next((ifd.text(Tag.TIFF_RSID) for ifd in file.delivery.tiff.ifds), None)
    return bool(rsid and rsid.encode() in sidecar)


def _colours(dataset: Any, tiff: Image | None) -> Array | None:
    try:
        entries = dataset.colormap(1)
    except ValueError:  # said to be a palette, but has no table
        return None
    table = np.array([entries[index] for index in range(len(entries))], np.uint16)
    table[:, :3] *= 257
    own = tiff.tags.array(Tag.COLOR_MAP) if tiff else np.empty(0)
    if own.size == 3 * len(table) and own.max() > 255:  # GDAL keeps only 8 of the 16 bits
        table[:, :3] = own.reshape(3, -1).T
    return table


def _with_what_gdal_hides(raster: Raster, tiff: Image) -> Raster:
    if raster.nodata is None and raster.valid is None and tiff.nodata is not None:
        raster = replace(raster, nodata=tiff.nodata)
    if tiff.vertical is None:
        return raster
    if (raster.scales[0], raster.offsets[0]) == (1, 0):
        raster = replace(raster, scales=(tiff.z_scale or 1.0,), offsets=(tiff.z_offset,))
    return replace(raster, vertical=_vertical(tiff.vertical) or raster.vertical)


def _vertical(keys: Vertical) -> Vertical | None:
    if keys.code in CITATIONS:
        return replace(keys, citation=CITATIONS[keys.code])
    if keys.code == _WGS84_IN_GEOTIFF_1_0:
        return replace(ELLIPSOIDAL, unit=keys.unit)
    if keys.code != USER_DEFINED:
        with contextlib.suppress(InputError):
            return vertical_of(keys.code)
    named = keys.citation.strip() and keys.citation.lower() != "unknown"
    return Vertical(USER_DEFINED, keys.citation.replace("|", "/"), keys.unit) if named else None


def _with_omissions_told(raster: Raster, dataset: Any, kinds: list[str], mixed: bool) -> Raster:
    if levels := dataset.overviews(1):
        message = f"The source's {len(levels)} overviews are left out, as the profile has none"
        raster = raster.changed("overviews", message, NOTHING_LOST)
    if dataset.subdatasets:
        message = f"Only the first of the source's {len(dataset.subdatasets)} images is converted"
        raster = raster.changed("images", message, "convert the others by their subdataset names")
    if mixed:
        message = f"The bands' nodata values differ {dataset.nodatavals}, and became one mask"
        raster = raster.changed("nodata", message, "it marks only pixels void in every band")
    if {"red", "green", "blue"} <= set(kinds) and kinds[:3] != ["red", "green", "blue"]:
        message = f"The bands are {', '.join(kinds)}, but the first three will read as RGB"
        raster = raster.changed("band-order", message, "reorder the source's bands, if it matters")
    if names := list(filter(None, dataset.descriptions)):
        note = f"The band descriptions {names[:9]} have no tag; gp.Metadata can hold them"
        raster = replace(raster, notes=(*raster.notes, note))
    return raster
