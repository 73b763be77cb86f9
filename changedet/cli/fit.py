"""``changedet fit``: one model for a whole sample, as JSON."""

import json
from typing import TYPE_CHECKING, Any

import click

from changedet.cli.options import (
    PATH,
    command_with,
    declared_options,
)
from changedet.cli.terminal import verbosity_options
from changedet.workflows.options import commands
from changedet.workflows.options.fit import (
    IntervalOptions,
    PottsOptions,
    SeriesOptions,
    SinarOptions,
    VariogramOptions,
)

if TYPE_CHECKING:
    from changedet.models.fit import Fit

file_argument = click.argument("file", type=PATH)


def _print(fit: "Fit") -> None:
    # The JSON is the command's only product, so -q does not hold it back.
    click.echo(json.dumps(fit.to_dict(), indent=2, allow_nan=False))


@click.group("fit", params=verbosity_options())
def command() -> None:
    """Fit one model to a whole sample, and print it as JSON.

    Each model reads rasters or a CSV table. A fit that did not converge warns, and has
    "converged": false. With --strict the exit status is then 1.

    \b
    Example:
      changedet fit series 2023*_VV.tif --mask field.geojson
    """


@command.add_command
@command_with(*declared_options(commands.FIT_SERIES, own=SeriesOptions), name="series")
@click.argument("files", nargs=-1, required=True, type=PATH)
def series(files: tuple[str, ...], **options: Any) -> None:
    """A site's looks, and its correlation from date to date.

    FILES are rasters in order of date, one raster with dates as bands, or a CSV table with a
    column for each date. Repeat --band to pick dates from one raster.

    \b
    Example:
      changedet fit series 2023*_VV.tif --mask field.geojson --max-lag 5
    """
    from changedet.workflows.fit.run import fit_series

    _print(fit_series(files, **options))


@command.add_command
@command_with(*declared_options(commands.FIT, own=PottsOptions), name="potts")
@file_argument
def potts(file: str, **options: Any) -> None:
    """How strongly neighbours share a class: the Potts model.

    \b
    Example:
      changedet fit potts classes.tif --windows pairs
    """
    from changedet.workflows.fit.run import fit_potts

    _print(fit_potts(file, **options))


@command.add_command
@command_with(*declared_options(commands.FIT, own=IntervalOptions), name="markov")
@file_argument
def markov(file: str, **options: Any) -> None:
    """The two-state Markov field of a mask, with intervals.

    \b
    Example:
      changedet fit markov mask.tif --level 0.9
    """
    from changedet.workflows.fit.run import fit_markov

    _print(fit_markov(file, **options))


@command.add_command
@command_with(*declared_options(commands.FIT, own=SinarOptions), name="sinar")
@file_argument
def sinar(file: str, **options: Any) -> None:
    """How a count depends on its neighbours: SINAR(1,1).

    \b
    Example:
      changedet fit sinar counts.csv --no-diagonal
    """
    from changedet.workflows.fit.run import fit_sinar

    _print(fit_sinar(file, **options))


@command.add_command
@command_with(*declared_options(commands.FIT, own=VariogramOptions), name="variogram")
@file_argument
def variogram(file: str, **options: Any) -> None:
    """The range of spatial correlation: an exponential variogram.

    \b
    Example:
      changedet fit variogram slc.tif --mask field.geojson --max-distance 5
    """
    from changedet.workflows.fit.run import fit_variogram

    _print(fit_variogram(file, **options))
