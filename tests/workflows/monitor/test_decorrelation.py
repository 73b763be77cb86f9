"""A watch dates a loss of correlation, and takes no snow for one."""

import numpy as np
import pytest

import changedet
from tests.outputs import kappa, rows_of, warnings_of
from tests.paths import REAL_DATA
from tests.workflows.monitor.coherent import DISC, EVERYWHERE, day, series, write
from tests.workflows.monitor.series import results


def watch(folder, dates, form="power", **options):
    files = write(folder / "in", dates, form)
    return changedet.monitor(files, folder / "out", jobs=1, **options)


def confirmed_kinds(folder):
    rows = rows_of(folder / "out" / "alerts.csv")
    return [row["kind"] for row in rows if row["status"] != "provisional"]


def speckle_stores(folder):
    names = (path.name for path in (folder / "state").iterdir())
    return sorted(name for name in names if name.split("_")[-1].startswith(("date", "sim", "tri")))


@pytest.mark.parametrize(
    ("form", "kind"), [("complex", ()), ("power", ()), ("power", "decorrelated")]
)
def test_renewed_speckle_is_confirmed_with_its_onset(tmp_path, form, kind):
    alerts = watch(tmp_path, series(renewed={10: DISC}), form, kind=kind)
    assert kappa((alerts.status == 2) & (alerts.onset == day(10)), DISC) > 0.9
    assert np.median(alerts.confirmed[DISC]) == day(12)
    assert confirmed_kinds(tmp_path) == ["decorrelated"]
    assert not warnings_of(alerts)


@pytest.mark.parametrize(
    ("form", "scene"),
    [
        ("complex", {"coherence": 0.85 * ~DISC}),
        ("power", {"hidden": {4: EVERYWHERE}}),
        ("complex", {"hidden": {4: DISC}}),
    ],
)
def test_forest_and_a_date_of_snow_confirm_nothing(tmp_path, form, scene):
    alerts = watch(tmp_path, series(9, **scene), form, baseline=4)
    assert speckle_stores(tmp_path / "out")
    assert not alerts.first_onset.any()


def test_the_end_of_a_long_snow_is_no_event(tmp_path):
    dates = series(13, hidden=dict.fromkeys(range(4, 8), DISC))
    alerts = watch(tmp_path, dates, "complex", baseline=4, kind="decorrelated")
    assert alerts.count[DISC].mean() > 0.9
    assert not alerts.first_onset.any()


def test_snow_after_an_event_only_delays_it(tmp_path):
    dates = series(9, renewed={5: DISC}, hidden={1: EVERYWHERE, 6: EVERYWHERE})
    alerts = watch(tmp_path, dates, "complex", baseline=5)
    assert kappa(alerts.first_onset == day(5), DISC) > 0.9
    assert np.median(alerts.confirmed[DISC]) == day(8)


def test_brightness_outranks_the_loss_that_comes_with_it(tmp_path):
    dates = series(8, renewed={4: DISC})
    dates[4:] = [np.where(DISC, values / 2, values) for values in dates[4:]]
    watch(tmp_path, dates, baseline=4)
    assert confirmed_kinds(tmp_path) == ["darker"]


def test_nightly_runs_need_no_old_files_and_keep_three_dates(tmp_path):
    files = write(tmp_path / "in", series(8, renewed={4: DISC}), "complex")
    whole = changedet.monitor(files, tmp_path / "whole", baseline=4, jobs=1)
    for night in (files[:1], files[1:5], files[5:6], files[6:]):
        changedet.monitor(night, tmp_path / "nightly", baseline=4, jobs=1, tile_size=64)
        for file in night:
            file.unlink()
    assert (whole.status[DISC] == 2).mean() > 0.9
    assert results(tmp_path / "nightly") == results(tmp_path / "whole")
    kept = [f"track0_{name}" for name in ("date6", "date7", "date8", "similarity")]
    assert speckle_stores(tmp_path / "nightly") == kept


@pytest.mark.parametrize(
    ("form", "coherence", "kind"), [("complex", 0, ()), ("power", 0, ()), ("power", 0.85, "darker")]
)
def test_nothing_is_kept_without_anything_to_lose(tmp_path, form, coherence, kind):
    watch(tmp_path, series(4, coherence=coherence), form, kind=kind)
    assert not speckle_stores(tmp_path / "out")


def test_asking_for_it_in_an_incoherent_series_warns(tmp_path):
    alerts = watch(tmp_path, series(4, coherence=0), kind="decorrelated", baseline=1)
    assert any("share no speckle" in text for text in warnings_of(alerts))
    assert not alerts.first_onset.any()


@pytest.mark.parametrize(("name", "bands"), [("stacks/land", 2), ("series/paddies", 1)])
def test_the_texture_of_multilooked_dates_is_not_taken_for_speckle(tmp_path, name, bands):
    files = sorted((REAL_DATA / name).glob("*.tif"))[: 4 * bands]
    if not files:
        pytest.skip("needs ../shared/data")
    changedet.monitor(files, tmp_path, jobs=1)
    assert not speckle_stores(tmp_path)
