"""The GML coverage of a written ESM file, alone or with the file in one MIME message."""

import hashlib
import os
from collections.abc import Iterator

from .._arguments import check_path
from .._builder import GeoTiffBuilder
from .._conformance.image import coverage_of
from .._conformance.profile import check_file
from .._conformance.report import ProfileViolation
from .._errors import InputError
from .._iso.coverage import Coverage
from .._sources.files import OpenFile, open_tiff
from .._writing.output import COPY_BYTES, Destination, WriteTarget, open_sink
from .._writing.transaction import Transaction
from . import _gmlcov as gmlcov
from ._profile import ESM
from ._profile import gml as gml_rule
from ._sidecar import with_gml_sidecar

_GML_TYPE = "application/gml+xml"


def coverage_gml(path: str | os.PathLike[str]) -> bytes:
    """The GMLCOV document for the ESM file at `path`, to be saved beside it as <name>.gml."""
    source = check_path(path, "The ESM file")
    with open_tiff(source) as file:
        return gmlcov.coverage(_coverage(file), gmlcov.file_reference(source.name)).utf8()


def with_gml(builder: GeoTiffBuilder) -> GeoTiffBuilder:
    """Makes `builder` write <name>.gml too. Both are complete before either replaces an old one."""
    if not isinstance(builder, GeoTiffBuilder) or gml_rule not in builder.profile.rules:
        raise InputError(f"{builder!r} has no GML coverage; use the 'esm' profile.")
    return with_gml_sidecar(builder)


def multipart(path: str | os.PathLike[str], target: WriteTarget) -> None:
    """Writes a multipart/related message: the GML, the GeoTIFF, and its .xml if it has one.

    `path` is the ESM file. `target` is a path or a binary file object.
    """
    source, destination = check_path(path, "The ESM file"), Destination.of(target)
    with open_tiff(source) as file, Transaction() as transaction:
        if destination.path and destination.path.exists() and destination.path.samefile(source):
            raise InputError(f"The target {destination.path} is the GeoTIFF; give another path.")
        name = gmlcov.file_reference(source.name)
        gml = gmlcov.coverage(_coverage(file), f"cid:{gmlcov.file_reference(name)}").utf8()
        record = file.delivery.sidecar(".xml")
        # Made from the content, so that it is reproducible and yet cannot occur in it.
        digest = hashlib.sha256(gml + (record or b""))
        for run in _runs(file):
            digest.update(run)
        boundary = digest.hexdigest()[:48]
        stem = gmlcov.file_reference(source.stem)
        with open_sink(destination, transaction, in_order=True, sync=False) as sink:
            sink.append(
                f'MIME-Version: 1.0\r\nContent-Type: multipart/related; boundary="{boundary}";\r\n'
                f' type="{_GML_TYPE}"; start="<{stem}.gml>"\r\n'.encode()
            )
            sink.append(_part_head(boundary, _GML_TYPE, f"{stem}.gml") + gml)
            sink.append(_part_head(boundary, gmlcov.MIME_TYPE, name))
            for run in _runs(file):
                sink.append(run)
            if record is not None:
                sink.append(_part_head(boundary, "application/xml", f"{stem}.xml") + record)
            sink.append(f"\r\n--{boundary}--\r\n".encode())


def _coverage(file: OpenFile) -> Coverage:
    images = file.images()
    report = check_file(ESM, file.delivery)
    coverage = coverage_of(images[0])
    # A fault in the old GML is the very reason to make a new one.
    if coverage is None or any(not error.rule.startswith("esm.gml") for error in report.errors):
        raise ProfileViolation(report)
    return coverage


def _runs(file: OpenFile) -> Iterator[bytes]:
    for offset in range(0, file.reader.size, COPY_BYTES):
        yield file.reader.read(offset, COPY_BYTES)


def _part_head(boundary: str, content_type: str, name: str) -> bytes:
    return (
        f"\r\n--{boundary}\r\nContent-Type: {content_type}\r\nContent-ID: <{name}>\r\n"
        f'Content-Disposition: inline; filename="{name}"\r\n'
        "Content-Transfer-Encoding: binary\r\n\r\n"
    ).encode()
