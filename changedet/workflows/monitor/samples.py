"""The last dates of a coherent track, which a watch keeps at full resolution.

Whether a track is coherent is tried on a fixed sample of its first dates. The stores in the state
are the record of that: a track with neither a trial nor any dates has nothing to lose.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.core.sampling import sample_boxes
from changedet.core.stack import Stack
from changedet.detection.cells import Maps, named_under, prefixed
from changedet.detection.decorrelation import LAGS
from changedet.detection.shared_speckle import is_coherent, shares_speckle
from changedet.detection.similarity import fisher_z
from changedet.estimators.correlation.estimate import estimate
from changedet.estimators.method import Method
from changedet.estimators.ratio import mean_of_valid
from changedet.execution.store import TileStore
from changedet.models.looks import looks_of, speckle_contrast
from changedet.workflows.engine.workspace import Workspace
from changedet.workflows.estimation import coherence_maps
from changedet.workflows.inputs import method_of
from changedet.workflows.monitor.pixels import PixelState
from changedet.workflows.run import Arrays

TRIAL_DATES = 4
"""So that one date of snow cannot spoil every pair."""
LEAST_POWER = 1e-25
"""What a zero is kept as: -250 dB, near the lowest value of a packed store."""


@dataclass(frozen=True)
class Samples:
    """What was read of a date for its correlation.

    Attributes:
        method: Estimates its similarity to another date.
        bands: Those that it has.
        whole: Holds all of it, if its track is followed.
        patches: The sample of each band, if the next date is to be tried against it.
        is_futile: Whether this date ended a trial that found nothing to lose.
    """

    method: Method
    bands: tuple[str, ...]
    whole: TileStore | None
    patches: Maps | None
    is_futile: bool

    def similarities(self, others: Sequence[TileStore], box: Box) -> Float32:
        """``(others, rows, cols)`` Fisher's z with those dates, as the mean of the shared bands."""
        assert self.whole is not None
        outer = box.grown(self.method.halo, self.whole.shape)
        today = self._decoded(self.whole.read(outer))
        similarities = np.full((len(others), *box.shape), np.nan, np.float32)
        for similarity, store in zip(similarities, others, strict=True):
            other = self._decoded(store.read(outer))
            pairs = [np.stack([other[band], today[band]]) for band in today if band in other]
            if pairs:
                similarity[...] = fisher_z(self._estimated(pairs, outer)[box.within(outer).index])
        return similarities

    def _estimated(self, pairs: list[NDArray[Any]], box: Box) -> Float32:
        if self.method.estimator == "coherence":
            return mean_of_valid(coherence_maps(np.stack(pairs), self.method.window, box))
        return mean_of_valid([estimate(pair, self.method) for pair in pairs])

    def _decoded(self, stored: Maps) -> dict[str, NDArray[Any]]:
        """The values of each band that ``method`` can use."""
        decibels, phases = named_under("decibels", stored), named_under("phase", stored)
        bands = {}
        for band in decibels.keys() & self.bands:
            power = 10 ** (decibels[band] / 10)
            if self.method.estimator != "coherence":
                bands[band] = np.rint(power) if self.method.model == "counts" else power
            elif band in phases:
                bands[band] = np.sqrt(power) * (np.cos(phases[band]) + 1j * np.sin(phases[band]))
        return dict(sorted(bands.items()))


def read_samples(
    workspace: Workspace, pixels: PixelState, date: Stack, track: int, earlier: Sequence[int]
) -> Samples:
    """Read as much of a date as its track needs: all, a sample, or nothing. The state stays."""
    run = workspace.run
    method = method_of(date, run.settings)
    is_asked_for = "decorrelated" in run.settings.kind
    is_followed = is_asked_for or bool(earlier and pixels.samples(track, earlier[-1]).exists)

    patches, is_futile = None, False
    trial = _trial_store(pixels, track)
    if trial.exists or not earlier:
        patches = _patches(date)
        if earlier and _is_alike(trial.read(Box.whole(trial.shape)), patches):
            is_followed, patches = True, None
        elif len(earlier) + 1 >= TRIAL_DATES:
            is_futile, patches = True, None

    whole = None
    if is_followed:
        if date.is_complex:
            method = replace(method, estimator="coherence")
        elif run.settings.looks == "auto":
            contrasts = [speckle_contrast(band, date.model) for band in _patches(date).values()]
            method = replace(method, looks=looks_of(contrasts) or method.looks)
        whole = replace(run.store(workspace.folder / "samples"), packed=True)
        for _ in run.write_tiles(_Encoding(date), {"samples": whole}, "keeping the speckle"):
            pass
    return Samples(method, date.bands, whole, patches, is_futile)


def renew_kept(pixels: PixelState, samples: Samples, track: int, earlier: Sequence[int]) -> None:
    """Once a date is in the state: drop what the next will not need, and keep any sample."""
    trial = _trial_store(pixels, track)
    trial.clear()
    if samples.patches:
        trial.write(Box.whole(trial.shape), samples.patches)
    if len(earlier) >= LAGS:
        pixels.samples(track, earlier[-LAGS]).clear()


@dataclass(frozen=True)
class _Encoding:
    """A tile as dB and radians, which a packed store keeps in 16 bits whatever their scale."""

    date: Stack

    def __call__(self, box: Box) -> tuple[Arrays, None]:
        maps = {}
        if self.date.is_complex:
            values = self.date.read_complex(box)[:, 0]
            power = np.square(abs(values))
            maps = prefixed("phase", dict(zip(self.date.bands, np.angle(values), strict=True)))
        else:
            power = self.date.read(box, shared_gaps=False)[:, 0]
        decibels = 10 * np.log10(np.maximum(power, np.float32(LEAST_POWER)))
        maps |= prefixed("decibels", dict(zip(self.date.bands, decibels, strict=True)))
        return {"samples": maps}, None


def _trial_store(pixels: PixelState, track: int) -> TileStore:
    shape = sample_boxes(pixels.shape)[0].shape
    return TileStore(pixels.folder / f"track{track}_trial", shape, shape)


def _patches(date: Stack) -> Maps:
    """``(patches, rows, cols)`` of each band."""
    read = date.read_complex if date.is_complex else date.read
    patches = np.stack([read(box)[:, 0] for box in sample_boxes(date.grid.shape)], axis=1)
    return dict(zip(date.bands, patches, strict=True))


def _is_alike(before: Maps, after: Maps) -> bool:
    for band in before.keys() & after.keys():
        if before[band].dtype == after[band].dtype:
            pairs = np.stack([before[band], after[band]], axis=1)
            if is_coherent(pairs) if np.iscomplexobj(pairs) else shares_speckle(pairs):
                return True
    return False
