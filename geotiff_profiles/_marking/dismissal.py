"""Takes doubtful text out of markings, once a caller has said that it is no marking.

The text stays where it is. The product notes the caller's word beside it, so that validation and
later conversions agree: on a line of ImageDescription, or in a comment of the XML.
"""

from collections.abc import Iterable
from dataclasses import replace

from lxml import etree

from .._errors import InputError
from .._fixes import Fix
from .._options import CLASSIFICATION, NOT_A_MARKING, REPLACES
from .._tiff.text import to_ascii
from .._xml.documents import Document
from .blocks import BLOCKS, DISMISSAL, values_in
from .containers import marked_texts
from .grammar import caveat_named, parse_line, signs_in
from .marking import (
    DISMISSAL_LINE,
    REFUSED_SIDECAR,
    SOURCE_LINE,
    Marking,
    plain_form,
    read_marking,
)
from .places import reconcile_markings


def parse_dismissed_texts(texts: str | Iterable[str]) -> tuple[str, ...]:
    """Check the argument `not_a_marking`, and return its lines in the form for comparison."""
    given = list(texts) if isinstance(texts, Iterable) and not isinstance(texts, str) else [texts]
    if not all(isinstance(text, str) for text in given):
        raise InputError(
            Fix(NOT_A_MARKING, f" is given {texts!r}; give a text, or a list of them.")
        )
    lines = [line for text in given for line in text.splitlines()]
    for line in lines:
        if parse_line(line):
            raise InputError(
                f"{line!r} is understood as a security marking, so it cannot be dismissed; with "
                "its originator's consent, give "
                + Fix(CLASSIFICATION, " with ", REPLACES(to_ascii(line)), ".")
            )
    return tuple(dict.fromkeys(filter(None, map(_comparable, lines))))


def _comparable(line: str) -> str:
    return " ".join(to_ascii(line).removeprefix(SOURCE_LINE).split())


def without_dismissed(markings: Iterable[Marking], texts: tuple[str, ...]) -> tuple[Marking, ...]:
    """The markings without these doubtful lines. What only such a line covered counts again."""
    kept: list[Marking] = []
    for marking in markings:
        rest = _without_lines(marking, texts)
        if rest is marking:
            kept.append(marking)
        else:
            covered = (_without_lines(other, texts) for other in marking.covered)
            kept += reconcile_markings(filter(None, (rest, *covered)))
    return tuple(dict.fromkeys(kept))


def _without_lines(marking: Marking, texts: tuple[str, ...]) -> Marking | None:
    if marking.unreadable:
        return None if marking.text == REFUSED_SIDECAR.text and marking.text in texts else marking
    gone = {_comparable(line) for line in marking.dismissible} & set(texts)
    lines = [line for line in marking.text.splitlines() if _comparable(line) not in gone]
    if len(lines) == len(marking.text.splitlines()):
        return marking
    plain = marking.level and plain_form(marking.level, marking.system, marking.parties)
    text = "\n".join(lines) or plain
    if not text:
        return None
    lost = {caveat for line in gone for caveat in (*signs_in(line).caveats, caveat_named(line))}
    return replace(
        marking,
        text=text,
        caveats=(marking.caveats - lost) | (read_marking(text, "marking") or Marking("")).caveats,
        wording=tuple(line for line in marking.wording if _comparable(line) not in gone),
        doubts=tuple(line for line in marking.doubts if _comparable(line) not in gone),
        banner=None if text == plain else text,
        covered=(),
    )


def note_in_description(description: str, texts: tuple[str, ...]) -> str:
    """Add a line for each of a description's doubtful lines that is dismissed."""
    marking = read_marking(description) if texts else None
    lines = [line for line in marking.dismissible if _comparable(line) in texts] if marking else []
    return "\n".join([description, *(DISMISSAL_LINE + line for line in lines)])


def note_in_xml(document: Document, texts: tuple[str, ...]) -> Document:
    """Add a comment to each element whose marking is made only of dismissed lines."""
    if not texts:
        return document
    root = document.root()
    found = dict(marked_texts(root))
    for block in root.iter(*BLOCKS):
        for value in values_in(block):
            if marking := read_marking(value.text, "marking"):
                found.setdefault(value.holder, marking)
    dismissed = [element for element, one in found.items() if not _without_lines(one, texts)]
    for element in dismissed:
        element.append(etree.Comment(DISMISSAL))
    return Document.of_tree(root) if dismissed else document
