"""`SourceFacts`: all that a source says about the meaning of its pixels."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pyproj import CRS

from .._conformance.image import Image
from .._geo.crs import horizontal_with_shift, split_crs
from .._geo.grid import Grid
from .._geo.units import metres_in
from .._geo.vertical import VerticalCrs
from .._marking.dismissal import without_dismissed
from .._marking.marking import REFUSED_SIDECAR, Marking
from .doubts import Doubt, Fact
from .overrides import SourceOverrides
from .scaling import Scaling
from .stamps import SourceStamp

DatumsByFile = tuple[tuple[str, VerticalCrs | None], ...]
"""Each vertical CRS of the files behind a band, in metres, or the lack of one, with such a file."""


@dataclass(frozen=True)
class BandFacts:
    scaling: Scaling = field(default_factory=Scaling)
    nodata: float | None = None
    """As it is declared, even if the sample type cannot hold it."""
    datums: DatumsByFile = ()
    hidden_nodata: frozenset[float] = frozenset()
    """What the members of a VRT call voids, and the VRT passes on as values."""

    @classmethod
    def of_file(cls, name: str, scaling: Scaling, nodata: float | None) -> "BandFacts":
        datum = scaling.vertical.in_metres() if scaling.vertical else None
        return cls(scaling, nodata, ((name, datum),))

    def with_vertical_crs(self, vertical: VerticalCrs, stated_by: str) -> "BandFacts":
        """With a further statement of its vertical CRS, which must agree with any that it has."""
        files = {datum: file for file, datum in self.datums if datum is not None}
        files.setdefault(vertical.in_metres(), stated_by)
        scaling = replace(self.scaling, vertical=self.scaling.vertical or vertical)
        return replace(self, scaling=scaling, datums=tuple((f, d) for d, f in files.items()))


@dataclass(frozen=True, eq=False)
class SourceFacts:
    """A fact that the source lacks is None. One in doubt has its likeliest reading, or is None."""

    name: str
    grid: Grid | None = None
    crs: CRS | None = None
    """The horizontal CRS, bound to WGS 84 if the source has a datum shift of its own."""
    has_control_points: bool = False
    bands: tuple[BandFacts, ...] = ()
    markings: tuple[Marking, ...] = ()
    """Those of every file behind it."""
    dismissed_texts: tuple[str, ...] = ()
    """The doubtful lines that the caller says are no markings."""
    doubts: tuple[Doubt, ...] = ()
    notes: tuple[str, ...] = ()
    """Where facts came from, and what no product can hold, for the report."""
    items: Mapping[str, str] = field(default_factory=dict)
    """GDAL's metadata items."""
    tiff: Image | None = None
    """The tags of a TIFF source."""
    sidecar_record: bytes | None = None
    """The .xml file beside it."""
    bits: int | None = None
    """Of a sample, where GDAL says that its type has more."""
    lossy: bool = False
    lossy_collar: float | None = None
    """The nodata of a member with lossy compression, if it is a VRT that joins several."""
    leaves_gaps: bool = False
    """Whether it is a VRT that may have pixels from no member."""
    stamps: tuple[SourceStamp, ...] = ()
    """One for each file on disk that it is read from."""
    all_on_disk: bool = False
    """Whether those are known to be all that the pixels come from."""

    @property
    def files(self) -> tuple[str, ...]:
        """The paths of its files on disk, sidecars and archives included."""
        return tuple(dict.fromkeys(path for stamp in self.stamps for path in stamp.paths))

    def require(self, *facts: Fact) -> "SourceFacts":
        """Raises `InputError` if one of these facts is in doubt."""
        for doubt in self.doubts:
            if doubt.fact in facts or doubt.fact == "sidecar":
                raise doubt.error(self.name)
        return self

    def without_doubts(self, *facts: Fact) -> "SourceFacts":
        return replace(self, doubts=tuple(d for d in self.doubts if d.fact not in facts))

    def overridden(self, overrides: SourceOverrides) -> "SourceFacts":
        """With what the caller says in place of what the source says, which settles its doubts."""
        facts = self
        if overrides.crs is not None:
            facts = facts._with_crs(overrides.crs)
        if overrides.nodata is not None:
            nodata = overrides.nodata[0] if overrides.nodata else None
            bands = tuple(replace(b, nodata=nodata, hidden_nodata=frozenset()) for b in facts.bands)
            facts = replace(facts.without_doubts("nodata"), bands=bands, leaves_gaps=False)
        if overrides.not_a_marking:
            facts = facts._without_markings(overrides.not_a_marking)
        if overrides.unit is not None:
            facts = facts._with_unit(overrides.unit)
        return facts

    def _without_markings(self, texts: tuple[str, ...]) -> "SourceFacts":
        """To dismiss a sidecar that a server refuses is to say that there is none."""
        doubts = self.doubts
        if REFUSED_SIDECAR.text in texts:
            doubts = tuple(doubt for doubt in doubts if doubt.fact != "sidecar" or doubt.grave)
        markings = without_dismissed(self.markings, texts)
        return replace(self, markings=markings, dismissed_texts=texts, doubts=doubts)

    def _with_crs(self, crs: CRS) -> "SourceFacts":
        facts = replace(self.without_doubts("crs"), crs=horizontal_with_shift(crs))
        vertical = split_crs(crs)[1]
        if vertical is None:
            return facts
        bands = []
        for band in facts.bands:
            # GDAL reports the unit of the CRS that is being replaced as the band's own.
            old, length = band.scaling.vertical, metres_in(band.scaling.unit)
            is_the_old_unit = old and old.metres and length and math.isclose(old.metres, length)
            unit = "" if is_the_old_unit else band.scaling.unit
            scaling = replace(band.scaling, vertical=vertical, unit=unit)
            bands.append(replace(band, scaling=scaling, datums=()))
        return replace(facts.without_doubts("vertical"), bands=tuple(bands))

    def _with_unit(self, unit: str) -> "SourceFacts":
        """Where the scale is in doubt, the unit takes its place."""
        in_doubt = any(doubt.fact == "scale" for doubt in self.doubts)
        bands = []
        for band in self.bands:
            scaling = band.scaling
            if in_doubt or scaling.doubt:
                scaling = Scaling(vertical=scaling.vertical)
            bands.append(replace(band, scaling=replace(scaling, unit=unit, unit_given=True)))
        return replace(self.without_doubts("scale"), bands=tuple(bands))
