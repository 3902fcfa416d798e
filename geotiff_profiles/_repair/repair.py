"""`repair`: the least change that makes a file conform, and advice on whether it would."""

from dataclasses import dataclass, replace
from pathlib import Path

from .._arguments import check_bool
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile, check_file, get_profile
from .._conformance.report import Finding, Report
from .._errors import DamagedInput, GeoTiffError, InputError, RefusedInput
from .._fixes import Fix, mentions, message_of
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
    """Decodes them all. If not, encoding again corrects stray voids, or says what it cannot do."""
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


REPAIR_WOULD_WORK = Fix("Running ", REPAIR, " would make this file conform")
_ANY_RECORD = Metadata("Title", "Abstract", "Originator")
_ANY_DATUM = "EGM2008"
_WORTH_READING = 2**26  # bytes of pixels that a check of the headers may decode for its advice
_LOSSES = ("convert.xml", "convert.vertical-crs")  # a repair that warns of these is never advised


@dataclass(frozen=True)
class RepairOutlook:
    """What a repair would do for a failing file, found by planning one."""

    advice: str | None = None
    """The note that recommends the repair, if it would work."""
    condition: bool = False
    """Whether the advice holds only under a condition, which it names."""
    obstacles: tuple[Finding, ...] = ()
    """The errors that would remain, or the warnings of what would be lost."""
    refusal: str | None = None
    """The error with which the repair would stop."""
    damaged: bool = False
    """Whether it would stop because the file is damaged."""

    def noted_in(self, report: Report) -> Report:
        return replace(report, notes=(*report.notes, self.advice)) if self.advice else report


def add_repair_advice(
    report: Report, source: Path | SourceFile, profile: Profile, *, deep: bool
) -> Report:
    """`report` is that of `source` under `profile`."""
    if report.ok:
        return report
    return assess_repair(report, source, profile, deep=deep).noted_in(report)


def assess_repair(
    report: Report, source: Path | SourceFile, profile: Profile, *, deep: bool
) -> RepairOutlook:
    """Plans a repair of `source`, whose failing report under `profile` is `report`."""
    try:
        tiff = TiffSource(source if isinstance(source, SourceFile) else SourceFile(source))
        try:
            return _try_repair(report, tiff, profile, deep)
        except InputError as error:
            if mentions(message_of(error), VERTICAL_CRS) and (
                outlook := _try_repair_with_a_datum(report, tiff, profile, deep)
            ):
                return outlook
            raise
    except (GeoTiffError, OSError) as error:
        return RepairOutlook(refusal=message_of(error), damaged=isinstance(error, DamagedInput))


def _try_repair_with_a_datum(
    report: Report, tiff: TiffSource, profile: Profile, deep: bool
) -> RepairOutlook | None:
    """The advice for heights that name no vertical CRS, if nothing else stands in the way."""
    try:
        advice = _try_repair(report, tiff, profile, deep, parse_vertical_crs(_ANY_DATUM)).advice
    except InputError:
        return None
    if advice is None:
        return None
    condition = Fix(", if it holds heights and their datum is given with ", VERTICAL_CRS)
    return RepairOutlook(advice + condition, condition=True)


def _try_repair(
    report: Report,
    tiff: TiffSource,
    profile: Profile,
    deep: bool,
    stated: VerticalCrs | None = None,
) -> RepairOutlook:
    if deep:
        in_headers = set(check_file(profile, tiff.image.file).errors)
        if in_pixels := tuple(error for error in report.errors if error not in in_headers):
            return RepairOutlook(obstacles=in_pixels)  # they would be copied
    layout = tiff.image.layout
    if tiff.alpha and not deep and layout and layout.raw_bytes > _WORTH_READING:
        advice = Fix(
            "Running ",
            REPAIR,
            " may make this file conform, depending on the values of its opacity",
        )
        return RepairOutlook(advice, condition=True)
    builder = plan_repair(tiff, profile, stated, only_advice=True)
    spec = specs_of(builder)[0]
    if not (spec.encoding.kept and spec.encoding.kept.image):
        tiff.require_decodable()
    if losses := tuple(finding for finding in spec.findings if finding.rule in _LOSSES):
        return RepairOutlook(obstacles=losses)
    errors = builder.check().errors
    if not errors:
        return RepairOutlook(REPAIR_WOULD_WORK)
    if spec.record.metadata is None and builder.metadata(_ANY_RECORD).check().ok:
        advice = REPAIR_WOULD_WORK + ", once it is given a metadata record"
        return RepairOutlook(advice, condition=True)
    return RepairOutlook(obstacles=errors)


def loses_xml(builder: GeoTiffBuilder) -> bool:
    return any(finding.rule == "convert.xml" for finding in specs_of(builder)[0].findings)
