"""The words that markings are made of, and their spelling for comparison.

The tables list levels, systems, caveats and national wording. The functions reduce a text to a form
in which letter case, accents and spacing do not matter. A level is always held as its ISO 19115
code, such as "topSecret".
"""

import functools
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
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
# The levels as NITF, DTED and ISM fields abbreviate them.
LETTERS = {"U": "unclassified", "R": "restricted", "C": "confidential", "S": "secret",
           "T": "topSecret", "TS": "topSecret"}  # fmt: skip
NATO_LETTERS = {"NU": "U", "NR": "R", "NC": "C", "NS": "S", "CTS": "TS"}
EU_MARKINGS = {
    "TRES SECRET UE/EU TOP SECRET": "topSecret",
    "SECRET UE/EU SECRET": "secret",
    "CONFIDENTIEL UE/EU CONFIDENTIAL": "confidential",
    "RESTREINT UE/EU RESTRICTED": "restricted",
}
# Each spelling of a classification system, and the name by which it is compared.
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
    "BELOW", "FORMERLY", "SECRET", "ULTRA", "HEMLIG", "ACCESS", "USE", "USAGE", "DISTRIBUTION",
})  # fmt: skip
# Words which show that the words before a level are a title or a sentence, and no system's name.
NOT_IN_A_NAME = (NOT_SYSTEMS - {"OF", "THE", "AND"}) | {
    "DATA", "IMAGE", "IMAGERY", "ORTHOIMAGE", "ORTHOPHOTO", "MAP", "CHART", "SHEET", "TILE", "AREA",
    "PRODUCT", "CLASS", "CLASSIFIED", "CLASSIFICATION", "MARKED", "STATUS", "LEVEL", "ARE",
}  # fmt: skip
# What people put in a field that they have nothing to say in.
_FILLER = frozenset({
    "", "NONE", "N A", "NA", "NIL", "NULL", "UNKNOWN", "NOT APPLICABLE", "INAPPLICABLE",
    "NOT AVAILABLE", "NOT SPECIFIED", "UNSPECIFIED", "NONE SPECIFIED", "NONE REQUIRED",
    "NO RESTRICTION", "NO RESTRICTIONS", "UNRESTRICTED", "NO SPECIAL HANDLING",
    "NO CLASSIFICATION SYSTEM", "NO SECURITY CLASSIFICATION SYSTEM",
})  # fmt: skip
# What a classification field says of public data, in words other than "unclassified".
_NOT_CLASSIFIED = frozenset({
    "PUBLIC", "NOT CLASSIFIED", "NON CLASSIFIED", "NO CLASSIFICATION", "NO CONFIDENTIALITY",
    "NON CLASSIFIE", "NON PROTEGE", "NICHT EINGESTUFT", "NICHT KLASSIFIZIERT", "UNBESCHRANKT",
    "NO CLASIFICADO", "SIN CLASIFICAR", "NAO CLASSIFICADO", "NON CLASSIFICATO",
    "NIET GERUBRICEERD", "ONGERUBRICEERD", "VRIJ TOEGANKELIJK", "UGRADERT", "UKLASSIFICERET",
    "JULKINEN",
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
# Every spelling of a caveat, in capitals, and its name.
CAVEATS = {
    spelling.upper().replace("-", " "): name.upper()
    for name, others in _CAVEATS.items()
    for spelling in (name, *others)
}
PLAIN_CAVEATS = [
    spelling
    for name, others in _CAVEATS.items()
    for spelling in (name, *others)
    if spelling.islower()
]
"""The caveats that mark a text wherever they stand, in any letter case."""
CAPITAL_CAVEATS = ["CUI", "SBU", "RESTRICTED DATA", "LIMITED DISTRIBUTION"]
"""The caveats that mark a text wherever they stand, but only in capitals."""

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
Strengt hemmelig, Hemmelig, Konfidensielt, Begrenset, Official-Sensitive,
Protected A, Protected B, Protected C, Protégé A, Protégé B, Protégé C, In-Confidence,
TS-UE/EU-TS, S-UE/EU-S, C-UE/EU-C, R-UE/EU-R
"""  # noqa: RUF001
EVERYDAY = frozenset({
    "SECRETO", "RESERVADO", "SEGRETO", "RISERVATO", "INTERNO", "PIIRATUD", "VYHRAZENE",
    "VYHRADENE", "OGRANICENO", "EINGESCHRANKT", "EINGESCHRAENKT", "ZASTRZEZONE", "RESTREINT",
    "BEGRENSET", "RISTRETT",
})  # fmt: skip
"""National wording that counts only in capitals, or standing alone: "Lago Segreto" is a lake."""
EVERYDAY_PHRASES = re.compile(r"(?i)in confidence|prote(cted|ge) (?-i:[abc])")
"""The same, for wording of several words: "told in confidence", "the dam protected a town"."""

# The parties that a name stands for, where it is a group or has another spelling.
_PARTY_MEMBERS = {
    "FVEY": ("USA", "GBR", "CAN", "AUS", "NZL"),
    "ACGU": ("USA", "GBR", "CAN", "AUS"),
    **{code: (name,) for code, name in SYSTEMS.items()},
    **{"CA": ("CAN",), "NZ": ("NZL",)},
}
_LEVELS = {level.upper(): level for level in (*CLASSIFICATIONS, *CONTROLLED)}
_PLAIN_LETTERS = str.maketrans("łŁđĐħĦøØ–—−‐‑_", "lLdDhHoO----- ")  # noqa: RUF001
_Result = TypeVar("_Result")
_PIECE = re.compile(r".{1,8192}\S{0,8192}", re.S)
_CHARACTER_REFERENCE = re.compile(r"&#(\d{2,5});")


def cache_short_texts(function: Callable[[str], _Result]) -> Callable[[str], _Result]:
    """Cache a function's results, but only for short texts, so long ones are not kept alive."""
    cached = functools.lru_cache(maxsize=1024)(function)
    return lambda text: cached(text) if len(text) <= 1024 else function(text)


def pieces_of(text: str) -> Iterator[str]:
    """Cut a text between words. A list of all the words of a long text takes 20 times its size."""
    return (match[0] for match in _PIECE.finditer(text))


@cache_short_texts
def fold_text(text: str) -> str:
    """Remove accents, invisible characters and odd spacing. The letter case stays."""
    return " ".join(filter(None, map(_fold_piece, pieces_of(text))))


def _fold_piece(text: str) -> str:
    text = _CHARACTER_REFERENCE.sub(lambda match: chr(int(match[1])), text)
    if not text.isascii():
        parts = unicodedata.normalize("NFKD", text)
        text = "".join(c for c in parts if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(text.translate(_PLAIN_LETTERS).split())


@cache_short_texts
def words_of(text: str) -> tuple[str, ...]:
    """Split a text into words, in capitals and without accents."""
    return tuple(re.findall(r"\w+", fold_text(text).upper()))


def contains_phrase(text: str, phrase: str) -> bool:
    """Whether the phrase's words stand in the text in order, whatever their case and accents."""
    wanted = " ".join(words_of(phrase))
    words = " ".join(filter(None, (" ".join(words_of(piece)) for piece in pieces_of(text))))
    return f" {wanted} " in f" {words} " if wanted else phrase in text


@cache_short_texts
def is_filler(text: str) -> bool:
    """Whether a field's text only says that there is nothing to say, as "N/A" does."""
    return len(text) < 64 and " ".join(words_of(text)) in _FILLER


def says_not_classified(text: str) -> bool:
    """Whether a classification field says in other words, or another language, that it has none."""
    return len(text) < 64 and " ".join(words_of(text)) in _NOT_CLASSIFIED


def any_of(phrases: Iterable[str]) -> str:
    """Build a pattern that matches the longest of these phrases, however its words are joined."""
    spellings = sorted(set(map(words_of, phrases)), key=lambda spelling: (-len(spelling), spelling))
    return "|".join(r"[ .:/-]{1,3}".join(words) for words in spellings)


@cache_short_texts
def spell_level(level: str) -> str:
    """Spell a level's code as a marking does: "topSecret" becomes "TOP SECRET"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\s_-]+", " ", level.strip()).upper()


def level_named(name: str) -> str | None:
    """The ISO code that a word spells, such as "TOP SECRET"."""
    squeezed = re.sub(r"[\s_-]", "", name).upper()
    return "unclassified" if squeezed == "UNCLAS" else _LEVELS.get(squeezed)


def rank(level: str | None) -> int:
    """A level's order, from 0 for unclassified to 4 for top secret.

    A level that is not known has rank 0: it is at least unclassified, and no more is known.
    """
    return CLASSIFICATIONS.index(level) if level in CLASSIFICATIONS else 0


def highest_level(levels: Iterable[str | None]) -> str | None:
    """The highest level, if there is any. One of `CONTROLLED` comes above plain unclassified."""
    known = filter(None, levels)
    return max(known, key=lambda level: (rank(level), level != "unclassified"), default=None)


def system_key(system: str) -> str:
    """The name by which a system is compared: "OTAN" and "COSMIC" both give "NATO"."""
    name = " ".join(words_of(system))
    return SYSTEMS.get(name, name)


def parties_in(text: str) -> list[str]:
    """The names in a list. "Bosnia and Herzegovina" is one; "USA GBR and AUS" are three."""
    names = []
    for part in text.split(","):
        item = re.sub("(?i)^and ", "", part.strip())
        if not item:
            continue
        codes = [word for word in item.split() if word.upper() not in ("AND", "&")]
        all_are_codes = all(re.fullmatch("[A-Z]{2,4}", code) and code != "THE" for code in codes)
        names += codes if all_are_codes else [item]
    return names


def party_keys(parties: Iterable[str]) -> frozenset[str]:
    """The names by which parties are compared. A group such as FVEY gives its members."""
    names = (" ".join(words_of(name)) for party in parties for name in parties_in(party))
    return frozenset(key for name in names for key in _PARTY_MEMBERS.get(name, (name,)))
