"""DGIWG-108's rules on the pixels of an image: IFDs, bands, samples, compression and voids.

No rule here decodes anything. Those about pixel values read the scan that a deep validation has
made, and say nothing without one.
"""

import operator
from collections.abc import Iterator

import numpy as np

from .._conformance.image import FileUnderTest, Image
from .._conformance.rule import Problem, file_rule, rule
from .._fixes import Fix, worded
from .._options import (
    COMPRESS,
    FROM_RASTER_STORE_AS,
    NODATA,
    OR_MARK_VOIDS_WITH_A_MASK,
    STORE_AS,
    USE_LZW_OR_DEFLATE,
)
from .._pixels.nodata import integer_range, number_text, stored_value
from .._pixels.void_heights import HIGHEST_GROUND
from .._tiff.tags import MASK_SUBFILE, Compression, Photometric, Tag, tag_name

_SAMPLE_TYPES = tuple(map(np.dtype, ("?", "u1", "u2", "i1", "i2", "i4", "f4")))
_INTEGER_STATISTICS = (Tag.MIN_SAMPLE_VALUE, Tag.MAX_SAMPLE_VALUE)
_STATISTICS = (_INTEGER_STATISTICS, (Tag.S_MIN_SAMPLE_VALUE, Tag.S_MAX_SAMPLE_VALUE))
_NODATA_VALUE = worded(
    ".nodata(value)", Fix(NODATA), convert=NODATA("VALUE"), repair=NODATA("VALUE")
)
_MASK_INSTEAD_OF_NODATA = worded(
    "mark voids with .mask(valid) and .nodata(None)",
    "mark voids with a mask instead",
    convert=Fix("leave out ", NODATA, " to have a mask"),
)


@file_rule("dgiwg108.ifds", clause="DGIWG-108 §12, §13.1")
def ifds(file: FileUnderTest) -> Iterator[Problem]:
    """One image, and at most a transparency mask after it."""
    for index, ifd in enumerate(file.tiff.ifds[1:], 1):
        subfile_type = ifd.integer(Tag.NEW_SUBFILE_TYPE)
        photometric = ifd.integer(Tag.PHOTOMETRIC_INTERPRETATION)
        if subfile_type & 1:  # reduced resolution
            what = "an overview"
        elif not (subfile_type & MASK_SUBFILE or photometric == Photometric.MASK):
            what = "a further image"
        elif index > 1:
            what = "a misplaced mask"
        else:
            continue
        yield Problem(
            f"IFD {index + 1} of {len(file.tiff.ifds)} is {what}; only a mask may follow",
            "write each image to its own file, without overviews",
        )
        return


@rule("dgiwg108.mask-size", clause="DGIWG-108 §13.14.2")
def mask_size(image: Image) -> Iterator[Problem]:
    """The mask has the size of the image."""
    mask = image.mask
    if mask is not None and (mask.height, mask.width) != (image.height, image.width):
        yield Problem(
            f"The mask is {mask.height} × {mask.width}, the image {image.height} × {image.width}",
            "give a mask of the image's size",
        )


@rule("dgiwg108.bands", clause="DGIWG-108 §13.10")
def bands(image: Image) -> Iterator[Problem]:
    """1 band of grey or palette colour, or 3 to 8 as RGB, with opacity beyond that."""
    count = image.samples - image.has_opacity
    is_colour = image.photometric in (Photometric.RGB, Photometric.YCBCR)
    if image.samples == 2 or not 1 <= count <= 8:
        yield Problem(
            f"The image has {image.samples} samples a pixel; the profile allows 1, or 3 to 8 "
            "and opacity",
            "write the bands to separate files" + OR_MARK_VOIDS_WITH_A_MASK,
        )
    elif is_colour != (image.samples > 1):
        yield Problem(
            f"PhotometricInterpretation is {image.photometric} with {image.samples} samples",
            "use 1 (grey) or 3 (palette) for one band, and 2 (RGB) for more",
        )


@rule("dgiwg108.sample-type", clause="DGIWG-108 §13.11")
def sample_type(image: Image) -> Iterator[Problem]:
    """Imagery is bi-level, uint8 or uint16; gridded data may be int8, int16, int32 or float32."""
    if image.dtype is None or image.dtype not in _SAMPLE_TYPES:
        allowed = ", ".join(dtype.name for dtype in _SAMPLE_TYPES)
        yield Problem(
            f"Samples are {image.type_name}; the profile allows {allowed}", _sample_type_fix(image)
        )
    elif image.bits == 1 and (image.samples > 1 or image.photometric is Photometric.PALETTE):
        yield Problem("1-bit samples are for one band of black and white", "use uint8")
    elif image.photometric is Photometric.PALETTE and not image.unsigned:
        yield Problem(f"Palette indices are {image.type_name}", "use uint8")
    for tag in (Tag.BITS_PER_SAMPLE, Tag.SAMPLE_FORMAT):
        if image.samples > 1 and len(kinds := set(image.tags.numbers(tag))) > 1:
            yield Problem(f"The bands differ in type ({sorted(kinds)[:8]})", "give them one type")


def _sample_type_fix(image: Image) -> Fix:
    nearest = "float32" if image.dtype is not None and image.dtype.kind == "f" else "int32"
    if image.vertical is not None:
        return "have the heights converted with " + STORE_AS(nearest)
    return Fix(
        f"convert the data to {nearest} or a smaller type, if its values fit: yourself, or with ",
        FROM_RASTER_STORE_AS(nearest),
    )


@rule("dgiwg108.sample-format", clause="DGIWG-108 Table 1", severity="warning")
def sample_format(image: Image) -> Iterator[Problem]:
    """Elevation states its SampleFormat, even where that is the default."""
    if image.vertical is not None and Tag.SAMPLE_FORMAT not in image.tags:
        yield Problem(
            "The heights have no SampleFormat, so they are read as unsigned",
            "add the tag: 1 for unsigned, 2 for signed and 3 for floating-point heights",
        )


@rule("dgiwg108.bi-level-compression", clause="DGIWG-108 §13.12")
def bi_level_compression(image: Image) -> Iterator[Problem]:
    """PackBits and Modified Huffman are for bi-level images only."""
    if image.compression in (Compression.PACKBITS, Compression.HUFFMAN) and image.bits != 1:
        yield Problem(
            f"Compression is {Compression(image.compression).name} on {image.type_name} samples, "
            "but is allowed only for bi-level images",
            USE_LZW_OR_DEFLATE,
        )


@rule("dgiwg108.ycbcr", clause="DGIWG-108 Table 3")
def ycbcr(image: Image) -> Iterator[Problem]:
    """YCbCr is three 8-bit samples under JPEG, which are written chunky."""
    if image.photometric is not Photometric.YCBCR:
        return
    if image.compression is not Compression.JPEG or (image.samples, image.bits) != (3, 8):
        yield Problem(
            f"YCbCr has {image.samples} × {image.type_name} under Compression {image.compression}",
            "store RGB, or 3 × uint8 with " + COMPRESS("jpeg"),
        )
    elif image.file.to_be_encoded and image.layout is not None and image.layout.planar:
        yield Problem(
            "YCbCr is planar, which few readers decode and which is not written",
            Fix("use ", COMPRESS("jpeg-rgb"), worded(", or leave out .encoding(planar=True)")),
        )


@rule("dgiwg108.nodata", clause="DGIWG-108 §13.13, Table 1")
def nodata(image: Image) -> Iterator[Problem]:
    """GDAL_NODATA is one number that the sample type can hold."""
    text = image.tags.text(Tag.GDAL_NODATA)
    if text is None or image.dtype is None:
        return
    if image.nodata is None:
        yield Problem(
            f"GDAL_NODATA is {text[:40]!r}, which is not one number",
            "write one number for all bands, or 'nan'",
        )
    elif stored_value(image.nodata, image.dtype) is None:
        if image.dtype.kind == "f":
            limits = "within its range"
        else:
            limits = "from {} to {}".format(*integer_range(image.dtype))
        yield Problem(
            f"GDAL_NODATA is {text[:40]!r}, which {image.type_name} cannot hold",
            Fix("choose ", _NODATA_VALUE, f" {limits}", OR_MARK_VOIDS_WITH_A_MASK),
        )


@rule("dgiwg108.nodata-with-jpeg", clause="DGIWG-108 §13.12, §13.13", severity="warning")
def nodata_with_jpeg(image: Image) -> Iterator[Problem]:
    """Nodata does not survive JPEG."""
    if image.nodata is not None and image.compression is Compression.JPEG:
        yield Problem(
            f"GDAL_NODATA is {number_text(image.nodata)}, but JPEG does not preserve exact values",
            Fix(_MASK_INSTEAD_OF_NODATA, ", or use ", COMPRESS("deflate")),
        )


@rule("dgiwg108.nodata-is-a-height", clause="DGIWG-108 §13.13", severity="warning")
def nodata_is_a_height(image: Image) -> Iterator[Problem]:
    """The nodata of elevation is out of the range of heights."""
    if image.vertical is None or image.nodata is None or image.dtype is None:
        return
    metres = image.nodata * (image.z_scale or 1) + image.z_offset
    is_integer = image.dtype.kind != "f"
    at_an_extreme = is_integer and image.nodata in integer_range(image.dtype) and metres != 0
    if 0 <= metres <= HIGHEST_GROUND and not at_an_extreme:
        yield Problem(
            f"GDAL_NODATA is {number_text(image.nodata)}, which stands for {metres:g} m, so real "
            "heights may read as voids",
            Fix(
                "choose ",
                _NODATA_VALUE,
                " far from any height, such as the type's most negative value",
            ),
        )


@rule("dgiwg108.undeclared-voids", clause="DGIWG-108 §13.13")
def undeclared_voids(image: Image) -> Iterator[Problem]:
    """In a deep validation, GDAL_NODATA or the mask covers every NaN and every extreme height."""
    scan = image.file.scans.get(image.index)
    if scan and scan.undeclared_void:
        declared = "missing" if image.nodata is None else number_text(image.nodata)
        yield Problem(
            f"The data holds {scan.undeclared_void}, which can only be a void, but GDAL_NODATA is "
            f"{declared} and no mask covers it",
            Fix(
                "store every void as one value and declare that with ",
                _NODATA_VALUE,
                worded(", or give .mask(valid)"),
            ),
        )


@rule("dgiwg108.doubtful-heights", clause="DGIWG-108 §13.13", severity="warning")
def doubtful_heights(image: Image) -> Iterator[Problem]:
    """In a deep validation, no usual void value stands apart, and heights are within 12,000 m."""
    if (scan := image.file.scans.get(image.index)) is None:
        return
    for suspect in scan.heights.suspects:
        yield Problem(
            f"The heights hold {number_text(suspect.value)}, a usual value for voids that is not "
            "declared, and no other value is near it",
            Fix("if it marks voids, declare it with ", _NODATA_VALUE),
        )
    for metres in scan.heights.too_far.values():
        yield Problem(
            f"The heights reach {metres:,.0f} m, which no ground does",
            "check their unit, and whether that value marks voids",
        )


@rule("dgiwg108.mask-and-nodata", clause="DGIWG-108 §13.13", severity="warning")
def mask_and_nodata(image: Image) -> Iterator[Problem]:
    """In a deep validation, the pixels that a mask covers hold any nodata that is declared."""
    scan = image.file.scans.get(image.index)
    if scan and scan.unfilled_void:
        yield Problem(
            f"The mask covers {scan.unfilled_void}, which is not GDAL_NODATA, so readers that "
            "ignore masks take it for data",
            Fix(
                "store the nodata value under the mask, as ",
                worded(".mask(valid) with .nodata(value)", "convert"),
                " does",
            ),
        )


@rule("dgiwg108.statistics", clause="DGIWG-108 Table 1", severity="warning")
def statistics(image: Image) -> Iterator[Problem]:
    """MinSampleValue and MaxSampleValue are for integers, in their range, and in order."""
    tags = image.tags
    if image.dtype is not None and image.dtype.kind == "f":
        for tag in _INTEGER_STATISTICS:
            if tag not in tags:
                continue
            yield Problem(
                f"{tag_name(tag)} is given for {image.type_name} samples, which it cannot describe",
                "leave it out",
            )
    elif image.dtype is not None and Tag.MAX_SAMPLE_VALUE in tags:
        _, most = integer_range(image.dtype)
        if max(tags.array(Tag.MAX_SAMPLE_VALUE), default=0) > most:
            yield Problem(
                f"MaxSampleValue is above {most}, the most that a sample holds", "correct it"
            )
    for low, high in _STATISTICS:
        if any(map(operator.gt, tags.numbers(low), tags.numbers(high))):
            yield Problem(
                f"{tag_name(low)} is {tags.numbers(low)[:9]}, above {tag_name(high)}",
                "correct the two, or leave them out",
            )


RULES = (
    ifds,
    mask_size,
    bands,
    sample_type,
    sample_format,
    bi_level_compression,
    ycbcr,
    nodata,
    nodata_with_jpeg,
    nodata_is_a_height,
    undeclared_voids,
    doubtful_heights,
    mask_and_nodata,
    statistics,
)
