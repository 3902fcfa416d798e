"""Puts an XML document under a default namespace.

six-library does not recognise a root with a prefix, such as the `ns0:SIDD` that ElementTree writes.
"""

import copy

from lxml import etree

from .._xml.documents import Document, Element, namespace


def with_unprefixed_root(document: Document, root: Element) -> Document:
    """The same content, with no prefix on the root. A document that has none stays as it is."""
    if root.prefix is None:
        return document
    # A value such as that of xsi:type may cite a prefix, which must then stay declared.
    values = (str(value) for element in root.iter("{*}*") for value in element.attrib.values())
    cited = {value.partition(":")[0].strip() for value in values if ":" in value}
    new_root = _copy_element(root, None, namespace(root), cited)
    for before in reversed(list(root.itersiblings(preceding=True))):  # a comment may be a marking
        new_root.addprevious(copy.copy(before))
    for after in reversed(list(root.itersiblings())):
        new_root.addnext(copy.copy(after))
    return Document.of_tree(new_root)


def _copy_element(old: Element, parent: Element | None, own: str, cited: set[str]) -> Element:
    """Copies an element and all within it, with no prefix on those in the namespace `own`."""
    prefixes: dict[str | None, str] = {}
    if old.prefix is None or namespace(old) == own:
        prefixes[None] = namespace(old)  # first, so that lxml prefers it to a cited prefix
    for prefix, uri in old.nsmap.items():
        if prefix is not None and (uri != own or prefix in cited):
            prefixes[prefix] = uri
    if parent is None:
        new = etree.Element(old.tag, dict(old.attrib), prefixes)
    else:
        new = etree.SubElement(parent, old.tag, dict(old.attrib), prefixes)
    new.text, new.tail = old.text, old.tail
    for child in old:
        if isinstance(child.tag, str):
            _copy_element(child, new, own, cited)
        else:
            new.append(copy.copy(child))
    return new
