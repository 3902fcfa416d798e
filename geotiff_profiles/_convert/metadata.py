"""Carries a source's text tags, XML and security marking onto a builder.

Text is respelt in ASCII, and moves into ImageDescription if its own tag cannot hold it. The first
embedded XML document, or else an ISO record beside the source, becomes the product's record.
Whatever is changed or left out is added to the raster's warnings or notes.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from .._errors import InputError
from .._fixes import Fix, worded
from .._geo.keys import Key
from .._iso.editor import RecordEditor, can_be_edited
from .._iso.record import is_iso_record, read_record
from .._marking.dismissal import note_in_description, note_in_xml
from .._marking.fields import markings_in_items, split_sidd_description
from .._marking.marking import DISMISSAL_LINE, split_marking
from .._marking.security import Security
from .._options import COPYRIGHT, DESCRIPTION
from .._sources.raster import Raster
from .._sources.scale_text import read_scale_line, write_scale_line
from .._tiff.ifd import embedded_documents, split_documents
from .._tiff.tags import Tag, tag_name
from .._tiff.text import decode_text, parse_datetime, to_ascii
from .._writing.spec import RecordSpec, TextSpec
from .._xml import documents as xml

_TEXT_ITEMS = {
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
"""GDAL's name for each text tag."""

_ITEMS_USED_ELSEWHERE = re.compile(r"AREA_OR_POINT|TIFFTAG_.*RESOLUTION.*|GEO_METADATA|TIFF_RSID")
_MOST_ITEMS_NAMED = 6
_GIVE_YOUR_OWN_TEXT = Fix(
    "give your own with ", worded(".describe(...)", Fix(DESCRIPTION, " or ", COPYRIGHT))
)


def describe_scaling(raster: Raster, *, asked_for: bool) -> tuple[Raster, str]:
    """Returns an image with its new warnings, and the line that states its scale and unit.

    A scale that the caller `asked_for` gets a note instead of a warning.
    """
    if raster.vertical is not None:
        message = f"The vertical CRS ({raster.vertical.citation}) is not written for an image"
        fix = "none is needed, as it holds no heights"
        if raster.may_be_heights:
            fix = "if it holds heights after all, convert it under 'esm'"
        raster = raster.with_warning("vertical-crs", message, fix)
    line = write_scale_line(raster.scales, raster.offsets, "" if raster.vertical else raster.unit)
    is_new = line not in raster.items.get("TIFFTAG_IMAGEDESCRIPTION", "")
    if not (is_new and any(scaling.scaled for scaling in read_scale_line(line))):
        return raster, line
    message = f"Only heights have tags for scaling, so ImageDescription says {line!r}"
    if asked_for:
        return replace(raster, notes=(*raster.notes, message)), line
    return raster.with_warning("scale", message, "tell receivers to apply it"), line


def carry_metadata(
    raster: Raster, scale_line: str, *, keep: bool = False
) -> tuple[Raster, TextSpec, RecordSpec]:
    """Returns the raster with its new warnings, and the texts and record for its spec.

    With `keep`, the file stays the resource that it was: its record is not bound anew.
    """
    raster, texts = _read_ascii_texts(raster)
    for tag in texts.keys() & {Tag.IMAGE_DESCRIPTION, Tag.DOCUMENT_NAME}:
        texts[tag] = note_in_description(texts[tag], raster.dismissed_texts)
    old_description = texts.pop(Tag.IMAGE_DESCRIPTION, "")
    raster, moved_lines = _pop_texts_without_a_tag(raster, texts)
    raster, document, bindable = _carry_record(raster)
    old_lines = list(_lines_without_marking(old_description))
    if scale_line not in old_lines or not scale_line:  # an earlier one is no longer true
        old_lines = [*(line for line in old_lines if not read_scale_line(line)), scale_line]
    lines = [*old_lines, *moved_lines]
    if description := "\n".join(lines).strip():
        texts[Tag.IMAGE_DESCRIPTION] = description
    raster = _note_dropped_items(raster)
    text_spec = TextSpec(tuple(texts.items()), _read_citation(raster), Security(raster.markings))
    if read_scale_line(scale_line):
        text_spec = replace(text_spec, scale_line=scale_line)

    if keep:
        one_clear_marking = len(raster.markings) == 1 and not raster.markings[0].unreadable
        if one_clear_marking and _has_same_words(text_spec, old_description):
            text_spec = replace(
                text_spec, original_description=(text_spec.image_description, old_description)
            )
        embed = raster.tiff is None or Tag.GEO_METADATA in raster.tiff.tags or document is None
        return raster, text_spec, RecordSpec(metadata=document, embed=embed, carried=True)
    record_spec = RecordSpec(
        new_rsid=True,
        metadata=document,
        bind=bindable,
        carried=True,
        lineage=raster.lineage,
        sources=raster.sources,
    )
    return raster, text_spec, record_spec


def _read_ascii_texts(raster: Raster) -> tuple[Raster, dict[int, str]]:
    """The source's texts by tag, with a warning for each that had to be respelt."""
    texts: dict[int, str] = {}
    for tag, original in _read_texts(raster):
        texts[tag] = to_ascii(original)
        if texts[tag] != original:
            message = f"{tag_name(tag)} was respelt in ASCII, as {texts[tag][:200]!r}"
            raster = raster.with_warning("text", message, _GIVE_YOUR_OWN_TEXT)
    return raster, texts


def _pop_texts_without_a_tag(raster: Raster, texts: dict[int, str]) -> tuple[Raster, list[str]]:
    """Takes DocumentName and a malformed DateTime out of `texts`, as lines for the description."""
    lines = []
    for tag in (Tag.DOCUMENT_NAME, Tag.DATE_TIME):
        if tag not in texts or (tag == Tag.DATE_TIME and parse_datetime(texts[tag])):
            continue
        unmarked = "\n".join(split_marking(texts.pop(tag))[1])
        if not unmarked:  # it was all marking
            continue
        # A dismissed line must stay as its note quotes it.
        separator = "\n" if DISMISSAL_LINE in unmarked else " "
        line = f"{tag_name(tag)}:{separator}{unmarked}"
        lines.append(line)
        message = f"{line[:120]!r} moved into ImageDescription; its tag cannot hold it"
        raster = raster.with_warning("text", message, _GIVE_YOUR_OWN_TEXT)
    return raster, lines


def _carry_record(raster: Raster) -> tuple[Raster, xml.Document | None, bool]:
    """The raster with its new warnings, its XML, and whether that can be bound to the product."""
    raster, document = _load_xml(raster)
    document = document and note_in_xml(document, raster.dismissed_texts)
    bindable = document is not None and can_be_edited(document)
    if document and bindable and raster.bands_in_file:
        editor = RecordEditor(document)
        editor.keep_bands(*raster.bands_in_file)
        document = editor.document()
    record = read_record(document.root()) if document else None
    if record and raster.lineage and xml.find_all(record.root, "dataQualityInfo/*/report"):
        message = "The record's quality reports are about the source, and were not measured again"
        fix = "if they no longer hold, give your own record"
        raster = raster.with_warning("quality", message, fix)
    return raster, document, bindable


def _note_dropped_items(raster: Raster) -> Raster:
    """Adds a note that names the items of GDAL's metadata for which the product has no place."""
    dropped = [
        key
        for key, value in raster.items.items()
        if key not in _TEXT_ITEMS.values() and not _ITEMS_USED_ELSEWHERE.fullmatch(key)
        if not any(markings_in_items([(key, value)]))
    ]
    if not dropped:
        return raster
    names = ", ".join(dropped[:_MOST_ITEMS_NAMED])
    if len(dropped) > _MOST_ITEMS_NAMED:
        names += f" and {len(dropped) - _MOST_ITEMS_NAMED} more"
    return replace(raster, notes=(*raster.notes, f"No tag holds the source's {names}"))


def _lines_without_marking(description: str) -> list[str]:
    parts = split_sidd_description(description)
    return [parts[1]] if parts else split_marking(description)[1]


def _has_same_words(text_spec: TextSpec, old_description: str) -> bool:
    """Whether the new ImageDescription differs from the old one only in order and spacing."""
    return _count_words(old_description) == _count_words(text_spec.image_description)


def _count_words(text: str) -> Counter[str]:
    return Counter(match[0] for match in re.finditer(r"\S+", text))


def _read_texts(raster: Raster) -> Iterator[tuple[Tag, str]]:
    """Each text that is not blank, from the TIFF tag itself or else from GDAL's metadata."""
    for tag, item in _TEXT_ITEMS.items():
        text = decode_text(raster.tiff.tags.data(tag)) if raster.tiff else ""
        text = text or raster.items.get(item, "")
        if text.strip():
            yield tag, text


def _read_citation(raster: Raster) -> str | None:
    """The source's GTCitationGeoKey, if it cites the product.

    GDAL uses that key for the name of a projected CRS. So it is a citation only where
    PCSCitationGeoKey holds the name.
    """
    keys = raster.tiff.keys if raster.tiff else None
    if keys is None or (Key.PROJECTED_CS_TYPE in keys and Key.PCS_CITATION not in keys):
        return None
    return to_ascii(keys.text(Key.GT_CITATION) or "").replace("|", "/").strip() or None


def _load_xml(raster: Raster) -> tuple[Raster, xml.Document | None]:
    """The first embedded document. If none is embedded, the ISO record beside the source."""
    parts = embedded_documents(raster.tiff.tags) if raster.tiff else []
    parts = parts or split_documents([raster.items.get("GEO_METADATA", "").encode()])
    if not parts:
        return _load_sidecar(raster)
    try:
        document, dropped, cause = xml.load(parts[0], "The embedded XML"), parts[1:], ""
    except InputError as error:
        document, dropped, cause = None, parts, f". {error}".rstrip(".")
    return _warn_of_dropped_xml(raster, dropped, "embedded XML", cause), document


def _load_sidecar(raster: Raster) -> tuple[Raster, xml.Document | None]:
    """The .xml file beside the source, if it is an ISO record."""
    if raster.sidecar is None:
        return raster, None
    try:
        document, root = xml.load_with_root(raster.sidecar, "It", may_name_dtd=True)
        if is_iso_record(root):
            return raster, document
    except InputError as error:
        return _warn_of_dropped_xml(
            raster, [raster.sidecar], ".xml file", f". {error}".rstrip(".")
        ), None
    note = "The .xml file beside the source is not an ISO record, and is not carried over"
    return replace(raster, notes=(*raster.notes, note)), None


def _warn_of_dropped_xml(raster: Raster, parts: list[bytes], what: str, cause: str) -> Raster:
    if not parts:
        return raster
    message = f"{len(parts)} of the documents in the source's {what} cannot be carried over{cause}"
    return raster.with_warning("xml", message, "deliver them separately, if they are needed")
