"""Markings in named fields: the headers of NITF and DTED, and any other metadata items."""

import re
from collections.abc import Iterable, Iterator, Mapping

from .grammar import signs_in
from .marking import Marking, plain_text, read
from .vocabulary import LETTERS, highest, rank, remembered, system_key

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


@remembered
def marking_of_description(description: str) -> Marking | None:
    parts = banner_and_abstract(description)
    return read(parts[0], "marking") if parts else read(description)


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
        return read(value, "marking")
    may_hold_one = bool(_MAY_HOLD_ONE.fullmatch(name))
    if may_hold_one and value.strip() in LETTERS:
        return read(value, "marking")
    marking = read(value, "description" if may_hold_one else "prose")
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
    return read("//".join(filter(None, parts)), "marking")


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
    return read("//".join(dict.fromkeys(filter(None, [head, *odd, *caveats]))), "marking")
