"""Scenes with known truth for the accuracy benchmarks and the tests, and their scoring."""

import tempfile
from dataclasses import dataclass, replace

import numpy as np
import rasterio
from scipy import ndimage

from changedet import detect
from changedet.core.geometry import Box
from changedet.evaluation.confusion import Confusion
from changedet.io.catalogue.assemble import open_stack
from changedet.io.masks.labels import open_labels
from changedet.io.options import ReadOptions
from changedet.models.simulator.scenes import render
from changedet.models.simulator.settings import Simulation
from tests.outputs import kappa


@dataclass(frozen=True)
class Labelled:
    """``images`` is ``([bands,] dates, rows, cols)`` in power or counts; ``truth`` is labels."""

    images: np.ndarray
    truth: np.ndarray
    model: str = "power"
    looks: float = 1.0

    def detect(self, **options):
        """The product's own result, without its files. Bands go in as the bands of each date."""
        images = np.asarray(self.images, np.complex64 if self.model == "complex" else np.float32)
        if images.ndim == 4:
            return _detect_bands(images, units=self.model, looks=self.looks, **options)
        options = {"only": ["score", "change", "kind"], "nodata": "none", "jobs": 1, **options}
        units = "auto" if self.model == "complex" else self.model
        return detect(images, units=units, looks=self.looks, **options)

    def kappa(self, found):
        return kappa(found.change, self.truth)

    def false_alarms(self, found):
        """The share flagged of the unchanged pixels whose 5 x 5 window holds no change."""
        clear = ~ndimage.binary_dilation(self.truth == 1, np.ones((5, 5))) & (self.truth == 0)
        return float(np.mean(found.change[clear] == 1))


def _detect_bands(images, **options):
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{date}.tif" for date in range(images.shape[1])]
        for path, bands in zip(paths, images.swapaxes(0, 1), strict=True):
            count, height, width = bands.shape
            grid = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
            with rasterio.open(
                path, "w", "GTiff", width, height, count, dtype="float32", **grid
            ) as file:
                file.write(bands)
        return detect(paths, band=list(range(1, count + 1)), jobs=1, **options)


def files_of(folder):
    """``before.*``, ``after*.*`` and ``truth.*`` of one labelled scene."""
    images = [*folder.glob("before.*"), *sorted(folder.glob("after*.*"))]
    return [str(path) for path in images], str(next(folder.glob("truth.*")))


def read_labelled(images, truth=None, phase=False):
    """Files read as ``detect`` reads them. With no truth, all is taken to be unchanged."""
    scene = open_stack(images, ReadOptions())
    whole = Box.whole(scene.grid.shape)
    labels = open_labels(truth, scene.grid).read(whole) if truth else np.zeros(whole.shape, np.int8)
    if phase:
        return Labelled(scene.read_complex(whole)[0], labels, "complex")
    return Labelled(scene.read(whole)[0], labels, scene.model, scene.looks)


def simulated(**settings):
    simulation = Simulation(**{"size": (300, 300), **settings})
    return Labelled(*render(simulation), simulation.units, simulation.looks)


def one_square(change, share, seed=0):
    """One-look counts in which a square darkens by 6 dB, falls from r = 0.8 to 0.1, or both."""
    truth = np.zeros((300, 300), bool)
    side = round(300 * share**0.5)
    truth[60 : 60 + side, 70 : 70 + side] = True
    inside_r = 0.8 if change == "brightness" else 0.1
    common = {"seed": seed, "change": "none", "units": "power", "later_correlation": 0.8}
    outside, inside = (simulated(correlation=r, **common).images for r in (0.8, inside_r))
    inside[1:] /= 1 if change == "correlation" else 4
    counts = np.random.default_rng(seed).poisson(np.where(truth, inside, outside))
    return Labelled(counts, truth, "counts")


def plain(gain_db=0.0, r=0.0, looks=1, seed=0):
    """Two dates on flat ground, changed where the gain or r differs from that in the corner."""
    gain_db, r = np.broadcast_arrays(gain_db, r)
    first, fresh = np.random.default_rng(seed).normal(size=(2, 2 * looks, *r.shape))
    second = np.sqrt(r) * first + np.sqrt(1 - r) * fresh
    images = np.mean(np.square([first, second]), axis=1)
    images[1] *= 10 ** (gain_db / 10)
    return Labelled(images, (gain_db != gain_db[0, 0]) | (r != r[0, 0]), looks=looks)


def faint(share=0.0, gain_db=0.0, r=(0.0, 0.0), looks=1, width=None, seed=0):
    """A ``plain`` scene in which a square changes, or with ``width`` a line across the scene."""
    truth = np.zeros((300, 300), bool)
    side = round(300 * share**0.5)
    truth[60 : 60 + (width or side), 10 : 290 if width else 10 + side] = True
    return plain(gain_db * truth, np.where(truth, r[1], r[0]), looks, seed)


def disc_and_bar(seed=0, flux=None, dates=3, blur=0.0):
    """300 x 300 at one look; r falls from 0.66 to 0.33 in a disc of radius 50 and a 23-pixel bar.

    The later dates keep a correlation of 0.66 with each other. With ``flux`` the images are counts
    of that mean. ``blur`` is the sigma of a filter that correlates neighbouring speckle.
    """
    rng = np.random.default_rng(seed)
    rows, columns = np.mgrid[:300, :300]
    truth = np.hypot(rows - 110, columns - 100) < 50
    truth |= (abs(columns - 220) <= 11) & (abs(rows - 150) < 110)

    def field(parent=0.0, share=0.0):
        noise = ndimage.gaussian_filter(rng.normal(size=(2, 300, 300)), (0, blur, blur))
        return np.sqrt(share) * parent + np.sqrt(1 - share) * noise / noise.std()

    reference = field()
    hidden = field(reference, np.where(truth, 0.33, 0.66) / np.sqrt(0.66))
    fields = [reference, *(field(hidden, np.sqrt(0.66)) for _ in range(dates - 1))]
    power = np.mean(np.square(fields), axis=1)
    if flux is None:
        return Labelled(power, truth)
    return Labelled(rng.poisson(flux * power), truth, "counts")


def beside_an_event(patch_db, event_db, seed=0):
    """At four looks, a 40 x 40 patch lies 450 pixels from a large event. It alone is the truth."""
    gain = np.zeros((300, 860))
    gain[130:170, 40:80], gain[20:280, 530:840] = patch_db, event_db
    scene = plain(gain, looks=4, seed=seed)
    return replace(scene, truth=np.where(gain == event_db, -1, gain != 0))


def mostly_flooded(share, seed=0):
    """At four looks, ``share`` of the scene darkens by 8 dB."""
    gain = np.zeros((300, 300))
    gain[:, 300 - round(300 * share) :] = -8
    return plain(gain, looks=4, seed=seed)


def town_and_forest(forest, seed=0, forest_r=0.0):
    """A one-look triplet with r = 0.7, but ``forest_r`` on a share of ``forest``.

    A 60 x 60 event renews the speckle after the first date, and leaves r(J, K) high.
    """
    rng = np.random.default_rng(seed)
    truth = np.zeros((300, 300), bool)
    truth[120:180, 120:180] = True
    land = ndimage.gaussian_filter(rng.normal(size=truth.shape), 15)
    shared = np.where((land < np.quantile(land, forest)) & ~truth, forest_r, 0.7) ** 0.5
    earlier, later, *own = rng.normal(size=(5, 2, 300, 300))
    ground = np.array([np.where(truth, earlier, later), later, later])
    fields = np.sqrt(shared) * ground + np.sqrt(1 - shared) * own
    return Labelled(np.mean(np.square(fields), axis=1), truth)


def vehicles(side, gain_db, looks, seed=0):
    """Twenty-five square targets of ``side`` pixels appear on flat ground."""
    rows, columns = np.ogrid[:300, :300]
    targets = ((rows - 33) % 53 < side) & ((columns - 29) % 61 < side) & (rows < 280)
    return plain(gain_db * targets, looks=looks, seed=seed)


def complex_pair(coherence, fringes=0.0, seed=0):
    """Changed where the map of ``coherence`` is 0. ``fringes`` is in cycles a pixel."""
    rows, columns = np.indices(coherence.shape)
    first, fresh = np.random.default_rng(seed).normal(size=(2, *coherence.shape, 2)) @ [1, 1j]
    cycles = fringes * (0.8 * columns**2 / (2 * columns.max()) + 0.6 * 40 * np.sin(rows / 40))
    second = (coherence * first + np.sqrt(1 - coherence**2) * fresh) * np.exp(2j * np.pi * cycles)
    return Labelled(np.array([first, second], np.complex64), coherence == 0, "complex")


def incoherent_disc(ground, fringes=0.0, seed=0):
    rows, columns = np.ogrid[:256, :256]
    return complex_pair(ground * (np.hypot(rows - 120, columns - 130) > 40), fringes, seed)


def tracks(ground=0.8, width=4, seed=0):
    """One straight track, one slanting and one winding."""
    rows, columns = np.ogrid[:256, :256]
    across = [
        rows - 40.5,
        (rows - 0.4 * columns - 70) / 1.077,
        columns - 200 - 15 * np.sin(rows / 35),
    ]
    on_track = np.any(np.broadcast_arrays(*(abs(each) < width / 2 for each in across)), axis=0)
    return complex_pair(ground * ~on_track, seed=seed)


def displaced(pair, boxes):
    """A real pair in which ``boxes`` of the second date show the ground 3 and 4 pixels away."""
    truth = np.zeros(pair.truth.shape, bool)
    for box in boxes:
        truth[box.index] = True
    before, after = pair.images
    moved = np.roll(after, (3, 4), axis=(0, 1))
    images = np.stack([before, np.where(truth, moved, after)])
    images[:, np.isnan(images).any(axis=0)] = np.nan
    return replace(pair, images=images, truth=truth)


FAINT = {
    "10% by 2 dB": {"share": 0.1, "gain_db": 2},
    "30% by -2 dB": {"share": 0.3, "gain_db": -2},
    "1% by 3 dB": {"share": 0.01, "gain_db": 3},
    "1% by -2 dB, four looks": {"share": 0.01, "gain_db": -2, "looks": 4},
    "1%, r from 0.9 to 0.6": {"share": 0.01, "r": (0.9, 0.6)},
    "a line 3 pixels wide, -10 dB": {"width": 3, "gain_db": -10},
    "a line 2 pixels wide, 6 dB, four looks": {"width": 2, "gain_db": 6, "looks": 4},
    "a line 2 pixels wide, 6 dB": {"width": 2, "gain_db": 6},
    "30%, r from 0.3 to 0": {"share": 0.3, "r": (0.3, 0.0)},
}

UNCHANGED = {
    "counts": {"texture": 0},
    "power": {"units": "power", "texture": 0},
    "power, neighbours correlated at 0.65": {"units": "power", "speckle_correlation": 0.65},
    "power, two dates at r = 0.9, neighbours at 0.8": {
        "units": "power",
        "dates": 2,
        "correlation": 0.9,
        "speckle_correlation": 0.8,
    },
    "counts, 6 dB of texture, neighbours at 0.4": {"texture": 6, "speckle_correlation": 0.4},
    "counts of mean 1, 4 dB of texture": {"flux": 1, "texture": 4},
    "power, dates uncorrelated": {"units": "power", "correlation": 0, "changed_correlation": 0},
}

DISPLACED = {
    "two patches, 28 x 60": [Box(16, 42, 44, 102), Box(42, 211, 70, 271)],
    "one patch, 40 x 60": [Box(20, 100, 60, 160)],
    "two patches, 40 x 40": [Box(20, 60, 60, 100), Box(20, 240, 60, 280)],
    "one patch, 25 x 25": [Box(30, 200, 55, 225)],
}


def false_alarm_scene(evidence, units, neighbours, changed, seed=0):
    """Changes of 4 dB, or of r from 0.66 to 0.33, are faint enough to blur into the null."""
    return simulated(
        size=(400, 400),
        seed=seed,
        units=units,
        flux=10,
        speckle_correlation=neighbours,
        change={"both": "mixed"}.get(evidence, evidence) if changed else "none",
        changed_share=0.2,
        contrast=4,
        correlation=0.66,
        changed_correlation=0.33,
    )


PATCHES = {
    "fringes": [
        [Box(60, 60, 120, 120)],
        [Box(80, 200, 160, 280)],
        [Box(200, 100, 260, 180)],
        [Box(100, 100, 140, 140)],
        [Box(120, 120, 220, 220)],
        [Box(70, 43, 98, 103), Box(175, 218, 203, 278)],
    ],
    "sentinel1/slc": list(DISPLACED.values()),
}
"""The first date of ``fringes`` has no phase, so displacing the second lowers only ``r``."""


def pooled_flood_kappa(folders):
    total = Confusion()
    for folder in folders:
        images, truth = files_of(folder)
        summary = detect(images, truth=truth, kind="darker", only=["change"], jobs=1).summary
        total += Confusion(**summary["evaluation"]["confusion"])
    return total.kappa


def complex_scores(data, name):
    """The share flagged of an untouched pair, and kappa with each set of patches displaced."""
    files = sorted((data / name).glob("*.tif"), key=lambda path: (path.stem == "after", path))
    pair = read_labelled(files, phase=True)
    planted = [displaced(pair, boxes) for boxes in PATCHES[name]]
    return pair.false_alarms(pair.detect()), [each.kappa(each.detect()) for each in planted]
