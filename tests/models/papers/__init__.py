"""The published simulations. The tests run a part of each, and the benchmarks all of it."""
