"""``detect`` and its passes over the scene."""
