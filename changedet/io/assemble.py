"""The dates of a scene on one grid, read as power or counts whatever their form on disk."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from changedet.core.arrays import Float32, Images, Model
from changedet.core.errors import InputError
from changedet.core.geometry import Box, Shape
from changedet.core.grid import Grid
from changedet.core.notes import Note
from changedet.io.align import Placed, intersect
from changedet.io.bands import choose_bands, polarisation
from changedet.io.layer import Channel, read_dates
from changedet.io.options import ReadOptions
from changedet.io.probe.findings import Finding, survey_band
from changedet.io.probe.remarks import remarks
from changedet.io.probe.shift import measure_shifts
from changedet.models.looks import looks_of, speckle_contrast

IMPLAUSIBLE_LOOKS = 100


@dataclass(frozen=True)
class Scene:
    """Picklable, and safe to read from several threads. ``findings`` is by band, then by date."""

    grid: Grid
    findings: tuple[tuple[Finding, ...], ...]
    model: Model
    looks: float
    looks_estimated: bool
    notes: tuple[Note, ...]

    @property
    def dates(self) -> int:
        return len(self.findings[0])

    @property
    def bands(self) -> tuple[str, ...]:
        return tuple(_band_name(dates) for dates in self.findings)

    @property
    def date_looks(self) -> tuple[float, ...]:
        """Each date's own looks; the scene's where they were given or cannot be estimated."""
        if not self.looks_estimated:
            return (self.looks,) * self.dates
        contrasts = [
            [1 / (2 * finding.looks + 1) for finding in bands if finding.looks]
            for bands in zip(*self.findings, strict=True)
        ]
        return tuple(looks_of(date) or self.looks for date in contrasts)

    @property
    def files(self) -> tuple[Path, ...]:
        """Every local file that is read, sidecars too."""
        return tuple(dict.fromkeys(file for c in self._channels for file in c.source.files))

    @property
    def block_shape(self) -> Shape:
        """The most rows and the most columns in a block of any of the files."""
        rows, columns = zip(*(c.source.block_shape for c in self._channels), strict=True)
        return max(rows), max(columns)

    def read(self, box: Box) -> Float32:
        """A new (bands, dates, rows, cols) array, NaN on all dates where any is invalid."""
        if box.grown(0, self.grid.shape) != box:  # GDAL would stretch what there is to fit.
            raise ValueError(f"{box} reaches outside a scene of shape {self.grid.shape}")
        stack = np.empty((len(self.findings), self.dates, *box.shape), np.float32)
        for dates, out in zip(self.findings, stack, strict=True):
            read_dates([finding.channel for finding in dates], box, out)
        return stack

    def describe(self) -> dict[str, Any]:
        return {
            "grid": self.grid.describe(),
            "dates": self.dates,
            "bands": list(self.bands),
            "model": self.model,
            "looks": self.looks,
            "looks_estimated": self.looks_estimated,
            "images": [
                {"date": date, **finding.describe()}
                for dates in self.findings
                for date, finding in enumerate(dates, 1)
            ],
        }

    @property
    def _channels(self) -> list[Channel]:
        return [finding.channel for dates in self.findings for finding in dates]


def open_scene(images: Images, options: ReadOptions | None = None) -> Scene:
    """Open and survey paths, 2-D arrays, one (dates, rows, cols) array, or one file of dates.

    >>> counts = np.random.default_rng(0).negative_binomial(2, 0.4, size=(3, 200, 200))
    >>> scene = open_scene(counts)
    >>> scene.model, round(scene.looks), scene.read(Box(0, 0, 10, 20)).shape
    ('counts', 2, (1, 3, 10, 20))
    """
    return survey_scene(images, options or ReadOptions())[0]


def survey_scene(
    images: Images, options: ReadOptions, fewest_dates: int = 2
) -> tuple[Scene, Float32]:
    """The scene, and the (dates, patches, rows, cols) sample of its first band."""
    chosen = choose_bands(images, options.bands, fewest_dates)
    placed = [Placed(source.name, source.grid) for dates in chosen for source, _ in dates]
    grid, extents, notes = intersect(placed)
    extent = iter(extents)
    channels = [[Channel(*choice, next(extent)) for choice in dates] for dates in chosen]
    surveys = [survey_band(dates, options) for dates in channels]
    model = _one_model([finding for findings, _ in surveys for finding in findings])
    contrasts, findings = [], []
    for found, patches in surveys:
        own = [speckle_contrast(date, model) for date in patches]
        measured = zip(found, own, [None, *measure_shifts(patches)], strict=True)
        findings.append(tuple(replace(f, looks=looks_of([c]), shift=s) for f, c, s in measured))
        contrasts += own
        notes += remarks(findings[-1])
    if estimated := options.looks == "auto":
        looks, note = _estimated_looks(looks_of(contrasts), model)
        notes.append(note)
    else:
        looks = float(options.looks)
    scene = Scene(grid, tuple(findings), model, looks, estimated, tuple(dict.fromkeys(notes)))
    return scene, surveys[0][1]


def _one_model(findings: list[Finding]) -> Model:
    counts = [finding for finding in findings if finding.verdict.units == "counts"]
    others = [finding for finding in findings if finding.verdict.units != "counts"]
    if counts and others:
        first, second = (
            f"{f.channel.name} holds {f.verdict.units} ({f.verdict.reason})"
            for f in (counts[0], others[0])
        )
        raise InputError(
            f"{first} but {second}, and the two cannot be mixed.\n"
            "If all dates are in one unit, name it with --units; else convert them."
        )
    return "counts" if counts else "power"


def _estimated_looks(looks: float | None, model: Model) -> tuple[float, Note]:
    if looks is None:
        return 1.0, Note("warning", "Too little speckle to estimate looks; taking 1. Give --looks.")
    if looks > IMPLAUSIBLE_LOOKS and model == "power":
        advice = "If they were filtered, use the originals; else check --units, or give --looks."
        return looks, Note("warning", f"The images show little speckle ({looks:g} looks). {advice}")
    return looks, Note("guess", f"Estimated the number of looks as {looks:g}; --looks overrides.")


def _band_name(dates: tuple[Finding, ...]) -> str:
    first = dates[0].channel
    if {finding.channel.band.name for finding in dates} == {first.band.name} != {""}:
        return first.band.name
    return polarisation(first.source, first.band) or f"band {first.band.index}"
