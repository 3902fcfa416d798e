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
from .._sources.sidecars import Sidecars
from .._sources.tiff import TiffSource
from .._sources.tiff_facts import read_tiff_facts
from .._standard import standard_of
from .._tiff.ifd import Ifd, TiffFile
from .._tiff.tags import Tag
from .._tiff.text import decode_text, to_ascii
from .._writing.plan import Plan
from .._writing.spec import Spec, VoidSpec
from .changes import Changes
from .storage import choose_best_candidate

_TEXTS = (Tag.DOCUMENT_NAME, Tag.SOFTWARE, Tag.DATE_TIME, Tag.ARTIST, Tag.HOST_COMPUTER, Tag.MAKE,
          Tag.MODEL, Tag.COPYRIGHT)  # fmt: skip
_SAME_PLACE = 0.05  # of a pixel


def repair_from_own_header(tiff: TiffSource, profile: Profile) -> GeoTiffBuilder:
    tiff.pixels._stamps = tiff.facts.stamps
    others = range(1, len(tiff.products))
    images = [tiff] + [TiffSource(tiff.origin, number, tiff.overrides) for number in others]
    specs = [_rebuild_image(image, profile) for image in images]
    planned = [_image_of(ifd) for ifd in Plan(profile, specs).ifds]
    kept = markings_of(planned)
    for marking in tiff.facts.markings:
        if marking.restricts and not any(covers(one, marking) for one in kept):
            raise RefusedInput(
                f"{marking.place} is marked {marking.text!r}, which the product's own header does "
                "not cover, so a repair would lose it; ask its producer to correct the header."
            )
    builders = (with_spec(GeoTiffBuilder(profile), spec) for spec in specs)
    return reduce(GeoTiffBuilder.append, builders)


def _rebuild_image(tiff: TiffSource, profile: Profile) -> Spec:
    if tiff.facts.require("position", "nodata", "scale", "extra").bands[0].scaling.scaled:
        raise RefusedInput(
            f"{tiff.name} has a scale or an offset, for which a {profile.title} file has no "
            "place; apply it first."
        )
    candidates = [
        specs_of(builder)[0] for builder in standard_of(profile).rebuild_from_header(tiff)
    ]
    in_place = [
        spec for spec in candidates if _lies_in_the_same_place(tiff, _plan_image(profile, spec))
    ]
    if not in_place:
        raise RefusedInput(
            f"The tags of {tiff.name} and its own header put it in different places, and only "
            "its producer knows which is right; ask for a corrected file."
        )
    spec = choose_best_candidate(profile, in_place)
    for tag in _TEXTS:
        text = to_ascii(decode_text(tiff.image.tags.data(tag)))
        if text and not _plan_image(profile, spec).tags.text(tag):
            described = replace(spec.description, texts=(*spec.description.texts, (tag, text)))
            spec = choose_best_candidate(profile, [replace(spec, description=described), spec])
    return replace(
        spec,
        samples=replace(
            spec.samples,
            source_files=tiff.facts.files[:1],
            not_carried=tuple(sidecar.name for sidecar in tiff.sidecars_not_understood()),
        ),
        # The rules refuse voids that the profile cannot hold.
        voids=VoidSpec(None if tiff.mask is None else as_pixel_source(tiff.mask), tiff.nodata),
        encoding=replace(spec.encoding, byte_order=tiff.image.file.tiff.byte_order),
        changes=Changes.of(tiff),
    )


def _plan_image(profile: Profile, spec: Spec) -> Image:
    return _image_of(Plan(profile, [spec]).ifds[0])


def _image_of(ifd: Ifd) -> Image:
    return Image(ifd, FileUnderTest(TiffFile("<", (ifd,), 0)))


def _lies_in_the_same_place(tiff: TiffSource, planned: Image) -> bool:
    """True too where the file's own tags do not place it."""
    old, new = tiff.facts.grid, position.grid_in_tags(planned)
    if old is None or new is None:
        ties = (image.tags.numbers(Tag.MODEL_TIEPOINT) for image in (tiff.image, planned))
        return old is None and _same_points(*ties)
    corners = [(0, 0), (planned.width, planned.height)]
    slack = _SAME_PLACE * min(abs(new.x_per_col), abs(new.y_per_row))
    if tiff.image.keys.entries != planned.keys.entries or tiff.metadata.crs:
        stated = tiff.facts.require("crs").crs
        derived = read_tiff_facts(tiff.name, planned, Sidecars(None)).require("crs").crs
        if stated is not None and not stated.equals(derived, ignore_axis_order=True):
            return False
    return all(math.dist(old.at(*corner), new.at(*corner)) <= slack for corner in corners)


def _same_points(old: tuple[float, ...], new: tuple[float, ...]) -> bool:
    return not old or (len(old) == len(new) and math.dist(old, new) < _SAME_PLACE)
