"""What the parsers must survive. Run by Hypothesis in the tests, or for longer by atheris:

PYTHONPATH=examples python tests/fuzz.py tiff|keys|header CORPUS_FOLDER -max_total_time=300
"""

import contextlib
import sys
from pathlib import Path

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["geotiff_profiles"]):
        import geotiff_profiles._cli

from products import BUILDERS, good, irs_header
from tiff_editor import SHORT, Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import inspect
from geotiff_profiles._conformance.registry import all_profiles
from geotiff_profiles._dgiwg108 import annex_b
from geotiff_profiles._reading.files import opened
from geotiff_profiles._reading.validation import validate_file
from geotiff_profiles._review import thumbnail

KEYED = ("dgiwg108", "esm", "irs")


def tiff(data):
    reports, _ = validate_file(data, all_profiles(), deep=True)
    assert all(finding.message and finding.fix for r in reports for finding in r.findings)
    with contextlib.suppress(gp.InputError):
        gp.sidd.read(data)
    with contextlib.suppress(gp.InputError), opened(data) as file:
        images = file.images()
        assert list(inspect._lines(images[0]))
        thumbnail.thumbnail(file, images)
        for features in annex_b.TABLES.values():
            assert list(annex_b.filled_in(features, images[0], reports[0]))


def keys(data):
    shorts = memoryview(data[: len(data) // 2 * 2]).cast("H").tolist()
    for name in KEYED:
        assert str(gp.validate(Editor(good(name)).set(34735, SHORT, shorts).bytes(), name))


def header(data):
    with contextlib.suppress(gp.InputError):
        parsed = gp.irs.FastHeader.parse(data)
        assert gp.irs.FastHeader.parse(parsed.to_bytes()) == parsed
        assert str(gp.irs.builder(gp.Streamed((37, 53), "u1"), parsed).check())


def seeds(target):
    if target is keys:
        directories = (Editor(good(name)).get(34735) for name in KEYED)
        return [b"".join(n.to_bytes(2, sys.byteorder) for n in shorts) for shorts in directories]
    return [irs_header().to_bytes()] if target is header else list(map(good, BUILDERS))


if __name__ == "__main__":
    chosen, corpus = (
        {"tiff": tiff, "keys": keys, "header": header}[sys.argv.pop(1)],
        Path(sys.argv[1]),
    )
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(seeds(chosen)):
        (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup(sys.argv, chosen)
    atheris.Fuzz()
