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
from changedet.core.notes import logger
from changedet.core.version import __version__
from changedet.execution.pool import Pool, Results

try:
    import distributed
except ImportError:
    raise InputError("--scheduler needs Dask: install changedet with its extra [cluster]") from None

CONNECT_SECONDS = 5
FIRST_WORKER_SECONDS = 15
NO_WORKER_SECONDS = 60
_LOST = (OSError, concurrent.futures.CancelledError)


@dataclass(frozen=True)
class _Refusal:
    """A task's error as its result. Dask loses the type of one whose cause does not pickle."""

    kind: type[Exception]
    arguments: tuple[Any, ...]


class ClusterPool(Pool):
    """A task is a pure function of its tile, so Dask can run it again if a worker dies."""

    def __init__(self, client: Any, address: str, local: Pool) -> None:
        super().__init__(sum(client.nthreads().values()))
        self._client, self._address, self._local = client, address, local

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
        for worker, sizes in self._client.run(_sizes, names, on_error="ignore").items():
            yield from ((worker, name) for name in names if sizes[name] != expected[name])

    def _results(self, function: Callable[[Any], Any], work: Sequence[Any]) -> Results:
        submit = self._client.submit
        # Sent once, as a task: scattered data would be lost with the worker that held it.
        shared = submit(pickle.loads, pickle.dumps(function), pure=False)
        pending: collections.deque[Any] = collections.deque()
        for item in work:
            pending.append(submit(_call, __version__, shared, item, pure=False))
            if len(pending) > 2 * self.jobs:
                yield self._wait(pending.popleft())
        while pending:
            yield self._wait(pending.popleft())

    def _wait(self, future: Any) -> Any:
        if isinstance(result := self._outcome(future), _Refusal):
            raise result.kind(*result.arguments)
        return result

    def _outcome(self, future: Any) -> Any:
        last_seen = time.monotonic()
        try:
            while time.monotonic() - last_seen < NO_WORKER_SECONDS:
                with contextlib.suppress(TimeoutError):
                    return future.result(timeout=2)
                if self._client.status != "running":
                    raise ConnectionError
                if self._client.nthreads():
                    last_seen = time.monotonic()
        except distributed.KilledWorker:
            cause = "one task killed several workers, which may be short of memory"
        except _LOST as error:
            cause = "the connection was lost" if future.status != "error" else str(error)
        else:
            cause = f"no worker has been there for {NO_WORKER_SECONDS} s"
        raise ChangedetError(f"the cluster at {self._address} failed: {cause}; see its logs")


def _call(version: str, function: Callable[[Any], Any], item: Any) -> Any:
    """Workers may join after the start, so each task checks the version again."""
    if version != __version__:
        raise InputError(_other_version("a worker", __version__, version))
    try:
        return function(item)
    except ChangedetError as error:
        return _Refusal(type(error), error.args)
    except OSError as error:
        if error.errno is None:
            raise
        return _Refusal(OSError, (error.errno, error.strerror, error.filename))


def _sizes(names: Sequence[str]) -> dict[str, int | None]:
    return {n: os.path.getsize(n) if os.access(n, os.R_OK) else None for n in names}


def _other_version(worker: str, theirs: str | None, ours: str) -> str:
    has = f"has changedet {theirs}" if theirs else "cannot import changedet"
    return f"{worker} {has}; install version {ours}, which this machine has, on every worker"


def _check_workers(client: Any, address: str) -> None:
    # A nested function travels by value, so it runs where the package is missing.
    def installed_version() -> str | None:
        try:
            return getattr(importlib.import_module("changedet"), "__version__", None)
        except ImportError:
            return None

    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise ChangedetError(
            f"the scheduler at {address} has no workers; start one with `dask worker {address}`"
        ) from None
    for worker, version in client.run(installed_version, on_error="ignore").items():
        if version != __version__:
            raise InputError(_other_version(f"worker {worker}", version, __version__))


@contextlib.contextmanager
def connect(address: str, local: Pool) -> Iterator[ClusterPool]:
    """Connect to a scheduler whose workers all have this version of the package."""
    if not logger.isEnabledFor(logging.DEBUG):
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
    if "@" in address:  # Dask would repeat it in its complaint.
        raise InputError("--scheduler takes no user or password; it looks like tcp://host:8786")
    try:
        # A client that fails on its address holds up the exit for ten seconds.
        distributed.comm.get_address_host(address)
        with warnings.catch_warnings(action="ignore"):  # A table of every library's version.
            client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ChangedetError(
            f"no Dask scheduler answers at {address}; check the address, and that it is running"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address} cannot be used ({error}); it looks like tcp://host:8786"
        ) from None
    with client:
        _check_workers(client, address)
        with contextlib.closing(ClusterPool(client, address, local)) as pool:
            yield pool
