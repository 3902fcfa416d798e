"""Uncompressed rows in someone else's file, read as they are asked for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .source import Array


@dataclass(frozen=True)
class RawRows:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    runs: tuple[tuple[int, int], ...]
    """The offset of each run of whole rows, and how many it has."""

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        top, bottom, _ = key[0].indices(self.shape[0])
        block = np.empty((bottom - top, *self.shape[1:]), self.dtype)
        first = 0
        with self.path.open("rb") as file:
            for offset, count in self.runs:
                start, end = max(top, first), min(bottom, first + count)
                if start < end:
                    part = block[start - top : end - top].reshape(-1).view(np.uint8)
                    file.seek(offset + (start - first) * block.strides[0])
                    if file.readinto(part.data) != part.size:
                        raise InputError(f"{self.path} ends before row {end}; get a whole copy.")
                first += count
        return block[(slice(None), *key[1:])]
