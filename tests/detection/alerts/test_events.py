"""Grouping the alerts of pixels into events."""

import numpy as np
import pytest
from scipy import ndimage

from changedet.core.geometry import tiles
from changedet.detection.alerts import events
from changedet.detection.alerts.entries import ENTRY, in_order

SHAPE = (30, 40)


def entries_in(mask, onset, confirmed=None, ended=0, kind=2):
    entries = np.zeros(np.count_nonzero(mask), ENTRY)
    entries["row"], entries["column"] = np.nonzero(mask)
    entries["onset"], entries["ended"], entries["kind"] = onset, ended, kind
    entries["confirmed"] = onset + 1 if confirmed is None else confirmed
    return entries


def columns(start, stop):
    return np.broadcast_to(np.isin(np.arange(SHAPE[1]), range(start, stop)), SHAPE)


def grouped(entries, block):
    """The entries, with their event as ``id`` and its layer."""
    blocks, found, parts = list(tiles(SHAPE, block)), [], []
    for box in blocks:
        inside = np.isin(entries["row"], range(box.top, box.bottom))
        own = entries[inside & np.isin(entries["column"], range(box.left, box.right))]
        grouping, own["id"] = events.group_block(own, box)
        found.append(grouping)
        parts.append(own)
    scene, numbers = events.group_scene(found, 1)
    layers = events.separate(scene)
    for own, event in zip(parts, numbers, strict=True):
        own["id"] = event[own["id"]]
        own["layer"] = layers[own["id"]]
    return in_order(*parts)


@pytest.mark.parametrize("seed", range(5))
def test_pixels_of_one_time_group_as_scipy_labels_them(seed):
    random = np.random.default_rng(seed)
    mask = random.random(SHAPE) < 0.35
    entries = entries_in(mask, 20240105)
    entries["confirmed"] += random.integers(0, 5, entries.size, np.uint32)
    labels = ndimage.label(mask, np.ones((3, 3)))[0][mask]
    found = grouped(entries, tuple(random.integers(2, 20, 2)))["id"]
    assert len(set(zip(labels, found, strict=True))) == len(set(labels)) == len(set(found))


@pytest.mark.parametrize("seed", range(3))
def test_each_event_is_one_region_of_its_layer(seed):
    random = np.random.default_rng(seed)
    years = [
        entries_in(random.random(SHAPE) < 0.3, year * 10_000 + 105, kind=1 + year % 2)
        for year in (2018, 2020, 2021, 2022)
    ]
    entries, regions = grouped(in_order(*years), (7, 9)), 0
    for layer in set(entries["layer"]):
        own, mask = entries[entries["layer"] == layer], np.zeros(SHAPE, bool)
        mask[own["row"], own["column"]] = True
        regions += ndimage.label(mask, np.ones((3, 3)))[1]
    assert regions == len(set(entries["id"]))


@pytest.mark.parametrize(
    ("width", "later", "count"),
    [
        (10, {"onset": 20240301}, 1),
        (10, {"onset": 20240301, "confirmed": 0}, 1),
        (10, {"onset": 20240301, "kind": 1}, 2),
        (10, {"onset": 20240601}, 2),
        (1, {"onset": 20240601}, 1),
        (1, {"onset": 20241101}, 2),
    ],
    ids=["grows", "provisional", "other kind", "months later", "rim", "after its end"],
)
def test_neighbouring_ground_is_the_same_event_if_its_kind_and_time_agree(width, later, count):
    first = entries_in(columns(0, 20), 20240105, ended=20241001)
    entries = in_order(first, entries_in(columns(20, 20 + width), **later))
    assert len(set(grouped(entries, (16, 20))["id"])) == count


@pytest.mark.parametrize("block", [SHAPE, (30, 15), (7, 6)])
def test_provisional_ground_does_not_join_two_events(block):
    sides = entries_in(columns(0, 10) | columns(20, 30), 20240105)
    entries = grouped(in_order(sides, entries_in(columns(10, 20), 20240201, confirmed=0)), block)
    assert len(set(entries["id"])) == len(set(entries["id"][entries["confirmed"] > 0])) == 2
