"""``changedet simulate``."""

import os
import shlex
from typing import Any

from changedet.cli.options import (
    command_with,
    declared_options,
    output_option,
)
from changedet.cli.terminal import say
from changedet.models.simulator.settings import Simulation
from changedet.workflows.options import commands
from changedet.workflows.options.settings import Settings


@command_with(
    output_option("DIR", "The folder for the images and truth.tif."),
    *declared_options(commands.SIMULATE, own=Simulation),
)
def command(output: str, **options: Any) -> None:
    """Make a georeferenced test scene with known truth.

    \b
    Examples:
      changedet simulate -o scene
      changedet simulate -o scene --size 4000x3000 --units power --looks 4.4 --change mixed
      changedet simulate -o pair --dates 2 --units complex --fringes 0.1 --change correlation
      changedet simulate -o series --dates 20 --start 2024-01-05 --onset 10 --onset-spread 5
    """
    from changedet.workflows.simulate import simulate

    summary = simulate(output, **options)
    made = summary["settings"]
    size = "{} x {}".format(*made["size"])
    changed = summary["pixels"]["changed"]
    say(f"Simulated {made['dates']} dates of {size} pixels, of which {changed:,} change.")
    say(f"Try: changedet {_next_command(output, summary)} -o out")


def _next_command(output: str, summary: dict[str, Any]) -> str:
    def path(name: str) -> str:
        return shlex.quote(os.path.join(output, name))

    made, images = summary["settings"], summary["images"]
    if made["start"] and made["onset"] > 1 and made["units"] != "coherence":
        if made["dates"] - made["onset"] >= Settings.confirm:
            return f"monitor {path('sim_')}*.tif --baseline {made['onset']}"
        # A watch would confirm nothing with so few later dates.
        event = images[made["onset"]].removeprefix("sim_").removesuffix(".tif")
        return f"detect {path('sim_')}*.tif --event {event} --truth {path('truth.tif')}"
    return f"detect {' '.join(map(path, images))} --truth {path('truth.tif')}"
