"""Runs a series: checks every file, finds what is already there, and has the rest written."""

import contextlib
import datetime as dt
import functools
import os
import threading
import time
import uuid
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._arguments import flag, path_of
from .._builder import GeoTiffBuilder, specs_of
from .._conformance.profile import extensions
from .._conformance.report import Finding, ProfileViolation, Report
from .._convert.extensions import OwnInput
from .._errors import GeoTiffError, InputError
from .._iso.record import uuid_in
from .._pixels.pipeline import default_workers
from .._writing.plan import Plan, planned_coverage
from .._writing.staging import leftovers, make_folder, write_whole
from .._writing.storage import recipe_for
from .._writing.writer import Options, Progress, emit_warnings
from . import footprints
from .executors import executor_of, results_of
from .extensions import CollectionFile
from .jobs import Job, same_sample
from .manifest import INDEX, MANIFEST, Manifest, SeriesFile
from .positions import DEFAULT_NAMES, Names, box_of, described, named, part_of, positions

_NEW_FOLDER = "write it into a new folder"


@dataclass(frozen=True)
class Series:
    folder: Path
    files: tuple[SeriesFile, ...]
    written: tuple[str, ...]
    """The names of those that this run wrote; the others were already there."""
    void: tuple[str, ...]
    """The names of those that were skipped."""
    report: Report


class SeriesError(GeoTiffError, ExceptionGroup[Exception]):
    """The files that failed. The others are written, and a second run writes only these."""

    failures: dict[str, Exception]


def write_series(
    builder: GeoTiffBuilder,
    folder: str | os.PathLike[str],
    *,
    size: tuple[int, int] | int,
    executor: Any = None,
    names: Names = DEFAULT_NAMES,
    skip_void: bool = False,
    progress: Progress | None = None,
    sync: bool = False,
) -> Series:
    """Cuts one raster into conformant files of `size=(rows, cols)`, or finishes an earlier run.

    `executor` is a `concurrent.futures.Executor` or a `dask.distributed.Client`; the default is
    local threads. `names` is a pattern of the fields of `SeriesPosition`, or a function of one.
    `progress(done, total)` counts files.
    """
    options, skip = Options(1, progress, sync), flag("skip_void", skip_void)
    run = SeriesRun(builder, folder, size, names)
    emit_warnings(run.report)
    return run.write(executor, options, skip)


class SeriesRun:
    """Making one checks every file and raises any refusal, but writes nothing."""

    def __init__(self, builder: GeoTiffBuilder, folder: Any, size: Any, names: Names) -> None:
        if not isinstance(builder, GeoTiffBuilder) or extensions(builder.profile, OwnInput):
            raise InputError(f"{builder!r} cannot be cut; give the builder of a plain raster.")
        self._profile, self._spec = builder.profile, specs_of(builder)[0]
        if len(specs_of(builder)) > 1 or self._spec.pixels.streamed:
            raise InputError("A series is cut from one array; leave out Streamed and .append.")
        recipe_for(self._spec)  # once cut, a mask of another shape would pass
        self._folder = path_of(folder, "The folder").absolute()
        self._collections = extensions(self._profile, CollectionFile)
        self._own = (MANIFEST, INDEX, *(file.name for file in self._collections))
        self.places = named(positions(self._spec, size), names, self._folder, self._own)
        self._manifest = self._resumed(described(self._spec, self._profile.name, self.places))
        self.report = self._checked()
        if not self.report.ok:
            raise ProfileViolation(self.report)

    def write(self, executor: Any, options: Options, skip_void: bool) -> Series:
        with executor_of(executor, self._spec) as (pool, stop):
            if stop is not None:  # spare threads go to the files, when those are few
                options = replace(options, workers=max(1, default_workers() // len(self.places)))
            return self._carry_out(pool, stop, options, skip_void)

    def _resumed(self, source: dict[str, Any]) -> Manifest:
        old = Manifest.read(self._folder)
        if old is None:
            own = (*self.places, *self._own)
            if taken := next((name for name in own if os.path.lexists(self._folder / name)), None):
                raise InputError(
                    f"{self._folder} already holds {taken}, but no {MANIFEST} to show that it is "
                    f"of this series; {_NEW_FOLDER}."
                )
            given, today = self._spec.record.rsid, dt.datetime.now(dt.UTC).date().isoformat()
            id = uuid_in(given) or uuid.uuid5(uuid.NAMESPACE_URL, given) if given else uuid.uuid4()
            return Manifest(str(id), today, len(self.places), source)
        for key in (*source, *old.source):
            if source.get(key) != old.source.get(key):
                raise InputError(
                    f"{self._folder} holds a different series: its {key} is "
                    f"{old.source.get(key)!r:.80}, and this one's {source.get(key)!r:.80}; "
                    f"{_NEW_FOLDER}."
                )
        return old

    def _plan(self, name: str) -> Plan:
        part = part_of(self._spec, self.places[name], self._manifest)
        return Plan(self._profile, [part], self._folder / name)

    def _checked(self) -> Report:
        """Each rule's findings for the first file that breaks it, and how many others do."""
        broken: dict[str, dict[str, list[Finding]]] = {}
        classes: set[str] = set()
        for name in self.places:
            report = self._plan(name).report
            classes |= report.classes
            for finding in report.findings:
                broken.setdefault(finding.rule, {}).setdefault(name, []).append(finding)
        findings = []
        for by_name in broken.values():
            name, more = next(iter(by_name)), len(by_name) - 1
            where = f"{name} and {more} more: " if more else f"{name}: "
            where = "" if len(by_name) == len(self.places) else where
            findings += [_in_a_series(finding, where) for finding in by_name[name]]
        return replace(report, findings=tuple(findings), classes=frozenset(classes))

    def _job(self, name: str) -> Job:
        at = self.places[name]
        return Job(self._profile, part_of(self._spec, at, self._manifest), self._folder, name, at)

    def _carry_out(
        self, pool: Executor, stop: threading.Event | None, options: Options, skip_void: bool
    ) -> Series:
        manifest, progress, written = self._manifest, options.progress, set[str]()
        failures = self._forget_the_damaged(pool, skip_void)
        wanted = [name for name in self.places if name not in manifest.samples]
        make_folder(self._folder)
        due = self._save(options.sync)
        work = (replace(options, progress=None), skip_void, stop)
        jobs = ((name, functools.partial(self._job(name).write, *work)) for name in wanted)
        done = manifest.count - len(wanted)
        try:
            with contextlib.closing(results_of(pool, jobs)) as results:
                for name, outcome in results:
                    if isinstance(outcome, Exception):
                        failures[name] = outcome
                    else:
                        manifest.samples[name] = outcome.sample
                        if outcome.file is None:
                            manifest.void.add(name)
                        else:
                            manifest.files[name] = outcome.file
                            written.add(name)
                    if time.monotonic() >= due:
                        due = self._save(options.sync)
                    if progress is not None:
                        progress(done := done + 1, manifest.count)
        finally:
            self._save(options.sync)
        self._finish(options.sync)
        if failures:
            raise _failure(failures, manifest.count)
        names = tuple(name for name in self.places if name in written)
        return Series(
            self._folder, manifest.ordered(), names, tuple(sorted(manifest.void)), self.report
        )

    def _forget_the_damaged(self, pool: Executor, skip_void: bool) -> dict[str, Exception]:
        manifest, failures = self._manifest, {}
        kept = manifest.files.keys() | (manifest.void if skip_void else ())
        known = [name for name in self.places if name in kept and name in manifest.samples]
        jobs = ((n, functools.partial(self._job(n).inspect, manifest.files.get(n))) for n in known)
        sound = set(known)
        with contextlib.closing(results_of(pool, jobs)) as results:
            for name, result in results:
                if isinstance(result, Exception):
                    failures[name] = result
                elif not same_sample(result[1], manifest.samples[name]):
                    raise InputError(
                        f"{self._folder} holds a different series: {name} was made from other "
                        f"pixels; {_NEW_FOLDER}."
                    )
                elif not result[0]:
                    sound.remove(name)
        manifest.files = {name: file for name, file in manifest.files.items() if name in sound}
        manifest.samples = {name: manifest.samples[name] for name in sound}
        manifest.void &= sound
        return failures

    def _put(self, name: str, data: bytes, sync: bool) -> None:
        path = self._folder / name
        if not (path.is_file() and path.read_bytes() == data):
            write_whole(path, data, sync=sync)

    def _save(self, sync: bool) -> float:
        """Returns when to save next, so that a long manifest takes a small share of the time."""
        start = time.monotonic()
        self._put(MANIFEST, self._manifest.to_bytes(), sync)
        return start + 10 * (time.monotonic() - start)

    def _finish(self, sync: bool) -> None:
        files = [(file, box_of(self.places[file.name])) for file in self._manifest.ordered()]
        spec, ifd = self._spec, self._plan(next(iter(self.places))).ifds[0]
        coverage = planned_coverage(ifd)
        if coverage is not None:
            marking = spec.description.marking.text if spec.description.marking else None
            self._put(INDEX, footprints.index(files, coverage.crs.code, marking), sync)
            boxes = [(file.name, box) for file, box in files]
            for collection in self._collections if files else ():
                self._put(collection.name, collection.make(coverage, boxes).utf8(), sync)
        by_folder: dict[Path, set[str]] = {self._folder: set(self._own)}
        for path in (self._folder / name for name in self.places):
            suffixes = (".xml", *(sidecar.suffix for sidecar in spec.sidecars))
            own = {path.name, *(path.stem + suffix for suffix in suffixes)}
            by_folder.setdefault(path.parent, set()).update(own)
        for parent, names in by_folder.items():
            for leftover in list(leftovers(parent, names)) if parent.is_dir() else ():
                leftover.unlink(missing_ok=True)


def _in_a_series(finding: Finding, where: str) -> Finding:
    fix = "give a smaller size=" if finding.rule == "tiff.size" else finding.fix
    return replace(finding, message=where + finding.message, fix=fix)


def _failure(failures: dict[str, Exception], count: int) -> SeriesError:
    ordered = dict(sorted(failures.items()))
    for name, cause in ordered.items():
        cause.add_note(f"While writing {name}")
    causes = "; ".join(f"{name}: {cause!r:.200}" for name, cause in list(ordered.items())[:5])
    error = SeriesError(
        f"{len(ordered)} of {count} files failed ({causes}). Run again to write only those",
        list(ordered.values()),
    )
    error.failures = ordered
    return error
