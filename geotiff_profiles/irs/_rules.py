"""The IRS rules on the Fast Format header, and on the tags that must agree with it.

The header is parsed once for each image. If it is damaged, or its CRS is, one rule says so, and the
rules that depend on it stay silent.
"""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from .._conformance.image import Image, cached_per_image
from .._conformance.rule import Problem, rule
from .._errors import InputError
from .._fixes import Fix, message_of, worded
from .._tiff.tags import Tag
from ._header import (
    RGB_BANDS,
    RGB_FILE_NAME,
    FastHeader,
    band_file_name,
    bands_of,
    corner_tiepoints,
    ground_position,
    mean_steps,
    model_pixel_scale,
    north_up_scale,
    pixels_per_centimetre,
    usgs_crs_of,
)
from ._header_layout import CORNERS, HEADER_SIZE
from ._usgs import UsgsCrs, make_projector

USE_WRITER = Fix(
    "have it derived from the header by ",
    worded(
        "gp.irs.write_product(folder, bands, header)",
        "the convert command",
        convert="convert --profile irs",
    ),
)
_CORRECT_CRS = Fix("correct the header", worded(", or make it with FastHeader.for_grid(...)"))
SENSOR_BANDS = {"PAN": "P", "LISS3": "2345", "LISS4": "234", "WIFS": "34", "AWIFS": "2345"}
_SAME_PLACE = 0.02  # metres
_CENTRE_SLACK = 3  # pixels


@cached_per_image
def _parse_header(image: Image) -> FastHeader | InputError:
    """Returns the header in ImageDescription, or what is wrong with it."""
    try:
        return FastHeader.parse(image.tags.data(Tag.IMAGE_DESCRIPTION).removesuffix(b"\0"))
    except InputError as error:
        return error


def header_of(image: Image) -> FastHeader | None:
    """The image's header, or None if it has no sound one."""
    parsed = _parse_header(image)
    return parsed if isinstance(parsed, FastHeader) else None


@cached_per_image
def _parse_crs(image: Image) -> UsgsCrs | InputError | None:
    """Returns the header's CRS, or what is wrong with it. Without a sound header, it is None."""
    if (header := header_of(image)) is None:
        return None
    try:
        usgs = usgs_crs_of(header)
        _ = usgs.geokeys  # making them finds the faults in the parameters
    except InputError as error:
        return error
    return usgs


def usgs_crs_in(image: Image) -> UsgsCrs | None:
    """The CRS of the image's header, or None if the header or its CRS is at fault."""
    parsed = _parse_crs(image)
    return parsed if isinstance(parsed, UsgsCrs) else None


@rule("irs.header", clause="IRS Table 6, §4.3")
def fast_header(image: Image) -> Iterator[Problem]:
    """ImageDescription is a Fast Format Rev C header of 4,608 bytes."""
    if Tag.IMAGE_DESCRIPTION not in image.tags:
        return
    parsed = _parse_header(image)
    size = len(image.tags.data(Tag.IMAGE_DESCRIPTION)) - 1  # without the final NUL
    fix = Fix("keep any other text or marking out of it, and ", USE_WRITER)
    if isinstance(parsed, InputError):
        yield Problem(f"ImageDescription is not a sound header. {parsed}", fix)
    elif size != HEADER_SIZE:
        yield Problem(f"The header in ImageDescription has {size} bytes, not {HEADER_SIZE}", fix)


@rule("irs.size", clause="IRS Table 6")
def size(image: Image) -> Iterator[Problem]:
    """The image has the header's lines, pixels and 8 bits."""
    if (header := header_of(image)) is None:
        return
    if (header.lines, header.pixels) != (image.height, image.width):
        yield Problem(
            f"The pixels have shape {(image.height, image.width)}, but the header has "
            f"{header.lines} lines of {header.pixels} pixels",
            "give the pixels that the header describes, as (rows, cols)",
        )
    if header.output_bits != 8:
        yield Problem(f"The header's output bits are {header.output_bits}", "the profile has 8")


@rule("irs.bands", clause="IRS §4.1")
def bands(image: Image) -> Iterator[Problem]:
    """The header's bands are its sensor's, and RGB is bands 2, 3 and 4."""
    if (header := header_of(image)) is None:
        return
    # Headers also spell LISS3 as "LISS-3" or "LISS III".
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
    if header is None or name is None:
        return
    if image.samples == 3:
        names = [RGB_FILE_NAME]
    else:
        names = [band_file_name(band) for band in bands_of(header)]
    if names and name.upper() not in map(str.upper, names):
        yield Problem(f"The file is named {name!r}", f"name it {' or '.join(names)}")


@rule("irs.crs", clause="IRS §4.2")
def crs(image: Image) -> Iterator[Problem]:
    """The header's projection and ellipsoid are among those listed, with sound parameters."""
    parsed = _parse_crs(image)
    if isinstance(parsed, InputError):
        yield Problem(message_of(parsed), _CORRECT_CRS)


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
    projector = make_projector(usgs.crs)
    for label, name in CORNERS.items():
        point = getattr(header, name)
        projected = projector.transform(point.longitude, point.latitude)
        gap = math.dist(projected, (point.easting, point.northing))
        if not gap <= header.pixel_size / 4:  # true for NaN too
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
    scale = model_pixel_scale(header)
    fix = "correct the header's corners, size or type"
    if scale is None and header.product_type.upper().startswith("MAP"):
        yield Problem("The product is map-oriented, but its corners are not north-up", fix)
        return
    sides = zip(np.hypot(*mean_steps(header)), (header.pixels, header.lines), strict=True)
    # The header rounds its pixel size to 0.01 m, and its corners to 0.001 m.
    slack = 0.0051
    if scale is None:
        slack += 0.01 * header.pixel_size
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
        yield from _tiepoint_problems(image, header, values)
    if Tag.MODEL_TRANSFORMATION in image.tags and not _transformation_fits(image, header):
        yield Problem("ModelTransformation does not give the header's corners", "leave it out")


def _tiepoint_problems(
    image: Image, header: FastHeader, values: Sequence[float]
) -> Iterator[Problem]:
    # Each as (column, row, x, y), clipped so that wild values cannot overflow.
    points = np.clip(np.reshape(values, (5, 6))[:, [0, 1, 3, 4]], -1e15, 1e15)
    centre = (header.center.easting, header.center.northing)
    for number, (col, row, *place) in enumerate(points.tolist(), 1):
        expected = ground_position(header, col, row)
        # Real headers' centre pixel and line are a pixel or two from their centre's place.
        is_centre = number > 1 and math.dist(place, centre) <= _SAME_PLACE
        slack = _CENTRE_SLACK * header.pixel_size if is_centre else _SAME_PLACE
        if not abs(expected - place).max() <= slack:
            yield Problem(
                f"Tiepoint {number} puts ({col:g}, {row:g}) at {tuple(place)}, but the "
                f"header's corners put it at {tuple(expected.round(3).tolist())}",
                USE_WRITER,
            )
    in_line = np.linalg.matrix_rank(points[1:, :2] - points[0, :2], 1e-3) < 2
    if in_line and min(image.height, image.width) > 1:
        yield Problem("The tiepoints lie on one line, so they give no grid", USE_WRITER)


def _transformation_fits(image: Image, header: FastHeader) -> bool:
    """Whether ModelTransformation puts the four corners where the header does."""
    matrix = image.tags.numbers(Tag.MODEL_TRANSFORMATION)
    if len(matrix) != 16:
        return False
    for col, row, easting, northing in corner_tiepoints(header).tolist():
        x = matrix[0] * col + matrix[1] * row + matrix[3]
        y = matrix[4] * col + matrix[5] * row + matrix[7]
        if not (abs(x - easting) <= _SAME_PLACE and abs(y - northing) <= _SAME_PLACE):
            return False
    return True


@rule("irs.pixel-scale", clause="IRS §4.3")
def pixel_scale(image: Image) -> Iterator[Problem]:
    """A map-oriented product has ModelPixelScale; a rotated one has none, as it would mislead."""
    if (header := header_of(image)) is None:
        return
    scale = image.tags.numbers(Tag.MODEL_PIXEL_SCALE)[:2]
    expected = north_up_scale(header)
    if not scale:
        if model_pixel_scale(header):
            yield Problem("The product is map-oriented, but has no ModelPixelScale", USE_WRITER)
    elif expected is None:
        yield Problem(f"ModelPixelScale is {scale}, but the grid is rotated", "leave it out")
    elif len(scale) == 2:
        drift = math.dist(scale, expected) * max(header.pixels, header.lines)  # metres
        if not drift <= 0.1:
            yield Problem(
                f"ModelPixelScale is {scale}, but the header gives {expected}", USE_WRITER
            )


@rule("irs.resolution", clause="IRS Table 6", severity="warning")
def resolution(image: Image) -> Iterator[Problem]:
    """XResolution and YResolution are pixels a centimetre of ground."""
    if (header := header_of(image)) is None:
        return
    for tag in (Tag.X_RESOLUTION, Tag.Y_RESOLUTION):
        ratio = image.tags.numbers(tag)
        if len(ratio) != 2:
            continue
        numerator, denominator = ratio
        expected = pixels_per_centimetre(header)
        if not math.isclose(numerator, denominator * expected, rel_tol=0.01):
            yield Problem(f"A resolution is {numerator}/{denominator}, not {expected}", USE_WRITER)
            return


RULES = (
    fast_header,
    size,
    bands,
    file_name,
    crs,
    placeable,
    corners,
    grid,
    tiepoints,
    pixel_scale,
    resolution,
)
