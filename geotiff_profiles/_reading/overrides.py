"""Warns where the files that GDAL reads beside a GeoTIFF say otherwise than its own tags."""

from collections.abc import Iterator
from pathlib import Path

from .._conformance.report import Finding
from .._errors import InputError
from .file_bytes import Origin
from .gdal_notes import beside


def overridden(path: Path) -> Iterator[Finding]:
    """A file that cannot be read is left to the rules."""
    names = [file.name for suffix in (".aux.xml", ".msk") if (file := beside(path, suffix))]
    if not names:
        return
    from .contradictions import facts_overridden  # the whole reader, which most files do without
    from .found import Found

    try:
        facts = facts_overridden(Found(Origin(path)))
    except InputError:
        return
    if facts:
        message = (
            f"With {' and '.join(names)}, GDAL finds another {' and '.join(facts)} than other "
            "readers do"
        )
        fix = "remove that if it is stale; if it is right, gp.repair(...) takes it into the file"
        yield Finding("input.overridden", "warning", "input", message, fix)
