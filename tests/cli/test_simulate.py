import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import rasterio

from changedet.cli.main import run
from changedet.core.errors import InputError
from changedet.workflows.simulate import simulate

SAMPLE = Path(__file__).resolve().parents[2] / "sample_data"


def read(path):
    with rasterio.open(path) as dataset:
        return dataset.read(1, masked=True).astype(float).filled(np.nan)


@pytest.mark.parametrize(("units", "dtype"), [("counts", "uint16"), ("power", "float32")])
def test_files_hold_the_arrays_with_their_units_and_place(tmp_path, units, dtype):
    options = f"--size 600x40 --units {units} --dates 4 --invalid-share 0.1 --seed 5 -j 2"
    assert run(["simulate", "-o", str(tmp_path), *options.split()]) == 0
    images, truth = simulate(size=(600, 40), units=units, dates=4, invalid_share=0.1, seed=5)
    np.testing.assert_array_equal([read(tmp_path / f"{name}.tif") for name in "IJKL"], images)
    np.testing.assert_array_equal(np.nan_to_num(read(tmp_path / "truth.tif"), nan=-1), truth)
    with rasterio.open(tmp_path / "K.tif") as dataset:
        assert (dataset.dtypes[0], dataset.crs.to_epsg()) == (dtype, 32735)
        assert dataset.tags().items() >= {"units": units, "simulated_seed": "5"}.items()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["pixels"] == {"valid": (truth >= 0).sum(), "changed": (truth == 1).sum()}


def test_the_command_in_the_samples_readme_remakes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = (SAMPLE / "README.md").read_text().splitlines()[-1]
    assert run(shlex.split(line)[1:]) == 0
    for name in ("I.tif", "J.tif", "K.tif", "truth.tif"):
        np.testing.assert_array_equal(read(tmp_path / "sample_data" / name), read(SAMPLE / name))


@pytest.mark.parametrize("options", ["--size 3x4x5", "--size 0", "--size 1.5", "--flux 50000"])
def test_a_bad_value_is_one_line_and_leaves_nothing(tmp_path, capsys, options):
    assert run(["simulate", "-o", str(tmp_path / "scene"), *options.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert options.split()[0] in line
    assert not list(tmp_path.iterdir())


def test_python_callers_may_pass_numpy_numbers(tmp_path):
    summary = simulate(tmp_path, size=np.int64(8), seed=np.int32(3), looks=np.float32(2))
    assert (summary["settings"]["size"], summary["settings"]["seed"]) == ([8, 8], 3)


def test_an_unknown_option_is_named():
    with pytest.raises(InputError, match="'colour'"):
        simulate(colour="red")
