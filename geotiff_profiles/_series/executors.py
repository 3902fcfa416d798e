"""Runs jobs on local threads, on any executor or on a Dask cluster."""

import contextlib
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from typing import Any

from .._errors import InputError
from .._types import ExecutorLike
from .._writing.spec import Spec

_MOST_IN_FLIGHT = 1024


@contextlib.contextmanager
def open_executor(
    executor: ExecutorLike | None, spec: Spec, threads: int
) -> Iterator[tuple[Executor, threading.Event | None]]:
    """Gives an executor and, if its `threads` are our own, the event that stops their writes."""
    if executor is None:
        stop = threading.Event()
        with ThreadPoolExecutor(threads, "geotiff-profiles") as pool:
            try:
                yield pool, stop
            finally:
                stop.set()
    elif hasattr(executor, "get_executor"):
        if any(source.persisted for source in filter(None, (spec.samples.source, spec.voids.mask))):
            raise InputError(
                "The dask array is persisted on the cluster, but each worker must compute its own "
                "window; give the array as it was before persist()."
            )
        client: Any = executor
        yield client.get_executor(pure=False), None
    elif isinstance(executor, Executor):
        yield executor, None
    else:
        raise InputError(
            f"executor is {executor!r}; give a concurrent.futures.Executor or a dask Client."
        )


def run_jobs(
    pool: Executor, jobs: Iterable[tuple[str, Callable[[], Any]]]
) -> Generator[tuple[str, Any], None, None]:
    """Yields each job's name, with its result or exception, as it finishes.

    Closing the generator cancels the jobs that have not begun.
    """
    running: dict[Future[Any], str] = {}
    try:
        for name, job in jobs:
            try:
                running[pool.submit(_call, _OpaqueJob(job))] = name
            except Exception as error:  # a broken pool, or a job that does not pickle
                yield name, error
            if len(running) == _MOST_IN_FLIGHT:
                yield from _wait_for_results(running)
        while running:
            yield from _wait_for_results(running)
    finally:
        for future in running:
            future.cancel()


def in_order(results: Iterator[tuple[str, Any]], names: Iterable[str]) -> Iterator[tuple[str, Any]]:
    """Yields the results of `run_jobs` in the order of `names`, each as soon as it can."""
    finished: dict[str, Any] = {}
    for name in names:
        while name not in finished:
            finished_name, result = next(results)
            finished[finished_name] = result
        yield name, finished.pop(name)


def _wait_for_results(running: dict[Future[Any], str]) -> Iterator[tuple[str, Any]]:
    for future in wait(running, return_when=FIRST_COMPLETED).done:
        try:
            result = future.result()
        except Exception as error:
            result = error
        yield running.pop(future), result


class _OpaqueJob:
    """Hides a job from Dask, which would look inside it for tasks to run."""

    def __init__(self, job: Callable[[], Any]) -> None:
        self.job = job


def _call(wrapped: _OpaqueJob) -> Any:
    return wrapped.job()
