"""Markings in named fields: the headers of NITF and DTED, and any other metadata items."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from lxml import etree

from .._xml.documents import Element
from .grammar import caveat_named, signs_in
from .marking import Marking, plain_text, read_marking, unreadable_marking
from .vocabulary import (
    CAVEATS,
    LETTERS,
    NATO_LETTERS,
    cache_short_texts,
    highest,
    rank,
    system_key,
    words,
)

_HEADER = re.compile(r"NITF_([FI]S|DES?)(CLAS|CLSY|CODE|CTLH|REL)|DTED_Security\w+")
_ONLY_MARKINGS = re.compile(
    r".*(SECURITY|PROTECTIVE)(CLASS\w*|MARKINGS?|LEVEL|BANNER|CAVEATS?|LABEL)|SECCLASS"
    r"|.*CLASSIFICATION(MARKINGS?|BANNER)|MARKINGS?|BANNER|CAVEATS?|DISSEMINATIONCONTROLS?"
)
_MAY_HOLD_ONE = re.compile(
    r"(.*SECURITY.*|(DATA|FILE|IMAGE|NITF)?CLASSIFICATION(LEVEL)?|.*BANNER.*)"
)
_NAMES_A_MARKING = re.compile(r"CLASSIF|SECURITY|SECCLASS|BANNER|MARKING|CAVEAT")
_DESCRIPTIONS = ("TIFFTAG_IMAGEDESCRIPTION", "TIFFTAG_DOCUMENTNAME")
_SIDD_BANNER = re.compile(r"\s*SECURITY BANNER:(.*?)ABSTRACT:(.*)", re.S)


def banner_and_abstract(description: str) -> tuple[str, str] | None:
    """The two parts of a description in the form that SIDD GeoTIFF has."""
    match = _SIDD_BANNER.fullmatch(description) if "ABSTRACT:" in description else None
    return match and (match[1].strip(), match[2].strip())


@cache_short_texts
def marking_of_description(description: str) -> Marking | None:
    parts = banner_and_abstract(description)
    return read_marking(parts[0], "marking") if parts else read_marking(description)


def names_a_marking(name: str) -> bool:
    return bool(_NAMES_A_MARKING.search(name.upper()))


def markings_in_items(items: Iterable[tuple[str, str]]) -> Iterator[Marking]:
    headers: dict[str, dict[str, str]] = {}
    for key, value in items:
        if field := _HEADER.fullmatch(key):
            headers.setdefault(field[1] or "DTED", {})[field[2] or key] = value.strip()
        elif value.strip() and (marking := _of_item(key, value)):
            yield marking.at(f"the item {key[:80]}")
    for name, fields in headers.items():
        marking = _of_dted(fields) if name == "DTED" else header_marking(fields)
        if marking:
            yield marking.at("the DTED header" if name == "DTED" else f"the NITF fields {name}*")


def _of_item(key: str, value: str) -> Marking | None:
    name = re.sub(r"[\W_]", "", key.upper().rpartition("#")[2])
    if key in _DESCRIPTIONS:
        return marking_of_description(value)
    if key.startswith("TIFFTAG_"):  # a maker's name, or a copyright, which keep their own tags
        return None
    if _ONLY_MARKINGS.fullmatch(name):
        return read_marking(value, "marking")
    may_hold_one = bool(_MAY_HOLD_ONE.fullmatch(name))
    if may_hold_one and value.strip() in LETTERS:
        return read_marking(value, "marking")
    marking = read_marking(value, "description" if may_hold_one else "prose")
    if marking is None or (may_hold_one and not marking.doubts):
        return marking
    # Elsewhere, the bare word UNCLASSIFIED is a lidar or land-cover class, and protects nothing.
    signs = signs_in(marking.text)
    bare = not (signs.national or signs.caveats or signs.other or marking.restricts)
    return None if bare and set(signs.levels) <= {(None, "unclassified")} else marking


def header_marking(fields: Mapping[str, str]) -> Marking | None:
    """From NITF's CLAS, CLSY, CODE, CTLH and REL, of a file or of one of its segments."""
    letter, owner = fields.get("CLAS", "").upper(), fields.get("CLSY", "")
    system = {"USA": None, "NATO": "NATO", "": None}.get(system_key(owner), owner)
    parties = ", ".join(re.split(r"[ ,/]+", fields.get("REL", "")))
    parts = [
        plain_text(LETTERS[letter], system) if letter in LETTERS else letter,
        *(_codes(fields.get(name, "")) for name in ("CODE", "CTLH")),
        parties and f"REL TO {parties}",
    ]
    return read_marking("//".join(filter(None, parts)), "marking")


def _codes(text: str) -> str:
    """NITF 2.1 has codes of two letters here, and NITF 2.0 free text."""
    return "/".join(text.split()) if all(len(code) <= 2 for code in text.split()) else text


def _of_dted(fields: Mapping[str, str]) -> Marking | None:
    codes = [value.upper() for key, value in fields.items() if "Code" in key and value]
    top = highest(LETTERS.get(code) for code in codes)
    odd = [code for code in codes if code not in LETTERS]
    head = plain_text(top) if top and (rank(top) or not odd) else ""
    # SRTM fills the two characters of the control field with OO.
    caveats = [v for k, v in sorted(fields.items()) if "Code" not in k and v not in ("OO", "00")]
    return read_marking("//".join(dict.fromkeys(filter(None, [head, *odd, *caveats]))), "marking")


# These say who classified the data, when, and under which rules. A banner does not carry them.
_NOT_IN_A_BANNER = frozenset({
    "DESVersion", "ISMCATCESVersion", "resourceElement", "createDate", "compliesWith",
    "excludeFromRollup", "classifiedBy", "classificationReason", "derivativelyClassifiedBy",
    "derivedFrom", "declassDate", "declassEvent", "declassException", "compilationReason",
    "exemptFrom", "noAggregation",
})  # fmt: skip
_DISSEMINATION = {
    "RS": "RSEN", "FOUO": "FOUO", "OC": "ORCON", "OC-USGOV": "ORCON-USGOV", "IMC": "IMCON",
    "NF": "NOFORN", "PR": "PROPIN", "REL": "REL TO", "RELIDO": "RELIDO", "FISA": "FISA",
    "DSEN": "DEA SENSITIVE", "DISPLAYONLY": "DISPLAY ONLY",
}  # fmt: skip
_LISTS = {"REL": "releasableTo", "DISPLAYONLY": "displayOnlyTo"}
_UNDERSTOOD = frozenset({
    "classification", "ownerProducer", "SCIcontrols", "SARIdentifier", "FGIsourceOpen",
    "disseminationControls", *_LISTS.values(),
})  # fmt: skip
_NATO_CAVEATS = {"A": "ATOMAL", "B": "BOHEMIA"}
_MOST_ITEMS = 512


@dataclass(frozen=True)
class Ism:
    level: str | None
    banner: str | None
    """None unless every attribute is understood."""
    not_understood: tuple[str, ...]
    marking: Marking | None
    """All that is known of it. Values that are not understood are its wording."""


def read_ism(element: Element | None) -> Ism:
    items: dict[str, list[str]] = {}
    for name, value in () if element is None else element.items():
        local = etree.QName(name).localname
        if local not in _NOT_IN_A_BANNER and value.strip():
            items.setdefault(local, []).extend(value.split())
    if sum(map(len, items.values())) > _MOST_ITEMS:
        fault = f"more than {_MOST_ITEMS} items"
        return Ism(None, None, (fault,), unreadable_marking("the ISM attributes"))
    letter, owners = " ".join(items.get("classification", [])), items.get("ownerProducer", [])
    level = LETTERS.get(NATO_LETTERS.get(letter.partition("-")[0], letter))
    controls = items.get("disseminationControls", [])
    controls += [code for code, name in _LISTS.items() if name in items and code not in controls]

    doubtful = {name for name in items if name not in _UNDERSTOOD}
    if letter not in LETTERS:
        doubtful.add("classification")
    if len(owners) != 1 or owners == ["FGI"]:
        doubtful.add("ownerProducer")
    if any(
        c not in _DISSEMINATION or _LISTS.get(c, "classification") not in items for c in controls
    ):
        doubtful.add("disseminationControls")
    unknown = tuple(f'{name}="{" ".join(items.get(name, []))}"' for name in sorted(doubtful))

    odd = [
        *(v for name in sorted(doubtful - _UNDERSTOOD) for v in _values(name, items[name])),
        *(c for c in controls if c not in _DISSEMINATION),
        *(_NATO_CAVEATS.get(part, part) for part in letter.split("-")[1:]),
    ]
    if level is None:
        return Ism(
            None, None, unknown, read_marking("//".join(filter(None, [letter, *odd])), "marking")
        )
    controls = [c for c in controls if _LISTS.get(c, "classification") in items]
    owner = "NATO" if letter not in LETTERS else owners[0] if len(owners) == 1 else "USA"
    banner = _banner(level, owner, controls, items)
    marking = read_marking(banner, "marking") or Marking(banner)
    if odd or marking.level != level:
        text = "//".join([banner, *odd])
        caveats = marking.caveats | ({*map(caveat_named, odd)} & {*CAVEATS.values()})
        unknown_words = tuple(value for value in odd if caveat_named(value) not in caveats)
        marking = replace(
            marking, text=text, level=level, caveats=caveats, wording=unknown_words, banner=text
        )
    return Ism(level, None if unknown else banner, unknown, marking)


def _values(name: str, values: list[str]) -> list[str]:
    flags = {"true": [name.upper()], "false": []}
    return [part for value in values for part in flags.get(value, [value])]


def _banner(level: str, owner: str, controls: list[str], items: dict[str, list[str]]) -> str:
    head = words(level)
    if owner != "USA":
        head = f"//{'COSMIC' if (owner, level) == ('NATO', 'topSecret') else owner} {head}"
    programmes = [name.removeprefix("SAR-") for name in items.get("SARIdentifier", [])]
    sources = items.get("FGIsourceOpen", [])
    dissemination = [
        f"{text} {', '.join(items[_LISTS[code]])}" if code in _LISTS else text
        for code, text in _DISSEMINATION.items()
        if code in controls
    ]
    groups = [
        head,
        "/".join(items.get("SCIcontrols", [])),
        "/".join(f"SAR-{name}" for name in programmes),
        f"FGI {' '.join(sources)}" if sources else "",
        "/".join(dissemination),
    ]
    return "//".join(filter(None, groups))
