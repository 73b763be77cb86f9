"""``compare``, and the paper's claim on a real pair."""

import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio

import changedet
from changedet.cli.main import run
from tests.outputs import read_band, summary_in
from tests.paths import REAL_DATA, SAMPLE_DATA, TRIPLET

TRUTH = str(SAMPLE_DATA / "truth.tif")
MOROCCO = REAL_DATA / "morocco"


def scored(summary):
    return [(row["estimator"], row["window"]) for row in summary["classes"]]


def test_chosen_estimators_and_windows_with_their_maps_and_a_pdf(tmp_path):
    choices = ["--estimator", "moments", "-w", "9,3", "--maps", "--figure-format", "PDF"]
    assert run(["compare", *TRIPLET, "--truth", TRUTH, *choices, "-o", str(tmp_path / "a")]) == 0
    summary = summary_in(tmp_path / "a")
    assert scored(summary) == [("moments", 3), ("moments", 9)]
    assert (tmp_path / "a/roc.pdf").read_bytes().startswith(b"%PDF")

    r = read_band(tmp_path / "a/correlation_moments_9.tif")
    np.testing.assert_array_equal(r, changedet.correlate(TRIPLET, estimator="moments", window=9))
    changed, row = read_band(TRUTH) == 1, summary["classes"][1]
    for rate in (0.01, 0.1):
        found = np.mean(r[changed] < np.quantile(r[~changed], rate))
        assert row[f"pd_at_pfa_{rate}"] == pytest.approx(found, abs=0.003)
    assert row["auc_low"] < row["auc"] < row["auc_high"]

    again = [*shlex.split(summary["command_line"])[1:], "-o", str(tmp_path / "b")]
    assert run([*again, "--tile-size", "64"]) == 0
    for name in ("classes.csv", "roc.pdf"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_python_gets_the_curves_only_when_it_asks(tmp_path):
    options = {"truth": TRUTH, "estimator": "ml", "window": 5}
    assert "curves" not in changedet.compare(TRIPLET, **options)
    summary = changedet.compare(TRIPLET, tmp_path, curves=True, figure_format="svg", **options)
    (curve,) = summary["curves"]
    alone = changedet.roc(changedet.correlate(TRIPLET, estimator="ml"), truth=read_band(TRUTH))
    assert curve == {"estimator": "ml", "window": 5, **alone}
    assert ElementTree.parse(tmp_path / "roc.svg").getroot().tag.endswith("svg")


def test_a_map_comes_with_its_coordinates():
    r = changedet.correlate(TRIPLET, xarray=True)
    with rasterio.open(TRIPLET[0]) as dataset:
        x, y = dataset.xy(7, 3)
        assert rasterio.CRS.from_wkt(r.spatial_ref.crs_wkt) == dataset.crs
    assert r.sel(x=x, y=y) == changedet.correlate(TRIPLET)[7, 3]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": [3, 4]}, "--window must be an odd number"),
        ({"estimator": "ple,best"}, "--estimator must be one of"),
        ({"figure_format": "eps"}, "png, pdf, svg"),
        ({"maps": True}, "output folder"),
    ],
)
def test_wrong_choices_are_refused(options, cause):
    with pytest.raises(changedet.InputError, match=cause):
        changedet.compare(TRIPLET, truth=TRUTH, **options)


@pytest.mark.skipif(not MOROCCO.exists(), reason="needs the real data")
def test_the_likelihood_follows_real_coherence_better_than_moments_do():
    dates = [MOROCCO / "before.tif", MOROCCO / "after.tif"]
    true_r = read_band(MOROCCO / "coherence.tif") ** 2
    agreement = {}
    for estimator in ("ple", "moments"):
        r = changedet.correlate(dates, units="amplitude", estimator=estimator)
        known = np.isfinite(r) & (true_r > 0)
        agreement[estimator] = np.corrcoef(r[known], true_r[known])[0, 1]
    assert agreement["ple"] > agreement["moments"] > 0.5
