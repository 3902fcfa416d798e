"""A page's elements, built as a tree so that text from a file stays text."""

from collections.abc import Iterable, Sequence

from lxml import etree

from .._tiff.text import visible
from .._xml.documents import Element

Child = Element | str | None


def tag(name: str, /, *children: Child, **attributes: str) -> Element:
    """`name` may carry a class, as in "p.note". An attribute's "_" is written as "-"."""
    name, _, style = name.partition(".")
    element = etree.Element(name)
    for key, value in attributes.items():
        element.set(key.replace("_", "-"), visible(value))
    if style:
        element.set("class", style)
    for child in children:
        if isinstance(child, str) and len(element):
            element[-1].tail = (element[-1].tail or "") + visible(child, "\n")
        elif isinstance(child, str):
            element.text = (element.text or "") + visible(child, "\n")
        elif child is not None:
            element.append(child)
    return element


def table(head: Sequence[str], rows: Iterable[tuple[str, Sequence[Child]]]) -> Element:
    """Each row is its style, and its cells."""
    body = (tag(f"tr.{style}", *(tag("td", cell) for cell in cells)) for style, cells in rows)
    return tag("table", tag("thead", tag("tr", *(tag("th", name) for name in head))), *body)
