"""What can be wrong with a folder, beyond each file in it: its manifest, and repeated RSIDs."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from .._conformance.report import Finding
from .._errors import InputError
from .._iso.record import identifier_key
from .listing import Listing
from .manifest import CLAUSE, Manifest

_RESUME = "run the same write again, which writes only what is missing or damaged"


def findings_in(listing: Listing, rsids: Mapping[Path, str | None]) -> Iterator[Finding]:
    """`rsids` has every TIFF that could be opened."""
    yield from listing.findings
    first: dict[str, Path] = {}
    for path, rsid in rsids.items():
        key = identifier_key(rsid or "")
        if key and first.setdefault(key, path).resolve() != path.resolve():
            names = map(listing.name_of, (first[key], path))
            message = f"{' and '.join(names)} both have the RSID {key[:80]!r}"
            yield Finding("series.rsid", "error", "DGIWG-108 §13.15", message, "give each its own")
    for path in listing.manifests:
        yield from _manifest_findings(path.parent, rsids)


def _manifest_findings(folder: Path, rsids: Mapping[Path, str | None]) -> Iterator[Finding]:
    try:
        manifest = Manifest.read(folder)
    except InputError as error:
        yield Finding("series.manifest", "error", CLAUSE, str(error).rstrip("."), "mend that first")
        return
    if manifest is None:
        return
    if not manifest.complete:
        done = len(manifest.files) + len(manifest.void)
        message = f"The manifest accounts for {done} of the {manifest.count} files of the series"
        if done == manifest.count:
            message = f"{min(manifest.pending)} is yet to be written or removed"
        yield Finding("series.incomplete", "error", CLAUSE, message, _RESUME)
    by_target = {path.resolve(): rsid for path, rsid in rsids.items() if folder in path.parents}
    for file in manifest.files.values():
        faults = file.faults(folder)
        rsid = None if faults else by_target.get((folder / file.name).resolve(), file.rsid)
        if not faults and rsid != file.rsid:
            faults = [f"{file.name} has the RSID {rsid!r}, but the manifest says {file.rsid!r}"]
        for fault in faults:
            yield Finding("series.file", "error", CLAUSE, fault, _RESUME)
    for fault in filter(None, (document.fault(folder) for document in manifest.documents)):
        yield Finding("series.document", "warning", CLAUSE, fault, _RESUME)
    if manifest.complete and not manifest.files:
        message = "Every position of the series is void, so it has no file"
        yield Finding("series.empty", "warning", CLAUSE, message, "check its source")
    for path in rsids:
        if (
            path.is_relative_to(folder)
            and (name := path.relative_to(folder).as_posix()) not in manifest.files
        ):
            message = f"{name} is not in the manifest"
            yield Finding("series.unlisted", "warning", CLAUSE, message, "move it elsewhere")
