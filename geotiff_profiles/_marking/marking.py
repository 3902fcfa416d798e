"""A marking as a value, from any text or from its parts, and the one comparison of two."""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from .grammar import ParsedLine, caveat_named, may_be_marked, parse_line, signs_in
from .vocabulary import fold_text, highest, mentions, party_keys, rank, system_key, words, words_of

SOURCE_LINE = "Source marking: "
FieldKind = Literal["prose", "description", "marking"]
"""Where a text stands: in any field, in one that may hold a marking, or in one only for that."""
# Limits on the work that one text can cause.
_MOST_TEXT, _MOST_LINES, _MOST_MARKING = 2**20, 20_000, 2**15
_CODEWORDS = re.compile(r"[A-Z][A-Z ,/-]{1,60}")
_WITHHOLDING = ("NOFORN", "NOT RELEASABLE", "ONLY: ", "EYES ONLY")


@dataclass(frozen=True)
class Marking:
    text: str
    """Its originator's exact words."""
    level: str | None = None
    system: str | None = None
    parties: tuple[str, ...] = ()
    caveats: frozenset[str] = frozenset()
    systems: frozenset[str] = frozenset()
    """Every system that it names, spelt for comparison."""
    wording: tuple[str, ...] = ()
    """Words that are not understood, but that come with their level: GEHEIM, given as secret."""
    doubts: tuple[str, ...] = ()
    """Lines that may be a marking, of a level that nobody has stated."""
    banner: str | None = None
    """What it says beyond its level, system and parties, for a record's handling description."""
    unreadable: bool = False
    """It stands for a document that may hold a marking, and that cannot be read."""
    place: str = field(default="", compare=False)

    @property
    def restricts(self) -> bool:
        return bool(rank(self.level) or self.caveats)

    @property
    def withholds(self) -> bool:
        """Whether it says that the data is not to be released further."""
        return any(caveat.startswith(_WITHHOLDING) for caveat in self.caveats)

    @property
    def needs_level(self) -> bool:
        """Whether its true level may be above the one that is known."""
        if self.level is None:
            return True
        unsettled = [signs_in(line) for line in self.doubts]
        return self.level != "topSecret" and any(
            signs.national or rank(signs.level) > rank(self.level) for signs in unsettled
        )

    def at(self, place: str) -> "Marking":
        return replace(self, place=place)

    def has_caveat(self, caveat: str) -> bool:
        kind, listed, names = caveat.partition(": ")
        if listed:  # a shorter list is the stricter
            own = (other.partition(": ") for other in self.caveats)
            return any(k == kind and party_keys([n]) <= party_keys([names]) for k, _, n in own)
        if caveat == "NOT RELEASABLE":
            return self.withholds
        held = {word for text in (self.text, *self.caveats) for word in words_of(text)}
        return caveat in self.caveats or held >= set(words_of(caveat) or [caveat])

    def says(self, phrase: str) -> bool:
        return mentions(self.text, phrase) or caveat_named(phrase) in self.caveats

    def has_signs_of(self, line: str) -> bool:
        """Whether it states all that makes a line doubtful, though not the line's other words."""
        signs = signs_in(line)
        return (
            bool(signs.levels or signs.national or signs.caveats)
            and all(
                level == self.level and system in (None, *self.systems)
                for system, level in signs.levels
            )
            and all(map(self.says, signs.national))
            and all(map(self.has_caveat, signs.caveats))
        )


class Shortfall(NamedTuple):
    """Where one marking fails to cover another. It is false when there is nothing."""

    lower: bool
    caveats: list[str]
    parties: list[str]
    """Those that it adds."""
    systems: list[str]
    wording: list[str]
    doubts: list[str]

    def __bool__(self) -> bool:
        return any(iter(self))


def shortfall(marking: Marking, other: Marking) -> Shortfall:
    if marking.text == other.text:  # one of the two may be known better, but they are the same
        return Shortfall(rank(marking.level) < rank(other.level), [], [], [], [], [])
    released = party_keys(other.parties)
    systems = marking.systems or {"USA"}  # a US banner does not name its system
    return Shortfall(
        rank(marking.level) < rank(other.level),
        sorted(caveat for caveat in other.caveats if not marking.has_caveat(caveat)),
        [party for party in marking.parties if not party_keys([party]) <= released],
        sorted(other.systems - systems),
        [phrase for phrase in other.wording if not marking.says(phrase)],
        [line for line in other.doubts if not mentions(marking.text, line)],
    )


def covers(marking: Marking, other: Marking) -> bool:
    return not shortfall(marking, other)


def highest_markings(markings: Iterable[Marking]) -> list[Marking]:
    """Those that no other covers. Of equals, the first that has a level is kept."""
    kept: list[Marking] = []
    for new in sorted(dict.fromkeys(markings), key=lambda marking: marking.level is None):
        if not any(covers(old, new) for old in kept):
            kept = [*(old for old in kept if not covers(new, old)), new]
    return kept


def plain_text(level: str, system: str | None = None, parties: Sequence[str] = ()) -> str:
    cosmic = level == "topSecret" and system is not None and system.upper() == "NATO"
    text = " ".join(filter(None, ["COSMIC" if cosmic else system, words(level)]))
    return f"{text} RELEASABLE TO {', '.join(parties)}" if parties else text


@functools.lru_cache(maxsize=32)
def make_marking(
    level: str, system: str | None = None, parties: tuple[str, ...] = (), banner: str | None = None
) -> Marking:
    """From a caller or a record. The plain form follows the banner, unless that says it all."""
    text = plain_text(level, system, parties)
    heard = (banner and read_marking(banner, "marking")) or Marking("")
    if banner:
        named = system is None or system_key(system) in heard.systems or mentions(banner, system)
        listed = all(mentions(banner, party) for party in parties)
        text = banner if named and listed and _spells(banner, level) else f"{banner}\n{text}"
    # As the plain form is read: the system NATO/ISAF is NATO's, with a caveat.
    given, own = (
        party_keys(parties),
        parse_line(plain_text(level, system)) or parse_line(words(level)) or ParsedLine(),
    )
    return Marking(
        text,
        highest([level, heard.level]),
        system or heard.system,
        (*parties, *(party for party in heard.parties if not party_keys([party]) <= given)),
        heard.caveats | own.caveats,
        heard.systems | {system_key(name) for name in [own.system or system] if name},
        heard.wording + tuple(line for line in heard.doubts if parse_line(line) is None),
        banner=banner,
    )


def _spells(banner: str, level: str) -> bool:
    for line in banner.splitlines():
        fits = parse_line(line)
        if (fits.in_words and fits.level) == level if fits else signs_in(line).in_capitals == level:
            return True
    return False


class _MarkedLine(NamedTuple):
    text: str
    fits: ParsedLine | None
    from_source: bool


def read_marking(text: str, where: FieldKind = "description") -> Marking | None:
    """Understood, doubtful (it has `doubts`), or None for ordinary text."""
    return split_marking(text, where)[0]


def split_marking(text: str, where: FieldKind = "description") -> tuple[Marking | None, list[str]]:
    """The marking, made of the lines that state it, and the other lines."""
    lines, others, from_source = list[_MarkedLine](), list[str](), False
    every = text.replace("\0", "\n").splitlines()
    if where != "marking" and not may_be_marked(text):
        return None, every
    if len(text) > _MOST_TEXT or len(every) > _MOST_LINES:
        return unreadable_marking("an overlong text"), every
    under_level = False
    for at, line in enumerate(every):
        bare = line.strip()
        while bare.startswith(SOURCE_LINE):
            bare, from_source = bare.removeprefix(SOURCE_LINE), True
        fits = _fit(bare, where, under_level)
        forced = (
            where == "marking"
            or bare != line.strip()
            or _heads_a_level(bare, every[at + 1 : at + 2])
        )
        signs = signs_in(bare)
        if bare and (fits or forced or (signs and not (where == "prose" and signs.faint))):
            lines.append(_MarkedLine(line.strip(), fits, from_source))
            under_level = fits is not None and (under_level or fits.level is not None)
        else:
            others += [line] if bare or others else []
            under_level = False
    if sum(len(line.text) + 100 for line in lines) > _MOST_MARKING:
        return unreadable_marking("an overlong text"), every
    return (_joined(lines) if lines else None), others


def unreadable_marking(place: str) -> Marking:
    text = f"unreadable: {place}"
    return Marking(text, doubts=(text,), unreadable=True, place=place)


def put_marking_first(marking: str, description: str) -> str:
    """A description under its marking; after a blank line, if it would be read as a caveat."""
    first = description.partition("\n")[0].strip()
    apart = (
        marking and first and _fit(first, "description", True) != _fit(first, "description", False)
    )
    return ("\n\n" if apart else "\n").join(filter(None, (marking, description)))


def _fit(line: str, where: FieldKind, under_level: bool) -> ParsedLine | None:
    fits = parse_line(line, where == "marking")
    if fits is None:
        codeword = under_level and _CODEWORDS.fullmatch(fold_text(line)) and not signs_in(line)
        names = frozenset(map(caveat_named, filter(str.strip, re.split("[,/]", line))))
        return ParsedLine(caveats=names) if codeword else None
    signs = signs_in(line)
    if fits.level is None:  # "Staff" and "OR" are caveats only in capitals, under a level
        counts = where == "marking" or signs or (under_level and line.isupper())
        return fits if counts else None
    return fits if where != "prose" or (signs and not signs.faint) or "//" in line else None


def _heads_a_level(line: str, following: list[str]) -> bool:
    """As a caller's own banner does, which is written above the plain form."""
    fits = parse_line(following[0]) if following and line.isupper() else None
    return fits is not None and fits.in_words and not any(map(str.isdigit, line))


def _joined(lines: list[_MarkedLine]) -> Marking:
    text = "\n".join(line.text for line in lines)
    fitting = [line.fits for line in lines if line.fits]
    level = highest(fits.level for fits in fitting)
    own = [line.fits for line in lines if line.fits and not line.from_source]
    # Parties belong to the level that they are named with, and never pass to a higher one.
    parties, current = list[str](), level
    for fits in own:
        current = fits.level or current
        parties += fits.parties if level and rank(current) == rank(level) else ()
    first = next((at for at, line in enumerate(lines) if line.fits and line.fits.level), -1)
    wording, doubts = list[str](), list[str]()
    for at, line in enumerate(lines):
        if line.fits is None or level is None:
            signs = signs_in(line.text)
            settled = rank(signs.level) <= rank(level) and (rank(level) or not signs.national)
            placed = level is not None and settled and (at < first or line.from_source)
            (wording if placed else doubts).append(line.text.removeprefix(SOURCE_LINE))
    caveats = [line.fits.caveats if line.fits else signs_in(line.text).caveats for line in lines]
    system = next((fits.system for fits in own if fits.level == level and fits.system), None)
    plain = level is not None and text == plain_text(level, system, parties)
    return Marking(
        text,
        level,
        system,
        tuple(dict.fromkeys(parties)),
        frozenset[str]().union(*caveats),
        frozenset(system_key(fits.system) for fits in fitting if fits.system),
        tuple(wording),
        tuple(doubts),
        None if plain else text,
    )
