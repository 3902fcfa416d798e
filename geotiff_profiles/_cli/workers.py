"""Runs a job for each file of a folder in several processes, with the results in order.

Only commands start processes. A job and its results are pickled. What a job prints is held back
until its turn, so the output is the same for any number of workers.
"""

import contextlib
import hashlib
import io
import multiprocessing
import os
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from .._arguments import check_int
from .._errors import InputError
from .._fixes import Fix
from .._options import WORKERS
from .._pixels.pipeline import default_workers
from .signals import cleaning_up_on_sigterm
from .terminal import complain, say, show_warnings

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_MOST_WORKERS = 61  # the limit of a process pool on Windows
_DIGEST_BYTES = 16
_job: Callable[[Any], Any]  # in a worker process


def count_processes(arguments: Namespace, files: int, worthwhile: int) -> int:
    """How many processes to use. By default, fewer than `worthwhile` files start none."""
    if arguments.workers is not None:
        check_int(WORKERS.flag, arguments.workers, 1, _MOST_WORKERS)
        return min(int(arguments.workers), files)
    return min(default_workers(), files) if files >= worthwhile else 1


def for_one_process(arguments: Namespace) -> Namespace:
    """The arguments for a worker: they can be pickled, and ask for one thread."""
    return Namespace(**vars(arguments) | {"known_options": (), "workers": 1})


def process_context() -> Any:
    """How to start workers. A fork need not import anything, but no thread or GDAL survives one."""
    alone = threading.active_count() == 1 and "rasterio" not in sys.modules
    return multiprocessing.get_context("fork" if sys.platform == "linux" and alone else "spawn")


def map_in_order(
    job: Callable[[_Item], _Result], items: Sequence[_Item], processes: int, batch: int = 1
) -> Generator[_Result, None, None]:
    """Yields the job's result for each item. A process takes `batch` items at a time."""
    if processes <= 1:
        yield from map(job, items)
        return
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    context = process_context()
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(processes, context, _start_worker, (job,)) as pool:
        try:
            for result, output, errors in pool.map(_run_job, items, chunksize=batch):
                for show, text in ((complain, errors), (say, output)):
                    if text:
                        show(text.removesuffix("\n"))
                yield result
        except BrokenProcessPool:
            fault = "A worker process was stopped, perhaps for lack of memory; run again with "
            raise InputError(Fix(fault, WORKERS("1"), ".")) from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            pool.shutdown(cancel_futures=True)
            raise


class OrderedClaims:
    """Gives each name to the first of some numbered jobs that claims it, whichever is quicker.

    Every job must claim, if only None, since a claim waits for those of all earlier jobs.
    """

    def __init__(self, jobs: int, processes: int) -> None:
        context = process_context() if processes > 1 else None
        size = jobs * _DIGEST_BYTES
        self._digests = context.RawArray("B", size) if context else bytearray(size)
        self._turn = context.RawArray("q", 1) if context else [0]
        self._lock = context.Lock() if context else threading.Lock()
        self._owners: dict[bytes, int] = {}
        self._known = 0  # how many of the shared digests this process has in `_owners`

    def claim(self, number: int, name: str | None) -> int:
        """Returns the number of the job that owns the name. Only a job's first claim counts."""
        # Polling, since a shared condition blocks everyone once a waiting process is killed.
        while self._turn[0] < number:
            time.sleep(0.001)
        if self._turn[0] > number:
            return number
        text = (name or "").encode(errors="surrogatepass")
        digest = hashlib.blake2b(text, digest_size=_DIGEST_BYTES).digest()
        with self._lock:
            self._digests[self._place(number)] = digest
            for job in range(self._known, number + 1):
                self._owners.setdefault(bytes(self._digests[self._place(job)]), job)
            self._known = self._turn[0] = number + 1
        return self._owners[digest] if name else number

    @staticmethod
    def _place(number: int) -> slice:
        return slice(number * _DIGEST_BYTES, (number + 1) * _DIGEST_BYTES)


def _start_worker(job: Callable[[Any], Any]) -> None:
    global _job
    _job = job
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the command passes Ctrl-C on as SIGTERM
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    show_warnings()
    threading.Thread(target=_stop_with_the_command, daemon=True).start()


def _stop_with_the_command() -> None:
    """Ends this worker if the command is killed, or it would wait for work for ever."""
    if command := multiprocessing.parent_process():
        command.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _run_job(item: Any) -> tuple[Any, str, str]:
    """Returns the result, and what was printed to the standard output and the standard error."""
    output, errors = io.StringIO(), io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(output),
            contextlib.redirect_stderr(errors),
            cleaning_up_on_sigterm(),
        ):
            result = _job(item)
    except SystemExit:  # the pool would take it for a result, and send more work
        os._exit(1)
    return result, output.getvalue(), errors.getvalue()
