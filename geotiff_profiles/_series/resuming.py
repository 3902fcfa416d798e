"""Decides what a run may keep of the folder that it finds, and removes what has to go.

The manifest holds a description of what was asked for. If this run's differs only in which files
there are, the files that stay in place may be kept; any other difference makes it a new series.
"""

import contextlib
import datetime as dt
import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from .._conformance.profile import get_profile, profile_names
from .._errors import InputError
from .._fixes import Fix
from .._iso.record import uuid_in
from .._marking.marking import covers, read_marking
from .._options import OVERWRITE
from .._standard import standard_of
from .._writing.hidden_files import abandoned_part_files
from .._writing.sidecars import stale_derived_files
from .._writing.spec import Spec
from .manifest import INDEX, MANIFEST, Edition, Manifest
from .positions import SeriesLayout

# Keys of a series' description.
_EXTENT_KEYS = frozenset({"shape", "size", "names", "grid"})
"""These only say which files there are, so a change does not affect a file that stays in place."""
_DIGESTED_KEYS = ("names", "palette", "texts", "metadata", "lineage")
"""Their values are digests, which are of no use in a message."""
_KEYS_SINCE_VERSION_2 = ("level", "lineage", "carried")

_WAY_OUT = Fix("write it into a new folder, or replace that with ", OVERWRITE, ".")


def different_series_error(folder: Path, how: str) -> InputError:
    return InputError(Fix(f"{folder} holds a different series: {how}; ", _WAY_OUT))


def make_edition(identifier: str | None) -> Edition:
    """Makes an edition dated today, whose id comes from `identifier` or else is random."""
    today = dt.datetime.now(dt.UTC).date().isoformat()
    if identifier is None:
        return Edition(str(uuid.uuid4()), today)
    return Edition(uuid_in(identifier) or str(uuid.uuid5(uuid.NAMESPACE_URL, identifier)), today)


def refuse_unlisted_files(folder: Path, names: Iterable[str]) -> None:
    """Refuses a folder that holds any of these names, for which no manifest accounts."""
    for name in names:
        if os.path.lexists(folder / name):
            fault = f"{folder} already holds {name}, but no {MANIFEST} that shows it to be of this"
            raise InputError(Fix(fault, " series; ", _WAY_OUT))


def continue_manifest(
    folder: Path, old: Manifest | None, layout: SeriesLayout, overwrite: bool
) -> Manifest:
    """This run's manifest, with those entries of the old one that may yet be proven."""
    description = _describe_series(layout)
    new = Manifest(make_edition(description.get("identifier")), len(layout.places), description)
    if old is None:
        return new
    recorded = old.source
    if old.version == 1:
        converted = layout.whole.samples.void_check is not None
        recorded = _upgrade_version_1(
            recorded, description, converted=converted, overwrite=overwrite
        )
    changed = _changed_keys(recorded, description)
    if changed and not overwrite:
        difference = _describe_difference(changed[0], recorded, description)
        raise different_series_error(folder, difference)
    if not _EXTENT_KEYS.issuperset(changed):
        return new
    kept = _keep_entries_in_place(old, layout)
    if changed:  # a row and a column, and so an RSID, may have passed to another place
        kept.editions |= {name: new.edition for name in layout.places if name not in kept.files}
    return replace(kept, count=new.count, source=description)


def _keep_entries_in_place(old: Manifest, layout: SeriesLayout) -> Manifest:
    """The old manifest, with only the entries that have the same name and place in `layout`."""
    places = layout.places
    files = {
        name: file
        for name, file in old.files.items()
        if name in places and (file.row, file.col) == (places[name].row, places[name].col)
    }
    void = old.void & places.keys()
    proofs = {name: proof for name, proof in old.proofs.items() if name in files or name in void}
    editions = {name: edition for name, edition in old.editions.items() if name in places}
    return replace(old, files=files, void=void, proofs=proofs, editions=editions)


def list_files(old: Manifest) -> set[str]:
    """Every file that the old series has, or may have if it was cut short."""
    names = {part.name for file in old.files.values() for part in (file, *file.sidecars)}
    if old.version == 1 and old.source.get("profile") in profile_names():  # it lists no documents
        profile = get_profile(old.source["profile"])
        names |= set(standard_of(profile).collection_names)
    return (names | {INDEX, *(file.name for file in old.documents), *old.pending}) - {MANIFEST}


def refuse_inputs(folder: Path, names: Iterable[str], inputs: Iterable[str | Path]) -> None:
    """Refuses to write or remove any of `names` that is one of `inputs`, under whatever name."""
    input_inodes = set(map(_inode, inputs)) - {None}
    if not input_inodes:
        return
    for name in names:
        if _inode(folder / name) in input_inodes:
            raise InputError(
                f"{folder / name} is an input, which is never overwritten; choose another folder."
            )


def _inode(path: str | Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def remove_files(folder: Path, names: Iterable[str]) -> list[str]:
    """Removes files, what was derived from them, and the subfolders that they leave empty.

    Returns the names of the files that were there.
    """
    removed = []
    for name in sorted(names):
        path = folder / name
        if not path.parent.is_dir():
            continue
        for derived in list(stale_derived_files(path)):
            derived.unlink(missing_ok=True)
        if path.is_file() or path.is_symlink():
            path.unlink()
            removed.append(name)
            with contextlib.suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
    return removed


def remove_part_files(folder: Path, names: Iterable[str]) -> None:
    """Removes the unfinished copies of these files that killed runs left behind."""
    names_by_folder: dict[Path, set[str]] = {}
    for name in names:
        path = folder / name
        names_by_folder.setdefault(path.parent, set()).add(path.name)
    for parent, file_names in names_by_folder.items():
        if parent.is_dir():
            for leftover in list(abandoned_part_files(parent, file_names)):
                leftover.unlink(missing_ok=True)


def _describe_series(layout: SeriesLayout) -> dict[str, Any]:
    """Describes what the caller asked for, not its bytes, so that a later release can resume."""
    spec = layout.whole
    first = next(iter(layout.places.values()))
    facts = {
        "profile": layout.profile.name,
        **layout.facts,
        "type": spec.stored.name,
        "size": (first.height, first.width),
        "names": digest(list(layout.places)),
        **_describe_samples(spec),
        **_describe_encoding(spec),
        **_describe_texts(spec),
        **_describe_record(spec),
        **{sidecar.suffix.lstrip("."): True for sidecar in spec.sidecars},
    }
    # Through JSON, so that it compares equal to one that was read from a manifest.
    description: dict[str, Any] = json.loads(json.dumps(dict(_without_empty(facts))))
    return description


def _describe_samples(spec: Spec) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if heights := spec.samples.heights:
        citation = spec.vertical.citation if spec.vertical else None
        facts["heights"] = (citation, heights.z_scale, heights.z_offset)
    if spec.voids.nodata is not None:
        facts["nodata"] = repr(float(spec.voids.nodata))
    facts["mask"] = spec.voids.mask is not None
    facts["alpha"] = spec.samples.alpha
    if spec.samples.palette is not None:
        facts["palette"] = digest(spec.samples.palette.tolist())
    return facts


def _describe_encoding(spec: Spec) -> dict[str, Any]:
    encoding = spec.encoding
    return {
        "compression": encoding.method,
        "level": encoding.level,
        "quality": encoding.quality if encoding.method.startswith("jpeg") else None,
        "tiles": encoding.tile_shape if encoding.layout == "tiles" else None,
        "strips": (encoding.strip_rows or True) if encoding.layout == "strips" else None,
        "planar": encoding.planar,
        "big_endian": encoding.byte_order == ">",
        "geotiff_version": encoding.geotiff_version,
        "resolution": tuple(map(float, encoding.resolution)) if encoding.resolution else None,
        "statistics": encoding.statistics,
        "raster_type": encoding.raster_type,
    }


def _describe_texts(spec: Spec) -> dict[str, Any]:
    description = spec.description
    return {
        "marking": description.marking.text if description.marking else None,
        "texts": digest(sorted(description.texts)) if description.texts else None,
        "citation": description.citation,
    }


def _describe_record(spec: Spec) -> dict[str, Any]:
    record, metadata = spec.record, spec.record.metadata
    history = (record.lineage, record.sources)
    return {
        "identifier": record.rsid,
        "metadata": digest(dict(_without_empty(asdict(metadata)))) if metadata else None,
        "carried": record.carried,
        "lineage": digest(history) if metadata and any(history) else None,
        "sidecar": bool(metadata) and not record.embed,
    }


def _changed_keys(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [key for key in (*new, *old) if _compared(new, key) != _compared(old, key)]


def _compared(description: dict[str, Any], key: str) -> Any:
    """Releases differ in the letter case of a level that they take from a sidecar."""
    value = description.get(key)
    return value.upper() if key == "marking" and isinstance(value, str) else value


def _describe_difference(key: str, old: dict[str, Any], new: dict[str, Any]) -> str:
    if key in _DIGESTED_KEYS:
        return f"it differs in its {key}"
    was, now = (f"{facts[key]!r:.80}" if facts.get(key) else "none" for facts in (old, new))
    return f"it differs in its {key}, with {was} against this one's {now}"


def _upgrade_version_1(
    old: dict[str, Any], new: dict[str, Any], *, converted: bool, overwrite: bool
) -> dict[str, Any]:
    """Makes a description by release 0.1.0 comparable with `new`.

    It takes `new`'s values wherever the old release meant the same, or did not say.
    """
    same_keys = [] if overwrite else [*_KEYS_SINCE_VERSION_2]
    if converted:  # it held a source's voids in other forms, and each file's are compared
        same_keys += ["mask"] if "nodata" in old else ["mask", "nodata"]
    was, now = (read_marking(str(facts.get("marking", "")), "marking") for facts in (old, new))
    if was and now and covers(was, now) and covers(now, was):
        same_keys.append("marking")
    return old | {key: new.get(key) for key in same_keys}


def _without_empty(facts: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Drops empty values, so that a new option does not change an old description."""
    for key, value in facts.items():
        if value:
            yield key, dict(_without_empty(value)) if isinstance(value, dict) else value


def digest(value: Any) -> str:
    """The SHA-256 of a value's JSON."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
