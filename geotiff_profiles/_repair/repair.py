"""`repair`: the least change that makes a file conform, and advice on whether it would."""

from dataclasses import replace
from pathlib import Path

from .._arguments import check_bool
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile, check_file, get_profile
from .._conformance.report import Report
from .._errors import GeoTiffError, InputError, RefusedInput
from .._fixes import Fix, mentions
from .._geo.vertical import VerticalCrs, parse_vertical_crs
from .._iso.metadata import Metadata
from .._options import FROM_RASTER, FROM_RASTER_CRS, FROM_RASTER_STORE_AS, REPAIR, VERTICAL_CRS
from .._reading.validation import scan_pixels
from .._sources.files import FileInput, SourceFile, open_tiff, unreadable_error
from .._sources.overrides import RasterSource
from .._sources.tiff import TiffSource, is_product
from .._standard import standard_of
from .._types import VerticalCrsLike
from .._writing.spec import Spec
from .changes import Changes
from .own_header import repair_from_own_header
from .raster import spec_from_file
from .storage import choose_best_candidate, choose_storage, find_errors

NEVER_RESAMPLES = "Repair never resamples; where a fix asks for that, convert the file instead"


def repair(
    source: FileInput | RasterSource,
    profile: Profile | str,
    *,
    vertical_crs: VerticalCrsLike | None = None,
    deep: bool = False,
) -> GeoTiffBuilder:
    """Makes a builder of an existing GeoTIFF that conforms with the least change.

    Strips and tiles are copied byte for byte where the profile allows them, and else encoded again
    without loss. The mask, RSID, record and marking are kept, and the report's notes list each
    change. What needs resampling is refused: `from_raster` converts that. It works without GDAL.

    Parameters
    ----------
    source : path, bytes or binary file object
        It may also be the target of `write`. Wrap it in `gp.source` to settle a doubt, or to give
        what the file lacks.
    profile : Profile or str
        The profile to conform to.
    vertical_crs : VerticalCrsLike, optional
        What the heights are measured from, where the file does not say.
    deep : bool
        First decodes every strip and tile, so that damage is not copied. Floats and heights are
        always decoded, to check their voids.

    Raises
    ------
    InputError
        If the file is damaged, or a fact about it is in doubt.
    """
    profile = get_profile(profile)
    stated = None if vertical_crs is None else parse_vertical_crs(vertical_crs)
    tiff = TiffSource.open(source, detach=True)
    return plan_repair(tiff, profile, stated, check_bool("deep", deep))


def plan_repair(
    tiff: TiffSource,
    profile: Profile,
    stated: VerticalCrs | None = None,
    deep: bool = False,
    *,
    only_advice: bool = False,
) -> GeoTiffBuilder:
    """With `only_advice`, the builder is never written, so its voids need no look."""
    _refuse_what_would_be_lost(tiff, profile)
    sound = not deep or _segments_are_sound(tiff)
    if standard_of(profile).own_builder:
        if stated is not None:
            raise InputError(
                Fix(
                    f"A {profile.title} file holds no heights; leave out ",
                    VERTICAL_CRS.spelt("vertical_crs"),
                    ".",
                )
            )
        return repair_from_own_header(tiff, profile)
    spec, voids = spec_from_file(tiff, profile, stated, checks_voids=not only_advice)
    checked = voids == "sound" or (deep and voids == "unchecked")
    spec = choose_storage(
        spec, tiff, profile, may_copy=sound and voids is not None, checked=checked
    )
    spec = _with_its_record_bound(spec, profile)
    errors = find_errors(profile, spec) or ()
    if any(
        mentions(error.fix, FROM_RASTER, FROM_RASTER_CRS, FROM_RASTER_STORE_AS) for error in errors
    ):
        spec = replace(spec, notes=(*spec.notes, NEVER_RESAMPLES))
    spec = replace(spec, changes=Changes.of(tiff))
    return with_spec(GeoTiffBuilder(profile), spec)


def _refuse_what_would_be_lost(tiff: TiffSource, profile: Profile) -> None:
    others = 0 if profile._many_images else len(tiff.products) - 1
    others += sum(map(is_product, tiff.sub_images))
    if others:
        raise RefusedInput(
            f"{tiff.name} holds {others + 1} images, and a repair would keep only the first; "
            "convert each to a file of its own, with " + FROM_RASTER + "."
        )


def _segments_are_sound(tiff: TiffSource) -> bool:
    """Decodes them all. If not, encoding again mends stray voids, or says what it cannot do."""
    with open_tiff(tiff.origin) as file:
        scan_pixels(file)
    scans = file.under_test.scans.values()
    if faults := [fault for scan in scans for fault in scan.faults]:
        raise unreadable_error(tiff.name, faults[0])
    return not any(scan.undeclared_void or scan.skipped for scan in scans)


def _with_its_record_bound(spec: Spec, profile: Profile) -> Spec:
    """Only where the profile needs it; else the record stays as it is."""
    if spec.record.metadata is None or not (spec.record.rsid or "").isprintable():
        return spec
    return choose_best_candidate(
        profile, [spec, replace(spec, record=replace(spec.record, bind=True))]
    )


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
        advice = _advice_on(report, origin, profile, deep)
    except (GeoTiffError, OSError):
        advice = None
    return report if advice is None else replace(report, notes=(*report.notes, advice))


def _advice_on(report: Report, origin: SourceFile, profile: Profile, deep: bool) -> str | None:
    tiff = TiffSource(origin)
    if deep and set(report.errors) - set(check_file(profile, tiff.image.file).errors):
        return None  # what is wrong in the pixels would be copied
    layout = tiff.image.layout
    if tiff.alpha and not deep and layout and layout.raw_bytes > _WORTH_READING:
        return Fix(
            "Running ", REPAIR, " may mend this file, depending on the values of its opacity"
        )
    builder = plan_repair(tiff, profile, only_advice=True)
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
