"""What each output raster holds: its bands, nodata, colours and tags.

The ``tags`` of each function are the settings to record in the file.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from changedet.core.version import FORMAT, __version__
from changedet.detection import classes, water
from changedet.estimators.method import Method
from changedet.io.publish.sidecars import Swatch, style_sidecars
from changedet.io.publish.writer import MapLayout
from changedet.report.colours import (
    CHANGE_COLOUR,
    KIND_COLOURS,
    KIND_KEY,
    USUAL_WATER_COLOUR,
    to_rgba,
)

_CLEAR = (255, 255, 255, 0)


def map_tags(content: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The tags of a map: what it holds, who wrote it, and those ``settings`` that are not None."""
    given = {name: value for name, value in settings.items() if value is not None}
    own = {"changedet_format": FORMAT, "changedet_version": __version__, "content": content}
    return own | given


def _floats(content: str, names: Sequence[str], bands: Sequence[str], **tags: Any) -> MapLayout:
    """One band for each name and each band of the inputs."""
    labels = [f"{name} {band}" if bands[1:] else name for name in names for band in bands]
    return MapLayout(labels, "float32", np.nan, tags=map_tags(content, tags))


def correlation_layout(method: Method, bands: Sequence[str], pairs: str) -> MapLayout:
    """A band for each of the inputs' ``bands``, and with ``pairs="all"`` a second for each."""
    names = ["coherence" if method.estimator == "coherence" else "r"]
    if pairs == "all":
        names.append("r_after")
    return _floats("correlation", names, bands, **asdict(method), pairs=pairs, r_bands=len(bands))


def polarimetry_layout(window: int) -> MapLayout:
    """It counts as a correlation, since low values mean change."""
    return _floats("correlation", ["similarity"], [""], estimator="wishart", window=window)


def ratio_layout(method: Method, bands: Sequence[str]) -> MapLayout:
    return _floats("ratio", ["ratio_db"], bands, window=method.window)


def interval_layout(method: Method, bands: Sequence[str], **tags: Any) -> MapLayout:
    names = ["lower", "upper", "mean", "sd"]
    if tags["threshold"] is not None:
        names.append("p_below_threshold")
    return _floats("interval", names, bands, **asdict(method), **tags)


def score_layout(**tags: Any) -> MapLayout:
    return _floats("score", ["score"], [""], **tags)


def magnitude_layout(**tags: Any) -> MapLayout:
    return _floats("magnitude", ["magnitude"], [""], **tags, units="dB")


def onset_layout(content: str = "onset", **tags: Any) -> MapLayout:
    """A map of days as YYYYMMDD, with 0 for none."""
    return MapLayout([content], "uint32", 0, tags=map_tags(content, tags | {"units": "YYYYMMDD"}))


def class_layout(content: str, names: Mapping[int, tuple[str, str]], **tags: Any) -> MapLayout:
    """A mask, given the name and the colour of each value. Unchanged ground is transparent."""
    swatches = {classes.UNCHANGED: Swatch("unchanged", _CLEAR)}
    for value, (name, colour) in sorted(names.items()):
        swatches[value] = Swatch(name, to_rgba(colour))
    legend = [f"{value} {swatch.name}" for value, swatch in swatches.items()]
    tags.setdefault("classes", ", ".join(legend))
    colours = {value: swatch.rgba for value, swatch in swatches.items()}
    return MapLayout(
        [content],
        "uint8",
        classes.NODATA,
        colours | {classes.NODATA: (0, 0, 0, 0)},
        map_tags(content, tags),
        sidecars=style_sidecars(swatches),
    )


def change_layout(**tags: Any) -> MapLayout:
    return class_layout("change", {classes.CHANGED: ("changed", CHANGE_COLOUR)}, **tags)


def water_layout(**tags: Any) -> MapLayout:
    tags["classes"] = ", ".join(f"{value} {name}" for value, name in water.WATER_NAMES.items())
    colours = {water.FLOODED: KIND_COLOURS[classes.DARKER], water.USUAL: USUAL_WATER_COLOUR}
    names = {value: (water.WATER_NAMES[value], colour) for value, colour in colours.items()}
    return class_layout("water", names, **tags)


def kind_layout(**tags: Any) -> MapLayout:
    tags["classes"] = "0 unchanged, 1 brighter, 2 darker, 3 decorrelated only"
    return class_layout("kind", KIND_KEY, **tags)
