"""The options that only ``compare`` has. It imports nothing slow."""

from dataclasses import dataclass
from typing import Literal

from changedet.core.options import OptionSet, option
from changedet.core.parsing import FLAG, several, word
from changedet.workflows.options.settings import DECLARED, Estimator


@dataclass(frozen=True, eq=False)
class CompareOptions(OptionSet):
    estimator: tuple[Estimator, ...] = option(
        (),
        "Estimation",
        several(DECLARED["estimator"].check),
        "Score only this estimator.",
        shown="all that suit the dates",
    )
    window: tuple[int, ...] = option(
        (),
        "Estimation",
        several(DECLARED["window"].check),
        "The side of a window to score: odd, 3 to 31.",
        "PIXELS,...",
        "3,5,7",
        "-w",
    )
    figure_format: Literal["png", "pdf", "svg"] = option(
        "png", "Output", word("png", "pdf", "svg"), "Write the figure as roc.pdf or roc.svg too."
    )
    maps: bool = option(
        False, "Output", FLAG, "Add each map that is scored, such as correlation_ple_5.tif."
    )
