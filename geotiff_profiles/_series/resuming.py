"""What a run makes of the folder as it finds it: what it may keep, and what has to go."""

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
from .._iso.record import uuid_in
from .._marking.marking import covers, read_marking
from .._standard import standard_of
from .._writing.sidecars import stale_derived_files
from .manifest import INDEX, MANIFEST, Edition, Manifest
from .positions import SeriesLayout

_WAY_OUT = "write it into a new folder, or replace that with overwrite=True"


def different_series_error(folder: Path, how: str) -> InputError:
    return InputError(f"{folder} holds a different series: {how}; {_WAY_OUT}.")


def new_edition(identifier: str | None) -> Edition:
    today = dt.datetime.now(dt.UTC).date().isoformat()
    if identifier is None:
        return Edition(str(uuid.uuid4()), today)
    return Edition(uuid_in(identifier) or str(uuid.uuid5(uuid.NAMESPACE_URL, identifier)), today)


def refuse_strangers(folder: Path, names: Iterable[str]) -> None:
    if taken := next((name for name in names if os.path.lexists(folder / name)), None):
        raise InputError(
            f"{folder} already holds {taken}, but no {MANIFEST} that shows it to be of this "
            f"series; {_WAY_OUT}."
        )


def continue_manifest(
    folder: Path, old: Manifest | None, cutting: SeriesLayout, overwrite: bool
) -> Manifest:
    """This run's manifest, with those entries of the old one that may yet be proven."""
    places, source = cutting.places, describe_series(cutting)
    fresh = Manifest(new_edition(source.get("identifier")), len(places), source)
    if old is None:
        return fresh
    recorded = old.source
    if old.version == 1:
        converted = cutting.whole.samples.void_check is not None
        recorded = upgrade_version_1(recorded, source, converted=converted, overwrite=overwrite)
    if (changed := differences(recorded, source)) and not overwrite:
        raise different_series_error(folder, describe_difference(changed[0], recorded, source))
    if not EXTENT.issuperset(changed):
        return fresh
    files = {
        name: file
        for name, file in old.files.items()
        if name in places and (file.row, file.col) == (places[name].row, places[name].col)
    }
    void = old.void & places.keys()
    proofs = {name: proof for name, proof in old.proofs.items() if name in files or name in void}
    editions = {name: edition for name, edition in old.editions.items() if name in places}
    if changed:  # a row and a column, and so an RSID, may have passed to another place
        editions |= {name: fresh.edition for name in places if name not in files}
    kept = replace(old, files=files, void=void, proofs=proofs, editions=editions)
    return replace(kept, count=len(places), source=source)


def listed_in(old: Manifest) -> set[str]:
    """Every file that the old series has, or may have if it was cut short."""
    names = {part.name for file in old.files.values() for part in (file, *file.sidecars)}
    if old.version == 1 and old.source.get("profile") in profile_names():  # it lists no documents
        wrote = get_profile(old.source["profile"])
        names |= set(standard_of(wrote).collection_names)
    return (names | {INDEX, *(file.name for file in old.documents), *old.pending}) - {MANIFEST}


def refuse_inputs(folder: Path, names: Iterable[str], inputs: Iterable[str | Path]) -> None:
    kept = set(map(_inode, inputs)) - {None}
    for name in names if kept else ():
        if _inode(folder / name) in kept:
            raise InputError(
                f"{folder / name} is an input, which is never overwritten; choose another folder."
            )


def _inode(path: str | Path) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    return found.st_dev, found.st_ino


def remove_files(folder: Path, names: Iterable[str]) -> list[str]:
    """With what was derived from them, and the subfolders that they leave empty."""
    removed = []
    for name in sorted(names):
        path = folder / name
        for derived in list(stale_derived_files(path)) if path.parent.is_dir() else ():
            derived.unlink(missing_ok=True)
        if path.is_file() or path.is_symlink():
            path.unlink()
            removed.append(name)
            with contextlib.suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
    return removed


# These say which files there are. A change leaves those that stay where they were as they were.
EXTENT = frozenset({"shape", "size", "names", "grid"})
_DIGESTED = ("names", "palette", "texts", "metadata", "lineage")
_SINCE_VERSION_2 = ("level", "lineage", "carried")


def describe_series(cutting: SeriesLayout) -> dict[str, Any]:
    """What the caller asked for, not the bytes it gives, so that a later release can resume."""
    spec, first = cutting.whole, next(iter(cutting.places.values()))
    heights, record = spec.samples.heights, spec.record.metadata
    history = spec.record.lineage, spec.record.sources
    facts = {
        "profile": cutting.profile.name,
        **cutting.facts,
        "type": spec.stored.name,
        "size": (first.height, first.width),
        "names": digest(list(cutting.places)),
        "heights": heights
        and (spec.vertical and spec.vertical.citation, heights.z_scale, heights.z_offset),
        "nodata": None if spec.voids.nodata is None else repr(float(spec.voids.nodata)),
        "mask": spec.voids.mask is not None,
        "alpha": spec.samples.alpha,
        "palette": spec.samples.palette is not None and digest(spec.samples.palette.tolist()),
        "compression": spec.encoding.method,
        "level": spec.encoding.level,
        "quality": spec.encoding.method.startswith("jpeg") and spec.encoding.quality,
        "tiles": spec.encoding.layout == "tiles" and spec.encoding.tile_shape,
        "strips": spec.encoding.layout == "strips" and (spec.encoding.strip_rows or True),
        "planar": spec.encoding.planar,
        "big_endian": spec.encoding.byte_order == ">",
        "geotiff_version": spec.encoding.geotiff_version,
        "resolution": spec.encoding.resolution and tuple(map(float, spec.encoding.resolution)),
        "statistics": spec.encoding.statistics,
        "marking": spec.description.marking and spec.description.marking.text,
        "texts": bool(spec.description.texts) and digest(sorted(spec.description.texts)),
        "citation": spec.description.citation,
        "identifier": spec.record.rsid,
        "metadata": record and digest(dict(_without_empty(asdict(record)))),
        "carried": spec.record.carried,
        "lineage": record and any(history) and digest(history),
        "sidecar": record and not spec.record.embed,
        **{sidecar.suffix.lstrip("."): True for sidecar in spec.sidecars},
    }
    plain: dict[str, Any] = json.loads(json.dumps(dict(_without_empty(facts))))
    return plain


def differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    return [key for key in (*new, *old) if new.get(key) != old.get(key)]


def describe_difference(key: str, old: dict[str, Any], new: dict[str, Any]) -> str:
    if key in _DIGESTED:
        return f"it differs in its {key}"
    was, now = (f"{facts[key]!r:.80}" if facts.get(key) else "none" for facts in (old, new))
    return f"it differs in its {key}, with {was} against this one's {now}"


def upgrade_version_1(
    old: dict[str, Any], new: dict[str, Any], *, converted: bool, overwrite: bool
) -> dict[str, Any]:
    """What 0.1.0 recorded, with `new`'s words wherever it meant the same, or did not say."""
    same = [] if overwrite else [*_SINCE_VERSION_2]
    if converted:  # it held a source's voids in other forms, and each file's are compared
        same += ["mask"] if "nodata" in old else ["mask", "nodata"]
    was, now = (read_marking(str(one.get("marking", "")), "marking") for one in (old, new))
    if was and now and covers(was, now) and covers(now, was):
        same.append("marking")
    return old | {key: new.get(key) for key in same}


def _without_empty(facts: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Without what is left unsaid, so that a new option does not change an old description."""
    for key, value in facts.items():
        if value:
            yield key, dict(_without_empty(value)) if isinstance(value, dict) else value


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
