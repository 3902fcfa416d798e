"""The `tiff.*` rules: what TIFF 6.0 and GeoTIFF demand of any file.

They are criteria 5 and 6 of DGIWG-108 Annex B. Every profile includes `RULES` and one `size` rule,
and none may waive them. A segment is a strip or a tile.
"""

import itertools
import re
from collections.abc import Collection, Iterator

import numpy as np

from .._fixes import Fix
from .._geo.keys import key_name
from .._options import NO_COMPRESSION, REPAIR, STRIPS, TILES, USE_LZW_OR_DEFLATE
from .._pixels import jpeg
from .._tiff.ifd import UNSIGNED, Entry, FormatFault
from .._tiff.layout import Layout
from .._tiff.tags import MAX_FILE_SIZE, Compression, FieldType, Photometric, Tag, tag_name
from .._tiff.text import ascii_spelling, parse_datetime
from .image import FileUnderTest, Image
from .rule import Problem, Rule, file_rule, rule
from .table import Condition, CountCheck, ValueCheck

# The types, conditions and checks that several standards' tables share.
ASCII, SHORT, LONG = FieldType.ASCII, FieldType.SHORT, FieldType.LONG
RATIONAL, DOUBLE = FieldType.RATIONAL, FieldType.DOUBLE
HAS_KEYS = Condition("in GeoKeyDirectory", lambda image: Tag.GEO_KEY_DIRECTORY in image.tags)
GEOTIFF_1_0 = ValueCheck("version 1.1.0 (GeoTIFF 1.0)", lambda entry: entry.values[:3] == (1, 1, 0))
TILE_TAGS = (Tag.TILE_WIDTH, Tag.TILE_LENGTH, Tag.TILE_OFFSETS, Tag.TILE_BYTE_COUNTS)
UNCOMPRESSED = Fix("store the pixels as they are, with ", NO_COMPRESSION)
STRIPPED = Condition("with strips", lambda image: not image.tiled)
TILED = Condition("with tiles", lambda image: image.tiled)
PALETTE = Condition("for palette colour", lambda image: image.photometric == Photometric.PALETTE)
SEVERAL_SAMPLES = Condition("with several samples", lambda image: image.samples > 1)
COLOUR_MAP_COUNT = CountCheck("3 × 2^bits", lambda count, image: count == 3 << min(image.bits, 32))
DATE_TIME = ValueCheck(
    "a date and time, as YYYY:MM:DD HH:MM:SS",
    # UTC has leap seconds, which Python's times lack.
    lambda entry: (
        entry.count == 20 and parse_datetime(entry.text.replace("23:59:60", "23:59:59")) is not None
    ),
)
FINITE = ValueCheck("finite", lambda entry: all(abs(value) < np.inf for value in entry.values))

DAMAGED = "the file is damaged; copy it again, or write it anew from its source"
NOT_A_TIFF = "give a TIFF file"
_WRITE_ANEW = Fix("write the file anew, as ", REPAIR, " does")
_NOT_ASCII = re.compile(rb"[\x80-\xff]")
_STRIP_TAGS = (Tag.STRIP_OFFSETS, Tag.STRIP_BYTE_COUNTS, Tag.ROWS_PER_STRIP)


@file_rule("tiff.header", clause="TIFF 6.0 §2")
def header(file: FileUnderTest) -> Iterator[Problem]:
    """The file is a classic TIFF, not a BigTIFF."""
    if file.tiff.header_fault:
        fix = Fix("write it as a classic TIFF, as ", REPAIR, " does")
        yield Problem(file.tiff.header_fault, fix if file.tiff.big else NOT_A_TIFF)


@file_rule("tiff.structure", clause="TIFF 6.0 §2")
def structure(file: FileUnderTest) -> Iterator[Problem]:
    """IFDs and their values lie inside the file, on word boundaries, and form no loop."""
    for damage in file.tiff.damage:
        yield _parser_problem(damage, DAMAGED)
    for departure in file.tiff.departures:
        yield _parser_problem(departure, _WRITE_ANEW)


def _parser_problem(fault: FormatFault, fix: str) -> Problem:
    """Makes a problem of a fault that a parser noted."""
    return Problem(str(fault), fix, _field=fault.field)


def make_size_rule(fix: str) -> Rule:
    """Makes the rule on a file's size, with the fix that suits a profile."""

    @file_rule("tiff.size", clause="TIFF 6.0 §2")
    def fits(file: FileUnderTest) -> Iterator[Problem]:
        """The file is smaller than 4 GiB."""
        if file.tiff.size > MAX_FILE_SIZE:
            yield Problem(
                f"The file needs {file.tiff.size:,} bytes or more, past the 4 GB "
                f"({MAX_FILE_SIZE:,} bytes) that TIFF's offsets can reach",
                fix,
            )

    return fits


@rule("tiff.tag-order", clause="TIFF 6.0 §2", scope="ifd")
def tag_order(image: Image) -> Iterator[Problem]:
    """Entries are in ascending order of tag."""
    for earlier, later in itertools.pairwise(image.tags.entries):
        if later.tag < earlier.tag:
            yield Problem(f"Tag {later.tag} comes after tag {earlier.tag}", "sort the entries")


def _make_ascii_rule(several: Collection[int]) -> Rule:
    """Makes the rule on ASCII fields. The tags in `several` may hold several strings."""

    @rule("tiff.ascii", clause="TIFF 6.0 §2", scope="ifd")
    def seven_bit_text(image: Image) -> Iterator[Problem]:
        """ASCII fields hold 7-bit text that ends in NUL: one string, unless a table allows more."""
        for entry in image.tags:
            if entry.type == FieldType.ASCII:
                yield from _text_problems(entry, image.file.planned, entry.tag in several)

    return seven_bit_text


def _text_problems(entry: Entry, planned: bool, several: bool) -> Iterator[Problem]:
    data, name = bytes(entry.values), tag_name(entry.tag)
    if not data.endswith(b"\0"):
        yield Problem(f"{name} does not end with NUL", "end it with one", _field=name)
    if not data.isascii() and (match := _NOT_ASCII.search(data)):
        letter = data[match.start() : match.start() + 4].decode("utf-8", "replace")[0]
        spelling = ascii_spelling(letter)
        yield Problem(
            f"{name} holds {letter!r} (U+{ord(letter):04X}), which is not 7-bit ASCII",
            "spell it in ASCII" if spelling == "?" else f"write {spelling!r} for {letter!r}",
            _field=name,
        )
    if entry.tag == Tag.GEO_METADATA or (several and not planned):  # parted by NULs
        return
    text = data[:-1] if planned else data.rstrip(b"\0")  # other writers pad with NULs
    if b"\0" in text:
        yield Problem(
            f"{name} holds NUL ('\\x00'), where readers stop reading", "remove the NUL", _field=name
        )


@rule("tiff.layout", clause="TIFF 6.0 §3, §15", scope="ifd")
def layout(image: Image) -> Iterator[Problem]:
    """An image has a size, strips or tiles but not both, and an offset and a count for each."""
    if image.layout is None:
        yield Problem("A size of the image, its samples or its segments is missing or 0", DAMAGED)
        return
    if image.tiled and any(tag in image.tags for tag in _STRIP_TAGS):
        yield Problem("The IFD has both strip tags and tile tags", "keep one kind")
    for tag in image.layout.table_tags:
        entry = image.tags.get(tag)
        count = entry.count if entry is not None and entry.type in UNSIGNED else 0
        if count != image.layout.count:
            needed = f"{image.layout.count} {image.layout.noun}s"
            yield Problem(
                f"{tag_name(tag)} lists {count}, but the image has {needed}",
                DAMAGED,
                _field=tag_name(tag),
            )


@rule("tiff.tile-size", clause="TIFF 6.0 §15", scope="ifd")
def tile_size(image: Image) -> Iterator[Problem]:
    """Tile sides are multiples of 16."""
    if image.tiled and image.layout is not None and not (image.file.planned and image.is_mask):
        sides = (image.layout.segment_height, image.layout.segment_width)
        if any(side % 16 for side in sides):
            yield Problem(
                f"Tiles are {sides[0]} × {sides[1]}; each side must be a multiple of 16",
                Fix("use ", TILES(_multiple_of_16(max(sides)))),
            )


def _multiple_of_16(side: int) -> int:
    return max(16, round(side / 16) * 16)


@file_rule("tiff.segments", clause="TIFF 6.0 §3, §15")
def segments(file: FileUnderTest) -> Iterator[Problem]:
    """Each strip or tile lies inside the file, overlaps nothing, and is as long as it must be."""
    if file.planned or not file.tiff.ifds:
        return
    header_starts, header_lengths = zip(*file.tiff.header_spans, strict=True)
    starts, lengths = [np.array(header_starts)], [np.array(header_lengths)]
    for number, ifd in enumerate(file.tiff.ifds, 1):
        shape = Layout.of(ifd)
        if shape is None:
            continue
        offsets, counts = (ifd.array(tag) for tag in shape.table_tags)
        if not len(offsets) == len(counts) == shape.count:
            continue  # tiff.layout has said so
        starts.append(offsets)
        lengths.append(counts)
        faults = [
            (counts == 0, "is empty", "store every segment, as TIFF has no sparse files"),
            (offsets + counts > file.tiff.size, "ends past the file", DAMAGED),
        ]
        if ifd.integer(Tag.COMPRESSION, 1) == Compression.NONE:
            huge = shape.segment_height * shape.row_bytes > MAX_FILE_SIZE
            needed = 2**32 if huge else shape.raw_sizes()
            faults.append((counts < needed, "is too short for its pixels", DAMAGED))
        for is_faulty, fault, fix in faults:
            if is_faulty.any():
                index = is_faulty.argmax()
                yield Problem(
                    f"In IFD {number}, {shape.noun} {index} ({counts[index]} bytes at "
                    f"{offsets[index]}) {fault}; the file has {file.tiff.size} bytes",
                    fix,
                )
                break
    yield from _overlap_problems(
        np.concatenate(starts), np.concatenate(lengths), len(header_starts)
    )


def _overlap_problems(
    starts: np.ndarray, lengths: np.ndarray, header_count: int
) -> Iterator[Problem]:
    """Finds the first place where a span of pixels overlaps any other span.

    The first `header_count` spans are not pixels, and IFDs may share those among themselves.
    """
    order = np.argsort(starts, kind="stable")
    starts = starts[order]
    ends = starts + lengths[order]
    is_pixels = order >= header_count
    # For each span but the first: how far the spans before it reach, and those of pixels alone.
    reach = np.maximum.accumulate(ends)[:-1]
    pixel_reach = np.maximum.accumulate(ends * is_pixels)[:-1]
    earliest_start = np.where(is_pixels[1:], reach, pixel_reach)
    clash = (starts[1:] < earliest_start) & (ends[1:] > starts[1:])
    if clash.any():
        yield Problem(
            f"Pixel data overlaps other data at offset {starts[clash.argmax() + 1]}", DAMAGED
        )


@rule("tiff.huffman", clause="TIFF 6.0 §10", scope="ifd")
def huffman(image: Image) -> Iterator[Problem]:
    """Modified Huffman codes one bit a pixel."""
    if image.compression is Compression.HUFFMAN and (image.bits, image.samples) != (1, 1):
        yield Problem(
            f"Modified Huffman is for bi-level data, not {image.samples} × {image.type_name}",
            USE_LZW_OR_DEFLATE,
        )


def subsampling(image: Image) -> tuple[int, int]:
    """The factors, across and down, by which the tags say that Cb and Cr are reduced."""
    if image.photometric is not Photometric.YCBCR:
        return 1, 1
    stated = image.tags.array(Tag.YCBCR_SUB_SAMPLING)
    return (int(stated[0]), int(stated[1])) if len(stated) == 2 else (2, 2)


def _subsampling_is_well_formed(image: Image) -> bool:
    """Whether YCbCrSubSampling is absent, or is two SHORTs."""
    entry = image.tags.get(Tag.YCBCR_SUB_SAMPLING)
    return entry is None or (entry.type, entry.count) == (SHORT, 2)


@rule("tiff.jpeg", clause="TIFF Technical Note 2", scope="ifd")
def jpeg_segments(image: Image) -> Iterator[Problem]:
    """JPEG holds 8-bit tones, in whole blocks, at most 65,500 a side, with sound JPEGTables."""
    if image.compression is not Compression.JPEG or image.layout is None:
        return
    if image.dtype != np.uint8 or image.photometric is Photometric.PALETTE:
        kind = "palette indices" if image.dtype == np.uint8 else f"{image.type_name} samples"
        yield Problem(f"JPEG cannot hold {kind}", USE_LZW_OR_DEFLATE)
    rows, cols = image.layout.segment_height, image.layout.segment_width
    if max(rows, cols) > jpeg.MAX_SIDE:
        yield Problem(
            f"A JPEG {image.layout.noun} is {rows} × {cols}; a side is at most {jpeg.MAX_SIDE}",
            Fix("use ", TILES(512)),
        )
    across, down = subsampling(image)
    if not {across, down} <= {1, 2, 4} or down > across or not _subsampling_is_well_formed(image):
        yield Problem(
            f"YCbCrSubSampling is {image.tags.numbers(Tag.YCBCR_SUB_SAMPLING)[:4]}",
            "give two SHORTs of 1, 2 or 4, the second no larger than the first",
        )
        return
    yield from _jpeg_block_problems(image, rows, cols)
    if Tag.JPEG_TABLES in image.tags and not jpeg.are_tables(image.tags.data(Tag.JPEG_TABLES)):
        yield Problem("JPEGTables is not an abbreviated table specification", DAMAGED)


def _jpeg_block_problems(image: Image, rows: int, cols: int) -> Iterator[Problem]:
    """Finds segments of `rows` and `cols` that are not made of whole JPEG blocks."""
    across, down = subsampling(image)
    block_rows = 16 if image.file.to_be_encoded else 8 * down
    block_cols = 8 * across
    if image.tiled:
        if rows % 16 or cols % 16:
            return  # tiff.tile-size has said so
        if rows % block_rows or cols % block_cols:
            yield Problem(
                f"JPEG tiles are {rows} × {cols}, which is not whole blocks of "
                f"{block_rows} × {block_cols}",
                "use tiles whose sides are multiples of 32",
            )
    elif rows < image.height and rows % block_rows:
        yield Problem(
            f"JPEG strips have {rows} rows, which is not a multiple of {block_rows}",
            Fix("use ", STRIPS(_multiple_of_16(rows))),
        )


@rule("tiff.decode", clause="TIFF 6.0 §3", scope="ifd")
def decodes(image: Image) -> Iterator[Problem]:
    """In a deep validation, every strip or tile decodes to the pixels that the tags state."""
    if scan := image.file.scans.get(image.index):
        for fault in scan.faults:
            yield Problem(fault, DAMAGED)


@rule("tiff.not-decoded", clause="TIFF 6.0 §3", severity="warning", scope="ifd")
def was_decoded(image: Image) -> Iterator[Problem]:
    """A deep validation says which pixels it had to leave out."""
    scan = image.file.scans.get(image.index)
    if scan and scan.skipped:
        yield Problem(
            f"The pixels were not decoded, because {scan.skipped}",
            "correct any errors and validate again, or check the pixels with another reader",
        )


@rule("tiff.geokeys", clause="GeoTIFF 1.0 §2.4")
def geokeys(image: Image) -> Iterator[Problem]:
    """GeoKeys are in order and point to values that exist; no citation holds `|`."""
    for damage in image.key_damage:
        yield _parser_problem(damage, "write the GeoKeys anew, or get a sound copy of the file")
    for key in image.keys:
        if key.type == FieldType.ASCII and "|" in key.text:
            yield Problem(
                f"{key_name(key.tag)} is {key.shown()}, but '|' ends a citation",
                "write '/' for '|'",
                _field=key_name(key.tag),
            )


def make_rules(several_strings: Collection[int] = ()) -> tuple[Rule, ...]:
    """Returns every rule here but `size`.

    `several_strings` are the ASCII tags in which a standard allows more than one string.
    """
    return (header, structure, tag_order, _make_ascii_rule(several_strings), layout, tile_size,
            segments, huffman, jpeg_segments, decodes, was_decoded, geokeys)  # fmt: skip


RULES = make_rules()
