"""Real Sentinel-1 series, and the shapes of the changes that are planted in them."""

from datetime import datetime
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

from tests.outputs import read_band

CHIPS = ("land", "town", "darkening", "sea_a", "sea_b")
BANDS = ("VV", "VH")
SHAPE, LAND_COLUMNS = (100, 500), 300


def coast(data: Path) -> tuple[np.ndarray, list[datetime]]:
    """The five chips side by side, as (bands, dates, rows, cols) power, and their dates."""
    files = [[sorted((data / "stacks" / chip).glob(f"*_{b}.tif")) for b in BANDS] for chip in CHIPS]
    power = np.concatenate([[[*map(read_band, band)] for band in chip] for chip in files], axis=-1)
    return power, [datetime.fromisoformat(path.name[:8]) for path in files[0][0]]


def discs(seed: int) -> np.ndarray:
    """One on each chip of land, of 12 to 25 pixels in radius."""
    rng, (rows, columns) = np.random.default_rng(seed), np.indices(SHAPE)
    centres = rng.uniform(28, 72, (3, 2)) + np.array([[0, 0], [0, 100], [0, 200]])
    distances = [np.hypot(rows - row, columns - column) for row, column in centres]
    return np.any([distance < rng.uniform(12, 25) for distance in distances], axis=0)


def blots(seed: int) -> np.ndarray:
    """Irregular shapes over a fifth of the land."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 7)
    field[:, LAND_COLUMNS:] = -np.inf
    return field > np.quantile(field[:, :LAND_COLUMNS], 0.8)


def wide(seed: int) -> np.ndarray:
    """All the land: 300 pixels."""
    return np.indices(SHAPE)[1] < LAND_COLUMNS


def planted(power: np.ndarray, where: np.ndarray, decibels: float) -> np.ndarray:
    return np.where(where, power * np.float32(10 ** (decibels / 10)), power)


def write_series(folder: Path, power: np.ndarray, times: list[datetime]) -> list[Path]:
    """A file for each polarisation and date, named as users have them."""
    folder.mkdir(parents=True, exist_ok=True)
    rows, columns = power.shape[-2:]
    profile = {"width": columns, "height": rows, "count": 1, "dtype": "float32"}
    profile |= {"crs": "EPSG:32611", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    paths = []
    for band, dates in zip(BANDS, power, strict=False):
        for time, image in zip(times, dates, strict=False):
            paths.append(folder / f"{time:%Y%m%d}_{band}.tif")
            with rasterio.open(paths[-1], "w", "GTiff", **profile) as dataset:
                dataset.write(image, 1)
    return paths
