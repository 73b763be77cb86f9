"""What a run of ``detect`` writes, and so what it must compute."""

from dataclasses import dataclass

from changedet.core.errors import InputError
from changedet.core.notes import Note
from changedet.core.stack import Stack
from changedet.detection.evidence import Quantity
from changedet.detection.rule import Rule
from changedet.workflows.engine.decide import rule_of
from changedet.workflows.engine.floods import check_calibrated
from changedet.workflows.estimation import check_estimator
from changedet.workflows.options.settings import MAPS, Settings

_MAPS_OF_THE_DECISION = {"score", "change", "kind", "magnitude", "onset", "water"}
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
    """The work for these options on these dates. What the dates cannot serve is refused."""
    rule = rule_of(settings)
    if settings.seeks_floods:
        check_calibrated(stack)
    if not stack.is_coherence:
        check_estimator(stack, settings)

    lacking = _lacking(settings, stack)
    for name in settings.only:
        if name in lacking:
            raise InputError(f"--only {name} needs {lacking[name]}")
    wanted = settings.only or MAPS
    maps = tuple(name for name in MAPS if name in wanted and name not in lacking)

    regions = settings.lists_regions
    has_tables = regions or settings.truth is not None or settings.zones is not None
    mask = has_tables or not _MAPS_OF_THE_DECISION.isdisjoint(maps)
    similarities = _similarities(settings, rule, stack) if mask else ()
    estimate = (
        regions
        or not {"correlation", "interval"}.isdisjoint(maps)
        or "correlation" in similarities
        or (mask and rule.threshold is not None)
    )
    picture = mask and (settings.report or not settings.only)
    return Needs(maps, _files(settings, maps), mask, regions, picture, similarities, estimate)


def _lacking(settings: Settings, stack: Stack) -> dict[str, str]:
    """The maps that this run cannot make, each with what it would need."""
    lacking = {}
    if not (stack.is_complex or stack.is_coherence):
        lacking["coherence"] = "complex dates, and these are real"
    if not settings.uncertainty:
        lacking["interval"] = "--uncertainty"
    if not settings.event:
        lacking["magnitude"] = lacking["onset"] = "--event"
    if not settings.seeks_floods:
        lacking["water"] = "--kind flooded"
    if not stack.matrix:
        lacking["polarimetry"] = "polarimetric matrices"
    if stack.is_coherence:
        for name in ("correlation", "polarimetry", "ratio", "interval", "magnitude", "onset"):
            lacking[name] = "images, and these are maps of coherence"
    return lacking


def _similarities(settings: Settings, rule: Rule, stack: Stack) -> tuple[Quantity, ...]:
    if stack.is_coherence:  # The only evidence, which also tells where there are data.
        return ("coherence",)
    if not rule.seeks("decorrelated") or rule.threshold is not None:
        return ()
    similarities: list[Quantity] = []
    if stack.matrix:
        similarities.append("polarimetry")
    if stack.is_complex:
        similarities.append("coherence")
    if settings.estimator != "coherence" and not lacks_speckle(settings, stack):
        similarities.append("correlation")
    return tuple(similarities)


def _files(settings: Settings, maps: tuple[str, ...]) -> tuple[str, ...]:
    files = [f"{name}.tif" for name in maps]
    if settings.zones is not None:
        files.append("zones.csv")
    if settings.polygons:
        files.append(f"changes.{settings.polygon_format}")
    if settings.polygons and settings.zones is not None:
        files.append(f"zones.{settings.polygon_format}")
    return tuple(files)
