"""The convert command: writes rasters as conformant products.

SRC becomes one file, a series of files, or one file for each raster. A standard whose files are
made from a header of their own reads SRC itself, and this module only writes what it returns.
"""

import contextlib
import functools
import os
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from .._builder import GeoTiffBuilder, specs_of, with_profile, with_warnings
from .._conformance.report import Finding, Report, count_noun, input_warning
from .._convert.conversion import from_raster
from .._convert.lacks import StandIns, find_lacks, with_further_lacks
from .._convert.mosaic import abbreviate_list
from .._errors import GeoTiffError, InputError, import_extra
from .._fixes import Fix, flags_in, message_of
from .._options import CLASSIFICATION, METADATA, SCHEDULER, TITLE
from .._series.positions import DEFAULT_NAMES
from .._series.run import SeriesWriter
from .._series.sheets import lay_out_sheets
from .._sources.overrides import mosaic, source, stack
from .._standard import PlannedFolder, Standard, standard_of
from .._tiff.text import escape_controls
from .._types import RasterLike
from .._writing.output import Destination, names_a_folder
from .._writing.plan import Plan
from .._writing.transaction import check_local_folder, make_folder
from .._writing.writer import WriteOptions, plan_or_refuse, write_together
from .convert_flags import add_arguments, check_convert_flags, describe_source, parse_deflate_level
from .ground_size import sheet_shape
from .inputs import InputRaster, Inputs, find_inputs
from .paths import expand_to_one
from .record_flags import (
    apply_layout_flags,
    apply_record_flags,
    parse_vertical_flag,
    profile_for_source,
)
from .terminal import EXIT_OK, complain_of, progress_bar, refuse_to_overwrite, render_report, say
from .workers import count_processes, for_one_process, map_in_order

__all__ = ["add_arguments", "run"]

# Whether a product needs these does not depend on where it lies, or on its datum.
_NEEDED_ANYWHERE = {option.flag for option in (METADATA, TITLE, CLASSIFICATION)}
_TARGET_GRID = ("crs", "pixel_size", "bounds", "to_vertical_crs")
_WORTH_PROCESSES = 32  # files


def run(arguments: Namespace) -> int:
    profile = arguments.profile
    check_convert_flags(arguments, profile)
    standard = standard_of(profile)
    if standard.own_builder is None:
        return _convert_rasters(arguments, standard)
    _convert_native_product(arguments, standard)
    return EXIT_OK


def _convert_native_product(arguments: Namespace, standard: Standard) -> None:
    """Converts a product that only its standard can read."""
    arguments.source = expand_to_one(arguments.sources[0], arguments.profile.name)
    product = standard.read_product(arguments, lambda builder: _apply_storage(builder, arguments))
    if isinstance(product, PlannedFolder):
        input_files = [arguments.source, *product.sources]
        _write_plans(product.plans, product.report, arguments, input_files, product.folder)
    else:
        builder = with_profile(product, arguments.profile)
        _write_file(builder, arguments.target, arguments, [arguments.source])


def _convert_rasters(arguments: Namespace, standard: Standard) -> int:
    """Converts plain rasters, and returns the exit status."""
    inputs = find_inputs(arguments.sources, arguments.target)
    if inputs.passed_over:
        names = abbreviate_list(inputs.passed_over)
        count = count_noun(len(inputs.passed_over), "name")
        say(f"Passed over {count}, not rasters: {escape_controls(names)}")
    is_one_product = arguments.split or arguments.stack or standard.has_own_tiling
    if not is_one_product and _wants_a_file_each(inputs, arguments.target):
        return _convert_each(inputs, arguments)

    builder = _make_builder(_combine(inputs.rasters, arguments), arguments)
    if standard.has_own_tiling:
        layout = standard.lay_out_tiles(builder, arguments)
        input_files, skip_void = [*inputs.lists, *arguments.named_inputs], True
    elif arguments.split:
        pattern = DEFAULT_NAMES if arguments.names is None else arguments.names
        layout = lay_out_sheets(
            builder, sheet_shape(builder, arguments.split), pattern, arguments.aligned
        )
        input_files, skip_void = [*inputs.lists, *arguments.named_inputs], arguments.skip_void
    else:
        _write_file(builder, arguments.target, arguments, inputs.paths)
        return EXIT_OK
    writer = SeriesWriter(layout, arguments.target, arguments.overwrite, input_files)
    _write_series(writer, arguments, skip_void=skip_void)
    return EXIT_OK


def _wants_a_file_each(inputs: Inputs, target: str) -> bool:
    """Whether the target is a folder. For several rasters, so is any name without a suffix."""
    return names_a_folder(target) or (inputs.is_collection and not os.path.splitext(target)[1])


def _combine(rasters: Sequence[InputRaster], arguments: Namespace) -> RasterLike:
    """Makes one source of the rasters: a stack of bands, or else a mosaic."""
    paths = [describe_source(raster.path, arguments) for raster in rasters]
    if len(paths) == 1:
        return paths[0]
    return stack(paths) if arguments.stack else mosaic(paths)


class _Task(NamedTuple):
    """One raster of a folder, and the file that it becomes."""

    source: str
    target: Path
    target_is_an_input: bool
    target_is_shared: bool


def _convert_one(arguments: Namespace, task: _Task) -> int:
    """Writes one raster's file, or says why not. Returns the exit status."""
    input_files: list[str | Path] = [task.source]
    if task.target_is_an_input:
        input_files.append(task.target)
    try:
        if task.target_is_shared:
            raise InputError(f"Another source would also become {task.target}; rename one.")
        builder = _make_builder(describe_source(task.source, arguments), arguments)
        _write_file(builder, task.target, arguments, input_files, task.target.parent)
    except (GeoTiffError, OSError) as error:
        return complain_of(error, arguments.command, escape_controls(task.source))
    return EXIT_OK


def _convert_each(inputs: Inputs, arguments: Namespace) -> int:
    """Writes a file for each raster, even if others fail. Returns the worst exit status."""
    folder = check_local_folder(arguments.target)
    targets = [folder / raster.name.with_suffix(".tif") for raster in inputs.rasters]
    target_counts = Counter(str(target).casefold() for target in targets)
    real_inputs = {os.path.realpath(path) for path in inputs.paths}
    tasks = [
        _Task(
            raster.path,
            target,
            target_is_an_input=os.path.realpath(target) in real_inputs,
            target_is_shared=target_counts[str(target).casefold()] > 1,
        )
        for raster, target in zip(inputs.rasters, targets, strict=True)
    ]
    processes = count_processes(arguments, len(tasks), _WORTH_PROCESSES)
    job = functools.partial(
        _convert_one, for_one_process(arguments) if processes > 1 else arguments
    )
    statuses = zip(tasks, map_in_order(job, tasks, processes), strict=True)
    failures = {task.source: status for task, status in statuses if status != EXIT_OK}

    verb = "Would convert" if arguments.dry_run else "Converted"
    summary = f"{verb} {len(targets) - len(failures)} of {count_noun(len(targets), 'raster')}"
    summary += f" into {escape_controls(arguments.target)}"
    if failures:
        summary += f"; {len(failures)} failed:"
        summary += "".join(f"\n  {escape_controls(path)}" for path in failures)
    say(summary)
    return max(failures.values(), default=EXIT_OK)


def _make_builder(raster: RasterLike, arguments: Namespace) -> GeoTiffBuilder:
    """Makes the builder of a plain raster, or says all that the raster and the flags lack."""
    try:
        return _apply_flags(raster, arguments)
    except InputError as error:
        messages: list[str] = []

        def attempt(stand_ins: StandIns) -> None:
            flags = vars(arguments) | dict.fromkeys(_TARGET_GRID)
            flags |= {option.dest: value for option, value in stand_ins.items()}
            trial = Namespace(**flags)
            messages.extend(_flags_still_needed(_apply_flags(raster, trial), trial))

        find_lacks(error, attempt)
        if not messages:
            raise
        raise with_further_lacks(error, messages) from None


def _flags_still_needed(trial: GeoTiffBuilder, arguments: Namespace) -> list[str]:
    """What the profile would ask for next, of a builder that was made with stand-ins."""
    standard = standard_of(trial.profile)
    messages: list[str] = []
    try:
        if standard.has_own_tiling:
            standard.lay_out_tiles(trial, arguments)
        else:
            by_fix: dict[str, Finding] = {}
            for found in trial.check().errors:
                by_fix.setdefault(found.fix, found)
            messages += [Fix(found.message, "; ", found.fix, ".") for found in by_fix.values()]
    except InputError as error:
        messages.append(message_of(error))
    return [text for text in messages if flags_in(text, arguments.command) & _NEEDED_ANYWHERE]


def _apply_flags(raster: RasterLike, arguments: Namespace) -> GeoTiffBuilder:
    described_source = source(
        raster,
        crs=arguments.source_crs,
        nodata=arguments.source_nodata,
        unit=arguments.source_unit,
        not_a_marking=arguments.not_a_marking or (),
        bands=arguments.bands,
        alpha=arguments.source_alpha,
        collar=arguments.collar,
        collar_tolerance=arguments.collar_tolerance or 0,
    )
    builder = from_raster(
        described_source,
        profile_for_source(arguments),
        crs=arguments.crs,
        vertical_crs=parse_vertical_flag(arguments.vertical_crs),
        store_as=arguments.store_as,
        value_range=arguments.value_range,
        resampling=arguments.resampling,
        pixel_size=arguments.pixel_size,
        bounds=arguments.bounds,
        to_vertical_crs=parse_vertical_flag(arguments.to_vertical_crs),
    )
    builder = _apply_storage(builder, arguments)
    builder = _apply_nodata(builder, arguments)
    builder = apply_record_flags(builder, arguments)
    builder = standard_of(builder.profile).apply_options(builder, arguments)
    return builder.encoding(geotiff_version=arguments.geotiff_version)


def _apply_storage(builder: GeoTiffBuilder, arguments: Namespace) -> GeoTiffBuilder:
    """Applies the flags for compression, tiles and strips."""
    if arguments.compress:
        level = parse_deflate_level(arguments, builder.profile)
        builder = builder.compress(arguments.compress, level=level, quality=arguments.quality)
    return apply_layout_flags(builder, arguments)


def _apply_nodata(builder: GeoTiffBuilder, arguments: Namespace) -> GeoTiffBuilder:
    """Applies the nodata flag. Without it, the voids of a JPEG file become a mask."""
    if arguments.nodata is not None:
        return builder.nodata(None if arguments.nodata == "none" else arguments.nodata)
    spec = specs_of(builder)[0]
    if spec.voids.nodata is None or not spec.encoding.method.startswith("jpeg"):
        return builder
    message = (
        f"JPEG would not preserve the nodata {spec.voids.nodata:g}, so its pixels became a mask"
    )
    warning = input_warning("convert.nodata", message, "none is needed")
    return with_warnings(builder.nodata(None), warning)


def _write_file(
    builder: GeoTiffBuilder,
    target: str | Path,
    arguments: Namespace,
    input_files: Sequence[str | Path],
    folder_to_make: Path | None = None,
) -> None:
    """Plans one file, and writes it unless it would replace one of `input_files`."""
    destination = Destination.of(target)
    if destination.path is None:
        raise InputError(f"{target} is a pipe or a device; give the path of a file.")
    spec = specs_of(builder)[0]
    source_files = spec.samples.source_files
    if not spec.record.embed:
        refuse_to_overwrite(destination.path.with_suffix(".xml"), source_files, overwrite=True)
    plan = plan_or_refuse(builder.profile, specs_of(builder), destination)
    _write_plans([plan], plan.report, arguments, [*input_files, *source_files], folder_to_make)


def _write_plans(
    plans: Sequence[Plan],
    report: Report,
    arguments: Namespace,
    input_files: Sequence[str | Path],
    folder_to_make: Path | None,
) -> None:
    """Writes approved files together, and prints their report."""
    paths = [plan.path for plan in plans if plan.path is not None]
    paths += [paths[0].with_suffix(suffix) for suffix in plans[0].sidecars]
    for path in paths:
        refuse_to_overwrite(path, [*input_files, *arguments.named_inputs], arguments.overwrite)
    if folder_to_make is None and not paths[0].absolute().parent.is_dir():
        raise InputError(f"The folder {paths[0].parent} does not exist; create it first.")
    if not arguments.dry_run:
        if folder_to_make is not None:
            make_folder(folder_to_make)
        with progress_bar("rows") as progress:
            files = [(plan, Destination.of(plan.path)) for plan in plans]
            results = write_together(files, WriteOptions(arguments.workers, progress))
        report = _merge_reports(report, [result.report for result in results])
    verb = "Would write" if arguments.dry_run else "Wrote"
    names = escape_controls(", ".join(map(str, paths)))
    say(f"{verb} {names}\n{render_report(report, arguments.command)}")


def _merge_reports(planned: Report, written: Sequence[Report]) -> Report:
    """Adds to the plan's report the findings and notes that only writing the pixels showed."""
    known_rules = {finding.rule for finding in planned.findings}
    new_findings = []
    notes = list(planned.notes)
    for report in written:
        new_findings += [finding for finding in report.findings if finding.rule not in known_rules]
        notes += report.notes
    findings = (*planned.findings, *dict.fromkeys(new_findings))
    return replace(planned, findings=findings, notes=tuple(dict.fromkeys(notes)))


def _write_series(writer: SeriesWriter, arguments: Namespace, *, skip_void: bool) -> None:
    """Writes a series, and prints what became of its files."""
    if arguments.dry_run:
        report = writer.report
        summary = f"Would write {count_noun(len(writer.places), 'file')}"
    else:
        with _connect_to_dask(arguments.scheduler) as client, progress_bar("files") as progress:
            series = writer.write(client, WriteOptions(arguments.workers, progress), skip_void)
        report = series.report
        others = f"{len(series.files) - len(series.written)} already there, {len(series.void)} void"
        if series.removed:
            others += f", {len(series.removed)} removed"
        summary = f"Wrote {count_noun(len(series.written), 'file')} ({others})"
    folder = escape_controls(arguments.target)
    say(f"{summary} in {folder}\n{render_report(report, arguments.command)}")


def _connect_to_dask(address: str | None) -> Any:
    """Returns a context manager that gives a Dask client, or None if there is no address."""
    if not address:
        return contextlib.nullcontext()
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        message = Fix(f"No Dask scheduler answers at {address} ({error}); check ", SCHEDULER, ".")
        raise InputError(message) from error
