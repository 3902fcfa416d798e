"""Collects the markings of one file, from every place where they can live."""

import base64
import binascii
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from .._errors import InputError
from .._tiff.ifd import MOST_DOCUMENTS, Ifd, embedded_documents
from .._tiff.tags import Tag, tag_name
from .._tiff.text import decode_text
from .._xml import documents as xml
from . import containers
from .containers import is_record, record_marking
from .fields import (
    header_marking,
    marking_of_description,
    markings_in_items,
    names_a_marking,
    read_ism,
)
from .grammar import signs_in, starts_a_name
from .marking import Marking, highest_markings, read_marking, shortfall, unreadable_marking
from .vocabulary import fold_text, mentions, rank, words_of

_DESCRIPTIONS = (Tag.IMAGE_DESCRIPTION, Tag.DOCUMENT_NAME, Tag.PAGE_NAME)
_XMP = 700
_HAS_ISM = "//*[@*[local-name()='classification' and contains(namespace-uri(), ':gov:ic:ism')]]"
_DEEPEST = 3  # documents within documents
_MAY_BE_MARKED = re.compile(
    rb"secret|confidential|restricted|ClassificationCode|:classification|<Classification|:4774:",
    re.I,
)


def sidecar_suffixes(own: str) -> tuple[str, ...]:
    """What replaces a file's own suffix in the names of those that may mark it."""
    return tuple(dict.fromkeys((".xml", ".gml", f"{own}.xml", f"{own}.bdo", f"{own}.aux.xml")))


def markings_in(
    name: str,
    ifds: Sequence[Ifd],
    sidecars: Mapping[str, bytes],
    items: Iterable[tuple[str, str]] = (),
) -> tuple[Marking, ...]:
    """Those that no other in the file covers: one, unless the file contradicts itself.

    `ifds` is empty unless the file is a TIFF. `sidecars` are by suffix; `items` are GDAL's.
    """
    found = [marking for ifd in ifds for marking in descriptions_in(ifd)]
    for data in dict.fromkeys(data for ifd in ifds for data in embedded_documents(ifd)):
        found += markings_in_xml(data, "the embedded XML")
    for ifd in ifds:
        found += markings_in_other_tags(ifd)
    for suffix, data in sidecars.items():
        found += markings_in_xml(data, f"the {suffix} file", label=suffix.endswith(".bdo"))
    pairs = list(items)
    found += markings_in_items(pair for pair in pairs if not _is_xml(pair[1]))
    for key, value in dict.fromkeys(pair for pair in pairs if _is_xml(pair[1])):
        found += markings_in_xml(value.encode(errors="replace"), f"the item {key[:80]}")
    return tuple(marking.at(f"{marking.place} of {name}") for marking in reconcile_markings(found))


def descriptions_in(ifd: Ifd) -> Iterator[Marking]:
    for entry in ifd:
        if entry.tag in _DESCRIPTIONS and isinstance(entry.values, bytes):
            text, place = decode_text(entry.values), tag_name(entry.tag)
            if _is_xml(text) and (found := markings_in_xml(text.encode(), f"the XML in {place}")):
                yield from found
            elif marking := marking_of_description(text):
                yield marking.at(place)


def markings_in_other_tags(ifd: Ifd) -> Iterator[Marking]:
    for tag, place in ((_XMP, "the XMP"), (Tag.GDAL_METADATA, "GDAL_METADATA")):
        if data := ifd.data(tag).rstrip(b"\0"):
            yield from markings_in_xml(data, place)
    if Tag.GEO_METADATA in ifd and len(embedded_documents(ifd)) > MOST_DOCUMENTS:
        yield unreadable_marking("the embedded XML")


def reconcile_markings(found: Iterable[Marking]) -> list[Marking]:
    """A description in its record's own words is that record's marking, not a second one."""
    tops = highest_markings(found)
    if any(top.restricts for top in tops):  # NITF's segments and SICDs are each marked, if only U
        tops = [top for top in tops if top.restricts or top.doubts or top.wording]
    own = next((top for top in tops if top.place == "ImageDescription"), None)
    for other in list(tops) if own else ():
        assert own is not None
        gap = shortfall(own, other)
        same_level = own.level is not None and rank(own.level) == rank(other.level)
        agreed = (same_level and not own.systems) or (own.level is None and bears(own.text, other))
        if (
            other is not own
            and other.level
            and agreed
            and not (gap.caveats or gap.parties or gap.doubts or gap.wording)
        ):
            tops = [top for top in tops if top is not own and top is not other]
            own = replace(
                own,
                level=other.level,
                system=other.system,
                systems=other.systems,
                parties=own.parties if own.level else other.parties,
                wording=own.wording + (() if own.level else own.doubts),
                doubts=own.doubts if own.level else (),
            )
            tops.insert(0, own)
    return tops


def bears(description: str, marking: Marking) -> bool:
    """Whether a description has a marking's own wording in it, in any letter case."""
    if any(
        mentions(description, phrase) for phrase in marking.wording[:1] if phrase == marking.banner
    ):
        return True
    if marking.level is None:
        return mentions(description, marking.text)
    wanted = r"\W+".join(words_of(marking.text))
    for line in dict.fromkeys(description[: 2**16].splitlines()):
        text, signs = fold_text(line), signs_in(line)
        if signs.national or rank(signs.level) > rank(marking.level):
            continue  # "SECRET" within "TRES SECRET" is another marking's word
        for match in re.finditer(
            rf"(?<!\w)(?<!not )(?<!non[ -])(?<!top[ -]){wanted}(?!\w)", text, re.I
        ):
            if signs.levels or not starts_a_name(text[match.end() : match.end() + 3]):
                return True
    return False


def _is_xml(text: str) -> bool:
    return re.match(r"\s*<[?A-Za-z]", text) is not None


def markings_in_xml(
    data: bytes, place: str, *, label: bool = False, depth: int = 0
) -> list[Marking]:
    """With `label`, the document is there only to hold one."""
    try:
        _, root = xml.load_with_root(data)
    except InputError:
        text = data.replace(b"\0", b"")
        suspect = _MAY_BE_MARKED.search(text) or signs_in(decode_text(text[: 2**16]))
        return [unreadable_marking(place)] if label or suspect or len(data) > xml.MAX_BYTES else []
    found = markings_in_tree(root, place)
    for inner in _documents_within(root) if depth < _DEEPEST else ():
        found += markings_in_xml(inner, place, depth=depth + 1)
    return found if found or not label else [unreadable_marking(place)]


def markings_in_tree(root: xml.Element, place: str) -> list[Marking]:
    """Records, labels and SAR documents, wherever in the tree they stand."""
    found: list[Marking | None] = [*containers.labels_in(root)]
    structured = bool(found)
    for element in root.iter("{*}MD_Metadata", "{*}MI_Metadata", "{*}SICD", "{*}SIDD", "des"):
        structured = True
        if is_record(element):
            found.append(record_marking(element)[0])
        elif xml.local_name(element) == "SICD":
            found.append(sicd_marking(element))
        elif xml.local_name(element) == "SIDD":
            found.append(read_ism(xml.find(element, "ProductCreation/Classification")).marking)
        else:  # a NITF data extension, as GDAL lists it
            fields = {re.sub("^DES?(?=CL|CO|CT|RE)", "", k): v for k, v in _fields(element)}
            found.append(header_marking(fields))
    if not structured:
        found += markings_in_items(_named_texts(root))
        found += [read_ism(element).marking for element in root.xpath(_HAS_ISM)]
    return [marking.at(place) for marking in dict.fromkeys(found) if marking]


def sicd_marking(sicd: xml.Element) -> Marking | None:
    return read_marking(xml.text_at(sicd, "CollectionInfo/Classification"), "marking")


def _fields(segment: xml.Element) -> Iterator[tuple[str, str]]:
    return (
        (field.get("name", ""), field.get("value", "").strip()) for field in segment.iter("field")
    )


def _named_texts(root: xml.Element) -> Iterator[tuple[str, str]]:
    """GDAL's items, in its own tag or file; and in other XML, what is named as a marking."""
    for element in root.iter("{*}*"):
        name, text = xml.local_name(element), (element.text or "").strip()
        if name in ("Item", "MDI") and not _is_xml(text):
            yield element.get("name") or element.get("key", ""), text
        elif text and (names_a_marking(name) or (name, root.tag) == ("Description", "PAMDataset")):
            yield name, text


def _documents_within(root: xml.Element) -> Iterator[bytes]:
    yield from (text.encode() for text in containers.bindings_in_xmp(root))
    for element in root.iter("Item", "MDI"):
        if _is_xml(element.text or ""):
            yield (element.text or "").encode()
    for segment in root.iter("des"):
        try:
            data = base64.b64decode(dict(_fields(segment)).get("DESDATA", ""))
        except (binascii.Error, ValueError):
            continue
        if data.lstrip().startswith(b"<"):
            yield data
