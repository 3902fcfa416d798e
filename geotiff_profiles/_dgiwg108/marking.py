"""DGIWG-108's rules on the security marking, which must be in ImageDescription and in the XML.

The marking in ImageDescription is the file's. It must cover every other marking that goes with the
file, and the ISO record must state it too. One pass finds all the problems; those that are certain
go to the rule for errors, and the rest to the rule for warnings.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from .._conformance.attachments import (
    MarkingFault,
    description_marking,
    description_of,
    embedded_attachments,
    find_marking_faults,
    other_markings,
    read_marking_against,
    records,
    sidecar,
)
from .._conformance.image import Image, cached_per_image
from .._conformance.rule import Problem, rule
from .._fixes import Fix, worded
from .._iso.record import IsoRecord
from .._marking.grammar import signs_in
from .._marking.marking import Marking, plain_form
from .._marking.places import IN_EMBEDDED_XML
from .._marking.security import contradiction_in, offer_to_dismiss
from .._marking.vocabulary import (
    CLASSIFICATIONS,
    contains_phrase,
    highest_level,
    party_keys,
    rank,
    spell_level,
)
from .._options import (
    BANNER,
    BIND,
    CLASSIFICATION,
    CLASSIFICATION_SYSTEM,
    GENERATED_RECORD,
    RELEASABLE_TO,
)
from .._tiff.tags import Tag
from .._tiff.text import to_ascii
from .metadata import CORRECT_OR_GENERATE

_MOST_PARTIES = 256
_ADD_THE_MARKING = Fix(
    "give the marking through ", CLASSIFICATION, ", and let it into given XML with ", BIND
)


class _OtherMarking(NamedTuple):
    """A marking outside ImageDescription, and where it is, in words that can start a message."""

    place: str
    marking: Marking
    in_foreign_xml: bool = False
    """Whether it is in embedded XML that is no ISO record, and so does not follow the marking."""


class _GradedProblem(NamedTuple):
    """A problem, and whether it is an error or only a warning."""

    is_error: bool
    problem: Problem


@rule("dgiwg108.security-marking", clause="DGIWG-108 §13.3")
def security_marking(image: Image) -> Iterator[Problem]:
    """ImageDescription covers the marking of every record and label, and the record states it."""
    return (problem for is_error, problem in _check_markings(image) if is_error)


@rule("dgiwg108.doubtful-marking", clause="DGIWG-108 §13.3", severity="warning")
def doubtful_marking(image: Image) -> Iterator[Problem]:
    """The file's marking also holds any text that may be a marking, but is not understood."""
    return (problem for is_error, problem in _check_markings(image) if not is_error)


@cached_per_image
def _check_markings(image: Image) -> list[_GradedProblem]:
    """Compares the marking in ImageDescription with every other one that goes with the file."""
    file_marking = description_marking(image)
    description = description_of(image)
    iso_records = records(image)
    problems: list[_GradedProblem] = []
    if file_marking:
        problems += _check_description(file_marking, iso_records)
        if file_marking.unreadable:
            problem = Problem("ImageDescription is too long to be read for markings", "shorten it")
            problems.append(_GradedProblem(False, problem))

    # The file's marking must be in each record that has a level, or else in the first record.
    classified = [record for record in iso_records if record.marking and record.marking.level]
    must_state = classified or iso_records[:1]
    for record in iso_records:
        problems += _check_record(description, file_marking, record, record in must_state)

    for other in _markings_elsewhere(image):
        faults = find_marking_faults(description, file_marking, other.marking, other.place)
        problems += _with_fixes(faults, other.marking, other.in_foreign_xml)
    return problems


def _check_description(marking: Marking, iso_records: list[IsoRecord]) -> Iterator[_GradedProblem]:
    """Looks for a second marking within ImageDescription itself."""
    if levels := contradiction_in(marking.text):
        first, top = levels
        message = (
            f"ImageDescription is marked {spell_level(first)}, but also says {spell_level(top)}"
        )
        fix = "mark the file at its highest level, and keep other levels out of the description"
        yield _GradedProblem(True, Problem(message, fix))
        return
    if not marking.level:
        return
    for line in marking.doubts:
        recorded = any(record.marking and record.marking.says(line) for record in iso_records)
        if not (recorded or marking.has_signs_of(line)):
            message = f"ImageDescription also says {line[:200]!r}, which may be another marking"
            fix = "make it part of the marking, or word it otherwise" + offer_to_dismiss([marking])
            yield _GradedProblem(False, Problem(message, fix))


def _check_record(
    description: str, file_marking: Marking | None, record: IsoRecord, must_state: bool
) -> Iterator[_GradedProblem]:
    """Checks that the file covers a record's marking and, if `must_state`, the reverse too."""
    if record.marking_conflict:
        message = f"The XML's classification has {record.marking_conflict}"
        yield _GradedProblem(True, Problem(message, "make the two agree"))
        return
    stated = record.marking
    if stated is not None:
        in_full = _add_parties_in_text(stated, record, file_marking)
        faults = find_marking_faults(description, file_marking, in_full, "The XML")
        problems = list(_with_fixes(faults, stated))
        yield from problems
        if any(problem.is_error for problem in problems):
            return
        file_marking = read_marking_against(description, file_marking, stated)
        yield from _check_release(description, file_marking, stated)
    if file_marking is not None and must_state:
        yield from _check_record_states(file_marking, record)


def _add_parties_in_text(
    stated: Marking, record: IsoRecord, file_marking: Marking | None
) -> Marking:
    """Adds the file's parties that the record names in a statement, and not as addressees."""
    if stated.withholds or file_marking is None:
        return stated
    candidates = file_marking.parties[:_MOST_PARTIES]
    named = [party for party in candidates if contains_phrase(record.constraints_text, party)]
    return replace(stated, parties=(*stated.parties, *named))


def _check_release(
    description: str, file_marking: Marking | None, stated: Marking
) -> Iterator[_GradedProblem]:
    """Checks that ImageDescription names each party that the record releases the data to."""
    released = party_keys(file_marking.parties) if file_marking else frozenset()
    withholds = file_marking is not None and file_marking.withholds
    absent = []
    for party in stated.parties[:_MOST_PARTIES]:
        if party_keys([party]) <= released:
            continue
        if withholds or not contains_phrase(description, party):
            absent.append(party)
    if absent:
        names = ", ".join(absent)[:200]
        message = f"The XML releases the data to {names}, but ImageDescription does not"
        fix = "correct the XML, or mark the file with " + _arguments_for(stated)
        yield _GradedProblem(True, Problem(message, fix))


def _check_record_states(marking: Marking, record: IsoRecord) -> Iterator[_GradedProblem]:
    """Checks that the record has the level, the parties and the doubtful lines of `marking`."""
    stated = record.marking or Marking("")
    level = marking.level or highest_level(signs_in(line).in_capitals for line in marking.doubts)
    parties = marking.parties[:_MOST_PARTIES]
    absent = [party for party in parties if not contains_phrase(record.constraints_text, party)]
    lacks_parties = not party_keys(absent) <= party_keys(stated.parties)
    is_error = rank(level) > rank(stated.level) or lacks_parties
    if is_error or (marking.level is None and not all(map(stated.says, marking.doubts))):
        in_xml = f"its XML {stated.text[:200]!r}" if stated.text else "its XML is not"
        message = f"The file is marked {marking.text[:200]!r}, but {in_xml}"
        fix = CORRECT_OR_GENERATE if stated.level else _ADD_THE_MARKING
        yield _GradedProblem(is_error, Problem(message, fix))


def _markings_elsewhere(image: Image) -> Iterator[_OtherMarking]:
    """Each marking outside ImageDescription and the file's own records, with where it is."""
    own = [record.marking for record in records(image)]
    beside = sidecar(image)
    # A record that names another file is left to the rule on stale sidecars.
    stale = beside.record if beside and embedded_attachments(image) else None
    stale_marking = stale.marking if stale and _names_another_file(stale, image) else None
    for marking in other_markings(image):
        is_embedded, is_beside = marking.place == IN_EMBEDDED_XML, marking.place == "the .xml file"
        if ((is_embedded or is_beside) and marking in own) or (
            is_beside and marking == stale_marking
        ):
            continue
        place = beside.place if beside and is_beside else marking.place
        yield _OtherMarking(place[0].upper() + place[1:], marking, is_embedded and not own)


def _names_another_file(record: IsoRecord, image: Image) -> bool:
    rsid = image.tags.text(Tag.TIFF_RSID)
    return bool(record.uuid and rsid and not record.binds(rsid))


def _with_fixes(
    faults: Iterator[MarkingFault], other: Marking, in_foreign_xml: bool = False
) -> Iterator[_GradedProblem]:
    """Gives a fix to each way in which the file's marking falls short of `other`."""
    for fault in faults:
        fix = _fix_for(other, in_foreign_xml)
        yield _GradedProblem(fault.is_error, Problem(fault.message, fix))


def _fix_for(other: Marking, in_foreign_xml: bool) -> str:
    if other.unreadable:
        return "correct it"
    fix = Fix(
        "mark the file with ", _arguments_for(other), "; or correct or remove that other marking"
    )
    if in_foreign_xml:
        fix += Fix("; ", GENERATED_RECORD, " takes the place of XML that came with the data")
    return fix + offer_to_dismiss([other])


def _arguments_for(marking: Marking) -> Fix:
    """The call, or the flags, that would give a file this marking."""
    if marking.level not in CLASSIFICATIONS:
        return Fix(CLASSIFICATION, " and ", BANNER(to_ascii(marking.text)[:300]))
    arguments = []
    if marking.system:
        arguments.append(CLASSIFICATION_SYSTEM(marking.system))
    if marking.parties:
        arguments.append(RELEASABLE_TO(list(marking.parties)))
    if marking.text != plain_form(marking.level, marking.system, marking.parties):
        arguments.append(BANNER(to_ascii(marking.banner or marking.text)[:300]))
    return security_call(marking.level, *arguments)


def security_call(level: str, *arguments: Fix) -> Fix:
    """A call of `.security` with further arguments, or the flags that stand for it."""
    call = CLASSIFICATION.spelt(".security({}")(level)
    for argument in arguments:
        call += worded(", ", " ") + argument
    return call + worded(")")


RULES = (security_marking, doubtful_marking)
