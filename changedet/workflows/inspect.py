"""How a scene will be read, and why, without computing or writing anything."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any, Unpack

from changedet.core.arrays import Images
from changedet.core.notes import announce
from changedet.io.catalogue.assemble import probe_stack
from changedet.io.gdal import gdal_runtime
from changedet.models.dependence import spatial_dependence
from changedet.workflows.options import commands
from changedet.workflows.options.keywords import Options
from changedet.workflows.options.settings import Settings
from changedet.workflows.searched_area import with_searched_area


@commands.documented(commands.INSPECT)
def inspect(images: Images, **options: Unpack[Options]) -> dict[str, Any]:
    """Probe ``images`` exactly as ``detect`` would, and return the findings, ready for JSON.

    ``images`` are paths or 2-D arrays, one (dates, rows, cols) array, or one file.

    >>> import numpy as np
    >>> power = np.random.default_rng(0).gamma(4, 0.02, size=(2, 200, 200))
    >>> found = inspect(10 * np.log10(power))
    >>> found["images"][0]["units"], round(found["looks"]), found["dependence"]["independent"]
    ('db', 4, True)
    """
    settings = with_searched_area(Settings.of(options, commands.INSPECT), images)
    with gdal_runtime():
        stack, patches = probe_stack(images, settings.reading, fewest_dates=1)
    # The guesses are the result here, so only the warnings are logged.
    announce(note for note in stack.notes if note.kind == "warning")
    return {
        **stack.describe(),
        "dependence": spatial_dependence(list(patches[0]), stack.model, settings.window).describe(),
        "notes": [asdict(note) for note in stack.notes],
    }
