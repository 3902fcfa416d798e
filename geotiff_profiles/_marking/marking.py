"""A marking as a value, the ways to make one, and the one comparison of two.

`read_marking` makes a `Marking` from any text, and `make_marking` makes one from a level, a system
and parties. `covers` says whether one marking protects the data at least as well as another, and
`shortfall` says where it does not.

The *plain form* of a marking is its system, level and parties in the usual words, as in
"NATO SECRET RELEASABLE TO SWE". A *banner* is any other wording of it.

The United States counts as a system where a NITF or ISM field states it, unless the data is plain
UNCLASSIFIED. Putting data under another system releases it to that system's members. So no other
system covers a marking that has none but limits who may have the data.
"""

import functools
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from .grammar import ParsedLine, caveat_named, may_be_marked, parse_line, signs_in
from .vocabulary import (
    contains_phrase,
    fold_text,
    highest_level,
    is_filler,
    party_keys,
    rank,
    spell_level,
    system_key,
    words_of,
)

SOURCE_LINE = "Source marking: "
"""Starts a line that keeps a source's marking, under a new marking that does not cover it."""
DISMISSAL_LINE = "Not a marking: "
"""Starts a line that repeats a doubtful line, of which a caller has said that it is no marking."""
FieldKind = Literal["prose", "description", "marking"]
"""Where a text stands: in any field, in one that may hold a marking, or in one only for that."""
# Limits on the work that one text can cause.
_MAX_TEXT_LENGTH = 2**20
_MAX_LINES = 20_000
_MAX_MARKING_LENGTH = 2**15

_LINE_BREAK = re.compile("\r\n|[\0\n\r\v\f\x1c-\x1e\x85\u2028\u2029]")
_CODEWORDS = re.compile(r"[A-Z][A-Z ,/-]{1,60}")
_WITHHOLDING = ("NOFORN", "NOT RELEASABLE", "ONLY: ", "EYES ONLY")


@dataclass(frozen=True)
class Marking:
    """A security marking: its exact text, and what is understood of it."""

    text: str
    """Its originator's exact words."""
    level: str | None = None
    system: str | None = None
    parties: tuple[str, ...] = ()
    """Those that the data is released to."""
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
    """Where it was found, in words for messages."""
    in_image_description: bool = field(default=False, compare=False, repr=False)
    """Whether it is the text of the ImageDescription tag, for `reconcile_markings`."""
    covered: tuple["Marking", ...] = field(default=(), repr=False)
    """Its file's markings that were left out for it, and count again if its words are dismissed."""

    @property
    def restricts(self) -> bool:
        """Whether it is above unclassified, or has a caveat."""
        return bool(rank(self.level) or self.caveats)

    @property
    def withholds(self) -> bool:
        """Whether it says that the data is not to be released further."""
        caveats = self.caveats.union(
            *(signs_in(line).caveats for line in self.wording + self.doubts)
        )
        return any(caveat.startswith(_WITHHOLDING) for caveat in caveats)

    @property
    def limits_release(self) -> bool:
        """Whether it says who may have the data, or who may not."""
        in_words = any(self.says(phrase) for phrase in ("REL TO", "RELEASABLE TO"))
        return bool(self.parties) or self.withholds or (in_words and SOURCE_LINE not in self.text)

    @property
    def dismissible(self) -> tuple[str, ...]:
        """Its lines that are not understood, and so may be no marking at all."""
        lines = dict.fromkeys(self.wording + self.doubts)
        return tuple(line for line in lines if parse_line(line) is None)

    @property
    def needs_level(self) -> bool:
        """Whether its true level may be above the one that is known."""
        if self.level is None:
            return True
        doubtful_signs = [signs_in(line) for line in self.doubts]
        return self.level != "topSecret" and any(
            signs.national or rank(signs.level) > rank(self.level) for signs in doubtful_signs
        )

    def at(self, place: str, *, in_image_description: bool = False) -> "Marking":
        """The same marking, as found in another place."""
        return replace(self, place=place, in_image_description=in_image_description)

    def has_caveat(self, caveat: str) -> bool:
        """Whether it has this caveat, or a stricter one of the same kind."""
        kind, has_list, names = caveat.partition(": ")
        if has_list:  # a shorter list is the stricter
            lists = (other.partition(": ") for other in self.caveats)
            return any(
                other_kind == kind and party_keys([other_names]) <= party_keys([names])
                for other_kind, _, other_names in lists
            )
        if caveat == "NOT RELEASABLE":
            return self.withholds
        all_words = {word for text in (self.text, *self.caveats) for word in words_of(text)}
        return caveat in self.caveats or all_words >= set(words_of(caveat) or [caveat])

    def says(self, phrase: str) -> bool:
        """Whether it has this phrase, in its text or as a caveat in another spelling."""
        return contains_phrase(self.text, phrase) or caveat_named(phrase) in self.caveats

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
    """Whether its level is lower."""
    caveats: list[str]
    """The other's caveats that it lacks. `systems`, `wording` and `doubts` list the same way."""
    parties: list[str]
    """The parties that it releases to, and the other does not."""
    systems: list[str]
    wording: list[str]
    doubts: list[str]
    new_systems: list[str]
    """The systems whose members it opens the data to, and the other does not."""

    def __bool__(self) -> bool:
        return any(iter(self))


class _MarkedLine(NamedTuple):
    """A line of a text that belongs to its marking."""

    text: str
    parsed: ParsedLine | None
    """None if the line is not understood."""
    from_source: bool
    """Whether it starts with `SOURCE_LINE`, or comes after a line that does."""


def covers(marking: Marking, other: Marking) -> bool:
    """Whether `marking` protects the data at least as well as `other` does."""
    return not shortfall(marking, other)


def shortfall(marking: Marking, other: Marking) -> Shortfall:
    """Find where `marking` fails to cover `other`."""
    lower = rank(marking.level) < rank(other.level)
    if marking.text == other.text:  # one of the two may be known better, but they are the same
        return Shortfall(lower, [], [], [], [], [], [])
    released = party_keys(other.parties)
    systems = marking.systems or {"USA"}  # a US banner does not name its system
    return Shortfall(
        lower=lower,
        caveats=sorted(caveat for caveat in other.caveats if not marking.has_caveat(caveat)),
        parties=[party for party in marking.parties if not party_keys([party]) <= released],
        systems=sorted(other.systems - systems),
        wording=[phrase for phrase in other.wording if not marking.says(phrase)],
        doubts=[line for line in other.doubts if not contains_phrase(marking.text, line)],
        new_systems=sorted(_new_systems(marking, other)),
    )


def _new_systems(marking: Marking, other: Marking) -> frozenset[str]:
    if not marking.systems or not marking.systems.isdisjoint(other.systems):
        return frozenset()
    if SOURCE_LINE + other.text in marking.text:  # the change was made before, and says so
        return frozenset()
    if other.systems:
        return marking.systems
    if not other.limits_release:
        return frozenset()
    may_be_a_us_banner = not other.parties or "USA" in party_keys(other.parties)
    return marking.systems - {"USA"} if may_be_a_us_banner else marking.systems


def highest_markings(markings: Iterable[Marking], *, one_file: bool = False) -> list[Marking]:
    """The markings that no other covers. Of equal ones, the first that has a level is kept.

    Within `one_file`, a marking that names no system is under the one that the others name.
    """

    def is_covered(other: Marking, by: Marking) -> bool:
        gap = shortfall(by, other)
        return not (gap._replace(new_systems=[]) if one_file else gap)

    kept: list[Marking] = []
    distinct = sorted(dict.fromkeys(markings), key=lambda marking: marking.level is None)
    for new in distinct:
        cover = next((old for old in kept if is_covered(new, old)), None)
        if cover is None:
            covered = [old for old in kept if is_covered(old, new)]
            kept = [*(old for old in kept if old not in covered), _with_systems_of(new, covered)]
        else:
            kept[kept.index(cover)] = _with_systems_of(cover, [new])
    # Covering is not transitive. NATO SECRET covers SECRET, which covers SECRET//REL TO USA, GBR,
    # but the first would release the last to all of NATO.
    for marking in distinct:
        if not any(is_covered(marking, other) for other in kept):
            kept.append(marking)
    return kept


def _with_systems_of(marking: Marking, covered: list[Marking]) -> Marking:
    """A US banner names no system, so it takes on the one that a covered marking states."""
    systems = marking.systems.union(*(other.systems for other in covered))
    return marking if systems == marking.systems else replace(marking, systems=systems)


def plain_form(level: str, system: str | None = None, parties: Sequence[str] = ()) -> str:
    """Write the plain form of a marking. NATO's top level is COSMIC TOP SECRET."""
    cosmic = level == "topSecret" and system is not None and system.upper() == "NATO"
    text = " ".join(filter(None, ["COSMIC" if cosmic else system, spell_level(level)]))
    return f"{text} RELEASABLE TO {', '.join(parties)}" if parties else text


@functools.lru_cache(maxsize=32)
def make_marking(
    level: str, system: str | None = None, parties: tuple[str, ...] = (), banner: str | None = None
) -> Marking:
    """Make a marking from the parts that a caller or a record gives.

    Its text is the banner and then the plain form, or the banner alone if that says it all.
    """
    text = plain_form(level, system, parties)
    from_banner = Marking("")
    if banner:
        from_banner = read_marking(banner, "marking") or from_banner
        names_system = (
            system is None
            or system_key(system) in from_banner.systems
            or contains_phrase(banner, system)
        )
        names_parties = all(contains_phrase(banner, party) for party in parties)
        says_it_all = names_system and names_parties and _spells_level(banner, level)
        text = banner if says_it_all or text in banner.splitlines() else f"{banner}\n{text}"
    plain = _parse_plain_form(level, system)
    plain_system = plain.system or system
    systems = {system_key(plain_system)} if plain_system else set()
    released = party_keys(parties)
    more_parties = (party for party in from_banner.parties if not party_keys([party]) <= released)
    more_wording = (line for line in from_banner.doubts if parse_line(line) is None)
    return Marking(
        text,
        level=highest_level([level, from_banner.level]),
        system=system or from_banner.system,
        parties=(*parties, *more_parties),
        caveats=from_banner.caveats | plain.caveats,
        systems=from_banner.systems | systems,
        wording=(*from_banner.wording, *more_wording),
        banner=banner,
    )


def with_level_understood(marking: Marking) -> Marking:
    """Add the level on a line of its own, if odd names keep the text from being understood."""
    read_back = read_marking(marking.text)
    if marking.level is None or (read_back and read_back.level):
        return marking
    return replace(marking, text=f"{marking.text}\n{spell_level(marking.level)}")


def _parse_plain_form(level: str, system: str | None) -> ParsedLine:
    """Read the plain form back: the system NATO/ISAF turns out to be NATO's, with a caveat."""
    return parse_line(plain_form(level, system)) or parse_line(spell_level(level)) or ParsedLine()


def _spells_level(banner: str, level: str) -> bool:
    """Whether a banner states this level in words, and not only by a letter."""
    for line in banner.splitlines():
        parsed = parse_line(line)
        if parsed is None:
            if signs_in(line).in_capitals == level:
                return True
        elif parsed.in_words and parsed.level == level:
            return True
    return False


def read_marking(text: str, where: FieldKind = "description") -> Marking | None:
    """Read the marking in a text, or None for ordinary text. A doubtful one has `doubts`."""
    return split_marking(text, where)[0]


def split_marking(text: str, where: FieldKind = "description") -> tuple[Marking | None, list[str]]:
    """Split a text into its marking, made of the lines that state it, and the other lines."""
    if where != "marking" and not may_be_marked(text):
        return None, _whole(text)
    too_many_lines = any(itertools.islice(_LINE_BREAK.finditer(text), _MAX_LINES, None))
    if len(text) > _MAX_TEXT_LENGTH or too_many_lines:
        return unreadable_marking("an overlong text"), _whole(text)
    marked, ordinary = _separate_lines(text.replace("\0", "\n").splitlines(), where)
    if sum(len(line.text) + 100 for line in marked) > _MAX_MARKING_LENGTH:
        return unreadable_marking("an overlong text"), _whole(text)
    return (_join_lines(marked) if marked else None), ordinary


def _whole(text: str) -> list[str]:
    """All the lines as one item, since a list of short lines takes many times their size."""
    text = text.replace("\r\n", "\n")
    for line_break in "\0\r\v\f\x1c\x1d\x1e\x85\u2028\u2029":
        text = text.replace(line_break, "\n")
    return [text.removesuffix("\n")] if text else []


def _separate_lines(lines: list[str], where: FieldKind) -> tuple[list[_MarkedLine], list[str]]:
    """Separate the lines of a marking from ordinary ones. Leading blank lines are dropped."""
    marked: list[_MarkedLine] = []
    ordinary: list[str] = []
    from_source = under_level = False
    dismissed = _dismissed_lines(lines)
    for index, line in enumerate(lines):
        bare = line.strip()
        is_source_line = bare.startswith(SOURCE_LINE)
        from_source = from_source or is_source_line
        while bare.startswith(SOURCE_LINE):
            bare = bare.removeprefix(SOURCE_LINE)
        parsed = _parse_in_context(bare, where, under_level)
        marked_by_position = (
            where == "marking"
            or is_source_line
            or _heads_a_level(bare, lines[index + 1 : index + 2])
        )
        is_ordinary = bare in dismissed or (is_filler(bare) and not is_source_line)
        if parsed or (bare and not is_ordinary and (marked_by_position or _has_signs(bare, where))):
            marked.append(_MarkedLine(line.strip(), parsed, from_source))
            under_level = parsed is not None and (under_level or parsed.level is not None)
        else:
            if bare or ordinary:
                ordinary.append(line)
            under_level = False
    return marked, ordinary


def _dismissed_lines(lines: list[str]) -> set[str]:
    """The lines that start with `DISMISSAL_LINE`, and those that they repeat."""
    notes = (line.strip() for line in lines if line.startswith(DISMISSAL_LINE))
    pairs = ((note, note.removeprefix(DISMISSAL_LINE)) for note in notes)
    return {line for pair in pairs if parse_line(pair[1]) is None for line in pair}


def _has_signs(line: str, where: FieldKind) -> bool:
    """Whether a line has signs of a marking. In prose, a faint sign does not count."""
    signs = signs_in(line)
    return bool(signs) and not (where == "prose" and signs.faint)


def unreadable_marking(place: str) -> Marking:
    """Make the stand-in for a document that may hold a marking, but cannot be read."""
    text = f"unreadable: {place}"
    return Marking(text, doubts=(text,), unreadable=True, place=place)


REFUSED_SIDECAR = unreadable_marking("a file beside the source")
"""Stands for a sidecar that cannot be opened. Some servers refuse every name that they lack."""


def put_marking_first(marking: str, description: str) -> str:
    """Put a marking above a description.

    A blank line parts them if the description's first line would be read as a caveat.
    """
    first = description.partition("\n")[0].strip()
    separator = "\n"
    if marking and first:
        under_marking = _parse_in_context(first, "description", under_level=True)
        if under_marking != _parse_in_context(first, "description", under_level=False):
            separator = "\n\n"
    return separator.join(filter(None, (marking, description)))


def _parse_in_context(line: str, where: FieldKind, under_level: bool) -> ParsedLine | None:
    """Parse a line, given its kind of field, and whether it stands under a line with a level."""
    parsed = parse_line(line, letters=where == "marking")
    if parsed is None:
        is_codewords = under_level and _CODEWORDS.fullmatch(fold_text(line))
        if is_codewords and not signs_in(line) and not is_filler(line):
            codewords = filter(str.strip, re.split("[,/]", line))
            return ParsedLine(caveats=frozenset(map(caveat_named, codewords)))
        return None
    if parsed.level is None:  # "Staff" and "OR" are caveats only in capitals, under a level
        counts = where == "marking" or bool(signs_in(line)) or (under_level and line.isupper())
    else:
        counts = where != "prose" or _has_signs(line, where) or "//" in line
    return parsed if counts else None


def _heads_a_level(line: str, following: list[str]) -> bool:
    """Whether a line in capitals stands just above a level, where a caller's banner is written."""
    parsed = parse_line(following[0]) if following and line.isupper() else None
    return parsed is not None and parsed.in_words and not any(map(str.isdigit, line))


def _join_lines(lines: list[_MarkedLine]) -> Marking:
    """Make one marking of the lines that state it."""
    text = "\n".join(line.text for line in lines)
    understood = [line.parsed for line in lines if line.parsed]
    level = highest_level(parsed.level for parsed in understood)
    # A source's lines give neither the system nor any party.
    current = [line.parsed for line in lines if line.parsed and not line.from_source]
    parties = _parties_at_level(current, level)
    system = next(
        filter(None, (parsed.system for parsed in current if parsed.level == level)), None
    )
    wording, doubts = _split_wording_and_doubts(lines, level)
    caveats: set[str] = set()
    for line in lines:
        caveats |= line.parsed.caveats if line.parsed else signs_in(line.text).caveats
    is_plain_form = level is not None and text == plain_form(level, system, parties)
    return Marking(
        text,
        level=level,
        system=system,
        parties=tuple(dict.fromkeys(parties)),
        caveats=frozenset(caveats),
        systems=frozenset(system_key(parsed.system) for parsed in understood if parsed.system),
        wording=tuple(wording),
        doubts=tuple(doubts),
        banner=None if is_plain_form else text,
    )


def _parties_at_level(lines: list[ParsedLine], level: str | None) -> list[str]:
    """The parties that are named with this level. Those of a lower level never pass to it."""
    if level is None:
        return []
    parties: list[str] = []
    latest_level = level
    for line in lines:
        latest_level = line.level or latest_level
        if rank(latest_level) == rank(level):
            parties += line.parties
    return parties


def _split_wording_and_doubts(
    lines: list[_MarkedLine], level: str | None
) -> tuple[list[str], list[str]]:
    """Sort the lines that are not understood into `Marking.wording` and `Marking.doubts`.

    A line is wording if it stands where this library writes a banner or a source's marking, and
    shows no sign of a higher level. Without a level, every line is a doubt.
    """
    if level is None:
        return [], [line.text.removeprefix(SOURCE_LINE) for line in lines]
    first_level_index = next(
        index for index, line in enumerate(lines) if line.parsed and line.parsed.level
    )
    wording, doubts = [], []
    for index, line in enumerate(lines):
        if line.parsed is not None:
            continue
        signs = signs_in(line.text)
        may_be_higher = rank(signs.level) > rank(level) or (signs.national and not rank(level))
        text = line.text.removeprefix(SOURCE_LINE)
        if not may_be_higher and (index < first_level_index or line.from_source):
            wording.append(text)
        else:
            doubts.append(text)
    return wording, doubts
