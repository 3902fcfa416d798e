"""IRS products: a file a band, each with tags derived from one Fast Format header."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import check_bool, check_path
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.report import ProfileViolation, Report
from .._errors import InputError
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
from . import _placement as placement
from ._header import FastHeader, usgs_of
from ._rules import RGB_BANDS, RGB_NAME, band_file_name, bands_of, fast_header


@dataclass(frozen=True)
class _HeaderTags(ProductTags):
    header: FastHeader

    def entries(self, file_name: str | None) -> Iterator[Entry]:
        header = self.header
        yield Entry(Tag.IMAGE_DESCRIPTION, FieldType.ASCII, header.to_bytes() + b"\0")
        resolution = placement.pixels_a_centimetre(header).as_integer_ratio()
        yield from (rational(tag, *resolution) for tag in (Tag.X_RESOLUTION, Tag.Y_RESOLUTION))
        yield double(Tag.MODEL_TIEPOINT, *placement.tiepoints(header))
        if scale := placement.pixel_scale(header):
            yield double(Tag.MODEL_PIXEL_SCALE, *scale, 0)
        with contextlib.suppress(InputError):  # the rule irs.crs reports it, with all the others
            yield from encode_keys(usgs_of(header).geokeys)


def builder(pixels: Sliceable | Streamed, header: FastHeader | bytes) -> GeoTiffBuilder:
    """One file, whose tags come from the Fast Format `header`.

    `pixels` is a band as (rows, cols), or bands 2, 3 and 4 as (rows, cols, 3).
    """
    return _with_header(GeoTiffBuilder("irs"), pixels, _header(header))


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
    """Writes a file a band into `folder`; all are complete before any replaces an old one.

    `bands` maps each band of the Fast Format `header`, by number or "P", to its pixels. `rgb`
    writes bands 2, 3 and 4 as one file. `template` is an IRS builder whose `describe` and
    `encoding` apply to every file. `workers`, `progress` and `sync` are as for `write`.
    """
    options, place = WriteOptions(workers, progress, sync), check_path(folder, "The folder")
    plans, report = approved_product(place, bands, header, check_bool("rgb", rgb), template)
    emit_warnings(report)
    make_folder(place)
    return write_together([(plan, Destination.of(plan.path)) for plan in plans], options)


def approved_product(
    folder: Path, bands: Any, header: FastHeader | bytes, rgb: bool, template: GeoTiffBuilder | None
) -> tuple[list[Plan], Report]:
    header = _header(header)
    template = GeoTiffBuilder("irs") if template is None else template
    if not isinstance(template, GeoTiffBuilder) or fast_header not in template.profile.rules:
        raise InputError(f"template is {template!r}; give gp.GeoTiffBuilder(gp.IRS).")
    if not isinstance(bands, Mapping):
        raise InputError(f"bands is a {type(bands).__name__}; give a dict, such as {{2: pixels}}.")
    sources = {
        str(band).upper(): as_pixel_source(data, f"Band {band}", spot_swap=True)
        for band, data in bands.items()
    }
    wanted = RGB_BANDS if rgb else bands_of(header)
    if set(sources) != set(wanted) or len(sources) != len(bands) or not wanted:
        raise InputError(
            f"The bands given are {list(bands)}, but {'RGB needs' if rgb else 'the header lists'} "
            f"{', '.join(wanted) or 'none'}; give each of those once, or change the header's bands."
        )
    for band, source in sources.items():
        if source.bands != 1 or source.streamed:
            shape = (source.height, source.width, source.bands)[: 3 if source.bands > 1 else 2]
            raise InputError(f"Band {band} is {shape}; give an array of (rows, cols).")
    files: dict[str, Any] = {band_file_name(band): sources[band] for band in wanted}
    if rgb:
        files = {RGB_NAME: _stacked(tuple(sources[band] for band in wanted))}
    builders = {name: _with_header(template, data, header) for name, data in files.items()}
    plans = [Plan(b.profile, specs_of(b), folder / name) for name, b in builders.items()]
    if not (report := _joint_report(plans)).ok:
        raise ProfileViolation(report)
    return plans, report


def _joint_report(plans: Sequence[Plan]) -> Report:
    """What all files share is said once; anything else names its file."""
    findings = [
        finding
        if all(finding in other.report.findings for other in plans)
        else replace(finding, message=f"{plan.name}: {finding.message}")
        for plan in plans
        for finding in plan.report.findings
    ]
    return replace(plans[0].report, findings=tuple(dict.fromkeys(findings)))


def _header(header: FastHeader | bytes) -> FastHeader:
    # Parsed again, so that tags are made from the very figures that the header prints.
    return FastHeader.parse(header.to_bytes() if isinstance(header, FastHeader) else header)


def _with_header(template: GeoTiffBuilder, pixels: Any, header: FastHeader) -> GeoTiffBuilder:
    plain = template.image(pixels)
    return with_spec(plain, replace(specs_of(plain)[0], product=_HeaderTags(header)))


def _stacked(sources: tuple[PixelSource, ...]) -> PixelSource:
    forms = [(source.height, source.width, source.dtype.name) for source in sources]
    if len(set(forms)) > 1:
        raise InputError(f"Bands 2, 3 and 4 are {forms}; give them one shape and type.")
    return map_windows(_interleaved, *sources)


def _interleaved(*blocks: Array) -> Array:
    if any(map(np.ma.is_masked, blocks)):
        raise InputError("A band has masked pixels, which IRS cannot mark; fill them first.")
    return np.concatenate([np.ma.getdata(block) for block in blocks], axis=2)
