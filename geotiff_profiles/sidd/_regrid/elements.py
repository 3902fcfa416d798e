"""Numbers and polynomials in a SIDD's elements: reading them, and writing them back."""

from collections.abc import Iterable

import numpy as np
from lxml import etree
from numpy.polynomial.polynomial import polyval2d

from ..._errors import InputError
from ..._pixels.source import Array
from ..._xml.documents import Element, content, find, find_all, local_name, namespace, text_at
from ..._xml.nodes import set_text
from .._record import number_in

ROW_COL = ("Row", "Col")
XYZ = ("X", "Y", "Z")
LAT_LON = ("Lat", "Lon")
_MOST_ORDER = 64


def path_to(element: Element) -> str:
    names = [local_name(item) for item in (element, *element.iterancestors())]
    return "/".join(names[-2::-1]) or "the root"


def unusable(element: Element, fault: str) -> InputError:
    return InputError(
        f"In the SIDD XML, {path_to(element)} {fault}, so the pixels cannot be placed on the "
        "ground; give the product's real geometry, not placeholder values."
    )


def child(parent: Element, path: str) -> Element:
    element = find(parent, path)
    if element is None:
        raise unusable(parent, f"has no {path}")
    return element


def number(element: Element) -> float:
    value = number_in(content(element))
    if not np.isfinite(value):
        raise unusable(element, f"is {content(element)[:40]!r}, which is not a number")
    return value


def numbers(parent: Element, names: Iterable[str]) -> Array:
    return np.array([number(child(parent, name)) for name in names])


def stated(parent: Element, names: Iterable[str]) -> Array:
    """Like `numbers`, for what the geometry does not rest on: NaN where there is none."""
    values = np.array([number_in(text_at(parent, name)) for name in names])
    return np.where(abs(values) < 1e15, values, np.nan)


def polynomial(element: Element, variables: int) -> Array:
    terms = []
    for term in find_all(element, "Coef"):
        powers = [term.get(f"exponent{n + 1}", "").strip() for n in range(variables)]
        if not all(p.isdecimal() and len(p) < 9 and int(p) <= _MOST_ORDER for p in powers):
            raise unusable(term, f"has the exponents {powers}, not 0 to {_MOST_ORDER}")
        terms.append((tuple(map(int, powers)), number(term)))
    if not terms:
        raise unusable(element, "has no Coef")
    coefficients = np.zeros(np.max([exponents for exponents, _ in terms], axis=0) + 1)
    for exponents, value in terms:
        coefficients[exponents] = value
    return coefficients


def evaluated(coefficients: Array, points: Array) -> Array:
    return np.asarray(polyval2d(points[..., 0], points[..., 1], coefficients))


def put(element: Element, value: float) -> None:
    set_text(element, repr(value.item() if isinstance(value, np.generic) else value))


def put_all(parent: Element, names: Iterable[str], values: Iterable[float]) -> None:
    for name, value in zip(names, values, strict=True):
        put(child(parent, name), value)


def add(parent: Element, name: str, text: str | None = None, /, **attributes: str) -> Element:
    """A last child, in its parent's namespace."""
    element = etree.SubElement(parent, etree.QName(namespace(parent), name), attributes)
    element.text = text
    return element


def add_common(parent: Element, name: str, value: float, **attributes: str) -> None:
    """A last child in the SICommon namespace, which PixelFootprint's children show."""
    space = namespace(child(parent.getroottree().getroot(), "Measurement/PixelFootprint/Row"))
    put(etree.SubElement(parent, etree.QName(space, name), attributes), value)


def put_polynomial(element: Element, coefficients: Array) -> None:
    del element[:]
    for axis, size in enumerate(coefficients.shape, 1):
        element.set(f"order{axis}", str(size - 1))
    for (first, second), value in np.ndenumerate(coefficients):
        add_common(element, "Coef", value, exponent1=str(first), exponent2=str(second))


def put_vertices(polygon: Element, names: Iterable[str], vertices: Array) -> None:
    del polygon[:]
    polygon.set("size", str(len(vertices)))
    for index, values in enumerate(vertices, 1):
        vertex = add(polygon, "Vertex", index=str(index))
        for name, value in zip(names, values, strict=True):
            add_common(vertex, name, value)
