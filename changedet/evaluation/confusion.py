"""How a change mask agrees with the truth, tallied tile by tile."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from changedet.core.arrays import Int8, UInt8


@dataclass(frozen=True)
class Confusion:
    """Counts of pixels, with changed as the positive class. A rate of 0 in 0 is NaN.

    >>> change = np.array([1, 1, 0, 0, 255], np.uint8)
    >>> confusion = Confusion.of(change, np.array([1, 0, 0, 0, 1], np.int8))
    >>> confusion.kappa, confusion.precision
    (0.5, 0.5)
    """

    true_positives: int = 0
    false_positives: int = 0
    false_negatives: int = 0
    true_negatives: int = 0

    @classmethod
    def of(cls, change: UInt8, labels: Int8) -> "Confusion":
        """Tally a tile.

        Args:
            change: The mask: 1 changed and 0 unchanged. Pixels of any other value are left out.
            labels: The truth, of the same shape: 1 changed, 0 unchanged, and -1 to leave out.
        """
        flagged, unflagged = change == 1, change == 0
        changed, unchanged = labels == 1, labels == 0
        return cls(
            true_positives=int(np.count_nonzero(flagged & changed)),
            false_positives=int(np.count_nonzero(flagged & unchanged)),
            false_negatives=int(np.count_nonzero(unflagged & changed)),
            true_negatives=int(np.count_nonzero(unflagged & unchanged)),
        )

    def __add__(self, other: "Confusion") -> "Confusion":
        return Confusion(**{name: n + getattr(other, name) for name, n in asdict(self).items()})

    @property
    def total(self) -> int:
        return sum(asdict(self).values())

    @property
    def errors(self) -> int:
        return self.false_positives + self.false_negatives

    @property
    def accuracy(self) -> float:
        return _rate(self.total - self.errors, self.total)

    @property
    def precision(self) -> float:
        return _rate(self.true_positives, self.true_positives + self.false_positives)

    @property
    def pd(self) -> float:
        """The detection rate, or recall."""
        return _rate(self.true_positives, self.true_positives + self.false_negatives)

    @property
    def pfa(self) -> float:
        """The false-alarm rate."""
        return _rate(self.false_positives, self.false_positives + self.true_negatives)

    @property
    def f1(self) -> float:
        return _rate(2 * self.true_positives, 2 * self.true_positives + self.errors)

    @property
    def kappa(self) -> float:
        """Cohen's kappa: one less the errors made over those that chance would make."""
        found = self.true_positives + self.false_positives
        true = self.true_positives + self.false_negatives
        by_chance = found * (self.total - true) + true * (self.total - found)
        return _rate(by_chance - self.errors * self.total, by_chance)

    def describe(self) -> dict[str, object]:
        """The scores and the matrix, ready for JSON: what is undefined is None."""
        names = ("kappa", "f1", "accuracy", "precision", "pd", "pfa")
        scores = {name: getattr(self, name) for name in names}
        defined = {name: None if math.isnan(score) else score for name, score in scores.items()}
        return {**defined, "confusion": asdict(self)}


def _rate(part: int, whole: int) -> float:
    return part / whole if whole else math.nan
