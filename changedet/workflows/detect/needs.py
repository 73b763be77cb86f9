"""What a run of ``detect`` writes, and so what it must compute."""

from dataclasses import dataclass

from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.core.stack import Stack
from changedet.detection.evidence import Quantity
from changedet.workflows.engine.decide import rule_of
from changedet.workflows.engine.floods import check_calibrated
from changedet.workflows.estimation import check_estimator
from changedet.workflows.options.settings import MAPS, Settings

FILTERED = Note(
    "guess",
    "The images were speckle-filtered, so their correlation is not used as evidence; "
    "--evidence correlation uses it.",
)


@dataclass(frozen=True)
class Needs:
    """The work that the options call for.

    Attributes:
        maps: The names of the rasters to write.
        files: The names of those, and of the tables and vectors that are asked for.
        mask: Whether the decision is made at all.
        regions: Whether changed regions are described, which takes their mean r and ratio.
        picture: Whether anything is drawn.
        similarities: Those of ``SIMILARITIES`` that are evidence for the mask.
        estimate: Whether the map of ``--estimator`` is computed.
    """

    maps: tuple[str, ...]
    files: tuple[str, ...]
    mask: bool
    regions: bool
    picture: bool
    similarities: tuple[Quantity, ...]
    estimate: bool


def lacks_speckle(settings: Settings, stack: Stack) -> bool:
    """Whether the correlation is no evidence because the images were filtered, unless asked for.

    Their r measures the texture that is left, and falls wherever an edge is blurred.
    """
    is_asked_for = settings.evidence != "both" or "decorrelated" in settings.kind
    return stack.filtered and not is_asked_for and settings.threshold is None


def needs_of(settings: Settings, stack: Stack) -> Needs:
    rule, by_coherence = rule_of(settings), settings.estimator == "coherence"
    lacking = {} if stack.is_complex else {"coherence": "complex dates, and these are real"}
    lacking |= {} if settings.uncertainty else {"interval": "--uncertainty"}
    lacking |= {} if settings.event else {"magnitude": "--event", "onset": "--event"}
    lacking |= {} if settings.seeks_floods else {"water": "--kind flooded"}
    if settings.seeks_floods:
        check_calibrated(stack)
    lacking |= {} if stack.matrix else {"polarimetry": "polarimetric matrices"}
    if stack.is_coherence:
        of_images = ("correlation", "polarimetry", "ratio", "interval", "magnitude", "onset")
        del lacking["coherence"]
        lacking |= dict.fromkeys(of_images, "images, and these are maps of coherence")
    else:
        check_estimator(stack, settings)
    for name in lacking.keys() & settings.only:
        raise InputError(f"--only {name} needs {lacking[name]}")
    maps = tuple(name for name in MAPS if name in (settings.only or MAPS) and name not in lacking)
    regions = settings.lists_regions
    asked = regions or settings.truth is not None or settings.zones is not None
    mask = asked or not {"score", "change", "kind", "magnitude", "onset", "water"}.isdisjoint(maps)
    similarities: tuple[Quantity, ...] = ()
    if mask and rule.seeks("decorrelated") and rule.threshold is None:
        similarities += ("polarimetry",) if stack.matrix else ()
        similarities += ("coherence",) if stack.is_complex else ()
        similarities += () if by_coherence or lacks_speckle(settings, stack) else ("correlation",)
    if mask and stack.is_coherence:  # The only evidence, which also tells where there are data.
        similarities = ("coherence",)
    estimate = (
        regions
        or not {"correlation", "interval"}.isdisjoint(maps)
        or "correlation" in similarities
        or (mask and rule.threshold is not None)
    )
    files = [f"{name}.tif" for name in maps] + ["zones.csv"] * (settings.zones is not None)
    files += [f"changes.{settings.polygon_format}"] * settings.polygons
    files += [f"zones.{settings.polygon_format}"] * (settings.polygons and "zones.csv" in files)
    picture = mask and (settings.report or not settings.only)
    return Needs(maps, tuple(files), mask, regions, picture, similarities, estimate)
