"""The architecture, the examples and the docs stay true."""

import inspect
import io
import os
import re
import shlex
import subprocess
import sys
import tomllib
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout

import numpy as np
import pytest
import raster_to_dgiwg108
import rasterio
import rule_tables
from support import ROOT, gdal, shared, tolerating_warnings

import geotiff_profiles as gp
from geotiff_profiles._cli import main, parser

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
# These pages make their own data, so their commands run too, and they show all their output.
WALKTHROUGHS = [README, ROOT / "docs/from-rasterio.md", *sorted(ROOT.glob("docs/tutorial-*.md"))]
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.M | re.S)


def read_page(page):
    return page.read_text(encoding="utf-8")


def each_of(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def split_commands(text):
    return [shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines()]


def run_command(words):
    """Runs a command of ours. Of `make` and `pip`, it checks only that what they name exists."""
    match words:
        case ["geotiff-profiles", *arguments]:
            return main(arguments)
        case ["make", target]:
            assert f"\n{target}:" in (ROOT / "Makefile").read_text()
        case ["pip", "install", requirement]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            assert set(re.findall(r"\w+", requirement)) <= set(project["optional-dependencies"])
        case _:
            pytest.fail(f"The tests cannot run {words}")
    return 0


def run_block(language, code, names):
    """Returns what a block prints, as a terminal would show it, and whether a command failed."""
    statuses = []
    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(printed):
        if language == "python":
            exec(code, names)
        else:
            assert language == "sh", "output must follow the code that prints it"
            statuses = [run_command(words) for words in split_commands(code)]
    return printed.getvalue().replace(os.sep, "/"), any(statuses)


def is_shown_as(printed, shown):
    """Whether a page shows this output. It may wrap lines, and put "..." for what it cuts."""
    parts = [re.escape(" ".join(part.split())) for part in shown.split("...")]
    return bool(re.fullmatch(".+".join(parts), " ".join(printed.split())))


def test_other_output_is_not_taken_for_what_is_shown():
    assert is_shown_as("Wrote 2 files\n  Note: a\nDone\n", "Wrote 2\nfiles\n...\nDone")
    for shown in ["", "Wrote 2 files", "Wrote 3 ...", "... Wrote", "... files ... files"]:
        assert not is_shown_as("Wrote 2 files\nDone\n", shown)


@pytest.mark.filterwarnings("error::geotiff_profiles.ProfileWarning")
@each_of(WALKTHROUGHS)
def test_a_walkthrough_prints_what_it_shows(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    blocks, names = CODE_BLOCK.findall(read_page(page)), {}
    assert any(language == "text" for language, _ in blocks)
    while blocks:
        language, code = blocks.pop(0)
        shown = blocks.pop(0)[1] if blocks and blocks[0][0] == "text" else ""
        printed, failed = run_block(language, code, names)
        assert is_shown_as(printed, shown), f"{code}\nprints:\n{printed}"
        if language == "sh":
            assert failed == bool(re.search(r"Refused: |\d errors? ", shown)), code
            assert failed or "[warning]" not in printed, printed


@pytest.mark.filterwarnings("error::geotiff_profiles.ProfileWarning")
@each_of([page for page in PAGES if page not in WALKTHROUGHS])
def test_the_python_in_a_page_runs_and_its_commands_parse(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    text, names = read_page(page), {}
    for language, code in CODE_BLOCK.findall(text):
        if language == "python":
            exec(code, names)
    for command in re.findall(r"^geotiff-profiles (.*)", text.replace("\\\n", ""), re.M):
        parser().parse_args(shlex.split(command, comments=True))


def list_anchors(page):
    """The anchors that GitHub gives to a page's headings."""
    anchors, seen = set(), Counter()
    for heading in re.findall(r"^#+ (.*)", CODE_BLOCK.sub("", read_page(page)), re.M):
        words = re.sub(r"\]\(.*?\)", "", heading).strip().lower()
        anchor = re.sub(r"[^\w -]", "", words).replace(" ", "-")
        anchors.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return anchors


@each_of(PAGES)
def test_the_links_of_a_page_hold(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", CODE_BLOCK.sub("", read_page(page))):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in list_anchors(target)):
            broken.append(link)
    assert not broken, " ".join(broken)


def test_the_readme_links_to_every_page():
    text = read_page(README)
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text] == []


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
    code = [
        code for language, code in CODE_BLOCK.findall(read_page(README)) if language == "python"
    ]
    (tmp_path / "example.py").write_text("\n".join(code))
    # On the path, the package is seen as an installed one is: by its py.typed.
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "mypy", "--strict", "example.py"]
    command += ["--cache-dir", str(ROOT / ".mypy_cache")]  # lint has read the libraries' stubs
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
