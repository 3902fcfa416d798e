"""Runs jobs on threads and hands over their results in order, with few in flight."""

import os
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

_Result = TypeVar("_Result")
_MOST_DEFAULT_WORKERS = 8


def default_workers() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_DEFAULT_WORKERS)


class OrderedPipeline(Generic[_Result]):
    """`consume` runs on the submitting thread. With one worker, so does everything else."""

    def __init__(self, workers: int, consume: Callable[[_Result], None]) -> None:
        self._consume = consume
        self._pool = ThreadPoolExecutor(workers, "geotiff-profiles") if workers > 1 else None
        self._pending: deque[Future[_Result]] = deque()
        self._most_pending = 3 * workers

    def submit(self, job: Callable[[], _Result], *, now: bool = False) -> None:
        """With `now`, the job has run and been consumed when this returns."""
        if self._pool is None or now:
            self.drain()
            self._consume(job())
            return
        self._pending.append(self._pool.submit(job))
        while self._pending and (
            len(self._pending) > self._most_pending or self._pending[0].done()
        ):
            self._consume(self._pending.popleft().result())

    def drain(self) -> None:
        while self._pending:
            self._consume(self._pending.popleft().result())

    def close(self) -> None:
        """Drops unfinished jobs and joins the threads."""
        self._pending.clear()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
