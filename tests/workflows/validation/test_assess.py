import csv
import json

import numpy as np
import pyogrio
import pytest
from affine import Affine

import changedet
from changedet.cli.main import run
from changedet.io.vector.points import read_points
from changedet.workflows.validation import strata
from tests.io.files import PLAIN, save
from tests.io.vectors import GRID

MASK = np.zeros(GRID.shape, np.uint8)
MASK[10:30, 20:80], MASK[90:] = 1, 255
TRUTH = np.zeros(GRID.shape, np.uint8)
TRUTH[14:44, 20:80] = 1


def fill_in(path, grid):
    """Label every point from the truth, as an analyst would in a GIS or a spreadsheet."""
    rows, columns = read_points(path, grid).indices
    labels = TRUTH[rows, columns].astype(np.int64)
    if path.suffix == ".csv":
        table = list(csv.reader(path.read_text().splitlines()))
        for row, label in zip(table[1:], labels, strict=True):
            row[2] = str(label)
        path.write_text("\r\n".join(";".join(row).replace(".", ",") for row in table), "utf-16")
    elif path.suffix == ".gpkg":
        meta, _, wkb, arrays = pyogrio.raw.read(path)
        options = {"crs": meta["crs"], "geometry_type": "Point"}
        pyogrio.raw.write(path, wkb, [*arrays[:2], labels], meta["fields"], **options)
    else:
        collection = json.loads(path.read_text())
        for feature, label in zip(collection["features"], labels, strict=True):
            feature["properties"]["reference"] = str(label)
        path.write_text(json.dumps(collection))
    return MASK[rows, columns], labels


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "csv"])
def test_from_a_map_to_an_area_with_its_interval(tmp_path, capsys, suffix):
    mask, points = save(tmp_path / "change.tif", MASK, nodata=255), tmp_path / f"points.{suffix}"
    drawing = ["sample", str(mask), "-n", "200", "-o", str(points)]
    assessing = ["assess", str(mask), "--reference", str(points), "--strict"]
    assert (run(drawing), run(drawing), run(assessing)) == (0, 0, 2)
    mapped, labels = fill_in(points, GRID)
    assert run(drawing) == 2
    assert "would be lost" in capsys.readouterr().err

    assert run([*assessing, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    areas = np.bincount(MASK.ravel())[:2] * 100
    counts = np.bincount(mapped)
    shares = np.bincount(mapped, labels) / counts
    margin = 1.96 * np.sqrt(np.sum(areas**2 * shares * (1 - shares) / (counts - 1)))
    assert counts.sum() == found["points"] == 200
    assert [found["area_low_m2"], found["area_m2"], found["area_high_m2"]] == pytest.approx(
        areas @ shares + [-margin, 0, margin], rel=1e-4
    )
    assert (found["mapped_area_m2"], found["users_accuracy"]) == pytest.approx(
        (areas[1], shares[1])
    )
    assert found["overall_accuracy"] == pytest.approx(
        areas @ [1 - shares[0], shares[1]] / areas.sum()
    )
    assert run(assessing) == 0
    assert f"{found['area_m2'] / 1e4:.2f} ha" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["geojson", "csv"])
def test_a_picture_gives_a_share(tmp_path, suffix):
    mask = save(tmp_path / "change.tif", MASK, **PLAIN)
    points = changedet.sample(mask, tmp_path / f"points.{suffix}", n=400)
    fill_in(points, type(GRID)(GRID.shape))
    found = changedet.assess(mask, points, strict=True)
    assert found["area_m2"] is None
    assert found["changed_share_low"] < TRUTH[:90].mean() < found["changed_share_high"]


def test_points_are_seeded_distinct_and_even_over_the_ground(tmp_path, monkeypatch):
    monkeypatch.setattr(strata, "TILE", (100, 300))
    north = {"crs": "EPSG:4326", "transform": Affine(0.1, 0, 0, 0, -0.2, 80)}
    mask = save(tmp_path / "a.tif", np.zeros((400, 500), np.uint8), **north)
    drawn = changedet.sample(mask, n=3000)
    assert drawn == changedet.sample(mask, n=3000) != changedet.sample(mask, n=3000, seed=1)
    points = np.array([feature["geometry"]["coordinates"] for feature in drawn["features"]])
    assert len(np.unique(points, axis=0)) == 3000
    south_of_40 = np.sin(np.radians(40)) / np.sin(np.radians(80))
    assert np.mean(points < (25, 40), axis=0) == pytest.approx((0.5, south_of_40), abs=0.03)


def test_provisional_alerts_are_a_stratum_but_no_change(tmp_path):
    status = np.repeat([0, 1, 2, 3], [60, 12, 12, 12])[:, None].repeat(120, 1).astype(np.uint8)
    path = save(tmp_path / "status.tif", status, tags={"content": "status"})
    points = changedet.sample(path, n=80)
    for feature in points["features"]:
        feature["properties"]["reference"] = int(feature["properties"]["stratum"] != "unchanged")
    found = changedet.assess(path, points)
    assert (found["mapped_area_m2"], found["area_m2"]) == (24 * 12_000, 36 * 12_000)
    assert found["area_low_m2"] < found["area_m2"] < found["area_high_m2"]
    assert (len(found["strata"]), found["notes"][1:]) == (4, [])

    later = save(
        tmp_path / "later.tif", np.where(status == 1, 2, status), tags={"content": "status"}
    )
    assert "another class" in changedet.assess(later, points)["notes"][-1]["text"]


def test_what_is_no_mask_or_has_too_few_points_is_refused():
    with pytest.raises(changedet.InputError, match=r"holds the value 0\.5"):
        changedet.sample(np.full((9, 9), 0.5))
    points = changedet.sample(MASK, n=20)
    for feature in points["features"]:
        if feature["properties"]["stratum"] == "changed":
            feature["properties"]["reference"] = 1
    with pytest.raises(changedet.InputError, match=r"'unchanged' .* has 0 labelled points"):
        changedet.assess(MASK, points)
