"""ISM security attributes, as a SIDD has them, as the banner that they stand for."""

from dataclasses import dataclass, replace

from lxml import etree

from .._xml.documents import Element
from .grammar import caveat_named
from .marking import Marking, read, unreadable
from .vocabulary import CAVEATS, LETTERS, NATO_LETTERS, words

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
        return Ism(None, None, (fault,), unreadable("the ISM attributes"))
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
        return Ism(None, None, unknown, read("//".join(filter(None, [letter, *odd])), "marking"))
    controls = [c for c in controls if _LISTS.get(c, "classification") in items]
    owner = "NATO" if letter not in LETTERS else owners[0] if len(owners) == 1 else "USA"
    banner = _banner(level, owner, controls, items)
    marking = read(banner, "marking") or Marking(banner)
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
