"""What a standard adds to the engine, besides its rules.

Conversion, repair, series, the review page and the commands each ask a profile's `Standard`, and
never ask which profile they have. The defaults add nothing, so a standard overrides only what it
needs. A narrowing subclasses the `Standard` of what it narrows.

A profile is imported for every validation. So a method imports its heavy helpers when it is called,
and a standard's flags are in a module that only the methods for the command line import.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # validating a file must not load the writer
    from argparse import Namespace
    from pathlib import Path

    from ._builder import GeoTiffBuilder
    from ._conformance.image import Image
    from ._conformance.profile import Profile
    from ._conformance.report import Finding, Report
    from ._fixes import Fix, Option
    from ._geo.grid import Box
    from ._iso.coverage import Coverage
    from ._series.positions import SeriesLayout
    from ._sources.products import ProductSource
    from ._sources.raster import Raster
    from ._sources.tiff import TiffSource
    from ._writing.plan import Plan
    from ._xml.documents import Document


class PlannedFolder(NamedTuple):
    """Approved files that are written together, and the files that they are read from."""

    folder: Path
    plans: Sequence[Plan]
    report: Report
    sources: Sequence[Path]


class ReviewTables(NamedTuple):
    """Tables about one file, for the review page."""

    head: tuple[str, ...]
    rows: Mapping[str, Iterable[tuple[str, Sequence[str]]]]
    """By each table's title: each row's style, and its cells."""
    legend: str


class Standard:
    """The hooks of one standard."""

    needs_heights = False
    """Whether every source is taken as heights, and refused if it cannot be."""
    own_builder: Fix | None = None
    """The call that makes its files from a header of their own, if a plain raster will not do."""
    header_rule: str | None = None
    """With `own_builder`: the rule that a file breaks if it lacks that header."""
    has_own_tiling = False
    """Whether `convert` cuts any raster into the standard's tiles, with `lay_out_tiles`."""
    collection_names: tuple[str, ...] = ()
    """The documents that it has about a whole series, which `make_collection` makes."""
    sidecar_suffixes: tuple[str, ...] = ()
    """Of the files beside a GeoTIFF that belong to it, which a repair carries along."""

    def adapt_raster(self, raster: Raster) -> Raster:
        """Changes or refuses each source of a conversion, before any resampling."""
        return raster

    def correct_source(self, raster: Raster) -> Raster:
        """Corrects any profile's source, if it is a TIFF or a NITF of this standard's."""
        return raster

    def recognise_nitf(self, path: str, segment: int | None) -> ProductSource | None:
        """The source for a NITF file that this standard places better than its header does.

        `segment` is the number of the image segment that the caller named, if any.
        """
        return None

    def rebuild_from_header(self, source: TiffSource) -> Iterable[GeoTiffBuilder]:
        """With `own_builder`: a builder for each way to read a file's header, likeliest first."""
        return ()

    def make_collection(
        self, name: str, coverage: Coverage, members: Sequence[tuple[str, Box]]
    ) -> Document:
        """One of `collection_names`, from any one file's coverage and each file's name and box."""
        raise NotImplementedError

    def check_folder(self, files: Mapping[str, Path]) -> Iterable[Finding]:
        """What is wrong with the files of a folder together. They are given by name."""
        return ()

    def review_tables(self, image: Image, report: Report) -> ReviewTables | None:
        """What the review page shows of a file, besides its findings."""
        return None

    # The rest is for the convert command.

    def options(self) -> Sequence[Option]:
        """Its own flags."""
        return ()

    def source_options(self) -> Sequence[Option]:
        """The flags with which its products are the source of another profile's."""
        return ()

    def describe_source(self, path: str, arguments: Namespace) -> ProductSource:
        """The source for one SRC, when one of `source_options` is given."""
        raise NotImplementedError

    def shared_options(self) -> Sequence[Option]:
        """With `own_builder`: the flags for plain rasters that it takes too."""
        return ()

    def apply_options(self, builder: GeoTiffBuilder, arguments: Namespace) -> GeoTiffBuilder:
        """Applies its own flags to the builder of a plain raster."""
        return builder

    def read_product(
        self, arguments: Namespace, apply_storage: Callable[[GeoTiffBuilder], GeoTiffBuilder]
    ) -> GeoTiffBuilder | PlannedFolder:
        """With `own_builder`: reads SRC. `apply_storage` applies the flags for storage."""
        raise NotImplementedError

    def lay_out_tiles(self, builder: GeoTiffBuilder, arguments: Namespace) -> SeriesLayout:
        """With `has_own_tiling`: the tiles that the flags ask for."""
        raise NotImplementedError


def standard_of(profile: Profile) -> Standard:
    return profile._standard if isinstance(profile._standard, Standard) else Standard()
