"""``--strict``, and options that come from the environment."""

import json
import logging

import numpy as np
import pytest

import changedet
from changedet.cli.main import program, run
from tests.io.files import power, save, save_dates

HALVES = np.arange(400).reshape(20, 20) // 200


def test_every_command_has_it():
    commands = [program.get_command(None, name) for name in program.list_commands(None)]
    leaves = [leaf for c in commands for leaf in getattr(c, "commands", {"": c}).values()]
    assert all("strict" in [option.name for option in leaf.params] for leaf in leaves)


def test_a_fit_that_did_not_converge_prints_and_then_fails(tmp_path, capsys, monkeypatch):
    np.savetxt(tmp_path / "a.csv", HALVES, "%d", ",")
    assert run(["fit", "potts", str(tmp_path / "a.csv"), "--strict"]) == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["converged"] is False
    assert "error: --strict makes this warning a failure: the fit did not" in printed.err
    monkeypatch.setenv("CHANGEDET_FIT_STRICT", "1")
    assert run(["fit", "potts", str(tmp_path / "a.csv")]) == 1


@pytest.mark.parametrize("level", [logging.INFO, logging.CRITICAL])
def test_it_is_a_keyword_whatever_is_logged(caplog, level):
    with caplog.at_level(level, "changedet"):
        with pytest.raises(changedet.ChangedetError, match="did not converge"):
            changedet.fit_potts(HALVES, strict=True)
        assert not changedet.fit_potts(HALVES).converged
        classes = np.random.default_rng(0).integers(2, size=(30, 30))
        assert changedet.fit_potts(classes, strict=True).converged


def test_a_warning_leaves_the_earlier_results(tmp_path):
    images, out = save_dates(tmp_path, power((48, 48))), tmp_path / "out"
    detect = ["detect", *images, "-o", str(out), "--strict"]
    assert run(detect) == 0
    before = {file: file.read_bytes() for file in out.iterdir()}
    one_class = save(tmp_path / "truth.tif", np.zeros((48, 48), np.uint8))
    for warned in (["--level", "0.5"], ["--truth", one_class]):
        assert run([*detect, *warned]) == 1
        assert {file: file.read_bytes() for file in out.iterdir()} == before


@pytest.mark.parametrize(
    "variable", ["CHANGEDET_DETECT_WINDOW", "CHANGEDET_WINDOW", "CHANGEDET_DETECT_REPORT"]
)
def test_a_bad_variable_is_named(monkeypatch, capsys, tmp_path, variable):
    monkeypatch.setenv("CHANGEDET_WINDOW", "7")
    monkeypatch.setenv(variable, "4")
    assert run(["detect", "a.tif", "b.tif", "-o", str(tmp_path)]) == 2
    assert f"(from {variable})" in capsys.readouterr().err
