"""The life of one pixel's alert, date by date."""

import numpy as np

from changedet.detection.alerts.advance import Sighting, Step, advance
from changedet.detection.alerts.record import (
    CONFIRMED,
    NOTHING,
    OVER,
    PROVISIONAL,
    RECORD,
    status_of,
)
from changedet.detection.classes import DARKER, DECORRELATED, NODATA, UNCHANGED

SIGHTS = {
    ".": (UNCHANGED, 0.0),
    "d": (DARKER, -6.0),
    "c": (DECORRELATED, 0.2),
    "?": (NODATA, np.nan),
    "s": (UNCHANGED, 0.0),  # A date that cannot tell of correlation, as under snow.
}


def follow(dates, doubtful=(), age=99, onsets=None, **asked):
    """A letter of ``SIGHTS`` for each date. Gives the status after each, and the last record."""
    records = np.zeros((1, 1), RECORD)
    records["seen"] = True
    statuses = []
    for date, letter in enumerate(dates, 1):
        kind, change = SIGHTS[letter]
        onset = (onsets or {}).get(date, dates.index(letter) + 1)
        run_dates = dates[onset - 1 : date].count(letter)
        planes = (kind, kind != UNCHANGED, *[change] * 3, 0.5, change, change, run_dates, onset)
        seen = Sighting._make(np.full((1, 1), each) for each in (*planes, True, letter != "s"))
        step = Step(date, max(date - age, 0), 3, doubtful=date in doubtful, **asked)
        advance(records, seen, step)
        statuses.append(status_of(records).item())
    return statuses, records[0, 0]


def test_three_dates_confirm():
    statuses, record = follow(".ddd")
    assert statuses == [NOTHING, PROVISIONAL, PROVISIONAL, CONFIRMED]
    alert = record["confirmed"]
    assert alert[["onset", "confirmed", "kind", "magnitude"]].item() == (2, 4, DARKER, -6)
    assert record["count"] == 3


def test_one_missed_date_only_delays():
    alert = follow("d.dd")[1]["confirmed"]
    assert (alert["onset"], alert["confirmed"]) == (1, 4)


def test_two_missed_dates_drop_a_provisional_alert():
    assert follow("dd..")[0] == [PROVISIONAL, PROVISIONAL, PROVISIONAL, NOTHING]


def test_dates_without_data_are_no_misses():
    assert follow("dd???d")[0][-1] == CONFIRMED


def test_an_alert_ends_when_the_ground_is_back_twice_in_a_row():
    statuses, record = follow("ddd.d..")
    assert statuses[2:] == [CONFIRMED] * 4 + [OVER]
    assert record["confirmed"]["ended"] == 7


def test_a_doubtful_date_confirms_and_ends_nothing():
    assert follow("dddd", doubtful=[3])[0][2:] == [PROVISIONAL, CONFIRMED]
    assert follow("ddd...", doubtful=[5])[0][4:] == [CONFIRMED, OVER]


def test_an_old_change_becomes_the_normal_and_a_second_one_is_seen():
    assert follow("d" * 5, age=5)[1]["renewed"] == 0
    statuses, record = follow("d" * 6, age=5)
    assert (statuses[-1], record["renewed"]) == (CONFIRMED, 6)
    alert = follow("d" * 9, age=5, onsets={7: 7, 8: 7, 9: 7})[1]["confirmed"]
    assert (alert["onset"], alert["confirmed"]) == (7, 9)


def test_a_kind_that_is_not_sought_raises_nothing():
    assert set(follow("ddd", kinds=(DECORRELATED,))[0]) == {NOTHING}


def test_a_loss_of_correlation_is_confirmed_once_and_never_ends():
    statuses, record = follow("cccc" + "." * 12)
    assert set(statuses[2:]) == {CONFIRMED}
    assert record["confirmed"][["kind", "confirmed"]].item() == (DECORRELATED, 3)


def test_a_loss_waits_through_dates_that_cannot_tell():
    assert follow("csssscc")[0][-1] == CONFIRMED
    assert follow("c..")[0][-1] == NOTHING


def test_first_sights_of_a_loss_on_several_tracks_confirm_nothing():
    assert follow("ccc", onsets={2: 2, 3: 3})[0][-1] == PROVISIONAL


def test_a_loss_does_not_replace_a_fresh_change_of_brightness_but_is_replaced_by_one():
    assert follow("dddccc")[1]["confirmed"]["kind"] == DARKER
    assert follow("cccddd")[1]["confirmed"][["kind", "onset"]].item() == (DARKER, 4)
