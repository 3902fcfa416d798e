"""A good product under each profile, as bytes, for tests that break one."""

import functools

from sidd_streaming import sidd_xml
from support import RECORD, RSID, as_bytes, grey, nato, pixels, placed, terrain, valid

import geotiff_profiles as gp

SIDD_XML = sidd_xml(37, 53, "MONO8I")


def irs_header():
    return gp.irs.FastHeader.for_grid(
        gp.irs.crs("PC", "EVEREST", longitude=77, latitude=28),
        (37, 53),
        upper_left=(1000, 2000),
        pixel_size=12.5,
        satellite="IRS 1D",
        sensor="LISS3",
        bands="234",
    )


def _coloured():
    table = '<RemapLUT size="2">1,2,3 255,0,9</RemapLUT>'
    remap = f"<RemapInformation><ColorDisplayRemap>{table}</ColorDisplayRemap></RemapInformation>"
    text = sidd_xml(37, 53, "RGB8LU").replace("</Display>", remap + "</Display>")
    return gp.sidd.builder(pixels() // 128, text)


BUILDERS = {
    "dgiwg108": lambda: grey().mask(valid()).strips(16),
    "nato": lambda: nato().identifier(RSID).mask(valid()).security("unclassified"),
    "esm": lambda: terrain("esm").nodata(-32768).mask(valid()).metadata(RECORD),
    "sidd": lambda: gp.sidd.builder(pixels(), SIDD_XML),
    "irs": lambda: gp.irs.builder(pixels(), irs_header()),
    "dgiwg108 jpeg": lambda: placed().image(pixels(bands=3)).tiles(32).compress("jpeg"),
    "dgiwg108 record": lambda: grey().identifier(RSID).metadata(RECORD).compress("deflate"),
    "dgiwg108 heights": lambda: terrain().compress("lzw"),
    "dgiwg108 huffman": lambda: placed().image(pixels("?")).compress("huffman"),
    "dgiwg108 packbits": lambda: placed().image(pixels("?")).compress("packbits"),
    "sidd palette": _coloured,
}


@functools.cache
def good(name):
    return as_bytes(BUILDERS[name]())


def profile_of(name):
    return name.split()[0]
