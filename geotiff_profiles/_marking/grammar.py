"""Reads one line of text: the marking that it is, or else the signs that it may hold one.

`parse_line` is strict. The whole line must be a head (a system and a level) and a tail (caveats and
parties), or a tail alone. `signs_in` is loose. It searches a line for any word of a marking, so
that a marking which does not fit the grammar is still noticed.

The patterns ignore letter case, except inside `(?-i:...)`.
"""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

from . import vocabulary
from .vocabulary import (
    any_of,
    cache_short_texts,
    fold_text,
    highest_level,
    level_named,
    rank,
    words_of,
)

# A longer line is never understood, but it is still searched for signs.
_LONGEST_LINE = 4096

# The parts of a marking.
_WORD = re.compile(r"[^\W\d]+")
_WORD_END = r"(?![^\W\d])"
_WORD_START = r"(?<![^\W\d])"
_CONTROLLED = any_of(map(vocabulary.spell_level, vocabulary.CONTROLLED))
_LEVEL = f"{_CONTROLLED}|TOP[ -]?SECRET|UNCLASSIFIED|UNCLAS|RESTRICTED(?! DATA)|CONFIDENTIAL|SECRET"
_SYSTEM = any_of(vocabulary.SYSTEMS)
_EU_LEVELS = {
    any_of([spelling]): level
    for text, level in vocabulary.EU_MARKINGS.items()
    for spelling in (text, text.partition("/")[0])
}
_LEVEL_LETTERS = "|".join(
    sorted([*vocabulary.LETTERS, *vocabulary.NATO_LETTERS], key=len, reverse=True)
)
_NOT_RELEASABLE = r"(?:NOT|NON|NEVER)[ -](?:REL(?:EASABLE)?|FOR RELEASE|TO BE RELEASED)\b"
# A release with one of these words is more than a plain list of parties.
_CONDITION = r"\b(NO[TN]?|NONE|NOBODY|EXCEPT|EXCLUDING|BUT|UNLESS|IF|UNTIL|AFTER|WHEN|ON|\d+)\b"
_LIST = r"(?:(?! - |\. )[^/;])+"


_LABEL = r"(?:security )?(?:classification|marking|banner|security)(?: level| marking)? ?[:=] ?"
_HEAD = (
    rf"(?:(?P<system>{_SYSTEM}|(?-i:[A-Z]{{2,8}}))(?P<context>(?:/(?-i:[A-Z][A-Za-z]{{1,7}}))*)"
    rf"[ -])??(?P<level>{_LEVEL}){_WORD_END}"
)
# A system that is a proper name, as in "France SECRET". The level must then be in capitals.
_NAMED_HEAD = (
    r"(?-i:(?P<system>[A-Z][\w.'-]*(?: (?:of|the|and|[A-Z0-9][\w.'-]*)){0,7}?)"
    rf" (?P<level>{_LEVEL}))(?=$| RELEASABLE TO )"
)
_KNOWN_CAVEAT = rf"(?:{any_of(vocabulary.CAVEATS)})(?![\w-])"
_RELEASE = rf"REL(?:EASABLE)?(?: TO)?:? ({_LIST})"
_DISPLAY_ONLY = rf"DISPLAY ?ONLY(?: TO)?:? ({_LIST})"
_PARTIES_ONLY = r"((?-i:[A-Z]{2,4})(?:[ ,/]+(?-i:[A-Z]{2,4}))*?)(?: EYES)? ONLY\b"

# The signs of a marking in a line that does not fit the grammar.
_CAVEAT_SIGN = (
    rf"{_WORD_START}(?:{any_of(vocabulary.PLAIN_CAVEATS)}"
    rf"|(?-i:{any_of(vocabulary.CAPITAL_CAVEATS)})"
    rf"|{_NOT_RELEASABLE}(?: TO)?|EYES ONLY){_WORD_END}|(?<=//)(?-i:{_KNOWN_CAVEAT})"
)
_OTHER_SIGN = (
    rf"\bRELEASABLE TO\b|(?-i:\bREL TO\b|^\((?:TS|S)\) |(?:^|[ (])(?:{_LEVEL_LETTERS})//[A-Z])"
    rf"|^{_LABEL}(?-i:TS|S|C|R|CTS|NS|NC|NR)$"
)
_LEVEL_SIGN = (
    rf"{_WORD_START}(?:(?P<before>{_SYSTEM})[ :/-]{{1,3}})?(?P<level>{_LEVEL}){_WORD_END}"
    rf"(?:[ (/-]{{1,3}}(?P<after>{_SYSTEM}){_WORD_END})?"
)
_NATIONAL_SIGN = rf"{_WORD_START}(?:{any_of(vocabulary.NATIONAL.split(','))}){_WORD_END}"


class ParsedLine(NamedTuple):
    """A line that fits the grammar. One of caveats or parties alone has no level."""

    level: str | None = None
    system: str | None = None
    caveats: frozenset[str] = frozenset()
    parties: tuple[str, ...] = ()
    in_words: bool = False
    """Whether the level is spelt out, rather than a letter or implied."""


class Signs(NamedTuple):
    """What makes a line that is not understood a doubtful one."""

    levels: tuple[tuple[str | None, str], ...] = ()
    """Pairs of a system (None if none is named beside the level) and a level."""
    in_capitals: str | None = None
    """The highest of those levels that is written in capitals."""
    national: tuple[str, ...] = ()
    """National wording, such as GEHEIM."""
    caveats: frozenset[str] = frozenset()
    other: bool = False
    """Whether it has another sign, such as REL TO, or the portion mark (S)."""
    faint: bool = False
    """Whether its only sign is a level in small letters, set off from the other words."""

    def __bool__(self) -> bool:
        return bool(self.levels or self.national or self.caveats or self.other)

    @property
    def level(self) -> str | None:
        """The highest of its levels."""
        return highest_level(level for _, level in self.levels)


class _TailItem(NamedTuple):
    """One caveat or list of parties, and how many characters of the line it takes."""

    length: int
    caveats: set[str]
    parties: tuple[str, ...] = ()


class _LevelSign(NamedTuple):
    """A level word in a line that is not understood."""

    system: str | None
    level: str
    emphatic: bool
    """Whether it is in capitals, or is the whole value of a label such as "Classification:"."""
    clear: bool
    """Whether it is emphatic, or stands beside the name of a system."""


def parse_line(line: str, letters: bool = False) -> ParsedLine | None:
    """Parse a line as a marking. Return None if it does not fit the grammar.

    `letters` says that the line is from a field in which S alone means secret.
    """
    return _parse_short_line(line, letters) if len(line) <= _LONGEST_LINE else None


@functools.lru_cache(maxsize=1024)
def _parse_short_line(line: str, letters: bool) -> ParsedLine | None:
    text = fold_text(line).strip(" *=#-.!")
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if label := _pattern(_LABEL).match(text):
        text = text[label.end() :]
    head, rest = _parse_head(text.lstrip("/ "), letters)
    if head is None:
        tail = _parse_tail(text, None, allow_unknown=False) if text else None
        return tail if tail != ParsedLine() else None
    tail = _parse_tail(rest, head.level, allow_unknown=text.isupper())
    if tail is None:
        return None
    return head._replace(caveats=head.caveats | tail.caveats, parties=tail.parties)


def _parse_head(text: str, letters: bool) -> tuple[ParsedLine | None, str]:
    """Read the system and level at the start of a text. Return them, and the rest of the text."""
    if "UE" in text.upper():
        for source, eu_level in _EU_LEVELS.items():
            if match := _pattern(source + _WORD_END).match(text):
                return ParsedLine(eu_level, "EU", in_words=True), text[match.end() :]
    cui = rf"(?:(?-i:CUI)|CONTROLLED UNCLASSIFIED INFORMATION){_WORD_END}"
    if match := _pattern(cui).match(text):
        return ParsedLine("unclassified", None, frozenset({"CUI"})), text[match.end() :]
    if match := _pattern(_HEAD).match(text):
        head = _read_spelt_head(match)
        if head is not None:
            return head, text[match.end() :]
    if (match := _pattern(_NAMED_HEAD).match(text)) and _is_a_name(match["system"]):
        level = level_named(match["level"])
        caveats = frozenset(filter(None, [vocabulary.CONTROLLED.get(level or "")]))
        return ParsedLine(level, match["system"], caveats, in_words=True), text[match.end() :]
    after_letter = " ?//|/|$" if letters else " ?//"
    match = _pattern(rf"(?-i:{_LEVEL_LETTERS})(?={after_letter})").match(text)
    if match and (letters or text.isupper()):
        letter, system = match[0], None
        if letter in vocabulary.NATO_LETTERS:
            letter, system = vocabulary.NATO_LETTERS[letter], "NATO"
        return ParsedLine(vocabulary.LETTERS[letter], system), text[match.end() :]
    return None, text


def _is_a_name(system: str) -> bool:
    """Whether the words before a level can be the name of its system."""
    words = words_of(system)
    if system.isupper() or system.endswith(".") or words[-1] in vocabulary.SYSTEMS:
        return False
    ordinary = vocabulary.NOT_IN_A_NAME.intersection(words) or words[0] in vocabulary.NOT_SYSTEMS
    return not (ordinary or caveat_named(system) in vocabulary.CAVEATS or signs_in(system))


def _read_spelt_head(match: re.Match[str]) -> ParsedLine | None:
    """Read a match of `_HEAD`. Return None for ordinary words, such as "NOT SECRET"."""
    level, system = level_named(match["level"]), match["system"]
    if system in vocabulary.NOT_SYSTEMS or system in vocabulary.CAVEATS:
        return None
    if level == "protected" and not match["level"].isupper():
        return None
    if system and vocabulary.system_key(system) == "NATO":
        system = "NATO"
    context = (match["context"] or "").upper().split("/")  # as in NATO/ISAF
    caveats = {*context, vocabulary.CONTROLLED.get(level or "")}
    return ParsedLine(level, system, frozenset(filter(None, caveats)), in_words=True)


def _parse_tail(rest: str, level: str | None, *, allow_unknown: bool) -> ParsedLine | None:
    """Read the caveats and parties after a level. Return None if any part does not fit.

    An unknown caveat must follow // or, with `allow_unknown`, a single slash.
    """
    caveats: set[str] = set()
    parties: list[str] = []
    unknown_may_follow = False
    while True:
        gap = _pattern(r"[ /,;:.-]*").match(rest)
        assert gap is not None
        rest = rest[gap.end() :]
        if not rest:
            return ParsedLine(None, None, frozenset(caveats), tuple(dict.fromkeys(parties)))
        if "//" in gap[0]:
            allow_unknown = True
        if "/" in gap[0]:
            unknown_may_follow = allow_unknown
        elif gap[0] not in (" ", ", "):
            unknown_may_follow = False
        item = _parse_tail_item(rest, level, unknown_may_follow)
        if item is None:
            return None
        caveats |= item.caveats
        parties += item.parties
        rest = rest[item.length :]


def _parse_tail_item(text: str, level: str | None, allow_unknown: bool) -> _TailItem | None:
    """Read the one caveat, or the one list of parties, at the start of a text."""
    if match := _pattern(_KNOWN_CAVEAT).match(text):
        return _TailItem(match.end(), {caveat_named(match[0])})
    if match := _pattern(rf"{_NOT_RELEASABLE}(?:{_LIST})?").match(text):
        return _TailItem(match.end(), {re.sub(_NOT_RELEASABLE, "NOT RELEASABLE", match[0].upper())})
    if match := _pattern(_RELEASE).match(text):
        return _read_release(match)
    if match := _pattern(_DISPLAY_ONLY).match(text):
        return _TailItem(match.end(), {_list_caveat("DISPLAY ONLY", match[1])})
    if match := _pattern(_PARTIES_ONLY).match(text):
        return _TailItem(match.end(), {_list_caveat("ONLY", match[1].replace("/", ","))})
    if allow_unknown and (match := _pattern("[^/]+").match(text)):
        signs = signs_in(match[0])
        if signs.national or rank(signs.level) > rank(level):  # it may hide a higher level
            return None
        return _TailItem(match.end(), {caveat_named(match[0]), *signs.caveats})
    return None


def _read_release(match: re.Match[str]) -> _TailItem | None:
    """Read a match of `_RELEASE`. Return None unless it is a plain list of parties."""
    has_condition = _pattern(_CONDITION).search(match[1])
    is_list = _pattern(r"REL(EASABLE)? TO\b").match(match.string) or match[0].isupper()
    if has_condition or not is_list or signs_in(match[1]):
        return None
    names, ends_with_only = re.subn("(?i) ONLY$", "", match[1].strip())
    caveats = {_list_caveat("ONLY", names)} if ends_with_only else set()
    return _TailItem(match.end(), caveats, tuple(vocabulary.parties_in(names)))


def _list_caveat(kind: str, names: str) -> str:
    """Name a caveat that lists parties, as in "ONLY: GBR, USA". `Marking.has_caveat` reads it."""
    return f"{kind}: {', '.join(sorted(vocabulary.party_keys([names])))}"


def caveat_named(spelling: str) -> str:
    """The name of a caveat in any spelling: "NF" gives "NOFORN". An unknown one is its own name."""
    name = " ".join(words_of(spelling))
    return vocabulary.CAVEATS.get(name, name.replace("SPECIAL ACCESS REQUIRED", "SAR") or spelling)


def signs_in(line: str) -> Signs:
    """Find the signs that a line may hold a marking. The result is false if there are none."""
    return _find_signs(line) if may_be_marked(line) else Signs()


def may_be_marked(text: str) -> bool:
    """Whether a text can have any sign. This quick test spares ordinary text the slow patterns."""
    for piece in vocabulary.pieces_of(text):
        plain = fold_text(piece).upper() + " "
        if "//" in plain or "S) " in plain or not _sign_keywords().isdisjoint(_WORD.findall(plain)):
            return True
    return False


@functools.cache
def _sign_keywords() -> frozenset[str]:
    """The words that `may_be_marked` looks for: at least one word of every sign."""
    phrases = [
        *vocabulary.NATIONAL.split(","),
        *vocabulary.PLAIN_CAVEATS,
        *vocabulary.CAPITAL_CAVEATS,
    ]
    phrases += map(vocabulary.spell_level, (*vocabulary.CLASSIFICATIONS, *vocabulary.CONTROLLED))
    phrases += ["TOPSECRET", "UNCLAS", "REL", "RELEASABLE", "RELEASE", "RELEASED", "EYES"]
    phrases += ["CLASSIFICATION", "MARKING", "BANNER", "SECURITY"]
    return frozenset(max(words_of(phrase), key=len) for phrase in phrases)


@cache_short_texts
def _find_signs(line: str) -> Signs:
    """Search a line. National wording and caveats are cut out, so no word is counted twice."""
    text = fold_text(line)
    national: list[str] = []
    caveats: set[str] = set()

    def take_national(match: re.Match[str]) -> str:
        if not _is_national_wording(match):
            return match[0]
        national.append(match[0])
        return ";"

    def take_caveat(match: re.Match[str]) -> str:
        withheld = _pattern(_NOT_RELEASABLE).match(match[0]) and "FOREIGN" not in match[0].upper()
        caveats.add("NOT RELEASABLE" if withheld else caveat_named(match[0]))
        return ";"

    for source, eu_level in _EU_LEVELS.items():  # so that their French halves are not read twice
        text = _pattern(source + _WORD_END).sub(f"EU {vocabulary.spell_level(eu_level)}", text)
    text = _pattern(_NATIONAL_SIGN).sub(take_national, text)
    other = bool(_pattern(_OTHER_SIGN).search(text))
    text = _pattern(_CAVEAT_SIGN).sub(take_caveat, text)
    level_signs = list(_find_level_signs(text))
    has_clear_sign = national or caveats or other or any(sign.clear for sign in level_signs)
    return Signs(
        levels=tuple(dict.fromkeys((sign.system, sign.level) for sign in level_signs)),
        in_capitals=highest_level(sign.level for sign in level_signs if sign.emphatic),
        national=tuple(dict.fromkeys(national)),
        caveats=frozenset(caveats),
        other=other,
        faint=bool(level_signs) and not has_clear_sign,
    )


def _find_level_signs(text: str) -> Iterator[_LevelSign]:
    """Find the level words that are used as levels, and not as in "Secret Lake"."""
    for match in _pattern(_LEVEL_SIGN).finditer(text):
        level = level_named(match["level"])
        if level is None:
            continue
        system = match["before"] or match["after"]
        if system and not system.isupper() and len(system) < 3:  # "us" and "eu" are words
            system = None
        labelled = _pattern(rf"{_LABEL}(?:\w+ )?$").search(_text_before(match, 60))
        emphatic = match["level"].isupper() or (labelled is not None and _ends_a_phrase(match))
        clear = emphatic or system is not None
        if clear or _is_set_off(match, level):
            key = vocabulary.system_key(system) if system else None
            yield _LevelSign(key, level, emphatic, clear)


def _is_set_off(match: re.Match[str], level: str) -> bool:
    """Whether a classified level stands apart from the words around it, as in "Map (secret)"."""
    if not rank(level):
        return False
    begins_a_phrase = _pattern(r"(^|[;:,(\[] ?| - |\bclassified )$").search(_text_before(match, 12))
    if begins_a_phrase and _ends_a_phrase(match):
        return True
    return level == "topSecret" and not starts_a_name(match.string[match.end() : match.end() + 3])


def _ends_a_phrase(match: re.Match[str]) -> bool:
    return _pattern(r"$|//|[;:.,)\]]| - | \(").match(match.string, match.end()) is not None


def _is_national_wording(match: re.Match[str]) -> bool:
    """Whether a national level word is used as a marking, not in a name or an everyday phrase."""
    before, after = _text_before(match, 2), match.string[match.end() : match.end() + 3]
    if match[0].isupper():
        return True
    if match[0].upper() in vocabulary.EVERYDAY or vocabulary.EVERYDAY_PHRASES.fullmatch(match[0]):
        return not (re.search(r"\w $", before) or re.match(r" \w", after))
    return len(words_of(match[0])) > 1 or not starts_a_name(after)


def _text_before(match: re.Match[str], length: int) -> str:
    return match.string[max(0, match.start() - length) : match.start()]


def starts_a_name(rest: str) -> bool:
    """Whether the word before `rest` is the first of a name, as in "Secret Lake"."""
    return rest[:1] == " " and rest[1:2].isupper() and rest[2:3].islower()


@functools.cache
def _pattern(source: str) -> re.Pattern[str]:
    """Compile a pattern on first use, since most files have no text to read."""
    return re.compile(source, re.I)
