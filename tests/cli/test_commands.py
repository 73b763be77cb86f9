import subprocess
import sys

import click
import pytest

import changedet
from changedet.cli.main import COMMANDS, program, run
from tests.outputs import summary_in
from tests.paths import SAMPLE_DATA

IMAGES = [str(SAMPLE_DATA / f"{date}.tif") for date in "IJK"]
TRUTH = ["--truth", str(SAMPLE_DATA / "truth.tif")]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([IMAGES[0], "missing.tif"], "missing.tif"),
        ([IMAGES[0]], "date"),
        ([*IMAGES, "--truth", "missing.tif"], "missing.tif"),
        ([*IMAGES, "-w", "4"], "--window must be an odd number from 3 to 31"),
        ([*IMAGES, "-w", "33"], "--window"),
        ([*IMAGES, "-w", "five"], "--window"),
        ([*IMAGES, "--looks", "0"], "--looks"),
        ([*IMAGES, "--looks", "nan"], "--looks"),
        ([*IMAGES, "--estimator", "best"], "--estimator"),
        ([*IMAGES, "--threshold", "nan"], "--threshold"),
        ([*IMAGES, "--pfa", "1"], "--pfa"),
        ([*IMAGES, "--pfa", "0.1", "--threshold", "0.5"], "only one"),
        ([*IMAGES, "--smooth", "-1"], "--smooth"),
        ([*IMAGES, "--memory", "lots"], "--memory"),
        ([*IMAGES, "--memory", "10M"], "too little"),
        ([*IMAGES, "-j", "0"], "--jobs"),
        ([*IMAGES, "--co", "ZSTD"], "NAME=VALUE"),
        ([*IMAGES[:2], "--pairs", "all"], "--pairs all"),
        ([*IMAGES, "--uncertainty", "--estimator", "moments"], "likelihood"),
        ([*IMAGES, "--windw", "5"], "--window"),
    ],
)
def test_a_bad_call_gets_one_line_and_leaves_nothing(arguments, words, tmp_path, capsys):
    assert run(["detect", "-q", *arguments, "-o", str(tmp_path / "out")]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert words in printed.err
    assert not list(tmp_path.iterdir())


def test_detect_says_what_it_found_and_where(tmp_path, capsys):
    assert run(["detect", *IMAGES, *TRUTH, "-o", str(tmp_path)]) == 0
    printed = capsys.readouterr()
    assert all(words in printed.out for words in ("pixels changed", "kappa", str(tmp_path)))
    assert "looks" in printed.err
    assert run(["-q", "detect", *IMAGES, *TRUTH, "-o", str(tmp_path)]) == 0
    assert capsys.readouterr() == ("", "")


def test_a_typed_option_that_does_nothing_is_pointed_out(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("CHANGEDET_TRUTH_IGNORE", "9")
    call = ["detect", "-q", *IMAGES, "-o", str(tmp_path), "--truth-changed", "1"]
    assert run([*call, "--level", "0.95"]) == 0
    assert capsys.readouterr().err.splitlines() == [
        "changedet: warning: --level has no effect without --uncertainty",
        "changedet: warning: --truth-changed has no effect without --truth",
    ]
    assert run([*call, *TRUTH]) == 0
    assert not capsys.readouterr().err


def test_compare_prints_a_row_for_each_estimator_and_window(tmp_path, capsys):
    assert run(["compare", *IMAGES, *TRUTH, "-o", str(tmp_path)]) == 0
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()[1:-2]]
    assert rows == [[name, side] for side in "357" for name in ("ple", "ml", "moments")]


def every_command():
    for name in COMMANDS:
        command = program.get_command(click.Context(program), name)
        yield from ([name, sub] for sub in getattr(command, "commands", ()))
        yield [name]


@pytest.mark.parametrize("words", [[], *every_command()], ids=" ".join)
def test_every_help_has_an_example(words, capsys):
    assert run([*words, "--help"]) == 0
    assert "changedet " in capsys.readouterr().out.partition("Example")[2]


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"{changedet.__version__}\n"


def test_help_imports_nothing_slow():
    code = "import sys, changedet.cli.main as m; m.run(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "rasterio", "numba", "matplotlib", "joblib"} & set(loaded)


def test_the_command_line_displaces_a_rival_from_the_environment(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CHANGEDET_THRESHOLD", "0.5")
    assert run(["detect", *IMAGES, "--pfa", "0.01", "-o", str(tmp_path)]) == 0
    settings = summary_in(tmp_path)["settings"]
    assert (settings["threshold"], settings["pfa"]) == (None, 0.01)
    monkeypatch.setenv("CHANGEDET_WINDOW", "4")
    assert run(["detect", *IMAGES, "-o", str(tmp_path)]) == 2
    assert "CHANGEDET_WINDOW" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["-", "r.png"])
def test_a_map_is_not_written_under_a_misleading_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run(["correlate", *IMAGES, "-o", name]) == 2
    assert not list(tmp_path.iterdir())


def test_a_fit_refuses_two_bands(capsys):
    assert run(["fit", "series", *IMAGES, "--band", "1", "--band", "2"]) == 2
    assert "one band" in capsys.readouterr().err


def test_an_end_of_file_is_named_and_not_taken_for_an_abort(monkeypatch, capsys):
    def cut_short(*_arguments, **_options):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("changedet.workflows.inspect.inspect", cut_short)
    assert run(["inspect", IMAGES[0]]) == 1
    said = "changedet: error: unexpected EOFError: Ran out of input; -v shows where\n"
    assert capsys.readouterr().err == said
