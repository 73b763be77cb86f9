"""Whole runs through the Python API."""

import shlex

import numpy as np
import pytest
import rasterio
from scipy import stats

import changedet
from changedet.cli.main import run
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from tests.outputs import read_band, rows_of, summary_in

MAPS = ("correlation", "ratio", "score", "change", "kind")

# Mean and standard deviation when changed, then when unchanged, as the paper gives them.
TABLE_3 = {
    ("ple", 3): (0.355, 0.260, 0.669, 0.181),
    ("ml", 3): (0.355, 0.276, 0.661, 0.212),
    ("moments", 3): (0.286, 0.337, 0.621, 0.242),
    ("ple", 5): (0.332, 0.184, 0.663, 0.108),
    ("ml", 5): (0.324, 0.191, 0.658, 0.123),
    ("moments", 5): (0.314, 0.215, 0.647, 0.147),
    ("ple", 7): (0.338, 0.146, 0.658, 0.084),
    ("ml", 7): (0.332, 0.144, 0.654, 0.091),
    ("moments", 7): (0.327, 0.164, 0.653, 0.113),
}


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scene")
    changedet.simulate(folder, size=(310, 270), change="mixed", invalid_share=0.1, seed=4)
    return [folder / f"{date}.tif" for date in "IJK"], folder / "truth.tif"


def test_compare_meets_table_3(tmp_path):
    images, truth = changedet.simulate(
        size=500,
        units="power",
        correlation=0.66,
        changed_correlation=0.33,
        change="correlation",
        layout="lava",
        changed_share=0.4,
        texture=0,
    )
    changedet.compare(images, tmp_path, truth=truth)
    rows = {
        (row["estimator"], int(row["window"])): row for row in rows_of(tmp_path / "classes.csv")
    }
    columns = ("changed_mean", "changed_sd", "unchanged_mean", "unchanged_sd")
    for key, published in TABLE_3.items():
        assert [float(rows[key][name]) for name in columns] == pytest.approx(published, abs=0.04)
    for window in (3, 5, 7):
        ple, ml, moments = (float(rows[name, window]["auc"]) for name in ("ple", "ml", "moments"))
        assert ple > ml > moments
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"roc.csv", "classes.csv", "roc.png", "summary.json"}


@pytest.mark.parametrize("options", [{"uncertainty": True, "min_size": 30}, {"pfa": 0.01}])
def test_tiles_and_jobs_change_nothing(scene, options):
    images, truth = scene
    whole = changedet.detect(images, truth=truth, jobs=1, **options)
    tiled = changedet.detect(images, truth=truth, jobs=3, tile_size=77, **options)
    for name in [*MAPS, *["interval"] * ("uncertainty" in options)]:
        np.testing.assert_array_equal(getattr(tiled, name), getattr(whole, name), name)
    assert {**tiled.summary, "outputs": None} == {**whole.summary, "outputs": None}


def test_the_summary_agrees_with_the_files(scene, tmp_path):
    images, truth = scene
    found = changedet.detect(images, tmp_path, truth=truth)
    summary = summary_in(tmp_path)
    assert summary == found.summary
    assert {*summary["outputs"], "summary.json"} == {path.name for path in tmp_path.iterdir()}
    change, labels = read_band(tmp_path / "change.tif"), read_band(truth)
    assert summary["pixels"]["changed"] == np.sum(change == 1)
    assert summary["pixels"]["nodata"] == np.sum(change == 255) == np.sum(labels == 255)
    assert summary["changed_area_m2"] == pytest.approx(100 * np.sum(change == 1), rel=0.01)
    scores = summary["evaluation"]
    assert scores["confusion"]["false_negatives"] == np.sum((change == 0) & (labels == 1))
    for key, values in (("auc", found.score), ("auc_correlation", -found.correlation)):
        classes = [values[(labels == label) & ~np.isnan(values)] for label in (1, 0)]
        exact = stats.mannwhitneyu(*classes).statistic / classes[0].size / classes[1].size
        assert scores[key] == pytest.approx(exact, abs=1e-4)


def test_the_recorded_command_line_repeats_the_run(scene, tmp_path):
    output = tmp_path / "it's $HOME"
    first = changedet.detect(scene[0], output, window=7, pfa=0.02, co={"zlevel": 3}).summary
    (output / "summary.json").unlink()
    assert run(shlex.split(first["command_line"])[1:]) == 0
    assert summary_in(output) == first


def test_the_stages_add_up_to_the_papers_rule(scene, tmp_path):
    images, truth = scene
    found = changedet.detect(images, truth=truth, threshold=0.45)
    r = changedet.correlate(images, tmp_path / "r.tif")
    changedet.threshold(r, tmp_path / "mask.tif", threshold=0.45)
    np.testing.assert_array_equal(read_band(r), found.correlation)
    np.testing.assert_array_equal(read_band(tmp_path / "mask.tif"), found.change)
    np.testing.assert_array_equal(found.change == 1, found.correlation < np.float32(0.45))

    curve = changedet.roc(r, tmp_path / "roc.csv", truth=truth)
    assert curve["auc"] == pytest.approx(found.summary["evaluation"]["auc_correlation"], abs=1e-4)
    row = rows_of(tmp_path / "roc.csv")[60]
    assert (row["estimator"], row["window"]) == ("ple", "5")
    unchanged = found.correlation[read_band(truth) == 0]
    assert float(row["pfa"]) == pytest.approx(np.mean(unchanged < float(row["threshold"])))


def test_roc_knows_that_a_high_score_means_change(scene, tmp_path):
    images, truth = scene
    auc = changedet.detect(images, tmp_path, truth=truth).summary["evaluation"]["auc"]
    assert changedet.roc(tmp_path / "score.tif", truth=truth)["auc"] == pytest.approx(auc, abs=1e-4)


def test_masked_arrays_and_tiles_give_what_the_kernel_gives():
    images, _ = changedet.simulate(size=(50, 60), units="power", looks=3)
    masked = np.ma.array(images)
    masked[1, 10:14, 20] = np.ma.masked
    images[:, 10:14, 20] = np.nan
    found = changedet.correlate(masked.copy(), units="power", looks=3, window=9, tile_size=17)
    np.testing.assert_array_equal(found, estimate(images, Method("ple", 9, 3)))


def test_bands_and_all_pairs_are_named_in_order(tmp_path):
    bands = [changedet.simulate(size=60, units="power", correlation=r)[0] for r in (0.8, 0.4)]
    paths = [tmp_path / f"{date}.tif" for date in "IJK"]
    profile = {"height": 60, "width": 60, "count": 2, "dtype": "float32", "crs": "EPSG:32633"}
    for path, date in zip(paths, np.stack(bands, axis=1), strict=True):
        with rasterio.open(path, "w", transform=rasterio.Affine.scale(9, -9), **profile) as file:
            file.write(date)
            file.descriptions = ("VV", "VH")
    options = {"units": "power", "looks": 1, "pairs": "all"}
    found = changedet.detect(paths, tmp_path / "out", band=["VV", "VH"], threshold=0.5, **options)
    with rasterio.open(tmp_path / "out/correlation.tif") as file:
        assert file.descriptions == ("r VV", "r VH", "r_after VV", "r_after VH")
    np.testing.assert_array_equal(found.correlation[1::2], changedet.correlate(bands[1], **options))
    mask = changedet.threshold(tmp_path / "out/correlation.tif", threshold=0.5)
    np.testing.assert_array_equal(mask, found.change)


def test_truth_of_one_class_gives_a_message_and_no_curve(scene, tmp_path):
    nothing = np.zeros((310, 270), np.uint8)
    summary = changedet.detect(scene[0], tmp_path, truth=nothing).summary
    assert "roc.csv" not in summary["outputs"]
    assert summary["evaluation"]["auc"] is None
    assert any("no changed pixel" in note["text"] for note in summary["notes"])
    with pytest.raises(changedet.InputError, match="no changed pixel"):
        changedet.compare(scene[0], truth=nothing)


def test_an_option_that_would_do_nothing_is_refused(scene):
    with pytest.raises(changedet.InputError, match="'polygons' is no option"):
        changedet.correlate(scene[0], polygons=True)


def test_the_public_names_all_exist():
    assert all(getattr(changedet, name) for name in changedet.__all__)


@pytest.mark.parametrize(
    "names",
    [
        [f"sentinel1/darkening/{date}_VV.tif" for date in (20231215, 20231227, 20250102)],
        ["sentinel1/slc/20230319.tif", "sentinel1/slc/20230331.tif"],
        ["goma/before.png", "goma/after.png"],
    ],
)
def test_real_scenes_run(real_data, tmp_path, names):
    found = changedet.detect([real_data / name for name in names], tmp_path)
    assert np.mean(found.correlation >= 0) > 0.9
    assert set(np.unique(found.change)) <= {0, 1, 255}


def test_a_detection_does_not_show_a_later_runs_maps(scene, tmp_path):
    first = changedet.detect(scene[0], tmp_path, threshold=0.2)
    changedet.detect(scene[0], tmp_path, threshold=0.7)
    with pytest.raises(changedet.ChangedetError, match="no longer"):
        _ = first.change


def test_roc_of_a_score_in_memory_needs_its_direction(scene, caplog):
    found = changedet.detect(scene[0], truth=scene[1])
    truth = np.ma.masked_equal(read_band(scene[1]), 255)
    auc = changedet.roc(found.score, truth=truth, high=True)["auc"]
    assert auc == pytest.approx(found.summary["evaluation"]["auc"], abs=1e-4)
    changedet.roc(found.score, truth=truth)
    assert "--high" in caplog.text


def test_simulated_images_outlive_another_run_in_their_folder(scene, tmp_path):
    changedet.simulate(tmp_path, size=32)
    changedet.detect(scene[0], tmp_path)
    assert all((tmp_path / f"{name}.tif").exists() for name in ("I", "J", "K", "truth"))
