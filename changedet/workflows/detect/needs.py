"""What a run of ``detect`` writes, and so what it must compute."""

from dataclasses import dataclass

from changedet.core.errors import InputError
from changedet.core.stack import Stack
from changedet.detection.rule import Rule
from changedet.workflows.estimation import check_estimator
from changedet.workflows.options.settings import MAPS, Settings


@dataclass(frozen=True)
class Needs:
    """The work that the options call for.

    Attributes:
        maps: The names of the rasters to write.
        files: The names of those, and of the tables and vectors that are asked for.
        mask: Whether the decision is made at all.
        regions: Whether changed regions are described, which takes their mean r and ratio.
        picture: Whether anything is drawn.
        similarities: Those of ``correlation`` and ``coherence`` that are evidence for the mask.
        estimate: Whether the map of ``--estimator`` is computed.
    """

    maps: tuple[str, ...]
    files: tuple[str, ...]
    mask: bool
    regions: bool
    picture: bool
    similarities: tuple[str, ...]
    estimate: bool


def rule_of(settings: Settings) -> Rule:
    """The options of the decision. Those that leave nothing to seek are refused."""
    rule = Rule(
        settings.evidence,
        settings.threshold,
        settings.pfa,
        settings.smooth,
        tuple(settings.kind),
        settings.window,
    )
    for kind in rule.kinds:
        if not rule.seeks(kind):
            raise InputError(f"--evidence {rule.evidence} cannot see --kind {kind}; leave one out")
    if rule.threshold is not None and not rule.seeks("decorrelated"):
        raise InputError("--threshold seeks decorrelation only; use --pfa with --kind")
    return rule


def needs_of(settings: Settings, stack: Stack) -> Needs:
    rule, by_coherence = rule_of(settings), settings.estimator == "coherence"
    lacking = {} if stack.is_complex else {"coherence": "complex dates, and these are real"}
    lacking |= {} if settings.uncertainty else {"interval": "--uncertainty"}
    check_estimator(stack, settings)
    for name in lacking.keys() & settings.only:
        raise InputError(f"--only {name} needs {lacking[name]}")
    maps = tuple(name for name in MAPS if name in (settings.only or MAPS) and name not in lacking)
    regions = settings.lists_regions
    asked = regions or settings.truth is not None or settings.zones is not None
    mask = asked or not {"score", "change", "kind"}.isdisjoint(maps)
    similarities: tuple[str, ...] = ()
    if mask and rule.seeks("decorrelated") and rule.threshold is None:
        similarities = ("coherence",) * stack.is_complex + ("correlation",) * (not by_coherence)
    estimate = (
        regions
        or not {"correlation", "interval"}.isdisjoint(maps)
        or "correlation" in similarities
        or (mask and rule.threshold is not None)
    )
    files = [f"{name}.tif" for name in maps] + ["zones.csv"] * (settings.zones is not None)
    files += [f"changes.{settings.polygon_format}"] * settings.polygons
    picture = mask and (settings.report or not settings.only)
    return Needs(maps, tuple(files), mask, regions, picture, similarities, estimate)
