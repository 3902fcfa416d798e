"""The architecture, the examples and the docs stay true."""

import inspect
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest
import raster_to_dgiwg108
import rasterio
import rule_tables
from support import ROOT, gdal, shared, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles._cli.__init__ import parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.filterwarnings("error::geotiff_profiles.ProfileWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_in_a_page_runs_and_its_links_hold(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text("utf-8"), {}
    for code in re.findall(r"^```python\n(.*?)^```", text, re.M | re.S):
        exec(code, names)
    for command in re.findall(r"^geotiff-profiles (.*)", text.replace("\\\n", ""), re.M):
        parser().parse_args(shlex.split(command, comments=True))
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_rule_tables_are_current():
    for path, text in rule_tables.pages():
        assert path.read_text("utf-8") == text, "run: make docs"


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    methods = [name for name in vars(gp.GeoTiffBuilder) if name[0] != "_"]
    names = [
        *gp.__all__,
        *gp.sidd.__all__,
        *gp.irs.__all__,
        *gp.esm.__all__,
        *gp.dged.__all__,
        *methods,
    ]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def test_the_demo_runs_every_example(tmp_path):
    command = [sys.executable, "-W", "error::UserWarning", ROOT / "examples/demo.py", tmp_path]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert said.count("Conforms to") == 10 and "[warning]" not in said
    assert "nato.nodata-with-jpeg" in said


@pytest.mark.parametrize(
    ("name", "classes"),
    [
        ("RGB.byte.tif", "B TM IT CO"),
        ("L7_ETMs.tif", "B MB CO"),
        ("n00_e006_3arc_v2.dt1", "B ED CO"),
    ],
)
def test_the_raster_example(tmp_path, name, classes):
    source = shared(f"samples/rasters/{name}")
    with tolerating_warnings():
        path = raster_to_dgiwg108.main(source, tmp_path / "a.tif").path
    report = gp.validate(path, "dgiwg108", deep=True)
    assert report.ok and report.classes == set(classes.split())
    with gdal(path) as ours, rasterio.open(source) as theirs:
        assert ours.bounds == pytest.approx(theirs.bounds, abs=1e-9)
        assert (ours.dataset_mask() == theirs.dataset_mask()).all()
        assert np.abs(ours.read().astype(int) - theirs.read()).mean() <= 4 * ("TM" in classes)


def public_callables(module=gp):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_callables(value)
        elif inspect.isfunction(value):
            yield value
        elif inspect.isclass(value):
            methods = inspect.getmembers(
                value, lambda m: inspect.isfunction(m) or inspect.ismethod(m)
            )
            yield from (
                m for n, m in methods if n[0] != "_" and m.__module__.startswith(gp.__name__)
            )


def explains(docstring, name):
    """Whether an argument is named in backquotes, or in a line such as "rows, cols : int"."""
    in_parameters = rf"^ *(\*{{0,2}}\w+, )*\*{{0,2}}{name}(, \*{{0,2}}\w+)* : \S"
    return bool(re.search(rf"`{name}\b|{in_parameters}", docstring, re.M))


def test_help_explains_every_argument():
    unexplained = [
        f"{function.__qualname__}({name})"
        for function in public_callables()
        for name in inspect.signature(function).parameters
        if name != "self" and not explains(function.__doc__ or "", name)
    ]
    assert not unexplained, " ".join(unexplained)


def test_the_readme_s_example_passes_strict_mypy(tmp_path):
    code = re.findall(r"^```python\n(.*?)^```", PAGES[0].read_text("utf-8"), re.M | re.S)
    (tmp_path / "example.py").write_text("\n".join(code))
    # On the path, the package is seen as an installed one is: by its py.typed.
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "mypy", "--strict", "example.py"]
    command += ["--cache-dir", str(ROOT / ".mypy_cache")]  # lint has read the libraries' stubs
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
