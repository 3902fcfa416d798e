"""DGIWG-108 on the security marking, which is in ImageDescription and in the XML alike."""

from collections.abc import Iterator
from dataclasses import replace

from .._conformance.attachments import (
    MarkingFault,
    attachments,
    description_of,
    embedded,
    faults_against,
    labels_and_items,
    marking_beside,
    own_marking,
    records,
    sidecar,
)
from .._conformance.image import Image, cached_per_image
from .._conformance.rule import Problem, rule
from .._iso.record import IsoRecord
from .._marking.grammar import signs_in
from .._marking.marking import Marking, plain_text
from .._marking.security import contradiction_in
from .._marking.vocabulary import CLASSIFICATIONS, highest, mentions, party_keys, rank, words
from .._tiff.tags import Tag
from .._tiff.text import to_ascii

_Found = Iterator[tuple[bool, Problem]]
"""Each problem, and whether it is an error."""
_ADD = "give the marking through .security(...), and let it into given XML with bind=True"
_MOST_PARTIES = 256


@rule("dgiwg108.security-marking", clause="DGIWG-108 §13.3")
def security_marking(image: Image) -> Iterator[Problem]:
    """ImageDescription covers the marking of every record and label, and the record states it."""
    return (problem for is_error, problem in _problems(image) if is_error)


@rule("dgiwg108.doubtful-marking", clause="DGIWG-108 §13.3", severity="warning")
def doubtful_marking(image: Image) -> Iterator[Problem]:
    """The file's marking also holds any text that may be a marking, but is not understood."""
    return (problem for is_error, problem in _problems(image) if not is_error)


@cached_per_image
def _problems(image: Image) -> list[tuple[bool, Problem]]:
    own, text, every = own_marking(image), description_of(image), records(image)
    found = list(_within_description(own, every)) if own else []
    if own and own.unreadable:
        found.append(
            (False, Problem("ImageDescription is too long to be read for markings", "shorten it"))
        )
    marked = [record for record in every if record.marking and record.marking.level] or every[:1]
    for record in every:
        if record.marking_conflict:
            message = f"The XML's classification has {record.marking_conflict}"
            found.append((True, Problem(message, "make the two agree")))
        else:
            found += _with_record(text, own, record, record in marked)
    for what, other in _others(image):
        found += _fixed(faults_against(text, own, other, what), other)
    return found


def _others(image: Image) -> Iterator[tuple[str, Marking]]:
    for item in attachments(image):
        yield from ((item.place, marking) for marking in item.other_markings)
    beside = sidecar(image) if embedded(image) else None
    if beside is not None:
        record, rsid = beside.record, image.tags.text(Tag.TIFF_RSID)
        # A record that names another file is left to the rule on stale sidecars.
        if record and record.marking and not (record.uuid and rsid and not record.binds(rsid)):
            yield beside.place, record.marking
        yield from ((beside.place, marking) for marking in beside.other_markings)
    for marking in labels_and_items(image):
        yield marking.place[0].upper() + marking.place[1:], marking


def _fixed(faults: Iterator[MarkingFault], other: Marking) -> _Found:
    fix = f"mark the file with {_security_call(other)}; or correct or remove that other marking"
    if other.place == "The embedded XML":  # not a record, so it does not follow the marking
        fix += "; .metadata(gp.Metadata(...)) takes the place of XML that came with the data"
    for fault in faults:
        yield fault.is_error, Problem(fault.message, "mend it" if other.unreadable else fix)


def _within_description(own: Marking, every: list[IsoRecord]) -> _Found:
    if levels := contradiction_in(own.text):
        first, top = levels
        message = f"ImageDescription is marked {words(first)}, but also says {words(top)}"
        fix = "mark the file at its highest level, and keep other levels out of the description"
        yield True, Problem(message, fix)
        return
    for line in own.doubts if own.level else ():
        recorded = any(record.marking and record.marking.says(line) for record in every)
        if not (recorded or own.has_signs_of(line)):
            message = f"ImageDescription also says {line[:200]!r}, which may be another marking"
            yield False, Problem(message, "make it part of the marking, or word it otherwise")


def _with_record(text: str, own: Marking | None, record: IsoRecord, must_state: bool) -> _Found:
    stated = record.marking
    if stated is not None:
        # The record may name its parties in a statement, rather than as addressees.
        told = [] if stated.withholds or own is None else own.parties[:_MOST_PARTIES]
        also = (party for party in told if mentions(record.constraints_text, party))
        faults = faults_against(
            text, own, replace(stated, parties=(*stated.parties, *also)), "The XML"
        )
        if found := list(_fixed(faults, stated)):
            yield from found
            if any(is_error for is_error, _ in found):
                return
        own = marking_beside(text, own, stated)
        released = party_keys(own.parties) if own else frozenset()
        if absent := [
            party
            for party in stated.parties[:_MOST_PARTIES]
            if not (
                party_keys([party]) <= released
                or (mentions(text, party) and not (own and own.withholds))
            )
        ]:
            names = ", ".join(absent)[:200]
            message = f"The XML releases the data to {names}, but ImageDescription does not"
            yield (
                True,
                Problem(
                    message, f"correct the XML, or mark the file with {_security_call(stated)}"
                ),
            )
    if own is not None and must_state:
        yield from _stated_in_record(own, record)


def _stated_in_record(own: Marking, record: IsoRecord) -> _Found:
    stated = record.marking or Marking("")
    there = f"its XML {stated.text[:200]!r}" if stated.text else "its XML is not"
    fix = "correct the XML, or have it generated with .metadata(gp.Metadata(...))"
    problem = Problem(
        f"The file is marked {own.text[:200]!r}, but {there}", fix if stated.level else _ADD
    )
    level = own.level or highest(signs_in(line).in_capitals for line in own.doubts)
    absent = [p for p in own.parties[:_MOST_PARTIES] if not mentions(record.constraints_text, p)]
    if rank(level) > rank(stated.level) or not party_keys(absent) <= party_keys(stated.parties):
        yield True, problem
    elif own.level is None and not all(map(stated.says, own.doubts)):
        yield False, problem


def _security_call(marking: Marking) -> str:
    if marking.level not in CLASSIFICATIONS:
        return f".security(...) and banner={to_ascii(marking.text)[:300]!r}"
    system = f", system={marking.system!r}" if marking.system else ""
    parties = f", releasable_to={list(marking.parties)}" if marking.parties else ""
    plain = marking.text == plain_text(marking.level, marking.system, marking.parties)
    banner = "" if plain else f", banner={to_ascii(marking.banner or marking.text)[:300]!r}"
    return f".security({marking.level!r}{system}{parties}{banner})"


RULES = (security_marking, doubtful_marking)
