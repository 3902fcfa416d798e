"""`gp.sidd.source`: a SIDD as a source for `from_raster`, placed by its own XML."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pyproj import CRS

from .._arguments import check_choice, check_path
from .._conformance.report import Finding, input_warning
from .._errors import InputError
from .._fixes import Fix, worded
from .._geo.epsg import WGS84
from .._geo.placement import Terrain
from .._marking.marking import read_marking
from .._marking.places import markings_in_xml, reconcile_markings
from .._options import SOURCE_CRS, SOURCE_UNIT
from .._pixels.block_cache import BlockCache
from .._pixels.nodata import check_nodata_fits, stored_value
from .._pixels.source import Array, PixelsLike, PixelSource, as_pixel_source
from .._pixels.views import map_windows, mask_nodata
from .._sources.facts import BandFacts, SourceFacts
from .._sources.gdal_pixels import DatasetPool
from .._sources.overrides import RasterSource, SourceOverrides, pick_bands
from .._sources.products import HeightsReader, ProductSource
from .._sources.raster import Raster
from .._tiff.text import format_datetime
from .._types import RasterLike
from .._writing.spec import parse_palette
from .._xml import documents as xml
from ._build import warn_of_origin
from ._images import SiddImage, find_images
from ._options import DEM, HEIGHT, PIXEL_ORIGIN, check_height
from ._read import Product
from ._record import (
    MAKE_A_SIDD,
    PIXEL_TYPES,
    PixelOrigin,
    SiddRecord,
    read_collection,
    read_sidd,
    require_kind,
)
from ._valid_data import mask_fill

_XML_LIES_WITHIN = 2**24  # bytes from the end of a NITF
_SIDD_NAMESPACE = b"urn:SIDD:"
_HEADERS_LIE_WITHIN = 2**14  # bytes from its start
_SICD_IMAGE = b"IMSICD00"  # how the subheader of a SICD's first image segment begins
_NOTABLE_SHARE = 0.005
_FAR_FROM_REFERENCE = 1000  # metres


def source(
    product: str | os.PathLike[str] | Product | PixelsLike,
    *,
    xml: xml.XmlInput | None = None,
    dem: RasterLike | None = None,
    height: float | None = None,
    pixel_origin: PixelOrigin = "corner",
) -> "SiddSource":
    """A source for `from_raster` that is placed by its SIDD XML: on a DEM, or at one height.

    Its pixels are resampled once, straight to the product's grid. Unless `from_raster` is given a
    CRS, that is in the scene's UTM zone. A whole product on a geographic grid keeps that grid, if
    neither `dem` nor `height` is given.

    Parameters
    ----------
    product : path, Product or array
        A SIDD NITF or GeoTIFF of one image, one from `gp.sidd.read`, or the pixels
        that `xml` describes.
    xml : XmlInput, optional
        The SIDD XML of an array.
    dem : RasterLike, optional
        Anything that `from_raster` reads as heights, in any CRS. If it does not name its vertical
        datum, give that to `from_raster` as `vertical_crs`. Where it is void, so is the product.
        A `gp.source` around the result passes on its `crs`, its `unit`, and any `nodata` that the
        image cannot hold. That is how the command's flags reach the DEM.
    height : float, optional
        In place of a DEM, one height in metres above the WGS 84 ellipsoid. By default, it is that
        of the XML's reference point.
    pixel_origin : "corner" or "center"
        Where on a pixel the XML's whole rows and columns lie. It is "center" too for a GeoTIFF
        whose tiepoint shows that it was written so.
    """
    check_choice(PIXEL_ORIGIN, pixel_origin, get_args(PixelOrigin))
    if dem is not None and height is not None:
        raise InputError(Fix("Both ", DEM, " and ", HEIGHT, " are given; leave one out."))
    check_height(height)
    if not isinstance(product, str | bytes | os.PathLike | Product):
        return SiddSource(_image_of_array(product, xml), dem, height, pixel_origin)
    if xml is not None:
        raise InputError("A SIDD file holds its own XML; leave out xml, or give an array with it.")
    if isinstance(product, Product):
        return SiddSource(_image_of_product(product), dem, height, pixel_origin)
    check_path(product, "The product")
    return SiddSource(Path(os.fsdecode(product)).absolute(), dem, height, pixel_origin)


def recognise_nitf(path: str, segment: int | None) -> "SiddSource | None":
    """A NITF keeps its XML in data extension segments, after all its images."""
    with open(path, "rb") as file:
        if _SICD_IMAGE in file.read(_HEADERS_LIE_WITHIN):
            raise InputError(f"{path} is a SICD, which holds complex pixels; {MAKE_A_SIDD}.")
        file.seek(max(0, os.fstat(file.fileno()).st_size - _XML_LIES_WITHIN))
        if _SIDD_NAMESPACE not in file.read():
            return None
    return replace(source(path), _segment=segment, _takes_the_first=segment is None)


def _image_of_array(array: Any, sidd_xml: xml.XmlInput | None) -> SiddImage:
    if sidd_xml is None:
        raise InputError("An array has no place without its SIDD XML; give that as xml.")
    pixels = as_pixel_source(array, "The image", spot_swap=True)
    if pixels.streamed:
        raise InputError("Streamed pixels cannot be resampled; give an array, or a numpy.memmap.")
    document, root = xml.load_with_root(sidd_xml, "The SIDD XML")
    require_kind(root, "SIDD", "The SIDD XML")
    data = document.ascii()
    markings = reconcile_markings([*markings_in_xml(data, "the SIDD XML"), *pixels.markings])
    return SiddImage(pixels, data, [], None, tuple(markings))


def _image_of_product(product: Product) -> SiddImage:
    image = _image_of_array(product.pixels, product.sidd_xml)
    of_sicds = (m for sicd in product.sicd_xmls for m in markings_in_xml(sicd, "a SICD"))
    of_banner = filter(None, [read_marking(product.banner or "", "marking")])
    markings = reconcile_markings([*image.markings, *of_sicds, *of_banner])
    return replace(image, palette=product.palette, markings=tuple(markings))


@dataclass(frozen=True, eq=False, repr=False)
class SiddSource(ProductSource):
    """What `gp.sidd.source` returns."""

    _product: Path | SiddImage
    _dem: Any
    _height: float | None
    _pixel_origin: PixelOrigin
    _segment: int | None = None
    """The NITF image segment that is meant, if the caller named one as GDAL does."""
    _takes_the_first: bool = False
    """Whether it stands for a plain path, which means a file's first image."""

    def __repr__(self) -> str:
        return f"sidd.source({self._name!r})"

    @property
    def _name(self) -> str:
        return str(self._product) if isinstance(self._product, Path) else "The SIDD"

    def open(
        self, overrides: SourceOverrides, pool: DatasetPool, read_heights: HeightsReader
    ) -> Raster:
        for option, given in ((SOURCE_CRS, overrides.crs), (SOURCE_UNIT, overrides.unit)):
            if given is not None and self._dem is None:
                raise InputError(Fix(f"{self._name} is placed by its XML; leave out ", option, "."))
        image = self._find_image(pool)
        if image.tagged_origin == "center" and self._pixel_origin != "center":
            # The file's own tags show which pixel origin its writer meant.
            return replace(self, _pixel_origin="center").open(overrides, pool, read_heights)
        overrides, dem = self._share_with_dem(overrides, image.pixels.dtype)
        root = xml.load_with_root(image.sidd_xml, "The SIDD XML")[1]
        record = read_sidd(root)
        grid = None if record.chipped or record.other_grid else record.grid(self._pixel_origin)
        if grid is not None and self._dem is None and self._height is None:
            _require_shape(self._name, image.pixels, record.shape)
            facts = SourceFacts(self._name, grid.anchored(posts=False), CRS(WGS84))
            raster = self._make_raster(image, image.pixels, root, record, facts, overrides)
            doubts = warn_of_origin(record.origin_of_corners(), self._pixel_origin)
            return replace(raster, findings=(*raster.findings, *doubts))
        with np.errstate(all="ignore"):  # geometry that is not real ends in NaN, and is refused
            heights = None if dem is None else read_heights(dem)
            return self._open_placed(image, root, record, overrides, heights)

    def _share_with_dem(
        self, overrides: SourceOverrides, dtype: np.dtype[Any]
    ) -> tuple[SourceOverrides, RasterSource | None]:
        """What the caller says can only be meant of the DEM, if it cannot be true of the image."""
        if self._dem is None:
            return overrides, None
        values = overrides.nodata or ()
        own = tuple(value for value in values if stored_value(value, dtype) is not None)
        of_dem = tuple(value for value in values if value not in own) or None
        dem = SourceOverrides(
            self._dem, overrides.crs, of_dem, overrides.unit, not_a_marking=overrides.not_a_marking
        )
        return replace(overrides, crs=None, nodata=own, unit=None), RasterSource(dem)

    def _find_image(self, pool: DatasetPool) -> SiddImage:
        if isinstance(self._product, SiddImage):
            return self._product
        images = find_images(self._product, pool)
        if self._segment is not None:
            images = [image for image in images if image.segments == (self._segment,)]
            if not images:
                raise InputError(f"Segment {self._segment} of {self._name} is no whole image.")
        elif self._takes_the_first and len(images) > 1:
            message = f"Only the first of the source's {len(images)} images is converted"
            fix = f"convert the others by their subdataset names, such as NITF_IM:1:{self._name}"
            warning = input_warning("convert.images", message, fix)
            return replace(images[0], findings=(*images[0].findings, warning))
        if len(images) != 1:
            one = worded("give one from gp.sidd.read", "give a file of one image")
            raise InputError(Fix(f"{self._name} holds {len(images)} images; ", one, "."))
        return images[0]

    def _open_placed(
        self,
        image: SiddImage,
        root: xml.Element,
        record: SiddRecord,
        overrides: SourceOverrides,
        dem: Raster | None,
    ) -> Raster:
        from ._ortho import SceneOnMap  # the warper, which a plain SIDD does without
        from ._regrid.product import check_stated_corners

        on_map = SceneOnMap(root, self._pixel_origin)
        _require_shape(self._name, image.pixels, on_map.scene.footprint.shape)
        height = on_map.scene.height if self._height is None else float(self._height)
        facts = SourceFacts(self._name, on_map.grid(height), on_map.crs)
        raster = self._make_raster(image, BlockCache(image.pixels), root, record, facts, overrides)
        corner_origin, doubts = check_stated_corners(root, record)
        findings = (*raster.findings, *doubts, *warn_of_origin(corner_origin, self._pixel_origin))
        raster = replace(raster, findings=findings)
        method = "by range and range rate (SIDD Volume 1, 3.12)"
        if dem is None:
            step = f"Projected {method} to a height of {height:.1f} m above the ellipsoid"
            return _with_step(replace(raster, placement=on_map.place_at(height)), step)

        heights = BlockCache(dem.pixels)
        placement, relief = on_map.place_on(Terrain(dem.name, heights, dem.crs, dem.grid))
        raster = replace(
            raster,
            placement=placement,
            files=(*raster.files, *dem.files),
            markings=tuple(dict.fromkeys((*raster.markings, *dem.markings))),
            findings=(*raster.findings, *_findings_about_heights(dem)),
            lineage=(*raster.lineage, *(f"The DEM: {step}" for step in dem.lineage)),
            sources=dem.sources,
        )
        raster = _with_step(raster, f"Orthorectified {method} on {', '.join(dem.sources[:9])}")
        note = f"About {relief.layover:.1%} of the scene is in layover"
        note += f", and {relief.shadow:.1%} in shadow"
        raster = replace(raster, notes=(*raster.notes, note))
        (low, high), expected = placement.heights, on_map.scene.height
        if not low - _FAR_FROM_REFERENCE < expected < high + _FAR_FROM_REFERENCE:
            message = f"{dem.name} puts the scene at {low:,.0f} to {high:,.0f} m"
            message += f", but the SIDD's reference point is at {expected:,.0f} m"
            fix = Fix("if the DEM is in another unit, give that with ", SOURCE_UNIT)
            raster = raster.with_warning("dem", message, fix)
        if relief.without_heights < _NOTABLE_SHARE:
            return raster
        message = f"{dem.name} has no heights for {relief.without_heights:.0%} of the scene"
        return raster.with_warning("dem", f"{message}, which is void", "give a DEM that covers it")

    def _make_raster(
        self,
        image: SiddImage,
        pixels: PixelSource,
        root: xml.Element,
        record: SiddRecord,
        facts: SourceFacts,
        overrides: SourceOverrides,
    ) -> Raster:
        picked = pick_bands(self._name, pixels.bands, overrides.bands)
        if not record.chipped:
            pixels = mask_fill(pixels, root, self._pixel_origin)
        if overrides.bands:
            pixels = map_windows(partial(_take_bands, [band - 1 for band in picked]), pixels)
        nodata = check_nodata_fits(self._name, overrides.nodata or (), pixels.dtype)
        colour = pixels.bands == 3 and pixels.dtype == np.uint8
        facts = replace(
            facts,
            bands=(BandFacts(),) * image.pixels.bands,
            markings=image.markings,
            items=_items_of(root),
        )
        raster = Raster.from_facts(
            facts.overridden(overrides), mask_nodata(pixels, nodata, colour), picked
        )
        return replace(
            raster,
            nodata=nodata[0] if nodata else None,
            void_values=nodata,
            colour=colour,
            colours=_palette_of(image, record),
            files=(str(self._product),) if isinstance(self._product, Path) else (),
            findings=image.findings,
            lineage=_describe_collection(root),
        )


def _require_shape(name: str, pixels: PixelSource, shape: tuple[int, int] | None) -> None:
    if (pixels.height, pixels.width) != shape:
        raise InputError(
            f"{name} has {(pixels.height, pixels.width)} pixels, but its XML describes {shape}; "
            "give the pixels that the XML describes, as (rows, cols)."
        )


def _take_bands(bands: list[int], block: Array) -> Array:
    return block[:, :, bands]


def _with_step(raster: Raster, step: str) -> Raster:
    return replace(raster, lineage=(*raster.lineage, step), notes=(*raster.notes, step))


def _findings_about_heights(dem: Raster) -> list[Finding]:
    """Those that bear on the image's position. Nothing else of the DEM is in the product."""
    rules = ("doubt", "height-accuracy", "datum-shift", "shift-accuracy", "hidden")
    return [finding for finding in dem.findings if finding.rule.removeprefix("convert.") in rules]


def _palette_of(image: SiddImage, record: SiddRecord) -> Array | None:
    pixel_type = PIXEL_TYPES.get(record.pixel_type or "")
    if pixel_type is None or not pixel_type.has_palette:
        return None
    for table in (image.palette, record.colours, record.remapping):
        if table is not None:
            colours = parse_palette(table)
            return np.column_stack([colours, np.full(len(colours), 255, np.uint16)])
    raise InputError(
        "The pixels are RGB8LU indices, but there is no table of their colours; give the NITF."
    )


def _items_of(root: xml.Element) -> dict[str, str]:
    """The collection's time and sensor, under the names from which a conversion makes its tags."""
    sensor, collected = read_collection(root)
    items = {"EXIF_Model": sensor, "TIFFTAG_DATETIME": collected and format_datetime(collected)}
    return {key: value for key, value in items.items() if value}


def _describe_collection(root: xml.Element) -> tuple[str, ...]:
    sensor, _ = read_collection(root)
    return (f"Collected by the radar {sensor}",) if sensor else ()
