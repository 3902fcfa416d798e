"""Lists what a repair changes, by comparing the planned IFDs with the file's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from .._conformance.report import count_noun
from .._geo.keys import decode_keys, key_name
from .._pixels.decoding import compression_name
from .._pixels.segments import Storage
from .._sources.tiff import TiffSource
from .._tiff.ifd import Entry, Ifd
from .._tiff.layout import Layout
from .._tiff.tags import Compression, FieldType, Tag, tag_name, type_name

# The places of segments, and what holds the GeoKeys, which are compared one by one.
_NOT_COMPARED = frozenset({
    Tag.STRIP_OFFSETS, Tag.STRIP_BYTE_COUNTS, Tag.TILE_OFFSETS, Tag.TILE_BYTE_COUNTS,
    Tag.GEO_KEY_DIRECTORY, Tag.GEO_DOUBLE_PARAMS, Tag.GEO_ASCII_PARAMS,
})  # fmt: skip
_NOT_SHOWN = (Tag.TIFF_RSID, Tag.GEO_METADATA, Tag.GDAL_METADATA, Tag.COLOR_MAP, Tag.JPEG_TABLES)
_MOST_NAMES = 40


@dataclass(frozen=True, eq=False)
class Changes:
    """A file's original IFDs. Called with the planned ones, it gives a note for each change."""

    image: Ifd
    mask: Ifd | None
    file_changes: tuple[str, ...]
    """Notes on changes that do not depend on the plan, such as dropped overviews."""

    @classmethod
    def of(cls, source: TiffSource) -> "Changes":
        mask = source.stored_mask
        return cls(
            source.image.tags,
            mask.image.tags if mask else None,
            tuple(_describe_file_changes(source)),
        )

    def __call__(self, ifds: Sequence[Ifd], storages: Sequence[Storage]) -> Iterator[str]:
        yield _describe_segments("The pixels", self.image, storages[0])
        yield from self.file_changes
        yield from _describe_differences(
            _entries_by_name(self.image), _entries_by_name(ifds[0]), ""
        )
        if self.mask is not None and len(ifds) > 1:
            if storages[1].copied:
                yield _describe_segments("The mask's pixels", self.mask, storages[1])
            else:
                yield f"The mask is written anew, as {_method_name(storages[1].codec.compression)}"
            yield from _describe_differences(
                _entries_by_name(self.mask), _entries_by_name(ifds[1]), " in the mask"
            )
        elif len(ifds) > 1:
            yield "Added a transparency mask"


def _describe_file_changes(source: TiffSource) -> Iterator[str]:
    tiff, mask = source.image.file.tiff, source.stored_mask
    if tiff.big:
        yield "Changed the BigTIFF to a classic TIFF"
    if tiff.departures or source.image.key_damage:
        yield f"Laid out the headers anew: {(*tiff.departures, *source.image.key_damage)[0]}"
    if source.overviews:
        yield f"Dropped {count_noun(len(source.overviews), 'overview')}"
    if mask is not None and mask.origin is not source.origin and mask.origin.path is not None:
        yield f"Took the mask from {mask.origin.path.name}"
    if source.metadata.aux_file is not None:
        yield f"Took what {source.metadata.aux_file.shown} says of the position and the values"


def _describe_segments(what: str, old: Ifd, storage: Storage) -> str:
    """Says whether an image's strips or tiles are copied, or how they are encoded again."""
    layout, code = Layout.of(old), old.integer(Tag.COMPRESSION, 1)
    assert layout is not None
    if storage.copied:
        segments = count_noun(layout.count, f"{_method_name(code)} {layout.noun}")
        return f"{what} are copied byte for byte, as {segments}"
    if code == storage.codec.compression == Compression.NONE:
        return f"{what} stay uncompressed"
    predictor = " with a predictor" if old.integer(Tag.PREDICTOR, 1) > 1 else ""
    new = storage.codec.compression
    loss = "with loss" if new is Compression.JPEG else "without loss"
    methods = f"from {_method_name(code)}{predictor} to {_method_name(new)}"
    return f"{what} are encoded again {loss}, {methods}"


def _method_name(code: int) -> str:
    return "uncompressed" if code == Compression.NONE else compression_name(code)


def _entries_by_name(ifd: Ifd) -> dict[str, Entry]:
    """The tags and GeoKeys to compare, by the names that the notes use."""
    keys, version, _ = decode_keys(ifd)
    fields = {tag_name(entry.tag): entry for entry in ifd if entry.tag not in _NOT_COMPARED}
    if version:
        text = ".".join(map(str, version[1:])).encode()
        fields["the GeoTIFF version"] = Entry(0, FieldType.ASCII, text)
    return fields | {key_name(key.tag): key for key in keys}


def _describe_differences(
    old: dict[str, Entry], new: dict[str, Entry], where: str
) -> Iterator[str]:
    """Says which entries are added, removed and changed. `where` is "" or names the mask."""
    for verb, fields, others in (("Added", new, old), ("Removed", old, new)):
        names = [_label_entry(name, entry) for name, entry in fields.items() if name not in others]
        if names:
            more = f" and {len(names) - _MOST_NAMES} more" if names[_MOST_NAMES:] else ""
            yield f"{verb}{where}: {', '.join(names[:_MOST_NAMES])}{more}"
    for name in (name for name in new if name in old):
        before, after = old[name], new[name]
        if _comparable_value(before) == _comparable_value(after):
            both_integers = {before.type, after.type} <= {
                FieldType.SHORT,
                FieldType.LONG,
                FieldType.LONG8,
            }
            if before.type != after.type and not both_integers:
                yield f"Changed the type of {name}{where} to {type_name(after.type)}"
        elif before.tag in _NOT_SHOWN:
            yield f"Changed {name}{where}"
        else:
            yield f"Changed {name}{where} from {before.shown()} to {after.shown()}"


def _label_entry(name: str, entry: Entry) -> str:
    """An entry's name, with its value unless that is too long or too obscure to show."""
    return name if entry.tag in _NOT_SHOWN else f"{name} ({entry.shown(6)})"


def _comparable_value(entry: Entry) -> object:
    values = entry.values
    return values.rstrip(b"\0") if isinstance(values, bytes) else tuple(values)
