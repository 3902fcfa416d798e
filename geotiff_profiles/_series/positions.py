"""Where a raster is cut, what each part is called, and what makes it this series and no other."""

import hashlib
import json
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from pathlib import Path, PurePosixPath
from typing import Any

from .._arguments import pair, whole
from .._errors import InputError
from .._geo.grid import Box, Grid
from .._iso.binding import resized
from .._iso.metadata import Metadata
from .._pixels.source import Window
from .._writing.spec import Spec
from .._xml.documents import Document
from .manifest import Manifest, stays_inside

DEFAULT_NAMES = "r{row:03d}_c{col:03d}.tif"
MOST_FILES = 100_000


@dataclass(frozen=True)
class SeriesPosition:
    """Where a file lies: among the files, in the raster's pixels, and in its CRS."""

    row: int
    col: int
    top: int
    left: int
    height: int
    width: int
    west: float
    south: float
    east: float
    north: float


Names = str | Callable[[SeriesPosition], str]


def window_of(at: SeriesPosition) -> Window:
    return Window(at.top, at.left, at.top + at.height, at.left + at.width)


def box_of(at: SeriesPosition) -> Box:
    return Box(at.west, at.south, at.east, at.north)


def _grid(spec: Spec) -> Grid:
    if spec.place.grid is None:
        raise InputError("The raster has no place; give it one with .georeference(crs, ...).")
    return spec.place.grid.anchored(posts=spec.samples.heights is not None)


def positions(spec: Spec, size: Any) -> list[SeriesPosition]:
    """Neighbouring elevation files share their edge posts."""
    shared, source, grid = int(spec.samples.heights is not None), spec.pixels, _grid(spec)
    rows, cols = (whole("size", side, 1 + shared) for side in pair("size", size, or_one=True))
    tops = range(0, max(source.height - shared, 1), rows - shared)
    lefts = range(0, max(source.width - shared, 1), cols - shared)
    if len(tops) * len(lefts) > MOST_FILES:
        raise InputError(
            f"size {(rows, cols)} makes {len(tops) * len(lefts):,} files, over the limit of "
            f"{MOST_FILES:,}; give a larger one."
        )
    found = []
    for row, top in enumerate(tops):
        for col, left in enumerate(lefts):
            shape = min(rows, source.height - top), min(cols, source.width - left)
            box = grid.starting_at(top, left).box(*shape, centres=grid.posts)
            found.append(SeriesPosition(row, col, top, left, *shape, *box))
    return found


def named(
    places: Sequence[SeriesPosition], names: Names, folder: Path, reserved: Sequence[str]
) -> dict[str, SeriesPosition]:
    found: dict[str, SeriesPosition] = {}
    # Without the suffix, which sidecars replace, and in one case, as some file systems see it.
    stems = {PurePosixPath(name).stem: "the series' own" for name in reserved}
    root = folder.resolve()
    for at in places:
        name = _name(at, names)
        if not stays_inside(name) or not (root / name).resolve().is_relative_to(root):
            raise InputError(f"The name {name!r} leaves the folder; give a plain relative name.")
        if PurePosixPath(name).suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"The name {name!r} is not a GeoTIFF's; end it with .tif.")
        stem = str(PurePosixPath(name).with_suffix("")).casefold()
        if stem in stems:
            raise InputError(
                f"The name {name!r}, of row {at.row} and column {at.col}, is the same as "
                f"{stems[stem]}; make each name differ, with {{row}} and {{col}}."
            )
        stems[stem], found[name] = f"that of row {at.row} and column {at.col}", at
    return found


def _name(at: SeriesPosition, names: Names) -> str:
    if callable(names):
        name = names(at)
    else:
        try:
            name = names.format(**vars(at))
        except (KeyError, IndexError, ValueError, AttributeError, TypeError) as error:
            raise InputError(
                f"names is {names!r} ({error!r}); give a pattern of {', '.join(vars(at))}, such "
                f"as {DEFAULT_NAMES!r}, or a function."
            ) from None
    if not isinstance(name, str):
        raise InputError(f"The names function returned {name!r}; make it return text.")
    return name


def part_of(spec: Spec, at: SeriesPosition, manifest: Manifest) -> Spec:
    window, record = window_of(at), spec.record.metadata
    if isinstance(record, Metadata) and record.date_stamp is None:
        record = replace(record, date_stamp=date.fromisoformat(manifest.date))
    elif isinstance(record, Document):
        record = resized(record, at.height, at.width)
    rsid = str(uuid.uuid5(uuid.UUID(manifest.id), f"{at.row},{at.col}"))
    mask = spec.voids.mask
    return replace(
        spec.reading(spec.pixels.part(window), mask and mask.part(window)),
        place=replace(spec.place, grid=_grid(spec).starting_at(at.top, at.left)),
        record=replace(spec.record, rsid=rsid, metadata=record, bind=isinstance(record, Document)),
    )


def described(spec: Spec, profile: str, files: dict[str, SeriesPosition]) -> dict[str, Any]:
    """What the caller asked for, not the bytes it gives, so that a later release can resume."""
    source, grid, heights = spec.pixels, _grid(spec), spec.samples.heights
    first, record = next(iter(files.values())), spec.record.metadata
    facts = {
        "profile": profile,
        "shape": (source.height, source.width, source.bands),
        "type": spec.stored.name,
        "size": (first.height, first.width),
        "names": _digest(list(files)),
        "epsg": spec.place.crs and spec.place.crs.code,
        "grid": (grid.x, grid.y, grid.x_per_col, grid.y_per_row),
        "heights": heights
        and (spec.vertical and spec.vertical.citation, heights.z_scale, heights.z_offset),
        "nodata": None if spec.voids.nodata is None else repr(float(spec.voids.nodata)),
        "mask": spec.voids.mask is not None,
        "alpha": spec.samples.alpha,
        "palette": spec.samples.palette is not None and _digest(spec.samples.palette.tolist()),
        "compression": spec.encoding.method,
        "quality": spec.encoding.method.startswith("jpeg") and spec.encoding.quality,
        "tiles": spec.encoding.layout == "tiles" and spec.encoding.tile_shape,
        "strips": spec.encoding.layout == "strips" and (spec.encoding.strip_rows or True),
        "planar": spec.encoding.planar,
        "big_endian": spec.encoding.byte_order == ">",
        "geotiff_version": spec.encoding.geotiff_version,
        "resolution": spec.encoding.resolution and tuple(map(float, spec.encoding.resolution)),
        "statistics": spec.encoding.statistics,
        "marking": spec.description.marking and spec.description.marking.text,
        "texts": bool(spec.description.texts) and _digest(sorted(spec.description.texts)),
        "citation": spec.description.citation,
        "identifier": spec.record.rsid,
        "metadata": record and _digest(dict(_given(asdict(record)))),
        "sidecar": record and not spec.record.embed,
        **{sidecar.suffix.lstrip("."): True for sidecar in spec.sidecars},
    }
    plain: dict[str, Any] = json.loads(json.dumps(dict(_given(facts))))
    return plain


def _given(facts: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Without what is left unsaid, so that a new option does not change an old description."""
    for key, value in facts.items():
        if value:
            yield key, dict(_given(value)) if isinstance(value, dict) else value


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
