"""The life of an alert, told for one pixel: each letter is a date."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from changedet.detection import classes
from changedet.detection.alerts.advance import Observation, Step, advance
from changedet.detection.alerts.record import RECORD, latest, status_of

DATES = {
    "d": (classes.DARKER, -4),
    "D": (classes.DARKER, -7),
    "b": (classes.BRIGHTER, 4),
    "u": (classes.UNCHANGED, 4),  # Brighter, when only darker is sought.
    "s": (classes.UNCHANGED, 3),  # Speckle.
    "~": (classes.UNCHANGED, -3),  # Still changed, but not flagged.
    ".": (classes.UNCHANGED, 0),
    "_": (classes.NODATA, np.nan),
}


def follow(story, confirm=3, tracks=1, days=12):
    """The status after each date, whether it stayed out of the baseline, and the last record."""
    records, times, statuses, kept_out = np.zeros((1, 1), RECORD), [], "", ""
    records["seen"] = True
    for number, letter in enumerate(story):
        times.append(datetime(2024, 1, 1) + timedelta(days * number))
        kind, change = DATES[letter]
        seen = Observation(np.uint8([[kind]]), np.float32([[change]]), np.array([[letter == "u"]]))
        unusual = advance(records, seen, Step.last_of(times, number % tracks, confirm))
        statuses += str(status_of(records).item())
        kept_out += "x" if unusual.item() else "."
    return statuses, kept_out, records


@pytest.mark.parametrize(
    ("story", "statuses", "dates"),
    [
        (".ddd", "0112", (2, 4, 0)),
        ("d..", "110", (0, 0, 0)),
        ("d.dd", "1112", (1, 4, 0)),
        ("d___dd", "111112", (1, 6, 0)),
        ("d~~~dd", "111112", (1, 6, 0)),
        ("d..ddd", "110112", (4, 6, 0)),
        ("dbbb", "1112", (2, 4, 0)),
        ("dbdd", "1112", (1, 4, 0)),
        ("d.bbb", "11112", (3, 5, 0)),
        ("db.", "110", (0, 0, 0)),
        ("ddd.d.~..", "112222223", (1, 3, 9)),
        ("ddd..d", "112231", (6, 0, 0)),
        ("ddd..d..", "11223113", (1, 3, 5)),
        ("ddd..ddd", "11223112", (6, 8, 0)),
    ],
)
def test_an_alert_is_provisional_then_confirmed_then_over(story, statuses, dates):
    found, _, records = follow(story)
    assert found == statuses
    assert tuple(latest(records, name).item() for name in ("onset", "confirmed", "ended")) == dates
    assert records["count"].item() == sum(map(story.count, "db"))


def test_one_detection_can_confirm():
    assert follow(".d..", confirm=1)[0] == "0223"


def test_the_magnitude_is_the_mean_of_the_detections():
    assert latest(follow("d~D.d")[2], "magnitude").item() == pytest.approx(-5, abs=0.01)


def test_changed_ground_stays_out_of_the_baseline():
    assert follow(".d~dd~.d..")[1] == ".xxxxx.x.."


@pytest.mark.parametrize(("days", "date"), [(12, 11), (6, 21), (200, 6)])
def test_a_change_becomes_the_new_normal_after_120_days_and_5_dates(days, date):
    assert follow("d" * (date - 1), days=days)[2]["renewed"] == 0
    assert follow("d" * date, days=days)[2]["renewed"] == date


@pytest.mark.parametrize(
    ("story", "statuses", "onset"),
    [
        ("....", "2222", 1),
        ("ddd.", "1122", 12),
        ("b.b.", "2222", 1),
        (".bb", "223", 1),
        ("uu", "23", 1),
        ("ss", "22", 1),
    ],
)
def test_after_the_new_normal_a_second_event_and_a_return_are_both_seen(story, statuses, onset):
    found, _, records = follow("d" * 11 + story)
    assert (found[11:], latest(records, "onset").item()) == (statuses, onset)


def test_tracks_add_their_detections_and_a_blind_one_does_not_reset():
    assert follow("ddd", tracks=3)[0] == "112"
    assert follow("d...d...d", tracks=4)[0] == "111111112"
    assert follow("d........", tracks=4)[0] == "111111110"
