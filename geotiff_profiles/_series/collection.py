"""The collection record: one ISO record about a whole series (DGIWG 116-3-2 §5).

It is made from the record of one of the files, so it has their title, contacts and constraints, in
their edition of ISO. It lists the files, and refers to the tiling scheme.
"""

import uuid
from collections.abc import Iterable, Sequence
from pathlib import PurePosixPath

from .._conformance.attachments import marking_text_to_show, records
from .._conformance.image import Image
from .._geo.grid import Box
from .._iso.coverage import Coverage
from .._iso.editor import RecordEditor
from .._iso.generate import generate, record_identifier
from .._iso.metadata import Metadata
from .._marking.marking import Marking
from .._tiff.text import escape_controls
from .._xml.documents import Document
from .manifest import SeriesFile

COLLECTION = "collection.xml"
_SCHEME_IDENTIFIER = "TilingScheme"  # the standard's name for it


def start_collection_record(
    name: str, images: Sequence[Image], coverage: Coverage, marking: Marking | None
) -> Document:
    """What the record takes from one planned file of the series, which is called `name`."""
    if own_records := records(images[0]):
        editor = RecordEditor(Document.of_tree(own_records[0].root))
        editor.remove_identifiers(lambda code: code == PurePosixPath(name).stem)
    else:
        editor = RecordEditor(_generate_plain_record(images, coverage, marking))
        editor.clear_contacts()
    editor.widen_to_series()
    return editor.document()


def _generate_plain_record(
    images: Sequence[Image], coverage: Coverage, marking: Marking | None
) -> Document:
    """A record for files that have none. Its originator only holds the place of one."""
    if marking is not None and (marking.level is None or marking.needs_level):
        marking = None
    # A marking with no known level cannot be a classification, so its words are repeated.
    words = None if marking else marking_text_to_show(images)
    metadata = Metadata(
        "Elevation series",
        "Heights in several GeoTIFF files, which the tiling scheme places",
        "Unknown",
        use_limits=[escape_controls(words, "\n")] if words else [],
    )
    return generate(metadata, coverage, marking, None)


def finish_collection_record(
    start: Document,
    files: Sequence[SeriesFile],
    schemes: Iterable[str],
    areas: Sequence[tuple[Coverage, Sequence[Box]]],
) -> Document:
    """Adds the files and the schemes' names. `areas` has the files' boxes in each of their CRSs."""
    editor = RecordEditor(start)
    identifier = str(uuid.uuid5(uuid.NAMESPACE_URL, " ".join(file.rsid for file in files)))
    editor.bind(identifier)
    editor.set_record_identifier(record_identifier(identifier))
    stated_codes = editor.record.epsg_codes
    extents: list[Box] = []
    for coverage, boxes in areas:
        if coverage.crs.code not in stated_codes:
            editor.add_reference_system(coverage.crs.code)
        parts = boxes if coverage.crs.kind == "geographic" else [Box.around(boxes)]
        extents += filter(None, map(coverage.crs.extent, parts))
    if extents:
        editor.set_extent(_extent_around(extents))
    references = [(name, _SCHEME_IDENTIFIER) for name in schemes]
    editor.add_associations(references + [(file.name, file.rsid) for file in files])
    return editor.document()


def _extent_around(extents: Sequence[Box]) -> Box:
    """Leaves out the widest gap in longitude, so the result may cross the antimeridian."""
    spans = []
    for west, _, east, _ in extents:
        spans += [(west, east)] if west <= east else [(west, 180), (-180, east)]
    spans.sort()
    around = Box.around(extents)._replace(west=spans[0][0], east=max(east for _, east in spans))
    widest, reached = around.west + 360 - around.east, spans[0][1]
    for west, east in spans:
        if west - reached > widest:
            widest, around = west - reached, around._replace(west=west, east=reached)
        reached = max(reached, east)
    return around
