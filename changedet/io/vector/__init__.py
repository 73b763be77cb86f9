"""Polygons, read as masks and written as outlines."""
