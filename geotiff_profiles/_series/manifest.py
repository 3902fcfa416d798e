"""The manifest, series.json: what a series is made from, and each file that has been written.

A manifest may come with a delivery from anyone. So the type of every value is checked as it is
read, and no name in it may lead out of the folder.

`Manifest` describes the keys. Version 1 lacks `proofs`, `editions`, `documents` and `pending`, and
has `samples`, which is ignored. It validates and resumes, and is then saved as version 2.
"""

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
    """The name, size and SHA-256 of a file."""

    name: str
    """The file's path, relative to the series' folder."""
    size: int
    sha256: str

    @classmethod
    def of(cls, folder: Path, name: str) -> "Checksum":
        """Reads the whole file `name` under `folder`, and returns its checksum."""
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
    """The digest of its place, and of how source values become samples."""
    source: str | None
    """The digest of the source files' identity, where that is known."""
    pixels: tuple[str, ...]
    """The digests of its source pixels and, if it has one, of its mask."""


@dataclass
class Manifest:
    """The state of a series' folder. A run updates it as each file is written."""

    edition: Edition
    count: int
    """The number of positions, void ones included."""
    source: dict[str, Any]
    """The description of what was asked for, which a later run compares with its own."""
    files: dict[str, SeriesFile] = field(default_factory=dict)
    void: set[str] = field(default_factory=set)
    """The names of the files that were left out, because they are wholly void."""
    proofs: dict[str, Proof] = field(default_factory=dict)
    editions: dict[str, Edition] = field(default_factory=dict)
    """The editions of files that replaced others, and so have RSIDs and dates of their own."""
    pending: set[str] = field(default_factory=set)
    """The files that are yet to be written or removed. Stale ones may lie there."""
    documents: list[Checksum] = field(default_factory=list)
    version: int = VERSION
    """The version that it was read in. It is always written in the newest."""

    @property
    def complete(self) -> bool:
        return len(self.files) + len(self.void) == self.count and not self.pending

    def ordered(self) -> tuple[SeriesFile, ...]:
        """The files, row by row."""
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
        """Reads the folder's manifest, or returns None if it has none."""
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
            return _parse_manifest(document)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(
                f"{path} is not a sound series manifest ({error!r:.200}); restore it, or write "
                "the series into a new folder."
            ) from None


def stays_inside(name: str) -> bool:
    """Whether a name stays inside its folder on any system, since a series is delivered."""
    parts = name.split("/")
    plain = name.isprintable() and "\\" not in name and not PureWindowsPath(name).drive
    return plain and not {"", ".", ".."} & set(parts) and not PurePosixPath(name).is_absolute()


def _typed_values(entry: Any, **types: type) -> list[Any]:
    """The values of these keys, each of which must have exactly the stated type."""
    for key, kind in types.items():
        if type(entry[key]) is not kind:
            raise TypeError(f"{key} is {entry[key]!r}")
    return [entry[key] for key in types]


def _parse_name(name: Any) -> str:
    if not isinstance(name, str) or not stays_inside(name):
        raise ValueError(f"the name {name} leaves the folder")
    return name


def _parse_manifest(document: Any) -> Manifest:
    (entries,) = _typed_values(document, files=list)
    files = {file.name: file for file in map(_parse_file, entries)}
    if len(files) < len(entries):
        raise ValueError("a file is listed twice")
    count, source, void = _typed_values(document, count=int, source=dict, void=list)
    void_names = set(map(_parse_name, void))
    manifest = Manifest(_parse_edition(document), count, source, files, void_names, version=1)
    return manifest if document["version"] == 1 else _add_version_2_fields(manifest, document)


def _add_version_2_fields(manifest: Manifest, document: Any) -> Manifest:
    proofs, editions, pending, documents = _typed_values(
        document, proofs=dict, editions=dict, pending=list, documents=list
    )
    return replace(
        manifest,
        proofs={name: _parse_proof(entry) for name, entry in proofs.items()},
        editions={name: _parse_edition(entry) for name, entry in editions.items()},
        pending=set(map(_parse_name, pending)),
        documents=list(map(_parse_checksum, documents)),
        version=2,
    )


def _parse_edition(entry: Any) -> Edition:
    id, date = _typed_values(entry, id=str, date=str)
    uuid.UUID(id)  # this and the next raise ValueError for a malformed value
    dt.date.fromisoformat(date)
    return Edition(id, date)


def _parse_proof(entry: Any) -> Proof:
    form, pixels = _typed_values(entry, form=str, pixels=list)
    return Proof(form, entry["source"], tuple(map(str, pixels)))


def _parse_checksum(entry: Any) -> Checksum:
    name, size, sha256 = _typed_values(entry, name=str, size=int, sha256=str)
    return Checksum(_parse_name(name), size, sha256)


def _parse_file(entry: Any) -> SeriesFile:
    tiff = _parse_checksum(entry)
    rsid, row, col, sidecars = _typed_values(entry, rsid=str, row=int, col=int, sidecars=list)
    return SeriesFile(
        tiff.name, tiff.size, tiff.sha256, rsid, row, col, tuple(map(_parse_checksum, sidecars))
    )
