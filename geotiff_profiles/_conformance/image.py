"""What rules look at: a file with its sidecars, and an `Image` for each of its IFDs.

An `Image` works out the facts that many rules need. A standard adds more with `cached_per_image`.
"""

import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, cast

from .._geo import epsg
from .._geo.grid import Grid
from .._geo.keys import PIXEL_IS_POINT, Key, decode_keys
from .._geo.vertical import VerticalCrs
from .._iso.coverage import Coverage
from .._iso.record import IsoRecord
from .._pixels.decoding import sample_dtype
from .._pixels.nodata import parse_nodata
from .._pixels.void_heights import HeightSurvey
from .._tiff.ifd import Ifd, TiffFile
from .._tiff.layout import Layout
from .._tiff.tags import MASK_SUBFILE, Compression, Photometric, Tag
from .._tiff.text import parse_datetime

_Fact = TypeVar("_Fact")
_OVERVIEW_SUBFILE = 1  # a bit of NewSubfileType
_COMPRESSIONS = {int(member): member for member in Compression}
_PHOTOMETRICS = {int(member): member for member in Photometric}


@dataclass
class PixelScan:
    """What decoding one IFD's segments found."""

    faults: list[str] = field(default_factory=list)
    skipped: str | None = None
    """Why the pixels were not decoded, if they were not."""
    undeclared_void: str | None = None
    """The first value that can only be a void, and is not declared one, with its place."""
    unfilled_void: str | None = None
    """The first value other than nodata that the mask covers, with its place."""
    heights: HeightSurvey = field(default_factory=HeightSurvey)


@dataclass(frozen=True)
class FileUnderTest:
    """A parsed or planned file with its sidecars, as the rules see it."""

    tiff: TiffFile
    path: Path | None = None
    """Where the file is, or will be."""
    name: str | None = None
    planned: bool = False
    new_sidecars: Mapping[str, bytes] = field(default_factory=dict)
    """By suffix: those that will be written with a planned file."""
    scans: dict[int, PixelScan] = field(default_factory=dict)
    """By IFD, after a deep validation."""
    keeps_pixels: bool = False
    """Whether a planned file's segments are copied, so that our encoders' limits do not apply."""
    old_sidecars: Mapping[str, bytes] = field(default_factory=dict)
    """By suffix: those that lie beside it now, and that a planned file would keep."""
    parsed_records: Mapping[bytes, IsoRecord] = field(default_factory=dict)
    """By their bytes: the ISO records that planning has read already."""

    @property
    def to_be_encoded(self) -> bool:
        return self.planned and not self.keeps_pixels

    @property
    def names(self) -> list[str]:
        """The file's own name, and that of the file to which it is a link."""
        real = [os.path.basename(os.path.realpath(self.path))] if self.path else []
        return list(dict.fromkeys(filter(None, [self.name, *real])))

    @property
    def sidecars(self) -> dict[str, bytes]:
        """The XML documents that lie, or will lie, beside the file, by suffix."""
        return {**self.old_sidecars, **self.new_sidecars}

    def sidecar(self, suffix: str) -> bytes | None:
        return self.sidecars.get(suffix)


class Image:
    """One IFD, as a rule sees it.

    A fact that the tags do not give, or give in a damaged form, is None or zero, never an error.

    Attributes
    ----------
    height, width, samples, bits : int
        The rows, the columns, the samples of a pixel and the bits of a sample.
    dtype : numpy.dtype or None
        The type of a sample.
    tiled : bool
        Whether the pixels are in tiles rather than strips.
    compression, photometric : int
        The values of those tags.
    nodata : float or None
        The value of GDAL_NODATA.
    description : str
        The text of ImageDescription.
    epsg : int or None
        The code of the projected CRS, or else of the geographic one.
    z_scale, z_offset : float
        The z of ModelPixelScale and of the first tiepoint.
    mask : Image or None
        The transparency mask that belongs to this image.
    tags, keys : Ifd
        The TIFF tags, and the GeoKeys.
    """

    def __init__(self, ifd: Ifd, file: FileUnderTest, index: int = 0) -> None:
        self.tags = ifd
        self.file = file
        self.index = index
        self.height = ifd.integer(Tag.IMAGE_LENGTH)
        self.width = ifd.integer(Tag.IMAGE_WIDTH)
        self.samples = ifd.integer(Tag.SAMPLES_PER_PIXEL, 1)
        self.bits = ifd.integer(Tag.BITS_PER_SAMPLE, 1)
        self.dtype = sample_dtype(ifd)
        self.layout = Layout.of(ifd)
        self.tiled = Tag.TILE_WIDTH in ifd or Tag.TILE_OFFSETS in ifd
        code = ifd.integer(Tag.COMPRESSION, 1)
        self.compression: int = _COMPRESSIONS.get(code, code)
        code = ifd.integer(Tag.PHOTOMETRIC_INTERPRETATION, -1)
        self.photometric: int = _PHOTOMETRICS.get(code, code)
        self.description = (ifd.text(Tag.IMAGE_DESCRIPTION) or "").replace("\0", "\n")
        nodata = ifd.text(Tag.GDAL_NODATA)
        self.nodata = None if nodata is None else parse_nodata(nodata)

        self.keys, self.geotiff_version, self.key_damage = decode_keys(ifd)
        code = self.keys.integer(Key.PROJECTED_CS_TYPE) or self.keys.integer(Key.GEOGRAPHIC_TYPE)
        self.epsg = code or None
        self.vertical = VerticalCrs.of_keys(self.keys)
        self.grid = Grid.of_tags(ifd, self.keys.integer(Key.GT_RASTER_TYPE) == PIXEL_IS_POINT)
        scale, tiepoint = ifd.numbers(Tag.MODEL_PIXEL_SCALE), ifd.numbers(Tag.MODEL_TIEPOINT)
        self.z_scale: float = scale[2] if len(scale) > 2 else 0.0
        self.z_offset: float = tiepoint[5] if len(tiepoint) > 5 else 0.0

        self.mask: Image | None = None
        self._facts: dict[object, Any] = {}

    @property
    def is_mask(self) -> bool:
        """Whether it is a transparency mask at full resolution."""
        subfile_type = self.tags.integer(Tag.NEW_SUBFILE_TYPE)
        if subfile_type & _OVERVIEW_SUBFILE:
            return False
        return self.photometric == Photometric.MASK or bool(subfile_type & MASK_SUBFILE)

    @property
    def has_opacity(self) -> bool:
        """Whether the last sample is associated (premultiplied) alpha."""
        return self.tags.numbers(Tag.EXTRA_SAMPLES)[-1:] == (1,)

    @property
    def unsigned(self) -> bool:
        return self.tags.integer(Tag.SAMPLE_FORMAT, 1) == 1

    @property
    def type_name(self) -> str:
        return f"{self.bits}-bit" if self.dtype is None else self.dtype.name

    @property
    def crs(self) -> epsg.EpsgCrs | None:
        return None if self.epsg is None else epsg.lookup(self.epsg)


def strings_of(image: Image, tag: int) -> list[str]:
    """The strings of an ASCII field, which may hold several, without any that are blank."""
    return [text for text in (image.tags.text(tag) or "").split("\0", 64) if text.strip()]


def rsid_of(image: Image) -> str | None:
    """The first string of TIFF_RSID that is not blank."""
    return next(iter(strings_of(image, Tag.TIFF_RSID)), None)


def images_of(file: FileUnderTest) -> list[Image]:
    """Makes an `Image` of every IFD, and attaches each mask to the image that it follows."""
    images = [Image(ifd, file, index) for index, ifd in enumerate(file.tiff.ifds)]
    owner = images[0] if images else None
    for image in images[1:]:
        if owner is not None and owner.mask is None and image.is_mask:
            owner.mask = image
        elif not image.tags.integer(Tag.NEW_SUBFILE_TYPE) & _OVERVIEW_SUBFILE:
            owner = image
    return images


def cached_per_image(compute: Callable[[Image], _Fact]) -> Callable[[Image], _Fact]:
    """Decorates a function so that it runs once for an image, however many rules call it."""

    @functools.wraps(compute)
    def cached(image: Image) -> _Fact:
        if compute not in image._facts:
            image._facts[compute] = compute(image)
        return cast(_Fact, image._facts[compute])

    return cached


@cached_per_image
def coverage_of(image: Image) -> Coverage | None:
    """What an ISO record would say of the image.

    It is None if the image lacks a north-up grid in a two-dimensional EPSG CRS.
    """
    crs, grid, tags = image.crs, image.grid, image.tags
    if crs is None or grid is None or image.dtype is None or not grid.north_up:
        return None
    if crs.kind not in ("geographic", "projected") or not (image.height and image.width):
        return None
    compression = _COMPRESSIONS.get(image.compression, Compression.NONE)
    return Coverage(
        height=image.height,
        width=image.width,
        bands=image.samples,
        dtype=image.dtype,
        grid=grid,
        crs=crs,
        vertical=image.vertical,
        z_scale=image.z_scale or 1.0,
        z_offset=image.z_offset,
        nodata=image.nodata,
        has_opacity=image.has_opacity,
        geotiff_version=".".join(map(str, image.geotiff_version[1:])),
        compression=None if compression is Compression.NONE else compression.name,
        rsid=rsid_of(image),
        copyright=tags.text(Tag.COPYRIGHT),
        collected=parse_datetime(tags.text(Tag.DATE_TIME)),
        software=tags.text(Tag.SOFTWARE),
        specification=image.keys.text(Key.GT_CITATION),
    )
