"""What the containers of cubes have in common."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from changedet.core.stack import Reader


@dataclass(frozen=True, eq=False)
class Variable:
    """``path`` is from the container's root. A dimension without a name is ``""``."""

    path: str
    dims: tuple[str, ...]
    attrs: dict[str, Any]
    data: Reader
    chunks: tuple[int, ...] | None = None

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    def load(self) -> NDArray[Any]:
        """All of a small variable, with bytes as text."""
        values = np.asarray(self.data[...])
        if values.dtype == "S1" and values.ndim:  # Classic NetCDF spells text along the last axis.
            values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
        if values.dtype.kind in "SOT":
            return np.array([text(value) for value in values.flat]).reshape(values.shape)
        return values


@dataclass(frozen=True)
class Cube:
    """``attrs`` holds those of each group, by its path."""

    variables: dict[str, Variable]
    attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    files: tuple[Path, ...] = ()

    def find(self, name: str, group: str) -> Variable | None:
        """The variable of this name in the group, or in the nearest one above it."""
        parts = group.split("/") if group else []
        places = ("/".join([*parts[:depth], name]) for depth in range(len(parts), -1, -1))
        return next((self.variables[p] for p in places if p in self.variables), None)


def text(value: Any) -> str:
    """An attribute as a tag holds it."""
    if isinstance(value, np.ndarray | list | tuple):
        return ",".join(map(text, value.flat if isinstance(value, np.ndarray) else value))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
