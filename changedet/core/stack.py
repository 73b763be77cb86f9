"""Dates by polarisations on one grid, read box by box whatever their form on disk."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from changedet.core.arrays import Complex64, Float32, Model
from changedet.core.geometry import NO_SHIFT, Box, Shape, Shift
from changedet.core.grid import Grid
from changedet.core.notes import Note


class Reader(Protocol):
    """Anything with a shape, a type and slicing. Only the slices asked for are ever loaded."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: Any, /) -> NDArray[Any]: ...


class Layer(Protocol):
    """One polarisation on one date."""

    @property
    def units(self) -> str: ...
    @property
    def is_complex(self) -> bool: ...
    @property
    def files(self) -> tuple[Path, ...]: ...
    @property
    def block_shape(self) -> Shape: ...

    def read_power(self, box: Box, out: Float32) -> bool:
        """Fill ``out`` with power or counts. False means that it holds no NaN."""

    def read_complex(self, box: Box) -> Complex64:
        """The complex samples, NaN where there are none."""

    def describe(self) -> dict[str, Any]:
        """How it is read and why, for JSON."""


@dataclass(frozen=True)
class Registration:
    """How the content of a date lies against that of the reference.

    Attributes:
        shift: That of the whole date, or None if nothing lines up.
        places: The parts that have another.
        removed: What is taken out as the date is read.
    """

    shift: Shift | None = None
    places: tuple[tuple[Box, Shift], ...] = ()
    removed: Shift = NO_SHIFT

    def describe(self) -> dict[str, Any]:
        return {
            "shift": self.shift and asdict(self.shift),
            "shift_removed": None if self.removed == NO_SHIFT else asdict(self.removed),
            "local_shifts": [{"box": asdict(box), **asdict(own)} for box, own in self.places],
        }


@dataclass(frozen=True)
class Acquisition:
    """One date. ``time`` is UTC without a zone. Dates of one ``track`` share their geometry.

    A map of coherence compares two dates: ``since`` is the earlier, and ``time`` the later.
    """

    looks: float
    time: datetime | None = None
    track: str | None = None
    since: datetime | None = None
    registration: Registration | None = None

    def describe(self) -> dict[str, Any]:
        """The time is a day alone when no time of day is known."""
        time, since = (
            when and when.isoformat(timespec="seconds").removesuffix("T00:00:00")
            for when in (self.time, self.since)
        )
        return {"time": time, "track": self.track} | ({"since": since} if since else {})


@dataclass(frozen=True)
class Matrix:
    """The covariance matrix of two or three polarisations.

    Attributes:
        diagonal: The positions of its powers among the bands of the stack.
        cross_terms: The complex elements above the diagonal, row by row, then by date.
    """

    diagonal: tuple[int, ...]
    cross_terms: tuple[tuple[Layer, ...], ...]

    @property
    def size(self) -> int:
        return len(self.diagonal)


@dataclass(frozen=True)
class Stack:
    """Picklable, and safe to read from several threads. ``layers`` is by band, then by date.

    The values are ``calibrated`` if they are backscatter on its absolute scale, and not a
    picture's grey levels, counts, or a product's raw numbers. The images are ``filtered`` if a
    speckle filter has left them little speckle, which neighbours share.
    """

    grid: Grid
    bands: tuple[str, ...]
    acquisitions: tuple[Acquisition, ...]
    layers: tuple[tuple[Layer, ...], ...]
    model: Model
    looks: float
    looks_estimated: bool
    notes: tuple[Note, ...]
    other_files: tuple[Path, ...] = ()
    cache_bytes: int = 0
    calibrated: bool = False
    filtered: bool = False
    matrix: Matrix | None = None

    @property
    def dates(self) -> int:
        return len(self.acquisitions)

    @property
    def is_complex(self) -> bool:
        return all(layer.is_complex for layer in self._every_layer)

    @property
    def is_coherence(self) -> bool:
        """Whether each date is a ready-made map of coherence, which ``read`` gives from 0 to 1."""
        return any(layer.units == "coherence" for layer in self._every_layer)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every local file that is read, sidecars and areas too."""
        files = (file for layer in self._every_layer for file in layer.files)
        return tuple(dict.fromkeys((*files, *self.other_files)))

    @property
    def block_shape(self) -> Shape:
        """The most rows and the most columns in a block of any of the files."""
        rows, columns = zip(*(layer.block_shape for layer in self._every_layer), strict=True)
        return max(rows), max(columns)

    def select(self, dates: Sequence[int]) -> Self:
        """The stack of these dates, counted from 0."""

        def picked(bands: Sequence[Sequence[Layer]]) -> tuple[tuple[Layer, ...], ...]:
            return tuple(tuple(band[date] for date in dates) for band in bands)

        acquisitions = tuple(self.acquisitions[date] for date in dates)
        matrix = self.matrix and Matrix(self.matrix.diagonal, picked(self.matrix.cross_terms))
        return replace(self, layers=picked(self.layers), acquisitions=acquisitions, matrix=matrix)

    def with_layers(self, changed: Callable[[Layer, int], Layer]) -> Self:
        """With ``changed(layer, date)`` in place of each layer and each cross term."""

        def of(bands: Sequence[Sequence[Layer]]) -> tuple[tuple[Layer, ...], ...]:
            return tuple(tuple(map(changed, band, range(self.dates))) for band in bands)

        matrix = self.matrix and Matrix(self.matrix.diagonal, of(self.matrix.cross_terms))
        return replace(self, layers=of(self.layers), matrix=matrix)

    def read(self, box: Box, shared_gaps: bool = True) -> Float32:
        """New ``(bands, dates, rows, cols)`` power or counts, with NaN where there are none.

        With ``shared_gaps``, a pixel that is invalid on one date is NaN on all.
        """
        if box.grown(0, self.grid.shape) != box:  # GDAL would stretch what there is to fit.
            raise ValueError(f"{box} reaches outside a scene of shape {self.grid.shape}")
        values = np.empty((len(self.layers), self.dates, *box.shape), np.float32)
        # Neighbouring tiles begin at different dates, so they decompress new strips side by side.
        order = np.roll(range(self.dates), -round(box.left / max(box.shape[1], 1)))
        for layers, band in zip(self.layers, values, strict=True):
            gaps = [np.isnan(band[at]) for at in order if layers[at].read_power(box, band[at])]
            if gaps and shared_gaps:
                np.copyto(band, np.float32(np.nan), where=np.any(gaps, axis=0))
        return values

    def read_complex(self, box: Box) -> Complex64:
        """``(bands, dates, rows, cols)`` samples of complex dates, each with its own NaN."""
        return np.array([[layer.read_complex(box) for layer in band] for band in self.layers])

    def read_matrices(self, box: Box, powers: Float32 | None = None) -> Float32:
        """The covariance matrices as ``(dates, size * size, rows, cols)`` real planes.

        The planes are the upper triangle row by row, as PolSARpro lists them: C11, C12_real,
        C12_imag, C22 for a size of 2. A pixel that lacks any element is NaN in all, on that date.

        Args:
            box: The pixels to read.
            powers: What ``read`` gave for this box, which spares reading the diagonal again.
        """
        if self.matrix is None:
            raise ValueError("the stack holds no covariance matrix")
        if powers is None:
            powers = self.read(box, shared_gaps=False)
        size = self.matrix.size
        values = np.empty((self.dates, size * size, *box.shape), np.float32)
        for date, matrices in enumerate(values):
            planes, cross_terms = iter(matrices), iter(self.matrix.cross_terms)
            for row, band in enumerate(self.matrix.diagonal):
                next(planes)[...] = powers[band, date]
                for _ in range(row + 1, size):
                    term = next(cross_terms)[date].read_complex(box)
                    next(planes)[...] = term.real
                    next(planes)[...] = term.imag
            if (gaps := np.isnan(matrices.sum(axis=0))).any():
                matrices[:, gaps] = np.nan
        return values

    def describe(self) -> dict[str, Any]:
        return {
            "grid": self.grid.describe(),
            "dates": self.dates,
            "bands": list(self.bands),
            "model": self.model,
            "calibrated": self.calibrated,
            "matrix": self.matrix and f"C{self.matrix.size}",
            "looks": self.looks,
            "looks_estimated": self.looks_estimated,
            "images": [
                self._image(at, layer) for band in self.layers for at, layer in enumerate(band)
            ],
        }

    def _image(self, at: int, layer: Layer) -> dict[str, Any]:
        date = self.acquisitions[at]
        shifts = date.registration.describe() if date.registration else {}
        return {"date": at + 1, **date.describe(), **layer.describe(), **shifts}

    @property
    def _every_layer(self) -> list[Layer]:
        return [layer for band in self.layers for layer in band]
