"""Decides a file's marking from those that its data came with, and from the caller's."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from .._arguments import check_text, check_texts
from .._errors import InputError, RefusedInput
from .._tiff.text import to_ascii
from .grammar import parse_line, signs_in
from .marking import (
    SOURCE_LINE,
    Marking,
    covers,
    highest_markings,
    make_marking,
    plain_text,
    read_marking,
    shortfall,
)
from .vocabulary import CLASSIFICATIONS, highest, level_named, party_keys, rank

_MOST_LISTED = 12


def parse_marking_arguments(
    classification: Any, system: Any, releasable_to: Any, banner: Any
) -> Marking:
    level = level_named(str(classification))
    if level is None or level not in CLASSIFICATIONS:
        raise InputError(
            f"The classification is {classification!r}; choose one of "
            f"{', '.join(map(repr, CLASSIFICATIONS))}, and put the rest in system= or banner=."
        )
    marking = make_marking(
        level,
        None if system is None else " ".join(check_text("system", system).split()),
        tuple(" ".join(party.split()) for party in check_texts("releasable_to", releasable_to)),
        None if banner is None else check_text("banner", banner).strip(),
    )
    if contradiction_in(marking.text) or rank(
        highest(map(_level_of, marking.text.splitlines())) or level
    ) != rank(level):
        raise InputError(
            f"The marking would read {marking.text!r}, which contradicts the classification "
            f"{level!r}; make them agree."
        )
    if "NOFORN" in marking.caveats and party_keys(marking.parties) - {"USA"}:
        own = read_marking(marking.text.partition(SOURCE_LINE)[0])
        if own and "NOFORN" in own.caveats:
            raise InputError(
                f"The marking would read {marking.text!r}, which both releases the data and "
                "forbids that; leave out one of the two."
            )
    return replace(marking, level=level)


def _level_of(line: str) -> str | None:
    fits = parse_line(line)
    return fits.level if fits else signs_in(line).level


def contradiction_in(text: str) -> tuple[str, str] | None:
    """The first level that a text spells out, and a higher one that it goes on to state."""
    lines = [(parse_line(line), signs_in(line).in_capitals) for line in text.splitlines()]
    spelt = (fits.level if fits else loud for fits, loud in lines if not fits or fits.in_words)
    first = next(filter(None, spelt), None)
    top = highest(fits.level if fits else loud for fits, loud in lines)
    return (first, top) if first and top and rank(first) < rank(top) else None


class Notice(NamedTuple):
    """Something that the report must say."""

    rule: str
    message: str
    fix: str


class Decision(NamedTuple):
    marking: Marking | None
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Security:
    """What is known, in whatever order it came. `decision` raises where they conflict."""

    found: tuple[Marking, ...] = ()
    calls: tuple[tuple[Marking, tuple[str, ...]], ...] = ()
    """Each marking that the caller gave, with the texts that it replaces."""

    def with_found(self, markings: Iterable[Marking]) -> "Security":
        return replace(self, found=tuple(dict.fromkeys((*self.found, *markings))))

    def with_given(self, new: Marking, replaces: tuple[str, ...]) -> "Security":
        changed = replace(self, calls=(*self.calls, (new, replaces)))
        _ = changed.decision  # a refusal belongs to this call
        return changed

    @functools.cached_property
    def decision(self) -> Decision:
        if not self.calls:
            return _carried(self.found)
        olds, notices = list(self.found), list[Notice]()
        for new, replaces in self.calls:
            olds, dismissed = _without(olds, replaces)
            notices += [_replaced(old, new) for old in dismissed]
            _refuse_a_way_down(new, olds)
            # An earlier call binds a later one, as a source does.
            olds.append(new)
        olds.pop()
        kept = [old for old in highest_markings(olds) if not covers(new, old)]
        added = dict.fromkeys(party for old in olds for party in shortfall(new, old).parties)
        if added:
            message = (
                f"The data is released to {', '.join(added)}, which {_listed(kept)} did not do"
            )
            notices.append(
                Notice("marking.released", message, "make sure that its originator agrees")
            )
        return Decision(_keeping(new, kept), tuple(notices))


def _carried(found: tuple[Marking, ...]) -> Decision:
    _refuse_the_unreadable(found)
    tops = highest_markings(found)
    if len(tops) > 1:
        raise RefusedInput(
            f"The data has several markings, and none covers the others: {_listed(tops)}. One is "
            "never composed from two; give the marking of the whole with .security(...)."
        )
    if not tops:
        return Decision(None)
    (top,) = tops
    doubt = Notice(
        "marking.doubtful",
        f"{_shown(top)} may be a security marking that is not understood, so it is kept word for "
        "word",
        f"state its level, or dismiss it: {way_to_state(top)}",
    )
    return Decision(_legible(top), (doubt,) if top.doubts else ())


def _legible(marking: Marking) -> Marking:
    """In ASCII, and in a form that is known for a marking outside the field that it came from."""
    text = to_ascii(marking.text)
    heard = read_marking(text)
    if marking.level and marking.banner and not (heard and (heard.level or heard.doubts)):
        text += f"\n{plain_text(marking.level, marking.system, marking.parties)}"
    elif heard is None:
        text = SOURCE_LINE + text
    return replace(marking, text=text, banner=marking.banner and to_ascii(marking.banner))


def way_to_state(marking: Marking) -> str:
    quoted = to_ascii(marking.text)
    return f"give .security(...) with banner={quoted!r}, or with replaces={quoted!r}"


def _without(olds: list[Marking], quoted: tuple[str, ...]) -> tuple[list[Marking], list[Marking]]:
    """Those that stay, and those that are replaced. A doubtful line may be dismissed alone."""
    names = {to_ascii(name.strip().replace("\r\n", "\n")) for name in quoted}
    staying, dismissed = [], []
    for old in olds:
        lines = old.text.splitlines()
        rest = [line for line in lines if line not in old.doubts or to_ascii(line) not in names]
        if to_ascii(old.text) in names or names >= set(map(to_ascii, lines)):
            dismissed.append(old)
        elif rest != lines and (remainder := read_marking("\n".join(rest), "marking")):
            staying.append(remainder.at(old.place))
            dismissed += [Marking(line, place=old.place) for line in lines if line not in rest]
        else:
            staying.append(old)
    return staying, dismissed


def _replaced(old: Marking, new: Marking) -> Notice:
    message = f"The marking {_shown(old)} was replaced by {new.text!r}, as the caller asked"
    return Notice("marking.replaced", message, "make sure that its originator agrees")


def _refuse_a_way_down(new: Marking, olds: list[Marking]) -> None:
    _refuse_the_unreadable(olds)
    causes = {}
    for old in olds:
        gap = shortfall(new, old)
        if gap.lower:
            causes[old] = "would lower that"
        elif gap.parties and old.withholds:
            causes[old] = f"would release it to {', '.join(gap.parties)}"
        elif not all(map(new.has_signs_of, gap.doubts)):
            causes[old] = "lacks those words, whose level is not known"
    if causes:
        quoted = list(dict.fromkeys(to_ascii(old.text) for old in causes))[:_MOST_LISTED]
        raise RefusedInput(
            f"The data is already marked {_listed(list(causes))}, and {new.text!r} "
            f"{next(iter(causes.values()))}. Give a marking that covers it, with its words in "
            "banner= if need be; or, with its originator's consent, add "
            f"replaces={quoted if len(quoted) > 1 else quoted[0]!r}."
        )


def _refuse_the_unreadable(markings: Iterable[Marking]) -> None:
    for marking in markings:
        if marking.unreadable:
            raise RefusedInput(
                f"{marking.place} may hold a security marking, but cannot be read. Mend it, or "
                f"read it yourself and give .security(...) with replaces={marking.text!r}."
            )


def _keeping(new: Marking, olds: list[Marking]) -> Marking:
    """With the text of each old marking that it does not cover, which releases to nobody."""
    if not olds:
        return new
    lines = (SOURCE_LINE + to_ascii(old.text) for old in olds)
    whole = "\n".join([new.text, *dict.fromkeys(lines)])
    return replace(
        new,
        text=whole,
        banner=whole,
        caveats=new.caveats.union(*(old.caveats for old in olds)),
        systems=new.systems.union(*(old.systems for old in olds)),
    )


def _shown(marking: Marking) -> str:
    return f"{marking.text!r}{f' ({marking.place})' if marking.place else ''}"


def _listed(markings: list[Marking]) -> str:
    more = len(markings) - _MOST_LISTED
    return " and ".join(map(_shown, markings[:_MOST_LISTED])) + f" and {more} more" * (more > 0)
