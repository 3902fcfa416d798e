"""The inspect command: prints a file's IFDs, tags and GeoKeys, or extracts its XML."""

import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from enum import IntEnum

from .._arguments import check_path
from .._conformance.attachments import marking_text_to_show
from .._conformance.image import Image
from .._errors import InputError
from .._geo.keys import key_name
from .._options import EXTRACT_XML, XML
from .._sources.damage import damage_in
from .._sources.files import OpenFile, SourceFile, open_tiff
from .._sources.sidecars import Role
from .._sources.tiff import is_overview
from .._sources.tiff_facts import read_tiff_facts
from .._tiff.ifd import MAX_DOCUMENTS, Entry, embedded_documents
from .._tiff.tags import FieldType, Tag, tag_name, type_name
from .._tiff.text import escape_controls
from .._writing.transaction import make_folder, write_atomically
from .flags import add_options
from .terminal import EXIT_OK, EXIT_REFUSED, complain, refuse_to_overwrite, say

# Limits that keep the output of a damaged file short.
_MOST_DOCUMENTS_IN_A_FILE = 4096
_MOST_CHARACTERS = 1024
_MOST_FAULTS = 20


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    add_options(parser, "inspect")


def run(arguments: Namespace) -> int:
    source = SourceFile(arguments.file)
    with open_tiff(source) as file:
        source.sidecars.require_readable()
        images = file.images()
    damage = list(damage_in(images))
    if arguments.xml or arguments.extract_xml is not None:
        _extract_xml(images, arguments)
    else:
        _print_structure(arguments.file, file, images)
        _print_departures(file, images, damage)
        _print_sidecars_and_doubts(source, images[0])
    for fault in damage[:_MOST_FAULTS]:
        complain(f"Damaged: {fault}")
    return EXIT_REFUSED if damage else EXIT_OK


def _print_structure(name: str, file: OpenFile, images: list[Image]) -> None:
    """Prints the header, the marking and every IFD."""
    tiff = file.under_test.tiff
    order = "little" if tiff.byte_order == "<" else "big"
    kind = ", BigTIFF" if tiff.big else ""
    say(f"{escape_controls(name)}: {tiff.size:,} bytes, {order}-endian{kind}")
    if marking := marking_text_to_show(images):
        say("Marking: " + marking.replace("\n", "\n         "))
    sub_ifds = enumerate(tiff.every_ifd[len(images) :], len(images))
    sub_images = [Image(ifd, file.under_test, index) for index, ifd in sub_ifds]
    for image in images + sub_images:
        say("\n".join(_describe_ifd(image)))


def _print_sidecars_and_doubts(source: SourceFile, image: Image) -> None:
    for sidecar in source.sidecars.all(*Role):
        say(f"Beside it: {escape_controls(sidecar.shown)}")
    for doubt in read_tiff_facts("the file", image, source.sidecars).doubts:
        say(f"Doubt: {escape_controls(doubt.describe('the file'))}")


def _print_departures(file: OpenFile, images: list[Image], damage: list[str]) -> None:
    """Prints the faults that are not among `damage`."""
    departures: list[str] = list(file.under_test.tiff.departures)
    for image in images:
        departures += image.key_damage
    if not damage and (placement_fault := file.placement_fault(images)):
        departures.append(placement_fault)
    departures = [fault for fault in departures if fault not in damage]
    for fault in departures[:_MOST_FAULTS]:
        say(f"Departure from the format: {fault}")


def _describe_ifd(image: Image) -> Iterator[str]:
    kind = "mask" if image.is_mask else "image"
    if is_overview(image):
        kind = "overview"
    size = f"{image.height} rows × {image.width} columns × {image.samples} {image.type_name}"
    yield f"IFD {image.index + 1}: {kind}, {size}"
    coded = {Tag.COMPRESSION: image.compression, Tag.PHOTOMETRIC_INTERPRETATION: image.photometric}
    meanings = {int(tag): code.name for tag, code in coded.items() if isinstance(code, IntEnum)}
    for entry in image.tags:
        meaning = f" ({meanings[entry.tag]})" if entry.tag in meanings else ""
        yield _describe_entry(entry, tag_name(entry.tag)) + meaning
    if image.keys.entries:
        yield f"  GeoKeys, version {'.'.join(map(str, image.geotiff_version))}"
        yield from (_describe_entry(key, key_name(key.tag)) for key in image.keys)


def _describe_entry(entry: Entry, name: str) -> str:
    value = entry.shown(30 if entry.tag == Tag.MODEL_TIEPOINT else 12)
    if entry.tag == Tag.GEO_METADATA:
        value = f"XML; {XML.flag} prints it"
    elif entry.type == FieldType.ASCII:
        value = entry.shown(_MOST_CHARACTERS)
    form = f"{type_name(entry.type)}[{entry.count}]"
    return f"  {entry.tag:5} {name:31} {form:14} {value}"


def _extract_xml(images: list[Image], arguments: Namespace) -> None:
    """Prints the embedded XML documents, or saves them, or both."""
    documents: list[bytes] = []
    for image in images:
        in_image = embedded_documents(image.tags)
        documents += in_image
        if len(in_image) > MAX_DOCUMENTS or len(documents) > _MOST_DOCUMENTS_IN_A_FILE:
            raise InputError(
                f"{arguments.file} holds over {MAX_DOCUMENTS} documents; it is damaged."
            )
    if not documents:
        raise InputError(f"{arguments.file} has no embedded XML; look for an .xml file beside it.")
    if arguments.xml:
        for data in documents:
            _print_xml(data)
    if arguments.extract_xml is not None:
        folder = check_path(arguments.extract_xml, EXTRACT_XML.flag)
        stem = check_path(arguments.file, "FILE").stem
        paths = [folder / f"{stem}.{number}.xml" for number in range(1, len(documents) + 1)]
        for path in paths:
            refuse_to_overwrite(path, [arguments.file], arguments.overwrite)
        make_folder(folder)
        for path, data in zip(paths, documents, strict=True):
            write_atomically(path, data)
            complain(f"Wrote {escape_controls(str(path))}")


def _print_xml(data: bytes) -> None:
    """Prints XML with its control characters as references, which a terminal does not obey."""
    text = data.decode("utf-8", "replace").replace("\r\n", "\n")
    if not text.replace("\n", "").replace("\t", "").isprintable():
        text = "".join(c if c.isprintable() or c in "\n\t" else f"&#{ord(c)};" for c in text)
    sys.stdout.buffer.write(text.removesuffix("\n").encode() + b"\n")
