"""The opening of a page on several files: the files by outcome, the causes and the map."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pyproj import CRS

from .._errors import InputError
from .._geo.epsg import WGS84
from .._geo.grid import Box
from .._geo.transformation import Transformation
from .._pixels.source import Array
from .._xml.documents import Element
from .causes import Cause, FindingGroup, group_by_cause
from .outcomes import Outcome
from .sections import Child, table, tag
from .summaries import FileSummary, Footprint

_MAP_SIDE, _MAP_MARGIN = 1000, 8  # in the drawing's units
_SPECK = 4  # a footprint smaller than this gets a dot, or it could not be seen
_FAR_LARGER = 10  # times the usual footprint
_POINTS_A_SIDE = 4
_POLAR = 70  # degrees of latitude, beyond which a mixed delivery is seen from above the pole
_UPS_NORTH, _UPS_SOUTH = 5041, 5042  # the EPSG codes of those polar views
_LEGEND = {
    "fail": "fails",
    "repairable": "can be repaired",
    "warn": "warnings",
    "pass": "passes",
    "ground": "no file",
}


def make_overview(summaries: Sequence[FileSummary]) -> Iterator[Element]:
    """Yields the elements of the overview. `summaries` come worst first."""
    files = [summary for summary in summaries if not summary.verdict.is_folder]
    yield _make_headline(files)
    for folder in summaries:
        if folder.verdict.is_folder and not folder.passes:
            yield tag("p.verdict fail", "The folder ", _link(folder), " fails as a whole")
    by_outcome = {
        outcome: members
        for outcome in Outcome
        if (members := [file for file in files if file.outcome is outcome])
    }
    if len(by_outcome) > 1:
        yield tag("nav", *(_make_count(key, len(members)) for key, members in by_outcome.items()))
    for outcome, members in by_outcome.items():
        yield tag(f"h2.{outcome.style}", f"{outcome.heading} ({len(members):,})", id=outcome.name)
        if outcome.advice:
            yield tag("p.advice", outcome.advice)
        rows = ((file.style, _file_row(file)) for file in members)
        yield tag("div.files", table(("File", "Reason"), rows))
    marks = [
        _MapMark(file.footprint, file.verdict.name, file.style, file.anchor)
        for file in files
        if file.footprint
    ]
    drawing = _draw_map(marks, len(files) - len(marks))
    yield tag(
        "div.summary",
        tag("div.causes", tag("h3", "Findings by cause"), _tabulate_causes(summaries)),
        None if drawing is None else tag("div.where", tag("h3", "Footprints"), drawing),
    )


def _make_headline(files: Sequence[FileSummary]) -> Element:
    """How many files failed and, if all share one, under which profile."""
    failed = sum(not file.passes for file in files)
    text = f"{failed} of {len(files)} failed" if failed else f"All {len(files)} passed"
    titles = {report.profile for file in files for report in file.verdict.shown.values()}
    if len(titles) == 1:
        text += f" under {titles.pop()}"
    return tag("p.verdict fail" if failed else "p.verdict pass", f"Files: {text}")


def _link(summary: FileSummary, text: str | None = None) -> Element:
    return tag("a", text or summary.verdict.name, href=f"#{summary.anchor}")


def _make_count(outcome: Outcome, count: int) -> Element:
    number = tag("b", f"{count:,}")
    return tag(f"a.{outcome.style}", number, f" {outcome.heading}", href=f"#{outcome.name}")


def _file_row(file: FileSummary) -> tuple[Child, ...]:
    met = [profile.name for profile in file.verdict.meets if profile]
    if met and len(file.verdict.reports) > 1:
        return _link(file), f"It meets {', '.join(met)}. {file.reason}"
    return _link(file), file.reason


def _tabulate_causes(summaries: Sequence[FileSummary]) -> Element:
    """A table of the causes: errors first, and then the most frequent first."""
    by_cause: dict[tuple[str, Cause | str], list[tuple[FileSummary, FindingGroup]]] = {}
    for summary in summaries:
        for group in group_by_cause(summary.verdict.findings):
            key = group.severity, group.cause or group.findings[0].rule
            by_cause.setdefault(key, []).append((summary, group))
    rows = []
    for key in sorted(by_cause, key=lambda key: (key[0], -len(by_cause[key]))):
        first, group = by_cause[key][0]
        differ = any(other.text != group.text for _, other in by_cause[key])
        text = f"For example: {group.text}." if differ else f"{group.text}."
        file_count = sum(not summary.verdict.is_folder for summary, _ in by_cause[key])
        link = _link(first, f"{file_count:,}" if file_count else "folder")
        rows.append((group.severity, (group.severity, text, link)))
    return table(("Severity", "Cause", "Files"), rows) if rows else tag("p", "None.")


class _MapMark(NamedTuple):
    """A file's footprint on the map, and the section that it links to."""

    footprint: Footprint
    name: str
    style: str
    anchor: str


def _draw_map(marks: Sequence[_MapMark], unplaced: int) -> Element | None:
    """Draws the footprints, or returns None if none can be drawn.

    `marks` come worst first, and the worst are drawn on top. `unplaced` files have no footprint.
    """
    with np.errstate(all="ignore"):
        rings, crs = _in_one_crs([mark.footprint for mark in marks])
        pairs = zip(marks, rings, strict=True)
        drawn = [(mark, ring) for mark, ring in pairs if np.abs(ring).max() < 1e9]
    if not drawn:
        return None
    if crs.is_geographic:
        _unwrap_longitudes([ring for _, ring in drawn])
    points = np.concatenate([ring for _, ring in drawn])
    box = Box(*points.min(0), *points.max(0))
    # Degrees of longitude are drawn at their true length in the middle of the map.
    middle = math.radians(min(80, abs(box.south + box.north) / 2))
    stretch = np.array([math.cos(middle) if crs.is_geographic else 1, -1])
    size = np.abs(np.ptp(points, 0) * stretch)
    scale = _MAP_SIDE / max(size.max(), 1e-9)
    width, height = size * scale
    view_size = f"{width + 2 * _MAP_MARGIN:.0f} {height + 2 * _MAP_MARGIN:.0f}"
    corner = (box.west, box.north)
    # A footprint that is far larger than others goes beneath them, or it would hide them.
    typical = np.median([np.ptp(ring, 0).max() for _, ring in drawn])
    drawn.sort(key=lambda pair: bool(np.ptp(pair[1], 0).max() > _FAR_LARGER * typical))
    shapes = [
        _draw_footprint(mark, (ring - corner) * stretch * scale) for mark, ring in reversed(drawn)
    ]
    svg = tag(
        "svg",
        tag("rect.ground", width=f"{width:.1f}", height=f"{height:.1f}"),
        *shapes,
        viewBox=f"{-_MAP_MARGIN} {-_MAP_MARGIN} {view_size}",
        role="img",
        aria_label="Map of the footprints",
    )
    left_out = unplaced + len(marks) - len(drawn)
    caption = tag(
        "figcaption.small",
        *(tag(f"span.key {style}", word) for style, word in _LEGEND.items()),
        f"\n{crs.name}: {box}." + (f" Files with no known place: {left_out}." if left_out else ""),
    )
    return tag("figure.map", svg, caption)


def _in_one_crs(footprints: Sequence[Footprint]) -> tuple[list[Array], CRS]:
    """Chooses the map's CRS, and returns each footprint's outline in it.

    It is the files' own CRS if they share one, so that sheets that touch are seen to touch.
    """
    crs = footprints[0].crs if footprints else CRS.from_epsg(WGS84)
    if all(footprint.crs is crs or footprint.crs == crs for footprint in footprints):
        return [footprint.ring(1) for footprint in footprints], crs
    rings = [_ring_in(WGS84, footprint) for footprint in footprints]
    latitudes = np.concatenate(rings)[:, 1]
    latitudes = latitudes[np.isfinite(latitudes)]
    for sign, code in ((1, _UPS_NORTH), (-1, _UPS_SOUTH)):
        if (sign * latitudes > _POLAR).all():
            return [_ring_in(code, footprint) for footprint in footprints], CRS.from_epsg(code)
    return rings, CRS.from_epsg(WGS84)


def _ring_in(code: int, footprint: Footprint) -> Array:
    """A footprint's outline in the CRS of an EPSG code, or infinities if PROJ cannot say."""
    ring = footprint.ring(_POINTS_A_SIDE)
    x, y = (float(f"{value:.2g}") for value in ring[0])  # so that neighbours share one operation
    with contextlib.suppress(InputError):
        points = _transformation(footprint.crs.srs, code, x, y).forward(*ring.T)
        return np.nan_to_num(np.column_stack(points), nan=np.inf)
    return np.full_like(ring, np.inf)


@functools.lru_cache(maxsize=128)
def _transformation(crs: str, code: int, x: float, y: float) -> Transformation:
    return Transformation.between(CRS(crs), CRS(code), (np.array([x]), np.array([y])))


def _unwrap_longitudes(rings: list[Array]) -> None:
    """Moves longitudes by whole turns, so that the map is cut where no file lies."""
    for ring in rings:
        if len(ring) > 4:  # transformed, and so perhaps torn at the antimeridian
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    middles = np.array([ring[:, 0].mean() for ring in rings])
    ordered = np.sort((middles + 180) % 360 - 180)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    west = ordered[np.argmax(gaps.round(6))] - 1e-6
    for ring, middle in zip(rings, middles, strict=True):
        ring[:, 0] -= (middle - west) // 360 * 360


def _draw_footprint(mark: _MapMark, ring: Array) -> Element:
    if np.ptp(ring, 0).max() < _SPECK:
        x, y = ring.mean(0)
        shape = tag(f"circle.{mark.style}", cx=f"{x:.1f}", cy=f"{y:.1f}", r=str(2 * _SPECK))
    else:
        shape = tag(f"polygon.{mark.style}", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in ring))
    return tag("a", tag("title", mark.name), shape, href=f"#{mark.anchor}")
