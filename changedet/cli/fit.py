"""``changedet fit``: one model for a whole sample, as JSON."""

import json
from typing import TYPE_CHECKING, Any

import click

from changedet.cli.command import Option, OptionGroup, command_with
from changedet.cli.options import PATH, declared_options
from changedet.cli.terminal import verbosity_options

if TYPE_CHECKING:
    from changedet.models.fit import Fit

file_argument = click.argument("file", type=PATH)

INPUT = OptionGroup(
    "Input",
    [
        Option(
            "--mask", type=PATH, help="Fit only where this raster is 1, or within these polygons."
        ),
        Option(
            "--band",
            multiple=True,
            metavar="NUMBER|NAME",
            help="The band to read. For a series in one file, repeat it to pick the dates.",
        ),
        *declared_options(["nodata"])[0].options,
        Option(
            "--header/--no-header",
            default=None,
            show_default="from the cells",
            help="Whether a CSV file's first row holds labels.",
        ),
        Option(
            "--row-names/--no-row-names",
            default=None,
            show_default="from the cells",
            help="Whether its first column does.",
        ),
    ],
)
(STRICT,) = declared_options(["strict"])
LEVEL = Option("--level", default=0.95, help="The probability inside an interval.")


def _model(*options: Option) -> OptionGroup:
    return OptionGroup("Model", options)


def _choice(name: str, choices: list[str], text: str) -> Option:
    kind = click.Choice(choices, case_sensitive=False)
    return Option(name, type=kind, default=choices[0], help=text)


def _numbers(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers with commas between, as in 1,0.5,0.25") from None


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
@command_with(
    _model(
        Option("--looks", default="auto", metavar="auto|NUMBER", help="Fitted, or held at this."),
        Option(
            "--max-lag", type=int, show_default="all", help="Use pairs up to so many dates apart."
        ),
        Option(
            "--weights",
            metavar="W1,W2,...",
            callback=_numbers,
            show_default="equal",
            help="The weights of the pairs at the lags 1, 2, ...; later lags get none.",
        ),
    ),
    *declared_options(["units"]),
    INPUT,
    STRICT,
    name="series",
)
@click.argument("files", nargs=-1, required=True, type=PATH)
def series(files: tuple[str, ...], **options: Any) -> None:
    """A site's looks, and its correlation from date to date.

    FILES are rasters in order of date, one raster with dates as bands, or a CSV table with a
    column for each date.

    \b
    Example:
      changedet fit series 2023*_VV.tif --mask field.geojson --max-lag 5
    """
    from changedet.workflows.fit.run import fit_series

    _print(fit_series(files, **options))


@command.add_command
@command_with(
    _model(_choice("--windows", ["pixels", "pairs"], "Single pixels, or horizontal pairs.")),
    INPUT,
    STRICT,
    name="potts",
)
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
@command_with(_model(LEVEL), INPUT, STRICT, name="markov")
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
@command_with(
    _model(
        _choice("--method", ["cml", "yule-walker"], "Conditional likelihood, or moments."),
        Option("--diagonal/--no-diagonal", default=True, help="Include the pixel above and left."),
    ),
    INPUT,
    STRICT,
    name="sinar",
)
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
@command_with(
    _model(
        Option("--sill", type=float, show_default="from the sample", help="The field's variance."),
        Option(
            "--max-distance",
            type=float,
            show_default="15, or half the diagonal",
            help="The largest distance to fit, in pixels.",
        ),
        LEVEL,
    ),
    INPUT,
    STRICT,
    name="variogram",
)
@file_argument
def variogram(file: str, **options: Any) -> None:
    """The range of spatial correlation: an exponential variogram.

    \b
    Example:
      changedet fit variogram slc.tif --mask field.geojson --max-distance 5
    """
    from changedet.workflows.fit.run import fit_variogram

    _print(fit_variogram(file, **options))
