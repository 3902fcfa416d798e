"""DGIWG-108 on the security marking."""

import re
from collections.abc import Iterator

from .._conformance.attachments import records
from .._conformance.image import Image
from .._conformance.rule import Problem, rule
from .._iso.record import IsoRecord
from .._marking.marking import Marking, levels_in, mentions, rank, words

_IN_STEP = "correct the XML, or have it generated with .metadata(gp.Metadata(...))"


@rule("dgiwg108.security-marking", clause="DGIWG-108 §13.3")
def security_marking(image: Image) -> Iterator[Problem]:
    """Classified data carries one marking, the same in ImageDescription and in the XML."""
    levels = levels_in(image.description)
    marking = Marking.read(image.description) if levels else None
    if marking is not None and rank(levels[0]) < rank(marking.level):
        yield Problem(
            f"ImageDescription is marked {words(levels[0])}, but also says {words(marking.level)}",
            "mark the file at its highest level, and keep other levels out of the description",
        )
    marked = [record for record in records(image) if record.marking] or records(image)[:1]
    for record in marked:
        if record.marking_conflict:
            yield Problem(
                f"The XML's classification has {record.marking_conflict}", "make the two agree"
            )
        else:
            yield from _compare_markings(image.description, marking, record)


def _compare_markings(
    description: str, tag: Marking | None, record: IsoRecord
) -> Iterator[Problem]:
    stated = record.marking
    add = "give the marking through .security(...), and let it into given XML with bind=True"
    if stated is None:
        if tag is not None and rank(tag.level):
            yield Problem(f"The file is marked {words(tag.level)}, but its XML is not", add)
    elif tag is None:
        unmarked = stated.level != "unclassified" and words(stated.level) not in description
        if unmarked or stated.releasable_to:
            yield Problem(
                f"The XML is marked {stated.text!r}, but ImageDescription has no marking",
                f"mark the file with {_security_call(stated)}",
            )
        return
    elif _contradicts(description, tag, stated):
        yield Problem(
            f"ImageDescription is marked {tag.text[:200]!r}, but the XML {stated.text[:200]!r}",
            f"correct the XML, or mark the file with {_security_call(stated)}",
        )
        return
    if tag is not None and (stated is not None or not rank(tag.level)):
        absent = [p for p in tag.releasable_to[:256] if not mentions(record.constraints_text, p)]
        if absent:
            yield Problem(
                f"The file is releasable to {', '.join(absent)[:200]}, but its XML does not say so",
                _IN_STEP if stated and stated.releasable_to else add,
            )


def _contradicts(description: str, tag: Marking, stated: Marking) -> bool:
    level_is_there = stated.level in levels_in(description) or words(stated.level) in description
    if rank(tag.level) != rank(stated.level) or not (
        level_is_there or stated.level == "unclassified"
    ):
        return True
    # Only codes can be compared: "NATO" and the organisation's full name are the same system.
    coded = tag.system and stated.system and re.fullmatch("[A-Z]{2,8}", stated.system)
    if coded and tag.system != stated.system and not mentions(tag.text, stated.system or ""):
        return True
    return not all(mentions(description, party) for party in stated.releasable_to[:256])


def _security_call(marking: Marking) -> str:
    system = f", system={marking.system!r}" if marking.system else ""
    parties = f", releasable_to={list(marking.releasable_to)}" if marking.releasable_to else ""
    return f".security({marking.level!r}{system}{parties})"


RULES = (security_marking,)
