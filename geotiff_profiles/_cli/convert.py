"""The convert command."""

import contextlib
import os
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from .._builder import GeoTiffBuilder
from .._conformance.profile import profile_of
from .._conformance.report import Report, counted
from .._convert.conversion import from_raster
from .._errors import InputError, import_extra
from .._geo.vertical import UserVerticalCrs
from .._metadata.record import Metadata
from .._metadata.sidd_xml import PixelOrigin
from .._products.esm_delivery import with_gml
from .._products.irs_tape import read_tape
from .._products.irs_write import approved_product
from .._products.sidd_nitf import from_nitf
from .._series.cutting import DEFAULT_NAMES
from .._series.writing import SeriesRun
from .._writing.output import Destination
from .._writing.plan import Plan
from .._writing.spec import input_warning
from .._writing.staging import make_folder, path_of
from .._writing.writer import Options, approved_plan, write_together
from .flags import report_in_flags
from .terminal import FINE, progress_bar, say, visible

_RECORD = ("title", "abstract", "originator")
_EVERYWHERE = {"run", "source", "target", "profile", "dry_run", "overwrite", "compress", "tiles",
               "strips", "quality", "level"}  # fmt: skip
_ONLY_FOR = {"sidd": {"banner", "pixel_origin"}, "irs": {"band", "rgb"}}
_NEEDS = {"scheduler": "split", "names": "split", "skip_void": "split", "quality": "compress",
          "level": "compress", "classification_system": "classification",
          "releasable_to": "classification"}  # fmt: skip


def run(given: Namespace) -> int:
    product = profile_of(given.profile)._conventions.product
    _refuse_idle_flags(given, product)
    commands: dict[str | None, Callable[[Namespace], None]] = {
        None: _raster, "sidd": _sidd, "irs": _irs,
    }  # fmt: skip
    commands[product](given)
    return FINE


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _refuse_idle_flags(given: Namespace, product: str | None) -> None:
    used = {name for name, value in vars(given).items() if value is not None and value is not False}
    idle = (
        used - _EVERYWHERE - _ONLY_FOR[product]
        if product
        else used & {"pixel_origin", "band", "rgb"}
    )
    for name in sorted(idle):
        raise InputError(f"{_flag(name)} has no use under {given.profile}; leave it out.")
    for name, needed in (_NEEDS | ({} if product else {"banner": "classification"})).items():
        if name in used and needed not in used:
            raise InputError(f"{_flag(name)} needs {_flag(needed)}; add that, or leave it out.")
    for first, second in (("tiles", "strips"), *(("metadata", name) for name in _RECORD)):
        if {first, second} <= used:
            raise InputError(f"{_flag(first)} and {_flag(second)} exclude each other; give one.")
    if 0 < len(missing := [name for name in _RECORD if name not in used]) < len(_RECORD):
        raise InputError(f"A record also needs {' and '.join(map(_flag, missing))}; add that.")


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
    spec = builder._specs[0]
    if spec.nodata is None or not spec.method.startswith("jpeg"):
        return builder
    message = f"JPEG would not preserve the nodata {spec.nodata:g}, so its pixels became a mask"
    return builder.nodata(None)._warned(input_warning("convert.nodata", message, "none is needed"))


def _described(builder: GeoTiffBuilder, given: Namespace) -> GeoTiffBuilder:
    builder = builder.describe(description=given.description, copyright=given.copyright)
    if given.metadata is not None:
        builder = builder.metadata(Path(given.metadata), bind=True)
    elif given.title is not None:
        builder = builder.metadata(Metadata(given.title, given.abstract, given.originator))
    if given.sidecar:
        if builder._specs[0].metadata is None:
            raise InputError("--sidecar has no record to write; give --metadata, or --title.")
        builder = builder._with(embed=False)
    if given.classification is not None:
        builder = builder.security(
            given.classification,
            system=given.classification_system,
            releasable_to=given.releasable_to.split(",") if given.releasable_to else (),
            banner=given.banner,
        )
    return with_gml(builder) if given.gml else builder


def _sidd(given: Namespace) -> None:
    origin: PixelOrigin = given.pixel_origin or "corner"
    builder = from_nitf(given.source, banner=given.banner, pixel_origin=origin)
    _one_file(_stored(builder, given), given)


def _irs(given: Namespace) -> None:
    header, bands = read_tape(path_of(given.source, "SRC"), dict(given.band or ()), given.rgb)
    template, folder = _stored(GeoTiffBuilder(given.profile), given), path_of(given.target, "DST")
    plans, report = approved_product(folder, bands, header, given.rgb, template)
    _write(plans, report, given, [band.path for band in bands.values()], folder)


def _one_file(builder: GeoTiffBuilder, given: Namespace) -> None:
    destination = Destination.of(given.target)
    if destination.path is None:
        raise InputError(f"{given.target} is a pipe or a device; give the path of a file.")
    plan = approved_plan(builder.profile, builder._specs, destination)
    _write([plan], plan.report, given, builder._specs[0].source_files)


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


def protect(path: Path, inputs: Iterable[str | Path], overwrite: bool) -> None:
    if path.exists() and any(os.path.exists(one) and path.samefile(one) for one in inputs):
        raise InputError(f"{path} is an input, which is never overwritten; choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists; choose another name, or replace it with --overwrite.")


def _series(builder: GeoTiffBuilder, given: Namespace) -> None:
    names = DEFAULT_NAMES if given.names is None else given.names
    checked = SeriesRun(builder, given.target, given.split, names)
    for name in checked.places:
        protect(Path(given.target, name), [given.source, *builder._specs[0].source_files], True)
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
