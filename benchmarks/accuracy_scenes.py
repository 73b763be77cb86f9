"""Scenes with known truth for the accuracy benchmarks and the tests, and their scoring."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from changedet.core.geometry import Box
from changedet.detection.calibrate import calibrate
from changedet.detection.decide import decide
from changedet.detection.features import Imaging, extract_features
from changedet.detection.rule import Rule
from changedet.detection.sample import draw_sample
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from changedet.evaluation.confusion import Confusion
from changedet.io.assemble import open_stack
from changedet.io.labels import open_labels
from changedet.io.options import ReadOptions
from changedet.models.simulator.scenes import render
from changedet.models.simulator.settings import Simulation


@dataclass(frozen=True)
class Labelled:
    """``images`` is ``([bands,] dates, rows, cols)`` in power or counts; ``truth`` is labels."""

    images: np.ndarray
    truth: np.ndarray
    model: str = "power"
    looks: float = 1.0

    def features(self, window=5, estimator="ple"):
        """The planes of the whole scene, and its acquisition."""
        stack = np.asarray(self.images, np.float32).reshape(-1, *self.images.shape[-3:])
        method = Method(estimator, window, self.looks, self.model)
        acquisition = Imaging(self.model, self.looks, (self.looks,) * stack.shape[1], window)
        correlation = np.stack([estimate(images, method) for images in stack])
        return extract_features(stack, correlation, acquisition).planes, acquisition

    def verdict(self, **rule):
        """What ``detect`` would decide, without the files."""
        return judge(*self.features(), Rule(**rule))[0]

    def kappa(self, verdict):
        return Confusion.of(verdict.change, self.truth.astype(np.int8)).kappa

    def false_alarms(self, verdict):
        """The share flagged of the unchanged pixels whose 5 x 5 window holds no change."""
        clear = ~ndimage.binary_dilation(self.truth == 1, np.ones((5, 5))) & (self.truth == 0)
        return float(np.mean(verdict.change[clear] == 1))


def judge(planes, acquisition, rule, tuning=None):
    """The verdict on a whole scene, and the calibration behind it."""
    sample = draw_sample(planes.shape[1:], lambda box: planes[box.index])
    calibration = calibrate(sample, acquisition, rule, tuning)
    return decide(planes, calibration), calibration


def files_of(folder):
    """``before.*``, ``after*.*`` and ``truth.*`` of one labelled scene."""
    images = [*folder.glob("before.*"), *sorted(folder.glob("after*.*"))]
    return [str(path) for path in images], str(next(folder.glob("truth.*")))


def read_labelled(images, truth=None):
    """Files read as ``detect`` reads them. With no truth, all is taken to be unchanged."""
    scene = open_stack(images, ReadOptions())
    whole = Box.whole(scene.grid.shape)
    labels = open_labels(truth, scene.grid).read(whole) if truth else np.zeros(whole.shape, np.int8)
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
