import json
import shutil
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

from changedet.core.errors import InputError
from changedet.io.catalogue.assemble import encodings_of, open_pass
from changedet.io.catalogue.series import list_passes
from changedet.io.catalogue.tracks import track_names
from changedet.io.options import ReadOptions
from changedet.io.products.names import polarisation_in, time_in, time_of
from tests.io.files import TRANSFORM, everything, pixels, power, said, save, scene_of

DAYS = ("20240502", "20240514", "20240526", "20240607")
SHAPE = (48, 64)


def days(stack):
    return [f"{date.time:%Y%m%d}" for date in stack.acquisitions]


def named(folder, names, dates=None, **profile):
    dates = power(SHAPE, dates=len(names)) if dates is None else dates
    return [save(folder / n, date, **profile) for n, date in zip(names, dates, strict=True)]


@pytest.fixture
def dual(tmp_path):
    """(VV and VH, 4 dates) and their files, in a shell's order."""
    stack = power(SHAPE, dates=8).reshape(2, 4, *SHAPE)
    names = [f"{day}_{band}.tif" for band in ("VV", "VH") for day in DAYS]
    return stack, sorted(named(tmp_path, names, stack.reshape(8, *SHAPE)))


@pytest.mark.parametrize(
    ("text", "time", "polarisation"),
    [
        ("20240920_VV", "2024-09-20", "VV"),
        ("vh20240920", "2024-09-20", "VH"),
        ("2024-09-20.Sigma0VVdB", "2024-09-20", "VV"),
        ("site_2024_09_20_gamma0hv", "2024-09-20", "HV"),
        ("s1a-iw-grd-vv-20240920t051012-20240920t051037-055735", "2024-09-20 05:10:12", "VV"),
        ("CAPELLA_C09_SP_GEO_HH_20240920051012_20240920051030", "2024-09-20 05:10:12", "HH"),
        ("2024-09-20-05-10-12_UMBRA-05_GEC", "2024-09-20 05:10:12", None),
        ("Sigma0_VH_slv12_20Sep2024", "2024-09-20", "VH"),
        ("20240920_20241002_HHHH", "2024-09-20", "HH"),
        ("tile_20241340_120240920_VV_VH", None, None),
        ("shh_1SDV_HHHV", None, None),
    ],
)
def test_names_give_times_and_polarisations(text, time, polarisation):
    assert time_in(text) == (time and datetime.fromisoformat(time))
    assert polarisation_in(text) == polarisation


@pytest.mark.parametrize(
    "tag", ["2024-09-20T07:10:12.5+02:00", "20-SEP-2024 05:10:12.200153", "1726809012000"]
)
def test_tags_give_times_in_utc(tag):
    assert time_of(tag) == datetime(2024, 9, 20, 5, 10, 12)


def test_dated_polarisations_and_their_folder_are_one_stack(tmp_path, dual):
    stack, paths = dual
    (tmp_path / "20240502_VV.tif.aux.xml").write_text("<PAMDataset/>")
    for given in (paths, sorted(tmp_path.iterdir()), tmp_path):
        scene = scene_of(given)
        assert (scene.bands, days(scene)) == (("VV", "VH"), list(DAYS))
        assert_array_equal(everything(scene), stack)
        assert not said(scene, "warning")
    assert_array_equal(everything(scene_of(paths, bands="vh")), stack[1:])
    with pytest.raises(InputError, match="no band 'HH'"):
        scene_of(paths, bands="HH")


def test_undated_polarisations_are_paired_by_name(tmp_path):
    dates = power(SHAPE, dates=4)
    paths = named(tmp_path, ["pre_VV.tif", "post_VV.tif", "post_VH.tif", "pre_VH.tif"], dates)
    assert_array_equal(everything(scene_of(paths)), [dates[:2], dates[:1:-1]])
    with pytest.raises(InputError, match=r"is VV but .* is VH"):
        scene_of(paths[:3])
    with pytest.raises(InputError, match="order is unknown"):
        scene_of(tmp_path)
    with pytest.raises(InputError, match=r"gives the date of .*pre_VV"):
        scene_of(paths, event="2024-05-01")


def test_a_date_without_one_polarisation_costs_only_that(dual):
    stack, paths = dual
    scene = scene_of([path for path in paths if "0526_VH" not in path])
    stack[1, 2] = np.nan
    assert_array_equal(everything(scene), stack)
    assert "no VH on 2024-05-26" in said(scene, "warning")
    assert scene_of(paths[1:]).bands == ("VV",)


def test_backward_dates_are_kept_with_a_warning_unless_there_is_an_event(dual):
    backward = dual[1][::-1]
    assert days(scene := scene_of(backward)) == list(DAYS[::-1])
    assert "backward" in said(scene, "warning")
    assert days(scene := scene_of(backward, event="20240520")) == list(DAYS)
    assert not said(scene, "warning")


def test_dates_are_picked_by_day_and_by_period(dual):
    assert days(scene_of(dual[1], dates="20240502,2024-05-26/")) == [DAYS[0], *DAYS[2:]]
    assert days(scene_of(dual[1], dates="/2024-05-14")) == list(DAYS[:2])
    with pytest.raises(InputError, match=r"2024-05-15 matches no .* 2024-05-14"):
        scene_of(dual[1], dates="20240502,20240515")


@pytest.mark.parametrize("clock", [("T051012", "T051037"), ("_north", "_south")])
@pytest.mark.parametrize("padded", [False, True])
def test_slices_of_one_pass_are_mosaicked(tmp_path, clock, padded):
    dates, paths = power(SHAPE), []
    for day, date, cut in zip(DAYS, dates, (20, 31), strict=False):
        for suffix, rows in zip(clock, (slice(0, cut + 3), slice(cut, None)), strict=True):
            part = np.zeros_like(date)
            part[rows] = date[rows]
            transform = TRANSFORM @ Affine.translation(0, 0 if padded else rows.start)
            path = tmp_path / f"{day}{suffix}.tif"
            paths.append(save(path, part if padded else date[rows], transform=transform))
    scene = scene_of(paths)
    assert_array_equal(pixels(scene), dates)
    assert (scene.grid.transform, said(scene, "warning")) == (TRANSFORM, "")
    if clock[0].startswith("T"):
        with pytest.raises(InputError, match="slices of one pass"):
            scene_of(paths[:2])


def test_an_acquisition_given_twice_counts_once(tmp_path):
    first, second = named(tmp_path, [f"{day}.tif" for day in DAYS[:2]])
    copy = shutil.copy(second, tmp_path / f"{DAYS[1]} (1).tif")
    for given in ([first, second, second], [first, second, copy]):
        assert_array_equal(pixels(scene := scene_of(given)), power(SHAPE))
        assert "counts once" in said(scene, "warning")


@pytest.mark.parametrize("stamp", ["20240101", "20240101T120000"])
def test_a_date_that_all_files_share_is_not_that_of_their_acquisition(tmp_path, stamp):
    files = named(tmp_path, [f"run{stamp}_pre.tif", f"run{stamp}_post.tif"])
    for given in (files, save(tmp_path / f"stack{stamp}.tif", power(SHAPE))):
        assert_array_equal(pixels(scene := scene_of(given)), power(SHAPE))
        assert [date.time for date in scene.acquisitions] == [None, None]


def test_an_empty_date_is_skipped_and_a_partial_one_is_kept(tmp_path):
    dates = power(SHAPE, dates=4)
    dates[0], dates[2, 8:] = np.nan, np.nan
    scene = scene_of(named(tmp_path, [f"{day}.tif" for day in DAYS], dates))
    assert_array_equal(everything(scene)[0], dates[1:])
    assert "Skipping 2024-05-02" in said(scene, "warning")
    assert "empty in" in said(scene, "warning")


def test_mixed_orbits_are_named_from_tags_or_from_the_time_of_day(tmp_path):
    dates = power(SHAPE)
    orbits = [
        {"ORBIT_PASS_DIRECTION": "ASCENDING", "TRACK_NUMBER": 44},
        {"orbit_state": "descending"},
    ]
    tagged = [save(tmp_path / f"{n}.tif", dates[n], tags=orbits[n]) for n in (0, 1)]
    assert "orbits (ascending 44" in said(scene_of(tagged), "warning")
    paths = named(tmp_path, ["20240502T235950.tif", "20240515T000020.tif", "20240520T172000.tif"])
    assert not said(scene_of(paths[:2]), "warning")
    assert [date.track for date in scene_of(paths).acquisitions] == ["23:59 UTC"] * 2 + [
        "17:20 UTC"
    ]
    assert list_passes(paths[1:2], ReadOptions(), ["23:59 UTC"]).passes[0].track == "23:59 UTC"


def test_listing_names_bad_files_and_a_pass_opens_as_earlier_ones_did(tmp_path, dual):
    stack, paths = dual
    (tmp_path / "20240619_VV.tif").write_bytes(b"II*")
    undated = save(tmp_path / "other.tif", stack[0, 0])
    listing = list_passes([undated, tmp_path / "20240619_VV.tif", *paths[::-1]], ReadOptions())
    assert [failure.time for failure in listing.failures] == [datetime(2024, 6, 19), None]
    assert [(f"{p.time:%Y%m%d}", p.bands) for p in listing.passes] == [
        (d, ("VV", "VH")) for d in DAYS
    ]
    first = open_pass(listing.passes[0], ReadOptions(units="amplitude"))
    stored = json.loads(json.dumps(encodings_of(first)))
    later = open_pass(listing.passes[2], ReadOptions(), first.grid, stored)
    assert_allclose(everything(later)[:, 0], stack[:, 2] ** 2, rtol=1e-6)


@pytest.mark.parametrize("bands", [("C11", "C22"), ("CH", "CV"), ("RH", "RV")])
def test_compact_polarisations_and_covariances_are_not_dates(tmp_path, bands):
    files = named(tmp_path, [f"CH_CV_{day}_{band}.tif" for day in DAYS[:2] for band in bands])
    stack = scene_of(files)
    assert (stack.bands, days(stack), said(stack, "warning")) == (bands, list(DAYS[:2]), "")
    assert_array_equal(pixels(scene_of(files, bands=bands[1:])), pixels(scene_of(files[1::2])))


@pytest.mark.parametrize(
    ("names", "warning"),
    [
        ("after before", "after.tif is given before"),
        ("post_event pre_event", "post_event.tif is given before"),
        ("20240502_VV 20240502_VV_filtered 20240514_VV", "seem to be of one date"),
        ("a a", "seem to be of one date"),
        ("20240502_sigma0 20240514_Gamma0", "Calibrate all dates alike"),
        ("before after", ""),
        ("post_processed_1 post_processed_2_pre", ""),
        ("20240502_asc 20240502_desc 20240514_asc", "different orbits"),
    ],
)
def test_what_a_pattern_catches_by_mistake_gets_one_warning(tmp_path, names, warning):
    stack = scene_of(named(tmp_path, [f"{name}.tif" for name in names.split()]))
    warnings = [note.text for note in stack.notes if note.kind == "warning"]
    assert [warning in text for text in warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    "names",
    [
        "IWGRDVV_20240502 IWGRDVH_20240514",
        "S1AIWGRDH1VVA_20240502 S1AIWGRDH1VHA_20240514",
        "farmvv1 farmvh2",
        "RH_20240502 RV_20240514",
        "C11 C22",
    ],
)
def test_polarisations_are_never_compared_however_they_are_spelled(tmp_path, names):
    with pytest.raises(InputError, match="their difference is not change"):
        scene_of(named(tmp_path, [f"{name}.tif" for name in names.split()]))


def listed_days(folder, **known):
    listing = list_passes(folder, ReadOptions(), **known)
    return [f"{each.time:%Y%m%d}" for each in listing.passes], listing


def test_a_folder_gives_its_zips_its_subfolders_and_its_files_once_each(tmp_path):
    (tmp_path / "2024/june").mkdir(parents=True)
    places = ["", "", "", "2024/june/"]
    for day, place in zip(DAYS, places, strict=True):
        files = named(tmp_path, [f"{place}{day}_{band}.tif" for band in ("VV", "VH")])
        if day in DAYS[:2]:
            with zipfile.ZipFile(tmp_path / f"{day}.zip", "w") as archive:
                for file in map(Path, files):
                    archive.write(file, file.name)
                    if day == DAYS[0]:  # The second stays unzipped beside its zip.
                        file.unlink()
    (tmp_path / "out").mkdir()
    (tmp_path / "out/summary.json").write_text('{"format": 1, "version": "1", "command": "detect"}')
    named(tmp_path, ["out/ratio.tif"])
    (tmp_path / "2024/loop").symlink_to(tmp_path)
    found, listing = listed_days(tmp_path)
    assert (found, listing.notes, listing.failures) == (list(DAYS), [], [])
    assert days(scene_of(tmp_path)) == list(DAYS)


def test_every_file_of_a_folder_is_taken_in_or_named(tmp_path):
    named(tmp_path, [f"{DAYS[0]}.tif", "undated.tif"])
    for name in (f"{DAYS[1]}.zip", f"{DAYS[2]}.tar.gz", f"{DAYS[0]}.png"):
        (tmp_path / name).write_bytes(b"PK broken")
    found, listing = listed_days(tmp_path)
    assert (found, [Path(f.name).name for f in listing.failures]) == ([DAYS[0]], [f"{DAYS[1]}.zip"])
    assert all(name in said(listing, "warning") for name in ("undated.tif", f"{DAYS[2]}.tar.gz"))
    assert f"{DAYS[0]}.png" in said(listing, "guess")


def test_a_name_that_loses_or_gains_its_polarisation_continues_its_band(tmp_path):
    stated, plain = named(tmp_path, [f"s_{DAYS[0]}_VV.tif", f"s_{DAYS[1]}.tif"])
    assert listed_days([stated, plain])[1].bands == ["VV"]
    assert listed_days([plain], bands=["VV"])[1].bands == ["VV"]
    assert listed_days([stated], bands=["band 1"])[1].bands == ["band 1"]
    found, listing = listed_days([plain], bands=["VV", "VH"])
    assert not found
    assert "does not name its polarisation" in listing.failures[0].message


@pytest.mark.parametrize(
    ("offsets", "tracks"),
    [
        ([0, 5, 12, 17, 24, 29], 2),
        ([0, 2, 7, 12, 19, 24, 26, 31, 36, 38, 43], 3),
        ([0, 1, 6, 7, 12, 13, 18, 19, 24, 25], 2),
        ([0, 6, 12, 24, 48, 60, 72], 1),
        ([0, 12, 24, 36, 41, 53, 65, 77], 1),
        *((range(0, 14 * step, step), 1) for step in (1, 2, 3, 4, 7, 10, 11, 14, 16, 30)),
    ],
)
def test_days_alone_tell_tracks_by_the_repeat_cycle(offsets, tracks):
    times = [datetime(2024, 5, 2) + timedelta(offset) for offset in offsets]
    names = track_names([(time, None) for time in times])
    assert len(set(names)) == tracks
    assert track_names([(times[-1], None)], earlier=times[:-1]) == names[-1:]


def test_a_dated_zip_of_undated_polarisations_is_one_date(tmp_path):
    for at, day in enumerate(DAYS[:2]):
        (tmp_path / "parts").mkdir(exist_ok=True)
        named(tmp_path / "parts", ["VV.tif", "VH.tif"], power(SHAPE, seed=at))
        shutil.make_archive(tmp_path / "zips" / day, "zip", tmp_path / "parts")
    stack = scene_of(tmp_path / "zips")
    assert (stack.bands, days(stack)) == (("VV", "VH"), list(DAYS[:2]))


def test_bands_that_are_called_dates_are_all_used(tmp_path):
    names = {"descriptions": ["date_a", "date2", "date3"]}
    assert scene_of(save(tmp_path / "s.tif", power(SHAPE, dates=3), attributes=names)).dates == 3
