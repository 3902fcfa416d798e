"""Writes IRS products: one file for each band, or one for RGB.

The files are ordinary builders, except that `_HeaderTags` supplies their description and all their
georeferencing from the Fast Format header. A repair takes the same route, from the header that a
file already holds.
"""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import check_bool, check_path
from .._builder import GeoTiffBuilder, specs_of, with_spec, with_warnings
from .._conformance.report import ProfileViolation, Report
from .._errors import InputError, RefusedInput
from .._fixes import Fix, message_of
from .._geo.keys import encode_keys
from .._pixels.source import Array, PixelSource, Sliceable, Streamed, as_pixel_source
from .._pixels.views import map_windows
from .._tiff.ifd import Entry, double, rational
from .._tiff.tags import FieldType, Tag
from .._writing.output import Destination
from .._writing.plan import Plan
from .._writing.spec import ProductTags
from .._writing.transaction import make_folder
from .._writing.writer import Progress, WriteOptions, Written, emit_warnings, write_together
from ._header import (
    RGB_BANDS,
    RGB_FILE_NAME,
    FastHeader,
    band_file_name,
    bands_of,
    model_pixel_scale,
    model_tiepoints,
    pixels_per_centimetre,
    usgs_crs_of,
)
from ._header_layout import HEADER_SIZE
from ._product import warn_of_leftovers
from ._rules import fast_header

if TYPE_CHECKING:
    from .._sources.tiff import TiffSource


@dataclass(frozen=True)
class _HeaderTags(ProductTags):
    """The tags that are derived from a Fast Format header."""

    header: FastHeader

    def entries(self, file_name: str | None) -> Iterator[Entry]:
        header = self.header
        yield Entry(Tag.IMAGE_DESCRIPTION, FieldType.ASCII, header.to_bytes() + b"\0")
        resolution = pixels_per_centimetre(header).as_integer_ratio()
        yield rational(Tag.X_RESOLUTION, *resolution)
        yield rational(Tag.Y_RESOLUTION, *resolution)
        yield double(Tag.MODEL_TIEPOINT, *model_tiepoints(header))
        if scale := model_pixel_scale(header):
            yield double(Tag.MODEL_PIXEL_SCALE, *scale, 0)
        with contextlib.suppress(InputError):  # the rule irs.crs reports it, with all the others
            yield from encode_keys(usgs_crs_of(header).geokeys)


def builder(pixels: Sliceable | Streamed, header: FastHeader | bytes) -> GeoTiffBuilder:
    """Makes the builder of one IRS file, whose tags come from a Fast Format header.

    Parameters
    ----------
    pixels : array or Streamed
        One band as (rows, cols), or bands 2, 3 and 4 as (rows, cols, 3).
    header : FastHeader or bytes
        The product's header.

    Returns
    -------
    GeoTiffBuilder
    """
    return _make_builder(GeoTiffBuilder("irs"), pixels, _parse_afresh(header))


def write_product(
    folder: str | os.PathLike[str],
    bands: Mapping[Any, Sliceable],
    header: FastHeader | bytes,
    *,
    rgb: bool = False,
    template: GeoTiffBuilder | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    sync: bool = False,
) -> list[Written]:
    """Writes a file for each band. All are complete before any replaces an old file.

    Parameters
    ----------
    folder : str or path
        Where the files go. It is made if it does not exist. A band of another product that would
        stay in it gets a warning.
    bands : mapping
        The pixels of each band that the header lists, by its number or "P".
    header : FastHeader or bytes
        The product's Fast Format header.
    rgb : bool
        Whether to write bands 2, 3 and 4 as one RGB file instead.
    template : GeoTiffBuilder, optional
        An IRS builder whose `describe` and `encoding` apply to every file.
    workers : int, optional
        The number of threads, as for `GeoTiffBuilder.write`.
    progress : callable, optional
        Is told how far the write is, as for `GeoTiffBuilder.write`.
    sync : bool
        Whether to flush the files to the disk, as for `GeoTiffBuilder.write`.

    Returns
    -------
    list of Written
        One for each file.

    Raises
    ------
    ProfileViolation
        If any file would break a rule. Nothing is written then.
    """
    options = WriteOptions(workers, progress, sync)
    folder_path = check_path(folder, "The folder")
    plans, report = plan_product(folder_path, bands, header, check_bool("rgb", rgb), template)
    emit_warnings(report)
    make_folder(folder_path)
    return write_together([(plan, Destination.of(plan.path)) for plan in plans], options)


def rebuild_from_header(source: "TiffSource") -> Iterator[GeoTiffBuilder]:
    """Yields the builder that repairs a file, by deriving its tags again from its header."""
    try:
        yield builder(source.pixels, source.image.tags.data(Tag.IMAGE_DESCRIPTION)[:HEADER_SIZE])
    except InputError as error:
        cause = (
            "An IRS file's tags are made from the Fast Format header in its ImageDescription, and "
            f"{source.name} has no sound one. "
        )
        raise RefusedInput(Fix(cause, message_of(error))) from error


def plan_product(
    folder: Path, bands: Any, header: FastHeader | bytes, rgb: bool, template: GeoTiffBuilder | None
) -> tuple[list[Plan], Report]:
    """Plans every file of a product, and refuses them all if any breaks a rule."""
    header = _parse_afresh(header)
    if template is None:
        template = GeoTiffBuilder("irs")
    if not isinstance(template, GeoTiffBuilder) or fast_header not in template.profile.rules:
        raise InputError(f"template is {template!r}; give gp.GeoTiffBuilder(gp.IRS).")
    sources = _check_bands(bands, header, rgb)
    if rgb:
        files = {RGB_FILE_NAME: _stack_bands([sources[band] for band in RGB_BANDS])}
    else:
        files = {band_file_name(band): sources[band] for band in bands_of(header)}
    template = with_warnings(template, *warn_of_leftovers(folder, files, header))
    plans = []
    for name, pixels in files.items():
        file_builder = _make_builder(template, pixels, header)
        plans.append(Plan(file_builder.profile, specs_of(file_builder), folder / name))
    report = _merge_reports(plans)
    if not report.ok:
        raise ProfileViolation(report)
    return plans, report


def _check_bands(bands: Any, header: FastHeader, rgb: bool) -> dict[str, PixelSource]:
    """Returns the caller's bands as pixel sources, if they are exactly those that are needed."""
    if not isinstance(bands, Mapping):
        raise InputError(f"bands is a {type(bands).__name__}; give a dict, such as {{2: pixels}}.")
    sources = {
        str(band).upper(): as_pixel_source(data, f"Band {band}", spot_swap=True)
        for band, data in bands.items()
    }
    needed = RGB_BANDS if rgb else bands_of(header)
    if set(sources) != set(needed) or len(sources) != len(bands) or not needed:
        raise InputError(
            f"The bands given are {list(bands)}, but {'RGB needs' if rgb else 'the header lists'} "
            f"{', '.join(needed) or 'none'}; give each of those once, or change the header's bands."
        )
    for band, source in sources.items():
        if source.bands != 1 or source.streamed:
            shape: tuple[int, ...] = (source.height, source.width)
            if source.bands > 1:
                shape += (source.bands,)
            raise InputError(f"Band {band} is {shape}; give an array of (rows, cols).")
    return sources


def _merge_reports(plans: Sequence[Plan]) -> Report:
    """Makes one report. A finding that all files share appears once; any other names its file."""
    findings = []
    for plan in plans:
        for finding in plan.report.findings:
            if all(finding in other.report.findings for other in plans):
                findings.append(finding)
            else:
                findings.append(replace(finding, message=f"{plan.name}: " + finding.message))
    return replace(plans[0].report, findings=tuple(dict.fromkeys(findings)))


def _parse_afresh(header: FastHeader | bytes) -> FastHeader:
    """Parses even a `FastHeader`, so that tags are made from the very figures that it prints."""
    return FastHeader.parse(header.to_bytes() if isinstance(header, FastHeader) else header)


def _make_builder(template: GeoTiffBuilder, pixels: Any, header: FastHeader) -> GeoTiffBuilder:
    plain = template.image(pixels)
    return with_spec(plain, replace(specs_of(plain)[0], product=_HeaderTags(header)))


def _stack_bands(sources: Sequence[PixelSource]) -> PixelSource:
    forms = [(source.height, source.width, source.dtype.name) for source in sources]
    if len(set(forms)) > 1:
        raise InputError(f"Bands 2, 3 and 4 are {forms}; give them one shape and type.")
    return map_windows(_interleave, *sources)


def _interleave(*blocks: Array) -> Array:
    if any(map(np.ma.is_masked, blocks)):
        raise InputError("A band has masked pixels, which IRS cannot mark; fill them first.")
    return np.concatenate([np.ma.getdata(block) for block in blocks], axis=2)
