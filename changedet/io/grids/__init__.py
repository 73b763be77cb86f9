"""Bring a raster onto another grid: coordinates, overlap and resampling."""
