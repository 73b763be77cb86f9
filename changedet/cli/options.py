"""The options that several commands share. Their values are checked by ``Settings``."""

import click

from changedet.cli.command import Option, OptionGroup
from changedet.workflows.options.settings import CHOICES, Settings

DEFAULTS = Settings()
PATH = click.Path(readable=False)
"""Completes as a path in a shell. The library checks it, and words the error."""

images_argument = click.argument(
    "images", nargs=-1, required=True, metavar="I J [K ...]", type=PATH
)


def output_option(metavar: str, text: str) -> OptionGroup:
    """``-o``, which every command that writes requires."""
    option = Option("-o", "--output", required=True, type=PATH, metavar=metavar, help=text)
    return OptionGroup("Output", [option])


def truth_options(required: bool = False) -> OptionGroup:
    """``--truth`` and the meaning of its values."""
    return OptionGroup(
        "Truth",
        [
            Option(
                "--truth",
                required=required,
                type=PATH,
                metavar="MASK",
                help="What really changed: a raster or GeoJSON polygons.",
            ),
            Option(
                "--truth-changed",
                multiple=True,
                metavar="VALUE",
                help="A value of the truth that means changed; repeatable.",
            ),
            Option(
                "--truth-ignore",
                multiple=True,
                metavar="VALUE",
                help="A value of the truth to leave out; repeatable.",
            ),
        ],
    )


def _choice(name: str, text: str) -> Option:
    choices = click.Choice(CHOICES[name], case_sensitive=False)
    return Option(f"--{name}", type=choices, default=getattr(DEFAULTS, name), help=text)


READING = OptionGroup(
    "Input",
    [
        _choice("units", "What the values are. Complex files always give power."),
        Option(
            "--looks",
            default=DEFAULTS.looks,
            metavar="auto|NUMBER",
            help="The equivalent number of looks, one value for the scene.",
        ),
        Option(
            "--band",
            multiple=True,
            metavar="NUMBER|NAME",
            help="The band to read; repeat it to use several.",
        ),
        Option(
            "--nodata",
            multiple=True,
            metavar="VALUE|none",
            show_default="from the files",
            help="A fill value; repeatable. 'none' keeps zeros as data.",
        ),
    ],
)

ESTIMATION = OptionGroup(
    "Estimation",
    [
        _choice("estimator", "Pairwise likelihood, two-image likelihood or Pearson moments."),
        Option("-w", "--window", default=DEFAULTS.window, help="The window's side: odd, 3 to 31."),
        _choice("pairs", "'all' adds the later dates' own correlation as a band."),
    ],
)

DECISION = OptionGroup(
    "Decision",
    [
        _choice("evidence", "What the mask is decided on."),
        Option(
            "--threshold",
            type=float,
            metavar="T",
            show_default="automatic",
            help="Change where the correlation is below T, and nothing else.",
        ),
        Option(
            "--pfa",
            type=float,
            metavar="P",
            help="Threshold each pixel for this false-alarm rate, with no smoothing.",
        ),
        Option(
            "--stable",
            type=PATH,
            metavar="MASK",
            show_default="from the scene",
            help="Ground known to be unchanged.",
        ),
        Option(
            "--smooth",
            type=float,
            metavar="BETA",
            show_default="fitted",
            help="The strength of the Potts smoothing; 0 for none.",
        ),
        Option(
            "--min-size",
            default=DEFAULTS.min_size,
            metavar="N",
            help="Drop changed regions of fewer than N pixels.",
        ),
    ],
)

EXTRAS = OptionGroup(
    "Output",
    [
        Option("--uncertainty", is_flag=True, help="Add interval.tif: how sure each estimate is."),
        Option("--level", default=DEFAULTS.level, help="The probability inside an interval."),
        Option("--polygons", is_flag=True, help="Add changes.geojson."),
        Option("--report", is_flag=True, help="Add report.html."),
    ],
)

WRITING = OptionGroup(
    "Output",
    [
        Option("--cog", is_flag=True, help="Write cloud-optimised GeoTIFFs."),
        Option(
            "--co", multiple=True, metavar="NAME=VALUE", help="A GDAL creation option; repeatable."
        ),
    ],
)

RESOURCES = OptionGroup(
    "Resources",
    [
        Option("-j", "--jobs", type=int, show_default="all usable cores", help="Tiles at a time."),
        Option(
            "--memory",
            metavar="SIZE",
            show_default="660M on two cores",
            help="A budget for the whole run, such as 1G.",
        ),
        Option(
            "--tile-size",
            type=int,
            metavar="PIXELS",
            show_default="to suit the memory",
            help="The side of a tile. It never changes the results.",
        ),
        Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    ],
)

MAP_BAND = OptionGroup(
    "Input",
    [
        Option(
            "--band",
            multiple=True,
            metavar="NUMBER|NAME",
            show_default="the mean r over the bands",
            help="The band of the map to use.",
        )
    ],
)
