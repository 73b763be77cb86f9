"""Each job of the manual on real scenes, from the images to the files that are handed over.

Usage: python -m benchmarks.recipes [FOLDER]
It needs ../shared/data. The results are kept if a folder is given, to look at the reports.
"""

import contextlib
import csv
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from changedet.cli.main import run

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SERIES = DATA / "series"


def changedet(*words: object) -> None:
    if run([*map(str, words), "-q"]) != 0:
        raise SystemExit(f"This failed: changedet {' '.join(map(str, words))}")


def rows_of(path: str) -> list[dict[str, str]]:
    with open(path, encoding="utf-8") as file:
        return list(csv.DictReader(file))


def json_of(path: str) -> dict:
    return json.loads(Path(path).read_text())


def opening(folder: str) -> str:
    """The sentence that the report opens with."""
    return re.search("<h1>(.*?)</h1>", Path(folder, "report.html").read_text())[1]


def write_like(image: Path, path: str, values: np.ndarray, nodata: int | None = None) -> str:
    with rasterio.open(image) as source:
        grid = {key: source.profile[key] for key in ("width", "height", "crs", "transform")}
    with rasterio.open(path, "w", count=1, dtype="uint16", nodata=nodata, **grid) as file:
        file.write(values.astype(np.uint16), 1)
    return path


def square_zones(image: Path, side: int) -> str:
    """A raster of numbered squares, since the scenes come with no districts or footprints."""
    with rasterio.open(image) as source:
        rows, columns = np.indices(source.shape) // side
    return write_like(image, "zones.tif", 1 + rows * (columns.max() + 1) + columns)


def flood() -> str:
    """Rice paddies that are put under water. Their truth is model-labelled."""
    images = SERIES / "paddies"
    zones = square_zones(min(images.glob("*.tif")), 64)
    when = ["--event", "2000-08-01", "--dates", "2000-01-01/2000-10-31"]
    wanted = ["--zones", zones, "--polygons", "--report", "--truth", SERIES / "paddies_water.tif"]
    changedet("detect", images, *when, "--kind", "flooded", *wanted, "-o", "flood")
    summary = json_of("flood/summary.json")
    in_zones = sum(int(row["changed_pixels"] or 0) for row in rows_of("flood/zones.csv"))
    assert in_zones == summary["pixels"]["changed"] > 0
    return f"{opening('flood')} Kappa is {summary['evaluation']['kappa']:.2f}."


def forest() -> str:
    """Clearings in Myanmar, in two runs, and then the profile of the largest alert."""
    images = sorted((SERIES / "myanmar").glob("*.tif"))
    wanted = ["--zones", square_zones(images[0], 60), "--polygons", "--report"]
    wanted += ["--truth", SERIES / "myanmar_truth.tif"]
    for known in (images[:-5], images):
        changedet("monitor", *known, "--kind", "darker", "--min-size", 10, *wanted, "-o", "forest")
    summary = json_of("forest/summary.json")
    by_month, by_zone = (
        sum(float(row["area_ha"]) for row in rows_of(f"forest/{name}.csv"))
        for name in ("monthly", "zones_monthly")
    )
    assert abs(by_month - by_zone) < 0.01 < by_month
    changedet("sample", "forest/status.tif", "-n", 300, "-o", "points.geojson")
    assert len(json_of("points.geojson")["features"]) == 300

    alert = summary["regions"]["largest"][0]
    place = ["--at", alert["longitude"], alert["latitude"], "--event", alert["onset"]]
    changedet("profile", *images, *place, "-o", "point")
    rows = [row for row in rows_of("point/profile.csv") if row["polarisation"] == "VH"]
    then = next(row for row in rows if row["date"] == alert["confirmed"])
    return (
        f"{opening('forest')} Kappa is {summary['evaluation']['kappa']:.2f}. When the largest "
        f"alert was confirmed, VH was {then['backscatter_db']} dB, not {then['usual_db']}."
    )


def damage() -> str:
    """A complex pair with no known event: only the way to a ranked table is tried."""
    images = sorted((DATA / "sentinel1" / "slc").glob("*.tif"))
    wanted = ["--zones", square_zones(images[0], 8), "--polygons", "--report"]
    options = ["--event", "2023-03-25", "--kind", "decorrelated"]
    changedet("detect", *images, *options, *wanted, "-o", "damage")
    scores = [float(row["mean_score"]) for row in rows_of("damage/zones.csv") if row["mean_score"]]
    assert scores
    return f"{opening('damage')} {len(scores):,} blocks are ranked, up to {max(scores):.1f}."


def ships() -> str:
    """A port on five dates, with no labels."""
    options = ["--kind", "brighter", "--min-size", 10, "--polygons"]
    when = ["--event", "2019-06-15", "--dates", "/2019-06-15"]
    changedet("detect", DATA / "port", *when, *options, "--report", "-o", "ships")
    changedet("monitor", DATA / "port", "--baseline", 3, "--confirm", 1, *options, "-o", "log")
    targets = len(json_of("ships/changes.geojson")["features"])
    new = sum(row["onset"] == "2019-06-15" for row in rows_of("log/alerts.csv"))
    assert min(targets, new) > 0
    return f"{opening('ships')} That is {targets} targets, and the watch logs {new} as new then."


def comparison() -> str:
    """A pair over Morocco. Ground counts as changed where its producer's coherence is low."""
    folder = DATA / "morocco"
    with rasterio.open(folder / "coherence.tif") as file:
        coherence = file.read(1)
    classes = np.select([coherence > 0.7, (coherence > 0) & (coherence < 0.4)], [0, 1], 9)
    truth = write_like(folder / "coherence.tif", "truth.tif", classes, nodata=9)
    images = [folder / "before.tif", folder / "after.tif", "--units", "amplitude"]
    wanted = ["--figure-format", "pdf", "--maps", "--report"]
    changedet("compare", *images, "--truth", truth, *wanted, "-o", "comparison")
    rows = [row for row in rows_of("comparison/classes.csv") if row["window"] == "5"]
    scores = ", ".join(f"{float(row['auc']):.3f} by {row['estimator']}" for row in rows)
    return f"At 5 x 5, the AUC is {scores}."


def main() -> None:
    warnings.simplefilter("ignore", NotGeoreferencedWarning)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(sys.argv[1] if sys.argv[1:] else temporary)
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.chdir(folder):
            for recipe in (flood, forest, damage, ships, comparison):
                print(f"{recipe.__name__}: {recipe()}", flush=True)


if __name__ == "__main__":
    main()
