"""``changedet correlate``."""

from typing import Any

from changedet.cli.options import (
    command_with,
    declared_options,
    images_argument,
    output_option,
)
from changedet.workflows.options import commands


@command_with(
    output_option("FILE", "The GeoTIFF to write."),
    *declared_options(commands.CORRELATE),
)
@images_argument
def command(images: tuple[str, ...], output: str, **options: Any) -> None:
    """Write the correlation map alone.

    \b
    Example:
      changedet correlate I.tif J.tif K.tif --window 7 -o r.tif
    """
    from changedet.workflows.correlate import correlate

    correlate(images, output, **options)
