"""Choose where the work runs: in this thread, on this machine's cores, or on Dask."""

import contextlib
from collections.abc import Iterator

from changedet.execution.plan import default_jobs
from changedet.execution.pool import Pool, ThreadPool


@contextlib.contextmanager
def open_pool(jobs: int | None = None, scheduler: str | None = None) -> Iterator[Pool]:
    """A pool whose work on this machine has all ended when the block is left.

    Args:
        jobs: The threads on this machine. By default, as many as its cores and memory allow.
        scheduler: The address of a Dask scheduler, whose workers then do the work instead.
    """
    jobs = jobs or default_jobs()
    with contextlib.closing(ThreadPool(jobs) if jobs > 1 else Pool()) as local:
        if scheduler is None:
            yield local
            return
        from changedet.execution.cluster import connect

        with connect(scheduler, local) as cluster:
            yield cluster
