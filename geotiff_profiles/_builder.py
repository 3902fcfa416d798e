"""The builder, with which a caller describes one file and writes it.

Each method checks its own arguments, and returns a new builder with a changed `Spec`. Whether the
whole suits the profile is judged later, by `_writing/plan.py`, so calls may come in any order.
"""

import datetime as dt
import numbers
import os
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from enum import Enum
from fractions import Fraction
from typing import IO, TYPE_CHECKING, Literal, get_args, overload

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
    parse_choice,
)
from ._conformance.profile import Profile, get_profile
from ._conformance.report import Finding, Report
from ._errors import InputError
from ._fixes import Fix, literal
from ._geo.crs import parse_horizontal_crs
from ._geo.grid import Grid
from ._geo.vertical import Heights, parse_vertical_crs
from ._iso.metadata import Metadata, to_utc
from ._marking.discarded import WarnsIfDiscarded
from ._marking.security import parse_marking_arguments
from ._marking.vocabulary import Classification
from ._options import LEVEL, QUALITY, REPLACES, STRIPS
from ._pixels.encoding import DEFAULT_QUALITY
from ._pixels.lazy import LazyArray
from ._pixels.source import PixelsLike, Sliceable, Streamed, as_pixel_source
from ._pixels.views import StoredVoids
from ._tiff.tags import Tag
from ._tiff.text import format_datetime
from ._types import AffineLike, Alpha, CompressionMethod, CrsLike, StoredType, VerticalCrsLike
from ._writing.output import Destination, WriteTarget
from ._writing.plan import Plan
from ._writing.row_writer import RowWriter
from ._writing.spec import (
    EncodingSpec,
    Georeference,
    RecordSpec,
    SampleSpec,
    Spec,
    TextSpec,
    VoidSpec,
    parse_palette,
    parse_stored_type,
    transparent_index,
)
from ._writing.writer import (
    Progress,
    WriteOptions,
    Written,
    closing_sources,
    emit_warnings,
    plan_or_refuse,
    write_together,
)
from ._xml import documents as xml

if TYPE_CHECKING:
    from ._writing.writer import WrittenToPath

_LARGEST_TILE = 2**14


class GeoTiffBuilder(WarnsIfDiscarded):
    """Describes one file under a profile, and writes it.

    It is immutable: each method returns a new builder, in any order, so a half-filled one is a
    template that threads can share and processes can unpickle.

    Parameters
    ----------
    profile : Profile or str
        The profile that the file must meet, or its name.
    """

    __slots__ = ("_profile", "_specs")

    def __init__(self, profile: Profile | str) -> None:
        self._reminder = None
        self._profile = get_profile(profile)
        self._specs: tuple[Spec, ...] = (Spec(),)

    @property
    def profile(self) -> Profile:
        """The profile that the file must meet."""
        return self._profile

    def __repr__(self) -> str:
        source = self._spec.samples.source
        pixels = "no pixels yet"
        if source is not None:
            pixels = f"{source.height} × {source.width} × {source.bands} {source.dtype}"
        return f"<GeoTiffBuilder {self._profile.name}: {pixels}>"

    @property
    def _spec(self) -> Spec:
        """The spec of the first image, which the public methods change."""
        return self._specs[0]

    def _with_specs(self, *specs: Spec) -> "GeoTiffBuilder":
        builder = GeoTiffBuilder(self._profile)
        builder._specs = specs
        self._pass_reminder_to(builder)
        return builder

    def _with(self, spec: Spec) -> "GeoTiffBuilder":
        return self._with_specs(spec, *self._specs[1:])

    def _with_samples(self, samples: SampleSpec) -> "GeoTiffBuilder":
        old, description = self._spec.samples, self._spec.description
        if description.scale_line:  # it was about the old pixels
            description = replace(description, scale_line="")
        samples = replace(samples, source_files=old.source_files, release=old.release)
        # Pixels that `read` gave bring their file's markings with them.
        if markings := samples.source.markings if samples.source else ():
            description = replace(
                description, security=description.security.with_source_markings(markings)
            )
        return self._with(replace(self._spec, samples=samples, description=description))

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
        palette: ArrayLike | Mapping[int, Sequence[int]] | None = None,
        alpha: Alpha | None = None,
    ) -> "GeoTiffBuilder":
        """Sets the pixels of an image, or of gridded data other than heights.

        Parameters
        ----------
        pixels : array or Streamed
            Any sliceable array of (rows, cols) or (rows, cols, bands). `bool` is bi-level.
        bands : {"last", "first"}
            "first" takes an array of (bands, rows, cols).
        palette : array or dict, optional
            Red, green and blue for each index, as (n, 3), in 8 or 16 bits. Or rasterio's colormap,
            whose one transparent index, if it has one, becomes the nodata.
        alpha : {"straight", "premultiplied"}, optional
            Makes the last band opacity, and says whether the colours are multiplied by it.
        """
        bands_first = check_choice("bands", bands, ("last", "first")) == "first"
        source = as_pixel_source(pixels, "The image", bands_first=bands_first, spot_swap=True)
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
        builder = self._with_samples(SampleSpec(source, colours, alpha))
        void_index = transparent_index(palette, self._spec.voids.nodata)
        return builder if void_index is None else builder.nodata(void_index)

    def elevation(
        self,
        heights: Sliceable | Streamed,
        *,
        vertical_crs: VerticalCrsLike | None = None,
        z_scale: float = 1.0,
        z_offset: float = 0.0,
        store_as: StoredType | None = None,
    ) -> "GeoTiffBuilder":
        """Sets heights or depths at posts: metres = stored × `z_scale` + `z_offset`.

        Parameters
        ----------
        heights : array or Streamed
            The stored values, as (rows, cols). With `store_as`, they are metres instead.
        vertical_crs : CrsLike or UserVerticalCrs, optional
            What the heights are measured from; a name such as "EGM96" is taken too. It may be
            left out only when `georeference` is given a compound CRS.
        z_scale : float
            The metres in one step of the stored values.
        z_offset : float
            The height, in metres, of a stored zero.
        store_as : str, optional
            A sample type, such as "int16". Heights are rounded to its nearest step.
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
        nodata = None
        if isinstance(heights, LazyArray):  # from `read`, so it knows its file's scale and nodata
            scaling = (1.0, 0.0) if store_as else (meaning.z_scale, meaning.z_offset)
            heights._check_scaling(scaling)
            nodata = heights._stored_nodata
        if nodata is not None:
            source = StoredVoids(source, nodata)
        builder = self._with_samples(SampleSpec(source, heights=meaning))
        undeclared = nodata is not None and self._spec.voids.nodata is None
        return builder.nodata(nodata) if undeclared else builder

    def georeference(
        self,
        crs: CrsLike,
        *,
        transform: AffineLike | None = None,
        upper_left: tuple[float, float] | None = None,
        first_post: tuple[float, float] | None = None,
        pixel_size: float | tuple[float, float] | None = None,
    ) -> "GeoTiffBuilder":
        """Places the raster on the ground. Coordinates are always (x, y) = (east, north).

        Give one of `transform`, `upper_left` and `first_post`. Do not add any half-pixel shift.

        Parameters
        ----------
        crs : CrsLike
            Anything that pyproj takes.
        transform : Affine, optional
            The transform as rasterio reports it.
        upper_left : (float, float), optional
            The outer corner of the first pixel.
        first_post : (float, float), optional
            The centre of the first pixel.
        pixel_size : float or (float, float), optional
            One number or (x, y), in the CRS's units. `upper_left` and `first_post` need it.
        """
        grid = Grid.given(transform, upper_left, first_post, pixel_size)
        return self._with(replace(self._spec, place=Georeference(parse_horizontal_crs(crs), grid)))

    def mask(self, valid: Sliceable | Streamed | None) -> "GeoTiffBuilder":
        """Adds a transparency mask.

        Parameters
        ----------
        valid : array, Streamed or None
            Of shape (rows, cols). A pixel is valid where this is true or not zero, and its source
            does not call it void. None takes back an earlier mask.
        """
        if valid is None:
            return self._with_voids(replace(self._spec.voids, mask=None))
        source = as_pixel_source(valid, "The mask")
        if source.bands != 1:
            raise InputError(f"The mask has shape {valid.shape}; give one of (rows, cols).")
        return self._with_voids(replace(self._spec.voids, mask=source))

    def nodata(self, value: float | None) -> "GeoTiffBuilder":
        """Declares the value that voids are stored as (GDAL_NODATA).

        Parameters
        ----------
        value : float or None
            One stored value for every band. None takes back an earlier one.
        """
        if value is not None and not isinstance(value, numbers.Real | np.bool_):
            raise InputError(f"nodata is {value!r}; give one number, which serves every band.")
        nodata: float | None
        if isinstance(value, numbers.Integral):
            nodata = check_int("nodata", int(value), -(2**1023), 2**1023)
        else:
            nodata = None if value is None else float(value)
        return self._with_voids(replace(self._spec.voids, nodata=nodata))

    def tiles(self, size: int | tuple[int, int] = 512) -> "GeoTiffBuilder":
        """Stores the pixels in tiles.

        Parameters
        ----------
        size : int or (int, int)
            The pixels on each side of a tile, or its (rows, cols).
        """
        sides = check_pair("The tile size", size, or_one=True)
        rows, cols = (check_int("The tile size", side, 1, _LARGEST_TILE) for side in sides)
        return self._with_encoding(
            replace(self._spec.encoding, layout="tiles", tile_shape=(rows, cols))
        )

    def strips(self, rows: int | None = None) -> "GeoTiffBuilder":
        """Stores the pixels in strips.

        Parameters
        ----------
        rows : int, optional
            The rows in a strip. By default, strips have the profile's usual size.
        """
        rows = None if rows is None else check_int(STRIPS.spelt("rows"), rows)
        return self._with_encoding(replace(self._spec.encoding, layout="strips", strip_rows=rows))

    def compress(
        self,
        method: CompressionMethod | Enum,
        *,
        level: int | None = None,
        quality: int | None = None,
    ) -> "GeoTiffBuilder":
        """Compresses the strips or tiles.

        Parameters
        ----------
        method : {"none", "lzw", "deflate", "jpeg", "jpeg-rgb", "packbits", "huffman"}
            "jpeg" stores RGB as YCbCr, and "jpeg-rgb" stores it as it is.
        level : int, optional
            For "deflate": 1 to 12. By default, it is chosen from the data.
        quality : int, optional
            For the two kinds of JPEG: 1 to 100. The default is 85.
        """
        is_huffman = getattr(method, "name", None) == "ccittrle"  # rasterio's name for it
        method = parse_choice(
            "The compression", "huffman" if is_huffman else method, get_args(CompressionMethod)
        )
        if level is not None and method != "deflate":
            raise InputError(
                Fix(LEVEL(literal(str(level))), f" is for 'deflate', not {method!r}; leave it out.")
            )
        if quality is not None and not method.startswith("jpeg"):
            raise InputError(
                Fix(
                    QUALITY(literal(str(quality))), f" is for 'jpeg', not {method!r}; leave it out."
                )
            )
        old = self._spec.encoding
        # A repaired file's own strips, which the caller did not choose, may not suit JPEG.
        unsuited = old.kept and method.startswith("jpeg") and (old.strip_rows or 0) % 16
        encoding = replace(
            old,
            strip_rows=None if unsuited else old.strip_rows,
            method=method,
            kept=None,
            level=None if level is None else check_int(LEVEL, level, 1, 12),
            quality=DEFAULT_QUALITY if quality is None else check_int(QUALITY, quality, 1, 100),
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
        """Sets text tags, in ASCII. Tags that were set before, and are not named here, stay.

        Parameters
        ----------
        description : str, optional
            The text that follows the marking in ImageDescription.
        artist : str, optional
            Who made the image.
        copyright : str, optional
            The whole copyright notice.
        software, host_computer : str, optional
            The program and the computer that produced the image.
        make, model : str, optional
            The maker and the model of the sensor.
        document_name : str, optional
            The DocumentName tag, for IRS.
        datetime : datetime, optional
            The time of collection, with its time zone.
        citation : str, optional
            The name of the product specification.
        """
        arguments = {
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
        for tag, text in arguments.items():
            if text is not None:
                tags[tag] = check_text(tag.name.lower().removeprefix("image_"), text)
        if datetime is not None:
            tags[Tag.DATE_TIME] = format_datetime(to_utc("datetime", datetime))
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
        """Sets the security marking, which comes first in ImageDescription and is in the record.

        Parameters
        ----------
        classification : {"unclassified", "restricted", "confidential", "secret", "topSecret"}
            The level.
        system : str, optional
            Whose classification it is, such as "NATO".
        releasable_to : iterable of str
            The parties that the product is released to. None is inherited from the data.
        banner : str, optional
            The whole marking in your own words, with any caveats.
        replaces : str or iterable of str, optional
            A marking that the data came with may always be raised. To lower or dismiss one, quote
            its exact text here, or the text of each.
        """
        marking = parse_marking_arguments(classification, system, releasable_to, banner)
        quoted = () if replaces is None else check_texts(REPLACES, replaces)
        old = self._spec.description
        marked = self._with_description(
            replace(old, security=old.security.with_caller_marking(marking, quoted))
        )
        marked._remind_caller()
        return marked

    def identifier(self, rsid: str | uuid.UUID) -> "GeoTiffBuilder":
        """Sets the file's identifier (TIFF_RSID).

        Parameters
        ----------
        rsid : str or UUID
            It must be unique to the file. Under NATO, it must be a UUID.
        """
        text = str(rsid) if isinstance(rsid, uuid.UUID) else check_text("rsid", rsid)
        return self._with_record(replace(self._spec.record, rsid=text))

    def metadata(
        self, record: Metadata | xml.XmlInput, *, embed: bool = True, bind: bool = False
    ) -> "GeoTiffBuilder":
        """Gives the file an ISO record.

        Parameters
        ----------
        record : Metadata or XML
            A `Metadata` to generate the record from, or XML as text, bytes, a path or a tree.
        embed : bool
            If false, the record is written beside the file, as <name>.xml.
        bind : bool
            If true, this file's RSID and extent are written into a copy of the XML, and so are
            the marking and the copyright if it lacks them.
        """
        record_spec = replace(
            self._spec.record,
            metadata=record if isinstance(record, Metadata) else xml.load(record),
            embed=check_bool("embed", embed),
            bind=check_bool("bind", bind),
            carried=False,
        )
        return self._with_record(record_spec)

    def encoding(
        self,
        *,
        byte_order: Literal["little", "big"] | None = None,
        planar: bool | Enum | None = None,
        geotiff_version: Literal["1.0", "1.1"] | None = None,
        resolution: float | tuple[float, float] | None = None,
        statistics: bool | None = None,
        raster_type: Literal["area", "point"] | None = None,
    ) -> "GeoTiffBuilder":
        """Sets details of storage. Those that were set before, and are not named here, stay.

        Parameters
        ----------
        byte_order : {"little", "big"}, optional
            The byte order of the file.
        planar : bool or rasterio.enums.Interleaving, optional
            Whether each band is stored apart.
        geotiff_version : {"1.0", "1.1"}, optional
            The version that the GeoKeys declare.
        resolution : float or (float, float), optional
            A hint for display, in dots an inch.
        statistics : bool, optional
            Whether to write the tags of the least and the greatest value.
        raster_type : {"area", "point"}, optional
            "point" writes a discrete coverage, such as land cover, as PixelIsPoint. No pixel
            moves. By default, only heights are points.
        """
        encoding = self._spec.encoding
        if byte_order is not None:
            big = check_choice("byte_order", byte_order, ("little", "big")) == "big"
            encoding = replace(encoding, byte_order=">" if big else "<")
        if planar is not None:
            encoding = replace(encoding, planar=_parse_planar(planar))
        if geotiff_version is not None:
            version = check_choice("geotiff_version", geotiff_version, ("1.0", "1.1"))
            encoding = replace(encoding, geotiff_version=version)
        if resolution is not None:
            across, down = map(_parse_resolution, check_pair("resolution", resolution, or_one=True))
            encoding = replace(encoding, resolution=(across, down))
        if statistics is not None:
            encoding = replace(encoding, statistics=check_bool("statistics", statistics))
        if raster_type is not None:
            kind = check_choice("raster_type", raster_type, ("area", "point"))
            encoding = replace(encoding, raster_type=kind)
        return self._with_encoding(encoding)

    def append(self, other: "GeoTiffBuilder") -> "GeoTiffBuilder":
        """Adds another image to the file. The other methods go on describing the first.

        Parameters
        ----------
        other : GeoTiffBuilder
            A builder of the same profile.
        """
        if not isinstance(other, GeoTiffBuilder) or other.profile.name != self._profile.name:
            raise InputError(f"{other!r} cannot be appended; give a {self._profile.name} builder.")
        specs = (*self._specs, *specs_of(other))
        if self._spec.product is not None:
            specs = self._spec.product.join(specs)
        return self._with_specs(*specs)

    def check(self) -> Report:
        """Judges the file by its profile, without reading a pixel or writing anything.

        Returns
        -------
        Report
            What the profile's rules find.
        """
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
        """Writes the file.

        Parameters
        ----------
        target : path or binary file object
            A path is written atomically: the file appears whole, or not at all.
        workers : int, optional
            The number of threads. By default, one for each core, up to 8.
        progress : callable, optional
            Called as `progress(done, total)`, with counts of rows.
        sync : bool
            Whether to force the file and its name to disk.

        Returns
        -------
        Written
            The file's path, size, RSID, sidecars and report.

        Raises
        ------
        ProfileViolation
            If the planned file breaks the profile. The target has not been touched.
        """
        options = WriteOptions(workers, progress, sync)
        plan, destination = self._plan_for(target)
        (written,) = write_together([(plan, destination)], options)
        # The plan's warnings were emitted already. These are the ones that only the pixels showed.
        late = [
            warning for warning in written.report.warnings if warning not in plan.report.findings
        ]
        emit_warnings(replace(written.report, findings=tuple(late)))
        return written

    def open(
        self,
        target: WriteTarget,
        *,
        workers: int | None = None,
        progress: Progress | None = None,
        sync: bool = False,
    ) -> RowWriter:
        """Starts a file whose pixels are `Streamed`.

        Parameters
        ----------
        target : path or binary file object
            A path is written atomically: the file appears whole, or not at all.
        workers : int, optional
            The number of threads. By default, one for each core, up to 8.
        progress : callable, optional
            Called as `progress(done, total)`, with counts of rows.
        sync : bool
            Whether to force the file and its name to disk.

        Returns
        -------
        RowWriter
            Use it in a with block, and feed it rows.
        """
        options = WriteOptions(workers, progress, sync)
        return RowWriter(*self._plan_for(target), options)

    def _plan_for(self, target: WriteTarget) -> tuple[Plan, Destination]:
        """Plans the file and emits its warnings, or raises if the profile refuses it."""
        with closing_sources(self._specs):  # planning may read them
            destination = Destination.of(target)
            plan = plan_or_refuse(self._profile, self._specs, destination)
        emit_warnings(plan.report)
        return plan, destination


def specs_of(builder: GeoTiffBuilder) -> tuple[Spec, ...]:
    """The builder's specs, one for each image. Higher floors use this and `with_spec`."""
    builder._note_use()
    return builder._specs


def with_spec(builder: GeoTiffBuilder, spec: Spec) -> GeoTiffBuilder:
    """A copy of the builder, with another spec for its first image."""
    return builder._with(spec)


def with_profile(builder: GeoTiffBuilder, profile: Profile) -> GeoTiffBuilder:
    """A copy of the builder, under a profile that was derived from its own."""
    return GeoTiffBuilder(profile)._with_specs(*specs_of(builder))


def with_warnings(builder: GeoTiffBuilder, *findings: Finding) -> GeoTiffBuilder:
    """A copy of the builder, whose report will also hold these findings."""
    spec = specs_of(builder)[0]
    return with_spec(builder, replace(spec, findings=spec.findings + findings))


def _parse_planar(value: object) -> bool:
    if isinstance(value, Enum):  # rasterio's Interleaving
        return parse_choice("planar", value, ("band", "pixel")) == "band"
    return check_bool("planar", value)


def _parse_resolution(value: object) -> Fraction:
    if not 0.001 <= check_positive("resolution", value) <= 1e6:
        raise InputError(f"resolution is {value!r}; give 0.001 to 1,000,000 dots an inch.")
    return Fraction(check_finite("resolution", value)).limit_denominator(4000)
