"""Evidence from one reference date and the dates after it.

The first pass over the images leaves *planes*, by name, each ``(bands, rows, cols)``:

- ``before``, ``after``: the amplitude on the reference and on the later dates.
- ``last``: that on the last date alone, if there are several later ones.
- ``correlation``, ``coherence``: of the reference with the later dates, ``stabilised``.
- ``later_correlation``, ``later_coherence``: the same between the first two later dates.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from changedet.core.arrays import Bool, Float32
from changedet.core.geometry import Box, Shape
from changedet.detection import tuning
from changedet.detection.cells import cells_of, expand, pixels_of, roughness, summarise
from changedet.detection.evidence import SIMILARITIES, Evidence, Quantity, polarisation_evidence
from changedet.detection.offset import Offset
from changedet.detection.pair_brightness import log_ratio
from changedet.detection.workspace import Maps, ReadMaps

ReadPlane = Callable[[str, Box], Float32]


@dataclass(frozen=True)
class PairEvidence:
    """Reads the evidence in any box. ``pair_fit.fit_pair`` makes one.

    Attributes:
        reference: The coarse maps of what unchanged ground would show.
        offsets: For each band of ``after`` and ``last`` against ``before``, and of a similarity
            against that of the later dates, if those are its reference.
        biases: In dB for each band: what speckle adds to the mean of a logarithm.
    """

    shape: Shape
    planes: ReadPlane
    reference: ReadMaps
    offsets: dict[str, list[Offset]]
    biases: list[float]

    def __call__(self, box: Box) -> dict[str, Evidence]:
        cells = cells_of(box)
        outer, reference = pixels_of(cells, self.shape), self.reference(cells)
        evidence = polarisation_evidence(self.log_ratios(outer, reference))
        for name in SIMILARITIES:
            if f"usual_{name}" in reference:
                evidence[name] = self._similarity(name, outer, reference)
        return {name: each.crop(box.within(outer)) for name, each in evidence.items()}

    def log_ratios(self, box: Box, reference: Maps) -> list[Float32]:
        """The departure of each band in a box of whole cells."""
        before, after = self.planes("before", box), self.planes("after", box)
        if "late" in reference and reference["late"].any():
            pairs = zip(self.offsets["after"], self.offsets["last"], strict=True)
            gains = np.array([[[mean.gain / last.gain]] for mean, last in pairs], np.float32)
            last = self.planes("last", box) * gains
            after = np.where(
                expand(reference["late"] > 0, box.shape) & ~np.isnan(last), last, after
            )
        ratios = []
        for band, (offset, bias) in enumerate(zip(self.offsets["after"], self.biases, strict=True)):
            ratios.append(
                log_ratio(before[band], after[band], offset.gain, reference["floor"][band])
            )
            ratios[-1] -= np.float32(bias)
        return ratios

    def _similarity(self, name: Quantity, box: Box, reference: Maps) -> Evidence:
        def where(name: str) -> Bool:
            return expand(reference[name] > 0, box.shape)

        usual = expand(reference[f"usual_{name}"], box.shape)
        if name in self.offsets and reference[f"varied_{name}"].any():
            later = self.planes(f"later_{name}", box)[0] * np.float32(self.offsets[name][0].gain)
            np.copyto(usual, later, where=where(f"varied_{name}") & ~np.isnan(later))
        # High values vary more by themselves, so it takes a third of one to make the least change.
        scale = 1 / np.maximum(reference[f"usual_{name}"] / (3 * tuning.LEAST[name]), 1)
        departure = (self.planes(name, box)[0] - usual) * expand(scale, box.shape)
        return Evidence(name, departure, credible=where(f"credible_{name}"))


def cell_means(planes: Maps) -> dict[str, Float32]:
    """Reduce planes that begin at the corner of a cell. A cell with no valid pixel is NaN."""
    cells = {}
    for name, bands in planes.items():
        found = [summarise(band) for band in bands]
        cells[name] = np.stack([np.where(each.valid > 0, each.mean, np.nan) for each in found])
        if name == "after":
            cells["valid"] = np.max([each.valid for each in found], axis=0)
    if "correlation" in planes:
        before, after = (planes[name][0] for name in ("before", "after"))
        gain = np.fmax(cells["before"][0], 1e-30) / np.fmax(cells["after"][0], 1e-30)
        ratio = before - after * expand(np.minimum(gain, 1e12), before.shape)
        found = [roughness(each) / np.fmax(cells["before"][0], 1e-30) for each in (ratio, before)]
        cells["roughness"] = np.stack(found)
    return cells
