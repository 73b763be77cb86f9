"""Signals that arrive at exactly the worst moment."""

import contextlib
import os
import pty
import signal
import subprocess
import sys

import pytest
import rasterio

from changedet.core.signals import uninterrupted
from changedet.io.gdal import gdal_call, gdal_runtime
from changedet.io.publish.folder import publish_file
from tests.paths import TRIPLET

# The program, which signals itself on entering MOMENT from CALLER once the file AFTER is staged.
PROGRAM = """
import glob, signal, sys
from changedet.cli.main import main

moment, caller, after, how = (sys.argv.pop(1) for _ in range(4))

def directly():
    signal.raise_signal(signal.SIGTERM)

class in_a_finaliser:
    def __del__(self):
        directly()

def in_code_that_replaces_errors():
    try:
        directly()
    except BaseException as error:
        raise ImportError from error

def trace(frame, event, argument):
    if frame.f_code.co_qualname == moment and frame.f_back.f_code.co_qualname.endswith(caller):
        if glob.glob(f"out/**/.changedet-*/new/{after}", recursive=True):
            sys.settrace(None)
            globals()[how]()

sys.settrace(trace)
main()
"""
STOPPED = "changedet: error: stopped by SIGTERM\n"


def signalled(folder, moment, *arguments):
    command = [sys.executable, "-c", PROGRAM, *moment, *arguments, "-o", "out"]
    done = subprocess.run(command, cwd=folder, stderr=subprocess.PIPE, text=True, timeout=200)
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    "moment",
    [
        ("defenv", "Env.__exit__", "correlation.tif", "directly"),
        ("_GeneratorContextManager.__exit__", "RasterWriter.append", "score.tif", "directly"),
        ("RasterWriter.append", "", "score.tif", "in_a_finaliser"),
        ("Staging._back_up", "", "summary.json", "directly"),
    ],
    ids=["between GDAL environments", "leaving a block", "in a finaliser", "among the renames"],
)
def test_the_program_stops_cleanly(tmp_path, moment):
    arguments = ["detect", *TRIPLET, "-q", "-j2", "--tile-size=64"]
    assert signalled(tmp_path, moment, *arguments) == (143, STOPPED)
    assert list(tmp_path.iterdir()) == []


def test_a_batch_does_not_take_a_signal_for_a_failed_job(tmp_path):
    rows = [["name", "before", "after"], ["first", *TRIPLET[:2]], ["second", *TRIPLET[:2]]]
    (tmp_path / "jobs.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    moment = ("RasterWriter.append", "", "score.tif", "in_code_that_replaces_errors")
    assert signalled(tmp_path, moment, "batch", "jobs.csv", "-q") == (143, STOPPED)
    assert not (tmp_path / "out").exists()


def test_a_terminal_loses_its_progress_bar_and_verbose_shows_where(tmp_path):
    screen, terminal = pty.openpty()
    moment = ("RasterWriter.append", "", "correlation.tif", "directly")
    command = [sys.executable, "-c", PROGRAM, *moment, "detect", *TRIPLET, "-vo", "out"]
    shown = b""
    with subprocess.Popen([*command, "--tile-size=64"], cwd=tmp_path, stderr=terminal) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as stream, contextlib.suppress(OSError):
            while chunk := stream.read(4096):
                shown += chunk
    _, _, last = shown.decode().replace("\r\n", "\n").rpartition("\r\x1b[K")
    assert (process.returncode, last.startswith(STOPPED)) == (143, True)
    assert "in append" in last


@contextlib.contextmanager
def ctrl_c_on_entering(function, caller=None):
    """The block must end in KeyboardInterrupt."""

    def trace(frame, _event, _argument):
        if frame.f_code.co_name == function and caller in (None, frame.f_back.f_code.co_name):
            sys.settrace(None)
            signal.raise_signal(signal.SIGINT)

    tracer = sys.gettrace()
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        sys.settrace(trace)
        try:
            yield
        finally:
            sys.settrace(tracer)


@pytest.mark.parametrize("context", [gdal_call, gdal_runtime])
def test_ctrl_c_spares_the_callers_gdal_environment(context):
    with rasterio.Env(CPL_TMPDIR="mine"):
        with ctrl_c_on_entering("defenv", "__exit__"), context():
            pass
        assert rasterio.env.getenv()["CPL_TMPDIR"] == "mine"


def test_ctrl_c_at_the_start_of_the_clean_up_leaves_nothing(tmp_path):
    with ctrl_c_on_entering("release"), publish_file(tmp_path / "r.csv") as path:
        path.write_text("whole")
    assert [path.name for path in tmp_path.iterdir()] == ["r.csv"]


def test_a_held_ctrl_c_arrives_afterwards():
    steps = []

    def work():
        with uninterrupted():
            signal.raise_signal(signal.SIGINT)
            steps.append("finished")

    with pytest.raises(KeyboardInterrupt):
        work()
    assert steps == ["finished"]


def test_held_signals_arrive_afterwards_and_ignored_ones_do_not():
    steps = []
    handlers = {
        signal.SIGHUP: signal.SIG_IGN,
        signal.SIGTERM: lambda *_: steps.append("SIGTERM"),
    }
    with contextlib.ExitStack() as restore:
        for number, handler in handlers.items():
            restore.callback(signal.signal, number, signal.signal(number, handler))
        with uninterrupted():
            signal.raise_signal(signal.SIGHUP)
            signal.raise_signal(signal.SIGTERM)
            steps.append("finished")
    assert steps == ["finished", "SIGTERM"]
