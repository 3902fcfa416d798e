"""Damaged files get findings or our own error, in bounded memory."""

import re
import struct
import tracemalloc
import zlib

import fuzz
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from products import BUILDERS, good
from reading.received import receive
from tiff_editor import ASCII, BYTE, DOUBLE, LONG, RATIONAL, SHORT, SLONG, Editor

import geotiff_profiles as gp
from geotiff_profiles._cli import main

SEEDED = settings(max_examples=120, derandomize=True, deadline=None, database=None)
EDGES = st.sampled_from([0, 1, 2, 3, 4, 7, 16, 255, 32767, 65535])
FIELDS = st.one_of(
    st.tuples(st.just(SHORT), st.lists(EDGES, max_size=7)),
    st.tuples(st.just(LONG), st.lists(EDGES | st.just(2**32 - 1), max_size=3)),
    st.tuples(st.just(SLONG), st.lists(st.integers(-9, 9), max_size=3)),
    st.tuples(st.just(RATIONAL), st.lists(EDGES, min_size=2, max_size=2)),
    st.tuples(
        st.just(DOUBLE),
        st.sampled_from([1, 3, 6, 12, 30]).flatmap(
            lambda n: st.lists(st.floats(), min_size=n, max_size=n)
        ),
    ),
    st.tuples(st.sampled_from([ASCII, BYTE]), st.binary(max_size=9)),
)


@pytest.mark.parametrize("target", [fuzz.tiff, fuzz.keys, fuzz.header])
def test_changed_bytes(target):
    accepted = []

    @SEEDED
    @given(st.data())
    def check(data):
        damaged = bytearray(data.draw(st.sampled_from(fuzz.seeds(target))))
        reach = len(damaged) if target is fuzz.header else min(len(damaged), 700)
        values = st.sampled_from(b"\0\1\xff09-. ") | st.integers(0, 255)
        changes = st.lists(st.tuples(st.integers(0, reach - 1), values), max_size=4)
        for at, value in data.draw(changes):
            damaged[at] = value
        accepted.append(
            target(bytes(damaged[: data.draw(st.none() | st.integers(0, len(damaged)))]))
        )

    check()
    if target is fuzz.tiff:  # keys always get a report, and headers have the next test
        assert accepted.count(True) >= 50


def test_changed_numbers_in_a_header():
    """Changes at random nearly always spoil a label or the length, and the header is refused."""
    (sound,), parsed = fuzz.seeds(fuzz.header), []
    digits = [found.start() for found in re.finditer(rb"\d", sound)]
    change = st.tuples(st.sampled_from(digits), st.sampled_from(b"0123456789-. "))

    @SEEDED
    @given(st.lists(change, min_size=1, max_size=3))
    def check(changes):
        damaged = bytearray(sound)
        for at, value in changes:
            damaged[at] = value
        parsed.append(fuzz.header(bytes(damaged)))

    check()
    assert parsed.count(True) >= 60


def test_changed_fields():
    opened, repaired = [], []

    @SEEDED
    @given(
        st.sampled_from(list(BUILDERS)),
        st.lists(st.tuples(st.sampled_from(gp.Tag), FIELDS), max_size=3),
        st.lists(
            st.tuples(st.sampled_from(gp.Key), EDGES | st.floats() | st.just("text")), max_size=2
        ),
    )
    def check(name, fields, keys):
        editor = Editor(good(name))
        for key, value in keys:
            editor.key(key, value)
        for tag, (kind, values) in fields:
            editor.set(tag, kind, values)
        opened.append(fuzz.tiff(editor.bytes()))
        if zlib.crc32(editor.bytes()) % 4 == 0:  # the rest takes several times as long
            repaired.append(receive(editor.bytes(), name.split()[0]))

    check()
    assert opened.count(True) >= 80 and repaired.count(True) >= 3


def bomb():
    editor, data = Editor(good("dgiwg108 record")), zlib.compress(bytes(2**28))
    editor.set(273, LONG, [len(editor.data)]).set(279, LONG, [len(data)]).data += data
    return editor.bytes()


def shared_values():
    table = struct.pack("<H", 5000) + struct.pack("<HHII", 270, 2, 10**6, 8) * 5000 + bytes(4)
    return b"II*\0" + struct.pack("<I", 8 + 10**6) + bytes(10**6) + table


def huge(name):
    editor = Editor(good(name))
    for tag in (256, 257, 278):
        editor.set(tag, LONG, [2**32 - 1])
    return editor.bytes()


HOSTILE = {
    "empty": lambda: b"",
    "truncated": lambda: good("sidd")[:-9],
    "loop": lambda: (data := Editor(good("sidd")).bytes())[:-4] + data[4:8],
    "huge count": lambda: good("sidd")[:14] + b"\xff" * 4 + good("sidd")[18:],
    "huge image": lambda: huge("sidd"),
    "huge compressed image": lambda: huge("dgiwg108 record"),
    "one value many times": shared_values,
    "bomb": bomb,
}


@pytest.mark.parametrize("name", HOSTILE)
def test_hostile_files(tmp_path, name):
    path = tmp_path / "a.tif"
    path.write_bytes(HOSTILE[name]())
    tracemalloc.start()
    try:
        assert not any(gp.validate(path, p, deep=True) for p in ("dgiwg108", "sidd"))
        assert main(["inspect", str(path)]) in (
            (0,) if name in ("bomb", "huge compressed image") else (1, 2)
        )
        assert main(["validate", str(path), "--html", str(tmp_path / "r.html")]) in (0, 1)
        with pytest.raises(gp.InputError):
            gp.sidd.read(path)
        with pytest.raises(gp.InputError):
            gp.read(path).pixels[:]
        with pytest.raises(gp.GeoTiffError):
            gp.repair(path, "dgiwg108", deep=True).write(tmp_path / "b.tif")
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()
