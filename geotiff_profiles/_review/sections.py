"""The page's section on each file, and the helpers that make its elements.

The page is built as a tree, so that text from a file can never become markup.
"""

import base64
from collections.abc import Iterable, Iterator, Sequence

from lxml import etree

from .._conformance.image import images_of
from .._conformance.report import Finding, Report, count_noun, headline
from .._sources.files import open_tiff
from .._standard import standard_of
from .._tiff.text import escape_controls
from .._xml.documents import Element
from .causes import FindingGroup, for_page, group_by_cause
from .outcomes import Outcome, action_for
from .summaries import FileSummary, thumbnail

Child = Element | str | None

_MOST_IN_FULL = 60  # files with a picture and their profile's tables; the rest have text only
_MOST_WITH_LARGE_PICTURES = 12
_LARGE_PICTURE, _SMALL_PICTURE = 400, 200  # pixels a side


def tag(name: str, /, *children: Child, **attributes: str) -> Element:
    """Makes an element, and skips children that are None.

    `name` may carry a class, as in "p.note". An attribute's "_" is written as "-".
    """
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
    """Makes a table. Each row is given as its CSS class and its cells."""
    body = (tag(f"tr.{style}", *(tag("td", cell) for cell in cells)) for style, cells in rows)
    return tag("table", tag("thead", tag("tr", *(tag("th", name) for name in head))), *body)


def make_sections(summaries: Sequence[FileSummary]) -> Iterator[Element]:
    """Yields a section for each file or folder."""
    alone = len(summaries) == 1
    side = _LARGE_PICTURE if len(summaries) <= _MOST_WITH_LARGE_PICTURES else _SMALL_PICTURE
    first_by_report: dict[Report, FileSummary] = {}
    for number, summary in enumerate(summaries):
        in_full = number < _MOST_IN_FULL
        if number == _MOST_IN_FULL:
            note = "The remaining files have no picture or tables, to keep this small."
            yield tag("p.small", note)
        picture = None
        tables: list[Element] = []
        if in_full and summary.facts:
            picture, tables = _make_picture_and_tables(summary, side)
        section = _start_section(summary, picture, alone)
        for report in summary.verdict.shown.values():
            first = first_by_report.setdefault(report, summary)
            if in_full or (report.findings and first is summary):
                section.extend(_make_findings(report, summary.outcome))
            elif report.findings:
                link = tag("a", first.verdict.name, href=f"#{first.anchor}")
                section.append(tag("p", "The same findings as ", link, "."))
        if alone:
            section.extend(tables)
        elif tables:
            label = tag("summary", "The profile's tables, filled in")
            section.append(tag("details", label, *tables))
        yield section


def _start_section(summary: FileSummary, picture: Element | None, alone: bool) -> Element:
    """A section with its title, its verdicts, its picture and its facts."""
    verdict = summary.verdict
    link_to_top = None if alone else tag("a.small", "to the top", href="#top")
    name = f"The folder {verdict.name}" if verdict.is_folder else verdict.name
    section = tag("section", tag("div.title", tag("h2", name), link_to_top), id=summary.anchor)
    section.extend(_make_headlines(summary))
    if summary.facts:
        rows = [tag("tr", tag("th", key), tag("td", text)) for key, text in summary.facts.items()]
        section.append(tag("div.summary", picture, tag("table.facts", *rows)))
    return section


def _make_headlines(summary: FileSummary) -> Iterator[Element]:
    style, reports = f"p.verdict {summary.outcome.style}", summary.verdict.shown.values()
    if summary.passes:
        yield from (tag(style, headline(report)) for report in reports)
    elif summary.verdict.is_folder and reports:
        yield from (tag(style, f"Fails: {headline(report)}") for report in reports)
    else:
        yield tag(style, f"{summary.outcome.heading}. {summary.reason}")


def _make_picture_and_tables(summary: FileSummary, side: int) -> tuple[Element, list[Element]]:
    """Opens the file again, for its thumbnail and for the tables that its standards add."""
    parts = []
    with open_tiff(summary.verdict.source) as file:
        image = images_of(file.under_test)[0]
        for profile, report in summary.verdict.shown.items():
            if profile and (tables := standard_of(profile).review_tables(image, report)):
                for title, rows in tables.rows.items():
                    parts += [tag("h3", title), tag("div.wide", table(tables.head, rows))]
                parts.append(tag("p.small", tables.legend))
    return _make_figure(thumbnail(summary.verdict.source, side)), parts


def _make_figure(png: bytes | None) -> Element:
    if png is None:
        return tag("figure", tag("figcaption.small", "No picture could be made of the pixels."))
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    caption = tag("figcaption.small", "Voids show as a chequered pattern.")
    return tag("figure", tag("img", src=source, alt="Thumbnail"), caption)


def _make_findings(report: Report, outcome: Outcome) -> Iterator[Element]:
    """Yields a table with a row for each cause, and then the report's notes."""
    yield tag("h3", f"Findings under {report.profile}")
    rows = [
        (group.severity, (group.severity, _describe_group(group), action_for(group, outcome)))
        for group in group_by_cause(report.findings)
    ]
    head = ("Severity", "What is wrong", "What to do")
    yield tag("div.findings", table(head, rows)) if rows else tag("p", "None.")
    yield from (tag("p.small", f"{for_page(note)}.") for note in report.notes)


def _describe_group(group: FindingGroup) -> Element:
    """The cause, over the findings that the producer needs, which are folded away."""
    label = tag("summary", count_noun(len(group.findings), "finding"))
    items = tag("ul", *map(_describe_finding, group.findings))
    return tag("div", f"{group.text}.", tag("details.rules", label, items))


def _describe_finding(finding: Finding) -> Element:
    text = f"{for_page(finding.message)}. Fix: {for_page(finding.fix)}. "
    return tag("li", text, tag("span.small", f"{finding.rule} ({finding.clause})"))
