"""The last commit, installed as users install it, and run away from the checkout."""

import os
import re
import subprocess
import sys
import sysconfig

import pytest
import tifffile
from sidd_streaming import sidd_xml
from support import ROOT, pixels, source_raster

import geotiff_profiles as gp

pytestmark = pytest.mark.install

WRITE = """
import numpy, tifffile, geotiff_profiles as gp
pixels = numpy.random.default_rng(0).integers(0, 40, (500, 500), "u1")
builder = gp.GeoTiffBuilder("dgiwg108").georeference(32631, upper_left=(5e5, 54e5), pixel_size=1)
builder.image(pixels).compress("lzw").write("a.tif")
assert (tifffile.imread("a.tif") == pixels).all()
"""


@pytest.mark.parametrize("compiler", [True, False], ids=["compiler", "plain"])
@pytest.mark.parametrize("form", ["wheel", "git"])
def test_it_installs_and_runs(form, compiler, tmp_path):
    def python(*arguments, **variables):
        command, env = [sys.executable, *arguments], os.environ | variables
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def pip(*arguments):
        tools = {} if compiler else {"CC": str(tmp_path / "no-such-compiler")}
        python("-m", "pip", *arguments, "--no-deps", PYTHONPATH="", **tools)

    package = f"git+{ROOT.as_uri()}"
    if form == "wheel":
        pip("wheel", package)
        (package,) = tmp_path.glob("*-cp311-abi3-*.whl")
    pip("install", "--target", "site", package)

    # Without `site`, Python finds the dependencies, but not the checkout's editable install.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("platlib")])
    command = ["-S", "site/bin/geotiff-profiles"]
    version = python(*command, "--version", PYTHONPATH=path)
    assert ("LZW: the C module" if compiler else "LZW: imagecodecs") in version
    python("-S", "-c", WRITE, PYTHONPATH=path)
    check = ["validate", "a.tif", "--profile", "dgiwg108", "--deep", "--html", "a.html"]
    assert "Conforms" in python(*command, *check, PYTHONPATH=path)


@pytest.fixture(scope="module")
def offline_python(tmp_path_factory):
    """A new environment, into which the checkout and every extra went from a wheelhouse alone."""
    if sysconfig.get_platform() != "linux-x86_64":
        pytest.skip("the wheelhouse for Linux is for x86-64")
    version = "{}.{}".format(*sys.version_info)
    run("make", "wheelhouse", "SYSTEM=linux", f"PYTHON_VERSION={version}", cwd=ROOT)
    folder = tmp_path_factory.mktemp("offline")
    run(sys.executable, "-m", "venv", folder)
    python = folder / "bin/python"
    only_these = ["--isolated", "--no-index", "--find-links", ROOT / "wheelhouse/linux"]
    packages = ["--no-compile", "geotiff-profiles[convert,sar,dask]"]
    run(python, "-m", "pip", "install", *only_these, *packages, cwd=folder)
    return python


def run(*command, cwd=None):
    environment = os.environ | {"PYTHONPATH": ""}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_it_installs_offline_from_a_wheelhouse(offline_python, tmp_path):
    run(
        offline_python,
        "-c",
        "import dask.array, distributed, geotiff_profiles._pixels._lzw",
        cwd=tmp_path,
    )
    assert "Conforms to" in run(offline_python, ROOT / "examples/demo.py", "out", cwd=tmp_path)


def test_a_program_is_frozen_as_the_docs_say(offline_python, tmp_path):
    page = (ROOT / "docs/installing.md").read_text().replace("\\\n", "")
    flags = re.search(r"^pyinstaller (.*)", page, re.M)[1].split()
    (tmp_path / "program.py").write_text(
        "import sys\nfrom geotiff_profiles._cli import main\nsys.exit(main())"
    )
    run(offline_python, "-m", "pip", "install", "pyinstaller", cwd=tmp_path)
    run(offline_python, "-m", "PyInstaller", *flags, cwd=tmp_path)
    source_raster(tmp_path / "in.tif", pixels())
    program, profile = tmp_path / "dist/program/program", "--profile=dgiwg108"
    for method in ("lzw", "deflate", "jpeg"):
        convert = ["convert", "in.tif", f"{method}.tif", f"--compress={method}", profile]
        run(program, *convert, cwd=tmp_path)
        check = ["validate", f"{method}.tif", profile, "--deep", "--html", f"{method}.html"]
        assert "Conforms" in run(program, *check, cwd=tmp_path)
    assert (tifffile.imread(tmp_path / "lzw.tif") == pixels()).all()
    sidd = gp.sidd.builder(pixels("u2"), sidd_xml(*pixels().shape)).write(tmp_path / "sidd.tif")
    said = run(program, "validate", sidd.path, "--profile=sidd", cwd=tmp_path)
    assert said == run(
        offline_python, "program.py", "validate", sidd.path, "--profile=sidd", cwd=tmp_path
    )
