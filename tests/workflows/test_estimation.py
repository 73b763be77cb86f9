"""Coherence, partial dates and the limit on pairs, through the public functions."""

import numpy as np
import pytest
import rasterio

import changedet
from changedet.cli.main import run
from changedet.core.errors import InputError
from changedet.core.rounding import CORRELATION_STEP, rounded
from changedet.estimators.coherence.estimate import coherence

POWER = {"units": "power", "looks": 1}


@pytest.fixture(scope="module")
def pair():
    """Ground of coherence 0.5 under fringes, in which the change leaves none."""
    scene = {"correlation": 0.25, "changed_correlation": 0, "change": "correlation"}
    return changedet.simulate(size=(90, 130), dates=2, units="complex", fringes=0.12, **scene)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_coherence_is_written_the_same_in_any_tiles(pair, tmp_path):
    changedet.correlate(
        pair.images, tmp_path / "c.tif", estimator="coherence", tile_size=50, jobs=1
    )
    with rasterio.open(tmp_path / "c.tif") as written:
        assert written.descriptions == ("coherence",)
        whole = rounded(coherence(pair.images, 5), CORRELATION_STEP)
        np.testing.assert_array_equal(written.read(1), whole)


def test_compare_shows_what_the_phase_adds(pair):
    rows = changedet.compare(pair.images, truth=pair.truth, tile_size=64, jobs=1)["classes"]
    at_seven = {row["estimator"]: row for row in rows if row["window"] == 7}
    assert list(at_seven) == ["ple", "ml", "moments", "coherence"]
    assert at_seven["coherence"]["unchanged_mean"] == pytest.approx(0.5, abs=0.03)
    assert at_seven["coherence"]["auc"] > 0.98 > 0.9 > at_seven["ple"]["auc"]


def test_compare_says_what_its_means_are_and_names_its_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    changedet.simulate("in", size=60, dates=2, units="complex")
    assert (
        run(["compare", "in/I.tif", "in/J.tif", "--truth", "in/truth.tif", "--report", "-o", "out"])
        == 0
    )
    said = capsys.readouterr().out
    assert "mean and sd of r" in said
    assert all(file.name in said for file in (tmp_path / "out").iterdir())


def test_coherence_of_real_values_is_refused(pair):
    power = abs(pair.images) ** 2
    with pytest.raises(InputError, match="needs the phase"):
        changedet.correlate(power, estimator="coherence")
    with pytest.raises(InputError, match="needs the phase"):
        changedet.compare(power, truth=pair.truth, estimator="coherence")


def test_a_report_needs_a_folder(pair):
    with pytest.raises(InputError, match="output folder"):
        changedet.compare(pair.images, truth=pair.truth, report=True)


def test_too_many_pairs_are_refused():
    images, _ = changedet.simulate(size=16, dates=65, units="power")
    with pytest.raises(InputError, match=r"at most 64 dates .* not 65 dates \(2,080 pairs\)"):
        changedet.correlate(images, pairs="all", **POWER)


def test_where_a_later_date_is_missing_the_others_give_r():
    images, _ = changedet.simulate(size=40, units="power")
    images[1, 10:] = np.nan
    found, without = (changedet.correlate(i, **POWER) for i in (images, images[[0, 2]]))
    np.testing.assert_allclose(found[12:], without[12:], atol=3e-4)
