import json
import pickle
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import ColorInterp
from scipy.io import netcdf_file

from changedet import detect
from changedet.core.errors import InputError
from changedet.core.geometry import Box, tiles
from changedet.core.limits import MAX_DATES, MAX_SIDE
from changedet.io.gdal import gdal_runtime
from tests.io import forms
from tests.io.files import PLAIN, pixels, power, said, save, save_dates, scene_of


def with_border():
    dates = power(dates=3)
    dates[:, :20] = dates[:, :, -13:] = np.nan
    return dates


def grey_levels():
    return np.clip(np.sqrt(power(mean=120**2)), 0, 255).astype(np.uint8)


@pytest.mark.parametrize("form", forms.FORMS)
def test_every_form_gives_the_same_power_and_looks(tmp_path, form):
    dates = with_border()
    scene = scene_of(forms.FORMS[form](tmp_path, dates))
    # Rounding to 0.01 dB moves a value by up to 0.12%.
    assert_allclose(pixels(scene), dates, rtol=1.2e-3 if "scaled" in form else 2e-6)
    assert scene.looks == scene_of(dates).looks
    assert not said(scene, "warning")
    json.dumps(scene.describe(), allow_nan=False)


def test_a_pixel_is_valid_only_if_it_is_on_every_date():
    dates = power()
    given = np.ma.masked_array(dates.copy())
    given[0, 3, 4], given[1, 5, 6] = np.inf, np.ma.masked
    dates[:, 3, 4] = dates[:, 5, 6] = np.nan
    assert_array_equal(pixels(scene_of(list(given))), dates)
    assert given[0, 3, 4] == np.inf


def test_a_stray_fill_outside_the_sample_is_still_fill():
    dates = power((700, 1100))
    dates[1, 1, 1], dates[0, 2, 2] = -9999, 0
    assert np.argwhere(np.isnan(pixels(scene_of(dates))[0])).tolist() == [[1, 1], [2, 2]]


def test_nodata_option_adds_a_fill_or_keeps_zeros(tmp_path):
    dates = power()
    dates[0, 0, :2] = 0, 0.5
    paths = save_dates(tmp_path, dates, nodata=0)
    assert np.isnan(pixels(scene_of(paths, nodata=0.5))[1, 0, :2]).all()
    assert_array_equal(pixels(scene_of(paths, nodata="none")), dates)


def test_scale_and_offset_are_applied_after_masking(tmp_path):
    stored = np.round((forms.decibels(power()) + 50) * 500).astype(np.uint16)
    stored[0, 0, 0] = 65535
    scaling = {"scales": [0.002], "offsets": [-50]}
    read = pixels(scene_of(save_dates(tmp_path, stored, nodata=65535, attributes=scaling)))
    assert np.isnan(read[:, 0, 0]).all()
    assert_allclose(read[:, 1:], power()[:, 1:], rtol=3e-4)


def test_zero_is_a_value_in_rounded_decibels_unless_it_covers_areas(tmp_path):
    stored = np.round(100 * forms.decibels(power(mean=1))).astype(np.int16)
    scaling = {"attributes": {"scales": [0.01]}}
    assert (stored == 0).any()
    assert not np.isnan(pixels(scene_of(save_dates(tmp_path, stored, **scaling)))).any()
    stored[:, :10] = 0
    assert np.isnan(pixels(scene_of(save_dates(tmp_path, stored, **scaling)))[:, :10]).all()


def test_complex_integers_are_squared_in_floats_and_keep_a_zero_real_part(tmp_path):
    samples = np.full((2, 8, 8), 30_000 + 30_000j, np.complex64)
    samples[:, 0, :2] = 5j, 0
    read = pixels(scene_of(save_dates(tmp_path, samples, dtype="complex_int16", nodata=0)))
    assert_array_equal(read[0, 0, :3], [25, np.nan, 1.8e9])


def test_a_palette_is_read_through(tmp_path):
    grey = grey_levels()
    palette = {index: (255 - index,) * 3 for index in range(256)}
    paths = save_dates(tmp_path, 255 - grey, ".png", driver="PNG", colormap=palette, **PLAIN)
    assert_array_equal(pixels(scene_of(paths)), grey.astype(float) ** 2)


def test_a_palette_of_colours_is_refused(tmp_path):
    palette = {index: (index, 0, 255 - index) for index in range(256)}
    with pytest.raises(InputError, match=r"0\.tif.*colour"):
        scene_of(save_dates(tmp_path, grey_levels(), colormap=palette))


def test_rgb_is_grey_only_when_its_channels_agree(tmp_path):
    rgb = np.repeat(grey_levels()[:, np.newaxis], 3, axis=1)
    paths = save_dates(tmp_path, rgb, ".bmp", driver="BMP", **PLAIN)
    assert_array_equal(pixels(scene_of(paths)), rgb[:, 0].astype(float) ** 2)
    with pytest.raises(InputError, match="at least two dates"):
        scene_of(paths[:1])
    rgb[:, 2] //= 2
    with pytest.raises(InputError, match=r"colour picture.*--band: 1, 2, 3"):
        scene_of(save_dates(tmp_path, rgb))


def test_alpha_hides_pixels_and_black_stays_data(tmp_path):
    pictures = np.stack([grey_levels(), np.full((2, 96, 120), 255, np.uint8)], axis=1)
    pictures[:, 0, :10], pictures[0, 1, -10:] = 0, 0
    colours = {"colorinterp": [ColorInterp.gray, ColorInterp.alpha]}
    read = pixels(scene_of(save_dates(tmp_path, pictures, attributes=colours)))
    assert (read[:, :10] == 0).all()
    assert np.isnan(read).sum() == np.isnan(read[:, -10:]).sum() == 2 * 10 * 120


def test_bands_are_chosen_by_number_or_name(tmp_path):
    dual = power(dates=4).reshape(2, 2, 96, 120)
    paths = [
        save(tmp_path / "a.tif", dual[0], attributes={"descriptions": ("Sigma0_VV", "Sigma0_VH")}),
        save(tmp_path / "b.tif", dual[1, ::-1], attributes={"descriptions": ("VH", "VV")}),
    ]
    scene = scene_of(paths, bands=("vv", "VH"))
    assert scene.bands == scene_of(paths).bands == ("VV", "VH")
    assert_array_equal(scene.read(Box.whole((96, 120))), dual.swapaxes(0, 1))
    for bands, message in [
        ((1,), "band 1 is VV but .* band 1 is VH"),
        ((3,), r"no band 3.*--band: 1 \(Sigma0_VV\), 2 \(Sigma0_VH\)"),
        (("sigma0",), "b.tif has no band 'sigma0'"),
        (("VV", "vv"), "twice"),
    ]:
        with pytest.raises(InputError, match=message):
            scene_of(paths, bands=bands)


def test_bands_of_one_file_can_be_picked_as_dates(tmp_path):
    dates = power(dates=4)
    scene = scene_of(save(tmp_path / "stack.tif", dates), bands=(4, 2))
    assert_array_equal(pixels(scene), dates[[3, 1]])


@pytest.mark.parametrize("unlimited", [False, True])
def test_netcdf_variables_with_a_time_axis_are_bands(tmp_path, unlimited):
    stack, path = power(dates=6).reshape(2, 3, 96, 120), tmp_path / "cube.nc"
    with netcdf_file(path, "w") as cube:
        for name, length in {"time": None if unlimited else 3, "y": 96, "x": 120}.items():
            cube.createDimension(name, length)
        for name, dates in zip(("vv", "vh"), stack, strict=True):
            cube.createVariable(name, "f", ("time", "y", "x"))[:] = dates
    assert_array_equal(scene_of(path, bands=("vv", "vh")).read(Box.whole((96, 120))), stack)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match="truncated"):
        scene_of(path, bands=("vv",))


def test_polarisations_in_file_names_must_agree(tmp_path):
    paths = [save(tmp_path / name, power()[0]) for name in ("s1a-iw-vv-01.tif", "2020_VH.tif")]
    with pytest.raises(InputError, match=r"is VV but .* is VH"):
        scene_of(paths)


@pytest.mark.parametrize("kept", [0.3, 0.98])
@pytest.mark.parametrize(
    ("driver", "suffix"),
    [("ENVI", ".img"), ("GTiff", ".tif"), ("PNG", ".png"), ("BMP", ".bmp"), ("EHdr", ".bil")],
)
def test_a_truncated_file_is_refused(tmp_path, driver, suffix, kept):
    paths = save_dates(tmp_path, grey_levels(), suffix, driver=driver)
    content = Path(paths[1]).read_bytes()
    Path(paths[1]).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=rf"1\{suffix} is (truncated|not a raster)"):
        scene_of(paths)


@pytest.mark.parametrize("kept", [0.6, 0.98])
def test_a_truncated_netcdf_file_is_refused(tmp_path, kept):
    paths = forms.netcdf(tmp_path, power())
    content = Path(paths[1]).read_bytes()
    Path(paths[1]).write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match="truncated"):
        scene_of(paths)


def test_a_zip_of_one_envi_file_is_opened_and_checked(tmp_path):
    for at, path in enumerate(map(Path, forms.envi(tmp_path, power()))):
        with zipfile.ZipFile(tmp_path / f"{at}.zip", "w") as archive:
            archive.write(path.with_suffix(".hdr"), "a.hdr")
            archive.writestr("a.img", path.read_bytes()[: -4 * at or None])
    assert_array_equal(pixels(scene_of([tmp_path / "0.zip"] * 2))[0], power()[0])
    with pytest.raises(InputError, match="truncated"):
        scene_of([tmp_path / "0.zip", tmp_path / "1.zip"])


@pytest.mark.parametrize(
    ("content", "message"), [(None, "no such file"), (b"", "empty"), (b"<html>", "not a raster")]
)
def test_what_is_not_a_raster_is_named(tmp_path, content, message):
    if content is not None:
        (tmp_path / "bad.tif").write_bytes(content)
    with pytest.raises(InputError, match=f"bad.tif.*{message}"):
        scene_of([save(tmp_path / "good.tif", power()[0]), tmp_path / "bad.tif"])


@pytest.mark.parametrize("name", ["été 地震.tif", "a:b?c#d!.tif", "-x.tif", "zip:1.tif"])
def test_awkward_relative_names_survive_pickling_and_a_new_directory(tmp_path, monkeypatch, name):
    save(tmp_path / name, power())
    monkeypatch.chdir(tmp_path)
    pickled = pickle.dumps(scene_of(name))
    monkeypatch.chdir("/")
    scene = pickle.loads(pickled)
    assert_array_equal(pixels(scene), power())
    assert scene.files == (tmp_path / name,)


def test_files_include_headers_and_archives(tmp_path):
    assert tmp_path / "0.hdr" in scene_of(forms.envi(tmp_path, power())).files
    assert scene_of(forms.zipped(tmp_path, power())).files == (tmp_path / "dates.zip",)


def test_threads_read_the_same_pixels(tmp_path):
    dates = power((300, 400))
    with gdal_runtime(1 << 17), ThreadPoolExecutor(4) as pool:
        scene = scene_of(save_dates(tmp_path, dates, compress="lzw"))
        boxes = list(tiles((300, 400), (37, 90)))
        for box, stack in zip(boxes, pool.map(scene.read, boxes), strict=True):
            assert_array_equal(stack[0], dates[box.index])


def test_the_survey_does_not_depend_on_the_layout(tmp_path):
    dates = power((700, 900))
    striped = scene_of(save_dates(tmp_path, dates))
    tiled = scene_of(save_dates(tmp_path, dates, ".tiff", tiled=True))
    assert striped.acquisitions == tiled.acquisitions == scene_of(dates).acquisitions
    assert (striped.block_shape[1], tiled.block_shape) == (900, (256, 256))


def test_a_scene_that_is_nearly_all_fill_is_still_surveyed():
    dates = np.zeros((2, 2048, 2048), np.float32)
    dates[:, 10:130, 30:220] = forms.decibels(power((120, 190)))
    scene = scene_of(dates)
    assert scene.looks == pytest.approx(4, rel=0.05)
    assert_allclose(scene.read(Box(10, 30, 130, 220))[0], power((120, 190)), rtol=1e-5)


@pytest.mark.parametrize("shape", [(20, 20), (600, 600)])
def test_a_scene_with_no_valid_pixel_is_refused(shape):
    dates = power(shape)
    with pytest.raises(InputError, match=r"image 2 has no valid pixel.*--nodata none"):
        scene_of([dates[0], np.zeros_like(dates[0])])
    dates[0, :10], dates[1, 10:] = np.nan, np.nan
    with pytest.raises(InputError, match="No pixel is valid on every date"):
        scene_of(dates)


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (5, 5), (1, 300), (300, 1), (3, 100_000)])
def test_tiny_and_thin_scenes_are_read(shape):
    assert_array_equal(pixels(scene_of(power(shape))), power(shape))


def test_a_constant_scene_gets_one_look_and_a_warning():
    scene = scene_of(np.full((2, 40, 40), 0.25))
    assert (scene.looks, pixels(scene).max()) == (1, 0.25)
    assert "--looks" in said(scene, "warning")


def test_limits_are_refused_before_any_reading(tmp_path):
    with pytest.raises(InputError, match=f"limit of {MAX_DATES}"):
        scene_of(["missing.tif"] * (MAX_DATES + 1))
    wide = tmp_path / "wide.vrt"
    wide.write_text(
        f'<VRTDataset rasterXSize="{MAX_SIDE + 1}" rasterYSize="9">'
        '<VRTRasterBand dataType="Float32" band="1"/></VRTDataset>'
    )
    with pytest.raises(InputError, match="the limits are"):
        scene_of([wide, wide])


@pytest.mark.parametrize(
    "images", [[], None, np.ones((4, 4)), [np.ones(4)] * 2, [[["a"]]] * 2, np.ones((2, 0, 3))]
)
def test_arrays_that_are_not_a_scene_are_refused(images):
    with pytest.raises(InputError):
        scene_of(images)


@pytest.fixture(scope="module")
def changed():
    """Three correlated dates with a change and a gap, and their maps."""
    dates = power(dates=3)
    dates[1:] += dates[0]
    dates[1:, 30:50, 20:60] *= 8
    dates[:, :12] = np.nan
    return dates, detect(dates)


@pytest.mark.parametrize("form", forms.FORMS)
def test_every_form_gives_the_same_map(changed, tmp_path, form):
    dates, expected = changed
    found = detect(forms.FORMS[form](tmp_path, dates.copy()), only=["correlation", "change"])
    # Rounding to 0.01 dB changes the values themselves.
    is_rounded = "scaled" in form
    assert_allclose(found.correlation, expected.correlation, atol=5e-3 if is_rounded else 1e-3)
    assert (found.change != expected.change).sum() <= (2 if is_rounded else 0)
