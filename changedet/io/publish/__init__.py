"""Writing rasters, and publishing outputs whole."""
