"""The words that markings are made of, and their spelling for comparison."""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Literal, TypeVar

Classification = Literal["unclassified", "restricted", "confidential", "secret", "topSecret"]
CLASSIFICATIONS = ("unclassified", "restricted", "confidential", "secret", "topSecret")
# ISO 19115-1's further codes. Each is unclassified with a caveat, and is only ever read.
CONTROLLED = {
    "sensitiveButUnclassified": "SBU",
    "forOfficialUseOnly": "FOUO",
    "protected": "PROTECTED",
    "limitedDistribution": "LIMDIS",
}
LETTERS = {"U": "unclassified", "R": "restricted", "C": "confidential", "S": "secret",
           "T": "topSecret", "TS": "topSecret"}  # fmt: skip
NATO_LETTERS = {"NU": "U", "NR": "R", "NC": "C", "NS": "S", "CTS": "TS"}
EU_MARKINGS = {
    "TRES SECRET UE/EU TOP SECRET": "topSecret",
    "SECRET UE/EU SECRET": "secret",
    "CONFIDENTIEL UE/EU CONFIDENTIAL": "confidential",
    "RESTREINT UE/EU RESTRICTED": "restricted",
}
SYSTEMS = {
    "NATO": "NATO", "OTAN": "NATO", "COSMIC": "NATO", "NATO COSMIC": "NATO", "XN": "NATO",
    "NORTH ATLANTIC TREATY ORGANIZATION": "NATO", "NORTH ATLANTIC TREATY ORGANISATION": "NATO",
    "EU": "EU", "UE": "EU", "EUROPEAN UNION": "EU",
    "US": "USA", "USA": "USA", "UNITED STATES": "USA", "UK": "GBR", "GB": "GBR", "GBR": "GBR",
}  # fmt: skip
# Words that may stand before a level without being the name of a system.
NOT_SYSTEMS = frozenset({
    "AN", "THE", "NO", "NOT", "NON", "UN", "NEVER", "IS", "WAS", "AS", "OF", "TO", "AND", "OR",
    "BUT", "MY", "OUR", "TOP", "MOST", "VERY", "HIGHLY", "STRICTLY", "STRICT", "TRES", "ABOVE",
    "BELOW", "FORMERLY", "SECRET", "ULTRA", "HEMLIG",
})  # fmt: skip

# Each caveat's name, then its other spellings. Those in capitals alone are everyday words or
# abbreviations too, so they count only beside a level.
_CAVEATS = {
    "noforn": ("NF", "not releasable to foreign nationals", "no foreign dissemination"),
    "fouo": ("FO", "for official use only"),
    "CUI": ("controlled unclassified information",),
    "SBU": ("sensitive but unclassified",),
    "limdis": ("DS", "LIMITED DISTRIBUTION"),
    "orcon": ("OC", "OR", "originator controlled"),
    "ORCON-USGOV": ("OC-USGOV",),
    "imcon": ("IMC", "CONTROLLED IMAGERY"),
    "propin": ("PR", "PI", "caution-proprietary information involved"),
    "relido": ("releasable by information disclosure official",),
    "RSEN": ("RS", "RISK SENSITIVE"),
    "DSEN": ("dea sensitive",),
    "FISA": ("FOREIGN INTELLIGENCE SURVEILLANCE ACT",),
    "TK": ("talent keyhole",),
    "SI": ("COMINT", "SPECIAL INTELLIGENCE"),
    "HCS": ("HUMINT CONTROL SYSTEM",),
    "SAR": ("special access required",),
    "RD": ("RESTRICTED DATA",),
    "FRD": ("formerly restricted data",),
    "cnwdi": ("critical nuclear weapon design information",),
    "exdis": ("EXCLUSIVE DISTRIBUTION",),
    "nodis": ("NO DISTRIBUTION",),
    "LES": ("law enforcement sensitive",),
    "nocon": ("nocontract",),
    "fedcon": (),
    "atomal": (),
    **dict.fromkeys(("BOHEMIA", "BALK", "CRYPTO", "SIOP", "SENSITIVE"), ()),
    **dict.fromkeys(("STAFF", "MANAGEMENT", "MEDICAL", "PERSONAL", "COMMERCIAL"), ()),
}
CAVEATS = {
    spelling.upper().replace("-", " "): name.upper()
    for name, others in _CAVEATS.items()
    for spelling in (name, *others)
}
PLAIN_CAVEATS = [s for name, others in _CAVEATS.items() for s in (name, *others) if s.islower()]
"""Those that mark a text wherever they stand, in any letter case."""
CAPITAL_CAVEATS = ["CUI", "SBU", "RESTRICTED DATA", "LIMITED DISTRIBUTION"]
"""Those that do so only in capitals."""

# Council Decision 2013/488/EU, Appendix B, with its amendments, and a few more. No level is
# given, since one word can mean two things: Spain's SECRETO is Portugal's MUITO SECRETO.
NATIONAL = """
Très Secret Défense, Secret Défense, Confidentiel Défense, Très Secret, Confidentiel,
Diffusion Restreinte, Restreint, Spécial France,
Très Secret Lux, Secret Lux, Confidentiel Lux, Restreint Lux,
Zeer Geheim, Vertrouwelijk, Beperkte Verspreiding, Stg. Zeer Geheim, Stg. Geheim,
Stg. Confidentieel, Confidentieel, Dep. Vertrouwelijk, Departementaal Vertrouwelijk,
Streng Geheim, Geheim, VS-Vertraulich, Vertraulich, Eingeschränkt, VS-NfD,
Nur für den Dienstgebrauch, Nur fuer den Dienstgebrauch, Eingeschraenkt,
Строго секретно, Секретно, Поверително, За служебно ползване,
Přísně tajné, Tajné, Důvěrné, Vyhrazené, Prísne tajné, Dôverné, Vyhradené,
Yderst hemmeligt, Hemmeligt, Fortroligt, Til tjenestebrug,
Täiesti salajane, Salajane, Konfidentsiaalne, Piiratud,
Άκρως Απόρρητο, Απόρρητο, Εμπιστευτικό, Περιορισμένης Χρήσης,
Secreto, Reservado, Confidencial, Difusión Limitada, Muito Secreto,
Vrlo tajno, Tajno, Povjerljivo, Ograničeno, Strogo tajno, Zaupno, Interno,
Segretissimo, Segreto, Riservatissimo, Riservato,
Sevišķi slepeni, Slepeni, Konfidenciāli, Dienesta vajadzībām,
Visiškai slaptai, Slaptai, Konfidencialiai, Riboto naudojimo,
Szigorúan titkos, Titkos, Bizalmas, Korlátozott terjesztésű,
L-Ogħla Segretezza, Sigriet, Kunfidenzjali, Ristrett,
Ściśle tajne, Poufne, Zastrzeżone,
Strict secret de importanță deosebită, Strict secret, Secret de serviciu,
Erittäin salainen, Salainen, Luottamuksellinen, Käyttö rajoitettu,
Ytterst hemlig, Hemlig, Konfidentiell, Begränsad tillgång,
Kvalificerat hemlig, Begränsat hemlig, Hemlig/Top Secret, Hemlig/Secret, Hemlig/Confidential,
Hemlig/Restricted, Hemlig av synnerlig betydelse för rikets säkerhet,
Strengt hemmelig, Hemmelig, Konfidensielt, Begrenset, Official-Sensitive
"""  # noqa: RUF001
EVERYDAY = frozenset({
    "SECRETO", "RESERVADO", "SEGRETO", "RISERVATO", "INTERNO", "PIIRATUD", "VYHRAZENE",
    "VYHRADENE", "OGRANICENO", "EINGESCHRANKT", "EINGESCHRAENKT", "ZASTRZEZONE", "RESTREINT",
    "BEGRENSET", "RISTRETT",
})  # fmt: skip
"""National wording that counts only in capitals, or standing alone: "Lago Segreto" is a lake."""

_GROUPS = {
    "FVEY": ("USA", "GBR", "CAN", "AUS", "NZL"),
    "ACGU": ("USA", "GBR", "CAN", "AUS"),
    **{code: (name,) for code, name in SYSTEMS.items()},
    **{"CA": ("CAN",), "NZ": ("NZL",)},
}
_PLAIN_LETTERS = str.maketrans("łŁđĐħĦøØ–—−‐‑_", "lLdDhHoO----- ")  # noqa: RUF001
_Result = TypeVar("_Result")
_REFERENCE = re.compile(r"&#(\d{2,5});")


def cache_short_texts(work_out: Callable[[str], _Result]) -> Callable[[str], _Result]:
    """For short texts only, so that a file's long ones are not kept alive."""
    cached = functools.lru_cache(maxsize=1024)(work_out)
    return lambda text: cached(text) if len(text) <= 1024 else work_out(text)


@cache_short_texts
def fold_text(text: str) -> str:
    """Without accents, invisible characters or odd spacing, but in its own letter case."""
    text = _REFERENCE.sub(lambda match: chr(int(match[1])), text)
    if not text.isascii():
        parts = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in parts if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(text.translate(_PLAIN_LETTERS).split())


@cache_short_texts
def words_of(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"\w+", fold_text(text).upper()))


def mentions(text: str, phrase: str) -> bool:
    """Whether the phrase's words stand in the text in order, whatever their case and accents."""
    wanted = " ".join(words_of(phrase))
    return f" {wanted} " in f" {' '.join(words_of(text))} " if wanted else phrase in text


def any_of(phrases: Iterable[str]) -> str:
    """A pattern for the longest of these, however their words are joined."""
    spelt = sorted(set(map(words_of, phrases)), key=lambda w: (-len(w), w))
    return "|".join(r"[ ./-]{1,3}".join(words) for words in spelt)


def words(level: str) -> str:
    """ "topSecret" as "TOP SECRET"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\s_-]+", " ", level.strip()).upper()


_LEVELS = {level.upper(): level for level in (*CLASSIFICATIONS, *CONTROLLED)}


def level_named(name: str) -> str | None:
    """The ISO code that a word spells, such as "TOP SECRET"."""
    squeezed = re.sub(r"[\s_-]", "", name).upper()
    return "unclassified" if squeezed == "UNCLAS" else _LEVELS.get(squeezed)


def rank(level: str | None) -> int:
    """A level that is not known is at least unclassified, and is known to be no more."""
    return CLASSIFICATIONS.index(level) if level in CLASSIFICATIONS else 0


def highest(levels: Iterable[str | None]) -> str | None:
    known = filter(None, levels)
    return max(known, key=lambda level: (rank(level), level != "unclassified"), default=None)


def system_key(system: str) -> str:
    name = " ".join(words_of(system))
    return SYSTEMS.get(name, name)


def parties_in(text: str) -> list[str]:
    """The names in a list. "Bosnia and Herzegovina" is one; "USA GBR and AUS" are three."""
    names = []
    for item in filter(None, (re.sub("(?i)^and ", "", part.strip()) for part in text.split(","))):
        codes = [word for word in item.split() if word.upper() not in ("AND", "&")]
        coded = all(re.fullmatch("[A-Z]{2,4}", code) and code != "THE" for code in codes)
        names += codes if coded else [item]
    return names


def party_keys(parties: Iterable[str]) -> frozenset[str]:
    names = (" ".join(words_of(name)) for party in parties for name in parties_in(party))
    return frozenset(key for name in names for key in _GROUPS.get(name, (name,)))
