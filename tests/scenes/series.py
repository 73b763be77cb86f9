"""Dated series with known events, for the benchmark and the tests of ``monitor``."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import rasterio
from affine import Affine
from scipy import ndimage

import changedet
from tests.outputs import kappa, read_band

BANDS = ("VV", "VH")
CHIPS = ("land", "town", "darkening", "sea_a", "sea_b")
START = datetime(2021, 1, 5)
Dates = Iterable[tuple[datetime, np.ndarray]]
"""Each date with its (bands, rows, cols) power."""


def write_date(folder: Path, time: datetime, power: np.ndarray, **profile: object) -> list[Path]:
    """A file for each band, as a download folder holds them."""
    folder.mkdir(exist_ok=True)
    stamp = f"{time:%Y%m%dT%H%M%S}".removesuffix("T000000")
    paths = [folder / f"{stamp}_{band}.tif" for band in BANDS[: len(power)]]
    place = {"crs": "EPSG:32633", "transform": Affine(30, 0, 500_000, 0, -30, 5_000_000)}
    size = {"height": power.shape[1], "width": power.shape[2], "count": 1, "dtype": "float32"}
    for path, band in zip(paths, power, strict=True):
        with rasterio.open(path, "w", driver="GTiff", **size | place | profile) as file:
            file.write(band.astype(np.float32), 1)
    return paths


def write_series(folder: Path, dates: Dates, **profile: object) -> list[list[Path]]:
    return [write_date(folder, time, power, **profile) for time, power in dates]


def disc(shape: tuple[int, int], row: float, column: float, radius: float) -> np.ndarray:
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    return np.hypot(rows - row, columns - column) < radius


def day_number(time: datetime) -> int:
    return int(f"{time:%Y%m%d}")


def chips(stacks: Path) -> list[tuple[datetime, np.ndarray]]:
    """The real chips side by side: three of land, then two of sea."""
    days = sorted({path.name[:8] for path in (stacks / CHIPS[0]).glob("*.tif")})
    return [
        (
            datetime.fromisoformat(day),
            np.array(
                [
                    np.hstack([read_band(stacks / c / f"{day}_{b}.tif") for c in CHIPS])
                    for b in BANDS
                ]
            ),
        )
        for day in days
    ]


def planted(dates: Dates, events: list[tuple[np.ndarray, range, float]]) -> Iterator:
    """Each event is a mask, the dates (from 0) on which it holds, and its size in dB."""
    for number, (time, power) in enumerate(dates):
        decibels = sum(mask * size for mask, when, size in events if number in when)
        yield time, power * 10 ** (decibels / 10)


def speckle(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """4.4 looks, as in Sentinel-1's ground range products."""
    return random.standard_gamma(4.4, shape, np.float32) / np.float32(4.4)


def smooth_field(random: np.random.Generator, shape: tuple[int, int], sigma: float) -> np.ndarray:
    field = ndimage.gaussian_filter(random.normal(size=shape), sigma, mode="wrap")
    return (field - field.mean()) / field.std()


def steady(shape: tuple[int, int], count: int, seed: int = 0, bands: int = 1) -> Iterator:
    """Ground that does not change, every 12 days."""
    random = np.random.default_rng(seed)
    ground = 10 ** (
        (np.array([-9, -16])[:bands, None, None] + 2 * smooth_field(random, shape, 4)) / 10
    )
    for number in range(count):
        yield START + timedelta(12 * number), ground * speckle(random, ground.shape)


def seasons(
    shape: tuple[int, int], seed: int = 0, count: int = 92, fields: bool = False
) -> Iterator:
    """Three years of land that swings by 3 dB either way, with rain, and a sea in the last quarter.

    With ``fields``, each square of 24 pixels has its own swing, from none to the whole.
    """
    random = np.random.default_rng(seed)
    is_sea = np.arange(shape[1]) >= 0.75 * shape[1]
    land = np.array([-9, -16])[:, None, None] + 2 * smooth_field(random, shape, 4)
    swing = 3 + 0.3 * smooth_field(random, shape, 40)
    if fields:
        swing *= random.uniform(size=shape).repeat(24, 0)[: shape[0]].repeat(24, 1)[:, : shape[1]]
    for number in range(count):
        season = swing * np.sin(2 * np.pi * 12 * number / 365.25)
        rain = (random.uniform() < 0.15) * (2.5 + 0.5 * smooth_field(random, shape, 30))
        wind = random.normal(0, 3.5) + 1.5 * smooth_field(random, shape, 20)
        sea = np.array([-20 + wind, -27 + 0.3 * wind])
        decibels = np.where(is_sea, sea, land + season + rain)
        yield START + timedelta(12 * number), 10 ** (decibels / 10) * speckle(random, land.shape)


def is_confirmed(alerts: changedet.Alerts) -> np.ndarray:
    return np.isin(alerts.status, (2, 3))


def on_chips(folder: Path, stacks: Path, onsets: tuple[int, ...], size: float) -> dict[str, float]:
    """A lasting disc on each chip of land, from its own date."""
    dates = chips(stacks)
    discs = [disc((100, 500), 55, column, 20) for column in (50, 150, 250)]
    events = [(disc, range(first, 99), size) for disc, first in zip(discs, onsets, strict=True)]
    write_series(folder / "in", planted(dates, events))
    alerts = changedet.monitor(folder / "in", folder / "out", baseline=10, jobs=1)
    onset = sum(disc * day_number(dates[when.start][0]) for disc, when, _ in events)
    found, truth = is_confirmed(alerts), onset > 0
    return {
        "kappa": kappa(found, truth),
        "right onset": np.mean(alerts.onset[truth] == onset[truth]),
        "rest confirmed": found[~truth].mean(),
        "magnitude": alerts.magnitude[found & truth].mean(),
    }


def on_seasons(
    folder: Path, seed: int, fields: bool, confirm: int = 3, rows: int = 128
) -> dict[str, float]:
    """A flood on one date, and a lasting fall of 4 dB in the second year or the third."""
    shape = (rows, 2 * rows)
    flood, cut = (disc(shape, rows / 2, rows * at, rows / 7) for at in (0.4, 1.1))
    events = [(flood, range(50, 51), -10), (cut, range(40 + 7 * seed % 45, 99), -4)]
    dates = planted(seasons(shape, seed, fields=fields), events)
    write_series(folder / "in", dates)
    alerts = changedet.monitor(folder / "in", folder / "out", confirm=confirm, jobs=1)
    found = is_confirmed(alerts)
    return {
        "rest confirmed": found[~flood & ~cut].mean(),
        "flood counted": np.mean(alerts.count[flood] > 0),
        "flood confirmed": found[flood].mean(),
        "fall lasting": np.mean(alerts.status[cut] == 2),
    }
