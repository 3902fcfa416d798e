"""`read`: anyone's GeoTIFF, conformant or not, as lazy arrays and plain values."""

import contextlib
from functools import cached_property, partial
from types import TracebackType
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError

from .._conformance.attachments import marking_text_to_show
from .._errors import InputError, RefusedInput
from .._geo.units import metres_in
from .._geo.vertical import UserVerticalCrs, is_earth_datum
from .._pixels.lazy import DerivedBand, LazyArray
from .._pixels.nodata import matches_nodata
from .._pixels.source import Array
from .._pixels.void_heights import HeightCheck
from .._sources.files import FileInput
from .._sources.overrides import RasterSource
from .._sources.scaling import Scaling
from .._sources.tiff import StoredIfd, TiffSource
from .._tiff.ifd import embedded_documents
from .._tiff.tags import Photometric
from .._types import Alpha


class Transform(NamedTuple):
    """From (col, row) to (x, y), with (0, 0) the outer corner of the first pixel.

    It has the fields of an `affine.Affine`, and equals the one that rasterio reports.
    """

    a: float
    b: float
    c: float
    d: float
    e: float
    f: float
    g: float = 0.0
    h: float = 0.0
    i: float = 1.0

    def __mul__(self, point: Any) -> tuple[float, float]:
        col, row = point
        return self.a * col + self.b * row + self.c, self.d * col + self.e * row + self.f

    def __matmul__(self, point: Any) -> tuple[float, float]:
        return self.__mul__(point)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, tuple):
            return tuple(self) == tuple(other)
        return tuple(self) == tuple(getattr(other, name, None) for name in self._fields)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(self))


def read(source: FileInput | RasterSource, *, image: int = 0) -> "GeoTiff":
    """Opens a GeoTIFF or BigTIFF, conformant or not. Only its headers are read.

    Parameters
    ----------
    source : path, bytes or binary file object
        A file object must stay open while pixels are read. Wrap it in `gp.source` to settle a
        doubt, or to give what the file lacks.
    image : int
        Picks one of several images in the file, from 0. Masks and overviews do not count.

    Raises
    ------
    InputError
        If the file is damaged, or is no TIFF.
    """
    return GeoTiff(TiffSource.open(source, image))


class GeoTiff:
    """What `read` returns. What the file lacks is None; what it leaves in doubt is an `InputError`.

    The arrays are lazy: a slice decodes only the strips or tiles that it touches, from any thread.
    `array[:]` reads all of one. As a context manager, it is closed on leaving the block.
    """

    def __init__(self, found: TiffSource) -> None:
        self._tiff = found

    @cached_property
    def pixels(self) -> LazyArray:
        """The stored values, as (rows, cols) or (rows, cols, bands). YCbCr comes as RGB.

        Given to a builder as it is, it brings the file's marking along; a slice of it does not.
        """
        pixels, steps = self._with_markings(self._tiff.pixels), (1.0, 0.0)
        with contextlib.suppress(InputError):  # a fact in doubt raises only where it is used
            if self._has_heights:
                steps = self._scaling.in_metres(self._tiff.name)
        with contextlib.suppress(InputError):
            pixels._stored_as = (*steps, self.nodata)
        return pixels

    @property
    def mask(self) -> LazyArray | None:
        """The transparency mask, true where valid. It leaves out `nodata` and `alpha`."""
        return self._tiff.mask

    @cached_property
    def heights(self) -> LazyArray | None:
        """In metres, NaN at voids; depths under a depth CRS. float32 where that is exact.

        None unless the file has one band, and names a vertical CRS or a unit of length.
        """
        if not self._has_heights:
            return None
        pixels, (scale, offset) = self.pixels, self._scaling.in_metres(self._tiff.name)
        exact = (scale, offset) == (1, 0) and np.can_cast(pixels.dtype, np.float32)
        vertical, nodata_values = self._scaling.vertical, self._tiff.nodata_values
        on_earth = is_earth_datum(vertical)
        check = HeightCheck(scale, offset, on_earth, nodata_values[0] if nodata_values else None)
        metres = partial(_to_metres, np.float32 if exact else np.float64, check, nodata_values)
        masks = [] if self.mask is None else [self.mask]
        return self._with_markings(DerivedBand(metres, pixels, *masks))

    @cached_property
    def overviews(self) -> tuple[LazyArray, ...] | None:
        """The pixels of each reduced copy inside the file."""
        stored = (StoredIfd(self._tiff.origin, image) for image in self._tiff.overviews)
        return tuple(self._with_markings(one.pixels()) for one in stored) or None

    @property
    def nodata(self) -> float | None:
        """The stored value of voids."""
        if len(values := self._tiff.nodata_values) > 1:
            raise InputError(
                f"{self._tiff.name} was given the nodata values {values}, so it has no "
                "single one; use its heights, where all are NaN, or repair or convert it."
            )
        return self._tiff.nodata

    @property
    def alpha(self) -> Alpha | None:
        """How the last band holds opacity, if it does: "straight" or "premultiplied"."""
        return self._tiff.alpha

    @property
    def palette(self) -> Array | None:
        """(n, 3); uint8 unless the colours need 16 bits. WhiteIsZero grey has one, as in GDAL."""
        image, colours = self._tiff.image, self._tiff.colours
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
        return self._tiff.witnessed_facts.require("crs").crs

    @property
    def transform(self) -> Transform | None:
        """As rasterio reports it: from the outer corner, for PixelIsPoint too."""
        grid = self._tiff.witnessed_facts.require("position").grid
        if grid is None:
            return None
        x, y = grid.at(0, 0)
        return Transform(grid.x_per_col, grid.x_per_row, x, grid.y_per_col, grid.y_per_row, y)

    @property
    def vertical_crs(self) -> CRS | UserVerticalCrs | None:
        """That of `heights`, so in metres: pyproj's, or a `UserVerticalCrs` if it has no code."""
        stated = self._tiff.facts.require("vertical").bands[0].scaling.vertical
        if stated is None:
            return None
        vertical = stated.in_metres()
        if vertical.epsg is not None:
            with contextlib.suppress(CRSError):
                return CRS.from_epsg(vertical.epsg)
        return UserVerticalCrs(vertical.citation)

    @property
    def z_scale(self) -> float | None:
        """metres = stored × `z_scale` + `z_offset`. For other data, its scale, if it has one."""
        return self._scale_and_offset[0]

    @property
    def z_offset(self) -> float | None:
        """See `z_scale`."""
        return self._scale_and_offset[1]

    @property
    def rsid(self) -> str | None:
        """TIFF_RSID, the file's own identifier."""
        return self._tiff.rsid

    @cached_property
    def marking(self) -> str | None:
        """The whole text of the security markings, from the file and from what lies beside it."""
        self._tiff.origin.sidecars.require_readable()
        return marking_text_to_show(self._tiff.ifds, self._tiff.overrides.not_a_marking)

    @property
    def xml(self) -> bytes | None:
        """The first embedded document or, failing that, the .xml file beside."""
        if embedded := embedded_documents(self._tiff.image.tags):
            return embedded[0]
        self._tiff.origin.sidecars.require_readable()
        return self._tiff.facts.sidecar_record

    def close(self) -> None:
        """Ends the reading of pixels. A caller's file object is left open."""
        self._tiff.origin.close()

    def __enter__(self) -> "GeoTiff":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()

    def __repr__(self) -> str:
        image, path = self._tiff.image, self._tiff.origin.path
        form = f"{image.height} × {image.width} × {image.samples} {image.type_name}"
        return f"<GeoTiff {path.name!r}: {form}>" if path else f"<GeoTiff {form}>"

    def _with_markings(self, array: LazyArray) -> LazyArray:
        array._markings, array._stamps = self._tiff.facts.markings, self._tiff.facts.stamps
        return array

    @property
    def _scaling(self) -> Scaling:
        return self._tiff.facts.require("scale").bands[0].scaling

    @property
    def _has_heights(self) -> bool:
        tiff = self._tiff
        if tiff.image.samples != 1 or tiff.pixels.dtype.kind in "bc" or tiff.colours is not None:
            return False
        return self._scaling.vertical is not None or metres_in(self._scaling.unit) is not None

    @property
    def _scale_and_offset(self) -> tuple[float, float] | tuple[None, None]:
        tiff, scaling = self._tiff, self._scaling
        if self._has_heights or (scaling.doubt and tiff.image.samples == 1):
            return scaling.in_metres(tiff.name)
        if len({(band.scaling.scale, band.scaling.offset) for band in tiff.facts.bands}) > 1:
            raise RefusedInput(
                f"The bands of {tiff.name} differ in scale or offset, so there is no one value; "
                "see each band's with the inspect command."
            )
        return (scaling.scale, scaling.offset) if scaling.scaled else (None, None)


def _to_metres(
    dtype: Any,
    check: HeightCheck,
    nodata_values: tuple[float, ...],
    stored: Array,
    valid: Array | None = None,
) -> Array:
    with np.errstate(all="ignore"):
        metres: Array = stored.astype(dtype) * check.scale + check.offset
    for value in nodata_values:
        metres[matches_nodata(stored, value)] = np.nan
    if (void := check.find_impossible(stored)) is not None:
        metres[void] = np.nan
    if valid is not None:
        metres[~valid] = np.nan
    return metres[:, :, 0]
