"""Makes a builder whose tags are all derived from a SIDD XML.

Faults in the XML are left for the profile's rules to report when the file is planned.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, get_args

from numpy.typing import ArrayLike

from .._arguments import check_choice, check_text
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.report import Finding, input_warning
from .._fixes import Fix
from .._geo.crs import parse_horizontal_crs
from .._geo.epsg import WGS84
from .._options import BANNER
from .._pixels.source import PixelsLike
from .._tiff.ifd import Entry, string
from .._tiff.tags import FieldType, Tag
from .._tiff.text import format_datetime, with_character_references
from .._writing.spec import Georeference, ProductTags, Spec
from .._xml import documents as xml
from ._markings import ImageSicds, find_missing_sicds
from ._namespaces import with_unprefixed_root
from ._options import PIXEL_ORIGIN, Regrid, needs_regridding, parse_regrid
from ._record import PixelOrigin, SiddRecord, read_sidd, require_kind

_SICDS_SHARED = (
    "An image that lacked its SICDs was given the other images', since every IFD must hold them"
)


def builder(
    pixels: PixelsLike,
    sidd_xml: xml.XmlInput,
    *,
    sicd: xml.XmlInput | Iterable[xml.XmlInput] = (),
    palette: ArrayLike | None = None,
    banner: str | None = None,
    pixel_origin: PixelOrigin = "corner",
    regrid: bool | Regrid = False,
) -> GeoTiffBuilder:
    """Makes a builder for one product image. Join several with `.append`.

    Parameters
    ----------
    pixels : PixelsLike
        The pixels that `sidd_xml` describes.
    sidd_xml : XmlInput
        The SIDD XML, of version 1, 2 or 3. The tags are derived from it.
    sicd : XmlInput, or several
        The XML of each SICD that the pixels came from.
    palette : ArrayLike, optional
        The colours of an RGB8LU product whose XML has no table.
    banner : str, optional
        The whole security marking. It is needed when the ISM attributes are not all understood.
    pixel_origin : "corner" or "center"
        Where on a pixel the XML's whole rows and columns lie.
    regrid : bool or Regrid
        Resamples a planar, cylindrical or chipped product onto the geographic grid as it is
        written, and rewrites the XML to match. It needs the [sar] extra.

    Returns
    -------
    GeoTiffBuilder
        A builder for the SIDD profile, ready to write.
    """
    check_choice(PIXEL_ORIGIN, pixel_origin, get_args(PixelOrigin))
    document, root = xml.load_with_root(sidd_xml, "The SIDD XML")
    require_kind(root, "SIDD", "The SIDD XML")
    document = with_unprefixed_root(document, root)
    record = read_sidd(root)
    options = parse_regrid(regrid)
    corner_origin = record.origin_of_corners()
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    if options and needs_regridding(options, record):
        from ._regrid.product import regrid_product

        pixels, document, corner_origin, findings, notes = regrid_product(
            pixels, document, record, options, pixel_origin
        )
        record = read_sidd(document.root())
    sidd = document.ascii()
    sicds = _load_sicds(sicd)
    if palette is None:
        palette = record.remapping if record.colours is None else record.colours
    marking = record.ism.banner or ""  # the rule sidd.banner refuses an empty one
    if banner is not None:
        marking = check_text(BANNER, banner).strip()
    plain = GeoTiffBuilder("sidd").image(pixels, palette=palette)
    spec = replace(
        specs_of(plain)[0],
        product=_SiddTags(record, marking, sidd, sicds),
        place=Georeference(parse_horizontal_crs(WGS84), record.grid(pixel_origin)),
        findings=(*findings, *warn_of_origin(corner_origin, pixel_origin)),
        notes=notes,
    )
    return with_spec(plain, spec)


@dataclass(frozen=True)
class _SiddTags(ProductTags):
    """The text tags and the embedded XML of one image."""

    record: SiddRecord
    banner: str
    sidd: bytes
    sicds: tuple[bytes, ...]
    borrowed: tuple[bytes, ...] = ()
    """The SICDs of the file's other images, where it has too few of its own."""

    def entries(self, file_name: str | None) -> Iterator[Entry]:
        record = self.record
        name = with_character_references(file_name or record.product_name)
        yield string(Tag.IMAGE_DESCRIPTION, f"SECURITY BANNER: {self.banner} ABSTRACT: {name}")
        yield string(Tag.SOFTWARE, with_character_references(record.application or ""))
        yield string(Tag.ARTIST, with_character_references(record.site or ""))
        if record.processed is not None:
            yield string(Tag.DATE_TIME, format_datetime(record.processed))
        documents = b"".join(item + b"\0" for item in (self.sidd, *self.sicds, *self.borrowed))
        yield Entry(Tag.GEO_METADATA, FieldType.ASCII, documents)

    def join(self, specs: tuple[Spec, ...]) -> tuple[Spec, ...]:
        return _share_sicds(specs)


def _share_sicds(specs: tuple[Spec, ...]) -> tuple[Spec, ...]:
    """Gives each image of a file the other images' SICDs that it must carry too."""
    tags_by_index = {
        index: spec.product
        for index, spec in enumerate(specs)
        if isinstance(spec.product, _SiddTags)
    }
    images = [
        ImageSicds(tags.banner, tags.record.collections, tags.sicds)
        for tags in tags_by_index.values()
    ]
    shared = list(specs)
    for (index, tags), missing in zip(
        tags_by_index.items(), find_missing_sicds(images), strict=True
    ):
        if missing:
            spec = specs[index]
            notes = tuple(dict.fromkeys((*spec.notes, _SICDS_SHARED)))
            shared[index] = replace(spec, product=replace(tags, borrowed=missing), notes=notes)
    return tuple(shared)


def _load_sicds(sicd: xml.XmlInput | Iterable[xml.XmlInput]) -> tuple[bytes, ...]:
    """Checks each SICD, and returns it in ASCII, as the tag holds it."""
    sicds = []
    for number, source in enumerate(_list_documents(sicd), 1):
        document, root = xml.load_with_root(source, f"SICD {number}")
        require_kind(root, "SICD", f"SICD {number}")
        sicds.append(with_unprefixed_root(document, root).ascii())
    return tuple(sicds)


def _list_documents(sicd: Any) -> Iterable[Any]:
    """The documents in the `sicd` argument. Text and trees are iterable, but are one document."""
    if sicd is None:
        return ()
    single = isinstance(sicd, str | bytes | bytearray | memoryview | xml.Element)
    return [sicd] if single or not isinstance(sicd, Iterable) else sicd


def warn_of_origin(
    corner_origin: PixelOrigin | None, pixel_origin: PixelOrigin
) -> Iterator[Finding]:
    """Warns if the XML's corner coordinates fit the other pixel origin."""
    if corner_origin not in (None, pixel_origin):
        yield input_warning(
            "sidd.pixel-origin",
            Fix(
                PIXEL_ORIGIN.spelt("pixel_origin"),
                f" is {pixel_origin!r}, but the XML's corner coordinates fit {corner_origin!r}, so "
                "the image may lie half a pixel off",
            ),
            Fix("pass ", PIXEL_ORIGIN(corner_origin), " if that is what the processor means"),
        )
