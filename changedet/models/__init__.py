"""Distributions, samplers and fits to a whole sample."""
