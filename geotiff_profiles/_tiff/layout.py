"""How an image is cut into segments. A segment is a strip or a tile.

Segments are numbered across, then down, then by plane. A planar image has one plane for each band,
and any other image has a single plane.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .ifd import Ifd
from .tags import Tag

MAX_SEGMENTS = 2**22


def ceil_div(dividend: int, divisor: int) -> int:
    return -(-dividend // divisor)


@dataclass(frozen=True)
class Layout:
    """The size of an image, of its samples and of its segments."""

    height: int
    width: int
    samples: int
    bits: int
    planar: bool
    tiled: bool
    segment_height: int
    segment_width: int

    @classmethod
    def of(cls, ifd: Ifd) -> "Layout | None":
        """Reads the layout from an IFD. Returns None if a size is missing or zero."""
        height, width = ifd.integer(Tag.IMAGE_LENGTH), ifd.integer(Tag.IMAGE_WIDTH)
        samples, bits = ifd.integer(Tag.SAMPLES_PER_PIXEL, 1), ifd.integer(Tag.BITS_PER_SAMPLE, 1)
        tiled = Tag.TILE_WIDTH in ifd or Tag.TILE_OFFSETS in ifd
        if tiled:
            rows, cols = ifd.integer(Tag.TILE_LENGTH), ifd.integer(Tag.TILE_WIDTH)
        else:
            rows, cols = min(ifd.integer(Tag.ROWS_PER_STRIP, height), height), width
        if not (height and width and samples and bits and rows and cols):
            return None
        planar = samples > 1 and ifd.integer(Tag.PLANAR_CONFIGURATION) == 2
        return cls(height, width, samples, bits, planar, tiled, rows, cols)

    @property
    def table_tags(self) -> tuple[Tag, Tag]:
        """The tags that hold the segments' offsets and byte counts."""
        if self.tiled:
            return Tag.TILE_OFFSETS, Tag.TILE_BYTE_COUNTS
        return Tag.STRIP_OFFSETS, Tag.STRIP_BYTE_COUNTS

    @property
    def noun(self) -> str:
        return "tile" if self.tiled else "strip"

    @property
    def planes(self) -> int:
        return self.samples if self.planar else 1

    @property
    def segment_samples(self) -> int:
        """The number of samples that one segment holds of each pixel."""
        return 1 if self.planar else self.samples

    @property
    def across(self) -> int:
        """The number of segments in one row of segments."""
        return ceil_div(self.width, self.segment_width)

    @property
    def per_plane(self) -> int:
        """The number of segments in one plane."""
        return self.across * ceil_div(self.height, self.segment_height)

    @property
    def count(self) -> int:
        return self.planes * self.per_plane

    @property
    def row_bytes(self) -> int:
        """The bytes in one row of one segment, before compression."""
        return ceil_div(self.segment_width * self.segment_samples * self.bits, 8)

    @property
    def plane_bytes(self) -> int:
        rows = self.per_plane * self.segment_height if self.tiled else self.height
        return rows * self.row_bytes

    @property
    def raw_bytes(self) -> int:
        return self.planes * self.plane_bytes

    def place(self, index: int) -> tuple[int, int, int]:
        """The plane, first row and first column of a segment."""
        plane, position = divmod(index, self.per_plane)
        down, across = divmod(position, self.across)
        return plane, down * self.segment_height, across * self.segment_width

    def rows_in(self, index: int) -> int:
        """The rows in a segment. Tiles are padded to full size, but the last strip is not."""
        if self.tiled:
            return self.segment_height
        return min(self.segment_height, self.height - self.place(index)[1])

    def raw_sizes(self) -> NDArray[np.int64]:
        """The bytes in each segment, before compression."""
        sizes = np.full(self.count, self.segment_height * self.row_bytes, dtype=np.int64)
        last = self.per_plane - 1
        sizes[last :: self.per_plane] = self.rows_in(last) * self.row_bytes
        return sizes
