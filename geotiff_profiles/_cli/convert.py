"""The convert command."""

import contextlib
from argparse import Namespace
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._builder import GeoTiffBuilder, specs_of, warned, with_spec
from .._conformance.profile import extensions
from .._conformance.registry import profile_of
from .._conformance.report import Report, counted
from .._convert.conversion import from_raster
from .._convert.extensions import OwnInput, PlannedFolder, RasterFlags
from .._errors import InputError, import_extra
from .._geo.vertical import UserVerticalCrs
from .._iso.metadata import Metadata
from .._series.positions import DEFAULT_NAMES
from .._series.run import SeriesRun
from .._tiff.text import visible
from .._writing.output import Destination
from .._writing.plan import Plan
from .._writing.spec import input_warning
from .._writing.staging import make_folder
from .._writing.writer import Options, approved_plan, write_together
from .convert_flags import add_arguments, refuse_idle_flags
from .flags import report_in_flags
from .targets import protect
from .terminal import FINE, progress_bar, say

__all__ = ["add_arguments", "run"]


def run(given: Namespace) -> int:
    profile = profile_of(given.profile)
    refuse_idle_flags(given, profile)
    own = next(iter(extensions(profile, OwnInput)), None)
    if own is None:
        _raster(given)
        return FINE
    made = own.read(given, lambda builder: _stored(builder, given))
    if isinstance(made, PlannedFolder):
        _write(made.plans, made.report, given, made.sources, made.folder)
    else:
        _one_file(made, given)
    return FINE


def _stored(builder: GeoTiffBuilder, given: Namespace) -> GeoTiffBuilder:
    if given.compress:
        builder = builder.compress(given.compress, level=given.level, quality=given.quality)
    if given.tiles:
        builder = builder.tiles(given.tiles)
    return builder if given.strips is None else builder.strips(given.strips)


def _raster(given: Namespace) -> None:
    vertical = given.vertical_crs
    if vertical is not None and vertical.startswith("user:"):
        vertical = UserVerticalCrs(vertical.removeprefix("user:"))
    builder = from_raster(
        given.source, given.profile, crs=given.crs, vertical_crs=vertical, store_as=given.store_as
    )
    builder = _described(_with_voids(_stored(builder, given), given), given)
    builder = builder.encoding(geotiff_version=given.geotiff_version)
    if given.split:
        _series(builder, given)
    else:
        _one_file(builder, given)


def _with_voids(builder: GeoTiffBuilder, given: Namespace) -> GeoTiffBuilder:
    if given.nodata is not None:
        return builder.nodata(None if given.nodata == "none" else given.nodata)
    spec = specs_of(builder)[0]
    if spec.voids.nodata is None or not spec.encoding.method.startswith("jpeg"):
        return builder
    message = (
        f"JPEG would not preserve the nodata {spec.voids.nodata:g}, so its pixels became a mask"
    )
    return warned(builder.nodata(None), input_warning("convert.nodata", message, "none is needed"))


def _described(builder: GeoTiffBuilder, given: Namespace) -> GeoTiffBuilder:
    builder = builder.describe(description=given.description, copyright=given.copyright)
    if given.metadata is not None:
        builder = builder.metadata(Path(given.metadata), bind=True)
    elif given.title is not None:
        builder = builder.metadata(Metadata(given.title, given.abstract, given.originator))
    if given.sidecar:
        spec = specs_of(builder)[0]
        if spec.record.metadata is None:
            raise InputError("--sidecar has no record to write; give --metadata, or --title.")
        builder = with_spec(builder, replace(spec, record=replace(spec.record, embed=False)))
    if given.classification is not None:
        builder = builder.security(
            given.classification,
            system=given.classification_system,
            releasable_to=given.releasable_to.split(",") if given.releasable_to else (),
            banner=given.banner,
        )
    for own in extensions(builder.profile, RasterFlags):
        builder = own.apply(builder, given)
    return builder


def _one_file(builder: GeoTiffBuilder, given: Namespace) -> None:
    destination = Destination.of(given.target)
    if destination.path is None:
        raise InputError(f"{given.target} is a pipe or a device; give the path of a file.")
    plan = approved_plan(builder.profile, specs_of(builder), destination)
    _write([plan], plan.report, given, specs_of(builder)[0].samples.source_files)


def _write(
    plans: Sequence[Plan],
    report: Report,
    given: Namespace,
    sources: Iterable[str | Path],
    folder: Path | None = None,
) -> None:
    paths = [plan.path for plan in plans if plan.path is not None]
    paths += [paths[0].with_suffix(suffix) for suffix in plans[0].sidecars]
    inputs = [given.source, *filter(None, [given.metadata]), *sources]
    for path in paths:
        protect(path, inputs, given.overwrite)
    if folder is None and not paths[0].absolute().parent.is_dir():
        raise InputError(f"The folder {paths[0].parent} does not exist; create it first.")
    if not given.dry_run:
        if folder is not None:
            make_folder(folder)
        with progress_bar("rows") as progress:
            files = [(plan, Destination.of(plan.path)) for plan in plans]
            write_together(files, Options(progress=progress))
    verb = "Would write" if given.dry_run else "Wrote"
    say(f"{verb} {visible(', '.join(map(str, paths)))}\n{report_in_flags(report)}")


def _series(builder: GeoTiffBuilder, given: Namespace) -> None:
    names = DEFAULT_NAMES if given.names is None else given.names
    checked = SeriesRun(builder, given.target, given.split, names)
    for name in checked.places:
        protect(
            Path(given.target, name),
            [given.source, *specs_of(builder)[0].samples.source_files],
            True,
        )
    if given.dry_run:
        summary = f"Would write {counted(len(checked.places), 'file')}"
    else:
        with contextlib.ExitStack() as stack:
            client = given.scheduler and stack.enter_context(_client(given.scheduler))
            progress = stack.enter_context(progress_bar("files"))
            series = checked.write(client or None, Options(1, progress), given.skip_void)
        kept, void = len(series.files) - len(series.written), len(series.void)
        summary = (
            f"Wrote {counted(len(series.written), 'file')} ({kept} already there, {void} void)"
        )
    say(f"{summary} in {visible(given.target)}\n{report_in_flags(checked.report)}")


def _client(address: str) -> Any:
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}); check --scheduler."
        ) from error
