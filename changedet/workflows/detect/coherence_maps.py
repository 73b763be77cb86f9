"""Ready-made maps of coherence as evidence: the map across the event, against the earlier ones.

Such maps hold no brightness and need no estimator, so they are the only evidence of their run.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from changedet.core.errors import InputError
from changedet.core.geometry import Box
from changedet.core.notes import Note
from changedet.core.rounding import CORRELATION_STEP, rounded
from changedet.core.stack import Acquisition, Stack
from changedet.detection.cells import cell_means
from changedet.detection.similarity import fisher_z
from changedet.estimators.ratio import mean_of_valid
from changedet.evaluation.roc import RocTally
from changedet.io.products.names import time_text
from changedet.report.preview import reduce_tile
from changedet.workflows.detect.likelihood import LikelihoodTask, LikelihoodTile
from changedet.workflows.detect.timeline import SPAN_RATIO
from changedet.workflows.engine.decide import rule_of
from changedet.workflows.options.settings import Settings
from changedet.workflows.run import Arrays

MOST_USUAL_MAPS = 8
"""More would hardly steady the usual value, and would reach back into other seasons."""


def settings_for_maps(settings: Settings) -> Settings:
    """Refuse the options that need the images themselves, and name the estimate a coherence."""
    rule = rule_of(settings)
    refused = {
        "--evidence brightness": settings.evidence == "brightness",
        f"--kind {','.join(settings.kind)}": not rule.seeks("decorrelated"),
        f"--estimator {settings.estimator}": settings.estimator in ("ml", "moments"),
        "--pairs all": settings.pairs == "all",
        "--uncertainty": settings.uncertainty,
    }
    for option, is_given in refused.items():
        if is_given:
            raise InputError(
                f"{option} needs the images themselves, and these are maps of coherence, "
                "which show only decorrelation; leave it out"
            )
    return replace(settings, estimator="coherence")


def choose_maps(stack: Stack, event: str | None) -> tuple[Stack, list[Note]]:
    """The maps that tell the usual coherence, and last the one that is judged.

    That is the shortest pair across the ``event``, or without one the latest pair. If the maps do
    not say which two dates they compare, it is the last that was given.
    """
    maps = stack.acquisitions
    if any(each.since is None or each.time is None for each in maps):
        if event:
            raise InputError(
                "--event needs both dates of every map of coherence, as in "
                "coh_20240502_20240514.tif.\nRename them, or give the map across the event last "
                "and leave out --event."
            )
        text = "Took the last map of coherence for the one across the event."
        chosen = range(stack.dates)[-MOST_USUAL_MAPS - 1 :]
        return stack.select(chosen), [Note("guess", text)]

    periods = [_period(each) for each in maps]
    moment = datetime.fromisoformat(event) if event else max(end for _, end in periods)
    across = [at for at, (start, end) in enumerate(periods) if start < moment <= end]
    if not across:
        first, last = min(periods)[0], max(end for _, end in periods)
        raise InputError(
            f"no map of coherence spans --event {event}; they run from {time_text(first)} to "
            f"{time_text(last)}.\nGive a map whose first date is before the event, and whose "
            "second is on or after it."
        )
    judged = min(across, key=lambda at: _days(maps[at]))
    others = [at for at in range(stack.dates) if maps[at].track == maps[judged].track]
    earlier = [at for at in others if periods[at][1] < moment]
    later = [at for at in others if periods[at][0] >= moment]
    usual, notes = _of_like_span(maps, earlier or later, judged)
    usual = usual[-MOST_USUAL_MAPS:] if earlier else usual[:MOST_USUAL_MAPS]
    if not usual:
        raise InputError(
            f"the map of {_name(maps[judged])} has no other map of its track that lies wholly "
            "before or after the event, so nothing tells its usual coherence.\n"
            "Add a map of two earlier dates."
        )
    which = f"{len(usual)} {'earlier' if earlier else 'later'} map{'s' if usual[1:] else ''}"
    text = f"Judged the coherence of {_name(maps[judged])} against {which}; --event chooses."
    return stack.select([*usual, judged]), [Note("guess", text), *notes]


def _of_like_span(
    maps: Sequence[Acquisition], candidates: list[int], judged: int
) -> tuple[list[int], list[Note]]:
    """Coherence fades with time, so maps that span about as long as the judged one serve best."""

    def mismatch(at: int) -> float:
        return abs(math.log(_days(maps[at]) / _days(maps[judged])))

    alike = [at for at in candidates if mismatch(at) <= math.log(SPAN_RATIO)]
    if alike or not candidates:
        return alike, []
    nearest = min(candidates, key=mismatch)
    text = (
        f"the judged map spans {_days(maps[judged]):.0f} days and the most like it "
        f"{_days(maps[nearest]):.0f}; ground whose coherence fades quickly may be misjudged"
    )
    as_near = [at for at in candidates if mismatch(at) < mismatch(nearest) + 0.1]
    return as_near, [Note("warning", text)]


def _period(pair: Acquisition) -> tuple[datetime, datetime]:
    assert pair.since is not None
    assert pair.time is not None
    return pair.since, pair.time


def _days(pair: Acquisition) -> float:
    start, end = _period(pair)
    return (end - start).total_seconds() / 86_400


def _name(pair: Acquisition) -> str:
    return "{:%Y-%m-%d} to {:%Y-%m-%d}".format(*_period(pair))


class CoherenceMapsTask(LikelihoodTask):
    """Gives what a `LikelihoodTask` does for a coherence, from a stack of `choose_maps`."""

    def __call__(self, box: Box) -> tuple[Arrays, LikelihoodTile]:
        maps = self.stack.read(box, shared_gaps=False)
        judged = rounded(maps[:, -1], CORRELATION_STEP)
        coherence = mean_of_valid(judged)
        usual = mean_of_valid(fisher_z(maps[:, :-1]).reshape(-1, *box.shape))
        # Where no other map has a value, a low coherence says nothing.
        values = np.where(np.isnan(usual), np.float32(np.nan), mean_of_valid(fisher_z(judged)))
        planes = {"coherence/values": values, "coherence/reference": usual}

        cells = {name: cell_means(plane) for name, plane in planes.items()}
        cells["level"] = np.zeros_like(cells["coherence/values"])
        if self.stable:
            cells["stable"] = cell_means(self.stable.read(box) == 1)
        if self.needs.regions or self.settings.threshold is not None:
            no_ratio = np.full_like(coherence, np.nan)
            planes |= {"estimate": coherence, "coherence": coherence, "ratio": no_ratio}

        labels = self.truth.read(box) if self.truth else None
        tally = None if labels is None else RocTally.of(coherence, labels, low_means_change=True)
        preview = {}
        if self.needs.picture:
            # A preview takes the root of its images.
            images = np.square(maps[0, -2:])
            preview = reduce_tile(self.stack.grid.shape, box, images=images, truth=labels)
        return {"coherence.tif": judged, "planes": planes}, LikelihoodTile(cells, preview, tally)
