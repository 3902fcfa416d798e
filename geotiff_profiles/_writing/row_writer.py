"""Writes a file whose rows arrive over time.

`RowWriter` takes blocks of any height, gathers them into whole strips or tiles, and feeds those to
the same `FileWriter` that writes arrays.
"""

import contextlib
import sys
import weakref
from types import TracebackType

import numpy as np

from .._errors import InputError
from .._pixels.segments import split_window
from .._pixels.source import (
    Array,
    ArraySource,
    Sliceable,
    Window,
    WindowReader,
    as_pixel_source,
    join_rows,
)
from .output import Destination
from .plan import Plan
from .transaction import Transaction
from .writer import FileWriter, WriteOptions, Written, open_file_writer


class RowWriter:
    """Takes the rows of `Streamed` pixels. `GeoTiffBuilder.open` returns one.

    Any error discards the new file, and leaves an old one as it was.
    """

    def __init__(self, plan: Plan, destination: Destination, options: WriteOptions) -> None:
        if not any(image.spec.pixels.streamed for image in plan.images):
            raise InputError(
                "The pixels are an array, so there are no rows to wait for; use .write(target), "
                "or give gp.Streamed(shape, dtype) as the pixels."
            )
        with contextlib.ExitStack() as stack:
            transaction = stack.enter_context(Transaction(sync=options.sync))
            self._writer = stack.enter_context(
                open_file_writer(plan, destination, transaction, options)
            )
            self._index = -1
            self._image = self._next_image()
            self._stack = stack.pop_all()
        self._abandon = weakref.finalize(self, _discard, self._stack, RuntimeError("abandoned"))
        self._written: Written | None = None

    @property
    def written(self) -> Written:
        """The result, once the writer is closed."""
        if self._written is None:
            raise InputError("The file is not finished; read .written after the with block.")
        return self._written

    def write_rows(self, block: Sliceable, valid: Sliceable | None = None) -> None:
        """Writes the next rows. The arrays may be reused as soon as this returns.

        Parameters
        ----------
        block : array
            Any number of whole rows, of the declared type.
        valid : array, optional
            The same rows of the mask, if the mask is `Streamed`.
        """
        if not self._abandon.alive:
            raise InputError("The writer is closed, or has failed; open the target again.")
        try:
            if 0 in tuple(getattr(block, "shape", ())):
                return
            if self._image is None:
                raise InputError("Every row has been written already; give no more rows.")
            self._image.take(block, valid)
            if self._image.complete:
                self._image = self._next_image()
        except BaseException as error:
            self._fail(error)
            raise

    def close(self) -> Written:
        """Finishes the file and puts it in place. Leaving the with block does this too.

        Returns
        -------
        Written
            The file's path, size, RSID, sidecars and report.

        Raises
        ------
        InputError
            If rows are missing, or the write failed earlier.
        """
        if self._written is None:
            if not self._abandon.alive:
                raise InputError("The write failed earlier, so no file was written; start again.")
            if self._image is not None:
                error = InputError(
                    f"Only {self._image.received} of {self._image.height} rows were written; "
                    "write them all before closing."
                )
                self._fail(error)
                raise error
            self._abandon.detach()
            self._stack.close()
            self._written = self._writer.written
        return self.written

    def __enter__(self) -> "RowWriter":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if error is None:
            self.close()
        else:
            self._fail(error)

    def _fail(self, error: BaseException) -> None:
        if self._abandon.detach():
            _discard(self._stack, error)

    def _next_image(self) -> "_StreamedImage | None":
        """Writes any images that are arrays, up to the next that is streamed."""
        images = self._writer.plan.images
        while self._index + 1 < len(images):
            self._index += 1
            if images[self._index].spec.pixels.streamed:
                return _StreamedImage(self._writer, self._index)
            self._writer.write_image(self._index)
        return None


def _discard(stack: contextlib.ExitStack, error: BaseException) -> None:
    stack.__exit__(type(error), error, sys.exc_info()[2])


class _StreamedImage:
    """Gathers the rows of one image into windows, and submits them to the writer."""

    def __init__(self, writer: FileWriter, index: int) -> None:
        writer.begin(index)
        image = writer.plan.images[index]
        self._writer, self._shape = writer, writer.window_shapes[index]
        self._source, self._by_rows = image.spec.pixels, image.storages[0].by_rows
        mask = image.spec.voids.mask
        self._streams_mask = mask is not None and mask.streamed
        self._mask = WindowReader(mask) if mask is not None and not mask.streamed else None
        self._waiting: list[tuple[Array, Array | None]] = []
        self._submitted = self.received = 0
        self.height = self._source.height

    @property
    def complete(self) -> bool:
        return self.received == self.height

    def take(self, block: Sliceable, valid: Sliceable | None) -> None:
        pixels, mask = self._check_block(block, valid)
        while len(pixels):
            # Rows gather until they fill whole segments; uncompressed strips need not wait.
            end = min(self._submitted + self._shape[0], self.height)
            count = min(end - self.received, len(pixels))
            rows, pixels = pixels[:count], pixels[count:]
            mask_rows = None
            if mask is not None:
                mask_rows, mask = mask[:count], mask[count:]
            self.received += count
            if self.received == end or self._by_rows:
                self._submit([*self._waiting, (rows, mask_rows)])
                self._waiting = []
            else:
                self._waiting.append((rows.copy(), None if mask_rows is None else mask_rows.copy()))

    def _submit(self, parts: list[tuple[Array, Array | None]]) -> None:
        rows = Window(self._submitted, 0, self.received, self._source.width)
        for window in split_window(rows, self._shape):
            columns = np.s_[:, window.left : window.right]
            block, valid = parts[0]
            if not self._by_rows:
                block = join_rows([pixels[columns] for pixels, _ in parts])
                masks = [mask[columns] for _, mask in parts if mask is not None]
                valid = join_rows(masks) if masks else None
            if self._mask is not None:
                valid = self._mask.read(window)
            self._writer.submit(window, block, valid, now=self._by_rows)
        self._submitted = self.received

    def _check_block(self, block: Sliceable, valid: Sliceable | None) -> tuple[Array, Array | None]:
        source = self._source
        bands_first = isinstance(source, ArraySource) and source.bands_first
        rows = as_pixel_source(block, "The block", bands_first=bands_first)
        if (rows.width, rows.bands, rows.dtype) != (source.width, source.bands, source.dtype):
            raise InputError(
                f"The block has {rows.width} columns and {rows.bands} bands of {rows.dtype}, but "
                f"the image has {source.width} and {source.bands} of {source.dtype}; "
                "give whole rows, of the declared type."
            )
        if self.received + rows.height > self.height:
            raise InputError(
                f"The block would make {self.received + rows.height} rows, but the image has "
                f"{self.height}; give no more rows than were declared."
            )
        whole = Window(0, 0, rows.height, rows.width)
        pixels = rows.read(whole)
        if valid is None:
            if not self._streams_mask:
                return pixels, None
            if not isinstance(pixels, np.ma.MaskedArray):
                raise InputError("The mask is Streamed; give each block its valid=... rows.")
            return pixels, np.ones((*whole.shape, 1), bool)
        if not self._streams_mask:
            raise InputError("valid=... needs .mask(gp.Streamed((rows, cols), bool)); add that.")
        mask = as_pixel_source(valid, "valid")
        if (mask.height, mask.width, mask.bands) != (*whole.shape, 1):
            raise InputError(f"valid has shape {valid.shape}; give {whole.shape}, like the block.")
        return pixels, mask.read(whole)
