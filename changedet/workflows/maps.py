"""What each output raster holds: its bands, nodata, colours and tags."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from changedet.core.version import FORMAT, __version__
from changedet.detection import classes
from changedet.estimators.method import Method
from changedet.io.publish.writer import MapLayout
from changedet.report.colours import CHANGE_COLOUR, KIND_COLOURS, to_rgba

_PLAIN = {classes.UNCHANGED: to_rgba("#ffffff"), classes.NODATA: (0, 0, 0, 0)}
_CHANGE_COLOURS = _PLAIN | {classes.CHANGED: to_rgba(CHANGE_COLOUR)}
_KIND_COLOURS = _PLAIN | {kind: to_rgba(colour) for kind, colour in KIND_COLOURS.items()}


def _tags(content: str, settings: dict[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in settings.items() if value is not None}
    own = {"changedet_format": FORMAT, "changedet_version": __version__, "content": content}
    return own | given


def _floats(content: str, names: Sequence[str], bands: Sequence[str], **tags: Any) -> MapLayout:
    """One band for each name and each band of the inputs."""
    labels = [f"{name} {band}" if bands[1:] else name for name in names for band in bands]
    return MapLayout(labels, "float32", np.nan, tags=_tags(content, tags))


def correlation_layout(method: Method, bands: Sequence[str], pairs: str) -> MapLayout:
    names = ["r", "r_after"] if pairs == "all" else ["r"]
    return _floats("correlation", names, bands, **asdict(method), pairs=pairs, r_bands=len(bands))


def ratio_layout(method: Method, bands: Sequence[str]) -> MapLayout:
    return _floats("ratio", ["ratio_db"], bands, window=method.window)


def interval_layout(method: Method, bands: Sequence[str], **tags: Any) -> MapLayout:
    names = ["lower", "upper", "mean", "sd"]
    if tags["threshold"] is not None:
        names.append("p_below_threshold")
    return _floats("interval", names, bands, **asdict(method), **tags)


def score_layout(**tags: Any) -> MapLayout:
    return _floats("score", ["score"], [""], **tags)


def change_layout(**tags: Any) -> MapLayout:
    return MapLayout(["change"], "uint8", classes.NODATA, _CHANGE_COLOURS, _tags("change", tags))


def kind_layout(**tags: Any) -> MapLayout:
    tags["classes"] = "0 unchanged, 1 brighter, 2 darker, 3 decorrelated only"
    return MapLayout(["kind"], "uint8", classes.NODATA, _KIND_COLOURS, _tags("kind", tags))
