"""Reads numbers and polynomials from a SIDD's elements, and writes them back.

A reader raises `InputError` for what is missing or garbled, unless its name says optional.
"""

from collections.abc import Iterable

import numpy as np
from lxml import etree
from numpy.polynomial.polynomial import polyval2d

from ..._errors import InputError
from ..._pixels.source import Array
from ..._xml.documents import Element, content, find, find_all, local_name, namespace, text_at
from ..._xml.nodes import set_text
from .._record import parse_number

ROW_COL = ("Row", "Col")
XYZ = ("X", "Y", "Z")
LAT_LON = ("Lat", "Lon")
_MOST_ORDER = 64


def path_to(element: Element) -> str:
    """The element's path below the root, for a message."""
    *names, _root = [local_name(item) for item in (element, *element.iterancestors())]
    return "/".join(reversed(names)) or "the root"


def unusable_error(element: Element, fault: str) -> InputError:
    """Makes the error for an element that keeps the pixels from being placed."""
    return InputError(
        f"In the SIDD XML, {path_to(element)} {fault}, so the pixels cannot be placed on the "
        "ground; give the product's real geometry, not placeholder values."
    )


def require_child(parent: Element, path: str) -> Element:
    element = find(parent, path)
    if element is None:
        raise unusable_error(parent, f"has no {path}")
    return element


def read_number(element: Element) -> float:
    value = parse_number(content(element))
    if not np.isfinite(value):
        raise unusable_error(element, f"is {content(element)[:40]!r}, which is not a number")
    return value


def read_numbers(parent: Element, names: Iterable[str]) -> Array:
    return np.array([read_number(require_child(parent, name)) for name in names])


def read_optional_numbers(parent: Element, names: Iterable[str]) -> Array:
    """Reads numbers that the geometry does not depend on. An unusable one is NaN."""
    values = np.array([parse_number(text_at(parent, name)) for name in names])
    return np.where(abs(values) < 1e15, values, np.nan)


def read_polynomial(element: Element, variables: int) -> Array:
    """Reads the coefficients into an array with one axis for each variable."""
    terms = []
    for term in find_all(element, "Coef"):
        powers = [term.get(f"exponent{n + 1}", "").strip() for n in range(variables)]
        if not all(p.isdecimal() and len(p) < 9 and int(p) <= _MOST_ORDER for p in powers):
            raise unusable_error(term, f"has the exponents {powers}, not 0 to {_MOST_ORDER}")
        terms.append((tuple(map(int, powers)), read_number(term)))
    if not terms:
        raise unusable_error(element, "has no Coef")
    coefficients = np.zeros(np.max([exponents for exponents, _ in terms], axis=0) + 1)
    for exponents, value in terms:
        coefficients[exponents] = value
    return coefficients


def evaluate_polynomial(coefficients: Array, points: Array) -> Array:
    """Evaluates a polynomial of two variables at each point."""
    return np.asarray(polyval2d(points[..., 0], points[..., 1], coefficients))


def write_number(element: Element, value: float) -> None:
    set_text(element, repr(value.item() if isinstance(value, np.generic) else value))


def write_numbers(parent: Element, names: Iterable[str], values: Iterable[float]) -> None:
    for name, value in zip(names, values, strict=True):
        write_number(require_child(parent, name), value)


def add_child(parent: Element, name: str, text: str | None = None, /, **attributes: str) -> Element:
    """Appends a child, in its parent's namespace."""
    element = etree.SubElement(parent, etree.QName(namespace(parent), name), attributes)
    element.text = text
    return element


def _add_common_number(parent: Element, name: str, value: float, **attributes: str) -> None:
    """Appends a number in the SICommon namespace, which PixelFootprint's children show."""
    common_namespace = namespace(
        require_child(parent.getroottree().getroot(), "Measurement/PixelFootprint/Row")
    )
    write_number(etree.SubElement(parent, etree.QName(common_namespace, name), attributes), value)


def write_polynomial(element: Element, coefficients: Array) -> None:
    del element[:]
    for axis, size in enumerate(coefficients.shape, 1):
        element.set(f"order{axis}", str(size - 1))
    for (first, second), value in np.ndenumerate(coefficients):
        _add_common_number(element, "Coef", value, exponent1=str(first), exponent2=str(second))


def write_vertices(polygon: Element, names: Iterable[str], vertices: Array) -> None:
    del polygon[:]
    polygon.set("size", str(len(vertices)))
    for index, values in enumerate(vertices, 1):
        vertex = add_child(polygon, "Vertex", index=str(index))
        for name, value in zip(names, values, strict=True):
            _add_common_number(vertex, name, value)
