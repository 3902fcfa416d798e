"""Adds to an XML tree a path at a time, and spells the values that go into XML."""

import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Protocol

from lxml import etree

from .._errors import InputError
from .._fixes import Option, argument_name
from .._pixels.nodata import number_text
from .documents import Element, local_name

GML = "http://www.opengis.net/gml/3.2"
XLINK = "http://www.w3.org/1999/xlink"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def xml_safe(name: str | Option, text: str) -> str:
    """Returns the text, or raises if it has a character that XML forbids."""
    if forbidden := _NOT_XML.search(text):
        fault = f" holds {forbidden[0]!r}, which XML cannot carry; remove it."
        raise InputError(argument_name(name) + fault)
    return text


def decimal(value: float) -> str:
    """Spells a number as xs:decimal: with every digit that it needs, and no exponent."""
    return format(Decimal(repr(float(value) + 0.0)), "f").removesuffix(".0")


def xs_double(value: float) -> str:
    return "NaN" if math.isnan(value) else number_text(value).replace("inf", "INF")


def set_text(element: Element, text: str) -> None:
    del element[:]
    element.text = text


def remove(elements: Iterable[Element]) -> None:
    for element in list(elements):
        next(element.iterancestors()).remove(element)


class Parent(Protocol):
    """What elements can be added to: a `Node` of a tree, or a `Draft` of a new document."""

    def add(self, path: str, text: object = None, **attributes: str) -> "Parent": ...


class Node:
    """An element of a tree, with the prefixes that its paths may use."""

    def __init__(self, element: Element, namespaces: Mapping[str, str]) -> None:
        self.element = element
        self._namespaces = namespaces

    def add(self, path: str, text: object = None, **attributes: str) -> "Node":
        """Appends a path such as "a:b/c:d", and returns its last element.

        That element gets the text and the attributes. `xlink_href` stands for xlink:href.
        """
        element = self.element
        for step in path.split("/"):
            prefix, local = step.split(":")
            uri = self._namespaces[prefix]
            declare = None if uri in element.nsmap.values() else {prefix: uri}
            element = etree.SubElement(element, f"{{{uri}}}{local}", nsmap=declare)
        if text is not None:
            element.text = xml_safe(f"The text for {path}", str(text))
        for name, value in attributes.items():
            prefix, _, local = name.rpartition("_")
            qualified = f"{{{self._namespaces[prefix]}}}{local}" if prefix else local
            element.set(qualified, xml_safe(name, value))
        return Node(element, self._namespaces)

    def insert(self, name: str, after: str) -> "Node":
        """Inserts a child behind the last child that `after` names, or else first.

        `after` holds the local names that come earlier in the schema, with spaces between them.
        """
        names = after.split()
        earlier = [
            position for position, child in enumerate(self.element, 1) if local_name(child) in names
        ]
        node = self.add(name)
        self.element.insert(max(earlier, default=0), node.element)
        return node
