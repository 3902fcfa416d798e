"""The command line: arguments in, text and exit codes out.

Each command is a module with `add_arguments(parser)` and `run(arguments)`, which returns the exit
status. Only the module of the chosen command is imported, so that a short run starts quickly. Its
flags come from the table in `_options.py`, and from each profile's `Standard`. Before it runs,
`main` adds the flags of an options file, and replaces the profile's name with the profile.

A command turns its flags into calls of the library, and decides nothing about a file itself. It
prints through `terminal.py`, with each fix rendered for that command. `main` turns the errors
that a command lets through into a message and an exit status.

No module here may name a standard, and no other package may print.
"""

import argparse
import atexit
import gc
import importlib
import os
import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._errors import GeoTiffError, InputError, SeriesError
from .._version import VERSION
from .flags import named_inputs
from .help import COMMAND_HELP, EXIT_STATUSES, PROGRAM
from .signals import cleaning_up_on_sigterm
from .site_profiles import describe_profiles, file_of_profile, load_profile
from .terminal import (
    EXIT_BAD_INPUT,
    EXIT_OK,
    EXIT_REFUSED,
    complain,
    complain_of,
    render_error,
    say,
    show_warnings,
)

_EXIT_INTERRUPTED, _EXIT_PIPE_CLOSED = 130, 141  # as a shell reports SIGINT and SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command, by default with the arguments of this process, and returns its status."""
    if argv is None:
        _tune_the_process()
    command = ""
    try:
        arguments = parser().parse_args(argv)
        command = arguments.command
        _complete(arguments)
        with warnings.catch_warnings(), cleaning_up_on_sigterm():
            show_warnings()
            status: int = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else EXIT_BAD_INPUT
    except SeriesError as error:
        lines = [
            f"  {name}: {render_error(cause, command)}" for name, cause in error.failures.items()
        ]
        complain("\n".join(["These files failed; run again to write only them.", *lines]))
        return EXIT_REFUSED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains too
        return _EXIT_PIPE_CLOSED
    except (GeoTiffError, OSError) as error:
        return complain_of(error, command)
    except Exception:  # such as a fault in a site's own rule; 1 would say "not conformant"
        traceback.print_exc()
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        complain("Interrupted; no file was left half written.")
        return _EXIT_INTERRUPTED


def _tune_the_process() -> None:
    """Settings that only a command may make, since its process is its own."""
    gc.set_threshold(20_000)  # collecting garbage takes a tenth of a short run's time
    atexit.register(gc.freeze)
    # glibc gives freed memory back to the system at once, unless it has seen a large block freed.
    # A warp would then spend a fifth of its time on fresh pages. This block is never touched.
    bytes(30 * 2**20)


def _complete(arguments: argparse.Namespace) -> None:
    """Adds the options file's flags, loads the profile, and notes the files that flags name."""
    if getattr(arguments, "options", None) is not None:
        from .options_file import apply_options_file  # late, since few runs need TOML

        apply_options_file(arguments)
    arguments.named_inputs = named_inputs(arguments)
    if getattr(arguments, "profile", None) is not None:
        arguments.named_inputs += filter(None, [file_of_profile(arguments.profile)])
        arguments.profile = load_profile(arguments.profile)
    elif arguments.needs_profile:
        raise InputError(f"--profile is required; give one of {describe_profiles()}.")


class _CommandParser(argparse.ArgumentParser):
    """A parser that imports its command's module only when it parses or prints help."""

    def __init__(self, command: str | None = None, **options: Any) -> None:
        super().__init__(**options, allow_abbrev=False)  # a new flag would break an abbreviation
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # as in --nodata -3.4e38
        self._command_to_load = command

    def _load_command(self) -> None:
        if self._command_to_load is not None:
            module = importlib.import_module(f".{self._command_to_load}", __package__)
            self.set_defaults(run=module.run, command=self._command_to_load)
            self.set_defaults(known_options=(), needs_profile=False)
            self._command_to_load = None
            module.add_arguments(self)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self._load_command()
        return super().parse_known_args(args, namespace)

    def format_help(self) -> str:
        self._load_command()
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        complain(f"{self.prog}: {message}\nSee {self.prog} --help.")
        raise SystemExit(EXIT_BAD_INPUT)


class _PrintVersion(argparse.Action):
    def __call__(self, *_: Any) -> NoReturn:
        from .._pixels.encoding import describe_codecs  # late, since it loads numpy

        say(f"{VERSION}\n{describe_codecs()}")
        raise SystemExit(EXIT_OK)


def parser() -> argparse.ArgumentParser:
    """Makes the parser of the whole command line."""
    main_parser = _CommandParser(
        prog=PROGRAM,
        description="Write and check GeoTIFF under defence and agency profiles.",
        epilog=EXIT_STATUSES,
    )
    main_parser.add_argument(
        "--version",
        action=_PrintVersion,
        nargs=0,
        default=argparse.SUPPRESS,
        help="print the version, and the codecs in use",
    )
    commands = main_parser.add_subparsers(required=True, metavar="COMMAND")
    for name, text in COMMAND_HELP.items():
        commands.add_parser(
            name,
            command=name,
            help=text.purpose,
            usage=f"%(prog)s {text.usage}",
            description=f"{text.purpose[0].upper()}{text.purpose[1:]}.",
            epilog=text.epilog(name),
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
    return main_parser
