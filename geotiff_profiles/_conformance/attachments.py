"""The XML that goes with an image, embedded or beside its file."""

from dataclasses import dataclass

from .._errors import InputError
from .._iso.record import IsoRecord, read_record
from .._marking.labels import labels_in
from .._marking.marking import Marking
from .._marking.places import markings_in_tree
from .._tiff.embedded import embedded_documents
from .._tiff.tags import Tag
from .._xml import documents as xml
from .image import Image, fact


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


@fact
def embedded(image: Image) -> list[Attachment]:
    if Tag.GEO_METADATA not in image.tags:
        return []
    documents = dict.fromkeys(embedded_documents(image.tags))
    return [_attachment(data, "The embedded XML") for data in documents]


@fact
def sidecar(image: Image) -> Attachment | None:
    data = image.file.sidecar(".xml")
    return None if data is None else _attachment(data, "The XML beside the file")


@fact
def attachments(image: Image) -> list[Attachment]:
    """Embedded XML prevails: a sidecar is the file's metadata only when there is none."""
    return embedded(image) or ([beside] if (beside := sidecar(image)) else [])


@fact
def records(image: Image) -> list[IsoRecord]:
    return [item.record for item in attachments(image) if item.record is not None]
