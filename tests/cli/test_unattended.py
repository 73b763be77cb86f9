"""The program as cron and Make meet it: real processes, full disks and signals."""

import contextlib
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pytest

import changedet
from changedet.cli.main import run
from changedet.core.jit.cache import cache_folder
from changedet.workflows.correlate import correlate
from changedet.workflows.detect.run import detect
from tests.io.files import power, save, save_dates
from tests.outputs import contents, summary_in
from tests.paths import ROOT

BIN = Path(sys.executable).parent
AUTOMATION = (ROOT / "docs/automation.md").read_text()


def start(*arguments, **keywords):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(
        [BIN / "changedet", *map(str, arguments)], text=True, **pipes, **keywords
    )


def finish(process):
    """The exit status and all that was printed."""
    return "".join(process.communicate(timeout=200)), process.returncode


def call(*arguments, **keywords):
    return finish(start(*arguments, **keywords))


def wait_until_staged(process, folder, name):
    while not list(folder.glob(f".changedet-*/{name}")):
        assert process.poll() is None, f"the run ended before it made {name}"
        time.sleep(0.002)


@contextlib.contextmanager
def files_of_at_most(size):
    """Writing past ``size`` bytes fails, as it does on a full disk."""
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), hard))
    try:
        # Python would cut the bytecode of a late import short, and keep it.
        with mock.patch("sys.dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    """Just large enough for maps of several blocks."""
    folder = tmp_path_factory.mktemp("images")
    changedet.simulate(folder, size=(600, 70), units="power")
    return [str(folder / f"{date}.tif") for date in "IJK"]


@pytest.fixture(scope="module")
def large_images(tmp_path_factory):
    """A run on these lasts long enough to be caught in each of its stages."""
    return save_dates(tmp_path_factory.mktemp("large"), power((640, 640), dates=3))


@pytest.fixture(scope="module")
def earlier(images, tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    detect(images, folder, window=3)
    return folder


@pytest.fixture
def out(earlier, tmp_path):
    """A folder with the results of a finished run."""
    return shutil.copytree(earlier, tmp_path / "out")


@pytest.mark.parametrize(
    ("share", "options"),
    [
        (0.1, {"jobs": 1}),
        (0.5, {"jobs": 2}),
        (0.999, {"jobs": 1}),
        (0.999, {"jobs": 2}),
        (0.999, {"cog": True}),
    ],
)
def test_a_full_disk_spares_the_old_map(images, tmp_path, capfd, share, options):
    target = correlate(images, tmp_path / "r.tif", **options)
    before = contents(tmp_path)
    flags = ["--cog"] if "cog" in options else ["-j", str(options["jobs"])]
    with files_of_at_most(share * target.stat().st_size):
        status = run(["correlate", *images, "-qo", str(target), *flags])
    printed = "".join(capfd.readouterr())
    assert (status, contents(tmp_path)) == (1, before)
    assert re.fullmatch(f"changedet: error: Cannot write {target}: File too large.*\n", printed)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.999])
def test_a_full_disk_spares_the_old_folder(images, out, capfd, share):
    before = contents(out)
    with files_of_at_most(share * (out / "ratio.tif").stat().st_size):
        status = run(["detect", *images, "-qo", str(out), "-w", "3"])
    printed = "".join(capfd.readouterr())
    assert (status, contents(out)) == (1, before)
    assert re.fullmatch("changedet: error: Cannot write .*File too large.*\n", printed)


@pytest.mark.parametrize(
    ("stop", "moment"),
    [
        (signal.SIGINT, "lock"),
        (signal.SIGTERM, "new/correlation.tif"),
        (signal.SIGINT, "new/score.tif"),
        (signal.SIGTERM, "new/change.tif"),
    ],
)
def test_a_signal_leaves_the_earlier_results_and_nothing_else(large_images, out, stop, moment):
    before = contents(out)
    process = start("detect", *large_images, "-qo", out, start_new_session=True)
    wait_until_staged(process, out, moment)
    process.send_signal(stop)
    assert finish(process) == (f"changedet: error: stopped by {stop.name}\n", 128 + stop)
    assert contents(out) == before
    with pytest.raises(ProcessLookupError):  # No worker is left in its process group.
        os.killpg(process.pid, 0)


@pytest.mark.parametrize("moment", ["new/correlation.tif", "new/change.tif"])
def test_the_run_after_a_kill_cleans_up(images, large_images, out, moment):
    before = contents(out)
    process = start("detect", *large_images, "-qo", out)
    wait_until_staged(process, out, moment)
    process.kill()
    finish(process)
    left = contents(out)
    assert {name: left[name] for name in before} == before
    assert {Path(name).parts[0] for name in left.keys() - before.keys()} == {".changedet-run"}
    detect(images, out)
    assert set(contents(out)) == set(before)


def test_a_second_run_on_one_folder_stops_and_the_first_finishes(images, out, capfd):
    first = start("detect", *images, "-qo", out, "-w", 7)
    wait_until_staged(first, out, "new")
    first.send_signal(signal.SIGSTOP)
    try:
        status = run(["detect", *images, "-qo", str(out)])
    finally:
        first.send_signal(signal.SIGCONT)
    assert (status, finish(first)) == (1, ("", 0))
    assert "Another run is writing" in capfd.readouterr().err
    assert summary_in(out)["settings"]["window"] == 7


def test_options_come_from_the_environment_and_the_command_line_wins(
    images, out, monkeypatch, capfd
):
    for name, value in {"WINDOW": "7", "LOOKS": "9", "QUIET": "1"}.items():
        monkeypatch.setenv(f"CHANGEDET_{name}", value)
    assert run(["detect", *images, "-o", str(out), "--looks", "2"]) == 0
    assert capfd.readouterr() == ("", "")
    used = summary_in(out)["settings"]
    assert (used["window"], used["looks"]) == (7, 2)


def test_it_needs_no_home_and_writes_nothing_beside_its_code(images, out, tmp_path):
    def installed():
        files = Path(changedet.__file__).parent.rglob("*")
        return {file for file in files if file.suffix not in ("", ".py", ".pyc")}

    # A copy of the kernels spares compiling them all again; those of one module are damaged.
    cache = tmp_path / f"changedet-{os.getuid()}"
    cache.mkdir()
    for kernel in cache_folder().glob("*.kernel"):
        shutil.copy(kernel, cache)
    damaged = list(cache.glob("changedet.estimators.smoothing*"))
    for kernel in damaged:
        kernel.write_bytes(kernel.read_bytes()[:100])
    before = installed()
    environment = {"PATH": os.defpath, "HOME": os.devnull, "TMPDIR": str(tmp_path), "LC_ALL": "C"}
    environment["PYTHONPATH"] = os.environ.get("PYTHONPATH", "")
    environment["NUMBA_BOUNDSCHECK"] = os.environ.get("NUMBA_BOUNDSCHECK", "")
    environment = {name: value for name, value in environment.items() if value}
    assert call("detect", *images, "-qo", out, "-w", 3, env=environment, cwd="/") == ("", 0)
    assert installed() == before
    assert any(kernel.stat().st_size > 100 for kernel in damaged)


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_the_documented_makefile_builds_once(tmp_path):
    (tmp_path / "Makefile").write_text(re.search(r"```make\n(.*?)```", AUTOMATION, re.DOTALL)[1])
    for name in ("I", "J", "K", "truth"):
        shutil.copy(ROOT / f"sample_data/{name}.tif", tmp_path)

    def make():
        environment = {k: v for k, v in os.environ.items() if not k.startswith("MAKE")}
        environment["PATH"] = f"{BIN}{os.pathsep}{os.environ['PATH']}"
        subprocess.run(["make", "-j2"], cwd=tmp_path, env=environment, check=True)
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/**/*")}

    built = make()
    assert {"mask.tif", "roc.csv", "summary.json"} <= {path.name for path in built}
    assert make() == built


def test_the_documented_crontab_line_is_silent_until_a_job_fails(tmp_path, monkeypatch, capfd):
    line = re.search(r"^(?:\S+ ){5}cd \S+ && \S+/(changedet .*)", AUTOMATION, re.MULTILINE)[1]
    save(tmp_path / "stack.tif", power())
    (tmp_path / "jobs.csv").write_text("name,images\ngood,stack.tif\n")
    assert call(*line.split()[1:], cwd=tmp_path) == ("", 0)
    (tmp_path / "jobs.csv").write_text("name,images\nbad,missing.tif\ngood,stack.tif\n")
    monkeypatch.chdir(tmp_path)
    status, printed = run(line.split()[1:]), "".join(capfd.readouterr())
    assert (status, "job bad" in printed, "1 skipped, 1 failed" in printed) == (1, True, True)
