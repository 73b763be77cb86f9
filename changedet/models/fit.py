"""The result of fitting one model to a whole sample."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from changedet.core.arrays import Float64, Int64
from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.models.contrast import Minimum


@dataclass(frozen=True)
class Fit:
    """A model that was fitted to a whole sample.

    Attributes:
        model: Its name, as in ``changedet fit MODEL``.
        estimates: The value of each parameter, by name.
        stderr: Their standard errors. One is NaN if its parameter was held fixed, or lies at the
            end of its range.
        converged: Whether the search found an optimum.
        samples: The number of pixels, windows or series that were used.
        details: What is particular to the model, such as its intervals.
        notes: The guesses that were made, and any reason to doubt the result.
    """

    model: str
    estimates: dict[str, float]
    stderr: dict[str, float]
    converged: bool
    samples: int
    details: dict[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What ``changedet fit`` prints. It is strict JSON: ``None`` stands for NaN."""
        common = ("model", "estimates", "stderr", "converged", "samples")
        content = {name: getattr(self, name) for name in common} | self.details
        content["notes"] = [note.text for note in self.notes]
        return {name: _for_json(value) for name, value in content.items()}


def named(names: Sequence[str], values: Float64 | Int64) -> dict[str, float]:
    """Label a vector of parameters."""
    return dict(zip(names, values.tolist(), strict=True))


def standard_errors(covariance: Float64) -> Float64:
    """The roots of the variances, and NaN for one that is not positive."""
    variances = np.diag(covariance)
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def search_notes(names: Sequence[str], minimum: Minimum) -> tuple[Note, ...]:
    """Warn of a search that failed, or that ended on the edge of a parameter's range."""
    if not minimum.converged:
        return (Note("warning", "the fit did not converge: the model may not suit these data"),)
    return tuple(
        Note("warning", f"{name} is on the boundary of its range, so it has no standard error")
        for name, free in zip(names, minimum.free, strict=True)
        if not free
    )


def require_counts(values: Float64, advice: str) -> None:
    """Refuse finite values that are not whole numbers from zero up."""
    wrong = values[(values < 0) | (values != np.round(values))]
    if wrong.size:
        raise InputError(f"{wrong[0]:g} is not a count (a whole number from 0 up). {advice}")


def _for_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _for_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
