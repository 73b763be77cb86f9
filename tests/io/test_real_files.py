import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import changedet
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.io.catalogue.assemble import open_stack
from changedet.io.masks.labels import open_labels
from tests.io.files import pixels, said, scene_of, units

LABELLED = ["bern", "chao_lake", "coastline", "farmland", "ottawa", "san_francisco"]
PICTURES = [f"labelled/{name}/{{}}.bmp" for name in LABELLED]


def grey(path):
    with Image.open(path) as picture:
        return np.asarray(picture.convert("L"))


def stored(path):
    with rasterio.open(path) as dataset:
        return dataset.read()


@pytest.mark.parametrize("pattern", [*PICTURES, "goma/{}.png", "formats/grey_alpha_{}.png"])
def test_pictures_are_the_amplitude_that_pillow_sees(real_data, pattern):
    paths = [real_data / pattern.format(date) for date in ("before", "after")]
    levels = np.array([grey(path) for path in paths])
    for images in (paths, levels, levels.astype(np.float32)):
        assert_array_equal(pixels(scene_of(images)), levels.astype(float) ** 2)


@pytest.mark.parametrize("pattern", PICTURES)
def test_labelled_scenes_give_their_truth_and_no_warning(real_data, pattern):
    before, after, truth = (real_data / pattern.format(n) for n in ("before", "after", "truth"))
    scene = scene_of([before, after])
    labels = open_labels(truth, scene.grid)
    assert_array_equal(labels.read(Box.whole(scene.grid.shape)), grey(truth) == 255)
    assert not said(scene, "warning") + said(labels)


@pytest.mark.parametrize(
    "pattern", ["darkening/*VV*", "darkening/*VH*", "urban/*VV*", "urban/*VH*"]
)
def test_terrain_corrected_products_are_power(real_data, pattern):
    paths = sorted((real_data / "sentinel1").glob(pattern))
    scene = scene_of(paths)
    dates = np.concatenate([stored(path) for path in paths])
    assert_array_equal(pixels(scene), dates)
    assert not said(scene, "warning")
    assert units(scene_of(10 * np.log10(dates))) == ["db"] * 5
    assert units(scene_of(10 * np.log10(dates) + 55)) == ["db"] * 5
    assert units(scene_of([dates[0], np.sqrt(dates[1])])) == ["power", "amplitude"]
    assert units(scene_of([10 * np.log10(dates[0]), np.sqrt(dates[1])])) == ["db", "amplitude"]


def test_polarisations_are_not_mixed(real_data):
    with pytest.raises(InputError, match=r"is VH but .* is VV"):
        scene_of([real_data / f"sentinel1/urban/{n}.tif" for n in ("20231121_VH", "20231203_VV")])
    with pytest.raises(InputError, match=r"is VV but .* is VH"):
        scene_of(real_data / "formats/vv_vh_db.tif")


def test_single_look_complex(real_data):
    scene = scene_of(sorted((real_data / "sentinel1/slc").glob("*.tif")))
    assert 0.5 < scene.looks < 1.1
    assert scene.describe()["images"][1]["shift"] == {"rows": 0, "columns": 0}
    first, second = pixels(scene)
    shift = scene_of([first[2:, :-5], second[:-2, 5:]]).describe()["images"][1]["shift"]
    assert (shift["rows"], shift["columns"]) == pytest.approx((2, -5), abs=0.15)


@pytest.mark.parametrize("name", ["grd_gcps.tif", "slc_cint16.tif"])
def test_products_with_control_points_lose_their_zero_border(real_data, name):
    path = real_data / "formats" / name
    scene = scene_of([path, path])
    expected = np.abs(stored(path)[0].astype(complex)) ** 2
    assert_allclose(pixels(scene)[0], np.where(expected > 0, expected, np.nan), rtol=1e-6)
    assert len(scene.grid.gcps) == 210
    assert units(scene_of([stored(path)[0]] * 2)) == units(scene)


def test_decibels_and_the_scene_that_lies_elsewhere(real_data):
    first, second, elsewhere = sorted((real_data / "formats/db").glob("*.tif"))
    assert_allclose(pixels(scene_of([first, second]))[1], 10 ** (stored(second)[0] / 10), rtol=1e-5)
    with pytest.raises(InputError, match=r"20171210.tif does not overlap .* 33\.4 km"):
        scene_of([first, elsewhere])


def test_envi_and_netcdf_hold_the_same_values(real_data):
    header, netcdf = real_data / "formats/envi/C11.hdr", real_data / "formats/covariance.nc"
    raw = np.fromfile(header.with_suffix(".img"), ">f4").reshape(206, 500)
    for scene in (
        scene_of([header, header]),
        scene_of([netcdf, netcdf], bands=["C11"]),
        scene_of([f"NETCDF:{netcdf}:C11"] * 2),
    ):
        assert_array_equal(pixels(scene)[0], np.where(raw > 0, raw, np.nan))
    # The diagonal of a covariance matrix holds powers, and its other terms do not.
    both = scene_of([netcdf, netcdf])
    assert both.bands == ("C11", "C22")
    assert_array_equal(pixels(both)[0], np.where(raw > 0, raw, np.nan))


def test_two_bands_in_decibels_with_a_label_off_by_rounding(real_data):
    path, label = (real_data / f"formats/vv_vh_db{end}.tif" for end in ("", "_label"))
    scene = scene_of([path, path], bands=["VV", "VH"])
    assert (scene.bands, set(units(scene))) == (("VV", "VH"), {"db"})
    assert_array_equal(open_labels(label, scene.grid).read(Box(0, 0, 512, 512)), stored(label)[0])


@pytest.mark.parametrize("place", ["darkening", "urban"])
def test_untagged_amplitude_of_real_ground_is_recognised(real_data, place):
    paths = sorted((real_data / "sentinel1" / place).glob("*_VV.tif"))[-3:]
    original = open_stack(paths)
    power = original.read(Box.whole(original.grid.shape))
    amplitude = open_stack(np.sqrt(power[0]))
    np.testing.assert_allclose(amplitude.read(Box.whole(original.grid.shape)), power, rtol=1e-6)
    assert any("doubtful" in note.text for note in amplitude.notes)
    assert not any("doubtful" in note.text for note in open_stack(power[0]).notes)


@pytest.mark.parametrize(
    ("name", "expected"), [("grd_gcps.tif", ["amplitude"]), ("vv_vh_db.tif", ["db", "db"])]
)
def test_one_date_can_be_inspected(real_data, name, expected):
    found = changedet.inspect([real_data / "formats" / name])
    assert (found["dates"], [image["units"] for image in found["images"]]) == (1, expected)


def test_all_dates_of_a_real_product_get_one_guess(real_data):
    port = scene_of(real_data / "port")
    assert units(port) == ["amplitude"] * 5
    paths = [real_data / "dubai" / name for name in ("before.tif", "after.tif")]
    assert len(set(units(scene_of(paths)))) == 1
    assert "--db-range" in said(scene_of(paths), "warning")
    undone, stretched = pixels(scene_of(paths, db_range=(-25, 5))), stored(paths[1])[0]
    assert_allclose(undone[1][stretched > 0], 10 ** (3 * stretched[stretched > 0] - 2.5), rtol=1e-4)


def test_units_that_the_values_cannot_tell_are_called_unknown(real_data):
    warning = said(
        scene_of([real_data / f"morocco/{n}.tif" for n in ("before", "after")]), "warning"
    )
    assert "are unknown" in warning
    assert "If they are amplitude, the changes in dB are twice as large" in warning


def test_raw_products_are_refused(real_data):
    with pytest.raises(InputError, match="raw Sentinel-1 GRD"):
        scene_of(sorted((real_data / "products").glob("*.zip")))
