"""Reads a security block whole: ISO's MD_SecurityConstraints, ArcGIS's SecConsts, FGDC's secinfo.

Every value in a block is a level, a system or a handling description; or is harmless unless it has
the signs of a marking; or is doubtful. So a field that we do not know is never passed over.

Notes and use limitations count as harmless, with two exceptions in a block that does not go into
the product: if the block is classified, or if it has no level and the note withholds the data. In
such a block of plain unclassified data, the name of an unknown system is harmless too.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from lxml import etree

from .._xml.documents import Element, local_name
from .grammar import caveat_named, parse_line, signs_in
from .marking import (
    SOURCE_LINE,
    FieldKind,
    Marking,
    make_marking,
    read_marking,
    with_level_understood,
)
from .vocabulary import (
    CAVEATS,
    CLASSIFICATIONS,
    SYSTEMS,
    cache_short_texts,
    contains_phrase,
    is_filler,
    says_not_classified,
    spell_level,
    system_key,
)

BLOCKS = ("{*}MD_SecurityConstraints", "{*}SecConsts", "{*}secinfo")
DISMISSAL = " not a security marking "
"""The comment in an element whose doubtful text a caller has said is no marking."""
KINDS_OF_PROSE: dict[str, FieldKind] = {"harmless": "prose", "note": "description"}
"""How strictly the values that are not only for markings are read, by their role."""

_ABOUT_THE_RECORD = ("{*}metadataConstraints", "{*}mdConst", "{*}metainfo")
_ROLES = {
    **dict.fromkeys(("classification", "class", "ClasscationCd", "secclass"), "level"),
    **dict.fromkeys(("classificationSystem", "classSys", "secsys"), "system"),
    **dict.fromkeys(("handlingDescription", "handDesc", "sechandl"), "handling"),
    **dict.fromkeys(("useLimitation", "useLimit", "userNote"), "note"),
    **dict.fromkeys(("constraintApplicationScope", "graphic", "reference"), "harmless"),
    **dict.fromkeys(("responsibleParty", "releasability", "releasibility"), "harmless"),
}
_HARMLESS_ATTRIBUTES = frozenset({
    "id", "uuid", "uuidref", "codeList", "codeSpace", "nilReason", "type", "isoType", "locale",
    "lang", "space", "Sync", "actuate", "show", "schemaLocation",
})  # fmt: skip
_WITHHOLDS = re.compile(
    r"(?<!not )\bclassified\b|\bnot (to be |be )?(distribut|releas|disseminat|disclos)", re.I
)
_ARCGIS_LEVELS = {f"00{number}": level for number, level in enumerate(CLASSIFICATIONS, 1)}


class BlockValue(NamedTuple):
    """A text or an attribute's value, anywhere in a block."""

    role: str
    """One of the values of `_ROLES`, or "unknown"."""
    text: str
    holder: Element
    """The child of the block that it is in; or the block, for the block's own values."""


def is_about_the_record(element: Element) -> bool:
    """Whether an element classifies the metadata, and not the data."""
    return next(element.iterancestors(*_ABOUT_THE_RECORD), None) is not None


def is_dismissed(element: Element, text: str) -> bool:
    """Whether a caller has said that this text is no marking. An understood one always is."""
    noted = any(comment.text == DISMISSAL for comment in element.iterchildren(etree.Comment))
    return noted and not any(parse_line(line, letters=True) for line in text.splitlines())


def values_in(block: Element) -> Iterator[BlockValue]:
    """Every value in a block, apart from filler and dismissed text."""
    values = list(_own_values(block, "unknown", block))
    for child in block.iterchildren("{*}*"):
        role = _ROLES.get(local_name(child), "unknown")
        for element in child.iter("{*}*"):
            values += _own_values(element, role, child)
    return (v for v in values if not is_filler(v.text) and not is_dismissed(v.holder, v.text))


def _own_values(element: Element, role: str, holder: Element) -> Iterator[BlockValue]:
    text = "".join([element.text or "", *(child.tail or "" for child in element)]).strip()
    others = []
    for key, value in element.items():
        name, value = key.rpartition("}")[2], value.strip()
        if name in ("codeListValue", "value"):
            yield BlockValue(role, value, holder)
        elif name in _HARMLESS_ATTRIBUTES or (name == "href" and (text or len(element))):
            others.append(BlockValue("harmless", "" if "://" in value else value, holder))
        elif ":gov:ic:ism" not in key:  # `fields.read_ism` reads those
            is_prose = role in ("harmless", "note")
            others.append(BlockValue(role if is_prose else "unknown", value, holder))
    yield BlockValue(role, text, holder)
    yield from others


def read_block(
    block: Element, parties: tuple[str, ...] = (), *, in_record: bool
) -> tuple[list[Marking], list[Marking]]:
    """Read a block as the markings in its fields, and those in its free texts.

    A block that is `in_record` goes into the product with its record. Any other is left behind, so
    its marking takes more of its words along.
    """
    texts: defaultdict[str, list[str]] = defaultdict(list)
    for value in values_in(block):
        texts[value.role].append(value.text)
    markings = _read_fields(texts, parties, in_record)
    is_classified = any(marking.restricts for marking in markings)

    def kind_of(role: str, text: str) -> FieldKind:
        stands_for_a_level = not texts["level"] and _WITHHOLDS.search(text)
        is_kept = role == "note" and not in_record and (is_classified or stands_for_a_level)
        return "marking" if is_kept else KINDS_OF_PROSE[role]

    free = (
        read_marking(text, kind_of(role, text)) for role in KINDS_OF_PROSE for text in texts[role]
    )
    return markings, list(filter(None, free))


def _read_fields(
    texts: defaultdict[str, list[str]], parties: tuple[str, ...], in_record: bool
) -> list[Marking]:
    """Read a block's classification, and each value that it leaves out. `texts` are by role."""
    codes = [_ARCGIS_LEVELS.get(text, text) for text in texts["level"]]
    systems = texts["system"]
    stated = [code for code in codes if not says_not_classified(code)]
    if codes and all(normalise_code(code) == "unclassified" for code in stated):
        codes = codes if in_record and not stated else stated
        if not in_record:  # of public data, people name their agency here, or write a sentence
            systems = [text for text in systems if system_key(text) in SYSTEMS or signs_in(text)]
    handling = "\n".join(dict.fromkeys(texts["handling"]))
    system = next((text for text in systems if parse_line(text) is None), None)
    others = [text for text in systems if system_key(text) != system_key(system or "")]
    markings = []
    if codes:
        others += [code for code in codes if normalise_code(code) != normalise_code(codes[0])]
        marking = _read_classification(codes[0], system, parties, handling or None)
        markings.append(marking if in_record else _standing_alone(marking))
    elif handling or system:
        markings.append(_read_without_code(handling, system, parties))
    rest = (read_marking(text, "marking") for text in dict.fromkeys(others + texts["unknown"]))
    return [*markings, *filter(None, rest)]


@cache_short_texts
def normalise_code(code: str) -> str:
    """Spell a classification code for comparison: as its level, or else as words in capitals."""
    parsed = parse_line(spell_level(code), letters=True)
    if parsed is not None and parsed.level:
        return parsed.level
    return spell_level(code)


def _read_classification(
    code: str, system: str | None, parties: tuple[str, ...], banner: str | None
) -> Marking:
    """Read the marking of a block whose classification is `code`."""
    words = spell_level(code)
    parsed = parse_line(words, letters=True)
    if parsed is None or parsed.level is None:
        # Whatever the code means, the file must say it too.
        text = "\n".join(dict.fromkeys(filter(None, (banner, words))))
        handling = read_marking(banner or "", "marking") or Marking("")
        caveats = handling.caveats | {caveat_named(words)}
        return Marking(text, None, system, parties, caveats, doubts=(words,), banner=text)
    other_system = system and parsed.system and system_key(system) != system_key(parsed.system)
    says_more = parsed.level != code and (parsed.caveats or parsed.parties or other_system)
    if says_more and not contains_phrase(banner or "", words):
        banner = "\n".join(filter(None, (words, banner)))
    return make_marking(parsed.level, system or parsed.system, parties, banner)


def _read_without_code(handling: str, system: str | None, parties: tuple[str, ...]) -> Marking:
    """Read a block whose level, if it has one, is only in its handling description."""
    marking = read_marking(handling, "marking")
    if marking is not None and marking.level and not marking.doubts:
        return make_marking(marking.level, system or marking.system, parties, handling)
    if system and not contains_phrase(handling, system):
        handling = f"{handling}\n{system}".strip()
    return read_marking(handling, "marking") or Marking(handling, doubts=(handling,))


def _standing_alone(marking: Marking) -> Marking:
    """Put into a marking's text all that its block would otherwise be needed for."""
    if marking.level is not None:
        return with_level_understood(marking)
    # A level that is not understood is a doubt. Only in a file's own record is it binding.
    unknown = {caveat_named(line) for line in marking.doubts} - set(CAVEATS.values())
    marking = replace(marking, caveats=marking.caveats - unknown)
    if marking.system and not marking.says(marking.system):
        text = f"{marking.system}\n{marking.text}"
        return replace(marking, text=text, banner=text)
    return marking


def with_every_line_recognised(marking: Marking) -> Marking:
    """Moves words that only their field made a marking to a "Source marking:" line.

    In ImageDescription they would otherwise be ordinary text, which a new description replaces.
    """
    read_back = read_marking(marking.text)
    if read_back is None:  # which is seen to when the marking is carried
        return marking
    recognised = read_back.text.splitlines()
    others = [line for line in marking.text.splitlines() if line.strip() not in ("", *recognised)]
    if not others:
        return marking
    text = "\n".join([*recognised, *(SOURCE_LINE + line.strip() for line in others)])
    return replace(marking, text=text, banner=text)
