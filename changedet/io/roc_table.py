"""``roc.csv``."""

from collections.abc import Iterable

from changedet.core.arrays import FilePath
from changedet.evaluation.roc import Curve
from changedet.io.tables import write_rows

ROC_COLUMNS = ("estimator", "window", "threshold", "pfa", "pd")


def write_roc_table(path: FilePath, curves: Iterable[Curve]) -> None:
    """A row for each point of each curve. ``pfa`` and ``pd`` are shares from 0 to 1."""
    rows = ([c.estimator, c.window or "", *point] for c in curves for point in c.points)
    write_rows(path, ROC_COLUMNS, rows)
