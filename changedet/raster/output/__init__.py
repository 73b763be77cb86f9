"""Writing rasters and polygons, and publishing them whole."""
