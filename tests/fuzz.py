"""What the parsers must survive. Run by Hypothesis in the tests, or for longer by atheris:

PYTHONPATH=examples python tests/fuzz.py tiff|keys|header|xml CORPUS_FOLDER -runs=1000000

That feeds the parser alone, which is fast. With --whole, each input goes on through the profiles'
rules, deep validation and the report; with -runs=0 as well, only the inputs in the corpus do.
"""

import contextlib
import io
import random
import sys
from array import array
from functools import cache, partial
from pathlib import Path

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["geotiff_profiles"]):
        import geotiff_profiles._cli
        from geotiff_profiles._conformance.profile import all_profiles

        all_profiles()

from products import BUILDERS, good, irs_header
from tiff_editor import BYTE, SHORT, Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import inspect
from geotiff_profiles._conformance.profile import all_profiles
from geotiff_profiles._dgiwg108 import annex_b
from geotiff_profiles._geo.keys import decode_keys
from geotiff_profiles._iso.record import read_record
from geotiff_profiles._reading.validation import validate_file
from geotiff_profiles._review import summaries
from geotiff_profiles._sources.files import SourceFile, open_tiff
from geotiff_profiles._tiff.ifd import Entry, Ifd, embedded_documents
from geotiff_profiles._tiff.layout import Layout
from geotiff_profiles._tiff.parse import ByteReader, parse_tiff
from geotiff_profiles._xml.documents import load_with_root

KEYED = ("dgiwg108", "esm", "irs")


def tiff(data):
    """Whether the file could be opened, and so met every check."""
    reports, _ = validate_file(data, all_profiles(), deep=True)
    assert all(finding.message and finding.fix for r in reports for finding in r.findings)
    with contextlib.suppress(gp.InputError):
        gp.sidd.read(data)
    with contextlib.suppress(gp.InputError), open_tiff(data) as file:
        images = file.images()
        assert list(inspect._describe_ifd(images[0]))
        summaries.thumbnail(SourceFile(data), 64)
        for fields in annex_b.TABLES.values():
            assert list(annex_b.fill_in_table(fields, images[0], reports[0]))
        return True
    return False


def tiff_parser(data):
    file = parse_tiff(ByteReader(io.BytesIO(data)))
    assert file.ifds or file.damage or file.header_fault
    assert not file.ifds or max(map(sum, file.header_spans)) <= len(data)
    for ifd in file.ifds:
        layout = Layout.of(ifd)
        assert layout is None or layout.count > 0
        assert all(embedded_documents(ifd))


def keys(data):
    for name in KEYED:
        assert str(gp.validate(Editor(good(name)).set(34735, SHORT, shorts(data)).bytes(), name))


def keys_parser(data):
    directory = shorts(data)
    found = decode_keys(Ifd([Entry(34735, SHORT, directory), *key_values()]))
    assert found.damage or len(found.keys.entries) == directory[3]
    assert all(key.count for key in found.keys)


def shorts(data):
    return tuple(array("H", data[: len(data) // 2 * 2]))


@cache
def key_values():
    (ifd,) = parse_tiff(ByteReader(io.BytesIO(good("irs")))).ifds
    return ifd.get(34736), ifd.get(34737)


def header(data):
    """Whether the header could be parsed, and so was written and parsed again."""
    if parsed := header_parser(data):
        assert gp.irs.FastHeader.parse(parsed.to_bytes()) == parsed
        with contextlib.suppress(gp.InputError):
            assert str(gp.irs.builder(gp.Streamed((37, 53), "u1"), parsed).check())
    return parsed is not None


def header_parser(data):
    with contextlib.suppress(gp.InputError):
        parsed = gp.irs.FastHeader.parse(data)
        assert len(parsed.to_bytes()) == 4608
        return parsed


def xml(data):
    for name in ("nato", "esm"):
        assert str(gp.validate(Editor(good(name)).set(50909, BYTE, data).bytes(), name))


def xml_parser(data):
    with contextlib.suppress(gp.InputError):
        read_record(load_with_root(data)[1])


PARSERS = {tiff: tiff_parser, keys: keys_parser, header: header_parser, xml: xml_parser}


def seeds(target):
    if target is keys:
        return [array("H", Editor(good(name)).get(34735)).tobytes() for name in KEYED]
    if target is xml:
        return [bytes(Editor(good(name)).get(50909)).rstrip(b"\0") for name in ("nato", "esm")]
    return [irs_header().to_bytes()] if target is header else list(map(good, BUILDERS))


def mutated(sound, data, most, seed):
    """Mostly in place, and whole: other inputs nearly all fail at the first offset or label."""
    draw = random.Random(seed)
    if len(data) < min(map(len, sound)) and draw.random() < 0.7:
        data = draw.choice(sound)
    if draw.random() < 0.2 or not data:
        return atheris.Mutate(data, most)
    reach = 700 if data.startswith((b"II", b"MM")) and draw.random() < 0.8 else len(data)
    start = draw.randrange(min(reach, len(data)))
    old = data[start : start + 12]
    new = atheris.Mutate(old, len(old))
    return data[:start] + new + data[start + len(new) :]


if __name__ == "__main__":
    whole = "--whole" in sys.argv
    name, folder, *options = (word for word in sys.argv[1:] if word != "--whole")
    chosen = next(target for target in PARSERS if target.__name__ == name)
    Path(folder).mkdir(exist_ok=True)
    for number, seed in enumerate(sound := seeds(chosen)):
        Path(folder, f"seed-{number}").write_bytes(seed)
    run = chosen if whole else PARSERS[chosen]
    atheris.Setup([sys.argv[0], folder, *options], run, custom_mutator=partial(mutated, sound))
    atheris.Fuzz()
