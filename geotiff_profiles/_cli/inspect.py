"""The inspect command."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from enum import IntEnum

from .._arguments import check_path
from .._conformance.attachments import shown_marking
from .._conformance.image import Image
from .._errors import InputError
from .._geo.keys import key_name
from .._sources.damage import damage_in
from .._sources.files import open_tiff
from .._sources.tiff import is_overview
from .._tiff.ifd import MOST_DOCUMENTS, Entry, embedded_documents
from .._tiff.tags import FieldType, Tag, tag_name, type_name
from .._tiff.text import escape_controls
from .._writing.transaction import make_folder, write_atomically
from .flags import add_options
from .terminal import EXIT_OK, EXIT_REFUSED, complain, refuse_to_overwrite, say

_MOST_IN_ALL, _MOST_TEXT, _MOST_FAULTS = 4096, 8192, 20


def add_arguments(command: ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE")
    add_options(command, "inspect")


def run(given: Namespace) -> int:
    with open_tiff(given.file) as file:
        images, tiff = file.images(), file.delivery.tiff
    damage = list(damage_in(images))
    if given.xml or given.extract_xml is not None:
        _extract(images, given)
    else:
        order = "little" if tiff.byte_order == "<" else "big"
        kind = ", BigTIFF" if tiff.big else ""
        say(f"{escape_controls(given.file)}: {tiff.size:,} bytes, {order}-endian{kind}")
        if marking := shown_marking(images):
            say("Marking: " + marking.replace("\n", "\n         "))
        subs = enumerate(tiff.every_ifd[len(images) :], len(images))
        for image in (*images, *(Image(ifd, file.delivery, index) for index, ifd in subs)):
            say("\n".join(_lines(image)))
        departures = [*tiff.departures, *(fault for image in images for fault in image.key_damage)]
        departures += filter(None, [None if damage else file.placement_fault(images)])
        for fault in [fault for fault in departures if fault not in damage][:_MOST_FAULTS]:
            say(f"Departure from the format: {fault}")
    for fault in damage[:_MOST_FAULTS]:
        complain(f"Damaged: {fault}")
    return EXIT_REFUSED if damage else EXIT_OK


def _lines(image: Image) -> Iterator[str]:
    kind = "overview" if is_overview(image) else "mask" if image.is_mask else "image"
    size = f"{image.height} rows × {image.width} columns × {image.samples} {image.type_name}"
    yield f"IFD {image.index + 1}: {kind}, {size}"
    coded = {Tag.COMPRESSION: image.compression, Tag.PHOTOMETRIC_INTERPRETATION: image.photometric}
    meanings = {int(tag): code.name for tag, code in coded.items() if isinstance(code, IntEnum)}
    for entry in image.tags:
        meaning = f" ({meanings[entry.tag]})" if entry.tag in meanings else ""
        yield _line(entry, tag_name(entry.tag)) + meaning
    if image.keys.entries:
        yield f"  GeoKeys, version {'.'.join(map(str, image.geotiff_version))}"
        yield from (_line(key, key_name(key.tag)) for key in image.keys)


def _line(entry: Entry, name: str) -> str:
    value = entry.shown(30 if entry.tag == Tag.MODEL_TIEPOINT else 12)
    if entry.tag == Tag.GEO_METADATA:
        value = "XML; --xml prints it"
    elif entry.type == FieldType.ASCII:
        value = entry.shown(_MOST_TEXT // 8)
    form = f"{type_name(entry.type)}[{entry.count}]"
    return f"  {entry.tag:5} {name:31} {form:14} {value}"


def _extract(images: list[Image], given: Namespace) -> None:
    documents: list[bytes] = []
    for image in images:
        own = embedded_documents(image.tags)
        if len(own) > MOST_DOCUMENTS or len(documents := documents + own) > _MOST_IN_ALL:
            raise InputError(f"{given.file} holds over {MOST_DOCUMENTS} documents; it is damaged.")
    if not documents:
        raise InputError(f"{given.file} has no embedded XML; look for an .xml file beside it.")
    if given.xml:
        for data in documents:
            _print_xml(data)
    if given.extract_xml is not None:
        folder, stem = (
            check_path(given.extract_xml, "--extract-xml"),
            check_path(given.file, "FILE").stem,
        )
        paths = [folder / f"{stem}.{number}.xml" for number in range(1, len(documents) + 1)]
        for path in paths:
            refuse_to_overwrite(path, [given.file], given.overwrite)
        make_folder(folder)
        for path, data in zip(paths, documents, strict=True):
            write_atomically(path, data)
            complain(f"Wrote {escape_controls(str(path))}")


def _print_xml(data: bytes) -> None:
    """As character references, control characters are harmless, and the XML means the same."""
    text = data.decode("utf-8", "replace").replace("\r\n", "\n")
    if not text.replace("\n", "").replace("\t", "").isprintable():
        text = "".join(c if c.isprintable() or c in "\n\t" else f"&#{ord(c)};" for c in text)
    sys.stdout.buffer.write(text.removesuffix("\n").encode() + b"\n")
