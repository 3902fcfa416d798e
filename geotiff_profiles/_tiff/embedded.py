"""The XML documents in GEO_METADATA (tag 50909), which may repeat and may hold several."""

from collections.abc import Iterable

from .ifd import Ifd
from .tags import Tag

MOST_DOCUMENTS = 1024


def embedded_documents(ifd: Ifd) -> list[bytes]:
    """In order. A list longer than `MOST_DOCUMENTS` is cut short: the tag is not to be trusted."""
    fields = (entry.values for entry in ifd if entry.tag == Tag.GEO_METADATA)
    return documents_in(field for field in fields if isinstance(field, bytes))


def documents_in(fields: Iterable[bytes]) -> list[bytes]:
    documents: list[bytes] = []
    for field in fields:
        wide = b"\0" in field[:4]  # UTF-16, in which NUL parts nothing
        parts = [field] if wide else field.rstrip(b"\0").split(b"\0", MOST_DOCUMENTS)
        documents += [part for part in parts if part.strip(b"\0 \t\r\n")]
        if len(documents) > MOST_DOCUMENTS:
            break
    return documents
