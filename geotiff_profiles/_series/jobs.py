"""What a worker does for one file. A job pickles, and reads its own pixels."""

import threading
from concurrent.futures import CancelledError
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from .._conformance.markings import markings_of
from .._conformance.profile import Profile
from .._conformance.report import Finding
from .._errors import InputError
from .._marking.marking import Marking, covers, read
from .._pixels.samples import wholly_void
from .._pixels.source import Source, WindowReader
from .._pixels.views import on_its_own
from .._reading.files import opened
from .._writing.output import Destination
from .._writing.spec import Spec
from .._writing.staging import make_folder
from .._writing.storage import recipe_for
from .._writing.writer import Options, approved_plan, sizes_under_lzw, write_together
from .description import digest
from .manifest import Checksum, Proof, SeriesFile
from .padding import Padded
from .positions import SeriesPosition
from .proofs import Watched, proof_of, runs
from .remaking import would_write


class Outcome(NamedTuple):
    file: SeriesFile | None
    """None when it is wholly void, and skipped."""
    proof: Proof
    findings: tuple[Finding, ...] = ()
    """What only its pixels showed."""
    lzw_sizes: tuple[int, int] = (0, 0)


Verdict = Proof | Literal["damaged", "different"]


class Job:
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
        source, mask = _on_its_own(spec.pixels), spec.voids.mask and _on_its_own(spec.voids.mask)
        self._profile, self._spec = profile, spec.reading(source, mask)
        self._folder, self._name, self._at = folder, name, at
        recipe, grid = recipe_for(spec), spec.place.grid
        assert grid is not None
        place = (grid.x, grid.y, grid.x_per_col, grid.y_per_row, at.height, at.width, source.bands)
        making = (source.dtype.name, recipe.has_mask, recipe.quantise, recipe.former_nodata)
        self._proof = Proof(digest((place, making)), identity and digest(identity), ())

    def inspect(self, file: SeriesFile | None, old: Proof | None, drop_void: bool) -> Verdict:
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

    def write(self, options: Options, skip_void: bool, stop: threading.Event | None) -> Outcome:
        if skip_void and _is_void(self._spec):
            return Outcome(None, self._proof)

        def carry_on(done: int, total: int) -> None:
            if stop is not None and stop.is_set():
                raise CancelledError

        spec, path = self._watched(), self._folder / self._name
        make_folder(path.parent)
        destination = Destination.of(path)
        plan = approved_plan(self._profile, [spec], destination)
        (written,) = write_together([(plan, destination)], replace(options, progress=carry_on))
        own, *sidecars = (
            Checksum.of(self._folder, part.relative_to(self._folder).as_posix())
            for part in (path, *written.sidecars)
        )
        place = (str(written.rsid), self._at.row, self._at.col)
        file = SeriesFile(own.name, own.size, own.sha256, *place, tuple(sidecars))
        late = (item for item in written.report.findings if item not in plan.report.findings)
        return Outcome(
            file, self._proof_after(spec), tuple(late), sizes_under_lzw(plan, written.size)
        )

    def _is_marked_higher(self, file: SeriesFile) -> bool:
        """Writing a changed file anew must not lower a marking that it has been given since."""
        try:
            with opened(self._folder / file.name) as there:
                found = markings_of(there.images())
        except InputError:
            return False
        own = read(self._spec.description.image_description) or Marking("")
        return any(
            (other.restricts or other.doubts) and not other.unreadable and not covers(own, other)
            for other in found
        )

    def _watched(self) -> Spec:
        spec = self._spec
        return spec.reading(
            Watched.over(spec.pixels), spec.voids.mask and Watched.over(spec.voids.mask)
        )

    def _proof_after(self, watched: Spec) -> Proof:
        pairs = zip(_sources(watched), _sources(self._spec), strict=True)
        pixels = tuple(
            (isinstance(seen, Watched) and seen.proof()) or proof_of(source)
            for seen, source in pairs
        )
        return self._proof._replace(pixels=pixels)


def _sources(spec: Spec) -> list[Source]:
    return [*filter(None, (spec.pixels, spec.voids.mask))]


def _on_its_own(source: Source) -> Source:
    if isinstance(source.array, Padded):
        return replace(source, array=replace(source.array, inner=on_its_own(source.array.inner)))
    return on_its_own(source)


def _is_void(spec: Spec) -> bool:
    recipe, pixels = recipe_for(spec), WindowReader(spec.pixels)
    mask = spec.voids.mask and WindowReader(spec.voids.mask)
    return all(
        wholly_void(pixels.read(run), mask.read(run) if mask else None, recipe)
        for run in runs(spec.pixels)
    )
