"""What can be wrong with a folder, beyond each file in it: its manifest, and repeated RSIDs."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from .._conformance.report import Finding
from .._errors import InputError
from .._iso.record import identifier_key
from .manifest import MANIFEST, Manifest

_RESUME = "run the same write again, which writes only what is missing or damaged"
_CLAUSE = "DGIWG-108 §13.9"


def tiffs_in(folder: Path) -> list[Path]:
    found = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in (".tif", ".tiff") and path.is_file()
        if not path.name.startswith("._")  # what macOS leaves beside each file
    )
    if not found and not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds no .tif or .tiff file; give a folder of products.")
    return found


def folder_findings(folder: Path, rsids: Mapping[Path, str | None]) -> Iterator[Finding]:
    """`rsids` has every TIFF under the folder."""
    first: dict[str, Path] = {}
    for path, rsid in rsids.items():
        key = identifier_key(rsid or "")
        if key and first.setdefault(key, path) != path:
            names = [str(p.relative_to(folder)) for p in (first[key], path)]
            message = f"{' and '.join(names)} both have the RSID {key[:80]!r}"
            yield Finding("series.rsid", "error", "DGIWG-108 §13.15", message, "give each its own")
    for path in sorted(folder.rglob(MANIFEST)):
        yield from _manifest_findings(path.parent, rsids)


def _manifest_findings(folder: Path, rsids: Mapping[Path, str | None]) -> Iterator[Finding]:
    try:
        manifest = Manifest.read(folder)
    except InputError as error:
        yield Finding(
            "series.manifest", "error", _CLAUSE, str(error).rstrip("."), "mend that first"
        )
        return
    if manifest is None:
        return
    if not manifest.complete:
        done = len(manifest.files) + len(manifest.void)
        message = f"The manifest accounts for {done} of the {manifest.count} files of the series"
        yield Finding("series.incomplete", "error", _CLAUSE, message, _RESUME)
    for file in manifest.files.values():
        faults, rsid = file.faults(folder), rsids.get(folder / file.name)
        if not faults and rsid != file.rsid:
            faults = [f"{file.name} has the RSID {rsid!r}, but the manifest says {file.rsid!r}"]
        for fault in faults:
            yield Finding("series.file", "error", _CLAUSE, fault, _RESUME)
    for path in rsids:
        if (
            path.is_relative_to(folder)
            and (name := path.relative_to(folder).as_posix()) not in manifest.files
        ):
            message = f"{name} is not in the manifest"
            yield Finding("series.unlisted", "warning", _CLAUSE, message, "move it elsewhere")
