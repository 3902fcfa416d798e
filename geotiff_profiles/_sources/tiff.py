"""One image of anyone's GeoTIFF, with the facts that give its pixels their meaning.

Each fact is worked out when it is asked for, and is right, absent, or an `InputError`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np
from pyproj import CRS

from .._arguments import check_int
from .._conformance.attachments import markings_of
from .._conformance.image import Image
from .._errors import InputError, RefusedInput
from .._geo.crs import split_crs
from .._geo.grid import Grid
from .._marking.marking import Marking
from .._pixels.decoding import NotDecodable, SegmentReader, decoded_dtype
from .._pixels.lazy import DerivedBand, LazyArray, StoredPixels
from .._pixels.nodata import equal_to, stored_value
from .._pixels.source import Array
from .._tiff.tags import MASK_SUBFILE, Photometric, Tag
from .._types import Alpha
from . import damage, position
from .files import SourceFile, open_tiff, unreadable_error
from .gdal_metadata import GdalMetadata, beside, number, read_gdal_metadata
from .position import transform_of
from .scaling import Scaling

_OVERVIEW = 1  # a bit of NewSubfileType
_ALPHAS: dict[int, Alpha] = {1: "premultiplied", 2: "straight"}
_USE_GDAL = "convert it with gp.from_raster(...), which reads it through GDAL"


def is_overview(image: Image) -> bool:
    return bool(image.index and image.tags.integer(Tag.NEW_SUBFILE_TYPE) & _OVERVIEW)


def is_product(image: Image) -> bool:
    return not (is_overview(image) or (image.index and image.is_mask))


@dataclass(frozen=True)
class StoredIfd:
    """An IFD whose segments all lie inside its file."""

    origin: SourceFile
    image: Image

    def __post_init__(self) -> None:
        if fault := damage.in_segments(self.image):
            raise unreadable_error(self.origin.name, fault)

    def pixels(self) -> LazyArray:
        """Where they cannot be decoded, their shape is still known, and slicing raises."""
        image, name = self.image, self.origin.name
        try:
            _require_plain_colours(image)
            with self.origin.reading() as reader:
                segments = SegmentReader(reader, image.tags, image.file.tiff.byte_order)
        except NotDecodable as reason:
            refusal = RefusedInput(f"{name} is not decoded here, because {reason}; {_USE_GDAL}.")
            if (dtype := decoded_dtype(image.tags)) is None:
                raise refusal from None
            return _Undecodable(image, dtype, refusal)
        damaged = partial(unreadable_error, name)
        return StoredPixels(segments, self.origin.reading, damaged, band_axis=False)


class _Undecodable(LazyArray):
    def __init__(self, image: Image, dtype: np.dtype[Any], refusal: InputError) -> None:
        self.shape = (image.height, image.width, image.samples)[: 2 + (image.samples > 1)]
        self.dtype, self._refusal = dtype, refusal

    def _read(self, rows: range, cols: range, bands: range) -> Array:
        raise self._refusal


def _require_plain_colours(image: Image) -> None:
    if image.photometric > Photometric.MASK and image.photometric != Photometric.YCBCR:
        raise NotDecodable(f"its PhotometricInterpretation is {image.photometric}")
    if image.photometric is Photometric.YCBCR and image.layout and image.layout.planar:
        raise NotDecodable("its YCbCr is in planes")


class TiffSource:
    """`number` counts the file's images from 0, leaving out masks and overviews.

    `alone` ignores the files beside it.
    """

    def __init__(self, origin: SourceFile, number: int = 0, *, alone: bool = False) -> None:
        self.origin, self.name = origin, origin.name
        with open_tiff(origin) as file:
            if alone:
                file = replace(file, delivery=replace(file.delivery, path=None))
            self.ifds = file.images()
        if faults := file.delivery.tiff.damage:  # what is lost may be the mask, or the marking
            raise file.unreadable(faults[0])
        self.products = [image for image in self.ifds if is_product(image)]
        self.image = self.products[check_int("image", number, 0, len(self.products) - 1)]
        self.stored = StoredIfd(origin, self.image)
        subs = enumerate(file.delivery.tiff.sub_ifds, len(self.ifds))
        self.under = [
            Image(ifd, file.delivery, index)
            for index, (parent, ifd) in subs
            if parent == self.image.index
        ]
        """Its SubIFDs."""

    @cached_property
    def notes(self) -> GdalMetadata:
        try:
            return read_gdal_metadata(self.image)
        except OSError as error:
            raise InputError(
                f"{error.filename} cannot be opened ({error.strerror}), and may say what the "
                f"values of {self.name} mean; make it readable."
            ) from error

    @cached_property
    def pixels(self) -> LazyArray:
        return self.stored.pixels()

    @property
    def overviews(self) -> list[Image]:
        following = takewhile(lambda one: not is_product(one), self.ifds[self.image.index + 1 :])
        return [
            image
            for image in (*self.under, *following)
            if is_overview(image) and not image.tags.integer(Tag.NEW_SUBFILE_TYPE) & MASK_SUBFILE
        ]

    @cached_property
    def stored_mask(self) -> StoredIfd | None:
        """The file's own or, failing that, GDAL's beside it."""
        path = None if self.image.index else beside(self.image.file.path, ".msk")
        if own := next((one for one in self.under if one.is_mask), self.image.mask):
            mask = StoredIfd(self.origin, own)
        elif path is not None:
            mask = TiffSource(SourceFile(path)).stored
        else:
            return None
        sizes = [(one.height, one.width) for one in (mask.image, self.image)]
        if sizes[0] != sizes[1]:
            raise InputError(
                f"The mask in {mask.origin.name} has the shape {sizes[0]}, but the image "
                f"{sizes[1]}, so the voids are not known; ask its producer for the right mask."
            )
        if mask.image.samples != 1:
            raise RefusedInput(f"{self.name} has a mask for each band; {_USE_GDAL}.")
        return mask

    @cached_property
    def mask(self) -> LazyArray | None:
        if self.stored_mask is not None:
            return DerivedBand(_not_zero, self.stored_mask.pixels())
        if (listed := self.notes.own_items.get("NODATA_VALUES")) is None:
            return None
        colour = [number(word, "NODATA_VALUES item") for word in listed.split()]
        if len(colour) != self.image.samples:
            raise InputError(f"NODATA_VALUES is {listed[:80]!r}; give one value for each band.")
        return DerivedBand(partial(_differs, colour), self.pixels)

    @cached_property
    def declared_nodata(self) -> float | None:
        """Even one that the samples cannot hold."""
        text = self.image.tags.data(Tag.GDAL_NODATA).strip(b"\0 ").decode("latin-1")
        values = [
            number(own or text, f"nodata of {self.name}") if own or text else None
            for own in self.notes.by_band("nodata", self.image.samples)
        ]
        if len(set(map(repr, values))) > 1:
            raise RefusedInput(f"The bands of {self.name} differ in nodata {values}; {_USE_GDAL}.")
        return values[0]

    @property
    def nodata(self) -> float | None:
        value, dtype = self.declared_nodata, self.pixels.dtype
        return value if value is None or dtype.kind == "c" else stored_value(value, dtype)

    @cached_property
    def colours(self) -> Array | None:
        """(n, 4): red, green and blue in 16 bits, and opacity in 8."""
        image = self.image
        if self.notes.colours:
            return np.array(self.notes.colours, np.uint16) * np.array([257, 257, 257, 1], np.uint16)
        if image.photometric is not Photometric.PALETTE:
            return None
        table = image.tags.array(Tag.COLOR_MAP)
        if image.bits > 16 or table.size != 3 << image.bits or table.max() > 0xFFFF:
            fault = f"ColorMap has {table.size} values for {image.bits}-bit indices"
            raise unreadable_error(self.name, fault)
        table = table.reshape(3, -1).T * (257 if table.max() <= 0xFF else 1)  # some store 8 bits
        return np.column_stack([table, np.full(len(table), 0xFF)]).astype(np.uint16)

    @property
    def band_kinds(self) -> list[str]:
        """GDAL's name for each band's colour, in lower case, where it has noted one."""
        kinds = self.notes.by_band("colorinterp", self.image.samples)
        return [(kind or "").lower() for kind in kinds]

    @property
    def alpha(self) -> Alpha | None:
        *others, last = self.image.tags.numbers(Tag.EXTRA_SAMPLES) or (0,)
        if any(kind in _ALPHAS for kind in others) or "alpha" in self.band_kinds[:-1]:
            raise RefusedInput(f"The opacity of {self.name} is not its last band; {_USE_GDAL}.")
        noted = self.band_kinds[-1]
        if self.image.samples == 1 or noted not in ("", "alpha"):
            return None
        return _ALPHAS.get(last, "straight" if noted else None)

    @property
    def rsid(self) -> str | None:
        """The first, if the tag holds several."""
        return (self.image.tags.text(Tag.TIFF_RSID) or "").partition("\0")[0] or None

    @cached_property
    def markings(self) -> tuple[Marking, ...]:
        return markings_of(self.ifds)

    @cached_property
    def whole_crs(self) -> CRS | None:
        return position.crs_of(self.image, self.notes, self.name)

    @cached_property
    def grid(self) -> Grid | None:
        return position.grid_of(self.image, self.notes, self.name)

    def by_band(self, role: str, default: float) -> tuple[float, ...]:
        values = self.notes.numbers(role, self.image.samples)
        return tuple(default if value is None else value for value in values)

    @cached_property
    def scaling(self) -> Scaling:
        """Of the first band."""
        if fault := damage.in_keys(self.image):
            raise unreadable_error(self.name, fault)
        unit = self.notes.by_band("unittype", 1)[0] or ""
        noted = Scaling(self.by_band("scale", 1)[0], self.by_band("offset", 0)[0], unit)
        found = noted.with_keys(self.image.keys, *position.z_of(self.image))
        stated = self.notes.crs and self.whole_crs and split_crs(self.whole_crs)[1]
        if not stated:
            return found
        if found.vertical not in (None, stated):
            raise InputError(
                f"The GeoKeys of {self.name} and its .aux.xml file give two vertical CRSs; "
                "remove the one that is wrong."
            )
        return replace(found, vertical=stated)


def _differs(colour: list[float], block: Array) -> Array:
    same = [equal_to(block[:, :, band], value) for band, value in enumerate(colour)]
    return np.asarray(~np.logical_and.reduce(same))


def _not_zero(block: Array) -> Array:
    return block[:, :, 0].astype(bool)


_UNSTATED = (None, Scaling())


def _position(found: TiffSource) -> object:
    return found.grid and [float(f"{value:.12g}") for value in transform_of(found.grid)]


def _crs(found: TiffSource) -> object:
    crs = found.whole_crs
    return crs and (crs.to_2d().to_epsg() or crs.name)


_FACTS: dict[str, Callable[[TiffSource], object]] = {
    "position": _position,
    "CRS": _crs,
    "nodata": lambda found: None if found.nodata is None else repr(found.nodata),
    "mask": lambda found: None if found.mask is None else "a mask",
    "scale or unit": lambda found: found.scaling,
    "palette": lambda found: None if found.colours is None else found.colours.tolist(),
}


def facts_overridden(found: TiffSource) -> list[str]:
    return [name for name, _ in _differing(found)]


def facts_contradicted(found: TiffSource) -> list[str]:
    """Those that the tags state too."""
    return [name for name, own in _differing(found) if own not in _UNSTATED]


def _differing(found: TiffSource) -> Iterator[tuple[str, object]]:
    """Each fact's name, and what the file alone says of it."""
    alone = TiffSource(found.origin, alone=True)
    for name, fact in _FACTS.items():
        if (own := _of(fact, alone)) != _of(fact, found):
            yield name, own


def _of(fact: Callable[[TiffSource], object], found: TiffSource) -> object:
    try:
        return fact(found)
    except InputError:
        return "in doubt"
