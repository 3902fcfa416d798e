"""A palette passes in a quality mask that its record ties to an image, and nowhere else."""

import dataclasses
import uuid

import numpy as np
import pytest
from support import (
    DMF,
    RECORD,
    RSID,
    as_bytes,
    assert_valid,
    embedded,
    gdal,
    ids,
    placed,
    refusal,
    tags,
    xpath,
)  # fmt: skip
from tiff_editor import Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import main

CODES = (np.arange(600).reshape(20, 30) % 3).astype("uint8")
COLOURS = [(0, 255, 0), (255, 255, 0), (255, 0, 0)]
NO_PALETTE = {"nato.tag.photometric-interpretation", "nato.tag.color-map"}


def mask(quality_of=RSID, **options):
    record = dataclasses.replace(RECORD, quality_of=quality_of)
    builder = placed("nato").image(CODES, palette=COLOURS).security("unclassified")
    return builder.metadata(record, **options)


def assert_is_the_mask(source):
    with gdal(source) as dataset:
        assert np.array_equal(dataset.read(1), CODES) and dataset.colormap(1)[2][:3] == COLOURS[2]
    assert gp.validate(source, "nato", deep=True).findings == ()


def test_a_quality_mask_passes_and_its_record_is_valid():
    data = as_bytes(mask(uuid.UUID(RSID)))
    assert_is_the_mask(data)
    assert_valid(embedded(data), DMF)
    assert xpath(embedded(data), "aggregateDataSetIdentifier/*/code/*") == [RSID]
    assert tags(data)[50908] != RSID


def test_any_other_palette_fails():
    for builder in (mask(None), mask("sheet-12"), mask().identifier(RSID)):
        assert ids(refusal(builder).errors) == NO_PALETTE
    editor = Editor(as_bytes(mask())).replace_text(50909, "qualityInformation", "image")
    assert ids(gp.validate(editor.bytes(), "nato").errors) == NO_PALETTE
    without_colours = Editor(as_bytes(mask())).drop(320).bytes()
    assert ids(gp.validate(without_colours, "nato").errors) == {"nato.tag.color-map"}


@pytest.mark.parametrize("embed", [True, False])
@pytest.mark.parametrize("route", [gp.repair, gp.from_raster])
def test_a_quality_mask_keeps_its_palette(tmp_path, route, embed):
    path = mask(embed=embed).write(tmp_path / "a.tif").path
    assert_is_the_mask(route(path, "nato").write(tmp_path / "b.tif").path)


@pytest.mark.parametrize("command", ["convert", "repair"])
def test_the_commands_make_a_quality_mask(tmp_path, command):
    source = placed().image(CODES, palette=COLOURS).write(tmp_path / "a.tif").path
    flags = "--profile nato --title a --abstract b --originator c --classification unclassified"
    paths = [str(source), str(tmp_path / "b.tif")]
    assert main([command, *paths, *flags.split(), "--quality-of", RSID]) == 0
    assert_is_the_mask(tmp_path / "b.tif")


def test_a_given_record_keeps_the_palette_too(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = placed().image(np.eye(8, dtype="u1"), palette=[(0, 0, 0), (255, 0, 0)])
    source.write("a.tif")
    source.metadata(gp.Metadata("a", "b", "c", quality_of=RSID), embed=False).write("model.tif")
    assert main(["convert", "a.tif", "b.tif", "--profile", "nato", "--metadata", "model.xml"]) == 0
    assert gp.read("b.tif").palette is not None
