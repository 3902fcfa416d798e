"""The public calls that deliver an ESM file's GML coverage.

The coverage can be had alone, beside the file as it is written, or with the file in one MIME
message. A written file is validated before its coverage is made.
"""

import hashlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from .._arguments import check_path
from .._conformance.image import coverage_of
from .._conformance.profile import check_file
from .._conformance.report import ProfileViolation
from .._errors import InputError
from .._iso.coverage import Coverage
from .._sources.files import OpenFile, open_tiff
from ._gmlcov import MIME_TYPE, file_reference, make_coverage, with_gml_sidecar
from ._profile import ESM
from ._profile import gml as gml_rule

if TYPE_CHECKING:
    from .._builder import GeoTiffBuilder
    from .._writing.output import WriteTarget


_GML_TYPE = "application/gml+xml"


def coverage_gml(path: str | os.PathLike[str]) -> bytes:
    """Makes the GMLCOV document for an ESM file, to be saved beside it as <name>.gml.

    Parameters
    ----------
    path : str or path-like
        The ESM file.

    Returns
    -------
    bytes
        The document, in UTF-8.

    Raises
    ------
    ProfileViolation
        If the file does not conform to ESM. Faults in an existing .gml are ignored.
    """
    source = check_path(path, "The ESM file")
    with open_tiff(source) as file:
        return make_coverage(_read_coverage(file), file_reference(source.name)).utf8()


def with_gml(builder: "GeoTiffBuilder") -> "GeoTiffBuilder":
    """Makes a builder write <name>.gml beside its GeoTIFF.

    Both files are complete before either replaces an old one.

    Parameters
    ----------
    builder : GeoTiffBuilder
        A builder for the "esm" profile, or for one that narrows it.

    Returns
    -------
    GeoTiffBuilder
        A new builder.
    """
    from .._builder import GeoTiffBuilder

    if not isinstance(builder, GeoTiffBuilder) or gml_rule not in builder.profile.rules:
        raise InputError(f"{builder!r} has no GML coverage; use the 'esm' profile.")
    return with_gml_sidecar(builder)


def multipart(path: str | os.PathLike[str], target: "WriteTarget") -> None:
    """Writes a multipart/related message: the GML, the GeoTIFF, and its .xml if it has one.

    Parameters
    ----------
    path : str or path-like
        The ESM file.
    target : str, path-like or binary file object
        Where the message is written.

    Raises
    ------
    ProfileViolation
        If the file does not conform to ESM. Faults in an existing .gml are ignored.
    """
    from .._writing.output import Destination, open_sink
    from .._writing.transaction import Transaction

    source = check_path(path, "The ESM file")
    destination = Destination.of(target)
    with open_tiff(source) as file, Transaction() as transaction:
        if destination.path and destination.path.exists() and destination.path.samefile(source):
            raise InputError(f"The target {destination.path} is the GeoTIFF; give another path.")
        name = file_reference(source.name)
        gml = make_coverage(_read_coverage(file), f"cid:{file_reference(name)}").utf8()
        record = file.under_test.sidecar(".xml")
        # The boundary is a digest of the content, so it is reproducible and cannot occur in it.
        digest = hashlib.sha256(gml + (record or b""))
        for chunk in _read_chunks(file):
            digest.update(chunk)
        boundary = digest.hexdigest()[:48]
        stem = file_reference(source.stem)
        with open_sink(destination, transaction, in_order=True, sync=False) as sink:
            sink.append(
                f'MIME-Version: 1.0\r\nContent-Type: multipart/related; boundary="{boundary}";\r\n'
                f' type="{_GML_TYPE}"; start="<{stem}.gml>"\r\n'.encode()
            )
            sink.append(_part_header(boundary, _GML_TYPE, f"{stem}.gml") + gml)
            sink.append(_part_header(boundary, MIME_TYPE, name))
            for chunk in _read_chunks(file):
                sink.append(chunk)
            if record is not None:
                sink.append(_part_header(boundary, "application/xml", f"{stem}.xml") + record)
            sink.append(f"\r\n--{boundary}--\r\n".encode())


def _read_coverage(file: OpenFile) -> Coverage:
    """The file's coverage. A file that breaks the profile is refused."""
    images = file.images()
    report = check_file(ESM, file.under_test)
    coverage = coverage_of(images[0])
    # A fault in the old GML is the very reason to make a new one.
    if coverage is None or any(not error.rule.startswith("esm.gml") for error in report.errors):
        raise ProfileViolation(report)
    return coverage


def _read_chunks(file: OpenFile) -> Iterator[bytes]:
    from .._writing.output import COPY_BYTES

    for offset in range(0, file.reader.size, COPY_BYTES):
        yield file.reader.read(offset, COPY_BYTES)


def _part_header(boundary: str, content_type: str, name: str) -> bytes:
    return (
        f"\r\n--{boundary}\r\nContent-Type: {content_type}\r\nContent-ID: <{name}>\r\n"
        f'Content-Disposition: inline; filename="{name}"\r\n'
        "Content-Transfer-Encoding: binary\r\n\r\n"
    ).encode()
