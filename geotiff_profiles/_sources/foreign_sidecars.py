"""Doubts from the sidecars that only GDAL reads: ERDAS's .aux and MapInfo's .tab.

A conversion gets their facts from GDAL. The routes that read a TIFF without it must not pass over
them. Most .aux files hold only overviews and statistics, so they count by the nodes that they have.
"""

from dataclasses import replace

from .._fixes import Fix
from .._marking.places import markings_in_xml
from .._options import FROM_RASTER, SOURCE_NODATA
from .doubts import Doubt
from .facts import SourceFacts
from .position import grid_in_tags
from .sidecars import ERDAS_HEADER, Role, Sidecars
from .witness import has_gdal

_POSITION_NODES = (b"Map_Info\0", b"MapToPixelXForm\0")
_NODATA_NODE, _METADATA_NODE = b"Eimg_NonInitializedValue\0", b"GDAL_MetaData\0"
_OR_CONVERT = Fix(", or have GDAL read it, with ", FROM_RASTER)


def with_foreign_sidecars(facts: SourceFacts, sidecars: Sidecars) -> SourceFacts:
    assert facts.tiff is not None
    doubts, markings, placing = list(facts.doubts), list(facts.markings), []
    for aux in sidecars.all(Role.FOREIGN):
        if not aux.data.startswith(ERDAS_HEADER):
            continue
        if any(node in aux.data for node in _POSITION_NODES):
            placing.append(aux)
        if _NODATA_NODE in aux.data and all(band.nodata is None for band in facts.bands):
            fix = Fix("say which value marks its voids with ", SOURCE_NODATA, _OR_CONVERT)
            doubts.append(Doubt("nodata", f"{aux.shown} gives one, and is not read here", fix))
        if _METADATA_NODE in aux.data:  # as it is no XML, any sign of a marking makes it unreadable
            markings += markings_in_xml(aux.data.replace(b"\0", b"\n"), aux.shown)
    if grid_in_tags(facts.tiff) is None:
        placing += sidecars.all(Role.MAPINFO_TABLE)
    if placing and not has_gdal():  # which would be asked whether they agree
        reason = f"{placing[0].shown} places it too, and is read only by GDAL"
        doubts.append(Doubt("position", reason, "install the [convert] extra"))
    return replace(facts, doubts=tuple(doubts), markings=tuple(markings))
