"""Proves a file that has no digest to go by: it is made again, and both are decoded."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._conformance.profile import Profile
from .._pixels.nodata import equal_to
from .._pixels.source import Array, Window
from .._reading.geotiff import GeoTiff, read
from .._writing.output import Destination
from .._writing.plan import Plan
from .._writing.spec import Spec
from .._writing.writer import Options, write_together
from .proofs import runs


def would_write(profile: Profile, spec: Spec, path: Path) -> bool:
    """Whether `spec` gives the file's place, values and voids. Its bytes may vary by release."""
    spec = replace(spec, sidecars=(), record=replace(spec.record, embed=True))
    with tempfile.TemporaryFile(dir=path.parent) as trial:
        write_together([(Plan(profile, [spec]), Destination.of(trial))], Options(1))
        trial.seek(0)
        with read(path) as old, read(trial) as new:
            if (old.transform, old.pixels.shape) != (new.transform, new.pixels.shape):
                return False
            return all(
                np.array_equal(first, second, equal_nan=True)
                for run in runs(spec.pixels)
                for first, second in zip(_decoded(old, run), _decoded(new, run), strict=True)
            )


def _decoded(file: GeoTiff, window: Window) -> tuple[Array, Array]:
    """The values, those under a mask too, and where they are void."""
    values = np.atleast_3d(file.pixels[window.slices])
    void = np.zeros(values.shape, bool) if file.nodata is None else equal_to(values, file.nodata)
    return values, void if file.mask is None else void | ~np.atleast_3d(file.mask[window.slices])
