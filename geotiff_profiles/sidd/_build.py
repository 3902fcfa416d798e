"""A builder whose tags are all derived from a SIDD XML."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, get_args

from numpy.typing import ArrayLike

from .._arguments import check_choice, check_text
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.report import Finding, input_warning
from .._geo.crs import parse_horizontal_crs
from .._geo.epsg import WGS84
from .._pixels.source import PixelsLike
from .._tiff.ifd import Entry, string
from .._tiff.tags import FieldType, Tag
from .._tiff.text import format_datetime, with_character_references
from .._writing.spec import Georeference, ProductTags, Spec
from .._xml import documents as xml
from ._record import PixelOrigin, SiddRecord, read_sidd, require_kind
from ._regrid.options import Regrid, changes, regrid_of
from ._sicds import Holding, lacking

_LENT = "An image that lacked its SICDs was given the other images', since every IFD must hold them"


@dataclass(frozen=True)
class _SiddTags(ProductTags):
    record: SiddRecord
    banner: str
    sidd: bytes
    sicds: tuple[bytes, ...]
    lent: tuple[bytes, ...] = ()
    """The SICDs of the file's other images, where it has too few of its own."""

    def entries(self, file_name: str | None) -> Iterator[Entry]:
        record = self.record
        name = with_character_references(file_name or record.product_name)
        yield string(Tag.IMAGE_DESCRIPTION, f"SECURITY BANNER: {self.banner} ABSTRACT: {name}")
        yield string(Tag.SOFTWARE, with_character_references(record.application or ""))
        yield string(Tag.ARTIST, with_character_references(record.site or ""))
        if record.processed is not None:
            yield string(Tag.DATE_TIME, format_datetime(record.processed))
        documents = b"".join(item + b"\0" for item in (self.sidd, *self.sicds, *self.lent))
        yield Entry(Tag.GEO_METADATA, FieldType.ASCII, documents)

    def join(self, specs: tuple[Spec, ...]) -> tuple[Spec, ...]:
        return _with_shared_sicds(specs)


def _with_shared_sicds(specs: tuple[Spec, ...]) -> tuple[Spec, ...]:
    tags = {n: spec.product for n, spec in enumerate(specs) if isinstance(spec.product, _SiddTags)}
    holdings = [Holding(t.banner, t.record.collections, t.sicds) for t in tags.values()]
    shared = list(specs)
    for (n, own), lent in zip(tags.items(), lacking(holdings), strict=True):
        if lent:
            notes = tuple(dict.fromkeys((*specs[n].notes, _LENT)))
            shared[n] = replace(specs[n], product=replace(own, lent=lent), notes=notes)
    return tuple(shared)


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
    """One product image. Join several with `.append`.

    `pixels` are those that `sidd_xml` describes, and `sicd` is the XML of each SICD they came from.
    `palette` is for RGB8LU when the XML has no table. `banner` is needed when the ISM attributes
    are not all understood. `pixel_origin` says where on a pixel the XML's whole rows lie.
    `regrid`, True or a `Regrid`, resamples a planar, cylindrical or chipped product onto the
    geographic grid as it is written, and restates the XML. It needs the [sar] extra.
    """
    check_choice("pixel_origin", pixel_origin, get_args(PixelOrigin))
    document, root = xml.load_with_root(sidd_xml, "The SIDD XML")
    require_kind(root, "SIDD", "The SIDD XML")
    record, options = read_sidd(root), regrid_of(regrid)
    fitting = record.origin_of_corners()
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    if options and changes(options, record):
        from ._regrid.product import regridded

        pixels, document, fitting, findings, notes = regridded(
            pixels, document, record, options, pixel_origin
        )
        record = read_sidd(document.root())
    sidd, sicds = document.ascii(), []
    for number, source in enumerate(_each(sicd), 1):
        document, root = xml.load_with_root(source, f"SICD {number}")
        require_kind(root, "SICD", f"SICD {number}")
        sicds.append(document.ascii())
    if palette is None:
        palette = record.remapping if record.colours is None else record.colours
    marking = record.ism.banner or "" if banner is None else check_text("banner", banner).strip()
    plain = GeoTiffBuilder("sidd").image(pixels, palette=palette)
    spec = replace(
        specs_of(plain)[0],
        product=_SiddTags(record, marking, sidd, tuple(sicds)),
        place=Georeference(parse_horizontal_crs(WGS84), record.grid(pixel_origin)),
        findings=(*findings, *_origin_warnings(fitting, pixel_origin)),
        notes=notes,
    )
    return with_spec(plain, spec)


def _each(sicd: Any) -> Iterable[Any]:
    """Text and trees are iterable too, but are one document."""
    if sicd is None:
        return ()
    single = isinstance(sicd, str | bytes | bytearray | memoryview | xml.Element)
    return [sicd] if single or not isinstance(sicd, Iterable) else sicd


def _origin_warnings(fitting: PixelOrigin | None, chosen: PixelOrigin) -> Iterator[Finding]:
    if fitting not in (None, chosen):
        yield input_warning(
            "sidd.pixel-origin",
            f"pixel_origin is {chosen!r}, but the XML's corner coordinates fit {fitting!r}, so "
            "the image may lie half a pixel off",
            f"pass pixel_origin={fitting!r} if that is what the processor means",
        )
