"""Reads markings from named fields: metadata items, NITF and DTED headers, and ISM attributes.

An item's name decides how strictly its value is read: as a field that is only for markings, as one
that may hold a marking, or as prose. A header spreads one marking over several fields, and so do
the ISM (Information Security Marking) attributes of a SIDD. Those fields are put together as a
banner, which is then read like any other text.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from lxml import etree

from .._xml.documents import Element, local_name
from .grammar import caveat_named, signs_in
from .marking import Marking, plain_form, read_marking, unreadable_marking
from .vocabulary import (
    CAVEATS,
    LETTERS,
    NATO_LETTERS,
    cache_short_texts,
    highest_level,
    is_filler,
    rank,
    spell_level,
    system_key,
)

_HEADER_FIELD = re.compile(r"NITF_([FI]S|DES?)(CLAS|CLSY|CODE|CTLH|REL)|DTED_Security\w+")
# These two match the name of an item, in capitals and without punctuation.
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

# These ISM attributes say who classified the data, when, and under which rules.
# A banner does not carry them.
_NOT_IN_A_BANNER = frozenset({
    "DESVersion", "ISMCATCESVersion", "resourceElement", "createDate", "compliesWith",
    "excludeFromRollup", "classifiedBy", "classificationReason", "derivativelyClassifiedBy",
    "derivedFrom", "declassDate", "declassEvent", "declassException", "compilationReason",
    "exemptFrom", "noAggregation",
})  # fmt: skip
# ISM's dissemination controls and their words, in the order of a banner.
_DISSEMINATION = {
    "RS": "RSEN", "FOUO": "FOUO", "OC": "ORCON", "OC-USGOV": "ORCON-USGOV", "IMC": "IMCON",
    "NF": "NOFORN", "PR": "PROPIN", "REL": "REL TO", "RELIDO": "RELIDO", "FISA": "FISA",
    "DSEN": "DEA SENSITIVE", "DISPLAYONLY": "DISPLAY ONLY",
}  # fmt: skip
# The controls that need a list of parties, and the attribute that holds it.
_PARTY_LISTS = {"REL": "releasableTo", "DISPLAYONLY": "displayOnlyTo"}
_UNDERSTOOD_ATTRIBUTES = frozenset({
    "classification", "ownerProducer", "SCIcontrols", "SARIdentifier", "FGIsourceOpen",
    "disseminationControls", *_PARTY_LISTS.values(),
})  # fmt: skip
ISM = ":gov:ic:ism"
"""Part of the namespace of every version of ISM."""
_ISM_HOLDERS = ("classification", "security")
_NATO_CAVEATS = {"A": "ATOMAL", "B": "BOHEMIA"}
_MAX_ISM_VALUES = 512


@dataclass(frozen=True)
class Ism:
    """What the ISM attributes of one element say."""

    level: str | None
    banner: str | None
    """The banner that they spell, or None if any of them is not understood."""
    not_understood: tuple[str, ...]
    """Each attribute that is not understood, with its value, for messages."""
    marking: Marking | None
    """All that is known of the marking. Values that are not understood are its wording."""


def split_sidd_description(description: str) -> tuple[str, str] | None:
    """Split a description that has the form of SIDD GeoTIFF. Return None for any other."""
    match = _SIDD_BANNER.fullmatch(description) if "ABSTRACT:" in description else None
    return (match[1].strip(), match[2].strip()) if match else None


@cache_short_texts
def marking_of_description(description: str) -> Marking | None:
    """Read the marking in the text of an ImageDescription tag, or of a tag like it."""
    parts = split_sidd_description(description)
    return read_marking(parts[0], "marking") if parts else read_marking(description)


def names_a_marking(name: str) -> bool:
    """Whether the name of an XML element suggests that it holds a marking."""
    return bool(_NAMES_A_MARKING.search(name.upper()))


def markings_in_items(items: Iterable[tuple[str, str]]) -> Iterator[Marking]:
    """Read the markings in GDAL's metadata items, which are pairs of a name and a value."""
    headers: dict[str, dict[str, str]] = {}
    for key, value in items:
        if field := _HEADER_FIELD.fullmatch(key):
            header = headers.setdefault(field[1] or "DTED", {})
            header[field[2] or key] = value.strip()
        elif value.strip() and (marking := _read_item(key, value)):
            yield marking.at(f"the item {key[:80]}")
    for name, fields in headers.items():
        marking = _read_dted_header(fields) if name == "DTED" else header_marking(fields)
        if marking:
            yield marking.at("the DTED header" if name == "DTED" else f"the NITF fields {name}*")


def _read_item(key: str, value: str) -> Marking | None:
    """Read the marking in one item, as strictly as its name calls for."""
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
    return None if _is_bare_unclassified(marking) else marking


def _is_bare_unclassified(marking: Marking) -> bool:
    signs = signs_in(marking.text)
    if signs.national or signs.caveats or signs.other or marking.restricts:
        return False
    return set(signs.levels) <= {(None, "unclassified")}


def header_marking(fields: Mapping[str, str]) -> Marking | None:
    """Read NITF's fields CLAS, CLSY, CODE, CTLH and REL, of a file or of one of its segments."""
    fields = {name: text for name, text in fields.items() if not is_filler(text)}
    letter, owner = fields.get("CLAS", "").upper(), fields.get("CLSY", "")
    system = {"USA": None, "NATO": "NATO", "": None}.get(system_key(owner), owner)
    parties = ", ".join(re.split(r"[ ,/]+", fields.get("REL", "")))
    parts = [
        plain_form(LETTERS[letter], system) if letter in LETTERS else letter,
        *(_join_codes(fields.get(name, "")) for name in ("CODE", "CTLH")),
        f"REL TO {parties}" if parties else "",
    ]
    marking = read_marking("//".join(filter(None, parts)), "marking")
    return marking and _with_us_system(marking, owner)


def _with_us_system(marking: Marking, owner: str) -> Marking:
    """Note that a marking is the United States', which its banner does not say.

    Plain UNCLASSIFIED keeps the data from nobody, so its owner does not matter.
    """
    if system_key(owner) != "USA" or not marking.restricts:
        return marking
    return replace(marking, systems=marking.systems | {"USA"})


def _join_codes(text: str) -> str:
    """Join NITF 2.1's two-letter codes with slashes. NITF 2.0's free text stays as it is."""
    return "/".join(text.split()) if all(len(code) <= 2 for code in text.split()) else text


def _read_dted_header(fields: Mapping[str, str]) -> Marking | None:
    codes = [value.upper() for key, value in fields.items() if "Code" in key and value]
    level = highest_level(LETTERS.get(code) for code in codes)
    unknown_codes = [code for code in codes if code not in LETTERS]
    head = plain_form(level) if level and (rank(level) or not unknown_codes) else ""
    # SRTM fills the two characters of the control field with OO.
    caveats = [
        text
        for name, text in sorted(fields.items())
        if "Code" not in name and text not in ("OO", "00") and not is_filler(text)
    ]
    return read_marking(
        "//".join(dict.fromkeys(filter(None, [head, *unknown_codes, *caveats]))), "marking"
    )


def read_ism(element: Element | None) -> Ism:
    """Read the marking in an element's ISM attributes."""
    attributes = _ism_attributes(element)
    if sum(map(len, attributes.values())) > _MAX_ISM_VALUES:
        fault = f"more than {_MAX_ISM_VALUES} items"
        return Ism(None, None, (fault,), unreadable_marking("the ISM attributes"))
    letter = " ".join(attributes.get("classification", []))
    level = LETTERS.get(NATO_LETTERS.get(letter.partition("-")[0], letter))
    # A list of parties implies its control. This extends the list in `attributes`, if there is one.
    controls = attributes.get("disseminationControls", [])
    for code, name in _PARTY_LISTS.items():
        if name in attributes and code not in controls:
            controls.append(code)

    not_understood = tuple(
        f'{name}="{" ".join(attributes.get(name, []))}"'
        for name in _doubtful_attributes(attributes, letter, controls)
    )
    extra_words = _words_outside_banner(attributes, letter, controls)
    if level is None:
        text = "//".join(
            filter(None, [letter, *_banner_groups(controls, attributes), *extra_words])
        )
        return Ism(None, None, not_understood, read_marking(text, "marking"))
    banner = _write_ism_banner(level, _ism_owner(attributes, letter), controls, attributes)
    owners = attributes.get("ownerProducer", [])
    marking = _read_ism_banner(banner, level, extra_words + (owners if len(owners) > 1 else []))
    marking = _with_us_system(marking, " ".join(owners))
    return Ism(level, None if not_understood else banner, not_understood, marking)


def _ism_attributes(element: Element | None) -> dict[str, list[str]]:
    """The values of each attribute that bears on the banner, by its name without a namespace."""
    attributes: dict[str, list[str]] = {}
    if element is None:
        return attributes
    for qualified_name, value in element.items():
        name = etree.QName(qualified_name).localname
        # Any other element has attributes of its own, which have nothing to do with security.
        counts = ISM in qualified_name or local_name(element).lower() in _ISM_HOLDERS
        if counts and name not in _NOT_IN_A_BANNER and not is_filler(value):
            attributes.setdefault(name, []).extend(value.split())
    return attributes


def _doubtful_attributes(
    attributes: dict[str, list[str]], letter: str, controls: list[str]
) -> list[str]:
    """The names of the attributes that are unknown, or whose values are not understood."""
    doubtful = set(attributes) - _UNDERSTOOD_ATTRIBUTES
    if letter not in LETTERS:
        doubtful.add("classification")
    owners = attributes.get("ownerProducer", [])
    if len(owners) != 1 or owners == ["FGI"]:
        doubtful.add("ownerProducer")
    for code in controls:
        if code not in _DISSEMINATION or _is_incomplete(code, attributes):
            doubtful.add("disseminationControls")
    return sorted(doubtful)


def _is_incomplete(control: str, attributes: dict[str, list[str]]) -> bool:
    """Whether a control lacks its list of parties; or, if it needs none, a classification."""
    return _PARTY_LISTS.get(control, "classification") not in attributes


def _words_outside_banner(
    attributes: dict[str, list[str]], letter: str, controls: list[str]
) -> list[str]:
    """The values that a banner has no place for, but that must not be lost."""
    extra_words = []
    for name in sorted(set(attributes) - _UNDERSTOOD_ATTRIBUTES):
        for value in attributes[name]:
            if value != "false":
                extra_words.append(name.upper() if value == "true" else value)
    extra_words += [code for code in controls if code not in _DISSEMINATION]
    extra_words += [_NATO_CAVEATS.get(part, part) for part in letter.split("-")[1:]]
    return extra_words


def _ism_owner(attributes: dict[str, list[str]], letter: str) -> str:
    if letter not in LETTERS:  # it has a level, so it is one of NATO's letters
        return "NATO"
    owners = attributes.get("ownerProducer", [])
    return owners[0] if len(owners) == 1 else "USA"


def _read_ism_banner(banner: str, level: str, extra_words: list[str]) -> Marking:
    """Read a banner, and add the extra words: known caveats as such, and the rest as wording."""
    marking = read_marking(banner, "marking") or Marking(banner)
    if not extra_words and marking.level == level:
        return marking
    text = "//".join([banner, *extra_words])
    known_caveats = set(map(caveat_named, extra_words)) & set(CAVEATS.values())
    caveats = marking.caveats | known_caveats
    wording = tuple(word for word in extra_words if caveat_named(word) not in caveats)
    return replace(marking, text=text, level=level, caveats=caveats, wording=wording, banner=text)


def _write_ism_banner(
    level: str, owner: str, controls: list[str], attributes: dict[str, list[str]]
) -> str:
    """Spell ISM attributes as a banner, such as "SECRET//TK//NOFORN"."""
    head = spell_level(level)
    if owner != "USA":
        system = "COSMIC" if (owner, level) == ("NATO", "topSecret") else owner
        head = f"//{system} {head}"
    return "//".join([head, *_banner_groups(controls, attributes)])


def _banner_groups(controls: list[str], attributes: dict[str, list[str]]) -> list[str]:
    """The parts of a banner that follow its level."""
    controls = [
        code for code in controls if code not in _PARTY_LISTS or _PARTY_LISTS[code] in attributes
    ]
    programmes = [name.removeprefix("SAR-") for name in attributes.get("SARIdentifier", [])]
    sources = attributes.get("FGIsourceOpen", [])
    dissemination = [
        f"{text} {', '.join(attributes[_PARTY_LISTS[code]])}" if code in _PARTY_LISTS else text
        for code, text in _DISSEMINATION.items()
        if code in controls
    ]
    groups = [
        "/".join(attributes.get("SCIcontrols", [])),
        "/".join(f"SAR-{name}" for name in programmes),
        f"FGI {' '.join(sources)}" if sources else "",
        "/".join(dissemination),
    ]
    return list(filter(None, groups))
