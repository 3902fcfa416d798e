"""Any combination of calls is refused with our own error, or gives a sound file."""

from collections import Counter

import numpy as np
import rasterio
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st
from support import RECORD, as_bytes, bands_last, gdal, pixels, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles._conformance.profile import profile_names


def call(name, *args, **options):
    return st.tuples(st.just(name), st.tuples(*args), st.fixed_dictionaries({}, optional=options))


def one_of(*values):
    return st.sampled_from(values)


CALLS = st.one_of(
    call("tiles", one_of(16, 32, (16, 48), 10, 0)),
    call("strips", one_of(None, 1, 16, 1000, -1)),
    call("compress", one_of("none", "lzw", "deflate", "jpeg", "jpeg-rgb", "packbits", "huffman")),
    call("nodata", one_of(0, 1, 255, -32768, 0.5, np.nan, None, 10**400)),
    call("describe", description=st.text(max_size=6), citation=one_of("a", "a|b")),
    call(
        "security",
        one_of("secret", "unclassified"),
        system=one_of("NATO", "Ü"),
        banner=st.text(max_size=4),
    ),
    call("metadata", one_of(RECORD, "<a>é</a>"), bind=st.booleans()),
    call(
        "encoding",
        byte_order=one_of("little", "big"),
        planar=st.booleans(),
        geotiff_version=one_of("1.0", "1.1"),
        resolution=st.floats(),
        statistics=st.booleans(),
    ),
    call("mask"),
)


SHAPES = st.tuples(st.integers(1, 40), st.integers(10, 40))
VOIDS = one_of(None, None, "lowest", "nan")
HEIGHTS = one_of({}, {}, {"z_scale": 0.01}, {"store_as": "int16"}, {"store_as": "float32"})

# Nearly all of these are refused.
ANY_CASE = st.fixed_dictionaries(
    {
        "profile": one_of("dgiwg108", "dgiwg108", "nato", *profile_names()),
        "dtype": one_of("u1", "u1", "?", "u2", ">u2", "i1", "i2", "i4", "f4", "f2", "f8", "u4"),
        "bands": one_of(1, 1, 1, 3, 3, 4, 2, 8, 9),
        "shape": SHAPES,
        "kind": one_of("image", "image", "elevation", "palette", "opacity"),
        "void": VOIDS,
        "heights": HEIGHTS,
        "calls": st.lists(CALLS, max_size=5),
    }
)

# What the profiles take: the profile, the kind of data, its types and its numbers of bands.
ALLOWED = [
    ("dgiwg108", "image", ("u1",), (1, 3, 4)),
    ("dgiwg108", "image", ("?",), (1,)),
    ("dgiwg108", "image", ("u2", ">u2", "i1", "i2", "i4", "f4"), (1, 3, 4, 8)),
    ("dgiwg108", "palette", ("u1",), (1,)),
    ("dgiwg108", "opacity", ("u1", "u2", "i2", "f4"), (4, 8)),
    ("dgiwg108", "elevation", ("f4", "i2", "i4", "u2"), (1,)),
    ("nato", "image", ("u1",), (1, 3, 4)),
    ("nato", "image", ("u1", "u2", ">u2"), (1, 3, 4, 8)),
    ("nato", "opacity", ("u1", "u2"), (4, 8)),
    ("esm", "elevation", ("f4", "i2", "i4"), (1,)),
]
LIKELY_CALLS = st.one_of(
    call("tiles", one_of(16, 32, (16, 48))),
    call("strips", one_of(None, 1, 16, 1000)),
    call("nodata", one_of(0, 1, None)),
    call("describe", description=st.text("ab 1", max_size=6), citation=one_of("a")),
    call("security", one_of("secret", "unclassified"), system=one_of("NATO")),
    call("metadata", one_of(RECORD), bind=st.booleans()),
    call(
        "encoding",
        byte_order=one_of("little", "big"),
        planar=st.booleans(),
        geotiff_version=one_of("1.0", "1.1"),
        resolution=st.floats(1, 1000),
        statistics=st.booleans(),
    ),
    call("mask"),
)


@st.composite
def likely_case(draw):
    """Data that the profile takes and calls that suit it, sometimes with one call of any kind."""
    profile, kind, dtypes, counts = draw(one_of(*ALLOWED))
    dtype, bands = draw(one_of(*dtypes)), draw(one_of(*counts))
    methods = ["none", "lzw"] if profile == "esm" else ["none", "lzw", "deflate"]
    if dtype == "?":
        methods += ["packbits", "huffman"]
    if (dtype, kind) == ("u1", "image") and bands < 8:
        methods += ["jpeg", "jpeg-rgb" if bands == 3 else "jpeg"]
    calls = [draw(call("compress", one_of(*methods))), *draw(st.lists(LIKELY_CALLS, max_size=4))]
    if draw(one_of(False, False, False, True)):
        calls.append(draw(CALLS))
    return {
        "profile": profile,
        "dtype": dtype,
        "bands": bands,
        "shape": draw(SHAPES),
        "kind": kind,
        "void": draw(VOIDS),
        "heights": draw(HEIGHTS) if dtype == "f4" else {},
        "calls": draw(st.permutations(calls)),
    }


def test_refused_or_sound():
    """A refusal proves little, so most cases must give a file to check."""
    seen = Counter()
    for cases, count in ((likely_case(), 300), (ANY_CASE, 130)):

        @settings(
            max_examples=count,
            derandomize=True,
            deadline=None,
            suppress_health_check=list(HealthCheck),
        )
        @given(cases)
        def check(case):
            seen[refused_or_sound(**case)] += 1

        check()
    assert seen["lossless"] + seen["jpeg"] > seen.total() / 2, seen
    assert seen["jpeg"] >= 3 and seen["refused"] >= 40, seen


def refused_or_sound(profile, dtype, bands, shape, kind, void, heights, calls):
    """Sound by deep validation too, whatever extreme values the pixels hold."""
    assume(shape[0] > 1 or bands == 1 or kind != "elevation")  # else it is one band, given first
    data = pixels(dtype, bands, shape)
    if void and data.dtype.kind in "if":
        floats = data.dtype.kind == "f"
        lowest = (np.finfo if floats else np.iinfo)(data.dtype).min
        data[0, :2] = np.nan if floats and void == "nan" else lowest  # one masked, one not
    mask = np.indices(shape).sum(axis=0) % 3 > 0
    try:
        builder = gp.GeoTiffBuilder(profile).metadata(RECORD)
        builder = builder.georeference(32631, upper_left=(5e5, 5e6), pixel_size=2)
        if kind == "elevation":
            builder = builder.elevation(data, vertical_crs="EGM96", **heights)
        else:
            palette = np.zeros((256, 3), "u1") if kind == "palette" else None
            builder = builder.image(
                data, palette=palette, alpha="premultiplied" if kind == "opacity" else None
            )
        for name, args, options in calls:
            builder = getattr(builder, name)(*((mask,) if name == "mask" else args), **options)
        with tolerating_warnings():
            product = as_bytes(builder)
    except (gp.InputError, gp.ProfileViolation):
        return "refused"
    report = gp.validate(product, profile, deep=True)
    assert report.ok, report
    assert gp.validate(product, gp.DGIWG108).ok
    with gdal(product) as dataset:
        assert dataset.transform == rasterio.Affine(2, 0, 5e5, 0, -2, 5e6)
        where = mask if "TM" in report.classes else ...
        if "JPEG" in str(dataset.compression).upper():
            assert np.abs(bands_last(dataset).astype(int) - data)[where].mean() < 60
            return "jpeg"
        stored, given = (a[where].astype(float) for a in (bands_last(dataset), data))
        real, rounded = ~np.isnan(given), kind == "elevation" and "store_as" in heights
        np.testing.assert_allclose(stored[real], given[real], 1e-7 * rounded, 0.5 * rounded)
        np.testing.assert_array_equal(stored[~real], np.nan if real.all() else dataset.nodata)
        return "lossless"
