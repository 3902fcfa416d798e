"""What a folder holds, at any depth and through links."""

import os
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path

from .._conformance.report import Finding, Severity
from .._errors import InputError
from .manifest import CLAUSE, MANIFEST


@dataclass
class Listing:
    folder: Path
    tiffs: list[Path] = field(default_factory=list)
    manifests: list[Path] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    """About what could not be looked at."""

    @classmethod
    def of(cls, folder: Path) -> "Listing":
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
