"""The inspect command: prints a file's IFDs, tags and GeoKeys, or extracts its XML."""

import json
import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

from .._arguments import check_path
from .._conformance.attachments import marking_text_to_show
from .._conformance.image import Image
from .._errors import InputError
from .._geo.keys import key_name
from .._options import EXTRACT_XML, JSON, XML
from .._sources.damage import damage_in
from .._sources.files import OpenFile, SourceFile, open_tiff
from .._sources.sidecars import Role
from .._sources.tiff import is_overview
from .._sources.tiff_facts import read_tiff_facts
from .._tiff.ifd import MAX_DOCUMENTS, Entry, embedded_documents
from .._tiff.tags import FieldType, Tag, tag_name, type_name
from .._tiff.text import escape_controls
from .._writing.transaction import make_folder, write_atomically
from .flags import add_options, refuse_both
from .paths import expand_to_one
from .terminal import EXIT_OK, EXIT_REFUSED, complain, refuse_to_overwrite, say

# Limits that keep the output of a damaged file short.
_MOST_DOCUMENTS_IN_A_FILE = 4096
_MOST_CHARACTERS = 1024
_MOST_FAULTS = 20

_REMARK_LABELS = {
    "departures": "Departure from the format",
    "sidecars": "Beside it",
    "doubts": "Doubt",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a TIFF or BigTIFF file")
    add_options(parser, "inspect")


def run(arguments: Namespace) -> int:
    refuse_both(arguments, JSON, XML)
    refuse_both(arguments, JSON, EXTRACT_XML)
    arguments.file = expand_to_one(arguments.file, "inspect")
    source = SourceFile(arguments.file)
    with open_tiff(source) as file:
        source.sidecars.require_readable()
        images = file.images()
    damage = list(damage_in(images))
    if arguments.xml or arguments.extract_xml is not None:
        _extract_xml(images, arguments)
    elif arguments.json:
        structure = _structure_as_json(arguments.file, file, images)
        remarks = _remarks(source, file, images, damage)
        print(json.dumps({**structure, **remarks, "damage": damage[:_MOST_FAULTS]}, indent=2))
    else:
        _print_structure(arguments.file, file, images)
        for kind, texts in _remarks(source, file, images, damage).items():
            for text in texts:
                say(f"{_REMARK_LABELS[kind]}: {escape_controls(text)}")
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
    for image in _every_ifd(file, images):
        say("\n".join(_describe_ifd(image)))


def _every_ifd(file: OpenFile, images: list[Image]) -> list[Image]:
    sub_ifds = enumerate(file.under_test.tiff.every_ifd[len(images) :], len(images))
    return images + [Image(ifd, file.under_test, index) for index, ifd in sub_ifds]


def _structure_as_json(name: str, file: OpenFile, images: list[Image]) -> dict[str, Any]:
    tiff = file.under_test.tiff
    return {
        "path": name,
        "size": tiff.size,
        "byte_order": "little" if tiff.byte_order == "<" else "big",
        "bigtiff": tiff.big,
        "marking": marking_text_to_show(images) or None,
        "ifds": [
            {
                "kind": _kind_of(image),
                "rows": image.height,
                "columns": image.width,
                "bands": image.samples,
                "sample_type": image.type_name,
                "tags": [_entry_as_json(entry, tag_name(entry.tag)) for entry in image.tags],
                "geokeys": [_entry_as_json(key, key_name(key.tag)) for key in image.keys],
            }
            for image in _every_ifd(file, images)
        ],
    }


def _entry_as_json(entry: Entry, name: str) -> dict[str, Any]:
    value: object
    if entry.tag == Tag.GEO_METADATA:
        value = None
    elif entry.type == FieldType.ASCII:
        value = entry.text
    else:  # JSON has no NaN or infinity, and no numpy types
        numbers = (n.item() if hasattr(n, "item") else n for n in entry.values)
        value = [number if math.isfinite(number) else str(number) for number in numbers]
    form = {"type": type_name(entry.type), "count": entry.count}
    return {"code": int(entry.tag), "name": name, **form, "value": value}


def _remarks(
    source: SourceFile, file: OpenFile, images: list[Image], damage: list[str]
) -> dict[str, list[str]]:
    """What is said after the structure, by the keys of `_REMARK_LABELS`."""
    doubts = read_tiff_facts("the file", images[0], source.sidecars).doubts
    return {
        "departures": _departures(file, images, damage),
        "sidecars": [sidecar.shown for sidecar in source.sidecars.all(*Role)],
        "doubts": [doubt.describe("the file") for doubt in doubts],
    }


def _departures(file: OpenFile, images: list[Image], damage: list[str]) -> list[str]:
    """The faults that are not among `damage`."""
    departures: list[str] = list(file.under_test.tiff.departures)
    for image in images:
        departures += image.key_damage
    if not damage and (placement_fault := file.placement_fault(images)):
        departures.append(placement_fault)
    return [fault for fault in departures if fault not in damage][:_MOST_FAULTS]


def _kind_of(image: Image) -> str:
    if is_overview(image):
        return "overview"
    return "mask" if image.is_mask else "image"


def _describe_ifd(image: Image) -> Iterator[str]:
    size = f"{image.height} rows × {image.width} columns × {image.samples} {image.type_name}"
    yield f"IFD {image.index + 1}: {_kind_of(image)}, {size}"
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
            refuse_to_overwrite(
                path, [arguments.file, *arguments.named_inputs], arguments.overwrite
            )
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
