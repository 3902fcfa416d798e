"""The repair command."""

import contextlib
import os
import uuid
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from .._arguments import check_path
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile, get_profile, profile_names
from .._conformance.report import ProfileViolation, Report, count_noun
from .._errors import GeoTiffError, InputError, RefusedInput
from .._iso.record import identifier_key
from .._reading.validation import sidecar_override_warnings, validate_file
from .._repair.repair import NEVER_RESAMPLES, loses_xml, repair
from .._review.folders import FolderListing
from .._series.manifest import Manifest
from .._tiff.text import escape_controls
from .._writing.output import Destination
from .._writing.transaction import check_local_folder, make_folder
from .._writing.writer import WriteOptions, plan_or_refuse, write_together
from . import record_flags
from .flags import add_options, require_with, used_flags
from .terminal import EXIT_OK, EXIT_REFUSED, complain, progress_bar, refuse_to_overwrite, say
from .wording import Wording

_ASKING_NOTHING = {"run", "command", "source", "target", "profile", "dry_run", "overwrite", "deep"}


def add_arguments(command: ArgumentParser) -> None:
    add = command.add_argument
    add("source", metavar="SRC", help="a GeoTIFF, or a folder of them")
    add("target", metavar="DST", nargs="?", help="a file or a folder; default: repair in place")
    add("--profile", required=True, type=str.lower, choices=profile_names())
    add_options(command, "repair")


def run(given: Namespace) -> int:
    record_flags.refuse_idle_flags(given)
    require_with(used_flags(given), "quality", "compress")
    source, job = check_path(given.source, "SRC"), _Job(given, get_profile(given.profile))
    if source.is_dir():
        return job.folder(
            source, source if given.target is None else check_local_folder(given.target)
        )
    target = source if given.target is None else check_path(given.target, "DST")
    job.file(source, target / source.name if target.is_dir() else target)
    return EXIT_OK


class _Job:
    def __init__(self, given: Namespace, profile: Profile) -> None:
        self._given, self._profile, self._wording = given, profile, Wording(given)
        self._inputs: set[str] = set()
        self._rsids: dict[str, Path] = {}

    def folder(self, source: Path, target: Path) -> int:
        """Each file is repaired, whatever became of the others."""
        listing, failures, changed = FolderListing.of(source), [], 0
        apart = os.path.realpath(source) != (real := os.path.realpath(target))
        files = [f for f in listing.tiffs if not (apart and _is_earlier_output(f, source, real))]
        self._inputs = set(map(os.path.realpath, files))
        for finding in listing.findings:
            complain(f"{finding.severity.title()}: {finding.message}.")
        for file in files:
            try:
                changed += self.file(file, target / file.relative_to(source), in_folder=True)
            except (GeoTiffError, OSError) as error:
                failures.append(self._wording.complain_of(error, str(file)))
        verb = "Would repair" if self._given.dry_run else "Repaired"
        left = len(files) - changed - len(failures)
        rest = f"{left} left alone, {len(failures)} failed"
        say(f"{verb} {changed} of {count_noun(len(files), 'file')}: {rest}")
        unseen = any(finding.severity == "error" for finding in listing.findings)
        return max(failures, default=EXIT_REFUSED if unseen else EXIT_OK)

    def file(self, source: Path, target: Path, *, in_folder: bool = False) -> bool:
        """Whether there was anything to write."""
        given = self._given
        in_place = source.exists() and target.exists() and target.samefile(source)
        if in_place and used_flags(given) <= _ASKING_NOTHING:
            (report,), rsid = validate_file(source, [self._profile], given.deep)
            if report.ok and not any(sidecar_override_warnings(source)):
                self._claim(rsid, source)
                say(f"Left {escape_controls(str(source))} as it is\n{self._wording.report(report)}")
                return False
        builder = self._builder(source)
        destination = Destination.of(target)
        if destination.path is None:
            raise InputError(f"{target} is a pipe or a device; give the path of a file.")
        try:
            plan = plan_or_refuse(self._profile, specs_of(builder), destination)
        except ProfileViolation as refusal:  # without the changes, as none is made
            notes = tuple(note for note in refusal.report.notes if note == NEVER_RESAMPLES)
            raise ProfileViolation(replace(refusal.report, notes=notes)) from None
        paths = [target, *(target.with_suffix(suffix) for suffix in plan.sidecars)]
        if in_place:
            self._refuse_harm_in_place(source, builder)
        else:
            others = [target] if os.path.realpath(target) in self._inputs else []
            for path in paths:
                refuse_to_overwrite(
                    path, [source, *others, *filter(None, [given.metadata])], given.overwrite
                )
        if not (in_folder or target.absolute().parent.is_dir()):
            raise InputError(f"The folder {target.parent} does not exist; create it first.")
        self._claim(plan.rsid, source)
        report = plan.report
        if not given.dry_run:
            make_folder(target.parent)
            with progress_bar("rows") as progress:
                report = write_together([(plan, destination)], WriteOptions(progress=progress))[
                    0
                ].report
        self._tell(paths, report, in_place)
        return True

    def _builder(self, source: Path) -> GeoTiffBuilder:
        given = self._given
        builder = repair(
            source,
            self._profile,
            vertical_crs=record_flags.parse_vertical_flag(given.vertical_crs),
            deep=given.deep,
        )
        if given.nodata is not None:
            builder = builder.nodata(None if given.nodata == "none" else given.nodata)
        if given.compress:
            builder = builder.compress(given.compress, quality=given.quality)
        spec = specs_of(builder)[0]
        if given.new_rsid:
            bind = spec.record.metadata is not None
            record = replace(spec.record, rsid=str(uuid.uuid4()), bind=bind)
        else:  # a UUID in a record that is given for many files is not each one's
            record = replace(spec.record, new_rsid=given.metadata is not None)
        return record_flags.apply_record_flags(
            with_spec(builder, replace(spec, record=record)), given
        )

    def _refuse_harm_in_place(self, source: Path, builder: GeoTiffBuilder) -> None:
        if self._given.target is not None and not self._given.overwrite:
            raise InputError(f"DST is {source} itself; leave DST out to repair in place.")
        if _is_in_a_series(source):
            raise RefusedInput(
                f"{source} belongs to a series, whose manifest would no longer fit; give a DST."
            )
        if loses_xml(builder):
            raise RefusedInput(
                f"{source} has XML that cannot be carried over, and would be lost; give a DST."
            )

    def _claim(self, rsid: str | None, source: Path) -> None:
        if rsid and (first := self._rsids.setdefault(identifier_key(rsid), source)) != source:
            raise RefusedInput(
                f"{first} has the same RSID, {rsid[:80]!r}; repair this one alone, with --new-rsid."
            )

    def _tell(self, paths: list[Path], report: Report, in_place: bool) -> None:
        verbs = ("Repaired", "Would repair") if in_place else ("Wrote", "Would write")
        names = escape_controls(", ".join(map(str, paths)))
        say(f"{verbs[self._given.dry_run]} {names}\n{self._wording.report(report)}")


def _is_in_a_series(file: Path) -> bool:
    real = Path(os.path.realpath(file))
    for folder in real.parents:
        with contextlib.suppress(InputError, OSError):  # another program's file of that name
            manifest = Manifest.read(folder)
            if manifest and real.relative_to(folder).as_posix() in manifest.files:
                return True
    return False


def _is_earlier_output(file: Path, source: Path, target: str) -> bool:
    """The target folder may lie inside the source."""
    inside = Path(target).is_relative_to(os.path.realpath(source))
    return inside and Path(os.path.realpath(file)).is_relative_to(target)
