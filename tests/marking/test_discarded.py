"""A result of `.security` that is thrown away warns at the caller's line, and a used one never."""

import contextlib
import copy
import gc
import io
import pickle
import sys
import warnings

import pytest
from support import grey

import geotiff_profiles as gp


@contextlib.contextmanager
def reminders():
    found = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield found
        gc.collect()
    found += [(one.filename, one.lineno) for one in caught if "never used" in str(one.message)]


def test_a_bare_statement_and_a_bare_chain():
    builder, line = grey(), sys._getframe().f_lineno
    with reminders() as found:
        builder.security("secret")
        builder.security("secret").compress("lzw").tiles(16)
        builder.security("restricted").security("secret")
    assert found == [(__file__, line + 2), (__file__, line + 3), (__file__, line + 4)]


USES = {
    "chained": lambda builder, folder: builder.compress("lzw"),
    "checked": lambda builder, folder: builder.check(),
    "written": lambda builder, folder: builder.tiles(16).write(io.BytesIO()),
    "pickled": lambda builder, folder: pickle.loads(pickle.dumps(builder)).tiles(16),
    "copied": lambda builder, folder: copy.copy(builder),
    "deeply copied": lambda builder, folder: copy.deepcopy(builder),
    "cut": lambda builder, folder: gp.write_series(builder, folder, size=32),
    "appended": lambda builder, folder: grey().append(builder),
    "a later call raises": lambda builder, folder: builder.compress("zip"),
    "a lower level is refused": lambda builder, folder: builder.security("restricted"),
    "a series is refused": lambda builder, folder: gp.write_series(builder, folder, size=-1),
}


@pytest.mark.parametrize("use", USES)
def test_a_used_builder(use, tmp_path):
    with reminders() as found, contextlib.suppress(gp.InputError):
        USES[use](grey().security("secret"), tmp_path)
    assert found == []
