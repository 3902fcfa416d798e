"""Repairs a file whose tags follow from a header that it holds, by deriving them again."""

import math
from dataclasses import replace
from functools import reduce

from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.attachments import markings_of
from .._conformance.image import FileUnderTest, Image
from .._conformance.profile import Profile
from .._errors import RefusedInput
from .._marking.marking import covers
from .._pixels.source import as_pixel_source
from .._sources import position
from .._sources.gdal_metadata import GdalMetadata
from .._sources.tiff import TiffSource
from .._standard import standard_of
from .._tiff.ifd import Ifd, TiffFile
from .._tiff.tags import Tag
from .._tiff.text import decode_text, to_ascii
from .._writing.plan import Plan
from .._writing.spec import Spec, VoidSpec
from .changes import Changes
from .storage import best_candidate

_TEXTS = (Tag.DOCUMENT_NAME, Tag.SOFTWARE, Tag.DATE_TIME, Tag.ARTIST, Tag.HOST_COMPUTER, Tag.MAKE,
          Tag.MODEL, Tag.COPYRIGHT)  # fmt: skip
_SAME_PLACE = 0.05  # of a pixel


def repair_from_own_header(found: TiffSource, profile: Profile) -> GeoTiffBuilder:
    images = [TiffSource(found.origin, number) for number in range(len(found.products))]
    specs = [_rebuilt(image, profile) for image in images]
    planned = [_image_of(ifd) for ifd in Plan(profile, specs).ifds]
    kept = markings_of(planned)
    for marking in found.markings:
        if marking.restricts and not any(covers(one, marking) for one in kept):
            raise RefusedInput(
                f"{marking.place} is marked {marking.text!r}, which the product's own header does "
                "not cover, so a repair would lose it; ask its producer to mend the header."
            )
    builders = (with_spec(GeoTiffBuilder(profile), spec) for spec in specs)
    return reduce(GeoTiffBuilder.append, builders)


def _rebuilt(found: TiffSource, profile: Profile) -> Spec:
    if found.scaling.scaled:
        raise RefusedInput(
            f"{found.name} has a scale or an offset, for which a {profile.title} file has no "
            "place; apply it first."
        )
    candidates = [
        specs_of(builder)[0] for builder in standard_of(profile).rebuild_from_header(found)
    ]
    in_place = [spec for spec in candidates if _lies_as_found(found, _planned(profile, spec))]
    if not in_place:
        raise RefusedInput(
            f"The tags of {found.name} and its own header put it in different places, and only "
            "its producer knows which is right; ask for a mended file."
        )
    spec = best_candidate(profile, in_place)
    for tag in _TEXTS:
        text = to_ascii(decode_text(found.image.tags.data(tag)))
        if text and not _planned(profile, spec).tags.text(tag):
            described = replace(spec.description, texts=(*spec.description.texts, (tag, text)))
            spec = best_candidate(profile, [replace(spec, description=described), spec])
    return replace(
        spec,
        samples=replace(spec.samples, source_files=(found.name,) * bool(found.origin.path)),
        # The rules refuse voids that the profile cannot hold.
        voids=VoidSpec(None if found.mask is None else as_pixel_source(found.mask), found.nodata),
        encoding=replace(spec.encoding, byte_order=found.image.file.tiff.byte_order),
        changes=Changes.of(found),
    )


def _planned(profile: Profile, spec: Spec) -> Image:
    return _image_of(Plan(profile, [spec]).ifds[0])


def _image_of(ifd: Ifd) -> Image:
    return Image(ifd, FileUnderTest(TiffFile("<", (ifd,), 0)))


def _lies_as_found(found: TiffSource, planned: Image) -> bool:
    """True too where the file's own tags do not place it."""
    old, new = found.grid, position.grid_of(planned, GdalMetadata(), found.name)
    if old is None or new is None:
        ties = (image.tags.numbers(Tag.MODEL_TIEPOINT) for image in (found.image, planned))
        return old is None and _same_points(*ties)
    corners = [(0, 0), (planned.width, planned.height)]
    slack = _SAME_PLACE * min(abs(new.x_per_col), abs(new.y_per_row))
    if found.image.keys.entries != planned.keys.entries or found.notes.crs:
        own, derived = found.whole_crs, position.crs_of(planned, GdalMetadata(), found.name)
        if own is not None and not own.equals(derived, ignore_axis_order=True):
            return False
    return all(math.dist(old.at(*corner), new.at(*corner)) <= slack for corner in corners)


def _same_points(old: tuple[float, ...], new: tuple[float, ...]) -> bool:
    return not old or (len(old) == len(new) and math.dist(old, new) < _SAME_PLACE)
