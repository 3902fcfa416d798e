"""The pixels of a NITF's image segments, read by windows.

A product image is one or more segments, one under another. Uncompressed segments are read here,
whatever their blocks and band order. Only the others, such as JPEG 2000, need GDAL.
"""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._pixels.segments import split_window
from .._pixels.source import Array, PixelSource, Stamp, Window, join_rows
from .._sources.gdal_library import gdal_name, gdal_settings, open_dataset
from .._sources.gdal_pixels import BandVoids, DatasetHandles, DatasetPixels, DatasetPool
from ._record import PIXEL_TYPES, SiddRecord

_NO_VOIDS = BandVoids((), has_mask=False, asks_gdal=False)  # a SIDD has no nodata


class NitfSegment(NamedTuple):
    """Where one image segment lies in its file, and how its pixels are laid out."""

    number: int
    """Its place among all the file's image segments, from 0."""
    offset: int
    size: int
    compression: str
    """IC, which is "NC" for none."""
    shape: tuple[int, int]
    bands: int
    bits: int
    interleave: str
    """IMODE: the bands alternate by block (B), pixel (P) or row (R), or are in sequence (S)."""
    blocks: tuple[int, int]
    """How many there are, down and across."""
    block_shape: tuple[int, int]

    @classmethod
    def of(cls, jbp: Any, number: int) -> "NitfSegment":
        segment = jbp["ImageSegments"][number]
        header, data = segment["subheader"], segment["Data"]
        rows, cols = header["NROWS"].value, header["NCOLS"].value
        return cls(
            number,
            data.get_offset(),
            data.size,
            header["IC"].value,
            (rows, cols),
            header["NBANDS"].value,
            header["NBPP"].value,
            header["IMODE"].value,
            (header["NBPC"].value, header["NBPR"].value),
            (header["NPPBV"].value or rows, header["NPPBH"].value or cols),  # 0 means all
        )


def locate_pixels(
    path: Path, record: SiddRecord, segments: Sequence[NitfSegment], pool: DatasetPool, stamp: Stamp
) -> PixelSource:
    """Finds the pixels of one product image in its segments, without reading them."""
    if record.pixel_type is None or record.shape is None:
        raise InputError(f"In the SIDD XML of {path}, {record.faults[0]}; correct the XML.")
    pixel_type = PIXEL_TYPES[record.pixel_type]
    dtype = np.dtype(pixel_type.dtype)
    width = segments[0].shape[1] if record.chipped else record.shape[1]
    parts = []
    for segment in segments:
        if segment.compression == "NC":
            part: PixelSource = _UncompressedSegment(path, segment, dtype)
        else:
            part = _open_with_gdal(path, segment, pool)
        if (part.width, part.bands, part.dtype) != (width, pixel_type.samples, dtype):
            raise _segment_error(
                path,
                segment,
                f"has rows of {part.width} pixels of {part.bands} × {part.dtype}, but the XML "
                f"says {width} of {record.pixel_type}",
            )
        parts.append(part)
    return _JoinedSegments(parts, stamp)


def _segment_error(path: Path, segment: NitfSegment, fault: str) -> InputError:
    return InputError(f"Image segment {segment.number + 1} of {path} {fault}; get a sound copy.")


def _open_with_gdal(path: Path, segment: NitfSegment, pool: DatasetPool) -> PixelSource:
    name = f"NITF_IM:{segment.number}:{gdal_name(str(path))}"
    shown = f"Image segment {segment.number + 1} of {path}, whose IC is {segment.compression},"
    with gdal_settings(name, pool.options), open_dataset(name, shown) as dataset:
        handles = DatasetHandles(name, dataset, pool, lent=False)
        return DatasetPixels(handles, dataset, dataset.indexes, [_NO_VOIDS] * dataset.count, ())


class _UncompressedSegment(PixelSource):
    """Blocks of equal size, row by row. Those at the right and the bottom are padded."""

    def __init__(self, path: Path, segment: NitfSegment, dtype: np.dtype[Any]) -> None:
        super().__init__(*segment.shape, segment.bands, dtype)
        self._path, self._segment = path, segment
        if segment.bits != 8 * dtype.itemsize:
            fault = f"has samples of {segment.bits} bits, but the XML's PixelType is {dtype}"
            raise _segment_error(path, segment, fault)
        rows, cols = np.multiply(segment.blocks, segment.block_shape).tolist()
        size = rows * cols * self.bands * dtype.itemsize
        if segment.size != size or rows < self.height or cols < self.width or not size:
            fault = (
                f"has {segment.size} bytes in {segment.blocks} blocks of {segment.block_shape}, "
                f"which do not make its {segment.shape} pixels"
            )
            raise _segment_error(path, segment, fault)

    def read(self, window: Window) -> Array:
        pixels = np.empty((*window.shape, self.bands), self.dtype)
        rows, cols = self._segment.block_shape
        around = window._replace(top=window.top // rows * rows, left=window.left // cols * cols)
        with self._path.open("rb") as file:
            for block in split_window(around, (rows, cols)):
                if part := block.overlap(window):
                    number = block.top // rows * self._segment.blocks[1] + block.left // cols
                    inside = part.moved(-block.top, -block.left)
                    whole_rows = self._read_block(file, number, inside.top, inside.bottom)
                    place = part.moved(-window.top, -window.left)
                    pixels[place.slices] = whole_rows[:, inside.left : inside.right]
        return pixels

    def _read_block(self, file: IO[bytes], number: int, top: int, bottom: int) -> Array:
        """Reads whole rows of one block, as (rows, cols, bands)."""
        segment, bands = self._segment, self.bands
        (rows, cols), count = segment.block_shape, bottom - top
        if bands == 1 or segment.interleave in ("P", "R"):
            samples = self._read_samples(
                file, (number * rows + top) * cols * bands, count * cols * bands
            )
            if segment.interleave == "R":
                return samples.reshape(count, bands, cols).transpose(0, 2, 1)
            return samples.reshape(count, cols, bands)
        if segment.interleave == "S":
            planes = [
                band * segment.blocks[0] * segment.blocks[1] + number for band in range(bands)
            ]
        else:
            planes = [number * bands + band for band in range(bands)]
        runs = [self._read_samples(file, (one * rows + top) * cols, count * cols) for one in planes]
        return np.stack(runs, axis=-1).reshape(count, cols, bands)

    def _read_samples(self, file: IO[bytes], first: int, count: int) -> Array:
        file.seek(self._segment.offset + first * self.dtype.itemsize)
        data = file.read(count * self.dtype.itemsize)
        if len(data) != count * self.dtype.itemsize:
            raise _segment_error(self._path, self._segment, "is cut short")
        return np.frombuffer(data, self.dtype.newbyteorder(">"))


class _JoinedSegments(PixelSource):
    """The segments of one image, one under another."""

    def __init__(self, parts: Sequence[PixelSource], stamp: Stamp) -> None:
        self._parts, self._stamp, first = parts, stamp, parts[0]
        *self._tops, height = itertools.accumulate((part.height for part in parts), initial=0)
        super().__init__(height, first.width, first.bands, first.dtype)
        self.reads_on_workers = all(part.reads_on_workers for part in parts)
        self.window_rows = first.window_rows

    def stamps(self) -> Iterable[Stamp]:
        return (self._stamp,)

    def read(self, window: Window) -> Array:
        blocks = [
            part.read(inside)
            for top, part in zip(self._tops, self._parts, strict=True)
            if (inside := window.moved(-top, 0).overlap(Window(0, 0, part.height, part.width)))
        ]
        return blocks[0] if len(blocks) == 1 else join_rows(blocks)
