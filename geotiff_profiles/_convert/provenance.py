"""What a mosaic or stack says of itself: its members' markings, credits, names and warnings."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

from .._conformance.report import Finding
from .raster import Raster

_Item = TypeVar("_Item")
_CREDITS = ("TIFFTAG_ARTIST", "TIFFTAG_COPYRIGHT")
_MOST_OF_A_RULE = 10


def name_of(rasters: Sequence[Raster]) -> str:
    return rasters[0].name + (f" with {len(rasters) - 1} more" if len(rasters) > 1 else "")


def _once(groups: Iterable[Iterable[_Item]]) -> tuple[_Item, ...]:
    return tuple(dict.fromkeys(itertools.chain.from_iterable(groups)))


def described(used: Sequence[Raster], every: Sequence[Raster]) -> Raster:
    """Markings are those of `every` raster, even one of which no band is taken."""
    first = used[0]
    if len(every) == 1:
        return first
    items = {k: v for k, v in first.items.items() if all(r.items.get(k) == v for r in used)}
    items.pop("GEO_METADATA", None)
    for key in _CREDITS:
        if credits := _once([r.items[key]] for r in used if r.items.get(key)):
            items[key] = "; ".join(credits)
    values = {repr(raster.nodata and float(raster.nodata)): raster.nodata for raster in used}
    rivals = _once([*(r.rival_nodata for r in used), [v for v in values.values() if v is not None]])
    agreed = len(values) == 1 and not any(raster.rival_nodata for raster in used)
    whole = replace(
        first,
        name=name_of(every),
        nodata=first.nodata if agreed else None,
        rival_nodata=() if agreed else rivals,
        has_mask=any(raster.has_mask for raster in used),
        vertical=next((raster.vertical for raster in used if raster.vertical), None),
        items=items,
        tiff=None,
        sidecar=None,
        files=_once(raster.files for raster in every),
        markings=_once(raster.markings for raster in every),
        lineage=_once(raster.lineage for raster in used),
        sources=_once(raster.sources for raster in used),
        findings=tuple(_findings(used)),
        notes=_once(raster.notes for raster in used)[:_MOST_OF_A_RULE],
    )
    recorded = [r.name for r in used if r.sidecar or r.items.get("GEO_METADATA")]
    if not recorded:
        return whole
    message = f"The XML of {some_of(recorded)} describes only a part, and is not carried over"
    return whole.changed("xml", message, "describe the whole with .metadata(...)")


def _findings(rasters: Sequence[Raster]) -> Iterable[Finding]:
    """Each once, naming the members that it is about unless it is about all."""
    names: dict[Finding, list[str]] = {}
    for raster in rasters:
        for finding in raster.findings:
            names.setdefault(finding, []).append(raster.name)
    totals, told = Counter(finding.rule for finding in names), Counter[str]()
    for finding, members in names.items():
        told[finding.rule] += 1
        if told[finding.rule] > _MOST_OF_A_RULE:
            continue
        message = finding.message
        if len(members) < len(rasters):
            message += f" ({some_of(members)})"
        if told[finding.rule] == _MOST_OF_A_RULE < totals[finding.rule]:
            message += f"; {totals[finding.rule] - _MOST_OF_A_RULE} more such were found"
        yield replace(finding, message=message)


def some_of(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
