import json

import numpy as np
from click.testing import CliRunner

from changedet.cli.inspect import command
from changedet.workflows.detect.run import detect
from tests.io.files import power, save_dates


def test_the_table_gives_units_fill_looks_and_grid(tmp_path):
    decibels = 10 * np.log10(power())
    decibels[1, :24] = -9999
    lines = CliRunner().invoke(command, save_dates(tmp_path, decibels)).stdout.splitlines()
    assert all(text in lines[2] for text in ("1.tif", "db", "-9999 (undeclared)", "75.0%", "guess"))
    assert "96 rows x 120 columns, EPSG:32735, pixels of 10 x 10" in lines[4]
    assert "neighbours are independent" in lines[-1]


def test_the_json_is_the_survey_that_detect_makes(tmp_path):
    paths = save_dates(tmp_path, np.sqrt(power()), nodata=np.nan)
    found = json.loads(CliRunner().invoke(command, [*paths, "--json"]).stdout)
    surveyed = detect(paths).summary["scene"]
    assert {key: found[key] for key in surveyed} == surveyed
    assert found["images"][0]["units"] == "amplitude"
