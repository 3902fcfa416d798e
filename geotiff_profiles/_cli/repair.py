"""The repair command: makes a GeoTIFF, or each one in a folder, conform to a profile."""

import contextlib
import os
import uuid
from argparse import SUPPRESS, ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from .._arguments import check_path
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile
from .._conformance.report import ProfileViolation, Report, count_noun
from .._errors import GeoTiffError, InputError, RefusedInput
from .._fixes import Fix
from .._iso.record import identifier_key
from .._options import (
    COMPRESS,
    DEEP,
    DRY_RUN,
    NEW_RSID,
    OPTIONS,
    OPTIONS_FILE,
    OVERWRITE,
    QUALITY,
    STRIPS,
    TILES,
    WORKERS,
)
from .._reading.validation import OVERRIDDEN, validate_file
from .._repair.repair import NEVER_RESAMPLES, loses_xml, repair
from .._repair.voids import holds_floats_or_heights
from .._review.folders import FolderListing
from .._series.manifest import Manifest
from .._sources import overrides
from .._tiff.text import escape_controls
from .._writing.output import Destination, names_a_folder
from .._writing.plan import Plan
from .._writing.transaction import check_local_folder, make_folder
from .._writing.writer import WriteOptions, plan_or_refuse, write_together
from .flags import add_options, is_given, refuse_both, require_with
from .paths import expand_wildcard, is_wildcard
from .record_flags import (
    apply_layout_flags,
    apply_record_flags,
    check_record_flags,
    parse_vertical_flag,
    profile_for_source,
)
from .site_profiles import profile_option
from .terminal import (
    EXIT_OK,
    EXIT_REFUSED,
    complain,
    complain_of,
    progress_bar,
    refuse_to_overwrite,
    render_report,
    say,
)
from .workers import OrderedClaims, count_processes, for_one_process, map_in_order

# These say how the command runs. Any other flag asks for a change, even to a file that conforms.
_ASKING_NO_CHANGE = (DRY_RUN, OVERWRITE, DEEP, OPTIONS_FILE, WORKERS)
_WORTH_PROCESSES = 32  # files
_QUOTE_THE_WILDCARD = (
    'To repair several files, give their folder, or a wildcard in quotes: "*.tif".'
)
_PIXELS_NOT_CHECKED = "The pixels were not checked. The repair reads them, and may still refuse"
_NO_LONGER_A_SERIES = (
    "Note: A series' manifest, index, tiling scheme and collection record are not copied, since "
    "they describe the old files. For a whole new series, use the convert command."
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="SRC", help="a GeoTIFF, a folder of them, or a wildcard in quotes"
    )
    parser.add_argument(
        "target", metavar="DST", nargs="?", help="the file or folder to write (default: in place)"
    )
    parser.add_argument("further_paths", nargs="*", help=SUPPRESS)
    parser.set_defaults(needs_profile=True)
    add_options(parser, "repair", [profile_option("the profile to meet", "required"), *OPTIONS])


def run(arguments: Namespace) -> int:
    if arguments.further_paths:
        raise InputError(f"repair takes one SRC and at most one DST. {_QUOTE_THE_WILDCARD}")
    check_record_flags(arguments)
    refuse_both(arguments, TILES, STRIPS)
    require_with(arguments, QUALITY, COMPRESS)
    source = check_path(arguments.source, "SRC")
    repair_run = _RepairRun(arguments, arguments.profile)
    if is_wildcard(arguments.source):
        folder = None if arguments.target is None else check_local_folder(arguments.target)
        return repair_run.repair_matches(arguments.source, folder)
    if source.is_dir():
        target = source if arguments.target is None else check_local_folder(arguments.target)
        return repair_run.repair_folder(source, target)
    target = source if arguments.target is None else check_path(arguments.target, "DST")
    if not arguments.overwrite and _may_both_be_matches(source, target):
        advice = Fix("choose another name, or replace it with ", OVERWRITE)
        raise InputError(
            Fix(f"{target} exists, and is taken as DST; ", advice, f". {_QUOTE_THE_WILDCARD}")
        )
    into_folder = arguments.target is not None and names_a_folder(arguments.target)
    target = target / source.name if into_folder else target
    repair_run.repair_file(source, target, in_folder=into_folder)
    return EXIT_OK


def _may_both_be_matches(source: Path, target: Path) -> bool:
    """Whether SRC and DST could be the two files to which a shell expanded a wildcard."""
    are_files = source.is_file() and target.is_file() and not target.samefile(source)
    return are_files and source.parent == target.parent


class _RepairRun:
    """One run of the command. It remembers its files, so that no two end up with one RSID."""

    def __init__(self, arguments: Namespace, profile: Profile) -> None:
        self._arguments = arguments
        self._profile = profile
        self._command: str = arguments.command
        self._real_inputs: set[str] = set()
        self._sources: list[Path] = []
        self._rsids: OrderedClaims | None = None
        self._number = 0  # of the file in hand

    def repair_folder(self, source: Path, target: Path) -> int:
        """Repairs each file, even if others fail. Returns the worst exit status."""
        listing = FolderListing.of(source)
        files = listing.tiffs
        real_target = os.path.realpath(target)
        if real_target != os.path.realpath(source):
            files = [file for file in files if not _is_earlier_output(file, source, real_target)]
            if listing.manifests:
                say(_NO_LONGER_A_SERIES)
        for finding in listing.findings:
            complain(f"{finding.severity.title()}: {finding.message}.")
        status = self._repair_each({file: target / file.relative_to(source) for file in files})
        missed_files = any(finding.severity == "error" for finding in listing.findings)
        return max(status, EXIT_REFUSED if missed_files else EXIT_OK)

    def repair_matches(self, wildcard: str, folder: Path | None) -> int:
        """Repairs each file that a wildcard matches, in place or into a folder."""
        files = [Path(path) for path in expand_wildcard(wildcard)]
        if folder is None:
            return self._repair_each({file: file for file in files})
        if folder.suffix.lower() in (".tif", ".tiff") and not folder.is_dir():
            raise InputError(f"{wildcard} may match several files; give a folder, not {folder}.")
        root = os.path.commonpath([os.path.abspath(file.parent) for file in files])
        return self._repair_each({file: folder / os.path.relpath(file, root) for file in files})

    def _repair_each(self, files: dict[Path, Path]) -> int:
        """Repairs each file into its target, even if others fail."""
        self._real_inputs = set(map(os.path.realpath, files))
        self._sources = list(files)
        processes = count_processes(self._arguments, len(files), _WORTH_PROCESSES)
        if _share_names(files):
            processes = 1
        if processes > 1:
            self._arguments = for_one_process(self._arguments)
        self._rsids = OrderedClaims(len(files), processes)
        outcomes = list(map_in_order(self._repair_one, list(enumerate(files.values())), processes))
        changed = sum(was_changed for was_changed, _ in outcomes)
        failures = [status for _, status in outcomes if status != EXIT_OK]

        verb = "Would repair" if self._arguments.dry_run else "Repaired"
        others = f"{len(files) - changed - len(failures)} left alone, {len(failures)} failed"
        say(f"{verb} {changed} of {count_noun(len(files), 'file')}: {others}")
        return max(failures, default=EXIT_OK)

    def _repair_one(self, task: tuple[int, Path]) -> tuple[bool, int]:
        """Repairs a numbered file into its target. Returns whether it changed, and the status."""
        assert self._rsids is not None
        self._number, target = task
        source = self._sources[self._number]
        try:
            outcome = self.repair_file(source, target, in_folder=True), EXIT_OK
        except (GeoTiffError, OSError) as error:
            outcome = False, complain_of(error, self._command, str(source))
        self._rsids.claim(self._number, None)  # later files wait for this one's turn to pass
        return outcome

    def repair_file(self, source: Path, target: Path, *, in_folder: bool = False) -> bool:
        """Repairs one file, and returns whether there was anything to write."""
        in_place = source.exists() and target.exists() and target.samefile(source)
        if in_place and self._leave_if_conformant(source):
            return False
        builder = self._make_builder(source)
        destination = Destination.of(target)
        if destination.path is None:
            raise InputError(f"{target} is a pipe or a device; give the path of a file.")
        plan = self._plan(builder, destination)
        paths = [target, *(target.with_suffix(suffix) for suffix in plan.sidecars)]
        if in_place:
            self._refuse_harm_in_place(source, builder)
        else:
            self._refuse_harm_to_others(source, target, paths)
        if not (in_folder or target.absolute().parent.is_dir()):
            raise InputError(f"The folder {target.parent} does not exist; create it first.")
        self._claim_rsid(plan.rsid)

        report = plan.report
        if not self._arguments.dry_run:
            make_folder(target.parent)
            with progress_bar("rows") as progress:
                (result,) = write_together(
                    [(plan, destination)], WriteOptions(self._arguments.workers, progress)
                )
            report = result.report
        elif any(image.reads_samples for image in plan.images):
            report = replace(report, notes=(*report.notes, _PIXELS_NOT_CHECKED))
        self._print_outcome(paths, report, in_place)
        return True

    def _leave_if_conformant(self, source: Path) -> bool:
        """Whether the file needs no repair and no flag asks for a change. If so, it says so."""
        flags = [option for option in OPTIONS if is_given(self._arguments, option)]
        if any(option not in _ASKING_NO_CHANGE for option in flags):
            return False
        (report,), rsid = validate_file(source, [self._profile], self._arguments.deep)
        if report.ok and not self._arguments.deep and holds_floats_or_heights(source):
            (report,), _ = validate_file(source, [self._profile], deep=True)
        if not report.ok or any(found.rule == OVERRIDDEN for found in report.warnings):
            return False
        self._claim_rsid(rsid)
        say(f"Left {escape_controls(str(source))} as it is\n{render_report(report, self._command)}")
        return True

    def _make_builder(self, source: Path) -> GeoTiffBuilder:
        arguments = self._arguments
        described = overrides.source(
            source,
            crs=arguments.source_crs,
            nodata=arguments.source_nodata,
            unit=arguments.source_unit,
            not_a_marking=arguments.not_a_marking or (),
            alpha=arguments.source_alpha,
        )
        builder = repair(
            described,
            profile_for_source(arguments),
            vertical_crs=parse_vertical_flag(arguments.vertical_crs),
            deep=arguments.deep,
        )
        if arguments.nodata is not None:
            builder = builder.nodata(None if arguments.nodata == "none" else arguments.nodata)
        if arguments.compress:
            builder = builder.compress(arguments.compress, quality=arguments.quality)
        builder = apply_layout_flags(builder, arguments)
        spec = specs_of(builder)[0]
        if arguments.new_rsid:
            bind = spec.record.metadata is not None
            record = replace(spec.record, rsid=str(uuid.uuid4()), bind=bind)
        else:  # a UUID in a record that is given for many files is not each one's
            record = replace(spec.record, new_rsid=arguments.metadata is not None)
        return apply_record_flags(with_spec(builder, replace(spec, record=record)), arguments)

    def _plan(self, builder: GeoTiffBuilder, destination: Destination) -> Plan:
        try:
            return plan_or_refuse(self._profile, specs_of(builder), destination)
        except ProfileViolation as refusal:
            # The other notes list changes, and a refusal makes none.
            notes = (NEVER_RESAMPLES,) if NEVER_RESAMPLES in refusal.report.notes else ()
            raise ProfileViolation(replace(refusal.report, notes=notes)) from None

    def _refuse_harm_to_others(self, source: Path, target: Path, paths: list[Path]) -> None:
        """Refuses to write `paths`, which are the target and its sidecars, over other files."""
        inputs: list[str | Path] = [source, *self._arguments.named_inputs]
        if os.path.realpath(target) in self._real_inputs:
            inputs.append(target)
        for path in paths:
            refuse_to_overwrite(path, inputs, self._arguments.overwrite)

    def _refuse_harm_in_place(self, source: Path, builder: GeoTiffBuilder) -> None:
        if self._arguments.target is not None and not self._arguments.overwrite:
            raise InputError(f"DST is {source} itself; leave DST out to repair in place.")
        if _is_in_a_series(source):
            raise RefusedInput(
                f"{source} belongs to a series, whose manifest would no longer fit; give a DST."
            )
        if loses_xml(builder):
            raise RefusedInput(
                f"{source} has XML that cannot be carried over, and would be lost; give a DST."
            )

    def _claim_rsid(self, rsid: str | None) -> None:
        """Refuses a file whose RSID an earlier file of this run has."""
        if self._rsids is None:
            return
        owner = self._rsids.claim(self._number, identifier_key(rsid) if rsid else None)
        if rsid and owner != self._number:
            fault = f"{self._sources[owner]} has the same RSID, {rsid[:80]!r}"
            raise RefusedInput(Fix(fault, "; repair this one alone, with ", NEW_RSID, "."))

    def _print_outcome(self, paths: list[Path], report: Report, in_place: bool) -> None:
        if self._arguments.dry_run:
            verb = "Would repair" if in_place else "Would write"
        else:
            verb = "Repaired" if in_place else "Wrote"
        names = escape_controls(", ".join(map(str, paths)))
        say(f"{verb} {names}\n{render_report(report, self._command)}")


def _share_names(files: dict[Path, Path]) -> bool:
    """Whether two repairs could touch one file or sidecar, so that their order matters."""
    stems = []
    for pair in files.items():
        paths = [*map(os.path.abspath, pair), *map(os.path.realpath, pair)]
        stems.append({os.path.splitext(path)[0].casefold() for path in paths})
    return sum(map(len, stems)) > len(set().union(*stems))


def _is_in_a_series(file: Path) -> bool:
    """Whether the manifest of a folder above the file lists it."""
    real = Path(os.path.realpath(file))
    for folder in real.parents:
        with contextlib.suppress(InputError, OSError):  # another program's file of that name
            manifest = Manifest.read(folder)
            if manifest and real.relative_to(folder).as_posix() in manifest.files:
                return True
    return False


def _is_earlier_output(file: Path, source: Path, target: str) -> bool:
    """Whether the file lies in a target folder that is inside the source folder."""
    inside = Path(target).is_relative_to(os.path.realpath(source))
    return inside and Path(os.path.realpath(file)).is_relative_to(target)
