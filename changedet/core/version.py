"""The release number and that of the outputs' format, in one place."""

__version__ = "0.2.0"
FORMAT = 1
"""The version of the maps' tags, ``summary.json`` and the CSV tables."""
