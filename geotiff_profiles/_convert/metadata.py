"""Carries a source's text tags, XML and security marking onto a builder."""

import re
from collections.abc import Iterator
from dataclasses import replace

from .._errors import InputError
from .._geo.keys import Key
from .._iso.edit import with_bands
from .._iso.record import CITATION, read_record
from .._marking.fields import banner_and_abstract, markings_in_items
from .._marking.marking import split_marking
from .._marking.security import Security
from .._sources.raster import Raster
from .._tiff.ifd import documents_in, embedded_documents
from .._tiff.tags import Tag, tag_name
from .._tiff.text import decode_text, parse_datetime, to_ascii
from .._writing.spec import RecordSpec, TextSpec
from .._xml import documents as xml

_ITEMS = {
    Tag.IMAGE_DESCRIPTION: "TIFFTAG_IMAGEDESCRIPTION",
    Tag.DOCUMENT_NAME: "TIFFTAG_DOCUMENTNAME",
    Tag.ARTIST: "TIFFTAG_ARTIST",
    Tag.COPYRIGHT: "TIFFTAG_COPYRIGHT",
    Tag.SOFTWARE: "TIFFTAG_SOFTWARE",
    Tag.HOST_COMPUTER: "TIFFTAG_HOSTCOMPUTER",
    Tag.DATE_TIME: "TIFFTAG_DATETIME",
    Tag.MAKE: "EXIF_Make",
    Tag.MODEL: "EXIF_Model",
}
_UNDERSTOOD = re.compile(r"AREA_OR_POINT|TIFFTAG_.*RESOLUTION.*|GEO_METADATA|TIFF_RSID")


def carry_metadata(
    raster: Raster, more_description: str, *, keep: bool = False
) -> tuple[Raster, TextSpec, RecordSpec]:
    """The raster with what was changed on the way, and those parts of a spec.

    With `keep`, the file stays the resource that it was: its record is not bound anew.
    """
    texts: dict[int, str] = {}
    for tag, original in _texts(raster):
        texts[tag] = to_ascii(original)
        if texts[tag] != original:
            message = f"{tag_name(tag)} was respelt in ASCII, as {texts[tag][:200]!r}"
            raster = raster.with_warning("text", message, "give your own with .describe(...)")
    description = texts.pop(Tag.IMAGE_DESCRIPTION, "")
    lines = [more_description]
    for tag in (Tag.DOCUMENT_NAME, Tag.DATE_TIME):
        if tag in texts and not (tag == Tag.DATE_TIME and parse_datetime(texts[tag])):
            if not (rest := "\n".join(split_marking(texts.pop(tag))[1])):  # it was all marking
                continue
            lines.append(f"{tag_name(tag)}: {rest}")
            message = f"{lines[-1][:120]!r} moved into ImageDescription; its tag cannot hold it"
            raster = raster.with_warning("text", message, "give your own with .describe(...)")

    raster, document = _xml(raster)
    if document and raster.bands_in_file:
        document = with_bands(document, *raster.bands_in_file)
    record = read_record(document.root()) if document else None
    if record and raster.lineage and xml.find_all(record.root, "dataQualityInfo/*/report"):
        message = "The record's quality reports are about the source, and were not measured again"
        raster = raster.with_warning(
            "quality", message, "if they no longer hold, give your own record"
        )
    lines[:0] = _beyond_the_marking(description)
    if text := "\n".join(lines).strip():
        texts[Tag.IMAGE_DESCRIPTION] = text
    left = [
        key
        for key, value in raster.items.items()
        if key not in _ITEMS.values() and not _UNDERSTOOD.fullmatch(key)
        if not any(markings_in_items([(key, value)]))
    ]
    if left:
        names = ", ".join(left[:6]) + (f" and {len(left) - 6} more" if len(left) > 6 else "")
        raster = replace(raster, notes=(*raster.notes, f"No tag holds the source's {names}"))
    bindable = bool(document and record and xml.find_all(document.root(), CITATION))
    markings = raster.markings
    described = TextSpec(tuple(texts.items()), _citation(raster), Security(markings))
    if keep:
        if (
            len(markings) == 1
            and not markings[0].unreadable
            and _only_moved(described, description)
        ):
            described = replace(described, as_found=(described.image_description, description))
        embed = raster.tiff is None or Tag.GEO_METADATA in raster.tiff.tags or document is None
        return raster, described, RecordSpec(metadata=document, embed=embed, carried=True)
    new = RecordSpec(
        new_rsid=True,
        metadata=document,
        bind=bindable,
        carried=True,
        lineage=raster.lineage,
        sources=raster.sources,
    )
    return raster, described, new


def _beyond_the_marking(description: str) -> list[str]:
    parts = banner_and_abstract(description)
    return [parts[1]] if parts else split_marking(description)[1]


def _only_moved(described: TextSpec, description: str) -> bool:
    old, new = (sorted(text.split()) for text in (description, described.image_description))
    return old == new


def _texts(raster: Raster) -> Iterator[tuple[Tag, str]]:
    for tag, item in _ITEMS.items():
        text = decode_text(raster.tiff.tags.data(tag)) if raster.tiff else ""
        text = text or raster.items.get(item, "")
        if text.strip():
            yield tag, text


def _citation(raster: Raster) -> str | None:
    """GDAL uses the key for the CRS's name; only beside that name's own key is it a citation."""
    keys = raster.tiff.keys if raster.tiff else None
    if keys is None or (Key.PROJECTED_CS_TYPE in keys and Key.PCS_CITATION not in keys):
        return None
    return to_ascii(keys.text(Key.GT_CITATION) or "").replace("|", "/").strip() or None


def _xml(raster: Raster) -> tuple[Raster, xml.Document | None]:
    parts = embedded_documents(raster.tiff.tags) if raster.tiff else []
    parts = parts or documents_in([raster.items.get("GEO_METADATA", "").encode()])
    if not parts:
        return _sidecar(raster)
    try:
        document, left, cause = xml.load(parts[0], "The embedded XML"), parts[1:], ""
    except InputError as error:
        document, left, cause = None, parts, f". {error}".rstrip(".")
    return _left_out(raster, left, "embedded XML", cause), document


def _sidecar(raster: Raster) -> tuple[Raster, xml.Document | None]:
    if raster.sidecar is None:
        return raster, None
    try:
        document, root = xml.load_with_root(raster.sidecar, "It")
        if read_record(root) is not None:
            return raster, document
    except InputError as error:
        return _left_out(raster, [raster.sidecar], ".xml file", f". {error}".rstrip(".")), None
    note = "The .xml file beside the source is not an ISO record, and is not carried over"
    return replace(raster, notes=(*raster.notes, note)), None


def _left_out(raster: Raster, parts: list[bytes], what: str, cause: str) -> Raster:
    if not parts:
        return raster
    message = f"{len(parts)} of the documents in the source's {what} cannot be carried over{cause}"
    return raster.with_warning("xml", message, "deliver them separately, if they are needed")
