"""What the client of a Dask cluster spends on each pixel, which limits how many workers help.

    python -m benchmarks.cluster [--sides 2048 6144] [--before CHECKOUT]

A real scheduler and one worker run on loopback. Each process's CPU time is taken at two sizes, so
that the slope leaves out imports and drawing, and less what it spends when idle. ``--before``
measures another checkout as well.
"""

import argparse
import contextlib
import json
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
LINK_BYTES_PER_SECOND = 1.25e9
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
NO_PROFILER = {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}
IDLE_SECONDS = 10
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextlib.contextmanager
def cluster(place):
    """The address, and the processes of the scheduler and the worker."""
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


def measure(checkout, folder, sides):
    place = {"cwd": folder, "env": os.environ | NO_PROFILER}
    place["env"]["PYTHONPATH"] = str(checkout.resolve())
    seconds = {}
    with cluster(place) as (address, processes):
        before = spent(processes)
        time.sleep(IDLE_SECONDS)
        idle = (spent(processes) - before) / IDLE_SECONDS
        for side in (sides[0], *sides):  # The first run compiles the kernels.
            images = [f"{side}/{date}.tif" for date in "IJK"]
            command = ["-m", "changedet", "detect", *images, "-qo", "out", "--scheduler", address]
            before, started = spent(processes), time.monotonic()
            subprocess.run([sys.executable, *command], check=True, **place)
            seconds[side] = spent(processes) - before - idle * (time.monotonic() - started)
    small, large = sides
    slopes = (seconds[large] - seconds[small]) / (large**2 - small**2)
    fixed = seconds[small][0] - slopes[0] * small**2
    outputs = json.loads((folder / "out/summary.json").read_text())["outputs"]
    stored = sum(size for name, size in outputs.items() if name.endswith(".tif")) / large**2
    return *slopes, fixed, stored


def row(name, client, scheduler, worker, fixed, stored):
    """The slowest of the client, the scheduler, the workers and the link sets the pace."""
    slowest = max(client, scheduler, worker / WORKERS, stored / LINK_BYTES_PER_SECOND)
    figures = [f"{1e9 * cost:.0f}" for cost in (client, scheduler, worker)]
    figures += [f"{stored:.1f}", f"{worker / max(client, scheduler):.0f}"]
    return f"| {name} | {' | '.join(figures)} | {fixed + slowest * SCENE_PIXELS:.0f} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sides", nargs=2, type=int, default=[2048, 6144])
    parser.add_argument("--before", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    checkouts = {"before": arguments.before, "now": Path(changedet.__file__).parents[1]}
    print(
        "| `detect` | Client, ns a pixel | Scheduler | Workers | Maps, bytes a pixel "
        f"| Cores kept busy | Estimate for 25,000 x 17,000 on {WORKERS} cores, s |\n{'|---' * 7}|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for side in arguments.sides:
            changedet.simulate(Path(folder, str(side)), size=side, units="power", seed=1)
        for name, checkout in checkouts.items():
            if checkout:
                print(row(name, *measure(checkout, Path(folder), arguments.sides)), flush=True)


if __name__ == "__main__":
    main()
