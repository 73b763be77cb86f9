"""The published simulations. Tests and surveys run parts of them, and a benchmark runs all."""
