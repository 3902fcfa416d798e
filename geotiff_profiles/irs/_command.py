"""How `convert` reads a Fast Format product."""

from argparse import Namespace
from collections.abc import Callable

from .._arguments import check_path
from .._builder import GeoTiffBuilder
from .._standard import PlannedFolder
from ._tape import read_tape
from ._write import approved_product


def read_product(
    given: Namespace, store: Callable[[GeoTiffBuilder], GeoTiffBuilder]
) -> PlannedFolder:
    header, bands = read_tape(check_path(given.source, "SRC"), dict(given.band or ()), given.rgb)
    template, folder = store(GeoTiffBuilder(given.profile)), check_path(given.target, "DST")
    plans, report = approved_product(folder, bands, header, given.rgb, template)
    return PlannedFolder(folder, plans, report, [band.path for band in bands.values()])
