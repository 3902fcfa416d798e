"""The opening of a page on several files: the count, the files, the rules and the map."""

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from .._conformance.report import count_noun, worst_first
from .._geo.epsg import WGS84
from .._geo.grid import Box
from .._pixels.source import Array
from .._xml.documents import Element
from .sections import Child, table, tag
from .summaries import Footprint, Subject

_MOST_RULES = 3  # named in a file's row


def overview(subjects: Sequence[Subject]) -> Iterator[Element]:
    """`subjects` come worst first."""
    files = [subject for subject in subjects if not subject.verdict.is_folder]
    failed = sum(not subject.passes for subject in files)
    count = f"{failed} of {len(files)} failed" if failed else f"All {len(files)} passed"
    titles = dict.fromkeys(r.profile for file in files for r in file.verdict.shown.values())
    under = f" under {next(iter(titles))}" if len(titles) == 1 else ""
    yield tag(f"p.verdict {'fail' if failed else 'pass'}", f"Files: {count}{under}")
    for folder in subjects:
        if folder.verdict.is_folder and not folder.passes:
            yield tag("p.verdict fail", "The folder ", _link(folder), " fails as a whole")
    rows = ((file.style, _cells(file)) for file in files)
    yield tag("div.files", table(("File", "Verdict", "Findings"), rows))
    marks = [Mark(f.footprint, f.verdict.name, f.style, f.anchor) for f in files if f.footprint]
    drawing = footprint_map(marks, len(files) - len(marks))
    yield tag(
        "div.summary",
        tag("div.rules", tag("h3", "Findings by rule"), _by_rule(subjects)),
        None if drawing is None else tag("div.where", tag("h3", "Footprints"), drawing),
    )


def _link(subject: Subject, text: str | None = None) -> Element:
    return tag("a", text or subject.verdict.name, href=f"#{subject.anchor}")


def _cells(file: Subject) -> tuple[Child, ...]:
    if file.verdict.fault:
        return _link(file), "not checked", file.verdict.fault
    findings = worst_first(file.findings)
    counts = Counter(finding.severity for finding in findings)
    rules = list(dict.fromkeys(finding.rule for finding in findings))
    text = " and ".join(count_noun(count, severity) for severity, count in counts.items())
    if rules:
        text += f": {', '.join(rules[:_MOST_RULES])}{', …' if rules[_MOST_RULES:] else ''}"
    met = [profile.name for profile in file.verdict.meets if profile]
    passes = f"meets {', '.join(met)}" if len(file.verdict.reports) > 1 else "passes"
    return _link(file), passes if file.passes else "fails", text


def _by_rule(subjects: Sequence[Subject]) -> Element:
    found: dict[tuple[str, str], list[Subject]] = {}
    for subject in subjects:
        for finding in subject.findings:
            found.setdefault((finding.severity, finding.rule), []).append(subject)
    rows = []
    for (severity, rule), where in sorted(found.items(), key=lambda x: (x[0][0], -len(x[1]))):
        files = len({one.anchor for one in where if not one.verdict.is_folder})
        link = _link(where[0], f"{files:,}" if files else "folder")
        rows.append((severity, (severity, rule, f"{len(where):,}", link)))
    return table(("Severity", "Rule", "Findings", "Files"), rows) if rows else tag("p", "None.")


_SIDE, _MARGIN = 1000, 8  # in the drawing's units
_SPECK = 4  # a footprint smaller than this gets a dot, or it could not be seen
_POINTS_A_SIDE = 4
_POLAR = 70  # degrees of latitude, beyond which a mixed delivery is seen from above the pole


class Mark(NamedTuple):
    footprint: Footprint
    name: str
    style: str
    anchor: str


def footprint_map(marks: Sequence[Mark], unplaced: int) -> Element | None:
    """`marks` come worst first, and the worst are drawn on top."""
    with np.errstate(all="ignore"):
        rings, crs = _in_one_crs([mark.footprint for mark in marks])
        drawn = [(m, r) for m, r in zip(marks, rings, strict=True) if np.abs(r).max() < 1e9]
    if not drawn:
        return None
    if crs.is_geographic:
        _side_by_side([ring for _, ring in drawn])
    points = np.concatenate([ring for _, ring in drawn])
    box = Box(*points.min(0), *points.max(0))
    middle = math.radians(min(80, abs(box.south + box.north) / 2))
    stretch = np.array([math.cos(middle) if crs.is_geographic else 1, -1])
    size = np.abs(np.ptp(points, 0) * stretch)
    scale = _SIDE / max(size.max(), 1e-9)
    width, height = size * scale
    svg = tag(
        "svg",
        tag("rect.ground", width=f"{width:.1f}", height=f"{height:.1f}"),
        *(_shape(m, (r - (box.west, box.north)) * stretch * scale) for m, r in reversed(drawn)),
        viewBox=f"{-_MARGIN} {-_MARGIN} {width + 2 * _MARGIN:.0f} {height + 2 * _MARGIN:.0f}",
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


_LEGEND = {"fail": "fails", "warn": "warnings", "pass": "passes", "ground": "no file"}


def _in_one_crs(footprints: Sequence[Footprint]) -> tuple[list[Array], CRS]:
    """Their own, where they share one, so that sheets that touch are seen to."""
    crs = footprints[0].crs if footprints else CRS.from_epsg(WGS84)
    if all(one.crs is crs or one.crs == crs for one in footprints):
        return [one.ring(1) for one in footprints], crs
    rings = [_ring_in(WGS84, one) for one in footprints]
    latitudes = np.concatenate(rings)[:, 1]
    latitudes = latitudes[np.isfinite(latitudes)]
    for sign, code in ((1, 5041), (-1, 5042)):
        if (sign * latitudes > _POLAR).all():
            return [_ring_in(code, one) for one in footprints], CRS.from_epsg(code)
    return rings, CRS.from_epsg(WGS84)


def _ring_in(code: int, footprint: Footprint) -> Array:
    ring = footprint.ring(_POINTS_A_SIDE)
    with contextlib.suppress(ProjError):
        return np.column_stack(_transformer(footprint.crs.srs, code).transform(*ring.T))
    return np.full_like(ring, np.inf)


@functools.lru_cache(maxsize=128)
def _transformer(crs: str, code: int) -> Transformer:
    return Transformer.from_crs(crs, code, always_xy=True)


def _side_by_side(rings: list[Array]) -> None:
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


def _shape(mark: Mark, ring: Array) -> Element:
    if np.ptp(ring, 0).max() < _SPECK:
        x, y = ring.mean(0)
        shape = tag(f"circle.{mark.style}", cx=f"{x:.1f}", cy=f"{y:.1f}", r=str(2 * _SPECK))
    else:
        shape = tag(f"polygon.{mark.style}", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in ring))
    return tag("a", tag("title", mark.name), shape, href=f"#{mark.anchor}")
