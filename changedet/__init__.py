"""Per-pixel SAR change detection by pairwise likelihood.

The names below are the public API; every submodule is private. They are imported when first
used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from changedet.core.errors import ChangedetError, InputError
from changedet.core.version import __version__

if TYPE_CHECKING:
    from changedet.models.fit import Fit
    from changedet.workflows.batch.run import batch
    from changedet.workflows.correlate import correlate
    from changedet.workflows.detect.result import Detection
    from changedet.workflows.detect.run import detect
    from changedet.workflows.fit.run import (
        fit_markov,
        fit_potts,
        fit_series,
        fit_sinar,
        fit_variogram,
    )
    from changedet.workflows.inspect import inspect
    from changedet.workflows.monitor.result import Alerts
    from changedet.workflows.monitor.run import monitor
    from changedet.workflows.profile.run import profile
    from changedet.workflows.search import search
    from changedet.workflows.simulate import simulate
    from changedet.workflows.threshold import threshold
    from changedet.workflows.validation.assess import assess
    from changedet.workflows.validation.compare import compare
    from changedet.workflows.validation.roc import roc
    from changedet.workflows.validation.sample import sample

__all__ = [
    "Alerts",
    "ChangedetError",
    "Detection",
    "Fit",
    "InputError",
    "__version__",
    "assess",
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
    "monitor",
    "profile",
    "roc",
    "sample",
    "search",
    "simulate",
    "threshold",
]


_MODULES = {
    "Alerts": "workflows.monitor.result",
    "Fit": "models.fit",
    "Detection": "workflows.detect.result",
    **{name: f"workflows.{name}.run" for name in ("batch", "detect", "monitor", "profile")},
    **{name: f"workflows.validation.{name}" for name in ("assess", "compare", "roc", "sample")},
    **{name: "workflows.fit.run" for name in __all__ if name.startswith("fit_")},
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _MODULES.get(name, f"workflows.{name}")
    return getattr(importlib.import_module(f"changedet.{module}"), name)


def __dir__() -> list[str]:
    return __all__
