"""Vector files: masks, zones and points are read, and polygons are written."""
