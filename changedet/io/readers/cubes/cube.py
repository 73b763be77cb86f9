"""A cube as its file describes it: variables with named axes, and attributes."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from changedet.core.arrays import Stored
from changedet.core.errors import InputError
from changedet.core.stack import Reader
from changedet.io import archives


@dataclass(frozen=True, eq=False)
class Variable:
    """``path`` is from the file's root. A dimension without a name is ``""``."""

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

    def load(self) -> Stored:
        """All of a small variable, with bytes as text."""
        values = np.asarray(self.data[...])
        if values.dtype == "S1" and values.ndim:  # NetCDF may spell text along the last axis.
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


class CubeFile(Protocol):
    """It pickles as little more than its path."""

    @property
    def name(self) -> str: ...

    def read(self, variable: str, key: Any) -> Stored: ...


@dataclass(frozen=True)
class InFile:
    """The values of a variable, which stay in their file until they are asked for."""

    file: CubeFile
    variable: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, key: Any) -> Stored:
        with damage_named(self.file.name):
            return self.file.read(self.variable, key)


@contextmanager
def damage_named(name: str) -> Iterator[None]:
    """Turn the many errors of the libraries into one that names the file."""
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, TypeError, LookupError, *archives.DAMAGE) as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"{name} is truncated, damaged or being written ({cause}).\nCopy or download it again."
        ) from error


def text(value: Any) -> str:
    """An attribute as a tag holds it."""
    if isinstance(value, np.ndarray | list | tuple):
        return ",".join(map(text, value.flat if isinstance(value, np.ndarray) else value))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
