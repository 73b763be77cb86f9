"""Coherent series whose speckle is renewed in places, written without the product's simulator."""

from datetime import date, timedelta

import numpy as np
import rasterio
from affine import Affine

SHAPE = (128, 160)
ROWS, COLUMNS = np.indices(SHAPE)
DISC = np.hypot(ROWS - 64, COLUMNS - 56) < 34
EVERYWHERE = np.ones(SHAPE, bool)


def day(number):
    """Of a date that is counted from 0, as the maps have it."""
    return int(f"{date(2024, 1, 5) + timedelta(12 * number):%Y%m%d}")


def series(count=14, renewed=None, hidden=None, coherence=0.85, seed=0):
    """Complex dates. The speckle is ``renewed`` for good, or ``hidden`` once: masks by date."""
    random = np.random.default_rng(seed)

    def speckle():
        return (random.normal(size=SHAPE) + 1j * random.normal(size=SHAPE)) / np.sqrt(2)

    ground, dates = speckle(), []
    level = 10 ** ((-9 + 2 * np.sin(ROWS / 9) * np.cos(COLUMNS / 13)) / 20)
    for number in range(count):
        ground = np.where((renewed or {}).get(number, False), speckle(), ground)
        shown = np.where((hidden or {}).get(number, False), speckle(), ground)
        values = np.sqrt(coherence) * shown + np.sqrt(1 - coherence) * speckle()
        dates.append(level * values * np.exp(2j * np.pi * random.random()))
    return dates


def write(folder, dates, form):
    """``form`` is "complex" or "power"."""
    folder.mkdir()
    place = {"crs": "EPSG:32633", "transform": Affine(10, 0, 500_000, 0, -10, 5_000_000)}
    paths = [folder / f"{day(number)}_VV.tif" for number in range(len(dates))]
    for path, values in zip(paths, dates, strict=True):
        values = values.astype("c8") if form == "complex" else (abs(values) ** 2).astype("f4")
        size = {"height": SHAPE[0], "width": SHAPE[1], "count": 1, "dtype": values.dtype}
        with rasterio.open(path, "w", driver="GTiff", **size | place) as file:
            file.write(values, 1)
    return paths
