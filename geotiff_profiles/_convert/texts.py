"""Carries a source's text tags, XML and security marking onto a builder."""

import re
from collections.abc import Iterator
from dataclasses import replace

from .._errors import InputError
from .._geo.keys import Key
from .._iso.record import CITATION, read_record
from .._marking.marking import LETTERS, Marking, level_named, mentions, rank, words
from .._tiff.embedded import documents_in, embedded_documents
from .._tiff.tags import Tag, tag_name
from .._tiff.text import ascii_spelling, parse_datetime, with_character_references
from .._writing.spec import Description, Record
from .._xml import documents as xml
from .raster import Raster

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
_STATES_A_LEVEL = re.compile(r"CLASSIFICATION|SECURITY|BANNER|^NITF_[FI]SCLAS$", re.I)
_CAVEATS = re.compile(r"NITF_[FI]S(CODE|CTLH|REL)|DTED_SecurityHandling")
_CLASSIFIED = re.compile(rb"secret|confidential|restricted", re.I)


def carried(raster: Raster, more_description: str) -> tuple[Raster, Description, Record]:
    """The raster with what was changed on the way, and those parts of a spec."""
    texts: dict[int, str] = {}
    for tag, original in _texts(raster):
        texts[tag] = _in_ascii(original)
        if texts[tag] != original:
            message = f"{tag_name(tag)} was respelt in ASCII, as {texts[tag][:200]!r}"
            raster = raster.changed("text", message, "give your own with .describe(...)")
    description = texts.pop(Tag.IMAGE_DESCRIPTION, "")
    lines = [more_description]
    for tag in (Tag.DOCUMENT_NAME, Tag.DATE_TIME):
        if tag in texts and not (tag == Tag.DATE_TIME and parse_datetime(texts[tag])):
            lines.append(f"{tag_name(tag)}: {texts.pop(tag)}")
            message = f"{lines[-1][:120]!r} moved into ImageDescription; its tag cannot hold it"
            raster = raster.changed("text", message, "give your own with .describe(...)")

    raster, document = _xml(raster)
    record = read_record(document.root()) if document else None
    own = Marking.read(description)
    marking = _highest([own, record.marking if record else None, *_markings_in_items(raster)])
    banner = (own.banner or "").splitlines() if own else []
    lines[:0] = [line for line in description.splitlines() if line not in banner]
    if text := "\n".join(lines).strip():
        texts[Tag.IMAGE_DESCRIPTION] = text
    left = [
        key for key in raster.items if key not in _ITEMS.values() and not _UNDERSTOOD.fullmatch(key)
    ]
    if left:
        names = ", ".join(left[:6]) + (f" and {len(left) - 6} more" if len(left) > 6 else "")
        raster = replace(raster, notes=(*raster.notes, f"No tag holds the source's {names}"))
    bindable = bool(document and record and xml.find_all(document.root(), CITATION))
    described = Description(tuple(texts.items()), _citation(raster), marking)
    return raster, described, Record(new_rsid=True, metadata=document, bind=bindable)


def _texts(raster: Raster) -> Iterator[tuple[Tag, str]]:
    for tag, item in _ITEMS.items():
        data = raster.tiff.tags.data(tag).strip(b"\0") if raster.tiff else b""
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("latin-1")
        text = text.replace("\0", "\n") or raster.items.get(item, "")
        if text.strip():
            yield tag, text


def _in_ascii(text: str) -> str:
    def spelt(match: re.Match[str]) -> str:
        spelling = ascii_spelling(match[0])
        return with_character_references(match[0]) if "?" in spelling else spelling

    return re.sub(r"[^\0-\x7f]", spelt, text)


def _citation(raster: Raster) -> str | None:
    """GDAL uses the key for the CRS's name; only beside that name's own key is it a citation."""
    keys = raster.tiff.keys if raster.tiff else None
    if keys is None or (Key.PROJECTED_CS_TYPE in keys and Key.PCS_CITATION not in keys):
        return None
    return _in_ascii(keys.text(Key.GT_CITATION) or "").replace("|", "/").strip() or None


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
    if any(_CLASSIFIED.search(part.replace(b"\0", b"")) for part in parts):
        raise InputError(
            f"The {what} of {raster.name} may hold a security marking, and cannot be carried "
            f"over whole{cause}. Make it one well-formed document."
        )
    if not parts:
        return raster
    message = f"{len(parts)} of the documents in the source's {what} cannot be carried over{cause}"
    return raster.changed("xml", message, "deliver them separately, if they are needed")


def _markings_in_items(raster: Raster) -> Iterator[Marking]:
    """NITF and DTED have fields for the marking, and other formats may have an item for it."""
    items = {key: _in_ascii(value).strip() for key, value in raster.items.items() if value.strip()}
    caveats = dict.fromkeys(
        f"REL TO {', '.join(value.split())}" if key.endswith("REL") else value
        for key, value in items.items()
        if _CAVEATS.fullmatch(key)
    )
    owner = items.get("NITF_FSCLSY", "US")
    system = {"US": None, "XN": "NATO"}.get(owner, owner)
    for key, value in items.items():
        if _STATES_A_LEVEL.search(key) and not _CAVEATS.fullmatch(key):
            stated = Marking.read(value)
            level = LETTERS.get(value) or (None if stated else level_named(value))
            if level is not None:
                head = " ".join(filter(None, (system, words(level))))
                stated = Marking.read("//".join([head, *caveats]))
            if stated is not None:
                yield stated


def _highest(found: list[Marking | None]) -> Marking | None:
    """The highest, with whatever the others say beyond it."""
    markings = sorted(filter(None, found), key=lambda marking: -rank(marking.level))
    if not markings:
        return None
    top, text = markings[0], markings[0].text
    for other in markings[1:]:
        bare = other.text == words(other.level)
        if not bare and not all(mentions(text, word) for word in re.findall(r"\w+", other.text)):
            text += f"\n{other.text}"
            top = replace(top, releasable_to=top.releasable_to or other.releasable_to)
    text = _in_ascii(text)
    return top if text == top.text else replace(top, banner=text)
