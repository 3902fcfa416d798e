"""The security markings of an existing file, for showing."""

from collections.abc import Sequence

from .._conformance.attachments import records
from .._conformance.image import Image
from .._marking.marking import Marking


def marking_of(ifds: Sequence[Image]) -> str | None:
    found = [Marking.read(image.description) for image in ifds]
    found += [record.marking for image in ifds for record in records(image)]
    return "\n".join(dict.fromkeys(marking.text for marking in found if marking)) or None
