"""Digests of all the pixels that go into a file, by which a later run can keep it."""

import hashlib
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from .._conformance.attachments import markings_of
from .._conformance.profile import Profile
from .._conformance.report import Finding
from .._errors import InputError
from .._marking.marking import Marking, covers, read_marking
from .._pixels.nodata import equal_to
from .._pixels.samples import wholly_void
from .._pixels.segments import WINDOW_BYTES, split_window
from .._pixels.source import Array, DerivedSource, PixelSource, Window, WindowReader
from .._reading.geotiff import GeoTiff, read
from .._sources.files import open_tiff
from .._writing.output import Destination
from .._writing.plan import Plan, plan_sample_conversion
from .._writing.spec import Spec
from .._writing.transaction import make_folder
from .._writing.writer import WriteOptions, plan_or_refuse, sizes_under_lzw, write_together
from .manifest import Checksum, Proof, SeriesFile
from .positions import SeriesPosition
from .resuming import digest


def covering_windows(source: PixelSource, width: int | None = None) -> Iterator[Window]:
    """Windows that cover the source, `width` wide or as wide as it is."""
    width = width or source.width
    rows = max(1, WINDOW_BYTES // (width * source.bands * source.dtype.itemsize))
    return split_window(Window(0, 0, source.height, source.width), (rows, width))


class _Column:
    """Takes the blocks of one column of windows in any order, and of any heights."""

    def __init__(self) -> None:
        self.rows = 0
        self._lock, self._early = threading.Lock(), dict[int, Array]()
        self._values, self._void_rows, self._voids = (hashlib.sha256() for _ in range(3))

    def add(self, top: int, block: Array) -> None:
        with self._lock:
            if top > self.rows:
                self._early[top] = block.copy()  # a lazy array may reuse its buffer
            elif top == self.rows:
                self._take(block)
                while self.rows in self._early:
                    self._take(self._early.pop(self.rows))

    def _take(self, block: Array) -> None:
        values = np.ascontiguousarray(np.ma.filled(block, 0), block.dtype.newbyteorder("<"))
        self._values.update(values.data)
        if np.ma.is_masked(block):
            void = np.ma.getmaskarray(block).reshape(len(block), -1)
            rows = np.flatnonzero(void.any(axis=1))
            self._void_rows.update((rows + self.rows).astype("<i8").tobytes())
            self._voids.update(np.packbits(void[rows], axis=1).tobytes())
        self.rows += len(block)

    def digest(self) -> bytes:
        return self._values.digest() + self._void_rows.digest() + self._voids.digest()


class DigestingSource(DerivedSource):
    """Digests its windows as they are written, so that a lazy source is computed once."""

    def __init__(self, source: PixelSource) -> None:
        super().__init__(source)
        self.window_rows = source.window_rows
        self.columns: dict[tuple[int, int], _Column] = {}

    def chunk_ends(self) -> list[int]:
        return self.inner.chunk_ends()

    def read(self, window: Window) -> Array:
        block = self.inner.read(window)
        self.columns.setdefault((window.left, window.right), _Column()).add(window.top, block)
        return block

    def proof(self) -> str | None:
        """The width of the columns and their digest; None unless every pixel went by."""
        sides = sorted(self.columns)
        width = sides[0][1] if sides else self.width
        every = [(left, min(left + width, self.width)) for left in range(0, self.width, width)]
        if sides != every or any(column.rows != self.height for column in self.columns.values()):
            return None
        whole = hashlib.sha256(b"".join(self.columns[side].digest() for side in sides))
        return f"{width}:{whole.hexdigest()}"


def proof_of(source: PixelSource, like: str = "") -> str:
    """Reads every pixel, in columns as wide as those of an earlier proof."""
    earlier = like.partition(":")[0]
    width = min(int(earlier), source.width) if earlier.isdecimal() and int(earlier) else None
    seen = DigestingSource(source)
    # A chunked source is fetched in whole rows, which are cut into columns here.
    reader = WindowReader(source)
    for window in covering_windows(source, width):
        column = seen.columns.setdefault((window.left, window.right), _Column())
        column.add(window.top, reader.read(window))
    proof = seen.proof()
    assert proof is not None
    return proof


class JobOutcome(NamedTuple):
    file: SeriesFile | None
    """None when it is wholly void, and skipped."""
    proof: Proof
    findings: tuple[Finding, ...] = ()
    """What only its pixels showed."""
    lzw_sizes: tuple[int, int] = (0, 0)


Inspection = Proof | Literal["damaged", "different"]


class FileJob:
    """`identity` is that of the whole raster's source files, where that is known."""

    def __init__(
        self,
        profile: Profile,
        spec: Spec,
        folder: Path,
        name: str,
        at: SeriesPosition,
        identity: str | None,
    ) -> None:
        source, mask = spec.pixels.standalone(), spec.voids.mask and spec.voids.mask.standalone()
        self._profile, self._spec = profile, spec.with_pixels(source, mask)
        self._folder, self._name, self._at = folder, name, at
        conversion, grid = plan_sample_conversion(spec), spec.place.grid
        assert grid is not None
        place = (grid.x, grid.y, grid.x_per_col, grid.y_per_row, at.height, at.width, source.bands)
        making = (
            source.dtype.name,
            conversion.has_mask,
            conversion.quantise,
            conversion.former_nodata,
        )
        self._proof = Proof(digest((place, making)), identity and digest(identity), ())

    def inspect(self, file: SeriesFile | None, old: Proof | None, drop_void: bool) -> Inspection:
        """A proof, if the file, or the void that stands for it, is what `write` would make."""
        if file is not None and file.faults(self._folder):
            return "different" if self._is_marked_higher(file) else "damaged"
        if file is not None and drop_void and _is_void(self._spec):
            return "different"
        new = self._proof
        if old is not None and old.form == new.form and old.source and old.source == new.source:
            return old
        if file is None:
            return new if _is_void(self._spec) else "different"
        if old is None or old.form != new.form:
            spec = self._watched()
            same = would_write(self._profile, spec, self._folder / file.name)
            return self._proof_after(spec) if same else "different"
        sources = _sources(self._spec)
        same = len(sources) == len(old.pixels) and all(
            proof_of(source, like) == like for source, like in zip(sources, old.pixels, strict=True)
        )
        return new._replace(pixels=old.pixels) if same else "different"

    def write(
        self, options: WriteOptions, skip_void: bool, stop: threading.Event | None
    ) -> JobOutcome:
        if skip_void and _is_void(self._spec):
            return JobOutcome(None, self._proof)

        def carry_on(done: int, total: int) -> None:
            if stop is not None and stop.is_set():
                raise CancelledError

        spec, path = self._watched(), self._folder / self._name
        make_folder(path.parent)
        destination = Destination.of(path)
        plan = plan_or_refuse(self._profile, [spec], destination)
        (written,) = write_together([(plan, destination)], replace(options, progress=carry_on))
        own, *sidecars = (
            Checksum.of(self._folder, part.relative_to(self._folder).as_posix())
            for part in (path, *written.sidecars)
        )
        place = (str(written.rsid), self._at.row, self._at.col)
        file = SeriesFile(own.name, own.size, own.sha256, *place, tuple(sidecars))
        late = (item for item in written.report.findings if item not in plan.report.findings)
        return JobOutcome(
            file, self._proof_after(spec), tuple(late), sizes_under_lzw(plan, written.size)
        )

    def _is_marked_higher(self, file: SeriesFile) -> bool:
        """Writing a changed file anew must not lower a marking that it has been given since."""
        try:
            with open_tiff(self._folder / file.name) as there:
                found = markings_of(there.images())
        except InputError:
            return False
        own = read_marking(self._spec.description.image_description) or Marking("")
        return any(
            (other.restricts or other.doubts) and not other.unreadable and not covers(own, other)
            for other in found
        )

    def _watched(self) -> Spec:
        spec = self._spec
        return spec.with_pixels(
            DigestingSource(spec.pixels),
            spec.voids.mask and DigestingSource(spec.voids.mask),
        )

    def _proof_after(self, watched: Spec) -> Proof:
        pairs = zip(_sources(watched), _sources(self._spec), strict=True)
        pixels = tuple(
            (isinstance(seen, DigestingSource) and seen.proof()) or proof_of(source)
            for seen, source in pairs
        )
        return self._proof._replace(pixels=pixels)


def _sources(spec: Spec) -> list[PixelSource]:
    return [*filter(None, (spec.pixels, spec.voids.mask))]


def _is_void(spec: Spec) -> bool:
    conversion, pixels = plan_sample_conversion(spec), WindowReader(spec.pixels)
    mask = spec.voids.mask and WindowReader(spec.voids.mask)
    return all(
        wholly_void(pixels.read(run), mask.read(run) if mask else None, conversion)
        for run in covering_windows(spec.pixels)
    )


def would_write(profile: Profile, spec: Spec, path: Path) -> bool:
    """Whether `spec` gives the file's place, values and voids. Its bytes may vary by release."""
    spec = replace(spec, sidecars=(), record=replace(spec.record, embed=True))
    with tempfile.TemporaryFile(dir=path.parent) as trial:
        write_together([(Plan(profile, [spec]), Destination.of(trial))], WriteOptions(1))
        trial.seek(0)
        with read(path) as old, read(trial) as new:
            if (old.transform, old.pixels.shape) != (new.transform, new.pixels.shape):
                return False
            return all(
                np.array_equal(first, second, equal_nan=True)
                for run in covering_windows(spec.pixels)
                for first, second in zip(_decoded(old, run), _decoded(new, run), strict=True)
            )


def _decoded(file: GeoTiff, window: Window) -> tuple[Array, Array]:
    """The values, those under a mask too, and where they are void."""
    values = np.atleast_3d(file.pixels[window.slices])
    void = np.zeros(values.shape, bool) if file.nodata is None else equal_to(values, file.nodata)
    return values, void if file.mask is None else void | ~np.atleast_3d(file.mask[window.slices])
