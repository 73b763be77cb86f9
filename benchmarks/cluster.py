"""What the client of a Dask cluster spends on each pixel, which limits how many workers help.

    python -m benchmarks.cluster [detect] [monitor] [--sides 1024 3072]

A real scheduler and one worker run on loopback. Each process's CPU time is taken at two sizes, so
that the slope leaves out imports and drawing, and less what it spends when idle. ``detect`` gets a
triplet of one band. ``monitor`` gets one new date for a watch that has learnt its baseline.
"""

import argparse
import contextlib
import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import changedet

SCENE_PIXELS = 25_000 * 17_000
WORKERS = 100
WARM_UP_SIDE = 256
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
ENVIRONMENT = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
IDLE_SECONDS = 10
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextlib.contextmanager
def cluster(folder):
    """The address, and the processes of the scheduler and the worker."""
    place = {"cwd": folder, "env": ENVIRONMENT}
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, processes = f"tcp://127.0.0.1:{port}", []
    roles = [["scheduler", "--port", str(port)], ["worker", address, "--no-nanny", "--nthreads=1"]]
    with contextlib.ExitStack() as running:
        for role in roles:
            command = [sys.executable, "-m", "dask", *role, *LOOPBACK]
            process = running.enter_context(subprocess.Popen(command, **place, **QUIET))
            running.callback(process.kill)
            processes.append(psutil.Process(process.pid))
        wait = (
            f"import distributed; distributed.Client({address!r}, timeout=90).wait_for_workers(1)"
        )
        subprocess.run([sys.executable, "-c", wait], check=True, **place, **QUIET)
        yield address, processes


def spent(processes):
    """CPU seconds of the finished clients, the scheduler and the worker."""
    clients = resource.getrusage(resource.RUSAGE_CHILDREN)
    return np.array([sum(clients[:2]), *(sum(process.cpu_times()[:2]) for process in processes)])


def detect_job(folder, side):
    """The arguments of the run that is timed, after whatever it needs has been made."""
    changedet.simulate(folder, size=side, units="power", seed=1)
    return ["detect", *(folder / f"{date}.tif" for date in "IJK"), "-o", folder / "out"]


def monitor_job(folder, side):
    series = {"units": "power", "looks": 4.4, "correlation": 0, "changed_correlation": 0}
    series |= {"dates": 5, "start": "2024-01-05", "onset": 3, "changed_share": 0.02}
    files = [folder / name for name in changedet.simulate(folder, size=side, **series)["images"]]
    changedet.monitor(files[:-1], folder / "out", baseline=3)
    return ["monitor", *files, "--baseline", "3", "-o", folder / "out"]


def measure(job, sides):
    """CPU seconds a pixel in the client, scheduler and worker; the client's fixed seconds."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder, cluster(folder) as (address, processes):
        before = spent(processes)
        time.sleep(IDLE_SECONDS)
        idle = (spent(processes) - before) / IDLE_SECONDS
        for side in (WARM_UP_SIDE, *sides):
            arguments = job(Path(folder, str(side)), side)
            command = [sys.executable, "-m", "changedet", *arguments, "-q", "--scheduler", address]
            before, started = spent(processes), time.monotonic()
            subprocess.run(command, check=True, env=ENVIRONMENT)
            seconds[side] = spent(processes) - before - idle * (time.monotonic() - started)
    small, large = sides
    slopes = (seconds[large] - seconds[small]) / (large**2 - small**2)
    return *slopes, seconds[small][0] - slopes[0] * small**2


def row(name, client, scheduler, worker, fixed):
    """The slowest of the client, the scheduler and the workers sets the pace."""
    slowest = max(client, scheduler, worker / WORKERS)
    figures = [f"{1e9 * cost:.0f}" for cost in (client, scheduler, worker)]
    figures += [f"{worker / max(client, scheduler):.0f}", f"{fixed + slowest * SCENE_PIXELS:.0f}"]
    return f"| `{name}` | {' | '.join(figures)} |"


def main():
    jobs = {"detect": detect_job, "monitor": monitor_job}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("commands", nargs="*", default=list(jobs), help="detect or monitor")
    parser.add_argument("--sides", nargs=2, type=int, default=[1024, 3072])
    arguments = parser.parse_args()
    print(
        "| Command | Client, ns a pixel | Scheduler | Workers | Cores kept busy "
        f"| Estimate for 25,000 x 17,000 on {WORKERS} cores, s |\n{'|---' * 6}|"
    )
    for name in arguments.commands:
        print(row(name, *measure(jobs[name], arguments.sides)), flush=True)


if __name__ == "__main__":
    main()
