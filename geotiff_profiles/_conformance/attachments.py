"""The XML and the security markings that go with an image, in its file or beside it.

The first part finds and parses the XML documents, once for each image. The second collects the
markings, and compares the file's own marking, which is in ImageDescription, with any other.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._errors import InputError
from .._fixes import message_of
from .._iso.record import IsoRecord, read_record
from .._marking.dismissal import without_dismissed
from .._marking.fields import marking_of_description
from .._marking.grammar import signs_in
from .._marking.marking import SOURCE_LINE, Marking, Shortfall, covers, shortfall
from .._marking.places import (
    IN_EMBEDDED_XML,
    IN_THE_NAME,
    every_marking_in,
    has_wording_of,
    markings_in,
)
from .._marking.vocabulary import contains_phrase, highest_level
from .._tiff.ifd import embedded_documents
from .._tiff.tags import Tag
from .._tiff.text import decode_text
from .._xml import documents as xml
from .image import Image, cached_per_image


@dataclass(frozen=True)
class Attachment:
    """One XML document, embedded or beside the file."""

    place: str
    """Where it is, in words that can start a message."""
    record: IsoRecord | None = None
    root_name: str = ""
    fault: str | None = None
    """Why it cannot be parsed, if it cannot."""
    data: bytes = b""


def _attachment(image: Image, data: bytes, place: str, *, beside: bool = False) -> Attachment:
    if record := image.file.parsed_records.get(data):
        return Attachment(place, record, xml.local_name(record.root), data=data)
    try:
        _, root = xml.load_with_root(data, place, may_name_dtd=beside)
    except InputError as error:
        return Attachment(place, fault=message_of(error))
    return Attachment(place, read_record(root), xml.local_name(root), data=data)


@cached_per_image
def embedded_attachments(image: Image) -> list[Attachment]:
    """The distinct documents in the GEO_METADATA tag."""
    if Tag.GEO_METADATA not in image.tags:
        return []
    documents = dict.fromkeys(embedded_documents(image.tags))
    return [_attachment(image, data, "The embedded XML") for data in documents]


@cached_per_image
def sidecar(image: Image) -> Attachment | None:
    data = image.file.sidecar(".xml")
    if data is None:
        return None
    return _attachment(image, data, "The XML beside the file", beside=True)


@cached_per_image
def attachments(image: Image) -> list[Attachment]:
    """The image's metadata: the embedded XML or, only if there is none, the XML beside the file."""
    if documents := embedded_attachments(image):
        return documents
    beside = sidecar(image)
    return [beside] if beside else []


@cached_per_image
def records(image: Image) -> list[IsoRecord]:
    """The ISO records among the attachments."""
    return [item.record for item in attachments(image) if item.record is not None]


# Markings.


class MarkingFault(NamedTuple):
    """One way in which a file's own marking falls short. If it is no error, it is a warning."""

    is_error: bool
    message: str


@cached_per_image
def description_of(image: Image) -> str:
    """The whole of ImageDescription, decoded as text."""
    return decode_text(image.tags.data(Tag.IMAGE_DESCRIPTION))


@cached_per_image
def description_marking(image: Image) -> Marking | None:
    """The marking in ImageDescription, if there is one."""
    return marking_of_description(description_of(image))


def markings_of(images: Sequence[Image]) -> tuple[Marking, ...]:
    """The markings from every place in a file and beside it, but not from its name."""
    return _collect_markings(images, "the file")


def _collect_markings(images: Sequence[Image], name: str) -> tuple[Marking, ...]:
    file = images[0].file
    ifds = [*(image.tags for image in images), *(ifd for _, ifd in file.tiff.sub_ifds)]
    return markings_in(name, ifds, file.sidecars)


def marking_text_to_show(images: Sequence[Image], dismissed: tuple[str, ...] = ()) -> str | None:
    """The whole text of the file's own marking, then of any other that says more."""
    described = without_dismissed(filter(None, map(description_marking, images)), dismissed)
    texts = [marking.text for marking in described]
    every = _collect_markings(images, images[0].file.name or "the file")
    for other in without_dismissed(every, dismissed):
        is_shown = any(other.text in text.splitlines() for text in texts)
        if not (is_shown or any(covers(marking, other) for marking in described)):
            texts.append(other.text)
    return "\n".join(dict.fromkeys(texts)) or None


@cached_per_image
def other_markings(image: Image) -> list[Marking]:
    """Every marking that goes with an image, apart from the one in its own ImageDescription."""
    ifds = [image.tags, *([image.mask.tags] if image.mask else [])]
    if image.index == 0:
        ifds += [ifd for _, ifd in image.file.tiff.sub_ifds]
    parsed = {item.data: item.record for item in attachments(image) if item.record}
    every = every_marking_in(image.file.name or "", ifds, image.file.sidecars, parsed=parsed)
    return [
        marking
        for marking in every
        if not (marking.in_image_description and marking == description_marking(image))
    ]


def markings_in_labels_and_items(image: Image) -> list[Marking]:
    """The other markings, for a standard that compares those of the embedded XML by itself."""
    return [marking for marking in other_markings(image) if marking.place != IN_EMBEDDED_XML]


def read_marking_against(
    description: str, marking: Marking | None, other: Marking
) -> Marking | None:
    """Reads a description's `marking` in the light of another.

    A description that has no level of its own takes that of a marking whose words it bears.
    """
    if marking is not None and marking.level is not None:
        return marking
    systems = other.systems
    if not has_wording_of(description, other):
        signs = [signs_in(line) for line in marking.doubts] if marking else []
        if other.level is None or highest_level(sign.level for sign in signs) != other.level:
            return marking
        if any(sign.national for sign in signs) or contains_phrase(description, "not"):
            return marking
        systems = frozenset(system for sign in signs for system, _ in sign.levels if system)
    return replace(marking or Marking(description), level=other.level, systems=systems)


def find_marking_faults(
    description: str, marking: Marking | None, other: Marking, what: str
) -> Iterator[MarkingFault]:
    """Yields the worst way in which the file's own `marking` fails to cover `other`, if any.

    `what` names the place of `other`, for the message. The file may leave the system unsaid.
    """
    if other.unreadable:
        yield MarkingFault(False, f"{what} may hold a security marking, but cannot be read")
        return
    only_in_passing = (
        marking is None and other.restricts and not other.wording and other.level is not None
    )
    marking = read_marking_against(description, marking, other)
    gap = shortfall(marking or Marking(""), other)
    state = f"the file is marked {marking.text[:200]!r}" if marking else "the file has no marking"
    start = f"{what} is marked {other.text[:200]!r}, but {state}"
    if gap.lower or (other.restricts and _is_of_another_system(marking, other, gap)):
        yield MarkingFault(other.place != IN_THE_NAME, start)
    elif gap.caveats:
        yield MarkingFault(True, f"{start}, which lacks {', '.join(gap.caveats)[:200]}")
    elif gap.parties and other.restricts:
        yield MarkingFault(
            True, f"{start}, which also releases it to {', '.join(gap.parties)[:200]}"
        )
    elif absent := [
        text for text in gap.wording + gap.doubts if not contains_phrase(description, text)
    ]:
        yield MarkingFault(False, f"{start}, which lacks {', '.join(absent)[:200]!r}")
    elif only_in_passing:
        yield MarkingFault(False, f"{start}, which has that wording only within a sentence")


def _is_of_another_system(marking: Marking | None, other: Marking, gap: Shortfall) -> bool:
    """Whether the two name different systems. One in free words, not a code, proves nothing."""
    if marking is None or not marking.systems or SOURCE_LINE + other.text in marking.text:
        return False
    if not other.systems:  # "REL TO USA, GBR" is not open to all of NATO
        return bool(gap.new_systems and other.parties and not marking.parties)
    lacks_a_code = any(re.fullmatch("[A-Z]{2,8}", system) for system in gap.systems)
    return lacks_a_code and marking.systems.isdisjoint(other.systems)
