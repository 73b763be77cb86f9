"""Decide an area of interest together with the ground around it, and cut the result back."""

from dataclasses import replace

import numpy as np

from changedet.core.geometry import Box
from changedet.detection import classes
from changedet.detection.cells import cells_of, pixels_of
from changedet.detection.decision.decider import Decision
from changedet.io.catalogue.surroundings import Surroundings
from changedet.workflows.detect.likelihood import LikelihoodTask
from changedet.workflows.floods import Decide


def task_with_margin(task: LikelihoodTask, around: Surroundings) -> LikelihoodTask:
    """The task on the wider grid, which gives the evidence for the mask and nothing else."""
    estimate = "correlation" in task.needs.similarities
    return replace(
        task,
        stack=around.widened(task.stack),
        needs=replace(task.needs, maps=(), regions=False, picture=False, estimate=estimate),
        truth=None,
        stable=task.stable and around.labels(task.stable),
        question=None,
        earlier_pairs=[around.widened(pair) for pair in task.earlier_pairs],
    )


def cut_decision(around: Surroundings, decide: Decide, box: Box) -> Decision:
    """The decision on the wider grid, in a box of the area's own, with nodata outside the area."""
    wanted = around.outwards(box)
    whole_cells = pixels_of(cells_of(wanted), around.grid.shape)
    decision = decide(whole_cells)
    part, inside = wanted.within(whole_cells).index, around.area.inside(box)
    return Decision(
        np.where(inside, decision.score[part], np.float32(np.nan)),
        np.where(inside, decision.kind[part], np.uint8(classes.NODATA)),
        {name: found[part] & inside for name, found in decision.found_by.items()},
    )
