"""Reads the markings in two kinds of XML: ISO records, and STANAG 4774 labels.

An ISO 19139 or 19115-3 record marks its resource in `resourceConstraints`, by a classification code
or in free text. The classification of the record itself is not the data's, and is not read.

A STANAG 4774 label has a policy, a classification and categories. Each label is put into the words
of a banner, so that it can be compared with any other marking.
"""

from collections.abc import Iterator
from dataclasses import replace

from .._xml.documents import Element, code_of, content, find, find_all, local_name, text_at
from .grammar import caveat_named, parse_line
from .marking import (
    Marking,
    highest_markings,
    make_marking,
    plain_form,
    read_marking,
    unreadable_marking,
)
from .vocabulary import highest_level, rank, spell_level, system_key

CONSTRAINTS = "identificationInfo/*/resourceConstraints/*"
_FREE_TEXTS = ("useLimitation", "otherConstraints", "userNote", "statement")

_LABEL_NAMESPACE = "urn:nato:stanag:4774:confidentialitymetadatalabel:1:0"
_XMP_PROPERTY = "{urn:nato:stanag:4778:bindinginformation:1:0:xmp#}bindingInformation"
_NATO_POLICY = "urn:oid:1.3.26.1.3.1"


def is_record(element: Element) -> bool:
    """Whether an element has the name of an ISO record's root."""
    return local_name(element) in ("MD_Metadata", "MI_Metadata")


def record_marking(root: Element) -> tuple[Marking | None, str | None]:
    """Read a record's marking. Also say how the record contradicts itself, if it does."""
    constraints = find_all(root, CONSTRAINTS)
    parties = [name for item in constraints for name in _addressees(item)]
    markings, conflict = [], None
    for constraint in constraints:
        code = find(constraint, "classification/*")
        value = code_of(code)
        if not value:
            continue
        text = content(code)
        if text and _normalise_code(text) != _normalise_code(value):
            conflict = f"codeListValue {value!r} but the text {text!r}"
        markings.append(_read_classification(constraint, value, parties))
    for _, marking in marked_texts(root):
        markings.append(_weigh_free_text(marking, markings))
    return _merge_markings(markings), conflict


def _weigh_free_text(marking: Marking, earlier: list[Marking]) -> Marking:
    """Decide how much of a free text's marking counts, given the markings read before it.

    It counts in full if it raises the level. Otherwise only its words are kept, since it is too
    loosely placed to be held against a file.
    """
    if rank(marking.level) > max((rank(other.level) for other in earlier), default=0):
        return marking
    lines = tuple(marking.text.splitlines())
    if earlier:
        return Marking(marking.text, wording=lines)
    return Marking(marking.text, doubts=lines)


def marked_texts(root: Element) -> Iterator[tuple[Element, Marking]]:
    """The free texts among the resource's constraints that have a marking in them."""
    for constraint in find_all(root, CONSTRAINTS):
        for element in constraint.iter(*(f"{{*}}{name}" for name in _FREE_TEXTS)):
            if marking := read_marking(content(element), "prose"):
                yield element, marking


def _addressees(constraint: Element) -> Iterator[str]:
    """The names of the organisations that a constraint releases the data to."""
    for addressee in constraint.iter("{*}addressee"):
        names = find_all(addressee, "*/organisationName/*[1]")
        yield from filter(None, map(code_of, names + find_all(addressee, "*/party/*/name/*[1]")))


def _normalise_code(code: str) -> str:
    """Spell a classification code for comparison: as its level, or else as words in capitals."""
    parsed = parse_line(spell_level(code), letters=True)
    if parsed is not None and parsed.level:
        return parsed.level
    return spell_level(code)


def _read_classification(constraint: Element, code: str, parties: list[str]) -> Marking:
    """Read the marking of a security constraint whose classification is `code`."""
    system = code_of(find(constraint, "classificationSystem/*")) or None
    banner = text_at(constraint, "handlingDescription/*") or None
    parsed = parse_line(spell_level(code), letters=True)
    if parsed is not None and parsed.level is not None:
        if parsed.caveats and parsed.level == _normalise_code(code) != code and not banner:
            banner = spell_level(code)
        return make_marking(parsed.level, system or parsed.system, tuple(parties), banner)
    # Whatever the code means, the file must say it too.
    text = "\n".join(dict.fromkeys(filter(None, (banner, spell_level(code)))))
    caveats = frozenset({caveat_named(spell_level(code))})
    return Marking(
        text, None, system, tuple(parties), caveats, doubts=(spell_level(code),), banner=text
    )


def _merge_markings(markings: list[Marking]) -> Marking | None:
    """Merge the markings of one record. It may use several systems, each on a line of its own."""
    if len(markings) <= 1:
        return markings[0] if markings else None
    with_level = [marking for marking in markings if marking.level is not None]
    without_level = [marking for marking in markings if marking.level is None]
    candidates = highest_markings(with_level) or without_level[:1]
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
    for element in root.iter("{*}*"):
        if binding := element.get(_XMP_PROPERTY):
            yield binding
        if element.tag == _XMP_PROPERTY and content(element).startswith("<"):
            yield content(element)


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
