import numpy as np
import pytest
import rasterio

from changedet.core.errors import InputError
from changedet.models.variogram.semivariances import sample_exponential_field
from changedet.workflows.fit import sample as fit_sample
from changedet.workflows.fit.run import fit_potts, fit_series, fit_sinar, fit_variogram
from tests.io.files import save
from tests.models.samplers import sample_potts, sample_series, sample_sinar


def assert_near(fit, **truth):
    assert fit.converged
    for name, value in truth.items():
        assert abs(fit.estimates[name] - value) < 3.5 * fit.stderr[name] < 0.2 * value


def test_every_form_of_a_series_gives_one_estimate(tmp_path, rng):
    counts = rng.poisson(2 * sample_series(rng, (3, 60, 60), 0.7, 2)).astype(np.uint16)
    table = counts.reshape(3, -1).T
    np.savetxt(tmp_path / "table.csv", table, "%d", ",", header="a,b,c", comments="")
    files = [save(tmp_path / f"{date}.tif", image) for date, image in enumerate(counts)]
    expected = fit_series(counts)
    assert_near(expected, scale=2, rho=0.7, looks=2)
    forms = [list(counts), table, table.tolist(), tmp_path / "table.csv", files]
    for form in [*forms, save(tmp_path / "stack.tif", counts)]:
        assert fit_series(form).estimates == pytest.approx(expected.estimates, rel=1e-5)


@pytest.mark.parametrize(("units", "stored"), [("amplitude", np.sqrt), ("db", None)])
def test_tables_in_other_units(rng, units, stored):
    power = 0.01 * sample_series(rng, (3, 500), 0.7, 4).T
    values = stored(power) if stored else 10 * np.log10(power)
    assert fit_series(values, units=units).estimates == pytest.approx(fit_series(power).estimates)


def test_a_mask_picks_the_site(tmp_path, rng):
    site = np.indices((200, 300))[1] >= 200
    power = sample_series(rng, (4, 200, 300), np.where(site, 0.8, 0.2), 4.4) * np.where(site, 1, 5)
    mask = save(tmp_path / "mask.tif", site.astype(np.uint8))
    fit = fit_series(save(tmp_path / "stack.tif", power.astype(np.float32)), mask=mask)
    assert fit.samples == site.sum()
    assert_near(fit, scale=1, rho=0.8, looks=4.4)
    with pytest.raises(InputError, match="no pixel is valid where --mask is 1"):
        fit_series(power, mask=np.zeros_like(site))


def test_standard_errors_allow_for_correlated_neighbours(rng):
    power = sample_series(rng, (3, 100, 100), 0.6, 2)
    plain, oversampled = fit_series(power), fit_series(power.repeat(2, 1).repeat(2, 2))
    assert oversampled.stderr == pytest.approx(plain.stderr, rel=0.3)


def test_large_rasters_are_sampled_without_seams(monkeypatch, rng):
    monkeypatch.setattr(fit_sample, "PATCH_SIDE", 64)
    monkeypatch.setattr(fit_sample, "MAX_PATCHES", 24)
    shape = (1, 400, 410)
    fits = {
        "alpha_up": fit_sinar(sample_sinar(shape, np.array([0.6, 0.1, 0.1, 1]), rng)[0]),
        "beta": fit_potts(sample_potts(shape, np.array([0, 0.6]), rng, sweeps=20)[0]),
    }
    # One field may stray by chance. The mean of 16 shows a bias a quarter as large.
    rates = [fit_variogram(field) for field in sample_exponential_field(16, shape[1:], 0.6, rng)]
    found, errors = np.transpose([(fit.estimates["rate"], fit.stderr["rate"]) for fit in rates])
    assert abs(found.mean() - 0.6) < 3.5 * errors.mean() / 4 < 0.02 * 0.6
    assert 0.6 < found.std() / errors.mean() < 1.6
    fits["rho"] = fit_series(sample_series(rng, (2, *shape[1:]), 0.6, 1))
    for name, fit in fits.items():
        assert_near(fit, **{name: 0.6})
    for fit in [*fits.values(), *rates]:
        assert fit.samples <= 24 * 64**2
        assert any("fixed sample" in note.text for note in fit.notes)


def test_a_sample_is_not_spent_on_slivers_at_the_edge(monkeypatch, rng):
    monkeypatch.setattr(fit_sample, "PATCH_SIDE", 32)
    monkeypatch.setattr(fit_sample, "MAX_PATCHES", 24)
    assert fit_variogram(rng.normal(size=(193, 197)), max_distance=3).samples == 24 * 30**2


def test_many_dates_are_fitted_to_fewer_pixels(rng):
    fit = fit_series(sample_series(rng, (40, 120, 120), 0.6, 1), looks=1, max_lag=2)
    assert 10_000 < fit.samples < 120**2
    assert_near(fit, rho=0.6)


def test_nodata_masked_arrays_and_masks_agree(tmp_path, rng):
    counts = rng.poisson(3, (40, 40)).astype(np.uint8)
    hidden = rng.random(counts.shape) < 0.1
    filled = np.where(hidden, 255, counts).astype(np.uint8)
    expected = fit_sinar(np.where(hidden, np.nan, counts)).estimates
    assert fit_sinar(np.ma.array(counts, mask=hidden)).estimates == expected
    assert fit_sinar(counts, mask=~hidden).estimates == expected
    assert fit_sinar(filled, nodata=255).estimates == expected
    assert fit_sinar(save(tmp_path / "counts.tif", filled, nodata=255)).estimates == expected


def test_the_power_of_complex_speckle_has_twice_its_rate(tmp_path, rng):
    real, imaginary = sample_exponential_field(2, (320, 400), 0.4, rng)
    speckle = (real + 1j * imaginary).astype(np.complex64)
    speckle[:, :60] = 0
    assert_near(fit_variogram(save(tmp_path / "slc.tif", speckle)), rate=0.8)


def test_fill_that_no_tag_declares_is_reported(rng):
    power = rng.exponential(size=(40, 40))
    power[:10] = 0
    assert any("--nodata 0" in note.text for note in fit_variogram(power).notes)
    assert fit_variogram(power, nodata=0).samples == 1200


@pytest.mark.parametrize(
    ("function", "values", "options", "message"),
    [
        (fit_potts, np.eye(9) / 2, {}, "image.tif: 0.5 is not a class"),
        (fit_potts, 2 * np.eye(9) - 1, {}, "fewer than two classes"),
        (fit_potts, np.eye(9), {"windows": "rows"}, "one of pixels, pairs"),
        (fit_sinar, np.eye(9) / 2, {}, "image.tif: 0.5 is not a count"),
        (fit_variogram, np.full((9, 9), np.nan), {}, "image.tif: no pixel is valid"),
        (fit_variogram, np.eye(9), {"level": 95}, "--level"),
        (fit_series, np.eye(9), {"units": "coherence"}, "not to maps of coherence"),
        (fit_series, np.eye(9), {"max_lag": 0}, "--max-lag"),
        (fit_series, np.eye(9), {"weights": [-1]}, "--weights"),
    ],
)
def test_errors_name_the_file_or_the_option(tmp_path, function, values, options, message):
    with pytest.raises(InputError, match=message):
        function(save(tmp_path / "image.tif", values), **options)


def test_a_palette_gives_grey_levels_or_classes(tmp_path, rng):
    counts = rng.integers(4, size=(30, 30), dtype=np.uint8)
    path = save(tmp_path / "palette.tif", 3 - counts)
    with rasterio.open(path, "r+") as dataset:
        dataset.write_colormap(1, {index: (3 - index,) * 3 for index in range(4)})
    assert fit_sinar(path).estimates == fit_sinar(counts).estimates
    assert fit_potts(path).estimates == fit_potts(3 - counts).estimates


def test_several_bands_need_a_choice(tmp_path, rng):
    counts = rng.poisson(3, (2, 30, 30)).astype(np.uint8)
    path = save(tmp_path / "bands.tif", counts)
    assert fit_sinar(path, band=2).estimates == fit_sinar(counts[1]).estimates
    with pytest.raises(InputError, match="--band"):
        fit_sinar(path)


def test_a_drawn_map_has_standard_errors(real_data):
    fit = fit_potts(real_data / "labelled" / "ottawa" / "truth.bmp")
    assert (fit.converged, fit.notes) == (True, ())
    assert all(0 < error < 0.1 for error in fit.stderr.values())


@pytest.mark.parametrize("date", ["2024-05-{:02}", "{}/5/2024", '"May {}, 2024"'])
def test_a_table_may_have_a_row_for_each_date(tmp_path, rng, date):
    power = sample_series(rng, (5, 40), 0.7, 4)
    lines = [",".join(["date", *(f"site{n}" for n in range(40))])]
    lines += [",".join([date.format(n), *map(str, row)]) for n, row in enumerate(power, 1)]
    (path := tmp_path / "chart.csv").write_text("\n".join(lines))
    assert fit_series(path, units="power").estimates == fit_series(power.T, units="power").estimates
