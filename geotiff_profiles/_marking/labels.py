"""STANAG 4774 confidentiality labels."""

from collections.abc import Iterator
from dataclasses import replace

from .._xml.documents import Element, content, find_all, local_name, text_at
from .grammar import parsed
from .marking import Marking, plain_text, read, stated, unreadable
from .vocabulary import system_key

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
    fits = parsed(classification, letters=True)
    release = [f"RELEASABLE TO {', '.join(parties)}"] if parties else []
    if fits is None or fits.level is None:
        head = " ".join(filter(None, (policy, classification)))
        text = "//".join(filter(None, [head, *caveats, *release]))
        return read(text, "marking") or unreadable("an empty label")
    system, caveats = policy or fits.system, [*sorted(fits.caveats), *caveats]
    if not caveats:
        return stated(fits.level, system, tuple(parties))
    text = "//".join([plain_text(fits.level, system), *caveats, *release])
    # Its caveats are known for what they are, even if the policy's name is not.
    heard = read("//".join([plain_text(fits.level), *caveats]), "marking") or Marking("")
    return replace(stated(fits.level, system, tuple(parties), text), caveats=heard.caveats)
