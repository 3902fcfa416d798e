"""Fills a folder with the wheels that install this checkout on a machine with no network.

    python tools/wheelhouse.py windows wheelhouse/windows --python 3.12 --extras convert

It needs pip, uv and wheel. uv chooses the versions, because pip would judge each dependency's
platform markers by this machine, and so leave out what only Windows needs.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CROSS_COMPILER = "x86_64-w64-mingw32-gcc"
C_MODULE = Path("geotiff_profiles/_pixels/_lzw.c")
# For each system: uv's name for it, and the tags of the wheels that run there.
SYSTEMS = {
    "linux": (
        "x86_64-manylinux_2_28",
        ["manylinux2014_x86_64", *(f"manylinux_2_{glibc}_x86_64" for glibc in range(28, 4, -1))],
    ),
    "windows": ("x86_64-pc-windows-msvc", ["win_amd64"]),
}


def run_module(*arguments, **options):
    subprocess.run([sys.executable, "-m", *map(str, arguments)], check=True, **options)


def download_dependencies(system, python, extras, folder):
    """Downloads their wheels, and lists their versions in requirements.txt."""
    platform, tags = SYSTEMS[system]
    listing = folder / "requirements.txt"
    listing.unlink(missing_ok=True)  # or uv would keep the old versions
    target = [f"--python-version={python}", "--only-binary=:all:", "--quiet"]
    choose = ["uv", "pip", "compile", ROOT / "pyproject.toml", f"--python-platform={platform}"]
    choose += [f"--extra={extra}" for extra in extras.split(",") if extra]
    choose += [
        f"--python={sys.executable}",
        "--no-python-downloads",
        "--no-header",
        "--no-annotate",
    ]
    run_module(*choose, *target, "-o", listing)
    platforms = [f"--platform={tag}" for tag in tags]
    run_module("pip", "download", "--no-deps", "-r", listing, "-d", folder, *target, *platforms)


def make_windows_python(folder):
    """Unpacks Python for Windows into a folder, unless it is there already."""
    if not (folder / "python.exe").exists():
        # Later versions ask WMI about the system, which Wine 8 cannot answer.
        packages = ["python=3.11", "ucrt"]
        create = ["micromamba", "create", "--yes", "--quiet", "--platform=win-64"]
        subprocess.run([*create, "--channel=conda-forge", "-p", folder, *packages], check=True)
    return folder


def build_own_wheel(system, folder):
    """Builds this checkout's wheel from a copy, so that nothing from an earlier build gets in."""
    for old in folder.glob("geotiff_profiles-*.whl"):
        old.unlink()
    native = {"win32": "windows"}.get(sys.platform, sys.platform) == system
    with tempfile.TemporaryDirectory() as name:
        copy = Path(name)
        built_files = shutil.ignore_patterns("__pycache__", "*.so", "*.pyd")
        shutil.copytree(ROOT / "geotiff_profiles", copy / "geotiff_profiles", ignore=built_files)
        for file in ("pyproject.toml", "setup.py", "README.md"):
            shutil.copy(ROOT / file, copy)
        # The C module is optional, so a compiler that fails leaves it out.
        environment = os.environ if native else os.environ | {"CC": "false"}
        run_module("pip", "wheel", "--quiet", "--no-deps", "-w", copy, copy, env=environment)
        (wheel,) = copy.glob("*.whl")
        if not native:
            wheel = _port_wheel(wheel, system)
        shutil.copy(wheel, folder)


def _port_wheel(wheel, system):
    """Makes a wheel for another system from one that has no C module."""
    folder = wheel.parent
    if system == "windows" and shutil.which(CROSS_COMPILER) and shutil.which("micromamba"):
        python = make_windows_python(ROOT / "build/windows/python")
        run_module("wheel", "unpack", wheel, "-d", folder / "unpacked")
        (contents,) = (folder / "unpacked").iterdir()
        inputs = [f"-I{python / 'include'}", ROOT / C_MODULE, python / "python3.dll"]
        output = contents / C_MODULE.with_suffix(".pyd")
        subprocess.run([CROSS_COMPILER, "-O2", "-shared", "-s", *inputs, "-o", output], check=True)
        run_module("wheel", "pack", contents, "-d", folder)
        tags = ["--platform-tag=win_amd64"]
    else:
        print(f"The C module cannot be built for {system} here, so LZW will be slower there.")
        tags = ["--python-tag=py3", "--abi-tag=none", "--platform-tag=any"]
    run_module("wheel", "tags", "--remove", *tags, wheel)
    (ported,) = folder.glob("*.whl")
    return ported


def fill_wheelhouse(system, python, extras, folder):
    folder.mkdir(parents=True, exist_ok=True)
    download_dependencies(system, python, extras, folder)
    build_own_wheel(system, folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("system", choices=SYSTEMS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--python", default="3.11", help="the version on the other machine")
    parser.add_argument("--extras", default="convert,sar,dask", help="separated by commas")
    given = parser.parse_args()
    fill_wheelhouse(given.system, given.python, given.extras, given.folder.resolve())
