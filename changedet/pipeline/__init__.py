"""Whole runs: tiles with halos, workers, and the order of the stages."""
