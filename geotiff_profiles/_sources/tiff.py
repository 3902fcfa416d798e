"""One image of anyone's GeoTIFF, read without GDAL: its pixels, its mask and its facts."""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any

import numpy as np

from .._arguments import check_int
from .._conformance.image import Image
from .._errors import InputError, RefusedInput
from .._fixes import Fix
from .._geo.crs import epsg_code, split_crs
from .._geo.grid import Grid
from .._iso.record import is_iso_record
from .._options import BANDS, COLLAR, FROM_RASTER
from .._pixels.decoding import NotDecodable, SegmentReader, decoded_dtype
from .._pixels.lazy import DerivedBand, LazyArray, StoredPixels
from .._pixels.nodata import check_nodata_fits, equal_to, stored_value
from .._pixels.source import Array
from .._tiff.parse import ByteReader, parse_tiff
from .._tiff.tags import MASK_SUBFILE, Photometric, Tag
from .._types import Alpha
from .._xml.documents import load_with_root
from . import damage, geokeys
from .facts import SourceFacts
from .files import SourceFile, open_tiff, unreadable_error
from .foreign_sidecars import with_foreign_sidecars
from .gdal_library import open_binary
from .gdal_metadata import GdalMetadata, parse_number, read_gdal_metadata
from .overrides import SourceOverrides, unwrap_source
from .scaling import Scaling
from .sidecars import Role, Sidecar, Sidecars
from .tiff_facts import read_tiff_facts
from .witness import ask_gdal

_OVERVIEW = 1  # a bit of NewSubfileType
_ALL_VALID = 1  # a bit of GDAL's mask flags
_ALPHAS: dict[int, Alpha] = {1: "premultiplied", 2: "straight"}
_USE_GDAL = Fix("convert it with ", FROM_RASTER, ", which reads it through GDAL.")


def is_overview(image: Image) -> bool:
    return bool(image.index and image.tags.integer(Tag.NEW_SUBFILE_TYPE) & _OVERVIEW)


def is_product(image: Image) -> bool:
    """Whether an IFD is an image in its own right, and no mask or overview of another."""
    return not (is_overview(image) or (image.index and image.is_mask))


@dataclass(frozen=True)
class StoredIfd:
    """An IFD whose segments all lie inside its file."""

    origin: SourceFile
    image: Image

    def __post_init__(self) -> None:
        if fault := damage.misplaced_segment(self.image):
            raise unreadable_error(self.origin.name, fault)

    def pixels(self) -> LazyArray:
        """Where they cannot be decoded, their shape is still known, and slicing raises."""
        image, name = self.image, self.origin.name
        try:
            _require_plain_colours(image)
            with self.origin.reading() as reader:
                segments = SegmentReader(reader, image.tags, image.file.tiff.byte_order)
        except NotDecodable as reason:
            refusal = RefusedInput(f"{name} is not decoded here, because {reason}; " + _USE_GDAL)
            if (dtype := decoded_dtype(image.tags)) is None:
                raise refusal from None
            return _Undecodable(image, dtype, refusal)
        damaged = partial(unreadable_error, name)
        return StoredPixels(segments, self.origin.reading, damaged, band_axis=False)


class _Undecodable(LazyArray):
    def __init__(self, image: Image, dtype: np.dtype[Any], refusal: InputError) -> None:
        self.shape = (image.height, image.width, image.samples)[: 3 if image.samples > 1 else 2]
        self.dtype, self._refusal = dtype, refusal

    def _read(self, rows: range, cols: range, bands: range) -> Array:
        raise self._refusal


def _require_plain_colours(image: Image) -> None:
    if image.photometric > Photometric.MASK and image.photometric != Photometric.YCBCR:
        raise NotDecodable(f"its PhotometricInterpretation is {image.photometric}")
    if image.photometric is Photometric.YCBCR and image.layout and image.layout.planar:
        raise NotDecodable("its YCbCr is in planes")


class TiffSource:
    """One image of a TIFF file. `number` counts its images from 0, without masks and overviews."""

    def __init__(
        self, origin: SourceFile, number: int = 0, overrides: SourceOverrides | None = None
    ) -> None:
        self.origin, self.name = origin, origin.name
        self.overrides = overrides or SourceOverrides(origin)
        with open_tiff(origin) as file:
            self.ifds = file.images()
        if faults := file.under_test.tiff.damage:  # what is lost may be the mask, or the marking
            raise file.unreadable(faults[0])
        self.products = [image for image in self.ifds if is_product(image)]
        self.image = self.products[check_int("image", number, 0, len(self.products) - 1)]
        self.stored = StoredIfd(origin, self.image)
        self.sub_images = [
            Image(ifd, file.under_test, index)
            for index, (parent, ifd) in enumerate(file.under_test.tiff.sub_ifds, len(self.ifds))
            if parent == self.image.index
        ]
        self._first_image_sidecars = Sidecars(None) if self.image.index else origin.sidecars

    @classmethod
    def open(cls, source: Any, number: int = 0, *, detach: bool = False) -> "TiffSource":
        """`source` is a path, bytes or a file object, alone or within `gp.source`."""
        overrides = unwrap_source(source)
        if overrides.bands is not None:
            raise InputError(Fix(BANDS, " picks bands only in a conversion; leave it out."))
        if overrides.collar is not None:
            raise InputError(Fix(COLLAR, " masks a collar only in a conversion; leave it out."))
        return cls(SourceFile(overrides.source, detach=detach), number, overrides)

    @cached_property
    def metadata(self) -> GdalMetadata:
        aux_file = self._first_image_sidecars.first(Role.GDAL_METADATA)
        return read_gdal_metadata(self.image.tags, aux_file)

    @cached_property
    def facts(self) -> SourceFacts:
        """With what the caller said of it."""
        sidecars, stamp = self.origin.sidecars, self.origin.stamp
        self._first_image_sidecars.all(Role.MASK)  # so that it is stamped too
        facts = read_tiff_facts(self.name, self.image, sidecars)
        facts = with_foreign_sidecars(facts, self._first_image_sidecars)
        if stamp is not None:
            facts = replace(facts, stamps=(stamp.add_sidecars(sidecars),), all_on_disk=True)
        return facts.overridden(self.overrides)

    @cached_property
    def witnessed_facts(self) -> SourceFacts:
        """`facts`, with GDAL's doubts too where the file is placed in any but the plainest way."""
        is_plain = geokeys.is_plain(self.image.keys) and self.metadata.aux_file is None
        if self.origin.path is None or self.image.index or self.facts.crs is None:
            return self.facts
        if is_plain and not self.origin.sidecars.all(Role.FOREIGN, Role.MAPINFO_TABLE):
            return self.facts
        facts = ask_gdal(self.facts, self.origin.sidecars.raster or "")
        return facts if self.overrides.crs is None else facts.without_doubts("crs")

    @cached_property
    def pixels(self) -> LazyArray:
        return self.stored.pixels()

    def require_decodable(self) -> None:
        """Raises what slicing would if the pixels are of a kind that is not decoded here."""
        if isinstance(self.pixels, _Undecodable):
            self.pixels[:1, :1]

    @property
    def overviews(self) -> list[Image]:
        following = takewhile(lambda one: not is_product(one), self.ifds[self.image.index + 1 :])
        return [
            image
            for image in (*self.sub_images, *following)
            if is_overview(image) and not image.tags.integer(Tag.NEW_SUBFILE_TYPE) & MASK_SUBFILE
        ]

    @cached_property
    def stored_mask(self) -> StoredIfd | None:
        """The file's own mask or, failing that, GDAL's beside it."""
        internal = next((image for image in self.sub_images if image.is_mask), self.image.mask)
        if internal is not None:
            mask = StoredIfd(self.origin, internal)
        elif external := find_mask_file(self._first_image_sidecars):
            mask = TiffSource(SourceFile(external.name)).stored
        else:
            return None
        sizes = [(image.height, image.width) for image in (mask.image, self.image)]
        if sizes[0] != sizes[1]:
            raise InputError(
                f"The mask in {mask.origin.name} has the shape {sizes[0]}, but the image "
                f"{sizes[1]}, so the voids are not known; ask its producer for the right mask."
            )
        if mask.image.samples != 1:
            raise RefusedInput(f"{self.name} has a mask for each band; " + _USE_GDAL)
        return mask

    @cached_property
    def mask(self) -> LazyArray | None:
        """True for valid pixels, by the stored mask or by GDAL's void colour."""
        self.facts.require()
        if self.stored_mask is not None:
            return DerivedBand(_is_not_zero, self.stored_mask.pixels())
        listed = self.metadata.dataset_items.get("NODATA_VALUES")
        if listed is None or self.overrides.nodata is not None:
            return None
        colour = [value for value in map(parse_number, listed.split()) if value is not None]
        if not len(colour) == len(listed.split()) == self.image.samples:
            raise InputError(f"NODATA_VALUES is {listed[:80]!r}; give one value for each band.")
        return DerivedBand(partial(_differs_from, colour), self.pixels)

    @property
    def nodata(self) -> float | None:
        """The one value that marks voids in every band, as the samples hold it."""
        values, dtype = (
            [band.nodata for band in self.facts.require("nodata").bands],
            self.pixels.dtype,
        )
        if len(set(map(repr, values))) > 1:
            raise RefusedInput(f"The bands of {self.name} differ in nodata {values}; " + _USE_GDAL)
        if values[0] is None or dtype.kind == "c":
            return values[0]
        check_nodata_fits(self.name, self.overrides.nodata or (), dtype)
        return stored_value(values[0], dtype)

    @property
    def nodata_values(self) -> tuple[float, ...]:
        """Every value that marks voids: the caller may have given several."""
        nodata = self.nodata
        return () if nodata is None else (nodata, *(self.overrides.nodata or ())[1:])

    @cached_property
    def colours(self) -> Array | None:
        """The palette as (n, 4): red, green and blue in 16 bits, and opacity in 8."""
        image = self.image
        if self.metadata.colours:
            to_16_bits = np.array([257, 257, 257, 1], np.uint16)
            return np.array(self.metadata.colours, np.uint16) * to_16_bits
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
        kinds = self.metadata.by_band("colorinterp", self.image.samples)
        return [(kind or "").lower() for kind in kinds]

    @property
    def alpha(self) -> Alpha | None:
        *others, last = self.image.tags.numbers(Tag.EXTRA_SAMPLES) or (0,)
        if any(kind in _ALPHAS for kind in others) or "alpha" in self.band_kinds[:-1]:
            raise RefusedInput(f"The opacity of {self.name} is not its last band; " + _USE_GDAL)
        noted = self.band_kinds[-1]
        if self.image.samples == 1 or self.overrides.alpha is False:
            return None
        if self.overrides.alpha:
            return _ALPHAS.get(last, "straight")
        if noted not in ("", "alpha"):
            return None
        return _ALPHAS.get(last, "straight" if noted else None)

    @property
    def rsid(self) -> str | None:
        """The first, if the tag holds several."""
        return (self.image.tags.text(Tag.TIFF_RSID) or "").partition("\0")[0] or None

    def sidecars_not_understood(self) -> list[Sidecar]:
        """Those that hold something which no product made from this image would."""
        sidecars = self._first_image_sidecars
        unused = sidecars.all(Role.FOREIGN)
        if self.metadata.not_carried or self.metadata.doubts:
            unused += sidecars.all(Role.GDAL_METADATA)
        if self.stored_mask is None or self.stored_mask.origin is self.origin:
            unused += sidecars.all(Role.MASK)
        unused += [one for one in sidecars.all(Role.RECORD) if not _is_an_iso_record(one.data)]
        for world_file in sidecars.all(Role.WORLD_FILE):
            try:
                Grid.from_world_file(world_file.data, world_file.shown)
            except InputError:
                unused.append(world_file)
        return unused

    def facts_changed_by_sidecars(self) -> dict[str, bool]:
        """The facts that its sidecars decide, each with whether its tags say otherwise."""
        alone = read_tiff_facts(self.name, self.image, Sidecars(None))
        alone = alone.overridden(self.overrides)
        changed = {
            name: summarise(alone) is not None
            for name, summarise in _SUMMARIES.items()
            if summarise(alone) != summarise(self.facts)
        }
        if self.stored_mask is not None and self.stored_mask.origin is not self.origin:
            changed["mask"] = False
        if self.metadata.colours:
            changed["palette"] = self.image.photometric is Photometric.PALETTE
        return changed


def _is_an_iso_record(data: bytes) -> bool:
    try:
        return is_iso_record(load_with_root(data, may_name_dtd=True)[1])
    except InputError:
        return False


def find_mask_file(sidecars: Sidecars) -> Sidecar | None:
    """The .msk file, if GDAL would use it: its own metadata must say that it is a mask."""
    if (sidecar := sidecars.first(Role.MASK)) is None:
        return None
    with open_binary(sidecar.name) or io.BytesIO() as stream:
        ifds = parse_tiff(ByteReader(stream)).ifds
    if not ifds:
        raise unreadable_error(sidecar.shown, "It is not a TIFF, so the voids are not known")
    aux_file = Sidecars(sidecar.name, by_gdal=True).first(Role.GDAL_METADATA)
    flags = read_gdal_metadata(ifds[0], aux_file).dataset_items.get("INTERNAL_MASK_FLAGS_1", "")
    return sidecar if flags.isdecimal() and not int(flags) & _ALL_VALID else None


def _summarise_position(facts: SourceFacts) -> object:
    if facts.grid is None or facts.tiff is None:
        return None
    corners = [(0, 0), (facts.tiff.width, 0), (0, facts.tiff.height)]
    return [f"{value:.12g}" for corner in corners for value in facts.grid.at(*corner)]


def _summarise_crs(facts: SourceFacts) -> object:
    return facts.crs and (epsg_code(split_crs(facts.crs)[0]) or facts.crs.name)


_SUMMARIES: dict[str, Callable[[SourceFacts], object]] = {
    "position": _summarise_position,
    "CRS": _summarise_crs,
    "nodata": lambda facts: [repr(b.nodata) for b in facts.bands if b.nodata is not None] or None,
    "scale or unit": lambda facts: (
        [b.scaling for b in facts.bands if b.scaling != Scaling()] or None
    ),
}


def _differs_from(colour: list[float], block: Array) -> Array:
    same = [equal_to(block[:, :, band], value) for band, value in enumerate(colour)]
    return np.asarray(~np.logical_and.reduce(same))


def _is_not_zero(block: Array) -> Array:
    return block[:, :, 0].astype(bool)
