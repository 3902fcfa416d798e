"""A product on any grid to the same product on a geographic one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._conformance.report import Finding, input_warning
from ..._errors import InputError, import_extra
from ..._pixels.source import PixelSource, as_pixel_source
from ..._xml.documents import Document, Element, local_name
from .._record import PixelOrigin, SiddRecord
from . import rewriting
from .blocks import masked_pixels
from .contours import Scene
from .corners import StatedCorners
from .directions import Directions
from .geographic_grid import target_of
from .options import Regrid, Resampling
from .resampling import Resampled

_SARPY = "sarpy puts whole rows on a pixel's centre; pixel_origin='center' places pixels as it does"


class Regridded(NamedTuple):
    pixels: Resampled
    document: Document
    origin_of_corners: PixelOrigin | None
    """The convention that the old XML's corners fit, if they tell."""
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]


@np.errstate(all="ignore")  # geometry that is not real ends in NaN, and then in a refusal
def regridded(
    pixels: Any, document: Document, record: SiddRecord, options: Regrid, origin: PixelOrigin
) -> Regridded:
    import_extra("sarkit.sidd", "sar")
    root = document.root()
    scene = Scene(root, origin, options.height)
    source, method = _source(pixels, scene, record), _method(options, record)
    target = target_of(scene, options.spacing)
    resampled = Resampled(source, scene, target, method)
    corners = StatedCorners(root, record)
    fitting: PixelOrigin | None = "center" if corners.fit_centres() else None
    doubts = list(_doubts(root, scene, corners))
    old_grid = local_name(scene.surface.element) + ", GeometricChip" * record.chipped

    directions = Directions(root, scene)
    stale = [
        *directions.restate_angles(),
        *directions.restate_errors(),
        *rewriting.restate_polynomials(root, scene),
        *rewriting.of_old_pixels(root, scene),
    ]
    left_out = dict.fromkeys(
        [*map(rewriting.leave_out, stale), *rewriting.neutral_sharpening(root)]
    )
    directions.restate_resolution(target)
    rewriting.restate_outlines(root, scene, target, origin)
    rewriting.restate_grid(root, scene, target, origin)
    height = f"{round(scene.height, 3) + 0:.3f}"
    history = {"Operation": "Regridding", "From": old_grid, "Height": height, "PixelOrigin": origin}
    rewriting.add_event(root, method, history)

    findings = (*doubts, *map(_left_out, left_out))
    note = (
        f"Regridded by {method} to {target.shape[0]} × {target.shape[1]} pixels of "
        f"{target.spacing[0]:g} × {target.spacing[1]:g} arc-seconds, at {height} m above the "
        f"ellipsoid, with whole rows on a pixel's {origin}"
    )
    by_sarpy = origin == "corner" and (record.application or "").startswith("sarpy")
    notes = (note, _SARPY) if by_sarpy else (note,)
    return Regridded(resampled, Document.of_tree(root), fitting, findings, notes)


def _source(pixels: Any, scene: Scene, record: SiddRecord) -> PixelSource:
    source = as_pixel_source(pixels, "The image", spot_swap=True)
    if source.streamed:
        raise InputError(
            "Streamed pixels cannot be regridded, since a new row crosses many old ones; give an "
            "array, such as a numpy.memmap that the rows were written to."
        )
    if source.masked:
        raise masked_pixels()
    if (source.height, source.width) != scene.cut.shape:
        raise InputError(
            f"The pixels have shape {(source.height, source.width)}, but the XML's "
            f"{'ChipSize' if record.chipped else 'PixelFootprint'} is {scene.cut.shape}; give the "
            "pixels that the XML describes, as (rows, cols)."
        )
    return source


def _method(options: Regrid, record: SiddRecord) -> Resampling:
    if record.pixel_type not in ("MONO8LU", "RGB8LU"):
        return options.resampling or "bilinear"
    if options.resampling not in (None, "nearest"):
        raise InputError(
            f"resampling is {options.resampling!r}, but {record.pixel_type} pixels are indices "
            "into a table, which cannot be blended; give 'nearest', or leave it out."
        )
    return "nearest"


def _doubts(root: Element, scene: Scene, corners: StatedCorners) -> Iterator[Finding]:
    """Where the old XML contradicts itself, in what the new one will not show."""
    if distance := corners.distance_if_apart():
        yield input_warning(
            "sidd.regrid-doubt",
            f"The XML's corner coordinates lie {distance:,.0f} m from where its projection puts "
            "the pixels; the projection was followed",
            "check ReferencePoint and SampleSpacing, or correct the corners",
        )
    if rewriting.valid_part(root, scene) is None:
        yield input_warning(
            "sidd.regrid-doubt",
            "The XML's ValidData holds none of these pixels; the new one, which cannot be empty, "
            "encloses them all",
            "check that they hold data, or correct Measurement/ValidData",
        )


def _left_out(name: str) -> Finding:
    return input_warning(
        "sidd.regrid-left-out",
        f"The XML's {name} does not hold for the new pixels, and was left out",
        "deliver the original product as well, if receivers need that",
    )
