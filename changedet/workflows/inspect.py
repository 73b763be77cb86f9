"""How a scene will be read, and why, without computing or writing anything."""

from dataclasses import asdict
from typing import Any, Unpack

from changedet.core.arrays import Images
from changedet.core.notes import announce
from changedet.io.assemble import survey_scene
from changedet.io.gdal import gdal_runtime
from changedet.models.dependence import spatial_dependence
from changedet.workflows.options.settings import READING, Options, Settings


def inspect(images: Images, **options: Unpack[Options]) -> dict[str, Any]:
    """Survey ``images`` exactly as ``detect`` would, and return the findings, ready for JSON.

    ``images`` are paths or 2-D arrays, one (dates, rows, cols) array, or one file.
    The options that matter are ``units``, ``looks``, ``band``, ``nodata`` and ``window``.

    >>> import numpy as np
    >>> power = np.random.default_rng(0).gamma(4, 0.02, size=(2, 200, 200))
    >>> found = inspect(10 * np.log10(power))
    >>> found["images"][0]["units"], round(found["looks"]), found["dependence"]["independent"]
    ('db', 4, True)
    """
    settings = Settings.of(options, READING, ["window"])
    with gdal_runtime():
        scene, patches = survey_scene(images, settings.reading, fewest_dates=1)
    # The guesses are the result here, so only the warnings are logged.
    announce(note for note in scene.notes if note.kind == "warning")
    return {
        **scene.describe(),
        "dependence": spatial_dependence(list(patches[0]), scene.model, settings.window).describe(),
        "notes": [asdict(note) for note in scene.notes],
    }
