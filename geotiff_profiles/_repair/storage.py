"""Chooses the storage nearest to the file's own that the profile allows.

Nothing here knows what a profile allows. Each candidate is planned, without pixels being written,
and the profile's rules judge the plan. The file's own storage is tried first. If that breaks a rule
that the default storage does not, as much of it is kept as can be.

Pixels that cannot be copied are encoded as LZW if they were LZW or the profile has no DEFLATE, and
otherwise as DEFLATE.
"""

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
from .._pixels.views import StoredVoids
from .._sources import damage
from .._sources.files import unreadable_error
from .._sources.tiff import StoredIfd, TiffSource
from .._tiff.ifd import Entry, short
from .._tiff.tags import Compression, FieldType, Photometric, Tag
from .._types import CompressionMethod
from .._writing.copying import CopiedSegments, CopyableSegments
from .._writing.plan import Plan
from .._writing.spec import EncodingSpec, RecordSpec, Spec, TextSpec, VoidSpec

_KEPT_METHODS: dict[int, CompressionMethod] = {Compression.NONE: "none", Compression.LZW: "lzw"}
_LOSSLESS: tuple[CompressionMethod, ...] = ("deflate", "lzw", "none")
_COPIED_AS = {int(code): code for code in Compression} | {8: Compression.DEFLATE}
_PREDICTED = (Compression.LZW, Compression.DEFLATE)
_SAMPLED_BYTES = 2**22  # a first segment up to this size is decoded, to see that the tags fit it
_INCH_IN = {2: Fraction(1), 3: Fraction(254, 100)}  # by ResolutionUnit
_TOO_LARGE = "tiff.size"  # ignored here: which compression to ask for is the caller's choice


def choose_storage(
    spec: Spec, source: TiffSource, profile: Profile, *, may_copy: bool, checked: bool
) -> Spec:
    """Returns `spec` with the encoding that changes the file least.

    `may_copy` says that the pixels and voids of `spec` are the file's own, and `checked` that
    they have been decoded and found sound.
    """
    image, voids = source.image, spec.voids
    pixels = mask = None
    if may_copy:
        pixels = _find_copyable_segments(source.stored, spec.pixels, profile._conventions)
        if source.stored_mask and voids.mask:
            mask = _find_copyable_segments(source.stored_mask, voids.mask, None)
    copyable = CopyableSegments(pixels, mask, voids.mask, voids.nodata, checked)
    default = EncodingSpec(
        byte_order=image.file.tiff.byte_order, resolution=_read_resolution(image)
    )
    original = replace(
        _with_layout_of(default, image),
        method=_KEPT_METHODS.get(image.compression, "deflate"),
        geotiff_version="1.1" if image.geotiff_version[2:] == (1,) else "1.0",
        kept=copyable,
    )
    # Texts and records have no bearing on storage, and may be in a state that cannot be planned.
    candidate = replace(
        spec, description=TextSpec(), record=RecordSpec(), sidecars=(), encoding=original
    )
    baseline = replace(
        candidate, encoding=default, voids=VoidSpec(), place=replace(spec.place, posts=False)
    )
    if not _rules_broken(profile, candidate) <= _rules_broken(profile, baseline):
        candidate = _find_nearest_storage(
            replace(candidate, encoding=default), original, copyable, profile
        )
    return replace(
        candidate, description=spec.description, record=spec.record, sidecars=spec.sidecars
    )


def _find_nearest_storage(
    spec: Spec, original: EncodingSpec, copyable: CopyableSegments, profile: Profile
) -> Spec:
    """Starts from the default storage in `spec`, and adopts each allowed part of the original."""
    if spec.place.posts:
        as_areas = replace(spec, place=replace(spec.place, posts=False))
        spec = choose_best_candidate(profile, [spec, as_areas])
    methods = dict.fromkeys((original.method, *_LOSSLESS))
    spec = choose_best_candidate(
        profile, [_with_encoding(spec, method=method) for method in methods]
    )
    # Readers lose a Z scale under one version, which is only a warning, so warnings count here.
    versions = [_with_encoding(spec, geotiff_version=original.geotiff_version), spec]
    spec = min(versions, key=lambda candidate: len(_rules_broken(profile, candidate)))

    void_variants = [spec]
    if isinstance(spec.samples.source, StoredVoids) and spec.voids.nodata is not None:
        void_variants.append(_nodata_as_mask(spec))
    unavoidable = min(len(find_errors(profile, variant) or ()) for variant in void_variants)
    default = spec.encoding
    original = replace(original, method=default.method, geotiff_version=default.geotiff_version)
    # Each list starts with what changes least, and the last list is given up first.
    combinations = itertools.product(
        (original, default),
        dict.fromkeys((copyable.image, None)),
        void_variants,
        dict.fromkeys((copyable.mask, None)),
    )
    candidates = (
        replace(variant, encoding=replace(layout, kept=replace(copyable, image=image, mask=mask)))
        for layout, image, variant, mask in combinations
    )
    return choose_best_candidate(profile, candidates, enough=unavoidable)


def choose_best_candidate(profile: Profile, candidates: Iterable[Spec], *, enough: int = 0) -> Spec:
    """The first candidate with the fewest errors. One with at most `enough` ends the search."""
    tried = []
    for spec in candidates:
        errors = find_errors(profile, spec)
        if errors is not None and len(errors) <= enough:
            return spec
        tried.append((math.inf if errors is None else len(errors), spec))
    return min(tried, key=lambda trial: trial[0])[1]


def find_errors(profile: Profile, spec: Spec) -> list[Finding] | None:
    """The errors that a spec would have, apart from its size. None if it cannot be planned."""
    report = _plan_report(profile, spec)
    return (
        None if report is None else [error for error in report.errors if error.rule != _TOO_LARGE]
    )


def _rules_broken(profile: Profile, spec: Spec) -> set[str]:
    """The ids of the rules that give an error or a warning for this spec."""
    report = _plan_report(profile, spec)
    return (
        {"cannot be planned"} if report is None else {finding.rule for finding in report.findings}
    )


def _plan_report(profile: Profile, spec: Spec) -> Report | None:
    """The report on a spec. None if it cannot be planned, which its check or write will explain."""
    try:
        return Plan(profile, [spec]).report
    except InputError:
        return None


def _with_encoding(spec: Spec, **changes: Any) -> Spec:
    return replace(spec, encoding=replace(spec.encoding, **changes))


def _with_layout_of(encoding: EncodingSpec, image: Image) -> EncodingSpec:
    """The encoding with the image's strips or tiles, and its planar configuration."""
    layout = image.layout
    assert layout is not None
    encoding = replace(encoding, planar=layout.planar or None)
    if layout.tiled:
        sides = (layout.segment_height, layout.segment_width)
        return replace(encoding, layout="tiles", tile_shape=sides)
    return replace(encoding, layout="strips", strip_rows=layout.segment_height)


def _read_resolution(image: Image) -> tuple[Fraction, Fraction] | None:
    """The image's X and Y resolution per inch, if its tags state them soundly."""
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
    """A variant that stores its voids in a mask only, with a note that says so."""
    samples = spec.samples
    if spec.voids.mask is None:
        outcome = "became a mask"
    elif samples.lossy:  # any pixel near the nodata value may have been given it
        samples = replace(samples, source=spec.pixels)
        outcome = "are void only if masked"
    else:
        outcome = "joined the mask"
    note = f"Pixels of the nodata {number_text(spec.voids.nodata or 0)} {outcome}"
    voids = replace(spec.voids, nodata=None)
    return replace(spec, samples=samples, voids=voids, notes=(*spec.notes, note))


def _find_copyable_segments(
    stored: StoredIfd, source: PixelSource, conventions: Conventions | None
) -> CopiedSegments | None:
    """An image's strips or tiles, if they can be copied into a file that has no predictor.

    For a mask, `conventions` is None.
    """
    image = stored.image
    offsets, lengths = damage.segment_spans(image)
    compression = _COPIED_AS.get(image.compression)
    ycbcr = image.photometric is Photometric.YCBCR
    predicted = compression in _PREDICTED and image.tags.integer(Tag.PREDICTOR, 1) != 1
    usual_colours = image.photometric <= Photometric.MASK or (
        ycbcr and compression is Compression.JPEG
    )
    if compression is None or predicted or not usual_colours or not lengths.all():
        return None
    if image.tags.integer(Tag.FILL_ORDER, 1) != 1 or image.layout is None:
        return None
    first = _read_first_segment(stored, int(offsets[0]), int(lengths[0]))
    entries = [] if conventions is None else list(_statistics_entries(image, conventions))
    if compression is Compression.JPEG:
        entries += _jpeg_entries(stored, first)
    order, codec = image.file.tiff.byte_order, Codec(compression, ycbcr=ycbcr)
    reading = stored.origin.reading
    return CopiedSegments(
        source, image.layout, codec, order, tuple(entries), offsets, lengths, reading
    )


def _read_first_segment(stored: StoredIfd, offset: int, length: int) -> bytes:
    """The start of the first strip or tile. A small one is decoded too, to check the tags."""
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
    """The tags that copied JPEG segments need.

    The subsampling is taken from the stream, since the tag is often wrong or missing.
    """
    image, factors = stored.image, jpeg.sampling(first)
    ycbcr = image.photometric is Photometric.YCBCR
    must_be_one = factors[1:] if ycbcr else factors  # only luminance may have other factors
    if not factors or (len(factors) > 1 and set(must_be_one) != {(1, 1)}):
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
    yield from (entry for entry in image.tags if forms.get(entry.tag) == (entry.type, entry.count))


def _statistics_entries(image: Image, conventions: Conventions) -> Iterator[Entry]:
    """The well-formed tags of least and greatest values, which stay true of copied pixels."""
    types = {
        Tag.MIN_SAMPLE_VALUE: (FieldType.SHORT,),
        Tag.MAX_SAMPLE_VALUE: (FieldType.SHORT,),
        Tag.S_MIN_SAMPLE_VALUE: (FieldType.FLOAT, FieldType.DOUBLE),
        Tag.S_MAX_SAMPLE_VALUE: (FieldType.FLOAT, FieldType.DOUBLE),
    }
    for tag, allowed in types.items():
        entry = image.tags.get(tag)
        if entry is None or tag in conventions.omitted_tags:
            continue
        counts = (image.samples, 1) if FieldType.SHORT in allowed else (image.samples,)
        if entry.type in allowed and entry.count in counts:
            yield entry
