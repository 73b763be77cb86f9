"""Look for the seam of a mosaic between a date that has been read and the usual level."""

import numpy as np

from changedet.core.arrays import Float32
from changedet.core.geometry import Box
from changedet.estimators.seams import Seam, find_seam
from changedet.io.catalogue.surroundings import Surroundings
from changedet.workflows.engine.observe import Observation
from changedet.workflows.engine.state import EngineState


def seam_of(date: Observation, state: EngineState, around: Surroundings | None) -> Seam | None:
    """With an area of interest, the ground ``around`` it is left out, also from the places."""
    if date.conditions is None:  # A track's first date has no level to be set beside.
        return None

    def read(box: Box) -> Float32:
        stored = around.outwards(box) if around else box
        level = state.level(date.track, date.bands, stored)
        pair = np.stack([level, date.decibels.read_map("decibels", stored)])
        return np.where(around.area.inside(box), pair, np.float32(np.nan)) if around else pair

    return find_seam(read, around.box.shape if around else state.shape)
