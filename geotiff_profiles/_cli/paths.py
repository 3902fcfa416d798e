"""Turns what a user typed or listed into paths: wildcards, and the lines of a list file.

The shells of Windows leave wildcards to the program, and write lists in a code page.
"""

import contextlib
import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError
from .._sources.sidecars import is_sidecar_name

# A URL, one of GDAL's virtual paths, or a name with a driver's prefix. A drive has one letter.
_NOT_A_PATH = re.compile(r"/vsi|[A-Za-z][\w+]+:")
# Those of Windows, for the console and for programs. The first two exist only there.
_CODE_PAGES = (
    *("oem", "mbcs"),
    *(
        f"cp{number}"
        for number in (437, 737, 775, 850, 852, 857, 862, 866, 874, 932, 936, 949, 950)
    ),
    *(f"cp{number}" for number in range(1250, 1259)),
)


def is_wildcard(argument: str) -> bool:
    """Whether it has * or ?, and is neither a URL nor the name of a file that exists."""
    has_wildcard = re.search(r"[*?]", argument.removeprefix("\\\\?\\"))
    return bool(has_wildcard) and not (_NOT_A_PATH.match(argument) or os.path.lexists(argument))


def expand_wildcard(argument: str) -> list[str]:
    """The paths that a wildcard matches, without sidecars. Any other argument stands for itself."""
    if not is_wildcard(argument):
        return [argument]
    matches = glob.glob(argument.replace("[", "[[]"))  # on Windows, brackets are plain letters
    paths = [path for path in matches if not is_sidecar_name(os.path.basename(path))]
    if not paths:
        raise InputError(f"{argument} matches no raster or folder; check the folder and the name.")
    return sorted(paths, key=natural_order)


def expand_to_one(argument: str, taker: str) -> str:
    """The one path that an argument stands for. `taker` names what cannot take several."""
    first, *others = expand_wildcard(argument)
    if others:
        count = len(others) + 1
        raise InputError(f"{argument} matches {count} files, but {taker} takes one; name one.")
    return first


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts B2 before B10."""
    parts = re.split(r"([0-9]+)", name)  # every second part is a number
    return [(len(part) if index % 2 else 0, part) for index, part in enumerate(parts)]


def read_list(list_file: str) -> Iterator[str]:
    """Yields the path on each line, relative to the working folder or else to the list's own."""
    try:
        data = Path(list_file).read_bytes()
    except OSError as error:
        raise InputError(
            f"The list {list_file} cannot be read ({error.strerror}); give a file with one path on "
            "each line."
        ) from None
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):  # as PowerShell writes
        data = data.decode("utf-16", "replace").encode()
    if b"\0" in data:
        raise InputError(f"The list {list_file} is not plain text; save it as UTF-8.")
    data = data.removeprefix(b"\xef\xbb\xbf").removesuffix(b"\x1a")  # `copy` ends a file with 1A
    for number, line in enumerate(data.splitlines(), 1):
        if line.lstrip().startswith(b"#"):
            continue
        try:
            line.decode()
        except UnicodeDecodeError:
            path = _locate_in_a_code_page(line, number, list_file)
        else:
            path = _locate(os.fsdecode(line), list_file)  # the locale may not be UTF-8
        if path:
            yield path


def _locate(line: str, list_file: str) -> str:
    path = re.sub(r'^"(.*)"$', r"\1", line.strip())
    beside = os.path.join(os.path.dirname(list_file), path)
    return beside if path and os.path.exists(beside) and not os.path.exists(path) else path


def _locate_in_a_code_page(line: bytes, number: int, list_file: str) -> str:
    """A list does not say which code page it is in, so the one file that exists decides."""
    readings = []
    with contextlib.suppress(UnicodeDecodeError):
        readings.append(os.fsdecode(line))
    for code_page in _CODE_PAGES:
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            readings.append(line.decode(code_page))
    paths = (_locate(reading, list_file) for reading in readings)
    found = list({os.stat(path)[1:3]: path for path in paths if os.path.exists(path)}.values())
    if len(found) == 1:
        return found[0]
    outcome = f"could be {' or '.join(found)}" if found else "names no file in any usual code page"
    raise InputError(
        f"Line {number} of {list_file}, {line.decode(errors='replace').strip()}, is not in UTF-8, "
        f"and {outcome}; check the name, and save the list as UTF-8."
    )
