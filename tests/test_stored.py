"""What earlier releases wrote still opens. The files under ``stored/`` are never remade."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import changedet
from changedet.io.maps import read_whole
from tests.outputs import summary_in

FORMAT_1 = Path(__file__).parent / "stored" / "format1"
IMAGES = [FORMAT_1 / "scene" / f"{date}.tif" for date in "IJK"]
TRUTH = FORMAT_1 / "scene" / "truth.tif"
SUMMARY = json.loads((FORMAT_1 / "detect" / "summary.json").read_text())


@pytest.mark.parametrize(("name", "key"), [("correlation", "auc_correlation"), ("score", "auc")])
def test_stored_maps_give_their_stored_scores(name, key):
    found = changedet.roc(FORMAT_1 / "detect" / f"{name}.tif", truth=TRUTH)
    assert found["auc"] == pytest.approx(SUMMARY["evaluation"][key], abs=1e-4)


def test_a_stored_mask_serves_as_truth():
    summary = changedet.detect(IMAGES, truth=FORMAT_1 / "detect" / "change.tif").summary
    matrix = summary["evaluation"]["confusion"]
    assert matrix["true_positives"] + matrix["false_negatives"] == SUMMARY["pixels"]["changed"] > 0


def test_a_new_run_keeps_every_key_and_column(tmp_path):
    summary = changedet.detect(IMAGES, tmp_path, truth=TRUTH).summary
    assert summary["format"] == SUMMARY["format"]
    assert summary.keys() >= SUMMARY.keys()
    for part in ("inputs", "scene", "settings", "decision", "pixels", "evaluation", "outputs"):
        assert summary[part].keys() >= SUMMARY[part].keys()
    old, new = (
        next(csv.reader((folder / "roc.csv").read_text().splitlines()))
        for folder in (FORMAT_1 / "detect", tmp_path)
    )
    assert new[: len(old)] == old
    masks = [
        changedet.threshold(folder / "correlation.tif", threshold=0.5)
        for folder in (FORMAT_1 / "detect", tmp_path)
    ]
    assert np.mean(masks[0] == masks[1]) > 0.99


def test_a_stored_watch_goes_on(tmp_path):
    """Its first 16 columns darkened on its last date. Two more dates confirm that."""
    stored = FORMAT_1.parent / "state1"
    folder = shutil.copytree(stored / "watch", tmp_path / "watch")
    earlier = (folder / "timeline.csv").read_text().splitlines()
    alerts = changedet.monitor(stored / "later", folder, baseline=4)
    assert alerts.summary["new"]["dates"] == ["2021-03-06", "2021-03-18"]
    assert (alerts.status[:, :14] == 2).all()
    assert (alerts.onset[:, :14] == 20210222).all()
    assert not alerts.status[:, 18:].any()
    rows = (folder / "timeline.csv").read_text().splitlines()
    assert len(rows) == len(earlier) + 2
    assert all(row.startswith(old) for old, row in zip(earlier, rows, strict=False))


def test_a_stored_watch_of_two_tracks_keeps_each_kind_of_alert(tmp_path):
    """Columns 4:20 are confirmed, 34:50 have ended, and 64:80 darkened on its last date."""
    stored = FORMAT_1.parent / "state1_tracks"
    folder = shutil.copytree(stored / "watch", tmp_path / "watch")
    alerts = changedet.monitor(stored / "later", folder, baseline=4)
    assert len(alerts.summary["new"]["dates"]) == 4
    expected = {(5, 19): (2, 20210306), (35, 49): (3, 20210222), (65, 79): (2, 20210405)}
    for (left, right), (status, onset) in expected.items():
        assert (alerts.status[:, left:right] == status).all()
        assert (alerts.onset[:, left:right] == onset).all()
    assert (alerts.first_onset[:, 35:49] == 20210222).all()
    old = read_whole(stored / "watch" / "confirmed.tif")
    assert alerts.summary["new"]["confirmed_pixels"] == np.sum(alerts.confirmed > old.max())
    for left, right in ((22, 32), (52, 62), (82, 96)):
        assert not alerts.status[:, left:right].any()


def key_paths(value, path=()):
    """Every key at any depth. An empty list holds none."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield (*path, key)
            yield from key_paths(inner, (*path, key))
    elif isinstance(value, list):
        for inner in value:
            yield from key_paths(inner, (*path, "[]"))


def test_every_key_of_both_releases_is_still_written(tmp_path):
    """``summary_9cd40af.json`` is that release's summary of the same run."""
    later = json.loads((FORMAT_1.parent / "summary_9cd40af.json").read_text())
    written = set(key_paths(changedet.detect(IMAGES, tmp_path, truth=TRUTH).summary))
    for released in (SUMMARY, later):
        assert not set(key_paths(released)) - written


def test_every_key_of_a_released_watch_is_still_written(tmp_path):
    stored = FORMAT_1.parent / "state1_tracks"
    folder = shutil.copytree(stored / "watch", tmp_path / "watch")
    released = summary_in(folder)
    summary = changedet.monitor(stored / "later", folder, baseline=4, polygons=True).summary
    entries = {path for path in key_paths(released) if path[:2] == ("notes", "[]")}
    assert not set(key_paths(released)) - entries - set(key_paths(summary))
