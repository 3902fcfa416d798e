"""Validating a folder through links."""

from pathlib import Path

import pytest
from support import grey, ids, nato, pixels, source_raster

import geotiff_profiles as gp


@pytest.fixture
def delivery(tmp_path):
    (tmp_path / "store").mkdir()
    return gp.write_series(
        nato().security("secret"), tmp_path / "delivery/a", size=99
    ).folder.parent


def test_a_linked_subfolder_is_judged(delivery):
    (delivery.parent / "store/bad.tif").write_bytes(b"not a TIFF")
    (delivery / "north").symlink_to("../store")
    report = gp.validate(delivery, "nato")
    assert report.errors[0].message.startswith("north/bad.tif")
    assert report.notes == ("2 files checked",)


def test_the_manifest_of_a_linked_series_is_judged(delivery):
    series = gp.write_series(grey(), delivery.parent / "store", size=32)
    (series.folder / series.written[0]).unlink()
    (delivery / "north").symlink_to("../store")
    assert ids(gp.validate(delivery, "dgiwg108").findings) == {"series.file"}


def test_the_report_says_what_repair_would_mend(tmp_path):
    path = source_raster(tmp_path / "a.tif", pixels(), compress="deflate")
    (tmp_path / "bad.tif").write_bytes(b"not a TIFF")
    assert "would make this file conform" in gp.validate(path, "dgiwg108").notes[-1]
    assert "would correct 1 of the 2 failing files" in gp.validate(tmp_path, "dgiwg108").notes[1]


def test_an_index_that_was_changed_is_found_and_written_again(delivery):
    index = delivery / "a/index.geojson"
    index.write_text(index.read_text().replace("SECRET", "PUBLIC"))
    assert ids(gp.validate(delivery, "nato").findings) == {"series.document"}
    assert gp.write_series(nato().security("secret"), index.parent, size=99).written == ()
    assert gp.validate(delivery, "nato").findings == ()


def test_a_series_with_no_file_is_not_passed_in_silence(tmp_path):
    with pytest.warns(gp.ProfileWarning, match="no valid pixel"):
        gp.write_series(grey().mask(pixels() < 0), tmp_path, size=99, skip_void=True)
    assert ids(gp.validate(tmp_path, "dgiwg108").findings) == {"series.empty"}


def test_loops_end_and_second_names_are_no_duplicates(delivery):
    (delivery / "0").symlink_to("a")
    (delivery / "a/back").symlink_to("..")
    (delivery / "latest.tif").symlink_to("a/r000_c000.tif")
    report = gp.validate(delivery, "nato")
    assert (report.findings, report.notes) == ((), ("2 files checked",))
    (delivery / "up").symlink_to("..")
    assert [(f.rule, f.severity) for f in gp.validate(delivery, "nato").findings] == [
        ("series.link", "warning")
    ]


@pytest.mark.parametrize(("name", "to"), [("b.tif", "gone.tif"), ("north", "gone"), ("x", "x")])
def test_a_dangling_link_is_an_error(tmp_path, name, to):
    (tmp_path / name).symlink_to(to)
    (error,) = gp.validate(tmp_path, "nato").errors
    assert error.rule == "series.link" and error.message.startswith(f"{name} is a link to {to}")


def test_a_subfolder_that_cannot_be_listed_is_an_error(delivery, monkeypatch):
    def iterdir(path, real=Path.iterdir):
        if path.name == "a":
            raise PermissionError(13, "Permission denied")
        return real(path)

    monkeypatch.setattr(Path, "iterdir", iterdir)
    assert ids(gp.validate(delivery, "nato").errors) == {"series.unreadable"}
