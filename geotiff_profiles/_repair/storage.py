"""Chooses the storage nearest to the file's own that the profile allows."""

import contextlib
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from .._conformance.image import Image
from .._conformance.profile import Conventions, Profile
from .._conformance.report import Finding, Report
from .._errors import InputError
from .._pixels import jpeg
from .._pixels.decoding import DecodeError, NotDecodable, SegmentReader
from .._pixels.encoding import Codec
from .._pixels.nodata import number_text
from .._pixels.source import PixelSource
from .._sources import damage
from .._sources.files import unreadable_error
from .._sources.tiff import StoredIfd, TiffSource
from .._tiff.ifd import Entry, short
from .._tiff.tags import Compression, FieldType, Photometric, Tag
from .._types import CompressionMethod
from .._writing.copying import CopiedSegments, CopyableSegments
from .._writing.plan import Plan
from .._writing.spec import EncodingSpec, RecordSpec, Spec, TextSpec, VoidSpec

_OWN_METHODS: dict[int, CompressionMethod] = {Compression.NONE: "none", Compression.LZW: "lzw"}
_LOSSLESS: tuple[CompressionMethod, ...] = ("deflate", "lzw", "none")
_COPIED_AS = {int(code): code for code in Compression} | {8: Compression.DEFLATE}
_PREDICTED = (Compression.LZW, Compression.DEFLATE)
_SAMPLED_BYTES = 2**22  # a first segment up to this size is decoded, to see that the tags fit it
_INCH_IN = {2: Fraction(1), 3: Fraction(254, 100)}  # by ResolutionUnit


def choose_storage(spec: Spec, found: TiffSource, profile: Profile, *, may_copy: bool) -> Spec:
    """`may_copy` says that the pixels and voids of `spec` are the file's own."""
    image, voids = found.image, spec.voids
    pixels = _segments(found.stored, spec.pixels, profile._conventions) if may_copy else None
    stored_mask = found.stored_mask if may_copy else None
    mask = _segments(stored_mask, voids.mask, None) if stored_mask and voids.mask else None
    kept = CopyableSegments(pixels, mask, voids.mask, voids.nodata)
    usual = EncodingSpec(byte_order=image.file.tiff.byte_order, resolution=_resolution(image))
    own = replace(
        _in_its_layout(usual, image),
        method=_OWN_METHODS.get(image.compression, "deflate"),
        geotiff_version="1.1" if image.geotiff_version[2:] == (1,) else "1.0",
        kept=kept,
    )
    # Texts and records have no bearing on storage, and may be in a state that cannot be planned.
    chosen = replace(spec, description=TextSpec(), record=RecordSpec(), sidecars=(), encoding=own)
    plain = replace(
        chosen, encoding=usual, voids=VoidSpec(), place=replace(spec.place, posts=False)
    )
    if not _rules_broken(profile, chosen) <= _rules_broken(profile, plain):
        chosen = _nearest(replace(chosen, encoding=usual), own, kept, profile)
    return replace(chosen, description=spec.description, record=spec.record, sidecars=spec.sidecars)


def _rules_broken(profile: Profile, spec: Spec) -> set[str]:
    report = report_on(profile, spec)
    return {"cannot be planned"} if report is None else {one.rule for one in report.findings}


def _nearest(spec: Spec, own: EncodingSpec, kept: CopyableSegments, profile: Profile) -> Spec:
    """From the usual storage in `spec`, takes up each part of the file's `own` that may stay."""

    def encoded(**changes: Any) -> Spec:
        return replace(spec, encoding=replace(spec.encoding, **changes))

    if spec.place.posts:
        spec = best_candidate(
            profile, [spec, replace(spec, place=replace(spec.place, posts=False))]
        )
    spec = best_candidate(
        profile, [encoded(method=one) for one in dict.fromkeys((own.method, *_LOSSLESS))]
    )
    # Readers lose a Z scale under one version, which is only a warning, so warnings count here.
    versions = encoded(geotiff_version=own.geotiff_version), spec
    spec = min(versions, key=lambda candidate: len(_rules_broken(profile, candidate)))
    voids = [spec] if spec.samples.source_nodata is None else [spec, _nodata_as_mask(spec)]
    floor = min(len(errors_of(profile, one) or ()) for one in voids)
    chosen = spec.encoding
    ways = itertools.product(
        (replace(own, method=chosen.method, geotiff_version=chosen.geotiff_version), chosen),
        dict.fromkeys((kept.image, None)),
        voids,
        dict.fromkeys((kept.mask, None)),
    )
    candidates = (
        replace(one, encoding=replace(layout, kept=replace(kept, image=image, mask=mask)))
        for layout, image, one, mask in ways
    )
    return best_candidate(profile, candidates, enough=floor)


def _in_its_layout(encoding: EncodingSpec, image: Image) -> EncodingSpec:
    layout = image.layout
    assert layout is not None
    encoding = replace(encoding, planar=layout.planar or None)
    if layout.tiled:
        sides = (layout.segment_height, layout.segment_width)
        return replace(encoding, layout="tiles", tile_shape=sides)
    return replace(encoding, layout="strips", strip_rows=layout.segment_height)


def _resolution(image: Image) -> tuple[Fraction, Fraction] | None:
    factor = _INCH_IN.get(image.tags.integer(Tag.RESOLUTION_UNIT, 2))
    sides = []
    for tag in (Tag.X_RESOLUTION, Tag.Y_RESOLUTION):
        entry = image.tags.get(tag)
        if not (factor and entry and (entry.type, entry.count) == (FieldType.RATIONAL, 1)):
            return None
        if not all(entry.values):
            return None
        sides.append(Fraction(*entry.values) * factor)
    fits = all(max(side.as_integer_ratio()) < 2**32 for side in sides)
    return (sides[0], sides[1]) if fits else None


def _nodata_as_mask(spec: Spec) -> Spec:
    samples, pixels = spec.samples, f"Pixels of the nodata {number_text(spec.voids.nodata or 0)}"
    note = f"{pixels} {'became a' if spec.voids.mask is None else 'joined the'} mask"
    if samples.lossy and spec.voids.mask is not None:  # any pixel near that value may have it
        samples, note = replace(samples, source_nodata=None), f"{pixels} are void only if masked"
    voids = replace(spec.voids, nodata=None)
    return replace(spec, samples=samples, voids=voids, notes=(*spec.notes, note))


def _segments(
    stored: StoredIfd, source: PixelSource, conventions: Conventions | None
) -> CopiedSegments | None:
    """None unless they can stand in a file without a predictor. A mask has no `conventions`."""
    image, (offsets, lengths) = stored.image, damage.spans(stored.image)
    compression, ycbcr = _COPIED_AS.get(image.compression), image.photometric is Photometric.YCBCR
    predicted = compression in _PREDICTED and image.tags.integer(Tag.PREDICTOR, 1) != 1
    plain = image.photometric <= Photometric.MASK or (ycbcr and compression is Compression.JPEG)
    if compression is None or predicted or not plain or not lengths.all():
        return None
    if image.tags.integer(Tag.FILL_ORDER, 1) != 1 or image.layout is None:
        return None
    first = _first_segment(stored, int(offsets[0]), int(lengths[0]))
    entries = [] if conventions is None else list(_statistics(image, conventions))
    if compression is Compression.JPEG:
        entries += _jpeg_entries(stored, first)
    order, codec = image.file.tiff.byte_order, Codec(compression, ycbcr=ycbcr)
    reading = stored.origin.reading
    return CopiedSegments(
        source, image.layout, codec, order, tuple(entries), offsets, lengths, reading
    )


def _first_segment(stored: StoredIfd, offset: int, length: int) -> bytes:
    """Its start, at least."""
    image = stored.image
    with stored.origin.reading() as reader:
        with contextlib.suppress(NotDecodable):
            segments = SegmentReader(reader, image.tags, image.file.tiff.byte_order)
            layout = segments.layout
            try:
                if not segments.raw and layout.segment_height * layout.row_bytes <= _SAMPLED_BYTES:
                    next(segments.blocks(0))
            except DecodeError as error:
                fault = f"{layout.noun.title()} 0 does not decode: {error}"
                raise unreadable_error(stored.origin.name, fault) from error
        return reader.read(offset, min(length, 2**17))


def _jpeg_entries(stored: StoredIfd, first: bytes) -> Iterator[Entry]:
    """The subsampling is taken from the stream, since the tag is often wrong or missing."""
    image, factors = stored.image, jpeg.sampling(first)
    ycbcr = image.photometric is Photometric.YCBCR
    reduced = len(factors) > 1 and set(factors[int(ycbcr) :]) != {(1, 1)}
    if not factors or reduced:
        fault = f"Its JPEG has the sampling {factors}, which its tags cannot state"
        raise unreadable_error(stored.origin.name, fault)
    if tables := image.tags.data(Tag.JPEG_TABLES):
        yield Entry(Tag.JPEG_TABLES, FieldType.UNDEFINED, tables)
    if not ycbcr:
        return
    stated = image.tags.array(Tag.YCBCR_SUB_SAMPLING).tolist()
    sampling = factors[0] if len(factors) > 1 else tuple(stated or (2, 2))
    if stated or sampling != (2, 2):
        yield short(Tag.YCBCR_SUB_SAMPLING, *sampling)
    forms: dict[int, tuple[int, int]] = {
        Tag.YCBCR_COEFFICIENTS: (FieldType.RATIONAL, 3),
        Tag.YCBCR_POSITIONING: (FieldType.SHORT, 1),
        Tag.REFERENCE_BLACK_WHITE: (FieldType.RATIONAL, 6),
    }
    yield from (one for one in image.tags if forms.get(one.tag) == (one.type, one.count))


def _statistics(image: Image, conventions: Conventions) -> Iterator[Entry]:
    types = {
        Tag.MIN_SAMPLE_VALUE: (FieldType.SHORT,),
        Tag.MAX_SAMPLE_VALUE: (FieldType.SHORT,),
        Tag.S_MIN_SAMPLE_VALUE: (FieldType.FLOAT, FieldType.DOUBLE),
        Tag.S_MAX_SAMPLE_VALUE: (FieldType.FLOAT, FieldType.DOUBLE),
    }
    for tag, allowed in types.items():
        entry = image.tags.get(tag)
        counts = (image.samples, 1) if FieldType.SHORT in allowed else (image.samples,)
        sound = entry is not None and entry.type in allowed and entry.count in counts
        if entry is not None and sound and tag not in conventions.omitted_tags:
            yield entry


_TOO_LARGE = "tiff.size"  # which compression to ask for is the caller's choice


def report_on(profile: Profile, spec: Spec) -> Report | None:
    """None when it cannot be planned, which its own check or write will explain."""
    try:
        return Plan(profile, [spec]).report
    except InputError:
        return None


def errors_of(profile: Profile, spec: Spec) -> list[Finding] | None:
    report = report_on(profile, spec)
    return None if report is None else [one for one in report.errors if one.rule != _TOO_LARGE]


def best_candidate(profile: Profile, candidates: Iterable[Spec], *, enough: int = 0) -> Spec:
    """The first that has the fewest errors. The search ends at one that has only `enough`."""
    tried = []
    for spec in candidates:
        errors = errors_of(profile, spec)
        if errors is not None and len(errors) <= enough:
            return spec
        tried.append((math.inf if errors is None else len(errors), spec))
    return min(tried, key=lambda trial: trial[0])[1]
