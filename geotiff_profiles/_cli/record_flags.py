"""The flags that describe and mark a product."""

import re
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._errors import InputError
from .._geo.vertical import UserVerticalCrs
from .._iso.metadata import Metadata
from .flags import flag_of, refuse_both, require_with, used_flags

_RECORD = ("title", "abstract", "originator")


def parse_vertical_flag(text: str | None) -> str | UserVerticalCrs | None:
    if text is not None and re.match(r"user:\s*\S", text):
        return UserVerticalCrs(text.removeprefix("user:"))
    return text


def refuse_idle_flags(given: Namespace) -> None:
    used = used_flags(given)
    for name in ("classification_system", "releasable_to", "banner", "replaces"):
        require_with(used, name, "classification")
    require_with(used, "band_descriptions", "title")
    for name in _RECORD:
        refuse_both(used, "metadata", name)
    if 0 < len(missing := [name for name in _RECORD if name not in used]) < len(_RECORD):
        raise InputError(f"A record also needs {' and '.join(map(flag_of, missing))}; add that.")


def apply_record_flags(builder: GeoTiffBuilder, given: Namespace) -> GeoTiffBuilder:
    builder = builder.describe(description=given.description, copyright=given.copyright)
    if given.metadata is not None:
        builder = builder.metadata(Path(given.metadata), bind=True)
    elif given.title is not None:
        bands = given.band_descriptions.split(",") if given.band_descriptions else ()
        record = Metadata(given.title, given.abstract, given.originator, band_descriptions=bands)
        builder = builder.metadata(record)
    if given.sidecar:
        spec = specs_of(builder)[0]
        if spec.record.metadata is None:
            raise InputError("--sidecar has no record to write; give --metadata, or --title.")
        builder = with_spec(builder, replace(spec, record=replace(spec.record, embed=False)))
    if given.classification is not None:
        builder = builder.security(
            given.classification,
            system=given.classification_system,
            releasable_to=given.releasable_to.split(",") if given.releasable_to else (),
            banner=given.banner,
            replaces=given.replaces,
        )
    return builder
