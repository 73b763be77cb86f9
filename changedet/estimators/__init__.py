"""Statistics for each pixel of an array, and their compiled kernels."""
