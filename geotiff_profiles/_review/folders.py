"""Lists a folder, at any depth and through links, and checks its files together."""

import os
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .._conformance.report import Finding, Severity
from .._errors import InputError
from .._iso.record import identifier_key
from .._series.manifest import CLAUSE, MANIFEST, Manifest

_WRITE_AGAIN = "run the same write again, which writes only what is missing or damaged"


@dataclass
class FolderListing:
    """The TIFFs and the series manifests under a folder."""

    folder: Path
    tiffs: list[Path] = field(default_factory=list)
    manifests: list[Path] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """The findings about what could not be looked at."""

    @classmethod
    def of(cls, folder: Path) -> "FolderListing":
        """Lists a folder. Each subfolder is read once, however many links lead to it."""
        listing = cls(folder)
        seen = set()
        waiting = deque([folder])
        ancestors = Path(os.path.realpath(folder)).parents
        while waiting:
            current = waiting.popleft()
            real = Path(os.path.realpath(current))
            if real in ancestors:
                fault = f"is a link to {real}, which holds the folder itself, and was not followed"
                listing._add_finding("series.link", "warning", current, fault, "remove the link")
            elif real not in seen:
                seen.add(real)
                for path in listing._read_folder(current):
                    if path.is_symlink():  # last, so that a folder is met under its own name first
                        waiting.append(path)
                    else:
                        waiting.appendleft(path)
        if not (listing.tiffs or listing.manifests or listing.findings):
            raise InputError(f"{folder} holds no .tif or .tiff file; give a folder of products.")
        listing.tiffs.sort()
        listing.manifests.sort()
        return listing

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _read_folder(self, current: Path) -> list[Path]:
        """Adds one folder's files to the listing, and returns its subfolders."""
        try:
            paths = sorted(current.iterdir())
        except OSError as error:
            fault = f"cannot be listed ({error.strerror})"
            self._add_finding("series.unreadable", "error", current, fault, "give access to it")
            return []
        subfolders = []
        for path in paths:
            if os.path.isdir(path):
                subfolders.append(path)
            elif os.path.islink(path) and not os.path.exists(path):
                fault = f"is a link to {os.readlink(path)}, which cannot be reached"
                self._add_finding(
                    "series.link", "error", path, fault, "restore that, or remove the link"
                )
            elif os.path.exists(path) and not os.path.isfile(path):
                continue  # reading a pipe would never end
            elif path.name == MANIFEST:
                self.manifests.append(path)
            # macOS leaves a "._" file beside each real one.
            elif path.suffix.lower() in (".tif", ".tiff") and not path.name.startswith("._"):
                self.tiffs.append(path)
        return subfolders

    def _add_finding(self, rule: str, severity: Severity, path: Path, fault: str, fix: str) -> None:
        self.findings.append(Finding(rule, severity, CLAUSE, f"{self.name_of(path)} {fault}", fix))


def check_folder(listing: FolderListing, rsids: Mapping[Path, str | None]) -> Iterator[Finding]:
    """Checks links, RSIDs and manifests. `rsids` has every TIFF that could be opened."""
    yield from listing.findings
    first_by_rsid: dict[str, Path] = {}
    for path, rsid in rsids.items():
        key = identifier_key(rsid or "")
        if key and first_by_rsid.setdefault(key, path).resolve() != path.resolve():
            names = map(listing.name_of, (first_by_rsid[key], path))
            message = f"{' and '.join(names)} both have the RSID {key[:80]!r}"
            yield Finding("series.rsid", "error", "DGIWG-108 §13.15", message, "give each its own")
    for path in listing.manifests:
        yield from _check_manifest(path.parent, rsids)


def _check_manifest(folder: Path, rsids: Mapping[Path, str | None]) -> Iterator[Finding]:
    """Compares a series' folder with its manifest."""
    try:
        manifest = Manifest.read(folder)
    except InputError as error:
        yield Finding(
            "series.manifest", "error", CLAUSE, str(error).rstrip("."), "correct that first"
        )
        return
    if manifest is None:
        return
    if not manifest.complete:
        done = len(manifest.files) + len(manifest.void)
        message = f"The manifest accounts for {done} of the {manifest.count} files of the series"
        if done == manifest.count:
            message = f"{min(manifest.pending)} is yet to be written or removed"
        yield Finding("series.incomplete", "error", CLAUSE, message, _WRITE_AGAIN)
    yield from _check_listed_files(folder, manifest, rsids)
    for fault in filter(None, (document.fault(folder) for document in manifest.documents)):
        yield Finding("series.document", "warning", CLAUSE, fault, _WRITE_AGAIN)
    if manifest.complete and not manifest.files:
        message = "Every position of the series is void, so it has no file"
        yield Finding("series.empty", "warning", CLAUSE, message, "check its source")
    for path in rsids:
        if not path.is_relative_to(folder):
            continue
        name = path.relative_to(folder).as_posix()
        if name not in manifest.files:
            message = f"{name} is not in the manifest"
            yield Finding("series.unlisted", "warning", CLAUSE, message, "move it elsewhere")


def _check_listed_files(
    folder: Path, manifest: Manifest, rsids: Mapping[Path, str | None]
) -> Iterator[Finding]:
    """Checks that each file has the checksum and the RSID that the manifest gives."""
    by_real_path = {path.resolve(): rsid for path, rsid in rsids.items() if folder in path.parents}
    for file in manifest.files.values():
        faults = file.faults(folder)
        if not faults:
            rsid = by_real_path.get((folder / file.name).resolve(), file.rsid)
            if rsid != file.rsid:
                faults = [f"{file.name} has the RSID {rsid!r}, but the manifest says {file.rsid!r}"]
        for fault in faults:
            yield Finding("series.file", "error", CLAUSE, fault, _WRITE_AGAIN)
