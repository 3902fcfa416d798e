"""What the builder refuses, and how it says so."""

import io
import pickle
from datetime import datetime

import numpy as np
import pytest
from affine import Affine
from support import UTM, as_bytes, grey, ids, pixels, placed, refusal, terrain, valid

import geotiff_profiles as gp


@pytest.mark.parametrize(
    ("builder", "rule", "words"),
    [
        (placed().image(pixels("float64")), "dgiwg108.sample-type", "float32"),
        (placed().image(pixels("uint32")), "dgiwg108.sample-type", "uint32"),
        (terrain(dtype="float64"), "dgiwg108.sample-type", "store_as"),
        (placed().image(pixels(bands=2)), "dgiwg108.bands", "2 samples"),
        (placed().image(pixels(bands=9)), "dgiwg108.bands", "9 samples"),
        (grey().tiles(100), "tiff.tile-size", ".tiles(96)"),
        (grey().compress("packbits"), "dgiwg108.bi-level-compression", "uint8"),
        (grey().compress("jpeg").strips(15), "tiff.jpeg", ".strips(16)"),
        (placed().image(pixels("uint16")).compress("jpeg"), "tiff.jpeg", "uint16"),
        (
            placed().image(np.zeros((1, 65_501), "u1")).strips().compress("jpeg"),
            "tiff.jpeg",
            "tiles",
        ),
        (
            placed().image(pixels(bands=3)).compress("jpeg").encoding(planar=True),
            "dgiwg108.ycbcr",
            "jpeg-rgb",
        ),
        (grey().describe(copyright="© Unit"), "tiff.ascii", "write '(c)' for '©'"),
        (grey().describe(artist="Zürich"), "tiff.ascii", "write 'u' for 'ü'"),
        (grey().describe(artist="a\0"), "tiff.ascii", "NUL"),
        (grey().describe(citation="a|b"), "tiff.geokeys", "'|'"),
        (grey().describe(document_name="a"), "dgiwg108.prohibited-tag", "DocumentName"),
        (grey().append(grey()), "dgiwg108.ifds", "further image"),
        (placed().image(np.broadcast_to(np.uint8(0), (70_000, 70_000))), "tiff.size", "4 GB"),
    ],
)
def test_refused_with_the_value_and_the_fix(builder, rule, words):
    report = refusal(builder)
    assert ids(report.errors) == {rule}
    assert words in str(report)


def test_every_error_comes_at_once_and_the_target_is_untouched(tmp_path):
    builder = gp.GeoTiffBuilder("DGIWG108").image(pixels("float64", 2)).tiles(10)
    with pytest.raises(gp.ProfileViolation) as caught:
        builder.write(tmp_path / "a.tif")
    report = pickle.loads(pickle.dumps(caught.value)).report
    expected = {"dgiwg108.bands", "dgiwg108.sample-type", "tiff.tile-size"}
    assert ids(report.errors) > expected and not report
    assert all(f.clause and f.message and f.fix for f in report.errors)
    assert str(caught.value).startswith(f"{len(report.errors)} errors under DGIWG-108")
    assert report.to_dict()["findings"][0]["rule"] == report.findings[0].rule
    assert list(tmp_path.iterdir()) == []


def test_warnings_are_emitted_at_the_callers_line():
    with pytest.warns(gp.ProfileWarning, match="nodata-with-jpeg") as caught:
        grey().nodata(0).compress("jpeg").write(io.BytesIO())
    assert caught[0].filename == __file__


NONSENSE = {
    "empty": lambda: placed().image(np.zeros((0, 5), "u1")),
    "shape": lambda: placed().image(np.zeros(5, "u1")),
    "bands='first'": lambda: placed().image(np.zeros((3, 40, 50), "u1")),
    "bands='last'": lambda: placed().image(np.zeros((40, 50, 3), "u1"), bands="first"),
    "magnitude": lambda: placed().image(np.zeros((4, 5), "c8")),
    "numpy.asarray": lambda: placed().image([[1, 2]]),
    "mask has shape": lambda: grey().mask(valid((5, 5))).check(),
    "no pixels": lambda: placed().check(),
    "nan": lambda: grey().georeference(UTM, upper_left=(0, 0), pixel_size=float("nan")),
    "above zero": lambda: grey().georeference(UTM, upper_left=(0, 0), pixel_size=(1, 0)),
    "size of zero": lambda: grey().georeference(UTM, transform=Affine(0, 0, 1, 0, -1, 1)),
    "exactly one": lambda: grey().georeference(UTM, upper_left=(0, 0), first_post=(0, 0)),
    "GDAL's order": lambda: grey().georeference(UTM, transform=(0, 1, 0, 0, 0, -1)),
    "not known": lambda: placed(crs="EPSG:999999"),
    "'None' is not known": lambda: placed(crs=None),
    "cannot place": lambda: placed(crs=4978),
    "not a vertical": lambda: terrain(vertical_crs=4326),
    "'MSL'": lambda: terrain(vertical_crs="MSL"),
    "never guessed": lambda: terrain(vertical_crs=None).check(),
    "z_scale": lambda: terrain(z_scale=0),
    "store_as": lambda: terrain(store_as="float64"),
    "'zstd'": lambda: grey().compress("zstd"),
    "quality": lambda: grey().compress("lzw", quality=5),
    "level": lambda: grey().compress("deflate", level=99),
    "time zone": lambda: grey().describe(datetime=datetime(2024, 1, 1)),
    "palette": lambda: placed().image(pixels(), palette=np.zeros((4, 3))),
    "300 colours": lambda: placed().image(pixels(), palette=np.zeros((300, 3), "u1")),
    "one number": lambda: grey().nodata((0, 0, 255)),
    "planes": lambda: (
        placed().image(pixels(bands=4)).compress("jpeg").encoding(planar=False).check()
    ),
    "workers": lambda: as_bytes(grey(), workers=0),
    "binary mode": lambda: grey().write(io.StringIO()),
    "does not exist": lambda: grey().write("no/such/folder/a.tif"),
    "is a folder": lambda: grey().write("."),
    "use .open": lambda: as_bytes(placed().image(gp.Streamed((4, 4), "u1"))),
    "use .write": lambda: grey().open(io.BytesIO()),
    "'stanag'": lambda: gp.GeoTiffBuilder("stanag"),
    "cannot be opened": lambda: gp.validate("no-such-file.tif", "nato"),
}


@pytest.mark.parametrize("words", NONSENSE)
def test_nonsense_is_an_input_error(words):
    with pytest.raises(gp.InputError, match=words):
        NONSENSE[words]()


@gp.rule("spec.artist", clause="Spec §4")
def names_its_producer(image):
    if not image.tags.text(gp.Tag.ARTIST):
        yield gp.Problem("Artist is missing", fix="name the producer")


def test_a_derived_profile_adds_and_waives():
    profile = gp.DGIWG108.derive("spec", add=[names_its_producer], waive=["dgiwg108.sample-type"])
    builder = pickle.loads(pickle.dumps(placed(profile).image(pixels("float64"))))
    assert ids(refusal(builder).errors) == {"spec.artist"}
    with pytest.warns(gp.ProfileWarning, match="waived"):
        product = as_bytes(builder.describe(artist="Unit"))
    report = gp.validate(product, profile, deep=True)
    assert report.ok and [f.waived for f in report.warnings] == [True]
    assert not gp.validate(product, gp.DGIWG108)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"waive": ["dgiwg108.band"]}, "Did you mean 'dgiwg108.bands'"),
        ({"waive": ["tiff.size"]}, "cannot be waived"),
        ({"add": [print]}, "gp.rule"),
        ({"add": [names_its_producer] * 2}, "already a rule"),
    ],
)
def test_mistakes_in_deriving(options, words):
    with pytest.raises(gp.InputError, match=words):
        gp.DGIWG108.derive("spec", **options)
