"""ROC curves with their names."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.evaluation.roc import RocPoint, RocTally


class Curve(NamedTuple):
    """The ROC curve of one map.

    ``estimator`` is ``"score"`` for the score of ``detect``. ``window`` is 0 where a map does
    not say which it was made with.
    """

    estimator: str
    window: int
    auc: float
    points: Sequence[RocPoint]

    def describe(self) -> dict[str, Any]:
        """For JSON, with the columns of ``roc.csv`` as lists."""
        thresholds, pfa, pd = map(list, zip(*self.points, strict=True))
        names = {"estimator": self.estimator, "window": self.window}
        return names | {"auc": self.auc, "threshold": thresholds, "pfa": pfa, "pd": pd}


def no_curve_note(tally: RocTally) -> Note:
    """Why there is no ROC curve."""
    missing = [name for name, moments in tally.classes.items() if not moments.pixels]
    lacks = f"the truth has no {' or '.join(missing)} pixel where the map is valid"
    return Note("warning", f"{lacks}, so there is no ROC curve")


def no_curve_error(tally: RocTally) -> InputError:
    """The same, for a command that has nothing to give without one."""
    return InputError(f"{no_curve_note(tally).text}; give a truth with both classes")
