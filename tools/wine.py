"""Runs Python for Windows under Wine, with this checkout installed from a wheelhouse.

    python tools/wine.py --install         # after each change to the package
    python tools/wine.py -m pytest -q      # any arguments of python.exe

Everything that it makes lies in build/windows.
"""

import os
import shutil
import subprocess
import sys

from wheelhouse import CROSS_COMPILER, ROOT, fill_wheelhouse, make_windows_python

HOME = ROOT / "build/windows"
PYTHON = HOME / "python"


def wine(*arguments):
    """Runs a Windows program, and ends this one with its status if it fails."""
    # This machine's settings for Python, pip and PROJ name folders that are of no use there.
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PYTHON", "PIP_", "PROJ_", "GDAL_"))
    }
    environment |= {
        "LC_ALL": "C.UTF-8",  # for file names; Python there still has code page 1252
        "WINEDEBUG": "-all",
        # No prompts to install .NET or a browser, and Microsoft's C library in place of Wine's.
        "WINEDLLOVERRIDES": "mscoree=;mshtml=;ucrtbase=n,b",
        "WINEPATH": f"Z:{PYTHON};Z:{PYTHON / 'Library/bin'}",
        "WINEPREFIX": str(HOME / "wine"),
    }
    # Under Wine 8, Python does not start if one of its streams is a file.
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["wine", *arguments], env=environment, **streams) as process:
        while output := process.stdout.read1():
            sys.stdout.buffer.write(output)
            sys.stdout.flush()
    if process.returncode:
        sys.exit(process.returncode)


def python(*arguments):
    # With -P the installed wheel is imported, and not the checkout, which has no C module.
    safe_path = ["-P"] if arguments[0] in ("-m", "-c") else []
    wine(PYTHON / "python.exe", *safe_path, *arguments)


def install():
    if missing := [
        name for name in ("wine", CROSS_COMPILER, "micromamba") if not shutil.which(name)
    ]:
        sys.exit(f"Install {', '.join(missing)} first; see docs/installing.md.")
    make_windows_python(PYTHON)
    fill_wheelhouse("windows", "3.11", "dev", HOME / "wheels")
    wine("winecfg", "-v", "win10")
    python("-m", "ensurepip")
    pip = ["-m", "pip", "install", "--quiet", "--no-compile", "--no-warn-script-location"]
    pip += ["--no-index", f"--find-links=Z:{HOME / 'wheels'}"]
    python(*pip, "geotiff-profiles[dev]")
    python(*pip, "--force-reinstall", "--no-deps", "geotiff-profiles")  # its version is the same
    python("-c", "import geotiff_profiles._pixels._lzw")


if __name__ == "__main__":
    if sys.argv[1:] == ["--install"]:
        install()
    else:
        python(*sys.argv[1:])
