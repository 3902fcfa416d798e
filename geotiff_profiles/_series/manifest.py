"""series.json: what a series is made from, and each file that has been written."""

import datetime as dt
import hashlib
import json
import uuid
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

from .._errors import InputError

MANIFEST, INDEX = "series.json", "index.geojson"
FORMAT, VERSION = "geotiff-profiles series", 2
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
        """That of the file `name` under `folder`, which is read whole."""
        with (folder / name).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            return cls(name, file.tell(), digest)

    def fault(self, folder: Path) -> str | None:
        """How the file under `folder` differs from this, if it does."""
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
    """A file of a series, as the manifest has it."""

    rsid: str
    row: int
    col: int
    sidecars: tuple[Checksum, ...]

    def faults(self, folder: Path) -> list[str]:
        """How the file and its sidecars under `folder` differ from the manifest."""
        return [fault for part in (self, *self.sidecars) if (fault := part.fault(folder))]


class Edition(NamedTuple):
    """What a file's RSID and its record's date stamp are made from, whenever it is written."""

    id: str
    date: str


class Proof(NamedTuple):
    """Digests of what a file, or a void position, was made from."""

    form: str
    """Of its place, and of how source values become samples."""
    source: str | None
    """Of the source files' identity, where that is known."""
    pixels: tuple[str, ...]
    """Of all its source pixels, and of its mask's."""


@dataclass
class Manifest:
    edition: Edition
    count: int
    """Of positions, void ones included."""
    source: dict[str, Any]
    files: dict[str, SeriesFile] = field(default_factory=dict)
    void: set[str] = field(default_factory=set)
    proofs: dict[str, Proof] = field(default_factory=dict)
    editions: dict[str, Edition] = field(default_factory=dict)
    """Of the files that replaced others, and so have RSIDs and dates of their own."""
    pending: set[str] = field(default_factory=set)
    """The files that are yet to be written or removed. Stale ones may lie there."""
    documents: list[Checksum] = field(default_factory=list)
    version: int = VERSION
    """That it was read in. It is always written in the newest."""

    @property
    def complete(self) -> bool:
        return len(self.files) + len(self.void) == self.count and not self.pending

    def ordered(self) -> tuple[SeriesFile, ...]:
        return tuple(sorted(self.files.values(), key=lambda file: (file.row, file.col)))

    def to_bytes(self) -> bytes:
        document = {
            "format": FORMAT,
            "version": VERSION,
            **self.edition._asdict(),
            "count": self.count,
            "complete": self.complete,
            "source": self.source,
            "files": [asdict(file) for file in self.ordered()],
            "void": sorted(self.void),
            "pending": sorted(self.pending),
            "documents": [asdict(file) for file in self.documents],
            "editions": {name: item._asdict() for name, item in sorted(self.editions.items())},
            "proofs": {name: proof._asdict() for name, proof in sorted(self.proofs.items())},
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
            if document["format"] != FORMAT or document["version"] not in range(1, VERSION + 1):
                raise InputError(
                    f"{path} is version {document['version']!r:.20} of {document['format']!r:.60}; "
                    f"this release reads {FORMAT!r} up to version {VERSION}, so use a newer one."
                )
            files = [_file(entry) for entry in _typed(document, files=list)[0]]
            if len({file.name for file in files}) < len(files):
                raise ValueError("a file is listed twice")
            count, source, void = _typed(document, count=int, source=dict, void=list)
            by_name, skipped = {file.name: file for file in files}, set(map(_inside, void))
            manifest = cls(_edition(document), count, source, by_name, skipped, version=1)
            return manifest if document["version"] == 1 else _with_version_2(manifest, document)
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


def _inside(name: Any) -> str:
    if not isinstance(name, str) or not stays_inside(name):
        raise ValueError(f"the name {name} leaves the folder")
    return name


def _with_version_2(manifest: Manifest, document: Any) -> Manifest:
    proofs, editions, pending, documents = _typed(
        document, proofs=dict, editions=dict, pending=list, documents=list
    )
    return replace(
        manifest,
        proofs={name: _proof(entry) for name, entry in proofs.items()},
        editions={name: _edition(entry) for name, entry in editions.items()},
        pending=set(map(_inside, pending)),
        documents=list(map(_checksum, documents)),
        version=2,
    )


def _edition(entry: Any) -> Edition:
    id, date = _typed(entry, id=str, date=str)
    uuid.UUID(id)
    dt.date.fromisoformat(date)
    return Edition(id, date)


def _proof(entry: Any) -> Proof:
    form, pixels = _typed(entry, form=str, pixels=list)
    return Proof(form, entry["source"], tuple(map(str, pixels)))


def _checksum(entry: Any) -> Checksum:
    name, size, sha256 = _typed(entry, name=str, size=int, sha256=str)
    return Checksum(_inside(name), size, sha256)


def _file(entry: Any) -> SeriesFile:
    own = _checksum(entry)
    rsid, row, col, sidecars = _typed(entry, rsid=str, row=int, col=int, sidecars=list)
    return SeriesFile(
        own.name, own.size, own.sha256, rsid, row, col, tuple(map(_checksum, sidecars))
    )
