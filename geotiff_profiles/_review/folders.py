"""What a folder holds, at any depth and through links."""

import os
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from .._conformance.report import Finding, Severity
from .._errors import InputError
from .._iso.record import identifier_key
from .._series.manifest import CLAUSE, MANIFEST, Manifest


@dataclass
class FolderListing:
    folder: Path
    tiffs: list[Path] = field(default_factory=list)
    manifests: list[Path] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """About what could not be looked at."""

    @classmethod
    def of(cls, folder: Path) -> "FolderListing":
        """Each subfolder is read once, and under its own name if it has one in the folder."""
        listing, seen, waiting = cls(folder), set(), deque([folder])
        above = Path(os.path.realpath(folder)).parents
        while waiting:
            real = Path(os.path.realpath(here := waiting.popleft()))
            if real in above:
                fault = f"is a link to {real}, which holds the folder itself, and was not followed"
                listing._tell("series.link", "warning", here, fault, "remove the link")
            elif real not in seen:
                seen.add(real)
                for path in listing._read(here):
                    (waiting.append if path.is_symlink() else waiting.appendleft)(path)
        if not (listing.tiffs or listing.manifests or listing.findings):
            raise InputError(f"{folder} holds no .tif or .tiff file; give a folder of products.")
        listing.tiffs.sort()
        listing.manifests.sort()
        return listing

    def name_of(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _read(self, here: Path) -> list[Path]:
        """Takes in the files, and returns the subfolders."""
        try:
            paths = sorted(here.iterdir())
        except OSError as error:
            fault = f"cannot be listed ({error.strerror})"
            self._tell("series.unreadable", "error", here, fault, "give access to it")
            return []
        subfolders = []
        for path in paths:
            if os.path.isdir(path):
                subfolders.append(path)
            elif os.path.islink(path) and not os.path.exists(path):
                fault = f"is a link to {os.readlink(path)}, which cannot be reached"
                self._tell("series.link", "error", path, fault, "restore that, or remove the link")
            elif os.path.exists(path) and not os.path.isfile(path):
                continue  # reading a pipe would never end
            elif path.name == MANIFEST:
                self.manifests.append(path)
            # macOS leaves a "._" file beside each real one.
            elif path.suffix.lower() in (".tif", ".tiff") and not path.name.startswith("._"):
                self.tiffs.append(path)
        return subfolders

    def _tell(self, rule: str, severity: Severity, path: Path, fault: str, fix: str) -> None:
        self.findings.append(Finding(rule, severity, CLAUSE, f"{self.name_of(path)} {fault}", fix))


_RESUME = "run the same write again, which writes only what is missing or damaged"


def folder_findings(listing: FolderListing, rsids: Mapping[Path, str | None]) -> Iterator[Finding]:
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
