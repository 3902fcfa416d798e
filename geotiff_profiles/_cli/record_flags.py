"""The flags that describe, mark and lay out a product, which convert and repair share."""

import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .. import _options as options
from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._conformance.profile import Profile
from .._errors import InputError
from .._fixes import Fix
from .._geo.vertical import UserVerticalCrs
from .._iso.contents import is_a_quality_mask
from .._iso.metadata import Metadata
from .._iso.record import read_record
from .._xml.documents import load_with_root
from .flags import is_given, refuse_both, require_with

_NEEDED_TO_GENERATE_A_RECORD = (options.TITLE, options.ABSTRACT, options.ORIGINATOR)
_NEEDING_A_CLASSIFICATION = (
    options.CLASSIFICATION_SYSTEM,
    options.RELEASABLE_TO,
    options.BANNER,
    options.REPLACES,
)


def parse_vertical_flag(text: str | None) -> str | UserVerticalCrs | None:
    """Reads "user:CITATION" as a local vertical datum, and leaves any other text as it is."""
    if text is not None and re.match(r"user:\s*\S", text):
        return UserVerticalCrs(text.removeprefix("user:"))
    return text


def check_record_flags(arguments: Namespace) -> None:
    """Refuses flags that lack their companions, or that exclude each other."""
    for option in _NEEDING_A_CLASSIFICATION:
        require_with(arguments, option, options.CLASSIFICATION)
    require_with(arguments, options.BAND_DESCRIPTIONS, options.TITLE)
    require_with(arguments, options.QUALITY_OF, options.TITLE)
    for option in _NEEDED_TO_GENERATE_A_RECORD:
        refuse_both(arguments, options.METADATA, option)
    missing = [option for option in _NEEDED_TO_GENERATE_A_RECORD if not is_given(arguments, option)]
    if 0 < len(missing) < len(_NEEDED_TO_GENERATE_A_RECORD):
        flags = Fix(missing[0])
        for option in missing[1:]:
            flags += Fix(" and ", option)
        raise InputError(Fix("A record also needs ", flags, "; add that."))


def profile_for_source(arguments: Namespace) -> Profile:
    """The profile under which a source is read. A quality mask keeps its palette under any."""
    profile: Profile = arguments.profile
    if arguments.quality_of is None and not _is_of_a_quality_mask(arguments.metadata):
        return profile
    return replace(profile, _conventions=replace(profile._conventions, has_palettes=True))


def _is_of_a_quality_mask(record_path: str | None) -> bool:
    record = read_record(load_with_root(Path(record_path))[1]) if record_path else None
    return record is not None and is_a_quality_mask(record)


def apply_record_flags(builder: GeoTiffBuilder, arguments: Namespace) -> GeoTiffBuilder:
    """Applies the flags for the text tags, the ISO record and the security marking."""
    builder = builder.describe(description=arguments.description, copyright=arguments.copyright)
    if arguments.metadata is not None:
        builder = builder.metadata(Path(arguments.metadata), bind=True)
    elif arguments.title is not None:
        bands = arguments.band_descriptions.split(",") if arguments.band_descriptions else ()
        record = Metadata(
            arguments.title,
            arguments.abstract,
            arguments.originator,
            band_descriptions=bands,
            quality_of=arguments.quality_of,
        )
        builder = builder.metadata(record)
    if arguments.sidecar:
        spec = specs_of(builder)[0]
        if spec.record.metadata is None:
            choices = Fix(options.METADATA, ", or ", options.TITLE)
            raise InputError(Fix(options.SIDECAR, " has no record to write; give ", choices, "."))
        builder = with_spec(builder, replace(spec, record=replace(spec.record, embed=False)))
    if arguments.classification is not None:
        builder = builder.security(
            arguments.classification,
            system=arguments.classification_system,
            releasable_to=arguments.releasable_to.split(",") if arguments.releasable_to else (),
            banner=arguments.banner,
            replaces=arguments.replaces,
        )
    return builder


def apply_layout_flags(builder: GeoTiffBuilder, arguments: Namespace) -> GeoTiffBuilder:
    if arguments.tiles:
        builder = builder.tiles(arguments.tiles)
    if arguments.strips is not None:
        builder = builder.strips(arguments.strips)
    return builder
