"""What the caller asked for one image, as plain values.

The builder has checked each argument by itself, but no profile has judged the whole yet.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from .._arguments import check_int, parse_choice, wrong_value
from .._conformance.report import Finding
from .._errors import InputError
from .._fixes import Fix
from .._geo.crs import HorizontalCrs
from .._geo.grid import Grid
from .._geo.vertical import Heights, VerticalCrs
from .._iso.coverage import Coverage
from .._iso.editor import RecordEditor
from .._iso.metadata import Metadata
from .._marking.marking import Marking, put_marking_first
from .._marking.security import Security
from .._options import NAME_THE_DATUM, STORE_AS
from .._pixels.encoding import DEFAULT_QUALITY
from .._pixels.nodata import is_same_nodata
from .._pixels.samples import UndeclaredVoidCheck
from .._pixels.segments import Storage
from .._pixels.source import Array, PixelSource
from .._pixels.views import StoredVoids
from .._sources.scale_text import read_scale_line
from .._tiff.ifd import ByteOrder, Entry, Ifd
from .._tiff.tags import Compression, Tag
from .._types import Alpha, CompressionMethod, StoredType
from .._xml.documents import Document
from .copying import CopyableSegments

COMPRESSION_METHODS: dict[str, Compression] = {
    "none": Compression.NONE,
    "lzw": Compression.LZW,
    "deflate": Compression.DEFLATE,
    "jpeg": Compression.JPEG,
    "jpeg-rgb": Compression.JPEG,
    "packbits": Compression.PACKBITS,
    "huffman": Compression.HUFFMAN,
}


class ProductTags(ABC):
    """Tags that a product derives from its own header. What the caller sets is laid over them."""

    @abstractmethod
    def entries(self, file_name: str | None) -> Iterable[Entry]:
        """The tags, for a file of this name."""

    def join(self, specs: tuple["Spec", ...]) -> tuple["Spec", ...]:
        """Adjusts the images of one file to each other, when `.append` brings them together."""
        return specs


class ValueScale(NamedTuple):
    """How imagery is mapped onto an integer type: value = stored × `scale` + `offset`."""

    stored: np.dtype[Any]
    scale: float
    offset: float


@dataclass(frozen=True, eq=False)
class SampleSpec:
    """The pixels, and what their values mean."""

    source: PixelSource | None = None
    palette: Array | None = None
    alpha: Alpha | None = None
    heights: Heights | None = None
    colour: bool = False
    """Whether it is a source's 8-bit RGB, in which a pixel is void only if all three bands are."""
    value_range: ValueScale | None = None
    source_files: tuple[str, ...] = ()
    """The files that `source` reads, which a conversion must not overwrite."""
    not_carried: tuple[str, ...] = ()
    """Sidecars of a repaired file that hold what the product cannot, and must not be deleted."""
    source_identity: Callable[[], str | None] | None = None
    """Gives a digest of all that decides `source`'s pixels, or None where that cannot be known."""
    release: Callable[[], None] | None = None
    """Closes the files that `source` holds open. A later read opens them again."""
    lossy: bool = False
    """Whether `source` has been through lossy compression already."""
    void_check: UndeclaredVoidCheck | None = None
    """For a converted source, the check for voids that only reading it can show."""


@dataclass(frozen=True, eq=False)
class VoidSpec:
    """How the caller marks voids: by a mask, a nodata value, both or neither."""

    mask: PixelSource | None = None
    nodata: float | None = None


@dataclass(frozen=True)
class Georeference:
    crs: HorizontalCrs | None = None
    grid: Grid | None = None
    posts: bool = False
    """Whether values other than heights are at points too (PixelIsPoint)."""


@dataclass(frozen=True)
class EncodingSpec:
    """How the pixels are stored. None leaves a choice to planning."""

    layout: Literal["strips", "tiles"] | None = None
    tile_shape: tuple[int, int] = (512, 512)
    strip_rows: int | None = None
    method: CompressionMethod = "none"
    level: int | None = None
    quality: int = DEFAULT_QUALITY
    byte_order: ByteOrder | None = None
    planar: bool | None = None
    geotiff_version: str | None = None
    raster_type: str | None = None
    """The caller's choice of "area" or "point", which prevails over `Georeference.posts`."""
    resolution: tuple[Fraction, Fraction] | None = None
    statistics: bool = False
    kept: CopyableSegments | None = None
    """Segments of the source, which are copied where they still fit. `method` is for the rest."""


@dataclass(frozen=True)
class TextSpec:
    """The text tags, and the security marking."""

    texts: tuple[tuple[int, str], ...] = ()
    citation: str | None = None
    security: Security = field(default_factory=Security)
    original_description: tuple[str, str] | None = None
    """A source's ImageDescription as we would write it, and its original text, which is kept."""
    source_title: str | None = None
    """The title of a source's record. A description that only repeats it follows a new record."""
    scale_line: str = ""
    """The line that states an image's scale and unit. It stays when the description is replaced."""

    @property
    def marking(self) -> Marking | None:
        """The file's marking. Raises `RefusedInput` where the data's markings conflict."""
        return self.security.decision.marking

    @property
    def image_description(self) -> str:
        """The text of ImageDescription: the marking, and then the caller's description."""
        marking = self.marking.text if self.marking else ""
        description = dict(self.texts).get(Tag.IMAGE_DESCRIPTION, "")
        if self.scale_line and not any(map(read_scale_line, description.splitlines())):
            description = f"{description}\n{self.scale_line}".lstrip("\n")
        text = put_marking_first(marking, description)
        return (
            self.original_description[1]
            if self.original_description and self.original_description[0] == text
            else text
        )


@dataclass(frozen=True)
class RecordSpec:
    """The file's identity, and the XML that is bound to it."""

    rsid: str | None = None
    new_rsid: bool = False
    """A converted file is a new resource: it gets an RSID, and not that of XML being bound."""
    metadata: Metadata | Document | None = None
    embed: bool = True
    bind: bool = False
    carried: bool = False
    """The XML came with the data, so it follows the file's marking."""
    of_the_whole: bool = False
    """The XML is about the whole raster of a series, and this file is one part."""
    lineage: tuple[str, ...] = ()
    """What was done to the data on its way here, for the record's process steps."""
    sources: tuple[str, ...] = ()
    """The names of what it was made from, for the record's lineage."""
    amend: Callable[[RecordEditor, Coverage, int], None] | None = None
    """A product's own additions to the finished record, given how many pixels are valid."""


@dataclass(frozen=True)
class SidecarSpec:
    """A file that a standard has beside the GeoTIFF, made from its coverage and its name."""

    suffix: str
    make: Callable[[Coverage, str | None], bytes | None]


@dataclass(frozen=True, eq=False)
class Spec:
    """Everything that is asked of one image."""

    samples: SampleSpec = field(default_factory=SampleSpec)
    voids: VoidSpec = field(default_factory=VoidSpec)
    place: Georeference = field(default_factory=Georeference)
    encoding: EncodingSpec = field(default_factory=EncodingSpec)
    description: TextSpec = field(default_factory=TextSpec)
    record: RecordSpec = field(default_factory=RecordSpec)
    sidecars: tuple[SidecarSpec, ...] = ()
    product: ProductTags | None = None
    findings: tuple[Finding, ...] = ()
    """Changes made to the input before planning, which the report passes on."""
    notes: tuple[str, ...] = ()
    changes: Callable[[Sequence[Ifd], Sequence[Storage]], Iterable[str]] | None = None
    """Notes on how the planned IFDs differ from those of the file that is being repaired."""

    def with_pixels(self, source: PixelSource, mask: PixelSource | None) -> "Spec":
        """The same description of other pixels."""
        samples = replace(self.samples, source=source)
        voids = replace(self.voids, mask=mask)
        encoding = replace(self.encoding, kept=None)
        return replace(self, samples=samples, voids=voids, encoding=encoding, changes=None)

    @property
    def pixels(self) -> PixelSource:
        source = self.samples.source
        if source is None:
            raise InputError("There are no pixels; call .image(pixels) or .elevation(heights).")
        # Voids that are stored just as the source has them need not be masked and filled again.
        if isinstance(source, StoredVoids) and source.mask in (None, self.voids.mask):
            same_nodata = source.nodata is None or is_same_nodata(source.nodata, self.voids.nodata)
            return source.inner if same_nodata else source
        return source

    @property
    def at_posts(self) -> bool:
        """Whether the file is PixelIsPoint."""
        if self.encoding.raster_type is not None:
            return self.encoding.raster_type == "point"
        return self.samples.heights is not None or self.place.posts

    @property
    def stored(self) -> np.dtype[Any]:
        """The sample type in the file."""
        if self.samples.heights is not None and self.samples.heights.store_as is not None:
            return self.samples.heights.store_as
        if self.samples.value_range is not None:
            return self.samples.value_range.stored
        return self.pixels.dtype

    @property
    def vertical(self) -> VerticalCrs | None:
        """The vertical CRS of heights, given by itself or in a compound CRS. An image has none."""
        if self.samples.heights is None:
            return None
        explicit = self.samples.heights.vertical
        compound = self.place.crs.vertical if self.place.crs else None
        if explicit is None and compound is None:
            raise InputError(
                Fix(
                    "The heights have no vertical CRS, and one is never guessed; ",
                    NAME_THE_DATUM,
                    ".",
                )
            )
        if explicit and compound and explicit != compound:
            raise InputError(
                f"The vertical CRS is given as {explicit.citation!r}, but the CRS says "
                f"{compound.citation!r}; give the one that the heights are in."
            )
        return explicit or compound


def parse_stored_type(store_as: Any) -> np.dtype[Any]:
    try:
        name = np.dtype(store_as).name
    except (TypeError, ValueError):
        name = store_as
    stored: np.dtype[Any] = np.dtype(parse_choice(STORE_AS, name, get_args(StoredType)))
    return stored


def _colormap_as_table(colormap: Mapping[Any, Any]) -> Array:
    """rasterio's colormap as (n, 4). An index that it leaves out is black, as in GDAL."""
    indices = [check_int("An index of the palette", index, 0, 0xFFFF) for index in colormap]
    table = np.tile([0, 0, 0, 0xFF], (max(indices, default=-1) + 1, 1))
    for index, colour in zip(indices, colormap.values(), strict=True):
        name = f"Colour {index} of the palette"
        if not np.iterable(colour) or len(parts := list(colour)) not in (3, 4):
            raise wrong_value(name, colour, "give red, green and blue, with or without opacity")
        table[index, : len(parts)] = [check_int(name, part, 0, 0xFF) for part in parts]
    return table


def transparent_index(colours: Any, nodata: float | None) -> int | None:
    """The index that rasterio's colormap makes transparent, which is how GDAL shows a nodata."""
    if not isinstance(colours, Mapping):
        return None
    opacity = _colormap_as_table(colours)[:, 3]
    indices: list[int] = np.flatnonzero(opacity != 0xFF).tolist()
    if not indices:
        return None
    if len(indices) > 1 or opacity[indices[0]] or nodata not in (None, indices[0]):
        raise InputError(
            f"The palette's colours {indices[:8]} are not opaque, but in a TIFF palette only the "
            "nodata can be transparent; give only red, green and blue, and mask the voids."
        )
    return indices[0]


def parse_palette(colours: Any) -> Array:
    """Returns a palette as (n, 3), in 16 bits. Plain integers up to 255 count as 8-bit."""
    if isinstance(colours, Mapping):
        colours = _colormap_as_table(colours)[:, :3]
    try:
        table = np.asarray(colours)
        if table.dtype.names:
            table = np.stack([table[name] for name in table.dtype.names], axis=-1)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != 3 or not len(table) or table.dtype.kind not in "ui":
        raise InputError(
            f"The palette is {table.dtype} {table.shape}; give (n, 3) whole numbers: red, green "
            "and blue, in 8 or 16 bits."
        )
    if table.min() < 0 or table.max() > 0xFFFF:
        raise InputError(f"The palette spans {table.min()} to {table.max()}; keep to 0 to 65535.")
    eight_bit = table.dtype.str[1:] != "u2" and table.max() <= 0xFF
    scaled: Array = table.astype(np.uint16) * np.uint16(257 if eight_bit else 1)
    return scaled
