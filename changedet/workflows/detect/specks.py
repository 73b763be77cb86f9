"""``--min-size``: drop small regions, however they lie across the tiles."""

import dataclasses

from changedet.execution.scratch import Scratch
from changedet.workflows.regions import drop_small_regions
from changedet.workflows.run import Run


def drop_specks(run: Run, kinds: Scratch) -> Scratch:
    """A copy of the kinds of change, without the regions under the smallest size."""
    cleaned = dataclasses.replace(kinds, path=kinds.path.with_suffix(".cleaned"))
    task = drop_small_regions(run, kinds.read_plane, run.settings.min_size)
    for box, kind in run.each_tile(task, "dropping small regions"):
        cleaned.write(box, kind)
    return cleaned
