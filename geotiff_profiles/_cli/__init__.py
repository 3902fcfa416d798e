"""The command line: arguments in, text and exit codes out."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from .._errors import GeoTiffError, ProfileWarning, SeriesError
from .arguments import parser
from .flags import in_flags
from .terminal import FAILED, UNUSABLE, complain
from .wording import Wording

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is ours, and collecting is a tenth of a short run's time
        gc.set_threshold(20_000)
        atexit.register(gc.freeze)
    arguments = None
    try:
        arguments = parser().parse_args(argv)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ProfileWarning)  # the printed report has them
            warnings.showwarning = lambda message, *_, **__: complain(f"Warning: {message}")
            status: int = arguments.run(arguments)
        sys.stdout.flush()
        return status
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else UNUSABLE
    except SeriesError as error:
        lines = [f"  {name}: {in_flags(str(cause))}" for name, cause in error.failures.items()]
        complain("\n".join(["These files failed; run again to write only them.", *lines]))
        return FAILED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains too
        return _PIPE_CLOSED
    except (GeoTiffError, OSError) as error:
        return Wording(arguments).complain_of(error)
    except KeyboardInterrupt:
        complain("Interrupted; no file was left half written.")
        return _INTERRUPTED
