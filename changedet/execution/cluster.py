"""A Dask cluster as a pool. Workers read and compress their own tiles; the client assembles."""

import collections
import concurrent.futures
import contextlib
import importlib
import logging
import os
import pickle
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from changedet.core.errors import ChangedetError, InputError
from changedet.core.geometry import Box
from changedet.core.notes import logger
from changedet.core.version import __version__
from changedet.execution.pool import Pool, Results

try:
    import distributed
except ImportError:
    raise InputError("--scheduler needs Dask: install changedet with its extra [cluster]") from None

CONNECT_SECONDS = 5
POLL_SECONDS = 1
NO_WORKER_SECONDS = 15
MANAGED_START_SECONDS = 600
"""For the first worker of a cluster that can start its own, perhaps through a queue of jobs."""

TASKS_PER_THREAD = 16
"""An adaptive cluster grows only while it sees several seconds of work for each thread."""
TILES_PER_TASK = 4
"""Dask spends some milliseconds on a task, which is much beside the work on one small tile."""


@dataclass(frozen=True)
class _Failure:
    """A task's error as its result. Dask loses the type of one whose cause does not pickle."""

    kind: type[Exception]
    arguments: tuple[Any, ...]


class ClusterPool(Pool):
    """A task is a pure function of its tile, so Dask can run it again if a worker dies.

    ``jobs`` follows the number of the workers' threads, as workers join and leave.
    """

    def __init__(self, client: Any, address: str, local: Pool) -> None:
        super().__init__(sum(client.nthreads().values()))
        self._client, self._address, self._local = client, address, local
        self._counted = time.monotonic()
        self._empty_since: float | None = None

    def require_files(self, files: Iterable[Path]) -> None:
        for worker, file in self._unseen(files):
            raise InputError(
                f"worker {worker} does not see {file} as this machine does; "
                "put the inputs on storage that has the same path on every worker"
            )

    def shares(self, folder: Path) -> bool:
        with tempfile.NamedTemporaryFile(dir=folder) as proof:
            os.chmod(proof.name, 0o644)
            return not any(self._unseen([Path(proof.name)]))

    def that_sees(self, folder: Path) -> Pool:
        if self.shares(folder):
            return self
        logger.info("The workers do not see the output folder, so this machine makes the masks.")
        return self._local

    def _unseen(self, files: Iterable[Path]) -> Iterator[tuple[str, str]]:
        names = [os.fspath(file) for file in files]
        expected = _sizes(names)
        # A worker that has just died cannot answer, and is no reason to stop.
        with self._naming_the_cluster():
            answers = self._client.run(_sizes, names, on_error="ignore")
        for worker, sizes in answers.items():
            yield from ((worker, name) for name in names if sizes[name] != expected[name])

    def _results(self, function: Callable[[Any], Any], work: Sequence[Any]) -> Results:
        # Sent once, as a task: scattered data would be lost with the worker that held it.
        with self._naming_the_cluster():
            shared = self._client.submit(pickle.loads, pickle.dumps(function), pure=False)
        pending: collections.deque[Any] = collections.deque()
        tasks = self._grouped(work)
        sent = 0
        try:
            while pending or sent < len(tasks):
                backlog = TASKS_PER_THREAD * max(self.jobs, 1)
                if len(pending) <= backlog // 2 and sent < len(tasks):
                    more = tasks[sent : sent + backlog - len(pending)]
                    sent += len(more)
                    pending += self._submit(shared, more)
                with self._naming_the_cluster():
                    outcome = _outcome(pending[0])
                    self._count_threads()
                if isinstance(outcome, _Failure):
                    raise outcome.kind(*outcome.arguments)
                if outcome is not _UNFINISHED:
                    pending.popleft()
                    yield from outcome
        finally:
            for future in pending:
                future.release()

    def _grouped(self, work: Sequence[Any]) -> list[Sequence[Any]]:
        """The items of each task. Tiles go together, as long as every thread gets two tasks."""
        size = 1
        if work and isinstance(work[0], Box):
            size = min(max(len(work) // (2 * max(self.jobs, 1)), 1), TILES_PER_TASK)
        return [work[first : first + size] for first in range(0, len(work), size)]

    def _submit(self, function: Any, tasks: Sequence[Any]) -> list[Any]:
        with self._naming_the_cluster():
            arguments = {"function": function, "version": __version__}
            return list(self._client.map(_call, tasks, pure=False, **arguments))

    def _count_threads(self) -> None:
        """Notice the workers that have joined, and give up once all have long been gone."""
        now = time.monotonic()
        if now - self._counted < POLL_SECONDS:
            return
        if self._client.status != "running":  # Its count would wait for a new connection.
            raise ConnectionError
        self.jobs, self._counted = sum(self._client.nthreads().values()), now
        if self.jobs:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
        elif now - self._empty_since >= NO_WORKER_SECONDS:
            raise self._error(f"no worker has been there for {NO_WORKER_SECONDS} s")

    @contextlib.contextmanager
    def _naming_the_cluster(self) -> Iterator[None]:
        try:
            yield
        except distributed.KilledWorker:
            cause = "one task killed several workers, which may be short of memory"
            raise self._error(cause) from None
        except ImportError as error:
            raise self._error(f"a worker lacks a package that the work needs ({error})") from None
        except Exception as error:
            # A client that has closed raises errors of many kinds.
            is_cut = isinstance(error, OSError | concurrent.futures.CancelledError)
            if is_cut or self._client.status != "running":
                raise self._error("the connection was lost") from None
            raise

    def _error(self, cause: str) -> ChangedetError:
        return ChangedetError(f"the cluster at {self._address} failed: {cause}; see its logs")


_UNFINISHED = object()


def _outcome(future: Any) -> Any:
    """What a task returned, or `_UNFINISHED` if it has not after a short wait."""
    try:
        return future.result(timeout=POLL_SECONDS)
    except TimeoutError:
        if future.status == "error":  # The task raised it, so waiting would not help.
            raise future.exception() from None
        return _UNFINISHED


def _call(items: Sequence[Any], function: Callable[[Any], Any], version: str) -> Any:
    """Run one task on a worker. Workers may join at any time, so it checks the version again."""
    if version != __version__:
        return _Failure(InputError, (_other_version("a worker", __version__, version),))
    try:
        return [function(item) for item in items]
    except ChangedetError as error:
        return _Failure(type(error), error.args)
    except OSError as error:
        if error.errno is None:
            return _Failure(ChangedetError, (f"a worker failed with {error!r}",))
        return _Failure(OSError, (error.errno, error.strerror, error.filename))


def _sizes(names: Sequence[str]) -> dict[str, int | None]:
    return {n: os.path.getsize(n) if os.access(n, os.R_OK) else None for n in names}


def _other_version(worker: str, theirs: str | None, ours: str) -> str:
    has = f"has changedet {theirs}" if theirs else "cannot import changedet"
    return f"{worker} {has}; install version {ours}, which this machine has, on every worker"


def _wait_for_a_worker(client: Any, address: str) -> None:
    if client.nthreads():
        return
    is_managed = client.get_metadata(["cluster-manager-info"], default=None) is not None
    seconds = MANAGED_START_SECONDS if is_managed else NO_WORKER_SECONDS
    logger.info("Waiting up to %g s for the cluster's first worker.", seconds)
    try:
        client.wait_for_workers(1, timeout=seconds)
    except TimeoutError:
        raise ChangedetError(
            f"the scheduler at {address} has no workers; start one with `dask worker {address}`"
        ) from None


def _check_versions(client: Any) -> None:
    # A nested function travels by value, so it runs where the package is missing.
    def installed_version() -> str | None:
        try:
            return getattr(importlib.import_module("changedet"), "__version__", None)
        except ImportError:
            return None

    for worker, version in client.run(installed_version, on_error="ignore").items():
        if version != __version__:
            raise InputError(_other_version(f"worker {worker}", version, __version__))


def _open_client(address: str) -> Any:
    if "@" in address:  # Dask would repeat it in its complaint.
        raise InputError("--scheduler takes no user or password; it looks like tcp://host:8786")
    try:
        # A client that fails on its address holds up the exit for ten seconds.
        distributed.comm.get_address_host(address)
        with warnings.catch_warnings(action="ignore"):  # A table of every library's version.
            return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ChangedetError(
            f"no Dask scheduler answers at {address}; check the address, and that it is running"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address} cannot be used ({error}); it looks like tcp://host:8786"
        ) from None


@contextlib.contextmanager
def connect(address: str, local: Pool) -> Iterator[ClusterPool]:
    """Connect to a scheduler whose workers all have this version of the package.

    ``local`` does the work that needs a folder which the workers do not see.
    """
    if not logger.isEnabledFor(logging.DEBUG):
        for name in ("distributed", "distributed.client"):  # Dask sets the level of each.
            logging.getLogger(name).setLevel(logging.CRITICAL)
    with _open_client(address) as client:
        # An adaptive cluster starts a worker only for a waiting task. It then keeps the worker
        # that holds the result, also while the client works alone between two stages.
        demand = client.submit(os.getpid, pure=False)
        _wait_for_a_worker(client, address)
        _check_versions(client)
        with contextlib.closing(ClusterPool(client, address, local)) as pool:
            yield pool
        demand.release()
