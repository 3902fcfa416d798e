"""series.json: what a series is made from, and each file that has been written."""

import datetime as dt
import hashlib
import json
import uuid
from dataclasses import asdict, dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from .._errors import InputError

MANIFEST, INDEX = "series.json", "index.geojson"
FORMAT, VERSION = "geotiff-profiles series", 1
CLAUSE = "DGIWG-108 §13.9"
_MOST_BYTES = 256 * 2**20


@dataclass(frozen=True)
class Checksum:
    name: str
    """Relative to the series' folder."""
    size: int
    sha256: str

    @classmethod
    def of(cls, folder: Path, name: str) -> "Checksum":
        with (folder / name).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            return cls(name, file.tell(), digest)

    def fault(self, folder: Path) -> str | None:
        path = folder / self.name
        if not path.is_file():
            return f"{self.name} is missing"
        if (size := path.stat().st_size) != self.size:
            return f"{self.name} has {size} bytes, but the manifest says {self.size}"
        if Checksum.of(folder, self.name).sha256 != self.sha256:
            return f"{self.name} does not have the SHA-256 that the manifest gives"
        return None


@dataclass(frozen=True)
class SeriesFile(Checksum):
    rsid: str
    row: int
    col: int
    sidecars: tuple[Checksum, ...]

    def faults(self, folder: Path) -> list[str]:
        return [fault for part in (self, *self.sidecars) if (fault := part.fault(folder))]


@dataclass
class Manifest:
    id: str
    date: str
    """Of the first run, so that records written later carry the same stamp."""
    count: int
    """Of positions, void ones included."""
    source: dict[str, Any]
    files: dict[str, SeriesFile] = field(default_factory=dict)
    void: set[str] = field(default_factory=set)
    samples: dict[str, str] = field(default_factory=dict)
    """By name: a digest of source pixels, to tell this raster from another of its size."""

    @property
    def complete(self) -> bool:
        return len(self.files) + len(self.void) == self.count

    def ordered(self) -> tuple[SeriesFile, ...]:
        return tuple(sorted(self.files.values(), key=lambda file: (file.row, file.col)))

    def to_bytes(self) -> bytes:
        document = {
            "format": FORMAT,
            "version": VERSION,
            "id": self.id,
            "date": self.date,
            "count": self.count,
            "complete": self.complete,
            "source": self.source,
            "files": [asdict(file) for file in self.ordered()],
            "void": sorted(self.void),
            "samples": dict(sorted(self.samples.items())),
        }
        return json.dumps(document, indent=1).encode() + b"\n"

    @classmethod
    def read(cls, folder: Path) -> "Manifest | None":
        path = folder / MANIFEST
        if not path.is_file():
            return None
        try:
            with path.open("rb") as file:
                document = json.loads(file.read(_MOST_BYTES))
            if (document["format"], document["version"]) != (FORMAT, VERSION):
                raise InputError(
                    f"{path} is version {document['version']!r:.20} of {document['format']!r:.60}; "
                    f"this release reads version {VERSION} of {FORMAT!r}, so use a newer one."
                )
            files = [_file(entry) for entry in _typed(document, files=list)[0]]
            if len({file.name for file in files}) < len(files):
                raise ValueError("a file is listed twice")
            id, date, count, source, void, samples = _typed(
                document, id=str, date=str, count=int, source=dict, void=list, samples=dict
            )
            uuid.UUID(id)  # each file's RSID and date stamp are made from these two
            dt.date.fromisoformat(date)
            return cls(id, date, count, source, {f.name: f for f in files}, set(void), samples)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path} is not a sound series manifest ({error!r:.200}); restore it, or write "
                "the series into a new folder."
            ) from None


def stays_inside(name: str) -> bool:
    """On any system, since a series is delivered to other machines."""
    parts = name.split("/")
    plain = name.isprintable() and "\\" not in name and not PureWindowsPath(name).drive
    return plain and not {"", ".", ".."} & set(parts) and not PurePosixPath(name).is_absolute()


def _typed(entry: Any, **types: type) -> list[Any]:
    for key, kind in types.items():
        if type(entry[key]) is not kind:
            raise TypeError(f"{key} is {entry[key]!r}")
    return [entry[key] for key in types]


def _checksum(entry: Any) -> Checksum:
    name, size, sha256 = _typed(entry, name=str, size=int, sha256=str)
    if not stays_inside(name):
        raise ValueError(f"the name {name} leaves the folder")
    return Checksum(name, size, sha256)


def _file(entry: Any) -> SeriesFile:
    own = _checksum(entry)
    rsid, row, col, sidecars = _typed(entry, rsid=str, row=int, col=int, sidecars=list)
    return SeriesFile(
        own.name, own.size, own.sha256, rsid, row, col, tuple(map(_checksum, sidecars))
    )
