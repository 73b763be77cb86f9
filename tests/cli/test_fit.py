import json

import numpy as np
import pytest

from changedet.cli.main import run
from changedet.core.notes import logger


@pytest.fixture
def fit(capsys):
    handlers, level = logger.handlers, logger.level

    def fit(*arguments):
        status = run(["fit", *map(str, arguments)])
        out, err = capsys.readouterr()
        return status, json.loads(out, parse_constant=pytest.fail) if out else None, err

    yield fit
    logger.handlers = handlers
    logger.setLevel(level)


@pytest.fixture
def table(tmp_path):
    def table(values):
        np.savetxt(tmp_path / "table.csv", values, "%g", ",")
        return tmp_path / "table.csv"

    return table


@pytest.mark.parametrize(
    ("arguments", "names"),
    [
        ("series --looks 1 --weights 1,0.5 --max-lag 2", ["scale", "rho", "looks"]),
        ("potts --windows pairs", ["colour_1", "beta"]),
        ("markov --level 0.9", ["intercept", "interaction"]),
        ("sinar", ["alpha_up", "alpha_left", "alpha_diagonal", "lambda"]),
        ("sinar --no-diagonal --method yule-walker -q", ["alpha_up", "alpha_left", "lambda"]),
        ("variogram --sill 0.25 --max-distance 4", ["rate"]),
    ],
)
def test_each_model_prints_strict_json(fit, table, arguments, names):
    path = table(np.random.default_rng(0).integers(2, size=(30, 20)))
    status, result, _ = fit(*arguments.split(), path)
    assert (status, result["converged"]) == (0, True)
    assert list(result["estimates"]) == list(result["stderr"]) == names


def test_the_yeast_grid(fit, real_data):
    status, result, err = fit("sinar", real_data / "yeast" / "counts.csv", "--no-diagonal")
    assert (status, err) == (0, "")
    assert list(result["estimates"].values()) == pytest.approx([0.0403, 0.0125, 4.4266], abs=1e-4)


def test_a_fit_that_did_not_converge_says_so(fit, table):
    status, result, err = fit("potts", "-q", table(np.arange(400).reshape(20, 20) // 200))
    assert (status, result["converged"], result["stderr"]["beta"]) == (0, False, None)
    assert "warning: the fit did not converge" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sinar", "table.csv: 0.5 is not a count"),
        ("series --units counts", "table.csv: 0.5 is not a count"),
        ("series --weights heavy", "--weights"),
        ("series --looks many", "--looks"),
        ("series other.tif", "one table"),
    ],
)
def test_unusable_input_is_one_line_and_status_2(fit, table, arguments, message):
    status, result, err = fit(*arguments.split(), table(np.eye(12) / 2))
    assert (status, result, err.count("\n")) == (2, None, 1)
    assert message in err
