"""The area of a search is the default area of every run on its items."""

from dataclasses import replace
from typing import Any

from changedet.core.arrays import Images
from changedet.core.notes import logger
from changedet.io.catalogue.stac import searched_area
from changedet.workflows.options.settings import Settings


class SearchedPolygon(dict[str, Any]):
    """A GeoJSON geometry that the items bring along, so that no command line need name it."""


def with_searched_area(settings: Settings, images: Images) -> Settings:
    """The settings with that area, unless the user has given one or the inputs have none."""
    if settings.aoi is not None or settings.bounds is not None:
        return settings
    if not (area := searched_area(images)):
        return settings
    logger.info("Using the area of the search. --aoi or --bounds would replace it.")
    if "aoi" in area:
        return replace(settings, aoi=SearchedPolygon(area["aoi"]))
    return replace(settings, bounds=area["bounds"])
