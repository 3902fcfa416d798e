"""The files that lie beside a raster: one table of their names and roles, and one finder.

A sidecar's name is either the raster's whole name plus an ending (a.tif.aux.xml), or its stem plus
an ending (a.xml). The second kind may belong to a namesake, such as a.tiff or a.dt1.
"""

import functools
import os
from collections.abc import Container, Iterator
from enum import Enum, auto
from typing import IO, NamedTuple

from .._errors import InputError
from .._tiff.parse import ByteReader, parse_tiff
from .._tiff.tags import Tag
from .._xml.documents import MAX_BYTES
from .gdal_library import is_virtual, open_binary, plain_name, shown_name, split_query


class Role(Enum):
    RECORD = auto()
    """An ISO record, or any other XML."""
    COVERAGE = auto()
    """A GML coverage."""
    LABEL = auto()
    """XML that is read only for its markings: ArcGIS's or QGIS's, or a STANAG 4774 label."""
    GDAL_METADATA = auto()
    MASK = auto()
    WORLD_FILE = auto()
    PROJECTION = auto()
    MAPINFO_TABLE = auto()
    """It places a raster too, and only GDAL reads it."""
    CACHE = auto()
    """Overviews and statistics, which can be made again."""
    FOREIGN = auto()
    """What other programs keep about the raster, and we do not read."""


# Each role's endings, in order of preference. "*" stands for the raster's own suffix.
ENDINGS = {
    Role.RECORD: (".xml",),
    Role.COVERAGE: (".gml",),
    Role.LABEL: ("*.xml", "*.bdo", ".qmd"),
    Role.GDAL_METADATA: ("*.aux.xml",),
    Role.MASK: ("*.msk",),
    Role.WORLD_FILE: (".tfw", ".tifw", ".tiffw", ".wld"),
    Role.PROJECTION: (".prj",),
    Role.MAPINFO_TABLE: (".tab",),
    Role.CACHE: (
        "*.ovr", "*.ovr.aux.xml", "*.ovr.ovr", "*.msk.aux.xml", "*.msk.ovr", "*.msk.ovr.aux.xml",
        "*.enp", "*.rrd", ".rrd",
    ),
    Role.FOREIGN: ("*.aux", ".aux", "*.vat.dbf", "*.vat.cpg"),
}  # fmt: skip
XML_ROLES = (Role.RECORD, Role.COVERAGE, Role.LABEL, Role.GDAL_METADATA)
"""Those that may hold a security marking."""

# The suffixes of datasets that could own a sidecar with the same stem.
_DATASETS = frozenset({
    ".asc", ".bil", ".bip", ".bmp", ".bsq", ".btf", ".cog", ".dem", ".dt0", ".dt1", ".dt2", ".ecw",
    ".ers", ".flt", ".gif", ".gpkg", ".grd", ".gtif", ".gtiff", ".h5", ".hdf", ".hgt", ".img",
    ".j2k", ".jp2", ".jpeg", ".jpg", ".las", ".laz", ".nc", ".nitf", ".nsf", ".ntf", ".png",
    ".shp", ".sid", ".tif", ".tiff", ".vrt", ".webp",
})  # fmt: skip
_MUST_FOLLOW_LINKS = os.access not in os.supports_follow_symlinks  # as on Windows
_TIFF_SUFFIXES = (".tif", ".tiff", ".TIF", ".TIFF")
ERDAS_HEADER = b"EHFA_HEADER_TAG"
_BROKEN_LINK = "it is a link to a file that is not there"
_SHARED_CACHES = (".aux", ".rrd")


class Sidecar(NamedTuple):
    role: Role
    name: str
    """Its path, or GDAL's name for it."""
    suffix: str
    """What replaces the raster's suffix in its name, in lower case where the table has it so."""
    data: bytes = b""
    """Its content, up to the limit for XML. That of a mask or a cache is not read."""
    fault: str | None = None
    """Why it cannot be read, or why it is not known whether it exists."""

    @property
    def shown(self) -> str:
        return os.path.basename(shown_name(self.name))


class Sidecars:
    """Finds one raster's sidecars. Each role is looked for once, on first use.

    `raster` is its path. With None, as for bytes, nothing lies beside it. With `by_gdal`, it is
    GDAL's name for it, which may be in an archive or on a server.
    """

    def __init__(self, raster: str | os.PathLike[str] | None, *, by_gdal: bool = False) -> None:
        self.raster = None if raster is None else plain_name(os.fspath(raster))
        self._virtual = by_gdal and is_virtual(self.raster or "")
        self._names = list(map(_split_name, names_of(self.raster))) if self.raster else []
        self.found: dict[Role, list[Sidecar]] = {}

    def all(self, *roles: Role) -> list[Sidecar]:
        for role in roles:
            if role not in self.found:
                self.found[role] = list(self._search(role))
        return [sidecar for role in roles for sidecar in self.found[role]]

    def first(self, role: Role) -> Sidecar | None:
        """The preferred one that can be read."""
        return next((sidecar for sidecar in self.all(role) if not sidecar.fault), None)

    def documents(self, roles: tuple[Role, ...] = XML_ROLES) -> dict[str, bytes]:
        """The content of the XML files, by suffix."""
        documents: dict[str, bytes] = {}
        for sidecar in self.all(*roles):
            if not sidecar.fault:
                documents.setdefault(sidecar.suffix, sidecar.data)
        return documents

    def unreadable(self) -> list[Sidecar]:
        """Among those that were looked for so far."""
        return [sidecar for found in self.found.values() for sidecar in found if sidecar.fault]

    def require_readable(self, *, for_writing: bool = False) -> None:
        """A broken link does not stop a writer, whose sidecar may be what it is waiting for."""
        for sidecar in self.unreadable():
            if for_writing and sidecar.fault == _BROKEN_LINK:
                continue
            raise InputError(
                f"{shown_name(sidecar.name)} cannot be read ({sidecar.fault}), so what it says of "
                "its raster is not known; make it readable."
            )

    def _search(self, role: Role) -> Iterator[Sidecar]:
        for raster in self._names:
            for name, suffix in _candidates(raster, role, self._virtual):
                sidecar = _read(role, name, suffix)
                if sidecar is not None and _belongs_to(sidecar, raster.whole):
                    yield sidecar


def names_of(raster: str) -> list[str]:
    """A reader looks beside the name that it opens: a link's, or that of the file behind it."""
    return [raster, os.path.realpath(raster)] if os.path.islink(raster) else [raster]


class _RasterName(NamedTuple):
    """The parts of a raster's name. Only a URL has a query."""

    stem: str
    suffix: str
    query: str

    @property
    def whole(self) -> str:
        return self.stem + self.suffix + self.query


def _split_name(raster: str) -> _RasterName:
    path, query = split_query(raster)
    return _RasterName(*os.path.splitext(path), query)


def candidates(raster: str, role: Role) -> list[str]:
    """The local files that have the name of a sidecar of this role, whoever they belong to."""
    listed = _candidates(_split_name(raster), role, virtual=False)
    return [name for name, _ in listed if os.path.isfile(name)]


def _is_listed(name: str) -> bool:
    """Like `os.path.lexists`, which takes several times as long to say no."""
    return os.access(name, os.F_OK, follow_symlinks=_MUST_FOLLOW_LINKS)


def _candidates(raster: _RasterName, role: Role, virtual: bool) -> Iterator[tuple[str, str]]:
    """The name and suffix of each sidecar of this role that may exist."""
    for spellings in _spell_endings(ENDINGS[role], raster.suffix):
        suffix = spellings[0]
        for spelling in spellings:
            name = raster.stem + spelling
            if (virtual or _is_listed(name)) and spelling != raster.suffix:
                yield name + raster.query, suffix
                if not virtual and _is_same_file(name, raster.stem + suffix.upper()):
                    break  # this file system ignores letter case


@functools.lru_cache(maxsize=64)
def _spell_endings(endings: tuple[str, ...], own_suffix: str) -> list[tuple[str, str]]:
    """Each ending for a raster with this suffix, in lower case and in capitals."""
    return [(end.replace("*", own_suffix), end.upper().replace("*", own_suffix)) for end in endings]


def _is_same_file(first: str, second: str) -> bool:
    return os.path.exists(first) and os.path.exists(second) and os.path.samefile(first, second)


def _read(role: Role, name: str, suffix: str) -> Sidecar | None:
    is_erdas = suffix in _SHARED_CACHES or suffix.endswith(".aux")
    needs_content = role not in (Role.MASK, Role.CACHE, Role.FOREIGN) or is_erdas
    try:
        stream = open_binary(name)
        if stream is None:
            is_broken = os.path.islink(name) and not os.path.exists(name)
            return Sidecar(role, name, suffix, fault=_BROKEN_LINK) if is_broken else None
        with stream:
            return Sidecar(role, name, suffix, _read_up_to_limit(stream) if needs_content else b"")
    except OSError as error:
        return Sidecar(role, name, suffix, fault=error.strerror or str(error))


def _read_up_to_limit(stream: IO[bytes]) -> bytes:
    """One byte more than XML may have. Asking for that much at once would allocate all of it."""
    data = stream.read(2**16)
    return data if len(data) < 2**16 else data + stream.read(MAX_BYTES + 1 - len(data))


def _belongs_to(sidecar: Sidecar, raster: str) -> bool:
    """False only if it is provably another's, since a marking must not be lost on a guess."""
    if sidecar.suffix in _SHARED_CACHES:  # an Erdas file names the raster that it depends on
        own_name = os.fsencode(os.path.basename(raster)) + b"\0"
        return sidecar.data.startswith(ERDAS_HEADER) and own_name in sidecar.data
    if sidecar.suffix == ".qmd" and not sidecar.fault:  # Quarto's documents have that suffix too
        return b"<qgis" in sidecar.data
    if sidecar.role not in (Role.RECORD, Role.COVERAGE) or sidecar.fault:
        return True
    path, query = split_query(raster)
    namesakes = (os.path.splitext(path)[0] + suffix + query for suffix in _TIFF_SUFFIXES)
    is_anothers = any(is_about(sidecar.data, name) for name in namesakes if name != raster)
    return not is_anothers or is_about(sidecar.data, raster)


def is_about(document: bytes, raster: str) -> bool:
    """Whether a document holds the RSID of a TIFF that exists, or is GML that refers to it."""
    try:
        stream = open_binary(raster)
        if stream is None:
            return False
        with stream:
            ifds = parse_tiff(ByteReader(stream)).ifds
    except OSError:
        return False
    name = os.fsencode(os.path.basename(split_query(raster)[0]))
    if b"fileReference>" + name + b"<" in document:
        return True
    rsid = (ifds[0].text(Tag.TIFF_RSID) or "").partition("\0")[0] if ifds else ""
    return bool(rsid) and rsid.encode() in document


def find_namesake(sidecar: str, raster: str) -> str | None:
    """Another dataset than `raster` that has the sidecar's stem, and so may be its owner."""
    folder, name = os.path.split(sidecar)
    stem = os.path.splitext(name)[0]
    for other in os.listdir(folder or "."):
        other_stem, suffix = os.path.splitext(other)
        if other_stem == stem and suffix.lower() in _DATASETS:
            path = os.path.join(folder, other)
            if os.path.isfile(path) and not _is_same_file(path, raster):
                return path
    return None


def role_of(suffix: str) -> Role:
    return next(role for role, endings in ENDINGS.items() if suffix in endings)


def is_sidecar_name(name: str) -> bool:
    """Whether a file in a folder only goes with a raster, judging by its name."""
    endings = [ending.lstrip("*") for endings in ENDINGS.values() for ending in endings]
    return name.lower().endswith((*endings, ".hdr", ".jgw", ".pgw"))


def outdated_documents(
    sidecars: Sidecars, new_rsid: str | None, rewritten: Container[str]
) -> list[Sidecar]:
    """The record and GML that are provably about the raster, which a new file is to replace.

    Those that cite the new file's RSID stay. So do the suffixes that are being `rewritten`.
    """
    return [
        sidecar
        for sidecar in sidecars.all(Role.RECORD, Role.COVERAGE)
        if sidecar.suffix not in rewritten
        and is_about(sidecar.data, sidecars.raster or "")
        and not (new_rsid and new_rsid.encode() in sidecar.data)
    ]
