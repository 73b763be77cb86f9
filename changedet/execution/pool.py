"""Workers: the same ordered, bounded ``map`` in one thread, on many, or on a Dask cluster."""

import contextlib
import logging
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from changedet.core.notes import logger

Item = TypeVar("Item")
Result = TypeVar("Result")
Results = Generator[Any, None, None]


class Pool:
    """Runs each call in the caller's thread. Subclasses send it elsewhere."""

    def __init__(self, jobs: int = 1) -> None:
        self.jobs = jobs
        self._unfinished = contextlib.ExitStack()

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], label: str = ""
    ) -> Iterator[Result]:
        """Yield ``function(item)`` in order, with a progress bar on a terminal.

        Workers run only so far ahead of the consumer, so results never pile up.

        Args:
            function, items: The work. For a cluster, both must pickle.
            label: The name of the bar. Without one there is no bar.
        """
        work = list(items)
        results = _with_progress(self._results(function, work), len(work), label)
        return self._unfinished.enter_context(contextlib.closing(results))

    def require_files(self, files: Iterable[Path]) -> None:
        """Refuse to start unless every worker sees these files."""

    def shares(self, folder: Path) -> bool:
        """Whether every worker has this very folder under the same path."""
        return True

    def that_sees(self, folder: Path) -> "Pool":
        """This pool if it shares a folder, or else one on this machine."""
        return self

    def close(self) -> None:
        """Drop the work that has not started, and wait for the rest."""
        self._unfinished.close()

    def _results(self, function: Callable[[Any], Any], work: Sequence[Any]) -> Results:
        return (function(item) for item in work)


class ThreadPool(Pool):
    """joblib's threads. The kernels and GDAL release the GIL, and threads die with the process."""

    def _results(self, function: Callable[[Any], Any], work: Sequence[Any]) -> Results:
        import joblib

        throttle = _Throttle(ahead=self.jobs + 2)
        parallel = joblib.Parallel(
            self.jobs, backend="threading", return_as="generator", batch_size=1
        )
        results = parallel(
            joblib.delayed(throttle.call)(n, function, i) for n, i in enumerate(work)
        )
        try:
            for result in results:
                throttle.advance()
                yield result
        finally:
            throttle.shut()
            with warnings.catch_warnings(action="ignore"):  # joblib remarks on unused results.
                results.close()


class _Throttle:
    """What joblib lacks: holding tasks back for a slow consumer, and waiting for running ones."""

    def __init__(self, ahead: int) -> None:
        self._allowed, self._running, self._open = ahead, 0, True
        self._changed = threading.Condition()

    def call(self, number: int, function: Callable[[Item], Result], item: Item) -> Result | None:
        with self._changed:
            self._changed.wait_for(lambda: number < self._allowed or not self._open)
            if not self._open:
                return None
            self._running += 1
        try:
            return function(item)
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    def advance(self) -> None:
        with self._changed:
            self._allowed += 1
            self._changed.notify_all()

    def shut(self) -> None:
        with self._changed:
            self._open = False
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._running)


def _with_progress(results: Results, total: int, label: str) -> Results:
    started = time.perf_counter()
    with contextlib.closing(results):
        if label and total > 1 and _shows_progress():
            from tqdm import tqdm

            with tqdm(results, desc=label, total=total, leave=False, unit="") as bar:
                yield from bar
        else:
            yield from results
    logger.debug(
        "%s: %d tasks in %.2f s", label or "sampling", total, time.perf_counter() - started
    )


def _shows_progress() -> bool:
    return logger.isEnabledFor(logging.INFO) and sys.stderr is not None and sys.stderr.isatty()
