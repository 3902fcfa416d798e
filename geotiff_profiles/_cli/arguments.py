"""The commands. Each one's module is imported, and adds its flags, only when it is used."""

import argparse
import importlib
import re
from typing import Any, NoReturn

from .._version import VERSION
from .terminal import FINE, UNUSABLE, complain, say

_COMMANDS = {
    "convert": "write a raster as a conformant product",
    "validate": "check files or folders",
    "repair": "make GeoTIFFs conform, keeping their encoded pixels",
    "inspect": "print a file's IFDs, tags and GeoKeys",
    "profiles": "list the profiles, or one's rules",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, command: str | None = None, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # a new flag would break an abbreviation
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # as in --nodata -3.4e38
        self._waiting = command

    def _load(self) -> None:
        if self._waiting is not None:
            module = importlib.import_module(f".{self._waiting}", __package__)
            self._waiting = None
            self.set_defaults(run=module.run)
            module.add_arguments(self)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._load()
        return super().parse_known_args(args, namespace)

    def format_help(self) -> str:
        self._load()
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        complain(f"{self.prog}: {message}\nSee {self.prog} --help.")
        raise SystemExit(UNUSABLE)


class _Version(argparse.Action):
    def __call__(self, *_: Any) -> NoReturn:
        from .._pixels.codecs import in_use  # numpy, which --help does without

        say(f"{VERSION}\n{in_use()}")
        raise SystemExit(FINE)


def parser() -> argparse.ArgumentParser:
    main = _Parser(
        prog="geotiff-profiles",
        description="Write and check GeoTIFF under defence and agency profiles.",
        epilog="Exit 0: fine. 1: refused or not conformant. 2: bad usage or unreadable input.",
    )
    main.add_argument(
        "--version",
        action=_Version,
        nargs=0,
        default=argparse.SUPPRESS,
        help="print the version, and the codecs in use",
    )
    commands = main.add_subparsers(required=True, metavar="COMMAND")
    for name, purpose in _COMMANDS.items():
        commands.add_parser(name, help=purpose, command=name)
    return main
