"""`repair`: the least change that makes a file conform."""

from dataclasses import replace
from typing import Any

from .._arguments import flag
from .._builder import GeoTiffBuilder, with_spec
from .._conformance.profile import Profile, extensions
from .._conformance.registry import profile_of
from .._errors import InputError, RefusedInput
from .._geo.vertical import Vertical, vertical_of
from .._reading.file_bytes import FileInput, Origin, named
from .._reading.files import opened, unreadable
from .._reading.found import Found, is_product
from .._reading.validation import scan_pixels
from .._tiff.tags import Tag
from .._writing.spec import Spec
from .changes import Changes
from .extensions import OwnRepair
from .headers import from_own_header
from .rasters import spec_of
from .storing import stored_as_found
from .trials import best, errors_of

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
    chosen = profile_of(profile)
    stated = None if vertical_crs is None else vertical_of(vertical_crs)
    return repaired(Found(Origin(named(source), detach=True)), chosen, stated, flag("deep", deep))


def repaired(
    found: Found, profile: Profile, stated: Vertical | None = None, deep: bool = False
) -> GeoTiffBuilder:
    _refuse_what_would_be_lost(found, profile)
    sound = not deep or _segments_are_sound(found)
    for own in extensions(profile, OwnRepair):
        if stated is not None:
            raise InputError(f"A {profile.title} file holds no heights; leave out vertical_crs.")
        return from_own_header(found, profile, own)
    spec, untouched = spec_of(found, profile, stated)
    spec = stored_as_found(spec, found, profile, may_copy=untouched and sound)
    spec = _with_its_record_bound(spec, profile)
    resampling = any("from_raster" in error.fix for error in errors_of(profile, spec) or ())
    notes = spec.notes + (NEVER_RESAMPLES,) * resampling
    spec = replace(spec, notes=notes, changes=Changes.of(found))
    return with_spec(GeoTiffBuilder(profile), spec)


def _refuse_what_would_be_lost(found: Found, profile: Profile) -> None:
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


def _segments_are_sound(found: Found) -> bool:
    """Decodes them all. If not, encoding again mends stray voids, or says what it cannot do."""
    with opened(found.origin) as file:
        scan_pixels(file)
    scans = file.delivery.scans.values()
    if faults := [fault for scan in scans for fault in scan.faults]:
        raise unreadable(found.name, faults[0])
    return not any(scan.undeclared_void or scan.skipped for scan in scans)


def _with_its_record_bound(spec: Spec, profile: Profile) -> Spec:
    """Only where the profile needs it; else the record stays as it is."""
    if spec.record.metadata is None or not (spec.record.rsid or "").isprintable():
        return spec
    return best(profile, [spec, replace(spec, record=replace(spec.record, bind=True))])
