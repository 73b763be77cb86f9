import json
import shlex

import numpy as np
import pytest
import rasterio
from affine import Affine
from PIL import Image
from rasterio import warp

import changedet
from changedet.cli.main import run
from tests.outputs import rows_of, summary_in

SHAPE, CRS = (90, 80), "EPSG:32633"
TRANSFORM = Affine(10, 0, 500_000, 0, -10, 5_000_000)
DAYS = np.arange("2024-01-01", "2024-06-01", 12, "datetime64[D]").astype(str)
FIELD = np.s_[50:80, 20:70]


def degrees(row, column):
    x, y = 500_000 + 10 * column, 5_000_000 - 10 * row
    (longitude,), (latitude,) = warp.transform(CRS, "EPSG:4326", [x], [y])
    return longitude, latitude


def feature(name, top, left, bottom, right):
    corners = [(top, left), (top, right), (bottom, right), (bottom, left), (top, left)]
    geometry = {"type": "Polygon", "coordinates": [[degrees(*corner) for corner in corners]]}
    return {"type": "Feature", "properties": {"crop": "rye", "name": name}, "geometry": geometry}


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    """(bands, dates, rows, cols) power and its folder. The field is 6 dB darker from date 9."""
    folder = tmp_path_factory.mktemp("series")
    power = np.random.default_rng(0).gamma(5, 0.02, (2, len(DAYS), *SHAPE)).astype(np.float32)
    power[1] /= 4
    power[:, 9:, *FIELD] /= 4
    power[:, 3, 45:] = np.nan
    layout = {"height": SHAPE[0], "width": SHAPE[1], "count": 1, "dtype": "float32"}
    for band, planes in zip(("VV", "VH"), power, strict=True):
        for day, plane in zip(DAYS, planes, strict=True):
            path = folder / f"{day.replace('-', '')}_{band}.tif"
            with rasterio.open(path, "w", crs=CRS, transform=TRANSFORM, **layout) as file:
                file.write(plane, 1)
    return power, folder


def column(rows, name, **chosen):
    rows = [row for row in rows if all(row[key] == value for key, value in chosen.items())]
    return np.array([np.nan if row[name] in (None, "") else float(row[name]) for row in rows])


@pytest.mark.parametrize("at", [degrees(60.5, 30.5), (500_305, 4_999_395)])
def test_a_point_in_degrees_or_in_the_scenes_coordinates(series, at):
    power, folder = series
    rows = changedet.profile(folder, at=at, window=3)
    assert [row["date"] for row in rows[::2]] == list(DAYS)
    wanted = 10 * np.log10(power[1, :, 59:62, 29:32].mean(axis=(1, 2)))
    np.testing.assert_allclose(column(rows, "backscatter_db", polarisation="VH"), wanted, atol=1e-3)
    usual = column(rows, "usual_db", polarisation="VH")
    np.testing.assert_allclose(usual, np.nanmedian(wanted[:8]), atol=1e-3)


def test_zones_are_weighted_by_the_part_of_each_pixel_inside(series, tmp_path):
    power, folder = series
    zones = [feature("=$field$", 50, 20, 80, 70), feature("hut", 5, 5.5, 6, 7)]
    zones.append(feature("abroad", 500, 500, 510, 510))
    path = tmp_path / "zones.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": zones}))
    options = ["--zones", str(path), "--event", DAYS[9], "-o", str(tmp_path / "a")]
    assert run(["profile", str(folder), *options]) == 0
    rows = rows_of(tmp_path / "a/profile.csv")
    assert len(rows) == 3 * len(DAYS) * 2

    hut = 10 * np.log10(np.average(power[0, :, 5, 5:7], axis=1, weights=[0.5, 1]))
    found = column(rows, "backscatter_db", place="hut", polarisation="VV")
    np.testing.assert_allclose(found, hut, atol=0.01)
    field = {"place": "'=$field$", "polarisation": "VV"}
    below = column(rows, "backscatter_db", **field) < column(rows, "usual_low_db", **field) - 1
    assert np.flatnonzero(below).tolist() == list(range(9, len(DAYS)))
    assert np.isnan(column(rows, "backscatter_db", place="abroad")).all()
    with Image.open(tmp_path / "a/profile.png") as picture:
        assert (np.asarray(picture.convert("RGB")) == (213, 94, 0)).all(axis=2).any()

    command = summary_in(tmp_path / "a")["command_line"]
    assert run([*shlex.split(command)[1:], "--tile-size", "64", "-o", str(tmp_path / "b")]) == 0
    assert (tmp_path / "b/profile.csv").read_text() == (tmp_path / "a/profile.csv").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "either --at X Y or --zones"),
        ({"at": (3, 4)}, "outside the images, which span"),
        ({"at": degrees(10, 10)[::-1]}, "swapped"),
        ({"at": degrees(10, 10), "event": "2020-01-01"}, "no date before it"),
    ],
)
def test_a_place_that_cannot_be_profiled_is_refused(series, options, cause):
    with pytest.raises(changedet.InputError, match=cause):
        changedet.profile(series[1], **options)


def test_a_table_of_points_as_a_spreadsheet_saves_it(series, tmp_path):
    places = {"Mühle": degrees(60.5, 30.5), "well": degrees(0.5, 0.5)}
    lines = [f"{name};{y:.7f};{x:.7f}".replace(".", ",") for name, (x, y) in places.items()]
    (tmp_path / "p.csv").write_text("\r\n".join(["Name;Lat;Lon", *lines]), encoding="utf-8-sig")
    rows = changedet.profile(series[1], zones=tmp_path / "p.csv")
    alone = changedet.profile(series[1], at=places["Mühle"])
    found = column(rows, "backscatter_db", place="Mühle")
    np.testing.assert_array_equal(found, column(alone, "backscatter_db"))
    assert set(column(rows, "pixels", place="well")) == {9}
