"""`read`: anyone's GeoTIFF, conformant or not, as lazy arrays and plain values."""

import contextlib
from functools import cached_property, partial
from types import TracebackType
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from .._conformance.attachments import shown_marking
from .._errors import InputError, RefusedInput
from .._geo.crs import horizontal_with_shift
from .._geo.units import metres_in
from .._geo.vertical import UserVerticalCrs
from .._pixels.lazy import DerivedBand, LazyArray
from .._pixels.nodata import matches_nodata, undeclared_voids
from .._pixels.source import Array
from .._sources.files import FileInput, SourceFile, path_of_open_file
from .._sources.position import Transform, transform_of
from .._sources.tiff import StoredIfd, TiffSource
from .._tiff.ifd import embedded_documents
from .._tiff.tags import Photometric
from .._types import Alpha


def read(source: FileInput, *, image: int = 0) -> "GeoTiff":
    """Opens a GeoTIFF or BigTIFF, conformant or not, without GDAL. Only its headers are read.

    `source` is a path, bytes or a binary file object, which must stay open while pixels are read.
    `image` picks one of several images in the file, from 0; masks and overviews do not count.
    Raises `InputError` for a file that is damaged, or is no TIFF.
    """
    return GeoTiff(TiffSource(SourceFile(path_of_open_file(source)), image))


class GeoTiff:
    """What `read` returns. What the file lacks is None; what it leaves in doubt is an `InputError`.

    The arrays are lazy: a slice decodes only the strips or tiles that it touches, from any thread.
    `array[:]` reads all of one. As a context manager, it is closed on leaving the block.
    """

    def __init__(self, found: TiffSource) -> None:
        self._found = found

    @cached_property
    def pixels(self) -> LazyArray:
        """The stored values, as (rows, cols) or (rows, cols, bands). YCbCr comes as RGB.

        Given to a builder as it is, it brings the file's marking along; a slice of it does not.
        """
        pixels, scaling = self._marked(self._found.pixels), (1.0, 0.0)
        with contextlib.suppress(InputError):  # a fact in doubt raises only where it is used
            scaling = (
                self._found.scaling.in_metres(self._found.name) if self._has_heights else scaling
            )
        with contextlib.suppress(InputError):
            pixels._stored_as = (*scaling, self.nodata)
        return pixels

    @property
    def mask(self) -> LazyArray | None:
        """The transparency mask, true where significant. It leaves out `nodata` and `alpha`."""
        return self._found.mask

    @cached_property
    def heights(self) -> LazyArray | None:
        """In metres, NaN at voids; depths under a depth CRS. float32 where that is exact.

        None unless the file has one band, and names a vertical CRS or a unit of length.
        """
        if not self._has_heights:
            return None
        pixels, (scale, offset) = self.pixels, self._found.scaling.in_metres(self._found.name)
        exact = (scale, offset) == (1, 0) and np.can_cast(pixels.dtype, np.float32)
        metres = partial(_metres, np.float32 if exact else np.float64, scale, offset, self.nodata)
        masks = [] if self.mask is None else [self.mask]
        return self._marked(DerivedBand(metres, pixels, *masks))

    @cached_property
    def overviews(self) -> tuple[LazyArray, ...] | None:
        """The pixels of each reduced copy inside the file."""
        stored = (StoredIfd(self._found.origin, image) for image in self._found.overviews)
        return tuple(self._marked(one.pixels()) for one in stored) or None

    @property
    def nodata(self) -> float | None:
        """The stored value of voids."""
        return self._found.nodata

    @property
    def alpha(self) -> Alpha | None:
        """How the last band holds opacity, if it does: "straight" or "premultiplied"."""
        return self._found.alpha

    @property
    def palette(self) -> Array | None:
        """(n, 3); uint8 unless the colours need 16 bits. WhiteIsZero grey has one, as in GDAL."""
        image, colours = self._found.image, self._found.colours
        inverted = image.photometric is Photometric.WHITE_IS_ZERO and image.unsigned
        if colours is None and inverted and image.samples == 1 and image.bits <= 16:
            colours = np.repeat(np.linspace(0xFFFF, 0, 2**image.bits), 3).reshape(-1, 3)
        if colours is None:
            return None
        table = colours[:, :3].round().astype(np.uint16)
        needs_16_bits = (table % 257).any() and (table % 256).any()
        return table if needs_16_bits else (table >> 8).astype(np.uint8)

    @cached_property
    def crs(self) -> CRS | None:
        """The horizontal CRS, as pyproj's."""
        whole = self._found.whole_crs
        return None if whole is None else horizontal_with_shift(whole)

    @property
    def transform(self) -> Transform | None:
        """As rasterio reports it: from the outer corner, for PixelIsPoint too."""
        grid = self._found.grid
        return None if grid is None else transform_of(grid)

    @property
    def vertical_crs(self) -> CRS | UserVerticalCrs | None:
        """That of `heights`, so in metres: pyproj's, or a `UserVerticalCrs` if it has no code."""
        if self._found.scaling.vertical is None:
            return None
        vertical = self._found.scaling.vertical.in_metres()
        if vertical.epsg is not None:
            with contextlib.suppress(CRSError):
                return CRS.from_epsg(vertical.epsg)
        return UserVerticalCrs(vertical.citation)

    @property
    def z_scale(self) -> float | None:
        """metres = stored × `z_scale` + `z_offset`. For other data, GDAL's scale, if it has one."""
        return self._z[0]

    @property
    def z_offset(self) -> float | None:
        """See `z_scale`."""
        return self._z[1]

    @property
    def rsid(self) -> str | None:
        """TIFF_RSID, the file's own identifier."""
        return self._found.rsid

    @cached_property
    def marking(self) -> str | None:
        """The whole text of the security markings, from the file and from what lies beside it."""
        return shown_marking(self._found.ifds)

    @property
    def xml(self) -> bytes | None:
        """The first embedded document or, failing that, the .xml file beside."""
        image = self._found.image
        return next(iter(embedded_documents(image.tags)), None) or image.file.sidecar(".xml")

    def close(self) -> None:
        """Ends the reading of pixels. A caller's file object is left open."""
        self._found.origin.close()

    def __enter__(self) -> "GeoTiff":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()

    def __repr__(self) -> str:
        image, path = self._found.image, self._found.origin.path
        form = f"{image.height} × {image.width} × {image.samples} {image.type_name}"
        return f"<GeoTiff {path.name!r}: {form}>" if path else f"<GeoTiff {form}>"

    def _marked(self, array: LazyArray) -> LazyArray:
        array._markings = self._found.markings
        return array

    @property
    def _has_heights(self) -> bool:
        found = self._found
        if found.image.samples != 1 or found.pixels.dtype.kind in "bc" or found.colours is not None:
            return False
        return found.scaling.vertical is not None or metres_in(found.scaling.unit) is not None

    @property
    def _z(self) -> tuple[float, float] | tuple[None, None]:
        found, scaling = self._found, self._found.scaling
        if self._has_heights or (scaling.doubt and found.image.samples == 1):
            return scaling.in_metres(found.name)
        if len({*zip(found.by_band("scale", 1), found.by_band("offset", 0), strict=True)}) > 1:
            raise RefusedInput(
                f"The bands of {found.name} differ in scale or offset, so there is no one value; "
                "see each band's with the inspect command."
            )
        return (scaling.scale, scaling.offset) if scaling.scaled else (None, None)


def _metres(
    dtype: Any,
    scale: float,
    offset: float,
    nodata: float | None,
    stored: Array,
    valid: Array | None = None,
) -> Array:
    with np.errstate(all="ignore"):
        metres: Array = stored.astype(dtype) * scale + offset
    if nodata is not None:
        metres[matches_nodata(stored, nodata)] = np.nan
    if (void := undeclared_voids(stored, nodata, (scale, offset))) is not None:
        metres[void] = np.nan
    if valid is not None:
        metres[~valid] = np.nan
    return metres[:, :, 0]
