"""Turns a product on any grid into the same product on a geographic one.

It checks the pixels, runs the steps of regridding in order, and words the warnings and notes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._conformance.report import Finding, input_warning
from ..._errors import InputError, import_extra
from ..._fixes import Fix, argument_name
from ..._options import RESAMPLING
from ..._pixels.source import Array, PixelsLike, PixelSource, as_pixel_source
from ..._xml.documents import Document, Element, local_name
from .._options import PIXEL_ORIGIN, Regrid, RegridMethod
from .._record import PixelOrigin, SiddRecord, fit_pixel_origin
from . import geometry, rewriting
from .geographic_grid import choose_grid
from .geometry import CLOCKWISE, SarScene
from .resampling import RegriddedPixels, masked_pixels_error
from .rewriting import DirectionRewriter

_SARPY_NOTE = Fix(
    "sarpy puts whole rows on a pixel's centre; ",
    PIXEL_ORIGIN("center"),
    " places pixels as it does",
)


class RegriddedProduct(NamedTuple):
    """A product on the geographic grid, and what to tell the user about it."""

    pixels: RegriddedPixels
    document: Document
    origin_of_corners: PixelOrigin | None
    """The pixel origin that the old XML's corner coordinates fit, if they show one."""
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]


@np.errstate(all="ignore")  # geometry that is not real ends in NaN, and then in a refusal
def regrid_product(
    pixels: PixelsLike, document: Document, record: SiddRecord, options: Regrid, origin: PixelOrigin
) -> RegriddedProduct:
    """Moves a product onto the geographic grid. No pixel is read until the file is written."""
    import_extra("sarkit.sidd", "sar")
    root = document.root()
    scene = SarScene(root, origin, options.height)
    source = _check_pixels(pixels, scene, record)
    method = _choose_method(options, record)
    new_grid = choose_grid(scene, options.spacing)
    resampled = RegriddedPixels(source, scene, new_grid, method)
    corner_origin, corner_doubts = check_stated_corners(root, record)
    doubts = [*corner_doubts, *_warn_of_empty_valid_data(root, scene)]
    old_grid = local_name(scene.surface.element)
    if record.chipped:
        old_grid += ", GeometricChip"

    directions = DirectionRewriter(root, scene)
    stale = [
        *directions.restate_angles(),
        *directions.restate_errors(),
        *rewriting.restate_polynomials(root, scene),
        *rewriting.find_stale_elements(root, scene),
    ]
    left_out = [rewriting.leave_out(element) for element in stale]
    left_out += rewriting.neutralise_sharpening(root)
    directions.restate_resolution(new_grid)
    rewriting.restate_outlines(root, scene, new_grid, origin)
    rewriting.restate_grid(root, scene, new_grid, origin)
    height = f"{round(scene.height, 3) + 0:.3f}"  # adding 0 turns -0.0 into 0.0
    history = {"Operation": "Regridding", "From": old_grid, "Height": height, "PixelOrigin": origin}
    rewriting.add_processing_event(root, method, history)

    findings = (*doubts, *map(_left_out_warning, dict.fromkeys(left_out)))
    note = (
        f"Regridded by {method} to {new_grid.shape[0]} × {new_grid.shape[1]} pixels of "
        f"{new_grid.spacing[0]:g} × {new_grid.spacing[1]:g} arc-seconds, at {height} m above the "
        f"ellipsoid, with whole rows on a pixel's {origin}"
    )
    by_sarpy = origin == "corner" and (record.application or "").startswith("sarpy")
    notes = (note, _SARPY_NOTE) if by_sarpy else (note,)
    return RegriddedProduct(resampled, Document.of_tree(root), corner_origin, findings, notes)


def _check_pixels(pixels: PixelsLike, scene: SarScene, record: SiddRecord) -> PixelSource:
    """Returns the pixels as a source, and refuses those that cannot be regridded."""
    source = as_pixel_source(pixels, "The image", spot_swap=True)
    if source.streamed:
        raise InputError(
            "Streamed pixels cannot be regridded, since a new row crosses many old ones; give an "
            "array, such as a numpy.memmap that the rows were written to."
        )
    if source.masked:
        raise masked_pixels_error()
    if (source.height, source.width) != scene.footprint.shape:
        raise InputError(
            f"The pixels have shape {(source.height, source.width)}, but the XML's "
            f"{'ChipSize' if record.chipped else 'PixelFootprint'} is {scene.footprint.shape}; "
            "give the pixels that the XML describes, as (rows, cols)."
        )
    return source


def _choose_method(options: Regrid, record: SiddRecord) -> RegridMethod:
    if record.pixel_type not in ("MONO8LU", "RGB8LU"):
        return options.resampling or "bilinear"
    if options.resampling not in (None, "nearest"):
        raise InputError(
            argument_name(RESAMPLING)
            + f" is {options.resampling!r}, but {record.pixel_type} pixels are indices "
            "into a table, which cannot be blended; give 'nearest', or leave it out."
        )
    return "nearest"


def _left_out_warning(name: str) -> Finding:
    return input_warning(
        "sidd.regrid-left-out",
        f"The XML's {name} does not hold for the new pixels, and was left out",
        "deliver the original product as well, if receivers need that",
    )


class _StatedCorners:
    """Compares the old XML's corner coordinates with its projection, before they are replaced."""

    def __init__(self, root: Element, record: SiddRecord) -> None:
        self._scene = SarScene(root, "corner", None)
        self._shape = record.shape
        places = np.array(record.corners).reshape(-1, 2)[:, ::-1]
        usable = len(places) == 4 and np.isfinite(places).all()
        self._offsets = geometry.places_to_offsets(self._scene.origin, places) if usable else None

    def fit_centres(self) -> bool:
        """Whether the corners show that the XML's whole rows lie on pixels' centres.

        A fit to pixels' corners shows nothing: sarpy puts them at 0 and at the image's size, and
        yet it means centres.
        """
        if self._offsets is None or self._shape is None:
            return False
        for plumb in (False, True):  # producers differ in how they bring corners to the ground
            positions = self._scene.positions(self._offsets, plumb=plumb)
            rows, cols = self._scene.footprint.coordinates(positions).T.tolist()
            if fit_pixel_origin(rows, cols, self._shape) == "center":
                return True
        return False

    def distance_if_apart(self) -> float | None:
        """Metres between the stated corners and the image, or None if the two may overlap.

        A chip may state the corners of its whole product.
        """
        if self._offsets is None or self._shape is None:
            return None
        scene = self._scene
        places = geometry.offsets_to_places(scene.origin, self._offsets)
        centre, radius = _bounding_circle(geometry.to_points(places))
        for corners in (CLOCKWISE * self._shape, scene.footprint.corners):
            points = scene.surface.to_ecef(scene.surface.distances(corners))
            middle, reach = _bounding_circle(points)
            distance = float(np.linalg.norm(centre - middle))
            if distance <= radius + reach:
                return None
        return distance


def _bounding_circle(points: Array) -> tuple[Array, float]:
    """The centre of some points, and their greatest distance from it."""
    centre = points.mean(axis=0)
    return centre, float(np.linalg.norm(points - centre, axis=1).max())


def check_stated_corners(
    root: Element, record: SiddRecord
) -> tuple[PixelOrigin | None, list[Finding]]:
    """The pixel origin that the XML's corners show, and a warning if they lie somewhere else."""
    corners = _StatedCorners(root, record)
    return "center" if corners.fit_centres() else None, list(_warn_of_far_corners(corners))


def _warn_of_far_corners(corners: _StatedCorners) -> Iterator[Finding]:
    if distance := corners.distance_if_apart():
        yield input_warning(
            "sidd.regrid-doubt",
            f"The XML's corner coordinates lie {distance:,.0f} m from where its projection puts "
            "the pixels; the projection was followed",
            "check ReferencePoint and SampleSpacing, or correct the corners",
        )


def _warn_of_empty_valid_data(root: Element, scene: SarScene) -> Iterator[Finding]:
    if rewriting.find_valid_part(root, scene) is None:
        yield input_warning(
            "sidd.regrid-doubt",
            "The XML's ValidData holds none of these pixels; the new one, which cannot be empty, "
            "encloses them all",
            "check that they hold data, or correct Measurement/ValidData",
        )
