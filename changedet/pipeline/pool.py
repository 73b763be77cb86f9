"""Workers: the same ordered, bounded ``map`` on local threads or on a Dask cluster."""

import collections
import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from changedet.notes import logger

Item = TypeVar("Item")
Result = TypeVar("Result")


class Pool:
    """Runs each call in the caller's thread. Subclasses send it elsewhere."""

    jobs = 1

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], label: str = ""
    ) -> Iterator[Result]:
        """Yield ``function(item)`` in order, with a progress bar on a terminal.

        Workers run only a little ahead of the consumer, so results never pile up.
        """
        work = list(items)
        started = time.perf_counter()
        results = self._results(function, work)
        if label and len(work) > 1 and _shows_progress():
            from tqdm import tqdm

            with tqdm(results, desc=label, total=len(work), leave=False, unit="") as bar:
                yield from bar
        else:
            yield from results
        logger.debug("%s: %d tasks in %.2f s", label, len(work), time.perf_counter() - started)

    def require_files(self, files: Iterable[Any]) -> None:
        """Refuse to start unless every worker sees these files."""

    def that_sees(self, file: Any) -> "Pool":
        """This pool if its workers can read a file, or else one on this machine."""
        return self

    def _results(
        self, function: Callable[[Item], Result], work: Sequence[Item]
    ) -> Iterator[Result]:
        return map(function, work)


class ThreadPool(Pool):
    def __init__(self, executor: ThreadPoolExecutor, jobs: int) -> None:
        self._executor = executor
        self.jobs = jobs

    def _results(
        self, function: Callable[[Item], Result], work: Sequence[Item]
    ) -> Iterator[Result]:
        pending: collections.deque[Any] = collections.deque()
        for item in work:
            pending.append(self._executor.submit(function, item))
            if len(pending) > self.jobs + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def _shows_progress() -> bool:
    return logger.isEnabledFor(logging.INFO) and sys.stderr is not None and sys.stderr.isatty()


def usable_cores() -> int:
    """The cores that this process may use, allowing for affinity and container quotas."""
    import joblib

    return int(joblib.cpu_count())


@contextlib.contextmanager
def open_pool(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """A pool whose work has all ended when the block is left."""
    jobs = jobs or usable_cores()
    if jobs == 1:
        yield Pool()
        return
    executor = ThreadPoolExecutor(jobs)
    try:
        yield ThreadPool(executor, jobs)
    finally:
        executor.shutdown(cancel_futures=True)
