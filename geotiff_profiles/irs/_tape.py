"""A Fast Format product on disk: its header, and a raw file for each band."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._pixels.source import RawRows
from ._header import FastHeader
from ._header_layout import SIZE
from ._rules import RGB_BANDS, bands_of


def read_tape(
    path: Path, given: Mapping[str, str], rgb: bool
) -> tuple[FastHeader, dict[str, RawRows]]:
    """`given` names the files of bands that are not to be looked for."""
    with path.open("rb") as file:
        header = FastHeader.parse(file.read(4 * SIZE))
    bands, size = bands_of(header), header.lines * header.pixels
    if unknown := given.keys() - set(bands):
        raise InputError(f"The header has no band {min(unknown)}; it lists {', '.join(bands)}.")
    found = _band_files(path, bands, size) | {band: Path(name) for band, name in given.items()}
    rows = {}
    for band in (band for band in bands if not rgb or band in RGB_BANDS):
        if band not in found:
            raise InputError(
                f"No file for band {band} was found beside {path}; name it BAND{band}.DAT, or give "
                f"--band {band}=FILE."
            )
        if (actual := found[band].stat().st_size) != size:
            raise InputError(
                f"{found[band]} has {actual:,} bytes, but {header.lines} lines of {header.pixels} "
                f"pixels need {size:,}; give the whole band, on one volume."
            )
        shape = (header.lines, header.pixels)
        rows[band] = RawRows(found[band], shape, np.dtype("u1"), ((0, header.lines),))
    return header, rows


def _band_files(header: Path, bands: str, size: int) -> dict[str, Path]:
    beside = sorted(path for path in header.parent.iterdir() if path.is_file() and path != header)
    found = {}
    for band in bands:
        number = f"{band}|" if len(bands) == 1 else band
        pattern = rf"(band|imagery)({number})(\.dat)?|{re.escape(header.stem)}\.b({band})"
        matches = [path for path in beside if re.fullmatch(pattern, path.name, re.I)]
        if len(matches) == 1:
            found[band] = matches[0]
    # Euromap's band files have the header's name, with suffixes that count up in band order.
    namesakes = [p for p in beside if p.stem == header.stem and p.stat().st_size == size]
    return (
        dict(zip(bands, namesakes, strict=True))
        if not found and len(namesakes) == len(bands)
        else found
    )
