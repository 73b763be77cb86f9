"""The decision on evidence that fits in memory."""

from collections.abc import Mapping

from changedet.core.geometry import Box
from changedet.detection.calibrate import calibrate
from changedet.detection.decider import Decision
from changedet.detection.evidence import Evidence
from changedet.detection.rule import Rule
from changedet.detection.workspace import Workspace

__all__ = ["Decision", "decide"]


def decide(evidence: Mapping[str, Evidence], rule: Rule | None = None) -> Decision:
    """Score and classify every pixel, exactly as the tiled passes of ``detect`` would.

    >>> import numpy as np
    >>> departure = np.random.default_rng(0).normal(size=(100, 100)).astype(np.float32)
    >>> departure[30:60, 30:60] -= 6
    >>> kind = decide({"brightness": Evidence("brightness", departure)}).kind
    >>> int(kind[45, 45]), int(kind[10, 10])
    (2, 0)
    """

    def read(box: Box) -> dict[str, Evidence]:
        return {name: each.crop(box) for name, each in evidence.items()}

    rows, columns = next(iter(evidence.values())).departure.shape
    return calibrate(read, rule or Rule(), Workspace((rows, columns)))(Box(0, 0, rows, columns))
