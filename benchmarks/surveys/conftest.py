"""Surveys hold the accuracy to its bounds over many runs or scenes. ``make survey`` runs them."""

from tests.conftest import real_data, rng

__all__ = ["real_data", "rng"]
