"""The area of a search is the default area of every run on its items."""

from dataclasses import replace

from changedet.core.arrays import Images
from changedet.io.catalogue.stac import searched_area
from changedet.workflows.options.settings import Settings


def with_searched_area(settings: Settings, images: Images) -> Settings:
    """The settings with that area, unless the user has given one or the inputs have none."""
    if settings.aoi is not None or settings.bounds is not None:
        return settings
    area = searched_area(images)
    return replace(settings, **area) if area else settings
