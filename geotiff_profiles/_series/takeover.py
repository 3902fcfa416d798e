"""What a run makes of the folder as it finds it: what it may keep, and what has to go."""

import contextlib
import datetime as dt
import os
import uuid
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from .._conformance.profile import extensions
from .._conformance.registry import profile_names, profile_of
from .._errors import InputError
from .._iso.record import uuid_in
from .._writing.companions import derived_from
from .cutting import Cutting
from .description import EXTENT, described, differences, from_version_1, in_words
from .extensions import CollectionFile
from .manifest import INDEX, MANIFEST, Edition, Manifest

_WAY_OUT = "write it into a new folder, or replace that with overwrite=True"


def different(folder: Path, how: str) -> InputError:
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


def continued(folder: Path, old: Manifest | None, cutting: Cutting, overwrite: bool) -> Manifest:
    """This run's manifest, with those entries of the old one that may yet be proven."""
    places, source = cutting.places, described(cutting)
    fresh = Manifest(new_edition(source.get("identifier")), len(places), source)
    if old is None:
        return fresh
    recorded = old.source
    if old.version == 1:
        converted = cutting.whole.samples.scrutiny is not None
        recorded = from_version_1(recorded, source, converted=converted, overwrite=overwrite)
    if (changed := differences(recorded, source)) and not overwrite:
        raise different(folder, in_words(changed[0], recorded, source))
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
        wrote = profile_of(old.source["profile"])
        names |= {file.name for file in extensions(wrote, CollectionFile)}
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


def remove(folder: Path, names: Iterable[str]) -> list[str]:
    """With what was derived from them, and the subfolders that they leave empty."""
    removed = []
    for name in sorted(names):
        path = folder / name
        for derived in list(derived_from(path)) if path.parent.is_dir() else ():
            derived.unlink(missing_ok=True)
        if path.is_file() or path.is_symlink():
            path.unlink()
            removed.append(name)
            with contextlib.suppress(OSError):
                for parent in Path(name).parents[:-1]:
                    (folder / parent).rmdir()
    return removed
