"""The catalogue of products beside the real data. Each folder has the same scene as ``clean/``."""

import glob

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

import changedet
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.io.masks.labels import open_labels
from tests.io.files import everything, pixels, said, scene_of, units
from tests.outputs import warnings_of

PAIR = "before.tif after.tif"
CLEAN = "clean/before.tif clean/after.tif"


@pytest.fixture
def enter(real_data, monkeypatch):
    return lambda folder: monkeypatch.chdir(real_data.parent / "cases" / folder)


def files(patterns):
    return [name for pattern in patterns.split() for name in sorted(glob.glob(pattern))]


def opened(patterns, **options):
    return scene_of(files(patterns), **options)


@pytest.mark.parametrize(
    ("folder", "patterns", "band"),
    [
        ("snap-dim", "stack.dim", None),
        ("snap-dim", "stack.data/*", None),
        ("snap-geotiff-stack", "stack.tif", "VV"),
        ("snap-geotiff-stack", PAIR, "VV"),
        ("i-q-bands", "stack.dim", None),
        ("i-q-bands", "stack.data/*.img", None),
        ("i-q-bands", "stack.tif", None),
        ("i-q-bands", PAIR, None),
        ("sicd-nitf", "before.nitf after.nitf", None),
        ("nisar-gcov", "before.h5 after.h5", "HHHH"),
        ("nisar-rslc", "before.h5 after.h5", "HH"),
        ("gamma-binary", "before.mli after.mli", None),
        ("description-tags", PAIR, "VV"),
        ("dualpol-stack", "stack.tif", "VV"),
        ("cube-4d", "cube.nc", "VV"),
        ("zarr-cube", "v2.zarr", "VV"),
        ("zarr-cube", "v3.zarr", "VV"),
        ("xee-transposed", "cube.nc", None),
        ("xee-transposed", "bare.nc", None),
        ("netcdf-no-axes", "cube.nc", None),
        ("interpolated-export", PAIR, None),
        ("hyp3-amplitude", "S1A*_VH.tif", None),
        ("mask-in-glob", "flat/OPERA*.tif", None),
        ("same-day-slices", "S1A*.tif", None),
    ],
)
def test_a_product_is_the_clean_scene(enter, folder, patterns, band):
    enter(folder)
    stack, clean = opened(patterns, bands=[band] if band else []), opened(CLEAN)
    assert_allclose(everything(stack), everything(clean), rtol=1e-5)
    assert not said(stack, "warning")
    is_complex = folder in ("i-q-bands", "sicd-nitf", "nisar-rslc")
    assert [layer.is_complex for layer in stack.layers[0]] == [is_complex] * 2
    if folder not in ("sicd-nitf", "nisar-rslc", "gamma-binary"):  # These are in radar geometry.
        assert stack.grid.crs == clean.grid.crs
        assert stack.grid.transform.almost_equals(clean.grid.transform, 1e-9)


@pytest.mark.parametrize(
    ("folder", "patterns", "cause"),
    [
        ("nisar-gcov", "before.h5 after_50km_east.h5", "50.0 km apart"),
        ("truncated-vrt", "before.tif after.vrt", "truncated"),
        ("glued-polarisation", "SIG0*VV*.tif SIG0*VH*.tif", "is VV but .* is VH"),
        ("rpc-only", "before.tif elsewhere.tif", "does not overlap"),
    ],
)
def test_refusals(enter, folder, patterns, cause):
    enter(folder)
    with pytest.raises(InputError, match=cause):
        opened(patterns)


@pytest.mark.parametrize(
    ("folder", "patterns", "warning"),
    [
        ("cube-pick-dates", "empty_slice.nc", "Skipping 2024-04-20"),
        ("glob-order", "S1*_VV.tif", "run backward: 2021-05-08"),
        ("opposite-orbits", PAIR, "ascending 44: before.tif; descending 95: after.tif"),
        ("one-burst-shifted", PAIR, "2 columns against before.tif, in rows 96 to 128"),
        ("rfi-stripes", "before_VH.tif after_VH.tif", "stripes cross after_VH.tif"),
        ("border-noise", PAIR, "margin of after.tif"),
    ],
)
def test_warnings(enter, folder, patterns, warning):
    enter(folder)
    assert warning in said(opened(patterns), "warning")
    assert not said(opened(CLEAN), "warning")


def test_the_mosaic_of_two_passes_has_its_seam_named(enter):
    enter("two-pass-mosaic")
    assert any("seam" in text for text in warnings_of(changedet.detect(files(PAIR))))
    assert not warnings_of(changedet.detect(files(CLEAN)))


@pytest.mark.parametrize(("folder", "name"), [("dualpol-stack", "*.tif"), ("cube-4d", "*.nc")])
def test_both_polarisations_are_used_and_never_the_angle(enter, folder, name):
    enter(folder)
    both = everything(opened(name))
    assert both.shape[:2] == (2, 2)
    assert_allclose(both[0], pixels(opened(CLEAN)), rtol=1e-5)


@pytest.mark.parametrize(
    ("folder", "patterns"),
    [
        ("iceye-amplitude-mapping", "*.tif"),
        ("iceye-folder", "*.tif"),
        ("sicd-amplitude-table", "before.nitf after.nitf"),
        ("sicd-beta-only", "before.nitf after.nitf"),
        ("cosmo-rescaling", "*.h5"),
        ("snap-ref-sec", "stack.tif"),
        ("zarr-transposed", "cube.zarr"),
    ],
)
def test_the_square_falls_by_six_decibels(enter, folder, patterns):
    enter(folder)
    stack = opened(patterns)
    before, after = pixels(stack)
    for place, expected in ((np.s_[40:100, 40:100], -6), (np.s_[110:, :], 0)):
        change = 10 * np.log10(np.nanmean(after[place]) / np.nanmean(before[place]))
        assert change == pytest.approx(expected, abs=0.3)
    assert (stack.calibrated, said(stack, "warning")) == (True, "")


@pytest.mark.parametrize(
    ("folder", "patterns", "share"),
    [
        ("opera-static-mask", "*.tif", (60 / 192) ** 2),
        ("cf-valid-range", "cube.nc", (60 / 192) ** 2),
        ("nisar-valid-samples", "before.h5 after.h5", 40 / 192),
    ],
)
def test_what_a_product_calls_invalid_is_nodata(enter, folder, patterns, share):
    enter(folder)
    assert np.isnan(pixels(opened(patterns))).mean() == pytest.approx(share)


def test_repeated_pixels_are_no_shift(enter):
    enter("repeated-pixels")
    assert not said(opened(PAIR, units="power"), "warning")


def test_the_fourth_of_four_bytes_is_a_date(enter):
    enter("four-byte-dates")
    assert opened("stack.tif").dates == 4
    assert_array_equal(pixels(opened("stack.tif")), pixels(opened("clean/stack.tif")))


@pytest.mark.parametrize("name", ["cube.nc", "empty_slice.nc"])
def test_dates_are_picked_from_a_cube(enter, name):
    enter("cube-pick-dates")
    stack = opened(name, dates="2024-05-02,2024-05-14")
    assert_allclose(pixels(stack), pixels(opened(CLEAN)), rtol=1e-5)


def test_a_partial_date_costs_only_its_own_evidence(enter):
    enter("partial-date")
    found, clean = changedet.detect("cube.nc", band="VV"), changedet.detect(files(CLEAN))
    assert np.mean(found.change != clean.change) < 0.002


@pytest.mark.parametrize("form", ["x10", "x100", "tagged", "x10_vh"])
def test_scaled_decibels(enter, form):
    enter("int16-scaled-db")
    stack = opened(f"{form}/before.tif {form}/after.tif")
    assert "as dB" in said(stack, "guess")
    if form == "x10_vh":
        with rasterio.open(f"{form}/before.tif") as dataset:
            assert_allclose(pixels(stack)[0], 10 ** (dataset.read(1) / 100), rtol=1e-5)
    else:
        assert_allclose(pixels(stack), pixels(opened(CLEAN)), rtol=0.012)


@pytest.mark.parametrize("form", ["zero", "tiny", "negative"])
def test_dark_water_at_the_noise_floor_is_data(enter, form):
    enter("noise-floor")
    stack = opened(f"{form}/before.tif {form}/after.tif")
    assert units(stack) == ["power", "power"]
    assert np.mean(pixels(stack)[1] < 1e-4) > 0.04
    assert not np.isnan(pixels(stack)).any()


@pytest.mark.parametrize("form", ["u8", "u16", "float"])
def test_stretched_decibels_are_noticed_and_undone(enter, form):
    enter("db-stretched")
    names, clean = f"{form}/before.tif {form}/after.tif", pixels(opened(CLEAN))
    assert "--db-range LOW HIGH" in said(opened(names), "warning")
    undone, inside = opened(names, db_range=(-20, 0)), (clean > 0.0101) & (clean < 1)
    values = pixels(undone)
    assert np.isnan(values).mean() < 0.001
    assert_allclose(values[inside], clean[inside], rtol=0.02)
    assert not said(undone, "warning")


def test_border_noise_is_left_out(enter):
    enter("border-noise")
    with rasterio.open("after.tif") as dataset:
        margin = np.median(dataset.read(1), axis=0) < -35
    left_out = np.isnan(pixels(opened(PAIR))[1])
    assert left_out[:, margin].all()
    assert left_out[:, ~margin].mean() < 0.002


def test_layover_and_shadow_are_left_out(enter):
    enter("mask-in-glob")
    with rasterio.open(files("*_mask.tif")[0]) as dataset:
        flagged = dataset.read(1) != 0
    assert flagged.any()
    assert_array_equal(np.isnan(pixels(opened("OPERA*.tif"))), [flagged, flagged])


def test_rpcs_are_carried_over(enter, tmp_path):
    enter("rpc-only")
    changedet.detect(files(PAIR), tmp_path, only="change")
    with rasterio.open(tmp_path / "change.tif") as result, rasterio.open("before.tif") as before:
        assert result.rpcs.to_dict() == before.rpcs.to_dict()


def scored(truth, **options):
    return changedet.detect(files(CLEAN), truth=truth, **options).summary["evaluation"]


@pytest.mark.parametrize(
    ("folder", "truth"),
    [
        ("vector-truth", "event.shp"),
        ("vector-truth", "event.gpkg"),
        ("vector-truth", "event.zip"),
        ("antimeridian-truth", "truth.geojson"),
    ],
)
def test_vector_truth_is_the_raster_truth(enter, folder, truth):
    enter(folder)
    grid = opened(CLEAN).grid
    drawn, expected = (
        open_labels(name, grid).read(Box.whole(grid.shape)) for name in (truth, "clean/truth.tif")
    )
    assert_array_equal(drawn, expected)


def test_truth_is_scored_inside_the_area_alone(enter):
    enter("truth-area-of-interest")
    inside = scored("event.geojson", aoi="area.geojson")
    with rasterio.open("clean/truth_in_area.tif") as dataset:
        labelled = np.isin(dataset.read(1), (0, 1)).sum()
    assert sum(inside["confusion"].values()) == labelled < 160 * 160
    assert inside["kappa"] > 0.98


def test_a_passing_flood_is_named(enter):
    enter("passing-flood")
    text = " ".join(note["text"] for note in changedet.detect(files("S1_*.tif")).summary["notes"])
    assert "--event 2024-09-20" in text
    assert "monitor" in text
