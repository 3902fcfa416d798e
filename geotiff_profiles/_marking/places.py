"""Collects the markings of one file, from every place where they can live.

Those places are the description tags, embedded XML, XMP, GDAL's metadata items, sidecars, and a
DGED name. `every_marking_in` is the one list of them, and `markings_in` keeps the markings that no
other covers. A document that may hold a marking but cannot be read gives an "unreadable" marking,
so that it is never passed over.

The two places of a STANAG 4774 label, <name>.tif.bdo and XMP, are known from implementations and
not from the standard. A text of over 1 MiB that may hold a marking counts as unreadable.
"""

import base64
import binascii
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Protocol

from .._errors import InputError
from .._tiff.ifd import MAX_DOCUMENTS, Ifd, embedded_documents
from .._tiff.tags import Tag, tag_name
from .._tiff.text import decode_text
from .._xml import documents as xml
from . import containers
from .blocks import BLOCKS, is_about_the_record
from .containers import is_record, record_marking
from .fields import (
    ISM,
    header_marking,
    marking_of_description,
    markings_in_items,
    names_a_marking,
    read_ism,
)
from .grammar import signs_in, starts_a_name
from .marking import (
    Marking,
    highest_markings,
    make_marking,
    read_marking,
    shortfall,
    unreadable_marking,
)
from .vocabulary import LETTERS, contains_phrase, fold_text, rank, words_of

_DESCRIPTIONS = (Tag.IMAGE_DESCRIPTION, Tag.DOCUMENT_NAME, Tag.PAGE_NAME)
_XMP = 700
IN_EMBEDDED_XML = "the embedded XML"
IN_THE_NAME = "the class letter in the name"
_HAS_ISM = f"//@*[contains(namespace-uri(), '{ISM}')]/.."
# U is left out: a tile that has no marking has that letter too.
_DGED_CLASS = re.compile(r"DGEDL\d[^/\\]*_[A-Z]_([RCST])_\d\d\.\w+(?:\?.*)?$", re.I)
_MAX_DEPTH = 3  # documents within documents
_MAY_BE_MARKED = re.compile(
    rb"(?<![a-z])(?:(?:top)?secret|confidential|restricted)(?![a-z])|ClassificationCode|:4774:"
    rb"|:classification|<Classification|SecurityConstraints|<SecConsts|<secinfo|:gov:ic:ism",
    re.I,
)


class ParsedRecord(Protocol):
    """An ISO record that the caller has read already, which saves reading it again."""

    @property
    def root(self) -> xml.Element: ...

    @property
    def marking(self) -> Marking | None: ...


def markings_in(
    name: str,
    ifds: Sequence[Ifd],
    sidecars: Mapping[str, bytes],
    items: Iterable[tuple[str, str]] = (),
) -> tuple[Marking, ...]:
    """Collect a file's markings. There is at most one, unless the file contradicts itself.

    A marking that another in the file covers is left out.
    `ifds` is empty unless the file is a TIFF. `sidecars` are by suffix; `items` are GDAL's.
    """
    every = [
        marking.at(f"{marking.place} of {name}", in_image_description=marking.in_image_description)
        for marking in every_marking_in(name, ifds, sidecars, items)
    ]
    kept = [marking.at(marking.place) for marking in reconcile_markings(every)]
    covered = tuple(dict.fromkeys(marking for marking in every if marking not in kept))
    return tuple(replace(one, covered=covered) if one.dismissible else one for one in kept)


def every_marking_in(
    name: str,
    ifds: Sequence[Ifd],
    sidecars: Mapping[str, bytes],
    items: Iterable[tuple[str, str]] = (),
    parsed: Mapping[bytes, ParsedRecord] | None = None,
) -> list[Marking]:
    """Read the marking in each place of a file. The arguments are those of `markings_in`.

    `parsed` has, by their bytes, any records that the caller has read already.
    """
    parsed = parsed or {}
    markings = [marking for ifd in ifds for marking in descriptions_in(ifd)]
    for data in dict.fromkeys(data for ifd in ifds for data in embedded_documents(ifd)):
        markings += markings_in_xml(data, IN_EMBEDDED_XML, record=parsed.get(data))
    for ifd in ifds:
        markings += markings_in_other_tags(ifd)
    for suffix, data in sidecars.items():
        place, is_label = f"the {suffix} file", suffix.endswith(".bdo")
        markings += markings_in_xml(data, place, label=is_label, record=parsed.get(data))
    pairs = list(items)
    markings += markings_in_items(pair for pair in pairs if not _is_xml(pair[1]))
    for key, value in dict.fromkeys(pair for pair in pairs if _is_xml(pair[1])):
        markings += markings_in_xml(value.encode(errors="replace"), f"the item {key[:80]}")
    # A name gives only a level, so it adds nothing to a marking that is as high.
    level = LETTERS[match[1].upper()] if (match := _DGED_CLASS.search(name)) else None
    if level and all(rank(marking.level) < rank(level) for marking in markings):
        markings.append(make_marking(level).at(IN_THE_NAME))
    return markings


def descriptions_in(ifd: Ifd) -> Iterator[Marking]:
    """Read the markings in ImageDescription, DocumentName and PageName."""
    for entry in ifd:
        if entry.tag in _DESCRIPTIONS and isinstance(entry.values, bytes):
            text, place = decode_text(entry.values), tag_name(entry.tag)
            if _is_xml(text) and (
                markings := markings_in_xml(text.encode(), f"the XML in {place}")
            ):
                yield from markings
            elif marking := marking_of_description(text):
                yield marking.at(place, in_image_description=entry.tag == Tag.IMAGE_DESCRIPTION)


def markings_in_other_tags(ifd: Ifd) -> Iterator[Marking]:
    """Read the markings in XMP and GDAL_METADATA. Too many embedded documents are unreadable."""
    for tag, place in ((_XMP, "the XMP"), (Tag.GDAL_METADATA, "GDAL_METADATA")):
        if data := ifd.data(tag).rstrip(b"\0"):
            yield from markings_in_xml(data, place)
    if Tag.GEO_METADATA in ifd and len(embedded_documents(ifd)) > MAX_DOCUMENTS:
        yield unreadable_marking(IN_EMBEDDED_XML)


def reconcile_markings(markings: Iterable[Marking]) -> list[Marking]:
    """Reduce the markings of one file to those that really differ.

    A description in its record's own words is that record's marking, not a second one.
    """
    kept = highest_markings(markings, one_file=True)
    # NITF's segments and SICDs are each marked, if only U.
    if any(marking.restricts for marking in kept):
        kept = [
            marking for marking in kept if marking.restricts or marking.doubts or marking.wording
        ]
    description = next((marking for marking in kept if marking.in_image_description), None)
    if description is None:
        return kept
    for other in list(kept):
        if other is not description and _restates(description, other):
            rest = [
                marking for marking in kept if marking is not description and marking is not other
            ]
            description = _complete_description(description, other)
            kept = [description, *rest]
    return kept


def _restates(description: Marking, other: Marking) -> bool:
    """Whether a description's marking is `other`, only without a known level or a system."""
    if not other.level:
        return False
    if description.level is None:
        agrees = has_wording_of(description.text, other)
    else:
        agrees = rank(description.level) == rank(other.level) and not description.systems
    gap = shortfall(description, other)
    return agrees and not (gap.caveats or gap.parties or gap.doubts or gap.wording)


def _complete_description(description: Marking, other: Marking) -> Marking:
    """Give a description's marking the level and the system of the marking that it restates."""
    completed = replace(description, level=other.level, system=other.system, systems=other.systems)
    if description.level:
        return completed
    # Its level is now known, so its doubtful lines become wording.
    wording = description.wording + description.doubts
    return replace(completed, parties=other.parties, wording=wording, doubts=())


def has_wording_of(description: str, marking: Marking) -> bool:
    """Whether a description has a marking's own wording in it, in any letter case."""
    banner_is_wording = marking.wording and marking.wording[0] == marking.banner
    if banner_is_wording and contains_phrase(description, marking.wording[0]):
        return True
    if marking.level is None:
        return contains_phrase(description, marking.text)
    phrase = r"\W+".join(words_of(marking.text))
    pattern = rf"(?<!\w)(?<!not )(?<!non[ -])(?<!top[ -]){phrase}(?!\w)"
    for line in dict.fromkeys(description[: 2**16].splitlines()):
        text, signs = fold_text(line), signs_in(line)
        if signs.national or rank(signs.level) > rank(marking.level):
            continue  # "SECRET" within "TRES SECRET" is another marking's word
        for match in re.finditer(pattern, text, re.I):
            if signs.levels or not starts_a_name(text[match.end() : match.end() + 3]):
                return True
    return False


def markings_in_xml(
    data: bytes,
    place: str,
    *,
    label: bool = False,
    record: ParsedRecord | None = None,
    depth: int = 0,
) -> list[Marking]:
    """Read the markings in an XML document, and in the documents that it holds.

    `label` says that the document exists only to hold a label, so it is unreadable if it has none.
    `record` is the document itself, if it has been read already.
    """
    try:
        root = record.root if record else xml.load_leniently(data)
    except InputError:
        text = data.replace(b"\0", b"")
        suspect = _MAY_BE_MARKED.search(text) or signs_in(decode_text(text[: 2**16]))
        if label or suspect or len(data) > xml.MAX_BYTES:
            return [unreadable_marking(place)]
        return []
    markings = _markings_in_tree(root, place, record)
    if depth < _MAX_DEPTH:
        for inner in _documents_within(root):
            markings += markings_in_xml(inner, place, depth=depth + 1)
    if label and not markings:
        return [unreadable_marking(place)]
    return markings


def _markings_in_tree(root: xml.Element, place: str, record: ParsedRecord | None) -> list[Marking]:
    """Read records, labels, SAR documents, security blocks and ISM attributes, wherever they are.

    A tree with none of the first three is also searched for elements that are named as markings.
    """
    markings: list[Marking | None] = [*containers.labels_in(root)]
    structured = bool(markings)
    for element in root.iter("{*}MD_Metadata", "{*}MI_Metadata", "{*}SICD", "{*}SIDD", "des"):
        structured = True
        if record and element is record.root:
            markings.append(record.marking)
        elif is_record(element):
            markings.append(record_marking(element)[0])
        elif xml.local_name(element) == "SICD":
            markings.append(sicd_marking(element))
        elif xml.local_name(element) == "SIDD":
            markings.append(read_ism(xml.find(element, "ProductCreation/Classification")).marking)
        else:  # a NITF data extension, as GDAL lists it
            fields = {
                re.sub("^DES?(?=CL|CO|CT|RE)", "", name): value
                for name, value in _segment_fields(element)
            }
            markings.append(header_marking(fields))
    if not structured:
        markings += markings_in_items(_named_texts(root))
    markings.append(containers.marking_of_other_blocks(root))
    for element in root.xpath(_HAS_ISM):
        if not is_about_the_record(element):
            texts = [
                element.text or "",
                *map(xml.content, xml.find_all(element, "SecurityExtension")),
            ]
            markings += [read_ism(element).marking, *(read_marking(t, "prose") for t in texts)]
    return [marking.at(place) for marking in dict.fromkeys(markings) if marking]


def sicd_marking(sicd: xml.Element) -> Marking | None:
    """Read the classification of a SICD document."""
    return read_marking(xml.text_at(sicd, "CollectionInfo/Classification"), "marking")


def _is_xml(text: str) -> bool:
    return re.match(r"\s*<[?A-Za-z]", text) is not None


def _segment_fields(segment: xml.Element) -> Iterator[tuple[str, str]]:
    """The names and values of the fields in a NITF data extension, as GDAL lists them."""
    return (
        (field.get("name", ""), field.get("value", "").strip()) for field in segment.iter("field")
    )


def _named_texts(root: xml.Element) -> Iterator[tuple[str, str]]:
    """The names and texts of GDAL's items, and of other elements that are named as markings."""
    in_blocks = {element for block in root.iter(*BLOCKS) for element in block.iter()}
    for element in root.iter("{*}*"):
        name, text = xml.local_name(element), (element.text or "").strip()
        if element in in_blocks:
            continue
        if name in ("Item", "MDI") and not _is_xml(text):
            yield element.get("name") or element.get("key", ""), text
        elif text and (names_a_marking(name) or (name, root.tag) == ("Description", "PAMDataset")):
            yield name, text


def _documents_within(root: xml.Element) -> Iterator[bytes]:
    """The XML documents that are held as text: in XMP, GDAL's items and NITF data extensions."""
    yield from (text.encode() for text in containers.bindings_in_xmp(root))
    for element in root.iter("Item", "MDI"):
        if _is_xml(element.text or ""):
            yield (element.text or "").encode()
    for segment in root.iter("des"):
        try:
            data = base64.b64decode(dict(_segment_fields(segment)).get("DESDATA", ""))
        except (binascii.Error, ValueError):
            continue
        if data.lstrip().startswith(b"<"):
            yield data
