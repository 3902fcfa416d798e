"""A self-contained page to hand over with a delivery, built as a tree so that text stays text."""

import base64
import datetime as dt
import hashlib
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import NamedTuple

from lxml import etree

from .._conformance.image import Image, images_of
from .._conformance.markings import shown_marking
from .._conformance.profile import extensions
from .._conformance.registry import profile_of
from .._conformance.report import Report, headline
from .._reading.files import opened
from .._tiff.tags import Tag
from .._tiff.text import visible
from .._version import VERSION
from .._xml.documents import Element
from .extensions import ReportTables
from .thumbnail import thumbnail

_GENERATOR = "geotiff-profiles"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_Child = Element | str | None


class Subject(NamedTuple):
    path: Path
    reports: dict[str, Report]
    passes: bool
    fault: str | None


def is_a_report(path: Path) -> bool:
    """An earlier page of ours, which a new one may replace."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return f'<meta name="generator" content="{_GENERATOR}">'.encode() in file.read(512)


def _tag(name: str, /, *children: _Child, **attributes: str) -> Element:
    """`name` may carry a class, as in "p.note"."""
    name, _, style = name.partition(".")
    element = etree.Element(name, {key: visible(value) for key, value in attributes.items()})
    if style:
        element.set("class", style)
    for child in children:
        if isinstance(child, str):
            element.text = (element.text or "") + visible(child, "\n")
        elif child is not None:
            element.append(child)
    return element


def page(subjects: Sequence[Subject], *, deep: bool) -> str:
    markings: list[str] = []
    sections = [_section(subject, markings) for subject in subjects]
    texts = dict.fromkeys(markings)
    banner = "\n".join(texts) or "No security marking found"
    failed = sum(not subject.passes for subject in subjects)
    verdict = f"{failed} of {len(subjects)} failed" if failed else f"All {len(subjects)} passed"
    checked = "Headers checked and all pixels decoded" if deep else "Headers checked"
    now = f"{dt.datetime.now(dt.UTC):%Y-%m-%d %H:%M} UTC"
    head = _tag(
        "head",
        _tag("meta", charset="utf-8"),
        _tag("meta", name="generator", content=_GENERATOR),
        _tag("meta", **{"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        _tag("meta", name="viewport", content="width=device-width"),
        _tag("title", "GeoTIFF conformance report"),
        _tag("style", resources.files(__package__).joinpath("report.css").read_text("utf-8")),
    )
    style = "marking" if texts else "marking none"
    main = _tag(
        "main",
        _tag("h1", "GeoTIFF conformance report"),
        _tag("p.small", f"{checked} by {_GENERATOR} {VERSION}, {now}. This is no certification."),
        _tag(f"p.verdict {'fail' if failed else 'pass'}", verdict) if len(subjects) > 1 else None,
        *sections,
    )
    body = _tag("body", _tag(f"header.{style}", banner), main, _tag(f"footer.{style}", banner))
    root = _tag("html", head, body, lang="en")
    return etree.tostring(root, method="html", encoding="unicode", doctype="<!DOCTYPE html>")


def _section(subject: Subject, markings: list[str]) -> Element:
    section, image = _tag("section", _tag("h2", subject.path.name or str(subject.path))), None
    if subject.fault:
        section.append(_tag("p.verdict fail", f"Not checked. {subject.fault}"))
    for report in subject.reports.values():
        text = headline(report) if subject.passes else f"Fails: {headline(report)}"
        section.append(_tag(f"p.verdict {'pass' if subject.passes else 'fail'}", text))
    if not subject.fault and subject.path.is_file():
        with opened(subject.path) as file:
            images = images_of(file.delivery)
            if images:
                image, own = images[0], list(filter(None, [shown_marking(images)]))
                markings += own
                picture = _figure(thumbnail(file, images))
                section.append(_tag("div.summary", picture, _facts(subject.path, image, own)))
    for name, report in subject.reports.items():
        section.extend(_findings(report))
        if image is not None:
            for tables in extensions(profile_of(name), ReportTables):
                section.extend(_profile_tables(tables, image, report))
    return section


def _figure(png: bytes | None) -> Element:
    if png is None:
        return _tag("figure", _tag("figcaption.small", "The pixels could not be decoded."))
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    caption = _tag("figcaption.small", "Voids show as a chequered pattern.")
    return _tag("figure", _tag("img", src=source, alt="Thumbnail"), caption)


def _facts(path: Path, image: Image, markings: list[str]) -> Element:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    grid, crs = image.grid, image.crs
    facts = {
        "Marking": "\n".join(markings),
        "Pixels": f"{image.height:,} rows × {image.width:,} columns",
        "Samples": f"{image.samples} × {image.type_name}",
        "CRS": crs and f"EPSG:{crs.code}, {crs.name}",
        "Vertical CRS": image.vertical and image.vertical.citation,
        "Extent": grid and str(grid.box(image.height, image.width, centres=grid.posts)),
        "Nodata": image.tags.text(Tag.GDAL_NODATA),
        "RSID": image.tags.text(Tag.TIFF_RSID),
        "Size": f"{image.file.tiff.size:,} bytes",
        "SHA-256": digest,
    }
    rows = [_tag("tr", _tag("th", k), _tag("td", str(v)[:2000])) for k, v in facts.items() if v]
    return _tag("table.facts", *rows)


def _table(head: Sequence[str], rows: Iterable[tuple[str, Sequence[str]]]) -> Element:
    return _tag(
        "table",
        _tag("tr", *(_tag("th", name) for name in head)),
        *(_tag(f"tr.{style}", *(_tag("td", cell) for cell in cells)) for style, cells in rows),
    )


def _findings(report: Report) -> Iterator[Element]:
    yield _tag("h3", f"Findings under {report.profile}")
    rows = [
        (f.severity, (f.severity, f"{f.rule}\n{f.clause}", f"{f.message}.", f"{f.fix}."))
        for f in (*report.errors, *report.warnings)
    ]
    yield (
        _table(("Severity", "Rule and clause", "Finding", "Fix"), rows)
        if rows
        else _tag("p", "None.")
    )
    yield from (_tag("p.small", f"{note}.") for note in report.notes)


def _profile_tables(tables: ReportTables, image: Image, report: Report) -> Iterator[Element]:
    for title, rows in tables.fill(image, report).items():
        yield _tag("h3", title)
        yield _table(tables.head, rows)
    yield _tag("p.small", tables.legend)
