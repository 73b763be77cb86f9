"""``--min-size``: drop small regions, however they lie across the tiles."""

import dataclasses

from changedet.execution.scratch import Scratch
from changedet.workflows.regions import drop_small_regions
from changedet.workflows.run import Run


def drop_specks(run: Run, kinds: Scratch) -> Scratch:
    """A copy of the kinds of change, without the regions under the smallest size."""
    cleaned = dataclasses.replace(kinds, path=kinds.path.with_suffix(".cleaned"))
    for box, kind in drop_small_regions(run, kinds.read_plane, run.settings.min_size):
        cleaned.write(box, kind)
    return cleaned
