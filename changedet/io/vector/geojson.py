"""Recognise GeoJSON by its name."""


def is_geojson(name: str) -> bool:
    return name.lower().endswith((".geojson", ".json"))
