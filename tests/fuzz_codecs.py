"""Damaged pixel data for every decoder, and any data for our LZW. `make fuzz-codecs` runs it long.

MALLOC_PERTURB_=165 python tests/fuzz_codecs.py --seconds 180 [TARGET...]

A round depends only on its target and number, which a crash leaves in the --last file.
"""

import argparse
import contextlib
import ctypes
import faulthandler
import importlib.util
import io
import os
import random
import tempfile
import time
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
from support import pixels, source_raster

from geotiff_profiles._pixels import lzw
from geotiff_profiles._pixels.decoding import DecodeError, SegmentReader
from geotiff_profiles._tiff.ifd import Entry, Ifd
from geotiff_profiles._tiff.parse import ByteReader, parse_tiff
from geotiff_profiles._tiff.tags import FieldType, Tag

_ANY = [("u1", 3, {}), ("i2", 1, {"predictor": 2}), ("f4", 1, {"predictor": 3})]
_BITS = [("u1", 1, {"nbits": 1})]
SEEDS = {
    "lzw": _ANY,
    "deflate": _ANY,
    "zstd": _ANY,
    "lzma": _ANY[:1],
    "packbits": _ANY[:1] + _BITS,
    "ccittrle": _BITS,
    "ccittfax3": _BITS,
    "ccittfax4": _BITS,
    "jpeg": [
        ("u1", 1, {}),
        ("u1", 3, {"photometric": "ycbcr"}),
        ("u1", 3, {"jpegtablesmode": 0}),
        ("u1", 4, {}),
    ],
    "webp": [("u1", 3, {}), ("u1", 4, {}), ("u1", 3, {"webp_lossless": True})],
}
"""By GDAL's name of each codec: type, bands and creation options."""
TARGETS = ["our-lzw", "plain-lzw", *SEEDS]
_M_PERTURB = -6


def seeds(method):
    """Each one's IFD and only strip."""
    for dtype, bands, options in SEEDS[method]:
        for shape in (5, 3), (48, 61):
            noise = np.random.default_rng(0).integers(0, 4, (*shape, bands)).astype(dtype)
            data = np.atleast_3d(pixels(dtype, bands, shape)) + noise
            with tempfile.TemporaryDirectory() as folder:
                data = data // 8 % 2 if "nbits" in options else data
                path = Path(folder, "seed.tif")
                source_raster(path, data, compress=method, blockysize=shape[0], **options)
                reader = ByteReader(io.BytesIO(path.read_bytes()))
            ifd = parse_tiff(reader).ifds[0]
            yield ifd, SegmentReader(reader, ifd, "<").encoded(0)


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 4, 16))):
        at = rng.randrange(min(len(data), rng.choice((24, 100, len(data)))))  # headers matter most
        size, other = rng.choice((1, 2, 4, 40)), rng.randrange(len(data))
        match rng.randrange(7):
            case 0 | 1:
                data[at] ^= 1 << rng.randrange(8)
            case 2:
                data[at : at + size] = rng.randbytes(size)
            case 3:
                data[at : at + size] = bytes([rng.choice((0, 1, 127, 128, 255))]) * size
            case 4:
                data[at:at] = data[other : other + 20 * size]
            case 5:
                del data[at + 1 : at + 1 + size]
            case 6:
                del data[other + 1 :]
    return bytes(data)


def outcome(function, *arguments):
    try:
        return function(*arguments)
    except ValueError as error:
        return str(error)


def decoded(ifd, data):
    placed = {Tag.STRIP_OFFSETS: 0, Tag.STRIP_BYTE_COUNTS: len(data)}
    ifd = Ifd.merged(ifd, [Entry(tag, FieldType.LONG, [value]) for tag, value in placed.items()])
    segments = SegmentReader(ByteReader(io.BytesIO(data)), ifd, "<")
    try:
        ((_, block),) = segments.blocks(0)
    except DecodeError:
        return None
    layout = segments.layout
    assert block.shape == (layout.height, layout.width, layout.samples)
    return block.tobytes()


def fill_new_memory_with(byte):
    with contextlib.suppress(AttributeError, TypeError):  # only glibc can
        ctypes.CDLL(None).mallopt(_M_PERTURB, byte)


def decoder_target(method):
    sound = list(seeds(method))
    assert all(decoded(ifd, data) for ifd, data in sound)

    def one_round(rng):
        """Whether there were pixels to compare."""
        ifd, data = rng.choice(sound)
        if rng.random() < 0.1:
            _, data = rng.choice(sound)  # a sound stream, perhaps of another size or type
        elif Tag.JPEG_TABLES in ifd and rng.random() < 0.3:
            tables = mutated(ifd.data(Tag.JPEG_TABLES), rng)
            ifd = Ifd.merged(ifd, [Entry(Tag.JPEG_TABLES, FieldType.UNDEFINED, tables)])
        elif method == "deflate" and rng.random() < 0.5:  # else the checksum refuses nearly all
            data = zlib.compress(mutated(zlib.decompress(data), rng))
        else:
            data = mutated(data, rng)
        results = []
        for byte in (90, 165):
            fill_new_memory_with(byte)
            results.append(decoded(ifd, data))
        assert results[0] == results[1], "the pixels depend on stray memory"
        return results[0] is not None

    return one_round


def our_lzw(rng):
    """What we encode is read by imagecodecs, and both our decoders agree, even on damage."""
    parts = []
    for _ in range(rng.randrange(4)):
        size, values = int(2 ** rng.uniform(0, 17.5)), rng.choice((1, 2, 16, 256, 256))
        pattern = np.frombuffer(rng.randbytes(rng.choice((3, 700, size, size))), "u1")
        parts.append(np.resize(pattern & (values - 1), size).tobytes())
    data = b"".join(parts)
    stream = lzw.encode(exact(data))
    assert imagecodecs.lzw_decode(stream) == data == lzw.decode(stream, len(data) + 1)
    damaged, most = mutated(stream, rng), rng.randrange(2 * len(data) + 2)
    with without_the_module():
        expected = outcome(lzw.decode, damaged, most)
    assert outcome(lzw.decode, exact(damaged), most) == expected
    return True


def exact(data):
    """Without the spare byte of a `bytes`, which would hide a read past the end."""
    return np.frombuffer(data, "u1").copy().data


@contextlib.contextmanager
def without_the_module():
    compiled, lzw._compiled = lzw._compiled, None
    try:
        yield
    finally:
        lzw._compiled = compiled


def target(name):
    if name == "our-lzw":
        return our_lzw
    if name == "plain-lzw":
        return without_the_module()(decoder_target("lzw"))
    return decoder_target(name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=TARGETS)
    parser.add_argument("--seconds", type=float, default=180, help="of CPU, for each target")
    parser.add_argument("--rounds", type=int, default=10**9, help="at most, for each target")
    parser.add_argument("--first", type=int, default=0, help="the number of the first round")
    parser.add_argument("--last", default=os.devnull, help="a file for the round in progress")
    parser.add_argument("--module", help="another build of the C module")
    given = parser.parse_args()
    faulthandler.enable()
    if given.module:
        spec = importlib.util.spec_from_file_location("_lzw", given.module)
        lzw._compiled = importlib.util.module_from_spec(spec)
    with open(given.last, "wb", buffering=0) as last:
        for name in given.targets:
            one_round, end = target(name), time.process_time() + given.seconds
            compared = 0
            for number in range(given.first, given.first + given.rounds):
                last.seek(0)
                last.write(f"{name} --first {number}".ljust(40).encode())
                compared += one_round(random.Random(f"{name} {number}"))
                if time.process_time() > end:
                    break
            print(f"{name}: {number + 1 - given.first} rounds, {compared} compared", flush=True)


if __name__ == "__main__":
    main()
