"""The XML that goes with an image, embedded or beside its file."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._errors import InputError
from .._iso.record import IsoRecord, read_record
from .._marking.containers import labels_in
from .._marking.fields import marking_of_description
from .._marking.grammar import signs_in
from .._marking.marking import Marking, covers, shortfall
from .._marking.places import (
    bears,
    markings_in,
    markings_in_other_tags,
    markings_in_tree,
    markings_in_xml,
    sidecar_suffixes,
)
from .._marking.vocabulary import highest, mentions
from .._tiff.ifd import embedded_documents
from .._tiff.tags import Tag
from .._tiff.text import decode_text
from .._xml import documents as xml
from .image import FileUnderTest, Image, cached_per_image


@dataclass(frozen=True)
class Attachment:
    """One XML document, embedded or beside the file."""

    place: str
    record: IsoRecord | None = None
    root_name: str = ""
    fault: str | None = None
    other_markings: tuple[Marking, ...] = ()
    """Those in it but for the record's own."""


def _attachment(data: bytes, place: str) -> Attachment:
    try:
        _, root = xml.load_with_root(data, place)
    except InputError as error:
        return Attachment(place, fault=str(error))
    record = read_record(root)
    others = labels_in(root) if record else markings_in_tree(root, place)
    return Attachment(place, record, xml.local_name(root), other_markings=tuple(others))


@cached_per_image
def embedded(image: Image) -> list[Attachment]:
    if Tag.GEO_METADATA not in image.tags:
        return []
    documents = dict.fromkeys(embedded_documents(image.tags))
    return [_attachment(data, "The embedded XML") for data in documents]


@cached_per_image
def sidecar(image: Image) -> Attachment | None:
    data = image.file.sidecar(".xml")
    return None if data is None else _attachment(data, "The XML beside the file")


@cached_per_image
def attachments(image: Image) -> list[Attachment]:
    """Embedded XML prevails: a sidecar is the file's metadata only when there is none."""
    return embedded(image) or ([beside] if (beside := sidecar(image)) else [])


@cached_per_image
def records(image: Image) -> list[IsoRecord]:
    return [item.record for item in attachments(image) if item.record is not None]


class MarkingFault(NamedTuple):
    is_error: bool
    message: str


@cached_per_image
def description_of(image: Image) -> str:
    return decode_text(image.tags.data(Tag.IMAGE_DESCRIPTION))


@cached_per_image
def own_marking(image: Image) -> Marking | None:
    return marking_of_description(description_of(image))


def _beside(file: FileUnderTest) -> dict[str, bytes]:
    suffixes = sidecar_suffixes(file.path.suffix if file.path else "")
    if file.planned:  # a write removes what GDAL kept beside the old file
        suffixes = tuple(suffix for suffix in suffixes if not suffix.endswith(".aux.xml"))
    return {suffix: data for suffix in suffixes if (data := file.sidecar(suffix)) is not None}


def markings_of(images: Sequence[Image]) -> tuple[Marking, ...]:
    """From every place in a file and beside it."""
    file = images[0].file
    ifds = [*(image.tags for image in images), *(ifd for _, ifd in file.tiff.sub_ifds)]
    return markings_in(file.name or "the file", ifds, _beside(file))


def shown_marking(images: Sequence[Image]) -> str | None:
    """The whole text of the file's own marking, then of any other that says more."""
    own = [marking for image in images if (marking := own_marking(image))]
    more = [other for other in markings_of(images) if not any(covers(m, other) for m in own)]
    return "\n".join(dict.fromkeys(marking.text for marking in own + more)) or None


@cached_per_image
def labels_and_items(image: Image) -> list[Marking]:
    """What marks a file besides its description and its XML: labels, GML and GDAL's items."""
    found = list(markings_in_other_tags(image.tags))
    for suffix, data in _beside(image.file).items():
        if suffix != ".xml":
            found += markings_in_xml(data, f"the {suffix} file", label=suffix.endswith(".bdo"))
    return found


def marking_beside(description: str, own: Marking | None, other: Marking) -> Marking | None:
    """A description without a level of its own has that of a marking whose words it bears."""
    if own is not None and own.level is not None:
        return own
    signs = [signs_in(line) for line in own.doubts] if own else []
    same_level = other.level is not None and highest(s.level for s in signs) == other.level
    if bears(description, other):
        systems = other.systems
    elif same_level and not (any(s.national for s in signs) or mentions(description, "not")):
        systems = frozenset(system for s in signs for system, _ in s.levels if system)
    else:
        return own
    return replace(own or Marking(description), level=other.level, systems=systems)


def faults_against(
    description: str, own: Marking | None, other: Marking, what: str
) -> Iterator[MarkingFault]:
    """Where a file's own marking does not cover another. It may leave the system unsaid."""
    if other.unreadable:
        yield MarkingFault(False, f"{what} may hold a security marking, but cannot be read")
        return
    in_passing = own is None and other.restricts and not other.wording and other.level is not None
    own = marking_beside(description, own, other)
    gap = shortfall(own or Marking(""), other)
    found = f"the file is marked {own.text[:200]!r}" if own else "the file has no marking"
    start = f"{what} is marked {other.text[:200]!r}, but {found}"
    coded = [system for system in gap.systems if re.fullmatch("[A-Z]{2,8}", system)]
    foreign = own and own.systems and coded and own.systems.isdisjoint(other.systems)
    if gap.lower or (foreign and other.restricts):
        yield MarkingFault(True, start)
    elif gap.caveats:
        yield MarkingFault(True, f"{start}, which lacks {', '.join(gap.caveats)[:200]}")
    elif gap.parties and other.restricts:
        yield MarkingFault(
            True, f"{start}, which also releases it to {', '.join(gap.parties)[:200]}"
        )
    elif absent := [text for text in gap.wording + gap.doubts if not mentions(description, text)]:
        yield MarkingFault(False, f"{start}, which lacks {', '.join(absent)[:200]!r}")
    elif in_passing:
        yield MarkingFault(False, f"{start}, which has that wording only within a sentence")
