"""Compiling kernels. All use of numba's internals is in this folder."""
