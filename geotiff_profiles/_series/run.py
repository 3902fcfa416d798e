"""`write_series`, its result, and the writer that carries out any series' layout."""

import contextlib
import datetime as dt
import functools
import os
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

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
from .._errors import InputError, SeriesError
from .._fixes import Fix, worded
from .._iso.metadata import Metadata
from .._options import SPLIT
from .._pixels.pipeline import default_workers
from .._types import ExecutorLike
from .._version import VERSION
from .._writing.locks import lock_folder
from .._writing.plan import Plan
from .._writing.sidecars import refuse_harm_to_sidecars
from .._writing.spec import Spec
from .._writing.transaction import (
    check_local_folder,
    make_folder,
    write_atomically,
)
from .._writing.voids import join_findings
from .._writing.writer import Progress, WriteOptions, closing_sources, emit_warnings, note_on_lzw
from .._xml.documents import Document
from . import resuming
from .documents import SeriesDocuments
from .executors import in_order, open_executor, run_jobs
from .jobs import FileJob, Inspection, JobOutcome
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

_GIVE_A_SMALLER_SIZE = Fix("give a smaller ", worded("size=", SPLIT("ROWSxCOLS")))


@dataclass(frozen=True, repr=False)
class Series:
    """A folder of files that were cut from one raster, and the report that they share."""

    folder: Path
    files: tuple[SeriesFile, ...]
    written: tuple[str, ...]
    """The names of the files that this run wrote; the others were already there."""
    void: tuple[str, ...]
    """The names of the files that were left out, because they are wholly void."""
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
        others = [f"{len(names)} {what}" for what, names in counts.items() if names]
        return ", ".join([count_noun(len(self.files), "file"), *others])


def write_series(
    builder: GeoTiffBuilder,
    folder: str | os.PathLike[str],
    *,
    size: tuple[int, int] | int,
    executor: ExecutorLike | None = None,
    names: Names = DEFAULT_NAMES,
    skip_void: bool = False,
    progress: Progress | None = None,
    sync: bool = False,
    aligned: bool = False,
    overwrite: bool = False,
) -> Series:
    """Cuts `builder`'s raster into conformant files in `folder`, or finishes an earlier run.

    A file that is already there is kept only if it is proven to be what this run would write.

    Parameters
    ----------
    builder : GeoTiffBuilder
        The whole raster, described as each file is to be.
    folder : str or os.PathLike
        Where the files, their manifest and their index go.
    size : tuple of int, or int
        The (rows, cols) of a file, or one number for both.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        What writes the files. The default is local threads.
    names : str or callable
        A pattern of the fields of `SeriesPosition`, or a function from one to a name.
    skip_void : bool
        Whether to leave out wholly void files.
    progress : callable, optional
        Called as `progress(done, total)`, which count files.
    sync : bool
        Whether to flush each file to the disk.
    aligned : bool
        Whether every file has the full size, starts on a multiple of its size on the ground, and
        is padded with voids.
    overwrite : bool
        Whether to rewrite what differs, and remove what only the old series had.

    Returns
    -------
    Series
        The files, and the report that they share.

    Raises
    ------
    ProfileViolation
        If any file would not conform. Nothing is written.
    InputError
        If an argument is wrong or, without `overwrite`, the folder holds a different series.
        Also if another run is writing into the folder.
    SeriesError
        If some files failed. Another run writes only those.
    """
    writer = SeriesWriter(lay_out_sheets(builder, size, names, aligned), folder, overwrite)
    return writer.write_and_warn(executor, skip_void, progress, sync)


@dataclass
class _Tally:
    """What the jobs of one run have come to so far."""

    removed: list[str] = field(default_factory=list)
    failures: dict[str, Exception] = field(default_factory=dict)
    pixel_findings: Counter[Finding] = field(default_factory=Counter)
    """The findings that only the pixels showed, and how many files have each."""
    lzw_bytes: int = 0
    uncompressed_bytes: int = 0
    """What the files that are counted in `lzw_bytes` would take without compression."""


class SeriesWriter:
    """Writes the files of a layout into a folder.

    Making one checks every file and raises any refusal, but writes nothing. `inputs` are files to
    leave alone, besides those that the pixels are read from.
    """

    def __init__(
        self,
        layout: SeriesLayout,
        folder: str | os.PathLike[str],
        overwrite: bool,
        inputs: Iterable[str | Path] = (),
    ) -> None:
        self._layout = layout
        self.places = layout.places
        self._folder = check_local_folder(folder).absolute()
        self._overwrite = check_bool("overwrite", overwrite)
        self._manifest_when_planned = self._read_manifest_bytes()
        old_manifest = Manifest.read(self._folder)
        name_warnings = portability_warnings(self.places)
        self._manifest = resuming.continue_manifest(self._folder, old_manifest, layout, overwrite)
        self._documents = SeriesDocuments(layout.profile, self.places)

        # The names of this series' files, and of those that only the old series has.
        self._current_names: set[str] = set()
        for name in self.places:
            self._current_names.update(self._with_sidecars(name))
        self._obsolete_names: set[str] = set()
        if old_manifest:
            self._obsolete_names = resuming.list_files(old_manifest) - self._current_names
        refuse_links_out_of(self._folder, (*self.places, *self._obsolete_names))

        report = self._plan_every_file()
        self.report = replace(report, findings=(*report.findings, *name_warnings))
        if not self.report.ok:
            raise ProfileViolation(self.report)

        # Only the plans tell which documents the series has.
        self._current_names |= {MANIFEST, *self._documents.names}
        self._obsolete_names -= self._current_names
        touched = sorted(self._current_names | self._obsolete_names)
        resuming.refuse_inputs(self._folder, touched, (*inputs, *layout.whole.samples.source_files))
        if overwrite:
            return
        if old_manifest:
            must_be_absent = sorted(old_manifest.void)
        else:
            must_be_absent = [*self.places, MANIFEST, *sorted(self._documents.names)]
        resuming.refuse_unlisted_files(self._folder, must_be_absent)

    def write_and_warn(
        self, executor: ExecutorLike | None, skip_void: bool, progress: Progress | None, sync: bool
    ) -> Series:
        """Writes with a Python caller's own arguments, and emits the report's warnings."""
        options = WriteOptions(None, progress, sync)
        skip_void = check_bool("skip_void", skip_void)
        emit_warnings(self.report)
        series = self.write(executor, options, skip_void)
        new_findings = series.report.findings[len(self.report.findings) :]
        emit_warnings(replace(series.report, findings=new_findings))
        return series

    def write(
        self, executor: ExecutorLike | None, options: WriteOptions, skip_void: bool
    ) -> Series:
        """Writes every file that is missing, damaged or, with `overwrite`, different."""
        whole, threads = self._layout.whole, options.workers or default_workers()
        # A source that was replaced since it was opened is not the one that would be digested.
        if whole.samples.release is not None:
            whole.samples.release()
        with (
            closing_sources([whole]),
            contextlib.ExitStack() as until_threads_end,
            open_executor(executor, whole, threads) as (pool, stop),
        ):
            make_folder(self._folder)
            until_threads_end.enter_context(lock_folder(self._folder))
            if self._read_manifest_bytes() != self._manifest_when_planned:
                raise InputError(
                    f"Another run wrote into {self._folder} while this one was planned; run again."
                )
            # Our own spare threads go to the files, when those are few.
            threads_a_file = 1 if stop is None else max(1, threads // len(self.places))
            options = replace(options, workers=threads_a_file)
            self._keep_proven_files(pool, skip_void)
            return self._write_other_files(pool, stop, options, skip_void)

    def _read_manifest_bytes(self) -> bytes | None:
        path = self._folder / MANIFEST
        with contextlib.suppress(OSError):  # `Manifest.read` reports what is wrong with it
            return path.read_bytes() if path.is_file() else None
        return None

    # Planning.

    def _with_sidecars(self, name: str) -> list[str]:
        """A file's name, and the names of its sidecars."""
        spec = self._layout.whole
        suffixes = [sidecar.suffix for sidecar in spec.sidecars]
        if spec.record.metadata is not None and not spec.record.embed:
            suffixes.append(".xml")
        return [name, *(str(PurePosixPath(name).with_suffix(suffix)) for suffix in suffixes)]

    def _make_spec(self, name: str) -> Spec:
        """The spec of one file, with an RSID and a date stamp that are the same in every run."""
        position = self.places[name]
        edition = self._manifest.editions.get(name, self._manifest.edition)
        spec = self._layout.part(position)
        metadata = spec.record.metadata
        if isinstance(metadata, Metadata) and metadata.date_stamp is None:
            metadata = replace(metadata, date_stamp=dt.date.fromisoformat(edition.date))
        rsid = str(uuid.uuid5(uuid.UUID(edition.id), f"{position.row},{position.col}"))
        bind = isinstance(metadata, Document)
        record = replace(spec.record, rsid=rsid, metadata=metadata, bind=bind, of_the_whole=True)
        # These are about the whole raster, and would travel to a worker with each file.
        samples = replace(spec.samples, source_files=(), source_identity=None, release=None)
        return replace(spec, record=record, samples=samples)

    def _plan_every_file(self) -> Report:
        """Returns one report: for each rule, the findings of the first file that breaks it."""
        by_rule: dict[str, dict[str, list[Finding]]] = {}
        classes: set[str] = set()
        obsolete_stems = set(map(stem_of, self._obsolete_names))
        for name in self.places:
            # What is about to be removed from beside a file has no say in it.
            path = None if stem_of(name) in obsolete_stems else self._folder / name
            spec = self._make_spec(name)
            plan = Plan(self._layout.profile, [spec], path, PurePosixPath(name).name)
            refuse_harm_to_sidecars(plan)
            self._documents.add_plan(name, plan)
            classes |= plan.report.classes
            for finding in plan.report.findings:
                by_rule.setdefault(finding.rule, {}).setdefault(name, []).append(finding)
        findings = []
        for by_file in by_rule.values():
            findings += _summarise_rule(by_file, len(self.places))
        return replace(plan.report, findings=tuple(findings), classes=frozenset(classes))

    @functools.cached_property
    def _source_identity(self) -> str | None:
        """Identifies the source files, and what decides which of their pixels go into a file."""
        spec = self._layout.whole
        if spec.voids.mask is not None or spec.samples.source_identity is None:
            return None
        identity = spec.samples.source_identity()
        if not identity:
            return None
        return f"{identity} {VERSION} {spec.place.grid} {spec.place.crs} {self._layout.facts}"

    def _make_job(self, name: str) -> FileJob:
        spec = self._make_spec(name)
        position = self.places[name]
        return FileJob(
            self._layout.profile, spec, self._folder, name, position, self._source_identity
        )

    # Resuming.

    def _keep_proven_files(self, pool: Executor, skip_void: bool) -> None:
        """Leaves in the manifest only what this run would write again. It changes no file."""
        manifest = self._manifest
        void = {name for name in manifest.void if not os.path.lexists(self._folder / name)}
        listed = manifest.files.keys() | void if skip_void else manifest.files.keys()
        proofs = self._prove(pool, [name for name in self.places if name in listed], skip_void)
        manifest.files = {name: file for name, file in manifest.files.items() if name in proofs}
        manifest.void = void & proofs.keys()
        manifest.proofs = proofs

    def _prove(self, pool: Executor, names: list[str], skip_void: bool) -> dict[str, Proof]:
        """Inspects the manifest's entries, and returns the proofs of those that still hold."""
        manifest = self._manifest
        drop_void = skip_void and self._overwrite
        new_edition = resuming.make_edition(self._layout.whole.record.rsid)

        def make_inspection(name: str) -> Callable[[], Inspection]:
            file, proof = manifest.files.get(name), manifest.proofs.get(name)
            return functools.partial(self._make_job(name).inspect, file, proof, drop_void)

        proofs, failures = {}, {}
        jobs = ((name, make_inspection(name)) for name in names)
        with contextlib.closing(run_jobs(pool, jobs)) as results:
            # In order, so that a refusal names the same file in every run.
            for name, result in in_order(results, names):
                if isinstance(result, Proof):
                    proofs[name] = result
                elif isinstance(result, Exception):
                    failures[name] = result
                elif result == "different" and self._overwrite:
                    manifest.editions[name] = new_edition  # other pixels are another resource
                elif result == "different":
                    how = "was made from other pixels" if name in manifest.files else "was void"
                    raise resuming.different_series_error(self._folder, f"{name} {how}")
        if failures:
            raise _series_error(failures, manifest.count)
        return proofs

    # Writing.

    def _write_other_files(
        self, pool: Executor, stop: threading.Event | None, options: WriteOptions, skip_void: bool
    ) -> Series:
        """Writes the files that have no proof, and removes those that only the old series has."""
        manifest = self._manifest
        names = [name for name in self.places if name not in manifest.proofs]
        # The old series' other files go last, so that a run that fails has lost none of them.
        stems = set(map(stem_of, self.places))
        in_the_way = {name for name in self._obsolete_names if stem_of(name) in stems}
        remove_last = self._obsolete_names - in_the_way
        tally = _Tally(removed=resuming.remove_files(self._folder, in_the_way))
        self._mark_pending(names, remove_last)
        next_save = self._save_manifest(options.sync)

        job_arguments = (replace(options, progress=None), skip_void, stop)
        jobs = (
            (name, functools.partial(self._make_job(name).write, *job_arguments)) for name in names
        )
        done = manifest.count - len(names)
        try:
            with contextlib.closing(run_jobs(pool, jobs)) as results:
                for name, outcome in results:
                    self._record_outcome(name, outcome, tally)
                    done += 1
                    if time.monotonic() >= next_save:
                        next_save = self._save_manifest(options.sync)
                    if options.progress is not None:
                        options.progress(done, manifest.count)
            tally.removed += self._write_documents(options.sync)
            if tally.failures:
                raise _series_error(tally.failures, manifest.count)
            tally.removed += resuming.remove_files(self._folder, remove_last)
            manifest.pending.clear()
        finally:
            self._save_manifest(options.sync)
        return Series(
            self._folder,
            manifest.ordered(),
            written=tuple(name for name in names if name in manifest.files),
            void=tuple(sorted(manifest.void)),
            report=self._final_report(tally),
            removed=tuple(sorted(tally.removed)),
        )

    def _mark_pending(self, to_write: list[str], to_remove: set[str]) -> None:
        """Lists every file that may change, so that the next run knows them if this is killed."""
        pending = set(to_remove)
        for name in to_write:
            pending.update(self._with_sidecars(name))
        if pending:
            pending |= self._documents.names
        self._manifest.pending = pending

    def _record_outcome(self, name: str, outcome: JobOutcome | Exception, tally: _Tally) -> None:
        """Enters a finished job in the manifest and in the tally."""
        if isinstance(outcome, Exception):
            tally.failures[name] = outcome
            return
        manifest = self._manifest
        names = self._with_sidecars(name)
        if outcome.file is None:  # an older series may have a file where this one is void
            tally.removed += resuming.remove_files(self._folder, names)
            manifest.void.add(name)
        else:
            manifest.files[name] = outcome.file
        manifest.proofs[name] = outcome.proof
        manifest.pending.difference_update(names)
        tally.pixel_findings.update(outcome.findings)
        lzw_bytes, uncompressed_bytes = outcome.lzw_sizes
        tally.lzw_bytes += lzw_bytes
        tally.uncompressed_bytes += uncompressed_bytes

    def _final_report(self, tally: _Tally) -> Report:
        """The report of the plans, with what writing the pixels showed."""
        findings = join_findings(tally.pixel_findings, len(self._manifest.files))
        notes = note_on_lzw(tally.lzw_bytes, tally.uncompressed_bytes, "the files")
        return replace(
            self.report,
            findings=(*self.report.findings, *findings),
            notes=(*self.report.notes, *notes),
        )

    def _save_manifest(self, sync: bool) -> float:
        """Saves it, and returns when to do so next, so that saving takes a tenth of the time."""
        start = time.monotonic()
        self._write_if_changed(MANIFEST, self._manifest.to_bytes(), sync)
        return start + 10 * (time.monotonic() - start)

    def _write_documents(self, sync: bool) -> list[str]:
        """Writes the documents, and clears up after killed runs. Returns the documents removed."""
        documents = dict(self._documents.render(self._manifest.ordered()))
        for name, data in documents.items():
            self._write_if_changed(name, data, sync)
        self._manifest.documents = [Checksum.of(self._folder, name) for name in documents]
        resuming.remove_part_files(self._folder, self._current_names | self._obsolete_names)
        return resuming.remove_files(self._folder, self._documents.names - documents.keys())

    def _write_if_changed(self, name: str, data: bytes, sync: bool) -> None:
        path = self._folder / name
        if not (path.is_file() and path.read_bytes() == data):
            write_atomically(path, data, sync=sync)


def _summarise_rule(by_file: dict[str, list[Finding]], file_count: int) -> list[Finding]:
    """The findings of the first file that breaks a rule, saying how many others break it."""
    name = next(iter(by_file))
    if len(by_file) == file_count:
        prefix = ""
    elif len(by_file) == 1:
        prefix = f"{name}: "
    else:
        prefix = f"{name} and {len(by_file) - 1} more: "
    findings = []
    for finding in by_file[name]:
        fix = _GIVE_A_SMALLER_SIZE if finding.rule == "tiff.size" else finding.fix
        findings.append(replace(finding, message=prefix + finding.message, fix=fix))
    return findings


def _series_error(failures: dict[str, Exception], count: int) -> SeriesError:
    """One error for all the files that failed, out of `count`."""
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
