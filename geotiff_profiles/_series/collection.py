"""The documents about a whole series: its index, and those that its profile adds."""

import os
from collections.abc import Iterator, Mapping, Sequence

from .._conformance.image import Delivery, images_of
from .._conformance.markings import shown_marking
from .._conformance.profile import Profile, extensions
from .._iso.coverage import Coverage
from .._tiff.ifd import TiffFile
from .._writing.plan import Plan, planned_coverage
from . import footprints
from .extensions import CollectionFile
from .manifest import INDEX, SeriesFile
from .positions import SeriesPosition, box_of


class Documents:
    """Sees each file's plan first."""

    def __init__(self, profile: Profile, places: Mapping[str, SeriesPosition]) -> None:
        self._kinds, self._places = extensions(profile, CollectionFile), places
        self._coverages: dict[int, Coverage] = {}
        self._epsgs: dict[str, int] = {}
        self._marking: str | None = None

    def see(self, name: str, plan: Plan) -> None:
        if (coverage := planned_coverage(plan.ifds[0])) is None:
            return
        if not self._epsgs:  # every file has the same
            tiff = TiffFile(plan.byte_order, plan.ifds, plan.size)
            self._marking = shown_marking(images_of(Delivery(tiff, new_sidecars=plan.sidecars)))
        self._epsgs[name] = coverage.crs.code
        self._coverages.setdefault(coverage.crs.code, coverage)

    @property
    def names(self) -> set[str]:
        return {INDEX, *self._collections()}

    def made_of(self, files: Sequence[SeriesFile]) -> Iterator[tuple[str, bytes]]:
        """Without those that would be about no file."""
        placed = [
            (file, box_of(self._places[file.name]), self._epsgs[file.name])
            for file in files
            if file.name in self._epsgs
        ]
        if self._coverages:
            yield INDEX, footprints.index(placed, self._marking)
        for name, (kind, epsg) in self._collections().items():
            if boxes := [(file.name, box) for file, box, own in placed if own == epsg]:
                yield name, kind.make(self._coverages[epsg], boxes).utf8()

    def _collections(self) -> dict[str, tuple[CollectionFile, int]]:
        """By name. A document has one CRS, so there is one for each where files differ in it."""
        found = {}
        for kind in self._kinds:
            stem, suffix = os.path.splitext(kind.name)
            for epsg in self._coverages:
                name = f"{stem}-{epsg}{suffix}" if len(self._coverages) > 1 else kind.name
                found[name] = kind, epsg
        return found
