import shlex

import numpy as np
import pytest
import rasterio

from changedet.cli.main import run
from changedet.core.errors import InputError
from changedet.workflows.simulate import SimulateOptions, simulate
from tests.outputs import summary_in
from tests.paths import SAMPLE_DATA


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
    summary = summary_in(tmp_path)
    assert summary["pixels"] == {"valid": (truth >= 0).sum(), "changed": (truth == 1).sum()}


def test_a_series_has_its_days_in_names_and_tags_and_in_the_truth(tmp_path, capsys):
    options = "--size 360 --dates 5 --start 20240221 --interval 6 --onset 2 --passing-share 0.5"
    options += " --duration 1 --units power --looks 1000 --change brightness --texture 0"
    assert run(["simulate", "-o", str(tmp_path), *options.split()]) == 0
    assert "monitor" in capsys.readouterr().out
    days = ["20240221", "20240227", "20240304", "20240310", "20240316"]
    files = sorted(tmp_path.glob("sim_*.tif"))
    assert [file.name for file in files] == [f"sim_{day}.tif" for day in days]
    with rasterio.open(files[2]) as dataset:
        assert dataset.tags()["ACQUISITION_DATE"] == "2024-03-04"
    onset, end = (read(tmp_path / f"truth_{edge}.tif") for edge in ("onset", "end"))
    assert set(np.unique(end[onset > 0])) == {0, 20240310}
    for day, file in zip(map(int, days), files, strict=True):
        changed = (onset > 0) & (onset <= day) & ((end == 0) | (day < end))
        np.testing.assert_array_equal(abs(np.log2(read(file) / 20)) > 1, changed)


def test_complex_files_hold_the_arrays(tmp_path):
    options = {"size": 40, "units": "complex", "fringes": 0.1, "invalid_share": 0.2}
    simulate(tmp_path, **options)
    with rasterio.open(tmp_path / "J.tif") as dataset:
        np.testing.assert_array_equal(dataset.read(1), simulate(**options).images[1])


def test_many_dates_are_named_in_order(tmp_path):
    names = simulate(tmp_path, size=(70, 8), dates=120, jobs=1)["images"]
    assert names == sorted(set(names))
    last = simulate(size=(70, 8), dates=120).images[-1]
    np.testing.assert_array_equal(read(tmp_path / names[-1]), last)


def test_help_explains_every_option():
    assert all(f"    {name}: " in simulate.__doc__ for name in SimulateOptions.__annotations__)


def test_the_command_in_the_samples_readme_remakes_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = (SAMPLE_DATA / "README.md").read_text().splitlines()[-1]
    assert run(shlex.split(line)[1:]) == 0
    for name in ("I.tif", "J.tif", "K.tif", "truth.tif"):
        np.testing.assert_array_equal(
            read(tmp_path / "sample_data" / name), read(SAMPLE_DATA / name)
        )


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
