"""A SIDD's ISM security attributes, as the banner that they stand for."""

from dataclasses import dataclass

from lxml import etree

from .._marking.marking import LETTERS, mentions, words
from .._xml.documents import Element

_NATO_LETTERS = {"NU": "U", "NR": "R", "NC": "C", "NS": "S", "CTS": "TS"}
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
_MOST_ITEMS = 512


@dataclass(frozen=True)
class Ism:
    level: str | None
    banner: str | None
    """None unless every attribute is understood."""
    not_understood: tuple[str, ...]
    caveats: tuple[tuple[str, ...], ...]
    """Each known caveat, in the spellings by which a banner may carry it."""

    def missing_from(self, banner: str) -> list[str]:
        return [names[0] for names in self.caveats if not any(mentions(banner, n) for n in names)]


def read_ism(element: Element | None) -> Ism:
    items: dict[str, list[str]] = {}
    for name, value in () if element is None else element.items():
        local = etree.QName(name).localname
        if local not in _NOT_IN_A_BANNER and value.strip():
            items.setdefault(local, []).extend(value.split())
    if sum(map(len, items.values())) > _MOST_ITEMS:
        return Ism(None, None, (f"more than {_MOST_ITEMS} items",), ())
    letter, owners = " ".join(items.get("classification", [])), items.get("ownerProducer", [])
    level = LETTERS.get(_NATO_LETTERS.get(letter.partition("-")[0], letter))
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

    listed = ("SCIcontrols", "SARIdentifier", "FGIsourceOpen", *_LISTS.values())
    caveats = [
        *((item,) for name in listed for item in items.get(name, [])),
        *((_DISSEMINATION[c], c) for c in controls if c in _DISSEMINATION and c not in _LISTS),
    ]
    banner = None if unknown or level is None else _banner(level, owners[0], controls, items)
    return Ism(level, banner, unknown, tuple(caveats))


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
