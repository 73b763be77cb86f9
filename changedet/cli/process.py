"""Settings for the whole process, which the program may make and a library must not."""

import contextlib
import ctypes
import gc
import os
import sys

# The numbers of glibc's mallopt parameters.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Call before NumPy is imported."""
    # Tiles are the unit of parallel work; BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage.
    gc.set_threshold(100_000)
    if sys.platform == "linux":
        _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """One heap that keeps what it has, so each tile and stage reuses the pages of the last."""
    with contextlib.suppress(OSError, AttributeError):  # Not every C library has mallopt.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)
