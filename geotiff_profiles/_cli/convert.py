"""The convert command."""

import contextlib
import os
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._builder import GeoTiffBuilder, specs_of, with_warnings
from .._conformance.profile import get_profile
from .._conformance.report import Report, count_noun, input_warning
from .._convert.conversion import from_raster
from .._convert.mosaic import abbreviate_list
from .._errors import GeoTiffError, InputError, import_extra
from .._series.positions import DEFAULT_NAMES
from .._series.run import SeriesWriter, SheetWriter
from .._sources.overrides import mosaic, source, stack
from .._standard import PlannedFolder, Standard, standard_of
from .._tiff.text import escape_controls
from .._writing.output import Destination
from .._writing.plan import Plan
from .._writing.transaction import check_local_folder, make_folder
from .._writing.writer import WriteOptions, plan_or_refuse, write_together
from .convert_flags import add_arguments, deflate_level, refuse_idle_flags
from .inputs import InputRaster, find_inputs
from .record_flags import apply_record_flags, parse_vertical_flag
from .terminal import EXIT_OK, progress_bar, refuse_to_overwrite, say
from .wording import Wording

__all__ = ["add_arguments", "run"]


def run(given: Namespace) -> int:
    profile = get_profile(given.profile)
    refuse_idle_flags(given, profile)
    standard = standard_of(profile)
    if standard.own_builder is None:
        return _rasters(given, standard)
    (given.source,) = given.inputs = given.sources
    made = standard.read_product(given, lambda builder: _stored(builder, given))
    if isinstance(made, PlannedFolder):
        _write(made.plans, made.report, given, made.sources, made.folder)
    else:
        _one_file(made, given)
    return EXIT_OK


def _stored(builder: GeoTiffBuilder, given: Namespace) -> GeoTiffBuilder:
    if given.compress:
        level = deflate_level(given, builder.profile)
        builder = builder.compress(given.compress, level=level, quality=given.quality)
    if given.tiles:
        builder = builder.tiles(given.tiles)
    return builder if given.strips is None else builder.strips(given.strips)


def _rasters(given: Namespace, standard: Standard) -> int:
    found = find_inputs(given.sources, given.target)
    given.inputs = [*found.lists, *(raster.path for raster in found.rasters)]
    if found.passed_over:
        names = abbreviate_list(found.passed_over)
        count = count_noun(len(found.passed_over), "name")
        say(f"Passed over {count}, not rasters: {escape_controls(names)}")
    one_product = given.split or given.stack or standard.has_own_tiling
    if found.several and not one_product and _is_a_folder(given.target):
        return _each(found.rasters, given)
    paths = [raster.path for raster in found.rasters]
    builder = _builder((stack if given.stack else mosaic)(paths) if paths[1:] else paths[0], given)
    if standard.has_own_tiling:
        tiles, record = standard.lay_out_tiles(builder, given), filter(None, [given.metadata])
        _series(SeriesWriter(tiles, given.target, given.overwrite, record), given, skip_void=True)
    elif given.split:
        names = DEFAULT_NAMES if given.names is None else given.names
        inputs = [*found.lists, *filter(None, [given.metadata])]
        options = {"aligned": given.aligned, "overwrite": given.overwrite, "inputs": inputs}
        checked = SheetWriter(builder, given.target, given.split, names, **options)
        _series(checked, given, skip_void=given.skip_void)
    else:
        _one_file(builder, given)
    return EXIT_OK


def _is_a_folder(target: str) -> bool:
    return os.path.isdir(target) or not os.path.splitext(target)[1]


def _each(rasters: Sequence[InputRaster], given: Namespace) -> int:
    """Each raster becomes its own product, whatever became of the others."""
    folder, failures = check_local_folder(given.target), {}
    targets = [folder / raster.name.with_suffix(".tif") for raster in rasters]
    wanted = Counter(str(target).casefold() for target in targets)
    inputs = {os.path.realpath(path) for path in given.inputs}
    for raster, target in zip(rasters, targets, strict=True):
        taken = [target] if os.path.realpath(target) in inputs else []
        one = Namespace(**vars(given) | {"target": target, "inputs": [raster.path, *taken]})
        try:
            if wanted[str(target).casefold()] > 1:
                raise InputError(f"Another source would also become {target}; rename one.")
            _one_file(_builder(raster.path, one), one, target.parent)
        except (GeoTiffError, OSError) as error:
            failures[raster.path] = Wording(given).complain_of(error, escape_controls(raster.path))
    verb = "Would convert" if given.dry_run else "Converted"
    done = f"{verb} {len(rasters) - len(failures)} of {count_noun(len(rasters), 'raster')}"
    failed = [f"{len(failures)} failed:", *(f"  {escape_controls(path)}" for path in failures)]
    say(
        f"{done} into {escape_controls(given.target)}"
        + ("; " + "\n".join(failed) if failures else "")
    )
    return max(failures.values(), default=EXIT_OK)


def _builder(raster: Any, given: Namespace) -> GeoTiffBuilder:
    told = source(
        raster,
        crs=given.source_crs,
        nodata=given.source_nodata,
        unit=given.source_unit,
        bands=given.bands,
    )
    builder = from_raster(
        told,
        given.profile,
        crs=given.crs,
        vertical_crs=parse_vertical_flag(given.vertical_crs),
        store_as=given.store_as,
        resampling=given.resampling,
        pixel_size=given.pixel_size,
        bounds=given.bounds,
        to_vertical_crs=parse_vertical_flag(given.to_vertical_crs),
    )
    builder = apply_record_flags(_with_voids(_stored(builder, given), given), given)
    builder = standard_of(builder.profile).apply_options(builder, given)
    return builder.encoding(geotiff_version=given.geotiff_version)


def _with_voids(builder: GeoTiffBuilder, given: Namespace) -> GeoTiffBuilder:
    if given.nodata is not None:
        return builder.nodata(None if given.nodata == "none" else given.nodata)
    spec = specs_of(builder)[0]
    if spec.voids.nodata is None or not spec.encoding.method.startswith("jpeg"):
        return builder
    message = (
        f"JPEG would not preserve the nodata {spec.voids.nodata:g}, so its pixels became a mask"
    )
    return with_warnings(
        builder.nodata(None), input_warning("convert.nodata", message, "none is needed")
    )


def _one_file(builder: GeoTiffBuilder, given: Namespace, folder: Path | None = None) -> None:
    destination = Destination.of(given.target)
    if destination.path is None:
        raise InputError(f"{given.target} is a pipe or a device; give the path of a file.")
    spec = specs_of(builder)[0]
    if not spec.record.embed:
        refuse_to_overwrite(
            destination.path.with_suffix(".xml"), spec.samples.source_files, overwrite=True
        )
    plan = plan_or_refuse(builder.profile, specs_of(builder), destination)
    _write([plan], plan.report, given, spec.samples.source_files, folder)


def _write(
    plans: Sequence[Plan],
    report: Report,
    given: Namespace,
    sources: Iterable[str | Path],
    folder: Path | None = None,
) -> None:
    paths = [plan.path for plan in plans if plan.path is not None]
    paths += [paths[0].with_suffix(suffix) for suffix in plans[0].sidecars]
    inputs = [*given.inputs, *filter(None, [given.metadata]), *sources]
    for path in paths:
        refuse_to_overwrite(path, inputs, given.overwrite)
    if folder is None and not paths[0].absolute().parent.is_dir():
        raise InputError(f"The folder {paths[0].parent} does not exist; create it first.")
    if not given.dry_run:
        if folder is not None:
            make_folder(folder)
        with progress_bar("rows") as progress:
            files = [(plan, Destination.of(plan.path)) for plan in plans]
            written = write_together(files, WriteOptions(progress=progress))
        report = _with_what_writing_showed(report, [one.report for one in written])
    verb = "Would write" if given.dry_run else "Wrote"
    say(f"{verb} {escape_controls(', '.join(map(str, paths)))}\n{Wording(given).report(report)}")


def _with_what_writing_showed(report: Report, written: Sequence[Report]) -> Report:
    said = {finding.rule for finding in report.findings}
    late = (finding for one in written for finding in one.findings if finding.rule not in said)
    notes = (*report.notes, *(note for one in written for note in one.notes))
    findings = (*report.findings, *dict.fromkeys(late))
    return replace(report, findings=findings, notes=tuple(dict.fromkeys(notes)))


def _series(checked: SeriesWriter, given: Namespace, *, skip_void: bool) -> None:
    report = checked.report
    if given.dry_run:
        summary = f"Would write {count_noun(len(checked.places), 'file')}"
    else:
        with contextlib.ExitStack() as held:
            client = given.scheduler and held.enter_context(_client(given.scheduler))
            progress = held.enter_context(progress_bar("files"))
            series = checked.write(client or None, WriteOptions(1, progress), skip_void)
        report = series.report
        kept, void = len(series.files) - len(series.written), len(series.void)
        removed = f", {len(series.removed)} removed" if series.removed else ""
        others = f"{kept} already there, {void} void{removed}"
        summary = f"Wrote {count_noun(len(series.written), 'file')} ({others})"
    say(f"{summary} in {escape_controls(given.target)}\n{Wording(given).report(report)}")


def _client(address: str) -> Any:
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}); check --scheduler."
        ) from error
