"""The flags that describe and mark a product."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from .._builder import GeoTiffBuilder, specs_of, with_spec
from .._errors import InputError
from .._iso.metadata import Metadata
from .flags import flag_of, refuse_both, require_with, used_flags

_RECORD = ("title", "abstract", "originator")


def _marking(text: str) -> str:
    return text.replace("\\n", "\n")


def add_arguments(command: ArgumentParser) -> None:
    add = command.add_argument_group("metadata and marking").add_argument
    add("--metadata", metavar="FILE", help="an ISO record, a copy of which is bound to the product")
    for name in _RECORD:
        add(f"--{name}", help="all three generate a record")
    add("--band-descriptions", metavar="A,B", help="for that record, one for each band")
    add("--sidecar", action="store_true", help="write the record beside the file, not into it")
    add("--description")
    add("--copyright")
    add("--classification", help="unclassified, restricted, confidential, secret or topSecret")
    add("--classification-system", metavar="SYSTEM", help="such as NATO")
    add("--releasable-to", metavar="A,B")
    add("--banner", type=_marking, help="the whole marking; \\n starts a line")
    add("--replaces", type=_marking, action="append", metavar="MARKING",
        help="the exact text of a marking that the data came with; may be repeated")  # fmt: skip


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
