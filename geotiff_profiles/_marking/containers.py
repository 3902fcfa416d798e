"""The marking that an ISO 19139 or 19115-3 record gives its resource."""

from collections.abc import Iterator
from dataclasses import replace

from .._xml.documents import Element, code_of, content, find, find_all, local_name, text_at
from .grammar import caveat_named, parse_line
from .marking import (
    Marking,
    highest_markings,
    make_marking,
    plain_text,
    read_marking,
    unreadable_marking,
)
from .vocabulary import highest, rank, system_key, words

CONSTRAINTS = "identificationInfo/*/resourceConstraints/*"
_FREE_TEXTS = ("useLimitation", "otherConstraints", "userNote", "statement")


def record_marking(root: Element) -> tuple[Marking | None, str | None]:
    """The marking, and how the record contradicts itself if it does."""
    constraints = find_all(root, CONSTRAINTS)
    parties = [name for item in constraints for name in _addressees(item)]
    found, conflict = [], None
    for constraint in constraints:
        code = find(constraint, "classification/*")
        if value := code_of(code):
            if (shown := content(code)) and _meaning(shown) != _meaning(value):
                conflict = f"codeListValue {value!r} but the text {shown!r}"
            found.append(_classification(constraint, value, parties))
    for _, marking in marked_texts(root):
        if rank(marking.level) and not found:
            found.append(marking)
        else:  # too loosely placed to be held against a file
            lines = tuple(marking.text.splitlines())
            higher = rank(marking.level) > max((rank(other.level) for other in found), default=0)
            loose = (
                Marking(marking.text, wording=lines)
                if found
                else Marking(marking.text, doubts=lines)
            )
            found.append(marking if higher else loose)
    return _as_one(found), conflict


def marked_texts(root: Element) -> Iterator[tuple[Element, Marking]]:
    """The free texts among the resource's constraints that have a marking in them."""
    for constraint in find_all(root, CONSTRAINTS):
        for element in constraint.iter(*(f"{{*}}{name}" for name in _FREE_TEXTS)):
            if marking := read_marking(content(element), "prose"):
                yield element, marking


def _addressees(constraint: Element) -> Iterator[str]:
    for addressee in constraint.iter("{*}addressee"):
        names = find_all(addressee, "*/organisationName/*[1]")
        yield from filter(None, map(code_of, names + find_all(addressee, "*/party/*/name/*[1]")))


def _meaning(code: str) -> str:
    fits = parse_line(words(code), letters=True)
    return (fits and fits.level) or words(code)


def _classification(constraint: Element, code: str, parties: list[str]) -> Marking:
    system = code_of(find(constraint, "classificationSystem/*")) or None
    banner = text_at(constraint, "handlingDescription/*") or None
    fits = parse_line(words(code), letters=True)
    if fits is not None and fits.level is not None:
        if fits.caveats and fits.level == _meaning(code) != code and not banner:
            banner = words(code)
        return make_marking(fits.level, system or fits.system, tuple(parties), banner)
    # Whatever the code means, the file must say it too.
    text = "\n".join(dict.fromkeys(filter(None, (banner, words(code)))))
    caveats = frozenset({caveat_named(words(code))})
    return Marking(text, None, system, tuple(parties), caveats, doubts=(words(code),), banner=text)


def _as_one(found: list[Marking]) -> Marking | None:
    """A record may classify its resource in several systems, each on a line of its own."""
    lines = [m for m in found if m.level is None] if len(found) > 1 else []
    top, *others = sorted(
        highest_markings(m for m in found if m not in lines) or lines[:1] or [Marking("")],
        key=lambda marking: -rank(marking.level),
    )
    others += [m for m in lines if m is not top and not top.says(m.text)]
    if not others:
        return top if found else None
    every = [top, *others]
    text = "\n".join(dict.fromkeys(marking.text for marking in every))
    return replace(
        top,
        text=text,
        level=highest(marking.level for marking in every),
        caveats=top.caveats.union(*(marking.caveats for marking in others)),
        systems=top.systems.union(*(marking.systems for marking in others)),
        wording=tuple(phrase for marking in every for phrase in marking.wording),
        doubts=tuple(line for marking in every for line in marking.doubts),
    )


def is_record(element: Element) -> bool:
    return local_name(element) in ("MD_Metadata", "MI_Metadata")


NAMESPACE = "urn:nato:stanag:4774:confidentialitymetadatalabel:1:0"
_XMP_PROPERTY = "{urn:nato:stanag:4778:bindinginformation:1:0:xmp#}bindingInformation"
_NATO_POLICY = "urn:oid:1.3.26.1.3.1"


def bindings_in_xmp(root: Element) -> Iterator[str]:
    """The documents that a packet holds as escaped text."""
    for element in root.iter("{*}*"):
        yield from filter(None, [element.get(_XMP_PROPERTY)])
        if element.tag == _XMP_PROPERTY and content(element).startswith("<"):
            yield content(element)


def labels_in(root: Element) -> Iterator[Marking]:
    """The originator's, rather than its equivalent in another policy, or its successor."""
    every = list(root.iter(f"{{{NAMESPACE}}}ConfidentialityInformation"))
    own = [
        label
        for label in every
        if not any(
            local_name(holder).lower().startswith(("alternative", "success"))
            for holder in label.iterancestors()
        )
    ]
    return map(_marking, own or every)


def _marking(label: Element) -> Marking:
    policy, classification = (
        text_at(label, name) for name in ("PolicyIdentifier", "Classification")
    )
    policy = "NATO" if policy == _NATO_POLICY or system_key(policy) == "NATO" else policy
    parties, caveats = list[str](), list[str]()
    for category in find_all(label, "Category"):
        names = {key.lower(): value for key, value in category.items()}
        kind = names.get("tagname", "").replace(" ", "").lower()
        values = [
            value for child in category.iter("{*}*") if not len(child) and (value := content(child))
        ]
        if kind == "releasableto":
            parties += values
        elif kind == "only":
            caveats += [f"{', '.join(values)} ONLY"] if values else []
        elif kind == "context":  # "Releasable" only announces the other category
            caveats += [v for v in values if v.upper() not in (policy.upper(), "RELEASABLE")]
        else:
            caveats += values
    caveats += filter(None, [text_at(label, "PrivacyMark")])
    fits = parse_line(classification, letters=True)
    release = [f"RELEASABLE TO {', '.join(parties)}"] if parties else []
    if fits is None or fits.level is None:
        head = " ".join(filter(None, (policy, classification)))
        text = "//".join(filter(None, [head, *caveats, *release]))
        return read_marking(text, "marking") or unreadable_marking("an empty label")
    system, caveats = policy or fits.system, [*sorted(fits.caveats), *caveats]
    if not caveats:
        return make_marking(fits.level, system, tuple(parties))
    text = "//".join([plain_text(fits.level, system), *caveats, *release])
    # Its caveats are known for what they are, even if the policy's name is not.
    heard = read_marking("//".join([plain_text(fits.level), *caveats]), "marking") or Marking("")
    return replace(make_marking(fits.level, system, tuple(parties), text), caveats=heard.caveats)
