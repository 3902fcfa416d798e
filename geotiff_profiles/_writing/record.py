"""Makes the ISO record of a planned file: generates it, or edits XML to be true of the file."""

from .._conformance.profile import Conventions
from .._iso import generate
from .._iso.coverage import Coverage
from .._iso.editor import RecordEditor, can_be_edited
from .._iso.metadata import Metadata
from .._iso.restating import restate, restate_identity
from .._marking.marking import Marking, covers
from .._pixels.samples import ValueRange
from .._tiff.tags import Tag
from .._xml.documents import Document
from .spec import Spec


def make_record(
    spec: Spec, coverage: Coverage | None, measured: ValueRange, conventions: Conventions
) -> Document | None:
    """`coverage` is None if the georeference is wrong, and then its rules will say how."""
    record, marking = spec.record, spec.description.marking
    document = record.metadata
    if isinstance(document, Metadata):
        if coverage is None:
            return generate.generate_minimal_record(record.rsid, marking)
        stored = None if measured.empty else (min(measured.low), max(measured.high))
        standard = conventions.metadata_standard
        document = generate.generate(document, coverage, marking, stored, standard)
        if not (record.lineage or record.sources or record.amend):
            return document
        editor = RecordEditor(document)
    elif document is not None and (record.bind or (record.carried and can_be_edited(document))):
        editor = RecordEditor(document)
        if record.carried and marking is not None:
            _follow_marking(editor, marking)
        if not record.bind:
            return editor.document()
        _bind(editor, spec, coverage)
    else:
        return document
    editor.add_lineage(record.lineage, record.sources)
    if record.amend and coverage:
        record.amend(editor, coverage, measured.count)
    return editor.document()


def _follow_marking(editor: RecordEditor, marking: Marking) -> None:
    old = editor.record.marking
    if not (old and covers(old, marking) and covers(marking, old)):
        editor.set_marking(marking)


def _bind(editor: RecordEditor, spec: Spec, coverage: Coverage | None) -> None:
    """The caller's own XML for this very file is not restated: where it is wrong, rules say so."""
    record = spec.record
    assert record.rsid is not None
    if coverage and (record.carried or record.of_the_whole):
        restate(editor, coverage, other_values=bool(record.lineage) or record.of_the_whole)
    elif coverage and editor.record.uuid and not editor.record.binds(record.rsid):
        restate_identity(editor, coverage)  # it was another file's
    editor.bind(record.rsid)
    if coverage and coverage.extent:
        editor.set_extent(coverage.extent)
    notice = dict(spec.description.texts).get(Tag.COPYRIGHT)
    editor.add_missing_constraints(spec.description.marking, notice)
