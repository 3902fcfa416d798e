"""A page's elements, built as a tree so that text from a file stays text."""

import base64
from collections.abc import Iterable, Iterator, Sequence

from lxml import etree

from .._conformance.image import images_of
from .._conformance.report import FINDING_HEAD, Report, finding_cells, headline, worst_first
from .._sources.files import open_tiff
from .._standard import standard_of
from .._tiff.text import escape_controls
from .._xml.documents import Element
from .summaries import Subject, thumbnail

Child = Element | str | None


def tag(name: str, /, *children: Child, **attributes: str) -> Element:
    """`name` may carry a class, as in "p.note". An attribute's "_" is written as "-"."""
    name, _, style = name.partition(".")
    element = etree.Element(name)
    for key, value in attributes.items():
        element.set(key.replace("_", "-"), escape_controls(value))
    if style:
        element.set("class", style)
    for child in children:
        if isinstance(child, str) and len(element):
            element[-1].tail = (element[-1].tail or "") + escape_controls(child, "\n")
        elif isinstance(child, str):
            element.text = (element.text or "") + escape_controls(child, "\n")
        elif child is not None:
            element.append(child)
    return element


def table(head: Sequence[str], rows: Iterable[tuple[str, Sequence[Child]]]) -> Element:
    """Each row is its style, and its cells."""
    body = (tag(f"tr.{style}", *(tag("td", cell) for cell in cells)) for style, cells in rows)
    return tag("table", tag("thead", tag("tr", *(tag("th", name) for name in head))), *body)


_MOST_IN_FULL = 60  # files with a picture and their profile's tables; the rest have text only
_FEW, _LARGE, _SMALL = 12, 400, 200  # up to so many files have large pictures, of so many pixels


def sections(subjects: Sequence[Subject]) -> Iterator[Element]:
    alone, side = len(subjects) == 1, _LARGE if len(subjects) <= _FEW else _SMALL
    seen: dict[Report, Subject] = {}
    for number, subject in enumerate(subjects):
        verdict, in_full = subject.verdict, number < _MOST_IN_FULL
        if number == _MOST_IN_FULL:
            yield tag(
                "p.small", "The remaining files have no picture or tables, to keep this small."
            )
        back = None if alone else tag("a.small", "to the top", href="#top")
        name = f"The folder {verdict.name}" if verdict.is_folder else verdict.name
        section = tag("section", tag("div.title", tag("h2", name), back), id=subject.anchor)
        section.extend(_verdicts(subject))
        picture, tables = _from_the_file(subject, side) if in_full and subject.facts else (None, [])
        if subject.facts:
            rows = (tag("tr", tag("th", key), tag("td", v)) for key, v in subject.facts.items())
            section.append(tag("div.summary", picture, tag("table.facts", *rows)))
        for report in verdict.shown.values():
            first = seen.setdefault(report, subject)
            if in_full or (report.findings and first is subject):
                section.extend(_findings(report))
            elif report.findings:
                link = tag("a", first.verdict.name, href=f"#{first.anchor}")
                section.append(tag("p", "The same findings as ", link, "."))
        folded = tag("details", tag("summary", "The profile's tables, filled in"))
        (section if alone else folded).extend(tables)
        section.extend([folded] if tables and not alone else [])
        yield section


def _verdicts(subject: Subject) -> Iterator[Element]:
    if subject.verdict.fault:
        yield tag("p.verdict fail", f"Not checked. {subject.verdict.fault}")
    for report in subject.verdict.shown.values():
        text = headline(report) if subject.passes else f"Fails: {headline(report)}"
        yield tag(f"p.verdict {'pass' if subject.passes else 'fail'}", text)


def _from_the_file(subject: Subject, side: int) -> tuple[Element, list[Element]]:
    """Its picture, and its profiles' tables."""
    parts = []
    with open_tiff(subject.verdict.source) as file:
        image = images_of(file.delivery)[0]
        for profile, report in subject.verdict.shown.items():
            if profile and (tables := standard_of(profile).review_tables(image, report)):
                for title, rows in tables.rows.items():
                    parts += [tag("h3", title), table(tables.head, rows)]
                parts.append(tag("p.small", tables.legend))
    return _figure(thumbnail(subject.verdict.source, side)), parts


def _figure(png: bytes | None) -> Element:
    if png is None:
        return tag("figure", tag("figcaption.small", "The pixels could not be decoded."))
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    caption = tag("figcaption.small", "Voids show as a chequered pattern.")
    return tag("figure", tag("img", src=source, alt="Thumbnail"), caption)


def _findings(report: Report) -> Iterator[Element]:
    yield tag("h3", f"Findings under {report.profile}")
    rows = [(one.severity, finding_cells(one)) for one in worst_first(report.findings)]
    yield table(FINDING_HEAD, rows) if rows else tag("p", "None.")
    yield from (tag("p.small", f"{note}.") for note in report.notes)
