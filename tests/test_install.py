"""The last commit, installed as users install it, and run away from the checkout."""

import os
import subprocess
import sys
import sysconfig

import pytest
from support import ROOT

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
