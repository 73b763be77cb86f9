"""Per-pixel SAR change detection by pairwise likelihood.

The names below are the public API; every submodule is private. They are imported when first
used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from changedet.errors import ChangedetError, InputError
from changedet.version import __version__

if TYPE_CHECKING:
    from changedet.models.fit import Fit
    from changedet.pipeline.batch import batch
    from changedet.pipeline.compare import compare
    from changedet.pipeline.correlate import correlate
    from changedet.pipeline.detect import detect
    from changedet.pipeline.detection import Detection
    from changedet.pipeline.fit import fit_markov, fit_potts, fit_series, fit_sinar, fit_variogram
    from changedet.pipeline.inspect import inspect
    from changedet.pipeline.roc import roc
    from changedet.pipeline.simulate import simulate
    from changedet.pipeline.threshold import threshold

__all__ = [
    "ChangedetError",
    "Detection",
    "Fit",
    "InputError",
    "__version__",
    "batch",
    "compare",
    "correlate",
    "detect",
    "fit_markov",
    "fit_potts",
    "fit_series",
    "fit_sinar",
    "fit_variogram",
    "inspect",
    "roc",
    "simulate",
    "threshold",
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name == "Fit":
        return importlib.import_module("changedet.models.fit").Fit
    # The others live in the pipeline module that bears the first word of their name.
    module = name.partition("_")[0].lower()
    return getattr(importlib.import_module(f"changedet.pipeline.{module}"), name)


def __dir__() -> list[str]:
    return __all__
