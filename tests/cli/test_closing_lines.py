"""What a first run tells its user, on the terminal and in the report."""

import glob
import shlex
from pathlib import Path

import changedet
from changedet.cli.main import run
from tests.outputs import summary_in

RIVER = {"size": 80, "units": "power", "looks": 4.4, "flux": 0.03, "start": "2024-01-05"}
RIVER |= {"correlation": 0, "changed_correlation": 0, "change": "brightness"}
RIVER |= {"contrast": -12, "layout": "lava"}


def river(folder, **options):
    changedet.simulate(folder, **RIVER, **options)
    return sorted(map(str, folder.glob("sim_*.tif")))


def test_a_flood_is_called_a_flood(tmp_path, capsys):
    files = river(tmp_path / "in", dates=2)
    assert run(["detect", *files, "--kind", "flooded", "--report", "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    assert "pixels flooded (" in printed
    assert "darker" not in printed
    assert ">darker<" not in (tmp_path / "report.html").read_text()


def test_the_command_that_simulate_suggests_finds_a_late_change(in_tmp_path, capsys):
    options = "--size 80 --units power --looks 4.4 --dates 4 --start 2024-01-05 --onset 3"
    assert run(["simulate", "-o", "scene", *options.split()]) == 0
    words = shlex.split(capsys.readouterr().out.split("Try: changedet ")[1])
    assert run([path for word in words for path in sorted(glob.glob(word)) or [word]]) == 0
    assert summary_in(Path("out"))["evaluation"]["kappa"] > 0.5


def test_a_watch_says_when_its_baseline_is_complete(tmp_path, capsys):
    files = river(tmp_path / "in", dates=4, onset=3)
    for count in (2, 3, 4):
        assert run(["monitor", *files[:count], "--baseline", "3", "-o", str(tmp_path / "out")]) == 0
        assert ("baseline is complete" in capsys.readouterr().out) == (count == 3)
