"""The files that lie beside a GeoTIFF: its sidecars, and what other programs derive from it."""

import os
from collections.abc import Iterator
from pathlib import Path

from .._arguments import existing_files
from .._errors import InputError
from .._geo.grid import Grid
from .._tiff.parse import ByteReader, parse_tiff
from .._tiff.tags import Tag
from .._xml.documents import MAX_BYTES
from .plan import Plan, planned_coverage
from .transaction import Transaction

# After the whole name: overviews, masks, statistics and attribute tables, and those of each.
_CACHES = (
    ".aux", ".aux.xml", ".enp", ".msk", ".msk.aux.xml", ".msk.ovr", ".msk.ovr.aux.xml", ".ovr",
    ".ovr.aux.xml", ".ovr.ovr", ".rrd", ".vat.cpg", ".vat.dbf",
)  # fmt: skip
# In place of the suffix, so that they may be those of another raster.
_SHARED_CACHES = (".aux", ".rrd")
_WORLD_FILES = (".tfw", ".tifw", ".tiffw")
_DATASETS = frozenset({
    ".asc", ".bil", ".bip", ".bmp", ".bsq", ".btf", ".cog", ".dem", ".dt0", ".dt1", ".dt2", ".ecw",
    ".ers", ".flt", ".gif", ".gpkg", ".grd", ".gtif", ".gtiff", ".h5", ".hdf", ".hgt", ".img",
    ".j2k", ".jp2", ".jpeg", ".jpg", ".las", ".laz", ".nc", ".nitf", ".nsf", ".ntf", ".png",
    ".shp", ".sid", ".tif", ".tiff", ".vrt", ".webp",
})  # fmt: skip
_ERDAS = b"EHFA_HEADER_TAG"


def stale_derived_files(product: Path, plan: Plan | None = None) -> Iterator[Path]:
    """What readers would lay over a new file of this name, though it is about the old one.

    A world file that agrees with the `plan` of the new file is not stale.
    """
    for path in _names_of(product):
        yield from existing_files(str(path), _CACHES)
        stem = os.path.splitext(path)[0]
        for cache in existing_files(stem, _SHARED_CACHES):
            data = _head(cache)  # an Erdas file names the raster that it depends on
            if data.startswith(_ERDAS) and os.fsencode(path.name) + b"\0" in data:
                yield cache
        stale = [file for file in existing_files(stem, _WORLD_FILES) if not _agrees(file, plan)]
        if stale and path.exists() and not _namesake(path, path):
            yield from stale


def _agrees(world_file: Path, plan: Plan | None) -> bool:
    spec = plan.images[0].spec if plan else None
    if spec is None or spec.place.grid is None:
        return False
    try:
        grid = Grid.of_world_file(_head(world_file), world_file.name)
    except InputError:
        return False
    return spec.place.grid.agrees_with(grid, spec.pixels.height, spec.pixels.width)


def refuse_foreign_sidecars(plan: Plan) -> None:
    for path, sidecar, data in _sidecars(plan):
        for old in existing_files(os.path.splitext(sidecar)[0], (sidecar.suffix,)):
            held = _head(old)
            if held == data or _is_about(held, path):
                continue
            if owner := _namesake(old, path) or _namesake(old.resolve(), path):
                raise InputError(
                    f"{old} may be the sidecar of {owner}, so it is never overwritten for "
                    f"{plan.path}; choose a name with another stem, or move that file and its "
                    "sidecar."
                )


def stage_sidecars(plan: Plan, transaction: Transaction) -> tuple[Path, ...]:
    """Adds the new sidecars and removes stale ones. Returns those beside the path as given."""
    for stale in stale_derived_files(plan.path, plan) if plan.path else ():
        transaction.remove(stale)
    staged = set()
    for path, sidecar, data in _sidecars(plan):
        if (real := os.path.realpath(sidecar)) not in staged:
            staged.add(real)
            transaction.create(sidecar, access_of=path).write(data)
        for old in existing_files(os.path.splitext(sidecar)[0], (sidecar.suffix,)):
            if not (sidecar.exists() and old.samefile(sidecar)):  # in capitals
                transaction.remove(old)
    return tuple(plan.path.with_suffix(suffix) for suffix in plan.sidecars if plan.path)


def _names_of(product: Path) -> list[Path]:
    """A reader looks beside the name that it opens: the file's own, or a link's."""
    return [Path(os.path.realpath(product)), product] if product.is_symlink() else [product]


def _sidecars(plan: Plan) -> Iterator[tuple[Path, Path, bytes]]:
    """Each name of the product, with each sidecar's path and content there."""
    for path in _names_of(plan.path) if plan.path and plan.sidecars else ():
        made = dict(plan.sidecars)
        if path.name != plan.name and (coverage := planned_coverage(plan.ifds[0])):
            for own in plan.images[0].spec.sidecars:  # which may cite the file by name
                if (data := own.make(coverage, path.name)) is not None:
                    made[own.suffix] = data
        yield from ((path, path.with_suffix(suffix), data) for suffix, data in made.items())


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(min(MAX_BYTES, os.fstat(file.fileno()).st_size))


def _is_about(sidecar: bytes, product: Path) -> bool:
    """Whether it holds the RSID of the file that is there, or is GML that refers to it."""
    if b"fileReference>" + os.fsencode(product.name) + b"<" in sidecar:
        return True
    try:
        with product.open("rb") as file:
            ifds = parse_tiff(ByteReader(file)).ifds
    except OSError:
        return False
    rsid = ifds[0].text(Tag.TIFF_RSID) if ifds else None
    return bool(rsid and rsid.encode() in sidecar)


def _namesake(beside: Path, product: Path) -> Path | None:
    """Another dataset than `product` with the stem of `beside`, and so with the same sidecars."""
    for name in os.listdir(beside.parent):
        stem, suffix = os.path.splitext(name)
        if stem == beside.stem and suffix.lower() in _DATASETS:
            other = beside.with_name(name)
            if other.is_file() and not (product.exists() and other.samefile(product)):
                return other
    return None
