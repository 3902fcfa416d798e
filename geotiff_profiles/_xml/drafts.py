"""Writes a new XML document a path at a time, so that a user's text never becomes markup.

A draft is written straight to indented text, which is several times quicker than building a tree
and serialising it. To add to a document that exists, use `nodes.Node`, which has the same `add`.
"""

import functools
import re
from collections.abc import Mapping
from typing import NamedTuple

from .documents import DECLARATION, Document
from .nodes import xml_safe

_INDENT = "  "
# A parser would turn a bare carriage return into a line feed, and in an attribute both into spaces.
_TEXT_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "\r": "&#13;"}
_IN_TEXT = str.maketrans(_TEXT_ESCAPES)
_IN_ATTRIBUTE = str.maketrans(_TEXT_ESCAPES | {'"': "&quot;", "\n": "&#10;", "\t": "&#9;"})
_NEEDS_CARE = re.compile(r"[^ !#-%'-;=?-~]")  # anything but printable ASCII without " & < >


class _PathTags(NamedTuple):
    """The markup of a path such as "a:b/c:d", around the content of its last element."""

    start: str
    """The start tags. The last one is left open, for its attributes."""
    end_if_empty: str
    end_after_text: str
    end_after_children: str
    depth: int
    """That of the last element. The root's is 0."""


@functools.lru_cache(maxsize=1024)
def _tags_of(path: str, first_depth: int) -> _PathTags:
    names = path.split("/")
    line_starts = ["\n" + _INDENT * depth for depth in range(first_depth, first_depth + len(names))]
    steps = list(zip(line_starts, names, strict=True))
    outer_ends = "".join(f"{line_start}</{name}>" for line_start, name in reversed(steps[:-1]))
    return _PathTags(
        start=">".join(f"{line_start}<{name}" for line_start, name in steps),
        end_if_empty=f"/>{outer_ends}",
        end_after_text=f"</{names[-1]}>{outer_ends}",
        end_after_children=f"{line_starts[-1]}</{names[-1]}>{outer_ends}",
        depth=first_depth + len(names) - 1,
    )


class Draft:
    """An element of a new document. It holds either text or other elements."""

    __slots__ = ("_attributes", "_children", "_tags", "_text")

    def __init__(self, tags: _PathTags, attributes: str, text: str | None) -> None:
        self._tags, self._attributes, self._text = tags, attributes, text
        self._children: list[Draft] = []

    @classmethod
    def root(cls, name: str, namespaces: Mapping[str, str], **attributes: str) -> "Draft":
        """Starts a document. `namespaces` must have every prefix that its paths use."""
        declarations = {f"xmlns_{prefix}": uri for prefix, uri in namespaces.items()}
        return cls(_tags_of(name, 0), _spell_attributes(declarations | attributes), None)

    def add(self, path: str, text: object = None, **attributes: str) -> "Draft":
        """Appends a path such as "a:b/c:d", and returns its last element.

        That element gets the text and the attributes. `xlink_href` stands for xlink:href.
        """
        content = None if text is None else str(text)
        if content and _NEEDS_CARE.search(content):
            content = xml_safe(f"The text for {path}", content).translate(_IN_TEXT)
        spelt = _spell_attributes(attributes) if attributes else ""
        child = Draft(_tags_of(path, self._tags.depth + 1), spelt, content)
        self._children.append(child)
        return child

    def document(self) -> Document:
        parts = [DECLARATION]
        self._write(parts)
        return Document("".join(parts) + "\n")

    def _write(self, parts: list[str]) -> None:
        tags = self._tags
        if self._children:
            parts.append(f"{tags.start}{self._attributes}>")
            for child in self._children:
                child._write(parts)
            parts.append(tags.end_after_children)
        elif self._text is None:
            parts.append(f"{tags.start}{self._attributes}{tags.end_if_empty}")
        else:
            parts.append(f"{tags.start}{self._attributes}>{self._text}{tags.end_after_text}")


def _spell_attributes(attributes: Mapping[str, str]) -> str:
    spelt = ""
    for name, value in attributes.items():
        if _NEEDS_CARE.search(value):
            value = xml_safe(name, value).translate(_IN_ATTRIBUTE)
        spelt += f' {name.replace("_", ":")}="{value}"'
    return spelt
