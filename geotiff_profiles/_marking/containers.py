"""Reads the markings in two kinds of XML: ISO records, and STANAG 4774 labels.

An ISO 19139 or 19115-3 record marks its resource in `resourceConstraints`, by a classification code
or in free text. `blocks` reads each security constraint, here and in other XML. The
classification of the record itself is not the data's, and is not read.

A STANAG 4774 label has a policy, a classification and categories. Each label is put into the words
of a banner, so that it can be compared with any other marking.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import replace

from .._xml.documents import Element, code_of, content, find, find_all, local_name, text_at
from .blocks import (
    BLOCKS,
    KINDS_OF_PROSE,
    is_about_the_record,
    is_dismissed,
    normalise_code,
    read_block,
    values_in,
    with_every_line_recognised,
)
from .grammar import parse_line, signs_in
from .marking import (
    Marking,
    highest_markings,
    make_marking,
    plain_form,
    read_marking,
    unreadable_marking,
)
from .vocabulary import highest_level, is_filler, rank, says_not_classified, system_key

CONSTRAINTS = "identificationInfo/*/resourceConstraints/*"
_FREE_TEXTS = ("useLimitation", "otherConstraints", "userNote", "statement")
# Those of FGDC, ArcGIS and QGIS.
_TERMS_OF_USE = ("accconst", "useconst", "useLimit", "othConsts", "constraints")
_LEGAL_TERMS = re.compile(r"restricted rights|trade secret", re.I)
# As in "contains no CUI", up to the end of the clause. "Not releasable" is a caveat, and no denial.
_DENIAL = re.compile(
    r"\b(?:no|nicht|keine?|aucune?|(?:is|are) not)\b(?! releasable| foreign| for release)[^.;:]*",
    re.I,
)
_HTML_LINE_BREAK = re.compile(r"</?(?:p|div|br|li|tr|td|h\d)\b[^<>]*>", re.I)
_HTML_TAG = re.compile(r"</?[a-z][^<>]*>", re.I)

_LABEL_NAMESPACE = "urn:nato:stanag:4774:confidentialitymetadatalabel:1:0"
_XMP = {"xmp": "urn:nato:stanag:4778:bindinginformation:1:0:xmp#"}
_NATO_POLICY = "urn:oid:1.3.26.1.3.1"


def is_record(element: Element) -> bool:
    """Whether an element has the name of an ISO record's root."""
    return local_name(element) in ("MD_Metadata", "MI_Metadata")


def record_marking(root: Element) -> tuple[Marking | None, str | None]:
    """Read a record's marking. Also say how the record contradicts itself, if it does."""
    constraints = find_all(root, CONSTRAINTS)
    parties = tuple(name for item in constraints for name in _addressees(item))
    blocks = _blocks_of_record(root)
    conflict = None
    for block in blocks:
        code = find(block, "classification/*")
        value, text = code_of(code), content(code)
        is_translation = normalise_code(value) == "unclassified" and says_not_classified(text)
        if not (is_filler(text) or is_translation or normalise_code(text) == normalise_code(value)):
            conflict = f"codeListValue {value!r} but the text {text!r}"
    readings = [read_block(block, parties, in_record=True) for block in blocks]
    free_texts = [marking for _, marking in _free_texts(root, blocks)]
    return _join_readings([*readings, ([], free_texts)]), conflict


def _blocks_of_record(root: Element) -> list[Element]:
    """The security blocks among a record's constraints. An extension of ISO may rename one."""
    return [
        constraint
        for constraint in find_all(root, CONSTRAINTS)
        if local_name(constraint).endswith("SecurityConstraints")
        or find(constraint, "classification") is not None
    ]


def marking_of_other_blocks(root: Element) -> Marking | None:
    """Read the security blocks that are not a record's constraints, such as ArcGIS's and FGDC's."""
    records = root.iter("{*}MD_Metadata", "{*}MI_Metadata")
    in_records = {block for record in records for block in _blocks_of_record(record)}
    readings = [
        read_block(block, tuple(_addressees(block)), in_record=False)
        for block in root.iter(*BLOCKS)
        if block not in in_records and not is_about_the_record(block)
    ]
    marking = _join_readings([*readings, ([], list(_markings_in_terms_of_use(root)))])
    return marking and with_every_line_recognised(marking)


def _markings_in_terms_of_use(root: Element) -> Iterator[Marking]:
    for element in root.iter(*(f"{{*}}{name}" for name in _TERMS_OF_USE)):
        if not is_about_the_record(element):
            for line in _without_html(content(element)).splitlines():
                marking = read_marking(line, "prose")
                if marking and (_is_no_licence(line) if marking.doubts else marking.restricts):
                    yield marking


def _without_html(text: str) -> str:
    """ArcGIS's editor stores formatted text as HTML."""
    return html.unescape(_HTML_TAG.sub("", _HTML_LINE_BREAK.sub("\n", text)))


def _is_no_licence(line: str) -> bool:
    """Whether a doubtful line has more than the RESTRICTED or CONFIDENTIAL of a public licence."""
    line = _LEGAL_TERMS.sub(";", line)
    names_a_system = any(system and rank(level) for system, level in signs_in(line).levels)
    signs = signs_in(_DENIAL.sub(";", line))
    is_high = rank(signs.in_capitals) >= rank("secret")
    return bool(signs.national or signs.caveats or names_a_system or is_high)


def _join_readings(readings: list[tuple[list[Marking], list[Marking]]]) -> Marking | None:
    """Make one marking of what `read_block` found in each block of a document."""
    markings = [marking for in_fields, _ in readings for marking in in_fields]
    for _, in_free_texts in readings:
        for marking in in_free_texts:
            markings.append(_weigh_free_text(marking, markings))
    return _merge_markings(markings)


def _weigh_free_text(marking: Marking, earlier: list[Marking]) -> Marking:
    """Decide how much of a free text's marking counts, given the markings read before it.

    It counts in full if it raises the level. Otherwise its words are kept, and the caveats of the
    lines that are understood. The rest is too loosely placed to be held against a file.
    """
    if rank(marking.level) > max((rank(other.level) for other in earlier), default=0):
        return marking
    lines = tuple(marking.text.splitlines())
    understood = filter(None, map(parse_line, lines))
    caveats = frozenset(caveat for parsed in understood for caveat in parsed.caveats)
    if any(other.level for other in earlier):
        return Marking(marking.text, caveats=caveats, wording=lines)
    return Marking(marking.text, caveats=caveats, doubts=lines)


def marked_texts(root: Element) -> Iterator[tuple[Element, Marking]]:
    """The elements of a record that hold a marking, besides each classification's own fields."""
    blocks = _blocks_of_record(root)
    found = dict(_free_texts(root, blocks))
    for block in blocks:
        has_classification = find(block, "classification") is not None
        for role, text, holder in values_in(block):
            if holder is block or (has_classification and role in ("level", "system", "handling")):
                continue
            kind = KINDS_OF_PROSE.get(role, "marking")
            if marking := read_marking(text, kind):
                found.setdefault(holder, marking)
    return iter(found.items())


def _free_texts(root: Element, blocks: list[Element]) -> Iterator[tuple[Element, Marking]]:
    """The free texts that have a marking in them, in the constraints that are not `blocks`."""
    in_blocks = set(blocks)
    for constraint in find_all(root, CONSTRAINTS):
        if constraint in in_blocks:
            continue
        for element in constraint.iter(*(f"{{*}}{name}" for name in _FREE_TEXTS)):
            marking = read_marking(content(element), "prose")
            if marking and not is_dismissed(element, marking.text):
                yield element, marking


def _addressees(constraint: Element) -> Iterator[str]:
    """The names of the organisations that a constraint releases the data to."""
    for addressee in constraint.iter("{*}addressee"):
        names = find_all(addressee, "*/organisationName/*[1]")
        yield from filter(None, map(code_of, names + find_all(addressee, "*/party/*/name/*[1]")))


def _merge_markings(markings: list[Marking]) -> Marking | None:
    """Merge the markings of one record. It may use several systems, each on a line of its own."""
    if len(markings) <= 1:
        return markings[0] if markings else None
    with_level = [marking for marking in markings if marking.level is not None]
    without_level = [marking for marking in markings if marking.level is None]
    candidates = highest_markings(with_level, one_file=True) or without_level[:1]
    top, *others = sorted(candidates, key=lambda marking: -rank(marking.level))
    for marking in without_level:
        if marking is not top and not top.says(marking.text):
            others.append(marking)
    return _append_markings(top, others) if others else top


def _append_markings(top: Marking, others: list[Marking]) -> Marking:
    """Add the lines and restrictions of other markings to `top`, but not their parties."""
    markings = [top, *others]
    return replace(
        top,
        text="\n".join(dict.fromkeys(marking.text for marking in markings)),
        level=highest_level(marking.level for marking in markings),
        caveats=top.caveats.union(*(marking.caveats for marking in others)),
        systems=top.systems.union(*(marking.systems for marking in others)),
        wording=tuple(phrase for marking in markings for phrase in marking.wording),
        doubts=tuple(line for marking in markings for line in marking.doubts),
    )


def bindings_in_xmp(root: Element) -> Iterator[str]:
    """The label bindings that an XMP packet holds, as escaped XML."""
    for holder in root.xpath("//xmp:bindingInformation|//@xmp:bindingInformation", namespaces=_XMP):
        if isinstance(holder, str):  # an attribute
            if holder:
                yield holder
        elif content(holder).startswith("<"):
            yield content(holder)


def labels_in(root: Element) -> Iterator[Marking]:
    """Read the markings of the STANAG 4774 labels in a document.

    The originator's labels are preferred to their equivalents in other policies, and to successors.
    """
    labels = list(root.iter(f"{{{_LABEL_NAMESPACE}}}ConfidentialityInformation"))
    originators_labels = [label for label in labels if not _is_alternative_or_successor(label)]
    return map(_read_label, originators_labels or labels)


def _is_alternative_or_successor(label: Element) -> bool:
    return any(
        local_name(holder).lower().startswith(("alternative", "success"))
        for holder in label.iterancestors()
    )


def _read_label(label: Element) -> Marking:
    policy = text_at(label, "PolicyIdentifier")
    if policy == _NATO_POLICY or system_key(policy) == "NATO":
        policy = "NATO"
    parties, caveats = _read_categories(label, policy)
    if privacy_mark := text_at(label, "PrivacyMark"):
        caveats.append(privacy_mark)
    release = [f"RELEASABLE TO {', '.join(parties)}"] if parties else []
    classification = text_at(label, "Classification")
    parsed = parse_line(classification, letters=True)
    if parsed is None or parsed.level is None:
        head = " ".join(filter(None, (policy, classification)))
        text = "//".join(filter(None, [head, *caveats, *release]))
        return read_marking(text, "marking") or unreadable_marking("an empty label")
    level, system = parsed.level, policy or parsed.system
    caveats = [*sorted(parsed.caveats), *caveats]
    if not caveats:
        return make_marking(level, system, tuple(parties))
    text = "//".join([plain_form(level, system), *caveats, *release])
    # Its caveats are known for what they are, even if the policy's name is not.
    without_policy = read_marking("//".join([plain_form(level), *caveats]), "marking")
    caveat_names = without_policy.caveats if without_policy else frozenset()
    return replace(make_marking(level, system, tuple(parties), text), caveats=caveat_names)


def _read_categories(label: Element, policy: str) -> tuple[list[str], list[str]]:
    """Read a label's categories as the parties that it releases to, and its caveats."""
    parties: list[str] = []
    caveats: list[str] = []
    for category in find_all(label, "Category"):
        attributes = {key.lower(): value for key, value in category.items()}
        kind = attributes.get("tagname", "").replace(" ", "").lower()
        leaves = (element for element in category.iter("{*}*") if not len(element))
        values = list(filter(None, map(content, leaves)))
        if kind == "releasableto":
            parties += values
        elif kind == "only":
            if values:
                caveats.append(f"{', '.join(values)} ONLY")
        elif kind == "context":  # "Releasable" only announces the other category
            redundant = (policy.upper(), "RELEASABLE")
            caveats += [value for value in values if value.upper() not in redundant]
        else:
            caveats += values
    return parties, caveats
