"""Writes a planned file, for both `write` and `open`.

Windows of pixels are encoded on threads, and placed in the file in order. Once all are written, the
plan is judged again if it holds measured figures, and the headers and sidecars are written.
"""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from .._arguments import check_int
from .._conformance.profile import Profile
from .._conformance.report import (
    ProfileViolation,
    Report,
    facts_html,
    headline,
)
from .._errors import InputError, ProfileWarning
from .._fixes import Fix
from .._options import NO_COMPRESSION
from .._pixels.pipeline import OrderedPipeline, default_workers
from .._pixels.samples import ValueRange
from .._pixels.segments import EncodedWindow, WindowEncoder, split_window, window_shape
from .._pixels.source import Array, Window, WindowReader
from .._tiff.tags import Compression
from .output import Destination, SegmentPlacer, Sink, open_sink, writes_in_order
from .plan import Plan
from .sidecars import refuse_harm_to_sidecars, stage_sidecars
from .spec import Spec
from .transaction import Transaction
from .voids import findings_from_pixels

Progress = Callable[[int, int], object]
# Rows that need no copy are taken in long runs. One that is searched must stay in the cache.
_WINDOWS_PER_RUN, _WINDOWS_PER_SEARCH = 32, 4
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


@dataclass(frozen=True)
class Written:
    """The result of a write: the file's path, size in bytes, RSID, sidecars and report."""

    path: Path | None
    """None when the target was a file object."""
    size: int
    rsid: str | None
    sidecars: tuple[Path, ...]
    report: Report

    def __repr__(self) -> str:
        return f"<Written {self.path or 'stream'}: {self.size:,} bytes. {headline(self.report)}>"

    def _repr_html_(self) -> str:
        beside = "\n".join(map(str, self.sidecars))
        facts = {"Size": f"{self.size:,} bytes", "RSID": self.rsid, "Beside it": beside}
        return facts_html(f"Wrote {self.path or 'a stream'}", facts, self.report._repr_html_())


if TYPE_CHECKING:

    @dataclass(frozen=True)
    class WrittenToPath(Written):
        """Tells a type checker that a write to a path gives that path back."""

        path: Path


@dataclass(frozen=True)
class WriteOptions:
    workers: int | None = None
    progress: Progress | None = None
    sync: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_int("workers", self.workers, 1, 1024)
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress is {self.progress!r}; give a function of (done, total).")


def plan_or_refuse(profile: Profile, specs: Sequence[Spec], destination: Destination) -> Plan:
    """Plans a file, and raises if the profile refuses it or its sidecars have no place."""
    plan = Plan(profile, specs, destination.path, destination.name)
    if not plan.report.ok:
        raise ProfileViolation(plan.report)
    for suffix in plan.sidecars:
        if plan.path is None:
            raise InputError(
                f"A stream has no place for the {suffix} file beside it; write to a path, or "
                "embed the metadata."
            )
        if plan.path.suffix.lower() == suffix:
            raise InputError(f"{plan.path} would be its own sidecar; end its name with .tif.")
    refuse_harm_to_sidecars(plan)
    return plan


def emit_warnings(*reports: Report) -> None:
    """Emits each distinct warning once, attributed to the first caller outside the library."""
    findings = dict.fromkeys(finding for report in reports for finding in report.warnings)
    frame, level = sys._getframe(), 1
    while findings and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for finding in findings:
        warnings.warn(str(finding), ProfileWarning, stacklevel=level)


class FileWriter:
    """Encodes and places the windows of each planned image in turn."""

    def __init__(self, plan: Plan, sink: Sink, options: WriteOptions) -> None:
        self.plan = plan
        self.written: Written | None = None
        self._placement = SegmentPlacer(plan, sink)
        self._progress = options.progress
        self.rows_done = 0
        self.rows = sum(image.spec.pixels.height for image in plan.images)
        self._ranges: list[ValueRange | None] = [None] * len(plan.images)
        self._index = -1
        self._first_storage = 0
        self.window_shapes = [
            window_shape(image.storages[0], image.spec.pixels) for image in plan.images
        ]
        one_window_each = all(
            rows >= image.spec.pixels.height and cols >= image.spec.pixels.width
            for image, (rows, cols) in zip(plan.images, self.window_shapes, strict=True)
        )
        workers = 1 if one_window_each else options.workers or default_workers()
        self.pipeline = OrderedPipeline(workers, self._place)

    def begin(self, index: int) -> None:
        """Finishes the work on the previous image, and starts the one at `index`."""
        self.pipeline.drain()
        self._first_storage = sum(len(image.storages) for image in self.plan.images[:index])
        self._index, image = index, self.plan.images[index]
        self._encode = WindowEncoder(image.storages, image.conversion, self.plan.byte_order)

    def submit(self, window: Window, block: Array, valid: Array | None, *, now: bool) -> None:
        """Queues a window. Unless `now`, its arrays are used later, and must not change."""
        self.pipeline.submit(functools.partial(self._encode, window, block, valid), now=now)

    def write_image(self, index: int) -> None:
        """Writes a whole image whose pixels can be read, as opposed to streamed."""
        self.begin(index)
        image = self.plan.images[index]
        for rows in self._placement.copy(self._first_storage, image):
            if not image.reads_samples:
                self._advance(rows)
        if not image.reads_samples:
            return
        source = image.spec.pixels
        pixels = WindowReader(source)
        mask = WindowReader(image.spec.voids.mask) if image.spec.voids.mask else None
        rows, cols = self.window_shapes[index]
        if self._encode.passes_through(source):
            rows *= _WINDOWS_PER_RUN if self._encode.only_copies else _WINDOWS_PER_SEARCH
        now = self._encode.only_copies and not source.reads_on_workers
        for window in split_window(Window(0, 0, source.height, source.width), (rows, cols)):
            reads = pixels.for_worker(window), mask.for_worker(window) if mask else None
            self.pipeline.submit(functools.partial(self._read_and_encode, window, *reads), now=now)

    def _read_and_encode(
        self, window: Window, pixels: Callable[[], Array], mask: Callable[[], Array] | None
    ) -> EncodedWindow:
        return self._encode(window, pixels(), mask() if mask else None)

    def _place(self, encoded: EncodedWindow) -> None:
        for piece in encoded.pieces:
            self._placement.put(self._first_storage, piece)
        if encoded.range is not None:
            self._ranges[self._index] = encoded.range.joined(self._ranges[self._index])
        if encoded.window.right == self.plan.images[self._index].spec.pixels.width:
            self._advance(encoded.window.shape[0])

    def _advance(self, rows: int) -> None:
        self.rows_done += rows
        if self._progress:
            self._progress(self.rows_done, self.rows)

    def finish(self, transaction: Transaction) -> None:
        """Writes the headers and the sidecars, and sets `written`."""
        self.pipeline.drain()
        plan = self.plan.measured(self._ranges) if self.plan.measures else self.plan
        if not plan.report.ok:
            raise ProfileViolation(plan.report)
        findings = list(plan.report.findings)
        for image in self.plan.images:
            findings += findings_from_pixels(image.spec, image.conversion)
            for stamp in set(image.spec.pixels.stamps()):
                stamp.check()
        self._placement.finish(plan)
        sidecars = stage_sidecars(plan, transaction)
        size = self._placement.size
        notes = (*plan.report.notes, *note_on_lzw(*sizes_under_lzw(plan, size), "the file"))
        report = replace(plan.report, findings=tuple(findings), notes=notes)
        self.written = Written(plan.path, size, plan.rsid, sidecars, report)


def sizes_under_lzw(plan: Plan, size: int) -> tuple[int, int]:
    """A written file's size, and what it would be uncompressed; zeros unless we encoded LZW."""
    if not any(s.codec.compression == Compression.LZW and not s.copied for s in plan.storages):
        return 0, 0
    return size, plan.header_room + sum(storage.layout.raw_bytes for storage in plan.storages)


def note_on_lzw(size: int, plain: int, what: str) -> Iterator[str]:
    """Yields a note if LZW made `what` larger than its `plain`, uncompressed size."""
    if size > 1.01 * plain:
        yield Fix(
            f"LZW made {what} larger, {size:,} bytes against {plain:,}, as it does with noisy "
            "values; ",
            NO_COMPRESSION,
            " is smaller and faster",
        )


@contextlib.contextmanager
def closing_sources(specs: Iterable[Spec]) -> Iterator[None]:
    """Closes the files that these images' pixels hold open, however the block ends."""
    try:
        yield
    finally:
        for spec in specs:
            if spec.samples.release is not None:
                spec.samples.release()


@contextlib.contextmanager
def open_file_writer(
    plan: Plan, destination: Destination, transaction: Transaction, options: WriteOptions
) -> Iterator[FileWriter]:
    """Opens a `FileWriter`, and finishes its file when the block ends without an error.

    It closes the sources before the transaction ends, since Windows cannot replace an open file.
    """
    in_order = writes_in_order(plan)
    with (
        closing_sources(image.spec for image in plan.images),
        open_sink(
            destination, transaction, in_order=in_order, sync=options.sync, size=plan.size
        ) as sink,
    ):
        writer = FileWriter(plan, sink, options)
        with contextlib.closing(writer.pipeline):
            yield writer
            writer.finish(transaction)


def write_together(
    files: Sequence[tuple[Plan, Destination]], options: WriteOptions
) -> list[Written]:
    """Writes several files. Every one is complete before any replaces an old file."""
    if any(image.spec.pixels.streamed for plan, _ in files for image in plan.images):
        raise InputError(
            "The pixels are Streamed, so there is nothing to read; use .open(target) and "
            "write_rows(block)."
        )
    results = []
    rows = [sum(image.spec.pixels.height for image in plan.images) for plan, _ in files]
    with Transaction(sync=options.sync) as transaction:
        for number, (plan, destination) in enumerate(files):
            with open_file_writer(plan, destination, transaction, options) as writer:
                writer.rows_done, writer.rows = sum(rows[:number]), sum(rows)
                for index in range(len(plan.images)):
                    writer.write_image(index)
            assert writer.written is not None
            results.append(writer.written)
    return results
