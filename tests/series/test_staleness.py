"""A file is kept only when it is proven to be what this run would write."""

import itertools
import json
import os
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import rasterio
from support import RECORD, RSID, gdal, grey, ids, nato, placed, source_raster, tags, terrain

import geotiff_profiles as gp
from geotiff_profiles._builder import specs_of, with_spec
from geotiff_profiles._cli import main
from geotiff_profiles._pixels.source import Window, as_pixel_source
from geotiff_profiles._series import jobs
from geotiff_profiles._series.digests import DigestingSource, digest_pixels

SIZE = 128
FIRST, LAST = "r000_c000.tif", "r001_c001.tif"


def noise():
    return np.random.default_rng(0).integers(1, 255, (256, 256), "u1")


def redacted():
    data = noise()
    data[2:9, 3:5] = 0  # far from the middle of its file
    return data


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def as_memmap(data, path):
    np.save(path.with_suffix(".npy"), data)
    return placed().image(np.load(path.with_suffix(".npy"), mmap_mode="r"))


def edited_in_place(data, path):
    """With the size and the time of change that it had before."""
    source_raster(path, data)
    os.utime(path, ns=(0, 0))
    return gp.from_raster(path, "dgiwg108")


SOURCES = {
    "array": lambda data, _: placed().image(data),
    "tiled": lambda data, _: placed().image(data).tiles(32).compress("jpeg"),
    "dask": lambda data, _: placed().image(dask.array.from_array(data, 50)),
    "memmap": as_memmap,
    "file": edited_in_place,
    "mask": lambda data, _: placed().image(noise()).mask(data),
    "masked": lambda data, _: placed().image(np.ma.MaskedArray(redacted(), data == 0)),
}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_a_change_anywhere_is_refused_or_rewritten(tmp_path, source):
    folder, path = tmp_path / "s", tmp_path / "in.tif"
    old = gp.write_series(source(noise(), path), folder, size=SIZE)
    assert gp.write_series(source(noise(), path), folder, size=SIZE).written == ()
    before, changed = contents(folder), source(redacted(), path)
    with pytest.raises(gp.InputError, match=f"{FIRST} was made from other pixels.*overwrite=True"):
        gp.write_series(changed, folder, size=SIZE)
    assert contents(folder) == before
    new = gp.write_series(changed, folder, size=SIZE, overwrite=True)
    fresh = gp.write_series(changed, tmp_path / "fresh", size=SIZE)
    assert new.written == (FIRST,) and new.files[1:] == old.files[1:]
    assert new.files[0].rsid != old.files[0].rsid
    with gdal(folder / FIRST) as ours, gdal(fresh.folder / FIRST) as right:
        assert (ours.read() == right.read()).all()
        assert (ours.read_masks() == right.read_masks()).all()
    assert gp.validate(folder, "dgiwg108").findings == ()
    (folder / FIRST).unlink()
    assert gp.write_series(changed, folder, size=SIZE).files == new.files


def test_the_command_overwrites_a_series(tmp_path):
    def convert(data, *more):
        source = source_raster(tmp_path / f"{data.sum()}.tif", data)
        flags = ["--profile", "dgiwg108", "--split", str(SIZE), *more]
        return main(["convert", str(source), str(tmp_path / "s"), *flags])

    assert (convert(noise()), convert(redacted())) == (0, 2)
    assert convert(redacted(), "--overwrite") == 0
    with gdal(tmp_path / "s" / FIRST) as dataset:
        assert (dataset.read(1) == redacted()[:SIZE, :SIZE]).all()


def test_unchanged_source_files_are_not_decoded_again(tmp_path, monkeypatch):
    source = source_raster(tmp_path / "in.tif", noise())
    gp.write_series(gp.from_raster(source, "dgiwg108"), tmp_path / "s", size=SIZE)
    monkeypatch.setattr(jobs, "digest_pixels", lambda *_: pytest.fail("pixels were read"))
    again = gp.from_raster(source, "dgiwg108")
    assert gp.write_series(again, tmp_path / "s", size=SIZE).written == ()
    monkeypatch.undo()
    with pytest.raises(gp.InputError, match="other pixels"):
        gp.write_series(again.image(redacted()), tmp_path / "s", size=SIZE)


def test_void_positions_are_proven_too(tmp_path):
    def write(data, **options):
        builder = placed().image(dask.array.from_array(data)).nodata(0)
        builder = builder.metadata(RECORD, embed=False)
        return gp.write_series(builder, tmp_path, size=SIZE, skip_void=True, **options)

    empty = noise()
    empty[SIZE:, SIZE:] = 0
    speck = empty.copy()
    speck[-1, -1] = 7
    assert write(empty).void == (LAST,)
    with pytest.raises(gp.InputError, match=f"{LAST} was void"):
        write(speck)
    assert write(speck, overwrite=True).written == (LAST,)
    (tmp_path / f"{LAST}.ovr").write_bytes(b"old")
    series = write(empty, overwrite=True)
    assert (series.written, series.void) == ((), (LAST,))
    assert series.removed == (LAST, "r001_c001.xml") and not list(tmp_path.glob("r001_c001*"))
    assert gp.validate(tmp_path, "dgiwg108").findings == ()


def with_lineage(builder, **history):
    spec = specs_of(builder)[0]
    return with_spec(builder, replace(spec, record=replace(spec.record, **history)))


@pytest.mark.parametrize(
    ("other", "key"),
    [
        (lambda: nato().compress("deflate").security("secret"), "marking"),
        (lambda: nato(replace(RECORD, lineage="Redacted")).compress("deflate"), "metadata"),
        (lambda: with_lineage(nato().compress("deflate"), lineage=("Warped",)), "lineage"),
        (lambda: with_lineage(nato().compress("deflate"), sources=("b.tif",)), "lineage"),
        (lambda: nato().compress("deflate", level=9), "level"),
    ],
)
def test_another_description_is_stale_too(tmp_path, other, key):
    old = gp.write_series(nato().compress("deflate"), tmp_path, size=32)
    with pytest.raises(gp.InputError, match=f"differs in its {key}"):
        gp.write_series(other(), tmp_path, size=32)
    new = gp.write_series(other(), tmp_path, size=32, overwrite=True)
    assert len(new.written) == 4 and not {f.rsid for f in old.files} & {f.rsid for f in new.files}


def as_version_1(folder, **source):
    manifest = json.loads((folder / "series.json").read_text())
    source = {key: value for key, value in (manifest["source"] | source).items() if value}
    manifest |= {"version": 1, "source": source, "proofs": None}
    (folder / "series.json").write_text(json.dumps(manifest))


@pytest.mark.parametrize("method", ["jpeg", "lzw"])
def test_version_1_said_the_same_in_other_words(tmp_path, method):
    def builder(data):
        source = source_raster(tmp_path / "in.tif", noise(), mask=data > 0)
        converted = gp.from_raster(source, "nato").metadata(RECORD).compress(method)
        return converted.security("topSecret", system="NATO")

    folder = gp.write_series(builder(redacted()), tmp_path / "s", size=SIZE).folder
    as_version_1(folder, marking="NATO SECRET")
    with pytest.raises(gp.InputError, match="its marking, with 'NATO SECRET'"):
        gp.write_series(builder(redacted()), folder, size=SIZE)
    as_version_1(folder, marking="NATO TOP SECRET", mask=True, lineage=None)
    with pytest.raises(gp.InputError, match="other pixels"):
        gp.write_series(builder(redacted().T), folder, size=SIZE)
    assert gp.write_series(builder(redacted()), folder, size=SIZE).written == ()


def test_the_same_values_with_another_meaning(tmp_path):
    gp.write_series(terrain(z_scale=1.25), tmp_path, size=32)
    with pytest.raises(gp.InputError, match="other pixels"):
        gp.write_series(terrain(z_scale=1.25, store_as="int16"), tmp_path, size=32)


def test_overwrite_removes_what_the_old_manifest_alone_listed(tmp_path):
    old = gp.esm.with_gml(terrain("esm")).security("secret").metadata(RECORD, embed=False)
    gp.write_series(old, tmp_path, size=20, names=lambda at: f"{at.row}/{at.col}.tif")
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "0/0.tif").chmod(0o600)
    series = gp.write_series(grey(), tmp_path, size=99, names="0/0.tif", overwrite=True)
    left = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")}
    assert left == {"0", "0/0.tif", "notes.txt", "series.json", "index.geojson"}
    assert series.report.findings == gp.validate(tmp_path, "dgiwg108").findings == ()
    assert "SECRET" not in (tmp_path / "index.geojson").read_text()
    assert os.name == "nt" or (tmp_path / "0/0.tif").stat().st_mode & 0o777 == 0o600
    assert "1 file, 1 written, 19 removed" in repr(series)


def test_a_raster_that_grew_keeps_the_files_that_stayed(tmp_path):
    gp.write_series(placed().image(noise()[:200]).identifier(RSID), tmp_path, size=SIZE)
    grown = placed().image(noise()).identifier(RSID)
    assert gp.write_series(grown, tmp_path, size=SIZE, overwrite=True).written == (
        "r001_c000.tif",
        LAST,
    )
    moved = grown.georeference(32631, upper_left=(400_000, 5_400_000), pixel_size=0.5)
    assert len(gp.write_series(moved, tmp_path, size=SIZE, overwrite=True).written) == 4
    assert tags(tmp_path / FIRST)[33922][3] == 400_000


def test_an_overwrite_that_is_cut_short_fails_validation_and_is_cleared_up(tmp_path):
    def interrupt(done, total):
        raise KeyboardInterrupt

    gp.write_series(placed().image(noise()), tmp_path, size=SIZE)
    marked = placed().image(redacted()).security("secret")
    with pytest.raises(KeyboardInterrupt):
        gp.write_series(marked, tmp_path, size=SIZE, overwrite=True, progress=interrupt)
    assert "series.incomplete" in ids(gp.validate(tmp_path, "dgiwg108").errors)
    gp.write_series(marked, tmp_path, size=999, names="all.tif", overwrite=True)
    assert [path.name for path in tmp_path.glob("*.tif")] == ["all.tif"]


def test_an_overwrite_that_fails_has_removed_nothing(tmp_path):
    old = gp.write_series(placed().image(noise()), tmp_path, size=SIZE)
    masked = placed().image(noise()).mask(np.full((256, 256), np.nan))
    with pytest.raises(gp.SeriesError):
        gp.write_series(masked, tmp_path, size=999, names="all.tif", overwrite=True)
    assert [file.faults(tmp_path) for file in old.files] == [[]] * 4
    assert "series.incomplete" in ids(gp.validate(tmp_path, "dgiwg108").errors)


def test_a_source_in_the_folder_is_never_replaced_or_removed(tmp_path):
    gp.write_series(placed().image(noise()), tmp_path, size=SIZE)
    before, own = contents(tmp_path), gp.from_raster(tmp_path / LAST, "dgiwg108")
    for size in (64, 999):
        with pytest.raises(gp.InputError, match=f"{LAST} is an input"):
            gp.write_series(own, tmp_path, size=size, overwrite=True)
    assert contents(tmp_path) == before


def test_nothing_outside_the_folder_is_removed(tmp_path):
    folder = gp.write_series(grey(), tmp_path / "s", size=99, names="in/a.tif").folder
    (folder / "in").rename(tmp_path / "out")
    (folder / "in").symlink_to(tmp_path / "out")
    with pytest.raises(gp.InputError, match=r"leaves the folder through a link.*remove the link"):
        gp.write_series(grey(), folder, size=99, overwrite=True)
    manifest = json.loads((folder / "series.json").read_text()) | {"pending": ["../out/a.tif"]}
    (folder / "series.json").write_text(json.dumps(manifest))
    with pytest.raises(gp.InputError, match="not a sound series manifest"):
        gp.write_series(grey(), folder, size=99, overwrite=True)
    rasterio.open(tmp_path / "out/a.tif").close()


def test_a_digest_does_not_depend_on_the_order_or_the_height_of_windows():
    data = np.ma.masked_less(noise()[:6, :5], 60)
    source = as_pixel_source(data, "It")
    cuts = [Window(top, left, end, right) for top, end in ((0, 1), (1, 6))
            for left, right in ((0, 3), (3, 5))]  # fmt: skip
    proofs = set()
    for order in itertools.permutations(cuts):
        seen = DigestingSource(source)
        assert [seen.read(window) is None or seen.result() for window in order][:-1] == [None] * 3
        proofs.add(seen.result())
    assert (
        proofs
        == {digest_pixels(source, "3:")}
        != {digest_pixels(as_pixel_source(data.filled(0), "It"), "3:")}
    )


def test_the_letter_case_of_a_marking_does_not_make_another_series(tmp_path):
    builder = placed().image(noise()).security("unclassified")
    gp.write_series(builder, tmp_path, size=SIZE)
    manifest = tmp_path / "series.json"
    assert '"UNCLASSIFIED"' in manifest.read_text()
    manifest.write_text(manifest.read_text().replace('"UNCLASSIFIED"', '"Unclassified"'))
    assert not gp.write_series(builder, tmp_path, size=SIZE).written
