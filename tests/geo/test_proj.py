"""Every transformer comes from one factory, which is offline and finds the installed grids."""

import ast
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from affine import Affine
from pyproj import CRS, Transformer
from sources.loopback import serving
from support import ROOT, source_raster, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles._geo import proj
from geotiff_profiles._geo.grid import Box

MAKERS = {"Transformer", "TransformerGroup", "Proj"}


def transformers_made_in(code):
    """The lines that use one of pyproj's makers, under any name, other than as a type."""
    tree = ast.parse(code)
    names, in_types = set(MAKERS), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("pyproj"):
            makers = MAKERS | {"transform", "itransform"}
            names |= {alias.asname or alias.name for alias in node.names if alias.name in makers}
        for field in ("annotation", "returns"):
            if annotation := getattr(node, field, None):
                in_types.update(ast.walk(annotation))
    return [
        node.lineno
        for node in ast.walk(tree)
        if node not in in_types
        and (getattr(node, "id", None) in names or getattr(node, "attr", None) in MAKERS)
    ]


def test_only_the_factory_makes_transformers():
    package = ROOT / "geotiff_profiles"
    texts = {path: path.read_text(encoding="utf-8") for path in package.rglob("*.py")}
    makers = [
        path for path, text in texts.items() if "pyproj" in text and transformers_made_in(text)
    ]
    assert makers == [package / "_geo" / "proj.py"]


@pytest.mark.parametrize(
    "code",
    [
        "Transformer.from_crs(a, b)",
        "pyproj.transformer.TransformerGroup(a, b)",
        "from pyproj import Proj as P\nP(a)",
        "make = pyproj.Transformer.from_pipeline",
    ],
)
def test_the_search_finds_each_spelling(code):
    assert transformers_made_in(code)


OFFLINE_JOB = """
import contextlib, pathlib, pyproj.network, geotiff_profiles as gp
with contextlib.suppress(gp.InputError):  # the geoid may not be installed
    gp.from_raster("heights.tif", "esm", to_vertical_crs="EGM2008").write("out.tif")
gp.from_raster("british.tif", "dgiwg108", crs=4326).tiles(16).write("out.tif", workers=2)
gp.html_report(".", "dgiwg108")
assert pyproj.network.is_network_enabled(), "the host's setting was not put back"
assert not (asked := pathlib.Path("requests.log").read_text()), asked
pyproj.Transformer.from_crs(27700, 4326).transform(4e5, 3e5)
assert pathlib.Path("requests.log").read_text(), "PROJ itself does not ask this server"
"""


def test_no_grid_is_requested(tmp_path):
    data = np.ones((40, 40), "float32")
    in_degrees, in_metres = Affine(1e-3, 0, 10, 0, -1e-3, 50), Affine(10, 0, 4e5, 0, -10, 3e5)
    source_raster(tmp_path / "heights.tif", data, crs="EPSG:4326+5773", transform=in_degrees)
    source_raster(tmp_path / "british.tif", data, crs=27700, transform=in_metres)
    with serving(tmp_path) as url:
        env = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": url, "no_proxy": "127.0.0.1"}
        env["PROJ_USER_WRITABLE_DIRECTORY"] = str(tmp_path / "proj")
        run = subprocess.run(
            [sys.executable, "-c", OFFLINE_JOB],
            cwd=tmp_path,
            env=os.environ | env,
            capture_output=True,
            text=True,
        )
    assert run.returncode == 0, run.stderr


def test_horizontal_grid_of_the_system_is_used(tmp_path):
    grid = Path("/usr/share/proj/nzgd2kgrid0005.gsb")
    if not grid.exists():
        pytest.skip("the system has no PROJ grids")
    place = Affine(1e-6, 0, 175, 0, -1e-6, -40)  # pixels of about a decimetre
    path = source_raster(tmp_path / "in.tif", np.ones((8, 8), "uint8"), crs=4272, transform=place)
    with tolerating_warnings():
        written = gp.from_raster(path, "dgiwg108", crs=4167).write(tmp_path / "out.tif")
    expected = Transformer.from_pipeline(f"+proj=hgridshift +grids={grid}").transform(175, -40)
    assert gp.read(written.path).transform * (0, 0) == pytest.approx(expected, abs=1.5e-6)


def test_warning_filters_of_the_host_are_left_alone(tmp_path, monkeypatch):
    place = Affine(10, 0, 4e5, 0, -10, 3e5)
    path = source_raster(tmp_path / "in.tif", np.ones((8, 8), "uint8"), crs=27700, transform=place)
    gp.from_raster(path, "dgiwg108", crs=4326)  # a first import may add filters
    touched_by = []

    def spy(function):
        def call(*arguments, **options):
            touched_by.append(sys._getframe(1).f_globals["__name__"])
            return function(*arguments, **options)

        return call

    with warnings.catch_warnings(record=True) as shown, monkeypatch.context() as patch:
        warnings.simplefilter("always", UserWarning)
        before = list(warnings.filters)
        for name in ("catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"):
            patch.setattr(warnings, name, spy(getattr(warnings, name)))
        operations = proj.list_operations(CRS(27700), CRS(4326), Box(-2.1, 52.1, -2, 52.2))
        gp.from_raster(path, "dgiwg108", crs=4326)
        assert warnings.filters == before
    assert any(operation.grids for operation in operations)  # pyproj warns if they are missing
    assert not [name for name in touched_by if name.startswith("geotiff_profiles")]
    assert not [one for one in shown if "Best transformation" in str(one.message)]
