"""One line of text: the marking that it is, or else the signs that it may hold one."""

import functools
import re
from typing import NamedTuple

from . import vocabulary as known
from .vocabulary import any_of, cache_short_texts, fold_text, highest, level_named, rank, words_of

_LONGEST_LINE = 4096  # that can be understood; signs are sought in any
_LETTERS = re.compile(r"[^\W\d]+")
_END = r"(?![^\W\d])"
_START = r"(?<![^\W\d])"
_CONTROLLED = any_of(map(known.words, known.CONTROLLED))
_LEVEL = f"{_CONTROLLED}|TOP[ -]?SECRET|UNCLASSIFIED|UNCLAS|RESTRICTED(?! DATA)|CONFIDENTIAL|SECRET"
_SYSTEM = any_of(known.SYSTEMS)
_EU = {
    any_of([spelling]): level
    for text, level in known.EU_MARKINGS.items()
    for spelling in (text, text.partition("/")[0])
}
_LETTER = "|".join(sorted([*known.LETTERS, *known.NATO_LETTERS], key=len, reverse=True))
_NOT_RELEASABLE = r"(?:NOT|NON|NEVER)[ -](?:REL(?:EASABLE)?|FOR RELEASE|TO BE RELEASED)\b"
_CONDITION = r"\b(NO[TN]?|NONE|NOBODY|EXCEPT|EXCLUDING|BUT|UNLESS|IF|UNTIL|AFTER|WHEN|ON|\d+)\b"
_LIST = r"(?:(?! - |\. )[^/;])+"


@functools.cache
def _pattern(source: str) -> re.Pattern[str]:
    """Compiled on first use, since most files have no text to read."""
    return re.compile(source, re.I)


_LABEL = r"(?:security )?(?:classification|marking|banner|security)(?: level| marking)? ?[:=] ?"
_HEAD = (
    rf"(?:(?P<system>{_SYSTEM}|(?-i:[A-Z]{{2,8}}))(?P<context>(?:/(?-i:[A-Z][A-Za-z]{{1,7}}))*)"
    rf"[ -])??(?P<level>{_LEVEL}){_END}"
)
_KNOWN = rf"(?:{any_of(known.CAVEATS)})(?![\w-])"
_CAVEAT_SIGN = (
    rf"{_START}(?:{any_of(known.PLAIN_CAVEATS)}|(?-i:{any_of(known.CAPITAL_CAVEATS)})"
    rf"|{_NOT_RELEASABLE}(?: TO)?|EYES ONLY){_END}|(?<=//)(?-i:{_KNOWN})"
)
_OTHER_SIGN = (
    rf"\bRELEASABLE TO\b|(?-i:\bREL TO\b|^\((?:TS|S)\) |(?:^|[ (])(?:{_LETTER})//[A-Z])"
    rf"|^{_LABEL}(?-i:TS|S|C|R|CTS|NS|NC|NR)$"
)
_LEVEL_SIGN = (
    rf"{_START}(?:(?P<before>{_SYSTEM})[ :/-]{{1,3}})?(?P<level>{_LEVEL}){_END}"
    rf"(?:[ (/-]{{1,3}}(?P<after>{_SYSTEM}){_END})?"
)
_NATIONAL_SIGN = rf"{_START}(?:{any_of(known.NATIONAL.split(','))}){_END}"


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
    """Each with the system beside it."""
    in_capitals: str | None = None
    """The highest of those levels that is written in capitals."""
    national: tuple[str, ...] = ()
    caveats: frozenset[str] = frozenset()
    other: bool = False
    faint: bool = False
    """Its only sign is a level in small letters that is set off from the other words."""

    def __bool__(self) -> bool:
        return bool(self.levels or self.national or self.caveats or self.other)

    @property
    def level(self) -> str | None:
        return highest(level for _, level in self.levels)


def parse_line(line: str, letters: bool = False) -> ParsedLine | None:
    """`letters` says that the line is from a field in which S alone means secret."""
    return _parsed(line, letters) if len(line) <= _LONGEST_LINE else None


@functools.lru_cache(maxsize=1024)
def _parsed(line: str, letters: bool) -> ParsedLine | None:
    text = fold_text(line).strip(" *=#-.!")
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if label := _pattern(_LABEL).match(text):
        text = text[label.end() :]
    head, rest = _head(text.lstrip("/ "), letters)
    if head is None:
        tail = _tail(text, None, unknown_too=False) if text else None
        return tail if tail != ParsedLine() else None
    tail = _tail(rest, head.level, unknown_too=text.isupper())
    return tail and head._replace(caveats=head.caveats | tail.caveats, parties=tail.parties)


def _head(text: str, letters: bool) -> tuple[ParsedLine | None, str]:
    for source, eu_level in _EU.items() if "UE" in text.upper() else ():
        if match := _pattern(source + _END).match(text):
            return ParsedLine(eu_level, "EU", in_words=True), text[match.end() :]
    if match := _pattern(rf"(?:(?-i:CUI)|CONTROLLED UNCLASSIFIED INFORMATION){_END}").match(text):
        return ParsedLine("unclassified", None, frozenset({"CUI"})), text[match.end() :]
    if match := _pattern(_HEAD).match(text):
        level, system = level_named(match["level"]), match["system"]
        caveats = {*(match["context"] or "").upper().split("/"), known.CONTROLLED.get(level or "")}
        odd = system in known.NOT_SYSTEMS or system in known.CAVEATS
        if not odd and (level != "protected" or match["level"].isupper()):
            if system and known.system_key(system) == "NATO":
                system = "NATO"
            return ParsedLine(level, system, frozenset(filter(None, caveats)), (), True), text[
                match.end() :
            ]
    match = _pattern(rf"(?-i:{_LETTER})(?= ?//{'|/|$' * letters})").match(text)
    if match and (letters or text.isupper()):
        nato = known.NATO_LETTERS.get(match[0])
        return ParsedLine(known.LETTERS[nato or match[0]], nato and "NATO"), text[match.end() :]
    return None, text


def _tail(rest: str, level: str | None, *, unknown_too: bool) -> ParsedLine | None:
    """An unknown caveat follows // or, with `unknown_too`, a single slash."""
    caveats, parties, after_slash = set[str](), list[str](), False
    while True:
        gap = _pattern(r"[ /,;:.-]*").match(rest)
        assert gap is not None
        if not (rest := rest[gap.end() :]):
            return ParsedLine(None, None, frozenset(caveats), tuple(dict.fromkeys(parties)))
        unknown_too |= "//" in gap[0]
        after_slash = unknown_too if "/" in gap[0] else after_slash and gap[0] in (" ", ", ")
        if match := _pattern(_KNOWN).match(rest):
            caveats.add(caveat_named(match[0]))
        elif match := _pattern(rf"{_NOT_RELEASABLE}(?:{_LIST})?").match(rest):
            caveats.add(re.sub(_NOT_RELEASABLE, "NOT RELEASABLE", match[0].upper()))
        elif match := _pattern(rf"REL(?:EASABLE)?(?: TO)?:? ({_LIST})").match(rest):
            plain = not _pattern(_CONDITION).search(match[1])
            listed = _pattern(r"REL(EASABLE)? TO\b").match(rest) or match[0].isupper()
            if not (plain and listed) or signs_in(match[1]):
                return None
            names, only = re.subn("(?i) ONLY$", "", match[1].strip())
            parties += known.parties_in(names)
            caveats |= {_only("ONLY", names)} if only else set()
        elif match := _pattern(rf"DISPLAY ?ONLY(?: TO)?:? ({_LIST})").match(rest):
            caveats.add(_only("DISPLAY ONLY", match[1]))
        elif match := _pattern(
            r"((?-i:[A-Z]{2,4})(?:[ ,/]+(?-i:[A-Z]{2,4}))*?)(?: EYES)? ONLY\b"
        ).match(rest):
            caveats.add(_only("ONLY", match[1].replace("/", ",")))
        elif after_slash and (match := _pattern("[^/]+").match(rest)):
            inside = signs_in(match[0])
            if inside.national or rank(inside.level) > rank(level):
                return None
            caveats |= {caveat_named(match[0]), *inside.caveats}
        else:
            return None
        rest = rest[match.end() :]


def _only(kind: str, names: str) -> str:
    return f"{kind}: {', '.join(sorted(known.party_keys([names])))}"


def caveat_named(spelling: str) -> str:
    """An unknown caveat is its own name."""
    name = " ".join(words_of(spelling))
    return known.CAVEATS.get(name, name.replace("SPECIAL ACCESS REQUIRED", "SAR") or spelling)


def signs_in(line: str) -> Signs:
    return _signs_in(line) if may_be_marked(line) else Signs()


def may_be_marked(text: str) -> bool:
    """A quick look, which spares ordinary text the patterns."""
    plain = fold_text(text).upper()
    return (
        "//" in plain or "S) " in plain or not _telling_words().isdisjoint(_LETTERS.findall(plain))
    )


@functools.cache
def _telling_words() -> frozenset[str]:
    """At least one word of every sign."""
    phrases = [*known.NATIONAL.split(","), *known.PLAIN_CAVEATS, *known.CAPITAL_CAVEATS]
    phrases += map(known.words, (*known.CLASSIFICATIONS, *known.CONTROLLED))
    phrases += ["TOPSECRET", "UNCLAS", "REL", "RELEASABLE", "RELEASE", "RELEASED", "EYES"]
    phrases += ["CLASSIFICATION", "MARKING", "BANNER", "SECURITY"]
    return frozenset(max(words_of(phrase), key=len) for phrase in phrases)


@cache_short_texts
def _signs_in(line: str) -> Signs:
    text, national, caveats = fold_text(line), [], set()

    def take_national(match: re.Match[str]) -> str:
        if not _is_wording(match):
            return match[0]
        national.append(match[0])
        return ";"

    def take_caveat(match: re.Match[str]) -> str:
        withheld = _pattern(_NOT_RELEASABLE).match(match[0]) and "FOREIGN" not in match[0].upper()
        caveats.add("NOT RELEASABLE" if withheld else caveat_named(match[0]))
        return ";"

    for source, eu_level in _EU.items():  # so that their French halves are not read twice
        text = _pattern(source + _END).sub(f"EU {known.words(eu_level)}", text)
    text = _pattern(_NATIONAL_SIGN).sub(take_national, text)
    other = bool(_pattern(_OTHER_SIGN).search(text))
    text = _pattern(_CAVEAT_SIGN).sub(take_caveat, text)
    levels, capitals, plain = [], [], bool(national or caveats or other)
    for match in _pattern(_LEVEL_SIGN).finditer(text):
        level, system = level_named(match["level"]), match["before"] or match["after"]
        if system and not system.isupper() and len(system) < 3:  # "us" and "eu" are words
            system = None
        labelled = _pattern(rf"{_LABEL}(?:\w+ )?$").search(_before(match, 60))
        ends = _pattern(r"$|//|[;:.,)\]]| - | \(").match(text, match.end())
        named = starts_a_name(text[match.end() : match.end() + 3])
        clear = bool(match["level"].isupper() or system or (labelled and ends))
        begins = _pattern(r"(^|[;:,(\[] ?| - |\bclassified )$").search(_before(match, 12))
        set_off = rank(level) and ((begins and ends) or (level == "topSecret" and not named))
        if level and (clear or set_off):
            plain |= clear
            levels.append((system and known.system_key(system), level))
            capitals += [level] * bool(match["level"].isupper() or (labelled and ends))
    return Signs(
        tuple(dict.fromkeys(levels)),
        highest(capitals),
        tuple(dict.fromkeys(national)),
        frozenset(caveats),
        other,
        bool(levels) and not plain,
    )


def _is_wording(match: re.Match[str]) -> bool:
    before, after = _before(match, 2), match.string[match.end() : match.end() + 3]
    if match[0].isupper() or len(words_of(match[0])) > 1:
        return True
    if match[0].upper() in known.EVERYDAY:
        return not (re.search(r"\w $", before) or re.match(r" \w", after))
    return not starts_a_name(after)


def _before(match: re.Match[str], length: int) -> str:
    return match.string[max(0, match.start() - length) : match.start()]


def starts_a_name(rest: str) -> bool:
    """Whether the word before `rest` is the first of a name, as in "Secret Lake"."""
    return rest[:1] == " " and rest[1:2].isupper() and rest[2:3].islower()
