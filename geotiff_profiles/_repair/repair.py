"""`repair`: the least change that makes a file conform."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from .._arguments import check_bool
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile, check_file, get_profile
from .._conformance.report import Report
from .._errors import GeoTiffError, InputError, RefusedInput
from .._fixes import Fix
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._iso.metadata import Metadata
from .._options import REPAIR
from .._reading.validation import scan_pixels
from .._sources.files import FileInput, SourceFile, open_tiff, path_of_open_file, unreadable_error
from .._sources.tiff import TiffSource, is_product
from .._standard import standard_of
from .._tiff.tags import Tag
from .._writing.spec import Spec
from .changes import Changes
from .own_header import repair_from_own_header
from .raster import spec_from_file
from .storage import best_candidate, choose_storage, errors_of

NEVER_RESAMPLES = "Repair never resamples; where a fix asks for that, convert the file instead"


def repair(
    source: FileInput, profile: Profile | str, *, vertical_crs: Any = None, deep: bool = False
) -> GeoTiffBuilder:
    """A builder of the GeoTIFF `source` that conforms to `profile` with the least change.

    `source` is a path, bytes or a binary file object, and may also be the target of `write`.
    Strips and tiles are copied byte for byte where the profile allows them, and else encoded again
    losslessly. The mask, RSID, record and marking are kept; the report's notes list each change.
    What needs resampling is refused: `from_raster` converts that.

    `vertical_crs` says what heights are in, where the file does not. `deep` first decodes every
    strip and tile, so that damage is not copied. It works without GDAL.
    """
    chosen = get_profile(profile)
    stated = None if vertical_crs is None else parse_vertical_crs(vertical_crs)
    return plan_repair(
        TiffSource(SourceFile(path_of_open_file(source), detach=True)),
        chosen,
        stated,
        check_bool("deep", deep),
    )


def plan_repair(
    found: TiffSource, profile: Profile, stated: VerticalCrs | None = None, deep: bool = False
) -> GeoTiffBuilder:
    _refuse_what_would_be_lost(found, profile)
    sound = not deep or _segments_are_sound(found)
    if standard_of(profile).own_builder:
        if stated is not None:
            raise InputError(f"A {profile.title} file holds no heights; leave out vertical_crs.")
        return repair_from_own_header(found, profile)
    spec, untouched = spec_from_file(found, profile, stated)
    spec = choose_storage(spec, found, profile, may_copy=untouched and sound)
    spec = _with_its_record_bound(spec, profile)
    resampling = any("from_raster" in error.fix for error in errors_of(profile, spec) or ())
    notes = spec.notes + (NEVER_RESAMPLES,) * resampling
    spec = replace(spec, notes=notes, changes=Changes.of(found))
    return with_spec(GeoTiffBuilder(profile), spec)


def _refuse_what_would_be_lost(found: TiffSource, profile: Profile) -> None:
    if (orientation := found.image.tags.integer(Tag.ORIENTATION, 1)) > 1:
        raise RefusedInput(
            f"{found.name} has the Orientation {orientation}, which GIS readers ignore and others "
            "obey, so its position is in doubt; ask its producer to mend it."
        )
    others = 0 if profile._many_images else len(found.products) - 1
    others += sum(map(is_product, found.under))
    if others:
        raise RefusedInput(
            f"{found.name} holds {others + 1} images, and a repair would keep only the first; "
            "convert each to a file of its own, with gp.from_raster(...)."
        )


def _segments_are_sound(found: TiffSource) -> bool:
    """Decodes them all. If not, encoding again mends stray voids, or says what it cannot do."""
    with open_tiff(found.origin) as file:
        scan_pixels(file)
    scans = file.delivery.scans.values()
    if faults := [fault for scan in scans for fault in scan.faults]:
        raise unreadable_error(found.name, faults[0])
    return not any(scan.undeclared_void or scan.skipped for scan in scans)


def _with_its_record_bound(spec: Spec, profile: Profile) -> Spec:
    """Only where the profile needs it; else the record stays as it is."""
    if spec.record.metadata is None or not (spec.record.rsid or "").isprintable():
        return spec
    return best_candidate(profile, [spec, replace(spec, record=replace(spec.record, bind=True))])


REPAIR_WOULD_WORK = Fix("Running ", REPAIR, " would mend this file")
_ANY_RECORD = Metadata("Title", "Abstract", "Originator")
_WORTH_READING = 2**26  # bytes of pixels that a check of the headers may decode for its advice


def add_repair_advice(
    report: Report, source: Path | SourceFile, profile: Profile, *, deep: bool
) -> Report:
    """`report` is that of `source` under `profile`."""
    if report.ok:
        return report
    try:
        origin = source if isinstance(source, SourceFile) else SourceFile(source)
        advice = _advice(report, origin, profile, deep)
    except (GeoTiffError, OSError):
        advice = None
    return report if advice is None else replace(report, notes=(*report.notes, advice))


def _advice(report: Report, origin: SourceFile, profile: Profile, deep: bool) -> str | None:
    found = TiffSource(origin)
    if deep and set(report.errors) - set(check_file(profile, found.image.file).errors):
        return None  # what is wrong in the pixels would be copied
    layout = found.image.layout
    if found.alpha and not deep and layout and layout.raw_bytes > _WORTH_READING:
        return Fix(
            "Running ", REPAIR, " may mend this file, depending on the values of its opacity"
        )
    builder = plan_repair(found, profile)
    if loses_xml(builder):
        return None
    if builder.check().ok:
        return REPAIR_WOULD_WORK
    lacks_a_record = specs_of(builder)[0].record.metadata is None
    if lacks_a_record and builder.metadata(_ANY_RECORD).check().ok:
        return REPAIR_WOULD_WORK + ", once it is given a metadata record"
    return None


def loses_xml(builder: GeoTiffBuilder) -> bool:
    return any(finding.rule == "convert.xml" for finding in specs_of(builder)[0].findings)
