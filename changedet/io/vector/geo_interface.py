"""Geometries from Python: shapely's, or anything with ``__geo_interface__``. Quick to import."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np


def is_geometry(source: Any) -> bool:
    """Whether this is a geometry, a feature or a collection, as an object, a dict or a list.

    >>> is_geometry({"type": "Point", "coordinates": [1, 2]}), is_geometry([[0, 1]])
    (True, False)
    """
    if _is_sequence(source):
        return len(source) > 0 and all(map(is_geometry, source))
    # Unlike hasattr, this spares a table of features the work of converting itself.
    has_interface = "__geo_interface__" in dir(source)
    return has_interface or (isinstance(source, Mapping) and "type" in source)


def as_geojson(source: Any) -> bytes:
    """A FeatureCollection of what `is_geometry` accepts."""
    features: list[Any] = []
    for item in source if _is_sequence(source) else [source]:
        mapping = getattr(item, "__geo_interface__", item)
        if mapping["type"] == "FeatureCollection":
            features += mapping["features"]
        elif mapping["type"] == "Feature":
            features.append(mapping)
        else:
            features.append({"type": "Feature", "properties": {}, "geometry": mapping})
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, default=_plain).encode()


def _is_sequence(source: Any) -> bool:
    is_object_array = isinstance(source, np.ndarray) and source.dtype == object and source.ndim == 1
    return is_object_array or isinstance(source, list | tuple)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return getattr(value, "__geo_interface__", None) or str(value)
