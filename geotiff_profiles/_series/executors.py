"""Runs jobs on local threads, on any executor or on a Dask cluster."""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from .._errors import InputError
from .._pixels.pipeline import default_workers
from .._writing.spec import Spec

_MOST_IN_FLIGHT = 1024


@contextlib.contextmanager
def executor_of(given: Any, spec: Spec) -> Iterator[tuple[Any, threading.Event | None]]:
    """The executor and, if its threads are our own, the event that stops their writes."""
    if given is None:
        stop = threading.Event()
        with ThreadPoolExecutor(default_workers(), "geotiff-profiles") as pool:
            try:
                yield pool, stop
            finally:
                stop.set()
    elif hasattr(given, "get_executor"):
        if any(source.persisted for source in filter(None, (spec.samples.source, spec.voids.mask))):
            raise InputError(
                "The dask array is persisted on the cluster, but each worker must compute its own "
                "window; give the array as it was before persist()."
            )
        yield given.get_executor(pure=False), None
    elif isinstance(given, Executor):
        yield given, None
    else:
        raise InputError(
            f"executor is {given!r}; give a concurrent.futures.Executor or a dask Client."
        )


def results_of(
    pool: Executor, jobs: Iterable[tuple[str, Callable[[], Any]]]
) -> Generator[tuple[str, Any], None, None]:
    """Each job's result or exception, as it comes. Closing cancels those not yet begun."""
    running: dict[Future[Any], str] = {}
    try:
        for name, job in jobs:
            try:
                running[pool.submit(_call, _Opaque(job))] = name
            except Exception as error:  # a broken pool, or a job that does not pickle
                yield name, error
            if len(running) == _MOST_IN_FLIGHT:
                yield from _next_finished(running)
        while running:
            yield from _next_finished(running)
    finally:
        for future in running:
            future.cancel()


def _next_finished(running: dict[Future[Any], str]) -> Iterator[tuple[str, Any]]:
    for future in wait(running, return_when=FIRST_COMPLETED).done:
        try:
            result = future.result()
        except Exception as error:
            result = error
        yield running.pop(future), result


class _Opaque:
    """Dask looks inside arguments for tasks to run; it must leave a job as it is."""

    def __init__(self, job: Callable[[], Any]) -> None:
        self.job = job


def _call(wrapped: _Opaque) -> Any:
    return wrapped.job()
