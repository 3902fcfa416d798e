"""What a series' run gives back, or raises."""

import contextlib
import datetime as dt
import functools
import os
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from .._arguments import check_bool
from .._builder import GeoTiffBuilder
from .._conformance.report import (
    Finding,
    ProfileViolation,
    Report,
    count_noun,
    facts_html,
    headline,
    table_html,
)
from .._errors import SeriesError
from .._iso.edit import with_size
from .._iso.metadata import Metadata
from .._pixels.pipeline import default_workers
from .._version import VERSION
from .._writing.plan import Plan
from .._writing.sidecars import refuse_foreign_sidecars
from .._writing.spec import Spec
from .._writing.transaction import (
    abandoned_part_files,
    check_local_folder,
    make_folder,
    write_atomically,
)
from .._writing.writer import NO_VALID_PIXEL, Progress, WriteOptions, emit_warnings, note_on_lzw
from .._xml.documents import Document
from . import resuming
from .documents import SeriesDocuments
from .executors import executor_of, results_of
from .jobs import FileJob, JobOutcome
from .manifest import MANIFEST, Checksum, Manifest, Proof, SeriesFile
from .positions import (
    DEFAULT_NAMES,
    Names,
    SeriesLayout,
    portability_warnings,
    refuse_links_out_of,
    stem_of,
)
from .sheets import lay_out_sheets


@dataclass(frozen=True, repr=False)
class Series:
    """A folder of files that were cut from one raster, and the report that they share."""

    folder: Path
    files: tuple[SeriesFile, ...]
    written: tuple[str, ...]
    """The names of those that this run wrote; the others were already there."""
    void: tuple[str, ...]
    """The names of those that were skipped."""
    report: Report
    removed: tuple[str, ...] = ()
    """The names of what this run deleted, because the series has no such file."""

    def __repr__(self) -> str:
        return f"<Series {self.folder}: {self._summary()}. {headline(self.report)}>"

    def _repr_html_(self) -> str:
        rows = ((file.name, f"{file.size:,}", file.rsid) for file in self.files)
        files = table_html(rows, ("File", "Bytes", "RSID"))
        title = f"Series in {self.folder}: {self._summary()}"
        return facts_html(title, {}, files, self.report._repr_html_())

    def _summary(self) -> str:
        counts = {"written": self.written, "void": self.void, "removed": self.removed}
        told = [f"{len(names)} {what}" for what, names in counts.items() if names]
        return ", ".join([count_noun(len(self.files), "file"), *told])


def series_error(failures: dict[str, Exception], count: int) -> SeriesError:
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
    aligned: bool = False,
    overwrite: bool = False,
) -> Series:
    """Cuts `builder`'s raster into conformant files in `folder`, or finishes an earlier run.

    `size` is (rows, cols), or one number for both. With `aligned`, every file has that size and
    starts on a multiple of its size on the ground, and is padded with voids. `skip_void` leaves
    out wholly void files. `names` is a pattern of the fields of `SeriesPosition`, or a function
    of one.

    A file that is already there is kept only if it is proven to be what this run would write.
    A folder that holds anything else of the series' is refused, unless `overwrite`, which
    rewrites what differs and removes what only the old series had.

    `executor` is a `concurrent.futures.Executor` or a `dask.distributed.Client`; the default is
    local threads. `progress(done, total)` counts files. `sync` flushes each file to the disk.
    """
    run = SheetWriter(builder, folder, size, names, aligned=aligned, overwrite=overwrite)
    return run.write_and_warn(executor, skip_void, progress, sync)


class SeriesWriter:
    """Making one checks every file and raises any refusal, but writes nothing.

    `inputs` are files to leave alone, besides those that the pixels are read from.
    """

    def __init__(
        self, cutting: SeriesLayout, folder: Any, overwrite: bool, inputs: Iterable[str | Path] = ()
    ) -> None:
        self._cutting, self.places = cutting, cutting.places
        self._folder, self._overwrite = (
            check_local_folder(folder).absolute(),
            check_bool("overwrite", overwrite),
        )
        old = Manifest.read(self._folder)
        name_warnings = portability_warnings(self.places)
        self._manifest = resuming.continue_manifest(self._folder, old, cutting, overwrite)
        self._documents = SeriesDocuments(cutting.profile, self.places)
        self._own = {part for name in self.places for part in self._with_sidecars(name)}
        self._former = resuming.listed_in(old) - self._own if old else set()
        refuse_links_out_of(self._folder, (*self.places, *self._former))
        report = self._checked()
        self.report = replace(report, findings=(*report.findings, *name_warnings))
        if not self.report.ok:
            raise ProfileViolation(self.report)
        self._own |= {MANIFEST, *self._documents.names}
        self._former -= self._own
        inputs = (*inputs, *cutting.whole.samples.source_files)
        resuming.refuse_inputs(self._folder, sorted(self._own | self._former), inputs)
        if not overwrite:
            new = (*self.places, MANIFEST, *sorted(self._documents.names))
            resuming.refuse_strangers(self._folder, sorted(old.void) if old else new)

    def write_and_warn(
        self, executor: Any, skip_void: bool, progress: Progress | None, sync: bool
    ) -> Series:
        """Writes with a Python caller's own arguments, and emits the report's warnings."""
        options, skip = WriteOptions(1, progress, sync), check_bool("skip_void", skip_void)
        emit_warnings(self.report)
        series = self.write(executor, options, skip)
        emit_warnings(
            replace(series.report, findings=series.report.findings[len(self.report.findings) :])
        )
        return series

    def write(self, executor: Any, options: WriteOptions, skip_void: bool) -> Series:
        release = self._cutting.whole.samples.release or (lambda: None)
        release()  # a file that was replaced since it was opened is not the one that is digested
        try:
            with executor_of(executor, self._cutting.whole) as (pool, stop):
                if stop is not None:  # spare threads go to the files, when those are few
                    workers = max(1, default_workers() // len(self.places))
                    options = replace(options, workers=workers)
                return self._carry_out(pool, stop, options, skip_void)
        finally:
            release()

    def _with_sidecars(self, name: str) -> list[str]:
        spec = self._cutting.whole
        suffixes = [sidecar.suffix for sidecar in spec.sidecars]
        suffixes += [".xml"] if spec.record.metadata is not None and not spec.record.embed else []
        return [name, *(str(PurePosixPath(name).with_suffix(suffix)) for suffix in suffixes)]

    def _part(self, name: str) -> Spec:
        at, edition = self.places[name], self._manifest.editions.get(name, self._manifest.edition)
        spec = self._cutting.part(at)
        record = spec.record.metadata
        if isinstance(record, Metadata) and record.date_stamp is None:
            record = replace(record, date_stamp=dt.date.fromisoformat(edition.date))
        elif isinstance(record, Document):
            record = with_size(record, at.height, at.width)
        rsid = str(uuid.uuid5(uuid.UUID(edition.id), f"{at.row},{at.col}"))
        bound = replace(spec.record, rsid=rsid, metadata=record, bind=isinstance(record, Document))
        # These are about the whole raster, and would travel to a worker with each file.
        samples = replace(spec.samples, source_files=(), source_identity=None, release=None)
        return replace(spec, record=bound, samples=samples)

    def _checked(self) -> Report:
        """Each rule's findings for the first file that breaks it, and how many others do."""
        broken: dict[str, dict[str, list[Finding]]] = {}
        classes: set[str] = set()
        going = set(map(stem_of, self._former))
        for name in self.places:
            # What is about to be removed from beside a file has no say in it.
            path = None if stem_of(name) in going else self._folder / name
            plan = Plan(self._cutting.profile, [self._part(name)], path, PurePosixPath(name).name)
            refuse_foreign_sidecars(plan)
            self._documents.see(name, plan)
            classes |= plan.report.classes
            for finding in plan.report.findings:
                broken.setdefault(finding.rule, {}).setdefault(name, []).append(finding)
        findings = []
        for by_name in broken.values():
            name, more = next(iter(by_name)), len(by_name) - 1
            where = f"{name} and {more} more: " if more else f"{name}: "
            where = "" if len(by_name) == len(self.places) else where
            findings += [_in_a_series(finding, where) for finding in by_name[name]]
        return replace(plan.report, findings=tuple(findings), classes=frozenset(classes))

    @functools.cached_property
    def _identity(self) -> str | None:
        """Of the source files, and of what decides which of their pixels go into a file."""
        spec = self._cutting.whole
        known = spec.samples.source_identity if spec.voids.mask is None else None
        identity, grid = known and known(), spec.place.grid
        return identity and f"{identity} {VERSION} {grid} {spec.place.crs} {self._cutting.facts}"

    def _job(self, name: str) -> FileJob:
        profile, at = self._cutting.profile, self.places[name]
        return FileJob(profile, self._part(name), self._folder, name, at, self._identity)

    def _carry_out(
        self, pool: Executor, stop: threading.Event | None, options: WriteOptions, skip_void: bool
    ) -> Series:
        manifest, sync = self._manifest, options.sync
        self._keep_the_proven(pool, skip_void)
        wanted = [name for name in self.places if name not in manifest.proofs]
        make_folder(self._folder)
        # The old series' other files go last, so that a run that fails has lost none of them.
        stems = set(map(stem_of, self.places))
        in_the_way = {name for name in self._former if stem_of(name) in stems}
        removed, last = resuming.remove_files(self._folder, in_the_way), self._former - in_the_way
        manifest.pending = last | {part for name in wanted for part in self._with_sidecars(name)}
        if manifest.pending:
            manifest.pending |= self._documents.names
        due = self._save(sync)
        work = (replace(options, progress=None), skip_void, stop)
        jobs = ((name, functools.partial(self._job(name).write, *work)) for name in wanted)
        failures, late, lzw_sizes = {}, Counter[Finding](), [(0, 0)]
        try:
            with contextlib.closing(results_of(pool, jobs)) as results:
                for done, (name, outcome) in enumerate(results, manifest.count - len(wanted) + 1):
                    if isinstance(outcome, Exception):
                        failures[name] = outcome
                    else:
                        removed += self._enter(name, outcome)
                        late.update(outcome.findings)
                        lzw_sizes.append(outcome.lzw_sizes)
                    if time.monotonic() >= due:
                        due = self._save(sync)
                    if options.progress is not None:
                        options.progress(done, manifest.count)
            removed += self._finish(sync)
            if failures:
                raise series_error(failures, manifest.count)
            removed += resuming.remove_files(self._folder, last)
            manifest.pending.clear()
        finally:
            self._save(sync)
        # One empty file is no fault, but a series with nothing else in it is.
        empty = late.pop(NO_VALID_PIXEL, 0) == len(manifest.files)
        findings = (*self.report.findings, *late, *[NO_VALID_PIXEL] * empty)
        size, plain = map(sum, zip(*lzw_sizes, strict=True))
        notes = (*self.report.notes, *note_on_lzw(size, plain, "the files"))
        return Series(
            self._folder,
            manifest.ordered(),
            written=tuple(name for name in wanted if name in manifest.files),
            void=tuple(sorted(manifest.void)),
            report=replace(self.report, findings=findings, notes=notes),
            removed=tuple(sorted(removed)),
        )

    def _enter(self, name: str, outcome: JobOutcome) -> list[str]:
        """Returns what it removed: a file of an older series, where this one is void."""
        manifest, parts, removed = self._manifest, self._with_sidecars(name), []
        if outcome.file is None:
            removed = resuming.remove_files(self._folder, parts)
            manifest.void.add(name)
        else:
            manifest.files[name] = outcome.file
        manifest.proofs[name] = outcome.proof
        manifest.pending.difference_update(parts)
        return removed

    def _keep_the_proven(self, pool: Executor, skip_void: bool) -> None:
        """Drops every other entry from the manifest. Nothing in the folder has changed yet."""
        manifest, proofs, failures = self._manifest, {}, {}
        void = {name for name in manifest.void if not os.path.lexists(self._folder / name)}
        known = [n for n in self.places if n in manifest.files or (skip_void and n in void)]
        drop_void = skip_void and self._overwrite
        edition = resuming.new_edition(self._cutting.whole.record.rsid)

        def inspection(name: str) -> functools.partial[Any]:
            old = manifest.files.get(name), manifest.proofs.get(name)
            return functools.partial(self._job(name).inspect, *old, drop_void)

        with contextlib.closing(results_of(pool, ((n, inspection(n)) for n in known))) as results:
            for name, verdict in results:
                if isinstance(verdict, Proof):
                    proofs[name] = verdict
                elif isinstance(verdict, Exception):
                    failures[name] = verdict
                elif verdict == "different" and self._overwrite:
                    manifest.editions[name] = edition  # other pixels are another resource
                elif verdict == "different":
                    how = "was made from other pixels" if name in manifest.files else "was void"
                    raise resuming.different_series_error(self._folder, f"{name} {how}")
        if failures:
            raise series_error(failures, manifest.count)
        manifest.files = {name: file for name, file in manifest.files.items() if name in proofs}
        manifest.void, manifest.proofs = void & proofs.keys(), proofs

    def _put(self, name: str, data: bytes, sync: bool) -> None:
        path = self._folder / name
        if not (path.is_file() and path.read_bytes() == data):
            write_atomically(path, data, sync=sync)

    def _save(self, sync: bool) -> float:
        """Returns when to save next, so that a long manifest takes a small share of the time."""
        start = time.monotonic()
        self._put(MANIFEST, self._manifest.to_bytes(), sync)
        return start + 10 * (time.monotonic() - start)

    def _finish(self, sync: bool) -> list[str]:
        """Writes the documents, and clears up after killed runs. Returns the documents removed."""
        made = dict(self._documents.made_of(self._manifest.ordered()))
        for name, data in made.items():
            self._put(name, data, sync)
        self._manifest.documents = [Checksum.of(self._folder, name) for name in made]
        by_folder: dict[Path, set[str]] = {}
        for path in (self._folder / name for name in self._own | self._former):
            by_folder.setdefault(path.parent, set()).add(path.name)
        for parent, names in by_folder.items():
            for leftover in list(abandoned_part_files(parent, names)) if parent.is_dir() else ():
                leftover.unlink(missing_ok=True)
        return resuming.remove_files(self._folder, self._documents.names - made.keys())


class SheetWriter(SeriesWriter):
    """A run that cuts the raster into sheets on its own grid."""

    def __init__(
        self,
        builder: GeoTiffBuilder,
        folder: Any,
        size: Any,
        names: Names,
        *,
        aligned: bool = False,
        overwrite: bool = False,
        inputs: Iterable[str | Path] = (),
    ) -> None:
        super().__init__(lay_out_sheets(builder, size, names, aligned), folder, overwrite, inputs)


def _in_a_series(finding: Finding, where: str) -> Finding:
    fix = "give a smaller size=" if finding.rule == "tiff.size" else finding.fix
    return replace(finding, message=where + finding.message, fix=fix)
