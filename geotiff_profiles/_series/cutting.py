"""How a raster becomes files: where each lies, and what it holds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .._builder import GeoTiffBuilder, specs_of
from .._conformance.profile import Profile, extensions
from .._convert.extensions import OwnInput
from .._errors import InputError
from .._geo.grid import Grid
from .._writing.spec import Spec
from .._writing.storage import recipe_for
from .positions import SeriesPosition

MOST_FILES = 100_000


@dataclass(frozen=True)
class Cutting:
    profile: Profile
    whole: Spec
    """The raster, described as each of its files is."""
    places: Mapping[str, SeriesPosition]
    """By the file's name."""
    part: Callable[[SeriesPosition], Spec]
    """One file's pixels and place. It reads nothing."""
    facts: Mapping[str, Any]
    """What else was asked for, as it goes into the manifest."""


def cuttable(builder: GeoTiffBuilder) -> Spec:
    if not isinstance(builder, GeoTiffBuilder) or extensions(builder.profile, OwnInput):
        raise InputError(f"{builder!r} cannot be cut; give the builder of a plain raster.")
    spec, *others = specs_of(builder)
    if others or spec.pixels.streamed:
        raise InputError("A series is cut from one array; leave out Streamed and .append.")
    recipe_for(spec)  # once cut, a mask of another shape would pass
    grid_of(spec)
    return spec


def grid_of(spec: Spec) -> Grid:
    """Anchored on the first post for heights, and on the outer corner for imagery."""
    if spec.place.grid is None:
        raise InputError("The raster has no place; give it one with .georeference(crs, ...).")
    return spec.place.grid.anchored(posts=spec.samples.heights is not None)
