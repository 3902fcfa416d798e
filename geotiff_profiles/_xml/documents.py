"""The one loader for all XML, and functions that look up elements by their local names.

The loader reads no DTD, expands no entity, uses no network, and bounds size and depth. In each
function, `what` names the document in errors.
"""

import codecs
import functools
import os
import re
from dataclasses import dataclass
from typing import Any, Protocol

from lxml import etree

from .._errors import InputError

Element = etree._Element

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
MAX_BYTES = 32 * 2**20
MAX_MARKUP = 1_000_000  # tags and attributes, which bound the number of nodes
MAX_DEPTH = 256
# libxml2 has the same limit on depth, but lifts it together with one of 10 MB on a single text.
_HUGE_BYTES = 5_000_000

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (b"<\0", "utf-16-le"),
    (b"\0<", "utf-16-be"),
)
_ENCODING_DECLARATION = re.compile(r"""(\s*<\?xml\s[^>]*?encoding\s*=\s*["'])([^"']*)""")
_PROLOG_ITEM = re.compile(r"\s*(?:<\?.*?\?>|<!--.*?-->)", re.S)
_MARKUP = re.compile(
    r"""<(?:!--.*?(?:-->|\Z)|!\[CDATA\[.*?(?:]]>|\Z)|\?.*?(?:\?>|\Z)"""
    r"""|((?:[^<>"']++|"[^"<]*+"|'[^'<]*+')*+))""",
    re.S,
)
_ATTRIBUTE = re.compile(r"""'[^']*'|"[^"]*\"""")
_STRAY_AMPERSAND = re.compile(rb"&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)")
_CONTROL_BYTES = bytes({*range(32)} - {*b"\t\n\r"})
_DOCTYPE = re.compile(r"\s*<!DOCTYPE")
# One that only names its DTD, and declares nothing itself.
_EXTERNAL_DOCTYPE = re.compile(r"""\s*<!DOCTYPE(?:[^\[>"']++|"[^"]*+"|'[^']*+')*+(?:\[\s*]\s*)?>""")


class HasXmlBytes(Protocol):
    def to_xml_bytes(self) -> bytes: ...


XmlInput = str | bytes | os.PathLike[str] | Element | etree._ElementTree | HasXmlBytes


@dataclass(frozen=True)
class Document:
    """Well-formed XML, as the caller wrote it apart from encoding and line ends."""

    text: str

    def root(self) -> Element:
        """Parses the text into a new tree, which the caller may change."""
        return _parse(self.utf8(), "The XML")

    def utf8(self) -> bytes:
        return self.text.encode()

    def ascii(self) -> bytes:
        """The document in ASCII, with character references for other letters."""
        if self.text.isascii():
            return self.text.encode()
        data = etree.tostring(self.root().getroottree(), encoding="us-ascii", xml_declaration=False)
        _parse(data, "The XML must be stored as ASCII, which no element or attribute name with "
               "other letters survives; rename it. It")  # fmt: skip
        return data

    @classmethod
    def of_tree(cls, root: Element) -> "Document":
        body = etree.tostring(root.getroottree(), encoding="unicode")
        return cls(f"{DECLARATION}\n{body}\n")


def load(source: Any, what: str = "The XML") -> Document:
    """Loads XML from text, bytes, a path or a tree. Raises `InputError` if it is unusable."""
    return load_with_root(source, what)[0]


def load_with_root(
    source: Any, what: str = "The XML", *, may_name_dtd: bool = False
) -> tuple[Document, Element]:
    """Does what `load` does, and also returns the tree, to save parsing it again.

    With `may_name_dtd`, as for a sidecar, a DOCTYPE that only names an external DTD is left out.
    """
    text = _read_text(source, what).removeprefix("\ufeff")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")
    if text.lstrip().startswith("<?xml"):
        text = text.lstrip()
    declared = _ENCODING_DECLARATION.match(text)
    if declared and declared[2].upper() != "UTF-8":
        text = f"{declared[1]}UTF-8{text[declared.end() :]}"
    if len(text) > MAX_BYTES or _has_too_much_markup(text):
        raise _too_large(what)
    position = 0
    while item := _PROLOG_ITEM.match(text, position):
        position = item.end()
    if may_name_dtd and (doctype := _EXTERNAL_DOCTYPE.match(text, position)):
        text = text[:position] + "\n" * doctype[0].count("\n") + text[doctype.end() :]
    if _DOCTYPE.match(text, position):
        raise InputError(
            f"{what} has a DOCTYPE. DTDs and entities are never read; remove the declaration "
            "and write any entity out in full."
        )
    return Document(text), _parse(text.encode("utf-8", "surrogatepass"), what)


def _has_too_much_markup(text: str) -> bool:
    if text.count("<") + text.count("=") <= MAX_MARKUP:
        return False
    count = 0  # those signs may have been mere text
    for markup in _MARKUP.finditer(text):
        count += 1 + _ATTRIBUTE.subn("", markup[1] or "", MAX_MARKUP)[1]
        if count > MAX_MARKUP:
            return True
    return False


def _too_large(what: str) -> InputError:
    return InputError(
        f"{what} is over the limit of {MAX_BYTES // 2**20} MiB or {MAX_MARKUP:,} tags and "
        "attributes; move bulky content out of the record."
    )


def _parse(data: bytes, what: str) -> Element:
    huge = len(data) > _HUGE_BYTES
    parser = etree.XMLParser(
        encoding="utf-8", resolve_entities=False, no_network=True, load_dtd=False, huge_tree=huge
    )
    try:
        root = etree.fromstring(data, parser)
    except etree.XMLSyntaxError as error:
        line, column = error.position
        cause = re.sub(r", line \d+, column \d+$|,? (use|try) XML_PARSE_HUGE.*", "", error.msg)
        raise InputError(
            f"{what} is malformed at line {line}, column {column}: {cause.strip()}; correct it."
        ) from None
    if huge and root.xpath(f"boolean({'/*' * (MAX_DEPTH + 1)})"):
        raise InputError(f"{what} is over the limit of {MAX_DEPTH} levels in depth; flatten it.")
    return root


def _read_text(source: Any, what: str) -> str:
    if isinstance(source, Element | etree._ElementTree):
        return etree.tostring(source, encoding="unicode", with_tail=False)
    if hasattr(source, "to_xml_bytes"):
        source = source.to_xml_bytes()
    if isinstance(source, str) and ("<" in source or not source.strip()):
        return source
    if isinstance(source, str | os.PathLike):
        path = os.fspath(source)
        what = f"{what} in {path[:200]}"
        try:
            with open(path, "rb") as file:
                source = file.read(MAX_BYTES + 1)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{what} cannot be read ({getattr(error, 'strerror', error)}); "
                "give XML text or the path of a file."
            ) from None
    if not isinstance(source, bytes | bytearray | memoryview):
        raise InputError(
            f"{what} is a {type(source).__name__}; give text, bytes, a path or an lxml tree."
        )
    if len(source) > MAX_BYTES:
        raise _too_large(what)
    return _decode(bytes(source), what)


def _decode(data: bytes, what: str) -> str:
    """Decodes by the byte order mark, or else by the declared encoding."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    try:
        encoding = encoding or _declared_encoding(data, what)
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        column = error.start - data.rfind(b"\n", 0, error.start)
        raise InputError(
            f"{what} has byte 0x{data[error.start]:02X} at line {line}, column {column}, which is "
            f"not {encoding}; save it as UTF-8, or declare its code page, as in "
            '<?xml version="1.0" encoding="windows-1252"?>.'
        ) from None
    except InputError:
        raise
    except (LookupError, ValueError):
        raise InputError(f"{what} declares an unknown encoding; save it as UTF-8.") from None


def _declared_encoding(data: bytes, what: str) -> str:
    declared = _ENCODING_DECLARATION.match(data[:512].decode("latin-1"))
    name = codecs.lookup(declared[2]).name if declared else "utf-8"
    if name.startswith("utf") or data.isascii():
        return "utf-8"  # "UTF-16" too, which .NET declares on 8-bit text
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "cp1252" if name == "iso8859-1" else name  # what Windows means by Latin-1
    raise InputError(
        f"{what} declares the encoding {name}, but its bytes read as UTF-8, so its letters are in "
        'doubt; save it as UTF-8 with encoding="UTF-8" in its first line.'
    )


def local_name(element: Element) -> str:
    tag = element.tag  # lxml makes the string anew each time
    return tag.rpartition("}")[2] if isinstance(tag, str) else ""


def namespace(element: Element) -> str:
    tag = element.tag
    return tag.rpartition("}")[0][1:] if isinstance(tag, str) else ""


def find_all(parent: Element, path: str) -> list[Element]:
    """Finds elements by their local names, so that prefixes and schema versions do not matter."""
    return parent.findall(_in_any_namespace(path))


def find(parent: Element, path: str) -> Element | None:
    return parent.find(_in_any_namespace(path))


@functools.lru_cache(maxsize=512)
def _in_any_namespace(path: str) -> str:
    return re.sub(r"(^|/)(?=\w)", r"\1{*}", path)


def content(element: Element | None) -> str:
    """All the text inside an element, trimmed, without its comments."""
    if element is None:
        return ""
    return ("".join(element.itertext()) if len(element) else element.text or "").strip()


def text_at(parent: Element, path: str) -> str:
    return content(find(parent, path))


def code_of(element: Element | None) -> str:
    """The value of an ISO code list's element."""
    return "" if element is None else element.get("codeListValue", "").strip() or content(element)


def load_gdal_xml(data: bytes, what: str) -> Element:
    """Parses XML as leniently as GDAL, which stores any bytes, and reads on past a stray "&"."""
    if b"\0" not in data[:4]:  # that would be UTF-16
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data if data.lstrip().startswith(b"<?xml") else data.decode("latin-1").encode()
        data = _STRAY_AMPERSAND.sub(b"&amp;", data.translate(None, _CONTROL_BYTES))
    return load_with_root(data, what, may_name_dtd=True)[1]


def load_leniently(data: bytes, what: str = "The XML") -> Element:
    """Parses XML that is only searched, and not carried: as GDAL's, and in any encoding."""
    if len(data) > MAX_BYTES:
        raise _too_large(what)
    try:
        return load_with_root(data, what, may_name_dtd=True)[1]
    except InputError:
        try:
            text = _decode(data, what)
        except InputError:
            text = _decode_by_guess(data)
    text = _ENCODING_DECLARATION.sub(r"\1UTF-8", text[:512], 1) + text[512:]
    return load_gdal_xml(text.encode(errors="replace"), what)


def _decode_by_guess(data: bytes) -> str:
    data = data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
