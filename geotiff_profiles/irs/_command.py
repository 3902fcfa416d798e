"""How `convert` reads a Fast Format product: a header file, and a raw file for each band."""

import re
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from .._arguments import check_path
from .._builder import GeoTiffBuilder
from .._errors import InputError
from .._fixes import Fix
from .._pixels.source import RawRows
from .._standard import PlannedFolder
from ._header import RGB_BANDS, FastHeader, bands_of
from ._header_layout import MAX_ENCODED_SIZE
from ._options import BAND
from ._write import plan_product


def read_product(
    arguments: Namespace, apply_storage: Callable[[GeoTiffBuilder], GeoTiffBuilder]
) -> PlannedFolder:
    """Plans the GeoTIFFs of the product whose header file is SRC."""
    header_path = check_path(arguments.source, "SRC")
    with header_path.open("rb") as file:
        header = FastHeader.parse(file.read(MAX_ENCODED_SIZE))
    bands = _open_bands(header, header_path, dict(arguments.band or ()), arguments.rgb)
    template = apply_storage(GeoTiffBuilder(arguments.profile))
    folder = check_path(arguments.target, "DST")
    plans, report = plan_product(folder, bands, header, arguments.rgb, template)
    return PlannedFolder(folder, plans, report, [band.path for band in bands.values()])


def _open_bands(
    header: FastHeader, header_path: Path, named_files: Mapping[str, str], rgb: bool
) -> dict[str, RawRows]:
    """Opens each band that is needed. Those not in `named_files` are sought beside the header."""
    bands = bands_of(header)
    if unknown := named_files.keys() - set(bands):
        raise InputError(f"The header has no band {min(unknown)}; it lists {', '.join(bands)}.")
    band_size = header.lines * header.pixels
    paths = _find_band_files(header_path, bands, band_size)
    paths |= {band: Path(name) for band, name in named_files.items()}
    sources = {}
    for band in bands:
        if rgb and band not in RGB_BANDS:
            continue
        if band not in paths:
            missing = f"No file for band {band} was found beside {header_path}"
            raise InputError(
                Fix(f"{missing}; name it BAND{band}.DAT, or give ", BAND(f"{band}=FILE"), ".")
            )
        file_size = paths[band].stat().st_size
        if file_size != band_size:
            raise InputError(
                f"{paths[band]} has {file_size:,} bytes, but {header.lines} lines of "
                f"{header.pixels} pixels need {band_size:,}; give the whole band, on one volume."
            )
        shape = (header.lines, header.pixels)
        sources[band] = RawRows(paths[band], shape, np.dtype("u1"), ((0, header.lines),))
    return sources


def _find_band_files(header_path: Path, bands: str, band_size: int) -> dict[str, Path]:
    """Finds the bands' files beside the header, by the names that suppliers use."""
    stem = header_path.stem
    neighbours = sorted(
        path for path in header_path.parent.iterdir() if path.is_file() and path != header_path
    )
    paths = {}
    for band in bands:
        number = f"{band}|" if len(bands) == 1 else band  # a lone band may have no number
        pattern = rf"(band|imagery)({number})(\.dat)?|{re.escape(stem)}\.b({band})"
        matches = [path for path in neighbours if re.fullmatch(pattern, path.name, re.I)]
        if len(matches) == 1:
            paths[band] = matches[0]
    # Euromap's band files have the header's name, with suffixes that count up in band order.
    namesakes = [
        path for path in neighbours if path.stem == stem and path.stat().st_size == band_size
    ]
    if not paths and len(namesakes) == len(bands):
        return dict(zip(bands, namesakes, strict=True))
    return paths
