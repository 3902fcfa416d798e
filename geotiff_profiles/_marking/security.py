"""Decides a file's marking from those that its data came with, and from the caller's.

`Security` collects both kinds. If the caller gives no marking, the one that covers all the others
is carried over. If the caller gives one, it is used, but it may not lower an old marking unless
`replaces` quotes that. An old marking that it does not cover stays on a "Source marking:" line.
"""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._arguments import check_text, check_texts
from .._errors import InputError, RefusedInput
from .._fixes import Fix
from .._options import (
    BANNER,
    CLASSIFICATION,
    CLASSIFICATION_SYSTEM,
    NOT_A_MARKING,
    RELEASABLE_TO,
    REPLACES,
)
from .._tiff.text import to_ascii
from .grammar import parse_line, signs_in
from .marking import (
    REFUSED_SIDECAR,
    SOURCE_LINE,
    Marking,
    Shortfall,
    covers,
    highest_markings,
    make_marking,
    plain_form,
    read_marking,
    shortfall,
    with_level_understood,
)
from .vocabulary import CLASSIFICATIONS, highest_level, level_named, party_keys, rank

_MAX_LISTED = 12  # markings in one message


class Notice(NamedTuple):
    """Something that the report must say."""

    rule: str
    message: str
    fix: str


class Decision(NamedTuple):
    """The marking that a file gets, if any, and what its report must say about that."""

    marking: Marking | None
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Security:
    """The markings of the data and those of the caller, which may arrive in any order."""

    found: tuple[Marking, ...] = ()
    """The markings that the data came with."""
    calls: tuple[tuple[Marking, tuple[str, ...]], ...] = ()
    """Each marking that the caller gave, with the texts that it replaces."""

    def with_source_markings(self, markings: Iterable[Marking]) -> "Security":
        """Add markings that the data came with."""
        return replace(self, found=tuple(dict.fromkeys((*self.found, *markings))))

    def with_caller_marking(self, new: Marking, replaces: tuple[str, ...]) -> "Security":
        """Add a marking from the caller. Raises `RefusedInput` if it may not be used."""
        changed = replace(self, calls=(*self.calls, (new, replaces)))
        _ = changed.decision  # a refusal belongs to this call
        return changed

    @functools.cached_property
    def decision(self) -> Decision:
        """The file's marking. Raises `RefusedInput` where the markings conflict."""
        if not self.calls:
            return _carry_marking(self.found)
        old_markings = list(self.found)
        notices: list[Notice] = []
        for new, replaces in self.calls:
            old_markings, dismissed = _dismiss_replaced(old_markings, replaces)
            notices += [_replacement_notice(old, new) for old in dismissed]
            _refuse_downgrade(new, old_markings)
            # An earlier call binds a later one, as a source does.
            old_markings.append(new)
        old_markings.pop()  # the last call's marking, which is `new`
        old_markings = _under_known_system(new, old_markings)
        kept = [old for old in highest_markings(old_markings) if not covers(new, old)]
        for old in old_markings:  # covering is not transitive
            if not any(covers(marking, old) for marking in (new, *kept)):
                kept.append(old)
        gaps = [shortfall(new, old) for old in old_markings]
        if names := ", ".join(dict.fromkeys(name for gap in gaps for name in _released_to(gap))):
            message = f"The data is released to {names}, which {_quote_all(kept)} did not do"
            notices.append(
                Notice("marking.released", message, "make sure that its originator agrees")
            )
        return Decision(_append_source_lines(new, kept), tuple(notices))


def _under_known_system(new: Marking, old_markings: list[Marking]) -> list[Marking]:
    """Where the data is under `new`'s system already, a NOFORN that stays is no release."""
    if not any(new.systems & old.systems for old in old_markings):
        return old_markings
    return [
        old
        if old.systems or old.parties or not _still_withholds(new, old)
        else replace(old, systems=new.systems)
        for old in old_markings
    ]


def _released_to(gap: Shortfall) -> list[str]:
    """Those who may have the data under a new marking, and not under the old one."""
    return [*gap.parties, *(f"those who share the system {name}" for name in gap.new_systems)]


def parse_marking_arguments(
    classification: Any, system: Any, releasable_to: Any, banner: Any
) -> Marking:
    """Check the arguments of `.security(...)`, and make their marking."""
    level = level_named(str(classification))
    if level is None or level not in CLASSIFICATIONS:
        choices = ", ".join(map(repr, CLASSIFICATIONS))
        raise InputError(
            f"The classification is {classification!r}; choose one of {choices}, "
            + Fix("and put the rest in ", CLASSIFICATION_SYSTEM, " or ", BANNER, ".")
        )
    marking = make_marking(
        level,
        None if system is None else " ".join(check_text(CLASSIFICATION_SYSTEM, system).split()),
        tuple(" ".join(party.split()) for party in check_texts(RELEASABLE_TO, releasable_to)),
        None if banner is None else check_text(BANNER, banner).strip(),
    )
    _check_consistency(marking, level)
    return with_level_understood(replace(marking, level=level))


def _check_consistency(marking: Marking, level: str) -> None:
    """Raise if the caller's marking contradicts its level, or itself."""
    level_in_text = highest_level(map(_level_of, marking.text.splitlines())) or level
    if contradiction_in(marking.text) or rank(level_in_text) != rank(level):
        raise InputError(
            f"The marking would read {marking.text!r}, which contradicts the classification "
            f"{level!r}; make them agree."
        )
    if "NOFORN" in marking.caveats and party_keys(marking.parties) - {"USA"}:
        without_sources = read_marking(marking.text.partition(SOURCE_LINE)[0])
        if without_sources and "NOFORN" in without_sources.caveats:
            raise InputError(
                f"The marking would read {marking.text!r}, which both releases the data and "
                "forbids that; leave out one of the two."
            )


def _level_of(line: str) -> str | None:
    parsed = parse_line(line)
    return parsed.level if parsed else signs_in(line).level


def contradiction_in(text: str) -> tuple[str, str] | None:
    """The first level that a text spells out, and a higher one that it goes on to state."""
    levels, spelt_levels = [], []
    for line in text.splitlines():
        parsed = parse_line(line)
        level = parsed.level if parsed else signs_in(line).in_capitals
        levels.append(level)
        if parsed is None or parsed.in_words:
            spelt_levels.append(level)
    first = next(filter(None, spelt_levels), None)
    top = highest_level(levels)
    if first and top and rank(first) < rank(top):
        return first, top
    return None


def fix_for_doubtful_marking(marking: Marking) -> Fix:
    """Tell the user how to state the level of a doubtful marking, or to dismiss it."""
    quoted = to_ascii(marking.text)
    fix = Fix("give ", CLASSIFICATION, " with ", BANNER(quoted), ", or with ", REPLACES(quoted))
    return fix + offer_to_dismiss([marking])


def offer_to_dismiss(markings: Iterable[Marking]) -> Fix:
    """The end of a fix: how to say that any doubtful lines of these are no marking."""
    lines = list(
        dict.fromkeys(
            to_ascii(line)
            for marking in markings
            if not marking.unreadable or marking.text == REFUSED_SIDECAR.text
            for line in marking.dismissible
        )
    )[:_MAX_LISTED]
    if not lines:
        return Fix()
    return Fix("; if it is no marking, give ", NOT_A_MARKING(lines if len(lines) > 1 else lines[0]))


def _carry_marking(markings: tuple[Marking, ...]) -> Decision:
    """Decide without a marking from the caller: carry the one that covers all the others."""
    _refuse_unreadable(markings)
    uncovered = highest_markings(markings)
    if len(uncovered) > 1:
        raise RefusedInput(
            f"The data has several markings, and none covers the others: {_quote_all(uncovered)}. "
            "One is never composed from two; give the marking of the whole with "
            + Fix(CLASSIFICATION, offer_to_dismiss(uncovered), ".")
        )
    if not uncovered:
        return Decision(None)
    (top,) = uncovered
    doubt = Notice(
        "marking.doubtful",
        f"{_quote(top)} may be a security marking that is not understood, so it is kept word for "
        "word",
        "state its level, or dismiss it: " + fix_for_doubtful_marking(top),
    )
    return Decision(_make_recognisable(top), (doubt,) if top.doubts else ())


def _make_recognisable(marking: Marking) -> Marking:
    """Rewrite a marking in ASCII, so that it is still recognised in ImageDescription.

    "TS" counts as a marking only in a classification field, so TOP SECRET is added to it.
    """
    text = to_ascii(marking.text)
    read_back = read_marking(text)
    if (
        marking.level
        and marking.banner
        and not (read_back and (read_back.level or read_back.doubts))
    ):
        text += f"\n{plain_form(marking.level, marking.system, marking.parties)}"
    elif read_back is None:
        text = "\n".join(SOURCE_LINE + line for line in text.splitlines() if line.strip())
    return replace(marking, text=text, banner=marking.banner and to_ascii(marking.banner))


def _dismiss_replaced(
    old_markings: list[Marking], quoted: tuple[str, ...]
) -> tuple[list[Marking], list[Marking]]:
    """Split markings into those that stay, and those that the `quoted` texts replace.

    A doubtful line may be dismissed without the rest of its marking.
    """
    replaced_texts = {to_ascii(text.strip().replace("\r\n", "\n")) for text in quoted}
    staying, dismissed = [], []
    for old in old_markings:
        lines = old.text.splitlines()
        kept_lines = [
            line for line in lines if line not in old.doubts or to_ascii(line) not in replaced_texts
        ]
        if to_ascii(old.text) in replaced_texts or replaced_texts >= set(map(to_ascii, lines)):
            dismissed.append(old)
        elif kept_lines != lines and (remainder := read_marking("\n".join(kept_lines), "marking")):
            staying.append(remainder.at(old.place))
            dismissed += [
                Marking(line, place=old.place) for line in lines if line not in kept_lines
            ]
        else:
            staying.append(old)
    return staying, dismissed


def _replacement_notice(old: Marking, new: Marking) -> Notice:
    message = f"The marking {_quote(old)} was replaced by {new.text!r}, as the caller asked"
    return Notice("marking.replaced", message, "make sure that its originator agrees")


def _refuse_downgrade(new: Marking, old_markings: list[Marking]) -> None:
    """Refuse a marking that lowers an old one, releases what it withholds, or drops a doubt."""
    _refuse_unreadable(old_markings)
    causes = {}
    for old in old_markings:
        gap = shortfall(new, old)
        if gap.lower:
            causes[old] = "would lower that"
        elif old.withholds and (
            gap.parties or (gap.new_systems and not _still_withholds(new, old))
        ):
            causes[old] = f"would release it to {', '.join(_released_to(gap))}"
        elif not all(map(new.has_signs_of, gap.doubts)):
            causes[old] = "lacks those words, whose level is not known"
    if causes:
        quoted = list(dict.fromkeys(to_ascii(old.text) for old in causes))[:_MAX_LISTED]
        first_cause = next(iter(causes.values()))
        raise RefusedInput(
            Fix(
                f"The data is already marked {_quote_all(list(causes))}, and {new.text!r} ",
                f"{first_cause}. Give a marking that covers it, with its words in ",
                BANNER,
                " if need be; or, with its originator's consent, add ",
                REPLACES(quoted if len(quoted) > 1 else quoted[0]),
                offer_to_dismiss(causes),
                ".",
            )
        )


def _still_withholds(new: Marking, old: Marking) -> bool:
    """Whether `new` keeps the words with which `old` withholds the data, whatever its system."""
    return new.withholds and all(map(new.has_caveat, old.caveats))


def _refuse_unreadable(markings: Iterable[Marking]) -> None:
    for marking in markings:
        if marking.unreadable:
            raise RefusedInput(
                f"{marking.place} may hold a security marking, but cannot be read. Correct it, or "
                "read it yourself and give "
                + Fix(CLASSIFICATION, " with ", REPLACES(marking.text))
                + Fix(offer_to_dismiss([marking]), ".")
            )


def _append_source_lines(new: Marking, old_markings: list[Marking]) -> Marking:
    """Add the text of each old marking on a "Source marking:" line, which releases to nobody."""
    if not old_markings:
        return new
    lines = (SOURCE_LINE + to_ascii(old.text) for old in old_markings)
    whole = "\n".join([new.text, *dict.fromkeys(lines)])
    return replace(
        new,
        text=whole,
        banner=whole,
        caveats=new.caveats.union(*(old.caveats for old in old_markings)),
        systems=new.systems.union(*(old.systems for old in old_markings)),
    )


def _quote(marking: Marking) -> str:
    """Quote a marking for a message, with its place if that is known."""
    return f"{marking.text!r} ({marking.place})" if marking.place else repr(marking.text)


def _quote_all(markings: list[Marking]) -> str:
    quotes = [_quote(marking) for marking in markings[:_MAX_LISTED]]
    if len(markings) > _MAX_LISTED:
        quotes.append(f"{len(markings) - _MAX_LISTED} more")
    return " and ".join(quotes)
