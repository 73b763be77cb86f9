"""The ROC table of a finished map."""

from __future__ import annotations

import functools
import operator
from typing import Any, Unpack

from changedet.core.arrays import FilePath, Raster
from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import logger
from changedet.evaluation.roc import Curve, Focus, RocTally, no_curve_error
from changedet.io.masks.labels import Labels
from changedet.io.publish.folder import publish_file
from changedet.io.roc_table import write_roc_table
from changedet.workflows.inputs import open_truth
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.outputs.stored_map import StoredMap
from changedet.workflows.run import start_run


@commands.documented(commands.ROC)
def roc(
    values: Raster,
    output: FilePath | None = None,
    *,
    truth: Raster,
    high: bool = False,
    **options: Unpack[Options],
) -> dict[str, Any]:
    """Measure how well a map separates changed from unchanged ground.

    Args:
        values: A path or a ``(rows, cols)`` array in which low values mean change, or the
            ``score.tif`` of `detect`, in which high ones do.
        output: A CSV table to write.
        high: High values mean change, as in the ``score`` of a `Detection`.

    Returns:
        ``auc``, and the table's columns ``threshold``, ``pfa`` and ``pd`` as lists.

    >>> import numpy as np
    >>> roc(np.array([[0.1, 0.5, 0.5, 0.9]]), truth=np.array([[1, 1, 0, 0]]))["auc"]
    0.875
    """
    settings = Settings.of({**options, "truth": truth}, commands.ROC)
    stored = StoredMap.open(values, settings.band)
    if stored.content in ("change", "kind"):
        name = stored.first.header.name
        raise InputError(f"{name} is a {stored.content} mask; give correlation.tif or score.tif")
    high = high or stored.is_score
    labels = open_truth(truth, stored.first.grid, settings)
    files = [*stored.first.files, *labels.files]
    with start_run(settings, stored.first.grid, stored.load, files) as run:

        def tally(focus: Focus | None = None) -> RocTally:
            tiles = run.each_tile(
                functools.partial(_tally_tile, stored, labels, high, focus), "tallying"
            )
            return functools.reduce(operator.add, (part for _, part in tiles))

        whole = tally()
        if not whole.has_both_classes:
            raise no_curve_error(whole)
        curve = Curve(*_made_with(stored), whole.refined_auc(tally), whole.curve())
    if curve.auc < 0.4 and not high:
        logger.warning("the AUC is far under 0.5; if high values mean change, give --high")
    if output is not None:
        with publish_file(output, files) as path:
            write_roc_table(path, [curve])
    described = curve.describe()
    return {key: described[key] for key in ("auc", "threshold", "pfa", "pd")}


def _made_with(stored: StoredMap) -> tuple[str, int]:
    """The estimator and the window, as far as the map's tags tell."""
    tags = stored.first.all_tags
    window = tags.get("window", "")
    estimator = "score" if stored.is_score else tags.get("estimator", "")
    return estimator, int(window) if window.isdecimal() else 0


def _tally_tile(
    stored: StoredMap, truth: Labels, high: bool, focus: Focus | None, box: Box
) -> RocTally:
    values, labels = stored.read(box), truth.read(box)
    if focus is not None:
        labels = focus.labels(values, labels)
    return RocTally.of(values, labels, low_means_change=not high)
