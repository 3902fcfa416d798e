"""Puts the record's title into ImageDescription, which identifies the product (DGIWG-108 Table 1).

That tag also holds the security marking. A title is no marking, so one that a reader could take for
any part of a marking is left out. The spec is not changed, and so neither is a series' description.

The title is spelt in ASCII. A repair adds one only when it is given a new record.
"""

from dataclasses import replace

from .._iso import contents
from .._iso.record import IsoRecord
from .._marking.fields import marking_of_description
from .._marking.marking import Marking, put_marking_first
from .._marking.places import has_wording_of
from .._marking.vocabulary import contains_phrase
from .._tiff.ifd import Ifd, string
from .._tiff.tags import Tag
from .._tiff.text import to_ascii
from .._xml.documents import Document
from .spec import RecordSpec, Spec, TextSpec


def with_title(ifd: Ifd, spec: Spec, record: IsoRecord) -> Ifd:
    """Adds the title of the file's record after the marking, unless the file has a description."""
    description = spec.description
    is_as_received = spec.changes is not None and spec.record.carried  # a repair changes least
    own_text = dict(description.texts).get(Tag.IMAGE_DESCRIPTION)
    if is_as_received or own_text not in (None, description.source_title):
        return ifd
    title = contents.title(record.root)
    if not title:
        return ifd
    marking_text = replace(description, texts=(), scale_line="").image_description
    spellings = {title, to_ascii(title)}
    if any(_reads_as_a_marking(text, marking_text, record.marking) for text in spellings):
        return ifd
    text = put_marking_first(marking_text, to_ascii(title))
    return Ifd.merged(ifd, [string(Tag.IMAGE_DESCRIPTION, text)])


def _reads_as_a_marking(title: str, marking_text: str, in_record: Marking | None) -> bool:
    """Whether a title would change the file's marking, or pass for a part that it lacks."""
    titled = put_marking_first(marking_text, title)
    if marking_of_description(titled) != marking_of_description(marking_text):
        return True
    if title.startswith("<"):  # a description in XML is searched for labels
        return True
    if in_record is None:
        return False
    if has_wording_of(titled, in_record) != has_wording_of(marking_text, in_record):
        return True
    return any(
        contains_phrase(titled, phrase) and not contains_phrase(marking_text, phrase)
        for phrase in (*in_record.parties, *in_record.wording, *in_record.doubts)
    )


def with_source_title(description: TextSpec, record: RecordSpec) -> TextSpec:
    """Remembers the title of a source's record, which its description may only repeat."""
    if not isinstance(record.metadata, Document):
        return description
    return replace(description, source_title=to_ascii(contents.title(record.metadata.root())))
