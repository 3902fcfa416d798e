"""All that a receiver does with a file, which may end only in our own errors."""

import contextlib
import io
import warnings

import geotiff_profiles as gp

FACTS = [name for name in vars(gp.GeoTiff) if name[0] != "_" and name != "close"]


def receive(data, profile):
    """Whether the file could be repaired, and so met the last check."""
    with contextlib.suppress(gp.InputError), gp.read(data) as file:
        for name in FACTS:
            with contextlib.suppress(gp.InputError):
                value = getattr(file, name)
                if name in ("pixels", "mask", "heights") and value is not None:
                    assert value[:64, :64].shape[0] == min(64, value.shape[0])
    assert gp.html_report(data, profile).startswith("<!DOCTYPE html>")
    stream = io.BytesIO()
    with contextlib.suppress(gp.GeoTiffError), warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.ProfileWarning)
        builder = gp.repair(data, profile, deep=True)
        builder.write(stream)
        report = gp.validate(stream, profile, deep=True)
        assert report.ok, report
        return True
    return False
