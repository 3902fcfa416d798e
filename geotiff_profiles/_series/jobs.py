"""What a worker does for one file. A job pickles, and reads its own pixels."""

import hashlib
import sys
import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._conformance.profile import Profile
from .._pixels.samples import wholly_void
from .._pixels.segments import WINDOW_BYTES, windows
from .._pixels.source import Array, Source, Window, WindowReader
from .._writing.output import Destination
from .._writing.spec import Spec
from .._writing.staging import make_folder
from .._writing.storage import recipe_for
from .._writing.writer import Options, approved_plan, write_together
from .manifest import Checksum, SeriesFile
from .positions import SeriesPosition

_SAMPLE_SIDE = 64


class Outcome(NamedTuple):
    file: SeriesFile | None
    """None when it is wholly void, and skipped."""
    sample: str


class Job:
    def __init__(
        self, profile: Profile, spec: Spec, folder: Path, name: str, at: SeriesPosition
    ) -> None:
        source, mask = _on_its_own(spec.pixels), spec.voids.mask and _on_its_own(spec.voids.mask)
        self._profile, self._spec = profile, spec.reading(source, mask)
        self._folder, self._name, self._at = folder, name, at

    def inspect(self, file: SeriesFile | None) -> tuple[bool, str]:
        """Whether the file is as the manifest has it, and the source's sample."""
        sound = file is None or not file.faults(self._folder)
        return sound, _sample(self._spec.pixels, self._spec.voids.mask)

    def write(self, options: Options, skip_void: bool, stop: threading.Event | None) -> Outcome:
        spec = self._spec
        source, mask = (
            _Watched.over(spec.pixels),
            spec.voids.mask and _Watched.over(spec.voids.mask),
        )
        spec, path = spec.reading(source, mask), self._folder / self._name
        if skip_void and _is_void(spec):
            return Outcome(None, _sample(source, mask))

        def carry_on(done: int, total: int) -> None:
            if stop is not None and stop.is_set():
                raise CancelledError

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
        return Outcome(file, _sample(source, mask))


def is_persisted(source: Source) -> bool:
    """Whether a dask array's chunks already live on a cluster."""
    distributed = sys.modules.get("distributed")
    return bool(distributed and source.is_dask and distributed.futures_of(source.array))


def _on_its_own(source: Source) -> Source:
    """A dask array is cut down to the tasks that this file needs, and computed in place."""
    if not source.is_dask or is_persisted(source):
        return source
    (array,) = sys.modules["dask"].optimize(source.array)
    return replace(source, array=array, scheduler="synchronous")


def _runs(source: Source) -> list[Window]:
    rows = max(1, WINDOW_BYTES // (source.width * source.bands * source.dtype.itemsize))
    return list(windows(Window(0, 0, source.height, source.width), (rows, source.width)))


def _is_void(spec: Spec) -> bool:
    recipe, pixels = recipe_for(spec), WindowReader(spec.pixels)
    mask = spec.voids.mask and WindowReader(spec.voids.mask)
    return all(
        wholly_void(pixels.read(run), mask.read(run) if mask else None, recipe)
        for run in _runs(spec.pixels)
    )


def _middle(source: Source) -> Window:
    top, left = (max(0, side - _SAMPLE_SIDE) // 2 for side in (source.height, source.width))
    bottom, right = min(source.height, top + _SAMPLE_SIDE), min(source.width, left + _SAMPLE_SIDE)
    return Window(top, left, bottom, right)


@dataclass(frozen=True, eq=False)
class _Watched(Source):
    """Keeps the middle as it goes by, so that a lazy source is not computed again for it."""

    middle: Array | None = None

    @classmethod
    def over(cls, source: Source) -> "_Watched":
        return cls(
            **vars(source), middle=np.zeros((*_middle(source).shape, source.bands), source.dtype)
        )

    def read(self, window: Window) -> Array:
        block, kept = super().read(window), _middle(self)
        both = Window(*map(max, window[:2], kept[:2]), *map(min, window[2:], kept[2:]))
        if min(both.shape) > 0 and self.middle is not None:
            seen = block[both.moved(-window.top, -window.left).slices]
            self.middle[both.moved(-kept.top, -kept.left).slices] = np.ma.filled(seen, 0)
        return block


def _sample(*sources: Source | None) -> str:
    """A digest of the middle; then, after a colon, of all of an array that is in memory."""
    middle, whole = hashlib.sha256(), hashlib.sha256()
    at_hand = True
    for source in filter(None, sources):
        kept = source.middle if isinstance(source, _Watched) else source.read(_middle(source))
        middle.update(_plain(kept))
        at_hand &= isinstance(source.array, np.ndarray) and not isinstance(source.array, np.memmap)
        for run in _runs(source) if at_hand else ():
            whole.update(_plain(source.read(run)))
    return middle.hexdigest()[:16] + (f":{whole.hexdigest()[:16]}" if at_hand else "")


def same_sample(first: str, second: str) -> bool:
    return all(a == b for a, b in zip(first.split(":"), second.split(":"), strict=False))


def _plain(block: Array | None) -> memoryview:
    assert block is not None
    filled = np.ascontiguousarray(np.ma.filled(block, 0), block.dtype.newbyteorder("<"))
    return filled.reshape(-1).view(np.uint8).data
