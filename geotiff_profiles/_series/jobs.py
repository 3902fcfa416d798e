"""The work on one file of a series: inspecting what is there, or writing it.

A job may be pickled and run on another machine. So it holds only its own part of the raster, and
returns what the manifest needs to know.

An existing file's pixels are proven by the first of these that applies:

- The digest of the source files' identity, if GDAL lists all the files of their format.
- The digest of the file's source pixels, which are read again.
- In a version 1 folder, making the file again and decoding both. That needs room for one more file.
"""

import tempfile
import threading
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
from .._pixels.samples import is_wholly_void
from .._pixels.source import Array, PixelSource, Window, WindowReader
from .._reading.geotiff import GeoTiff, read
from .._sources.files import open_tiff
from .._writing.output import Destination
from .._writing.plan import Plan, plan_sample_conversion
from .._writing.spec import Spec
from .._writing.transaction import make_folder
from .._writing.writer import WriteOptions, plan_or_refuse, sizes_under_lzw, write_together
from .digests import DigestingSource, covering_windows, digest_pixels
from .manifest import Checksum, Proof, SeriesFile
from .positions import SeriesPosition
from .resuming import digest


class JobOutcome(NamedTuple):
    file: SeriesFile | None
    """The file that was written, or None if it is wholly void and was left out."""
    proof: Proof
    findings: tuple[Finding, ...] = ()
    """The findings that only its pixels showed."""
    lzw_sizes: tuple[int, int] = (0, 0)
    """Its size under LZW, and what it would be without compression."""


Inspection = Proof | Literal["damaged", "different"]
"""A proof that a file can be kept, or the reason why it cannot."""


class FileJob:
    """Inspects or writes one file.

    `source_identity` identifies the source files of the whole raster, where they are known.
    """

    def __init__(
        self,
        profile: Profile,
        spec: Spec,
        folder: Path,
        name: str,
        position: SeriesPosition,
        source_identity: str | None,
    ) -> None:
        source = spec.pixels.standalone()
        mask = spec.voids.mask.standalone() if spec.voids.mask else None
        self._profile = profile
        self._spec = spec.with_pixels(source, mask)
        self._folder = folder
        self._name = name
        self._position = position

        conversion, grid = plan_sample_conversion(spec), spec.place.grid
        assert grid is not None
        shape = (position.height, position.width, source.bands)
        place = (grid.x, grid.y, grid.x_per_col, grid.y_per_row, *shape)
        sample_rules = (
            source.dtype.name,
            conversion.has_mask,
            conversion.quantise,
            source.masks_every_void or None,  # None as in the proofs of release 0.2.0
        )
        source_digest = digest(source_identity) if source_identity else None
        self._proof = Proof(digest((place, sample_rules)), source_digest, pixels=())

    def inspect(self, file: SeriesFile | None, old: Proof | None, drop_void: bool) -> Inspection:
        """Finds out, as cheaply as it can, whether `write` would make what the manifest lists.

        `file` is None for a position that is listed as void, and `old` is the manifest's proof.
        With `drop_void`, a wholly void file counts as different, since it is to be left out.
        """
        if file is None:
            if old is not None and self._has_same_source(old):
                return old
            return self._proof if _is_void(self._spec) else "different"
        if file.faults(self._folder):
            return "different" if self._is_marked_higher(file) else "damaged"
        if drop_void and _is_void(self._spec):
            return "different"
        if old is None or old.form != self._proof.form:
            return self._compare_with_file(file)
        return old if self._has_same_source(old) else self._compare_with_digests(old)

    def _has_same_source(self, old: Proof) -> bool:
        """Whether the source files are known to be unchanged, so that no pixel need be read."""
        new = self._proof
        return old.form == new.form and bool(old.source) and old.source == new.source

    def _compare_with_digests(self, old: Proof) -> Inspection:
        sources = _pixel_sources(self._spec)
        if len(sources) != len(old.pixels):
            return "different"
        for source, old_digest in zip(sources, old.pixels, strict=True):
            if digest_pixels(source, old_digest) != old_digest:
                return "different"
        return self._proof._replace(pixels=old.pixels)

    def _compare_with_file(self, file: SeriesFile) -> Inspection:
        spec = self._with_digesting_sources()
        if _has_same_content(self._profile, spec, self._folder / file.name):
            return self._complete_proof(spec)
        return "different"

    def write(
        self, options: WriteOptions, skip_void: bool, stop: threading.Event | None
    ) -> JobOutcome:
        """Writes the file, and gives up as soon as `stop` is set."""
        if skip_void and _is_void(self._spec):
            return JobOutcome(None, self._proof)

        def stop_if_asked(done: int, total: int) -> None:
            if stop is not None and stop.is_set():
                raise CancelledError

        spec, path = self._with_digesting_sources(), self._folder / self._name
        make_folder(path.parent)
        destination = Destination.of(path)
        plan = plan_or_refuse(self._profile, [spec], destination)
        (written,) = write_together([(plan, destination)], replace(options, progress=stop_if_asked))
        tiff, *sidecars = (
            Checksum.of(self._folder, part.relative_to(self._folder).as_posix())
            for part in (path, *written.sidecars)
        )
        row, col = self._position.row, self._position.col
        file = SeriesFile(
            tiff.name, tiff.size, tiff.sha256, str(written.rsid), row, col, tuple(sidecars)
        )
        pixel_findings = tuple(
            finding for finding in written.report.findings if finding not in plan.report.findings
        )
        lzw_sizes = sizes_under_lzw(plan, written.size)
        return JobOutcome(file, self._complete_proof(spec), pixel_findings, lzw_sizes)

    def _is_marked_higher(self, file: SeriesFile) -> bool:
        """Whether the file has since been given a marking that writing it anew would lower."""
        try:
            with open_tiff(self._folder / file.name) as existing:
                markings = markings_of(existing.images())
        except InputError:
            return False
        new_marking = read_marking(self._spec.description.image_description) or Marking("")
        return any(
            (other.restricts or other.doubts)
            and not other.unreadable
            and not covers(new_marking, other)
            for other in markings
        )

    def _with_digesting_sources(self) -> Spec:
        spec = self._spec
        return spec.with_pixels(
            DigestingSource(spec.pixels),
            DigestingSource(spec.voids.mask) if spec.voids.mask else None,
        )

    def _complete_proof(self, written_spec: Spec) -> Proof:
        """Adds the pixels' digests. Only a source that the write did not cover is read again."""
        digests = []
        pairs = zip(_pixel_sources(written_spec), _pixel_sources(self._spec), strict=True)
        for digesting, source in pairs:
            result = digesting.result() if isinstance(digesting, DigestingSource) else None
            digests.append(result or digest_pixels(source))
        return self._proof._replace(pixels=tuple(digests))


def _pixel_sources(spec: Spec) -> list[PixelSource]:
    return [spec.pixels, spec.voids.mask] if spec.voids.mask else [spec.pixels]


def _is_void(spec: Spec) -> bool:
    conversion, pixels = plan_sample_conversion(spec), WindowReader(spec.pixels)
    mask = WindowReader(spec.voids.mask) if spec.voids.mask else None
    return all(
        is_wholly_void(pixels.read(window), mask.read(window) if mask else None, conversion)
        for window in covering_windows(spec.pixels)
    )


def _has_same_content(profile: Profile, spec: Spec, path: Path) -> bool:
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
                for window in covering_windows(spec.pixels)
                for first, second in zip(
                    _read_values_and_voids(old, window),
                    _read_values_and_voids(new, window),
                    strict=True,
                )
            )


def _read_values_and_voids(file: GeoTiff, window: Window) -> tuple[Array, Array]:
    """The values, those under a mask too, and where they are void."""
    values = np.atleast_3d(file.pixels[window.slices])
    void = np.zeros(values.shape, bool) if file.nodata is None else equal_to(values, file.nodata)
    if file.mask is not None:
        void = void | ~np.atleast_3d(file.mask[window.slices])
    return values, void
