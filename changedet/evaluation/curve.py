"""ROC curves with their names, and the table that holds them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from changedet.arrays import FilePath
from changedet.evaluation.roc import RocPoint
from changedet.spreadsheet import write_rows

ROC_COLUMNS = ("estimator", "window", "threshold", "pfa", "pd")


class Curve(NamedTuple):
    """The ROC curve of one map.

    ``estimator`` is ``"score"`` for the score of ``detect``. ``window`` is 0 where a map does
    not say which it was made with.
    """

    estimator: str
    window: int
    auc: float
    points: Sequence[RocPoint]


def write_roc_table(path: FilePath, curves: Iterable[Curve]) -> None:
    rows = ([c.estimator, c.window or "", *point] for c in curves for point in c.points)
    write_rows(path, ROC_COLUMNS, rows)
