"""The builder: each method coerces its arguments and returns a new builder."""

import datetime as dt
import numbers
import os
import uuid
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import IO, TYPE_CHECKING, Any, Literal, get_args, overload

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import (
    check_bool,
    check_choice,
    check_finite,
    check_int,
    check_pair,
    check_positive,
    check_text,
    check_texts,
)
from ._conformance.profile import Profile, get_profile
from ._conformance.report import Finding, Report
from ._errors import InputError
from ._geo.crs import parse_horizontal_crs
from ._geo.grid import Grid
from ._geo.vertical import Heights, parse_vertical_crs
from ._iso.metadata import Metadata, in_utc
from ._marking.security import parse_marking_arguments
from ._marking.vocabulary import Classification
from ._pixels.encoding import DEFAULT_QUALITY
from ._pixels.lazy import LazyArray
from ._pixels.source import PixelsLike, Sliceable, Streamed, as_pixel_source
from ._tiff.tags import Tag
from ._tiff.text import format_datetime
from ._types import Alpha, CompressionMethod, StoredType
from ._writing.output import Destination, WriteTarget
from ._writing.plan import Plan
from ._writing.row_writer import RowWriter
from ._writing.spec import (
    METHODS,
    EncodingSpec,
    Georeference,
    RecordSpec,
    SampleSpec,
    Spec,
    TextSpec,
    VoidSpec,
    parse_palette,
    parse_stored_type,
)
from ._writing.writer import (
    Progress,
    WriteOptions,
    Written,
    emit_warnings,
    plan_or_refuse,
    write_together,
)
from ._xml import documents as xml

if TYPE_CHECKING:
    from ._writing.writer import WrittenToPath

_LARGEST_TILE = 2**14


class GeoTiffBuilder:
    """Describes one file under `profile`: a `Profile`, or its name.

    It is immutable: each method returns a new builder, in any order, so a half-filled one is a
    template that threads can share and processes can unpickle.
    """

    __slots__ = ("_profile", "_specs")

    def __init__(self, profile: Profile | str) -> None:
        self._profile = get_profile(profile)
        self._specs: tuple[Spec, ...] = (Spec(),)

    @property
    def profile(self) -> Profile:
        return self._profile

    def __repr__(self) -> str:
        source = self._spec.samples.source
        shape = source and f"{source.height} × {source.width} × {source.bands} {source.dtype}"
        return f"<GeoTiffBuilder {self._profile.name}: {shape or 'no pixels yet'}>"

    @property
    def _spec(self) -> Spec:
        return self._specs[0]

    def _of(self, *specs: Spec) -> "GeoTiffBuilder":
        builder = GeoTiffBuilder(self._profile)
        builder._specs = specs
        return builder

    def _with(self, spec: Spec) -> "GeoTiffBuilder":
        return self._of(spec, *self._specs[1:])

    def _with_samples(self, samples: SampleSpec) -> "GeoTiffBuilder":
        old, description = self._spec.samples, self._spec.description
        kept = replace(samples, source_files=old.source_files, release=old.release)
        # Pixels that `read` gave bring their file's markings with them.
        if markings := samples.source.markings if samples.source else ():
            description = replace(description, security=description.security.with_found(markings))
        return self._with(replace(self._spec, samples=kept, description=description))

    def _with_voids(self, voids: VoidSpec) -> "GeoTiffBuilder":
        return self._with(replace(self._spec, voids=voids))

    def _with_encoding(self, encoding: EncodingSpec) -> "GeoTiffBuilder":
        return self._with(replace(self._spec, encoding=encoding))

    def _with_description(self, description: TextSpec) -> "GeoTiffBuilder":
        return self._with(replace(self._spec, description=description))

    def _with_record(self, record: RecordSpec) -> "GeoTiffBuilder":
        return self._with(replace(self._spec, record=record))

    def image(
        self,
        pixels: PixelsLike,
        *,
        bands: Literal["last", "first"] = "last",
        palette: ArrayLike | None = None,
        alpha: Alpha | None = None,
    ) -> "GeoTiffBuilder":
        """Imagery or gridded data.

        `pixels` is any sliceable array, or `Streamed`, of (rows, cols) or (rows, cols, bands);
        `bool` is bi-level. `bands="first"` takes (bands, rows, cols). `palette` is (n, 3), in 8 or
        16 bits. `alpha`, "straight" or "premultiplied", makes the last band opacity.
        """
        first = check_choice("bands", bands, ("last", "first")) == "first"
        source = as_pixel_source(pixels, "The image", bands_first=first, spot_swap=True)
        colours = None if palette is None else parse_palette(palette)
        bits = 1 if source.dtype == bool else min(16, 8 * source.dtype.itemsize)
        if colours is not None and (source.bands > 1 or len(colours) > 2**bits):
            raise InputError(
                f"A palette of {len(colours)} colours does not suit {source.bands} bands of "
                f"{source.dtype}; give one band of indices, and no more colours than it can index."
            )
        if alpha is not None:
            check_choice("alpha", alpha, get_args(Alpha))
            if alpha == "straight" and source.dtype.kind != "u":
                raise InputError(
                    f"Straight opacity in {source.dtype} has no full-scale value; give uint8 or "
                    "uint16, or premultiply it yourself."
                )
        return self._with_samples(SampleSpec(source, colours, alpha))

    def elevation(
        self,
        heights: Sliceable | Streamed,
        *,
        vertical_crs: Any = None,
        z_scale: float = 1.0,
        z_offset: float = 0.0,
        store_as: StoredType | None = None,
    ) -> "GeoTiffBuilder":
        """Heights or depths at posts: metres = stored × `z_scale` + `z_offset`.

        With `store_as`, `heights` are metres, and are rounded to the nearest step of that type.
        `vertical_crs` may be left out only when `georeference` is given a compound CRS.
        """
        single_band_first = len(getattr(heights, "shape", ())) == 3 and heights.shape[0] == 1
        source = as_pixel_source(
            heights, "The heights", bands_first=single_band_first, spot_swap=True
        )
        meaning = Heights(
            None if vertical_crs is None else parse_vertical_crs(vertical_crs),
            check_positive("z_scale", z_scale),
            check_finite("z_offset", z_offset),
            None if store_as is None else parse_stored_type(store_as),
        )
        given = (1.0, 0.0) if store_as else (meaning.z_scale, meaning.z_offset)
        nodata = heights._as_heights(given) if isinstance(heights, LazyArray) else None
        builder = self._with_samples(SampleSpec(source, heights=meaning, source_nodata=nodata))
        undeclared = nodata is not None and self._spec.voids.nodata is None
        return builder.nodata(nodata) if undeclared else builder

    def georeference(
        self,
        crs: Any,
        *,
        transform: Any = None,
        upper_left: tuple[float, float] | None = None,
        first_post: tuple[float, float] | None = None,
        pixel_size: float | tuple[float, float] | None = None,
    ) -> "GeoTiffBuilder":
        """Places the raster, always as (x, y) = (east, north).

        `crs` is anything that pyproj takes. Give one of `transform` (an Affine, as rasterio reports
        it), `upper_left` (the outer corner of the first pixel) and `first_post` (its centre). The
        last two need `pixel_size`: one number or (x, y), in the CRS's units. Never shift by half a
        pixel yourself.
        """
        grid = Grid.given(transform, upper_left, first_post, pixel_size)
        return self._with(replace(self._spec, place=Georeference(parse_horizontal_crs(crs), grid)))

    def mask(self, valid: Sliceable | Streamed) -> "GeoTiffBuilder":
        """A transparency mask: `valid` is (rows, cols), and true or non-zero is significant."""
        source = as_pixel_source(valid, "The mask")
        if source.bands != 1:
            raise InputError(f"The mask has shape {valid.shape}; give one of (rows, cols).")
        within = self._spec.samples.within_source_mask(source)
        return self._with_voids(replace(self._spec.voids, mask=within))

    def nodata(self, value: float | None) -> "GeoTiffBuilder":
        """Declares the stored `value` of voids (GDAL_NODATA). None takes it back."""
        if value is not None and not isinstance(value, numbers.Real | np.bool_):
            raise InputError(f"nodata is {value!r}; give one number, which serves every band.")
        nodata: float | None
        if isinstance(value, numbers.Integral):
            nodata = check_int("nodata", int(value), -(2**1023), 2**1023)
        else:
            nodata = None if value is None else float(value)
        return self._with_voids(replace(self._spec.voids, nodata=nodata))

    def tiles(self, size: int | tuple[int, int] = 512) -> "GeoTiffBuilder":
        """Tiles of `size` pixels a side, or of (rows, cols)."""
        sides = check_pair("The tile size", size, or_one=True)
        rows, cols = (check_int("The tile size", side, 1, _LARGEST_TILE) for side in sides)
        return self._with_encoding(
            replace(self._spec.encoding, layout="tiles", tile_shape=(rows, cols))
        )

    def strips(self, rows: int | None = None) -> "GeoTiffBuilder":
        """Strips of `rows` rows, or of the profile's usual size."""
        rows = None if rows is None else check_int("rows", rows)
        return self._with_encoding(replace(self._spec.encoding, layout="strips", strip_rows=rows))

    def compress(
        self, method: CompressionMethod, *, level: int | None = None, quality: int | None = None
    ) -> "GeoTiffBuilder":
        """Compresses the strips or tiles.

        `method` is "none", "lzw", "deflate", "jpeg" (YCbCr for RGB), "jpeg-rgb", "packbits" or
        "huffman". `level` (1 to 12, by default chosen from the data) is for "deflate". `quality` (1
        to 100, by default 85) is for the two kinds of JPEG.
        """
        check_choice("The compression", method, METHODS)
        if level is not None and method != "deflate":
            raise InputError(f"level={level} is for 'deflate', not {method!r}; leave it out.")
        if quality is not None and not method.startswith("jpeg"):
            raise InputError(f"quality={quality} is for 'jpeg', not {method!r}; leave it out.")
        old = self._spec.encoding
        # A repaired file's own strips, which the caller did not choose, may not suit JPEG.
        unsuited = old.kept and method.startswith("jpeg") and (old.strip_rows or 0) % 16
        encoding = replace(
            old,
            strip_rows=None if unsuited else old.strip_rows,
            method=method,
            kept=None,
            level=None if level is None else check_int("level", level, 1, 12),
            quality=DEFAULT_QUALITY if quality is None else check_int("quality", quality, 1, 100),
        )
        return self._with_encoding(encoding)

    def describe(
        self,
        *,
        description: str | None = None,
        artist: str | None = None,
        copyright: str | None = None,
        software: str | None = None,
        host_computer: str | None = None,
        make: str | None = None,
        model: str | None = None,
        document_name: str | None = None,
        datetime: dt.datetime | None = None,
        citation: str | None = None,
    ) -> "GeoTiffBuilder":
        """Text tags, in ASCII, added to any given before.

        `description` follows the marking in ImageDescription. `artist` is who made the image, and
        `copyright` the whole notice. `software` and `host_computer` name what produced it; `make`
        and `model`, the sensor. `document_name` is for IRS. `datetime` is the time of collection,
        with its zone. `citation` names the product specification.
        """
        given = {
            Tag.IMAGE_DESCRIPTION: description,
            Tag.ARTIST: artist,
            Tag.COPYRIGHT: copyright,
            Tag.SOFTWARE: software,
            Tag.HOST_COMPUTER: host_computer,
            Tag.MAKE: make,
            Tag.MODEL: model,
            Tag.DOCUMENT_NAME: document_name,
        }
        old = self._spec.description
        tags = dict(old.texts)
        tags |= {tag: check_text(tag.name.lower(), v) for tag, v in given.items() if v is not None}
        if datetime is not None:
            tags[Tag.DATE_TIME] = format_datetime(in_utc("datetime", datetime))
        citation = old.citation if citation is None else check_text("citation", citation)
        return self._with_description(replace(old, texts=tuple(tags.items()), citation=citation))

    def security(
        self,
        classification: Classification,
        *,
        system: str | None = None,
        releasable_to: Iterable[str] = (),
        banner: str | None = None,
        replaces: str | Iterable[str] | None = None,
    ) -> "GeoTiffBuilder":
        """The marking, first in ImageDescription and in the record.

        `classification` is the level, and `system` whose it is, such as "NATO". `releasable_to`
        names the parties, none of which is inherited. `banner` is your own wording, with any
        caveats. A marking that the data came with may be raised; to lower or dismiss one, quote
        its exact text, or each one's, in `replaces`.
        """
        new = parse_marking_arguments(classification, system, releasable_to, banner)
        quoted = () if replaces is None else check_texts("replaces", replaces)
        old = self._spec.description
        return self._with_description(replace(old, security=old.security.with_given(new, quoted)))

    def identifier(self, rsid: str | uuid.UUID) -> "GeoTiffBuilder":
        """Gives TIFF_RSID: `rsid` must be unique to the file, and under NATO a UUID."""
        given = str(rsid) if isinstance(rsid, uuid.UUID) else check_text("rsid", rsid)
        return self._with_record(replace(self._spec.record, rsid=given))

    def metadata(
        self, record: Metadata | xml.XmlInput, *, embed: bool = True, bind: bool = False
    ) -> "GeoTiffBuilder":
        """Gives the file an ISO record.

        `record` is a `Metadata` to generate one from, or XML as text, bytes, a path or a tree.
        `embed=False` writes <name>.xml beside the file. `bind=True` writes this file's RSID and
        extent into a copy of given XML, with the marking and the copyright if it lacks them.
        """
        bound = replace(
            self._spec.record,
            metadata=record if isinstance(record, Metadata) else xml.load(record),
            embed=check_bool("embed", embed),
            bind=check_bool("bind", bind),
            carried=False,
        )
        return self._with_record(bound)

    def encoding(
        self,
        *,
        byte_order: Literal["little", "big"] | None = None,
        planar: bool | None = None,
        geotiff_version: Literal["1.0", "1.1"] | None = None,
        resolution: float | tuple[float, float] | None = None,
        statistics: bool | None = None,
    ) -> "GeoTiffBuilder":
        """Details of storage, added to any given before.

        `byte_order` is "little" or "big". `planar` stores each band apart. `geotiff_version` is
        "1.0" or "1.1". `resolution` is a hint for display, in dots an inch. `statistics` writes the
        tags of the least and greatest value.
        """
        new = self._spec.encoding
        if byte_order is not None:
            big = check_choice("byte_order", byte_order, ("little", "big")) == "big"
            new = replace(new, byte_order=">" if big else "<")
        if planar is not None:
            new = replace(new, planar=check_bool("planar", planar))
        if geotiff_version is not None:
            version = check_choice("geotiff_version", geotiff_version, ("1.0", "1.1"))
            new = replace(new, geotiff_version=version)
        if resolution is not None:
            across, down = map(_dpi, check_pair("resolution", resolution, or_one=True))
            new = replace(new, resolution=(across, down))
        if statistics is not None:
            new = replace(new, statistics=check_bool("statistics", statistics))
        return self._with_encoding(new)

    def append(self, other: "GeoTiffBuilder") -> "GeoTiffBuilder":
        """Adds the image of the builder `other`. Other methods go on describing the first."""
        if not isinstance(other, GeoTiffBuilder) or other._profile.name != self._profile.name:
            raise InputError(f"{other!r} cannot be appended; give a {self._profile.name} builder.")
        specs = (*self._specs, *other._specs)
        if self._spec.product is not None:
            specs = self._spec.product.join(specs)
        return self._of(*specs)

    def check(self) -> Report:
        """What the profile says of the file, with no pixel read and nothing written."""
        return Plan(self._profile, self._specs).report

    @overload
    def write(
        self,
        target: str | os.PathLike[str],
        *,
        workers: int | None = None,
        progress: Progress | None = None,
        sync: bool = False,
    ) -> "WrittenToPath": ...

    @overload
    def write(
        self,
        target: IO[bytes],
        *,
        workers: int | None = None,
        progress: Progress | None = None,
        sync: bool = False,
    ) -> Written: ...

    def write(
        self,
        target: WriteTarget,
        *,
        workers: int | None = None,
        progress: Progress | None = None,
        sync: bool = False,
    ) -> Written:
        """Writes to `target`: a path, atomically, or a binary file object.

        `workers` is the number of threads, by default the cores up to 8. `progress(done, total)`
        counts rows. `sync` forces the file and its name to disk. Raises `ProfileViolation` before
        touching the target.
        """
        options = WriteOptions(workers, progress, sync)
        try:
            plan, destination = self._approved(target)
            (written,) = write_together([(plan, destination)], options)
        finally:
            for spec in self._specs:
                if spec.samples.release is not None:
                    spec.samples.release()
        late = (found for found in written.report.warnings if found not in plan.report.findings)
        emit_warnings(replace(written.report, findings=tuple(late)))  # what only the pixels showed
        return written

    def open(
        self,
        target: WriteTarget,
        *,
        workers: int | None = None,
        progress: Progress | None = None,
        sync: bool = False,
    ) -> RowWriter:
        """For `Streamed` pixels: use the result in a with block, and feed it rows.

        `target`, `workers`, `progress` and `sync` are as for `write`.
        """
        options = WriteOptions(workers, progress, sync)
        return RowWriter(*self._approved(target), options)

    def _approved(self, target: WriteTarget) -> tuple[Plan, Destination]:
        destination = Destination.of(target)
        plan = plan_or_refuse(self._profile, self._specs, destination)
        emit_warnings(plan.report)
        return plan, destination


def specs_of(builder: GeoTiffBuilder) -> tuple[Spec, ...]:
    """One for each image. With `with_spec`, the way in for the floors above."""
    return builder._specs


def with_spec(builder: GeoTiffBuilder, spec: Spec) -> GeoTiffBuilder:
    """With another spec for its first image."""
    return builder._with(spec)


def with_warnings(builder: GeoTiffBuilder, *findings: Finding) -> GeoTiffBuilder:
    spec = specs_of(builder)[0]
    return with_spec(builder, replace(spec, findings=spec.findings + findings))


def _dpi(value: object) -> Fraction:
    if not 0.001 <= check_positive("resolution", value) <= 1e6:
        raise InputError(f"resolution is {value!r}; give 0.001 to 1,000,000 dots an inch.")
    return Fraction(check_finite("resolution", value)).limit_denominator(4000)
