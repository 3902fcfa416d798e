"""The IRS profile on the Fast Format header, and on the tags that must agree with it."""

import math
import re
from collections.abc import Iterator

import numpy as np

from .._conformance.image import Image, cached_per_image
from .._conformance.rule import Problem, rule
from .._errors import InputError
from .._tiff.tags import Tag
from . import _placement as placement
from ._header import FastHeader, usgs_of
from ._header_layout import CORNERS, SIZE
from ._usgs import UsgsCrs, to_map

USE_WRITER = "have it derived from the header by gp.irs.write_product(folder, bands, header)"
SENSOR_BANDS = {"PAN": "P", "LISS3": "2345", "LISS4": "234", "WIFS": "34", "AWIFS": "2345"}
RGB_BANDS, RGB_NAME = "234", "BAND_RGB.tif"
_SAME_PLACE = 0.02  # metres
_CENTRE_SLACK = 3  # pixels


def band_file_name(band: str) -> str:
    return "BAND.tif" if band == "P" else f"BAND{band}.tif"


def bands_of(header: FastHeader) -> str:
    return "".join(header.bands.upper().replace(",", "").split())


@cached_per_image
def _parsed(image: Image) -> FastHeader | InputError:
    try:
        return FastHeader.parse(image.tags.data(Tag.IMAGE_DESCRIPTION).removesuffix(b"\0"))
    except InputError as error:
        return error


def header_of(image: Image) -> FastHeader | None:
    parsed = _parsed(image)
    return parsed if isinstance(parsed, FastHeader) else None


@cached_per_image
def _stated_crs(image: Image) -> UsgsCrs | InputError | None:
    header = header_of(image)
    try:
        usgs = header and usgs_of(header)
        return usgs if usgs and usgs.geokeys else None
    except InputError as error:
        return error


def usgs_crs_in(image: Image) -> UsgsCrs | None:
    stated = _stated_crs(image)
    return stated if isinstance(stated, UsgsCrs) else None


@rule("irs.header", clause="IRS Table 6, §4.3")
def fast_header(image: Image) -> Iterator[Problem]:
    """ImageDescription is a Fast Format Rev C header of 4,608 bytes."""
    parsed, size = _parsed(image), len(image.tags.data(Tag.IMAGE_DESCRIPTION)) - 1
    if Tag.IMAGE_DESCRIPTION not in image.tags:
        return
    fix = f"keep any other text or marking out of it, and {USE_WRITER}"
    if isinstance(parsed, InputError):
        yield Problem(f"ImageDescription is not a sound header. {parsed}", fix)
    elif size != SIZE:
        yield Problem(f"The header in ImageDescription has {size} bytes, not {SIZE}", fix)


@rule("irs.size", clause="IRS Table 6")
def size(image: Image) -> Iterator[Problem]:
    """The image has the header's lines, pixels and 8 bits."""
    header = header_of(image)
    if header and (header.lines, header.pixels) != (image.height, image.width):
        yield Problem(
            f"The pixels have shape {(image.height, image.width)}, but the header has "
            f"{header.lines} lines of {header.pixels} pixels",
            "give the pixels that the header describes, as (rows, cols)",
        )
    if header and header.output_bits != 8:
        yield Problem(f"The header's output bits are {header.output_bits}", "the profile has 8")


@rule("irs.bands", clause="IRS §4.1")
def bands(image: Image) -> Iterator[Problem]:
    """The header's bands are its sensor's, and RGB is bands 2, 3 and 4."""
    if (header := header_of(image)) is None:
        return
    sensor = re.sub(r"[\W_]", "", header.sensor.upper()).replace("III", "3").replace("IV", "4")
    present, allowed = bands_of(header), SENSOR_BANDS.get(sensor)
    if allowed is None:
        yield Problem(f"The sensor is {header.sensor!r}", f"give one of {', '.join(SENSOR_BANDS)}")
    elif not present or not set(present) <= set(allowed) or len(set(present)) < len(present):
        yield Problem(
            f"The header's bands are {header.bands!r}, but {sensor} has {', '.join(allowed)}",
            "list each band once, and only that sensor's",
        )
    elif image.samples == 3 and not set(RGB_BANDS) <= set(present):
        yield Problem(
            f"RGB is bands 2, 3 and 4, but the header has {present!r}", "write grey files"
        )


@rule("irs.file-name", clause="IRS §4.1", severity="warning")
def file_name(image: Image) -> Iterator[Problem]:
    """The file is BAND.tif, BANDn.tif for one of the header's bands, or BAND_RGB.tif."""
    header, name = header_of(image), image.file.name
    if header is not None and name is not None:
        names = [RGB_NAME] if image.samples == 3 else list(map(band_file_name, bands_of(header)))
        if names and name.upper() not in map(str.upper, names):
            yield Problem(f"The file is named {name!r}", f"name it {' or '.join(names)}")


@rule("irs.crs", clause="IRS §4.2")
def crs(image: Image) -> Iterator[Problem]:
    """The header's projection and ellipsoid are among those listed, with sound parameters."""
    if isinstance(stated := _stated_crs(image), InputError):
        yield Problem(str(stated), "correct the header, or make it with FastHeader.for_grid(...)")


@rule("irs.not-placeable", clause="IRS §4.2", severity="warning")
def placeable(image: Image) -> Iterator[Problem]:
    """GeoTIFF has a code for the projection."""
    if (usgs := usgs_crs_in(image)) and not usgs.placeable:
        yield Problem(
            f"GeoTIFF has no code for {usgs.title}, so GIS readers cannot place the file",
            "tell receivers to take the parameters from the header, or use another projection",
        )


@rule("irs.corners", clause="IRS §4.3", severity="warning")
def corners(image: Image) -> Iterator[Problem]:
    """The header's longitudes and latitudes fit its eastings and northings."""
    header, usgs = header_of(image), usgs_crs_in(image)
    if header is None or usgs is None or not usgs.placeable:
        return
    forward = to_map(usgs.crs)
    for label, name in CORNERS.items():
        point = getattr(header, name)
        if (
            not (gap := math.dist(forward.transform(*point[:2]), point[2:]))
            <= header.pixel_size / 4
        ):
            yield Problem(
                f"In the header, the degrees and the metres of {label} lie {gap:.1f} m apart",
                "correct its corners, or its projection parameters",
            )
            return


@rule("irs.grid", clause="IRS §4.3")
def grid(image: Image) -> Iterator[Problem]:
    """The header's corners are a pixel size apart, and north-up if it is map-oriented."""
    if (header := header_of(image)) is None:
        return
    scale, fix = placement.pixel_scale(header), "correct the header's corners, size or type"
    if scale is None and header.product_type.upper().startswith("MAP"):
        yield Problem("The product is map-oriented, but its corners are not north-up", fix)
        return
    sides = zip(np.hypot(*placement.steps(header)), (header.pixels, header.lines), strict=True)
    slack = 0.0051 + (0 if scale else 0.01 * header.pixel_size)
    for step, count in sides:
        if count > 1 and abs(step - header.pixel_size) > slack + 0.002 / count:
            yield Problem(
                f"The header's corners make pixels of {step:.3f} m, but its pixel size is "
                f"{header.pixel_size}",
                fix,
            )
            return


@rule("irs.tiepoints", clause="IRS §4.3")
def tiepoints(image: Image) -> Iterator[Problem]:
    """The five tiepoints, and any ModelTransformation, give the grid of the header's corners."""
    if (header := header_of(image)) is None:
        return
    values = image.tags.numbers(Tag.MODEL_TIEPOINT)
    if len(values) == 30 and all(map(math.isfinite, values)):
        points = np.clip(np.reshape(values, (5, 6))[:, [0, 1, 3, 4]], -1e15, 1e15)
        for number, (col, row, *place) in enumerate(points.tolist(), 1):
            stated = placement.ground_position(header, col, row)
            # Real headers' centre pixel and line are a pixel or two from their centre's place.
            loose = number > 1 and math.dist(place, header.center[2:]) <= _SAME_PLACE
            slack = _CENTRE_SLACK * header.pixel_size if loose else _SAME_PLACE
            if not abs(stated - place).max() <= slack:
                yield Problem(
                    f"Tiepoint {number} puts ({col:g}, {row:g}) at {tuple(place)}, but the "
                    f"header's corners put it at {tuple(stated.round(3).tolist())}",
                    USE_WRITER,
                )
        in_line = np.linalg.matrix_rank(points[1:, :2] - points[0, :2], 1e-3) < 2
        if in_line and min(image.height, image.width) > 1:
            yield Problem("The tiepoints lie on one line, so they give no grid", USE_WRITER)
    if Tag.MODEL_TRANSFORMATION in image.tags and not _is_the_grid(image, header):
        yield Problem("ModelTransformation does not give the header's corners", "leave it out")


def _is_the_grid(image: Image, header: FastHeader) -> bool:
    matrix = image.tags.numbers(Tag.MODEL_TRANSFORMATION)
    return len(matrix) == 16 and all(
        abs(across * col + down * row + origin - value) <= _SAME_PLACE
        for col, row, *place in placement.corner_tiepoints(header).tolist()
        for (across, down, _, origin), value in zip((matrix[:4], matrix[4:8]), place, strict=True)
    )


@rule("irs.pixel-scale", clause="IRS §4.3")
def pixel_scale(image: Image) -> Iterator[Problem]:
    """A map-oriented product has ModelPixelScale; a rotated one has none, as it would mislead."""
    if (header := header_of(image)) is None:
        return
    found, wanted = image.tags.numbers(Tag.MODEL_PIXEL_SCALE)[:2], placement.north_up_scale(header)
    if not found:
        if placement.pixel_scale(header):
            yield Problem("The product is map-oriented, but has no ModelPixelScale", USE_WRITER)
    elif wanted is None:
        yield Problem(f"ModelPixelScale is {found}, but the grid is rotated", "leave it out")
    elif len(found) == 2 and not math.dist(found, wanted) * max(header.pixels, header.lines) <= 0.1:
        yield Problem(f"ModelPixelScale is {found}, but the header gives {wanted}", USE_WRITER)


@rule("irs.resolution", clause="IRS Table 6", severity="warning")
def resolution(image: Image) -> Iterator[Problem]:
    """XResolution and YResolution are pixels a centimetre of ground."""
    header = header_of(image)
    for tag in (Tag.X_RESOLUTION, Tag.Y_RESOLUTION):
        found = image.tags.numbers(tag)
        if header is not None and len(found) == 2:
            wanted = placement.pixels_a_centimetre(header)
            if not math.isclose(found[0], found[1] * wanted, rel_tol=0.01):
                yield Problem(f"A resolution is {found[0]}/{found[1]}, not {wanted}", USE_WRITER)
                return


RULES = (fast_header, size, bands, file_name, crs, placeable, corners, grid, tiepoints, pixel_scale,
         resolution)  # fmt: skip
